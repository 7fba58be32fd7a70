//! Monte Carlo simulation of a scenario, on the plant's equations as they are written.

mod integrate;
mod jumps;
mod log;
mod motion;
mod run;
mod statistics;

use std::io::Write;
use std::sync::atomic::{AtomicU32, Ordering};

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use rayon::prelude::*;

use crate::compile::Certified;
use crate::expr::{Slot, Tape, Term};
use crate::model::{Length, Model, Observed, Plant, Role, Scenario};
use crate::program::{Program, Selector};
use crate::{Result, capacity, certify};
use jumps::Jumps;
use motion::Motion;
use run::Run;
use statistics::Tally;
pub use statistics::Violations;

/// The runs are split into this many batches, whatever the number of threads, so that sums round alike.
const BATCHES: usize = 256;

pub struct Simulation<'a> {
    scenario: &'a Scenario,
    plant: &'a Plant,
    controller: Option<Loop<'a>>,
    pub steps: usize,
    pub period: f64,
    motion: Motion,
    jumps: Vec<Jumps<'a>>,
    settings: Assignments,
    probes: Assignments,
    cost: Option<Tape>,
    limits: Vec<Option<Limits>>,
    log: Tape,
}

/// The controller, wired to the simulated plant.
struct Loop<'a> {
    program: &'a Program,
    measurements: Tape,
    /// For each later step of a preview, where its values go among the measurements, and their slots.
    previews: Vec<Vec<(usize, Slot)>>,
    /// The mode's and the delay's, if they are observed.
    indices: Vec<(Selector, Slot)>,
    /// In the controller's order.
    inputs: Vec<Slot>,
}

/// Functions of time, and the slots they go to.
struct Assignments {
    slots: Vec<Slot>,
    values: Tape,
}

/// The rows of one `require`: those checked during a step, then those checked after it, each with its tolerance.
type Limits = [(Tape, Vec<f64>); 2];

pub struct Outcome {
    /// The mean and its standard error.
    pub cost: Option<(f64, f64)>,
    /// For each `require` on signals.
    pub violations: Vec<Option<Violations>>,
    pub final_mean: Vec<f64>,
    pub final_covariance: Matrix,
    pub failed_steps: u64,
    pub diverged_runs: u64,
}

impl<'a> Simulation<'a> {
    pub fn new(model: &'a Model, scenario: &'a Scenario, controller: Option<&'a Certified>) -> Result<Self> {
        let plant = &model.plants[scenario.plant];
        let tape = |terms: &[Term]| Tape::new(&model.graph, terms);
        let assignments = |pairs: &[(Slot, Term)]| {
            let (slots, terms): (Vec<Slot>, Vec<Term>) = pairs.iter().copied().unzip();
            Assignments { slots, values: tape(&terms) }
        };
        let wired = controller.map(|controller| Loop::new(model, scenario, controller)).transpose()?;
        let (steps, period) = timing(scenario, controller)?;
        let acting = plant.slots(Role::acts);
        let limits = scenario.aims.requirements.iter().map(|requirement| {
            let rows = requirement.demand.rows()?;
            Some([true, false].map(|during| {
                let rows = rows.iter().filter(|row| tape(&[row.excess]).reads(&acting).is_some() == during);
                let (terms, tolerances): (Vec<Term>, Vec<f64>) =
                    rows.map(|row| (row.excess, 1e-6 * row.bound.abs().max(1.0))).unzip();
                (tape(&terms), tolerances)
            }))
        });
        let settings = assignments(&scenario.settings);
        let jumps = plant
            .chains()
            .map(|chain| Jumps::new(&model.graph, plant, chain, period))
            .collect::<Result<Vec<_>>>()?;
        jumps.iter().try_for_each(|jumps| jumps.check(plant, &settings, steps, scenario.name.span))?;
        Ok(Self {
            scenario,
            plant,
            jumps,
            controller: wired,
            steps,
            period,
            motion: Motion::new(&model.graph, scenario, plant, period)?,
            settings,
            probes: assignments(&scenario.smooth_probes),
            cost: scenario.aims.stage_cost.map(|cost| tape(&[cost.value])),
            limits: limits.collect(),
            log: tape(
                &plant.outputs.iter().flat_map(|output| output.terms.iter().copied()).collect::<Vec<_>>(),
            ),
        })
    }

    /// All runs, on rayon's threads. `progress` is told of steps as they are done.
    pub fn run(&self, progress: &(dyn Fn(u64) + Sync)) -> Outcome {
        let runs = self.scenario.runs;
        let counters = |limits: &Option<Limits>| {
            limits.iter().flat_map(|_| (0..self.steps).map(|_| AtomicU32::new(0))).collect()
        };
        let broken: Vec<Vec<AtomicU32>> = self.limits.iter().map(counters).collect();
        let batch_size = runs.div_ceil(BATCHES);
        let batch = |batch: usize| {
            let (mut run, mut tally) = (Run::new(self), Tally::new(self));
            for index in batch * batch_size..runs.min((batch + 1) * batch_size) {
                tally.add(&mut run, index, &broken, progress);
            }
            tally
        };
        let tallies: Vec<Tally> = (0..runs.div_ceil(batch_size)).into_par_iter().map(batch).collect();
        let tally = tallies.into_iter().fold(Tally::new(self), Tally::merged);

        let rates = |(steps, &ever): (&Vec<AtomicU32>, &u32)| {
            let worst = steps.iter().map(|count| count.load(Ordering::Relaxed)).max()?;
            Some(Violations::new(worst, ever, runs, self.steps))
        };
        Outcome {
            cost: self
                .cost
                .as_ref()
                .map(|_| (tally.cost.mean[0], (tally.cost.covariance()[(0, 0)] / runs as f64).sqrt())),
            violations: broken.iter().zip(&tally.ever_broken).map(rates).collect(),
            final_covariance: tally.last_state.covariance(),
            final_mean: tally.last_state.mean,
            failed_steps: tally.failed_steps,
            diverged_runs: tally.diverged_runs,
        }
    }

    /// The first run, as a log.
    pub fn write_log(&self, out: &mut dyn Write) -> std::io::Result<()> {
        log::write(self, out)
    }
}

impl<'a> Loop<'a> {
    fn new(model: &Model, scenario: &Scenario, controller: &'a Certified) -> Result<Self> {
        let (plant, own) = (&model.plants[scenario.plant], controller.task.plant);
        let chains = [(Selector::Mode, plant.mode()), (Selector::Delay, plant.delay())].into_iter();
        let indices = chains.filter_map(|(selector, chain)| {
            chain
                .filter(|(signal, _)| controller.task.observed_at(signal).is_some())
                .map(|(signal, _)| (selector, signal.slots.start))
        });
        let terms: Vec<Term> = scenario.aims.measurements(plant).flat_map(Observed::stacked_terms).collect();
        let (mut previews, mut start) = (Vec::<Vec<_>>::new(), 0);
        for observed in scenario.aims.measurements(plant) {
            let (slots, steps) = (
                observed.given.iter().flat_map(|given| given.slots.clone()),
                observed.preview().unwrap_or(1),
            );
            previews.resize(previews.len().max(steps - 1), Vec::new());
            for (step, places) in (1..steps).zip(&mut previews) {
                places.extend((start + step * observed.port.size..).zip(slots.clone()));
            }
            start += observed.width();
        }
        let inputs = own.with_role(Role::is_input).filter_map(|input| plant.signal(&input.port.name.text));
        Ok(Self {
            program: controller.program()?,
            measurements: Tape::new(&model.graph, &terms),
            previews,
            indices: indices.collect(),
            inputs: inputs.flat_map(|input| input.slots.clone()).collect(),
        })
    }
}

/// The number of steps and their length.
fn timing(scenario: &Scenario, controller: Option<&Certified>) -> Result<(usize, f64)> {
    let duration = match scenario.length.value {
        Length::Steps(steps) => {
            return Ok((steps, scenario.period.expect("the checker demands a period for `steps`")));
        }
        Length::Duration(duration) => duration,
    };
    let period = match (scenario.period, controller) {
        (Some(period), _) => period,
        (None, controller) => (duration / 1000.0).min(0.01 / controller.map_or(Ok(0.0), fastest_rate)?),
    };
    let steps = (duration / period).round() as usize;
    if steps == 0 {
        return Err(Diagnostic::new(Code::Value, scenario.length.span, "this is shorter than one step")
            .help(format!("a step lasts {period}")));
    }
    capacity::STEPS.admit(steps, scenario.length.span).map(|()| (steps, period))
}

/// The largest magnitude of a closed-loop pole, in any mode.
fn fastest_rate(controller: &Certified) -> Result<f64> {
    let task = &controller.task;
    let mut fastest = 0.0_f64;
    for point in task.modes() {
        let plant = task.dynamics(&point)?;
        let closed = plant.state - plant.input * certify::emitted_gain(task, controller.program()?, &point)?;
        fastest = closed.eigenvalues().into_iter().flatten().map(|pole| pole.norm()).fold(fastest, f64::max);
    }
    Ok(fastest)
}
