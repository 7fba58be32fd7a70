//! The structure-preserving doubling algorithm (Chu, Fan and Lin, 2005). Each round doubles the horizon.

use super::Equation;
use crate::{Matrix, Time};

const ROUNDS: usize = 60;

/// X = H + AᵀX(I + GX)⁻¹A
struct Form {
    a: Matrix,
    g: Matrix,
    h: Matrix,
}

pub fn solve(equation: &Equation) -> Option<Matrix> {
    let Equation { a, b, q, s, r, time } = equation;
    let inverse = r.reliable_inverse()?;
    let mut form = Form { a: a - b * &inverse * s.t(), g: b.t().quad(&inverse), h: q - s.t().quad(&inverse) };
    if *time == Time::Continuous {
        form = form.cayley()?;
    }
    for _ in 0..ROUNDS {
        form = form.doubled()?;
        if form.a.norm() < 1e-8 {
            return Some(form.h);
        }
    }
    None
}

impl Form {
    fn doubled(&self) -> Option<Form> {
        let Form { a, g, h } = self;
        let n = a.rows();
        let solved = (g * h).shifted(1.0).solve(&a.beside(g))?;
        let (solved_a, solved_g) = (solved.column_range(0..n), solved.column_range(n..2 * n));
        Some(Form {
            g: g + a.t().quad(&solved_g),
            h: (h + a.t() * (h * &solved_a)).symmetric(),
            a: a * solved_a,
        })
    }

    /// The discrete form with the same solution as AᵀX + XA − XGX + H = 0.
    fn cayley(&self) -> Option<Form> {
        let Form { a, g, h } = self;
        let size = Matrix::blocks(&[&[a, g], &[h, &-a.t()]]).mean_eigenvalue_size();
        // Odd factors, since a shift that equals an eigenvalue of A fails.
        [1.137, 1.711, 0.613].into_iter().find_map(|factor| {
            let shift = factor * size;
            let resolvent = a.shifted(-shift).reliable_inverse()?;
            let coupled = (a.shifted(-shift).t() + h * &resolvent * g).inverse()? * (2.0 * shift);
            Some(Form {
                a: coupled.t().shifted(1.0),
                g: (&resolvent * g * &coupled).symmetric(),
                h: (coupled * h * resolvent).symmetric(),
            })
        })
    }
}
