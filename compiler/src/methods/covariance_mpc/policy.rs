//! The SDP for u_k = v_k + M_k y_k, where y is the deviation that the plant would have without feedback.
//!
//! A plan has for each step v, then M by columns, then a 1.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};

use super::{Ending, deviations};
use crate::Result;
use crate::methods::parts::chance::ChancePlant;
use crate::methods::parts::parametric::Parametric;
use crate::methods::parts::polytope::whitener;
use crate::methods::parts::unsolvable::ill_conditioned;
use crate::program::{Builder, Vector};

/// The gains M, and how each independent cause of deviation moves the plant under them.
struct Gains<'g> {
    plant: &'g ChancePlant<'g>,
    gains: Vec<Expr>,
    /// D with DDᵀ = W.
    noise: Matrix,
}

/// (x, u) at each step to N − 1, then x at N; transposed, with a row for each cause so far.
type Factors = Vec<Expr>;

impl<'g> Gains<'g> {
    /// The unknowns are whitened for a first covariance of about `usual`.
    fn new(problem: &mut Problem, plant: &'g ChancePlant, noise: &Matrix, usual: &Matrix) -> Self {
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
    fn response(&self, first: usize, factor: &Matrix) -> Factors {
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

    fn noise_responses(&self) -> Vec<Factors> {
        (1..=self.plant.horizon).map(|first| self.response(first, &self.noise)).collect()
    }

    /// The covariance at the horizon's end is at most `level` times the one that `whitener` makes the identity.
    /// A small inequality for every few causes is much cheaper than one for all.
    fn require_end_within(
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
        let mut room = level.times_identity(states) - last.t() * &last;
        let mut groups = ends
            .chunks((2 * states / self.noise.cols()).max(1))
            .map(|group| group[1..].iter().fold(group[0].clone(), |all, end| all.above(end)));
        let first = groups.next();
        for group in groups {
            let share = problem.symmetric(states);
            problem.require_dominates(share.clone(), &[(group.clone(), Expr::identity(group.rows()))]);
            room = room - share;
        }
        problem.require_dominates(
            room,
            &Vec::from_iter(first.map(|group| (group.clone(), Expr::identity(group.rows())))),
        );
    }
}

/// The noise's factor, and what whitens a covariance that the noise may leave singular.
fn roots(plant: &ChancePlant, covariance: &Matrix) -> Result<(Matrix, Matrix)> {
    let floor = Matrix::diagonal(&covariance.diagonal_scales()).map(|scale| 1e-10 * scale * scale);
    plant
        .w
        .root()
        .zip(whitener(&(covariance + floor)))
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

pub struct Policy {
    from_state: Parametric,
    from_prediction: Parametric,
    /// The values of the measured disturbances, with their previews.
    pub previewed: usize,
    per_state: Matrix,
    per_mean: Matrix,
}

/// A symmetric matrix is a sum of the matrices vvᵀ of these, with the weights that `coordinates` gives.
fn rank_ones(size: usize) -> Vec<(usize, usize)> {
    (0..size).flat_map(|j| (j..size).map(move |i| (i, j))).collect()
}

fn coordinates(size: usize) -> Matrix {
    let pairs = rank_ones(size);
    Matrix::from_fn(pairs.len(), size * size, |row, entry| match (pairs[row], (entry % size, entry / size)) {
        (pair, place) if pair == place => 1.0,
        ((i, j), (_, column)) => -f64::from(i == j && column == j),
    })
}

impl Policy {
    pub fn new(plant: &ChancePlant, ending: &Ending) -> Result<Self> {
        let (task, equation, bound) = (&plant.task, &plant.equation, ending.bound());
        let ((noise, whitener), states, unsolved) =
            (roots(plant, &bound)?, bound.rows(), || ill_conditioned(task, "the SDP of a step"));
        let (units, pushes) =
            (Matrix::diagonal(&bound.diagonal_scales()), task.dynamics(&task.operating_point())?.given);
        let per_state = units.inverse().ok_or_else(unsolved)?;
        let previewed = task.given_picker(true).rows();
        let reach = Some((&per_state * &pushes).largest()).filter(|&reach| reach > 0.0).unwrap_or(1.0);
        let (stage_root, terminal_root) =
            (plant.stage_weight().root().ok_or_else(unsolved)?, ending.p.root().ok_or_else(unsolved)?);
        let input_units = plant.input_units();

        // The constraints are affine in the first covariance's factor, and the cost in that covariance, so each has its own features.
        let instance = |features: &Matrix, is_predicted: bool| {
            let mut problem = Problem::default();
            let gains = Gains::new(&mut problem, plant, &noise, &(&bound * f64::from(is_predicted)));
            let (mut limited, mut costed) = (gains.noise_responses(), gains.noise_responses());
            if is_predicted {
                let (factor, weights) = features.as_slice()[states + previewed..].split_at(states * states);
                let rank_one = |k: usize, _| {
                    rank_ones(states)
                        .iter()
                        .zip(weights)
                        .map(|(&(i, j), weight)| weight * f64::from(k == i || k == j))
                        .sum()
                };
                limited.insert(
                    0,
                    gains.response(0, &(&units * Matrix::from_columns(states, states, factor.to_vec()))),
                );
                costed.push(gains.response(0, &(&units * Matrix::from_fn(states, 1, rank_one))));
            }
            gains.require_end_within(&mut problem, &limited, &whitener, &Expr::identity(1));

            let (mut mean, mut plan) = (Expr::from(&units * features.row_range(0..states)), Vec::new());
            for (step, gain) in gains.gains.iter().enumerate() {
                let input = &input_units * problem.matrix(input_units.rows(), 1) - &ending.k * &mean;
                let both = mean.above(&input);
                problem.minimize_squares(stage_root.t() * &both);
                costed.iter().for_each(|factors| problem.minimize_squares(&factors[step] * &stage_root));
                let spread = limited[1..]
                    .iter()
                    .fold(limited[0][step].clone(), |all, factors| all.above(&factors[step]));
                require_rows(&mut problem, plant, step, &both, &spread);
                let given: Vec<f64> = task
                    .given_places(step)
                    .iter()
                    .map(|&place| features[(states + place, 0)] / reach)
                    .collect();
                mean = equation.a.beside(&equation.b) * both + &pushes * Matrix::column(&given);
                plan.extend([input, gain.clone(), Expr::identity(1)]);
            }
            problem.require_nonnegative(-(&ending.set.rows * &mean) + Matrix::column(&ending.set.rooms));
            problem.minimize_squares(terminal_root.t() * mean);
            (problem, Expr::column_of(&plan))
        };
        let spread_features = states * states + rank_ones(states).len();
        Ok(Self {
            from_state: Parametric::new(task, 1, states + previewed, &|_, features| {
                instance(features, false)
            })?,
            from_prediction: Parametric::new(
                task,
                1,
                states + previewed + spread_features,
                &|_, features| instance(features, true),
            )?,
            previewed,
            per_mean: per_state.block_diagonal(&(Matrix::identity(previewed) * reach)),
            per_state,
        })
    }

    fn mean_features(&self, builder: &mut Builder, mean: Vector, ahead: Vector) -> Vector {
        let both = builder.stack("both", &[mean, ahead]);
        builder.linear("features", self.per_mean.clone(), both)
    }

    pub fn plan_from_state(&self, builder: &mut Builder, state: Vector, ahead: Vector) -> Vector {
        let features = self.mean_features(builder, state, ahead);
        self.from_state.solve(builder, features, false)
    }

    pub fn plan_from_prediction(
        &self,
        builder: &mut Builder,
        mean: Vector,
        covariance: Vector,
        ahead: Vector,
    ) -> Vector {
        let scaled = builder.linear("scaled", self.per_state.kron(&self.per_state), covariance);
        let parts = [
            self.mean_features(builder, mean, ahead),
            builder.cholesky("factor", scaled),
            builder.linear("weights", coordinates(self.per_state.rows()), scaled),
        ];
        let features = builder.stack("features", &parts);
        self.from_prediction.solve(builder, features, false)
    }
}

/// The present state is beyond help, so its rows are left out. Opposite rows share their cone.
fn require_rows(problem: &mut Problem, plant: &ChancePlant, step: usize, mean: &Expr, spread: &Expr) {
    let mut known: Vec<(Matrix, Expr)> = Vec::new();
    for row in plant.rows.iter().filter(|row| step > 0 || row.has_input()) {
        let direction = row.on_states.beside(&row.on_inputs);
        let deviation = known
            .iter()
            .find(|(other, _)| *other == direction || *other == -&direction)
            .map(|(_, deviation)| deviation.clone());
        let deviation = deviation.unwrap_or_else(|| {
            if spread.rows() == 0 {
                return Matrix::scalar(0.0).into();
            }
            let (share, unit) = (problem.scalar(), row.room / deviations(row));
            problem.require_norm_at_most(spread * direction.t() * unit.recip(), share.clone());
            known.push((direction.clone(), &share * unit));
            share * unit
        });
        problem.require_nonnegative(
            -(direction * mean) - deviation * deviations(row) + Matrix::scalar(row.room),
        );
    }
}
