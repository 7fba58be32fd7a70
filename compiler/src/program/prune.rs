//! Removes the vectors that nothing reads, such as a deviation under a zero gain.

use super::{Condition, Instruction, Operation, Vector};

/// `read` holds the vectors that later instructions read, and gains those that these do.
pub fn prune(body: &mut Vec<Instruction>, read: &mut Vec<Vector>) {
    body.reverse();
    body.retain_mut(|instruction| {
        match instruction {
            Instruction::Compute(target, operation) => {
                let leaves_status =
                    matches!(operation, Operation::NearestPoint { .. } | Operation::Cone { .. });
                if !leaves_status && !read.contains(target) {
                    return false;
                }
                read.extend(operation.operands());
            }
            Instruction::Store { value, .. } => read.push(*value),
            Instruction::Reply(reply) => read.extend(reply.extras.iter().chain([&reply.input])),
            Instruction::Guard(vectors) => read.extend(&*vectors),
            Instruction::If { condition, then } => {
                prune(then, read);
                if let Condition::Within(vector, _) | Condition::Beyond(vector, _) = condition {
                    read.push(*vector);
                }
            }
            Instruction::CountCall | Instruction::Reject => {}
        }
        true
    });
    body.reverse();
}
