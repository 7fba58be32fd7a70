//! What makes a model one for nonlinear MPC.

use ctl_dsl::Span;

use super::{Role, Task};
use crate::front::expr::{Slot, Term};

impl Task<'_> {
    /// What a plan takes a model to be linear in. A noise may multiply those.
    fn planned_variables(&self) -> Vec<Slot> {
        let (mut variables, noises) = (self.plant.variables(), self.plant.slots(Role::is_noise));
        variables.retain(|slot| !noises.contains(slot));
        variables
    }

    /// The first term that makes the plant, a reading or a limit nonlinear, or a cost without a kink more than quadratic.
    pub fn nonlinear_goal(&self) -> Option<Span> {
        let preferred =
            self.controller.aims.preferences.iter().flat_map(|own| &own.rows).map(|row| row.excess);
        let affine = [
            self.plant.dynamics.clone(),
            self.measured_terms(),
            self.limit_terms(),
            self.tracked_terms(),
            preferred.collect(),
        ];
        let variables = self.planned_variables();
        let of_cost = || {
            self.tape(&self.cost_terms()).beyond(&variables, 0..=2).filter(|_| self.kink_in_cost().is_none())
        };
        self.tape(&affine.concat()).beyond(&variables, 0..=1).or_else(of_cost)
    }

    /// The first `abs`, `min` or `max` that is a term of a cost, and so is not squared.
    pub fn kink_in_cost(&self) -> Option<Span> {
        let moving = [self.planned_state(), self.plant.slots(Role::is_input)].concat();
        self.tape(&self.cost_terms()).kink(&moving)
    }

    /// What is observed of how the plant responds, each with its place among the stacked measurements. That leaves out
    /// references, disturbances and params.
    pub fn responses(&self) -> Vec<(usize, Term)> {
        let is_param = |name: &str| self.plant.signal(name).is_some_and(|signal| signal.role.is_param());
        let entries = self.measured_entries().into_iter().zip(self.measured_terms()).enumerate();
        let own = entries
            .filter(|(_, (observed, _))| observed.given.is_none() && !is_param(&observed.port.name.text));
        own.map(|(place, (_, term))| (place, term)).collect()
    }

    pub fn response_terms(&self) -> Vec<Term> {
        self.responses().into_iter().map(|(_, term)| term).collect()
    }
}
