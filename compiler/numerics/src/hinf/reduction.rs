//! Compensators of lower order, by balancing in the closed loop (Ceton, Wortelboer and Bosgra, 1993).
//!
//! A state counts by how far the disturbance moves it and how far it moves z. That needs no stable compensator, and no units
//! affect it.

use super::{Compensator, Plant};
use crate::matrix::Svd;
use crate::peak_gain::System;
use crate::{Matrix, Time, lyapunov};

impl Plant {
    /// The same law with its states in order of their importance, and without those that have none.
    pub fn balanced(&self, law: &Compensator) -> Option<Compensator> {
        /// Of the largest Hankel singular value. The Gramians know nothing smaller.
        const NEGLIGIBLE: f64 = 1e-10;
        let System { a, b, c, .. } = self.closed(&law.system);
        let own = self.a.rows()..a.rows();
        let root = |a: &Matrix, weight: Matrix| {
            lyapunov::solve(self.time, a, &weight)?.block(own.clone(), own.clone()).root()
        };
        let (moved, seen) = (root(&a.t(), &b * b.t())?, root(&a, c.t() * &c)?);
        let Svd { u, values, v } = (seen.t() * &moved).svd()?;
        let order = values.iter().take_while(|&&value| value > NEGLIGIBLE * values[0]).count();
        let scales = Matrix::diagonal(&values[..order])
            .map(|value| if value > 0.0 { value.sqrt().recip() } else { 0.0 });
        let to = moved * v.column_range(0..order) * &scales;
        let from = (seen * u.column_range(0..order) * scales).t();
        let System { a, b, c, d } = &law.system;
        let a = (&from * self.time.drift(a) * &to).shifted(f64::from(self.time == Time::Discrete));
        Some(Compensator {
            system: System { a, b: &from * b, c: c * to, d: d.clone() },
            on_input: from * &law.on_input,
        })
    }
}

impl Compensator {
    pub fn order(&self) -> usize {
        self.system.a.rows()
    }

    /// With its first states only, and the others at zero.
    pub fn truncated(&self, order: usize) -> Self {
        let System { a, b, c, d } = &self.system;
        let system = System {
            a: a.block(0..order, 0..order),
            b: b.row_range(0..order),
            c: c.column_range(0..order),
            d: d.clone(),
        };
        Self { system, on_input: self.on_input.row_range(0..order) }
    }

    /// The same with the others at rest, which keeps the steady gain.
    pub fn residualised(&self, order: usize, time: Time) -> Option<Self> {
        let System { a, b, c, .. } = &self.system;
        let (kept, rest) = (0..order, order..self.order());
        let settling = (-time.drift(&a.block(rest.clone(), rest.clone()))).inverse()?;
        let [onwards, out] =
            [a.block(kept.clone(), rest.clone()), c.column_range(rest.clone())].map(|part| part * &settling);
        let [back, entering] = [a.block(rest.clone(), kept), b.row_range(rest.clone())];
        let Self { system: own, on_input } = self.truncated(order);
        let system = System {
            a: own.a + &onwards * &back,
            b: own.b + &onwards * &entering,
            c: own.c + &out * back,
            d: own.d + out * entering,
        };
        Some(Self { system, on_input: on_input + onwards * self.on_input.row_range(rest) })
    }
}
