//! A simulation's outcome, as JSON and as text.

use serde_json::{Value, json};

use super::output::{headed, matrix_json};
use crate::front::model::{Demand, Duty, Length, Model, Requirement, Role, Scenario};
use crate::simulate::{self, Estimation, Simulation};
use crate::wording::{self, number, percent};

pub fn keyword(duty: Duty) -> &'static str {
    match duty {
        Duty::Require => "require",
        Duty::Prefer => "prefer",
        Duty::Check => "check",
    }
}

pub fn allowed(duty: Duty, requirement: &Requirement) -> Option<f64> {
    match requirement.demand {
        // A soft limit has a price, and no allowance.
        _ if duty == Duty::Prefer => None,
        Demand::Limits(_) => Some(0.0),
        // So that 1 − 0.9 reads 0.1.
        Demand::Chance { probability, .. } => Some(((1.0 - probability) * 1e15).round() / 1e15),
        Demand::Gain { .. } | Demand::Poles { .. } | Demand::ExactPoles(_) => None,
    }
}

pub fn to_json(model: &Model, scenario: &Scenario, outcome: &simulate::Outcome) -> Value {
    let states = 0..model.plants[scenario.plant].declared_entries(Role::is_state).len();
    let constraint = |((duty, requirement), rates): (&(Duty, Requirement), &Option<simulate::Violations>)| {
        json!({
            "text": requirement.text,
            "worst_step_violation_rate": rates.map(|rates| rates.worst_step),
            "mission_violation_rate": rates.map(|rates| rates.ever),
            "allowed_violation_rate": allowed(*duty, requirement),
            "worst_step_interval": rates.map(|rates| rates.interval),
            "mission_interval": rates.map(|rates| rates.ever_interval),
        })
    };
    let watched = scenario.watched();
    let each = |duty: Duty| -> Value {
        watched.iter().zip(&outcome.violations).filter(|((own, _), _)| *own == duty).map(constraint).collect()
    };
    json!({
        "cost": outcome.cost.map(|(mean, error)| json!({ "mean": mean, "stderr": error })),
        "constraints": each(Duty::Require),
        "preferences": each(Duty::Prefer),
        "checks": each(Duty::Check),
        "final_mean": outcome.final_mean[states.clone()],
        "final_cov": matrix_json(&outcome.final_covariance.block(states.clone(), states)),
        "failed_steps": outcome.failed_steps,
        "estimation": outcome.estimation.as_ref().map(|Estimation { errors, hits, nees, .. }| {
            let values = |named: &[(String, f64)]| Vec::from_iter(named.iter().map(|(_, value)| *value));
            json!({ "rms_error": values(errors), "hit_rate": values(hits), "nees": nees })
        }),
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
    for ((duty, requirement), rates) in scenario.watched().into_iter().zip(&outcome.violations) {
        let verdict = match *rates {
            None => "not a matter for simulation".to_owned(),
            Some(rates) if matches!(requirement.demand, Demand::Chance { .. }) => {
                let rounded = |share: f64| percent(format!("{share:.2e}").parse().unwrap_or(share));
                let interval = |ends: [f64; 2]| format!("95% interval {}", ends.map(rounded).join(" to "));
                let (allowed, worst, ever) = (
                    percent(allowed(duty, &requirement).unwrap_or(0.0)),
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
        blocks.push((keyword(duty).to_owned(), vec![format!("{}: {verdict}", requirement.text)]));
    }
    let names = model.plants[scenario.plant].declared_entries(Role::is_state);
    let state = |(i, (_, name))| {
        (
            name,
            vec![spread(
                outcome.final_mean[i],
                outcome.final_covariance[(i, i)].sqrt(),
                "standard deviation",
            )],
        )
    };
    if !names.is_empty() {
        blocks.push(("final state".to_owned(), headed(names.into_iter().enumerate().map(state).collect())));
    }
    if let Some(Estimation { errors, hits, nees, .. }) = &outcome.estimation {
        let errors = errors.iter().map(|(name, error)| {
            (name.clone(), vec![format!("{} (root mean square error)", number(*error))])
        });
        let hits = hits.iter().map(|(name, share)| {
            (name.clone(), vec![format!("the likeliest is the true one in {} of steps", percent(*share))])
        });
        let nees =
            ("NEES".to_owned(), vec![format!("{} (1 if the filter's covariance is right)", number(*nees))]);
        blocks.push(("estimate".to_owned(), headed(errors.chain(hits).chain([nees]).collect())));
    }
    blocks.push(("failed steps".to_owned(), vec![outcome.failed_steps.to_string()]));
    headed(blocks)
}
