//! The iterations on the coupled Riccati equations.

use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time, lyapunov, moments};

use crate::certify::greatest;

/// Sweeps without a new least residual, after which rounding is taken to have stalled them.
const PATIENCE: usize = 50;

#[derive(Clone, Copy)]
pub enum Algorithm {
    Lyapunov,
    Riccati,
}

#[derive(Clone)]
pub struct Coupled {
    pub modes: Vec<Equation>,
    pub transitions: Matrix,
    pub algorithm: Algorithm,
    pub tolerance: f64,
    pub most_sweeps: usize,
}

pub struct Settled {
    pub p: Vec<Matrix>,
    pub k: Vec<Matrix>,
    /// Of the start, then after each sweep.
    pub residuals: Vec<f64>,
}

pub enum Stop {
    Diverged,
    NotStabilising,
    OutOfSweeps,
    /// Whether the solution stabilises.
    Undecided,
}

impl Coupled {
    pub fn time(&self) -> Time {
        self.modes[0].time
    }

    fn weight(&self) -> f64 {
        greatest(self.modes.iter().map(|mode| mode.q.largest().max(mode.r.largest())))
    }

    /// With a weight on every state.
    pub fn heavier(&self) -> Self {
        let modes = self
            .modes
            .iter()
            .map(|mode| Equation { q: mode.q.shifted(self.weight()), ..mode.clone() })
            .collect();
        Self { modes, ..self.clone() }
    }

    fn mixed(&self, p: &[Matrix], i: usize, with_own: bool) -> Matrix {
        let weight = |j: usize| if with_own || j != i { self.transitions[(i, j)] } else { 0.0 };
        Matrix::blend((0..p.len()).map(weight).zip(p))
    }

    /// The cost-to-go that mode i's gain looks at: Σⱼ pᵢⱼPⱼ, or in continuous time Pᵢ.
    pub fn ahead(&self, p: &[Matrix], i: usize) -> Matrix {
        if self.time() == Time::Discrete { self.mixed(p, i, true) } else { p[i].clone() }
    }

    /// Mode i's own equation. In continuous time it takes in the others' P.
    pub fn frozen(&self, p: &[Matrix], i: usize) -> Equation {
        let mode = self.modes[i].clone();
        match self.time() {
            Time::Discrete => mode,
            Time::Continuous => Equation {
                a: mode.a.shifted(0.5 * self.transitions[(i, i)]),
                q: &mode.q + self.mixed(p, i, false),
                ..mode
            },
        }
    }

    /// Mode i's gain and residual.
    fn evaluate(&self, p: &[Matrix], i: usize) -> Result<(Matrix, Matrix), Stop> {
        let (equation, ahead) = (self.frozen(p, i), self.ahead(p, i));
        let k = equation.gain(&ahead).ok_or(Stop::Diverged)?;
        let residual =
            equation.stage_cost(&k) + self.time().change(&equation.closed_loop(&k), &ahead) + (ahead - &p[i]);
        Ok((k, residual))
    }

    pub fn start(&self) -> Result<Vec<Matrix>, Stop> {
        let zero = vec![&self.modes[0].q * 0.0; self.modes.len()];
        match self.time() {
            Time::Discrete => Ok(zero),
            Time::Continuous => (0..zero.len())
                .map(|i| Ok(self.frozen(&zero, i).solve().ok_or(Stop::NotStabilising)?.p))
                .collect(),
        }
    }

    pub fn iterate(&self, mut p: Vec<Matrix>) -> Result<Settled, Stop> {
        let (mut residuals, mut best) = (Vec::new(), (f64::INFINITY, 0));
        // The plant's own units can make P large; growth is measured from its first value.
        let mut ceiling = None;
        for sweep in 0..=self.most_sweeps {
            let (k, errors): (Vec<Matrix>, Vec<Matrix>) =
                (0..p.len()).map(|i| self.evaluate(&p, i)).collect::<Result<_, _>>()?;
            let (residual, size) = (
                greatest(errors.iter().map(Matrix::symmetric_norm)),
                greatest(p.iter().map(Matrix::symmetric_norm)),
            );
            if size.is_nan() || size > *ceiling.get_or_insert(1e12 * self.weight().max(size)) {
                return Err(Stop::Diverged);
            }
            residuals.push(residual);
            if residual < best.0 {
                best = (residual, sweep);
            }
            // A floor of 1 would accept anything from weights of 1e-12.
            let scale = size.max(greatest(self.modes.iter().map(|mode| mode.q.largest())).min(1.0));
            let vanished = size <= f64::EPSILON * f64::EPSILON * self.weight() && residual <= size;
            if residual <= self.tolerance * scale
                || vanished
                || (residual <= 1e-8 * scale && sweep >= best.1 + PATIENCE)
            {
                return Ok(Settled { p, k, residuals });
            }
            self.sweep(&mut p, &errors)?;
        }
        Err(Stop::OutOfSweeps)
    }

    fn sweep(&self, p: &mut [Matrix], errors: &[Matrix]) -> Result<(), Stop> {
        for i in 0..p.len() {
            // In continuous time, later modes see the new value at once.
            p[i] = match (self.time(), self.algorithm) {
                (Time::Discrete, _) => &p[i] + &errors[i],
                (Time::Continuous, Algorithm::Riccati) => {
                    self.frozen(p, i).solve().ok_or(Stop::NotStabilising)?.p
                }
                (Time::Continuous, Algorithm::Lyapunov) => {
                    let (k, residual) = self.evaluate(p, i)?;
                    let closed = self.frozen(p, i).closed_loop(&k);
                    &p[i]
                        + lyapunov::solve(Time::Continuous, &closed, &residual).ok_or(Stop::NotStabilising)?
                }
            };
        }
        Ok(())
    }

    /// From the gains alone; NaN if it cannot be had.
    pub fn moment_rate(&self, k: &[Matrix]) -> f64 {
        let loops: Vec<Matrix> = self.modes.iter().zip(k).map(|(mode, k)| mode.closed_loop(k)).collect();
        moments::growth_rate(self.time(), &loops, &self.transitions).unwrap_or(f64::NAN)
    }
}
