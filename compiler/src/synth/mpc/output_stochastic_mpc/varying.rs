//! `gains = varying`: behind the time-varying Kalman predictor, an SDP plans the mean and the covariance X of x̂ − x̄.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::{Matrix, Time, lyapunov, reciprocals};

use super::errors::Errors;
use super::program::{Plan, Planner};
use crate::Result;
use crate::certify::{excess, greatest};
use crate::front::model::Placed;
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{Builder, Selector, Table, Vector};
use crate::synth::mpc::parametric::Parametric;
use crate::synth::mpc::terminal_set::TerminalSet;

const MOST_STEPS: usize = 2000;
/// The filter has settled once each variance is within this share of its steady one.
const SETTLED: f64 = 1e-8;
/// The share of its steady size that is added to X at each step. It keeps X definite, and errs on the safe side.
const FLOOR: f64 = 1e-6;
/// Each step further ahead gives up this share of a limit, so that the last plan leaves the next one strictly feasible.
const GRADE: f64 = 1e-7;

/// The filter's course, until it has settled.
pub struct Schedule {
    /// The error's covariance E, and the covariance N that the filter's correction adds to X.
    courses: Vec<[Matrix; 2]>,
    gains: Vec<Matrix>,
    floor: Matrix,
}

impl Schedule {
    pub fn new(errors: &Errors) -> Result<Self> {
        let ([steady, spread], [mut error, _]) =
            (errors.blocks(&errors.steady), errors.blocks(&errors.first));
        let floor = Matrix::diagonal(&spread.diagonal_scales()).map(|scale| FLOOR * scale * scale);
        let Some(filter) = errors.filter else {
            return Ok(Self { courses: vec![[error, &errors.plant.w + &floor]], gains: Vec::new(), floor });
        };
        let (mut courses, mut gains) = (Vec::new(), Vec::new());
        while let Some(next) = filter.dual().step_back(&error).filter(|_| courses.len() < MOST_STEPS) {
            courses.push([error.clone(), next.k.quad(&filter.dual().curvature(&error)) + &floor]);
            gains.push(next.k.t());
            if excess(&error, &steady).max(excess(&steady, &error)) < SETTLED {
                return Ok(Self { courses, gains, floor });
            }
            error = next.p;
        }
        let message = format!("the Kalman filter does not settle within {MOST_STEPS} steps");
        Err(Diagnostic::new(Code::Limit, errors.plant.task.span(), message).help("use `gains = constant`"))
    }

    fn at(&self, step: usize) -> &[Matrix; 2] {
        &self.courses[step.min(self.courses.len() - 1)]
    }

    /// The inflation, and the bound on E and X from the horizon's end on.
    pub fn bound(&self, errors: &Errors, given: Option<Placed<f64>>) -> Result<(f64, Matrix)> {
        let (plant, [steady, disturbed]) = (errors.plant, self.at(usize::MAX));
        let later = &self.courses[plant.horizon.min(self.courses.len() - 1)..];
        let factor = errors.inflation(
            given,
            steady,
            &later.iter().map(|[error, _]| error.clone()).collect::<Vec<_>>(),
        )?;
        // Early corrections may be larger still. What they lack is added to each state, as a share of its steady variance.
        let [_, steady_spread] = errors.blocks(&errors.steady);
        let scales = steady_spread.diagonal_scales();
        let units = reciprocals(&scales);
        let lack = |[_, process_noise]: &[Matrix; 2]| {
            -(disturbed * factor - process_noise).scaled(&units, &units).least_eigenvalue()
        };
        let extra = Matrix::identity(scales.len()).scaled(&scales, &scales)
            * greatest(later.iter().map(lack).chain([0.0]));
        let spread = lyapunov::solve(
            Time::Discrete,
            &plant.equation.closed_loop(&errors.k).t(),
            &(disturbed * factor + extra),
        );
        let spread = spread.ok_or_else(|| ill_conditioned(&plant.task, "the errors' Lyapunov equations"))?;
        Ok((factor, (steady * factor).block_diagonal(&spread)))
    }

    /// `bound`, with that on X grown until the terminal law keeps it from the start on. A large first error gives large
    /// early corrections, which no gain can take back in time.
    pub fn widened(&self, errors: &Errors, bound: &Matrix) -> Result<Matrix> {
        let (closed, [error, spread]) =
            (errors.plant.equation.closed_loop(&errors.k).t(), errors.blocks(bound));
        let end = (0..errors.plant.horizon)
            .fold(self.floor.clone(), |end, step| closed.quad(&end) + &self.at(step)[1]);
        Ok(error.block_diagonal(&(&spread * (1.1 * errors.inflation(None, &spread, &[end])?))))
    }
}

pub struct Varying<'v> {
    errors: &'v Errors<'v>,
    schedule: &'v Schedule,
    sdp: Parametric,
    /// From the mean and X to the SDP's features.
    per_unit: Matrix,
}

impl<'v> Varying<'v> {
    pub fn new(
        errors: &'v Errors,
        schedule: &'v Schedule,
        bound: &Matrix,
        backoffs: &[f64],
        terminal: &TerminalSet,
    ) -> Result<Self> {
        let (plant, states, weight) = (errors.plant, errors.states(), errors.mean_weight());
        let ([_, bound], [error_weight, _], equation) =
            (errors.blocks(bound), errors.blocks(&errors.terminal_weight), &plant.equation);
        let unsolved = || ill_conditioned(&plant.task, "the SDP of a step");
        let (state_units, input_units) = (Matrix::diagonal(&bound.diagonal_scales()), plant.input_units());
        let per_state = state_units.inverse().ok_or_else(unsolved)?;
        let per_both = state_units.block_diagonal(&input_units).inverse().ok_or_else(unsolved)?;
        let stage_weight = plant.stage_weight().clone();
        let (stage_root, terminal_root) =
            (stage_weight.root().ok_or_else(unsolved)?.t(), weight.root().ok_or_else(unsolved)?.t());
        let (motion, inputs) = (equation.a.beside(&equation.b), input_units.rows());

        let instance = |time: usize, features: &Matrix| {
            let mut problem = Problem::default();
            let first_spread =
                Matrix::from_columns(states, states, features.as_slice()[states..].to_vec()).symmetric();
            let (mut mean, mut spread) = (
                Expr::from(&state_units * features.row_range(0..states)),
                Expr::from(state_units.quad(&first_spread)),
            );
            let (mut outputs, mut squares, mut traces) =
                (Vec::new(), Vec::new(), Expr::from(Matrix::scalar(0.0)));
            for step in 0..plant.horizon {
                let [error, process_noise] = schedule.at(time + step);
                let input = &input_units * problem.matrix(inputs, 1) - &errors.k * &mean;
                let coupling = &input_units * problem.matrix(inputs, states) * &state_units;
                let effort = &input_units * problem.symmetric(inputs) * &input_units;
                let joint = Expr::symmetric_blocks(&[vec![spread], vec![coupling.clone(), effort]]);
                problem.require_semidefinite(&per_both * &joint * &per_both);
                let both = mean.above(&input);
                for (row, &backoff) in plant.rows.iter().zip(backoffs) {
                    let direction = row.on_states.beside(&row.on_inputs);
                    let variance = &direction * &joint * direction.t() + row.on_states.t().quad(error);
                    // The tangent of the square root lies above it. Where the bound gives no back-off, it touches at a small one.
                    let touch = backoff.max(1e-4 * row.margin);
                    let used = direction * &both + variance * (errors.margin(row).powi(2) / (2.0 * touch));
                    let margin = row.margin * (1.0 + GRADE * (1.0 - step as f64)) - 0.5 * touch;
                    problem.require_nonnegative(-used + Matrix::scalar(margin));
                }
                squares.push(&stage_root * &both);
                traces =
                    traces + (&stage_weight * &joint).trace() + Matrix::scalar((&equation.q * error).trace());
                (mean, spread) = (&motion * both, &motion * joint * motion.t() + process_noise);
                if step == 0 {
                    outputs = vec![input, coupling, mean.clone(), spread.clone()];
                }
            }
            problem.require_semidefinite(&per_state * (-&spread + &bound) * &per_state);
            let margins = Matrix::column(&terminal.margins) * (1.0 - GRADE * plant.horizon as f64);
            problem.require_nonnegative(-(&terminal.rows * &mean) + margins);
            squares.push(&terminal_root * mean);
            traces = traces
                + (&weight * spread).trace()
                + Matrix::scalar((&error_weight * &schedule.at(time + plant.horizon)[0]).trace());
            let squares = Expr::column_of(&squares);
            problem.minimize_squares(squares.clone());
            problem.minimize(traces.clone());
            (problem, Expr::column_of(outputs.iter().chain([&traces, &squares])))
        };
        let sdp = Parametric::new(&plant.task, schedule.courses.len(), states + states * states, &instance)?;
        Ok(Self { errors, schedule, sdp, per_unit: per_state.block_diagonal(&per_state.kron(&per_state)) })
    }
}

impl Planner for Varying<'_> {
    fn first_spread(&self) -> Matrix {
        Matrix::column(self.schedule.floor.as_slice())
    }

    fn predictor_gains(&self) -> Option<Table> {
        self.errors.filter.map(|_| Table::by(Selector::Step, self.schedule.gains.iter().cloned()))
    }

    fn restarted(&self, builder: &mut Builder, _: Vector) -> Vector {
        builder.constant("restarted", self.schedule.floor.as_slice())
    }

    fn plan(
        &self,
        builder: &mut Builder,
        mean: Vector,
        spread: Vector,
        deviation: Vector,
        is_repeated: bool,
    ) -> Plan {
        let (inputs, states) = self.errors.k.shape();
        builder.count_calls(self.schedule.courses.len() - 1);
        let both = builder.stack("both", &[mean, spread]);
        let features = builder.linear("features", self.per_unit.clone(), both);
        let (outputs, mut start) = (self.sdp.solve(builder, features, is_repeated), 0);
        let [planned, coupling, next_mean, next_spread, traces] =
            [inputs, inputs * states, states, states * states, 1].map(|size| {
                start += size;
                builder.entries("part", outputs, start - size..start)
            });
        let squares = builder.entries("squares", outputs, start..builder.size(outputs));
        let (solved, squares) =
            (builder.divide("solved", spread, deviation), builder.product("squares", squares, 1, squares));
        let feedback = builder.product("feedback", coupling, inputs, solved);
        Plan {
            cost: builder.sum("cost", &[squares, traces].map(|part| (Matrix::scalar(1.0), part))),
            input: builder.sum("steered", &[planned, feedback].map(|part| (Matrix::identity(inputs), part))),
            mean: next_mean,
            spread: next_spread,
        }
    }
}
