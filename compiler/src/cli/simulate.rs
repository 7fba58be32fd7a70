//! `ctlc simulate`

use std::collections::BTreeMap;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use ctl_dsl::{Code, Diagnostic};
use serde_json::{Map, Value, json};

use super::output::{cannot_write, headed, matrix_json, print_json, print_section, progress_bar, write_file};
use super::report::{self, Study};
use super::{Failure, Loaded, Outcome, named};
use crate::model::{Demand, Length, Model, Requirement, Role, Scenario};
use crate::simulate::{self, Simulation};
use crate::wording::{self, number};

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
        |file: &&PathBuf| is_same(file, path) || file.extension().is_some_and(|ending| ending == "ctl");
    let mut outputs =
        options.report.iter().chain(options.csv.iter().filter(|file| is_learned || is_model(file)));
    if let Some(file) = outputs.find(|file| loaded.read.iter().any(|read| is_same(read, file))) {
        let message = format!("{} is read by this model, and would be lost", file.display());
        return Err(Failure::Usage(
            Diagnostic::unplaced(Code::File, message)
                .help("name another file, or choose the scenario that records it with `--scenario`"),
        ));
    }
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

    let (mut all, mut studies) = (Map::new(), Vec::new());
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
            all.insert(scenario.name.text.clone(), to_json(scenario, &outcome));
        } else {
            let gap = if index == 0 { "" } else { "\n" };
            print_section(
                &format!("{gap}{}", title(model, scenario, simulation)),
                &lines(model, scenario, &outcome),
                out,
            )?;
            out.flush()?;
        }
        if options.report.is_some() {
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
    Ok(if options.json { print_json(&json!({ "scenarios": all }), out) } else { Ok(()) }?)
}

fn is_same(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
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

pub fn allowed(requirement: &Requirement) -> Option<f64> {
    match requirement.demand {
        Demand::Limits(_) => Some(0.0),
        // So that 1 − 0.9 reads 0.1.
        Demand::Chance { probability, .. } => Some(((1.0 - probability) * 1e15).round() / 1e15),
        Demand::Gain { .. } | Demand::Poles { .. } => None,
    }
}

fn to_json(scenario: &Scenario, outcome: &simulate::Outcome) -> Value {
    let constraint = |(requirement, rates): (&Requirement, &Option<simulate::Violations>)| {
        json!({
            "text": requirement.text,
            "worst_step_violation_rate": rates.map(|rates| rates.worst_step),
            "mission_violation_rate": rates.map(|rates| rates.ever),
            "allowed_violation_rate": allowed(requirement),
            "worst_step_interval": rates.map(|rates| rates.interval),
            "mission_interval": rates.map(|rates| rates.ever_interval),
        })
    };
    json!({
        "cost": outcome.cost.map(|(mean, error)| json!({ "mean": mean, "stderr": error })),
        "constraints": scenario.aims.requirements.iter().zip(&outcome.violations).map(constraint).collect::<Value>(),
        "final_mean": outcome.final_mean,
        "final_cov": matrix_json(&outcome.final_covariance),
        "failed_steps": outcome.failed_steps,
    "trial_costs": (!outcome.trial_costs.is_empty()).then_some(&outcome.trial_costs),
        "terminal_quantile": scenario.aims.quantile.as_ref().map(|quantile| outcome.quantile(quantile.probability)),
    })
}

pub fn title(model: &Model, scenario: &Scenario, simulation: &Simulation) -> String {
    let name = &model.plants[scenario.plant].name.text;
    let plant = if simulation.members() > 1 {
        format!("{} members of {name}", simulation.members())
    } else {
        name.clone()
    };
    let subject = scenario.controller.map_or_else(
        || format!("{plant} in open loop"),
        |index| format!("{} on {plant}", model.controllers[index].name.text),
    );
    let runs = wording::count(scenario.runs, "run", "runs");
    let steps = match scenario.length.value {
        Length::Trials { count, steps } => format!(
            "{} of {}",
            wording::count(count, "trial", "trials"),
            wording::count(steps, "step", "steps")
        ),
        Length::Steps(_) | Length::Duration(_) => wording::count(simulation.steps, "step", "steps"),
    };
    let timing = match simulation.clock.period() {
        Some(period) => format!("of {}", number(period)),
        None => format!("up to t = {}", number(simulation.clock.time(simulation.steps))),
    };
    format!("scenario {}: {subject}, {runs} of {steps} {timing}, seed {}", scenario.name.text, scenario.seed)
}

pub fn lines(model: &Model, scenario: &Scenario, outcome: &simulate::Outcome) -> Vec<String> {
    let spread = |mean: f64, deviation: f64, meaning: &str| match scenario.runs {
        1 => number(mean),
        _ => format!("{} ({meaning} {})", number(mean), number(deviation)),
    };
    let percent = |share: f64| format!("{}%", number(100.0 * share));
    let mut blocks = Vec::new();
    blocks.extend(
        outcome.cost.map(|(mean, error)| ("cost".to_owned(), vec![spread(mean, error, "standard error")])),
    );
    if let Some(last) = outcome.trial_costs.len().checked_sub(1) {
        let shown = (0..=last).filter(|trial| (trial + 1).is_power_of_two() || *trial == last);
        let line = |trial: usize| (format!("trial {}", trial + 1), vec![number(outcome.trial_costs[trial])]);
        blocks.push(("trial costs".to_owned(), headed(shown.map(line).collect())));
    }
    blocks.extend(scenario.aims.quantile.as_ref().map(|quantile| {
        let (value, share) = (number(outcome.quantile(quantile.probability)), percent(quantile.probability));
        ("terminal".to_owned(), vec![format!("at most {value} in {share} of runs")])
    }));
    for (requirement, rates) in scenario.aims.requirements.iter().zip(&outcome.violations) {
        let verdict = match *rates {
            None => "not a matter for simulation".to_owned(),
            Some(rates) if matches!(requirement.demand, Demand::Chance { .. }) => {
                let rounded = |share: f64| percent(format!("{share:.2e}").parse().unwrap_or(share));
                let interval = |ends: [f64; 2]| format!("95% interval {}", ends.map(rounded).join(" to "));
                let (allowed, worst, ever) = (
                    percent(allowed(requirement).unwrap_or(0.0)),
                    rounded(rates.worst_step),
                    rounded(rates.ever),
                );
                if matches!(requirement.demand, Demand::Chance { is_always: true, .. }) {
                    format!("{allowed} allowed; broken in {ever} of runs ({})", interval(rates.ever_interval))
                } else {
                    let interval = interval(rates.interval);
                    format!(
                        "{allowed} allowed; broken in {worst} of runs at the worst step ({interval}), and in {ever} at some step"
                    )
                }
            }
            Some(rates) if rates.ever == 0.0 => "never broken".to_owned(),
            Some(rates) => {
                format!(
                    "broken in {} of runs, and in {} at the worst step",
                    percent(rates.ever),
                    percent(rates.worst_step)
                )
            }
        };
        blocks.push(("require".to_owned(), vec![format!("{}: {verdict}", requirement.text)]));
    }
    let names = model.plants[scenario.plant].entry_names(Role::is_state);
    let state = |(i, name)| {
        (
            name,
            vec![spread(
                outcome.final_mean[i],
                outcome.final_covariance[(i, i)].sqrt(),
                "standard deviation",
            )],
        )
    };
    blocks.push(("final state".to_owned(), headed(names.into_iter().enumerate().map(state).collect())));
    blocks.push(("failed steps".to_owned(), vec![outcome.failed_steps.to_string()]));
    headed(blocks)
}
