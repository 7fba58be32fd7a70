//! The time-varying Kalman filter along the observed modes (Chizeck and Ji, 1988) and the readings that come
//! (Sinopoli and others, 2004), in the step program.

use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;

use crate::front::model::Task;
use crate::program::{Builder, Quantity, Table, Vector};
use crate::tamper::tamper;

#[derive(Clone)]
pub struct Recursion {
    /// The lower Cholesky factor of the first prediction's error.
    pub first_factor: Matrix,
    /// For each mode or step, what the runtime's `kalman::update` takes.
    signals: Vec<Matrix>,
    /// Whether the readings' noise tells of the states' in some mode.
    is_correlated: bool,
}

/// What an innovation tells.
pub struct Update {
    /// Of the state.
    pub correction: Vector,
    /// Of the noise that is about to move it, if anything.
    pub foreseen: Option<Vector>,
}

impl Recursion {
    /// `duals` has the regulator's equation for (Aᵀ, Cᵀ), weighted by the noise, in each mode or at each step.
    pub fn new(duals: &[&Equation], first_covariance: Matrix) -> Self {
        let is_correlated = duals.iter().any(|dual| !dual.s.is_zero());
        let roots: Vec<Matrix> = duals.iter().copied().map(noise_root).collect();
        let noises = roots.iter().map(Matrix::cols).max().unwrap_or(0);
        let signals = |(dual, root): (&&Equation, &Matrix)| {
            let (states, readings) = dual.b.shape();
            let root = root.beside(&Matrix::zeros(root.rows(), noises - root.cols()));
            let process = root.row_range(readings..root.rows());
            let read = dual.b.t().beside(&root.row_range(0..readings));
            let state = Matrix::identity(states + noises).row_range(0..states);
            let noise = Matrix::zeros(states, states).beside(&process);
            let noise = noise.row_range(0..if is_correlated { states } else { 0 });
            read.above(&state).above(&noise).above(&dual.a.t().beside(&process)).t()
        };
        let mut signals: Vec<Matrix> = duals.iter().zip(&roots).map(signals).collect();
        tamper("recursion", &mut signals);
        Self { first_factor: first_covariance.semidefinite_cholesky(), signals, is_correlated }
    }

    /// Also carries the covariance to the next call. `table` puts together an entry for each mode or step.
    pub fn update(
        &self,
        builder: &mut Builder,
        task: &Task,
        table: impl Fn(Vec<Matrix>) -> Table,
        innovation: Vector,
    ) -> Update {
        let states = self.first_factor.rows();
        let factor = builder.memory("covariance_factor", &self.first_factor);
        let columns = self.signals.iter().map(|signals| Matrix::column(signals.as_slice()));
        let signals = builder.affine("signals", table(columns.collect()), &[]);
        let told = self.signals[0].cols() - states;
        let counted = builder.counted_signals(task, told, [signals, factor, innovation]);
        let update = builder.kalman(told, counted, factor, innovation);
        self.report(builder, task, &table, [counted, factor, innovation]);
        let next = builder.slice("next_covariance_factor", update, told..builder.size(update), 0);
        builder.store(factor, next);
        let state = builder.size(innovation)..builder.size(innovation) + states;
        Update {
            foreseen: self.is_correlated.then(|| builder.slice("foreseen", update, state.end..told, 0)),
            correction: builder.slice("correction", update, state, 0),
        }
    }

    /// The covariances of the prediction, of the corrected estimate, and of the innovation.
    fn report(
        &self,
        builder: &mut Builder,
        task: &Task,
        table: &dyn Fn(Vec<Matrix>) -> Table,
        update: [Vector; 3],
    ) {
        let [signals, factor, innovation] = update;
        let (states, own, readings) =
            (self.first_factor.rows(), task.plant.dynamics.len(), builder.size(innovation));
        let length = self.signals[0].rows();
        builder.expose_covariance(|builder| builder.gram(factor, states, own));
        builder.report(Quantity::Covariance, |builder| {
            // The same update, with the present state in the place of the next.
            let signals = builder.slice("present_signals", signals, 0..(readings + states) * length, 0);
            let update = builder.kalman(readings, signals, factor, innovation);
            let corrected = builder.slice("corrected_factor", update, readings..builder.size(update), 0);
            builder.gram(corrected, states, own)
        });
        builder.report(Quantity::InnovationCovariance, |builder| {
            let each = |part: &dyn Fn(Matrix) -> Matrix| {
                let own =
                    |signals: &Matrix| Matrix::column(part(signals.column_range(0..readings).t()).as_slice());
                table(self.signals.iter().map(own).collect())
            };
            let slopes = builder.affine("sensors", each(&|read| read.column_range(0..states)), &[]);
            let spread = builder.product("spread", slopes, readings, factor);
            let of_state = builder.gram(spread, readings, readings);
            let of_noise =
                each(&|read| read.column_range(states..length) * read.column_range(states..length).t());
            builder.affine("shown", of_noise, &[(Matrix::identity(readings * readings).into(), of_state)])
        });
    }
}

/// F with F Fᵀ the covariance of the readings' noise and then the states'. Independent noises keep their exact zeros, so
/// that a lost reading's value has no effect at all.
fn noise_root(Equation { q, s, r, .. }: &Equation) -> Matrix {
    let factor = Matrix::blocks(&[&[r, &s.t()], &[s, q]]).semidefinite_cholesky();
    factor.select_columns(&Vec::from_iter((0..factor.cols()).filter(|&j| factor[(j, j)] > 0.0)))
}
