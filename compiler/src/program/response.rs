//! A step program as a linear system, so that certificates can judge the numbers that ship.

use ctl_numerics::Matrix;

use super::{Condition, Indices, Instruction, Operation, Program, Table, Vector};

impl Program {
    /// Whether [`Self::response`] tells the whole law near the equilibrium, for ever.
    pub fn is_steadily_linear(&self) -> bool {
        let is_steady = |instruction: &Instruction| match instruction {
            Instruction::If { condition, .. } => {
                matches!(condition, Condition::SolverFailed | Condition::Beyond(..))
            }
            _ => true,
        };
        self.body.iter().all(is_steady) && self.response(Indices::default()).is_finite()
    }

    /// Those of [`Self::response`], in its order.
    pub fn certified_memories(&self) -> impl Iterator<Item = Vector> {
        let kinds = self.vectors.iter().enumerate();
        kinds.filter(|(_, kind)| kind.memory.is_some() && !kind.is_aside).map(|(index, _)| Vector(index))
    }

    /// The matrix from (observation, memory) to (input, next memory), while no limit is active and no branch taken,
    /// every reading comes and every command acts.
    /// A row that passes through anything nonlinear is NaN, so that no claim can rest on it.
    pub fn response(&self, indices: Indices) -> Matrix {
        let is_aside = |vector: &Vector| self.vectors[vector.0].is_aside;
        let sources = [Vector::OBSERVED].into_iter().chain(self.certified_memories());
        let sources: Vec<usize> = sources.map(|vector| vector.0).collect();
        let width = sources.iter().map(|&index| self.vectors[index].size).sum();
        // Transposed, so that a sparse table is quick. A constant also keeps its value.
        let mut slopes: Vec<Matrix> =
            self.vectors.iter().map(|vector| Matrix::zeros(width, vector.size)).collect();
        let mut constants: Vec<Option<&Matrix>> = vec![None; self.vectors.len()];
        let mut corner = 0;
        for &index in &sources {
            slopes[index].set_block(corner, 0, &Matrix::identity(self.vectors[index].size));
            corner += self.vectors[index].size;
        }
        for instruction in &self.body {
            match instruction {
                Instruction::Compute(target, _) if is_aside(target) => {
                    slopes[target.0] = match self.stand_ins.iter().find(|(vector, _)| vector == target) {
                        Some((_, (table, source))) => &slopes[source.0] * table.at(indices).t(),
                        None => &slopes[target.0] * f64::NAN,
                    };
                }
                Instruction::Store { memory, value } if is_aside(memory) || is_aside(value) => {}
                Instruction::Compute(target, operation) => {
                    let zero = slopes[target.0].clone();
                    slopes[target.0] = match *operation {
                        Operation::Affine { ref offset, ref terms } => {
                            constants[target.0] = terms.is_empty().then(|| offset.at(indices));
                            let added = |sum: Matrix, (table, vector): &(Table, Vector)| {
                                sum.plus_product(&slopes[vector.0], &table.at(indices).t())
                            };
                            terms.iter().fold(zero, added)
                        }
                        Operation::Clamp { source, .. }
                        | Operation::PullInside { source, .. }
                        | Operation::Mask { source, .. } => slopes[source.0].clone(),
                        Operation::NearestPoint { problem, .. }
                            if self.problems[problem].entries[0].objective.is_none() =>
                        {
                            zero
                        }
                        Operation::Product { left, right, .. } => match constants[right.0] {
                            Some(factor) if factor.rows() == 1 => &slopes[left.0] * factor[(0, 0)],
                            _ => zero * f64::NAN,
                        },
                        _ => zero * f64::NAN,
                    };
                }
                Instruction::Store { memory, value } => slopes[memory.0] = slopes[value.0].clone(),
                Instruction::Reply(reply) => {
                    let stacked = |stack: Matrix, &memory: &usize| stack.beside(&slopes[memory]);
                    return sources[1..].iter().fold(slopes[reply.input.0].clone(), stacked).t();
                }
                _ => {}
            }
        }
        unreachable!("a program ends in a reply")
    }
}
