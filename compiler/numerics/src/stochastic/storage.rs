//! The bounded real lemma for jump systems (Seiler and Sengupta, 2003): a storage function xᵀPx for each situation, which is
//! expected to grow by less than γ²|d|² − |z|².
//!
//! The evolution's signals are the state and the disturbance d, and each *supply* is |z|² as a form in those.

use super::inner;
use crate::Matrix;
use crate::moments::{Closed, Evolution};

/// The bisection ends when its bounds on γ² are within this factor.
const TIGHT: f64 = 1.0002;
const MOST_BISECTIONS: usize = 60;
const MOST_NEWTON_STEPS: usize = 30;
/// The share of the output's energy with which every state is weighed, so that the storage falls in every direction.
const STRICTNESS: f64 = 1e-8;
/// A state that the disturbance hardly moves is weighed by at most this many times its own cost-to-go.
const HEAVIEST: f64 = 1e4;

/// The least γ² that these forms prove. `None` if they prove none.
pub fn level(evolution: &Evolution, supplies: &[Matrix], p: &[Matrix]) -> Option<f64> {
    let own = 0..evolution.states();
    let causes = own.end..evolution.signals();
    let need = |((change, supply), p): ((Matrix, &Matrix), &Matrix)| {
        p.cholesky()?;
        let value = change + supply;
        let cross = (-value.block(own.clone(), own.clone())).whitener()?.t()
            * value.block(own.clone(), causes.clone());
        let need = cross.t() * &cross + value.block(causes.clone(), causes.clone());
        Some(need.symmetric_norm()).filter(|need| need.is_finite())
    };
    evolution
        .change(p)
        .into_iter()
        .zip(supplies)
        .zip(p)
        .map(need)
        .try_fold(0.0, |most, need| Some(need?.max(most)))
}

/// A storage function that proves the gain to within a hundredth of a percent. `None` unless the system is mean-square stable.
pub fn tightest(evolution: &Evolution, supplies: &[Matrix], guide: &Matrix) -> Option<Vec<Matrix>> {
    let free = evolution.free();
    let guide = Closed::sizes(&free.lyapunov_function(guide)?, guide);
    let strict = strict_supplies(evolution, supplies, &guide)?;
    let mut below = free.to_go(&free.in_the_state(&strict), &guide)?;
    let causes = evolution.states()..evolution.signals();
    let direct = |(change, supply): (Matrix, &Matrix)| {
        (change + supply).block(causes.clone(), causes.clone()).symmetric_norm()
    };
    let mut best: Vec<Matrix> = below.iter().map(|p| p * 2.0).collect();
    let mut high = level(evolution, supplies, &best)?;
    let mut low =
        evolution.change(&below).into_iter().zip(supplies).map(direct).fold(f64::EPSILON * high, f64::max);
    for _ in 0..MOST_BISECTIONS {
        if high <= TIGHT * low {
            break;
        }
        let middle = (low * high).sqrt();
        match worst_case(evolution, [supplies, &strict], middle, &below, &guide) {
            Some((p, proved)) => (below, best, high) = (p.clone(), p, proved),
            None => low = middle,
        }
    }
    Some(best)
}

/// Each state is weighed by the reciprocal of its own variance under a white disturbance, which no units affect.
fn strict_supplies(evolution: &Evolution, supplies: &[Matrix], guide: &Matrix) -> Option<Vec<Matrix>> {
    let free = evolution.free();
    let states = evolution.states();
    let causes = evolution.signals() - states;
    let moments = free.moments(&evolution.under_white_noise(), guide)?;
    let stages = free.in_the_state(supplies);
    let energy = inner(&stages, &moments);
    let to_go = Closed::sizes(&free.to_go(&stages, guide)?, guide);
    let pace =
        inner(std::slice::from_ref(&to_go), &[Matrix::blend(moments.iter().map(|moment| (1.0, moment)))])
            .recip()
            * energy;
    let pace = if pace > 0.0 && pace.is_finite() { pace } else { 1.0 };
    let weight = |j: usize| {
        let by_variance = energy / moments.iter().map(|moment| moment[(j, j)].abs()).sum::<f64>();
        let most = HEAVIEST * pace * to_go[(j, j)];
        STRICTNESS * if by_variance > 0.0 { by_variance.min(most) } else { most }
    };
    let extra = Matrix::diagonal(&Vec::from_iter((0..states).map(weight)))
        .block_diagonal(&Matrix::zeros(causes, causes));
    Some(supplies.iter().map(|supply| supply + &extra).collect())
}

/// Newton's method on the worst disturbance's Riccati equation at this γ², from a cost-to-go that lies below its solution.
/// Returns forms that prove this level or a lower one, and that level.
fn worst_case(
    evolution: &Evolution,
    [supplies, strict]: [&[Matrix]; 2],
    square: f64,
    below: &[Matrix],
    guide: &Matrix,
) -> Option<(Vec<Matrix>, f64)> {
    let own = 0..evolution.states();
    let causes = own.end..evolution.signals();
    let price = Matrix::zeros(own.end, own.end).block_diagonal(&(Matrix::identity(causes.len()) * square));
    let mut p = below.to_vec();
    for _ in 0..MOST_NEWTON_STEPS {
        let values: Vec<Matrix> =
            evolution.change(&p).into_iter().zip(strict).map(|(change, now)| change + now - &price).collect();
        let disturbance = |value: &Matrix| {
            let whitener = (-value.block(causes.clone(), causes.clone())).whitener()?;
            Some(&whitener * (whitener.t() * value.block(causes.clone(), own.clone())))
        };
        let closed = evolution.closed(&values.iter().map(disturbance).collect::<Option<Vec<_>>>()?);
        let rises = closed.to_go(&closed.in_the_state(&values), &Closed::sizes(&p, guide))?;
        // Below the gain, the cost-to-go stops rising, since the disturbance then makes the loop unstable.
        let falls = |(rise, p): (&Matrix, &Matrix)| (rise + p * (TIGHT - 1.0)).cholesky().is_none();
        if rises.iter().zip(&p).any(falls) {
            return None;
        }
        p.iter_mut().zip(&rises).for_each(|(p, rise)| p.add_multiple(1.0, rise));
        if let Some(proved) =
            level(evolution, supplies, &p).filter(|&proved| proved <= square * TIGHT.powf(0.25))
        {
            return Some((p, proved));
        }
    }
    None
}
