//! LQG that takes a model's uncertainty for multiplicative noise (Gravell, Shames and Summers).
//! See docs/methods/bootstrap_lqg.md.

mod compensator;
mod identified;
mod known;
mod tracking;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time};

use super::output_goals::Goals;
use super::unknowns::nothing_to_estimate;
use crate::certify::Claim;
use crate::front::model::{Feature, Task};
use crate::lower::feedback::predictor_law;
use crate::lower::identify::estimate::about_the_estimate;
use crate::lower::identify::record::optional_data;
use crate::problem::refusals::cannot_honour;
use crate::problem::unsolvable::not_stabilisable_from_outputs;
use crate::program::Indices;
use crate::synth::{Design, Figure, Method, Options, Progress, Synthesis};
use crate::wording::number;
use crate::{Result, capacity};
use compensator::{Compensator, NoisyPlant, mean_square_stable, same_cost};
use identified::Identification;
use tracking::Augmented;

pub const METHOD: Method = Method {
    name: "bootstrap_lqg",
    needs: "discrete time, and a log of inputs and outputs or multiplicative noise",
    solves: "N4SID, a bootstrap and four coupled Riccati equations",
    guarantees: "mean-square stability for the identified model",
    honours: &[
        Feature::Disturbed,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::MultiplicativeNoise,
        Feature::StageCost,
        Feature::Unknown,
        Feature::UnknownCovariance,
        Feature::Data,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::Track,
        Feature::DeadTime,
    ],
    options: &["gamma", "resamples", "seed", "block_rows", "offset_time"],
    extras: &[],
    fit,
};

/// Iterations after which a scale counts as too large, and after which the search is given up.
const TRIAL_ITERATIONS: usize = 2000;
const MOST_ITERATIONS: usize = 200_000;

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    capacity::IDENTIFIED.admit(task.plant.dynamics.len(), task.plant.name.span)?;
    if let Some(data) = optional_data(&task, METHOD.name)? {
        let identification = Identification::new(&task, data, options)?;
        return Ok(Box::new(move |progress| from_log(&task, &identification, progress)));
    }
    let passes =
        [Feature::MeasuredDisturbance, Feature::Reference, Feature::Delta, Feature::Track, Feature::DeadTime];
    if let Some((feature, span)) = task.features().into_iter().find(|(feature, _)| passes.contains(feature)) {
        let what = format!("{} on a known plant", feature.describe());
        let help = "leave this out; or make the multiplicative noise additive, which is a model for `lqg`";
        return Err(cannot_honour(METHOD.name, span, &what, help));
    }
    nothing_to_estimate(options, METHOD.options)?;
    let plant = known::plant(&task)?;
    Ok(Box::new(move |_| {
        let compensator = plant.compensator(MOST_ITERATIONS).ok_or_else(|| {
            not_stabilisable_from_outputs(&task, Time::Discrete, &plant.a, &plant.b, &plant.c).unwrap_or_else(
                || {
                    Diagnostic::new(
                        Code::Numerical,
                        task.span(),
                        "no compensator was found that is mean-square stable: the equations diverge",
                    )
                    .help("the multiplicative noise may be too strong for any; check its variances, and that the cost weighs every state that does not die out")
                },
            )
        })?;
        let centre = Matrix::column(&task.tape(&task.measured_terms()).at(&task.operating_point()));
        design(&task, &plant, compensator, &centre)
    }))
}

/// The largest share of the uncertainty that a compensator was found for, the plant under that, and the compensator.
fn most_robust(
    plant: &NoisyPlant,
    identification: &Identification,
) -> Result<(f64, NoisyPlant, Compensator)> {
    let at = |scale: f64, most: usize| {
        let scaled = plant.scaled(scale * identification.gamma);
        scaled.compensator(most).map(|compensator| (scale, scaled, compensator))
    };
    let bisected = || {
        let (mut best, mut failed) = (at(0.0, MOST_ITERATIONS)?, 1.0);
        while failed - best.0 > 0.01 {
            let middle = 0.5 * (best.0 + failed);
            match at(middle, TRIAL_ITERATIONS) {
                Some(found) => best = found,
                None => failed = middle,
            }
        }
        Some(best)
    };
    let patience = if identification.gamma == 0.0 { MOST_ITERATIONS } else { TRIAL_ITERATIONS };
    at(1.0, patience).or_else(bisected).ok_or_else(|| {
        identification.record.unsolved(
            "no compensator was found that stabilises the plant that it shows",
            "record for longer, with a stronger probe, and check the number of states",
        )
    })
}

fn from_log(task: &Task, identification: &Identification, progress: Progress) -> Result<Design> {
    let plant = identification.plant(progress)?;
    let record = &identification.record;
    let (scale, mut design) = match &identification.goals {
        Goals::Regulation(weights) => {
            let (scale, scaled, compensator) = most_robust(&plant.regulated(weights), identification)?;
            (scale, design(task, &scaled, compensator, &Matrix::zeros(plant.c.rows(), 1))?)
        }
        Goals::Lowered { model, offset_time } => {
            let augmented = Augmented::new(model, &plant, identification.gamma)?;
            let (scale, scaled, compensator) = most_robust(&augmented.plant, identification)?;
            (scale, augmented.design(task, &scaled, compensator, *offset_time)?)
        }
    };
    about_the_estimate(&mut design.claims);
    design.claims.push(Claim::assumed("the true plant is as near to that estimate as the bootstrap suggests; nothing proves that its loop is stable"));
    design.warnings.extend(record.warnings());
    design.warnings.extend(record.closed_loop_warning());
    design.warnings.extend((scale < 1.0).then(|| {
        let message = format!(
            "no compensator was found that bears all of the model's uncertainty; this one bears {} of its variance",
            number(scale)
        );
        Diagnostic::new(Code::Numerical, record.data.span, message)
            .help("record for longer or with a stronger probe, or lower `gamma`")
    }));
    let impulses = std::iter::successors(Some(plant.b.clone()), |state| Some(&plant.a * state));
    let variance = |jitters: &Vec<Matrix>| jitters.iter().map(|jitter| jitter.norm().powi(2)).sum();
    design.results.extend([
        ("A", (&plant.a).into()),
        ("B", (&plant.b).into()),
        ("C", (&plant.c).into()),
        (
            "markov",
            Figure::per_step(impulses.take(2 * plant.a.rows()).map(|state| Figure::Matrix(&plant.c * state))),
        ),
        ("scale", Figure::Number(scale)),
    ]);
    design.results.extend(
        (!plant.jitters[0].is_empty())
            .then(|| ("variance", Figure::Vector(plant.jitters.iter().map(variance).collect()))),
    );
    Ok(design)
}

/// `centre` is what is observed at the operating point.
fn design(
    task: &Task,
    plant: &NoisyPlant,
    Compensator { k, l, f, cost }: Compensator,
    centre: &Matrix,
) -> Result<Design> {
    let program = predictor_law(task, [&k, &f, &l, &plant.b, &plant.c], centre)?;
    let (radius, own) = plant.moments(&program.response(Indices::default()));
    Ok(Design {
        claims: vec![mean_square_stable(radius), same_cost(task, own, cost)],
        results: vec![
            ("K", Figure::Matrix(k)),
            ("L", Figure::Matrix(l)),
            ("F", Figure::Matrix(f)),
            ("cost", Figure::Number(cost)),
        ],
        warnings: Vec::new(),
        program: Some(program),
    })
}
