//! The lowered plant as a plan sees it: what may happen in a step, and the limits of each mode.

use ctl_numerics::Matrix;

use super::METHOD;
use super::means::Means;
use super::noise::Noise;
use crate::Result;
use crate::front::expr::{Slot, Tape};
use crate::front::model::{Feature, LinearLimit, Role, Task};
use crate::lower::Lowered;
use crate::problem::refusals::{needs, refusal};
use crate::problem::unsolvable::needs_input_weight;
use crate::problem::{Mode, Plant};
use crate::synth::Options;
use crate::synth::lmi::robust_loop::ParamPoints;
use crate::synth::mpc::chance::refuse_final_equalities;

/// The probability that a plan gives a jump which only some values of the params allow.
const UNLIKELY: f64 = 1e-6;
/// A tree branches on the params' vertices only if there are no more than this.
const MOST_VARIANTS: usize = 8;

pub struct JumpPlant<'a> {
    /// Its variants are the params' vertices.
    pub lowered: Lowered<'a>,
    pub points: ParamPoints,
    pub horizon: usize,
    pub means: Means,
    pub noise: Noise,
    /// For each mode: the hard limits, the soft ones, and the rows of the chance constraints.
    pub limits: Vec<Vec<LinearLimit>>,
    /// For each mode, those at the horizon's end.
    pub finals: Vec<Vec<LinearLimit>>,
    /// Above zero for every jump that can happen.
    pub transitions: Matrix,
    /// Behind a filter: see [`super::estimate::lag`].
    pub lag: Option<Matrix>,
    prediction: Prediction,
}

/// What a plan makes of the disturbance estimate under `track`.
#[derive(Clone, Copy, PartialEq)]
enum Prediction {
    Estimated,
    /// The model declares nothing for it to estimate, and the limits on the state are kept for that model.
    AsModelled,
    /// Every branch counts from the present mode's target, as if it were at rest there. A limit that another mode's
    /// target would touch then leaves no steady error in this one.
    AboutTheTarget,
}

/// Whether it bounds something that the plant decides.
pub fn reads_the_plant(limit: &LinearLimit) -> bool {
    limit.row[..limit.own_states].iter().any(|&entry| entry != 0.0)
}

pub fn is_hard(limit: &LinearLimit) -> bool {
    limit.weight.is_none() && limit.chance.is_none()
}

impl<'a> JumpPlant<'a> {
    pub fn new(task: Task<'a>, options: &Options) -> Result<Self> {
        let horizon =
            task.controller.horizon.ok_or_else(|| needs(&task, METHOD.name, "a horizon", "horizon 20;"))?;
        let task = Task { is_designed_as_sampled: task.plant.period.is_none(), ..task };
        let points = ParamPoints::new(&task)?;
        let vertices = if points.vertices > 1 { &points.variants[..points.vertices] } else { &[] };
        let lowered =
            Lowered::with_variants(task, options.offset_time()?, vertices)?.with_filter(options.filter()?)?;
        let problem = &lowered.problem;
        if let Some(mode) = problem.modes.iter().find(|mode| !mode.nominal.cost.r().is_definite()) {
            return Err(needs_input_weight(&mode.nominal.cost));
        }
        let (limits, finals): (Vec<_>, Vec<_>) =
            problem.modes.iter().map(limits_of).collect::<Result<_>>()?;
        let limits_states = limits
            .iter()
            .chain(&finals)
            .flatten()
            .any(|limit| limit.weight.is_none() && reads_the_plant(limit));
        let is_exact = hidden_disturbances(&task).is_empty() && !task.has_filter() && !task.is_linearised();
        let prediction = match limits_states {
            true if is_exact => Prediction::AsModelled,
            false if !lowered.targets.is_empty() && !lowered.tracks_on_average => Prediction::AboutTheTarget,
            _ => Prediction::Estimated,
        };
        let plant = Self {
            means: Means::new(&lowered)?,
            noise: Noise::new(&lowered)?,
            transitions: possible_transitions(&lowered),
            horizon: horizon.value,
            lowered,
            points,
            limits,
            finals,
            lag: None,
            prediction,
        };
        let beyond = |limit: &&LinearLimit| plant.lead(limit).is_some_and(|lead| lead > horizon.value);
        match plant.limits.iter().flatten().find(beyond).filter(|_| plant.lowered.problem.has_delay()) {
            None => Ok(plant),
            Some(limit) => {
                let message = "the horizon must be longer than the dead time in front of this limit";
                let help = format!("lengthen it to more than {} steps", plant.lead(limit).unwrap_or(0));
                Err(refusal(METHOD.name, limit.spans[0], message, &help).label(horizon.span, "too short"))
            }
        }
    }

    /// The first step at which the first input can move this limit, if any.
    pub fn lead(&self, limit: &LinearLimit) -> Option<usize> {
        let problem = &self.lowered.problem;
        if limit.has_input() {
            return Some(0);
        }
        let states = problem.states.len();
        let plants = || (0..problem.modes.len()).flat_map(|mode| self.extremes(mode));
        let links =
            plants().map(|plant| plant.dynamics.whole().map(f64::abs)).reduce(|sum, own| sum + own)?;
        let mut reached = Matrix::from_rows(&[&limit.row[..states]]);
        (1..=states).find(|_| {
            let before = reached.map(|entry| f64::from(entry != 0.0)) * &links;
            reached = before.column_range(0..states);
            !before.column_range(states..states + problem.inputs()).is_zero()
        })
    }

    /// The most steps at which the first input cannot yet move one of these limits.
    pub fn settled_steps(&self, counts: impl Fn(&LinearLimit) -> bool) -> usize {
        let leads =
            self.limits.iter().flatten().filter(|limit| counts(limit)).filter_map(|limit| self.lead(limit));
        leads.max().unwrap_or(0).clamp(1, self.horizon) - 1
    }

    /// The plant at each vertex of the params.
    pub fn extremes(&self, mode: usize) -> &[Plant] {
        let Mode { nominal, variants } = &self.lowered.problem.modes[mode];
        if variants.is_empty() { std::slice::from_ref(nominal) } else { variants }
    }

    /// Those that a tree branches on. Limits on the inputs alone can be kept whatever the params are.
    pub fn variants(&self, mode: usize) -> &[Plant] {
        let branches =
            self.limits.iter().flatten().any(reads_the_plant) && self.extremes(mode).len() <= MOST_VARIANTS;
        if branches {
            self.extremes(mode)
        } else {
            std::slice::from_ref(&self.lowered.problem.modes[mode].nominal)
        }
    }

    pub fn successors(&self, mode: usize) -> impl Iterator<Item = (usize, f64)> + use<> {
        self.transitions.row(mode).into_iter().enumerate().filter(|&(_, chance)| chance > 0.0)
    }

    /// The map from the state, the input and the forcing to the next state, if the mode lasts through the step.
    pub fn motion(&self, plant: &Plant) -> Matrix {
        let exogenous = &self.lowered.problem.exogenous;
        let mut dynamics = plant.dynamics.clone();
        if self.prediction == Prediction::AsModelled {
            let none = Matrix::zeros(dynamics.rows(), exogenous.disturbance_estimates);
            dynamics.exogenous.set_block(0, exogenous.measured(), &none);
        }
        dynamics.whole()
    }

    /// Under `track`: the state and the input that a node of the tree from `root` aims at, on the whole forcing.
    pub fn target(&self, step: usize, mode: usize, root: usize) -> Option<Matrix> {
        let mode = if self.prediction == Prediction::AboutTheTarget { root } else { mode };
        let target = self.lowered.targets.get(mode)?;
        // The freedom was chosen for the present mode's equilibria.
        let freedom = &target.freedom * f64::from(mode == root);
        Some(target.cheapest.beside(&freedom) * self.lowered.problem.exogenous.forcing_at(step))
    }

    /// The mean next state's slope in the state and the input, and in the whole forcing, at such a node.
    pub fn predicted(&self, step: usize, mode: usize, variant: usize, root: usize) -> [Matrix; 2] {
        let problem = &self.lowered.problem;
        let signals = problem.states.len() + problem.inputs();
        let mut motion = self.motion(&self.variants(mode)[variant]);
        if let Some(lag) = self.lag.as_ref().filter(|_| step == 0) {
            let departure = &motion - self.motion(&problem.modes[mode].nominal);
            motion = &motion + motion.column_range(0..motion.rows()) * lag * departure;
        }
        let motion = motion + &self.means.of_jumps[mode];
        let slope = motion.column_range(0..signals);
        let forced =
            match self.target(step, mode, root).filter(|_| self.prediction == Prediction::AboutTheTarget) {
                Some(target) => target.row_range(0..slope.rows()) - &slope * &target,
                None => motion.column_range(signals..motion.cols()) * problem.exogenous.forcing_at(step),
            };
        [slope, forced]
    }
}

/// The model's equations and limits, whose signals bear on whether a limit holds.
pub fn limited_terms(task: &Task) -> Tape {
    let sources = task.plant.delayed.iter().map(|delayed| delayed.source);
    task.tape(&[task.limit_terms(), task.plant.dynamics.clone(), sources.collect()].concat())
}

pub fn hidden_disturbances(task: &Task) -> Vec<Slot> {
    let (terms, measured) = (limited_terms(task), task.exogenous_slots());
    let mut slots = task.plant.slots(Role::is_disturbance);
    slots.retain(|slot| !measured.contains(slot) && terms.reads(&[*slot]).is_some());
    slots
}

/// A `require` holds at every vertex of the params, and a `prefer` counts at their nominal values.
/// Those of every step, and the final ones.
fn limits_of(mode: &Mode) -> Result<(Vec<LinearLimit>, Vec<LinearLimit>)> {
    let mut written = mode.nominal.constraints.clone();
    for limit in
        mode.variants.iter().flat_map(|plant| &plant.constraints).filter(|limit| limit.weight.is_none())
    {
        if !written.iter().any(|other| other.is_like(limit) && other.is_final == limit.is_final) {
            written.push(limit.clone());
        }
    }
    refuse_final_equalities(&written, METHOD.name)?;
    let finals = LinearLimit::finals(&written)?;
    let mut limits = LinearLimit::hard_and_soft(&written)?;
    limits.extend(written.into_iter().filter(|limit| limit.chance.is_some()));
    Ok((limits, finals))
}

fn possible_transitions(lowered: &Lowered) -> Matrix {
    let Lowered { task, problem, .. } = lowered;
    let mut transitions = problem.chain.transitions.clone();
    if let Some((_, chain)) = task.plant.mode().filter(|_| task.has(Feature::Param) && !task.is_sampled()) {
        let possible = |i: usize, j: usize| f64::from(chain.successors(i).contains(&j));
        let delays = task.plant.delay().map_or(Matrix::scalar(1.0), |(_, delay)| delay.transitions.clone());
        let least = Matrix::from_fn(chain.count(), chain.count(), possible).kron(&delays) * UNLIKELY;
        let raised =
            |i: usize, j: usize| Some(transitions[(i, j)]).filter(|&own| own > 0.0).unwrap_or(least[(i, j)]);
        transitions = Matrix::from_fn(least.rows(), least.cols(), raised);
    }
    transitions
}
