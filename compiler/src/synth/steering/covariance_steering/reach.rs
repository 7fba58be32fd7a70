//! Final conditions that no inputs at all can meet. Only these are refused as infeasible; a search proves nothing.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::course::Course;
use crate::Result;
use crate::synth::steering::mission::{FinalCovariance, FinalMean};

/// What is left of a vector is rounding below this share of it.
const ROUNDING: f64 = 1e-12;
/// A condition must be missed by this share, which is far above the rounding of a long mission's sums.
const CLEARLY: f64 = 1e-9;
/// Of the search for the directions in which a covariance is hardest to meet.
const ROUNDS: usize = 100;
/// The least weight of a direction in that search, which keeps the weights regular.
const LEAST_WEIGHT: f64 = 1e-6;

pub fn refuse_impossible_covariances(course: &Course) -> Result<()> {
    let mission = &course.mission;
    for goal in &mission.final_covariances {
        let last_noise = goal.factors(&mission.padded(&course.sensors[mission.steps].predicted))[1];
        let (factor, cause, help) = match course.has_filter {
            _ if last_noise <= 1.0 + CLEARLY => (
                least_factor(course, goal).unwrap_or(0.0),
                "under any feedback, the spread that the inputs cannot take out in time is",
                "widen the bound, or give the inputs a quicker way to these states",
            ),
            true => (
                last_noise,
                "the last step's noise and the estimate's error alone are",
                "widen the bound, or measure the state better",
            ),
            false => (last_noise, "the last step's noise alone is", "widen the bound"),
        };
        if factor > 1.0 + CLEARLY {
            return Err(Diagnostic { code: Code::Infeasible, ..goal.unreachable(cause, factor, help) });
        }
    }
    Ok(())
}

/// Works back from the end. Each input can meet one of the conditions, and is eliminated from the others; those that are
/// left at the start must hold by themselves.
pub fn is_out_of_reach(course: &Course, goal: &FinalMean) -> bool {
    let mission = &course.mission;
    let states = mission.states;
    // Each row, times the state above a 1, is to be zero.
    let mut conditions = goal.rows.column_range(0..states).beside(&-&goal.target);
    let one =
        Matrix::identity(mission.slots.len() + 1).row_range(mission.slots.len()..mission.slots.len() + 1);
    for motion in course.motions.iter().rev() {
        conditions = conditions.product_without_dust(&motion.step.beside(&motion.drift).above(&one));
        for input in states..mission.slots.len() {
            conditions = eliminated(&conditions, input);
        }
        conditions = conditions.select_columns(&Vec::from_iter((0..states).chain([mission.slots.len()])));
    }
    let start = mission.start.above(&Matrix::scalar(1.0));
    let sizes = conditions.map(f64::abs) * start.map(f64::abs);
    (conditions * start)
        .as_slice()
        .iter()
        .zip(sizes.as_slice())
        .any(|(miss, size)| miss.abs() > CLEARLY * size)
}

/// The combinations of the rows that are zero in this column.
fn eliminated(rows: &Matrix, column: usize) -> Matrix {
    let size = |i: &usize| rows[(*i, column)].abs();
    let Some(pivot) = (0..rows.rows()).filter(|i| size(i) > 0.0).max_by(|a, b| size(a).total_cmp(&size(b)))
    else {
        return rows.clone();
    };
    let combinations = Matrix::from_fn(rows.rows() - 1, rows.rows(), |i, j| {
        let own = i + usize::from(i >= pivot);
        if j == pivot { -rows[(own, column)] / rows[(pivot, column)] } else { f64::from(j == own) }
    });
    combinations.product_without_dust(rows)
}

/// A lower bound on the factor between the final covariance Σ and its bound. For any M ⪰ 0 of unit trace that factor is at
/// least tr(MΣ), which is least if free inputs cancel all that they can of each step's news.
fn least_factor(course: &Course, goal: &FinalCovariance) -> Option<f64> {
    let (reach, spreads) = spreads_by_reach(course, goal);
    let identity = Matrix::identity(goal.rows.rows());
    let mut weight = identity.clone();
    let mut bound = 0.0_f64;
    for _ in 0..ROUNDS {
        let mixed = (&weight * weight.trace().recip()).shifted(LEAST_WEIGHT);
        let root = (&mixed * mixed.trace().recip()).map_eigenvalues(|value, _| value.sqrt())?;
        let mut cancelled = Matrix::zeros(identity.rows(), 0);
        weight = &identity * 0.0;
        for (rank, spread) in spreads.iter().enumerate() {
            weight = weight + ((&identity - &cancelled * cancelled.t()) * &root).t().quad(spread);
            if rank < reach.cols() {
                cancelled = extended(cancelled, &(&root * reach.column_range(rank..rank + 1)));
            }
        }
        // What is left, as it is weighed, is the next weight: it grows where the spread is widest.
        bound = bound.max(Some(weight.trace()).filter(|trace| trace.is_normal())?);
    }
    Some(bound)
}

/// Orthonormal directions in which the inputs move the goal, the latest inputs' first; and for each number of those, the
/// spread at the end from the news that leaves the inputs just so many.
fn spreads_by_reach(course: &Course, goal: &FinalCovariance) -> (Matrix, Vec<Matrix>) {
    let mission = &course.mission;
    let mut rows = goal.rows.column_range(0..mission.states);
    let mut reach = Matrix::zeros(rows.rows(), 0);
    let mut spreads = vec![rows.t().quad(&course.sensors[mission.steps].predicted)];
    for (step, motion) in course.motions.iter().enumerate().rev() {
        let slopes = rows.product_without_dust(&motion.step);
        for input in mission.states..slopes.cols() {
            reach = extended(reach, &slopes.column_range(input..input + 1));
        }
        if reach.cols() == reach.rows() {
            break;
        }
        rows = slopes.column_range(0..mission.states);
        let news = &course.sensors[step].news;
        let spread = rows.t().quad(&if step == 0 { news + &course.prior } else { news.clone() });
        spreads.resize(reach.cols() + 1, &spread * 0.0);
        spreads[reach.cols()] = &spreads[reach.cols()] + spread;
    }
    (reach, spreads)
}

/// Orthonormal columns, with what is new in `vector`. A second pass removes what rounding left of the first.
fn extended(basis: Matrix, vector: &Matrix) -> Matrix {
    let rest = (0..2).fold(vector.clone(), |rest, _| &rest - &basis * (basis.t() * &rest));
    if rest.norm() > ROUNDING * vector.norm() { basis.beside(&(&rest * rest.norm().recip())) } else { basis }
}
