//! Optional readings in a step program.

use ctl_numerics::Matrix;

use super::{Builder, Instruction, Operation, Quantity, Vector};
use crate::front::model::{Observed, Task};

impl Builder {
    /// Makes each optional reading that is missing or unusable zero. Returns a flag for each of the stacked measurements.
    pub(super) fn screen(&mut self, task: &Task) -> Vector {
        let is_optional =
            Vec::from_iter(task.measured_entries().iter().map(|own| f64::from(own.is_optional())));
        let bound = task.controller.precision.largest_reading();
        self.aside(|builder| {
            let usable =
                builder.compute("usable", is_optional.len(), Operation::Usable(Vector::OBSERVED, bound));
            let certain = Matrix::column(&is_optional).map(|flag| 1.0 - flag);
            let came = builder.affine("came", certain, &[(Matrix::diagonal(&is_optional).into(), usable)]);
            let screened = builder.mask("screened", Vector::OBSERVED, came, 1);
            builder.push(Instruction::Store { memory: Vector::OBSERVED, value: screened });
            came
        })
    }

    /// `source` begins with `length` entries for each flag. Those whose flag is 0 become zero.
    pub fn mask(&mut self, name: &'static str, source: Vector, flags: Vector, length: usize) -> Vector {
        self.compute(name, self.size(source), Operation::Mask { source, flags, length })
    }

    /// For each sensed entry, 1 if it has come and else 0. `None` if none is optional.
    pub fn readings_that_came(&mut self, task: &Task) -> Option<Vector> {
        let came = self.came?;
        Some(self.aside(|builder| builder.linear("sensed", task.exogenous_picker(false), came)))
    }

    /// The innovation with zeros for the missing readings, for an observer with a fixed gain.
    pub fn where_read(&mut self, task: &Task, innovation: Vector) -> Vector {
        self.readings_that_came(task).map_or(innovation, |came| self.mask("news", innovation, came, 1))
    }

    /// Says which of the stacked measurements the reported innovation is of.
    pub fn innovates(&mut self, places: Vec<usize>) {
        self.program.innovated = places;
    }

    /// Of the sensed entries.
    pub fn report_innovation(&mut self, task: &Task, innovation: Vector) {
        let entries = task.measured_entries().into_iter().enumerate();
        self.innovates(
            entries.filter(|(_, observed)| observed.given.is_none()).map(|(place, _)| place).collect(),
        );
        self.report(Quantity::Innovation, |builder| builder.where_read(task, innovation));
    }

    /// The stacked measurements, with the last one that came in the place of each that is missing.
    pub fn holding_last_readings(&mut self, task: &Task) -> Vector {
        let Some(came) = self.came else { return Vector::OBSERVED };
        let identity = Matrix::identity(self.size(came));
        self.aside(|builder| {
            let first = Matrix::column(&task.tape(&task.measured_terms()).at(&task.operating_point()));
            let last = builder.memory("last_readings", &first);
            let missing = builder.affine("missing", first.map(|_| 1.0), &[((-&identity).into(), came)]);
            let held = builder.mask("held_readings", last, missing, 1);
            let filled =
                builder.sum("filled", &[(identity.clone(), Vector::OBSERVED), (identity.clone(), held)]);
            builder.store(last, filled);
            builder.stand_in(filled, (identity.into(), Vector::OBSERVED));
            filled
        })
    }

    /// As [`Self::readings_that_came`], but 0 also for one that its gate rejects. `update` has the operands of [`Self::kalman`], and `length` is
    /// that of a signal. The gates' counts are carried to the next call, so call this once.
    pub fn readings_that_count(&mut self, task: &Task, update: [Vector; 3], length: usize) -> Option<Vector> {
        let came = self.readings_that_came(task)?;
        let sensed = task.sensed_entries();
        if sensed.iter().all(|observed| observed.gate().is_none()) {
            return Some(came);
        }
        let gate = |observed: &&Observed| {
            observed.gate().map_or([0.0; 2], |gate| [gate.width, gate.patience as f64])
        };
        let gates = self.rounded_values(&Vec::from_iter(sensed.iter().flat_map(gate)));
        let count = sensed.len();
        Some(self.aside(|builder| {
            let outliers = builder.memory("outliers", &Matrix::zeros(count, 1));
            let record = builder.stack("record", &[came, outliers]);
            let gated =
                builder.compute("gated", 2 * count, Operation::Gate { record, gates, update, length });
            let next = builder.slice("next_outliers", gated, count..2 * count, 0);
            builder.store(outliers, next);
            builder.slice("accepted", gated, 0..count, 0)
        }))
    }

    /// The first operand of [`Self::kalman`], with zeros for each reading that does not count. Such a signal tells nothing.
    pub fn counted_signals(&mut self, task: &Task, told: usize, update: [Vector; 3]) -> Vector {
        let [signals, factor, _] = update;
        let length = self.size(signals) / (told + self.size(factor).isqrt());
        let Some(flags) = self.readings_that_count(task, update, length) else { return signals };
        self.report(Quantity::Accepted, |_| flags);
        self.mask("counted_signals", signals, flags, length)
    }
}
