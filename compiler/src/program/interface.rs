//! The names and shapes in which a controller meets its caller.

use ctl_dsl::ast::Name;

use super::Selector;
use crate::front::model::{Feature, Observed, Port, Role, Task};

pub struct Interface {
    /// In the order of `observe`.
    pub observations: Vec<Observation>,
    pub inputs: Vec<Port>,
    pub period: Option<f64>,
    /// Those of `sample at`.
    pub times: Option<Vec<f64>>,
    /// Whether the model has a prior estimate.
    pub has_prior: bool,
}

pub enum Observation {
    /// With the number of steps in its preview, if it has one.
    Signal(Port, Option<usize>),
    /// A mode or the delay. `labels` is empty if its values are only numbers, from `first` on.
    Index {
        port: Port,
        selector: Selector,
        labels: Vec<Name>,
        first: usize,
        count: usize,
        /// For one of several modes, what its next value adds to the selector's.
        stride: Option<usize>,
    },
}

impl Observation {
    pub fn port(&self) -> &Port {
        let (Observation::Signal(port, _) | Observation::Index { port, .. }) = self;
        port
    }
}

impl Interface {
    pub fn of(task: &Task) -> Self {
        let observation = |observed @ Observed { port, .. }: &Observed| {
            let signal = task.plant.signal(&port.name.text);
            let (selector, chain) = match signal.map(|signal| &signal.role) {
                Some(Role::Mode(chain)) => (Selector::Mode, chain),
                Some(Role::Delay(chain)) => (Selector::Delay, chain),
                _ => return Observation::Signal(port.clone(), observed.preview()),
            };
            Observation::Index {
                port: port.clone(),
                selector,
                labels: chain.labels.clone(),
                first: chain.first,
                count: chain.count(),
                stride: signal
                    .filter(|_| selector == Selector::Mode && !task.plant.factors.is_empty())
                    .map(|signal| task.plant.stride(signal)),
            }
        };
        Self {
            observations: task.controller.aims.observed.iter().map(observation).collect(),
            inputs: task.plant.with_role(Role::is_input).map(|signal| signal.port.clone()).collect(),
            period: task.period(),
            times: task.controller.times.as_ref().map(|times| times.value.clone()),
            has_prior: task.has(Feature::Estimate),
        }
    }
}
