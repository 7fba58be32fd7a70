//! The last word on the input: its limits that do not involve the plant's state, which hold whatever the solver did.

use ctl_numerics::Matrix;

use super::input_limits::InputLimits;
use super::projection::Projection;
use crate::Result;
use crate::front::model::{LinearLimit, Precision};
use crate::lower::Lowered;
use crate::problem::Problem;
use crate::program::{Builder, Vector};

/// What a moving limit moves with. Where two conflict, the later kind wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Motion {
    Given,
    GivenAndLastInput,
    /// A limit on the input's rate.
    LastInput,
}

/// Limits that move together: they are fixed ones on u + offset + slope · parameter.
struct Group {
    motion: Motion,
    offset: Matrix,
    slope: Matrix,
    limits: InputLimits,
}

pub struct Guard {
    pub fixed: InputLimits,
    /// In the order of their motions.
    groups: Vec<Group>,
    projection: Option<Projection>,
}

impl Motion {
    pub fn of(problem: &Problem, limit: &LinearLimit) -> Self {
        let (planned, given) = limit.on_states().split_at(problem.states.len());
        let reads = |part: &[f64]| part.iter().any(|&entry| entry != 0.0);
        match (reads(planned), reads(given)) {
            (false, _) => Self::Given,
            (true, true) => Self::GivenAndLastInput,
            (true, false) => Self::LastInput,
        }
    }
}

impl Guard {
    /// `curvature` weighs a change in the input.
    pub fn new(lowered: &Lowered, limits: &[LinearLimit], curvature: &Matrix) -> Result<Self> {
        let Lowered { task, problem, .. } = lowered;
        let known = problem.known_at(0);
        let centre = problem.operating_known();
        let fixed = InputLimits::new(task, limits)?;

        let mut parts: Vec<(Motion, Matrix, Vec<LinearLimit>)> = Vec::new();
        for limit in limits.iter().filter(|limit| limit.moves()) {
            let motion = Motion::of(problem, limit);
            let shift = shift(problem, limit);
            let rounding = shifting_error(limit, limits, task.controller.precision);
            let part = limit.narrowed(rounding).input_part().sized_among(limits);
            match parts.iter_mut().find(|(kind, other, _)| (*kind, other) == (motion, &shift)) {
                Some((.., group)) => group.push(part),
                None => parts.push((motion, shift, vec![part])),
            }
        }
        parts.sort_by_key(|&(motion, ..)| motion);
        let groups = parts.into_iter().map(|(motion, shift, limits)| {
            let limits = InputLimits::new(task, &LinearLimit::merged(limits))?;
            Ok(Group { motion, offset: &shift * &centre, slope: shift * &known, limits })
        });
        let groups = groups.collect::<Result<_>>()?;
        let projection = Projection::if_needed(lowered, limits, curvature);
        Ok(Self { fixed, groups, projection })
    }

    /// Whether rounding in a limit on several inputs is mended with as small a change.
    pub fn projects(&self) -> bool {
        self.projection.is_some()
    }

    pub fn enforce(&self, builder: &mut Builder, input: Vector, parameter: Vector) -> Vector {
        if self.groups.is_empty() && self.projection.is_none() {
            return self.fixed.enforce(builder, input);
        }
        let limits_rate = self.groups.iter().any(|group| group.motion != Motion::Given);
        // Clamps in turn reach the intersection of the bounds on single inputs.
        let mut input = self.fixed.clamp(builder, input);
        for group in &self.groups {
            input = group.apply(builder, input, parameter, InputLimits::clamp);
        }
        if let Some(projection) = &self.projection {
            input = projection.apply(builder, input, parameter);
            // What follows acts only on rounding, or if the projection has failed.
            input = self.fixed.clamp(builder, input);
            for group in self.groups.iter().filter(|group| group.motion == Motion::LastInput) {
                input = group.apply(builder, input, parameter, InputLimits::enforce);
            }
        }
        input = if limits_rate && self.projection.is_some() {
            self.fixed.enforce_towards_last(builder, input)
        } else {
            self.fixed.enforce(builder, input)
        };
        if limits_rate {
            builder.hold_when_rejecting(input);
        }
        input
    }
}

/// Shifting rounds at the size of the input, which may be far above that of a moving limit's bounds.
pub fn shifting_error(limit: &LinearLimit, all: &[LinearLimit], precision: Precision) -> f64 {
    4.0 * precision.epsilon() * limit.input_terms(all)
}

/// S such that the limit is one on u + S · known. All limits on `delta` alone have the same.
fn shift(problem: &Problem, limit: &LinearLimit) -> Matrix {
    let on_inputs = Matrix::from_rows(&[limit.on_inputs()]);
    let on_known = Matrix::from_rows(&[limit.on_states()]);
    let mut to_change = Matrix::zeros(on_inputs.cols(), on_known.cols());
    to_change.set_block(0, problem.augmented_states(), &-problem.remembered_inputs().t());
    let mismatch = on_inputs.beside(&Matrix::scalar(-1.0)).product_without_dust(&to_change.above(&on_known));
    if mismatch.is_zero() { to_change } else { on_inputs.t() * on_known * on_inputs.norm().powi(-2) }
}

impl Group {
    fn apply(
        &self,
        builder: &mut Builder,
        input: Vector,
        parameter: Vector,
        limit: fn(&InputLimits, &mut Builder, Vector) -> Vector,
    ) -> Vector {
        let identity = Matrix::identity(self.offset.rows());
        let shift = builder.affine("shift", self.offset.clone(), &[(self.slope.clone().into(), parameter)]);
        let shifted = builder.sum("shifted", &[(identity.clone(), input), (identity.clone(), shift)]);
        let limited = limit(&self.limits, builder, shifted);
        if limited == shifted {
            return input;
        }
        builder.sum("moved", &[(identity.clone(), limited), (-identity, shift)])
    }
}
