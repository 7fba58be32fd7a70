//! The QP as the model states it, for interior-point solvers, and their verdict on a step's answer.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Failure, Problem, Solution};
use ctl_runtime::Status;
use ctl_runtime::affine::dot;

use super::Planner;
use super::rows::Window;
use crate::certify::greatest;
use crate::front::model::{LinearLimit, Role};
use crate::problem::Kink;
use crate::synth::mpc::departures::per_offset;
use crate::synth::mpc::economic::Economy;

/// Two costs, in units of the plan's, that are this near are the same to a solver that aims at 10⁻¹⁰.
const SAME_COST: f64 = 1e-8;
/// Likewise for an economic plan in f32, whose rounding decides between vertices that cost all but the same.
const SAME_COST_IN_F32: f64 = 1e-5;

pub enum Verdict {
    /// The input's error, as a share of its size.
    Error(f64),
    /// There is a plan, and the program owned up to finding none.
    Missed,
    Undecided,
}

/// The QP over states and inputs, with the dynamics as equalities.
pub struct Reference {
    problem: Problem,
    /// The first input's real value.
    input: Expr,
    input_units: Vec<f64>,
    has_state_limits: bool,
    /// Whether several inputs may have the least cost.
    has_ties: bool,
    same_cost: f64,
}

impl Reference {
    /// `roots` are those of the stage's weight and of the terminal one.
    pub fn new(
        planner: &Planner,
        [stage_root, terminal_root]: &[Matrix; 2],
        parameter: &Matrix,
    ) -> Option<Self> {
        let Planner { regulator, economy, limits, terminal, stages, shape, .. } = planner;
        let (a, b, task) = (&regulator.equation.a, &regulator.equation.b, &regulator.task);
        let start = &parameter.row_range(0..a.rows());
        let forcing = Matrix::scalar(1.0).above(&parameter.row_range(a.rows()..parameter.rows()));
        // Units in which the plan's cost is near 1.
        let forced =
            stages.iter().map(|stage| (&stage.feedforward * &forcing).quad(&stage.curvature)[(0, 0)]);
        let mut cost = start.quad(&stages[0].before.p)[(0, 0)] + greatest(forced);
        cost += if economy.is_some() { 0.0 } else { soft_cost(planner, parameter) };
        // Inputs without a weight may leave no cost at all, however large they are.
        if !regulator.equation.r.is_definite() {
            cost += (&stages[0].k * start).quad(&stages[0].curvature)[(0, 0)];
        }
        // An economic plan takes its signals to their limits, however near the middle they start.
        cost += economy.as_ref().map_or(0.0, |economy| economy.level);
        let size = if cost > 0.0 { cost.sqrt() } else { 1.0 };
        let input_units: Vec<f64> =
            stages[0].curvature.diagonal_scales().iter().map(|scale| size / scale).collect();
        let state_units = state_units(planner, start, &forcing, &input_units, size);
        let units = Matrix::column(&[&state_units[..], &input_units].concat());
        let worth = economy.as_ref().map_or(size, |economy| worth(planner, economy, &units, &forcing).sqrt());
        // A delay line's entries are copies, and need no unknowns of their own.
        let own = if regulator.problem().has_delay() { regulator.problem().plant_states() } else { a.rows() };
        let per_state = Matrix::diagonal(&state_units[..own]).inverse()?;
        let signals = |state: &Expr, step: usize, input: &Expr| {
            let given = regulator.forcing_at(step).row_range(1..1 + regulator.problem().exogenous.measured())
                * &forcing;
            state.above(&given.into()).above(input)
                + regulator.problem().operating_known().above(&task.operating(Role::is_input))
        };

        let mut problem = Problem::default();
        let charge = |problem: &mut Problem, root: &Matrix, slope: &Matrix, signals: &Expr| {
            problem.minimize_squares(root * worth.recip() * signals);
            problem.minimize(slope.t() * (2.0 / (worth * worth)) * signals);
        };
        let charge_kinks = |problem: &mut Problem, signals: &Expr, step: usize| {
            let now = regulator.forcing_at(step) * &forcing;
            let kinks = economy.iter().flat_map(|economy| &economy.kinks);
            for kink in kinks.filter(|kink| kink.is_final == (step == usize::MAX)) {
                let unit = (kink.slopes().map(f64::abs) * &units).largest().max(f64::MIN_POSITIVE);
                let pieces = (kink.slopes() * signals + kink.pieces.forcing() * &now) * unit.recip();
                let above = problem.scalar();
                problem.require_nonnegative(Matrix::column(&vec![1.0; kink.pieces.rows()]) * &above - pieces);
                problem.minimize(&kink.weight * &now * (unit / (worth * worth)) * above);
            }
        };
        // An artificial equilibrium's offset has its own price. The plan is charged without the loop's response to it.
        // Under an economic cost it is free.
        let offset = shape.invariant.as_ref().filter(|invariant| invariant.has_offset()).map(|_| {
            let offset = problem.matrix(b.cols(), 1);
            if economy.is_none() {
                problem.minimize_squares(offset.clone());
            }
            offset
        });
        let lasting = |step: usize| -> Option<Expr> {
            let per_offset = stages[step].curvature.whitener()? * (size * per_offset(stages.len()));
            Some(per_offset * offset.as_ref()?)
        };
        let mut response = Expr::from(&(start * 0.0));
        let (mut state, mut first, mut held) = (Expr::from(start), None, None);
        for (step, stage) in stages.iter().enumerate() {
            let now = regulator.forcing_at(step) * &forcing;
            if shape.is_move[step] {
                held = Some(Matrix::diagonal(&input_units) * problem.matrix(b.cols(), 1));
            }
            let input = held.clone()?;
            let moved = a * &state + b * &input + &regulator.drift * &now;
            let next = Matrix::diagonal(&state_units[..own]) * problem.matrix(own, 1);
            problem.require_zero(&per_state * (moved.block(0..own, 0..1) - &next));
            let next = next.above(&moved.block(own..a.rows(), 0..1));
            let mut charged = state.above(&input);
            if let Some(lasting) = lasting(step).filter(|_| economy.is_none()) {
                let its_input = lasting - &stage.k * &response;
                charged = charged - response.above(&its_input);
                response = a * &response + b * its_input;
            }
            charge(&mut problem, stage_root, &(&planner.stage_cost().slope * now), &charged);
            charge_kinks(&mut problem, &charged, step);
            let (during, after) = (signals(&state, step, &input), signals(&next, step + 1, &input));
            for (limit, window) in limits.iter().zip(&planner.condensed.windows) {
                let mut value = match window {
                    Window::Ahead(lead) => {
                        let (row, forced) = lead.at(regulator, limit, step + 1);
                        row * &next + forced * &forcing
                    }
                    Window::From(first) if step + 1 < *first => continue,
                    Window::From(_) => {
                        Matrix::from_rows(&[&limit.row]) * if limit.has_input() { &during } else { &after }
                    }
                };
                if let Some(weight) = limit.weight {
                    let violation = problem.scalar();
                    value = value - &violation * (worth / (weight * regulator.problem().stage_weight).sqrt());
                    problem.minimize_squares(violation);
                }
                require_within(&mut problem, limit, &value);
            }
            first.get_or_insert(input + task.operating(Role::is_input));
            state = next;
        }
        charge(&mut problem, terminal_root, &(&terminal.slope * &forcing), &(&state - response));
        charge_kinks(&mut problem, &state.above(&Matrix::zeros(b.cols(), 1).into()), usize::MAX);
        for limit in &shape.finals {
            require_within(
                &mut problem,
                limit,
                &(Matrix::from_rows(&[&limit.row]) * signals(&state, stages.len(), &held.clone()?)),
            );
        }
        if let Some(invariant) = &shape.invariant {
            let lasting = lasting(0).unwrap_or_else(|| Matrix::zeros(b.cols(), 1).into());
            problem.require_nonnegative(invariant.margins(&state.above(&lasting), parameter)?);
        }
        Some(Self {
            problem,
            input: first?,
            input_units,
            has_state_limits: planner.condensed.tail > 0
                || limits.iter().any(|limit| limit.has_state() && limit.weight.is_none()),
            has_ties: economy.is_some(),
            same_cost: if economy.is_some() {
                task.controller.precision.pick(SAME_COST, SAME_COST_IN_F32)
            } else {
                SAME_COST
            },
        })
    }

    pub fn judge(&self, status: Status, input: &[f64], tolerance: f64) -> Verdict {
        let quick = self.problem.solve();
        if status != Status::Optimal {
            return if quick.is_ok() { Verdict::Missed } else { Verdict::Undecided };
        }
        let error = quick
            .as_ref()
            .ok()
            .and_then(|solution| self.confirmed_error(solution, input, tolerance, Problem::solve));
        if let Some(error) = error.filter(|&error| error < tolerance) {
            return Verdict::Error(error);
        }
        // Either side may be wrong: a plant that runs away, or weights far apart, take more than that solver's digits.
        match (self.problem.solve_precisely(), quick) {
            (Ok(solution), _) if self.has_ties => {
                let precise = self.confirmed_error(&solution, input, tolerance, Problem::solve_precisely);
                precise.or(error).map_or(Verdict::Undecided, Verdict::Error)
            }
            (Ok(solution), _) => Verdict::Error(solution.value(&self.miss(&solution, input)).largest()),
            (Err(_), Err(Failure::Infeasible)) if self.has_state_limits => Verdict::Error(f64::INFINITY),
            (Err(_), _) => error.map_or(Verdict::Undecided, Verdict::Error),
        }
    }

    /// How far the first input is from `input`, as shares of the size that it has in `solution`.
    fn miss(&self, solution: &Solution, input: &[f64]) -> Expr {
        let best = solution.value(&self.input);
        let sizes = best.as_slice().iter().zip(&self.input_units);
        let weights: Vec<f64> = sizes.map(|(best, unit)| best.abs().max(*unit).recip()).collect();
        Matrix::diagonal(&weights) * (&self.input - Matrix::column(input))
    }

    /// An interior-point solver finds the cost far more accurately than the input. So if the inputs differ, ours is tried in
    /// the place of its own.
    fn confirmed_error(
        &self,
        solution: &Solution,
        input: &[f64],
        tolerance: f64,
        solve: fn(&Problem) -> Result<Solution, Failure>,
    ) -> Option<f64> {
        let miss = self.miss(solution, input);
        let error = solution.value(&miss).largest();
        if error < tolerance {
            return Some(error);
        }
        let optimum = self.problem.objective_at(solution);
        let allowed = Matrix::column(&vec![0.5 * tolerance; input.len()]);
        let mut pinned = self.problem.clone();
        pinned.require_nonnegative((&miss + &allowed).above(&(-miss + allowed)));
        match solve(&pinned).map(|near| pinned.objective_at(&near)) {
            Ok(cost) if cost <= optimum + self.same_cost * (1.0 + optimum.abs()) => Some(0.5 * tolerance),
            Err(Failure::Numerical) => None,
            _ => Some(error),
        }
    }
}

/// About what an economic cost changes by in a step, as the state and the input move by these units.
fn worth(planner: &Planner, economy: &Economy, units: &Matrix, forcing: &Matrix) -> f64 {
    let at = |step: usize| {
        let now = planner.regulator.forcing_at(step) * forcing;
        let slope = (&economy.stage.slope * &now).map(f64::abs) + economy.stage.weight.map(f64::abs) * units;
        let kink =
            |kink: &Kink| (&kink.weight * &now).largest() * (kink.slopes().map(f64::abs) * units).largest();
        (slope.t() * units)[(0, 0)] + economy.kinks.iter().map(kink).sum::<f64>()
    };
    let states = units.row_range(0..economy.stage.states);
    let at_the_end = (&economy.terminal.slope * forcing).map(f64::abs).t() * states;
    let worth = greatest((0..planner.stages.len()).map(at)) + at_the_end[(0, 0)];
    if worth > 0.0 { worth } else { 1.0 }
}

/// Those that cost the square of `size`; or less, for a state that costs little and that the plan cannot take that far.
fn state_units(
    planner: &Planner,
    start: &Matrix,
    forcing: &Matrix,
    input_units: &[f64],
    size: f64,
) -> Vec<f64> {
    let Planner { regulator, stages, .. } = planner;
    let equation = &regulator.equation;
    let inputs = Matrix::column(input_units) + (&stages[0].k * start).map(f64::abs);
    let drift = &regulator.drift * regulator.forcing_at(0) * forcing;
    let causes = start.beside(&drift).beside(&(&equation.b * Matrix::diagonal(inputs.as_slice())));
    let transposed = equation.a.t();
    let effects =
        std::iter::successors(Some(causes), |effects| Some(effects.t().times_sparse(&transposed).t()));
    let sums = effects.take(start.rows() + 1).map(|effects| effects.map(f64::abs));
    let reach = sums.reduce(|sum, effects| sum + effects).unwrap_or_else(|| start.clone());
    let unit = |(i, weight): (usize, &f64)| {
        let units = [reach.row(i).iter().sum(), size / weight.abs().sqrt()];
        units.into_iter().filter(|unit| unit.is_normal()).reduce(f64::min).unwrap_or(1.0)
    };
    stages[0].before.p.diagonal_entries().iter().enumerate().map(unit).collect()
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
    // A bound of zero gives the row no size, but its unknowns are in good units.
    let size = if limit.has_size() { limit.size() } else { value.steepest().max(f64::MIN_POSITIVE) };
    let excess = |bound: f64| (value - Matrix::scalar(bound)) * size.recip();
    if limit.is_equality() {
        return problem.require_zero(excess(limit.upper));
    }
    for (sign, bound) in [(1.0, limit.lower), (-1.0, limit.upper)] {
        if bound.is_finite() {
            problem.require_nonnegative(excess(bound) * sign);
        }
    }
}
