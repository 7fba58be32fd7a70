//! The step program: what a controller does in one call. It is emitted as Rust, or interpreted.
//!
//! Its numbers are already rounded to the controller's precision, but for those of a QP, which are converted.

mod builder;
mod interface;
mod interpret;
mod prune;
mod response;

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::Tables;
use ctl_runtime::Status;

use crate::model::Precision;
pub use builder::Builder;
pub use interface::{Interface, Observation};
pub use interpret::{Machine, interpreter};

pub struct Program {
    pub precision: Precision,
    pub vectors: Vec<VectorKind>,
    pub problems: Vec<Tables<f64>>,
    /// If not zero, calls are counted up to this number.
    pub counts_to: usize,
    /// Returned when an observation is rejected.
    pub safe_input: Vec<f64>,
    /// Every path through it ends in a `Reply`.
    pub body: Vec<Instruction>,
}

/// An index into [`Program::vectors`]. Each vector but a memory is written once in a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vector(pub usize);

impl Vector {
    /// All that is observed, the mode apart, stacked.
    pub const OBSERVED: Vector = Vector(0);
}

pub struct VectorKind {
    pub name: &'static str,
    pub size: usize,
    /// The first value of a vector that lasts from call to call.
    pub memory: Option<Vec<f64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selector {
    Mode,
    Step,
}

/// A constant matrix, or one for each mode or step.
#[derive(Clone, Debug)]
pub struct Table {
    pub selector: Option<Selector>,
    pub entries: Vec<Matrix>,
}

impl Table {
    pub fn by(selector: Selector, entries: impl IntoIterator<Item = Matrix>) -> Self {
        let mut entries: Vec<Matrix> = entries.into_iter().collect();
        // The last entry serves for all later ones.
        while matches!(&entries[..], [.., before, last] if before == last) {
            entries.pop();
        }
        Self { selector: Some(selector).filter(|_| entries.len() > 1), entries }
    }

    pub fn is_zero(&self) -> bool {
        self.entries.iter().all(Matrix::is_zero)
    }

    fn position(&self, mode: usize, step: usize) -> usize {
        self.selector
            .map_or(0, |selector| if selector == Selector::Mode { mode } else { step })
            .min(self.entries.len() - 1)
    }
}

impl From<Matrix> for Table {
    fn from(matrix: Matrix) -> Self {
        Self { selector: None, entries: vec![matrix] }
    }
}

pub enum Instruction {
    /// target = offset + Σ table · vector
    Affine {
        target: Vector,
        offset: Table,
        terms: Vec<(Table, Vector)>,
    },
    Clamp {
        target: Vector,
        source: Vector,
        lower: Vec<f64>,
        upper: Vec<f64>,
    },
    /// The runtime's `pull_inside`, with one row of `rows` for each room.
    PullInside {
        target: Vector,
        source: Vector,
        anchor: Vec<f64>,
        rows: Matrix,
        rooms: Vec<f64>,
    },
    /// The runtime's QP solver. Its status becomes that of the call.
    Solve {
        target: Vector,
        parameter: Vector,
        problem: usize,
    },
    /// Rejects the observation unless these are finite.
    Guard(Vec<Vector>),
    Store {
        memory: Vector,
        value: Vector,
    },
    CountCall,
    If {
        condition: Condition,
        then: Vec<Instruction>,
    },
    /// Without a status of its own, it gives the solver's.
    Reply {
        input: Vector,
        status: Option<Status>,
    },
}

#[derive(Clone, Copy)]
pub enum Condition {
    /// The calls counted have reached [`Program::counts_to`].
    CountReached,
}
