//! The bounded real lemma at every vertex, in X = P⁻¹ and Y = KX.

use ctl_dsl::Diagnostic;
use ctl_numerics::cone::{Expr, Failure, Problem};
use ctl_numerics::{Matrix, Time};

use super::Vertex;
use crate::front::model::Task;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::lmi::polytope::{self, Coordinates};

pub struct Lemma<'a> {
    vertices: &'a [Vertex],
    /// Those in which the nominal regulator's P is the identity.
    coordinates: Coordinates,
    /// Evens out the rows of slow and fast motions.
    scale: Matrix,
    /// That regulator's gain.
    pub unit: f64,
}

impl<'a> Lemma<'a> {
    /// In the coordinates of ever cheaper regulators: an output without the input calls for the high gains of the last.
    pub fn ladder(task: &Task, nominal: &Vertex, vertices: &'a [Vertex]) -> crate::Result<Vec<Self>> {
        let rung = |extra: f64| {
            let (heavier, guide) = polytope::guide(task, &nominal.equation, extra)?;
            let lemma = || {
                let coordinates = Coordinates::whitening(&guide.p, &heavier.curvature(&guide.p))?;
                let scale = coordinates.states.quad(&heavier.stage_cost(&guide.k)).whitener()?;
                let gain = nominal.closed(&guide.k).peak_gain(nominal.equation.time)?;
                Some(Self { vertices, coordinates, scale, unit: if gain > 0.0 { gain } else { 1.0 } })
            };
            lemma().ok_or_else(|| ill_conditioned(task, "the nominal problem"))
        };
        Ok([rung(1e-2)?].into_iter().chain([1e-4, 1e-6, 1e-8, 1e-10].into_iter().flat_map(rung)).collect())
    }

    pub fn diagnose(&self, task: &Task, failure: Failure) -> Diagnostic {
        let equations: Vec<_> = self.vertices.iter().map(|vertex| vertex.equation.clone()).collect();
        polytope::diagnose(task, &equations, &self.coordinates, failure)
    }

    /// X and Y for which the gain is at most `unit` · √`level`. With Δ the drift and Z the output, both times X:
    ///
    /// [−Δ − Δᵀ − margin, −Zᵀ; −Z, I] ⪰ [E; F][E; F]ᵀ / level, plus [Δ; Z] X⁻¹ [Δ; Z]ᵀ in discrete time.
    fn bound(&self, problem: &mut Problem, unit: f64, level: &Expr, margin: f64) -> (Expr, Expr) {
        let (states, inputs) = self.vertices[0].equation.b.shape();
        let (x, y) = (problem.symmetric(states), problem.matrix(inputs, states));
        for Vertex { equation, e, c, d, f, .. } in self.vertices {
            let drift = self.scale.t() * self.coordinates.drift(equation, &x, &y);
            let output = self.coordinates.output(c, d, &x, &y);
            let turned = &drift * &self.scale;
            let room = Expr::symmetric_blocks(&[
                vec![-(&turned + turned.t()) - Matrix::identity(states) * margin],
                vec![-(&output * &self.scale), Expr::identity(c.rows())],
            ]);
            let entering = (self.scale.t() * &self.coordinates.inverse * e).above(f) * unit.recip();
            let mut terms = vec![(entering.t().into(), level.times_identity(e.cols()))];
            terms.extend((equation.time == Time::Discrete).then(|| (drift.above(&output).t(), x.clone())));
            problem.require_dominates(room, &terms);
        }
        problem.require_semidefinite(x.clone());
        (x, y)
    }

    /// The infimum, or `floor` if it lies below that.
    pub fn least_gain(&self, floor: f64) -> Result<f64, Failure> {
        let mut unit = self.unit.max(floor);
        for _ in 0..8 {
            let mut problem = Problem::default();
            let level = problem.scalar();
            self.bound(&mut problem, unit, &level, 0.0);
            // Going far below the floor would only drive the gains towards infinity.
            problem.require_nonnegative(&level - Matrix::scalar((0.5 * floor / unit).powi(2)));
            problem.minimize(level.clone());
            let ratio = problem.solve()?.scalar(&level).max(0.0).sqrt();
            // The solver's accuracy is absolute, so a result far from 1 is sought again in its own unit.
            unit = (unit * ratio.max(0.03)).max(floor);
            if unit == floor || (0.1..10.0).contains(&ratio) {
                return Ok(unit);
            }
        }
        Err(Failure::Numerical)
    }

    /// K and P with this gain, as near in size to the nominal regulator's as can be.
    pub fn moderate_law(&self, gain: f64, margin: f64) -> Result<(Matrix, Matrix), Failure> {
        let (states, inputs) = self.vertices[0].equation.b.shape();
        let mut problem = Problem::default();
        let (x, y) = self.bound(&mut problem, gain, &Expr::identity(1), margin);
        // ‖K‖² ≤ tr P · tr KXKᵀ, and each factor is convex.
        let (p, effort) = (problem.symmetric(states), problem.symmetric(inputs));
        problem.require_dominates(p.clone(), &[(Expr::identity(states), x.clone())]);
        problem.require_dominates(effort.clone(), &[(y.t(), x.clone())]);
        problem.minimize(p.trace() + effort.trace() + x.trace());
        let solution = problem.solve()?;
        self.coordinates.recover(&solution.value(&x), &solution.value(&y)).ok_or(Failure::Numerical)
    }
}
