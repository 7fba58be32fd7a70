//! What is done for the limits beyond the tree, and what can then be claimed of them.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;
use ctl_numerics::polytope::controlled::Stop;

use super::invariant::{Reachability, Row, Sets};
use super::plant::{JumpPlant, hidden_disturbances, is_hard, limited_terms, reads_the_plant};
use super::scale::Scale;
use crate::certify::{Claim, Guarantee};
use crate::front::model::{LinearLimit, Role};
use crate::lower::Lowered;
use crate::wording;

#[derive(Default)]
pub struct Safety {
    /// For each mode, rows on the first step; or none at all.
    pub rows: Vec<Vec<Row>>,
    /// Whether those keep the hard limits for ever.
    pub is_proved: bool,
    pub claims: Vec<Claim>,
    pub warnings: Vec<Diagnostic>,
}

/// Why no proof can be had, and what to do about it.
struct Obstacle {
    reason: &'static str,
    span: Option<Span>,
    help: &'static str,
}

const MARGIN: &str = "leave the limit a margin, and see in a scenario how much it needs";

impl Safety {
    /// `is_whole` if the trees have every path.
    pub fn of_hard_limits(plant: &JumpPlant, scale: &Scale, is_whole: bool) -> Self {
        let differs = |limit: &LinearLimit| {
            plant.limits.iter().any(|own| !own.iter().any(|other| other.is_like(limit)))
        };
        let limits_rate = plant.limits.iter().flatten().any(|limit| is_hard(limit) && limit.moves());
        // The guard keeps the rest, unless a jump can take an input's range out of the reach of its rate.
        let at_risk = |limit: &&LinearLimit| {
            is_hard(limit) && (reads_the_plant(limit) || limits_rate && differs(limit))
        };
        let Some(first) = plant.limits.iter().flatten().find(at_risk) else { return Self::default() };

        let obstacle = obstacle(plant);
        let reachability = Reachability::new(plant, scale, &|limit| Some(limit.clone()).filter(is_hard));
        let settled = plant.settled_steps(is_hard);
        let steps = if survives_each_mode(plant) { plant.horizon - 1 } else { settled };
        let sets = reachability.as_ref().map(|system| system.sets(obstacle.is_none(), [settled, steps]));
        let found = reachability.as_ref().zip(sets.as_ref());
        if let Some((system, sets)) = found.filter(|(_, sets)| sets.steps.is_none())
            && let Some(rows) = rows(plant, system, sets)
        {
            let claims = [system.invariance(sets)].into_iter().chain(conditions(plant)).collect();
            return Self { rows, is_proved: true, claims, warnings: Vec::new() };
        }

        // A whole tree already looks as far, unless the params or the mode may change where it does not branch.
        let is_covered = is_whole && plant.extremes(0).len() == 1 && !plant.lowered.task.is_sampled();
        let ahead = found
            .filter(|_| !is_covered)
            .and_then(|(system, sets)| Some((rows(plant, system, sets)?, sets.steps?)));
        let reach = match &ahead {
            _ if is_covered => "over the horizon, for every path of modes".to_owned(),
            Some((_, steps)) => format!(
                "along the tree's paths, and for every path over {}",
                wording::count(steps + 1, "step", "steps")
            ),
            None => "along the tree's paths".to_owned(),
        };
        let Obstacle { reason, span, help } =
            obstacle.unwrap_or_else(|| unfound(sets.and_then(|sets| sets.stop)));
        let text = format!(
            "a plan keeps the hard limits {reach}, and that is enough: nothing is proved of them, since {reason}"
        );
        let warning = Diagnostic::new(
            Code::Method,
            first.spans[1],
            format!("this limit is not proved to hold, since {reason}"),
        );
        Self {
            rows: ahead.map(|(rows, _)| rows).unwrap_or_default(),
            is_proved: false,
            claims: vec![Claim::assumed(text)],
            warnings: vec![
                span.into_iter()
                    .fold(warning, |warning, span| warning.label(span, "because of this"))
                    .help(help),
            ],
        }
    }

    /// The sets know nothing of a final limit, which may be out of reach from within them.
    pub fn allow_for_final_limits(&mut self, plant: &JumpPlant) {
        let Some(limit) = plant.finals.iter().flatten().next().filter(|_| self.is_proved) else { return };
        self.claims[0].text += " but for the final limits";
        let message = "the hard limits can always be kept, but this final limit may come to be out of reach";
        let help = "the status is then `fallback`, or `infeasible` if it is missed by more than its own size";
        self.warnings.push(Diagnostic::new(Code::Method, limit.spans[1], message).help(help));
    }

    /// A tree has few of the paths that a dead time leaves open. `backoffs` are the largest along those that it has.
    pub fn of_chances(plant: &JumpPlant, scale: &Scale, backoffs: &[(LinearLimit, f64)]) -> Self {
        let has_chance = |limit: &LinearLimit| limit.chance.is_some();
        if !plant.limits.iter().flatten().any(has_chance) {
            return Self::default();
        }
        let task = &plant.lowered.task;
        let settled = plant.settled_steps(has_chance);
        let tightened = |limit: &LinearLimit| {
            let (_, backoff) = backoffs.iter().find(|(other, _)| other.is_like(limit))?;
            Some(limit.tightened(*backoff))
        };
        let jumps_between = plant.lowered.problem.chain.between_samples.is_some();
        let is_covered = settled == 0 && !jumps_between && plant.variants(0).len() == plant.extremes(0).len();
        let system = (!is_covered).then(|| Reachability::new(plant, scale, &tightened)).flatten();
        let rows = system.and_then(|system| rows(plant, &system, &system.sets(false, [settled; 2])));
        let mut rows = rows.unwrap_or_default();
        rows.iter_mut().flatten().for_each(|row| row.backoff = super::rows::SOONER);

        let mut conditions = vec!["the status is `optimal`"];
        conditions.extend(task.has_filter().then_some("the estimate's error has its steady covariance"));
        conditions.extend(plant.lag.as_ref().map(|_| "the params' part in that error changes slowly"));
        conditions.extend((!is_covered).then_some("the noise spreads on every path as on those of the tree"));
        conditions
            .extend(jumps_between.then_some("a jump between samples does no more than a mode that lasts"));
        let text = format!(
            "{}; each chance constraint then holds with its probability at the first step that the input reaches, whatever the modes do",
            conditions.join(", and ")
        );
        Self { rows, claims: vec![Claim::assumed(text).of(Guarantee::Limits)], ..Self::default() }
    }
}

fn rows(plant: &JumpPlant, system: &Reachability, sets: &Sets) -> Option<Vec<Vec<Row>>> {
    (0..plant.limits.len()).map(|mode| system.rows(sets, mode).ok()).collect()
}

/// Whether the plant can be stabilised in each mode that may last. If not, a long stay is no case to prepare for.
fn survives_each_mode(plant: &JumpPlant) -> bool {
    plant.lowered.problem.modes.iter().enumerate().all(|(i, mode)| {
        plant.transitions[(i, i)] == 0.0
            || mode.nominal.equation(Time::Discrete).heavier_in_balance(1e-3).solve().is_some()
    })
}

/// What a proof takes for granted.
fn conditions(plant: &JumpPlant) -> Vec<Claim> {
    let Lowered { task, problem, .. } = &plant.lowered;
    let is_bent = task.is_sampled() && plant.extremes(0).len() > 1;
    let conditions = [
        (is_bent, "between the params' vertices, the sampled plant lies between those at the vertices"),
        (problem.has_delay(), "the start lies in its mode's set, with the inputs that are still under way"),
    ];
    conditions.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| Claim::assumed(text)).collect()
}

fn obstacle(plant: &JumpPlant) -> Option<Obstacle> {
    let Lowered { task, problem, .. } = &plant.lowered;
    let terms = limited_terms(task);
    let noises = task.plant.slots(Role::is_noise);
    let obstacle = |reason, span, help| Some(Obstacle { reason, span, help });
    if task.has_filter() {
        obstacle("the state is estimated", None, MARGIN)
    } else if !plant.noise.is_bounded {
        let help = "ask for it with a probability, as in `require prob(x <= 1) >= 0.99;`, or give the noise a bounded law in discrete time";
        obstacle("a noise has no bound", terms.reads(&noises), help)
    } else if let Some(span) = task.tape(&task.limit_terms()).reads(&noises) {
        obstacle(
            "a limit has a noise in it",
            Some(span),
            "write it on states and inputs, or on outputs without their noise",
        )
    } else if let Some(span) = terms.reads(&[hidden_disturbances(task), task.exogenous_slots()].concat()) {
        let help = "leave the limit a margin; a signal that is declared as a bounded `noise` is allowed for";
        obstacle("nothing bounds a disturbance or a reference that moves it", Some(span), help)
    } else if problem.chain.between_samples.is_some() {
        obstacle("the mode may jump between the samples", None, MARGIN)
    } else {
        None
    }
}

fn unfound(stop: Option<Stop>) -> Obstacle {
    let (reason, help) = match stop {
        Some(Stop::Empty) => (
            "no state was found from which it can be kept for every sequence of modes and params",
            "a mode that may last can leave the inputs too weak; widen their limits, or make this one a `prefer` or a chance constraint",
        ),
        _ => (
            "the set of states from which it can always be kept is too large to compute",
            "bounds on every input and on both sides of each state keep that set small; otherwise leave the limit a margin",
        ),
    };
    Obstacle { reason, span: None, help }
}
