//! A filter that has been solved for, and its part of the step.

use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Complex, Matrix, Time, hold_inputs};

use super::table::Arrivals;
use super::varying::Recursion;
use super::{Estimation, Model};
use crate::Result;
use crate::front::model::{Role, overflow};
use crate::lower::Signals;
use crate::problem::Map;
use crate::program::{Builder, Quantity, Table, Vector};

/// Its methods that give a single matrix are for a plant without modes.
#[derive(Clone)]
pub struct Filter<'a> {
    pub(super) estimation: &'a Estimation<'a>,
    /// These two are for each mode, with any disturbances among the states.
    pub(super) models: Vec<Model>,
    pub(super) gains: Vec<Gains>,
    /// The recursion's models, which lack any noise that is made up for constants.
    pub(super) exact: Vec<Model>,
    pub(super) arrivals: Arrivals,
    /// The first estimate.
    pub(super) prior: Matrix,
    /// How the disturbances enter the other states, if the filter estimates any.
    pub(super) disturbance_entry: Option<Matrix>,
    /// With one, the step computes its own gains.
    pub(super) recursion: Option<Recursion>,
}

/// The steady ones of one mode.
#[derive(Clone)]
pub struct Gains {
    /// The covariance of the predicted state's error, and the transpose of the predictor's gain.
    pub solution: Solution,
    /// L
    pub gain: Matrix,
    /// What an innovation tells of the noise that is about to move the state, if the two are correlated.
    pub foreseen: Matrix,
}

/// The filter's part of a step program, between the observation and the input.
pub struct Estimate {
    /// The deviation from the operating point that the law acts on.
    pub state: Vector,
    /// The constant disturbance on each of those states, if the filter estimates that.
    pub disturbance: Option<Vector>,
    pub innovation: Vector,
    /// A term that is the mean of the coming process noise, on the filter's own states.
    pub foreseen: (Table, Vector),
    /// Of those states.
    pub(super) whole: Vector,
    memory: Vector,
    lines: Option<Vector>,
}

impl Gains {
    /// `None` if the innovations' covariance is singular.
    pub fn new(dual: &Equation, solution: Solution) -> Option<Self> {
        let innovations = dual.curvature(&solution.p);
        let weights = innovations.inverse().filter(|_| innovations.is_definite())?;
        let (gain, foreseen) = match dual.time {
            Time::Discrete => (&solution.p * &dual.b * &weights, &dual.s * weights),
            Time::Continuous => (solution.k.t(), &dual.s * 0.0),
        };
        Some(Self { solution, gain, foreseen })
    }
}

impl Filter<'_> {
    pub fn time(&self) -> Time {
        self.dual().time
    }

    pub fn is_time_varying(&self) -> bool {
        self.recursion.is_some()
    }

    /// With the steady gain of each mode.
    pub fn as_table(&self) -> Self {
        Self { recursion: None, ..self.clone() }
    }

    pub fn poles(&self) -> Option<Vec<Complex>> {
        let task = &self.estimation.task;
        task.poles_of(self.time(), &self.error_loop(), &task.unfiltered_states())
    }

    pub fn dual(&self) -> &Equation {
        &self.models[0].dual
    }

    pub fn sensors(&self) -> &Map {
        &self.models[0].sensors
    }

    /// The noise's covariance.
    pub fn noise(&self) -> &Matrix {
        &self.models[0].noise
    }

    /// How the noise enters the estimated states.
    pub fn noise_entry(&self) -> &Matrix {
        &self.models[0].dynamics.noise
    }

    pub fn prior(&self) -> &Matrix {
        &self.prior
    }

    /// How the disturbances, if they are the last of its states, enter the others.
    pub fn disturbance_entry(&self) -> Option<&Matrix> {
        self.disturbance_entry.as_ref()
    }

    /// Of its states, those that are the problem's.
    pub fn own_states(&self) -> usize {
        self.estimation.models[0].states()
    }

    /// L
    pub fn gain(&self) -> &Matrix {
        &self.gains[0].gain
    }

    /// L of each mode. Its last rows are those of the disturbances, if the filter estimates any.
    pub fn gains(&self) -> impl Iterator<Item = &Matrix> {
        self.gains.iter().map(|gains| &gains.gain)
    }

    /// From the innovation to the mean of the coming process noise.
    pub fn foreseen(&self) -> &Matrix {
        &self.gains[0].foreseen
    }

    /// The gain from the innovation to the next prediction.
    pub fn predictor_gain(&self) -> Matrix {
        self.gains[0].solution.k.t()
    }

    /// The dynamics of the estimate's error.
    pub fn error_loop(&self) -> Matrix {
        self.dual().closed_loop(&self.gains[0].solution.k).t()
    }

    /// For each mode, the steady covariance of the corrected estimate's error on the problem's responding states, in the mean
    /// over the paths to that mode. It is the table's, and so bounds the time-varying filter's.
    pub fn error_covariances(&self) -> Vec<Matrix> {
        let own = 0..self.estimation.models[0].states();
        let corrected = |(model, Gains { solution, gain, .. }): (&Model, &Gains)| match self.time() {
            Time::Discrete => {
                let kept = (-(gain * model.dual.b.t())).shifted(1.0);
                (kept.t().quad(&solution.p) + gain.t().quad(&model.dual.r)).block(own.clone(), own.clone())
            }
            Time::Continuous => solution.p.clone(),
        };
        self.models.iter().zip(&self.gains).map(corrected).collect()
    }

    /// From an innovation, the change in the estimate that would make it explain the measurements exactly.
    pub fn unexplained(&self) -> Matrix {
        let inverse = self.explaining();
        match self.time() {
            Time::Discrete => &inverse - &inverse * &self.dual().b.t() * self.gain(),
            Time::Continuous => inverse,
        }
    }

    /// The same from what a correction has left of the innovation.
    pub fn explaining(&self) -> Matrix {
        let c = &self.dual().b.t();
        // The shortest change, unless the states' units are so uneven that rounding spoils it.
        let (rows, columns) = c.equilibration();
        let even = c.scaled(&rows, &columns);
        let is_accurate =
            |inverse: &Matrix| ((c * inverse * c).scaled(&rows, &columns) - &even).largest() <= 1e-11;
        (c.right_inverse().filter(is_accurate))
            .or_else(|| Some(even.right_inverse()?.scaled(&columns, &rows)))
            .unwrap_or_else(|| c.t() * f64::NAN)
    }

    fn table(&self, entry: impl Fn(&Model, &Gains) -> Matrix) -> Table {
        let entries = self.models.iter().zip(&self.gains).map(|(model, gains)| entry(model, gains));
        self.estimation.problem.chain.table(entries.collect())
    }

    /// `lines` holds the delay lines that the controller keeps.
    pub fn correct(&self, builder: &mut Builder, lines: Option<Vector>, exogenous: Vector) -> Estimate {
        let Estimation { task, problem, .. } = self.estimation;
        let states = self.prior.rows();
        let identity = || Table::from(Matrix::identity(states));
        let expected = |part: &dyn Fn(&Map) -> Matrix| self.table(|model, _| -part(&model.sensors));
        let memory = builder.memory("prediction", &self.prior);
        builder.expose_estimate(memory, &task.operating(Role::is_state));
        let mut terms = vec![
            (task.exogenous_picker(false).into(), Vector::OBSERVED),
            (expected(&|sensors| sensors.state.column_range(0..states)), memory),
            (expected(&|sensors| sensors.exogenous.clone()), exogenous),
        ];
        let known =
            |lines| expected(&|sensors| sensors.state.column_range(states..states + builder.size(lines)));
        terms.extend(lines.map(|lines| (known(lines), lines)));
        let mut innovation =
            builder.affine("innovation", expected(&|sensors| sensors.constant.clone()), &terms);
        if self.recursion.is_none() {
            innovation = builder.where_read(task, innovation);
        }

        let mut correction = (self.table(|_, gains| gains.gain.clone()), innovation);
        let mut foreseen = (self.table(|_, gains| gains.foreseen.clone()), innovation);
        builder.report_innovation(task, innovation);
        self.report_steady_covariances(builder);
        if let Some(recursion) = &self.recursion {
            let table = |entries| problem.chain.table(entries);
            let update = builder.aside(|builder| recursion.update(builder, task, table, innovation));
            // Without modes the gain settles, for as long as all readings come.
            if !self.estimation.jumps() {
                builder.stand_in(update.correction, correction.clone());
                update.foreseen.inspect(|&vector| builder.stand_in(vector, foreseen.clone()));
            }
            correction = (identity(), update.correction);
            foreseen = update.foreseen.map_or(foreseen, |foreseen| (identity(), foreseen));
        }
        let whole = match self.time() {
            Time::Discrete => {
                builder.affine("estimate", Matrix::zeros(states, 1), &[(identity(), memory), correction])
            }
            Time::Continuous => memory,
        };
        let (state, disturbance) = match &self.disturbance_entry {
            Some(entry) => {
                let on_whole = Matrix::zeros(entry.rows(), entry.rows()).beside(entry);
                (
                    builder.entries("estimated_state", whole, 0..entry.rows()),
                    Some(builder.linear("disturbance", on_whole, whole)),
                )
            }
            None => (whole, None),
        };
        Estimate { state, disturbance, innovation, foreseen, whole, memory, lines }
    }

    /// A recursion reports its own, and a filter on noise that is made up has none that mean anything.
    fn report_steady_covariances(&self, builder: &mut Builder) {
        let Estimation { task, problem, is_tuned, .. } = self.estimation;
        if *is_tuned || self.is_time_varying() {
            return;
        }
        let own = |covariance: &Matrix| {
            covariance.block(0..task.plant.dynamics.len(), 0..task.plant.dynamics.len())
        };
        let predicted =
            self.arrivals.shares.iter().zip(&self.gains).map(|(&share, gains)| (share, &gains.solution.p));
        builder
            .expose_covariance(|builder| builder.symmetric_constant(own(&Matrix::blend(predicted)).into()));
        let corrected = problem.chain.table(self.error_covariances().iter().map(own).collect());
        builder.report(Quantity::Covariance, |builder| builder.symmetric_constant(corrected));
        self.report_innovation_covariance(builder);
    }

    /// Under the steady gains.
    pub fn report_innovation_covariance(&self, builder: &mut Builder) {
        let task = &self.estimation.task;
        // A reading of white noise is its mean over a period.
        let per_period = |dual: &Equation| &dual.r * task.period().map_or(1.0, f64::recip);
        let innovations = self.table(|Model { dual, .. }, gains| match dual.time {
            Time::Discrete => dual.curvature(&gains.solution.p),
            Time::Continuous => dual.b.quad(&gains.solution.p) + per_period(dual),
        });
        builder.report(Quantity::InnovationCovariance, |builder| builder.symmetric_constant(innovations));
    }

    /// Carries the estimate to the next call.
    pub fn predict(&self, builder: &mut Builder, estimate: &Estimate, signals: &Signals) -> Result<()> {
        let Estimation { task, problem, .. } = self.estimation;
        let states = self.prior.rows();
        let (steps, own, news) = match self.time() {
            Time::Discrete => (
                self.models.iter().map(|model| model.dynamics.clone()).collect(),
                self.table(|model, _| model.dual.a.t()),
                estimate.foreseen.clone(),
            ),
            Time::Continuous => {
                // y is held, and it equals the innovation plus C x̂.
                let sample = task.controller.sample.ok_or_else(|| task.needs_sample())?;
                let held = hold_inputs(&self.error_loop(), &Matrix::identity(states), sample.value);
                let (free, integral) = held.ok_or_else(|| overflow(sample.span))?;
                let news = &integral * self.gain();
                let step = self.models[0].dynamics.each(|slope| &integral * slope);
                (vec![step], (free + &news * self.dual().b.t()).into(), (news.into(), estimate.innovation))
            }
        };

        let table = |part: &dyn Fn(&Map) -> Matrix| problem.chain.table(steps.iter().map(part).collect());
        let mut terms = vec![
            (own, estimate.whole),
            (table(&|step| step.input.clone()), signals.input),
            news,
            (table(&|step| step.exogenous.clone()), signals.exogenous),
        ];
        let known = |lines| table(&|step| step.state.column_range(states..states + builder.size(lines)));
        terms.extend(estimate.lines.map(|lines| (known(lines), lines)));
        let next = builder.affine("next_prediction", table(&|step| step.constant.clone()), &terms);
        builder.store(estimate.memory, next);
        builder.predicts_with_input(estimate.memory, table(&|step| step.input.clone()));
        Ok(())
    }
}
