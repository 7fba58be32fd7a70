//! The plant and its Kalman filter at each step, and the moments that a plan gives them.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use crate::Result;
use crate::front::model::{Feature, Role};
use crate::problem::unsolvable::needs_input_weight;
use crate::synth::steering::mission::{Mission, Moments, Stage};

pub struct Course<'a> {
    pub mission: Mission<'a>,
    pub motions: Vec<Motion>,
    /// These two have one more entry, for the end.
    pub sensors: Vec<Sensor>,
    pub stages: Vec<Stage>,
    pub has_filter: bool,
    /// The covariance of the prior estimate.
    pub prior: Matrix,
}

/// x⁺ = step · z + drift, plus a noise with the covariance w.
pub struct Motion {
    pub step: Matrix,
    pub drift: Matrix,
    pub w: Matrix,
}

/// y = c x + offset, plus a noise with the covariance v. If the state is observed, it is y.
pub struct Sensor {
    pub c: Matrix,
    pub offset: Matrix,
    pub v: Matrix,
    /// L
    pub gain: Matrix,
    /// P and E: the covariance of the estimate's error before and after y.
    pub predicted: Matrix,
    pub error: Matrix,
    /// N: the covariance of the correction.
    pub news: Matrix,
}

/// u = m − K(x̂ − μ)
#[derive(Clone)]
pub struct Plan {
    pub gains: Vec<Matrix>,
    pub moments: Vec<Moments>,
    /// S: the estimate's covariance.
    pub estimates: Vec<Matrix>,
}

impl Plan {
    pub fn means(&self) -> Vec<Matrix> {
        self.moments.iter().map(|moments| moments.mean.clone()).collect()
    }
}

/// The change in z for a change in the estimate.
pub fn with_input(gain: &Matrix) -> Matrix {
    Matrix::identity(gain.cols()).above(&-gain)
}

impl<'a> Course<'a> {
    pub fn new(mission: Mission<'a>) -> Result<Self> {
        let task = mission.task;
        let (origin, has_filter) = (task.operating_values(&mission.slots), task.has(Feature::OutputFeedback));
        let (outputs, noise) =
            (task.linear(&task.measured_terms(), "an observed output")?, task.plant.noise_covariance());
        let subjects = task.tape(
            &task
                .plant
                .variances_in(&task.tape(&task.cost_terms()))
                .iter()
                .map(|variance| variance.subject)
                .collect::<Vec<_>>(),
        );
        for (terms, what) in
            [(task.tape(&task.limit_terms()), "a limit"), (subjects, "the subject of a `var`")]
        {
            if let Some(span) = terms.beyond(&mission.slots, 0..=1) {
                return Err(Diagnostic::new(Code::Structure, span, format!("this term makes {what} nonlinear"))
                    .help("`covariance_steering` takes linear terms here; in a limit, `abs` and `max` may be bounded from above"));
            }
        }
        let [prior, mut predicted] = task.initial_spreads();
        let (mut motions, mut sensors, mut stages) = (Vec::new(), Vec::new(), Vec::new());
        for step in 0..=mission.steps {
            let (point, state) = (mission.point(step, &origin), mission.state(&origin));
            stages.push(mission.stage(step, &origin)?);
            let output = outputs.at(&point)?;
            let sensor = match has_filter {
                true => Sensor::new(
                    &output.value - &output.state * &state,
                    output.state,
                    output.noise.t().quad(&noise),
                    predicted,
                ),
                false => Sensor::exact(predicted),
            };
            let sensor = sensor.ok_or_else(|| overflow(&mission, step))?;
            if step == mission.steps {
                sensors.push(sensor);
                break;
            }
            let (plant, cost) = (task.dynamics(&point)?, task.stage_cost(&point)?);
            if !cost.r().is_definite() {
                return Err(needs_input_weight(&cost));
            }
            if has_filter && !(&plant.noise * &noise * output.noise.t()).is_zero() {
                let message = "for `covariance_steering`, no noise may act on both the state and an output";
                let span = task.measurements().next().map_or(task.span(), |observed| observed.port.name.span);
                return Err(Diagnostic::new(Code::Structure, span, message)
                    .help("give the output a noise of its own"));
            }
            let (step, w) = (plant.state.beside(&plant.input), plant.noise.t().quad(&noise));
            predicted = plant.state.t().quad(&sensor.error) + &w;
            motions.push(Motion { drift: plant.value + (state - &step * &origin), step, w });
            sensors.push(sensor);
        }
        Ok(Self { mission, motions, sensors, stages, has_filter, prior })
    }

    /// The matrix from the stacked measurements to y.
    pub fn picker(&self) -> Matrix {
        if self.has_filter {
            Matrix::identity(self.sensors[0].c.rows())
        } else {
            self.mission.task.picker(Role::is_state)
        }
    }

    /// The plan that follows `gains`, about means that need only nearly obey the plant.
    pub fn plan(&self, means: &[Matrix], gains: Vec<Matrix>) -> Plan {
        let mission = &self.mission;
        let (mut state, mut estimate) = (mission.start.clone(), &self.prior + &self.sensors[0].news);
        let (mut moments, mut estimates) = (Vec::new(), Vec::new());
        for (step, sensor) in self.sensors.iter().enumerate() {
            let error = mission.padded(&sensor.error);
            estimates.push(estimate.clone());
            let Some((Motion { step: advance, drift, .. }, gain)) =
                self.motions.get(step).zip(gains.get(step))
            else {
                moments.push(Moments {
                    mean: mission.lifted(&state),
                    covariance: error + mission.padded(&estimate),
                });
                break;
            };
            let (law, wanted) = (with_input(gain), &means[step]);
            let mean = state.above(&(mission.input(wanted) - gain * (&state - mission.state(wanted))));
            let covariance = error + law.t().quad(&estimate);
            (state, estimate) =
                (advance * &mean + drift, (advance * law).t().quad(&estimate) + &self.sensors[step + 1].news);
            moments.push(Moments { mean, covariance });
        }
        Plan { gains, moments, estimates }
    }

    pub fn cost(&self, moments: &[Moments]) -> f64 {
        self.stages.iter().zip(moments).map(|(stage, moments)| stage.cost.expected(moments)).sum()
    }

    /// What the means cost above their cheapest values, and what the spreads cost.
    pub fn cost_sizes(&self, plan: &Plan) -> [f64; 2] {
        let (mut means, mut spreads) = (0.0, 0.0);
        for (Stage { cost, .. }, Moments { mean, covariance }) in self.stages.iter().zip(&plan.moments) {
            means += cost
                .weight
                .unitless_inverse()
                .map_or(0.0, |inverse| cost.slope_at(mean).quad(&inverse)[(0, 0)]);
            spreads += (&cost.spread * covariance).trace();
        }
        [means, spreads]
    }
}

impl Sensor {
    fn new(offset: Matrix, c: Matrix, v: Matrix, predicted: Matrix) -> Option<Self> {
        let innovation = c.t().quad(&predicted) + &v;
        let gain = &predicted * c.t() * innovation.unitless_inverse()?;
        // Joseph's form stays semidefinite under rounding.
        let error = (-&gain * &c).shifted(1.0).t().quad(&predicted) + gain.t().quad(&v);
        error.is_finite().then(|| Self {
            news: gain.t().quad(&innovation),
            c,
            offset,
            v,
            gain,
            predicted,
            error,
        })
    }

    fn exact(predicted: Matrix) -> Option<Self> {
        let (identity, zero) =
            (Matrix::identity(predicted.rows()), Matrix::zeros(predicted.rows(), predicted.rows()));
        predicted.is_finite().then(|| Self {
            c: identity.clone(),
            offset: zero.column_range(0..1),
            v: zero.clone(),
            gain: identity,
            news: predicted.clone(),
            predicted,
            error: zero,
        })
    }
}

fn overflow(mission: &Mission, step: usize) -> Diagnostic {
    Diagnostic::new(
        Code::Numerical,
        mission.task.span(),
        format!("the estimate's error overflows at step {step}"),
    )
    .help("observe an output that sees each unstable motion, or shorten the horizon")
}
