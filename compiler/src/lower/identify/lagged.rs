//! The unknowns of a plant in discrete time whose state is logged, and whose equations may read past values.

use ctl_numerics::regression::compress;

use super::estimate::{Estimate, Structure};
use super::record::{Inputs, Record, required_data};
use crate::Result;
use crate::front::expr::Slot;
use crate::front::model::{Role, Signal, Task};
use crate::problem::refusals::refusal;

/// A column of the log, so many rows earlier.
struct Regressor {
    slot: Slot,
    column: usize,
    lag: usize,
}

pub struct Regression<'a> {
    pub record: Record<'a>,
    structure: Structure,
    regressors: Vec<Regressor>,
    longest: usize,
}

impl<'a> Regression<'a> {
    /// The log has the state, the inputs, the measured disturbances, and this noise.
    pub fn new(task: &Task<'a>, method: &str, noise: Option<&Signal>) -> Result<Self> {
        if task.tape(&task.goal_terms()).reads(&task.plant.slots(Role::is_unknown)).is_some() {
            return Err(refusal(
                method,
                task.span(),
                "the goals must be known",
                "write them on states and inputs",
            ));
        }
        let is_logged = |signal: &&Signal| {
            let role = &signal.role;
            role.is_state()
                || role.is_input()
                || (role.is_disturbance() && task.observed_at(signal).is_some())
        };
        let mut logged: Vec<_> = task.plant.signals.iter().filter(is_logged).chain(noise).collect();
        logged.sort_by_key(|signal| (!signal.role.is_state(), !signal.role.is_input()));
        let names: Vec<String> = logged.iter().flat_map(|signal| signal.port.entry_names()).collect();
        let slots: Vec<Slot> = logged.iter().flat_map(|signal| signal.slots.clone()).collect();
        let mut regressors: Vec<Regressor> =
            slots.iter().enumerate().map(|(column, &slot)| Regressor { slot, column, lag: 0 }).collect();
        let dynamics = task.tape(&task.plant.dynamics);
        for delayed in task.delayed().into_iter().filter(|delayed| dynamics.reads(&[delayed.slot]).is_some())
        {
            let column = task
                .graph
                .slot_read(delayed.source)
                .and_then(|source| slots.iter().position(|&slot| slot == source));
            let help = "take `past` of each signal by itself";
            let column = column.ok_or_else(|| {
                refusal(method, delayed.span, "a past value must be that of a logged signal", help)
            })?;
            regressors.push(Regressor { slot: delayed.slot, column, lag: delayed.time as usize });
        }
        regressors.retain(|regressor| dynamics.reads(&[regressor.slot]).is_some());
        let signals: Vec<Slot> = regressors.iter().map(|regressor| regressor.slot).collect();
        let structure = Structure::of(task, method, &task.plant.dynamics, &signals, "the equations")?;
        let record = Record::read(task, required_data(task, method)?, names, Inputs::Held)?;
        let longest = regressors.iter().map(|regressor| regressor.lag).max().unwrap_or(0);
        record.needs_rows(longest + 1 + structure.least_rows().max(signals.len()))?;
        Ok(Self { record, structure, regressors, longest })
    }

    pub fn samples(&self) -> usize {
        self.record.rows() - 1 - self.longest
    }

    pub fn estimate(&self) -> Result<Estimate> {
        let Self { record, structure, regressors, longest } = self;
        let states = structure.known.rows();
        let columns = compress(self.samples(), regressors.len() + states, &mut |k, row| {
            let earlier = regressors
                .iter()
                .map(|regressor| record.values[(longest + k - regressor.lag, regressor.column)]);
            let next = (0..states).map(|column| record.values[(longest + k + 1, column)]);
            row.iter_mut().zip(earlier.chain(next)).for_each(|(entry, value)| *entry = value);
        });
        let names: Vec<String> =
            regressors.iter().map(|regressor| record.names[regressor.column].clone()).collect();
        structure.estimate(record, &columns, &names)
    }
}
