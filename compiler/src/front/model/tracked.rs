//! Whether what `track` asks for can be known from what is observed.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::{Feature, Point, Role, Task};
use crate::Result;
use crate::front::expr::Slot;

/// The part of an error that the sensors may miss by rounding, once every row and column is about 1.
const UNSEEN: f64 = 1e-9;

impl Task<'_> {
    /// Whether a tracked error is known only through the filter's model. It can then be removed only under the disturbances
    /// that the model declares.
    pub fn tracks_hidden_state(&self) -> bool {
        let is_hidden = |point: &Point| self.is_sensed(point).is_ok_and(|is_sensed| !is_sensed);
        // Some modes may lose the readings.
        !self.controller.aims.tracked.is_empty()
            && self.has_filter()
            && self.modes_and_delays().iter().all(is_hidden)
    }

    /// Those that are not observed.
    pub fn hidden_disturbances(&self) -> Vec<Slot> {
        let (mut hidden, given) = (self.plant.slots(Role::is_disturbance), self.exogenous_slots());
        hidden.retain(|slot| !given.contains(slot));
        hidden
    }

    /// Refuses errors that can be neither measured nor estimated. `span` is that of `track`.
    pub fn admit_tracked_errors(&self, span: Span) -> Result<()> {
        if self.modes_and_delays().iter().any(|point| self.is_sensed(point).is_ok_and(|is_sensed| is_sensed))
        {
            return Ok(());
        }
        self.is_sensed(&self.operating_point())?;
        let hidden = self.hidden_disturbances();
        let delayed = self.plant.delayed_in(&self.tape(&self.all_terms()));
        let help = if !self.has_filter() || self.tape(&self.tracked_terms()).reads(&hidden).is_some() {
            "track states, or outputs that are observed"
        } else if self.has(Feature::Param) || self.has(Feature::Unknown) {
            "track observed outputs: the estimate of a hidden state is biased wherever the plant differs from its model"
        } else if delayed.iter().any(|past| self.tape(&[past.source]).reads(&hidden).is_some()) {
            "track observed outputs, or let each unmeasured disturbance act without a dead time"
        } else {
            return Ok(());
        };
        let message = "this error does not follow from what the controller observes";
        Err(Diagnostic::new(Code::Structure, span, message).help(help))
    }

    /// Whether the errors follow from what is measured, whatever the state and the hidden disturbances.
    fn is_sensed(&self, point: &Point) -> Result<bool> {
        let states = self.plant.slots(Role::is_state);
        let past =
            self.delayed().into_iter().filter(|past| self.tape(&[past.source]).reads(&states).is_some());
        let known = [states.clone(), past.map(|past| past.slot).collect()].concat();
        let slots = [known.clone(), self.hidden_disturbances()].concat();
        let sensed = match self.has_filter() {
            true => self.linear(&self.sensed_terms(), "an observed output")?.slope(point, &slots)?,
            false => Matrix::identity(slots.len()).row_range(0..known.len()),
        };
        let errors = self.linear(&self.tracked_terms(), "a tracked error")?.slope(point, &slots)?;
        let (rows, columns) = sensed.above(&errors).equilibration();
        let errors = errors.scaled(&rows[sensed.rows()..], &columns);
        let sensed = sensed.scaled(&rows[..sensed.rows()], &columns);
        let unseen = sensed.right_inverse().map(|inverse| &errors - &errors * inverse * &sensed);
        Ok(unseen.is_some_and(|unseen| unseen.largest() <= UNSEEN))
    }
}
