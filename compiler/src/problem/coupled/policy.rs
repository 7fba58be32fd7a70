//! Policy iteration on all modes at once, which neither a slow pole nor a fast chain slows down.

use ctl_numerics::{Matrix, moments};

use super::{Coupled, Search, Settled, Stop};

/// Newton's method needs a handful, and some fifty to halve its way to a pole at the edge of stability.
const MOST_STEPS: usize = 120;
/// Of the search for a first stabilising law.
const MOST_TRIALS: usize = 200;

/// Whether each step can be solved by elimination.
pub fn is_affordable(coupled: &Coupled) -> bool {
    moments::is_affordable(coupled.states(), coupled.modes.len())
}

/// X with `change`(X) − `discount` X + `weights` = 0, under these gains.
fn accumulate(coupled: &Coupled, k: &[Matrix], discount: f64, weights: &[Matrix]) -> Option<Vec<Matrix>> {
    let change = coupled.change(k);
    let fall = |x: &[Matrix]| x.iter().zip(change(x)).map(|(x, change)| x * discount - change).collect();
    moments::solve(&fall, weights, &vec![coupled.even_weight(); k.len()])
}

/// The cost-to-go of these gains. If every state is weighed, it is positive definite only if they stabilise.
pub fn cost_of(coupled: &Coupled, k: &[Matrix], discount: f64) -> Option<Vec<Matrix>> {
    let stage_costs: Vec<Matrix> =
        k.iter().enumerate().map(|(i, k)| coupled.modes[i].stage_cost(k)).collect();
    accumulate(coupled, k, discount, &stage_costs)
}

/// Newton's method, from the cost-to-go of a stabilising law (Kleinman, 1968; Hewer, 1971).
pub fn descend(coupled: &Coupled, search: Search, above: Vec<Matrix>) -> Result<Settled, Stop> {
    let step = |p: Vec<Matrix>, k: &[Matrix], errors: &[Matrix]| {
        Some(accumulate(coupled, k, 0.0, errors)?.into_iter().zip(p).map(|(change, p)| p + change).collect())
    };
    Search { most_sweeps: MOST_STEPS, ..search }.iterate(coupled, above, &step).map_err(|_| Stop::Unsolved)
}

/// The cost-to-go of some stabilising law, for a cost that weighs every state.
///
/// Any law has a finite cost under a heavy discount. The discount is lowered to zero, as fast as the improved law allows.
pub fn stabilised(coupled: &Coupled) -> Option<Vec<Matrix>> {
    let finite_cost = |k: &[Matrix], discount: f64| {
        cost_of(coupled, k, discount).filter(|p| p.iter().all(|p| p.cholesky().is_some()))
    };
    let mut k: Vec<Matrix> = coupled.modes.iter().map(|mode| mode.b.t() * 0.0).collect();
    let pace = Some(coupled.pace(&k)).filter(|&pace| pace > 0.0).unwrap_or(1.0);
    let mut discount = 2.0 * (coupled.moment_rate(&k).abs() + pace);
    let mut p = finite_cost(&k, discount)?;
    let mut share = 0.5_f64;
    for _ in 0..MOST_TRIALS {
        k = coupled.gains(&p)?;
        if let Some(cost) = finite_cost(&k, discount * (1.0 - share)) {
            if share == 1.0 {
                return Some(cost);
            }
            p = cost;
            discount *= 1.0 - share;
            share = (2.0 * share).min(1.0);
        } else {
            p = finite_cost(&k, discount)?;
            share *= 0.4;
        }
        // The discount has come to rest on the least rate of growth that feedback can reach.
        if share < f64::EPSILON.sqrt() {
            break;
        }
    }
    None
}
