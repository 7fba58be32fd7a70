//! The equilibria that a plan may end around.

use ctl_numerics::Matrix;
use ctl_numerics::cone::Problem;

use super::chance::{ChancePlant, Row};
use super::horizon::Columns;
use super::terminal_set::{Condition, TerminalSet};
use crate::Result;
use crate::certify::greatest;
use crate::front::model::Role;
use crate::synth::riccati::regulator::Stage;

/// An equilibrium that leaves each row more than this share of its margin needs no moving.
const COMFORTABLE: f64 = 0.1;

impl ChancePlant<'_> {
    /// The equilibrium's state above its input, as deviations from the operating point.
    pub fn rest_deviation(&self) -> Matrix {
        let problem = self.regulator.problem();
        let state = &self.rest_state - problem.operating_known().row_range(0..self.rest_state.rows());
        state.above(&(&self.rest_input - &problem.operating_input))
    }

    /// The diagonal matrix that keeps the part of a step's forcing which the limits are planned with.
    pub fn followed_forcing(&self) -> Matrix {
        let exogenous = &self.regulator.problem().exogenous;
        let estimates = if self.follows_the_estimate() { exogenous.disturbance_estimates } else { 0 };
        let followed = 1 + exogenous.measured() + estimates;
        Matrix::diagonal(&Vec::from_iter((0..=exogenous.count()).map(|i| f64::from(i < followed))))
    }

    /// Only if the model has a disturbance to estimate; otherwise the estimate is nothing but filtered noise.
    pub fn follows_the_estimate(&self) -> bool {
        let task = &self.task;
        self.is_nominal
            || task.plant.with_role(Role::is_disturbance).any(|signal| task.observed_at(signal).is_none())
    }

    /// How the state and each row move from one equilibrium to another, on these constants: an offset on the input under
    /// u = −Kx, and the exogenous inputs. A plain plant has one equilibrium, and so no constants.
    pub fn equilibria(&self, k: &Matrix) -> Result<(Matrix, Matrix)> {
        if self.is_plain {
            return Ok((Matrix::zeros(k.cols(), 0), Matrix::zeros(self.all_rows().len(), 0)));
        }
        let drift = &self.regulator.drift * self.followed_forcing();
        let state = self.settling(k, &self.equation.b.beside(&drift.column_range(1..drift.cols())))?;
        // A speed is zero at every equilibrium, and must not seem to move by rounding.
        let noise = self.settling(k, &Matrix::identity(k.cols()))?.map(f64::abs)
            * (self.equation.closed_loop(k).map(f64::abs).shifted(1.0) * state.map(f64::abs))
            * (64.0 * f64::EPSILON);
        let state = Matrix::from_fn(state.rows(), state.cols(), |i, j| {
            if state[(i, j)].abs() > noise[(i, j)] { state[(i, j)] } else { 0.0 }
        });
        let signals = state.above(&Matrix::identity(state.cols()));
        let row = |row: &Row| {
            let direct = row.under(k).beside(&row.on_inputs).beside(&row.on_exogenous);
            direct.product_without_dust(&signals.row_range(0..direct.cols())).row(0)
        };
        Ok((state, Matrix::from_rows(&self.all_rows().iter().map(row).collect::<Vec<_>>())))
    }

    /// On the nominal state less its equilibrium, and then the constants of [`Self::equilibria`]. `backoff` is a row's at a step.
    pub fn terminal_set(&self, k: &Matrix, backoff: &dyn Fn(usize, usize) -> f64) -> Result<TerminalSet> {
        let (closed, rows) = (self.equation.closed_loop(k), self.all_rows());
        let (_, on_constants) = self.equilibria(k)?;
        let least = self.tightened(&Vec::from_iter((0..rows.len()).map(|row| backoff(row, usize::MAX))))?;
        let condition = |index: usize| {
            let row = &rows[index];
            // A final row, or one with an input, applies from the horizon's last state on, and any other from the next.
            let is_later = !row.has_input() && index < self.rows.len();
            let direction = if is_later { row.under(k) * &closed } else { row.under(k) };
            let first = self.horizon + usize::from(is_later);
            Condition {
                row: direction,
                on_constants: on_constants.row_range(index..index + 1),
                margin: Box::new(move |step| row.margin - backoff(index, first + step)),
                least_margin: least[index],
            }
        };
        TerminalSet::new(&self.task, &closed, &Vec::from_iter((0..rows.len()).map(condition)))
    }

    /// What that set's rows are on, for a plan that ends in the state `end` and then adds `offset` to the law's input.
    pub fn terminal_signals(
        &self,
        law: &Stage,
        columns: &Columns,
        [end, offset]: [&Matrix; 2],
    ) -> Result<Matrix> {
        let (inputs, states) = law.k.shape();
        let at_centre = self.rest_deviation();
        let offset = columns.placed(&law.feedforward, columns.one()) + offset
            - columns.placed(&(law.k.beside(&Matrix::identity(inputs)) * &at_centre), columns.one());
        let followed = self.followed_forcing();
        let forcing = columns.placed(&self.regulator.forcing_at(usize::MAX), columns.one());
        let exogenous = (&followed * forcing).row_range(1..followed.rows());
        let (on_state, _) = self.equilibria(&law.k)?;
        let constants = offset.above(&exogenous).row_range(0..on_state.cols());
        let equilibrium =
            on_state * &constants + columns.placed(&at_centre.row_range(0..states), columns.one());
        Ok((end - equilibrium).above(&constants))
    }

    /// Moves the equilibrium well inside the limits less these back-offs, if it is not and can be.
    pub fn recentre(&mut self, k: &Matrix, backoffs: &[f64]) -> Result<()> {
        if self.is_open_ended {
            return Ok(());
        }
        let (on_state, on_rows) = self.equilibria(k)?;
        let (rows, backoffs) = (self.all_rows(), [backoffs, &vec![0.0; self.finals.len()]].concat());
        let inputs = 0..k.rows().min(on_rows.cols());
        let units = self.input_units().block(inputs.clone(), inputs.clone());
        let slopes = on_rows.column_range(inputs.clone()) * &units;
        let moved: Vec<usize> = (0..rows.len()).filter(|&i| !slopes.row_range(i..i + 1).is_zero()).collect();
        if moved.iter().all(|&i| rows[i].margin - backoffs[i] > COMFORTABLE * rows[i].margin.abs()) {
            return Ok(());
        }

        // The centre of the largest ball, up to about the size of the limits.
        let length = |i: usize| slopes.row_range(i..i + 1).norm();
        let size = greatest(moved.iter().map(|&i| (rows[i].margin.abs() + backoffs[i]) / length(i))).max(1.0);
        let mut problem = Problem::default();
        let offset = problem.matrix(inputs.len(), 1);
        let radius = problem.scalar();
        for &i in &moved {
            let margin = Matrix::scalar((rows[i].margin - backoffs[i]) / (length(i) * size));
            problem.require_nonnegative(
                -(slopes.row_range(i..i + 1) * length(i).recip() * &offset + &radius) + margin,
            );
        }
        problem.minimize_squares(radius - Matrix::scalar(1.0));
        problem.minimize_squares(&offset * 0.03);
        if let Ok(solution) = problem.solve() {
            let offset = units * solution.value(&offset) * size;
            let state = on_state.column_range(inputs) * &offset;
            self.move_by(&state, &(offset - k * &state));
        }
        Ok(())
    }
}
