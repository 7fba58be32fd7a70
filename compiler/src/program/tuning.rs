//! The numbers that the caller may set between steps.

use ctl_numerics::Matrix;

use super::{Builder, Instruction, Vector};
use crate::front::model::{Port, Task};

pub struct Tuning {
    pub settings: Vec<Setting>,
    /// A memory of all their values.
    pub memory: Vector,
    /// What runs after each change.
    pub follow: Vec<Instruction>,
}

pub struct Setting {
    pub port: Port,
    /// Its entries in that memory.
    pub entries: std::ops::Range<usize>,
    /// Rounded as the caller's numbers are.
    pub range: [f64; 2],
}

impl Builder {
    /// The stacked values of the task's tunables.
    pub fn settings(&mut self, task: &Task) -> Vector {
        let (tunables, precision) = (&task.controller.aims.tunables, self.program.precision);
        if tunables.is_empty() {
            return self.constant("settings", &[]);
        }
        let mut nominal = Vec::new();
        let mut settings = Vec::new();
        for tunable in tunables {
            let entries = nominal.len()..nominal.len() + tunable.port.size;
            nominal.extend(&tunable.nominal);
            let range = tunable.range.map(|end| precision.round(end));
            settings.push(Setting { port: tunable.port.clone(), entries, range });
        }
        let memory = self.lasting("settings", &Matrix::column(&nominal));
        self.program.tuning = Some(Tuning { settings, memory, follow: Vec::new() });
        memory
    }

    /// After each change of a setting, what `build` computes is stored in this memory.
    pub fn follow_settings(&mut self, memory: Vector, build: impl FnOnce(&mut Self) -> Vector) {
        let (mut follow, ()) = self.apart(|builder| {
            let value = build(builder);
            builder.push(Instruction::Store { memory, value });
        });
        super::prune::prune(&mut follow, &mut Vec::new());
        self.program.tuning.iter_mut().for_each(|tuning| tuning.follow.append(&mut follow));
    }
}
