//! The rounds of linearising and solving, and the cause if they find no plan.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::cone::Failure;

use super::Flight;
use super::path::Path;
use super::socp::{Plan, Socp};
use crate::Result;
use crate::certify::greatest;
use crate::synth::Progress;
use crate::synth::steering::convexify::{Round, Search, convexify};
use crate::synth::steering::mission::FinalMean;

/// The rounds end when each input moves by less than this share of its own size, or this share of its unit in the program,
/// which the solver does not resolve.
const SETTLED: f64 = 1e-4;
const UNRESOLVED: f64 = 1e-6;

pub struct Attempt {
    pub plan: Plan,
    pub path: Path,
    reached: Ambition,
}

/// What a round asks for. If a program has no solution, the path may be to blame, so the next is tried.
#[derive(Clone, Copy, PartialEq)]
enum Ambition {
    Everything,
    FinalMeans,
    NearestMeans,
}

pub fn run(flight: &Flight, floor: f64, progress: Progress) -> Result<Search<Attempt>> {
    let mission = &flight.mission;
    convexify(flight.most_rounds, progress, |last: Option<&Attempt>| {
        let inputs = last.map_or_else(
            || vec![Matrix::zeros(mission.inputs, 1); mission.steps],
            |last| last.plan.inputs(mission),
        );
        let path = Path::new(mission, &inputs, floor)?;
        let socp = Socp::new(flight, &path)?;
        let (reached, plan) = most_ambitious(flight, &socp)?;
        let change = |j: usize| {
            let sizes =
                plan.moments.iter().flat_map(|now| [now.mean[(j, 0)].abs(), now.covariance[(j, j)].sqrt()]);
            let moves = plan
                .moments
                .iter()
                .zip(&inputs)
                .map(|(now, old)| (now.mean[(j, 0)] - old[(j - mission.states, 0)]).abs());
            greatest(moves) / (SETTLED * greatest(sizes) + UNRESOLVED * socp.units()[j])
        };
        let change = greatest((mission.states..mission.slots.len()).map(change));
        Ok(Round { change, cost: plan.cost, plan: Attempt { plan, path, reached } })
    })
}

fn most_ambitious(flight: &Flight, plant: &Socp) -> Result<(Ambition, Plan)> {
    for ambition in [Ambition::Everything, Ambition::FinalMeans, Ambition::NearestMeans] {
        let mut socp = plant.clone();
        if ambition == Ambition::NearestMeans {
            socp.minimize_misses();
        } else {
            socp.meet_final_means();
            socp.minimize_cost().ok_or_else(|| unsolved(flight))?;
        }
        if ambition == Ambition::Everything {
            socp.bound_final_covariances();
            socp.keep_rows();
        }
        match socp.solve() {
            Ok(plan) if socp.is_runaway(&plan) => return Err(unbounded(flight)),
            Err(Failure::Unbounded) => return Err(unbounded(flight)),
            Ok(plan) => return Ok((ambition, plan)),
            Err(_) => {}
        }
    }
    Err(unsolved(flight))
}

/// Why the last round met less than everything, if it did. That holds along its path only; another may do better.
/// It is an error if the solver has only broken down.
pub fn shortfall(flight: &Flight, search: &Search<Attempt>) -> Result<Option<Diagnostic>> {
    match search.last.plan.reached {
        Ambition::Everything => Ok(None),
        _ => diagnose(flight, search).map(Some).ok_or_else(|| unsolved(flight)),
    }
}

fn diagnose(flight: &Flight, search: &Search<Attempt>) -> Option<Diagnostic> {
    let mission = &flight.mission;
    let Attempt { plan, path, reached } = &search.last.plan;
    let help = |own: &str| match search.has_converged() {
        true => own.to_owned(),
        false => format!("{own}; or, as the search had not converged, raise the option `iterations`"),
    };
    let last = &plan.moments[mission.steps].mean;
    let share = |goal: &FinalMean| goal.share_missed(&plan.moments);
    let furthest = mission.final_means.iter().max_by(|a, b| share(a).total_cmp(&share(b)));
    if let Some(goal) = furthest.filter(|_| *reached == Ambition::NearestMeans) {
        let own = "lengthen the mission, or leave out the states that the inputs do not move";
        return Some(goal.unreachable(last, &help(own)));
    }
    let solved = |aim: fn(&mut Socp)| {
        let mut socp = Socp::new(flight, path).ok()?;
        socp.meet_final_means();
        aim(&mut socp);
        socp.solve().ok()
    };
    let widest = solved(|socp| socp.minimize_final_covariances()).and_then(|plan| {
        let factors = mission
            .final_covariances
            .iter()
            .map(|goal| (goal, goal.factors(&plan.moments[mission.steps].covariance)[1]));
        factors
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .filter(|(_, factor)| *factor > 1.0 - 10.0 * mission.spare())
    });
    if let Some((goal, factor)) = widest {
        let cause = "under the best feedback along the path found, the scatter that the inputs cannot take out in time is";
        return Some(goal.unreachable(
            cause,
            factor,
            &help("widen the bound, or decide more often near the end"),
        ));
    }
    let nearest = solved(|socp| {
        socp.bound_final_covariances();
        socp.minimize_shortfall();
    });
    let help = help("widen it, ask for a lower probability, or relax the final conditions");
    nearest.and_then(|plan| mission.shortfall(&path.stages, &plan.moments, &help))
}

fn unbounded(flight: &Flight) -> Diagnostic {
    Diagnostic::new(
        Code::Structure,
        flight.mission.task.span(),
        "along this path, the cost falls without bound",
    )
    .help("weigh the inputs, as in `minimize quad(u, 1);`, limit them, or give the option `trust`")
}

fn unsolved(flight: &Flight) -> Diagnostic {
    let trust = if flight.trusts.is_empty() { "limit each round with" } else { "try other radii in" };
    Diagnostic::new(
        Code::Numerical,
        flight.mission.task.span(),
        "the mission's cone program could not be solved",
    )
    .help(format!("its conditions may be barely within reach; widen them, or {trust} the option `trust`"))
}
