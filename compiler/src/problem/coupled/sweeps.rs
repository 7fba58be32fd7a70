//! The iterations on the coupled Riccati equations that take one mode at a time (Gajic and Borno, 1995).

use ctl_numerics::{Matrix, Time, lyapunov};

use super::{Coupled, Settled, Stop};
use crate::certify::greatest;

/// Sweeps without a new least residual, after which rounding is taken to have stalled them.
const PATIENCE: usize = 50;
/// A residual that stalls counts as converged below this, a tenth of what the certificate allows.
const STALLED: f64 = 1e-8;
/// A cost-to-go that has grown by this factor has left its stage cost below the rounding, so it has no bound.
const UNBOUNDED: f64 = 1e20;
/// After such growth, a mode's equation that cannot be solved is a sign of the same.
const BREAKDOWN: f64 = 1e12;

#[derive(Clone, Copy)]
pub enum Algorithm {
    Lyapunov,
    Riccati,
}

#[derive(Clone, Copy)]
pub struct Search {
    pub algorithm: Algorithm,
    pub tolerance: f64,
    pub most_sweeps: usize,
}

/// Gives the next cost-to-go from the present one, its gains and its errors.
pub type Step<'s> = &'s dyn Fn(Vec<Matrix>, &[Matrix], &[Matrix]) -> Option<Vec<Matrix>>;

impl Search {
    pub const USUAL: Self = Self { algorithm: Algorithm::Lyapunov, tolerance: 1e-12, most_sweeps: 100_000 };

    /// From the least cost-to-go that any mode can have.
    pub fn rise(self, coupled: &Coupled) -> Result<Settled, Stop> {
        let zero = vec![Matrix::zeros(coupled.states(), coupled.states()); coupled.modes.len()];
        let start = match coupled.time() {
            Time::Discrete => Some(zero),
            Time::Continuous => (0..zero.len()).map(|i| Some(coupled.frozen(&zero, i).solve()?.p)).collect(),
        };
        self.sweep_from(coupled, start.ok_or(Stop::Unsolved)?)
    }

    pub fn sweep_from(self, coupled: &Coupled, start: Vec<Matrix>) -> Result<Settled, Stop> {
        self.iterate(coupled, start, &|p, _, errors| self.sweep(coupled, p, errors))
    }

    pub fn iterate(self, coupled: &Coupled, mut p: Vec<Matrix>, step: Step) -> Result<Settled, Stop> {
        let mut residuals = Vec::new();
        let mut best = (f64::INFINITY, 0);
        let mut first_size = 0.0;
        for sweep in 0..=self.most_sweeps {
            let size = coupled.size(&p);
            if first_size == 0.0 {
                first_size = size;
            }
            if size > UNBOUNDED * first_size {
                return Err(Stop::Diverged);
            }
            let failure = if size > BREAKDOWN * first_size { Stop::Diverged } else { Stop::Unsolved };
            let now = coupled.residuals(&p).ok_or(failure)?;
            residuals.push(greatest(now.errors.iter().map(Matrix::symmetric_norm)));
            if now.relative < best.0 {
                best = (now.relative, sweep);
            }
            if now.relative <= self.tolerance || (now.relative <= STALLED && sweep >= best.1 + PATIENCE) {
                return Ok(Settled { p, k: now.k, residuals });
            }
            p = step(p, &now.k, &now.errors).ok_or(failure)?;
        }
        Err(Stop::OutOfSweeps)
    }

    fn sweep(self, coupled: &Coupled, mut p: Vec<Matrix>, errors: &[Matrix]) -> Option<Vec<Matrix>> {
        for i in 0..p.len() {
            // In continuous time, later modes see the new value at once.
            p[i] = match (coupled.time(), self.algorithm) {
                (Time::Discrete, _) => &p[i] + &errors[i],
                (Time::Continuous, Algorithm::Riccati) => coupled.frozen(&p, i).solve()?.p,
                (Time::Continuous, Algorithm::Lyapunov) => {
                    let equation = coupled.frozen(&p, i);
                    let k = equation.gain(&p[i])?;
                    let residual = equation.residual(&k, &p[i], &p[i]);
                    &p[i] + lyapunov::solve(Time::Continuous, &equation.closed_loop(&k), &residual)?
                }
            };
        }
        Some(p)
    }
}
