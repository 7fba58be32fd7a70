//! Chance constraints under unbounded noise and hard input limits (Karam, Tacchi-Bénard and Fiacchini).
//! See docs/methods/saturated_tube_mpc.md.

mod program;
mod search;
mod tube;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::riccati::Solution;

use super::chance::{ChancePlant, MARGINAL, Row};
use super::terminal_set::{Condition, TerminalSet};
use super::tube_plan::{self, Start, Tightening};
use crate::certify::{Claim, Guarantee, least};
use crate::front::model::{Feature, Placed, Spread, Task};
use crate::program::Program;
use crate::synth::riccati::regulator::Stage;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::{Result, capacity, wording};
use program::Penalty;
use tube::{Rate, Saturation, Tube};

pub const METHOD: Method = Method {
    name: "saturated_tube_mpc",
    needs: "`prob`, a horizon, the state observed, and hard limits on every input",
    solves: "a QP at each step",
    guarantees: "the input limits, and each probability given the first state",
    honours: &[
        Feature::Disturbed,
        Feature::StageCost,
        Feature::EconomicCost,
        Feature::Horizon,
        Feature::FinalLimit,
        Feature::FinalInvariant,
        Feature::Limit,
        Feature::Chance,
        Feature::ContinuousTime,
        Feature::SoftLimit,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Preview,
        Feature::Delta,
        Feature::Track,
        Feature::Delay,
        Feature::DeadTime,
    ],
    options: &["nominal_limit", "rate", "gain", "shape", "rho", "rho_decay", "offset_time"],
    extras: &[],
    fit,
};

/// The share of a hard limit's margin that the plan leaves to the feedback.
const FEEDBACK_SHARE: f64 = 0.2;

struct Settings {
    nominal_limit: Option<Placed<Matrix>>,
    rate: Rate,
    /// K and P
    given: Option<(Placed<Matrix>, Matrix)>,
    penalty: Penalty,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let plant = ChancePlant::new(task, options, METHOD.name)?;
    let (states, inputs) = plant.equation.b.shape();
    capacity::SATURATED.admit(inputs, task.span())?;
    if options.place("gain").is_none() {
        capacity::admit_inequalities(1 << inputs, 2 * states, task.span())?;
    }
    for row in &plant.rows {
        let is_allowed = if plant.is_plain { is_fixed(row) } else { !plant.reads_the_plant(row) };
        if row.risk.is_none() && !is_allowed {
            return Err(row.refusal(
                METHOD.name,
                "a hard limit on anything but a single input",
                "for a state, write `require prob(...) >= 0.99;`",
            ));
        } else if row.risk.is_some() && row.has_input() {
            return Err(row.refusal(METHOD.name, "a chance constraint on an input", "make it a hard limit"));
        }
    }
    if plant.rows.iter().all(|row| row.risk.is_none())
        || !input_margins(&plant).as_flattened().iter().all(|margin| margin.is_finite())
    {
        return Err(Diagnostic::new(
            Code::Method,
            task.span(),
            "`saturated_tube_mpc` needs a chance constraint, and both limits of every input",
        )
        .help("add them, as in `require prob(x[1] <= 1) >= 0.9;  require abs(u) <= 2;`"));
    }
    let given = match (options.matrix("gain", inputs, states)?, options.matrix("shape", states, states)?) {
        (Some(gain), Some(shape)) if shape.value.is_definite() => Some((gain, shape.value.symmetric())),
        (None, None) => None,
        (gain, shape) => {
            return Err(Diagnostic::new(
                Code::Value,
                shape.or(gain).map_or(task.span(), |given| given.span),
                "`gain` and a positive definite `shape` go together",
            )
            .help("give both, or neither"));
        }
    };
    if let Some(span) = options.place("rho").or(options.place("rho_decay")).filter(|_| !plant.is_plain) {
        let message = "this option weighs the plan's start, which here is always where the last plan led";
        return Err(Diagnostic::new(Code::Method, span, message).help("remove it"));
    }
    let settings = Settings {
        nominal_limit: options.matrix("nominal_limit", inputs, 1)?,
        rate: options.word(
            "rate",
            &[("certified", Rate::Certified), ("published", Rate::Published), ("open_loop", Rate::OpenLoop)],
        )?,
        given,
        penalty: Penalty {
            first: options.number("rho", "a number, at least 0", |rho| rho >= 0.0)?.unwrap_or(0.0),
            decay: options
                .number("rho_decay", "a number from 0 to 1", |decay| (0.0..=1.0).contains(&decay))?
                .unwrap_or(0.9),
        },
    };
    Ok(Box::new(move |progress| design(plant, &settings, progress)))
}

/// Whether it bounds one input alone.
fn is_fixed(row: &Row) -> bool {
    let inputs = row.on_inputs.as_slice().iter().filter(|&&entry| entry != 0.0).count();
    row.on_states.is_zero() && row.on_exogenous.is_zero() && inputs == 1
}

/// How far each input can move from rest, upwards and downwards.
fn input_margins(plant: &ChancePlant) -> Vec<[f64; 2]> {
    let margin = |input: usize, sign: f64| {
        let rows = plant.rows.iter().filter(|row| is_fixed(row) && sign * row.on_inputs[(0, input)] > 0.0);
        least(rows.map(|row| row.margin / row.on_inputs[(0, input)].abs()))
    };
    (0..plant.rest_input.rows()).map(|input| [1.0, -1.0].map(|sign| margin(input, sign))).collect()
}

/// The rows that a plan keeps: the chance constraints, and each input's limits less what is `spare` for the feedback.
fn planned_rows(plant: &ChancePlant, spare: &Matrix) -> Vec<Row> {
    let mut rows: Vec<Row> = plant.rows.iter().filter(|row| row.risk.is_some()).cloned().collect();
    for (input, margins) in input_margins(plant).into_iter().enumerate() {
        rows.extend([1.0, -1.0].into_iter().zip(margins).map(|(sign, margin)| Row {
            on_states: Matrix::zeros(1, plant.rest_state.rows()),
            on_inputs: Matrix::identity(spare.rows()).row_range(input..input + 1) * sign,
            margin: margin - spare[(input, 0)],
            on_exogenous: Matrix::zeros(1, 0),
            risk: None,
            ..plant.rows[0].clone()
        }));
    }
    rows
}

fn design(mut plant: ChancePlant, settings: &Settings, progress: crate::synth::Progress) -> Result<Design> {
    let (task, radius) = (plant.task, plant.equation.a.spectral_radius());
    if radius >= 1.0 - MARGINAL {
        let message = format!(
            "`saturated_tube_mpc` needs a plant that is stable by itself, but a pole has the magnitude {}",
            wording::number(radius)
        );
        let is_bounded = task.plant.noises().all(|(_, noise)| matches!(noise.spread, Spread::Bounded { .. }));
        let help = if is_bounded {
            "it allows for inputs that saturate for ever, which is cautious under bounded noise; use `method stochastic_tube_mpc;`"
        } else {
            "it allows for inputs that saturate for ever; make their limits chance constraints, with `method output_stochastic_mpc;`"
        };
        return Err(Diagnostic::new(Code::Numerical, task.span(), message).help(help));
    }
    let law = plant.settled_law()?;
    plant.recentre(&law.k, &vec![0.0; plant.rows.len()])?;
    plant.tightened(&vec![0.0; plant.rows.len()])?;
    let limits = Matrix::column(&input_margins(&plant).into_iter().map(least).collect::<Vec<_>>());
    let nominal = settings
        .nominal_limit
        .as_ref()
        .map_or_else(|| &limits * (1.0 - FEEDBACK_SHARE), |given| given.value.clone());
    if let Some(given) = settings
        .nominal_limit
        .as_ref()
        .filter(|_| least(nominal.above(&(&limits - &nominal)).as_slice().iter().copied()) <= 0.0)
    {
        return Err(Diagnostic::new(
            Code::Value,
            given.span,
            "this must lie above 0 and below the input's limit",
        )
        .help("the rest of that is for the feedback"));
    }
    let mut spare = &limits - &nominal;
    for row in plant.rows.iter().filter(|row| row.risk.is_none() && !is_fixed(row)) {
        let weights = plant.input_weights(row).row(0);
        let share =
            FEEDBACK_SHARE * row.margin / weights.iter().filter(|&&weight| weight > 0.0).count() as f64;
        weights.iter().enumerate().for_each(|(i, weight)| spare[(i, 0)] = spare[(i, 0)].min(share / weight));
    }
    let saturation = Saturation::new(&plant, spare.clone(), settings.rate);
    let mut tube = match &settings.given {
        Some((k, p)) => Tube::new(&saturation, k.value.clone(), p.clone()).ok_or_else(|| {
            Diagnostic::new(
                Code::Value,
                k.span,
                "under this gain and shape the error does not contract, whichever inputs saturate",
            )
            .help("leave both out, and they are searched for")
        })?,
        None => search::best(&saturation, progress)?,
    };
    tamper("K", [&mut tube.k]);
    let claim = tube.claim(&saturation).of(Guarantee::Limits);
    let (program, mut claims) = match plant.is_plain {
        true => interpolated(&plant, &law, &tube, &spare, settings.penalty)?,
        false => carried(&mut plant, &law, &tube, spare)?,
    };
    claims.insert(1, claim);
    let unproved = Diagnostic::new(
        Code::Certificate,
        task.span(),
        "under `rate = published` the chance constraints are not proved",
    )
    .help("use the default, `certified`");
    let results = vec![
        ("K", Figure::from(&tube.k)),
        ("P", Figure::from(&tube.p)),
        ("lambda", Figure::Number(tube.lambda)),
        ("lambda_linear", Figure::Number(tube.linear)),
        ("lambda_effective", Figure::Number(tube.effective)),
        ("r_linear", Figure::Number(tube.linear_radius)),
        (
            "backoff",
            Figure::Vector(
                plant.rows.iter().filter(|row| row.risk.is_some()).map(|row| tube.backoff(row)).collect(),
            ),
        ),
        ("K_terminal", Figure::from(&law.k)),
        ("S", Figure::from(&*law.before.p)),
    ];
    Ok(Design {
        results,
        claims,
        warnings: (settings.rate == Rate::Published)
            .then_some(unproved)
            .into_iter()
            .chain(tube_plan::warnings(&plant))
            .collect(),
        program: Some(program),
    })
}

/// The plan starts between the state and where the last one led.
fn interpolated(
    plant: &ChancePlant,
    law: &Stage,
    tube: &Tube,
    spare: &Matrix,
    penalty: Penalty,
) -> Result<(Program, Vec<Claim>)> {
    plant.tightened(&plant.rows.iter().map(|row| tube.backoff(row)).collect::<Vec<_>>())?;
    let lqr = Solution { p: (*law.before.p).clone(), k: law.k.clone() };
    let rows = planned_rows(plant, spare);
    let conditions: Vec<_> = rows
        .iter()
        .map(|row| Condition::constant(row.under(&lqr.k), row.margin - tube.backoff(row)))
        .collect();
    let terminal = TerminalSet::new(&plant.task, &plant.equation.closed_loop(&lqr.k), &conditions)?;
    let program = program::build(plant, &lqr, tube, &rows, &terminal, penalty)?;
    let feasible = Claim::assumed("the first step has a plan; then every later one has");
    Ok((program, vec![plant.optimality(&lqr), terminal.claim, feasible]))
}

/// The plan starts where the last one led.
fn carried(
    plant: &mut ChancePlant,
    law: &Stage,
    tube: &Tube,
    spare: Matrix,
) -> Result<(Program, Vec<Claim>)> {
    let backoff = |row: &Row| {
        if row.risk.is_some() { tube.backoff(row) } else { (plant.input_weights(row) * &spare)[(0, 0)] }
    };
    let backoffs: Vec<f64> = plant.rows.iter().map(backoff).collect();
    plant.recentre(&law.k, &backoffs)?;
    // A clamp at an input's own limits only shortens the feedback, as the proof allows. Another limit might turn it.
    let feedback_bound = plant.rows.iter().any(|row| row.risk.is_none() && !is_fixed(row)).then_some(spare);
    let start = Start::Carried { feedback_bound };
    let tightening = Tightening { gain: &tube.k, start, backoff: &|row, _| backoffs[row], transient: None };
    tube_plan::design(plant, law, &plant.regulator.lowered.wrapper(&law.k)?, &tightening)
}
