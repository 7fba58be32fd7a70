//! The two ways to the Riccati solution. Each returns it with the number of its steps.

use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, lyapunov};

const TOLERANCE: f64 = 1e-9;
const FIRST_PATIENCE: usize = 5000;
const MOST_RESTARTS: u32 = 7;

/// A pole that rounding has put just left of the axis does not count as stable.
pub fn is_stable(a: &Matrix) -> bool {
    a.eigenvalues().is_some_and(|poles| poles[0].re < -1e-6 * a.spectral_radius())
}

pub fn policy(equation: &Equation) -> Option<(Solution, usize)> {
    let (states, inputs) = equation.b.shape();
    let mut k = match is_stable(&equation.a) {
        true => Matrix::zeros(inputs, states),
        false => equation.heavier_in_balance(1.0).solve()?.k,
    };
    let (mut last, mut last_change) = (Matrix::zeros(states, states), f64::INFINITY);
    for count in 1..=200 {
        let p = lyapunov::solve(Time::Continuous, &equation.closed_loop(&k), &equation.stage_cost(&k))?;
        k = equation.gain(&p)?;
        let change = (&p - &last).norm();
        // Near the end, a change that grows is rounding.
        if change <= TOLERANCE * p.norm() || (change >= last_change && change <= 1e-6 * p.norm()) {
            return Some((Solution { p, k }, count));
        }
        (last, last_change) = (p, change);
    }
    None
}

pub fn value(equation: &Equation) -> Option<(Solution, usize)> {
    let Equation { a, b, q, r, .. } = equation;
    let (reach, mut count) = (b * r.solve(&b.t())?, 0);
    for restarts in 0..=MOST_RESTARTS {
        let (mut p, step) = (q * 0.0, 0.5 / a.spectral_radius() / f64::from(1 << restarts));
        for _ in 0..FIRST_PATIENCE << restarts {
            let rate = Time::Continuous.change(a, &p) + q - p.quad(&reach);
            if !rate.norm().is_finite() {
                break;
            } else if rate.norm() <= TOLERANCE * q.norm() + 1e-14 * a.norm() * p.norm() {
                return Some((Solution { k: equation.gain(&p)?, p }, count));
            }
            (p, count) = (p + rate * step, count + 1);
        }
    }
    None
}
