//! The convex–concave rounds, and the cause if they find no plan.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::cone::Failure;

use super::course::{Course, Plan};
use super::sdp::Sdp;
use super::{reach, reference};
use crate::Result;
use crate::synth::Progress;
use crate::synth::steering::convexify::{Round, Search, convexify};
use crate::synth::steering::mission::FinalCovariance;
use crate::wording::number;

/// For breaking a row, as a multiple of a step's cost. The next is tried when the rounds stall with a row broken.
const PRICES: [f64; 3] = [1e3, 1e5, 1e7];

/// The share of its way by which a final mean may be missed: a third of what the certificate allows.
const MEAN_MISSED: f64 = 3e-7;

const WIDEN: &str = "widen it, ask for a lower probability, or relax the final conditions";

pub fn run(course: &Course, most_rounds: usize, tolerance: f64, progress: Progress) -> Result<Search<Plan>> {
    reach::refuse_impossible_covariances(course)?;
    let cheap = reference::plan(course)?;
    let from = |reference: &Plan, first_price| {
        run_from(course, reference, first_price, most_rounds, tolerance, progress)
    };
    // A plan that leaves a dear input idle gives it too small a unit, and the solver then finds no use for it. So the
    // second search starts from one that uses every input, and has the rows from its first round on.
    from(&cheap, None).or_else(|failure| {
        let has_rows = course.stages.iter().any(|stage| !stage.rows.is_empty());
        let firm = reference::firm(course, &cheap);
        firm.and_then(|firm| from(&firm, has_rows.then_some(PRICES[0])).ok()).ok_or(failure)
    })
}

fn run_from(
    course: &Course,
    reference: &Plan,
    first_price: Option<f64>,
    most_rounds: usize,
    tolerance: f64,
    progress: Progress,
) -> Result<Search<Plan>> {
    let mission = &course.mission;
    let mut prices = &PRICES[..];
    let shortfall = |plan: &Plan, help| mission.shortfall(&course.stages, &plan.moments, help);
    let mut search = convexify(most_rounds, progress, |last: Option<&Plan>| {
        let sdp = Sdp::new(course, last.unwrap_or(reference)).ok_or_else(|| unsolved(course))?;
        let solved = match last {
            None => sdp.cheapest(first_price),
            // A high price may be what the solver cannot bear.
            Some(_) => sdp.cheapest(Some(prices[0])).or_else(|_| sdp.cheapest(Some(0.01 * prices[0]))),
        };
        let plan = match (solved, last) {
            (Ok(plan), _) => plan,
            (Err(failure), None) => return Err(diagnose(course, reference, failure)),
            (Err(_), Some(last)) => match shortfall(last, WIDEN) {
                None => {
                    return Ok(Round {
                        plan: last.clone(),
                        cost: course.cost(&last.moments),
                        change: f64::NAN,
                    });
                }
                Some(shortfall) => return Err(if prices == PRICES { unsolved(course) } else { shortfall }),
            },
        };
        let (cost, violation) = (course.cost(&plan.moments), sdp.violation(&plan));
        // Another round mends what the solver's tolerance has left of a miss.
        let is_sound = violation == 0.0
            && mission.final_means.iter().all(|goal| goal.share_missed(&plan.moments) < MEAN_MISSED);
        let change = match last {
            None if is_sound && first_price.is_none() => 0.0,
            Some(last) if is_sound && sdp.violation(last) == 0.0 => {
                let size: f64 = course.cost_sizes(&plan).iter().sum();
                (cost - course.cost(&last.moments)).abs() / (tolerance * size).max(f64::MIN_POSITIVE)
            }
            Some(last) if violation > 0.99 * sdp.violation(last) && violation > 0.0 => {
                prices = &prices[1..];
                shortfall(&plan, WIDEN).filter(|_| prices.is_empty()).map_or(Ok(f64::INFINITY), Err)?
            }
            _ => f64::INFINITY,
        };
        Ok(Round { plan, cost, change })
    })?;
    let unfilled = |plan: &Plan| {
        mission
            .final_covariances
            .iter()
            .find(|goal| goal.is_too_wide(&plan.moments[mission.steps].covariance))
    };
    // Beside the means, the spreads may have cost too little for the solver to resolve.
    if unfilled(&search.last.plan).is_some()
        && let Some(Ok(plan)) = Sdp::new(course, &search.last.plan).map(|sdp| sdp.cheapest_spreads(prices[0]))
        && shortfall(&plan, WIDEN).is_none()
    {
        (search.last.cost, search.last.plan) = (course.cost(&plan.moments), plan);
    }
    let plan = &search.last.plan;
    if let Some(goal) = unfilled(plan) {
        let last = &plan.moments[mission.steps].covariance;
        return Err(too_wide(
            goal,
            &format!("the gains reach only {} of it in one direction", number(goal.factors(last)[0])),
        ));
    }
    shortfall(plan, "the search ran out of rounds: raise the option `iterations`, or widen the limit")
        .map_or(Ok(search), Err)
}

/// The first round has only the final conditions, and the means are known to be within reach.
fn diagnose(course: &Course, reference: &Plan, failure: Failure) -> Diagnostic {
    let goals = &course.mission.final_covariances;
    let tightest = || {
        let plan = Sdp::new(course, reference)?.narrowest().unwrap_or_else(|_| reference.clone());
        let last = &plan.moments[course.mission.steps].covariance;
        goals.iter().map(|goal| (goal, goal.factors(last)[1])).max_by(|a, b| a.1.total_cmp(&b.1))
    };
    match (tightest(), goals.iter().find(|goal| goal.is_exact)) {
        (Some((goal, factor)), _) if factor > 1.0 - 10.0 * course.mission.spare() => goal.unreachable(
            "under the best feedback found, the spread that the inputs cannot take out in time is",
            factor,
            "widen the bound",
        ),
        (_, Some(goal)) if failure == Failure::Infeasible => {
            too_wide(goal, "no feedback was found that gives the state this shape")
        }
        _ => unsolved(course),
    }
}

fn too_wide(goal: &FinalCovariance, cause: &str) -> Diagnostic {
    Diagnostic::new(
        Code::Numerical,
        goal.statement.span,
        format!("this final covariance cannot be met exactly: {cause}"),
    )
    .help("write `<=` for `==`; a smaller spread is always safe")
}

fn unsolved(course: &Course) -> Diagnostic {
    Diagnostic::new(
        Code::Numerical,
        course.mission.task.span(),
        "the mission's semidefinite program could not be solved",
    )
    .help("the final conditions may be barely within reach; widen them")
}
