//! Removes the vectors that nothing reads, such as a deviation under a zero gain.

use super::{Instruction, Operation, Vector};

/// `read` holds the vectors that later instructions read, and gains those that these do.
/// Returns whether they read a status from before them.
pub fn prune(body: &mut Vec<Instruction>, read: &mut Vec<Vector>) -> bool {
    let mut reads_status = false;
    body.reverse();
    body.retain_mut(|instruction| {
        match instruction {
            Instruction::Compute(target, operation) => {
                match operation {
                    Operation::NearestPoint { is_status_read, is_guard: false, .. } => {
                        *is_status_read = std::mem::take(&mut reads_status)
                    }
                    Operation::NearestPoint { .. } => {}
                    Operation::Cone { .. } | Operation::Stagewise(_) | Operation::Learn(_) => {
                        reads_status = false
                    }

                    _ if !read.contains(target) => return false,
                    Operation::Choose { condition, .. } => reads_status |= condition.reads_status(),
                    _ => {}
                }
                read.extend(operation.operands());
            }
            Instruction::Store { value, .. } | Instruction::Amend(value) => read.push(*value),
            Instruction::Reply(reply) => {
                read.extend(reply.extras.iter().chain([&reply.input]));
                reads_status = reply.status.is_none();
            }
            Instruction::Guard(vectors) => read.extend(&*vectors),
            Instruction::If { condition, then } => {
                reads_status |= prune(then, read) | condition.reads_status();
                read.extend(condition.operand());
            }
            Instruction::Report(readout) => {
                read.push(readout.value);
                prune(&mut readout.body, read);
            }
            Instruction::CountCall | Instruction::Reject => {}
        }
        true
    });
    body.reverse();
    reads_status
}

/// Whether any of these instructions computes with the vector.
pub fn reads(body: &[Instruction], vector: Vector) -> bool {
    body.iter().any(
        |own| matches!(own, Instruction::Compute(_, operation) if operation.operands().contains(&vector)),
    )
}
