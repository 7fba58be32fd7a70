//! MPC that plans feedback gains along with inputs (Okamoto and Tsiotras). See docs/methods/covariance_mpc.md.

mod assignment;
mod certificate;
mod free;
mod gains;
mod means;
mod policy;
mod program;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::random::normal_margin;
use ctl_numerics::{Matrix, Time, lyapunov};

use super::chance::{ChancePlant, Row, noise_has_law_and_stays_outside};
use super::parametric::evaluate;
use super::terminal_set::{Condition, TerminalSet};
use crate::certify::Claim;
use crate::front::model::{Feature, Spread, Task};
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::jump::online_sdp;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::{Result, capacity};
use policy::Policy;

pub const METHOD: Method = Method {
    name: "covariance_mpc",
    needs: "`prob`, a horizon, the state observed, and normal noise",
    solves: "an SDP at each step",
    guarantees: "each probability one step after an optimal plan",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Chance,
        Feature::MeasuredDisturbance,
        Feature::Preview,
    ],
    options: &["terminal_cov", "margin"],
    extras: &[],
    fit,
};

#[derive(Clone)]
enum Choice {
    Auto,
    Lqr,
    /// With the target, if it is given.
    Assigned(Option<Matrix>),
}

/// The law beyond the horizon, and what a plan must end within.
struct Ending {
    k: Matrix,
    /// The covariance that K settles at, and the factor on it that gives the bound.
    steady: Matrix,
    inflation: f64,
    target: Option<Matrix>,
    /// The cost-to-go of the mean.
    p: Matrix,
    set: TerminalSet,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let has_alternative = !task.has(Feature::MeasuredDisturbance);
    online_sdp::needs_f64(&task, if has_alternative { "or `method output_stochastic_mpc;`" } else { "" })?;
    let plant = ChancePlant::new(task, options, METHOD.name)?;
    noise_has_law_and_stays_outside(&task, METHOD.name)?;
    if let Some((signal, _)) = task.plant.noises().find(|(_, noise)| !matches!(noise.spread, Spread::Normal))
    {
        let help = match has_alternative {
            true => "`method output_stochastic_mpc;` takes any law",
            false => "give it a `normal` law with the same covariance",
        };
        let message = "`covariance_mpc` needs `normal` noise";
        return Err(Diagnostic::new(Code::Method, signal.port.name.span, message).help(help));
    }
    if let Some(row) = plant.rows.iter().find(|row| row.own_risk().is_some_and(|risk| risk >= 0.5)) {
        return Err(row.refusal(METHOD.name, "a probability of 0.5 or less", "ask for a higher one"));
    }
    let (states, inputs) = plant.equation.b.shape();
    capacity::SDP_UNKNOWNS
        .admit(plant.horizon * (inputs * (states + 1) + states * states / 2), task.span())?;
    capacity::SDP_ENTRIES
        .admit(plant.horizon.pow(3) * plant.rows.len() * states * states * inputs / 6, task.span())?;
    // The plan from a prediction has so many numbers that vary, and each has a slope in the covariance.
    capacity::TABLE.admit((plant.horizon * inputs).saturating_mul(states.pow(5)) / 2, task.span())?;
    let words = [("auto", Choice::Auto), ("lqr", Choice::Lqr), ("assigned", Choice::Assigned(None))];
    let choice = match options.word("terminal_cov", &words) {
        Ok(choice) => choice,
        Err(refusal) => {
            let target = options
                .matrix("terminal_cov", states, states)
                .map_err(|error| if error.code == Code::Name { refusal } else { error })?;
            Choice::Assigned(target.map(|target| target.value.symmetric()))
        }
    };
    let margin = options.number("margin", "a number, at least 1", |margin| margin >= 1.0)?.unwrap_or(1.05);
    Ok(Box::new(move |_| design(plant, choice, margin)))
}

/// Standard deviations of back-off.
fn deviations(row: &Row) -> f64 {
    row.own_risk().map_or(0.0, normal_margin)
}

/// Each with its weights on (x, u). The present state is beyond help, so its rows are left out.
fn rows_at<'p>(plant: &'p ChancePlant, step: usize) -> impl Iterator<Item = (&'p Row, Matrix)> {
    let rows = plant.rows.iter().filter(move |row| step > 0 || row.has_input());
    rows.map(|row| (row, row.on_states.beside(&row.on_inputs)))
}

impl Ending {
    fn new(plant: &ChancePlant, k: Matrix, target: Option<Matrix>, spare: f64) -> Result<Self> {
        let (task, closed) = (&plant.task, plant.equation.closed_loop(&k));
        let solved = lyapunov::solve(Time::Discrete, &closed.t(), &plant.w).zip(lyapunov::solve(
            Time::Discrete,
            &closed,
            &plant.equation.stage_cost(&k),
        ));
        let (steady, p) = solved.ok_or_else(|| {
            Diagnostic::new(
                Code::Numerical,
                task.span(),
                "the gain that assigns the terminal covariance does not stabilise the plant",
            )
            .help("give the option `terminal_cov` a larger target, or `lqr`")
        })?;
        let inflation = spare * gains::least_inflation(plant, &steady)?.max(1.0);
        let backoff = |row: &Row| {
            deviations(row) * (inflation * row.under(&k).t().quad(&steady)[(0, 0)]).max(0.0).sqrt()
        };
        let margins = plant.tightened(&plant.rows.iter().map(backoff).collect::<Vec<_>>())?;
        let conditions: Vec<_> = plant
            .rows
            .iter()
            .zip(margins)
            .map(|(row, margin)| Condition::constant(row.under(&k), margin))
            .collect();
        Ok(Self { set: TerminalSet::new(task, &closed, &conditions)?, k, steady, inflation, target, p })
    }

    fn bound(&self) -> Matrix {
        &self.steady * self.inflation
    }
}

fn design(mut plant: ChancePlant, choice: Choice, margin: f64) -> Result<Design> {
    let (lqr, task) = (plant.settle()?, plant.task);
    let closed = plant.equation.closed_loop(&lqr.k).t();
    let regulated = || Ending::new(&plant, lqr.k.clone(), None, margin);
    let assigned = |target: Option<Matrix>| {
        let target = target.unwrap_or_else(|| {
            (1..plant.horizon).fold(&plant.w * 0.0, |spread, _| closed.quad(&spread) + &plant.w)
        });
        let nearest_in = |units: &[f64]| {
            let k = assignment::gain(&plant, &target, units)
                .ok_or_else(|| ill_conditioned(&task, "the assignment of the terminal covariance"))?;
            Ending::new(&plant, k, Some(target.clone()), margin)
        };
        // The paper measures the distance in the model's units, which may leave some states out of account.
        nearest_in(&vec![1.0; target.rows()])
            .or_else(|refusal| nearest_in(&(&target + &plant.w).diagonal_scales()).or(Err(refusal)))
    };
    let mut ending = match choice {
        Choice::Lqr => regulated(),
        Choice::Assigned(target) => assigned(target),
        // If neither has margin, the smaller shortfall is the assigned one's.
        Choice::Auto => regulated().or_else(|first| {
            assigned(None).map_err(|second| if second.labels[0].0 == task.span() { first } else { second })
        }),
    }?;
    tamper("K", [&mut ending.k]);
    let mut policy = Policy::new(&plant, &ending)?;
    // Where the free plan breaks a bound even at rest, it would serve few states.
    policy.free.take_if(|free| {
        let (_, share) = certificate::propagate(
            &plant,
            &ending,
            &(&plant.rest_state * 0.0),
            &free.plan.column_range(0..1),
        );
        share > 1.0 + 0.1 * certificate::OVERSHOOT || share.is_nan()
    });

    let mut results = vec![("K", Figure::from(&ending.k)), ("P", Figure::from(&ending.p))];
    results.extend(
        lyapunov::solve(Time::Discrete, &closed, &plant.w).map(|spread| ("lqr_cov", Figure::Matrix(spread))),
    );
    results.extend(ending.target.iter().map(|target| ("target_cov", Figure::from(target))));
    results.extend([
        ("terminal_cov", Figure::from(&ending.steady)),
        ("inflation", Figure::Number(ending.inflation)),
    ]);

    let start = plant.start().map(|(mean, _)| mean);
    let state = start.clone().unwrap_or_else(|| &plant.rest_state * 0.0);
    let plan = evaluate(&task, |builder| {
        let (state, ahead) = (
            builder.constant("state", state.as_slice()),
            builder.constant("ahead", &vec![0.0; policy.previewed]),
        );
        let features = policy.mean_features(builder, state, ahead);
        policy.plan_from_state(builder, features)
    })?;
    let plan = plan.ok_or_else(|| plant.unplanned_start())?;
    let (cost, share) = certificate::propagate(&plant, &ending, &state, &plan);
    let mut claims = certificate::claims(&plant, &ending, share);
    if start.is_some() {
        let input = plan.row_range(0..plant.rest_input.rows()) + &plant.rest_input;
        results.extend([("cost", Figure::Number(cost)), ("first_input", Figure::column(&input))]);
    }
    if policy.previewed > 0 {
        claims.push(Claim::assumed(
            "the measured disturbance leaves a plan possible; it counts as zero beyond the horizon",
        ));
    }
    let program = program::build(&plant, &ending, &policy)?;
    results.push(("workspace_bytes", Figure::Count(8 * program.cone_workspace())));
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}
