//! The H∞ norm of a stable system, by the level-set iteration of Bruinsma and Steinbuch (1990).

use crate::frequency::Response;
use crate::{Complex, Matrix, Time};

/// Up to so many states, each frequency has a factorisation of its own, which is the more accurate on a stiff system.
const FEW_STATES: usize = 12;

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

    /// A quick test of a stable system, for a search. It looks only between eigenvalues near the axis, so it proves nothing.
    pub fn seems_below(&self, level: f64, time: Time) -> bool {
        const NEAR: f64 = 1e-3;
        let highest = |system: &System| {
            let poles = system.hamiltonian(level)?.eigenvalues()?;
            let near = poles.iter().filter(|pole| pole.re.abs() < NEAR * pole.im);
            system.highest([between(near.map(|pole| pole.im).collect()), vec![0.0]].concat())
        };
        let system = if time == Time::Discrete { self.bilinear() } else { Some(self.clone()) };
        system
            .filter(|own| own.d.spectral_norm() < level)
            .and_then(|own| highest(&own))
            .is_some_and(|gain| gain < level)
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
            let crossings =
                self.hamiltonian(level)?.eigenvalues()?.iter().map(|value| value.im.abs()).collect();
            let higher = self.highest(between(crossings))?;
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
        let response = (self.a.rows() > FEW_STATES).then(|| Response::new(self, Time::Continuous));
        let gain = |frequency: f64| match &response {
            Some(response) => {
                Some(largest_gain(&response.at(Complex::new(0.0, frequency)))).filter(|gain| gain.is_finite())
            }
            None => self.gain_at(frequency),
        };
        frequencies.into_iter().try_fold(0.0_f64, |highest, frequency| Some(highest.max(gain(frequency)?)))
    }

    /// The largest singular value of C(iω − A)⁻¹B + D, in real arithmetic.
    fn gain_at(&self, frequency: f64) -> Option<f64> {
        let System { a, b, c, d } = self;
        let n = a.rows();
        let state = in_real_form(&[-a, Matrix::identity(n) * frequency]).solve(&b.above(&(b * 0.0)))?;
        Some(largest_gain(&[c * state.row_range(0..n) + d, c * state.row_range(n..2 * n)]))
    }
}

/// Both means of each frequency and the next.
fn between(mut frequencies: Vec<f64>) -> Vec<f64> {
    frequencies.sort_by(f64::total_cmp);
    frequencies.windows(2).flat_map(|ends| [0.5 * (ends[0] + ends[1]), (ends[0] * ends[1]).sqrt()]).collect()
}

fn in_real_form([real, imaginary]: &[Matrix; 2]) -> Matrix {
    Matrix::blocks(&[&[real, &-imaginary], &[imaginary, real]])
}

/// The largest singular value of the matrix with this real and this imaginary part.
fn largest_gain(parts: &[Matrix; 2]) -> f64 {
    let whole = in_real_form(parts);
    if whole.rows().min(whole.cols()) <= FEW_STATES {
        return whole.spectral_norm();
    }
    // Jacobi's rotations are slow, and the largest value loses nothing by the square.
    if whole.rows() < whole.cols() { &whole * whole.t() } else { whole.t() * &whole }.symmetric_norm().sqrt()
}
