//! The last word on a jump plant's input.

use super::jump_plant::JumpPlant;
use crate::Result;
use crate::front::model::LinearLimit;
use crate::program::{Builder, Condition, Reply};
use crate::synth::mpc::input_limits::InputLimits;

/// The input limits of each mode, or those of all.
pub struct Guard(Vec<InputLimits>);

impl Guard {
    pub fn new(plant: &JumpPlant) -> Result<Guard> {
        let on_inputs = |limits: &[LinearLimit]| {
            limits
                .iter()
                .filter(|limit| !limit.has_state())
                .map(|limit| (limit.row.clone(), limit.lower, limit.upper))
                .collect::<Vec<_>>()
        };
        let differ = plant.limits.iter().any(|limits| on_inputs(limits) != on_inputs(&plant.limits[0]));
        let sets = if differ && plant.mode_is_observed {
            plant.limits.clone()
        } else {
            vec![LinearLimit::merged(plant.limits.concat())]
        };
        sets.iter().map(|limits| InputLimits::new(&plant.task, limits)).collect::<Result<_>>().map(Guard)
    }

    /// The reply with its input brought within the present mode's limits.
    pub fn enforce(&self, builder: &mut Builder, reply: Reply) -> Reply {
        let within = |builder: &mut Builder, limits: &InputLimits| Reply {
            input: limits.enforce(builder, reply.input),
            ..reply.clone()
        };
        for (mode, limits) in self.0.iter().enumerate().skip(1) {
            builder.when(Condition::InMode(mode), |builder| within(builder, limits));
        }
        within(builder, &self.0[0])
    }
}
