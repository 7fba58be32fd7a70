//! Tube MPC from a log and samples of the noise (Kerz, Teutsch, Brüdigam, Leibold and Wollherr).
//! See docs/methods/data_tube_mpc.md.

mod hankel;
mod noise;
mod sets;
mod tracking;
mod tube;

use ctl_dsl::Diagnostic;
use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::Limit;
use ctl_runtime::Status;

use super::unknowns::{generic_point, known_cost, linear_about_zero};
use crate::certify::{self, Claim};
use crate::front::expr::Slot;
use crate::front::model::{Feature, Role, Task, no_derivative};
use crate::lower::identify::estimate::{Estimate, Structure, about_the_estimate};
use crate::lower::identify::record::{Inputs, Record, required_data};
use crate::problem::refusals::needs;
use crate::program::{Builder, Condition, Indices, Program, Reply, Vector, interpreter};
use crate::synth::mpc::chance::{ChancePlant, is_plain};
use crate::synth::mpc::nominal::Nominal;
use crate::synth::mpc::terminal_set::TerminalSet;
use crate::synth::{Design, Figure, Method, Options, Progress, Synthesis};
use crate::{Result, capacity, wording};
use noise::{Margins, ProcessNoise, Sensor};
use tube::Tube;

pub const METHOD: Method = Method {
    name: "data_tube_mpc",
    needs: "a log of the state, samples of a bounded noise, limits and a horizon",
    solves: "polytope projections, and a QP at each step",
    guarantees: "for the fitted plant, a plan at every step if the first has one, and each probability",
    honours: &[
        Feature::Disturbed,
        Feature::OutputFeedback,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Limit,
        Feature::Chance,
        Feature::Unknown,
        Feature::Data,
        Feature::SoftLimit,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Preview,
        Feature::Delta,
        Feature::Track,
        Feature::Delay,
        Feature::DeadTime,
    ],
    options: &["confidence", "regularization", "offset_time"],
    extras: &[],
    fit,
};

/// Of the first-step set, at which the certificate runs the controller.
const MOST_VERTICES: usize = 300;

const ASSUMPTION: &str = "the noise is independent from step to step, within its box, and like its samples";

struct Problem<'a> {
    task: Task<'a>,
    /// Of the state, the input and the process noise.
    record: Record<'a>,
    structure: Structure,
    process_noise: ProcessNoise<'a>,
    sensor: Sensor,
    confidence: f64,
    regularization: Option<f64>,
}

/// The design counts from noises at zero, whatever the mean of their samples.
fn without_noise(task: &Task) -> Vec<(Slot, f64)> {
    task.plant.slots(Role::is_noise).into_iter().map(|slot| (slot, 0.0)).collect()
}

fn confidence(options: &Options) -> Result<f64> {
    Ok(options.fraction("confidence")?.unwrap_or(0.99))
}

/// E
fn noise_entry(task: &Task, noise: &ProcessNoise) -> Result<Matrix> {
    let slots = Vec::from_iter(noise.signal.slots.clone());
    task.tape(&task.plant.dynamics).jacobian(&task.operating_point(), &slots).map_err(no_derivative)
}

fn verdict(estimate: &Estimate, record: &Record) -> ([Claim; 2], Option<Diagnostic>) {
    estimate.verdict(
        record,
        "record the state and the noise with less error and more digits, or leave a margin in the limits",
    )
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let (data, process_noise, plant) =
        (required_data(&task, METHOD.name)?, ProcessNoise::of(&task)?, task.plant);
    let mut settled = without_noise(&task);
    let point = generic_point(&Task { settled: &settled, ..task });
    settled.extend(plant.slots(Role::is_unknown).into_iter().map(|slot| (slot, point[slot])));
    let generic = Task { settled: &settled, ..task };
    linear_about_zero(&generic, METHOD.name, &point)?;
    if !is_plain(&task) {
        return tracking::fit(task, generic, process_noise, options);
    }
    known_cost(&generic, METHOD.name)?;
    tube::refuse_misfits(&ChancePlant::new(generic, options, METHOD.name)?)?;
    let signals = [
        plant.slots(Role::is_state),
        plant.slots(Role::is_input),
        process_noise.signal.slots.clone().collect(),
    ];
    let names = [
        plant.entry_names(Role::is_state),
        plant.entry_names(Role::is_input),
        process_noise.signal.port.entry_names().collect(),
    ];
    let problem = Problem {
        task,
        sensor: Sensor::of(&generic)?,
        confidence: confidence(options)?,
        regularization: options.positive("regularization")?,
        structure: Structure::of(&task, METHOD.name, &plant.dynamics, &signals.concat(), "`next`")?,
        record: Record::read(&task, data, names.concat(), Inputs::Held)?,
        process_noise,
    };
    problem.record.needs_rows(problem.structure.least_rows() + 1)?;
    Ok(Box::new(move |progress| design(&problem, progress)))
}

fn design(problem: &Problem, progress: Progress) -> Result<Design> {
    let (Problem { record, process_noise, sensor, .. }, n) = (problem, problem.structure.known.rows());
    let columns = record.transitions(n);
    let estimate = problem.structure.estimate(record, &columns, &record.names)?;
    let settled = [without_noise(&problem.task), estimate.values.clone()].concat();
    let task = Task { settled: &settled, ..problem.task };
    let mut plant = ChancePlant::new(task, &Options::NONE, METHOD.name)?;
    let (lqr, a) = (plant.settle()?, plant.equation.a.clone());
    let e = noise_entry(&task, process_noise)?;
    let maps =
        [a.clone(), plant.equation.closed_loop(&lqr.k), plant.noise.clone(), e.clone(), sensor.error.clone()];
    let tube = Tube::new(&plant, &lqr.k, Margins::new(&task, process_noise, maps), |risk| {
        process_noise.discarded(risk, problem.confidence)
    })?;
    let sets = tube.sets(progress)?;

    let nominal = match problem.regularization {
        Some(price) => hankel::nominal(&plant, record, &lqr, price)?,
        None => Nominal::new(&plant, &lqr.p, &Matrix::identity(n))?,
    };
    // A regularised plan is not bound to the model, so its other limits imply nothing about its first step.
    let first_step = if problem.regularization.is_some() { &sets.first_step } else { &sets.needed };
    capacity::QP_ROWS.admit(
        plant.horizon * plant.rows.len() + sets.terminal.faces.len() + first_step.faces.len(),
        task.span(),
    )?;
    let program = program(
        &tube,
        sensor,
        &nominal,
        &TerminalSet::of(&sets.terminal, sets.claims[0].clone()),
        nominal.within(1, first_step),
    )?;

    let mut claims = vec![plant.optimality(&lqr)];
    claims.extend(certify::sampled_stability(&task, &program, &[task.operating_point()])?);
    claims.extend(sets.claims.iter().take(if problem.regularization.is_some() { 1 } else { 2 }).cloned());
    if problem.regularization.is_none() {
        claims.extend(tube.claim(problem.confidence));
        claims.push(plans_at_vertices(&program, sensor, &sets.vertices));
    }
    about_the_estimate(&mut claims);
    let (verdict, warning) = verdict(&estimate, record);
    claims.extend(verdict);
    claims.push(Claim::assumed(match problem.regularization {
        Some(_) => "the regularised prediction is near enough to the plant; neither a plan at every step nor a probability is proved".to_owned(),
        None => format!("the first step has a plan, and {ASSUMPTION}"),
    }));
    let mut results = vec![
        ("A", Figure::Matrix(a)),
        ("B", (&plant.equation.b).into()),
        ("E", Figure::Matrix(e)),
        ("K", (&lqr.k).into()),
        ("P", (&lqr.p).into()),
    ];
    results.extend(tube.results());
    results.push(("first_step_facets", Figure::Count(sets.first_step.faces.len())));
    Ok(Design {
        results,
        claims,
        warnings: record.warnings().into_iter().chain(warning).collect(),
        program: Some(program),
    })
}

fn program(
    tube: &Tube,
    sensor: &Sensor,
    nominal: &Nominal,
    terminal: &TerminalSet,
    first_step: Vec<Limit>,
) -> Result<Program> {
    let (plant, (on_plan, on_state)) = (tube.plant, nominal.first_input());
    let tables = nominal.tables_with(tube.limits(nominal), terminal, first_step, false);
    let (mut builder, limits) = (Builder::new(&plant.task), plant.input_limits()?);
    let state = builder.linear("state", sensor.inverse.clone(), Vector::OBSERVED);
    let correction = builder.nearest_point("correction", on_plan.cols(), state, tables);
    builder.when(Condition::SolverFailed, |builder| {
        let feedback = builder.linear("feedback", -tube.k, state);
        Reply::new(limits.enforce(builder, feedback), Status::Infeasible)
    });
    nominal.report_plan(&mut builder, plant, state);
    let input = builder.sum("input", &[(on_state, state), (on_plan, correction)]);
    let input = limits.enforce(&mut builder, input);
    builder.finish_with(Reply::new(input, Status::Optimal))
}

fn plans_at_vertices(program: &Program, sensor: &Sensor, vertices: &[Vec<f64>]) -> Claim {
    let (mut machine, tried) =
        (interpreter(program), vertices.iter().step_by(vertices.len().div_ceil(MOST_VERTICES)));
    let count = tried.len();
    let fails = |vertex: &&Vec<f64>| {
        let observed = &sensor.view * Matrix::column(vertex) * 0.999;
        machine.step(observed.as_slice(), Some(Indices::default()), &mut Vec::new()).is_failure()
    };
    let text = format!(
        "the controller finds a plan just inside {} of that set, which has {}",
        wording::count(count, "vertex", "vertices"),
        vertices.len()
    );
    Claim::proved(text, 1.0 - tried.filter(fails).count() as f64).sampled()
}
