//! The law beside an interior-point solver, on the QP over states and inputs. That has the exact Riccati solution where the
//! step has a schedule, and the exact motion of a linear plant where the step has a series.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::random::Random;
use ctl_runtime::Status;

use super::super::law::Known;
use super::super::target::Target;
use super::rig::Bench;
use crate::Result;
use crate::certify::{Claim, greatest};
use crate::program::trace::algebra::{matrix_of, rows_of};
use crate::program::trace::{Expansion, numbers, wires};
use crate::program::{Builder, Program, Vector};

/// Of the input, as a share of its usual size and its value: in f64 and in f32.
const TOLERANCE: [f64; 2] = [1e-4, 5e-3];
/// The samples times the unknowns of each.
const UNKNOWNS: usize = 2000;

/// The law by itself, which observes the state after the measurements, and takes one Gauss–Newton step.
fn law(bench: &Bench) -> Result<Program> {
    let (planner, model) = (bench.planner, &bench.planner.model);
    let measured = model.task.measured_terms().len();
    let mut builder = Builder::observing(&model.task, measured + model.states);
    let settings = builder.settings(&model.task);
    let sources = model.givens.sources(&mut builder, settings);
    let state = builder.entries("state", Vector::OBSERVED, measured..measured + model.states);
    let disturbance = builder.constant("disturbance", &[]);
    let input = planner.law(&mut builder, Known { state, disturbance, sources })?;
    let input = builder.entries("first", input, 0..model.inputs);
    let mut program = builder.finish(input)?;
    program.stagewise.iter_mut().for_each(|own| own.tables.sizes.iterations = 1);
    Ok(program)
}

pub fn claim(bench: &Bench) -> Result<Claim> {
    let (model, survey, task) = (&bench.planner.model, &bench.planner.survey, &bench.planner.model.task);
    let (program, precision) = (law(bench)?, task.controller.precision);
    let tolerance = precision.pick(TOLERANCE[0], TOLERANCE[1]);
    let count = (UNKNOWNS / (model.width() * bench.planner.horizon.unwrap_or(1))).clamp(3, 16);
    let tolds = model.givens.samples(&survey.rest.told, count - 1);
    let mut random = Random::new(5, 0);
    let mut errors = Vec::new();
    for index in 0..count.max(tolds.len()) {
        let told = Vec::from_iter(
            model
                .givens
                .as_known(&tolds[index % tolds.len()], |own| own)
                .iter()
                .map(|&own| precision.round(own)),
        );
        let size = [0.5, 1.0, 2.0][index % 3] * survey.reach;
        let z = Vec::from_iter(
            survey.draw(model, &mut random, &told, size).into_iter().map(|own| precision.round(own)),
        );
        let (mut machine, indices) = bench.machine(&program, &told, true);
        let mut observed = bench.observed(&z, &told);
        observed.splice(task.measured_terms().len().., z[..model.states].iter().copied());
        let mut input = Vec::new();
        if machine.step(&observed, Some(indices), &mut input) != Status::Optimal {
            continue;
        }
        let error = |best: Matrix| {
            let sizes = Vec::from_iter((0..model.inputs).map(|j| {
                survey.units[model.states + j] * survey.reach
                    + (best[(j, 0)] - survey.rest.centre[model.states + j]).abs()
            }));
            greatest((0..model.inputs).map(|j| (input[j] - best[(j, 0)]).abs() / sizes[j]))
        };
        let late_rows = program.stagewise.as_ref().map_or(&[][..], |own| &own.tables.late_rows);
        let Some((problem, first)) = reference(bench, &z[..model.states], &told, late_rows)? else {
            continue;
        };
        let quick = if problem.unknowns() == 0 {
            Some(error(first.constant().clone()))
        } else {
            problem.solve().ok().map(|own| error(own.value(&first)))
        };
        // An interior-point solver finds the cost far more accurately than the input.
        let precise = || {
            problem
                .solve_precisely()
                .ok()
                .filter(|_| problem.unknowns() > 0)
                .map(|own| error(own.value(&first)))
        };
        errors.extend(quick.filter(|&error| error < tolerance).or_else(precise).or(quick));
    }
    let step = if model.is_linear() { "the input" } else { "the first Gauss–Newton step's input" };
    let text = format!(
        "at {} states, {step} is within {tolerance:e} of the optimum that a second solver finds",
        errors.len()
    );
    let margin = if errors.is_empty() { f64::NAN } else { tolerance - greatest(errors) };
    let help = precision.pick(
        "see that the limits leave room around the target; shorten the horizon if the plant is unstable, or bring the cost's weights nearer to each other",
        "see that the limits leave room around the target; use `precision f64`, or a shorter horizon",
    );
    Ok(Claim::proved(text, margin).sampled().remedy(task.span(), help))
}

/// The problem about a cold plan, and its first input. `None` if the model has no value there.
fn reference(
    bench: &Bench,
    state: &[f64],
    told: &[f64],
    late_rows: &[[u16; 2]],
) -> Result<Option<(Problem, Expr)>> {
    let (planner, model, survey) = (bench.planner, &bench.planner.model, &bench.planner.survey);
    let (states, width, horizon) = (model.states, model.width(), planner.horizon.unwrap_or(0));
    let end = wires(&model.givens.later(told, horizon));
    let target = planner.steady.as_ref().map(|steady| steady.solve(model, &wires(&steady.centre), &end, &[]));
    let exact = planner.regulator.as_ref().map(|regulator| regulator.exact(model, told)).transpose()?;
    let mut problem = Problem::default();
    if let (None, Some(gain), Some(Target { z, .. })) = (planner.horizon, &exact, &target) {
        let z = Matrix::column(&numbers(z));
        let input = z.row_range(states..width) - gain * (Matrix::column(state) - z.row_range(0..states));
        return Ok(Some((problem, input.into())));
    }

    let plan = [state, &survey.rest.centre[states..], state].concat();
    let (z, units) = (wires(&plan[..width]), Matrix::diagonal(&survey.units) * survey.reach);
    let charge = |problem: &mut Problem, cost: &Expansion, change: &Expr| {
        let (order, scale) = (cost.gradient.len(), survey.reach.powi(-2));
        let units = Matrix::diagonal(&survey.units[..order]);
        let root = units.quad(&matrix_of(&cost.hessian)).root()?.t() * units.inverse()?;
        problem.minimize_squares(root * (0.5 * scale).sqrt() * change);
        problem.minimize(Matrix::column(&numbers(&cost.gradient)).t() * scale * change);
        Some(())
    };
    let mut change = Expr::from(&Matrix::zeros(states, 1));
    let (mut first, mut stage) = (None, None);
    for step in 0..horizon {
        let [now, next] = [step, step + 1].map(|later| wires(&model.givens.later(told, later)));
        if step == 0 || bench.depends_on_time() {
            let cost = planner.stage_cost(&z, [&now, &end], &[], target.as_ref());
            stage = Some((model.motion(&z, &now), cost, model.excesses(&wires(&plan), [&now, &next])));
        }
        let Some((motion, cost, rows)) = &stage else { break };
        let (slopes, gap) =
            (matrix_of(&motion.slopes), Matrix::column(&numbers(&motion.values)) - Matrix::column(state));
        let input = units.block(states..width, states..width) * problem.matrix(model.inputs, 1);
        let (signals, own) = (change.above(&input), units.block(0..states, 0..states));
        change = &own * problem.matrix(states, 1);
        let Some(per_unit) = own.inverse().filter(|_| slopes.is_finite() && gap.is_finite()) else {
            return Ok(None);
        };
        problem.require_zero(per_unit * (slopes * &signals + gap - &change));
        if charge(&mut problem, cost, &signals).is_none() {
            return Ok(None);
        }
        let window = signals.above(&change);
        let is_late =
            |row: usize| late_rows.iter().any(|&[own, first]| usize::from(own) == row && step < first.into());
        for (row, limit) in model.limits.rows.iter().enumerate().filter(|&(row, _)| !is_late(row)) {
            let mut excess = Matrix::from_rows(&[numbers(&rows.slopes[row])]) * &window
                + Matrix::column(&numbers(&rows.values[row..=row]));
            if let Some((weight, _)) = limit.weight {
                let violation = problem.scalar();
                excess = excess
                    - &violation * (survey.reach / (weight * model.stage_weight() * model.cost_scale).sqrt());
                problem.minimize_squares(violation);
            }
            problem.require_nonnegative(excess * -survey.sizes[row].recip());
        }
        first.get_or_insert(input + Matrix::column(&plan[states..width]));
    }
    let cost = planner.end_cost(&wires(state), &end, exact.as_ref().map(rows_of), target.as_ref());
    Ok(charge(&mut problem, &cost, &change).and(first).map(|first| (problem, first)))
}
