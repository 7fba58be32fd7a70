//! A first plan, from Riccati recursions with ever more weight on the final conditions. It gives the SDP its units.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, reciprocals};

use super::course::{Course, Motion, Plan, with_input};
use super::reach::is_out_of_reach;
use crate::Result;
use crate::certify::greatest;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::steering::mission::Cost;

/// A final mean that no weight brings nearer than this share of the way is given up.
const OUT_OF_REACH: f64 = 1e-4;

pub fn plan(course: &Course) -> Result<Plan> {
    let unsolved = || ill_conditioned(&course.mission.task, "the mission's Riccati recursion");
    let means = means(course).ok_or_else(unsolved)?;
    let last = &means.moments[course.mission.steps].mean;
    if let Some(goal) =
        course.mission.final_means.iter().find(|goal| goal.share_missed(&means.moments) > OUT_OF_REACH)
    {
        return Err(if is_out_of_reach(course, goal) {
            let help = "lengthen the horizon, or leave out the states that the inputs do not move";
            Diagnostic { code: Code::Infeasible, ..goal.unreachable(last, help) }
        } else {
            goal.unreachable(last, "the inputs barely move the state that way; lengthen the horizon, or ask for fewer of its entries")
        });
    }
    Ok(course.plan(&means.means(), gains(course).ok_or_else(unsolved)?))
}

/// The same means, under a feedback that ignores the cost. It weighs each state by its spread under `cheap`, and each
/// input by how far it moves the states.
pub fn firm(course: &Course, cheap: &Plan) -> Option<Plan> {
    let mission = &course.mission;
    let per_variance = |i: usize| {
        let variance = greatest(cheap.moments.iter().map(|now| now.covariance[(i, i)]));
        if variance > 0.0 { variance.recip() } else { 0.0 }
    };
    let on_states = Matrix::diagonal(&Vec::from_iter((0..mission.states).map(per_variance)));
    // An input may reach a state that scatters only through others.
    let mut effects = Matrix::zeros(mission.states, mission.inputs);
    let mut on_inputs = Matrix::zeros(mission.inputs, mission.inputs);
    for motion in course.motions.iter().take(mission.states) {
        effects = &motion.step * effects.above(&Matrix::identity(mission.inputs));
        on_inputs = on_inputs + effects.quad(&on_states);
    }
    let on_inputs: Vec<f64> = on_inputs.diagonal_scales().iter().map(|scale| scale * scale).collect();
    let weight = on_states.block_diagonal(&Matrix::diagonal(&on_inputs));
    let rows = covariance_rows(course);
    let gains = regulate(course, &|_| weight.clone(), rows.clone(), Matrix::zeros(rows.rows(), 1))?.gains;
    Some(course.plan(&cheap.means(), gains))
}

fn covariance_rows(course: &Course) -> Matrix {
    let none = Matrix::zeros(0, course.mission.slots.len());
    course.mission.final_covariances.iter().fold(none, |rows, goal| rows.above(&goal.rows))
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
    // A row is measured by the last step's noise, unless that is slight beside the way that it has to go.
    let ways = (&rows * mission.lifted(&mission.start) - &targets).map(|way| (1e-3 * way).powi(2));
    let noise = mission.state(&rows.t()).quad(&course.sensors[mission.steps].predicted);
    let per_unit =
        Matrix::diagonal(&reciprocals(&(noise + Matrix::diagonal(ways.as_slice())).diagonal_scales()));
    let (rows, targets) = (&per_unit * rows, per_unit * targets);
    let attempt = |weight: f64| {
        let plan =
            regulate(course, &|cost| cost.weight.clone(), &rows * weight.sqrt(), &targets * weight.sqrt())?;
        Some((
            greatest(mission.final_means.iter().map(|goal| goal.share_missed(&plan.moments)).chain([0.0])),
            plan,
        ))
    };
    Some(sweep(2, 1e-7, attempt)?.1)
}

fn gains(course: &Course) -> Option<Vec<Matrix>> {
    let mission = &course.mission;
    let rows = covariance_rows(course);
    let attempt = |weight: f64| {
        let plan = regulate(
            course,
            &|cost| cost.spread.clone(),
            &rows * weight.sqrt(),
            Matrix::zeros(rows.rows(), 1),
        )?;
        let last = &plan.moments[mission.steps].covariance;
        Some((
            greatest(mission.final_covariances.iter().map(|goal| goal.factors(last)[1]).chain([0.0])),
            plan,
        ))
    };
    Some(sweep(1, 1.5, attempt)?.1.gains)
}

/// The cheapest plan, if |rows · z − targets|² is charged at the end.
fn regulate(
    course: &Course,
    weight_of: &dyn Fn(&Cost) -> Matrix,
    rows: Matrix,
    targets: Matrix,
) -> Option<Plan> {
    let mission = &course.mission;
    let zero = Matrix::zeros(mission.slots.len(), 1);
    // The cost to go is xᵀPx + 2pᵀx.
    let last = &course.stages[mission.steps].cost;
    let mut curvature = mission.state(&mission.state(&(weight_of(last) + rows.t() * &rows)).t());
    let mut slope = mission.state(&(last.slope_at(&zero) - rows.t() * targets));
    let (mut means, mut gains) = (Vec::new(), Vec::new());
    for (Motion { step, drift, .. }, stage) in course.motions.iter().zip(&course.stages).rev() {
        let (weight, own_slope) = (&weight_of(&stage.cost), stage.cost.slope_at(&zero));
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
