//! `ctlc design`

use std::io::{self, Write};

use ctl_numerics::Matrix;
use serde_json::{Map, Value, json};

use super::margins;
use super::output::{headed, matrix_json, matrix_lines, print_json, print_section};
use crate::certify::{self, Claim};
use crate::program::Program;
use crate::select::Certified;
use crate::synth::{Design, Figure};
use crate::wording;

/// Of more modes or steps than this, only the first few and the last are shown.
const SHOWN: usize = 8;

pub fn print(controllers: &[Certified], json: bool, out: &mut dyn Write) -> io::Result<()> {
    if json {
        let named = controllers
            .iter()
            .map(|controller| (controller.task.controller.name.text.clone(), to_json(controller)));
        return print_json(&json!({ "controllers": named.collect::<Map<_, _>>() }), out);
    }
    for (index, controller) in controllers.iter().enumerate() {
        let Certified { task, method, reason, design, .. } = controller;
        let mut lines = vec![format!("method {method}, chosen because {reason}"), String::new()];
        lines.extend(result_lines(design));
        lines.push(String::new());
        if !controller.margins.is_empty() {
            lines.extend(headed(vec![("margins".to_owned(), margins::lines(controller))]));
            lines.push(String::new());
        }
        lines.extend(headed(
            design
                .claims
                .iter()
                .map(|claim| (claim.basis.name().to_owned(), vec![claim_line(claim)]))
                .collect(),
        ));
        if let Some(footprint) = design.program.as_ref().map(Program::footprint) {
            let kilobytes = footprint.flash_bytes as f64 / 1e3;
            let mut line = format!("about {kilobytes:.1} kB of flash, {} bytes of RAM", footprint.ram_bytes);
            line.extend(
                (footprint.iteration_cap > 0)
                    .then(|| format!(", at most {} iterations a step", footprint.iteration_cap)),
            );
            lines.extend([String::new(), line]);
        }
        let gap = if index == 0 { "" } else { "\n" };
        print_section(
            &format!(
                "{gap}{} {} for {}",
                task.controller.keyword(),
                task.controller.name.text,
                task.plant.name.text
            ),
            &lines,
            out,
        )?;
    }
    Ok(())
}

pub fn result_lines(design: &Design) -> Vec<String> {
    field_lines(&design.results)
}

fn field_lines(fields: &[(&str, Figure)]) -> Vec<String> {
    headed(fields.iter().map(|(name, figure)| ((*name).to_owned(), figure_lines(figure))).collect())
}

fn to_json(controller: &Certified) -> Value {
    let Certified { task, method, reason, design, .. } = controller;
    let mut results = fields_json(&design.results);
    results.extend(
        (!controller.margins.is_empty()).then(|| ("margins".to_owned(), margins::to_json(controller))),
    );
    let system = design.program.as_ref().and_then(|program| certify::controller_system(task, program));
    results.extend(
        system.map(|system| ("controller".to_owned(), figure_json(&Figure::controller(task, &system)))),
    );
    let claim = |claim: &Claim| json!({ "claim": claim.text, "holds": claim.holds(), "margin": claim.margin, "basis": claim.basis.name() });
    let footprint = design.program.as_ref().map(Program::footprint).map(|footprint| {
    json!({ "flash_bytes": footprint.flash_bytes, "ram_bytes": footprint.ram_bytes, "iteration_cap": footprint.iteration_cap })
});
    let certificate: Value = design.claims.iter().map(claim).collect();
    json!({ "method": method, "reason": reason, "results": results, "certificate": certificate, "footprint": footprint })
}

fn fields_json(fields: &[(&str, Figure)]) -> Map<String, Value> {
    fields.iter().map(|(name, figure)| ((*name).to_owned(), figure_json(figure))).collect()
}

fn figure_json(figure: &Figure) -> Value {
    match figure {
        Figure::Number(number) => json!(number),
        Figure::Count(count) => json!(count),
        Figure::Flag(flag) => json!(flag),
        Figure::Text(text) => json!(text),
        Figure::Vector(entries) => json!(entries),
        Figure::Matrix(matrix) => matrix_json(matrix),
        Figure::Each(figures) => figures.iter().map(|(_, figure)| figure_json(figure)).collect(),
        Figure::Fields(fields) => Value::Object(fields_json(fields)),
    }
}

fn figure_lines(figure: &Figure) -> Vec<String> {
    match figure {
        Figure::Number(number) => vec![wording::number(*number)],
        Figure::Count(count) => vec![count.to_string()],
        Figure::Flag(flag) => vec![if *flag { "yes" } else { "no" }.to_owned()],
        Figure::Text(text) => vec![text.clone()],
        Figure::Vector(entries) if entries.len() > SHOWN => {
            let (first, last) = (
                matrix_lines(&Matrix::from_rows(&[&entries[..3]])).concat(),
                wording::number(entries[entries.len() - 1]),
            );
            vec![format!("{first}  ...  {last}  ({} in all)", entries.len())]
        }
        Figure::Vector(entries) => matrix_lines(&Matrix::from_rows(&[entries])),
        Figure::Matrix(matrix) => matrix_lines(matrix),
        Figure::Fields(fields) => field_lines(fields),
        Figure::Each(figures) => {
            let block = |(label, figure): &(String, Figure)| (label.clone(), figure_lines(figure));
            let gap = ("...".to_owned(), vec![String::new()]);
            headed(match figures.split_last() {
                Some((last, others)) if figures.len() > SHOWN => {
                    others[..2].iter().map(block).chain([gap, block(last)]).collect()
                }
                _ => figures.iter().map(block).collect(),
            })
        }
    }
}

fn claim_line(claim: &Claim) -> String {
    claim.margin.map_or_else(|| claim.text.clone(), |margin| format!("{} (margin {margin:.1e})", claim.text))
}
