//! The invariant zeros of a system, by the reduction of Emami-Naeini and Van Dooren (1982).

use crate::peak_gain::System;
use crate::{Complex, Time, reciprocals};

/// Once the system is scaled to a size of 1, a singular value below this is rounding.
const NEGLIGIBLE: f64 = 1e-11;

impl System {
    /// Where [A − λI, B; C, D] loses rank.
    pub fn zeros(&self, time: Time) -> Option<Vec<Complex>> {
        let System { a, b, c, d } = self.balanced(time);
        let pace = Some(time.drift(&a).norm()).filter(|&pace| pace > 0.0).unwrap_or(1.0);
        let (a, b) = (time.drift(&a) * pace.recip(), b * pace.recip());
        let states = vec![1.0; a.rows()];
        let inputs = reciprocals(&(b.t() * &b).diagonal_scales());
        let (b, d) = (b.scaled(&states, &inputs), d.scaled(&vec![1.0; d.rows()], &inputs));
        let outputs = reciprocals(&(&c * c.t() + &d * d.t()).diagonal_scales());
        let scaled =
            System { a, b, c: c.scaled(&outputs, &states), d: d.scaled(&outputs, &vec![1.0; d.cols()]) };

        // D gets independent rows, and then independent columns.
        let System { a, b, c, d } = scaled.reduced()?.transposed().reduced()?;
        if d.rows() != d.cols() || a.rows() == 0 {
            return Some(Vec::new());
        }
        let zeros = (a - b * d.solve(&c)?).eigenvalues()?;
        Some(zeros.into_iter().map(|zero| zero * pace + f64::from(time == Time::Discrete)).collect())
    }

    fn transposed(&self) -> System {
        System { a: self.a.t(), b: self.c.t(), c: self.b.t(), d: self.d.t() }
    }

    /// An output without an input in it pins some states to zero. Their equations become outputs in its place.
    fn reduced(mut self) -> Option<System> {
        loop {
            let System { a, b, c, d } = &self;
            let fed = d.range(NEGLIGIBLE)?;
            let pinned = (c.t() * fed.complement()).range(NEGLIGIBLE)?;
            let (c, d) = (fed.t() * c, fed.t() * d);
            if pinned.cols() == 0 {
                return Some(System { c, d, ..self });
            }
            let free = pinned.complement();
            let c = (pinned.t() * a).above(&c) * &free;
            self = System { a: free.t() * a * &free, b: free.t() * b, c, d: (pinned.t() * b).above(&d) };
        }
    }
}
