//! What constant forcing adds to a law: for each clue, the input that makes the long-run average cost least under its gain.
//!
//! Three linear conditions decide it: on the slopes of the cost-to-go in the forcing, on the state's mean in each situation,
//! and that the cost's slope in each feedforward is zero.

use super::{Law, Regulator};
use crate::Matrix;
use crate::moments::Evolution;

/// The chain is taken to start afresh this seldom, against its own pace, so that a mode which it leaves for good still counts.
const RESTARTS: f64 = 1e-8;

struct Conditions<'c> {
    regulator: &'c Regulator,
    law: &'c Law,
    forced: &'c Evolution,
    weights: &'c [Matrix],
    /// The long-run probability of each situation.
    shares: Vec<f64>,
    restarts: f64,
}

impl Regulator {
    /// For each clue, F of u = F · forcing − Kx. The state of `forced` is the regulator's and then the forcing, and `weights`
    /// are on its signals. `jumps` takes the situations' probabilities to their change.
    pub fn feedforward(
        &self,
        law: &Law,
        forced: &Evolution,
        weights: &[Matrix],
        jumps: &Matrix,
    ) -> Option<Vec<Matrix>> {
        let restarts = RESTARTS * if jumps.is_zero() { self.pace } else { jumps.largest() };
        let shares = (-jumps.t()).shifted(restarts).solve(&Matrix::column(&self.chances))?;
        let total: f64 = shares.as_slice().iter().sum();
        let shares = shares.as_slice().iter().map(|share| share / total).collect();
        let conditions = Conditions { regulator: self, law, forced, weights, shares, restarts };

        let (inputs, states) = law.k[0].shape();
        let first = 2 * states * self.clues.len();
        let size = first + inputs * law.k.len();
        let width = forced.states() - states;
        let response = |j: usize| {
            let unit = Matrix::from_fn(size, width, |i, column| f64::from(i == j && column == 0));
            conditions.residuals(&unit, 0.0).column_range(0..1).as_slice().to_vec()
        };
        let matrix = Matrix::from_columns(size, size, (0..size).flat_map(response).collect());
        let sources = conditions.residuals(&Matrix::zeros(size, width), 1.0);
        let (rows, columns) = matrix.equilibration();
        let ones = vec![1.0; width];
        let solution =
            matrix.scaled(&rows, &columns).solve(&-sources.scaled(&rows, &ones))?.scaled(&columns, &ones);
        let own = |clue: usize| solution.row_range(first + clue * inputs..first + (clue + 1) * inputs);
        solution.is_finite().then(|| (0..law.k.len()).map(own).collect())
    }
}

impl Conditions<'_> {
    /// `unknowns` stacks the slopes, the means and the feedforwards. The forcing's own terms count `forcing` times.
    fn residuals(&self, unknowns: &Matrix, forcing: f64) -> Matrix {
        let Self { regulator: Regulator { clues, chances, .. }, law, forced, shares, .. } = self;
        let (inputs, states) = law.k[0].shape();
        let (count, width) = (clues.len(), unknowns.cols());
        let given = states..states + width;
        let block = |index: usize| unknowns.row_range(index * states..(index + 1) * states);
        let feedforward = |clue: usize| {
            unknowns
                .block(2 * count * states + clue * inputs..2 * count * states + (clue + 1) * inputs, 0..width)
        };
        let none = Matrix::zeros(width, width);

        // The signals under the feedback, from the state; and their part that the forcing sets, with and without the mean state.
        let feedback = |i: usize| {
            Matrix::identity(states).above(&Matrix::zeros(width, states)).above(&-&law.k[clues[i]])
        };
        let set = |i: usize| {
            Matrix::zeros(states, width)
                .above(&(Matrix::identity(width) * forcing))
                .above(&feedforward(clues[i]))
        };
        let mean = |i: usize| feedback(i) * block(count + i) + set(i);

        let forms = |p: f64, slope: f64| {
            let form = |i: usize| {
                Matrix::blocks(&[&[&(&law.p[i] * p), &(block(i) * slope)], &[&(block(i).t() * slope), &none]])
            };
            forced.change(&Vec::from_iter((0..count).map(form)))
        };
        let values: Vec<Matrix> =
            forms(1.0, 0.0).into_iter().zip(self.weights).map(|(change, now)| change + now).collect();
        let pulls: Vec<Matrix> =
            forms(0.0, 1.0).iter().map(|change| change.column_range(given.clone())).collect();
        let cross = |i: usize| {
            let mut moment = Matrix::zeros(forced.signals(), forced.signals());
            moment.set_block(0, states, &(mean(i) * (2.0 * shares[i])));
            moment.symmetric()
        };
        let moved = forced.moment_change(&Vec::from_iter((0..count).map(cross)));
        let overall =
            (0..count).fold(Matrix::zeros(states, width), |sum, i| sum + block(count + i) * shares[i]);

        let slopes = (0..count).map(|i| feedback(i).t() * (&values[i] * set(i) + &pulls[i]));
        let means = (0..count).map(|i| {
            let afresh = (&overall * chances[i] - block(count + i) * shares[i]) * self.restarts;
            (moved[i].block(0..states, given.clone()) + afresh) * shares[i].recip()
        });
        let optimality = (0..law.k.len()).map(|clue| {
            let slope = |i: usize| {
                (&values[i] * mean(i) + &pulls[i]).row_range(given.end..given.end + inputs) * shares[i]
            };
            self.regulator.members(clue).map(slope).fold(Matrix::zeros(inputs, width), |sum, part| sum + part)
        });
        slopes.chain(means).chain(optimality).fold(Matrix::zeros(0, width), |stack, part| stack.above(&part))
    }
}
