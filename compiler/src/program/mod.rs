//! The step program: what a controller does in one call. It is emitted as Rust, or interpreted.
//!
//! Its numbers are already rounded to the controller's precision, but for those of a QP, which are converted.

mod belief;
mod builder;
mod footprint;
mod formula;
mod handover;
mod influence;
mod interface;
mod interpret;
mod learner;
mod prune;
mod readings;
mod response;
mod stagewise;
mod table;
mod telemetry;
pub mod trace;
mod tuning;

use ctl_numerics::circuit::Circuit;
use ctl_numerics::nearest_point::Tables;
use ctl_numerics::{Matrix, cone};
use ctl_runtime::{Status, lookup};

use crate::front::expr::{Binary, Unary};
use crate::front::model::{Clusters, Precision};

pub use belief::{Belief, Covariance};
pub use builder::Builder;
pub use handover::{Dependence, InputSlope, Limiter};
pub use interface::{Interface, Observation};
pub use interpret::{Machine, interpreter, unrounded_interpreter};
pub use learner::{Learner, Lesson};
pub use prune::reads;
pub use stagewise::{Given, Memo, Stagewise};
pub use table::{Form, Indices, Selector, Table};
pub use telemetry::{EstimateAccess, MOST_NUMBERS, Quantity, Readout, Telemetry};
pub use tuning::{Setting, Tuning};

pub struct Program {
    pub precision: Precision,
    pub vectors: Vec<VectorKind>,
    /// The entries of each have one size, and share a workspace.
    pub problems: Vec<Table<Tables<f64>>>,
    pub cone_programs: Vec<cone::Tables>,
    pub stagewise: Option<Stagewise>,
    pub learner: Option<Learner>,
    pub tuning: Option<Tuning>,
    /// What the design found for each `?` in its players' costs. Only a simulation reads it.
    pub found_weights: Vec<f64>,
    /// If not zero, calls are counted up to this number.
    pub counts_to: usize,
    /// Returned when an observation is rejected.
    pub safe_input: Vec<f64>,
    /// A memory that is returned in its place.
    pub held_input: Option<Vector>,
    /// A memory whose first value the caller may give: the prior estimate of the state.
    pub prior: Option<Vector>,
    pub estimate: Option<EstimateAccess>,
    /// For each entry of the innovation that is reported, its place among the stacked measurements.
    pub innovated: Vec<usize>,
    /// If there are any, the mode's index runs over them too, fastest; and readings that fit none are rejected.
    pub clusters: Option<Clusters>,
    /// A program that is linear in each mode, and whose loop is stable only if this one's is. It is not emitted.
    pub twin: Option<Box<Program>>,
    /// The inputs in `applied`, which the caller gives after the observation.
    pub applied: Option<Vector>,
    /// For each memory that the last input has gone into, its slope in that.
    pub input_slopes: Vec<InputSlope>,
    /// For each vector that comes of a time-varying gain, the term that it is in the certified loop.
    pub stand_ins: Vec<(Vector, (Table, Vector))>,
    /// Of an estimator, or of the recursive filter in front of a law.
    pub belief: Option<Belief>,
    pub extras: Vec<Extra>,
    /// Every path through it ends in a `Reply` or a `Reject`.
    pub body: Vec<Instruction>,
}

/// An index into [`Program::vectors`]. Each vector but a memory is written once in a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vector(pub usize);

impl Vector {
    /// The stacked measurements. A store replaces them for the rest of the call.
    pub const OBSERVED: Vector = Vector(0);
}

pub struct VectorKind {
    pub name: &'static str,
    pub size: usize,
    /// The first value of a vector that lasts from call to call.
    pub memory: Option<Vec<f64>>,
    /// Whether that memory is of the input that was last returned.
    pub is_last_input: bool,
    /// Whether it has no part in the certified loop, in which every reading comes and every command acts.
    pub is_aside: bool,
    /// Whether it is a memory that no overflow can spoil, such as a setting.
    pub is_lasting: bool,
}

impl Program {
    /// Whether it is a mission, which finishes after so many calls.
    pub fn ends(&self) -> bool {
        self.body.iter().any(|own| matches!(own, Instruction::If { condition: Condition::CountReached, .. }))
    }

    /// The indices of its tables, from those that it is told and the stacked measurements.
    pub fn indices(&self, told: Indices, measured: impl Fn(usize) -> f64) -> Option<Indices> {
        let Some(clusters) = &self.clusters else { return Some(told) };
        Some(Indices { mode: told.mode * clusters.ranges.len() + clusters.find(measured)?, ..told })
    }

    /// The memories that an overflow puts back to their first values. An input that is held must stay known.
    pub fn restarted(&self) -> impl Iterator<Item = (Vector, &[f64])> {
        let is_kept =
            |kind: &VectorKind| kind.is_lasting || (kind.is_last_input && self.held_input.is_some());
        let others = self.vectors.iter().enumerate().filter(move |(_, kind)| !is_kept(kind));
        others.filter_map(|(index, kind)| Some((Vector(index), kind.memory.as_deref()?)))
    }
}

/// A number in each reply, beside the inputs and the status.
#[derive(Clone, Copy)]
pub struct Extra {
    pub name: &'static str,
    pub meaning: &'static str,
    /// If so, a reply without a value gives 0; if not, infinity.
    pub is_count: bool,
}

pub enum Instruction {
    Compute(Vector, Operation),
    /// Unless these are finite, the step has overflowed. A memory may be the cause, and would be so for ever, so
    /// [`Program::restarted`] start afresh and the step is `Infeasible`. Without any, the observation is rejected.
    Guard(Vec<Vector>),
    Store {
        memory: Vector,
        value: Vector,
    },
    CountCall,
    /// Runs only if the caller asks for telemetry.
    Report(Readout),
    /// Tells [`Program::learner`] by how much the input that acted differed from its own.
    Amend(Vector),
    If {
        condition: Condition,
        then: Vec<Instruction>,
    },
    Reply(Reply),
    Reject,
}

/// A matrix in a vector is stored by columns.
pub enum Operation {
    /// offset + Σ table · vector
    Affine {
        offset: Table,
        terms: Vec<(Table, Vector)>,
    },
    Clamp {
        source: Vector,
        lower: Vec<f64>,
        upper: Vec<f64>,
    },
    /// The runtime's `pull_inside`, with one row of `rows` for each margin.
    PullInside {
        source: Vector,
        anchor: Vector,
        rows: Matrix,
        margins: Vector,
    },
    Product {
        left: Vector,
        rows: usize,
        right: Vector,
    },
    /// matrix⁻¹ source, or zero if there is none.
    Divide {
        matrix: Vector,
        source: Vector,
    },
    Norm(Vector),
    /// These two are of scalars.
    Unary(Unary, Vector),
    Binary(Binary, Vector, Vector),
    /// Straight-line code on these vectors' entries, which [`Builder::trace`] has recorded.
    Circuit {
        circuit: Circuit,
        inputs: Vec<Vector>,
    },
    /// Of each entry; zero for one below zero.
    Root(Vector),
    /// The runtime's `cholesky`.
    Cholesky(Vector),
    /// The runtime's `kalman::update`.
    Kalman {
        signals: Vector,
        factor: Vector,
        innovation: Vector,
    },
    /// The runtime's `readings::flag_usable`.
    Usable(Vector, f64),
    /// The runtime's `readings::mask`.
    Mask {
        source: Vector,
        flags: Vector,
        length: usize,
    },
    /// The runtime's `readings::gate`, on the operands of a `Kalman`.
    Gate {
        record: Vector,
        gates: Vec<f64>,
        update: [Vector; 3],
        length: usize,
    },
    /// The runtime's `lookup::search`.
    Lookup {
        sizes: lookup::Sizes,
        maps: Vector,
        rules: Vector,
        table: Vec<f64>,
        starts: Vector,
    },
    Choose {
        condition: Condition,
        then: Vector,
        otherwise: Vector,
    },
    /// The entries from start + stride · mode on.
    Slice {
        source: Vector,
        start: usize,
        stride: usize,
    },
    /// The runtime's QP solver, which leaves a status, unless it only guards an earlier solver's answer.
    NearestPoint {
        parameter: Vector,
        problem: usize,
        is_guard: bool,
        is_status_read: bool,
    },
    /// The runtime's cone solver, which leaves a status. If the condition fails, so does the solver, at once.
    Cone {
        varying: Vector,
        problem: usize,
        only_if: Option<Condition>,
    },
    /// The first input of [`Program::stagewise`], which leaves a status.
    Stagewise(Given),
    Recall(Memo, Vector),
    /// The runtime's `qp::read_solution`.
    Solution {
        problem: usize,
    },
    /// The runtime's `roll_out`.
    RollOut {
        steps: Table,
        start: Vector,
        variables: Vector,
        inputs: usize,
        states: usize,
        shown: usize,
    },
    /// The runtime's `add_gram`, from zero.
    Gram {
        factor: Vector,
        rows: usize,
    },
    /// The input that [`Program::learner`] gives for this state. It leaves a status.
    Learn(Vector),
}

impl Operation {
    fn operands(&self) -> Vec<Vector> {
        match *self {
            Operation::Affine { ref terms, .. } => terms.iter().map(|(_, vector)| *vector).collect(),
            Operation::Circuit { ref inputs, .. } => inputs.clone(),
            Operation::Product { left: a, right: b, .. }
            | Operation::Binary(_, a, b)
            | Operation::Mask { source: a, flags: b, .. }
            | Operation::Divide { matrix: a, source: b } => {
                vec![a, b]
            }
            Operation::Choose { condition, then, otherwise } => {
                [then, otherwise].into_iter().chain(condition.operand()).collect()
            }
            Operation::Cone { varying, only_if, .. } => {
                [varying].into_iter().chain(only_if.and_then(Condition::operand)).collect()
            }
            Operation::Kalman { signals, factor, innovation } => vec![signals, factor, innovation],
            Operation::Gate { record, update, .. } => [record].into_iter().chain(update).collect(),
            Operation::Lookup { maps, rules, starts, .. } => vec![maps, rules, starts],
            Operation::PullInside { source, anchor, margins, .. } => vec![source, anchor, margins],
            Operation::Solution { .. } => Vec::new(),
            Operation::Stagewise(given) => given.operands(),
            Operation::Recall(_, input) => vec![input],
            Operation::RollOut { start, variables, .. } => vec![start, variables],
            Operation::Root(source)
            | Operation::Gram { factor: source, .. }
            | Operation::Cholesky(source)
            | Operation::Clamp { source, .. }
            | Operation::Norm(source)
            | Operation::Usable(source, _)
            | Operation::Unary(_, source)
            | Operation::Slice { source, .. }
            | Operation::NearestPoint { parameter: source, .. }
            | Operation::Learn(source) => vec![source],
        }
    }
}

#[derive(Clone)]
pub struct Reply {
    pub input: Vector,
    /// Without one, it is the solver's.
    pub status: Option<Status>,
    /// One entry for each of [`Program::extras`], or none at all.
    pub extras: Vec<Vector>,
}

impl Reply {
    pub fn new(input: Vector, status: Status) -> Self {
        Self { input, status: Some(status), extras: Vec::new() }
    }

    pub fn with(mut self, extra: Vector) -> Self {
        self.extras.push(extra);
        self
    }
}

#[derive(Clone, Copy)]
pub enum Condition {
    /// The calls counted have reached [`Program::counts_to`].
    CountReached,
    /// These two are of the solver that ran last.
    SolverFailed,
    SolverSucceeded,
    InMode(usize),
    /// No entry's magnitude is above the bound.
    Within(Vector, f64),
    Beyond(Vector, f64),
    /// Every entry is above zero.
    Positive(Vector),
}

impl Condition {
    fn operand(self) -> Option<Vector> {
        if let Self::Within(vector, _) | Self::Beyond(vector, _) | Self::Positive(vector) = self {
            Some(vector)
        } else {
            None
        }
    }

    fn reads_status(self) -> bool {
        matches!(self, Self::SolverFailed | Self::SolverSucceeded)
    }
}
