//! `ctlc simulate --report`

mod charts;
mod feedback;
mod html;

use ctl_numerics::margins::Margins;
use ctl_runtime::Status;

use super::design::result_lines;
use super::margins::rough;
use super::outcome::{allowed, keyword, lines, title};
use crate::front::model::{Demand, Duty, Length, Model, Scenario};
use crate::select::Certified;
use crate::simulate::{Outcome, Simulation, Trace, Traces};
use crate::wording::{self, number};
use charts::percentile;
use html::{element, figure, note, table};

/// A scenario that has been simulated.
pub struct Study<'a> {
    pub scenario: &'a Scenario,
    pub simulation: &'a Simulation<'a>,
    pub controller: Option<&'a Certified<'a>>,
    pub outcome: Outcome,
    pub traces: Traces,
}

pub fn page(name: &str, model: &Model, studies: &[Study]) -> String {
    let mut sections = Vec::new();
    for plant in model.declared_plants() {
        let sharing: Vec<&Study> = studies
            .iter()
            .filter(|study| {
                model.plants[study.scenario.plant].name.text == plant.name.text && study.controller.is_some()
            })
            .collect();
        if sharing.iter().any(|study| study.scenario.controller != sharing[0].scenario.controller) {
            sections.push((format!("Controllers on {}", plant.name.text), comparison(&sharing)));
        }
    }
    sections.extend(
        studies.iter().map(|study| (format!("Scenario {}", study.scenario.name.text), study.section(model))),
    );
    for index in 0..model.controllers.len() {
        let used = studies
            .iter()
            .find(|study| study.scenario.controller == Some(index))
            .and_then(|study| study.controller);
        sections.extend(used.map(|controller| {
            (
                format!(
                    "{} {}",
                    if controller.task.controller.is_estimator { "Estimator" } else { "Controller" },
                    controller.task.controller.name.text
                ),
                certificate(controller),
            )
        }));
    }
    html::page(name, &sections)
}

/// To three digits.
fn percent(share: f64) -> String {
    crate::wording::percent(format!("{share:.2e}").parse().unwrap_or(share))
}

impl Study<'_> {
    fn section(&self, model: &Model) -> String {
        let Self { scenario, simulation, outcome, traces, .. } = self;
        let runs = traces.signals.first().map_or(0, |trace| trace.sorted[0].len());
        let legend = match scenario.length.value {
            Length::Trials { .. } => "Blue is the last trial, and grey the first.".to_owned(),
            _ if scenario.runs == 1 => "Blue is the one run.".to_owned(),
            _ => format!(
                "Of the first {runs} runs: blue is the median, and the bands hold the middle 50% and 90%. Grey is the first run."
            ),
        };
        let thinned = if traces.times.len() <= simulation.steps && outcome.trial_costs.is_empty() {
            " Not every step is drawn."
        } else {
            ""
        };
        let omitted = (traces.omitted > 0).then(|| {
            format!(
                " {} not shown.",
                wording::count(traces.omitted, "further signal is", "further signals are")
            )
        });
        let estimates = match traces.signals.iter().any(|trace| !trace.estimate.is_empty()) {
            true => {
                " Orange is the first run's estimate, with two standard deviations if the filter tells them."
            }
            false => "",
        };
        let legend = note(&format!(
            "{legend}{estimates} Dashed lines are limits.{thinned}{}",
            omitted.unwrap_or_default()
        ));
        let trajectory = |trace: &Trace| {
            let bounds: Vec<String> = trace.bounds.iter().map(|&bound| number(bound)).collect();
            let details = [
                (!bounds.is_empty()).then(|| format!("limited at {}", bounds.join(" and "))),
                trace.reference.as_ref().map(|(name, _)| format!("green is {name}")),
            ];
            let detail = Vec::from_iter(details.into_iter().flatten()).join("; ");
            figure(&trace.name, &detail, &[], &charts::trajectory(&traces.times, trace))
        };
        let signals = |is_input: bool| {
            traces.signals.iter().filter(move |trace| trace.is_input == is_input).map(trajectory)
        };
        let labels: Vec<String> = model.plants[scenario.plant]
            .mode()
            .iter()
            .flat_map(|(_, chain)| (0..chain.count()).map(|mode| chain.label(mode)))
            .collect();
        let timeline = (!labels.is_empty()).then(|| {
            figure(
                "Mode",
                "in each of the first runs",
                &labels,
                &charts::timeline(&traces.times, &traces.modes),
            )
        });
        let poles = self.controller.and_then(|controller| simulation.poles(&controller.task));
        let poles = poles.map(|poles| {
            figure(
                "Poles",
                "from one call to the next, while no limit binds",
                &labels,
                &charts::poles(&poles),
            )
        });
        let no_poles = (poles.is_none()
            && self.controller.is_some_and(|own| !own.task.controller.is_estimator))
        .then(|| note("No poles are drawn, since this loop is not one steady linear system of the state."));
        [
            element("p", &title(model, scenario, simulation)),
            element("pre", &lines(model, scenario, outcome).join("\n")),
            html::charts("States, references and outputs", &legend, signals(false)),
            html::charts("Inputs", "", signals(true)),
            html::charts("Modes", "", timeline),
            html::charts("Statuses", "", self.statuses()),
            self.limits(),
            html::charts("Cost and poles", "", self.costs().chain(poles)),
            no_poles.unwrap_or_default(),
        ]
        .concat()
    }

    /// The runs that have a failure come first, since only some are drawn.
    fn statuses(&self) -> Option<String> {
        let Traces { times, statuses, .. } = &self.traces;
        let seen =
            Vec::from_iter((0..Status::ALL.len()).filter(|own| statuses.iter().any(|run| run.contains(own))));
        let keys = Vec::from_iter(seen.iter().map(|&own| Status::ALL[own].name().to_owned()));
        let mut runs = statuses.clone();
        runs.sort_by_key(|run| !run.iter().any(|&own| Status::ALL[own].is_failure()));
        runs.iter_mut().flatten().for_each(|own| *own = seen.partition_point(|other| other < own));
        (!seen.is_empty()).then(|| {
            figure(
                "Status",
                "in some runs, those with a failure first",
                &keys,
                &charts::timeline(times, &runs),
            )
        })
    }

    fn limits(&self) -> String {
        let all =
            self.scenario.watched().into_iter().zip(&self.outcome.violations).zip(&self.outcome.step_rates);
        let limits: Vec<_> = all
            .filter_map(|(((duty, mut requirement), rates), steps)| {
                let allowed = allowed(duty, &requirement);
                if duty != Duty::Require {
                    requirement.text = format!("{} {}", keyword(duty), requirement.text);
                }
                Some((requirement, (*rates)?, steps, allowed))
            })
            .collect();
        let is_whole_run = |demand: &Demand| matches!(demand, Demand::Chance { is_always: true, .. });
        let rows = limits.iter().map(|(requirement, rates, _, allowed)| {
            let (rate, interval, scope) = match is_whole_run(&requirement.demand) {
                true => (rates.ever, rates.ever_interval, "a whole run"),
                false => (rates.worst_step, rates.interval, "the worst step"),
            };
            let verdict = match *allowed {
                _ if rate <= allowed.unwrap_or(0.0) => "kept",
                None => "exceeded, at its price",
                Some(allowed) if interval[0] <= allowed && allowed > 0.0 => "above, but within chance",
                Some(_) => "BROKEN",
            };
            vec![
                requirement.text.clone(),
                scope.to_owned(),
                allowed.map_or("any".to_owned(), percent),
                percent(rate),
                if self.scenario.runs > 1 {
                    interval.map(percent).join(" to ")
                } else {
                    "one run".to_owned()
                },
                verdict.to_owned(),
            ]
        });
        let table = table(&["Limit", "Over", "Allowed", "Broken", "95% interval", "Verdict"], rows);
        let figures = limits
            .iter()
            .filter(|(_, rates, _, allowed)| rates.ever > 0.0 || *allowed > Some(0.0))
            .map(|(requirement, _, steps, allowed)| {
                let (times, shares): (Vec<f64>, _) =
                    steps.iter().map(|&(time, share)| (time, 100.0 * share)).unzip();
                let detail = if is_whole_run(&requirement.demand) {
                    "% of runs that break it at each step; dashed is allowed in a whole run"
                } else {
                    "% of runs that break it; dashed is allowed"
                };
                figure(
                    &requirement.text,
                    detail,
                    &[],
                    &charts::curves("t", &[(&times, shares)], allowed.map(|allowed| 100.0 * allowed)),
                )
            });
        if limits.is_empty() {
            String::new()
        } else {
            format!(
                "{}{table}<div class=\"charts\">{}</div>",
                element("h3", "Limits"),
                figures.collect::<String>()
            )
        }
    }

    fn costs(&self) -> impl Iterator<Item = String> {
        let (costs, trials) = (&self.traces.costs, &self.outcome.trial_costs);
        let numbers = Vec::from_iter((1..=trials.len()).map(|trial| trial as f64));
        let spread = (costs.len() > 1)
            .then(|| figure("Cost of a run", "% of runs", &[], &charts::histogram(&[costs])));
        let learning = (!trials.is_empty()).then(|| {
            figure(
                "Cost of each trial",
                "",
                &[],
                &charts::curves("trial", &[(&numbers, trials.clone())], None),
            )
        });
        spread.into_iter().chain(learning)
    }
}

fn comparison(studies: &[&Study]) -> String {
    let row = |Study { scenario, simulation, controller, outcome, .. }: &&Study| {
        let worst = outcome.violations[..scenario.aims.requirements.len()]
            .iter()
            .flatten()
            .map(|rates| rates.worst_step)
            .reduce(f64::max);
        let [name, method] = controller
            .map_or(["", ""], |controller| [&controller.task.controller.name.text, controller.method])
            .map(str::to_owned);
        let cost =
            outcome.cost.map_or(String::new(), |(mean, error)| format!("{} ± {error:.1e}", number(mean)));
        let margins = controller.and_then(|own| own.margins.iter().copied().reduce(Margins::worse));
        vec![
            name,
            method,
            scenario.name.text.clone(),
            format!("{} × {}", scenario.runs, simulation.steps),
            cost,
            worst.map_or(String::new(), percent),
            outcome.failed_steps.to_string(),
            margins.map_or(String::new(), |margins| rough(margins.phase)),
            margins.map_or(String::new(), |margins| rough(margins.peak_sensitivity)),
        ]
    };
    let header = [
        "Controller",
        "Method",
        "Scenario",
        "Runs × steps",
        "Mean cost",
        "Worst violation rate",
        "Failed steps",
        "Phase margin, °",
        "Peak sensitivity",
    ];
    let keys: Vec<String> = studies
        .iter()
        .map(|study| {
            let row = row(study);
            format!("{} in {}", row[0], row[2])
        })
        .collect();
    let medians = studies[0].traces.signals.iter().map(|trace| {
        let median = |study: &&Study| {
            let own = study.traces.signals.iter().filter(|own| own.name == trace.name);
            own.flat_map(|own| &own.sorted).map(|values| percentile(values, 0.5)).collect()
        };
        let series: Vec<_> = studies.iter().map(|study| (&study.traces.times[..], median(study))).collect();
        figure(&trace.name, "median", &keys, &charts::curves("t", &series, None))
    });
    let costs: Vec<&[f64]> = studies.iter().map(|study| &study.traces.costs[..]).collect();
    let costs = costs
        .iter()
        .all(|costs| costs.len() > 1)
        .then(|| figure("Cost of a run", "% of runs", &keys, &charts::histogram(&costs)));
    table(&header, studies.iter().map(row))
        + &note("Each is judged by its own cost and limits, in its own scenario.")
        + &html::charts("Side by side", "", costs.into_iter().chain(medians))
}

fn certificate(controller: &Certified) -> String {
    let Certified { method, reason, design, .. } = controller;
    let claims = design.claims.iter().map(|claim| {
        vec![
            claim.basis.name().to_owned(),
            claim.text.clone(),
            claim.margin.map_or(String::new(), |margin| format!("{margin:.1e}")),
        ]
    });
    let warnings: String = design
        .warnings
        .iter()
        .map(|warning| element("p", &format!("Warning: {}.", warning.message)))
        .collect();
    [
        element("p", &format!("Designed by {method}, chosen because {reason}.")),
        warnings,
        element("h3", "Certificate"),
        table(&["Basis", "Claim", "Margin"], claims),
        element("h3", "Results"),
        element("pre", &result_lines(design).join("\n")),
        feedback::section(controller),
    ]
    .concat()
}
