//! How near a filter's estimate is to the truth, and whether its covariance says so.

use ctl_numerics::Matrix;

use crate::front::expr::Slot;
use crate::front::model::{Plant, Role, Signal, Task};
use crate::program::{Belief, Machine, Program};

/// What is estimated, and where the simulated plant has its true value.
pub struct Judge<'a> {
    belief: &'a Belief,
    /// The place in the estimate, the slot and the name of each state entry that the simulated plant shares.
    states: Vec<(usize, Slot, String)>,
    /// Likewise for each hidden chain, with the places of its probabilities.
    chains: Vec<(std::ops::Range<usize>, Slot, String)>,
    /// The relative error that is put down to rounding, the simulator's too.
    rounding: f64,
}

/// Sums over the steps that gave an estimate.
#[derive(Clone, Default)]
pub struct Accuracy {
    steps: f64,
    /// The squared error of each state entry, and then the hits of each chain.
    sums: Vec<f64>,
    normalised_squares: f64,
    /// What a consistent filter would have for that.
    freedoms: f64,
    /// Those with a finite true state and no estimate.
    failures: u64,
    /// The largest magnitude of each state entry in one run, which sets its rounding.
    sizes: Vec<f64>,
}

/// What a scenario reports of that.
pub struct Estimation {
    /// The root mean square of each state entry's error.
    pub errors: Vec<(String, f64)>,
    /// For each hidden chain, the share of the steps in which its likeliest value was the true one.
    pub hits: Vec<(String, f64)>,
    /// The mean normalised estimation error squared, for each degree of freedom: 1 if the covariance is right.
    pub nees: f64,
    pub freedoms: f64,
    /// The steps with a finite true state: those that gave an estimate, and those that did not.
    pub steps: f64,
    pub failures: u64,
}

impl<'a> Judge<'a> {
    pub fn new(task: &Task, program: &'a Program, plant: &Plant) -> Option<Self> {
        let belief = program.belief.as_ref()?;
        let (mut states, mut chains, mut place) = (Vec::new(), Vec::new(), 0);
        for port in task.estimated() {
            match plant.signal(&port.name.text) {
                Some(Signal { role: Role::State, slots, .. })
                    if slots.len() == port.size && task.plant.signal(&port.name.text)?.role.is_state() =>
                {
                    states.extend(
                        (place..)
                            .zip(slots.clone())
                            .zip(port.entry_names())
                            .map(|((i, slot), name)| (i, slot, name)),
                    )
                }
                Some(Signal { role, slots, .. })
                    if role.chain().is_some_and(|chain| chain.count() == port.size) =>
                {
                    chains.push((place..place + port.size, slots.start, port.name.text.clone()))
                }
                _ => {}
            }
            place += port.size;
        }
        let rounding = task.controller.precision.pick(1e-8, 1e-5);
        Some(Self { belief, states, chains, rounding })
    }

    pub fn add(&self, accuracy: &mut Accuracy, machine: &dyn Machine, has_failed: bool, point: &[f64]) {
        /// Of each variance. A combination of states that is far more certain than they are is lost in their rounding.
        const RIDGE: f64 = 1e-6;
        if !self.states.iter().all(|&(_, slot, _)| point[slot].is_finite()) {
            return;
        }
        if has_failed {
            accuracy.failures += 1;
            return;
        }
        let estimate = machine.read(self.belief.estimate);
        let errors = Vec::from_iter(self.states.iter().map(|&(i, slot, _)| estimate[i] - point[slot]));
        let is_hit = |(places, slot, _): &(std::ops::Range<usize>, Slot, String)| {
            let chances = &estimate[places.clone()];
            f64::from(chances.iter().all(|&chance| chance <= chances[point[*slot] as usize - 1]))
        };
        let sums = errors.iter().map(|error| error * error).chain(self.chains.iter().map(is_hit)).collect();

        let places = Vec::from_iter(self.states.iter().map(|(i, ..)| *i));
        let covariance = self.belief.covariance.of(machine).select(&places, &places);
        accuracy.sizes.resize(places.len(), 0.0);
        accuracy
            .sizes
            .iter_mut()
            .zip(&self.states)
            .for_each(|(size, own)| *size = size.max(point[own.1].abs()));
        let ridge =
            |(k, size): (usize, &f64)| RIDGE * covariance[(k, k)] + (self.rounding * size).powi(2) + 1e-200;
        let ridge = Vec::from_iter(accuracy.sizes.iter().enumerate().map(ridge));
        let (normalised_squares, freedoms) = match (&covariance + Matrix::diagonal(&ridge)).whitener() {
            Some(unit) => {
                ((unit.t() * Matrix::column(&errors)).norm().powi(2), unit.quad(&covariance).trace())
            }
            None => (f64::NAN, f64::NAN),
        };
        accuracy.merge(&Accuracy { steps: 1.0, sums, normalised_squares, freedoms, ..Accuracy::default() });
    }

    pub fn summary(&self, accuracy: &Accuracy) -> Estimation {
        let mut means =
            accuracy.sums.iter().map(|sum| sum / accuracy.steps).chain(std::iter::repeat(f64::NAN));
        Estimation {
            errors: self
                .states
                .iter()
                .map(|(.., name)| name.clone())
                .zip(means.by_ref().map(f64::sqrt))
                .collect(),
            hits: self.chains.iter().map(|(.., name)| name.clone()).zip(means).collect(),
            nees: accuracy.normalised_squares / accuracy.freedoms.max(accuracy.steps),
            freedoms: accuracy.freedoms / accuracy.steps,
            steps: accuracy.steps,
            failures: accuracy.failures,
        }
    }
}

impl Accuracy {
    pub fn merge(&mut self, other: &Self) {
        self.sums.resize(self.sums.len().max(other.sums.len()), 0.0);
        self.sums.iter_mut().zip(&other.sums).for_each(|(sum, other)| *sum += other);
        self.steps += other.steps;
        self.normalised_squares += other.normalised_squares;
        self.freedoms += other.freedoms;
        self.failures += other.failures;
    }
}
