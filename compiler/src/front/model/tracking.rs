//! What a plan counts on beside the state: last inputs, references and measured disturbances.

use ctl_numerics::Matrix;

use super::{Delayed, Given, Observed, Previous, Task};
use crate::front::expr::{Slot, Term};

impl<'a> Task<'a> {
    /// The last inputs that this controller's `delta`s read.
    pub fn previous(&self) -> Vec<Previous> {
        let tape = (!self.plant.previous.is_empty()).then(|| self.tape(&self.all_terms()));
        let is_read = |last: &&Previous| tape.as_ref().is_some_and(|tape| tape.reads(&[last.slot]).is_some());
        self.plant.previous.iter().filter(is_read).copied().collect()
    }

    /// The past values that this controller's design reads. That of an unmeasured disturbance counts as zero, like itself.
    pub fn delayed(&self) -> Vec<Delayed> {
        if self.plant.delayed.is_empty() {
            return Vec::new();
        }
        let tape = self.tape(&self.all_terms());
        let hidden = self.hidden_disturbances();
        let mut delayed = self.plant.delayed_in(&tape);
        delayed.retain(|delayed| self.tape(&[delayed.source]).reads(&hidden).is_none());
        delayed
    }

    /// Those that are not in the augmented state.
    fn dead_times(&self) -> Vec<Delayed> {
        let augmented_state = self.augmented_state();
        self.delayed().into_iter().filter(|delayed| !augmented_state.contains(&delayed.slot)).collect()
    }

    /// The augmented state, the other past values, and then the last inputs.
    pub fn planned_state(&self) -> Vec<Slot> {
        let past = self.dead_times().into_iter().map(|delayed| delayed.slot);
        self.augmented_state()
            .into_iter()
            .chain(past)
            .chain(self.previous().iter().map(|last| last.slot))
            .collect()
    }

    pub fn planned_names(&self) -> Vec<String> {
        let name = |is_it: &dyn Fn(Slot) -> bool| {
            let entries = self
                .plant
                .signals
                .iter()
                .flat_map(|signal| signal.slots.clone().zip(signal.port.entry_names()));
            entries.filter(|(slot, _)| is_it(*slot)).map(|(_, name)| name).collect::<Vec<_>>().join(" + ")
        };
        let past = self.dead_times().into_iter().map(|delayed| {
            let source = self.tape(&[delayed.source]);
            format!("past({}, {})", name(&|slot| source.reads(&[slot]).is_some()), delayed.time)
        });
        let last = self.previous().into_iter().map(|last| name(&|slot| slot == last.input));
        self.augmented_names().into_iter().chain(past).chain(last).collect()
    }

    /// The references and measured disturbances, as they are observed.
    pub fn exogenous_inputs(&self) -> impl Iterator<Item = (&'a Observed, &'a Given)> + use<'a> {
        self.measurements().filter_map(|observed| Some((observed, observed.given.as_ref()?)))
    }

    pub fn exogenous_slots(&self) -> Vec<Slot> {
        self.exogenous_inputs().flat_map(|(_, given)| given.slots.clone()).collect()
    }

    /// What is observed of the plant's own response.
    pub fn sensed_terms(&self) -> Vec<Term> {
        let sensed = self.measurements().filter(|observed| observed.given.is_none());
        sensed.flat_map(|observed| observed.terms.iter().copied()).collect()
    }

    /// The matrix that picks what is given, previews and all, out of the stacked measurements; or else the rest.
    pub fn exogenous_picker(&self, is_exogenous: bool) -> Matrix {
        let flags = self.measurements().flat_map(|observed| vec![observed.given.is_some(); observed.width()]);
        let flags: Vec<bool> = flags.collect();
        let places: Vec<usize> = (0..flags.len()).filter(|&j| flags[j] == is_exogenous).collect();
        Matrix::from_fn(places.len(), flags.len(), |i, j| f64::from(places[i] == j))
    }

    /// For each given entry, its place among the previewed values this many steps ahead. A preview's last value is held.
    pub fn exogenous_places(&self, step: usize) -> Vec<usize> {
        let (mut places, mut start) = (Vec::new(), 0);
        for (observed, given) in self.exogenous_inputs() {
            let first = start + observed.port.size * step.min(given.preview.unwrap_or(1) - 1);
            places.extend(first..first + observed.port.size);
            start += observed.width();
        }
        places
    }

    pub fn tracked_terms(&self) -> Vec<Term> {
        self.controller.aims.tracked.iter().flat_map(|goal| goal.value.iter().copied()).collect()
    }

    /// The values of these slots at the operating point.
    pub fn operating_values(&self, slots: &[Slot]) -> Matrix {
        let point = self.operating_point();
        Matrix::column(&slots.iter().map(|&slot| point[slot]).collect::<Vec<_>>())
    }
}
