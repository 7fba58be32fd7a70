//! Holds the step program against an interior-point solver on the problem as the model states it.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Failure, Problem};
use ctl_runtime::Status;
use ctl_runtime::affine::dot;

use super::{Planner, samples};
use crate::Result;
use crate::certify::{Claim, greatest};
use crate::methods::Design;
use crate::model::{LinearLimit, Role};
use crate::program::{Builder, Indices, Vector, interpreter};

enum Verdict {
    /// The input's error, as a share of its size.
    Error(f64),
    /// There is a plan, and the program owned up to finding none.
    Missed,
    Undecided,
}

pub fn compare_with_second_solver(planner: &Planner, design: &mut Design) -> Result<()> {
    let task = &planner.regulator.task;
    let samples = samples::parameters(planner)?;
    let mut builder = Builder::observing(task, planner.regulator.parameter_size());
    let input = planner.law(&mut builder, Vector::OBSERVED);
    let program = builder.finish(input)?;
    let mut machine = interpreter(&program);
    let mut step = |state: &Matrix| {
        let mut input = Vec::new();
        (machine.step(state.as_slice(), Some(Indices::default()), &mut input), input)
    };

    let tolerance = task.controller.precision.pick(1e-6, 1e-3);
    let (mut errors, mut missed, mut returned) = (Vec::new(), 0, Vec::new());
    for sample in &samples {
        let state = sample.map(|entry| task.controller.precision.round(entry));
        let (status, input) = step(&state);
        match Reference::new(planner, &state)
            .map_or(Verdict::Undecided, |reference| reference.judge(status, &input, tolerance))
        {
            Verdict::Error(error) => errors.push(error),
            Verdict::Missed => missed += 1,
            Verdict::Undecided => {}
        }
        returned.push(input);
        returned.extend([1e3, 1e30, f64::NAN].map(|factor| step(&(&state * factor)).1));
    }
    let text = format!(
        "at {} states, the input is within {tolerance:e} of the optimum that a second solver finds",
        errors.len()
    );
    design.claims.push(
        Claim::proved(text, if errors.is_empty() { f64::NAN } else { tolerance - greatest(errors) })
            .sampled(),
    );
    if planner.limits.iter().any(|limit| !limit.has_state() && limit.weight.is_none()) {
        design.claims.push(planner.guard.fixed.claim(&returned));
    }
    if missed > 0 {
        let message = format!(
            "at {missed} of {} sampled states a plan exists, but rounding stops the solver, and the step reports a failure",
            samples.len()
        );
        design.warnings.push(
            Diagnostic::new(Code::Numerical, task.span(), message)
                .help("use `precision f64`, or a shorter horizon"),
        );
    }
    Ok(())
}

/// The QP over states and inputs, with the dynamics as equalities.
struct Reference {
    problem: Problem,
    /// The first input's real value.
    input: Expr,
    input_units: Vec<f64>,
    has_state_limits: bool,
}

impl Reference {
    fn new(planner: &Planner, parameter: &Matrix) -> Option<Self> {
        let Planner { regulator, limits, terminal, stages, .. } = planner;
        let (a, b, task) = (&regulator.equation.a, &regulator.equation.b, &regulator.task);
        let start = &parameter.row_range(0..a.rows());
        let drives = Matrix::scalar(1.0).above(&parameter.row_range(a.rows()..parameter.rows()));
        // Units in which the plan's cost is near 1.
        let pushes = stages.iter().map(|stage| (&stage.feedforward * &drives).quad(&stage.curvature)[(0, 0)]);
        let size = Some(
            (start.quad(&stages[0].before.p)[(0, 0)] + greatest(pushes) + soft_cost(planner, parameter))
                .sqrt(),
        )
        .filter(|&size| size > 0.0)
        .unwrap_or(1.0);
        let state_units: Vec<f64> =
            stages[0].before.p.diagonal_scales().iter().map(|scale| size / scale).collect();
        let input_units: Vec<f64> =
            stages[0].curvature.diagonal_scales().iter().map(|scale| size / scale).collect();
        let per_state = Matrix::diagonal(&state_units).inverse()?;
        let signals = |state: &Expr, step: usize, input: &Expr| {
            let (known, centre) = regulator.known_at(step);
            let given = known.row_range(a.rows()..known.rows()) * parameter;
            state.above(&given.into()).above(input) + centre.above(&task.operating(Role::is_input))
        };
        let stage_root = regulator.cost.weight.root()?.t();

        let mut problem = Problem::default();
        let charge = |problem: &mut Problem, root: &Matrix, slope: &Matrix, signals: &Expr| {
            problem.minimize_squares(root * size.recip() * signals);
            problem.minimize(slope.t() * (2.0 / (size * size)) * signals);
        };
        let (mut state, mut first) = (Expr::from(start), None);
        for step in 0..stages.len() {
            let now = regulator.drives_at(step) * &drives;
            let input = Matrix::diagonal(&input_units) * problem.matrix(b.cols(), 1);
            let next = Matrix::diagonal(&state_units) * problem.matrix(b.rows(), 1);
            problem.require_zero(&per_state * (a * &state + b * &input + &regulator.drift * &now - &next));
            charge(&mut problem, &stage_root, &(&regulator.cost.slope * now), &state.above(&input));
            let (during, after) = (signals(&state, step, &input), signals(&next, step + 1, &input));
            for limit in limits {
                let mut value =
                    Matrix::from_rows(&[&limit.row]) * if limit.has_input() { &during } else { &after };
                if let Some(weight) = limit.weight {
                    let violation = problem.scalar();
                    value = value - &violation * (size / (weight * regulator.stage_weight).sqrt());
                    problem.minimize_squares(violation);
                }
                require_within(&mut problem, limit, &value);
            }
            first.get_or_insert(input + task.operating(Role::is_input));
            state = next;
        }
        charge(&mut problem, &terminal.p.root()?.t(), &(&terminal.slope * drives), &state);
        Some(Self {
            problem,
            input: first?,
            input_units,
            has_state_limits: limits.iter().any(LinearLimit::has_state),
        })
    }

    fn judge(mut self, status: Status, input: &[f64], tolerance: f64) -> Verdict {
        let solution = match (self.problem.solve(), status) {
            (Ok(solution), Status::Optimal) => solution,
            (Ok(_), _) => return Verdict::Missed,
            (Err(Failure::Infeasible), Status::Optimal) if self.has_state_limits => {
                return Verdict::Error(f64::INFINITY);
            }
            (Err(_), _) => return Verdict::Undecided,
        };
        let best = solution.value(&self.input);
        let weights: Vec<f64> = best
            .as_slice()
            .iter()
            .zip(&self.input_units)
            .map(|(best, unit)| best.abs().max(*unit).recip())
            .collect();
        let miss = Matrix::diagonal(&weights) * (&self.input - Matrix::column(input));
        let error = solution.value(&miss).largest();
        if error < tolerance {
            return Verdict::Error(error);
        }
        // An interior-point solver finds the cost far more accurately than the input: try ours in its place.
        let optimum = self.problem.objective_at(&solution);
        let allowed = Matrix::column(&vec![0.5 * tolerance; input.len()]);
        self.problem.require_nonnegative((&miss + &allowed).above(&(-miss + allowed)));
        match self.problem.solve().map(|near| self.problem.objective_at(&near)) {
            Ok(cost) if cost <= optimum + 1e-8 * (1.0 + optimum.abs()) => Verdict::Error(0.5 * tolerance),
            Err(Failure::Numerical) => Verdict::Undecided,
            _ => Verdict::Error(error),
        }
    }
}

/// The most that any one soft row would add to the cost by itself.
fn soft_cost(planner: &Planner, parameter: &Matrix) -> f64 {
    let costs = planner.condensed.rows.iter().filter(|row| row.softness > 0.0).map(|row| {
        let value = dot(&row.shift, parameter.as_slice());
        (value - value.clamp(row.lower, row.upper)).powi(2) / (row.softness + dot(&row.normal, &row.normal))
    });
    greatest(costs.chain([0.0])) * planner.stages[0].curvature.largest()
}

fn require_within(problem: &mut Problem, limit: &LinearLimit, value: &Expr) {
    for (sign, bound) in
        [(1.0, limit.lower), (-1.0, limit.upper)].into_iter().filter(|(_, bound)| bound.is_finite())
    {
        problem.require_nonnegative((value - Matrix::scalar(bound)) * (sign / limit.size()));
    }
}
