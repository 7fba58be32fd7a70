//! Transitions that are counted in a log.

use ctl_dsl::ast::Name;
use ctl_numerics::{Matrix, Time};

use super::{Chain, Signal, Task};
use crate::front::input::{DataFile, Log};

/// Of the search for the rates behind a step's probabilities. Each gains a factor of about the share of rows with a jump.
const RATE_STEPS: usize = 60;

pub struct Counted {
    pub chains: Vec<Counts>,
    pub file: DataFile,
    pub log: Log,
}

pub struct Counts {
    /// Of the mode or the delay.
    pub name: Name,
    /// How often each value is followed by each. For independent draws, one row of how often each occurs.
    pub jumps: Matrix,
    /// The entries that the model gives, with zero for the others; and for each row, the columns of those others.
    pub known: Matrix,
    pub free: Vec<Vec<usize>>,
    /// In continuous time, from one of the log's rows to the next.
    pub step: Option<f64>,
}

impl Counts {
    /// Those of greatest likelihood.
    pub fn estimate(&self) -> Matrix {
        self.transitions(&self.jumps)
    }

    /// The probabilities, or the rates, whose free entries are in the ratios of these weights.
    pub fn transitions(&self, weights: &Matrix) -> Matrix {
        let count = weights.cols();
        let Some(step) = self.step else {
            let entry = |i: usize, j: usize| {
                let total: f64 = self.free[i].iter().map(|&k| weights[(i, k)]).sum();
                let left = (1.0 - self.known.row(i).iter().sum::<f64>()).max(0.0);
                if self.free[i].contains(&j) { left * weights[(i, j)] / total } else { self.known[(i, j)] }
            };
            return Matrix::from_fn(count, count, |i, j| entry(i % weights.rows(), j));
        };
        // The mode may jump twice between two rows, so the rates are those whose exponential has the shares.
        let totals = Vec::from_iter((0..count).map(|i| weights.row(i).iter().sum::<f64>()));
        let mut rates = self.known.clone();
        for _ in 0..RATE_STEPS {
            (0..count).for_each(|i| rates[(i, i)] -= rates.row(i).iter().sum::<f64>());
            let Some(shares) = (&rates * step).exp() else { break };
            for (i, free) in self.free.iter().enumerate() {
                for &j in free.iter().filter(|&&j| j != i) {
                    rates[(i, j)] =
                        (rates[(i, j)] + (weights[(i, j)] / totals[i] - shares[(i, j)]) / step).max(0.0);
                }
            }
        }
        (0..count).for_each(|i| rates[(i, i)] -= rates.row(i).iter().sum::<f64>());
        rates
    }
}

impl<'a> Task<'a> {
    /// If the plant's transitions come from a log that could be read.
    pub fn counted(&self) -> Option<&'a Counted> {
        self.controller.counted.as_ref()?.as_ref().ok()
    }

    /// As [`Self::joint_transitions`], with `other` in the place of each declared chain's that it gives.
    pub fn joint_transitions_with(&self, other: &mut dyn FnMut(&Signal) -> Option<Matrix>) -> Matrix {
        let time = self.plant.time;
        let modes = self.plant.mode().into_iter().flat_map(|(mode, _)| self.plant.as_declared(mode));
        let chains = modes.chain(self.plant.delay().map(|(delay, _)| delay));
        let each = chains.filter_map(|signal| {
            other(signal).or(signal.role.chain().map(|chain| chain.transitions.clone()))
        });
        let joint = each.fold(Matrix::scalar(f64::from(time == Time::Discrete)), |slow, fast| {
            Chain::joined(&slow, &fast, time)
        });
        let delays = joint.rows() / self.plant.mode_count();
        let drawn =
            |mode: usize| if time == Time::Discrete { self.plant.detection(mode / delays) } else { 1.0 };
        joint.scaled(&vec![1.0; joint.rows()], &Vec::from_iter((0..joint.rows()).map(drawn)))
    }
}
