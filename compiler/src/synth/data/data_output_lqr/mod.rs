//! Output feedback with the LQR's poles, from one clean log (Xie, Ni, Yang and Xu).
//! See docs/methods/data_output_lqr.md.

mod filters;
mod iteration;
mod tracking;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::regression::lengths;
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time, hold_inputs, reciprocals};

use super::output_goals::Goals;
use super::unknowns::{generic_point, linear_about_zero};
use crate::certify::{self, Claim};
use crate::front::model::{Feature, Placed, Task};
use crate::lower::identify::estimate::about_the_estimate;
use crate::lower::identify::record::{Inputs, Record, enforce_or_blame, required_data};
use crate::problem::refusals::{cannot_honour, needs_continuous_time};
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{Builder, Indices, Program};
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::wording::number;
use crate::{Result, capacity};
use filters::Filter;

pub const METHOD: Method = Method {
    name: "data_output_lqr",
    needs: "continuous time, and a clean log of smooth inputs and outputs",
    solves: "policy or value iteration on filtered signals",
    guarantees: "the LQR's poles for the plant that the log shows",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::StageCost,
        Feature::Unknown,
        Feature::Data,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::Track,
        Feature::DeadTime,
    ],
    options: &["filter_poles", "algorithm", "offset_time"],
    extras: &[],
    fit,
};

/// Filters of one signal are much alike, so their ratio of singular values may be lower than a regression's.
const LEAST_EXCITATION: f64 = 1e-7;
/// Of an output. Noise of this share already moves the cost by some percent.
const MOST_MISFIT: f64 = 1e-4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Algorithm {
    Policy,
    Value,
}

struct Problem<'a> {
    task: Task<'a>,
    /// Of the inputs and then the outputs.
    record: Record<'a>,
    goals: Goals<'a>,
    sample: Placed<f64>,
    poles: Option<Vec<f64>>,
    algorithm: Option<Algorithm>,
}

/// The plant as the filters see it: φ̇ = a φ + b u and y = c φ, where φ = `basis` · η.
struct Realisation {
    a: Matrix,
    b: Matrix,
    c: Matrix,
    basis: Matrix,
    /// How the outputs enter φ through their filters.
    injection: Matrix,
    /// Orthonormal combinations of η that are zero throughout the log.
    relations: Matrix,
    /// The log's φ and y, compressed.
    states: Matrix,
    outputs: Matrix,
    misfit: f64,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    needs_continuous_time(&task, METHOD.name)?;
    let data = required_data(&task, METHOD.name)?;
    let mut unlogged = task.plant.slots(|role| role.is_noise() || role.is_disturbance());
    unlogged.retain(|slot| !task.exogenous_slots().contains(slot));
    if let Some(span) = task.tape(&task.all_terms()).reads(&unlogged) {
        let help = "the log must be clean, so leave this out; for a noisy log, write the plant in discrete time for `bootstrap_lqg`";
        return Err(cannot_honour(METHOD.name, span, "a noise or a disturbance that is not measured", help));
    }
    linear_about_zero(&task, METHOD.name, &generic_point(&task))?;
    let goals = Goals::of(&task, options, METHOD.name)?;
    let order = task.plant.dynamics.len();
    let sample = task.controller.sample.ok_or_else(|| task.needs_sample())?;
    let poles = options.matrix("filter_poles", order, 1)?;
    if let Some(poles) = poles.as_ref().filter(|poles| poles.value.as_slice().iter().any(|&pole| pole >= 0.0))
    {
        return Err(Diagnostic::new(Code::Value, poles.span, "these filters are not stable")
            .help("give poles below 0"));
    }
    let algorithm =
        options.word("algorithm", &[("policy", Algorithm::Policy), ("value", Algorithm::Value)])?;
    if let Some(span) = options.place("algorithm").filter(|_| matches!(goals, Goals::Lowered { .. })) {
        let message = "the iterations only regulate to zero, without memory";
        return Err(Diagnostic::new(Code::Method, span, message)
            .help("remove this option; the Riccati equation is then solved directly"));
    }
    capacity::WINDOW.admit((goals.regressors() + task.sensed_terms().len() + 1) * order, data.span)?;
    let record = goals.record(&task, data, Inputs::Smooth)?;
    record.needs_rows(filters::NODES + (goals.regressors() + 2) * order)?;
    let problem = Problem {
        task,
        record,
        goals,
        sample,
        poles: poles.map(|poles| poles.value.as_slice().to_vec()),
        algorithm: options.place("algorithm").map(|_| algorithm),
    };
    Ok(Box::new(move |_| design(&problem)))
}

fn design(problem: &Problem) -> Result<Design> {
    let Problem { task, record, goals, .. } = problem;
    let poles = problem
        .poles
        .clone()
        .unwrap_or_else(|| filters::default_poles(record, goals.regressors(), task.plant.dynamics.len()));
    if !poles[0].is_normal() {
        return Err(record.unexcited("the outputs never move"));
    }
    let filter = Filter::new(&poles);
    let mut plant = realise(record, &filter, goals.regressors())?;
    tamper("C", [&mut plant.c]);
    let mut design = match goals {
        Goals::Regulation(weights) => regulator(problem, weights, &filter, &plant)?,
        Goals::Lowered { model, offset_time } => tracking::design(problem, model, &plant, *offset_time)?,
    };
    let Design { results, claims, warnings, .. } = &mut design;
    about_the_estimate(claims);
    claims.extend([
        record.conditioning(plant.states.clone(), LEAST_EXCITATION),
        Claim::proved(
            format!("that plant explains each output to {MOST_MISFIT:e}"),
            MOST_MISFIT - worst_misfit(&plant.outputs, &(&plant.outputs - &plant.states * plant.c.t())),
        ),
    ]);
    claims.extend(record.assumption());
    warnings.extend(record.warnings());
    enforce_or_blame(task, claims, warnings)?;
    let of_the_log = [
        ("filter_poles", Figure::Vector(poles)),
        ("rank", Figure::Count(plant.a.rows())),
        ("misfit", Figure::Number(plant.misfit)),
    ];
    results.splice(1..1, of_the_log);
    Ok(design)
}

fn not_stabilised(record: &Record) -> Diagnostic {
    record.unsolved(
        "no law was found that stabilises the plant that it shows",
        "check that the inputs reach, and the cost weighs, every motion that does not die out",
    )
}

/// The paper's law, in continuous time.
fn regulator(
    problem: &Problem,
    [q, r]: &[Matrix; 2],
    filter: &Filter,
    plant: &Realisation,
) -> Result<Design> {
    let Problem { task, record, sample, .. } = problem;
    let equation =
        Equation::new(Time::Continuous, plant.a.clone(), plant.b.clone(), plant.c.quad(q), r.clone());
    let direct = equation.solve().ok_or_else(|| not_stabilised(record))?;
    let (mut solution, iterations) = match problem.algorithm {
        Some(Algorithm::Value) => iteration::value(&equation),
        None if !iteration::is_stable(&plant.a) => {
            iteration::value(&equation).or_else(|| iteration::policy(&equation))
        }
        _ => iteration::policy(&equation),
    }
    .ok_or_else(|| {
        Diagnostic::new(Code::Numerical, task.span(), "the iteration did not settle")
            .help("try the other `algorithm`, or filter poles nearer to the plant's speed")
    })?;

    tamper("P", [&mut solution.p]);
    tamper("K", [&mut solution.k]);

    // Of all gains on η that agree on the log, the shortest. Its part on the undriven filter belongs to the log's start.
    let (whole, driven) = (&solution.k * &plant.basis, filter.bank(record.names.len()));
    let k = (&whole - &whole * &plant.relations * plant.relations.t()).column_range(0..driven.a.rows());
    let program = program(problem, &driven, &k)?;

    let closed = equation.closed_loop(&solution.k);
    let (step, push) = hold_inputs(&plant.a, &plant.b, sample.value)
        .ok_or_else(|| ill_conditioned(task, "the sampled plant's equations"))?;
    let sampled = certify::loop_around(&step, &push, &plant.c, &program.response(Indices::default()));
    let claims = vec![
        Claim::proved(
            "the iteration agrees with a direct Riccati solution to 1e-5",
            1e-5 - (&solution.p - &direct.p).norm() / direct.p.norm().max(f64::MIN_POSITIVE),
        ),
        certify::stability("the closed loop is stable", Time::Continuous, std::slice::from_ref(&closed)),
        certify::stable_when_sampled(*sample, "", &[sampled]),
    ];
    let start = plant.basis.column_range(driven.a.rows()..plant.basis.cols()) * &filter.b;
    let results = vec![
        ("K", Figure::Matrix(k)),
        ("cost", Figure::Number(start.quad(&solution.p)[(0, 0)])),
        ("abscissa", Figure::Number(closed.eigenvalues().map_or(f64::NAN, |poles| poles[0].re))),
        ("iterations", Figure::Count(iterations)),
    ];
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}

/// The filters' states are scaled alike first, so that their units do not limit the accuracy.
fn realise(record: &Record, filter: &Filter, inputs: usize) -> Result<Realisation> {
    let (order, signals) = (filter.a.rows(), record.names.len());
    let (size, rank, bank) = ((signals + 1) * order, (inputs + 2) * order, filter.bank(signals + 1));
    let columns = filter.respond(record).ok_or_else(|| record.overflow())?;
    let (states, outputs) =
        (columns.column_range(0..size), columns.column_range(size + inputs..size + signals));
    let (scales, excitation) = (lengths(&states), record.fit(&states, &outputs)?.excitation);
    if excitation.shares[rank - 1] < LEAST_EXCITATION {
        let shown = excitation.shares.iter().filter(|&&share| share >= LEAST_EXCITATION).count();
        return Err(record.unexcited(&format!(
            "its filtered signals have rank {shown}, and {rank} is needed, unless the plant has fewer states than are declared"
        )));
    }
    let unscaled = excitation.directions.scaled(&reciprocals(&scales), &vec![1.0; size]);
    let basis = unscaled.column_range(0..rank).t();
    let states = states * basis.t();
    let fit = record.fit(&states, &outputs)?;
    let misfit = worst_misfit(&outputs, &fit.residual);
    if misfit > MOST_MISFIT {
        return Err(record.refusal(
            &format!("no linear plant of this order explains it: the misfit is {}, and {MOST_MISFIT:e} is allowed", number(misfit)),
            "the log is noisy or too coarsely sampled, or the order is wrong; for a noisy log, write the plant in discrete time for `bootstrap_lqg`",
        ));
    }
    // On the log η is `spanned` · φ, so the filters' own equations give φ̇.
    let (c, spanned) =
        (fit.coefficients.t(), excitation.directions.column_range(0..rank).scaled(&scales, &vec![1.0; rank]));
    let relations = unscaled.column_range(rank..size).svd().ok_or_else(|| record.overflow())?.u;
    Ok(Realisation {
        a: &basis * (&bank.a * spanned + bank.b.column_range(inputs..signals) * &c),
        b: &basis * bank.b.column_range(0..inputs),
        injection: &basis * bank.b.column_range(inputs..signals),
        c,
        basis,
        relations,
        states,
        outputs,
        misfit: fit.misfit,
    })
}

/// Each output is held against its own size, so that one in large units hides no other.
fn worst_misfit(outputs: &Matrix, residual: &Matrix) -> f64 {
    let share = |(j, length): (usize, f64)| residual.column_range(j..j + 1).norm() / length;
    certify::greatest(lengths(outputs).into_iter().enumerate().map(share))
}

fn program(problem: &Problem, filters: &Filter, k: &Matrix) -> Result<Program> {
    let (task, inputs) = (&problem.task, k.rows());
    let (step, push) = hold_inputs(&filters.a, &filters.b, problem.sample.value)
        .ok_or_else(|| ill_conditioned(task, "the filters' equations"))?;
    let mut builder = Builder::new(task);
    let state = builder.memory("filters", &Matrix::zeros(step.rows(), 1));
    let input = builder.linear("input", -k, state);
    let readings = builder.holding_last_readings(task);
    let terms = [
        (step, state),
        (push.column_range(0..inputs), input),
        (push.column_range(inputs..push.cols()), readings),
    ];
    let next = builder.sum("next_filters", &terms);
    builder.store(state, next);
    builder.predicts_with_input(state, push.column_range(0..inputs));
    builder.finish(input)
}
