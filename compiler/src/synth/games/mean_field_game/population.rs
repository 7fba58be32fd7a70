//! The population's model, its equilibrium, and what a member could gain by leaving it.

use ctl_dsl::Diagnostic;
use ctl_numerics::riccati::{Equation, Solution, SubspaceFailure, stable_graph};
use ctl_numerics::{Matrix, Time, lyapunov, reciprocals};

use super::METHOD;
use crate::Result;
use crate::certify::{self, Claim};
use crate::front::model::{Precision, Role, Task, no_derivative};
use crate::lower::identify::record::no_such;
use crate::problem::refusals::{needs, refusal};
use crate::problem::unsolvable::{ill_conditioned, not_stabilisable};
use crate::synth::data::unknowns::{generic_point, linear_about_zero, separate_weights};

/// Of Q, that counts among the terms of the average's equation, for their rounding.
const LEAST_SHARE: f64 = 1e-6;

/// ẋ = Ax + G · average + Bu + noise
#[derive(Clone)]
pub struct Population {
    pub a: Matrix,
    pub b: Matrix,
    pub g: Matrix,
    /// On the state and the average, stacked.
    weight: Matrix,
    pub r: Matrix,
    pub discount: f64,
    members: f64,
    pub first_mean: Matrix,
    /// The first covariance, plus the discounted sum of the noise's.
    spread: Matrix,
}

/// P₁₁ and K₁, then P₁₂ and K₂.
pub type Gains = [Solution; 2];

impl Population {
    /// With any unknowns at their guesses.
    pub fn of(task: &Task) -> Result<Self> {
        let needs = |what: &str, example: &str| needs(task, METHOD.name, what, example);
        let members =
            task.plant.population.ok_or_else(|| needs("a plant with a population", "population 100;"))?.value
                as f64;
        let discount =
            task.controller.aims.discount.ok_or_else(|| needs("a discount", "discount 0.1;"))?.value;
        let (first_mean, covariance) = task
            .initial_state()
            .ok_or_else(|| needs("the law of a member's first state", "initial x ~ normal(1, 0.1);"))?;
        let (point, n, unknowns) =
            (task.operating_point(), first_mean.rows(), task.plant.slots(Role::is_unknown));
        linear_about_zero(task, METHOD.name, &generic_point(task))?;
        let (plant, dynamics) = (task.dynamics(&point)?, task.tape(&task.plant.dynamics));
        let with_noise = [unknowns, task.plant.slots(Role::is_noise)].concat();
        if let Some(span) =
            dynamics.beyond(&with_noise, 0..=1).or(dynamics.reads(&task.plant.slots(Role::is_disturbance)))
        {
            return Err(refusal(
                METHOD.name,
                span,
                "what pushes a member is a noise, and how it enters is known",
                "write it as a constant matrix times a `noise`",
            ));
        } else if let Some(span) = task.tape(&task.measured_terms()).reads(&task.plant.averages) {
            return Err(refusal(
                METHOD.name,
                span,
                "a member does not observe the average",
                "observe its own state alone",
            ));
        }
        let (cost, averages) = (task.stage_term()?, &task.plant.averages);
        let signals =
            [task.plant.slots(Role::is_state), averages.clone(), task.plant.slots(Role::is_input)].concat();
        let tape = task.tape(&[cost.value]);
        let wrong = || {
            let help = "write it as `quad(x - Gamma * average(x), Q) + quad(u, R)`, with Q semidefinite and R definite";
            refusal(
                METHOD.name,
                cost.span,
                "the cost weighs the state with the average, and the input by itself",
                help,
            )
        };
        if tape.beyond(&signals, 2..=2).is_some() {
            return Err(wrong());
        }
        let [own, r] = separate_weights(&tape, &point, &signals, n + averages.len())?.ok_or_else(wrong)?;
        let missing = n - averages.len();
        Ok(Self {
            g: dynamics.jacobian(&point, averages).map_err(no_derivative)?.beside(&Matrix::zeros(n, missing)),
            weight: own.block_diagonal(&Matrix::zeros(missing, missing)),
            spread: covariance + plant.noise.t().quad(&task.plant.noise_covariance()) * discount.recip(),
            a: plant.state,
            b: plant.input,
            r,
            discount,
            members,
            first_mean,
        })
    }

    /// Q, and Q − QΓ.
    pub fn weights(&self) -> [Matrix; 2] {
        let n = self.a.rows();
        [self.weight.block(0..n, 0..n), self.weight.block(0..n, 0..n) + self.weight.block(0..n, n..2 * n)]
    }

    /// A − ρ/2, plus this share of G.
    pub fn drift(&self, share: f64) -> Matrix {
        (&self.a + &self.g * share).shifted(-0.5 * self.discount)
    }

    fn own_equation(&self) -> Equation {
        let [q, _] = self.weights();
        Equation::new(Time::Continuous, self.drift(0.0), self.b.clone(), q, self.r.clone())
    }

    pub fn equilibrium(&self, task: &Task) -> Result<Gains> {
        let unsolved = || ill_conditioned(task, "a member's Riccati equation");
        let own = self.own_equation().solve().ok_or_else(|| {
            not_stabilisable(task, Time::Continuous, &self.drift(0.0), &self.b)
                .map_or_else(unsolved, |refusal| Diagnostic { code: no_such(task), ..refusal })
        })?;
        let ([_, pull], steer) = (self.weights(), self.r.solve(&self.b.t()).ok_or_else(unsolved)?);
        let h =
            Matrix::blocks(&[&[&self.drift(1.0), &-(&self.b * &steer)], &[&-pull, &-self.drift(0.0).t()]]);
        let p = stable_graph(&h).map_err(|failure| {
            let cause = match failure {
                SubspaceFailure::NoSplit => "the eigenvalues of the average's equations do not split evenly about the imaginary axis, so it has no settled course, or many",
                SubspaceFailure::NoGraph => "from some first average, no course is both stable and each member's best",
            };
            Diagnostic::new(no_such(task), task.span(), format!("the population has no unique stable equilibrium: {cause}"))
                .help("the members chase or push the average too strongly; weaken its part in the cost or in `der`, or raise `discount`")
        })?;
        Ok([own, Solution { k: steer * &p, p }])
    }

    pub fn optimality(&self, [own, mean]: &Gains) -> Claim {
        let ([_, pull], size) = (self.weights(), |matrix: &Matrix| matrix.map(f64::abs));
        let terms = [
            (&mean.p, self.drift(1.0)),
            (&self.drift(0.0).t(), mean.p.clone()),
            (&-(&mean.p * &self.b), mean.k.clone()),
        ]
        .map(|(left, right)| [left * &right, size(left) * size(&right)]);
        let [error, sizes] = terms
            .into_iter()
            .fold([pull.clone(), size(&pull)], |[error, sizes], [term, size]| [error + term, sizes + size]);
        // Each state is measured by its own terms.
        let sizes = sizes + size(&self.weights()[0]) * LEAST_SHARE;
        let units = reciprocals(&sizes.diagonal_scales());
        let residual = error.scaled(&units, &units).largest()
            / sizes.scaled(&units, &units).largest().max(f64::MIN_POSITIVE);
        certify::riccati(
            "P11 and P12 solve their Riccati equations",
            [certify::riccati_residual(&self.own_equation(), own, &own.p, Precision::F64), residual],
        )
    }

    /// A member's cost; what its best response with full information would save; and that saving found another way.
    pub fn nash_gap(&self, [own, mean]: &Gains) -> Option<[f64; 3]> {
        // z is the member's state, the others' average, and the predicted one.
        let (n, share, zero) = (self.a.rows(), self.members.recip(), &self.a * 0.0);
        let (from_own, from_others, forward) = (&self.g * share, &self.g * (1.0 - share), &mean.k - &own.k);
        let drift = Matrix::blocks(&[
            &[&(self.drift(0.0) + &from_own), &from_others, &zero],
            &[&from_own, &(self.drift(0.0) + &from_others - &self.b * &own.k), &-(&self.b * &forward)],
            &[&zero, &zero, &(self.drift(1.0) - &self.b * &mean.k)],
        ]);
        let weighed =
            Matrix::from_rows(&[[1.0, 0.0, 0.0], [share, 1.0 - share, 0.0]]).kron(&Matrix::identity(n));
        let push = self.b.above(&Matrix::zeros(2 * n, self.b.cols()));
        let equation =
            Equation::new(Time::Continuous, drift, push, weighed.quad(&self.weight), self.r.clone());
        let gain = own.k.beside(&(&own.k * 0.0)).beside(&forward);
        let start = Matrix::column(&[1.0; 3]).kron(&self.first_mean);
        let moments = &start * start.t()
            + Matrix::diagonal(&[1.0, (self.members - 1.0).recip(), 0.0]).kron(&self.spread);
        let total = |weight: &Matrix| {
            Some(
                (lyapunov::solve(Time::Continuous, &equation.closed_loop(&gain), weight)? * &moments).trace(),
            )
        };
        let (cost, best) = (total(&equation.stage_cost(&gain))?, equation.solve()?);
        Some([cost, total(&(&gain - &best.k).quad(&self.r))?, cost - (best.p * &moments).trace()])
    }
}
