//! A first plan, from Riccati recursions with ever more weight on the final conditions. It gives the SDP its units.

use ctl_numerics::Matrix;

use super::course::{Course, Motion, Plan, with_input};
use crate::Result;
use crate::certify::greatest;
use crate::methods::parts::mission::Cost;
use crate::methods::parts::unsolvable::ill_conditioned;

/// A final mean that no weight brings nearer than this share of the way is out of reach.
const OUT_OF_REACH: f64 = 1e-4;

pub fn plan(course: &Course) -> Result<Plan> {
    let unsolved = || ill_conditioned(&course.mission.task, "the mission's Riccati recursion");
    let means = means(course).ok_or_else(unsolved)?;
    let last = &means.moments[course.mission.steps].mean;
    if let Some(goal) =
        course.mission.final_means.iter().find(|goal| goal.share_missed(&means.moments) > OUT_OF_REACH)
    {
        return Err(goal
            .unreachable(last, "lengthen the horizon, or leave out the states that the inputs do not move"));
    }
    Ok(course.plan(&means.means(), gains(course).ok_or_else(unsolved)?))
}

/// The first plan that scores at most `enough` as the weight rises by this many decades at a time, or else the best.
fn sweep(
    decades: usize,
    enough: f64,
    mut attempt: impl FnMut(f64) -> Option<(f64, Plan)>,
) -> Option<(f64, Plan)> {
    let mut best: Option<(f64, Plan)> = None;
    for weight in [0.0].into_iter().chain((-20..=30).step_by(decades).map(|power| 10_f64.powi(power))) {
        let Some((score, plan)) = attempt(weight).filter(|(score, _)| score.is_finite()) else { continue };
        if score <= enough {
            return Some((score, plan));
        }
        // A slight gain is not worth the wild inputs of a much greater weight.
        if best.as_ref().is_none_or(|(best, _)| score < 0.9 * best) {
            best = Some((score, plan));
        }
    }
    best
}

fn means(course: &Course) -> Option<Plan> {
    let mission = &course.mission;
    let (mut rows, mut targets) = (Matrix::zeros(0, mission.slots.len()), Matrix::zeros(0, 1));
    for goal in &mission.final_means {
        (rows, targets) = (rows.above(&goal.rows), targets.above(&goal.target));
    }
    let noise = mission.state(&rows.t()).quad(&course.sensors[mission.steps].predicted).diagonal_scales();
    let largest = greatest(noise.iter().copied());
    let per_unit =
        Matrix::diagonal(&noise.iter().map(|size| size.max(1e-3 * largest).recip()).collect::<Vec<_>>());
    let (rows, targets) = (&per_unit * rows, per_unit * targets);
    let attempt = |weight: f64| {
        let plan = regulate(course, |cost| &cost.weight, &rows * weight.sqrt(), &targets * weight.sqrt())?;
        Some((
            greatest(mission.final_means.iter().map(|goal| goal.share_missed(&plan.moments)).chain([0.0])),
            plan,
        ))
    };
    Some(sweep(2, 1e-7, attempt)?.1)
}

fn gains(course: &Course) -> Option<Vec<Matrix>> {
    let mission = &course.mission;
    let rows = mission
        .final_covariances
        .iter()
        .fold(Matrix::zeros(0, mission.slots.len()), |rows, goal| rows.above(&goal.rows));
    let attempt = |weight: f64| {
        let plan =
            regulate(course, |cost| &cost.spread, &rows * weight.sqrt(), Matrix::zeros(rows.rows(), 1))?;
        let last = &plan.moments[mission.steps].covariance;
        Some((
            greatest(mission.final_covariances.iter().map(|goal| goal.factors(last)[1]).chain([0.0])),
            plan,
        ))
    };
    Some(sweep(1, 1.5, attempt)?.1.gains)
}

/// The cheapest plan, if |rows · z − targets|² is charged at the end.
fn regulate(course: &Course, weight_of: fn(&Cost) -> &Matrix, rows: Matrix, targets: Matrix) -> Option<Plan> {
    let mission = &course.mission;
    let zero = Matrix::zeros(mission.slots.len(), 1);
    // The cost to go is xᵀPx + 2pᵀx.
    let last = &course.stages[mission.steps].cost;
    let mut curvature = mission.state(&mission.state(&(weight_of(last) + rows.t() * &rows)).t());
    let mut slope = mission.state(&(last.slope_at(&zero) - rows.t() * targets));
    let (mut means, mut gains) = (Vec::new(), Vec::new());
    for (Motion { step, drift, .. }, stage) in course.motions.iter().zip(&course.stages).rev() {
        let (weight, own_slope) = (weight_of(&stage.cost), stage.cost.slope_at(&zero));
        let on_inputs = mission.input(&(weight + step.quad(&curvature)));
        let pull = mission.input(&(&own_slope + step.t() * (&curvature * drift + &slope)));
        let law = mission.input(&on_inputs.t()).solve(&mission.state(&on_inputs.t()).t().beside(&pull))?;
        let gain = law.column_range(0..mission.states);
        let at_zero = mission.state(&zero).above(&-law.column_range(mission.states..mission.states + 1));
        let (spread, closed) = (with_input(&gain), step * with_input(&gain));
        slope = spread.t() * (own_slope + weight * &at_zero)
            + closed.t() * (&curvature * (step * &at_zero + drift) + slope);
        curvature = spread.quad(weight) + closed.quad(&curvature);
        means.push(at_zero);
        gains.push(gain);
    }
    means.reverse();
    gains.reverse();
    Some(course.plan(&means, gains))
}
