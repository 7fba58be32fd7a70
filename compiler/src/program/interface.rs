//! The names and shapes in which a controller meets its caller.

use ctl_dsl::ast::Name;

use super::Selector;
use crate::front::model::{Feature, Observed, ObservedAs, Port, Role, Task};

pub struct Interface {
    /// In the order of `observe`.
    pub observations: Vec<Observation>,
    /// The fields of a reply before its status: the inputs, or what an estimator estimates.
    pub inputs: Vec<Port>,
    pub is_estimator: bool,
    pub period: Option<f64>,
    /// Those of `sample at`.
    pub times: Option<Vec<f64>>,
    /// Whether the model has a prior estimate.
    pub has_prior: bool,
}

pub enum Observation {
    /// With the number of steps in its preview, if it has one.
    Signal(Port, Option<usize>),
    /// A reading that may be missing.
    Optional(Port),
    /// An input, as it acted during the last step.
    Applied(Port),
    /// A mode or the delay. `labels` is empty if its values are only numbers, from `first` on.
    Index {
        port: Port,
        selector: Selector,
        labels: Vec<Name>,
        first: usize,
        count: usize,
        /// For one of several modes, what its next value adds to the selector's.
        stride: Option<usize>,
        /// Whether it is the value of the step before.
        is_late: bool,
    },
}

impl Observation {
    pub fn port(&self) -> &Port {
        let (Observation::Signal(port, _)
        | Observation::Optional(port)
        | Observation::Applied(port)
        | Observation::Index { port, .. }) = self;
        port
    }
}

impl Interface {
    pub fn of(task: &Task) -> Self {
        let clues = task.clues();
        let observation = |observed @ Observed { port, .. }: &Observed| {
            let Some(clue) = clues.iter().find(|clue| clue.signal.port.name.text == port.name.text) else {
                return match observed.form {
                    ObservedAs::Plain => Observation::Signal(port.clone(), observed.preview()),
                    ObservedAs::Optional(_) => Observation::Optional(port.clone()),
                    ObservedAs::Applied => Observation::Applied(port.clone()),
                };
            };
            Observation::Index {
                port: port.clone(),
                selector: if clue.is_mode() { Selector::Mode } else { Selector::Delay },
                labels: clue.chain.labels.clone(),
                first: clue.chain.first,
                count: clue.chain.count(),
                stride: (clue.is_mode() && !task.plant.factors.is_empty()).then_some(clue.stride),
                is_late: clue.is_late,
            }
        };
        Self {
            observations: task.controller.aims.observed.iter().map(observation).collect(),
            inputs: match task.controller.is_estimator {
                true => task.estimated(),
                false => task.plant.with_role(Role::is_input).map(|signal| signal.port.clone()).collect(),
            },
            is_estimator: task.controller.is_estimator,
            period: task.period(),
            times: task.controller.times.as_ref().map(|times| times.value.clone()),
            has_prior: task.has(Feature::Estimate),
        }
    }
}
