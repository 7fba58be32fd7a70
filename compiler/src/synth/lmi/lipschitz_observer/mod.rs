//! Robust observer-based control of Lipschitz plants (Zemouche, Rajamani, Kheloufi and Bedouhene, 2017).
//! See docs/methods/lipschitz_observer.md.

mod blocks;
mod certificate;
mod lmi;
mod plant;
mod program;
mod search;
mod terms;

use ctl_dsl::{Code, Diagnostic};

use super::gain_goal::Goal;
use crate::Result;
use crate::certify::Claim;
use crate::front::model::{Feature, Task};
use crate::problem::refusals::needs_continuous_time;
use crate::synth::{Design, Figure, Method, Options, Progress, Synthesis};
use crate::tamper::tamper;
use lmi::Variant;
use plant::Plant;
use search::{Algorithm, Search};

pub const METHOD: Method = Method {
    name: "lipschitz_observer",
    needs: "continuous time, outputs, and nonlinear terms with a `slope`",
    solves: "LMIs for a gain and an observer",
    guarantees: "stability from any start, and a bound on the gain",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::Param,
        Feature::Ball,
        Feature::Gain,
    ],
    options: &["algorithm", "epsilon", "bandwidth", "actuator_lag"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    needs_continuous_time(&task, METHOD.name)?;
    let words = [
        ("auto", None),
        ("young", Some(Algorithm::Young)),
        ("two_step", Some(Algorithm::TwoStep)),
        ("equality", Some(Algorithm::Equality)),
    ];
    let (algorithm, epsilon) = (options.word("algorithm", &words)?, options.matrix("epsilon", 3, 1)?);
    if let Some(epsilon) = epsilon.as_ref().filter(|epsilon| {
        algorithm.is_some_and(|own| own != Algorithm::Young)
            || epsilon.value.as_slice().iter().any(|&entry| entry <= 0.0)
    }) {
        return Err(Diagnostic::new(
            Code::Value,
            epsilon.span,
            "`epsilon` is three numbers above 0, for the algorithm `young`",
        )
        .help("correct it, or leave it to be searched"));
    }
    let goal = Goal::of(&task, METHOD.name)?;
    let mut plant = Plant::new(task, goal.as_ref())?;
    let usual =
        task.period().map_or_else(|| 100.0 * plant.a.spectral_norm().max(1.0), |period| 0.25 / period);
    let bandwidth = options.positive("bandwidth")?.unwrap_or(usual);
    plant.balance();
    plant.filter_uncertain_inputs(options.positive("actuator_lag")?.unwrap_or(4.0 / bandwidth));
    if !plant.b.t().has_independent_rows() {
        return Err(Diagnostic::new(
            Code::Structure,
            task.span(),
            "for `lipschitz_observer`, each input must move the state in a direction of its own",
        )
        .help("join inputs that act alike, and remove those that do nothing"));
    }
    if let Some(span) = options.place("actuator_lag").filter(|_| plant.lag.is_none()) {
        return Err(Diagnostic::new(
            Code::Method,
            span,
            "only an input with an uncertain effect is filtered",
        )
        .help("remove this option"));
    }
    let epsilon = epsilon.map(|epsilon| [0, 1, 2].map(|i| epsilon.value[(i, 0)]));
    Ok(Box::new(move |progress| {
        design(
            &Search { plant: &plant, goal: goal.as_ref(), algorithm, epsilon, bandwidth, is_hasty: false },
            progress,
        )
    }))
}

fn design(search: &Search, progress: Progress) -> Result<Design> {
    let (plant, mut kept) = (search.plant, None::<(Variant, Design)>);
    // If no law stands up to sampling, the first is kept for its certificate to say so.
    let rank = |design: &Design| (design.claims.iter().all(Claim::holds), design.warnings.is_empty());
    for (variant, mut law) in search.run(progress)? {
        tamper("P", [&mut law.p]);
        tamper("gain", [&mut law.gain]);
        progress("checking the sampled loop");
        let design = certificate::check(plant, search.goal, &law)?;
        kept = Some(kept.filter(|(_, kept)| rank(kept) >= rank(&design)).unwrap_or((variant, design)));
        if kept.as_ref().is_some_and(|(_, kept)| rank(kept) == (true, true)) {
            break;
        }
    }
    let (variant, mut design) = kept.expect("a search that succeeds has a law");
    design.results.extend([
        ("algorithm", Figure::Text(variant.name().to_owned())),
        ("vertices", Figure::Count(plant.triples().len())),
    ]);
    if plant.is_uncertain() {
        progress("finding the largest uncertainty");
        design.results.push(("max_uncertainty", Figure::Number(search.most_uncertainty(&variant))));
    }
    Ok(design)
}
