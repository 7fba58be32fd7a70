//! The regulator behind a Kalman filter. See docs/methods/lqg.md.

use ctl_numerics::{Matrix, Time};

use super::regulator::{Regulator, Stage};
use super::sampling::{EitherTime, cost_ratio};
use crate::front::model::{Feature, Task};
use crate::lower::Wrapper;
use crate::lower::estimator::Filter;
use crate::program::{Builder, Program, Selector, Table};
use crate::synth::estimators::extended;
use crate::synth::lmi::guaranteed_cost;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::{Result, certify};

pub const METHOD: Method = Method {
    name: "lqg",
    needs: "noisy outputs, and a quadratic cost",
    solves: "two Riccati equations, or under params one and LMIs",
    guarantees: "the least expected cost and a stable loop; under params, a bound on the cost",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::Gate,
        Feature::Delay,
        Feature::DeadTime,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Terminal,
        Feature::Param,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::Track,
    ],
    options: &["offset_time", "design", "filter"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let is_extended = extended::chosen(Task { is_filtered: true, ..task }, options)?.is_extended;
    let task = Task { is_extended, ..task };
    if task.has(Feature::Param) {
        let task = Task { is_filtered: true, ..task };
        return EitherTime { fit: guaranteed_cost::fit, cost_ratio: None }.fit(task, options);
    }
    EitherTime { fit: fit_in_one_time, cost_ratio: Some(cost_ratio) }.fit(task, options)
}

fn fit_in_one_time<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    // Where every state is observed, this method still filters what it reads.
    let regulator = Regulator::staying_near(Task { is_filtered: true, ..task }, options.offset_time()?)?;
    Ok(Box::new(move |_| design(&regulator)))
}

fn design(regulator: &Regulator) -> Result<Design> {
    let stages = regulator.law()?;
    let wrapper = regulator.lowered.wrapper(&stages[0].k)?;
    let filter = wrapper.filter.as_ref().expect("the task is filtered");
    let mut design = behind_linear_filter(regulator, &stages, &wrapper, filter)?;
    extended::put_in_front(&wrapper, &mut design, |wrapper| program(regulator, &stages, wrapper, filter))?;
    Ok(design)
}

fn behind_linear_filter(
    regulator: &Regulator,
    stages: &[Stage],
    wrapper: &Wrapper,
    filter: &Filter,
) -> Result<Design> {
    let task = &regulator.task;
    let program = task.period().map(|_| program(regulator, stages, wrapper, filter)).transpose()?;

    let mut results = regulator.results(stages);
    results.push(("L", filter.gain().into()));
    let mut claims = [vec![regulator.optimality(stages)], filter.claims()].concat();
    if task.controller.horizon.is_some() {
        claims.push(certify::stability(
            "the estimate's error is stable",
            filter.time(),
            &[filter.error_loop()],
        ));
        return Ok(Design { results, claims, warnings: Vec::new(), program });
    }
    // A sampled regulator's poles cannot stand beside those of a continuous filter.
    let of_filter = if regulator.equation.time == filter.time() { filter.poles() } else { Some(Vec::new()) };
    let poles = regulator.poles(&stages[0]).zip(of_filter);
    results.extend(poles.map(|(own, of_filter)| ("poles", Figure::poles(&[own, of_filter].concat()))));
    if regulator.equation.time == Time::Continuous {
        let loops = [regulator.equation.closed_loop(&stages[0].k), filter.error_loop()];
        claims.push(certify::stability("the closed loop is stable", Time::Continuous, &loops));
    }
    if let Some(program) = &program {
        claims.extend(certify::stable_and_offset_free(task, program)?);
    }
    Ok(Design { results, claims, warnings: Vec::new(), program })
}

fn program(regulator: &Regulator, stages: &[Stage], wrapper: &Wrapper, filter: &Filter) -> Result<Program> {
    let task = &regulator.task;
    if filter.is_time_varying() {
        let counter = |stage: &Stage| countered(stage, regulator.equation.b.t() * &*stage.after);
        let counters = Table::by(Selector::Step, stages.iter().map(counter));
        return wrapper.countering_program(regulator.tables(stages), Some(counters));
    }
    let mut builder = Builder::new(task);
    task.controller.horizon.inspect(|horizon| builder.end_after(horizon.value));
    let known = wrapper.open(&mut builder);
    let (offset, gain) = regulator.tables(stages);
    // The optimal input also counters the part of the coming process noise that the innovation gives away. Under `track`
    // the innovation need not vanish at rest, and this would leave an error.
    let counter = |stage: &Stage| {
        let pull = regulator.equation.b.t()
            * stage.after.column_range(0..filter.foreseen().rows())
            * filter.foreseen();
        countered(stage, pull)
    };
    let mut terms = vec![(gain, known.parameter(&mut builder, None))];
    let innovation = known.innovation().filter(|_| wrapper.rate.is_none());
    terms.extend(
        innovation.map(|innovation| (Table::by(Selector::Step, stages.iter().map(counter)), innovation)),
    );
    let input = builder.affine("input", offset, &terms);
    known.close(&mut builder, input)?;
    builder.finish(input)
}

fn countered(stage: &Stage, pull: Matrix) -> Matrix {
    -stage.curvature.solve(&pull).unwrap_or(pull * f64::NAN)
}
