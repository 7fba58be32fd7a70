//! Monte Carlo simulation of a scenario, on the plant's equations as they are written.

mod accuracy;
mod delays;
mod detectors;
mod fields;
mod jumps;
mod limits;
mod log;
mod losses;
mod motion;
mod run;
mod size;
mod statistics;
#[cfg(feature = "cli")]
mod traces;
mod wiring;

use std::io::Write;
use std::sync::atomic::{AtomicU32, Ordering};

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
#[cfg(feature = "cli")]
use rayon::prelude::*;

use crate::front::expr::{Graph, Slot, Tape, Term};
use crate::front::model::{Clock, Duty, Length, Plant, Scenario, Task};
use crate::program::Program;
use crate::{Result, capacity};
pub use accuracy::Estimation;
use detectors::Detection;
use jumps::Jumps;
use limits::Limit;
use losses::Loss;
use motion::Motion;
use run::Run;
#[cfg(feature = "cli")]
pub use size::admit;
use statistics::Tally;
pub use statistics::Violations;
#[cfg(feature = "cli")]
pub use traces::{Trace, Traces};
use wiring::Loop;

/// The runs are split into this many batches, whatever the number of threads, so that sums round alike.
const BATCHES: usize = 256;

/// Or into fewer, if their scatter matrices would have more entries than this.
const SCATTER_ENTRIES: usize = 8_000_000;
/// The most rates that are kept for each limit.
const STEP_RATES: usize = 400;

pub struct Simulation<'a> {
    scenario: &'a Scenario,
    plant: &'a Plant,
    controller: Option<Loop<'a>>,
    pub steps: usize,
    pub clock: Clock,
    motion: Motion<'a>,
    jumps: Vec<Jumps<'a>>,
    detections: Vec<Detection>,
    settings: Assignments,
    actuators: Assignments,
    probes: Assignments,
    losses: Vec<Loss>,
    cost: Option<Tape>,
    /// The steps of one trial, and the cost at its end.
    trial: Option<(usize, Tape)>,
    /// The subject of each `var` in the cost, and the slot of its value.
    variances: Assignments,
    /// The subject of a terminal `quantile`.
    ranked: Option<Tape>,
    /// For each watched limit that is on signals.
    limits: Vec<Option<Limit>>,
    outputs: Tape,
    /// The values of those noises whose law depends on the mode.
    noises: Tape,
}

/// Terms, and the slots they go to.
struct Assignments {
    slots: Vec<Slot>,
    values: Tape,
}

pub struct Outcome {
    /// The mean and its standard error.
    pub cost: Option<(f64, f64)>,
    /// The mean cost of each trial.
    pub trial_costs: Vec<f64>,
    /// For each limit that the scenario watches, if it is on signals.
    pub violations: Vec<Option<Violations>>,
    /// For each of those: times, with the largest share of runs that break it in a step from then on to the next.
    pub step_rates: Vec<Vec<(f64, f64)>>,
    pub final_mean: Vec<f64>,
    pub final_covariance: Matrix,
    /// The subject of a terminal `quantile` in each run, ascending.
    pub ranked: Vec<f64>,
    pub failed_steps: u64,
    pub diverged_runs: u64,
    /// Of an estimator, or of the recursive filter in front of a law.
    pub estimation: Option<Estimation>,
}

impl<'a> Simulation<'a> {
    pub fn new(
        graph: &Graph,
        plant: &'a Plant,
        scenario: &'a Scenario,
        controller: Option<(Task<'a>, &'a Program)>,
    ) -> Result<Self> {
        let tape = |terms: &[Term]| Tape::new(graph, terms);
        let assignments = |pairs: &[(Slot, Term)]| {
            let (slots, terms): (Vec<Slot>, Vec<Term>) = pairs.iter().copied().unzip();
            Assignments { slots, values: tape(&terms) }
        };
        let wired = controller.map(|(task, program)| (task, Loop::new(plant, scenario, task, program)));
        let (steps, clock) = size::timing(plant, scenario, || {
            wired.as_ref().map_or(Ok(0.0), |(task, controller)| controller.fastest_rate(task, plant))
        })?;
        let controller = wired.map(|(_, controller)| controller);
        let watched = scenario.watched();
        let limits =
            watched.iter().map(|(duty, own)| Some(Limit::new(graph, plant, *duty, own.demand.rows()?)));
        let settings = assignments(&scenario.settings);
        let (scripted, random): (Vec<_>, Vec<_>) =
            plant.declared_chains().partition(|(signal, _)| settings.slots.contains(&signal.slots.start));
        for chain in scripted {
            jumps::check_script(
                chain,
                &settings,
                (0..=steps).map(|step| clock.time(step)),
                scenario.name.span,
            )?;
        }
        let jumps = random
            .into_iter()
            .filter(|(_, chain)| chain.detector.is_none())
            .map(|chain| Jumps::new(graph, plant, chain, &clock))
            .collect::<Result<Vec<_>>>()?;
        jumps.iter().try_for_each(|jumps| jumps.check(plant, &settings, steps, scenario.name.span))?;
        let cost = scenario.aims.stage_cost.map(|cost| tape(&[cost.value]));
        let variances = cost.iter().flat_map(|cost| plant.variances_in(cost));
        let variances: Vec<(Slot, Term)> =
            variances.map(|variance| (variance.slot, variance.subject)).collect();
        capacity::TALLIED.admit(steps * variances.len(), scenario.length.span)?;
        if let Some(population) = plant.population
            && (!plant.fields.is_empty() || !variances.is_empty() || scenario.aims.quantile.is_some())
        {
            return Err(Diagnostic::new(
                Code::Statement,
                population.span,
                "a population cannot be simulated with a field, a `var` or a `quantile`",
            )
            .help("simulate one member: remove this statement"));
        }
        // A trial's last input is zero, so the stage cost is the terminal one unless that is given.
        let ending = scenario.aims.end_of_trial.or(scenario.aims.stage_cost.map(|cost| cost.value));
        let trial = match scenario.length.value {
            Length::Trials { steps, .. } => Some((steps, tape(ending.as_slice()))),
            Length::Steps(_) | Length::Duration(_) => None,
        };
        let mut simulation = Self {
            trial,
            scenario,
            plant,
            jumps,
            detections: Detection::each(plant, &settings.slots),
            controller,
            steps,
            motion: Motion::new(graph, scenario, plant, &clock)?,
            losses: Loss::each(graph, plant, scenario, (0..steps).map(|step| clock.time(step)))?,
            clock,
            settings,
            actuators: assignments(&scenario.actuators),
            probes: assignments(&scenario.smooth_probes),
            cost,
            variances: assignments(&variances),
            ranked: scenario.aims.quantile.as_ref().map(|quantile| tape(&[quantile.subject])),
            limits: limits.collect(),
            noises: tape(&Vec::from_iter(
                plant.noises().flat_map(|(_, noise)| noise.values.iter().flatten().copied()),
            )),
            outputs: tape(
                &plant.outputs.iter().flat_map(|output| output.terms.iter().copied()).collect::<Vec<_>>(),
            ),
        };
        simulation.tabulate_fields(graph).map(|()| simulation)
    }

    /// For a design's own runs, which must end soon even if the plant is stiff, or chatters at a jump such as dry friction's.
    /// A run is given up after so many evaluations of its derivatives for each of its steps.
    pub fn with_patience(mut self, evaluations: usize) -> Self {
        self.motion.patience = evaluations * self.steps;
        self
    }

    pub fn members(&self) -> usize {
        self.plant.population.map_or(1, |population| population.value)
    }

    /// How often all runs are made: a `var` needs its subject's mean first.
    pub fn passes(&self) -> usize {
        1 + usize::from(!self.variances.slots.is_empty())
    }

    /// All runs. `progress` is told of steps as they are done.
    pub fn run(&self, progress: &(dyn Fn(u64) + Sync)) -> Outcome {
        let centres = (self.passes() > 1).then(|| self.pass(self.scenario.runs, &[], progress).1);
        self.pass(self.scenario.runs, &centres.unwrap_or_default(), progress).0
    }

    /// The first runs, with any `var` in the cost as zero.
    pub fn first_runs(&self, runs: usize) -> Outcome {
        self.pass(runs, &[], &|_| {}).0
    }

    /// On rayon's threads, if there are any. `centres` has, and the second result is, the mean subject of each `var` at each step.
    fn pass(&self, runs: usize, centres: &[f64], progress: &(dyn Fn(u64) + Sync)) -> (Outcome, Vec<f64>) {
        let counters = |limit: &Option<Limit>| {
            let instants =
                |limit: &Limit| self.steps + usize::from(limit.duty == Duty::Check && self.trial.is_none());
            (0..limit.as_ref().map_or(0, instants)).map(|_| AtomicU32::new(0)).collect()
        };
        let broken: Vec<Vec<AtomicU32>> = self.limits.iter().map(counters).collect();
        let batch_size = runs.div_ceil(BATCHES.min(SCATTER_ENTRIES / self.motion.states.len().pow(2)).max(1));
        let batch = |batch: usize| {
            let (mut run, mut tally) = (Run::new(self), Tally::new(self));
            run.centres = centres;
            for index in batch * batch_size..runs.min((batch + 1) * batch_size) {
                tally.add(&mut run, index, &broken, progress);
            }
            tally
        };
        let batches = 0..runs.div_ceil(batch_size);
        #[cfg(feature = "cli")]
        let batches = batches.into_par_iter();
        let tallies: Vec<Tally> = batches.map(batch).collect();
        let mut tally = tallies.into_iter().fold(Tally::new(self), Tally::merged);

        let rates = |(steps, &ever): (&Vec<AtomicU32>, &u32)| {
            let worst = steps.iter().map(|count| count.load(Ordering::Relaxed)).max()?;
            Some(Violations::new(worst, ever, runs, steps.len()))
        };
        let stride = self.steps.div_ceil(STEP_RATES);
        let step_rates = |steps: &Vec<AtomicU32>| {
            let worst = |counts: &[AtomicU32]| {
                counts.iter().map(|count| count.load(Ordering::Relaxed)).max().unwrap_or(0)
            };
            steps
                .chunks(stride)
                .enumerate()
                .map(|(k, counts)| (self.clock.time(k * stride), f64::from(worst(counts)) / runs as f64))
                .collect()
        };
        tally.ranked.sort_by(f64::total_cmp);
        let outcome = Outcome {
            cost: self
                .cost
                .as_ref()
                .map(|_| (tally.cost.mean[0], (tally.cost.covariance()[(0, 0)] / runs as f64).sqrt())),
            trial_costs: tally.trial_sums.iter().map(|sum| sum / runs as f64).collect(),
            step_rates: broken.iter().map(step_rates).collect(),
            violations: broken.iter().zip(&tally.ever_broken).map(rates).collect(),
            final_covariance: tally.last_state.covariance(),
            final_mean: tally.last_state.mean,
            failed_steps: tally.failed_steps,
            ranked: tally.ranked,
            diverged_runs: tally.diverged_runs,
            estimation: self
                .controller
                .as_ref()
                .and_then(|own| Some(own.judge.as_ref()?.summary(&tally.accuracy))),
        };
        (outcome, tally.subject_sums.iter().map(|sum| sum / runs as f64).collect())
    }

    /// For each run, the mean of `measure` over each of so many equal parts of it.
    pub fn means_of_parts(&self, parts: usize, measure: &(dyn Fn(&[f64]) -> f64 + Sync)) -> Vec<Vec<f64>> {
        let length = self.steps / parts;
        let means = |index: usize| {
            let (mut run, mut means) = (Run::new(self), vec![0.0; parts]);
            run.start(index);
            for step in 0..parts * length {
                run.act(step);
                means[step / length] += measure(run.point()) / length as f64;
                run.advance(step);
            }
            means
        };
        let runs = 0..self.scenario.runs;
        #[cfg(feature = "cli")]
        let runs = runs.into_par_iter();
        runs.map(means).collect()
    }

    /// The first run, as a log.
    pub fn write_log(&self, out: &mut dyn Write) -> std::io::Result<()> {
        log::write(self, out)
    }
}

impl Outcome {
    /// The least value that this share of the runs' ranked subjects do not exceed.
    pub fn quantile(&self, probability: f64) -> f64 {
        // So that 0.99 of 100 is 99.
        let rank = (probability * self.ranked.len() as f64 * (1.0 - 1e-12)).ceil() as usize;
        self.ranked[rank - 1]
    }
}
