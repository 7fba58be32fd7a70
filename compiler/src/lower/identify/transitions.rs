//! What it means for a design that its transitions are counted in a log. The checker has done the counting.

use ctl_dsl::Diagnostic;

use super::record::pace;
use crate::certify::{self, Claim};
use crate::front::model::{Counted, Counts, Task};
use crate::program::Program;
use crate::wording;

/// A lower confidence is worth a warning.
const SURE: f64 = 0.95;

pub struct Lifted {
    /// That the loop is mean-square stable.
    pub confidence: Option<f64>,
    pub claim: Claim,
    pub warnings: Vec<Diagnostic>,
}

pub fn lift(task: &Task, counted: &Counted, program: Option<&Program>) -> Lifted {
    let Counted { chains, file, log } = counted;
    let rows = wording::count(log.lines.len(), "row", "rows");
    let confidence = program.and_then(|program| certify::confidence(task, program, counted));
    let mut text = format!("the true transitions are those counted in the log's {rows}");
    let mut warnings = pace::warnings(task, file, log);
    match confidence {
        Some(confidence) => {
            let limits = if task.limit_terms().is_empty() { "" } else { " while no limit is active" };
            let params = if task.plant.params().next().is_some() { " at the nominal params" } else { "" };
            let sure = format!("the loop is mean-square stable{params}{limits} at a confidence of {}", wording::percent(confidence));
            text += &format!("; allowing for the error of such a count, {sure}");
            let message = format!("from only {rows}, {sure}");
            warnings.extend((confidence < SURE).then(|| file.fault(&message, "record for longer, above all in the rare modes")));
        }
        // A mission ends, so it has no stability to lose.
        None if program.is_some_and(Program::ends) => {}
        None => warnings.push(file.fault(
            "no confidence can be given that this controller stays stable if the true transitions differ from those counted",
            "simulate a plant with worse transitions, which a scenario names with `plant`",
        )),
    }
    warnings.extend(
        chains
            .iter()
            .filter(|_| !task.limit_terms().is_empty())
            .filter_map(|counts| unseen_jump(task, counted, counts)),
    );
    Lifted { confidence, claim: Claim::assumed(text), warnings }
}

/// A proof for every sequence of modes leaves out a jump whose probability is zero.
fn unseen_jump(task: &Task, counted: &Counted, counts: &Counts) -> Option<Diagnostic> {
    let chain = task.plant.signal(&counts.name.text)?.role.chain()?;
    let mut entries = counts.free.iter().enumerate().flat_map(|(i, free)| free.iter().map(move |&j| (i, j)));
    let (from, to) = entries.find(|&entry| chain.transitions[entry] == 0.0)?;
    let message = format!(
        "`{}` never goes from {} to {} in it, so the limits are not kept against that jump",
        counts.name.text,
        chain.label(from),
        chain.label(to)
    );
    Some(
        counted.file.fault(
            &message,
            "write a small constant for that entry if the jump can happen, or 0 if it cannot",
        ),
    )
}
