//! The plan as tables, and the moments that those very numbers give the plant.

use ctl_numerics::Matrix;

use super::course::{Course, Plan, Sensor};
use crate::Result;
use crate::front::model::Feature;
use crate::lower::estimator::Recursion;
use crate::program::{Builder, Indices, Program, Quantity, Selector, Table, Vector, interpreter};
use crate::synth::steering::mission::Moments;

/// With a `recursion` the step computes the filter's gains, and else it has them in a table.
pub fn emit(course: &Course, plan: &Plan, recursion: Option<&Recursion>) -> Result<Program> {
    let Course { mission, motions, sensors, .. } = course;
    let table = |entry: &dyn Fn(usize) -> Matrix| Table::by(Selector::Step, (0..mission.steps).map(entry));
    let (identity, picker) = (Matrix::identity(mission.states), course.picker());
    let mut builder = Builder::new(&mission.task);
    builder.end_after(mission.steps);
    let prediction = course.has_filter.then(|| builder.memory("prediction", &mission.start));
    let estimate = match prediction {
        None => builder.linear("state", picker, Vector::OBSERVED),
        Some(prediction) => {
            let terms = [(picker.into(), Vector::OBSERVED), (table(&|k| -&sensors[k].c), prediction)];
            let innovation = builder.affine("innovation", table(&|k| -&sensors[k].offset), &terms);
            builder.expose_estimate(prediction, &(&mission.start * 0.0));
            builder.report_innovation(&mission.task, innovation);
            let mut correction = (table(&|k| sensors[k].gain.clone()), innovation);
            if let Some(recursion) = recursion {
                let by_step = |entries| Table::by(Selector::Step, entries);
                let update = recursion.update(&mut builder, &mission.task, by_step, innovation);
                correction = (identity.clone().into(), update.correction);
            }
            let terms = [(identity.clone().into(), prediction), correction];
            let estimate = builder.affine("estimate", &mission.start * 0.0, &terms);
            builder.report(Quantity::Estimate, |_| estimate);
            estimate
        }
    };
    let deviation = builder.affine(
        "deviation",
        table(&|k| -mission.state(&plan.moments[k].mean)),
        &[(identity.into(), estimate)],
    );
    let input = builder.affine(
        "input",
        table(&|k| mission.input(&plan.moments[k].mean)),
        &[(table(&|k| -&plan.gains[k]), deviation)],
    );
    if let Some(prediction) = prediction {
        let on_input = table(&|k| mission.input(&motions[k].step.t()).t());
        builder.predicts_with_input(prediction, on_input.clone());
        let terms = [(table(&|k| mission.state(&motions[k].step.t()).t()), estimate), (on_input, input)];
        let next = builder.affine("next_prediction", table(&|k| motions[k].drift.clone()), &terms);
        builder.store(prediction, next);
        if mission.task.has(Feature::Estimate) {
            builder.accept_prior(prediction);
        }
    }
    builder.finish(input)
}

/// The means come from running the program without noise; the covariances from its slopes, in a loop with the plant.
pub fn fly(course: &Course, program: &Program) -> Vec<Moments> {
    let Course { mission, motions, sensors, prior, .. } = course;
    let (n, memories, observed) =
        (mission.states, if course.has_filter { mission.states } else { 0 }, course.picker().t());
    let (mut machine, mut input, mut state) = (interpreter(program), Vec::new(), mission.start.clone());
    // Of the state and the memory.
    let mut joint = Matrix::identity(n).beside(&Matrix::identity(n).column_range(0..memories)).quad(prior)
        + sensors[0].predicted.block_diagonal(&Matrix::zeros(memories, memories));
    let mut moments = Vec::new();
    for (step, (motion, Sensor { c, offset, v, .. })) in motions.iter().zip(sensors).enumerate() {
        let status = machine.step(
            (&observed * (c * &state + offset)).as_slice(),
            Some(Indices::default()),
            &mut input,
        );
        let mean = state.above(&Matrix::column(&input)) * if status.is_failure() { f64::NAN } else { 1.0 };

        // From the state, the memory and the sensor's noise, to z and the next memory.
        let sources = joint.block_diagonal(v);
        let pick = |range| Matrix::identity(sources.rows()).row_range(range);
        let seen = &observed * (c * pick(0..n) + pick(n + memories..sources.rows()));
        let reply =
            program.response(Indices { step, ..Indices::default() }) * seen.above(&pick(n..n + memories));
        let z = pick(0..n).above(&reply.row_range(0..mission.inputs));
        let next = (&motion.step * &z).above(&reply.row_range(mission.inputs..reply.rows()));
        joint = next.t().quad(&sources) + motion.w.block_diagonal(&Matrix::zeros(memories, memories));
        state = &motion.step * &mean + &motion.drift;
        moments.push(Moments { mean, covariance: z.t().quad(&sources) });
    }
    moments
        .push(Moments { mean: mission.lifted(&state), covariance: mission.padded(&joint.block(0..n, 0..n)) });
    moments
}
