//! A law that the model gives, to be certified and emitted like a designed one. See docs/methods/given.md.

mod certificate;
mod limits;
mod program;
mod realisation;

use crate::Result;
use crate::front::model::{Feature, Task};
use crate::problem::refusals::needs;
use crate::synth::{Method, Options, Synthesis};
use certificate::Checks;
use limits::Limits;
use realisation::Realisation;

pub const METHOD: Method = Method {
    name: "given",
    needs: "a `law` for every input",
    solves: "nothing; it checks the law",
    guarantees: "a stable loop, any bound on a gain, and the limits on the inputs",
    honours: &[
        Feature::GivenLaw,
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::OutputFeedback,
        Feature::Delay,
        Feature::DeadTime,
        Feature::RandomDelay,
        Feature::Mode,
        Feature::HiddenMode,
        Feature::SampledDetector,
        Feature::MultiplicativeNoise,
        Feature::Param,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::StageCost,
        Feature::EconomicCost,
        Feature::Gain,
        Feature::Limit,
    ],
    options: &[],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, _: &Options) -> Result<Synthesis<'a>> {
    let law =
        task.controller.law.as_ref().ok_or_else(|| needs(&task, METHOD.name, "a law", "law u = -2 * x;"))?;
    let is_designed_as_sampled = task.controller.sample.is_some();
    let task = Task { is_bilinear: task.has(Feature::MultiplicativeNoise), is_designed_as_sampled, ..task };
    let limits = Limits::new(&task)?;
    let realisation = Realisation::new(&task, law)?;
    let checks = Checks::new(task, law, &realisation)?;
    Ok(Box::new(move |_| {
        let step = program::step(&task, &realisation, &limits)?;
        let mut design = checks.design(step.program)?;
        let program = design.program.as_ref().expect("a given law has its step");
        design.claims.extend(limits.claims(&task, program, step.is_conditioned));
        design.warnings.extend(step.warning);
        Ok(design)
    }))
}
