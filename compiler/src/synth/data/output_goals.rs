//! The goals of a regulator that learns from inputs and outputs.

use ctl_numerics::Matrix;

use super::unknowns::{generic_values, needs_passes, output_cost};
use crate::Result;
use crate::front::model::{Data, Role, Task};
use crate::lower::identify::outputs::OutputModel;
use crate::lower::identify::record::{Inputs, Record};
use crate::synth::Options;

pub enum Goals<'a> {
    /// The weights on the outputs and on the inputs.
    Regulation([Matrix; 2]),
    /// Any that need passes.
    Lowered { model: Box<OutputModel<'a>>, offset_time: Option<f64> },
}

impl<'a> Goals<'a> {
    pub fn of(task: &Task<'a>, options: &Options, method: &str) -> Result<Self> {
        if !needs_passes(task, options)? {
            return output_cost(task, method).map(Self::Regulation);
        }
        let model = Box::new(OutputModel::new(*task, &generic_values(task), method)?);
        Ok(Self::Lowered { model, offset_time: options.offset_time()?.map(|time| time.value) })
    }

    /// The columns of the record that come before the outputs.
    pub fn regressors(&self) -> usize {
        match self {
            Self::Regulation([_, r]) => r.rows(),
            Self::Lowered { model, .. } => model.regressors(),
        }
    }

    pub fn record(&self, task: &Task, data: &'a Data, inputs: Inputs) -> Result<Record<'a>> {
        match self {
            Self::Regulation(_) => {
                let names = [task.plant.entry_names(Role::is_input), task.observed_names()];
                Record::read(task, data, names.concat(), inputs)
            }
            Self::Lowered { model, .. } => model.record(data, inputs),
        }
    }
}
