//! The largest models that ctlc takes. docs/language.md lists them.

use ctl_dsl::{Code, Diagnostic, Span};

use crate::Result;

pub struct Capacity {
    pub most: usize,
    pub what: &'static str,
}

pub const MODEL_BYTES: Capacity = Capacity { most: 4 << 20, what: "bytes of its own text" };
pub const LOADED_BYTES: Capacity = Capacity { most: 64 << 20, what: "bytes through `load`" };
pub const LOG_BYTES: Capacity = Capacity { most: 1 << 30, what: "bytes of logs" };
pub const DATA_LINES: Capacity = Capacity { most: 20_000_000, what: "lines in a table or log" };
pub const LINE_BYTES: Capacity = Capacity { most: 4 << 20, what: "bytes in one line of a table or log" };
pub const ITEMS: Capacity = Capacity { most: 1000, what: "plants, controllers and scenarios" };
pub const FILES: Capacity = Capacity { most: 1000, what: "files" };
pub const DEPTH: Capacity = Capacity { most: 200, what: "levels of nested definitions" };
pub const ENTRIES: Capacity = Capacity { most: 4_000_000, what: "entries in one value" };
pub const WORK: Capacity = Capacity { most: 50_000_000, what: "entries and terms in all values" };
pub const SIGNALS: Capacity = Capacity { most: 2000, what: "signal entries in a plant" };
pub const OF_A_KIND: Capacity = Capacity { most: 500, what: "entries of states, of inputs or of noises" };
pub const OUTPUTS: Capacity = Capacity { most: 2000, what: "output entries in a plant" };
pub const LIMIT_ROWS: Capacity = Capacity { most: 5000, what: "rows in a controller's limits" };
pub const TRUNCATED: Capacity = Capacity { most: 32, what: "correlated entries in a truncated law" };
pub const MODES: Capacity = Capacity { most: 256, what: "modes" };
pub const LAG: Capacity = Capacity { most: 255, what: "steps of delay" };
pub const REGISTER: Capacity = Capacity { most: 300, what: "present and past state entries" };
pub const COMPENSATOR: Capacity = Capacity { most: 400, what: "entries in one step's compensator" };
pub const FACES: Capacity = Capacity { most: 2000, what: "faces in an invariant set" };
pub const SDP_UNKNOWNS: Capacity = Capacity { most: 3000, what: "unknowns in an SDP" };
pub const SDP_ENTRIES: Capacity = Capacity { most: 300_000, what: "entries in an SDP's matrices" };
pub const VERTICES: Capacity = Capacity { most: 1024, what: "parameter vertices, over all modes" };
pub const PIECES: Capacity = Capacity { most: 4096, what: "linear pieces in a limit" };
pub const HORIZON: Capacity = Capacity { most: 10_000, what: "steps in a horizon" };
pub const CORRELATED: Capacity = Capacity { most: 16, what: "correlated entries in a bounded noise" };
pub const SATURATED: Capacity = Capacity { most: 6, what: "inputs that may saturate" };
pub const PREVIEW: Capacity = Capacity { most: 2000, what: "values in a preview" };
pub const TABLE: Capacity = Capacity { most: 8_000_000, what: "numbers in a controller's tables" };
pub const QP_ROWS: Capacity = Capacity { most: ctl_runtime::qp::MOST_ROWS, what: "rows in a QP" };
pub const LMI_ORDER: Capacity = Capacity { most: 120, what: "rows in one matrix inequality" };
pub const STEPS: Capacity = Capacity { most: 10_000_000, what: "steps in a run" };
pub const POPULATION: Capacity = Capacity { most: 1_000_000_000, what: "members of a population" };
pub const MEMBERS: Capacity = Capacity { most: 1_000_000, what: "members in a simulation" };
pub const TRIALS: Capacity = Capacity { most: 100_000, what: "trials in a run" };
pub const TALLIED: Capacity = Capacity { most: 100_000, what: "steps times the `var`s of a cost" };
pub const STEERED: Capacity = Capacity { most: 24, what: "state and input entries in a mission" };
pub const FEEDBACK: Capacity = Capacity { most: 4000, what: "gains on a mission's history" };
pub const FIELD_NODES: Capacity = Capacity { most: 128, what: "steps times readings of a field" };
pub const ESTIMATED: Capacity = Capacity { most: 600, what: "coefficients to estimate from a log" };
pub const IDENTIFIED: Capacity = Capacity { most: 20, what: "states under multiplicative noise" };
pub const WINDOW: Capacity = Capacity { most: 400, what: "entries of a log that are fitted together" };
pub const PROJECTED: Capacity = Capacity { most: 10_000, what: "faces in a set of states that have a plan" };
pub const OBSERVED_ROBUSTLY: Capacity = Capacity { most: 16, what: "states behind a robust observer" };
pub const NONLINEAR_TERMS: Capacity =
    Capacity { most: 4, what: "nonlinear terms in the equations, or in the outputs" };
pub const MEMBER_SIGNALS: Capacity =
    Capacity { most: 50_000_000, what: "members times their signal entries" };
pub const COUNTED: Capacity = Capacity { most: 100_000_000, what: "steps times `require`s" };
pub const MILLIONS_OF_STEPS: Capacity =
    Capacity { most: 10_000, what: "million steps in all runs and members" };
pub const RUNS: Capacity = Capacity { most: 100_000_000, what: "runs" };

const SHRINK: &str = "make the model smaller";

/// So many matrix inequalities, each with `order` rows.
pub fn admit_inequalities(count: usize, order: usize, span: Span) -> Result<()> {
    LMI_ORDER.admit(order, span).and_then(|()| SDP_ENTRIES.admit(count * order * order, span))
}

impl Capacity {
    pub fn admit(&self, count: usize, span: Span) -> Result<()> {
        self.admit_or(count, span, SHRINK)
    }

    /// `help` says what drives the count, and so what to cut.
    pub fn admit_or(&self, count: usize, span: Span, help: &str) -> Result<()> {
        if count <= self.most {
            return Ok(());
        }
        // A count that has saturated is no figure to show.
        if count == usize::MAX {
            return Err(self.exceeded(span).help(help));
        }
        let message = format!("this needs {count} {}, and ctlc takes no more than {}", self.what, self.most);
        Err(Diagnostic::new(Code::Limit, span, message).help(help))
    }

    /// For a count that was given up once it passed the limit.
    pub fn exceeded(&self, span: Span) -> Diagnostic {
        let message =
            format!("this needs more than {} {}, which is the most ctlc takes", self.most, self.what);
        Diagnostic::new(Code::Limit, span, message).help(SHRINK)
    }
}
