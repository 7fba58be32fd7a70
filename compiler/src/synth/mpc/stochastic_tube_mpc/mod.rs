//! Chance constraints under bounded noise (Cannon, Kouvaritakis, Raković and Cheng).
//! See docs/methods/stochastic_tube_mpc.md.

mod noise;
mod tube;

use ctl_dsl::{Code, Diagnostic};

use super::chance::{ChancePlant, Row};
use super::tube_plan::{self, Start, Tightening};
use crate::certify::Guarantee;
use crate::front::model::{Feature, Placed, Task};
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::{Result, wording};
use noise::BoundedNoise;
use tube::Tube;

pub const METHOD: Method = Method {
    name: "stochastic_tube_mpc",
    needs: "limits, a horizon, the state observed, and bounded symmetric noise",
    solves: "a QP at each step",
    guarantees: "a plan at every step if the first has one; each probability given the last state",
    honours: &[
        Feature::Disturbed,
        Feature::StageCost,
        Feature::EconomicCost,
        Feature::Horizon,
        Feature::FinalLimit,
        Feature::FinalInvariant,
        Feature::Limit,
        Feature::Chance,
        Feature::SoftLimit,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Preview,
        Feature::Delta,
        Feature::Track,
        Feature::Delay,
        Feature::DeadTime,
        Feature::ContinuousTime,
    ],
    options: &["lambda", "offset_time"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let plant = ChancePlant::new(task, options, METHOD.name)?;
    let noise = BoundedNoise::new(&plant)?;
    if let Some(row) = plant.rows.iter().find(|row| tube::level(row) <= 0.0) {
        return Err(row.refusal(METHOD.name, "a probability of 0.5 or less", "ask for a higher one"));
    }
    let lambda = options.placed("lambda", options.fraction("lambda")?);
    Ok(Box::new(move |_| design(plant, &noise, lambda)))
}

fn design(mut plant: ChancePlant, noise: &BoundedNoise, lambda: Option<Placed<f64>>) -> Result<Design> {
    let task = plant.task;
    let lqr = plant.settled_law()?;
    let closed = plant.equation.closed_loop(&lqr.k);
    let slowest = closed.spectral_radius().powi(2);
    if let Some(lambda) = lambda.filter(|lambda| lambda.value <= slowest) {
        return Err(Diagnostic::new(Code::Value, lambda.span, "the loop does not contract as fast as this")
            .help(format!("give a number between {} and 1, or leave it out", wording::number(slowest))));
    }
    let sizes = noise.sizes(&plant.all_rows().iter().map(tube::level).collect::<Vec<_>>());
    let tube = |(row, size): (&Row, f64)| {
        Tube::new(&closed, row.under(&lqr.k), noise, size, lambda.map(|lambda| lambda.value))
    };
    let tubes: Vec<Tube> = plant
        .all_rows()
        .iter()
        .zip(sizes)
        .map(tube)
        .collect::<Option<_>>()
        .ok_or_else(|| ill_conditioned(&task, "the tube's equations"))?;
    let backoffs: Vec<f64> = tubes.iter().map(|tube| tube.tightening(usize::MAX)).collect();
    plant.recentre(&lqr.k, &backoffs)?;
    let backoff = |row: usize, step: usize| tubes[row].tightening(step);
    let tightening = Tightening { gain: &lqr.k, start: Start::Measured, backoff: &backoff, transient: None };
    let wrapper = plant.regulator.lowered.wrapper(&lqr.k)?;
    let (program, mut claims) = tube_plan::design(&plant, &lqr, &wrapper, &tightening)?;
    claims.extend([tube::contraction(&closed, noise, &tubes), tube::recursion(&closed, noise, &tubes)]);
    claims.extend(
        noise.first_step_claims(&plant.rows, &tubes).into_iter().map(|claim| claim.of(Guarantee::Limits)),
    );

    let per_row = |figure: &dyn Fn(&Tube) -> Figure| {
        Figure::labelled(|row| format!("row {}", row + 1), tubes.iter().map(figure))
    };
    let steps = |value: &dyn Fn(usize) -> f64| Figure::Vector((1..=plant.horizon).map(value).collect());
    let mut results = vec![
        ("K", Figure::from(&lqr.k)),
        ("P", Figure::from(&*lqr.before.p)),
        ("lambda", Figure::Vector(tubes.iter().map(|tube| tube.lambda).collect())),
        ("scalings", per_row(&|tube| steps(&|step| tube.scaling(step)))),
        ("tightening", per_row(&|tube| steps(&|step| tube.tightening(step)))),
    ];
    if tubes.iter().all(|tube| tube.x.is_definite()) {
        results.insert(
            3,
            ("V", per_row(&|tube| Figure::Matrix(tube.x.inverse().unwrap_or_else(|| &tube.x * f64::NAN)))),
        );
    }
    Ok(Design { results, claims, warnings: tube_plan::warnings(&plant), program: Some(program) })
}
