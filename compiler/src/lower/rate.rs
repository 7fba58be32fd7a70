//! `delta`: the last inputs join the state.

use ctl_numerics::Matrix;

use crate::problem::{Map, Problem};
use crate::program::{Builder, Dependence, Vector};

/// For a problem in discrete time.
pub fn augment(problem: &mut Problem) {
    let input = problem.remembered_inputs();
    for plant in problem.plants() {
        let next = Map { input: input.clone(), ..plant.dynamics.zeros(input.rows()) };
        plant.dynamics = plant.dynamics.above(&next);
    }
}

/// The memory of the last inputs, if the problem has any.
pub fn open(builder: &mut Builder, problem: &Problem) -> Option<Vector> {
    let count = problem.remembered_inputs().rows();
    (count > 0).then(|| builder.last_input("last_inputs", &Matrix::zeros(count, 1)))
}

pub fn close(builder: &mut Builder, problem: &Problem, memory: Vector, applied: Vector) {
    let kept = builder.linear("kept_inputs", problem.remembered_inputs(), applied);
    builder.store(memory, kept);
    builder.depends_on_input(memory, problem.remembered_inputs(), Dependence::Record);
}
