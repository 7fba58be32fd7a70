//! What a caller may see of a step and of the estimate. None of it is computed unless it is asked for.

use std::mem::take;

use ctl_numerics::Matrix;

use super::{Builder, Instruction, Operation, Program, Selector, Table, Vector};

/// A readout whose tables have more numbers is left out, since they would weigh on every build.
pub const MOST_NUMBERS: usize = 50_000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quantity {
    Estimate,
    Covariance,
    ModeProbabilities,
    Innovation,
    InnovationCovariance,
    Accepted,
    Disturbance,
    PlannedInputs,
    PlannedStates,
}

impl Quantity {
    /// Its field's name, and what that holds.
    pub fn field(self) -> (&'static str, &'static str) {
        match self {
            Self::Estimate => ("estimate", "The estimate of the stacked state that the step acted on."),
            Self::Covariance => {
                ("covariance", "The covariance of the estimate's error, by the filter's model.")
            }
            Self::ModeProbabilities => ("mode_probabilities", "Of each value of each hidden mode."),
            Self::Innovation => {
                ("innovation", "Each reading less its prediction; 0 for one that is missing.")
            }
            Self::InnovationCovariance => {
                ("innovation_covariance", "The covariance that the filter expects of that.")
            }
            Self::Accepted => {
                ("accepted", "1 for a reading that counted; 0 if it was missing, or its gate rejected it.")
            }
            Self::Disturbance => {
                ("disturbance", "The constant that is estimated to be added to each state in a step.")
            }
            Self::PlannedInputs => {
                ("planned_inputs", "The stacked input at each step of the plan, the present one first.")
            }
            Self::PlannedStates => ("planned_states", "The stacked state that each of those leads to."),
        }
    }
}

/// A quantity in the model's units, and the instructions that compute it.
pub struct Readout {
    pub quantity: Quantity,
    /// For an array of arrays, the length of an inner one.
    pub width: Option<usize>,
    pub body: Vec<Instruction>,
    pub value: Vector,
}

/// The estimate that lasts from call to call.
pub struct EstimateAccess {
    /// The estimate, and its covariance if there is one. They read only memories.
    pub readouts: Vec<Readout>,
    /// What the caller puts in its place, and the instructions that do so.
    pub given: Vector,
    pub setter: Vec<Instruction>,
    change: Vector,
}

/// What the interpreter has seen of one step.
#[derive(Default)]
pub struct Telemetry {
    pub values: Vec<(Quantity, Vec<f64>)>,
    pub iterations: u32,
}

impl Telemetry {
    /// `None` if the step did not get so far.
    pub fn get(&self, quantity: Quantity) -> Option<&[f64]> {
        self.values.iter().rfind(|(own, _)| *own == quantity).map(|(_, values)| &values[..])
    }
}

impl Program {
    /// One for each quantity that a step reports.
    pub fn readouts(&self) -> Vec<&Readout> {
        fn within(instruction: &Instruction) -> Vec<&Readout> {
            match instruction {
                Instruction::Report(readout) => vec![readout],
                Instruction::If { then, .. } => then.iter().flat_map(within).collect(),
                _ => Vec::new(),
            }
        }
        let mut readouts: Vec<&Readout> = self.body.iter().flat_map(within).collect();
        readouts.sort_by_key(|readout| readout.quantity);
        readouts.dedup_by_key(|readout| readout.quantity);
        readouts
    }

    pub fn reports(&self, quantity: Quantity) -> bool {
        self.readouts().iter().any(|readout| readout.quantity == quantity)
    }

    pub fn has_solver(&self) -> bool {
        !(self.problems.is_empty() && self.cone_programs.is_empty() && self.stagewise.is_none())
    }

    pub fn has_telemetry(&self) -> bool {
        self.has_solver() || !self.readouts().is_empty()
    }
}

impl Builder {
    /// `None` if its tables are too large, or overflow. They do not count among the controller's.
    pub fn readout(
        &mut self,
        quantity: Quantity,
        build: impl FnOnce(&mut Self) -> Vector,
    ) -> Option<Readout> {
        let before = (take(&mut self.numbers), take(&mut self.traced), take(&mut self.overflows));
        let (body, value) = self.apart(build);
        let fits = self.numbers + self.traced <= MOST_NUMBERS && !self.overflows;
        (self.numbers, self.traced, self.overflows) = before;
        let is_square = matches!(quantity, Quantity::Covariance | Quantity::InnovationCovariance);
        let width = is_square.then(|| self.size(value).isqrt());
        (fits && self.size(value) > 0).then_some(Readout { quantity, width, body, value })
    }

    /// The instructions that `build` adds, taken out of the step.
    pub(super) fn apart<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> (Vec<Instruction>, T) {
        let start = self.program.body.len();
        let built = self.aside(build);
        (self.program.body.split_off(start), built)
    }

    /// Puts what `build` computes at this point of the step into the telemetry.
    pub fn report(&mut self, quantity: Quantity, build: impl FnOnce(&mut Self) -> Vector) {
        let readout = self.readout(quantity, build);
        self.program.body.extend(readout.map(Instruction::Report));
    }

    /// Likewise for one of the plan's quantities, which has `width` entries at each step.
    pub fn report_steps(
        &mut self,
        quantity: Quantity,
        width: usize,
        build: impl FnOnce(&mut Self) -> Vector,
    ) {
        let readout = self.readout(quantity, build).map(|readout| Readout { width: Some(width), ..readout });
        self.program.body.extend(readout.map(Instruction::Report));
    }

    /// `origin` plus as many of the first entries of `deviation`.
    pub fn in_model_units(&mut self, origin: &Matrix, deviation: Vector) -> Vector {
        let leading = Matrix::from_fn(origin.rows(), self.size(deviation), |i, j| f64::from(i == j));
        self.affine("shown", origin.clone(), &[(leading.into(), deviation)])
    }

    /// The leading block, of this order, of F Fᵀ. F has so many rows.
    pub fn gram(&mut self, factor: Vector, rows: usize, order: usize) -> Vector {
        self.compute("gram", order * order, Operation::Gram { factor, rows })
    }

    /// A symmetric matrix that only its table's selectors change.
    pub fn symmetric_constant(&mut self, table: Table) -> Vector {
        self.affine("shown", table.map(|entry| Matrix::column(entry.symmetric().as_slice())), &[])
    }

    /// The first entries of the last QP's w.
    pub fn solution(&mut self, size: usize) -> Vector {
        let problem = self.program.problems.len() - 1;
        self.compute("solution", size, Operation::Solution { problem })
    }

    /// The same, or zeros if the plan needs no QP.
    pub fn solution_if(&mut self, is_solved: bool, size: usize) -> Vector {
        if is_solved { self.solution(size) } else { self.constant("solution", &vec![0.0; size]) }
    }

    /// The runtime's `roll_out`. Each entry of `steps` has the blocks' rows as its columns.
    pub fn roll_out(&mut self, steps: &Table, [start, variables]: [Vector; 2], sizes: [usize; 3]) -> Vector {
        let [inputs, states, shown] = sizes;
        let steps = steps.map(|entry| self.rounded(entry));
        let size = shown * self.size(variables) / inputs;
        self.compute("plan", size, Operation::RollOut { steps, start, variables, inputs, states, shown })
    }

    /// Lets the caller read and set the estimate, which is `origin` plus the first entries of this memory.
    pub fn expose_estimate(&mut self, memory: Vector, origin: &Matrix) {
        let leading = Matrix::identity(self.size(memory)).column_range(0..origin.rows());
        self.expose_estimate_in(memory, (origin, &leading), &|builder| {
            builder.in_model_units(origin, memory)
        });
    }

    /// Likewise for the estimate that `read` computes. Setting it writes its deviation into the entries that `places` picks.
    pub fn expose_estimate_in(
        &mut self,
        memory: Vector,
        (origin, places): (&Matrix, &Matrix),
        read: &dyn Fn(&mut Self) -> Vector,
    ) {
        let estimate = self.readout(Quantity::Estimate, read);
        let (setter, [given, change]) = self.apart(|builder| {
            let (given, identity) =
                (builder.vector("given", origin.rows(), None), Matrix::identity(origin.rows()));
            let old = read(builder);
            let change = builder.sum("jump", &[(identity.clone(), given), (-identity, old)]);
            let is_kept =
                Vec::from_iter((0..places.rows()).map(|i| f64::from(places.row_range(i..i + 1).is_zero())));
            let terms = [(places.clone().into(), given), (Matrix::diagonal(&is_kept).into(), memory)];
            let value = builder.affine("replaced", -(places * origin), &terms);
            builder.push(Instruction::Store { memory, value });
            [given, change]
        });
        self.program.estimate =
            estimate.map(|estimate| EstimateAccess { readouts: vec![estimate], given, setter, change });
    }

    /// Likewise, and reports it: for a law that acts on the memory as it is.
    pub fn show_estimate(&mut self, memory: Vector, origin: &Matrix) {
        self.expose_estimate(memory, origin);
        self.report(Quantity::Estimate, |builder| builder.in_model_units(origin, memory));
    }

    /// Of the estimate that has been exposed.
    pub fn expose_covariance(&mut self, build: impl FnOnce(&mut Self) -> Vector) {
        let covariance = self.readout(Quantity::Covariance, build);
        self.program.estimate.iter_mut().zip(covariance).for_each(|(access, own)| access.readouts.push(own));
    }

    /// When the caller moves the estimate, this memory moves by `first` times that before the first step, and by `later`
    /// times that afterwards. `has_started` computes 0 or 1.
    pub fn follows_estimate(
        &mut self,
        memory: Vector,
        [first, later]: [Matrix; 2],
        has_started: impl FnOnce(&mut Self) -> Vector,
    ) {
        let Some(mut access) = self.program.estimate.take() else { return };
        let (instructions, ()) = self.apart(|builder| {
            let [first, later] =
                [first, later].map(|slope| slope.column_range(0..builder.size(access.change)));
            let has_started = has_started(builder);
            let later_jump = builder.outer("later_jump", access.change, has_started);
            let terms = [
                (Matrix::identity(first.rows()), memory),
                (later - &first, later_jump),
                (first, access.change),
            ];
            let value = builder.sum("moved", &terms);
            builder.push(Instruction::Store { memory, value });
        });
        access.setter.extend(instructions);
        self.program.estimate = Some(access);
    }

    /// 0 before the first step, and then 1.
    pub fn has_been_called(&mut self) -> Vector {
        self.count_calls(1);
        self.affine("has_been_called", Table::by(Selector::Step, [0.0, 1.0].map(Matrix::scalar)), &[])
    }
}
