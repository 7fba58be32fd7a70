//! A plant whose state only shifts in past inputs and outputs, and its coefficients from a log.

use ctl_numerics::Matrix;
use ctl_numerics::regression::compress;

use super::METHOD;
use crate::Result;
use crate::front::expr::{Slot, Term};
use crate::front::model::{Role, Task};
use crate::lower::identify::estimate::{Estimate, Structure};
use crate::lower::identify::record::{Inputs, Record, required_data};
use crate::problem::refusals::{needs, refusal};
use crate::synth::data::unknowns::{generic_point, linear_about_zero};

pub struct Arx<'a> {
    /// Of the inputs, the outputs, and the noises if it has them.
    pub record: Record<'a>,
    pub outputs: Vec<Term>,
    pub has_noise: bool,
    structure: Structure,
    /// For each state entry: the log's column that it holds, and from how many steps ago.
    lags: Vec<(usize, usize)>,
}

impl<'a> Arx<'a> {
    pub fn of(task: &Task<'a>) -> Result<Self> {
        let (data, plant) = (required_data(task, METHOD.name)?, task.plant);
        let ports: Vec<_> = task.uncertain_outputs().collect();
        if ports.is_empty() {
            return Err(needs(
                task,
                METHOD.name,
                "an output with the unknowns in it",
                "output y = Phi * z + w;",
            ));
        }
        linear_about_zero(task, METHOD.name, &generic_point(task))?;
        let outputs: Vec<Term> = ports.iter().flat_map(|output| output.terms.iter().copied()).collect();
        let slots = [Role::is_state, Role::is_input, Role::is_noise].map(|role| plant.slots(role));
        let lags = lags(task, &slots[1], &outputs)?;
        let with_noise = [plant.slots(Role::is_unknown), slots[2].clone()].concat();
        if let Some(span) = task.tape(&outputs).beyond(&with_noise, 0..=1) {
            return Err(refusal(
                METHOD.name,
                span,
                "an unknown multiplies only a state or an input",
                "add the noise as it is, with its covariance stated",
            ));
        }
        task.linear(&outputs, "an output")?;
        let structure = Structure::of(task, METHOD.name, &outputs, &slots.concat(), "an output")?;
        let mut names = plant.entry_names(Role::is_input);
        names.extend(ports.iter().flat_map(|output| output.port.entry_names()));
        let noises = plant.entry_names(Role::is_noise);
        let has_noise = noises.iter().any(|noise| {
            data.file.as_ref().is_ok_and(|file| file.has(&[&names[..], std::slice::from_ref(noise)].concat()))
        });
        names.extend(noises.into_iter().filter(|_| has_noise));
        let arx = Self {
            record: Record::read(task, data, names, Inputs::Held)?,
            outputs,
            has_noise,
            structure,
            lags,
        };
        arx.record.needs_rows(arx.deepest() + arx.structure.least_rows()).map(|()| arx)
    }

    fn deepest(&self) -> usize {
        self.lags.iter().map(|&(_, lag)| lag).max().unwrap_or(0)
    }

    /// The first rows, whose past is missing, are skipped.
    pub fn estimate(&self, task: &Task) -> Result<Estimate> {
        let (record, first, inputs) = (&self.record, self.deepest(), task.plant.slots(Role::is_input).len());
        let (signals, outputs) = (inputs + self.outputs.len(), inputs..inputs + self.outputs.len());
        let noises = signals..signals + task.plant.slots(Role::is_noise).len();
        let places: Vec<_> = self
            .lags
            .iter()
            .copied()
            .chain((0..inputs).chain(noises).chain(outputs).map(|j| (j, 0)))
            .collect();
        let columns: Matrix = compress(record.rows() - first, places.len(), &mut |k, row| {
            for (entry, &(j, lag)) in row.iter_mut().zip(&places) {
                *entry = if j < record.names.len() { record.values[(first + k - lag, j)] } else { 0.0 };
            }
        });
        let names = [Role::is_state, Role::is_input, Role::is_noise].map(|role| task.plant.entry_names(role));
        self.structure.estimate(record, &columns, &names.concat())
    }
}

fn lags(task: &Task, inputs: &[Slot], outputs: &[Term]) -> Result<Vec<(usize, usize)>> {
    let (states, dynamics) = (task.plant.slots(Role::is_state), &task.plant.dynamics);
    let source = |mut entry: usize| {
        for lag in 1..=states.len() {
            let slot = task.graph.slot_read(dynamics[entry]);
            let input = inputs.iter().position(|&input| Some(input) == slot);
            let output =
                || outputs.iter().position(|&output| output == dynamics[entry]).map(|j| inputs.len() + j);
            if let Some(column) = input.or_else(output) {
                return Some((column, lag));
            }
            entry = states.iter().position(|&state| Some(state) == slot)?;
        }
        None
    };
    let shifted = |entry: usize| {
        source(entry).ok_or_else(|| {
            let help = "shift them in, as in `next(ys) = [ys[2]; y];` and `next(us) = [us[2]; u];`";
            refusal(
                METHOD.name,
                task.plant.equations[entry],
                "each state entry is a past input or a past output with unknowns",
                help,
            )
        })
    };
    (0..states.len()).map(shifted).collect()
}
