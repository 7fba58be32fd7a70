//! The regulator behind a Kalman filter. See docs/methods/lqg.md.

use ctl_numerics::Time;

use super::parts::kalman::{Estimation, Filter};
use super::parts::regulator::{Regulator, Stage};
use super::{Design, Figure, Method, Options, Synthesis};
use crate::model::{Feature, Task};
use crate::program::{Builder, Program, Selector, Table};
use crate::{Result, certify};

pub const METHOD: Method = Method {
    name: "lqg",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::OutputFeedback,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Terminal,
    ],
    options: &[],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, _: &Options) -> Result<Synthesis<'a>> {
    let (regulator, estimation) = (Regulator::new(task)?.staying_near()?, Estimation::new(task)?);
    Ok(Box::new(move || design(&regulator, estimation)))
}

fn design(regulator: &Regulator, estimation: Estimation) -> Result<Design> {
    let task = &regulator.task;
    let (stages, filter) = (regulator.law()?, estimation.solve()?);
    let program = task.period().map(|_| program(regulator, &stages, &filter)).transpose()?;

    let mut results = regulator.results(&stages);
    results.push(("L", (&filter.gain).into()));
    let mut claims = vec![regulator.optimality(&stages), filter.optimality()];
    if task.controller.horizon.is_some() {
        claims.push(certify::stability(
            "the estimate's error is stable",
            task.plant.time,
            &[filter.error_loop()],
        ));
        return Ok(Design { results, claims, warnings: Vec::new(), program });
    }
    let loops = [regulator.equation.closed_loop(&stages[0].k), filter.error_loop()];
    let poles: Option<Vec<_>> = loops.iter().map(|closed| closed.eigenvalues()).collect();
    results.extend(poles.map(|poles| ("poles", Figure::poles(&poles.concat()))));
    if task.plant.time == Time::Continuous {
        claims.push(certify::stability("the closed loop is stable", Time::Continuous, &loops));
    }
    if let Some(program) = &program {
        claims.extend(certify::sampled_stability(task, program, &[task.operating_point()])?);
    }
    Ok(Design { results, claims, warnings: Vec::new(), program })
}

fn program(regulator: &Regulator, stages: &[Stage], filter: &Filter) -> Result<Program> {
    let task = &regulator.task;
    let mut builder = Builder::new(task);
    task.controller.horizon.inspect(|horizon| builder.end_after(horizon.value));
    let estimate = filter.correct(&mut builder);
    let (offset, gain) = regulator.tables(stages);
    // The optimal input also counters the part of the coming push that the innovation gives away.
    let counter = |stage: &Stage| {
        let pull = regulator.equation.b.t() * &stage.after * &filter.foreseen;
        -stage.curvature.solve(&pull).unwrap_or(pull * f64::NAN)
    };
    let terms = [
        (gain, estimate.state),
        (Table::by(Selector::Step, stages.iter().map(counter)), estimate.innovation),
    ];
    let input = builder.affine("input", offset, &terms);
    filter.predict(&mut builder, &estimate, input)?;
    builder.finish(input)
}
