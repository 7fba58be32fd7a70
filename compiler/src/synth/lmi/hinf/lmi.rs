//! The bounded real lemma at every vertex, in X = P⁻¹ and Y = KX. Each mode has its own (Seiler and Sengupta, 2003).

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::cone::{Expr, Failure, Problem};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time};

use super::{Posed, Vertex, jumps};
use crate::front::model::Task;
use crate::problem::coupled;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::lmi::polytope::{self, Coordinates};

pub struct Lemma<'a> {
    /// For each mode, the plant at each vertex.
    modes: &'a [Vec<Vertex>],
    transitions: &'a Matrix,
    /// Those in which the nominal regulator's P is the identity.
    coordinates: Coordinates,
    /// Evens out the rows of slow and fast motions.
    scale: Matrix,
    /// That regulator's gain.
    pub unit: f64,
}

/// The nominal regulator under a heavier cost: that cost's equation and the solution, in each mode.
fn guide(Posed { lowered, nominal, .. }: &Posed, extra: f64) -> crate::Result<Vec<(Equation, Solution)>> {
    let task = &lowered.task;
    if let [only] = &nominal[..] {
        return Ok(vec![polytope::guide(task, &only.equation, extra)?]);
    }
    let heavier: Vec<Equation> = nominal.iter().map(|mode| mode.equation.heavier_in_balance(extra)).collect();
    let settled = coupled::guide(task, &heavier, &lowered.problem.chain.transitions)?;
    let settled = settled.ok_or_else(|| ill_conditioned(task, "the nominal problem"))?;
    Ok(heavier
        .into_iter()
        .zip(settled.p.into_iter().zip(settled.k).map(|(p, k)| Solution { p, k }))
        .collect())
}

impl<'a> Lemma<'a> {
    /// In the coordinates of ever cheaper regulators: an output without the input calls for the high gains of the last.
    pub fn ladder(posed: &'a Posed) -> crate::Result<Vec<Self>> {
        let Posed { lowered, nominal, vertices, .. } = posed;
        let transitions = &lowered.problem.chain.transitions;
        let rung = |extra: f64| {
            let guides = guide(posed, extra)?;
            let mean = |part: &dyn Fn(&Equation, &Solution) -> Matrix| {
                let parts: Vec<Matrix> = guides.iter().map(|(heavier, guide)| part(heavier, guide)).collect();
                Matrix::blend(parts.iter().map(|part| ((parts.len() as f64).recip(), part)))
            };
            let lemma = || {
                let p = mean(&|_, guide| guide.p.clone());
                let coordinates = Coordinates::whitening(&p, &mean(&|heavier, _| heavier.curvature(&p)))?;
                let scale = coordinates
                    .states
                    .quad(&mean(&|heavier, guide| heavier.stage_cost(&guide.k)))
                    .whitener()?;
                let k: Vec<Matrix> = guides.iter().map(|(_, guide)| guide.k.clone()).collect();
                let gain = match &nominal[..] {
                    [only] => only.closed(&k[0]).peak_gain(only.equation.time)?,
                    modes => jumps::gain(modes, transitions, &k, &p)?,
                };
                Some(Self {
                    modes: vertices,
                    transitions,
                    coordinates,
                    scale,
                    unit: if gain > 0.0 { gain } else { 1.0 },
                })
            };
            lemma().ok_or_else(|| ill_conditioned(&lowered.task, "the nominal problem"))
        };
        Ok([rung(1e-2)?].into_iter().chain([1e-4, 1e-6, 1e-8, 1e-10].into_iter().flat_map(rung)).collect())
    }

    pub fn diagnose(&self, task: &Task, failure: Failure) -> Diagnostic {
        let [vertices] = self.modes else {
            let refusal = Diagnostic::new(
                Code::Numerical,
                task.span(),
                format!("the matrix inequalities could not be solved: {failure}"),
            );
            return refusal.help("the plant may be nearly impossible to stabilise; narrow the ranges of any params, or make the bad modes rarer");
        };
        let equations: Vec<_> = vertices.iter().map(|vertex| vertex.equation.clone()).collect();
        polytope::diagnose(task, &equations, &self.coordinates, failure)
    }

    /// X and Y of each mode, for which the gain is at most `unit` · √`level`. With Δ the drift and Z the output, both times X:
    ///
    /// [J − Δ − Δᵀ − margin, −Zᵀ; −Z, I] ⪰ [E; F][E; F]ᵀ / level, plus [Δ; Z] X⁻¹ [Δ; Z]ᵀ in discrete time.
    fn bound(&self, problem: &mut Problem, unit: f64, level: &Expr, margin: f64) -> Vec<(Expr, Expr)> {
        let (states, inputs) = self.modes[0][0].equation.b.shape();
        let unknowns: Vec<(Expr, Expr)> =
            self.modes.iter().map(|_| (problem.symmetric(states), problem.matrix(inputs, states))).collect();
        for (mode, (vertices, (x, y))) in self.modes.iter().zip(&unknowns).enumerate() {
            let jump = self.jump(problem, mode, &unknowns);
            for Vertex { equation, e, c, d, f, .. } in vertices {
                let drift = self.scale.t() * self.coordinates.drift(equation, x, y);
                let output = self.coordinates.output(c, d, x, y);
                let turned = &drift * &self.scale;
                let room = Expr::symmetric_blocks(&[
                    vec![&jump - (&turned + turned.t()) - Matrix::identity(states) * margin],
                    vec![-(&output * &self.scale), Expr::identity(c.rows())],
                ]);
                let entering = (self.scale.t() * &self.coordinates.inverse * e).above(f) * unit.recip();
                let mut terms = vec![(entering.t().into(), level.times_identity(e.cols()))];
                terms
                    .extend((equation.time == Time::Discrete).then(|| (drift.above(&output).t(), x.clone())));
                problem.require_dominates(room, &terms);
            }
            problem.require_semidefinite(x.clone());
        }
        unknowns
    }

    /// J, by which the jumps from mode i change X, times the scale on both sides: (Σⱼ pᵢⱼXⱼ⁻¹)⁻¹ − Xᵢ at most.
    ///
    /// That is J = Σⱼ pᵢⱼ(Xⱼ − Xᵢ) − V with V ⪰ Σⱼ pᵢⱼ(W − Xⱼ)Xⱼ⁻¹(W − Xⱼ), where W is Xᵢ + J; or with rates, Xᵢ. Nothing
    /// cancels in this form, so it stays accurate at short periods.
    fn jump(&self, problem: &mut Problem, i: usize, unknowns: &[(Expr, Expr)]) -> Expr {
        let own = &unknowns[i].0;
        let none = Expr::from(Matrix::zeros(own.rows(), own.rows()));
        let row = self.transitions.row(i);
        let successors = || row.iter().zip(unknowns).filter(|(chance, _)| **chance > 0.0);
        let is_left = (0..row.len()).any(|j| j != i && row[j] > 0.0);
        let Some(back) = self.scale.inverse().filter(|_| is_left) else { return none };
        let spread = problem.symmetric(own.rows());
        let mean = successors().fold(none, |sum, (&chance, (x, _))| sum + (x - own) * chance);
        let jump = self.scale.t() * mean * &self.scale - &spread;
        let centre = match self.modes[i][0].equation.time {
            Time::Discrete => own + back.t() * &jump * &back,
            Time::Continuous => own.clone(),
        };
        let gap = |(chance, (x, _)): (&f64, &(Expr, Expr))| {
            ((&centre - x) * &self.scale * chance.sqrt(), x.clone())
        };
        problem.require_dominates(spread, &Vec::from_iter(successors().map(gap)));
        jump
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

    /// Each mode's K and P with this gain, as near in size to the nominal regulator's as can be.
    pub fn moderate_law(&self, gain: f64, margin: f64) -> Result<(Vec<Matrix>, Vec<Matrix>), Failure> {
        let (states, inputs) = self.modes[0][0].equation.b.shape();
        let mut problem = Problem::default();
        let unknowns = self.bound(&mut problem, gain, &Expr::identity(1), margin);
        for (x, y) in &unknowns {
            // ‖K‖² ≤ tr P · tr KXKᵀ, and each factor is convex.
            let (p, effort) = (problem.symmetric(states), problem.symmetric(inputs));
            problem.require_dominates(p.clone(), &[(Expr::identity(states), x.clone())]);
            problem.require_dominates(effort.clone(), &[(y.t(), x.clone())]);
            problem.minimize(p.trace() + effort.trace() + x.trace());
        }
        let solution = problem.solve()?;
        let law = |(x, y): &(Expr, Expr)| self.coordinates.recover(&solution.value(x), &solution.value(y));
        unknowns.iter().map(law).collect::<Option<_>>().ok_or(Failure::Numerical)
    }
}
