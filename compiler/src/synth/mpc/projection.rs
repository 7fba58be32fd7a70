//! The nearest input that keeps all of the guard's limits at once.
//!
//! A pull towards a point inside would do for fixed limits with a wide interior. It fails an equality or a thin range,
//! where rounding alone would pull the input far, and limits that move, which have no one point inside.

use ctl_numerics::nearest_point::{Layout, Limit, Tables};
use ctl_numerics::{Matrix, reciprocals};
use ctl_runtime::affine::dot;

use super::guard::{Motion, shifting_error};
use super::input_limits::overlooked;
use crate::front::model::{LinearLimit, Precision};
use crate::lower::Lowered;
use crate::program::{Builder, Vector};

/// A range below this share of its terms is thin: a pull would magnify the rounding in it by more than the inverse.
const THIN: f64 = 0.1;

pub struct Projection {
    /// Its w is the change in the input, in `units`. Its parameter is `known` times the law's, and then the input.
    tables: Tables<f64>,
    units: Vec<f64>,
    known: Matrix,
}

impl Projection {
    pub fn if_needed(lowered: &Lowered, limits: &[LinearLimit], curvature: &Matrix) -> Option<Self> {
        let Lowered { task, problem, .. } = lowered;
        let guarded = || limits.iter().filter(|limit| limit.moves() || limit.is_fixed());
        let moves = limits.iter().any(LinearLimit::moves);
        let is_thin = |limit: &LinearLimit| {
            limit.is_equality() || limit.upper - limit.lower < THIN * limit.input_terms(limits)
        };
        guarded().any(|limit| limit.single_input().is_none() && (moves || is_thin(limit))).then_some(())?;

        let known = problem.known_at(0);
        let centre = problem.operating_known();
        let units = reciprocals(&(curvature * curvature.largest().recip()).diagonal_scales());
        let row = |limit: &LinearLimit| {
            let size = limit.sized_among(limits).size();
            let LinearLimit { lower, upper, .. } = with_margin(limit, limits, task.controller.precision);
            let constant = dot(limit.on_states(), centre.as_slice());
            let must_hold = limit.is_fixed() || Motion::of(problem, limit) == Motion::LastInput;
            Limit {
                normal: limit.on_inputs().iter().zip(&units).map(|(entry, unit)| entry * unit).collect(),
                shift: limit.row.clone(),
                lower: lower - constant,
                upper: upper - constant,
                relaxation_weight: if must_hold { 0.0 } else { size },
                ..Limit::default()
            }
        };
        let rows: Vec<Limit> = guarded().map(row).collect();
        let tables = Tables::new(units.len(), &rows, Layout::steps(1), task.controller.precision.epsilon());
        // However far off the input is, the nearest one is a better start for the later steps.
        Some(Self { tables: Tables { reach: f64::MAX, ..tables }, units, known })
    }

    pub fn apply(&self, builder: &mut Builder, input: Vector, parameter: Vector) -> Vector {
        let known = builder.linear("known", self.known.clone(), parameter);
        let signals = builder.stack("signals", &[known, input]);
        let change = builder.projection("change", signals, self.tables.clone());
        let identity = Matrix::identity(self.units.len());
        builder.sum("projected", &[(identity, input), (Matrix::diagonal(&self.units), change)])
    }
}

/// The guard's later steps must find nothing left to do: from an input that lies on a limit, they would cut the whole step
/// short. So the projection aims further in than its solver overlooks, and than their own margins.
fn with_margin(limit: &LinearLimit, all: &[LinearLimit], precision: Precision) -> LinearLimit {
    let share = 2.0 * overlooked(precision) + 8.0 * precision.epsilon() * limit.on_inputs().len() as f64;
    let margin = if limit.has_size() { share * limit.size() } else { 0.0 };
    match limit.single_input() {
        _ if limit.moves() => limit.narrowed(margin + shifting_error(limit, all, precision)),
        // A clamp follows, which is exact.
        Some(_) => limit.clone(),
        None => limit.narrowed(margin),
    }
}
