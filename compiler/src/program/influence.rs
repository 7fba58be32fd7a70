//! Which parts of the observation can ever affect an input.

use super::{Condition, Instruction, Operation, Program, Selector, Table, Vector};

pub struct Influence {
    /// For each entry of each vector.
    entries: Vec<Vec<bool>>,
    pub selectors: Vec<Selector>,
    has_grown: bool,
}

impl Program {
    /// Errs on the side of an influence.
    pub fn influence(&self) -> Influence {
        let entries = self.vectors.iter().map(|vector| vec![false; vector.size]).collect();
        let mut influence = Influence { entries, selectors: Vec::new(), has_grown: true };
        self.clusters.iter().for_each(|clusters| influence.mark(Vector::OBSERVED, clusters.entries.clone()));
        // A memory carries an influence back to the call before.
        while std::mem::take(&mut influence.has_grown) {
            influence.trace(&self.body);
        }
        self.problems.iter().for_each(|problem| influence.table(problem));
        influence
    }
}

impl Influence {
    /// For each entry.
    pub fn of(&self, vector: Vector) -> &[bool] {
        &self.entries[vector.0]
    }

    fn trace(&mut self, body: &[Instruction]) {
        for instruction in body.iter().rev() {
            match instruction {
                Instruction::Compute(target, operation) => self.compute(*target, operation),
                Instruction::Store { memory, value } => self.mark(*value, self.marked(*memory)),
                // To refuse a reading that is out of range is not to use it.
                Instruction::If { then, .. } if matches!(then[..], [Instruction::Reject]) => {}
                Instruction::If { condition, then } => {
                    self.trace(then);
                    self.condition(*condition);
                }
                Instruction::Amend(change) => self.mark_whole(*change),
                Instruction::Reply(reply) => self.mark_whole(reply.input),
                Instruction::Guard(_)
                | Instruction::Report(_)
                | Instruction::CountCall
                | Instruction::Reject => {}
            }
        }
    }

    fn compute(&mut self, target: Vector, operation: &Operation) {
        let rows = self.marked(target);
        if rows.is_empty() {
            return;
        }
        match *operation {
            Operation::Affine { ref offset, ref terms } => {
                self.table(offset);
                for (table, source) in terms {
                    self.table(table);
                    let is_read = |&j: &usize| {
                        table.entries.iter().any(|matrix| rows.iter().any(|&i| matrix[(i, j)] != 0.0))
                    };
                    let unmarked = (0..table.entries[0].cols()).filter(|&j| !self.entries[source.0][j]);
                    self.mark(*source, unmarked.filter(is_read).collect());
                }
            }
            Operation::Clamp { source, .. } | Operation::Mask { source, length: 1, .. } => {
                self.mark(source, rows)
            }
            // To see whether a reading has come is not to use it.
            Operation::Usable(..) => {}
            _ => {
                operation.operands().into_iter().for_each(|operand| self.mark_whole(operand));
                match *operation {
                    Operation::Choose { condition, .. }
                    | Operation::Cone { only_if: Some(condition), .. } => self.condition(condition),
                    Operation::Slice { stride: 1.., .. } => self.select(Selector::Mode),
                    _ => {}
                }
            }
        }
    }

    fn table<Entry>(&mut self, table: &Table<Entry>) {
        table.axes.iter().for_each(|&(selector, _)| self.select(selector));
    }

    fn condition(&mut self, condition: Condition) {
        condition.operand().into_iter().for_each(|operand| self.mark_whole(operand));
        if let Condition::InMode(_) = condition {
            self.select(Selector::Mode);
        }
    }

    fn select(&mut self, selector: Selector) {
        if !self.selectors.contains(&selector) {
            self.selectors.push(selector);
        }
    }

    fn marked(&self, vector: Vector) -> Vec<usize> {
        (0..self.entries[vector.0].len()).filter(|&i| self.entries[vector.0][i]).collect()
    }

    fn mark_whole(&mut self, vector: Vector) {
        self.mark(vector, (0..self.entries[vector.0].len()).collect());
    }

    fn mark(&mut self, vector: Vector, entries: Vec<usize>) {
        for entry in entries {
            self.has_grown |= !std::mem::replace(&mut self.entries[vector.0][entry], true);
        }
    }
}
