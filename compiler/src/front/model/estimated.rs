//! What a filter estimates, and what it is told beside its readings.

use ctl_dsl::Span;

use super::{Chain, Param, ParamSet, Point, Port, Role, Signal, Task};

impl<'a> Task<'a> {
    /// The declared modes and the delay whose present value is not observed.
    pub fn hidden_chains(&self) -> Vec<(&'a Signal, &'a Chain)> {
        self.plant.declared_chains().filter(|(signal, _)| self.observed_at(signal).is_none()).collect()
    }

    pub fn observed_params(&self) -> impl Iterator<Item = &'a Signal> + use<'a> {
        let task = *self;
        self.plant.with_role(Role::is_param).filter(move |signal| task.observed_at(signal).is_some())
    }

    /// The first term that makes the plant's motion or its readings nonlinear.
    pub fn curved_term(&self) -> Option<Span> {
        let tape = self.tape(&[self.plant.dynamics.clone(), self.measured_terms()].concat());
        tape.beyond(&self.plant.variables(), 0..=1)
    }

    /// The fields of an estimator's reply: each declared state, and then the probabilities of each hidden chain's values.
    pub fn estimated(&self) -> Vec<Port> {
        let plant = self.plant;
        let states =
            plant.with_role(Role::is_state).filter(|signal| !plant.realised.contains(&signal.slots.start));
        let chances = self.hidden_chains().into_iter().map(|(signal, chain)| Port {
            name: signal.port.name.clone(),
            size: chain.count(),
            is_scalar: false,
        });
        states.map(|signal| signal.port.clone()).chain(chances).collect()
    }

    /// The operating point in each mode; and in each, with one entry of an observed param after another at its extremes.
    pub fn corners_of_what_is_told(&self) -> Vec<Point> {
        let mut points = self.modes();
        for point in self.modes() {
            for signal in self.observed_params() {
                let Role::Param(Param { set, .. }) = &signal.role else { continue };
                let ends = match *set {
                    ParamSet::Intervals { lower, upper } => vec![lower, upper],
                    ParamSet::Simplex => vec![1.0],
                    ParamSet::Ball { radius, .. } => vec![-radius, radius],
                };
                for (slot, &end) in
                    signal.slots.clone().flat_map(|slot| ends.iter().map(move |end| (slot, end)))
                {
                    let mut corner = point.clone();
                    if let ParamSet::Simplex = set {
                        corner[signal.slots.clone()].fill(0.0);
                    }
                    corner[slot] = end;
                    points.push(corner);
                }
            }
        }
        points
    }
}
