//! A plant's signals and equations.

use std::ops::Range;

use ctl_dsl::Span;
use ctl_dsl::ast::Name;
use ctl_numerics::random::Law;
use ctl_numerics::{Matrix, Time};

use super::{Chain, Delayed, Field, Past, Placed};
use crate::front::expr::{Slot, Tape, Term};
use crate::wording;

pub struct Plant {
    pub name: Name,
    pub time: Time,
    /// `None` in continuous time.
    pub period: Option<f64>,
    /// In order of declaration.
    pub signals: Vec<Signal>,
    /// The declared modes, if there are several. `signals` then has their product in their place, in which the first varies
    /// slowest. Expressions read only its slot; a simulation moves each factor in its own.
    pub factors: Vec<Signal>,
    pub outputs: Vec<Output>,
    /// The next value or the derivative of each state entry.
    pub dynamics: Vec<Term>,
    /// The equation of each state entry.
    pub equations: Vec<Span>,
    /// Every state entry a step ago, then two steps ago, and so on, as far back as anything looks at a declared state
    /// by itself. It is empty in continuous time.
    pub history: Vec<Past>,
    /// Every earlier value that it or any of its controllers reads, those in `history` too.
    pub delayed: Vec<Delayed>,
    /// The state entries that realise its transfer functions, which have no names of the user's. They stack last.
    pub realised: Vec<Slot>,
    /// The last inputs, and the references, that any of its controllers reads.
    pub previous: Vec<Previous>,
    pub references: Vec<Slot>,
    pub tunables: Vec<super::Tunable>,
    pub fields: Vec<Field>,
    pub slopes: Vec<Slope>,
    /// Each `var` in any of its controllers.
    pub variances: Vec<Variance>,
    pub population: Option<Placed<usize>>,
    /// The population's average of each state entry, if anything reads one.
    pub averages: Vec<Slot>,
    pub slot_count: usize,
}

/// What a `slope` declares of a function of one state entry.
pub struct Slope {
    pub name: Name,
    pub function: Term,
    pub state: Slot,
    pub bounds: Placed<[f64; 2]>,
}

/// `var(subject)`, whose value is in the slot.
#[derive(Clone, Copy)]
pub struct Variance {
    pub slot: Slot,
    pub subject: Term,
}

/// An input entry's value a step ago.
#[derive(Clone, Copy)]
pub struct Previous {
    pub slot: Slot,
    pub input: Slot,
}

pub struct Signal {
    pub port: Port,
    pub slots: Range<Slot>,
    pub role: Role,
}

pub enum Role {
    State,
    Input,
    Noise(Noise),
    /// With the lower and the upper ends of its box.
    Disturbance(Option<[Vec<f64>; 2]>),
    Param(Param),
    /// With its guess, or else zeros. A matrix is stored by columns.
    Unknown(Vec<f64>),
    Mode(Chain),
    Delay(Chain),
}

pub struct Noise {
    pub law: Law,
    pub spread: Spread,
    /// The lower and the upper ends of a box that it never leaves.
    pub within: Option<[Vec<f64>; 2]>,
    /// If there is one, the law has the identity in its place.
    pub unknown_covariance: Option<Placed<Vec<Term>>>,
    /// If its law depends on the mode: what its name stands for. Its slots then hold a standard noise, and all else here is of that.
    pub values: Option<Vec<Term>>,
}

impl Noise {
    pub fn new(law: Law, spread: Spread) -> Self {
        Self { law, spread, within: None, unknown_covariance: None, values: None }
    }
}

/// What is known of a noise beyond its first two moments.
pub enum Spread {
    Normal,
    /// Uniform or truncated normal, and symmetric about zero. `covariance` is that before any truncation.
    Bounded {
        half_widths: Vec<f64>,
        covariance: Matrix,
    },
    /// A row for each.
    Samples(Matrix),
    Other,
}

pub struct Param {
    pub set: ParamSet,
    pub nominal: Vec<f64>,
}

pub enum ParamSet {
    Intervals {
        lower: f64,
        upper: f64,
    },
    Simplex,
    /// Matrices of at most this 2-norm, stored by columns.
    Ball {
        rows: usize,
        radius: f64,
    },
}

pub struct Output {
    pub port: Port,
    pub terms: Vec<Term>,
}

/// A name under which numbers pass in or out.
#[derive(Clone, Debug)]
pub struct Port {
    pub name: Name,
    pub size: usize,
    /// Whether it is a plain number rather than an array.
    pub is_scalar: bool,
}

impl Port {
    /// `u`, or `x[1]`, `x[2]`, ...
    pub fn entry_names(&self) -> impl Iterator<Item = String> {
        let name = &self.name.text;
        (1..=self.size).map(move |i| if self.is_scalar { name.clone() } else { format!("{name}[{i}]") })
    }
}

impl Plant {
    pub fn signal(&self, name: &str) -> Option<&Signal> {
        self.signals.iter().chain(&self.factors).find(|signal| signal.port.name.text == name)
    }

    pub fn with_role(&self, wanted: fn(&Role) -> bool) -> impl Iterator<Item = &Signal> {
        self.signals.iter().filter(move |signal| wanted(&signal.role))
    }

    /// The stacked slots of every signal with such a role.
    pub fn slots(&self, wanted: fn(&Role) -> bool) -> Vec<Slot> {
        self.with_role(wanted).flat_map(|signal| signal.slots.clone()).collect()
    }

    pub fn entry_names(&self, wanted: fn(&Role) -> bool) -> Vec<String> {
        self.with_role(wanted).flat_map(|signal| signal.port.entry_names()).collect()
    }

    /// The signals that hold the states of its transfer functions.
    pub fn realised_states(&self) -> impl Iterator<Item = &Signal> {
        self.signals.iter().filter(|signal| self.realised.contains(&signal.slots.start))
    }

    /// The slot and the name of each entry with such a role that the model itself declares.
    pub fn declared_entries(&self, wanted: fn(&Role) -> bool) -> Vec<(Slot, String)> {
        let entries = self.slots(wanted).into_iter().zip(self.entry_names(wanted));
        entries.filter(|(slot, _)| !self.realised.contains(slot)).collect()
    }

    /// These state entries, from 0, for a message that points at the equation of the first.
    pub fn describe_states(&self, entries: impl IntoIterator<Item = usize>) -> String {
        let declared = self.declared_entries(Role::is_state);
        let (named, hidden): (Vec<usize>, Vec<usize>) =
            entries.into_iter().partition(|&i| i < declared.len());
        let names = wording::names(named.iter().map(|&i| &declared[i].1));
        match (named.is_empty(), hidden.is_empty()) {
            (_, true) => names,
            (true, false) => "a state of this `tf`".to_owned(),
            (false, false) => format!("{names}, and a state of a `tf`"),
        }
    }

    /// What a linear model is linear in.
    pub fn variables(&self) -> Vec<Slot> {
        self.slots(|role| role.is_state() || role.acts())
            .into_iter()
            .chain(self.delayed.iter().map(|delayed| delayed.slot))
            .chain(self.previous.iter().map(|last| last.slot))
            .chain(self.references.iter().chain(&self.averages).copied())
            .collect()
    }

    /// The variances that a cost reads.
    pub fn variances_in(&self, cost: &Tape) -> Vec<Variance> {
        self.variances.iter().filter(|variance| cost.reads(&[variance.slot]).is_some()).copied().collect()
    }

    pub fn chains(&self) -> impl Iterator<Item = (&Signal, &Chain)> {
        self.signals.iter().filter_map(|signal| Some((signal, signal.role.chain()?)))
    }

    /// The factors of a product of modes; any other signal by itself.
    pub fn as_declared<'a>(&'a self, signal: &'a Signal) -> &'a [Signal] {
        match self.mode().filter(|_| !self.factors.is_empty()) {
            Some((product, _)) if product.slots == signal.slots => &self.factors,
            _ => std::slice::from_ref(signal),
        }
    }

    /// The modes and the delay under the names that the model gives them.
    pub fn declared_chains(&self) -> impl Iterator<Item = (&Signal, &Chain)> {
        let declared = self.chains().flat_map(|(signal, _)| self.as_declared(signal));
        declared.filter_map(|signal| Some((signal, signal.role.chain()?)))
    }

    /// How far the plant's mode moves when this declared one takes its next value.
    pub fn stride(&self, signal: &Signal) -> usize {
        let faster = self.factors.iter().skip_while(|factor| factor.slots != signal.slots).skip(1);
        faster.filter_map(|factor| factor.role.chain()).map(Chain::count).product()
    }

    /// Sets the product of several modes from their own slots.
    pub fn join_modes(&self, point: &mut [f64]) {
        if !self.factors.is_empty()
            && let Some((product, _)) = self.mode()
        {
            let offset = |factor: &Signal| (point[factor.slots.start] - 1.0) * self.stride(factor) as f64;
            point[product.slots.start] = 1.0 + self.factors.iter().map(offset).sum::<f64>();
        }
    }

    pub fn delay(&self) -> Option<(&Signal, &Chain)> {
        self.chains().find(|(signal, _)| matches!(signal.role, Role::Delay(_)))
    }

    pub fn mode(&self) -> Option<(&Signal, &Chain)> {
        self.chains().find(|(signal, _)| matches!(signal.role, Role::Mode(_)))
    }

    /// The states' equations, and then the next values of these past ones.
    pub fn motion_terms(&self, history: &[Past]) -> Vec<Term> {
        self.dynamics.iter().copied().chain(history.iter().map(|past| past.next)).collect()
    }

    /// A plant without a mode has one.
    pub fn mode_count(&self) -> usize {
        self.mode().map_or(1, |(_, chain)| chain.count())
    }

    /// Of the mode, in which a plant without one stays.
    pub fn transitions(&self) -> Matrix {
        let staying = || Matrix::scalar(f64::from(self.time == Time::Discrete));
        self.mode().map_or_else(staying, |(_, chain)| chain.transitions.clone())
    }

    pub fn noises(&self) -> impl Iterator<Item = (&Signal, &Noise)> {
        self.signals.iter().filter_map(|signal| {
            if let Role::Noise(noise) = &signal.role { Some((signal, noise)) } else { None }
        })
    }

    pub fn params(&self) -> impl Iterator<Item = (&Signal, &Param)> {
        self.signals.iter().filter_map(|signal| {
            if let Role::Param(param) = &signal.role { Some((signal, param)) } else { None }
        })
    }

    /// Of all noises, stacked. In continuous time it is an intensity.
    pub fn noise_covariance(&self) -> Matrix {
        let size = self.slots(Role::is_noise).len();
        let (mut covariance, mut corner) = (Matrix::zeros(size, size), 0);
        for (signal, noise) in self.noises() {
            covariance.set_block(corner, corner, &noise.law.covariance);
            corner += signal.port.size;
        }
        covariance
    }

    /// Noises at their means, params and tunables at their nominal values, the first mode and delay, and all else at zero.
    pub fn rest_point(&self) -> Vec<f64> {
        let mut point = vec![0.0; self.slot_count];
        for signal in self.signals.iter().chain(&self.factors) {
            let values = &mut point[signal.slots.clone()];
            match &signal.role {
                Role::Noise(noise) => values.copy_from_slice(&noise.law.mean),
                Role::Param(param) => values.copy_from_slice(&param.nominal),
                Role::Unknown(guess) => values.copy_from_slice(guess),
                Role::Mode(_) | Role::Delay(_) => values.fill(1.0),
                Role::State | Role::Input | Role::Disturbance(_) => {}
            }
        }
        self.tunables
            .iter()
            .for_each(|tunable| point[tunable.slots.clone()].copy_from_slice(&tunable.nominal));
        point
    }
}

impl Role {
    pub fn is_state(&self) -> bool {
        matches!(self, Role::State)
    }

    pub fn is_input(&self) -> bool {
        matches!(self, Role::Input)
    }

    pub fn is_noise(&self) -> bool {
        matches!(self, Role::Noise(_))
    }

    pub fn is_disturbance(&self) -> bool {
        matches!(self, Role::Disturbance(_))
    }

    /// Inputs, noises and disturbances: what acts during a step.
    pub fn acts(&self) -> bool {
        self.is_input() || self.is_noise() || self.is_disturbance()
    }

    pub fn is_param(&self) -> bool {
        matches!(self, Role::Param(_))
    }

    pub fn is_unknown(&self) -> bool {
        matches!(self, Role::Unknown(_))
    }

    pub fn chain(&self) -> Option<&Chain> {
        if let Role::Mode(chain) | Role::Delay(chain) = self { Some(chain) } else { None }
    }

    pub fn noun(&self) -> &'static str {
        match self {
            Role::State => "a state",
            Role::Input => "an input",
            Role::Noise(_) => "a noise",
            Role::Disturbance(_) => "a disturbance",
            Role::Param(_) => "a param",
            Role::Unknown(_) => "an unknown",
            Role::Mode(_) => "a mode",
            Role::Delay(_) => "a delay",
        }
    }
}
