//! What `applied` and feedthrough add to a step.

use ctl_numerics::random::Random;
use ctl_numerics::{Matrix, Time};

use super::closed_loop::LATER;
use super::{Claim, greatest, stability};
use crate::front::model::{Role, Task};
use crate::program::{Indices, Program, Vector, interpreter};

/// The steps over which two programs are compared.
const STEPS: usize = 6;
/// By so much are the readings moved from the operating point, so that the inputs move too.
const STIR: f64 = 0.01;

/// That the memory is stable while the inputs are decided elsewhere. `None` unless all inputs are told back, and the step
/// is one linear law near the equilibrium.
pub fn no_windup(task: &Task, program: &Program) -> Option<Claim> {
    let inputs = program.safe_input.len();
    let is_one_law = task.modes_and_delays().len() == 1 && program.is_steadily_linear();
    (is_one_law && task.applied_picker().rows() == inputs && !program.input_slopes.is_empty())
        .then_some(())?;
    let remedy = "its observer is stable only inside the loop; leave `applied` out, and reset the controller at a handover";
    let span = task.controller.aims.applied().next()?.port.name.span;
    Some(stable_memory(program).remedy(span, remedy))
}

/// For a step that is one linear law, and has said how its memory depends on the input.
pub fn stable_memory(program: &Program) -> Claim {
    let (inputs, observed) = (program.safe_input.len(), program.vectors[Vector::OBSERVED.0].size);
    let slope = |memory: Vector| {
        let zero = Matrix::zeros(program.vectors[memory.0].size, inputs);
        let own = program.input_slopes.iter().filter(|own| own.memory == memory);
        own.fold(zero, |sum, own| sum + own.slope.at(LATER).map(|entry| program.precision.round(entry)))
    };
    let slopes =
        program.certified_memories().fold(Matrix::zeros(0, inputs), |all, memory| all.above(&slope(memory)));
    let response = program.response(LATER);
    let response = response.column_range(observed..response.cols());
    let forced = response.row_range(inputs..response.rows()) - slopes * response.row_range(0..inputs);
    let text = "whatever input is applied, the controller's memory is stable: it cannot wind up";
    stability(text, Time::Discrete, &[forced])
}

/// A program's replies to seeded readings near the operating point, in each mode in turn. If `reads_inputs`, the readings
/// are the model's under the last reply, and else under the operating input.
pub fn replies(task: &Task, program: &Program, reads_inputs: bool) -> Matrix {
    let (measured, inputs) = (task.tape(&task.measured_terms()), task.plant.slots(Role::is_input));
    let (mut machine, mut random, mut reply) = (interpreter(program), Random::new(1, 0), Vec::new());
    let (points, mut last) = (task.modes_and_delays(), task.operating(Role::is_input));
    let mut replies = Matrix::zeros(inputs.len(), 0);
    for point in points.iter().cycle().take(STEPS.max(points.len())) {
        let [mode, delay] = task.told(point, point);
        let mut stirred = point.clone();
        task.plant.slots(Role::is_state).into_iter().for_each(|slot| stirred[slot] += STIR * random.normal());
        let mut observed = measured.at(&stirred);
        if reads_inputs {
            // The input's part is taken at the operating point, as the design takes it.
            let slope = measured.jacobian(point, &inputs).ok();
            let moved = slope.map(|slope| slope * (&last - task.operating(Role::is_input)));
            let part = |i: usize| moved.as_ref().map_or(f64::NAN, |moved| moved[(i, 0)]);
            observed.iter_mut().enumerate().for_each(|(i, reading)| *reading += part(i));
        }
        observed.extend((task.applied_picker() * &last).as_slice());
        machine.step(&observed, Some(Indices { mode, delay, step: 0 }), &mut reply);
        last = Matrix::column(&reply[..inputs.len()]);
        replies = replies.beside(&last);
    }
    replies
}

/// That the step which ships acts on the model's outputs as the `certified` replies say.
pub fn same_loop(task: &Task, certified: &Matrix, program: &Program) -> Claim {
    let errors = replies(task, program, true) - certified;
    let tolerance = task.controller.precision.pick(1e-5, 1e-2);
    let share = |i: usize| {
        let [error, size] = [&errors, certified].map(|rows| rows.row_range(i..i + 1).largest());
        if error == 0.0 { 0.0 } else { error / size.max(STIR * certified.largest()) }
    };
    let text =
        "the step takes the held input's part off each reading, which leaves the loop of the other claims";
    Claim::proved(text, tolerance - greatest((0..errors.rows()).map(share))).sampled()
}
