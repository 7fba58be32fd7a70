//! The game between the input and the disturbance: its Riccati equation, and the double loop that also solves it.

use ctl_numerics::peak_gain::System;
use ctl_numerics::riccati::{Equation, Solution, Yardstick};
use ctl_numerics::{Matrix, Time, lyapunov};

use crate::certify::{self, Claim};
use crate::front::model::{Point, Precision, Task};
use crate::problem::unsolvable::{Culprit, ill_conditioned, not_stabilisable};
use crate::synth::lmi::gain_goal::Goal;

pub struct Game {
    /// A and B, under the cost |z|².
    regulator: Equation,
    d: Matrix,
    /// z, from the state above the input.
    pub output: Matrix,
}

/// For each of the two loops.
pub struct Loops {
    pub tolerance: f64,
    pub most_rounds: usize,
}

/// All that the double loop needs to know of A and B.
pub trait Maps {
    /// P with He(P(A − BK + push)) + weight = 0.
    fn evaluate(&self, k: &Matrix, push: &Matrix, weight: &Matrix) -> Option<Matrix>;

    /// BᵀP
    fn coupling(&self, p: &Matrix) -> Matrix;
}

impl Maps for Game {
    fn evaluate(&self, k: &Matrix, push: &Matrix, weight: &Matrix) -> Option<Matrix> {
        let closed = self.regulator.closed_loop(k) + push;
        let p = lyapunov::solve(Time::Continuous, &closed, weight)?;
        // One refinement, since the loops compare answers to eight digits.
        Some(
            lyapunov::solve(Time::Continuous, &closed, &(Time::Continuous.change(&closed, &p) + weight))? + p,
        )
    }

    fn coupling(&self, p: &Matrix) -> Matrix {
        self.regulator.b.t() * p
    }
}

impl Game {
    pub fn new(task: &Task, goal: &Goal, point: &Point) -> crate::Result<Self> {
        let (plant, output) =
            (task.dynamics(point)?, task.linear(&goal.channel.to, "the output of the gain")?.at(point)?);
        let (c, e) = (output.state, output.input);
        Ok(Self {
            regulator: Equation {
                time: Time::Continuous,
                a: plant.state,
                b: plant.input,
                q: c.t() * &c,
                s: c.t() * &e,
                r: e.t() * &e,
            },
            d: task.equations()?.slope(point, &goal.channel.from)?,
            output: c.beside(&e),
        })
    }

    pub fn state_units(&self) -> Vec<f64> {
        self.regulator.state_units()
    }

    pub fn closed(&self, k: &Matrix) -> System {
        let c = &self.output * Matrix::identity(k.cols()).above(&-k);
        System {
            a: self.regulator.closed_loop(k),
            b: self.d.clone(),
            d: Matrix::zeros(c.rows(), self.d.cols()),
            c,
        }
    }

    /// NaN unless K stabilises the plant.
    pub fn gain(&self, k: &Matrix) -> f64 {
        self.closed(k).peak_gain(Time::Continuous).unwrap_or(f64::NAN)
    }

    /// L of w = Lx.
    pub fn worst_disturbance(&self, p: &Matrix, level: f64) -> Matrix {
        self.d.t() * p * level.powi(-2)
    }

    /// With the disturbance as a second input, whose weight is negative.
    fn equation(&self, level: f64) -> Equation {
        let Equation { b, s, r, .. } = &self.regulator;
        let (b, s, r) = (
            b.beside(&(&self.d * level.recip())),
            s.beside(&(&self.d * 0.0)),
            r.block_diagonal(&-Matrix::identity(self.d.cols())),
        );
        Equation { b, s, r, ..self.regulator.clone() }
    }

    /// `None` at and below the least gain, where a stabilising solution may remain but is indefinite.
    pub fn solve(&self, level: f64) -> Option<Solution> {
        let p = self.equation(level).solve()?.p;
        let k = self.regulator.gain(&p)?;
        let is_stable =
            Time::Continuous.stability_margin(&self.regulator.closed_loop(&k).eigenvalues()?) > 0.0;
        let solution = Solution { p, k };
        (is_stable && self.residual(&solution, level) < 1e-6).then_some(solution)
    }

    fn residual(&self, Solution { p, k }: &Solution, level: f64) -> f64 {
        let both = Solution { p: p.clone(), k: k.above(&(self.worst_disturbance(p, level) * -level)) };
        certify::riccati_residual(&self.equation(level), &both, p, Precision::F64)
    }

    pub fn optimality(&self, solution: &Solution, level: f64, tolerance: f64) -> Claim {
        certify::riccati_within(
            "P solves the game's Riccati equation",
            [self.residual(solution, level)],
            tolerance.max(1e-8),
        )
    }

    /// By bisection, down from the regulator's gain.
    pub fn least_gain(&self, task: &Task) -> crate::Result<f64> {
        let Equation { a, b, q, time, .. } = &self.regulator;
        let regulator = self.regulator.solve().ok_or_else(|| {
            let unseen = || {
                let culprit = Culprit::marginal(task, *time, &a.t(), q)?;
                Some(culprit.unweighted(task, "the gain's output does not see", "put those states into it"))
            };
            not_stabilisable(task, *time, a, b)
                .or_else(unseen)
                .unwrap_or_else(|| ill_conditioned(task, "the Riccati equation"))
        })?;
        let (mut low, mut high) = (0.0, self.gain(&regulator.k));
        for _ in 0..60 {
            let middle = 0.5 * (low + high);
            if high - low <= 1e-7 * high {
                break;
            }
            *(if self.solve(middle).is_some() { &mut high } else { &mut low }) = middle;
        }
        Ok(high)
    }

    /// With tr P after each outer round. An error is the cause.
    pub fn iterate(
        &self,
        maps: &dyn Maps,
        mut k: Matrix,
        level: f64,
        loops: &Loops,
    ) -> Result<(Solution, Vec<f64>), &'static str> {
        let units = self.state_units();
        let has_settled =
            |new: &Matrix, old: &Matrix| Yardstick::new(new, &units).measure(&(new - old)) <= loops.tolerance;
        let mut history = Vec::new();
        for _ in 0..loops.most_rounds {
            let (mut p, mut rounds) = (&self.regulator.q * 0.0, 0..loops.most_rounds);
            loop {
                rounds.next().ok_or("the worst disturbance did not settle")?;
                let l = self.worst_disturbance(&p, level);
                let weight = self.regulator.stage_cost(&k) - l.t() * &l * (level * level);
                let next = maps
                    .evaluate(&k, &(&self.d * l), &weight)
                    .filter(Matrix::is_semidefinite)
                    .ok_or("a cost to go was not positive semidefinite")?;
                if has_settled(&next, &std::mem::replace(&mut p, next.clone())) {
                    break;
                }
            }
            history.push(p.trace());
            let next = self
                .regulator
                .r
                .solve(&(maps.coupling(&p) + self.regulator.s.t()))
                .ok_or("a gain overflowed")?;
            // A change of the gain is measured by what it costs, which is its square.
            let yardstick = Yardstick::new(&self.regulator.term_sizes(&next, &p), &units);
            let change = (&next - &k).quad(&self.regulator.r).diagonal_entries();
            if change
                .iter()
                .zip(yardstick.roots())
                .all(|(change, root)| change.sqrt() <= loops.tolerance * root)
            {
                return Ok((Solution { p, k: next }, history));
            }
            k = next;
        }
        Err("the gain did not settle")
    }
}
