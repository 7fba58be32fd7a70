//! The Riccati recursion on the augmented state of present and past states, with one matrix for each pair (delay, mode).

use ctl_numerics::riccati::{Equation, Yardstick};
use ctl_numerics::{Matrix, reciprocals};

use crate::certify::{greatest, least};

pub const MOST_STEPS: usize = 20_000;
/// The change in a step, as a share of each state's own cost-to-go, at which the recursion has settled.
const SETTLED: f64 = 1e-11;
/// A cost-to-go that has grown by this factor has left its stage cost below the rounding.
const UNBOUNDED: f64 = 1e20;
/// With units further apart than this, an envelope in the plant's own units would lose the small states in the large.
const UNEVEN: f64 = 1e3;

/// How the unknown probabilities are covered.
#[derive(Clone, Copy)]
pub enum Bound {
    Envelope,
    Norm { beta: f64, mu: f64 },
}

/// Whatever is given for each pair runs through the modes first.
#[derive(Clone)]
pub struct Pairs {
    pub equations: Vec<Equation>,
    pub terminal: Vec<Matrix>,
    pub delays: Matrix,
    /// For each mode, the corners of its row of probabilities.
    pub corners: Vec<Vec<Vec<f64>>>,
    /// If the gains cannot depend on the delay, the weight of each.
    pub hidden_law: Option<Vec<f64>>,
    /// Of the augmented state: P is about as large for each entry in these.
    pub units: Vec<f64>,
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
    /// The gains of each step of the horizon, or the one set that the recursion settles on from `start`; and its steps.
    pub fn solve(
        &self,
        start: &[Matrix],
        bound: Bound,
        horizon: Option<usize>,
    ) -> Result<(Vec<Step>, usize)> {
        self.recur(start, horizon, |_, p| {
            let ahead = self.ahead(p, bound)?;
            Ok(self.step(self.gains(&ahead)?, &ahead))
        })
    }

    /// The guaranteed cost of these gains, which are given for each step of the horizon, or once.
    pub fn evaluate(
        &self,
        start: &[Matrix],
        gains: Vec<Vec<Matrix>>,
        horizon: Option<usize>,
    ) -> Result<Vec<Step>> {
        let step = |count: usize, p: &[Matrix]| {
            Ok(self.step(gains[gains.len().saturating_sub(count)].clone(), &self.ahead(p, Bound::Envelope)?))
        };
        Ok(self.recur(start, horizon, step)?.0)
    }

    fn recur(
        &self,
        start: &[Matrix],
        horizon: Option<usize>,
        back: impl Fn(usize, &[Matrix]) -> Result<Step>,
    ) -> Result<(Vec<Step>, usize)> {
        let balanced = |p: &Matrix| {
            greatest(p.diagonal_entries().iter().zip(&self.units).map(|(own, unit)| own * unit * unit))
        };
        let size = |p: &[Matrix]| greatest(p.iter().map(balanced));
        let ceiling = UNBOUNDED * size(start).max(1.0);
        let mut steps = Vec::<Step>::new();
        for count in 1..=horizon.unwrap_or(MOST_STEPS) {
            let later = steps.last().map_or(start, |step| &step.p);
            let step =
                Some(back(count, later)?).filter(|step| size(&step.p) <= ceiling).ok_or(Stop::Diverged)?;
            if horizon.is_none() {
                let has_settled =
                    |(new, old): (&Matrix, &Matrix)| self.yardstick(new).measure(&(new - old)) <= SETTLED;
                if step.p.iter().zip(later).all(has_settled) {
                    return Ok((vec![step], count));
                }
                steps.clear();
            }
            steps.push(step);
        }
        steps.reverse();
        horizon.map(|count| (steps, count)).ok_or(Stop::OutOfSteps)
    }

    pub fn yardstick(&self, p: &Matrix) -> Yardstick {
        Yardstick::new(p, &self.units)
    }

    /// The form with its negative eigenvalues set to zero.
    fn positive_part(&self, form: &Matrix) -> Option<Matrix> {
        let is_uneven = greatest(self.units.iter().copied()) > UNEVEN * least(self.units.iter().copied());
        let units = if is_uneven { self.units.clone() } else { vec![1.0; self.units.len()] };
        let back = reciprocals(&units);
        Some(form.scaled(&units, &units).map_eigenvalues(|value, _| value.max(0.0))?.scaled(&back, &back))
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
                    Some(&envelope + self.positive_part(&(expected(row) - &envelope))?)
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
            let pulled = ahead.times_sparse(&pair.b).t();
            ((&pair.r + &pulled * &pair.b).symmetric(), pair.s.t().plus_product(&pulled, &pair.a))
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
        let p = self.equations.iter().zip(&k).zip(ahead).map(|((pair, k), ahead)| pair.cost_before(k, ahead));
        Step { p: p.collect(), k }
    }
}
