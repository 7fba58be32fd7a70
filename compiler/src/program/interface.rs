//! The names and shapes in which a controller meets its caller.

use ctl_dsl::ast::Name;

use crate::model::{Observed, Port, Role, Task};

pub struct Interface {
    /// In the order of `observe`.
    pub observations: Vec<Observation>,
    pub inputs: Vec<Port>,
    pub period: Option<f64>,
}

pub enum Observation {
    Signal(Port),
    /// `labels` is empty if the modes are only numbered.
    Mode {
        port: Port,
        labels: Vec<Name>,
        count: usize,
    },
}

impl Observation {
    pub fn port(&self) -> &Port {
        let (Observation::Signal(port) | Observation::Mode { port, .. }) = self;
        port
    }
}

impl Interface {
    pub fn of(task: &Task) -> Self {
        let observation = |observed: &Observed| match task.plant.mode() {
            Some((signal, mode)) if signal.port.name.text == observed.port.name.text => Observation::Mode {
                port: observed.port.clone(),
                labels: mode.labels.clone(),
                count: mode.count(),
            },
            _ => Observation::Signal(observed.port.clone()),
        };
        Self {
            observations: task.controller.aims.observed.iter().map(observation).collect(),
            inputs: task.plant.with_role(Role::is_input).map(|signal| signal.port.clone()).collect(),
            period: task.period(),
        }
    }
}
