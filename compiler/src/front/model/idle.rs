//! Idle states: those that no cost, limit or other needed state depends on, such as a cart's position under speed
//! control, or a sensor's bias. A design need not stabilise them.

use ctl_numerics::{Complex, Matrix, Time};

use super::{Affine, Feature, Role, Task};
use crate::front::expr::Term;

/// A pole this near the boundary, as a share of the pace, may be on it: a repeated one splits by a root of the rounding.
const NEAR: f64 = 1e-7;

impl Task<'_> {
    /// This task without its idle states, if that could lift a refusal. A state that would run away is never left alone.
    pub fn ignoring_idle_states(&self) -> Option<Self> {
        use Feature::*;
        // These speak of the whole state, or hide what depends on what.
        let excluded =
            [Delay, Unknown, Data, Field, Population, Players, Poles, ExactPoles, Final, Trial, TimeVarying];
        if self.ignores_idle_states || self.features().iter().any(|(feature, _)| excluded.contains(feature)) {
            return None;
        }
        let states = self.plant.slots(Role::is_state);
        if self.delayed().iter().any(|delayed| self.tape(&[delayed.source]).reads(&states).is_some()) {
            return None;
        }
        let task = Self { ignores_idle_states: true, ..*self };
        let idle = task.ignored_states();
        if idle.is_empty() || idle.len() == self.plant.dynamics.len() {
            return None;
        }
        let equations = self.equations().ok()?;
        let mut is_marginal = false;
        for mode in self.modes() {
            for point in self.vertices(&mode, &[&equations.tape]).ok()? {
                let own = equations.slope(&point, &self.augmented_state()).ok()?.select(&idle, &idle);
                let rounding = NEAR * self.plant.time.drift(&own).map(f64::abs).spectral_radius();
                let decays: Vec<f64> =
                    own.eigenvalues()?.into_iter().map(|pole| self.plant.time.decay(pole)).collect();
                if decays.iter().any(|&decay| decay < -rounding) {
                    return None;
                }
                is_marginal |= decays.iter().any(|&decay| decay <= rounding);
            }
        }
        (is_marginal || self.has(OutputFeedback) != task.has(OutputFeedback)).then_some(task)
    }

    /// The states that the law neither reads nor stabilises, from 0.
    pub fn ignored_states(&self) -> Vec<usize> {
        if self.ignores_idle_states { self.states_without_part_in(self.goal_terms()) } else { Vec::new() }
    }

    pub fn ignored_names(&self) -> Vec<String> {
        self.ignored_states()
            .into_iter()
            .map(|i| self.plant.entry_names(Role::is_state).swap_remove(i))
            .collect()
    }

    /// Of those, the ones that a filter has no need to follow either.
    pub fn unfiltered_states(&self) -> Vec<usize> {
        if self.ignores_idle_states && self.has(Feature::OutputFeedback) {
            return self.states_without_part_in([self.goal_terms(), self.sensed_terms()].concat());
        }
        self.ignored_states()
    }

    /// The ignored states that lie inside the loop: an input moves them, and a filter sees them.
    pub fn ignored_states_in_the_loop(&self) -> Vec<usize> {
        let unfiltered = self.unfiltered_states();
        let mut inputs = self.plant.slots(Role::is_input);
        inputs.extend(self.delayed().iter().map(|delayed| delayed.slot));
        let is_moved = |&i: &usize| {
            let apart = self.states_without_part_in(vec![self.plant.dynamics[i]]);
            let causes = (0..self.plant.dynamics.len()).filter(|j| *j == i || !apart.contains(j));
            self.tape(&Vec::from_iter(causes.map(|j| self.plant.dynamics[j]))).reads(&inputs).is_some()
        };
        self.ignored_states().into_iter().filter(|i| !unfiltered.contains(i)).filter(is_moved).collect()
    }

    pub fn ignored_states_outside_the_loop(&self) -> Vec<usize> {
        let inside = self.ignored_states_in_the_loop();
        self.ignored_states().into_iter().filter(|i| !inside.contains(i)).collect()
    }

    /// The states that `terms` do not depend on, even through others.
    fn states_without_part_in(&self, mut terms: Vec<Term>) -> Vec<usize> {
        let slots = self.plant.slots(Role::is_state);
        let mut apart: Vec<usize> = (0..slots.len()).collect();
        while !terms.is_empty() {
            let tape = self.tape(&terms);
            let read = apart.extract_if(.., |i| tape.reads(&[slots[*i]]).is_some());
            terms = read.map(|i| self.plant.dynamics[i]).collect();
        }
        apart
    }

    /// Puts in place of these states ones that nothing moves, and that die away.
    pub(super) fn silence(&self, states: &[usize], dynamics: &mut Affine) {
        if states.is_empty() {
            return;
        }
        let pace = Some(dynamics.state.map(f64::abs).spectral_radius()).filter(|&pace| pace > 0.0);
        let pace = pace.or(self.period().map(f64::recip)).unwrap_or(1.0);
        let Affine { value, state, input, noise, given } = dynamics;
        for slope in [value, state, input, noise, given] {
            states.iter().for_each(|&i| slope.set_block(i, 0, &Matrix::zeros(1, slope.cols())));
        }
        if self.plant.time == Time::Continuous {
            states.iter().for_each(|&i| dynamics.state[(i, i)] = -pace);
        }
    }

    /// The poles of a loop around the design's dynamics, in which the ignored states have their own poles again.
    pub fn poles_of(&self, time: Time, closed: &Matrix, ignored: &[usize]) -> Option<Vec<Complex>> {
        if ignored.is_empty() {
            return closed.eigenvalues();
        }
        let others: Vec<usize> = (0..closed.rows()).filter(|i| !ignored.contains(i)).collect();
        let own = self.equations().ok()?.at(&self.operating_point()).ok()?.state.select(ignored, ignored);
        let own = if time == self.plant.time { own } else { (own * self.period()?).exp()? };
        closed.select(&others, &others).block_diagonal(&own).eigenvalues()
    }
}
