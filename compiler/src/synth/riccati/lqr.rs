//! The linear-quadratic regulator. See docs/methods/lqr.md.

use ctl_numerics::Time;

use super::regulator::Regulator;
use super::sampling::{EitherTime, cost_ratio};
use crate::front::model::{Feature, Task};
use crate::synth::lmi::guaranteed_cost;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::{Result, certify};

pub const METHOD: Method = Method {
    name: "lqr",
    needs: "the state observed, and a quadratic cost",
    solves: "a Riccati equation, or an LMI under params",
    guarantees: "the least cost and a stable loop; under params, a bound on the cost",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Terminal,
        Feature::Param,
        Feature::Delay,
        Feature::DeadTime,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::Track,
        Feature::MultiplicativeNoise,
    ],
    options: &["offset_time", "design"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    if task.has(Feature::MultiplicativeNoise) {
        return super::stochastic_lqr::fit_as_lqr(task, options);
    }
    if task.plant.params().next().is_some() {
        return EitherTime { fit: guaranteed_cost::fit, cost_ratio: None }.fit(task, options);
    }
    EitherTime { fit: fit_in_one_time, cost_ratio: Some(cost_ratio) }.fit(task, options)
}

fn fit_in_one_time<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let regulator = Regulator::staying_near(task, options.offset_time()?)?;
    Ok(Box::new(move |_| design(&regulator)))
}

pub fn design(regulator: &Regulator) -> Result<Design> {
    let task = &regulator.task;
    let stages = regulator.law()?;

    let program = regulator.lowered.wrapper(&stages[0].k)?.linear_program(regulator.tables(&stages))?;

    let (mut results, mut claims) = (regulator.results(&stages), vec![regulator.optimality(&stages)]);
    if task.controller.horizon.is_none() {
        let point = task.operating_point();
        results.extend(regulator.poles(&stages[0]).map(|poles| ("poles", Figure::poles(&poles))));
        if regulator.equation.time == Time::Continuous {
            let closed = regulator.equation.closed_loop(&certify::emitted_gain(task, &program, &point)?);
            claims.push(certify::stability("the closed loop is stable", Time::Continuous, &[closed]));
        }
        claims.extend(certify::stable_and_offset_free(task, &program)?);
    }
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}
