//! A step program as a linear system, so that certificates can judge the numbers that ship.

use ctl_numerics::Matrix;

use super::{Condition, Indices, Instruction, Operation, Program, Vector};

impl Program {
    /// Whether [`Self::response`] tells the whole law near the point of rest, for ever.
    pub fn is_steadily_linear(&self) -> bool {
        use Operation::{Affine, Clamp, NearestPoint, PullInside};
        self.body.iter().all(|instruction| match instruction {
            Instruction::Compute(_, operation) => {
                matches!(operation, Affine { .. } | Clamp { .. } | PullInside { .. } | NearestPoint { .. })
            }
            Instruction::If { condition, .. } => {
                matches!(condition, Condition::SolverFailed | Condition::Beyond(..))
            }
            _ => true,
        })
    }

    /// The matrix from (observation, memory) to (input, next memory), while no limit is active and no branch taken.
    pub fn response(&self, indices: Indices) -> Matrix {
        let is_source = |index: usize| index == Vector::OBSERVED.0 || self.vectors[index].memory.is_some();
        let sources: Vec<usize> = (0..self.vectors.len()).filter(|&index| is_source(index)).collect();
        let width = sources.iter().map(|&index| self.vectors[index].size).sum();
        let mut slopes: Vec<Matrix> =
            self.vectors.iter().map(|vector| Matrix::zeros(vector.size, width)).collect();
        let mut corner = 0;
        for &index in &sources {
            slopes[index].set_block(0, corner, &Matrix::identity(self.vectors[index].size));
            corner += self.vectors[index].size;
        }
        for instruction in &self.body {
            match instruction {
                Instruction::Compute(target, Operation::Affine { terms, .. }) => {
                    for (table, vector) in terms {
                        slopes[target.0] = &slopes[target.0] + table.at(indices) * &slopes[vector.0];
                    }
                }
                Instruction::Compute(
                    target,
                    Operation::Clamp { source, .. } | Operation::PullInside { source, .. },
                )
                | Instruction::Store { memory: target, value: source } => {
                    slopes[target.0] = slopes[source.0].clone()
                }
                Instruction::Reply(reply) => {
                    return sources[1..]
                        .iter()
                        .fold(slopes[reply.input.0].clone(), |stack, &memory| stack.above(&slopes[memory]));
                }
                _ => {}
            }
        }
        unreachable!("a program ends in a reply")
    }
}
