//! Sums over runs.

use std::sync::atomic::{AtomicU32, Ordering};

use ctl_numerics::Matrix;
use ctl_numerics::random::normal_margin;

use super::Simulation;
use super::accuracy::Accuracy;
use super::run::Run;

/// Progress is reported after this many steps at the most.
const REPORT_EVERY: usize = 1024;

/// A sample's mean and scatter, merged as by Chan, Golub and LeVeque so that nothing cancels.
pub struct Moments {
    count: f64,
    pub mean: Vec<f64>,
    scatter: Matrix,
}

impl Moments {
    fn new(size: usize) -> Self {
        Self { count: 0.0, mean: vec![0.0; size], scatter: Matrix::zeros(size, size) }
    }

    /// Takes in `count` samples with this mean, but for their own scatter.
    fn shift(&mut self, count: f64, mean: &[f64]) {
        let gap: Vec<f64> = mean.iter().zip(&self.mean).map(|(new, old)| new - old).collect();
        let share = count / (self.count + count);
        for (j, mean) in self.mean.iter_mut().enumerate() {
            *mean += share * gap[j];
            (0..gap.len()).for_each(|i| self.scatter[(i, j)] += gap[i] * gap[j] * (self.count * share));
        }
        self.count += count;
    }

    fn merge(&mut self, other: &Moments) {
        self.shift(other.count, &other.mean);
        self.scatter = &self.scatter + &other.scatter;
    }

    /// Zero for a single sample.
    pub fn covariance(&self) -> Matrix {
        &self.scatter * (self.count - 1.0).max(1.0).recip()
    }
}

/// The shares of the runs that break a limit.
#[derive(Clone, Copy)]
pub struct Violations {
    pub worst_step: f64,
    /// A 95% confidence interval for the highest probability at any one step.
    pub interval: [f64; 2],
    pub ever: f64,
    /// The same for the probability of any violation in a run.
    pub ever_interval: [f64; 2],
}

impl Violations {
    pub fn new(worst_step: u32, ever: u32, runs: usize, steps: usize) -> Self {
        let [worst_step, ever] = [worst_step, ever].map(|count| f64::from(count) / runs as f64);
        let interval = |share: f64, tries: usize| {
            [
                least_probability(share, runs, 0.025 / tries as f64),
                1.0 - least_probability(1.0 - share, runs, 0.025),
            ]
        };
        // The worst of many steps is high by luck, so the lower end shares its risk among them.
        Self { worst_step, interval: interval(worst_step, steps), ever, ever_interval: interval(ever, 1) }
    }
}

/// Wilson's bound with its continuity correction, without which a single event would rule out a rare one.
fn least_probability(share: f64, runs: usize, risk: f64) -> f64 {
    let (share, prior) = ((share - 0.5 / runs as f64).max(0.0), normal_margin(risk).powi(2) / runs as f64);
    share * share / (share + 0.5 * prior + (prior * (share * (1.0 - share) + 0.25 * prior)).sqrt())
}

pub struct Tally {
    pub cost: Moments,
    pub last_state: Moments,
    /// For each limit, the runs that ever broke it.
    pub ever_broken: Vec<u32>,
    /// At each step, of the subject of each `var`.
    pub subject_sums: Vec<f64>,
    pub trial_sums: Vec<f64>,
    pub ranked: Vec<f64>,
    pub failed_steps: u64,
    pub diverged_runs: u64,
    pub accuracy: Accuracy,
}

impl Tally {
    pub fn new(simulation: &Simulation) -> Self {
        Self {
            cost: Moments::new(1),
            last_state: Moments::new(simulation.motion.states.len()),
            ever_broken: vec![0; simulation.limits.len()],
            subject_sums: vec![0.0; simulation.steps * simulation.variances.slots.len()],
            trial_sums: vec![
                0.0;
                simulation.trial.as_ref().map_or(0, |(steps, _)| simulation.steps / (steps + 1))
            ],
            ranked: Vec::new(),
            failed_steps: 0,
            diverged_runs: 0,
            accuracy: Accuracy::default(),
        }
    }

    /// Makes the run with this number. `broken` counts, for each limit and step, the runs that break it.
    pub fn add(&mut self, run: &mut Run, index: usize, broken: &[Vec<AtomicU32>], progress: &dyn Fn(u64)) {
        let (mut ever, every) = (vec![false; broken.len()], REPORT_EVERY.div_ceil(run.states().len()));
        let mut count = |run: &Run, step: usize| {
            for (limit, _) in run.broken.iter().enumerate().filter(|(_, broken)| **broken) {
                broken[limit][step].fetch_add(1, Ordering::Relaxed);
                ever[limit] = true;
            }
        };
        run.start(index);
        for step in 0..run.steps() {
            run.act(step);
            let sums = self.subject_sums[step * run.subjects.len()..].iter_mut();
            sums.zip(&run.subjects).for_each(|(sum, subject)| *sum += subject);
            run.advance(step);
            count(run, step);
            if (step + 1) % every == 0 {
                progress(every as u64);
            }
        }
        run.finish();
        count(run, run.steps());
        progress((run.steps() % every) as u64);

        self.cost.shift(1.0, &[run.cost]);
        self.trial_sums.iter_mut().zip(&run.trial_costs).for_each(|(sum, cost)| *sum += cost);
        self.ranked.extend(run.ranked());
        run.states().for_each(|state| self.last_state.shift(1.0, &state));
        self.ever_broken.iter_mut().zip(ever).for_each(|(count, ever)| *count += u32::from(ever));
        self.failed_steps += run.failed_steps;
        self.accuracy.merge(&run.accuracy);
        self.diverged_runs += u64::from(!run.states().flatten().all(f64::is_finite));
    }

    pub fn merged(mut self, other: Tally) -> Self {
        self.cost.merge(&other.cost);
        self.last_state.merge(&other.last_state);
        self.ever_broken.iter_mut().zip(other.ever_broken).for_each(|(count, other)| *count += other);
        self.subject_sums.iter_mut().zip(other.subject_sums).for_each(|(sum, other)| *sum += other);
        self.trial_sums.iter_mut().zip(other.trial_sums).for_each(|(sum, other)| *sum += other);
        self.ranked.extend(other.ranked);
        self.failed_steps += other.failed_steps;
        self.accuracy.merge(&other.accuracy);
        self.diverged_runs += other.diverged_runs;
        self
    }
}
