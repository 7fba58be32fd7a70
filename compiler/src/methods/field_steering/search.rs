//! The rounds of linearising and solving, and the cause if they find no plan.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::cone::Failure;

use super::Flight;
use super::path::Path;
use super::socp::{Plan, Socp};
use crate::Result;
use crate::certify::greatest;
use crate::methods::Progress;
use crate::methods::parts::convexify::{Round, Search, convexify};

/// What a round asks for. If a program has no solution, the path may be to blame, so the next is tried.
#[derive(Clone, Copy, PartialEq)]
enum Ambition {
    Everything,
    FinalMeans,
    NearestMeans,
}

pub fn run(flight: &Flight, floor: f64, progress: Progress) -> Result<Search<(Plan, Path)>> {
    let mission = &flight.mission;
    let mut reached = Ambition::Everything;
    let search = convexify(flight.most_rounds, progress, |last: Option<&(Plan, Path)>| {
        let inputs = last.map_or_else(
            || vec![Matrix::zeros(mission.inputs, 1); mission.steps],
            |(plan, _)| plan.inputs(mission),
        );
        let path = Path::new(mission, &inputs, floor)?;
        let plan;
        (reached, plan) = most_ambitious(flight, &Socp::new(flight, &path)?)?;
        let sizes = plan.moments.iter().flat_map(|now| {
            (mission.states..mission.slots.len())
                .flat_map(|j| [now.mean[(j, 0)].abs(), now.covariance[(j, j)].sqrt()])
        });
        let moves =
            greatest(plan.inputs(mission).iter().zip(&inputs).map(|(new, old)| (new - old).largest()));
        Ok(Round { change: moves / (1e-12 + 1e-4 * greatest(sizes)), cost: plan.cost, plan: (plan, path) })
    })?;
    if reached == Ambition::Everything { Ok(search) } else { Err(diagnose(flight, &search, reached)) }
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

fn diagnose(flight: &Flight, search: &Search<(Plan, Path)>, reached: Ambition) -> Diagnostic {
    let (mission, (plan, path)) = (&flight.mission, &search.last.plan);
    let help = |own: &str| match search.has_converged() {
        true => own.to_owned(),
        false => format!("{own}; or, as the search had not converged, raise the option `iterations`"),
    };
    let last = &plan.moments[mission.steps].mean;
    let furthest =
        mission.final_means.iter().max_by(|a, b| a.miss(last).norm().total_cmp(&b.miss(last).norm()));
    if let Some(goal) = furthest.filter(|_| reached == Ambition::NearestMeans) {
        return goal.unreachable(
            last,
            &help("lengthen the mission, or leave out the states that the inputs do not move"),
        );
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
        let cause = "under the best feedback, the scatter that the inputs cannot take out in time is";
        return goal.unreachable(cause, factor, &help("widen the bound, or decide more often near the end"));
    }
    let nearest = solved(|socp| {
        socp.bound_final_covariances();
        socp.minimize_shortfall();
    });
    let help = help("widen it, ask for a lower probability, or relax the final conditions");
    nearest
        .and_then(|plan| mission.shortfall(&path.stages, &plan.moments, &help))
        .unwrap_or_else(|| unsolved(flight))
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
    Diagnostic::new(
        Code::Numerical,
        flight.mission.task.span(),
        "the mission's cone program could not be solved",
    )
    .help(
        "its conditions may be barely within reach; widen them, or limit each round with the option `trust`",
    )
}
