//! The steady-state Kalman filter.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Complex, Matrix, Time, reciprocals};

use crate::Result;
use crate::certify::{self, Claim};
use crate::front::model::{Affine, Precision, Task};
use crate::problem::unsolvable::{Culprit, ill_conditioned};
use crate::program::{Builder, Vector};
use crate::tamper::tamper;

/// What the filter is designed from.
pub struct Estimation<'a> {
    task: Task<'a>,
    /// In the filter's own time.
    plant: Affine,
    outputs: Affine,
    /// The regulator's equation for (Aᵀ, Cᵀ), weighted by the noise.
    dual: Equation,
}

pub struct Filter<'a> {
    estimation: Estimation<'a>,
    /// The covariance of the predicted state's error, and the transpose of the predictor's gain.
    solution: Solution,
    /// L
    pub gain: Matrix,
    /// What an innovation tells of the noise that is about to push the state, if the two are correlated.
    pub foreseen: Matrix,
}

/// The filter's part of a step program, between the observation and the input.
pub struct Estimate {
    /// The deviation from the operating point that the law acts on.
    pub state: Vector,
    pub innovation: Vector,
    memory: Vector,
}

impl<'a> Estimation<'a> {
    pub fn new(task: Task<'a>) -> Result<Self> {
        let point = task.operating_point();
        let mut plant = task.dynamics_without(&task.unfiltered_states(), &point)?;
        let outputs = task.linear(&task.sensed_terms(), "an observed output")?.at(&point)?;
        let mut time = task.plant.time;
        let mut noise = plant.noise.above(&outputs.noise).t().quad(&task.plant.noise_covariance());
        if task.is_designed_as_sampled {
            noise = task.noise_of_a_step(&plant, &outputs.noise)?;
            plant = task.stepped(&plant)?;
            time = Time::Discrete;
        }
        let states = 0..plant.state.rows();
        let readings = states.end..noise.rows();
        let dual = Equation {
            time,
            a: plant.state.t(),
            b: outputs.state.t(),
            q: noise.block(states.clone(), states.clone()),
            s: noise.block(states, readings.clone()),
            r: noise.block(readings.clone(), readings),
        };
        if task.cost_couples_noise(&point)? {
            return Err(Diagnostic::new(
                Code::Structure,
                task.stage_term()?.span,
                "this cost multiplies an input by a noise",
            )
            .help("behind a filter, weigh states and inputs, or outputs without their noise"));
        }
        let estimation = Self { task, plant, outputs, dual: without_repeats(dual) };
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

    pub fn solve(self) -> Result<Filter<'a>> {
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

    pub fn outputs(&self) -> &Affine {
        &self.estimation.outputs
    }

    /// The gain from the innovation to the next prediction.
    pub fn predictor_gain(&self) -> Matrix {
        self.solution.k.t()
    }

    /// The dynamics of the estimate's error.
    pub fn error_loop(&self) -> Matrix {
        self.estimation.dual.closed_loop(&self.solution.k).t()
    }

    pub fn optimality(&self) -> Claim {
        let residual = certify::riccati_residual(
            &self.estimation.dual,
            &self.solution,
            &self.solution.p,
            Precision::F64,
        );
        certify::riccati("L solves the Kalman filter's Riccati equation", [residual])
    }

    /// From an innovation, the change in the estimate that would make it explain the measurements exactly.
    pub fn unexplained(&self) -> Matrix {
        let c = &self.estimation.outputs.state;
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

    /// `given` holds the references and measured disturbances, as deviations.
    pub fn correct(&self, builder: &mut Builder, given: Vector) -> Estimate {
        let Estimation { task, outputs, .. } = &self.estimation;
        let states = outputs.state.cols();
        let zero = Matrix::zeros(states, 1);
        let memory =
            builder.memory("prediction", &task.initial_state().map_or(zero.clone(), |(mean, _)| mean));
        let terms = [
            (task.given_picker(false).into(), Vector::OBSERVED),
            ((-&outputs.state).into(), memory),
            ((-&outputs.given).into(), given),
        ];
        let innovation = builder.affine("innovation", -&outputs.value, &terms);
        let state = match self.time() {
            Time::Discrete => builder.affine(
                "estimate",
                zero,
                &[(Matrix::identity(states).into(), memory), (self.gain.clone().into(), innovation)],
            ),
            Time::Continuous => memory,
        };
        Estimate { state, innovation, memory }
    }

    /// Carries the estimate to the next call, given the input's deviation as applied.
    pub fn predict(
        &self,
        builder: &mut Builder,
        estimate: &Estimate,
        applied: Vector,
        given: Vector,
    ) -> Result<()> {
        let Estimation { task, plant, outputs, .. } = &self.estimation;
        let (step, own, news) = match self.time() {
            Time::Discrete => (plant.clone(), plant.state.clone(), self.foreseen.clone()),
            Time::Continuous => {
                // y is held, and it equals the innovation plus C x̂.
                let step = task.stepped(&Affine {
                    state: self.error_loop(),
                    noise: self.gain.clone(),
                    ..plant.clone()
                })?;
                let (own, news) = (&step.state + &step.noise * &outputs.state, step.noise.clone());
                (step, own, news)
            }
        };

        let terms = [
            (own.into(), estimate.state),
            (step.input.into(), applied),
            (news.into(), estimate.innovation),
            (step.given.into(), given),
        ];
        let next = builder.affine("next_prediction", step.value, &terms);
        builder.store(estimate.memory, next);
        Ok(())
    }
}
