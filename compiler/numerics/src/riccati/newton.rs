//! Kleinman's iteration in correction form, with the residual in extended precision.

use super::{Equation, Solution};
use crate::extended::Extended;
use crate::matrix::reciprocals;
use crate::{Matrix, Time, lyapunov};

const STEPS: usize = 100;

/// `None` if the start does not stabilise, or the limit has a pole on the boundary.
pub fn refine(equation: &Equation, Solution { mut p, mut k }: Solution) -> Option<Solution> {
    let mut previous = f64::INFINITY;
    for step in 0..STEPS {
        let correction =
            lyapunov::solve(equation.time, &equation.closed_loop(&k), &residual(equation, &p, &k))?;
        p = (p + &correction).symmetric();
        k = equation.gain(&p)?;
        let size = relative_size(&correction, &p);
        let ratio = size / previous;
        if size <= 1e-13 {
            // Convergence is quadratic unless the limit is on the boundary; there each step only halves the error.
            return (step < 20 || ratio < 0.3).then_some(Solution { p, k });
        }
        if size <= 1e-9 && ratio > 0.9 {
            return Some(Solution { p, k });
        }
        previous = size;
    }
    None
}

/// Each entry against the size that P's diagonal allows it, so that small entries count too.
fn relative_size(correction: &Matrix, p: &Matrix) -> f64 {
    let floor = (1e-14 * p.largest()).max(f64::MIN_POSITIVE);
    let roots: Vec<f64> = p.diagonal_entries().iter().map(|entry| entry.abs().max(floor).sqrt()).collect();
    let scales = reciprocals(&roots);
    correction.scaled(&scales, &scales).largest()
}

/// The stage cost plus the change of xᵀPx under K. An error in K enters only as its square.
fn residual(equation: &Equation, p: &Matrix, k: &Matrix) -> Matrix {
    let Equation { a, b, q, s, r, time } = equation;
    let minus_k = -k;
    let f = Extended::from(a).plus(&Extended::product(b, &minus_k));
    let cross = Extended::product(s, &minus_k);
    let effort = Extended::from(&k.t()).times(&Extended::product(r, k));
    let stage = Extended::from(q).plus(&effort).plus(&cross).plus(&cross.t());
    let pf = Extended::from(p).times(&f);
    let change = match time {
        Time::Discrete => f.t().times(&pf).plus(&Extended::from(&-p)),
        Time::Continuous => pf.plus(&pf.t()),
    };
    stage.plus(&change).rounded().symmetric()
}
