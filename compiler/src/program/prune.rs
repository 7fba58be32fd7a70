//! Removes the vectors that nothing reads, such as a deviation under a zero gain.

use super::{Instruction, Vector};

pub fn prune(body: &mut Vec<Instruction>) {
    let mut read: Vec<Vector> = Vec::new();
    body.reverse();
    body.retain(|instruction| {
        match instruction {
            Instruction::Affine { target, .. } if !read.contains(target) => return false,
            Instruction::Affine { terms, .. } => read.extend(terms.iter().map(|(_, vector)| vector)),
            Instruction::Clamp { source, .. }
            | Instruction::PullInside { source, .. }
            | Instruction::Solve { parameter: source, .. }
            | Instruction::Store { value: source, .. }
            | Instruction::Reply { input: source, .. } => read.push(*source),
            Instruction::Guard(vectors) => read.extend(vectors),
            // A branch may read anything that came before it.
            Instruction::If { .. } => {
                read.extend((0..=read.iter().map(|vector| vector.0).max().unwrap_or(0)).map(Vector))
            }
            Instruction::CountCall => {}
        }
        true
    });
    body.reverse();
}
