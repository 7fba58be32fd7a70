//! Tries the step at sampled states in each mode: against an interior-point solver, and against the limits.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::nearest_point::{Limit, Solve};
use ctl_runtime::Status;
use ctl_runtime::affine::dot;

use super::Planner;
use super::plant::{is_hard, reads_the_plant};
use crate::Result;
use crate::certify::{Claim, Guarantee, greatest, least};
use crate::front::model::LinearLimit;
use crate::program::{Builder, Indices, Vector, interpreter};
use crate::synth::Design;
use crate::synth::mpc::samples::{self, ABSURD, Subject};

/// Samples are taken in so many modes at most, and the second solver is given so many of them.
const MOST_MODES: usize = 8;
const MOST_COMPARED: usize = 12;
/// Beyond so many entries in its rows, a QP is compared at fewer states.
const AFFORDABLE: usize = 20_000;

struct Trial {
    mode: usize,
    parameter: Matrix,
    status: Status,
    input: Matrix,
}

pub fn try_samples(planner: &Planner, design: &mut Design) -> Result<()> {
    if planner.qps.is_none() {
        return Ok(());
    }
    let plant = &planner.plant;
    let modes = plant.limits.len();
    let mut samples = Vec::new();
    for mode in (0..modes).step_by(modes.div_ceil(MOST_MODES)) {
        samples.extend(parameters(planner, mode)?.into_iter().map(|parameter| (mode, parameter)));
    }
    let trials = replies(planner, &samples)?;
    compare(planner, &trials, design);

    let absurd = samples
        .iter()
        .step_by(4)
        .flat_map(|(mode, sample)| ABSURD[..2].iter().map(move |&factor| (*mode, sample * factor)));
    let absurd = replies(planner, &Vec::from_iter(absurd))?;
    if plant.limits.iter().flatten().any(|limit| is_hard(limit) && limit.is_fixed()) {
        let claims = planner.guards.iter().enumerate().map(|(index, guard)| {
            let own = trials
                .iter()
                .chain(&absurd)
                .filter(|trial| trial.mode * planner.guards.len() / modes == index);
            guard.fixed.claim(&Vec::from_iter(own.map(|trial| trial.input.as_slice().to_vec())))
        });
        design.claims.extend(
            claims.min_by(|a, b| a.margin.partial_cmp(&b.margin).unwrap_or(std::cmp::Ordering::Equal)),
        );
    }
    design.claims.extend(planner.safety.is_proved.then(|| keeps_the_sets(planner, &trials)));
    Ok(())
}

fn parameters(planner: &Planner, mode: usize) -> Result<Vec<Matrix>> {
    let lowered = &planner.plant.lowered;
    let (condensed, stage) = (&planner.condensed[mode], &planner.law.stages[0][mode]);
    let Some(qps) = planner.qps.as_ref().filter(|_| !condensed.qp.limits.is_empty()) else {
        return Ok(Vec::new());
    };
    let tables = &qps.tables.entries[mode];
    let is_infeasible = |parameter: &Matrix| {
        let short =
            qps.predictor.as_ref().map_or_else(|| parameter.clone(), |predictor| predictor * parameter);
        f64::solve(tables, short.as_slice(), &mut tables.workspace(), &mut []) != Status::Optimal
    };
    let sampled = samples::parameters(&Subject {
        lowered,
        plant: &lowered.problem.modes[mode].nominal,
        variables: condensed.qp.variables,
        rows: &condensed.qp.limits,
        sizes: &condensed.sizes,
        terms: &vec![0.0; lowered.problem.parameter_size()],
        p: &stage.p,
        k: &stage.k,
        curvature: &stage.curvature,
        is_infeasible: &is_infeasible,
    });
    // A back-off is cautious, so it proves nothing of other controllers.
    let is_cautious = lowered.task.plant.noises().next().is_some() || !planner.safety.rows.is_empty();
    let help = "the back-offs for noise and jumps leave no margin; widen the limits, ask for a lower probability, or make one soft with `prefer`";
    sampled.map_err(|refusal| {
        if is_cautious { Diagnostic { code: Code::Numerical, ..refusal }.help(help) } else { refusal }
    })
}

/// Each from power-on, since a rate limit's guard remembers its last input.
fn replies(planner: &Planner, samples: &[(usize, Matrix)]) -> Result<Vec<Trial>> {
    let lowered = &planner.plant.lowered;
    let builder = Builder::observing(&lowered.task, lowered.problem.parameter_size());
    let program = planner.finish(builder, Vector::OBSERVED, &|_, _| Ok(()))?;
    let delays = lowered.problem.modes.len() / lowered.task.plant.mode_count();
    let mut machine = interpreter(&program);
    let trial = |(mode, parameter): &(usize, Matrix)| {
        let mut input = Vec::new();
        let indices = Indices { mode: mode / delays, delay: mode % delays, step: 0 };
        machine.reset();
        let status = machine.step(parameter.as_slice(), Some(indices), &mut input);
        Trial { mode: *mode, parameter: parameter.clone(), status, input: Matrix::column(&input) }
    };
    Ok(samples.iter().map(trial).collect())
}

/// The input's departure from the law while no limit is active.
fn correction(planner: &Planner, Trial { mode, parameter, input, .. }: &Trial) -> Matrix {
    let [constant, gain] = planner.first_law(*mode);
    input - &planner.plant.lowered.problem.operating_input - constant - gain * parameter
}

fn compare(planner: &Planner, trials: &[Trial], design: &mut Design) {
    let task = &planner.plant.lowered.task;
    let precision = task.controller.precision;
    let tolerance = precision.pick(1e-5, 2e-3);
    let optimal: Vec<&Trial> = trials.iter().filter(|trial| trial.status == Status::Optimal).collect();
    let entries =
        planner.condensed.iter().map(|own| own.qp.variables * own.qp.limits.len()).max().unwrap_or(0);
    let count = (MOST_COMPARED * AFFORDABLE / entries.max(AFFORDABLE)).max(2);
    let error = |trial: &&Trial| {
        let condensed = &planner.condensed[trial.mode];
        let (w, size) = optimum(condensed.qp.variables, &condensed.qp.limits, &trial.parameter)?;
        let own = condensed.first_input.solve(&correction(planner, trial))?;
        // In the units of w, the inputs' rounding counts too.
        let input = condensed.first_input.solve(&trial.input)?.norm();
        Some((&own - w.row_range(0..own.rows())).norm() / (size + input))
    };
    let errors: Vec<f64> =
        optimal.iter().step_by(optimal.len().div_ceil(count).max(1)).filter_map(error).collect();
    let help = precision.pick(
        "shorten the horizon if the plant is unstable, or bring the cost's weights nearer to each other",
        "use `precision f64`, or a shorter horizon",
    );
    let text = format!(
        "at {} states, the input is within {tolerance:e} of the optimum over the tree that a second solver finds",
        errors.len()
    );
    let margin = if errors.is_empty() { f64::NAN } else { tolerance - greatest(errors) };
    design.claims.push(Claim::proved(text, margin).sampled().remedy(task.span(), help));

    let missed = trials.iter().filter(|trial| trial.status == Status::IterationLimit).count();
    if missed > 0 {
        let message = format!(
            "at {missed} of {} sampled states rounding stops the solver, and the step reports a failure",
            trials.len()
        );
        design.warnings.push(Diagnostic::new(Code::Numerical, task.span(), message).help(help));
    }
}

/// The w of least cost, and a size to judge its error by. Rows are taken in as they are found broken, which keeps each
/// problem small.
fn optimum(variables: usize, rows: &[Limit], parameter: &Matrix) -> Option<(Matrix, f64)> {
    /// The share of the size by which a row that was left out may be broken.
    const MET: f64 = 1e-9;
    let length = |row: &Limit| Matrix::column(&row.normal).norm();
    let rows: Vec<&Limit> = rows.iter().filter(|row| length(row) > 0.0).collect();
    let excess = |row: &Limit, w: &Matrix| {
        let value = dot(&row.normal, w.as_slice()) + dot(&row.shift, parameter.as_slice());
        (value - row.upper).max(row.lower - value) / length(row)
    };
    let mut w = Matrix::zeros(variables, 1);
    let size = greatest(
        rows.iter()
            .map(|row| excess(row, &w).abs())
            .filter(|size| size.is_normal())
            .take(1)
            .chain(rows.iter().map(|row| excess(row, &w))),
    );
    let mut is_taken = vec![false; rows.len()];
    loop {
        let broken =
            Vec::from_iter((0..rows.len()).filter(|&i| !is_taken[i] && excess(rows[i], &w) > MET * size));
        if broken.is_empty() {
            return Some((w.clone(), size + w.norm()));
        }
        broken.into_iter().for_each(|i| is_taken[i] = true);
        let mut problem = Problem::default();
        let scaled = problem.matrix(variables, 1);
        problem.minimize_squares(scaled.clone());
        for (row, _) in rows.iter().zip(&is_taken).filter(|(_, is_taken)| **is_taken) {
            let per_length = length(row).hypot(row.softness.sqrt()).recip();
            let mut value: Expr = Matrix::from_rows(&[&row.normal]) * per_length * &scaled;
            if row.softness > 0.0 {
                let slack = problem.scalar();
                problem.minimize_squares(slack.clone());
                value = value + slack * (row.softness.sqrt() * per_length);
            }
            let centre = dot(&row.shift, parameter.as_slice());
            for (sign, bound) in
                [(1.0, row.lower), (-1.0, row.upper)].into_iter().filter(|(_, bound)| bound.is_finite())
            {
                problem.require_nonnegative(
                    (&value - Matrix::scalar((bound - centre) * per_length / size)) * sign,
                );
            }
        }
        w = problem.solve_precisely().or_else(|_| problem.solve()).ok()?.value(&scaled) * size;
    }
}

/// That the input which ships meets the rows that the proof rests on, and the limits that have the plant's state in them.
fn keeps_the_sets(planner: &Planner, trials: &[Trial]) -> Claim {
    let problem = &planner.plant.lowered.problem;
    let centre = problem.operating_known().above(&problem.operating_input);
    let margin = |trial: &Trial| {
        let deviation = &trial.input - &problem.operating_input;
        let signals = trial.parameter.above(&deviation);
        let faces = planner.safety.rows[trial.mode]
            .iter()
            .filter(|row| !(problem.has_delay() && row.is_settled(problem.inputs())));
        let faces = faces.map(|row| {
            (row.bound - (&row.value * &signals)[(0, 0)]) / row.size + 2.0 * planner.scale.rounding
        });
        let real = (problem.known_at(0) * &trial.parameter).above(&deviation) + &centre;
        let mixed = |limit: &&LinearLimit| is_hard(limit) && limit.has_input() && reads_the_plant(limit);
        let limits = planner.plant.limits[trial.mode].iter().filter(mixed).map(|limit| {
            let value = dot(&limit.row, real.as_slice());
            (limit.upper - value).min(value - limit.lower) / planner.scale.size(limit)
                + planner.scale.rounding
        });
        least(faces.chain(limits).chain([1.0]))
    };
    let margins = trials.iter().filter(|trial| !trial.status.is_failure()).map(margin);
    Claim::proved(
        "a step that does not fail keeps the hard limits, and leads into those sets",
        least(margins.chain([1.0])),
    )
    .sampled()
    .of(Guarantee::Limits)
}
