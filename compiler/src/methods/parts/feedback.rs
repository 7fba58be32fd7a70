//! State feedback as a step program.

use crate::Result;
use crate::model::{Role, Task};
use crate::program::{Builder, Program, Table, Vector};

/// The observed state, less the operating point.
pub fn observed_deviation(task: &Task, builder: &mut Builder) -> Vector {
    builder.affine(
        "deviation",
        -task.operating(Role::is_state),
        &[(task.picker(Role::is_state).into(), Vector::OBSERVED)],
    )
}

/// u = −K x about the operating point.
pub fn linear_law(task: &Task, gains: &Table) -> Result<Program> {
    let mut builder = Builder::new(task);
    let deviation = observed_deviation(task, &mut builder);
    let negated = gains.map(|gain| -gain);
    let input = builder.affine("input", task.operating(Role::is_input), &[(negated, deviation)]);
    builder.finish(input)
}
