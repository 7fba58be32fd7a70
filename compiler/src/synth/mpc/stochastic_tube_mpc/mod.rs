//! Chance constraints under bounded noise (Cannon, Kouvaritakis, Raković and Cheng).
//! See docs/methods/stochastic_tube_mpc.md.

mod noise;
mod tube;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::riccati::Solution;
use ctl_runtime::Status;

use super::chance::{ChancePlant, Row};
use super::nominal::Nominal;
use super::terminal_set::{self, TerminalSet};
use crate::certify::{self, Claim};
use crate::front::model::{Feature, Placed, Task};
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{Builder, Condition, Program, Reply};
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::{Result, wording};
use noise::BoundedNoise;
use tube::Tube;

pub const METHOD: Method = Method {
    name: "stochastic_tube_mpc",
    needs: "limits, a horizon, the state observed, and bounded symmetric noise",
    solves: "a QP at each step",
    guarantees: "a plan at every step if the first has one; each probability given the last state",
    honours: &[Feature::Disturbed, Feature::StageCost, Feature::Horizon, Feature::Limit, Feature::Chance],
    options: &["lambda"],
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
    let (lqr, task) = (plant.settle()?, plant.task);
    let closed = plant.equation.closed_loop(&lqr.k);
    let slowest = closed.spectral_radius().powi(2);
    if let Some(lambda) = lambda.filter(|lambda| lambda.value <= slowest) {
        return Err(Diagnostic::new(Code::Value, lambda.span, "the loop does not contract as fast as this")
            .help(format!("give a number between {} and 1, or leave it out", wording::number(slowest))));
    }
    let sizes = noise.sizes(&plant.rows.iter().map(tube::level).collect::<Vec<_>>());
    let tube = |(row, size): (&Row, f64)| {
        Tube::new(&closed, row.under(&lqr.k), noise, size, lambda.map(|lambda| lambda.value))
    };
    let tubes: Vec<Tube> = plant
        .rows
        .iter()
        .zip(sizes)
        .map(tube)
        .collect::<Option<_>>()
        .ok_or_else(|| ill_conditioned(&task, "the tube's equations"))?;
    let rooms = plant.tightened(&tubes.iter().map(|tube| tube.tightening(usize::MAX)).collect::<Vec<_>>())?;

    // A row with an input applies from the present step on, and one without from the next.
    let conditions = plant.rows.iter().zip(&tubes).zip(rooms).map(|((row, tube), least_room)| {
        let (first, direction) = if row.has_input() {
            (plant.horizon, tube.direction.clone())
        } else {
            (plant.horizon + 1, &tube.direction * &closed)
        };
        terminal_set::Condition {
            row: direction,
            room: Box::new(move |step| row.room - tube.tightening(first + step)),
            least_room,
        }
    });
    let terminal = TerminalSet::new(&task, &closed, &conditions.collect::<Vec<_>>())?;
    let program = program(&plant, &lqr, &tubes, &terminal)?;

    let mut claims = vec![plant.optimality(&lqr)];
    claims.extend(certify::sampled_stability(&task, &program, &[task.operating_point()])?);
    claims.extend([
        tube::contraction(&closed, noise, &tubes),
        tube::recursion(&closed, noise, &tubes),
        terminal.claim.clone(),
    ]);
    claims.extend(noise.first_step_claims(&plant.rows, &tubes));
    claims.push(Claim::assumed(
        "the first step has a plan; then every later one has, whatever the noise does within its bounds",
    ));

    let per_row = |figure: &dyn Fn(&Tube) -> Figure| {
        Figure::labelled(|row| format!("row {}", row + 1), tubes.iter().map(figure))
    };
    let steps = |value: &dyn Fn(usize) -> f64| Figure::Vector((1..=plant.horizon).map(value).collect());
    let mut results = vec![
        ("K", Figure::from(&lqr.k)),
        ("P", Figure::from(&lqr.p)),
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
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}

fn program(plant: &ChancePlant, lqr: &Solution, tubes: &[Tube], terminal: &TerminalSet) -> Result<Program> {
    let nominal = Nominal::new(plant, &lqr.p, &Matrix::identity(lqr.p.rows()))?;
    let step = |step: usize| {
        let limits = plant.rows.iter().zip(tubes).map(|(row, tube)| {
            let step = step + usize::from(!row.has_input());
            nominal.limit(row, step, row.room - tube.tightening(step))
        });
        limits.collect()
    };
    let tables = nominal.tables((0..plant.horizon).map(step).collect(), terminal, false);

    let (mut builder, limits, (on_plan, on_state)) =
        (Builder::new(&plant.task), plant.input_limits()?, nominal.first_input());
    let state = plant.observed_state(&mut builder);
    let unconstrained =
        builder.affine("unconstrained", plant.rest_input.clone(), &[(on_state.into(), state)]);
    let correction = builder.nearest_point("correction", on_plan.cols(), state, tables);
    builder.when(Condition::SolverFailed, |builder| {
        Reply::new(limits.enforce(builder, unconstrained), Status::Infeasible)
    });
    let input =
        builder.sum("input", &[(Matrix::identity(on_plan.rows()), unconstrained), (on_plan, correction)]);
    let input = limits.enforce(&mut builder, input);
    builder.finish_with(Reply::new(input, Status::Optimal))
}
