//! The passes. Each lowers the problem to a simpler one, wraps its part of the step around the law for that, and says
//! what becomes of the guarantees.

mod chains;
mod delay;
pub mod disturbance_estimate;
pub mod estimator;
pub mod feedback;
pub mod identify;
mod linearise;
mod pass;
mod rate;
pub mod recursive;
mod sample;
pub mod target;
mod unseen;
mod wrap;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::moments::{Phase, Step};
use ctl_numerics::{Matrix, Time};

use crate::Result;
use crate::front::model::{Feature, Placed, Point, Task, overflow};
use crate::problem::{BetweenSamples, Map, Plant, Problem};
use crate::program::Table;
use estimator::{Estimation, FilterKind};
use linearise::linearise;
pub use pass::{Pass, lift, passes};
use target::Target;
pub use unseen::Beside;
pub use wrap::{Known, Signals, Wrapper};

/// A model after all its passes: the state is known, and nothing but the present state and input counts.
pub struct Lowered<'a> {
    pub task: Task<'a>,
    pub problem: Problem,
    /// For each mode, under `track`.
    pub targets: Vec<Target>,
    /// Whether some mode has no target of its own, so that all share that of the mean plant.
    pub tracks_on_average: bool,
    estimation: Option<Estimation<'a>>,
    /// The time constant of the disturbance estimate, if the model gives one.
    offset_time: Option<f64>,
}

impl<'a> Lowered<'a> {
    /// At the nominal params. Solves no Riccati equation.
    pub fn new(task: Task<'a>, offset_time: Option<Placed<f64>>) -> Result<Self> {
        Self::with_variants(task, offset_time, &[])
    }

    /// Each of `variants` is another value of the params, with a point for each mode.
    pub fn with_variants(
        task: Task<'a>,
        offset_time: Option<Placed<f64>>,
        variants: &[Vec<Point>],
    ) -> Result<Self> {
        let mut problem = linearise(&task, &task.ignored_states(), variants)?;
        if task.is_sampled() || problem.time == Time::Discrete {
            discretise(&task, &mut problem)?;
        }
        let (targets, tracks_on_average) = match (task.controller.aims.tracked.first(), offset_time) {
            (Some(goal), _) => target::recentre(&task, &mut problem, goal.span)?,
            (None, None) => (Vec::new(), false),
            (None, Some(option)) => return Err(needs_track(option)),
        };
        let estimation = task.has_filter().then(|| estimation(task)).transpose()?;
        Ok(Self {
            task,
            problem,
            targets,
            tracks_on_average,
            estimation,
            offset_time: offset_time.map(|time| time.value),
        })
    }

    /// Refuses a cost that would lead a nonlinear plant away from where its linear model holds.
    pub fn staying_near(self) -> Result<Self> {
        if self.task.is_linearised() && !self.task.has(Feature::Reference) && self.targets.is_empty() {
            self.problem.modes.iter().try_for_each(|mode| mode.nominal.cost.clone().centred().map(drop))?;
        }
        Ok(self)
    }

    /// With the option `filter`, if it is given.
    pub fn with_filter(mut self, kind: Option<Placed<FilterKind>>) -> Result<Self> {
        if let Some(kind) = kind {
            self.estimation.as_mut().ok_or_else(|| estimator::needs_modes_and_sensor(kind))?.choose(kind)?;
        }
        Ok(self)
    }

    /// The passes' part of the step, for a law that is u = −Kx in the first mode, but for constant terms.
    pub fn wrapper(&self, k: &Matrix) -> Result<Wrapper<'_>> {
        self.slowed_wrapper(k, 1.0)
    }

    /// The same, with a disturbance estimate that is slower by this factor.
    pub fn slowed_wrapper(&self, k: &Matrix, slowing: f64) -> Result<Wrapper<'_>> {
        let rate = (!self.targets.is_empty())
            .then(|| disturbance_estimate::rate(&self.task, &self.problem, k, self.offset_time) / slowing);
        let filter = self.estimation.as_ref().map(|estimation| estimation.solve(rate)).transpose()?;
        Ok(Wrapper { task: &self.task, problem: &self.problem, filter, recursive: None, rate })
    }

    pub fn warnings(&self) -> Vec<Diagnostic> {
        let tracked = self.task.controller.aims.tracked.first().filter(|_| self.tracks_on_average);
        let message = "in some mode the inputs cannot hold this, so the target is that of the mean plant, and no steady error is proved to vanish";
        let help = "a scenario shows what error remains";
        Vec::from_iter(tracked.map(|goal| Diagnostic::new(Code::Method, goal.span, message).help(help)))
    }

    /// Whether anything but the state moves the law.
    pub fn is_forced(&self) -> bool {
        let is_forced = |plant: &Plant| !(plant.dynamics.constant.is_zero() && plant.cost.slope.is_zero());
        self.problem.exogenous.count() > 0 || self.problem.modes.iter().any(|mode| is_forced(&mode.nominal))
    }

    /// The second moments' step at the nominal params, from the state and the input to the next state. If `is_forced`, the
    /// forcing follows each.
    pub fn step(&self, is_forced: bool) -> Result<Step> {
        let problem = &self.problem;
        let width = if is_forced { 1 + problem.exogenous.count() } else { 0 };
        let slope = |map: &Map| map.state.beside(&map.input).beside(&map.forcing().column_range(0..width));
        let all = Matrix::identity(problem.states.len() + problem.inputs() + width);
        let kept = all.row_range(all.rows() - width..all.rows());
        let maps: Vec<Matrix> =
            problem.modes.iter().map(|mode| slope(&mode.nominal.dynamics).above(&kept)).collect();
        let Some(BetweenSamples { rates, durations }) = &problem.chain.between_samples else {
            return Ok(Step::new(maps, problem.chain.transitions.clone()));
        };
        let phase = |(index, &duration): (usize, &f64)| Phase {
            duration,
            drifts: problem.modes.iter().map(|mode| slope(&mode.nominal.phases[index])).collect(),
        };
        let phases: Vec<Phase> = durations.iter().enumerate().map(phase).collect();
        let span = self.task.controller.sample.map_or(self.task.span(), |sample| sample.span);
        Step::with_jumps_between(&maps, &vec![all; maps.len()], &phases, rates).ok_or_else(|| overflow(span))
    }

    /// Whether the compiler may choose how quick the disturbance estimate is.
    pub fn has_free_rate(&self) -> bool {
        !self.targets.is_empty() && self.offset_time.is_none()
    }

    /// In this mode, the terminal cost's weight on the state, and its slope in the forcing. Last inputs have no part in it.
    pub fn terminal_cost(&self, mode: usize) -> (Matrix, Matrix) {
        let cost = &self.problem.modes[mode].nominal.terminal;
        let counts = Vec::from_iter((0..cost.states).map(|i| f64::from(i < self.problem.augmented_states())));
        let counted = Matrix::diagonal(&counts);
        let p = counted.quad(&cost.q());
        let slope = match self.targets.get(mode) {
            Some(target) => -(&p * target.cheapest.beside(&target.freedom).row_range(0..cost.states)),
            None => counted * cost.state_slope(),
        };
        (p, slope)
    }

    /// The law u = uₛ − K(x − xₛ) about each mode's steady-state target: the real input's offset, and its gain on the
    /// parameter.
    pub fn about_the_target(&self, gains: &[Matrix]) -> Result<(Table, Table)> {
        let problem = &self.problem;
        let law = |(index, k): (usize, &Matrix)| {
            let steady_state = match self.targets.get(index) {
                Some(target) => target.cheapest.clone(),
                None => {
                    target::cheapest_equilibrium(&self.task, problem.time, &problem.modes[index].nominal)?
                }
            };
            let feedforward = k.beside(&Matrix::identity(k.rows())) * steady_state;
            let freedom = Matrix::zeros(k.rows(), problem.exogenous.target_freedoms);
            Ok(feedback::affine_law(problem, k, &feedforward.beside(&freedom)))
        };
        let (offsets, gains) = gains.iter().enumerate().map(law).collect::<Result<(Vec<_>, Vec<_>)>>()?;
        Ok((problem.chain.table(offsets), problem.chain.table(gains)))
    }
}

/// The refusal of an `offset_time` in a model without `track`.
pub fn needs_track(option: Placed<f64>) -> Diagnostic {
    Diagnostic::new(Code::Method, option.span, "this option belongs to `track`")
        .help("add that, or remove this")
}

fn discretise(task: &Task, problem: &mut Problem) -> Result<()> {
    if problem.time == Time::Continuous {
        sample::sample(problem, task.controller.sample.ok_or_else(|| task.needs_sample())?)?;
    }
    delay::augment(problem)?;
    rate::augment(problem);
    Ok(())
}

/// The whole plant from one call to the next, for a filter that has no law behind it.
pub fn to_be_filtered(task: &Task) -> Result<Problem> {
    let mut problem = linearise(task, &[], &[])?;
    discretise(task, &mut problem).map(|()| problem)
}

/// The plant with its sensors, for a method that finds its own compensator. It is sampled if the task is.
pub fn without_a_filter(task: &Task) -> Result<Problem> {
    let mut problem = linearise(task, &task.unfiltered_states(), &[])?;
    if task.is_sampled() || problem.time == Time::Discrete {
        discretise(task, &mut problem)?;
    }
    Ok(problem)
}

/// A filter follows more of the idle states than the law does, and may be in continuous time where the law is not.
fn estimation(task: Task<'_>) -> Result<Estimation<'_>> {
    let mut problem = linearise(&task, &task.unfiltered_states(), &[])?;
    let counts_steps = problem.has_delay() || problem.modes.len() > 1 || task.needs_discrete_filter();
    if task.is_designed_as_sampled || problem.time == Time::Discrete || counts_steps {
        discretise(&task, &mut problem)?;
    }
    Estimation::new(task, problem)
}
