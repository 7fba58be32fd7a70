//! The steady-state Kalman filter.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Complex, Matrix, Time, hold_inputs, reciprocals};

use super::Signals;
use crate::Result;
use crate::certify::{self, Claim, greatest};
use crate::front::model::{Precision, Task, overflow};
use crate::problem::unsolvable::{Culprit, ill_conditioned};
use crate::problem::{Map, Problem};
use crate::program::{Builder, Vector};
use crate::tamper::tamper;

/// What the filter is designed from.
pub struct Estimation<'a> {
    task: Task<'a>,
    /// Of the states that are estimated, in the filter's own time. The later states are known.
    dynamics: Map,
    sensors: Map,
    noise: Matrix,
    /// The first estimate.
    prior: Matrix,
    /// Whether the model has too little noise, and the filter is tuned on some that is made up.
    is_tuned: bool,
    /// The regulator's equation for (Aᵀ, Cᵀ), weighted by the noise.
    dual: Equation,
}

#[derive(Clone)]
pub struct Filter<'a> {
    estimation: &'a Estimation<'a>,
    /// The covariance of the predicted state's error, and the transpose of the predictor's gain.
    solution: Solution,
    /// L
    pub gain: Matrix,
    /// What an innovation tells of the noise that is about to move the state, if the two are correlated.
    pub foreseen: Matrix,
}

/// The filter's part of a step program, between the observation and the input.
pub struct Estimate {
    /// The deviation from the operating point that the law acts on.
    pub state: Vector,
    pub innovation: Vector,
    memory: Vector,
    lines: Option<Vector>,
}

impl<'a> Estimation<'a> {
    pub fn new(task: Task<'a>, problem: &Problem) -> Result<Self> {
        let point = task.operating_point();
        let plant = problem.plant();
        let time = problem.time;
        let states = 0..problem.responding_states();
        let dynamics = plant.dynamics.row_range(states.clone());
        let sensors = plant.sensors.clone();
        let noise = dynamics.noise.above(&sensors.noise).t().quad(&plant.noise);
        let readings = states.end..noise.rows();
        let mut dual = Equation {
            time,
            a: dynamics.state.column_range(states.clone()).t(),
            b: sensors.state.column_range(states.clone()).t(),
            q: noise.block(states.clone(), states.clone()),
            s: noise.block(states.clone(), readings.clone()),
            r: noise.block(readings.clone(), readings),
        };
        let is_tuned = time == Time::Discrete && task.has_noiseless_transfer();
        if is_tuned {
            add_input_noise(&mut dual, problem);
        }
        let mean = task.initial_state().map_or(Matrix::zeros(problem.plant_states(), 1), |(mean, _)| mean);
        let prior = problem.first_state().row_range(states) * mean;
        if task.cost_couples_noise(&point)? {
            return Err(Diagnostic::new(
                Code::Structure,
                task.stage_term()?.span,
                "this cost multiplies an input by a noise",
            )
            .help("behind a filter, weigh states and inputs, or outputs without their noise"));
        }
        let estimation = Self {
            task,
            dynamics,
            sensors,
            noise: plant.noise.clone(),
            prior,
            is_tuned,
            dual: without_repeats(dual),
        };
        if time == Time::Continuous && !estimation.dual.r.is_definite() {
            return Err(estimation.needs_noise());
        }
        Ok(estimation)
    }

    fn needs_noise(&self) -> Diagnostic {
        let span =
            self.task.measurements().next().map_or(self.task.span(), |observed| observed.port.name.span);
        Diagnostic::new(Code::Structure, span, "a Kalman filter needs noise on what it observes")
            .help("give each measurement a noise of its own, as in `output y = x[1] + v;` with `noise v ~ normal(0, 0.01);`")
    }

    pub fn solve(&self) -> Result<Filter<'_>> {
        let mut solution = self.dual.solve().ok_or_else(|| self.diagnose())?;
        tamper("filter", [&mut solution.k]);
        let innovations = self.dual.curvature(&solution.p);
        let weights =
            innovations.inverse().filter(|_| innovations.is_definite()).ok_or_else(|| self.needs_noise())?;
        let (gain, foreseen) = match self.dual.time {
            Time::Discrete => (&solution.p * &self.dual.b * &weights, &self.dual.s * weights),
            Time::Continuous => (solution.k.t(), &self.dual.s * 0.0),
        };
        Ok(Filter { estimation: self, solution, gain, foreseen })
    }

    fn diagnose(&self) -> Diagnostic {
        let (task, Equation { time, a, b, q, r, .. }) = (&self.task, &self.dual);
        if let Some(culprit) = Culprit::unstable(task, *time, a, b) {
            culprit.unseen(task)
        } else if let Some(culprit) = Culprit::marginal(task, *time, &a.t(), q) {
            let message = "the Kalman filter would never correct its estimate: no noise drives";
            culprit.unweighted(task, message, "add a noise to those states' equations, however small")
        } else if r.is_definite() {
            ill_conditioned(task, "the Kalman filter's Riccati equation")
        } else {
            self.needs_noise()
        }
    }
}

/// The states of a `tf` have no equations to add a noise to. So the filter is tuned for a noise at each input that shows in
/// the readings about as much as their own does; a reading without any gets as much as those inputs give it.
fn add_input_noise(dual: &mut Equation, problem: &Problem) {
    /// Steps, beyond the longest dead time, over which an input's effect is added up.
    const STEPS: usize = 20;
    let dynamics = &problem.plant().dynamics;
    let own = problem.plant_states();
    let mut entries = dynamics.input.row_range(0..dual.a.rows());
    for (state, input) in
        (0..problem.states.len()).filter_map(|state| Some((state, problem.input_behind(state)?)))
    {
        (0..own).for_each(|i| entries[(i, input)] += dynamics.state[(i, state)]);
    }
    let responses = std::iter::successors(Some(entries.clone()), |response| Some(dual.a.t() * response));
    let steps = STEPS + own + problem.longest_delay();
    let squares = responses.take(steps).map(|response| (dual.b.t() * response).map(|entry| entry * entry));
    let Some(effects) = squares.reduce(|sum, squares| sum + squares) else { return };
    for i in (0..effects.rows()).filter(|&i| effects.row(i).iter().any(|&effect| effect > 0.0)) {
        if dual.r[(i, i)] == 0.0 {
            dual.r[(i, i)] = effects.row(i).iter().sum();
        }
    }
    let variance = |j: usize| {
        let shares =
            (0..effects.rows()).filter(|&i| effects[(i, j)] > 0.0).map(|i| effects[(i, j)] / dual.r[(i, i)]);
        Some(greatest(shares)).filter(|&share| share > 0.0).map_or(0.0, f64::recip)
    };
    let variances: Vec<f64> = (0..effects.cols()).map(variance).collect();
    dual.q = &dual.q + entries.t().quad(&Matrix::diagonal(&variances));
}

/// With a noise on each combination of the readings that is always zero, as that of twin sensors is. Such a combination
/// tells nothing either way, but without a noise it would make the innovations' covariance singular.
fn without_repeats(dual: Equation) -> Equation {
    let Some(root) = dual.r.root().filter(|root| root.cols() < root.rows()) else { return dual };
    // About the innovations' sizes. The noise reaches each state that it can within as many steps as there are states.
    let pace = dual.a.map(f64::abs).spectral_radius().max(1.0);
    let spread =
        (1..dual.a.rows()).fold(dual.q.clone(), |spread, _| dual.a.quad(&spread) * pace.powi(-2) + &dual.q);
    let sizes = dual.curvature(&spread).diagonal_scales();
    let causes = dual.b.above(&root.t());
    let repeats = causes.scaled(&vec![1.0; causes.rows()], &reciprocals(&sizes)).null_space();
    let extra = repeats.scaled(&sizes, &vec![1.0; repeats.cols()]);
    Equation { r: &dual.r + &extra * extra.t(), ..dual }
}

impl Filter<'_> {
    pub fn time(&self) -> Time {
        self.estimation.dual.time
    }

    pub fn poles(&self) -> Option<Vec<Complex>> {
        let task = &self.estimation.task;
        task.poles_of(self.time(), &self.error_loop(), &task.unfiltered_states())
    }

    pub fn dual(&self) -> &Equation {
        &self.estimation.dual
    }

    pub fn sensors(&self) -> &Map {
        &self.estimation.sensors
    }

    /// The noise's covariance.
    pub fn noise(&self) -> &Matrix {
        &self.estimation.noise
    }

    /// How the noise enters the estimated states.
    pub fn noise_entry(&self) -> &Matrix {
        &self.estimation.dynamics.noise
    }

    pub fn prior(&self) -> &Matrix {
        &self.estimation.prior
    }

    /// The gain from the innovation to the next prediction.
    pub fn predictor_gain(&self) -> Matrix {
        self.solution.k.t()
    }

    /// The dynamics of the estimate's error.
    pub fn error_loop(&self) -> Matrix {
        self.estimation.dual.closed_loop(&self.solution.k).t()
    }

    pub fn claims(&self) -> Vec<Claim> {
        let residual = certify::riccati_residual(
            &self.estimation.dual,
            &self.solution,
            &self.solution.p,
            Precision::F64,
        );
        let mut claims = vec![certify::riccati("L solves the Kalman filter's Riccati equation", [residual])];
        claims.extend(self.estimation.is_tuned.then(|| {
            Claim::assumed("no noise drives the transfer functions, so the filter is tuned as if one acted at each input")
        }));
        claims
    }

    /// From an innovation, the change in the estimate that would make it explain the measurements exactly.
    pub fn unexplained(&self) -> Matrix {
        let c = &self.estimation.dual.b.t();
        // The shortest change, unless the states' units are so uneven that rounding spoils it.
        let (rows, columns) = c.equilibration();
        let even = c.scaled(&rows, &columns);
        let is_accurate =
            |inverse: &Matrix| ((c * inverse * c).scaled(&rows, &columns) - &even).largest() <= 1e-11;
        let inverse = (c.right_inverse().filter(is_accurate))
            .or_else(|| Some(even.right_inverse()?.scaled(&columns, &rows)))
            .unwrap_or_else(|| c.t() * f64::NAN);
        match self.time() {
            Time::Discrete => &inverse - &inverse * c * &self.gain,
            Time::Continuous => inverse,
        }
    }

    /// `lines` holds the delay lines that the controller keeps.
    pub fn correct(&self, builder: &mut Builder, lines: Option<Vector>, exogenous: Vector) -> Estimate {
        let Estimation { task, sensors, prior, .. } = self.estimation;
        let states = prior.rows();
        let zero = Matrix::zeros(states, 1);
        let memory = builder.memory("prediction", prior);
        let mut terms = vec![
            (task.exogenous_picker(false).into(), Vector::OBSERVED),
            ((-sensors.state.column_range(0..states)).into(), memory),
            ((-&sensors.exogenous).into(), exogenous),
        ];
        let known = |lines: Vector| -sensors.state.column_range(states..states + builder.size(lines));
        terms.extend(lines.map(|lines| (known(lines).into(), lines)));
        let innovation = builder.affine("innovation", -&sensors.constant, &terms);
        let state = match self.time() {
            Time::Discrete => builder.affine(
                "estimate",
                zero,
                &[(Matrix::identity(states).into(), memory), (self.gain.clone().into(), innovation)],
            ),
            Time::Continuous => memory,
        };
        Estimate { state, innovation, memory, lines }
    }

    /// Carries the estimate to the next call.
    pub fn predict(&self, builder: &mut Builder, estimate: &Estimate, signals: &Signals) -> Result<()> {
        let Estimation { task, dynamics, dual, .. } = self.estimation;
        let states = dynamics.rows();
        let (step, own, news) = match self.time() {
            Time::Discrete => (dynamics.clone(), dual.a.t(), self.foreseen.clone()),
            Time::Continuous => {
                // y is held, and it equals the innovation plus C x̂.
                let sample = task.controller.sample.ok_or_else(|| task.needs_sample())?;
                let held = hold_inputs(&self.error_loop(), &Matrix::identity(states), sample.value);
                let (free, integral) = held.ok_or_else(|| overflow(sample.span))?;
                let news = &integral * &self.gain;
                (dynamics.each(|slope| &integral * slope), free + &news * dual.b.t(), news)
            }
        };

        let mut terms = vec![
            (own.into(), estimate.state),
            (step.input.into(), signals.input),
            (news.into(), estimate.innovation),
            (step.exogenous.into(), signals.exogenous),
        ];
        let known = |lines: Vector| step.state.column_range(states..states + builder.size(lines));
        terms.extend(estimate.lines.map(|lines| (known(lines).into(), lines)));
        let next = builder.affine("next_prediction", step.constant, &terms);
        builder.store(estimate.memory, next);
        Ok(())
    }
}
