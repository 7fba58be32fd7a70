//! The last word on the input: its limits that do not involve the plant's state, which hold whatever the solver did.

use ctl_numerics::Matrix;
use ctl_runtime::affine::dot;

use crate::Result;
use crate::certify::greatest;
use crate::methods::parts::input_limits::InputLimits;
use crate::methods::parts::regulator::Regulator;
use crate::model::LinearLimit;
use crate::program::{Builder, Vector};

pub struct Guard {
    pub fixed: InputLimits,
    /// Limits that move with the last input or with what is given: they are fixed ones on u + offset + slope · parameter.
    moving: Vec<(Matrix, Matrix, InputLimits)>,
    limits_rate: bool,
}

impl Guard {
    pub fn new(regulator: &Regulator, limits: &[LinearLimit]) -> Result<Self> {
        let task = &regulator.task;
        let (known, centre) = regulator.known_at(0);
        let remembered = task.remembered_inputs();
        let mut to_change = Matrix::zeros(remembered.cols(), known.rows());
        to_change.set_block(0, task.register().len(), &-remembered.t());

        let mut groups: Vec<(Matrix, Vec<LinearLimit>)> = Vec::new();
        for limit in limits.iter().filter(|limit| limit.moves()) {
            let (on_inputs, on_known) =
                (Matrix::from_rows(&[limit.on_inputs()]), Matrix::from_rows(&[limit.on_states()]));
            let shift = match (&on_inputs * &to_change - &on_known).largest() <= 1e-14 {
                true => to_change.clone(),
                false => on_inputs.t() * on_known * on_inputs.norm().powi(-2),
            };
            let mut part = limit.input_part();
            // Shifting rounds at the size of the input, which may be far above that of these bounds.
            let reach = limits
                .iter()
                .filter(|other| !other.has_state() && dot(other.on_inputs(), &part.row) != 0.0)
                .map(LinearLimit::size);
            let rounding = 4.0 * task.controller.precision.epsilon() * greatest(reach.chain([0.0]));
            let room = |bound: f64| rounding.min(0.01 * bound.abs().min(part.upper - part.lower));
            (part.lower, part.upper) = (part.lower + room(part.lower), part.upper - room(part.upper));
            match groups.iter_mut().find(|(other, _)| *other == shift) {
                Some((_, group)) => group.push(part),
                None => groups.push((shift, vec![part])),
            }
        }
        let limits_rate = groups.iter().any(|(shift, _)| *shift == to_change);
        let moving = groups.into_iter().map(|(shift, limits)| {
            Ok((&shift * &centre, shift * &known, InputLimits::new(task, &LinearLimit::merged(limits))?))
        });
        Ok(Self {
            fixed: InputLimits::new(task, limits)?,
            moving: moving.collect::<Result<_>>()?,
            limits_rate,
        })
    }

    pub fn enforce(&self, builder: &mut Builder, mut input: Vector, parameter: Vector) -> Vector {
        input = self.fixed.enforce(builder, input);
        for (offset, slope, limits) in &self.moving {
            let identity = Matrix::identity(offset.rows());
            let shift = builder.affine("shift", offset.clone(), &[(slope.clone().into(), parameter)]);
            let add = |vector: Vector, sign: f64| {
                (offset * 0.0, [(identity.clone().into(), vector), ((&identity * sign).into(), shift)])
            };
            let (zero, terms) = add(input, 1.0);
            let shifted = builder.affine("shifted", zero, &terms);
            let (zero, terms) = add(limits.enforce(builder, shifted), -1.0);
            input = builder.affine("moved", zero, &terms);
        }
        if self.moving.is_empty() {
            return input;
        }
        input = self.fixed.enforce(builder, input);
        if self.limits_rate {
            builder.hold_when_rejecting(input);
        }
        input
    }
}
