//! The errors σ = (x − x̂, x̂ − x̄), between the state, its estimate and its planned mean, under constant gains.

use ctl_dsl::{Code, Diagnostic};

use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, lyapunov};

use crate::certify::lyapunov::residual;
use crate::certify::{self, Claim, excess, greatest};
use crate::front::model::{Placed, Spread};
use crate::lower::estimator::Filter;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::mpc::chance::{ChancePlant, MARGINAL, Row};
use crate::{Result, wording};

/// A covariance is within a bound if it exceeds it by no more than this share of each variance, which is rounding.
const COVERED: f64 = 1e-9;
/// What the claims allow, as a share of a variance or of a row's margin. Slow poles magnify that rounding.
pub const NEGLIGIBLE: f64 = 1e-7;

pub struct Errors<'e> {
    pub plant: &'e ChancePlant<'e>,
    /// `None` if the state is observed.
    pub filter: Option<&'e Filter<'e>>,
    pub k: Matrix,
    /// Σ moves to ΦΣΦᵀ + `process_noise`, from `first` towards `steady`.
    pub phi: Matrix,
    pub process_noise: Matrix,
    pub first: Matrix,
    pub steady: Matrix,
    /// The stage's and the terminal weight on σ.
    pub stage_weight: Matrix,
    pub terminal_weight: Matrix,
    is_normal: bool,
}

/// A gain that leaves alone what has a hard limit.
pub fn gain(plant: &ChancePlant, lqr: &Solution, given: Option<&Placed<Matrix>>) -> Result<Matrix> {
    let hard: Vec<&Row> = plant.rows.iter().filter(|row| row.risk.is_none()).collect();
    let refusal = |span, message: &str, help: &str| Diagnostic::new(Code::Value, span, message).help(help);
    let is_stable = |k: &Matrix| plant.equation.closed_loop(k).spectral_radius() < 1.0 - MARGINAL;
    if let Some(Placed { value, span }) = given {
        if let Some(row) =
            hard.iter().find(|row| !kept_free(plant, row).product_without_dust(value).is_zero())
        {
            return Err(refusal(
                *span,
                "this gain passes noise on to an input with a hard limit",
                "make that input's row zero",
            )
            .label(row.span, "this limit"));
        }
        return Some(value.clone()).filter(is_stable).ok_or_else(|| {
            refusal(
                *span,
                "this gain does not stabilise the plant",
                if hard.is_empty() { "leave it out, for the LQR gain" } else { "choose one that does" },
            )
        });
    }
    let Some(first) = hard.first() else { return Ok(lqr.k.clone()) };
    let Equation { time, a, b, q, s, r } = plant.equation.clone();
    let free = hard
        .iter()
        .fold(Matrix::zeros(0, b.cols()), |rows, row| rows.above(&kept_free(plant, row)))
        .null_space();
    let k = match free.cols() {
        0 => Some(b.t() * 0.0),
        _ => Equation { time, a, b: b * &free, q, s: s * &free, r: free.quad(&r) }
            .solve()
            .map(|solution| &free * solution.k),
    };
    k.filter(is_stable).ok_or_else(|| {
        let message = "the inputs without a hard limit cannot stabilise the plant, and this method gives the others no feedback";
        Diagnostic::new(Code::Numerical, first.span, message)
            .help("make this a chance constraint, as in `require prob(abs(u) <= 1) >= 0.99;`; or let the feedback saturate, with the option `feedback = indirect`")
    })
}

/// Whether the noise is, and behind a filter the first state too.
pub fn is_normal(plant: &ChancePlant) -> bool {
    let task = &plant.task;
    let starts_normal = !task.has_filter() || task.controller.initial.iter().all(|start| start.is_normal);
    starts_normal && task.plant.noises().all(|(_, noise)| matches!(noise.spread, Spread::Normal))
}

/// The combinations of the inputs that must get no feedback, if the noise is not to reach this row.
fn kept_free(plant: &ChancePlant, row: &Row) -> Matrix {
    if row.on_states.is_zero() {
        row.on_inputs.clone()
    } else {
        Matrix::diagonal(plant.input_weights(row).as_slice())
    }
}

impl<'e> Errors<'e> {
    pub fn new(
        plant: &'e ChancePlant,
        lqr: &Solution,
        given: Option<&Placed<Matrix>>,
        filter: Option<&'e Filter>,
    ) -> Result<Self> {
        let (task, equation, k) = (&plant.task, &plant.equation, gain(plant, lqr, given)?);
        let (closed, zero) = (equation.closed_loop(&k), &plant.w * 0.0);
        let (phi, process_noise, first) = match filter {
            None => (zero.block_diagonal(&closed), zero.block_diagonal(&plant.w), zero.block_diagonal(&zero)),
            Some(filter) => {
                let (l, outputs) = (filter.predictor_gain(), filter.sensors());
                let (seen, heard) = (&l * &outputs.state, l * &outputs.noise);
                (
                    Matrix::blocks(&[&[&(&equation.a - &seen), &zero], &[&seen, &closed]]),
                    (filter.noise_entry() - &heard).above(&heard).t().quad(filter.noise()),
                    plant.start().map_or(zero.clone(), |(_, covariance)| covariance).block_diagonal(&zero),
                )
            }
        };
        // The estimate's error is uncorrelated with the rest in the long run, so the cost leaves their product out.
        let stage_weight = equation.q.block_diagonal(&equation.stage_cost(&k));
        let solved = lyapunov::solve(Time::Discrete, &phi.t(), &process_noise).zip(lyapunov::solve(
            Time::Discrete,
            &phi,
            &stage_weight,
        ));
        let (steady, terminal_weight) =
            solved.ok_or_else(|| ill_conditioned(task, "the errors' Lyapunov equations"))?;
        let is_normal = is_normal(plant);
        Ok(Self {
            plant,
            filter,
            k,
            phi,
            process_noise,
            first,
            steady,
            stage_weight,
            terminal_weight,
            is_normal,
        })
    }

    pub fn states(&self) -> usize {
        self.k.cols()
    }

    /// The blocks of x − x̂ and of x̂ − x̄.
    pub fn blocks(&self, matrix: &Matrix) -> [Matrix; 2] {
        [0, self.states()]
            .map(|start| matrix.block(start..start + self.states(), start..start + self.states()))
    }

    pub fn mean_weight(&self) -> Matrix {
        let [_, weight] = self.blocks(&self.terminal_weight);
        weight
    }

    pub fn margin(&self, row: &Row) -> f64 {
        row.deviations(self.is_normal)
    }

    /// The row on σ.
    pub fn direction(&self, row: &Row) -> Matrix {
        row.on_states.beside(&row.under(&self.k))
    }

    pub fn backoff(&self, row: &Row, covariance: &Matrix) -> f64 {
        self.margin(row) * self.direction(row).t().quad(covariance)[(0, 0)].max(0.0).sqrt()
    }

    /// The given factor, or the first power of 1.1, for which `steady` times it covers each of `covariances`.
    pub fn inflation(
        &self,
        given: Option<Placed<f64>>,
        steady: &Matrix,
        covariances: &[Matrix],
    ) -> Result<f64> {
        let covers = |&factor: &f64| {
            covariances.iter().all(|covariance| excess(covariance, &(steady * factor)) <= COVERED)
        };
        let needed = (1..200).map(|power| 1.1_f64.powi(power)).find(covers);
        let help = "lengthen the horizon, or start with a smaller covariance";
        match (given, needed) {
            (Some(given), _) if covers(&given.value) => Ok(given.value),
            (None, Some(needed)) => Ok(needed),
            (given, needed) => {
                let enough = needed
                    .map_or(String::new(), |needed| format!("{} would do; or ", wording::number(needed)));
                let message = "this bound on the covariance is exceeded at the horizon's end";
                let message = if given.is_some() {
                    message
                } else {
                    "the first covariance has not died away by the horizon's end"
                };
                Err(Diagnostic::new(
                    if given.is_some() { Code::Value } else { Code::Numerical },
                    given.map_or(self.plant.task.span(), |given| given.span),
                    message,
                )
                .help(format!("{enough}{help}")))
            }
        }
    }

    pub fn claims(&self, bound: &Matrix) -> Vec<Claim> {
        let residuals = [
            residual(&self.steady, &self.phi.t(), &self.process_noise).largest(),
            residual(&self.terminal_weight, &self.phi, &self.stage_weight).largest(),
        ];
        let mut claims = vec![
            certify::stability(
                "the errors of the estimate and of the plan are stable",
                Time::Discrete,
                std::slice::from_ref(&self.phi),
            ),
            certify::riccati(
                "the steady covariance and the terminal weight solve their Lyapunov equations",
                residuals,
            ),
        ];
        let hard = self.plant.rows.iter().filter(|row| row.risk.is_none());
        let spreads: Vec<f64> =
            hard.map(|row| self.direction(row).t().quad(bound)[(0, 0)].abs().sqrt() / row.margin).collect();
        claims.extend((!spreads.is_empty()).then(|| {
            Claim::proved(
                "the feedback leaves the hard limits alone, within 1e-7",
                NEGLIGIBLE - greatest(spreads),
            )
        }));
        claims
    }

    /// It rests on the covariance staying within `bound` beyond the horizon.
    pub fn probability(&self, bound: &Matrix, restarts: bool) -> Claim {
        let [_, planned] = self.blocks(&(self.phi.t().quad(bound) + &self.process_noise));
        let [_, allowed] = self.blocks(bound);
        let laws = if self.is_normal { "" } else { ", for any noise with these two moments" };
        let outcome = match restarts {
            false => "at each step, given the law of the first state only; nothing is claimed of a whole run",
            true => {
                "in each step's prediction only: restarts depend on the noise, so the closed loop may break it more often"
            }
        };
        let text = format!(
            "the covariance stays within its bound, so each chance constraint holds with its probability{laws}, {outcome}"
        );
        Claim::proved(text, NEGLIGIBLE - excess(&planned, &allowed))
    }
}
