//! The Riccati recursion on the register of present and past states, with one matrix for each pair (delay, mode).

use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;

use crate::certify::{greatest, least};

pub const MOST_STEPS: usize = 20_000;

/// How the unknown probabilities are covered.
#[derive(Clone, Copy)]
pub enum Bound {
    Envelope,
    Norm { beta: f64, mu: f64 },
}

/// Whatever is given for each pair runs through the modes first.
pub struct Pairs {
    pub equations: Vec<Equation>,
    pub terminal: Vec<Matrix>,
    pub delays: Matrix,
    /// For each mode, the corners of its row of probabilities.
    pub corners: Vec<Vec<Vec<f64>>>,
    /// If the gains cannot depend on the delay, the weight of each.
    pub hidden_law: Option<Vec<f64>>,
}

/// For each pair.
pub struct Step {
    pub k: Vec<Matrix>,
    pub p: Vec<Matrix>,
}

pub enum Stop {
    Diverged,
    OutOfSteps,
}

type Result<T> = std::result::Result<T, Stop>;

impl Pairs {
    /// The gains of each step of the horizon, or the one set that the recursion settles on; and its steps.
    pub fn solve(&self, bound: Bound, horizon: Option<usize>) -> Result<(Vec<Step>, usize)> {
        self.recur(horizon, |_, p| {
            let ahead = self.ahead(p, bound)?;
            Ok(self.step(self.gains(&ahead)?, &ahead))
        })
    }

    /// The guaranteed cost of these gains, which are given for each step of the horizon, or once.
    pub fn evaluate(&self, gains: Vec<Vec<Matrix>>, horizon: Option<usize>) -> Result<Vec<Step>> {
        let step = |count: usize, p: &[Matrix]| {
            Ok(self.step(gains[gains.len().saturating_sub(count)].clone(), &self.ahead(p, Bound::Envelope)?))
        };
        Ok(self.recur(horizon, step)?.0)
    }

    fn recur(
        &self,
        horizon: Option<usize>,
        back: impl Fn(usize, &[Matrix]) -> Result<Step>,
    ) -> Result<(Vec<Step>, usize)> {
        let size = |p: &[Matrix]| greatest(p.iter().map(Matrix::largest));
        let (mut steps, ceiling) = (Vec::<Step>::new(), 1e20 * size(&self.terminal).max(1.0));
        for count in 1..=horizon.unwrap_or(MOST_STEPS) {
            let later = steps.last().map_or(&self.terminal, |step| &step.p);
            let step =
                Some(back(count, later)?).filter(|step| size(&step.p) <= ceiling).ok_or(Stop::Diverged)?;
            if horizon.is_none() {
                if greatest(step.p.iter().zip(later).map(|(new, old)| (new - old).largest()))
                    <= 1e-11 * size(&step.p)
                {
                    return Ok((vec![step], count));
                }
                steps.clear();
            }
            steps.push(step);
        }
        steps.reverse();
        horizon.map(|count| (steps, count)).ok_or(Stop::OutOfSteps)
    }

    /// For each pair, the expectation of P over the next delay.
    pub fn over_delays(&self, p: &[Matrix]) -> Vec<Matrix> {
        let modes = self.corners.len();
        let mixed = |pair: usize| {
            Matrix::blend(
                self.delays.row(pair / modes).into_iter().zip(p.iter().skip(pair % modes).step_by(modes)),
            )
        };
        (0..p.len()).map(mixed).collect()
    }

    /// Ψ for each pair: what stands in for the expectation of the next P.
    pub fn ahead(&self, p: &[Matrix], bound: Bound) -> Result<Vec<Matrix>> {
        let (mixed, modes) = (self.over_delays(p), self.corners.len());
        let largest = if matches!(bound, Bound::Norm { .. }) {
            greatest(p.iter().map(Matrix::symmetric_norm))
        } else {
            0.0
        };
        let ahead = |pair: usize| {
            let (rows, next) = (&self.corners[pair % modes], &mixed[pair - pair % modes..][..modes]);
            let expected = |row: &[f64]| Matrix::blend(row.iter().copied().zip(next));
            let Bound::Norm { beta, mu } = bound else {
                let raise = |envelope: Matrix, row: &Vec<f64>| {
                    Some(&envelope + (expected(row) - &envelope).map_eigenvalues(|value, _| value.max(0.0))?)
                };
                return rows[1..].iter().filter(|row| **row != rows[0]).try_fold(expected(&rows[0]), raise);
            };
            let floor: Vec<f64> = (0..modes).map(|j| least(rows.iter().map(|row| row[j]))).collect();
            let spread = rows
                .iter()
                .flat_map(|row| row.iter().zip(&floor).map(|(chance, floor)| chance - floor))
                .sum::<f64>();
            let s = expected(&floor).shifted(beta * spread * largest);
            Some((&s * mu.recip()).shifted(1.0).solve(&s)?.symmetric())
        };
        (0..p.len()).map(ahead).collect::<Option<_>>().ok_or(Stop::Diverged)
    }

    fn gains(&self, ahead: &[Matrix]) -> Result<Vec<Matrix>> {
        let modes = self.corners.len();
        let parts = |(pair, ahead): (&Equation, &Matrix)| {
            (pair.curvature(ahead), pair.b.t() * ahead * &pair.a + pair.s.t())
        };
        let (curvatures, pulls): (Vec<Matrix>, Vec<Matrix>) =
            self.equations.iter().zip(ahead).map(parts).unzip();
        let gain = |pair: usize| {
            let Some(law) = &self.hidden_law else { return curvatures[pair].solve(&pulls[pair]) };
            let averaged = |all: &[Matrix]| {
                Matrix::blend(law.iter().copied().zip(all.iter().skip(pair % modes).step_by(modes)))
            };
            averaged(&curvatures).solve(&averaged(&pulls))
        };
        (0..ahead.len()).map(gain).collect::<Option<_>>().ok_or(Stop::Diverged)
    }

    fn step(&self, k: Vec<Matrix>, ahead: &[Matrix]) -> Step {
        let p = self
            .equations
            .iter()
            .zip(&k)
            .zip(ahead)
            .map(|((pair, k), ahead)| pair.stage_cost(k) + pair.closed_loop(k).quad(ahead));
        Step { p: p.collect(), k }
    }
}
