//! A mission with optional readings: the plan is that of all readings, and the step computes the filter's gains.

use ctl_numerics::random::Random;
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use super::course::{Course, Motion, Sensor};
use crate::certify::{Claim, greatest, largest_share};
use crate::lower::estimator::Recursion;
use crate::program::{Indices, Program, interpreter};

pub fn recursion(course: &Course) -> Recursion {
    let dual = |(Motion { step, w, .. }, Sensor { c, v, .. }): (&Motion, &Sensor)| Equation {
        time: Time::Discrete,
        a: course.mission.state(&step.t()),
        b: c.t(),
        q: w.clone(),
        s: c.t() * 0.0,
        r: v.clone(),
    };
    let duals: Vec<Equation> = course.motions.iter().zip(&course.sensors).map(dual).collect();
    Recursion::new(&Vec::from_iter(&duals), course.sensors[0].predicted.clone())
}

/// That while every reading comes, the step acts as the `tabled` one does, whose moments are certified. Each reading is
/// within a standard deviation of its prediction, so that no gate rejects it.
pub fn agreement(course: &Course, tabled: &Program, program: &Program) -> Claim {
    const FLIGHTS: u64 = 4;
    let Course { mission, motions, sensors, .. } = course;
    let departure = |flight: u64| {
        let (mut machines, mut random) = ([tabled, program].map(interpreter), Random::new(1, flight));
        let mut prediction = mission.start.clone();
        let (mut errors, mut sizes) = (Matrix::zeros(mission.inputs, 1), Matrix::zeros(mission.inputs, 1));
        for (motion, Sensor { c, offset, v, gain, predicted, .. }) in motions.iter().zip(sensors) {
            let variances = c.t().quad(predicted) + v;
            let innovation =
                Matrix::from_fn(c.rows(), 1, |i, _| variances[(i, i)].sqrt() * (random.uniform() - 0.5));
            let readings = c * &prediction + offset + &innovation;
            let [right, own] = machines.each_mut().map(|machine| {
                let mut input = Vec::new();
                machine.step(readings.as_slice(), Some(Indices::default()), &mut input);
                Matrix::column(&input)
            });
            for i in 0..mission.inputs {
                errors[(i, 0)] = greatest([errors[(i, 0)], (own[(i, 0)] - right[(i, 0)]).abs()]);
                sizes[(i, 0)] = greatest([sizes[(i, 0)], right[(i, 0)].abs()]);
            }
            prediction = &motion.step * (prediction + gain * innovation).above(&right) + &motion.drift;
        }
        largest_share(&errors, &sizes)
    };
    let task = &mission.task;
    let tolerance = task.controller.precision.pick(1e-6, 1e-3);
    let text = format!(
        "while every reading comes, the gains that the step computes act as L does, to a relative {tolerance:e}"
    );
    Claim::proved(text, tolerance - greatest((0..FLIGHTS).map(departure)))
        .sampled()
        .remedy(task.span(), "give each reading a noise of its own, or `initial` a smaller covariance")
}
