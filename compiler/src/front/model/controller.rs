//! What a controller sees and what is asked of it.

use ctl_dsl::Span;
use ctl_dsl::ast::Name;
use ctl_numerics::Matrix;

use super::{Counted, Placed, Port, Precision, Start, Value};
use crate::Result;
use crate::front::expr::{Slot, Term};
use crate::front::input::DataFile;

pub struct Controller {
    pub name: Name,
    pub plant: usize,
    /// If so, it only observes, and its reply is an estimate.
    pub is_estimator: bool,
    pub aims: Aims,
    pub terminal: Option<Placed<Term>>,
    pub horizon: Option<Placed<usize>>,
    pub linearize: Option<Placed<Vec<Start>>>,
    pub sample: Option<Placed<f64>>,
    /// Of `sample at`: each decision's time, and then the end. The horizon follows from them.
    pub times: Option<Placed<Vec<f64>>>,
    pub initial: Vec<Start>,
    pub finals: Vec<Final>,
    /// On the state at which a predictive plan ends.
    pub final_limits: Vec<Placed<Vec<super::LimitRow>>>,
    pub final_invariant: Option<Span>,
    /// The length of each block of steps in which the planned input is constant.
    pub moves: Option<Placed<Vec<usize>>>,
    pub data: Option<Data>,
    /// In the place of that, if the log is for the plant's transitions. A fault in it matters only to a design.
    pub counted: Option<Result<Counted>>,
    /// Each player's own log under its name, or a population's two under their roles.
    pub named_data: Vec<(Name, Data)>,
    pub baseline: Vec<KnownLaw>,
    pub law: Option<super::GivenLaw>,
    pub trial: Option<Placed<usize>>,
    pub method: Option<Pin>,
    pub precision: Precision,
}

impl Controller {
    /// The word that declares it.
    pub fn keyword(&self) -> &'static str {
        if self.is_estimator { "estimator" } else { "controller" }
    }

    pub fn has_logs(&self) -> bool {
        self.data.is_some() || self.counted.is_some() || !self.named_data.is_empty()
    }
}

/// The statements that a scenario reads again in the terms of the plant that it simulates.
#[derive(Clone, Default)]
pub struct Aims {
    pub observed: Vec<Observed>,
    pub stage_cost: Option<Placed<Term>>,
    pub discount: Option<Placed<f64>>,
    pub players: Vec<Player>,
    pub quantile: Option<Quantile>,
    /// The terminal cost, if there are trials.
    pub end_of_trial: Option<Term>,
    pub least_gain: Option<Placed<Channel>>,
    pub requirements: Vec<Requirement>,
    pub preferences: Vec<Preference>,
    /// The errors that are to be zero at rest.
    pub tracked: Vec<Placed<Vec<Term>>>,
    pub tunables: Vec<Tunable>,
}

/// A number in costs and limits that firmware sets at run time.
#[derive(Clone)]
pub struct Tunable {
    pub port: Port,
    pub slots: std::ops::Range<Slot>,
    /// Of each entry.
    pub range: [f64; 2],
    pub nominal: Vec<f64>,
}

impl Aims {
    /// The name of each entry of the stacked measurements. A preview repeats its own.
    pub fn measured_names(&self, plant: &super::Plant) -> Vec<String> {
        let steps = |own: &Observed| {
            vec![Vec::from_iter(own.port.entry_names()); own.preview().unwrap_or(1)].concat()
        };
        self.measurements(plant).flat_map(steps).collect()
    }

    /// What is observed of `plant`, apart from the mode, the delay and the applied inputs.
    pub fn measurements<'a>(&'a self, plant: &'a super::Plant) -> impl Iterator<Item = &'a Observed> {
        self.observed.iter().filter(|observed| {
            observed.form != ObservedAs::Applied
                && plant.declared_chains().all(|(signal, _)| signal.port.name.text != observed.port.name.text)
        })
    }

    /// The inputs in `applied`, in the order of `observe`.
    pub fn applied(&self) -> impl Iterator<Item = &Observed> {
        self.observed.iter().filter(|observed| observed.form == ObservedAs::Applied)
    }
}

#[derive(Clone)]
pub struct Observed {
    /// Named at its place in `observe`.
    pub port: Port,
    pub terms: Vec<Term>,
    pub given: Option<Given>,
    /// Whether it is a mode or the delay as it was a step ago.
    pub is_late: bool,
    pub form: ObservedAs,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ObservedAs {
    Plain,
    /// A reading that may be missing.
    Optional(Option<Gate>),
    /// An input, as it acted during the last step.
    Applied,
}

/// Rejects a reading that is far from its prediction.
#[derive(Clone, Copy, PartialEq)]
pub struct Gate {
    /// In standard deviations of the innovation.
    pub width: f64,
    /// After so many outliers in a row, it is the estimate that is taken to be wrong.
    pub patience: usize,
}

/// A reference or a measured disturbance.
#[derive(Clone)]
pub struct Given {
    pub slots: std::ops::Range<Slot>,
    pub is_reference: bool,
    /// For how many steps it is known, the present one first.
    pub preview: Option<usize>,
}

impl Observed {
    pub fn is_reference(&self) -> bool {
        self.given.as_ref().is_some_and(|given| given.is_reference)
    }

    pub fn is_optional(&self) -> bool {
        matches!(self.form, ObservedAs::Optional(_))
    }

    pub fn gate(&self) -> Option<Gate> {
        if let ObservedAs::Optional(gate) = self.form { gate } else { None }
    }

    pub fn preview(&self) -> Option<usize> {
        self.given.as_ref()?.preview
    }

    /// Its entries in the stacked measurements.
    pub fn width(&self) -> usize {
        self.port.size * self.preview().unwrap_or(1)
    }

    /// A term for each of those. A preview repeats the present value.
    pub fn stacked_terms(&self) -> impl Iterator<Item = Term> {
        self.terms.iter().copied().cycle().take(self.width())
    }
}

/// A log to learn from.
pub struct Data {
    /// That it cannot be read matters only to a design, since a scenario may be about to record it.
    pub file: Result<DataFile>,
    /// Whether its inputs were held between rows, if the model says.
    pub is_held: Option<bool>,
    pub span: Span,
}

#[derive(Clone)]
pub struct Player {
    pub name: Name,
    pub observed: Vec<Observed>,
    pub laws: Vec<KnownLaw>,
    pub cost: Placed<Term>,
    /// The entries of each `?` in that cost.
    pub open_weights: Vec<Slot>,
}

/// What an input is set to.
#[derive(Clone)]
pub struct KnownLaw {
    pub input: Name,
    pub terms: Vec<Term>,
    pub span: Span,
}

/// A condition at the mission's end, on terms that are affine in the state.
pub struct Final {
    pub terms: Vec<Term>,
    pub goal: Goal,
    pub text: String,
    pub span: Span,
}

pub enum Goal {
    Mean(Matrix),
    /// The bound is positive definite.
    Covariance {
        bound: Matrix,
        is_exact: bool,
    },
}

/// The terminal cost `quantile(subject, probability)`.
#[derive(Clone)]
pub struct Quantile {
    pub subject: Term,
    /// Terms whose largest is the subject.
    pub branches: Vec<Term>,
    pub probability: f64,
    pub span: Span,
}

/// A soft limit: each row costs `weight` times its squared violation.
#[derive(Clone)]
pub struct Preference {
    pub text: String,
    pub rows: Vec<LimitRow>,
    pub weight: f64,
    /// If a tunable is in it; `weight` is then its nominal value.
    pub tuned_weight: Option<Term>,
    pub span: Span,
}

#[derive(Clone)]
pub struct Requirement {
    pub text: String,
    pub span: Span,
    pub demand: Demand,
    /// The row of a limit on a `norm`, which the demand's rows keep from inside.
    pub written: Option<Vec<LimitRow>>,
}

#[derive(Clone)]
pub enum Demand {
    /// Upper bounds first.
    Limits(Vec<LimitRow>),
    /// All rows hold together with this probability: at each step, or if `is_always`, over the whole mission.
    Chance {
        rows: Vec<LimitRow>,
        probability: f64,
        is_always: bool,
    },
    Gain {
        channel: Channel,
        bound: f64,
    },
    /// Every closed-loop pole lies in this disk.
    Poles {
        centre: f64,
        radius: f64,
    },
    /// The closed loop has these poles, in the plant's time.
    ExactPoles(Vec<ctl_numerics::Complex>),
}

impl Demand {
    pub fn rows(&self) -> Option<&[LimitRow]> {
        match self {
            Demand::Limits(rows) | Demand::Chance { rows, .. } => Some(rows),
            Demand::Gain { .. } | Demand::Poles { .. } | Demand::ExactPoles(_) => None,
        }
    }
}

/// excess ≤ 0
#[derive(Clone, Copy)]
pub struct LimitRow {
    pub excess: Term,
    /// The constant that the limit is written against, or 0.
    pub bound: f64,
}

/// The two ends of `gain(d, z)`.
#[derive(Clone, PartialEq)]
pub struct Channel {
    pub from: Vec<Slot>,
    pub to: Vec<Term>,
}

/// `method NAME { ... }`
pub struct Pin {
    pub name: Name,
    pub options: Vec<MethodOption>,
}

/// Only the method knows its option's words, so both readings are kept.
pub struct MethodOption {
    pub name: Name,
    pub span: Span,
    pub word: Option<String>,
    pub value: Result<Value>,
}
