//! A recursive filter in front of a law.

use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;

use super::step::Corrected;
use super::{Recursive, start};
use crate::Result;
use crate::front::model::Role;
use crate::program::{Builder, Vector};

pub struct InFront {
    pub corrected: Corrected,
    /// The memory of the real input that was last replied, unless every input is told back.
    last_command: Option<Vector>,
}

impl Recursive<'_> {
    pub fn open(&self, builder: &mut Builder) -> InFront {
        let (operating, picker) = (self.task.operating(Role::is_input), self.task.applied_picker());
        let untold = (-(picker.t() * &picker)).shifted(1.0);
        let last_command = (!untold.is_zero()).then(|| builder.last_input("filtered_command", &operating));
        let terms =
            [last_command.map(|last| (untold, last)), builder.applied().map(|applied| (picker.t(), applied))];
        let acted = builder.sum("acted", &Vec::from_iter(terms.into_iter().flatten()));
        // The step has already taken the held input's part off the readings.
        let held = builder.constant("operating_input", operating.as_slice());
        InFront { corrected: self.step(builder, acted, held), last_command }
    }

    /// The Kalman filter's equation at the operating point, in the first mode.
    pub fn at_operating_point(&self) -> Result<Equation> {
        let layout = self.model.layout();
        let at = start::instant(layout, &self.task.operating_point(), &vec![0.0; layout.operating.len()]);
        let dual = start::linearisation(&self.task, &*self.model, &self.sensors, &at)?;
        Ok(Equation { r: &dual.r + Matrix::diagonal(&self.floors), ..dual })
    }
}

impl InFront {
    pub fn close(&self, builder: &mut Builder, input: Vector) {
        self.last_command.iter().for_each(|&memory| builder.store(memory, input));
    }
}
