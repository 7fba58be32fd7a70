//! Zero-order hold: the exact motion of a continuous plant from one sample to the next.
//!
//! A dead time of d + f periods, with 0 < f < 1, cuts the period in two. A held signal acts with its value of d + 1 steps
//! ago until f, and with that of d steps ago from then on. A state is read at 1 − f, and arrives d + 1 samples later.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time, hold_inputs, integrate_noise};

use crate::front::model::{Placed, overflow, periods};
use crate::problem::{BetweenSamples, Map, Origin, Plant, Problem, Signal, State};
use crate::{Result, capacity};

/// A held signal's dead time that is no whole number of periods.
struct Switch {
    /// The share of the period after which the newer value acts.
    share: f64,
    /// The state that it stands for, whose value is the older one.
    older: usize,
    newer: Newer,
}

/// A source that is read within the period, and the share of that which has then passed.
type Reading = (usize, f64);

enum Newer {
    State(usize),
    Input(usize),
    Exogenous(usize),
}

pub fn sample(problem: &mut Problem, period: Placed<f64>) -> Result<()> {
    // 1. Count each dead time in steps.
    let (switches, readings) = count_in_steps(problem, period.value)?;
    let mut cuts: Vec<f64> = switches.iter().map(|switch| switch.share).collect();
    cuts.extend(readings.iter().map(|&(_, share)| share).chain([0.0, 1.0]));
    cuts.sort_by(f64::total_cmp);
    cuts.dedup();

    // 2. Follow each plant through the phases between those cuts.
    let own = problem.plant_states();
    for plant in problem.plants() {
        plant.phases =
            cuts[..cuts.len() - 1].iter().map(|&start| phase(&plant.dynamics, &switches, start)).collect();
        hold(plant, own, &cuts, &readings, period.value).ok_or_else(|| overflow(period.span))?;
        plant.cost = plant.cost.times(period.value);
    }

    // 3. The chain.
    let rates = problem.chain.transitions.clone();
    problem.chain.transitions = (&rates * period.value).exp().ok_or_else(|| overflow(period.span))?;
    if problem.modes.len() > 1 {
        if let Some(&(source, _)) = readings.first() {
            let message = "under a mode that jumps between the samples, a state's dead time must be a whole number of periods";
            return Err(Diagnostic::new(Code::Structure, problem.sources[source].span, message)
                .label(period.span, "this period")
                .help("round the dead time, or choose a period that divides it"));
        }
        let durations = cuts.windows(2).map(|ends| (ends[1] - ends[0]) * period.value).collect();
        problem.chain.between_samples = Some(BetweenSamples { rates, durations });
    }
    problem.time = Time::Discrete;
    problem.stage_weight = period.value;
    problem.phase_shares = cuts.windows(2).map(|ends| ends[1] - ends[0]).collect();
    Ok(())
}

/// Gives each past value the age that it has at a sample.
fn count_in_steps(problem: &mut Problem, period: f64) -> Result<(Vec<Switch>, Vec<Reading>)> {
    let augmented = problem.augmented_states();
    let mut states = problem.states[..augmented].to_vec();
    let mut switches = Vec::new();
    let mut readings = Vec::new();
    for index in 0..augmented {
        let State { origin: Origin::Past { mut source, time }, operating } = states[index] else { continue };
        let (whole, share) = periods(time, period);
        let age = whole.saturating_add(usize::from(share > 0.0));
        capacity::LAG.admit(age, problem.sources[source].span)?;
        let newer = match problem.sources[source].signal {
            _ if share == 0.0 => None,
            Signal::State(_) => {
                source = copied(problem, source);
                readings.push((source, 1.0 - share));
                None
            }
            Signal::Input(input) if whole == 0 => Some(Newer::Input(input)),
            Signal::Exogenous(entry) if whole == 0 => Some(Newer::Exogenous(entry)),
            _ => {
                states.push(State { origin: Origin::Past { source, time: whole as f64 }, operating });
                Some(Newer::State(states.len() - 1))
            }
        };
        switches.extend(newer.map(|newer| Switch { share, older: index, newer }));
        states[index].origin = Origin::Past { source, time: age as f64 };
    }
    let places: Vec<_> = (0..augmented).chain(states.len()..).take(problem.states.len()).map(Some).collect();
    states.extend_from_slice(&problem.states[augmented..]);
    problem.change_states(states, &places);
    Ok((switches, readings))
}

/// Each instant at which a source is read needs a delay line of its own.
fn copied(problem: &mut Problem, source: usize) -> usize {
    problem.sources.push(problem.sources[source].clone());
    for plant in problem.plants() {
        plant.sources = plant.sources.above(&plant.sources.row_range(source..source + 1));
    }
    problem.sources.len() - 1
}

/// The derivative once this share of the period has passed.
fn phase(dynamics: &Map, switches: &[Switch], start: f64) -> Map {
    let mut phase = dynamics.clone();
    for Switch { older, newer, .. } in switches.iter().filter(|switch| switch.share <= start) {
        for i in 0..dynamics.rows() {
            let slope = std::mem::take(&mut phase.state[(i, *older)]);
            match *newer {
                Newer::State(j) => phase.state[(i, j)] += slope,
                Newer::Input(j) => phase.input[(i, j)] += slope,
                Newer::Exogenous(j) => phase.exogenous[(i, j)] += slope,
            }
        }
    }
    phase
}

/// Integrates the plant's `own` states over the period. `None` if they overflow.
///
/// White noise gives way to what it adds to the state and to each reading within the period, by Van Loan's integral, and
/// to its mean over the period, which is what a sensor sees.
fn hold(plant: &mut Plant, own: usize, cuts: &[f64], readings: &[Reading], period: f64) -> Option<()> {
    let a = plant.dynamics.state.column_range(0..own);
    let intensity = plant.process_noise();
    let others = Matrix::identity(readings.len());
    // The state above the readings, as functions of the signals at the sample, and their covariance.
    let mut now = plant.dynamics.zeros(own + readings.len());
    now.state.set_block(0, 0, &Matrix::identity(own));
    let mut covariance = Matrix::zeros(now.rows(), now.rows());
    for (ends, phase) in cuts.windows(2).zip(&plant.phases) {
        let duration = (ends[1] - ends[0]) * period;
        let (step, integral) = hold_inputs(&a, &Matrix::identity(own), duration)?;
        let step = step.block_diagonal(&others);
        let mut held = phase.clone();
        held.state.set_block(0, 0, &Matrix::zeros(own, own));
        let forced = held.each(|slope| &integral * slope).above(&now.zeros(readings.len()));
        now = now.zip(&forced, |free, forced| &step * free + forced);
        covariance = step.t().quad(&covariance)
            + integrate_noise(&a, &intensity, duration)?.block_diagonal(&(&others * 0.0));

        let mut read = Matrix::identity(now.rows());
        for (index, &(source, _)) in readings.iter().enumerate().filter(|(_, reading)| reading.1 == ends[1]) {
            read.set_block(own + index, 0, &plant.sources.state.block(source..source + 1, 0..own));
        }
        now = now.each(|part| &read * part);
        covariance = read.t().quad(&covariance);
    }

    let noises = plant.noise.rows();
    plant.noise = now.noise.above(&Matrix::identity(noises)).t().quad(&plant.noise) * period.recip();
    plant.noise.set_block(0, 0, &covariance);
    now.noise = Matrix::identity(now.rows() + noises).row_range(0..now.rows());
    plant.maps().for_each(|map| map.noise = Matrix::zeros(map.rows(), now.rows()).beside(&map.noise));
    plant.dynamics = now.row_range(0..own);
    for (index, &(source, _)) in readings.iter().enumerate() {
        let sources = &plant.sources;
        let before = sources.row_range(0..source).above(&now.row_range(own + index..own + index + 1));
        plant.sources = before.above(&sources.row_range(source + 1..sources.rows()));
    }
    Some(())
}
