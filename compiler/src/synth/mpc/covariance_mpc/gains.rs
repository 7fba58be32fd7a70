//! The unknown gains of a plan, and the covariances that they give.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};

use crate::Result;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::mpc::chance::ChancePlant;

/// The gains M, and how each independent cause of deviation moves the plant under them.
pub struct Gains<'g> {
    plant: &'g ChancePlant<'g>,
    pub gains: Vec<Expr>,
    /// D with DDᵀ = W.
    noise: Matrix,
}

/// (x, u) at each step to N − 1, then x at N; transposed, with a row for each cause so far.
pub type Factors = Vec<Expr>;

impl<'g> Gains<'g> {
    /// The unknowns are whitened for a first covariance of about `usual`.
    pub fn new(problem: &mut Problem, plant: &'g ChancePlant, noise: &Matrix, usual: &Matrix) -> Self {
        let equation = &plant.equation;
        let units = plant.input_units();
        let spreads =
            std::iter::successors(Some(usual.clone()), |spread| Some(equation.a.t().quad(spread) + &plant.w));
        let gain = |spread: Matrix| {
            let inverse = spread.root().filter(|root| root.cols() > 0).and_then(|root| root.left_inverse());
            inverse.map_or((equation.b.t() * 0.0).into(), |inverse| {
                &units * problem.matrix(units.rows(), inverse.rows()) * inverse
            })
        };
        Self { plant, gains: spreads.take(plant.horizon).map(gain).collect(), noise: noise.clone() }
    }

    /// Of a deviation with this factor at the step `first`; earlier steps have no rows.
    pub fn response(&self, first: usize, factor: &Matrix) -> Factors {
        let (a, b) = (&self.plant.equation.a, &self.plant.equation.b);
        let mut factors: Factors = vec![Matrix::zeros(0, a.rows() + b.cols()).into(); first];
        let (mut free, mut state) = (factor.clone(), Expr::from(factor));
        for gain in &self.gains[first..] {
            let both = state.above(&(gain * &free));
            (free, state) = (a * free, a.beside(b) * &both);
            factors.push(both.t());
        }
        factors.push(state.t());
        factors
    }

    pub fn noise_responses(&self) -> Vec<Factors> {
        (1..=self.plant.horizon).map(|first| self.response(first, &self.noise)).collect()
    }

    /// `root` is a factor of the stage cost's weight.
    pub fn minimize_spread(&self, problem: &mut Problem, responses: &[Factors], root: &Matrix) {
        let stages = responses.iter().flat_map(|factors| &factors[..self.plant.horizon]);
        stages.for_each(|factor| problem.minimize_squares(factor * root));
    }

    /// The covariance at the horizon's end is at most `level` times the one that `whitener` makes the identity.
    /// A small inequality for every few causes is much cheaper than one for all.
    pub fn require_end_within(
        &self,
        problem: &mut Problem,
        responses: &[Factors],
        whitener: &Matrix,
        level: &Expr,
    ) {
        let states = whitener.rows();
        let ends: Vec<Expr> =
            responses.iter().map(|factors| &factors[self.plant.horizon] * whitener).collect();
        let (last, ends) =
            ends.split_last().map_or((whitener * 0.0, &ends[..]), |(last, ends)| (last.constant(), ends));
        let mut margin = level.times_identity(states) - last.t() * &last;
        let mut groups = ends
            .chunks((2 * states / self.noise.cols()).max(1))
            .map(|group| group[1..].iter().fold(group[0].clone(), |all, end| all.above(end)));
        let first = groups.next();
        for group in groups {
            let share = problem.symmetric(states);
            problem.require_dominates(share.clone(), &[(group.clone(), Expr::identity(group.rows()))]);
            margin = margin - share;
        }
        problem.require_dominates(
            margin,
            &Vec::from_iter(first.map(|group| (group.clone(), Expr::identity(group.rows())))),
        );
    }
}

/// The factor of all these causes at one step.
pub fn spread(responses: &[Factors], step: usize) -> Expr {
    responses[1..].iter().fold(responses[0][step].clone(), |all, factors| all.above(&factors[step]))
}

/// The noise's factor, and what whitens a covariance that the noise may leave singular.
pub fn roots(plant: &ChancePlant, covariance: &Matrix) -> Result<(Matrix, Matrix)> {
    let floor = Matrix::diagonal(&covariance.diagonal_scales()).map(|scale| 1e-10 * scale * scale);
    plant
        .w
        .root()
        .zip((covariance + floor).whitener())
        .ok_or_else(|| ill_conditioned(&plant.task, "the terminal covariance"))
}

/// The least multiple of `steady` within which some gains can end, from a known state.
pub fn least_inflation(plant: &ChancePlant, steady: &Matrix) -> Result<f64> {
    let ((noise, whitener), mut problem) = (roots(plant, steady)?, Problem::default());
    let (gains, level) = (Gains::new(&mut problem, plant, &noise, &(steady * 0.0)), problem.scalar());
    gains.require_end_within(&mut problem, &gains.noise_responses(), &whitener, &level);
    problem.minimize(level.clone());
    problem
        .solve()
        .map(|solution| solution.scalar(&level))
        .map_err(|_| ill_conditioned(&plant.task, "the SDP of the terminal covariance"))
}
