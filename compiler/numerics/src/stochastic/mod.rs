//! Quadratic regulators and gains of linear systems with jumps or multiplicative noise.
//!
//! The law is u = −Kx, with one K for each *clue*: what the controller is told of the situation.

mod continuation;
mod descent;
mod feedforward;
pub mod game;
pub mod storage;

use crate::Matrix;
use crate::moments::{Closed, Evolution};
use crate::random::Random;

/// Policy iteration needs a handful of steps, and some fifty to halve its way to a pole at the edge of stability.
const MOST_POLICIES: usize = 80;
/// It has converged once no entry of P changes by more than this share; or, below the second, once the changes stop falling.
const SETTLED: f64 = 1e-12;
const STALLED: f64 = 1e-8;
/// A loop that decays by less than this share of the pace may be at the edge of stability.
const MARGINAL: f64 = 1e-9;
/// The share of the objective that starts in every direction and situation have, so that none is left barely stable.
const EVERYWHERE: f64 = 1e-3;
/// A descent is made from so many laws, or from fewer if those times the unknowns of the moments would exceed the second.
const MOST_STARTS: usize = 32;
const START_WORK: usize = 600;

#[derive(Clone)]
pub struct Regulator {
    /// Its signals are the state and the input.
    pub evolution: Evolution,
    /// For each situation, the stage cost as a form in the signals. Its weight on the input is definite.
    pub weights: Vec<Matrix>,
    /// Each situation's. They count from 0 without a gap.
    pub clues: Vec<usize>,
    /// A usual probability of each situation, above zero.
    pub chances: Vec<f64>,
    /// Whether, given the clue, the situation has those probabilities whatever went before. The stochastic Riccati equation
    /// then gives the best of all laws.
    pub is_memoryless: bool,
    /// A diagonal weight on every state, of about the cost's size.
    pub even: Matrix,
    /// About the plant's fastest rate, in a step or a unit of time.
    pub pace: f64,
}

/// A gain for each clue, and its cost-to-go in each situation.
#[derive(Clone)]
pub struct Law {
    pub k: Vec<Matrix>,
    pub p: Vec<Matrix>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// No law of any kind is mean-square stable: even if it were told the situation, or only with these clues.
    Unstabilisable { even_if_informed: bool },
    /// The cost does not weigh a motion at the edge of stability.
    Marginal,
    /// No stable law was found, though there may be one.
    NotFound,
}

fn inner(left: &[Matrix], right: &[Matrix]) -> f64 {
    left.iter()
        .zip(right)
        .map(|(left, right)| ctl_runtime::affine::dot(left.as_slice(), right.as_slice()))
        .sum()
}

impl Regulator {
    /// Unless the problem is memoryless, the law is a local optimum of the cost from `starts`. Each of those has a second
    /// moment for each situation, and all count alike.
    pub fn solve(&self, starts: &[Vec<Matrix>]) -> Result<Law, Stop> {
        let informed = Self { clues: (0..self.clues.len()).collect(), is_memoryless: true, ..self.clone() };
        let (best, heavy) = informed.by_riccati(true)?;
        if self.count() == self.clues.len() {
            return Ok(Law { k: self.averaged(&best.k), p: best.p });
        } else if self.is_memoryless {
            return Ok(self.by_riccati(false)?.0);
        }
        let start = self.objective(starts, &best.p, &heavy.p).ok_or(Stop::NotFound)?;
        let heavier = self.heavier();
        let descended = |first: Vec<Matrix>| {
            let stable = heavier.stabilised(first, &start).ok()?;
            Some(self.descend(self.judge(stable.k, 0.0)?, 0.0, &start, descent::MOST_STEPS))
        };
        let laws = self.first_gains(&best).into_iter().filter_map(descended);
        let law = laws.min_by(|one, other| inner(&one.p, &start).total_cmp(&inner(&other.p, &start)));
        law.ok_or(Stop::NotFound)
    }

    /// The optimal law, and a stable one with its cost under a weight on every state.
    fn by_riccati(&self, even_if_informed: bool) -> Result<(Law, Law), Stop> {
        let heavy = self.heavier().stabilised(self.no_gains(), &[]).map_err(|is_proved| match is_proved {
            true => Stop::Unstabilisable { even_if_informed },
            false => Stop::NotFound,
        })?;
        let law = self.iterate(self.judge(heavy.k.clone(), 0.0).ok_or(Stop::NotFound)?, 0.0, MOST_POLICIES);
        match self
            .closed(&law.k, -MARGINAL * self.pace)
            .lyapunov_function(&Closed::sizes(&heavy.p, &self.even))
        {
            Some(_) => Ok((law, heavy)),
            None => Err(Stop::Marginal),
        }
    }

    /// Newton's method on the stochastic Riccati equation, from a stable law (Kleinman, 1968; Damm and Hinrichsen, 2001).
    fn iterate(&self, mut law: Law, discount: f64, steps: usize) -> Law {
        let mut last = f64::INFINITY;
        for _ in 0..steps {
            let gain = |value: &Matrix| {
                let (coupling, curvature) = self.input_rows(value);
                curvature.solve(&coupling)
            };
            let gains: Option<Vec<Matrix>> =
                self.averaged(&self.action_values(&law.p)).iter().map(gain).collect();
            let Some(next) = gains.and_then(|k| self.judge(k, discount)) else { break };
            let units = crate::reciprocals(&Closed::sizes(&law.p, &self.even).diagonal_scales());
            let changes =
                law.p.iter().zip(&next.p).map(|(old, new)| (old - new).scaled(&units, &units).largest());
            let change = changes.fold(0.0, f64::max);
            law = next;
            if change <= SETTLED || (change <= STALLED && change >= last) {
                break;
            }
            last = change;
        }
        law
    }

    /// These gains with their cost, if that is finite and they are stable under the discount.
    fn judge(&self, k: Vec<Matrix>, discount: f64) -> Option<Law> {
        let closed = self.closed(&k, discount);
        let stages = closed.in_the_state(&self.weights);
        let p = closed.to_go(&stages, &self.even)?;
        let is_stable = match stages.iter().all(Matrix::is_definite) {
            true => p.iter().all(|p| p.cholesky().is_some()),
            false => closed.lyapunov_function(&Closed::sizes(&p, &self.even)).is_some(),
        };
        is_stable.then_some(Law { k, p })
    }

    fn closed(&self, k: &[Matrix], discount: f64) -> Closed<'_> {
        let negated: Vec<Matrix> = k.iter().map(|k| -k).collect();
        let mut closed = self.evolution.closed(self.clues.iter().map(|&clue| &negated[clue]));
        closed.discount = discount;
        closed
    }

    /// For each situation, the stage cost and the change of the cost-to-go, as a form in the signals.
    fn action_values(&self, p: &[Matrix]) -> Vec<Matrix> {
        self.evolution
            .change(p)
            .into_iter()
            .zip(&self.weights)
            .map(|(change, weight)| change + weight)
            .collect()
    }

    /// Such a form's blocks for the input with the state, and with itself.
    fn input_rows(&self, value: &Matrix) -> (Matrix, Matrix) {
        let inputs = self.evolution.states()..value.rows();
        (value.block(inputs.clone(), 0..inputs.start), value.block(inputs.clone(), inputs))
    }

    /// For each clue, the mean over its situations.
    pub fn averaged(&self, matrices: &[Matrix]) -> Vec<Matrix> {
        let mean = |clue: usize| {
            let total: f64 = self.members(clue).map(|i| self.chances[i]).sum();
            Matrix::blend(self.members(clue).map(|i| (self.chances[i] / total, &matrices[i])))
        };
        (0..self.count()).map(mean).collect()
    }

    fn members(&self, clue: usize) -> impl Iterator<Item = usize> {
        (0..self.clues.len()).filter(move |&i| self.clues[i] == clue)
    }

    fn count(&self) -> usize {
        self.clues.iter().max().map_or(0, |last| last + 1)
    }

    fn no_gains(&self) -> Vec<Matrix> {
        let states = self.evolution.states();
        vec![Matrix::zeros(self.evolution.signals() - states, states); self.count()]
    }

    fn heavier(&self) -> Self {
        let inputs = self.evolution.signals() - self.even.rows();
        let extra = self.even.block_diagonal(&Matrix::zeros(inputs, inputs));
        Self { weights: self.weights.iter().map(|weight| weight + &extra).collect(), ..self.clone() }
    }

    /// The sum of the starts, each scaled to cost 1 under `p`, and a little of every other. `definite` is a heavier cost.
    fn objective(&self, starts: &[Vec<Matrix>], p: &[Matrix], definite: &[Matrix]) -> Option<Vec<Matrix>> {
        let mean = |forms: &[Matrix]| Matrix::blend(self.chances.iter().copied().zip(forms));
        let sphere = (mean(p) + mean(definite) * (EVERYWHERE * EVERYWHERE)).whitener()?;
        let sphere = &sphere * sphere.t() * (sphere.rows() as f64).recip();
        let usual: Vec<Matrix> = self.chances.iter().map(|&chance| &sphere * chance).collect();
        let mut costly: Vec<&Vec<Matrix>> = starts.iter().filter(|start| inner(p, start) > 0.0).collect();
        costly.extend(costly.is_empty().then_some(&usual));
        let mut sum = vec![&sphere * (EVERYWHERE / p.len() as f64); p.len()];
        for start in costly {
            let factor = Some(inner(p, start).recip()).filter(|factor| factor.is_finite()).unwrap_or(1.0);
            sum.iter_mut().zip(start).for_each(|(sum, part)| sum.add_multiple(factor, part));
        }
        Some(sum)
    }

    /// Where the descents start: the informed law's mean for each clue, no feedback, and seeded blends of that law's gains.
    fn first_gains(&self, informed: &Law) -> Vec<Vec<Matrix>> {
        let states = self.evolution.states();
        let unknowns = self.clues.len() * states * (states + 1) / 2;
        let mut random = Random::new(1, 0);
        let mut blend = || {
            let [one, other] = [(); 2].map(|()| &informed.k[random.below(informed.k.len())]);
            (one + other * random.normal()).map(|entry| entry * (1.0 + 0.5 * random.normal()))
        };
        let blends = std::iter::repeat_with(|| (0..self.count()).map(|_| blend()).collect());
        let all = [self.averaged(&informed.k), self.no_gains()].into_iter().chain(blends);
        all.take((START_WORK / unknowns).clamp(1, MOST_STARTS)).collect()
    }
}
