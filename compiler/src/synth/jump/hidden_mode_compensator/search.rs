//! Sweeps that replace one step's law at a time, from the last to the first.

use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;

use super::mission::{Mission, Regime};
use crate::certify::greatest;

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    Exact,
    /// Drops the correlation between x − x̂ and x̂, as the paper does.
    Decoupled,
}

impl Algorithm {
    pub fn moment(self, moment: Matrix) -> Matrix {
        self.projected(moment, -1.0)
    }

    fn cost_to_go(self, p: Matrix) -> Matrix {
        self.projected(p, 1.0)
    }

    /// Keeps the second diagonal block of M, and [I, ±I] M [I, ±I]ᵀ, as independent parts.
    fn projected(self, matrix: Matrix, sign: f64) -> Matrix {
        if self == Algorithm::Exact {
            return matrix;
        }
        let identity = Matrix::identity(matrix.rows() / 2);
        let [first, second] =
            [[1.0, sign], [0.0, 1.0]].map(|weights| Matrix::column(&weights).kron(&identity).quad(&matrix));
        Matrix::blocks(&[&[&(first + &second), &(&second * -sign)], &[&(&second * -sign), &second]])
    }
}

pub struct Search {
    pub algorithm: Algorithm,
    pub tolerance: f64,
    pub most_sweeps: usize,
}

pub struct Found {
    pub laws: Vec<Matrix>,
    /// The cost, or its surrogate.
    pub objective: f64,
    pub sweeps: usize,
    pub has_settled: bool,
}

impl Search {
    pub fn run(&self, mission: &Mission, mut laws: Vec<Matrix>) -> Option<Found> {
        let units = units(mission, &laws);
        let (mut moments, mut objective) = mission.forwards(&laws, self.algorithm);
        for sweeps in 1..=self.most_sweeps {
            let mut p = mission.terminal();
            for (step, law) in laws.iter_mut().enumerate().rev() {
                let ahead = mission.ahead(&p);
                *law = &*law + improvement(mission, step, law, &moments[step], &ahead, &units)?.0;
                p = mission
                    .step_back(law, &ahead)
                    .into_iter()
                    .map(|p| self.algorithm.cost_to_go(p))
                    .collect();
            }
            let before = objective;
            (moments, objective) = mission.forwards(&laws, self.algorithm);
            let has_settled = (objective - before).abs() <= self.tolerance * objective;
            if has_settled || sweeps == self.most_sweeps {
                return objective.is_finite().then_some(Found { laws, objective, sweeps, has_settled });
            }
        }
        None
    }
}

/// The most that replacing one step's law would save.
pub fn best_single_change(mission: &Mission, laws: &[Matrix]) -> f64 {
    let (moments, ahead, units) =
        (mission.forwards(laws, Algorithm::Exact).0, mission.backwards(laws).0, units(mission, laws));
    let saving = |step: usize| improvement(mission, step, &laws[step], &moments[step], &ahead[step], &units);
    greatest((0..laws.len()).map(|step| saving(step).map_or(f64::NAN, |(_, saving)| saving)))
}

fn quadratics<'a>(
    mission: &'a Mission,
    step: usize,
    moments: &'a [Matrix],
    ahead: &'a [Matrix],
) -> impl Iterator<Item = [Matrix; 3]> {
    mission
        .regimes
        .iter()
        .enumerate()
        .map(move |(i, regime)| regime.cost_of_law(&moments[i], &ahead[i], mission.chances[step][i]))
}

/// A size for each entry of a law, so that the pseudo-inverse's cut-off does not depend on the model's units.
fn units(mission: &Mission, laws: &[Matrix]) -> Matrix {
    let (moments, ahead) = (mission.forwards(laws, Algorithm::Exact).0, mission.backwards(laws).0);
    let all: Vec<[Matrix; 3]> =
        (0..laws.len()).flat_map(|step| quadratics(mission, step, &moments[step], &ahead[step])).collect();
    let scales = |side: usize| {
        Matrix::column(&Matrix::blend(all.iter().map(|parts| (1.0, &parts[side]))).diagonal_scales())
    };
    (scales(0) * scales(1).t()).map(f64::recip)
}

/// The least change of one step's law that minimises the cost, and what it saves.
fn improvement(
    mission: &Mission,
    step: usize,
    law: &Matrix,
    moments: &[Matrix],
    ahead: &[Matrix],
    units: &Matrix,
) -> Option<(Matrix, f64)> {
    let (inputs, outputs) = (mission.regimes[0].equation.b.cols(), mission.regimes[0].c.rows());
    let free: Vec<(usize, usize)> = (0..law.cols())
        .flat_map(|j| (if j < outputs { inputs } else { 0 }..law.rows()).map(move |i| (i, j)))
        .collect();
    let (mut hessian, mut gradient) = (Matrix::zeros(free.len(), free.len()), Matrix::zeros(free.len(), 1));
    for [left, right, linear] in quadratics(mission, step, moments, ahead) {
        let slope = &left * law * &right + linear;
        gradient = gradient + Matrix::from_fn(free.len(), 1, |a, _| slope[free[a]] * units[free[a]]);
        let entry = |a: usize, b: usize| {
            left[(free[a].0, free[b].0)] * right[(free[a].1, free[b].1)] * units[free[a]] * units[free[b]]
        };
        hessian = hessian + Matrix::from_fn(free.len(), free.len(), entry);
    }
    let (descent, mut change) = (hessian.pseudo_inverse()? * &gradient, law * 0.0);
    free.iter().zip(descent.as_slice()).for_each(|(&place, entry)| change[place] = -entry * units[place]);
    Some((change, (gradient.t() * descent)[(0, 0)]))
}

/// The finite-horizon LQG controller, in predictor form, of the plant averaged over each step's mode.
pub fn averaged_lqg(mission: &Mission) -> Option<Vec<Matrix>> {
    let steps = mission.chances.len() - 1;
    let mean = |step: usize, part: fn(&Regime) -> &Matrix| {
        Matrix::blend(mission.chances[step].iter().copied().zip(mission.regimes.iter().map(part)))
    };
    let plant = |step: usize| Equation {
        a: mean(step, |regime| &regime.equation.a),
        b: mean(step, |regime| &regime.equation.b),
        q: mean(step, |regime| &regime.equation.q),
        s: mean(step, |regime| &regime.equation.s),
        r: mean(step, |regime| &regime.equation.r),
        time: mission.regimes[0].equation.time,
    };
    let (mut p, mut gains) = (mean(steps, |regime| &regime.terminal), Vec::new());
    for step in (0..steps).rev() {
        let solution = plant(step).step_back(&p)?;
        p = solution.p;
        gains.push(solution.k);
    }
    let (mut spread, mut laws) = (mission.covariance.clone(), Vec::new());
    for (step, k) in gains.into_iter().rev().enumerate() {
        let (plant, c, v) = (plant(step), mean(step, |regime| &regime.c), mean(step, |regime| &regime.v));
        let innovations = c.t().quad(&spread) + &v;
        let l = &plant.a * &spread * c.t() * innovations.unitless_inverse()?;
        spread = (&plant.a - &l * &c).t().quad(&spread) + l.t().quad(&v) + mean(step, |regime| &regime.w);
        laws.push(Matrix::blocks(&[
            &[&Matrix::zeros(k.rows(), c.rows()), &-&k],
            &[&l, &(plant.closed_loop(&k) - &l * c)],
        ]));
    }
    Some(laws)
}
