//! The largest models that ctlc takes. docs/language.md lists them.

use ctl_dsl::{Code, Diagnostic, Span};

use crate::Result;

pub struct Capacity {
    pub most: usize,
    pub what: &'static str,
    /// What drives the count, and so what to cut.
    pub help: &'static str,
}

const LESS_DATA: &str =
    "keep only the rows and columns that the model needs, with each row on a line of its own";

pub const MODEL_BYTES: Capacity = Capacity {
    most: 4 << 20,
    what: "bytes of its own text",
    help: "move large matrices into files, and read them with `load`",
};
pub const LOADED_BYTES: Capacity = Capacity {
    most: 64 << 20,
    what: "bytes through `load`",
    help: "load only the arrays that the model needs",
};
pub const LOG_BYTES: Capacity = Capacity { most: 1 << 30, what: "bytes of logs", help: LESS_DATA };
pub const DATA_LINES: Capacity =
    Capacity { most: 20_000_000, what: "lines in a table or log", help: LESS_DATA };
pub const LINE_BYTES: Capacity =
    Capacity { most: 4 << 20, what: "bytes in one line of a table or log", help: LESS_DATA };
pub const ITEMS: Capacity = Capacity {
    most: 1000,
    what: "plants, controllers and scenarios",
    help: "split the model into files that do not import each other",
};
pub const FILES: Capacity = Capacity { most: 1000, what: "files", help: "join some of the imported files" };
pub const DEPTH: Capacity = Capacity {
    most: 200,
    what: "levels of nested definitions",
    help: "each definition that uses another adds a level; write some of them out",
};
pub const ENTRIES: Capacity = Capacity {
    most: 4_000_000,
    what: "entries in one value",
    help: "that is its rows times its columns; use a smaller matrix",
};
pub const WORK: Capacity = Capacity {
    most: 50_000_000,
    what: "entries and terms in all values",
    help: "products and inverses of large matrices drive that, above all those with signals in them; compute constant ones beforehand, and `load` them",
};
pub const SIGNALS: Capacity = Capacity {
    most: 2000,
    what: "signal entries in a plant",
    help: "every entry of a state, input, noise, param, unknown and past value counts; declare fewer",
};
pub const OF_A_KIND: Capacity = Capacity {
    most: 500,
    what: "entries of states, of inputs or of noises",
    help: "declare fewer, or split the plant into parts that do not interact",
};
pub const OUTPUTS: Capacity = Capacity {
    most: 2000,
    what: "output entries in a plant",
    help: "write with `let` what is neither observed nor logged",
};
pub const LIMIT_ROWS: Capacity = Capacity {
    most: 5000,
    what: "rows in a controller's limits",
    help: "each entry of a limit is a row, and two under `abs`; leave out those that cannot bind",
};
pub const TRUNCATED: Capacity = Capacity {
    most: 32,
    what: "correlated entries in a truncated law",
    help: "split the noise into independent parts",
};
pub const MODES: Capacity = Capacity { most: 256, what: "modes", help: "merge modes that are alike" };
pub const SITUATIONS: Capacity = Capacity {
    most: 256,
    what: "pairs of a mode and what is told of it",
    help: "a detector, a random delay or a late mode multiplies the modes by its own values; merge those that are alike",
};
pub const MOMENTS: Capacity = Capacity {
    most: 4000,
    what: "second moments",
    help: "that is half the square of the state with its delay lines, times the modes and what is told of them; use fewer of those",
};
pub const JUMP_STORAGE: Capacity = Capacity {
    most: 400,
    what: "entries of the modes' Lyapunov matrices",
    help: "that is half the square of the state with its delay lines, times the modes; without params, and with every input in the gain's output, ten times as many are taken",
};
pub const SHARED_GAIN: Capacity = Capacity {
    most: 400,
    what: "entries in a gain that several modes share",
    help: "that is the inputs times the state with its delay lines; use fewer of those",
};
pub const LAG: Capacity =
    Capacity { most: 255, what: "steps of delay", help: "use a longer period, or a shorter delay" };
pub const REGISTER: Capacity = Capacity {
    most: 300,
    what: "present and past state entries",
    help: "that is the states times the longest delay; use a longer period, or fewer states",
};
pub const AUGMENTED: Capacity = Capacity {
    most: 800,
    what: "entries of the state and its delay lines",
    help: "each delayed signal adds its dead time in steps; use a longer period, or delay fewer signals",
};
pub const GAIN_STATES: Capacity = Capacity {
    most: 300,
    what: "states and entries of delay lines in `hinf`",
    help: "reduce the plant's order, or choose a longer period for its dead time",
};
pub const PLACED: Capacity = Capacity {
    most: 120,
    what: "poles to place, with those of any delay lines",
    help: "minimise a cost instead, or choose a longer period for a dead time",
};
pub const COMPENSATOR: Capacity = Capacity {
    most: 400,
    what: "entries in one step's compensator",
    help: "that is the states, times the states, inputs and outputs together; use fewer states",
};
pub const FACES: Capacity = Capacity {
    most: 2000,
    what: "faces in an invariant set",
    help: "slow poles, many states and many limits drive that; use a longer period, weigh the states more, or leave out limits that cannot bind",
};
pub const SDP_UNKNOWNS: Capacity = Capacity {
    most: 3000,
    what: "unknowns in an SDP",
    help: "those grow with the square of the states, and with the modes or the horizon; use fewer of those",
};
pub const SDP_ENTRIES: Capacity = Capacity {
    most: 300_000,
    what: "entries in an SDP's matrices",
    help: "that grows with the square of the states, times the modes and the params' vertices; use fewer of those",
};
pub const VERTICES: Capacity = Capacity {
    most: 1024,
    what: "parameter vertices, over all modes",
    help: "each param entry doubles them, and the modes multiply them; fix the params that matter least",
};
pub const PIECES: Capacity = Capacity {
    most: 4096,
    what: "linear pieces in a limit",
    help: "each `abs` or `max` in a sum multiplies them; write several limits in its place",
};
pub const HORIZON: Capacity = Capacity {
    most: 10_000,
    what: "steps in a horizon",
    help: "shorten the horizon, or use a longer period",
};
pub const CORRELATED: Capacity = Capacity {
    most: 16,
    what: "correlated entries in a bounded noise",
    help: "split the noise into independent parts",
};
pub const SATURATED: Capacity = Capacity {
    most: 6,
    what: "inputs that may saturate",
    help: "each one doubles the work; use fewer inputs",
};
pub const PREVIEW: Capacity = Capacity {
    most: 2000,
    what: "values in a preview",
    help: "that is the horizon times the signal's entries; shorten the horizon, or preview fewer signals",
};
pub const TABLE: Capacity = Capacity {
    most: 8_000_000,
    what: "numbers in a controller's tables",
    help: "those grow with the horizon, often as its square, and with the states, inputs, limits and modes; shorten the horizon first",
};
pub const QP_ROWS: Capacity = Capacity {
    most: ctl_runtime::qp::MOST_ROWS,
    what: "rows in a QP",
    help: "that is the horizon times the limits' rows, with the terminal set's faces; shorten the horizon, or leave out limits that cannot bind",
};
pub const NODES: Capacity = Capacity {
    most: 1000,
    what: "nodes in a tree of paths",
    help: "a tree has at least the horizon's; shorten the horizon, or lower the option `nodes`",
};
pub const TREES: Capacity = Capacity {
    most: 4_000_000,
    what: "numbers in the tables of all trees",
    help: "that is the modes times the limits times the inputs, times half the square of the nodes; shorten the horizon, lower the option `nodes`, or merge modes that are alike",
};
pub const LMI_ORDER: Capacity = Capacity {
    most: 120,
    what: "rows in one matrix inequality",
    help: "that grows with the states and inputs, and in a jump system with the modes; use fewer of those",
};
pub const STEPS: Capacity = Capacity {
    most: 10_000_000,
    what: "steps in a run",
    help: "that is the duration over the period, times any trials; shorten the scenario",
};
pub const POPULATION: Capacity = Capacity {
    most: 1_000_000_000,
    what: "members of a population",
    help: "a smaller population has the same gains",
};
pub const MEMBERS: Capacity = Capacity {
    most: 1_000_000,
    what: "members in a simulation",
    help: "simulate a plant with a smaller population",
};
pub const TRIALS: Capacity = Capacity { most: 100_000, what: "trials in a run", help: "run fewer trials" };
pub const TALLIED: Capacity = Capacity {
    most: 100_000,
    what: "steps times the `var`s of a cost",
    help: "shorten the scenario, or use fewer `var`s",
};
pub const STEERED: Capacity =
    Capacity { most: 24, what: "state and input entries in a mission", help: "use fewer states or inputs" };
pub const MISSION_WORK: Capacity = Capacity {
    most: 600,
    what: "million operations to factor the blocks of a mission's SDP",
    help: "that grows with the steps, and with the sixth power of the states and inputs together; use fewer and longer steps, or fewer states",
};
pub const FEEDBACK: Capacity = Capacity {
    most: 4000,
    what: "gains on a mission's history",
    help: "that is the states times the inputs times half the square of the steps; decide at fewer times",
};
pub const FIELD_NODES: Capacity = Capacity {
    most: 128,
    what: "steps times readings of a field",
    help: "decide at fewer times, or read the field at fewer places",
};
pub const ESTIMATED: Capacity = Capacity {
    most: 600,
    what: "coefficients to estimate from a log",
    help: "those grow with the square of the states and inputs; use fewer, or write out the coefficients that are known",
};
pub const IDENTIFIED: Capacity = Capacity {
    most: 20,
    what: "states under multiplicative noise",
    help: "declare fewer states; a log seldom shows more",
};
pub const WINDOW: Capacity = Capacity {
    most: 400,
    what: "entries of a log that are fitted together",
    help: "that is the logged signals times the steps that a fit spans: the order, the horizon or twice `block_rows`; lower that",
};
pub const PROJECTED: Capacity = Capacity {
    most: 10_000,
    what: "faces in a set of states that have a plan",
    help: "shorten the horizon, or use fewer states; four or five are the most that this method suits",
};
pub const OBSERVED_ROBUSTLY: Capacity =
    Capacity { most: 16, what: "states behind a robust observer", help: "use fewer states" };
pub const NONLINEAR_TERMS: Capacity = Capacity {
    most: 4,
    what: "nonlinear terms in the equations, or in the outputs",
    help: "each one doubles the work; merge some, or linearise the mild ones",
};
pub const MEMBER_SIGNALS: Capacity = Capacity {
    most: 50_000_000,
    what: "members times their signal entries",
    help: "simulate a plant with a smaller population",
};
pub const COUNTED: Capacity = Capacity {
    most: 100_000_000,
    what: "steps times `require`s, `prefer`s and `check`s",
    help: "shorten the scenario, or give it fewer of them",
};
pub const MILLIONS_OF_STEPS: Capacity = Capacity {
    most: 10_000,
    what: "million steps in all runs and members",
    help: "use fewer runs, or shorten the scenario",
};
pub const FILTERED: Capacity = Capacity {
    most: 64,
    what: "states and delayed states in a filter that carries its covariance",
    help: "estimate independent parts apart; a linear plant without a law in `initial` gets the steady filter, which may be larger",
};
pub const TRACED: Capacity = Capacity {
    most: 40_000,
    what: "operations written out in a step",
    help: "the states and delay lines, the noises, the hidden modes and the length of the equations drive that; use fewer",
};
pub const RUNS: Capacity = Capacity { most: 100_000_000, what: "runs", help: "use fewer runs" };

/// So many matrix inequalities, each with `order` rows.
pub fn admit_inequalities(count: usize, order: usize, span: Span) -> Result<()> {
    LMI_ORDER.admit(order, span).and_then(|()| SDP_ENTRIES.admit(count * order * order, span))
}

impl Capacity {
    pub fn admit(&self, count: usize, span: Span) -> Result<()> {
        if count <= self.most {
            return Ok(());
        }
        // A count that has saturated is no figure to show.
        if count == usize::MAX {
            return Err(self.exceeded(span));
        }
        let message =
            format!("this needs at least {count} {}, and ctlc takes no more than {}", self.what, self.most);
        Err(Diagnostic::new(Code::Limit, span, message).help(self.help))
    }

    /// For a count that was given up once it passed the limit.
    pub fn exceeded(&self, span: Span) -> Diagnostic {
        let message =
            format!("this needs more than {} {}, which is the most ctlc takes", self.most, self.what);
        Diagnostic::new(Code::Limit, span, message).help(self.help)
    }
}
