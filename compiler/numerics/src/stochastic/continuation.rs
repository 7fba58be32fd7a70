//! A first stable law. Any law has a finite cost under a heavy discount; that is lowered to zero as fast as the improved law allows.

use super::{Law, MARGINAL, Regulator};
use crate::Matrix;

/// The first discount that is tried, as a share of the pace, and how often it may be raised fourfold.
const LIGHTEST: f64 = 1e-2;
const MOST_RAISES: usize = 40;
const MOST_TRIALS: usize = 200;
/// Steps of improvement at each discount.
const IMPROVEMENTS: usize = 6;
/// The discount has come to rest once it cannot be lowered by this share: after policy iteration, and after a descent.
const AT_REST: f64 = 1e-6;
const STUCK: f64 = 1e-3;

impl Regulator {
    /// For a cost that weighs every state. The error says whether there is no such law: that is so if the least cost of all
    /// laws grows without bound while the discount is still above zero.
    pub(super) fn stabilised(&self, k: Vec<Matrix>, start: &[Matrix]) -> Result<Law, bool> {
        // A law that is barely stable has a cost that is mostly rounding, so each must have some discount to spare.
        let spared = |k: &[Matrix], discount: f64, spare: f64| {
            self.judge(self.judge(k.to_vec(), discount - spare)?.k, discount)
        };
        let lightest = LIGHTEST * self.pace;
        let raised = (0..MOST_RAISES).map(|raises| lightest * 4_f64.powi(raises as i32));
        let finite = |discount: f64| Some((spared(&k, discount, 0.3 * discount.max(lightest))?, discount));
        let (mut law, mut discount) = [0.0].into_iter().chain(raised).find_map(finite).ok_or(false)?;
        let mut step = 0.5 * discount;
        let mut is_improved = false;
        for _ in 0..MOST_TRIALS {
            if discount == 0.0 {
                return Ok(law);
            } else if discount < MARGINAL * self.pace {
                break;
            }
            if !is_improved {
                law = match self.is_memoryless {
                    true => self.iterate(law, discount, IMPROVEMENTS),
                    false => self.descend(law, discount, start, IMPROVEMENTS),
                };
            }
            let lower = (discount - step).max(0.0);
            match spared(&law.k, lower, 0.3 * step) {
                Some(next) => {
                    (law, discount, step, is_improved) = (next, lower, lower.min(2.0 * step), false)
                }
                None => (step, is_improved) = (0.4 * step, true),
            }
            if step < discount * if self.is_memoryless { AT_REST } else { STUCK } {
                return Err(self.is_memoryless && self.grows_at(&law, discount));
            }
        }
        Err(false)
    }

    /// Whether the law's moments do grow about as fast as this discount, so that it is not the rounding that holds that up.
    fn grows_at(&self, law: &Law, discount: f64) -> bool {
        let rate = self.closed(&law.k, 0.0).rate(&crate::moments::Closed::sizes(&law.p, &self.even));
        rate.is_some_and(|rate| {
            (self.evolution.time().decay(rate.into()) + discount).abs() < STUCK * discount
        })
    }
}
