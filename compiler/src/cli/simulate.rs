//! `ctlc simulate`

use std::collections::BTreeMap;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use ctl_dsl::{Code, Diagnostic};
use serde_json::{Map, json};

use super::outcome::{lines, title, to_json};
use super::output::{cannot_write, is_same_file, print_json, print_section, progress_bar, write_file};
use super::report::{self, Study};
use super::{Failure, Loaded, Outcome, named};
use crate::front::model::{Model, Scenario};
use crate::simulate::{self, Simulation};

#[derive(clap::Args)]
pub struct Options {
    /// Only this scenario
    #[arg(long, value_name = "NAME")]
    scenario: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Write the first run of the first scenario as a log
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a page with charts, for a browser
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// How many threads to use; the results do not depend on it [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

pub fn print(loaded: &Loaded, path: &Path, options: &Options, out: &mut dyn Write) -> Outcome {
    let (model, graph) = (loaded.model, &loaded.model.graph);
    let scenarios = chosen(model, options.scenario.as_deref())?;
    // A log may be recorded again, but not by a controller that may have been designed from it.
    let is_learned = scenarios[0].controller.is_some_and(|index| model.controllers[index].has_logs());
    let is_model =
        |file: &&PathBuf| is_same_file(file, path) || file.extension().is_some_and(|ending| ending == "ctl");
    let mut outputs =
        options.report.iter().chain(options.csv.iter().filter(|file| is_learned || is_model(file)));
    if let Some(file) = outputs.find(|file| loaded.read.iter().any(|read| is_same_file(read, file))) {
        let message = format!("{} is read by this model, and would be lost", file.display());
        return Err(Failure::Usage(
            Diagnostic::unplaced(Code::File, message)
                .help("name another file, or choose the scenario that records it with `--scenario`"),
        ));
    }
    scenarios.iter().try_for_each(|scenario| simulate::admit(&model.plants[scenario.plant], scenario))?;
    let mut controllers = BTreeMap::new();
    for (index, task) in model.tasks().enumerate() {
        if scenarios.iter().any(|scenario| scenario.controller == Some(index)) {
            controllers.insert(index, loaded.design(task)?);
        }
    }
    let simulations = scenarios
        .iter()
        .map(|scenario| {
            let controller = scenario.controller.map(|index| &controllers[&index]);
            let law = controller
                .map(|controller| controller.program().map(|program| (controller.task, program)))
                .transpose()?;
            Simulation::new(graph, &model.plants[scenario.plant], scenario, law)
        })
        .collect::<crate::Result<Vec<_>>>()?;
    if let Some(path) = &options.csv {
        write_file(path, |out| simulations[0].write_log(out)).map_err(|error| cannot_write(path, &error))?;
    }
    let threads = rayon::ThreadPoolBuilder::new()
        .num_threads(options.threads.map_or(0, |threads| threads.get().min(1024)))
        .build();
    let threads = threads.map_err(|error| {
        Failure::Usage(Diagnostic::unplaced(Code::Limit, format!("cannot start the threads: {error}")))
    })?;

    let (mut all, mut studies, mut printed) = (Map::new(), Vec::new(), Ok(()));
    for (index, (scenario, simulation)) in scenarios.iter().zip(&simulations).enumerate() {
        let bar = progress_bar(
            scenario.name.text.clone(),
            scenario.runs as u64 * (simulation.steps * simulation.passes()) as u64,
        );
        let outcome = threads.install(|| simulation.run(&|steps| bar.inc(steps)));
        bar.finish_and_clear();
        if outcome.diverged_runs > 0 {
            let message = format!(
                "in {} of {} runs the state did not stay finite",
                outcome.diverged_runs, scenario.runs
            );
            let help = "the loop is unstable from this start, a function left its domain, or the plant is too stiff to integrate";
            loaded.warn(&Diagnostic::new(Code::Numerical, scenario.name.span, message).help(help));
        }
        if options.json {
            all.insert(scenario.name.text.clone(), to_json(model, scenario, &outcome));
        } else {
            let gap = if index == 0 { "" } else { "\n" };
            let title = format!("{gap}{}", title(model, scenario, simulation));
            printed = printed
                .and_then(|()| print_section(&title, &lines(model, scenario, &outcome), out))
                .and_then(|()| out.flush());
        }
        // A report is still wanted if nobody reads the text.
        if options.report.is_none() && printed.is_err() {
            break;
        } else if options.report.is_some() {
            let (controller, traces) = (
                scenario.controller.map(|index| &controllers[&index]),
                threads.install(|| simulation.traces(graph)),
            );
            studies.push(Study { scenario, simulation, controller, outcome, traces });
        }
    }
    if let Some(file) = &options.report {
        let page = report::page(&path.file_name().unwrap_or_default().to_string_lossy(), model, &studies);
        write_file(file, |out| out.write_all(page.as_bytes())).map_err(|error| cannot_write(file, &error))?;
    }
    Ok(if options.json { print_json(&json!({ "scenarios": all }), out) } else { printed }?)
}

fn chosen<'m>(model: &'m Model, wanted: Option<&str>) -> Outcome<&'m [Scenario]> {
    if model.scenarios.is_empty() {
        let subject = model.controllers.first().map_or("Hold", |controller| &controller.name.text);
        let help = format!("add one, as in `scenario Test for {subject} {{ start x = 1; duration 10; }}`");
        return Err(Diagnostic::unplaced(Code::Statement, "the model has no scenario").help(help).into());
    }
    let names: Vec<&str> = model.scenarios.iter().map(|scenario| &*scenario.name.text).collect();
    Ok(match wanted {
        Some(wanted) => std::slice::from_ref(&model.scenarios[named(wanted, "scenario", &names)?]),
        None => &model.scenarios,
    })
}
