//! The H∞ norm of a stable system, by the level-set iteration of Bruinsma and Steinbuch (1990).

use crate::{Matrix, Time};

/// x⁺ or ẋ = Ax + Bd, z = Cx + Dd.
#[derive(Clone, Debug)]
pub struct System {
    pub a: Matrix,
    pub b: Matrix,
    pub c: Matrix,
    pub d: Matrix,
}

impl System {
    /// To about eight digits. `None` unless the system is stable.
    pub fn peak_gain(&self, time: Time) -> Option<f64> {
        if time.stability_margin(&self.a.eigenvalues()?) <= 0.0 {
            return None;
        }
        match time {
            Time::Continuous => self.continuous_peak(),
            Time::Discrete => self.bilinear()?.continuous_peak(),
        }
    }

    /// The continuous system with the same values on the stability boundary.
    fn bilinear(&self) -> Option<System> {
        let System { a, b, c, d } = self;
        let inverse = a.shifted(1.0).inverse()?;
        Some(System {
            a: &inverse * a.shifted(-1.0),
            b: &inverse * b * 2.0,
            c: c * &inverse,
            d: d - c * &inverse * b,
        })
    }

    fn continuous_peak(&self) -> Option<f64> {
        let poles = self.a.eigenvalues()?;
        let guesses = poles.iter().flat_map(|pole| [pole.norm(), pole.im.abs()]).chain([0.0]);
        let mut peak = self.highest(guesses.collect())?.max(self.d.spectral_norm());
        for _ in 0..50 {
            if peak == 0.0 {
                return Some(0.0);
            }
            // The gain crosses the level at the imaginary eigenvalues. Trying between all eigenvalues' frequencies
            // spares a threshold for "imaginary".
            let level = peak * (1.0 + 1e-9);
            let mut crossings: Vec<f64> =
                self.hamiltonian(level)?.eigenvalues()?.iter().map(|value| value.im.abs()).collect();
            crossings.sort_by(f64::total_cmp);
            let between =
                crossings.windows(2).flat_map(|ends| [0.5 * (ends[0] + ends[1]), (ends[0] * ends[1]).sqrt()]);
            let higher = self.highest(between.collect())?;
            if higher <= level {
                return Some(peak.max(higher));
            }
            peak = higher;
        }
        None
    }

    fn hamiltonian(&self, level: f64) -> Option<Matrix> {
        let System { a, b, c, d } = self;
        let (b, d) = (b * level.recip(), d * level.recip());
        let inverse = (-d.t() * &d).shifted(1.0).inverse()?;
        let coupled = a + &b * &inverse * d.t() * c;
        let output = c.quad(&d.t().quad(&inverse).shifted(1.0));
        Some(Matrix::blocks(&[&[&coupled, &b.t().quad(&inverse)], &[&-output, &-coupled.t()]]))
    }

    fn highest(&self, mut frequencies: Vec<f64>) -> Option<f64> {
        frequencies.sort_by(f64::total_cmp);
        frequencies.dedup();
        frequencies
            .into_iter()
            .try_fold(0.0_f64, |highest, frequency| Some(highest.max(self.gain_at(frequency)?)))
    }

    /// The largest singular value of C(iω − A)⁻¹B + D, in real arithmetic.
    fn gain_at(&self, frequency: f64) -> Option<f64> {
        let System { a, b, c, d } = self;
        let n = a.rows();
        let complex =
            |real: &Matrix, imaginary: &Matrix| Matrix::blocks(&[&[real, &-imaginary], &[imaginary, real]]);
        let state = complex(&-a, &(Matrix::identity(n) * frequency)).solve(&b.above(&(b * 0.0)))?;
        Some(complex(&(c * state.row_range(0..n) + d), &(c * state.row_range(n..2 * n))).spectral_norm())
    }
}
