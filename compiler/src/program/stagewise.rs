//! The stagewise solver in a step, and the part of a step that can be done before the state is known.

use ctl_numerics::Matrix;
use ctl_numerics::circuit::Circuit;
use ctl_numerics::stagewise::{Code, Tables};

use super::{Builder, Instruction, Operation, Vector};

pub struct Stagewise {
    pub tables: Tables<f64>,
    pub parts: Vec<Code>,
    /// A memory, which the solver changes in place: its phase, and then its path.
    pub plan: Vector,
    /// What `prepare` runs.
    pub preparation: Vec<Instruction>,
}

/// The runtime's `Given`.
#[derive(Clone, Copy)]
pub struct Given {
    pub constants: Vector,
    pub scheduled: Vector,
    /// `once` and `previewed`. Without them, the solver only prepares.
    pub present: Option<[Vector; 2]>,
    /// What is left of a mission.
    pub steps: Option<Vector>,
}

/// A circuit that runs only when its input has changed.
#[derive(Clone)]
pub struct Memo {
    pub circuit: Circuit,
    /// Memories of the last input and output.
    pub key: Vector,
    pub value: Vector,
}

impl Given {
    pub(super) fn operands(self) -> Vec<Vector> {
        [self.constants, self.scheduled]
            .into_iter()
            .chain(self.present.into_iter().flatten())
            .chain(self.steps)
            .collect()
    }
}

impl Builder {
    /// Returns the plan's memory.
    pub fn add_stagewise(&mut self, mut tables: Tables<f64>, mut parts: Vec<Code>) -> Vector {
        parts.iter_mut().for_each(|code| self.admit_circuit(&mut code.circuit));
        tables.centre = self.rounded_values(&tables.centre);
        let factors =
            tables.rows.iter().map(|row| row.softness).chain(tables.slopes.iter().map(|slope| slope.value));
        self.rounded_values(&Vec::from_iter(factors.chain(tables.scales.iter().copied())));
        let plan = self.memory("plan", &Matrix::zeros(1 + tables.sizes.path(tables.sizes.horizon), 1));
        self.program.stagewise = Some(Stagewise { tables, parts, plan, preparation: Vec::new() });
        plan
    }

    /// The plan's first input.
    pub fn stagewise(&mut self, given: Given) -> Vector {
        let inputs = self.program.stagewise.as_ref().map_or(0, |own| own.tables.sizes.inputs);
        self.compute("planned", inputs, Operation::Stagewise(given))
    }

    /// Lets the caller have the solver prepare, with what `build` computes.
    pub fn offer_preparation(&mut self, build: impl FnOnce(&mut Self) -> Given) {
        let (mut preparation, _) = self.apart(|builder| {
            let given = build(builder);
            builder.stagewise(given)
        });
        super::prune::prune(&mut preparation, &mut Vec::new());
        self.program.stagewise.iter_mut().for_each(|own| own.preparation = std::mem::take(&mut preparation));
    }

    pub fn memo(&mut self, mut circuit: Circuit) -> Memo {
        self.admit_circuit(&mut circuit);
        // No input is that large, so the first call runs the circuit.
        let never = Matrix::column(&vec![self.program.precision.largest(); circuit.inputs]);
        let first = Matrix::zeros(circuit.outputs.len(), 1);
        self.aside(|builder| {
            let key = builder.vector("scheduled_for", circuit.inputs, Some(never.as_slice().to_vec()));
            Memo { key, value: builder.memory("schedule", &first), circuit }
        })
    }

    pub fn recall(&mut self, memo: &Memo, input: Vector) -> Vector {
        self.compute("constants", memo.circuit.outputs.len(), Operation::Recall(memo.clone(), input))
    }
}
