//! Names. Each is evaluated when first used, so that it may be used before its declaration.

use std::collections::BTreeMap;
use std::ops::Range;

use ctl_dsl::ast::{Declared, Expr, Name};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::{Checker, declared_twice};
use crate::front::expr::{Slot, TIME, Term};
use crate::front::model::{Grid, Noise, Value};
use crate::{Result, capacity};

#[derive(Clone, Copy)]
pub enum Definition<'a> {
    Expression(&'a Expr),
    /// Its size is in its brackets.
    Signal(&'a Declared),
    /// Weights whose number is given by this expression.
    Simplex(&'a Expr),
    /// With its law.
    Noise(&'a Declared, &'a Expr),
    Mode,
    /// With its range.
    Delay(&'a Expr),
    /// It is called, and has no value of its own.
    Field,
}

#[derive(Clone)]
enum State<'a> {
    Waiting(Definition<'a>),
    InProgress,
    Known(Value),
}

/// A signal that can index a list.
#[derive(Clone, Copy)]
pub enum Selector {
    /// The slot has `total` values, and this mode takes its next of `count` after every `stride` of them.
    Mode {
        slot: Slot,
        count: usize,
        stride: usize,
        total: usize,
    },
    Simplex,
}

impl Selector {
    pub fn mode_slot(self) -> Option<Slot> {
        if let Selector::Mode { slot, .. } = self { Some(slot) } else { None }
    }
}

/// What a plant's signal is, which is known before its [`Role`](crate::front::model::Role) has been worked out.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    State,
    Input,
    Disturbance,
    Noise,
    /// Or an unknown.
    Param,
    Chain,
}

impl Kind {
    /// Whether it keeps its value over a step.
    pub fn is_held(self) -> bool {
        matches!(self, Kind::Input | Kind::Disturbance)
    }
}

#[derive(Default)]
pub struct Scope<'a> {
    /// `None` for the constants.
    pub time: Option<Time>,
    /// Of each signal, in order of declaration.
    pub kinds: Vec<(String, Kind)>,
    names: BTreeMap<&'a str, (Span, State<'a>)>,
    expressions: BTreeMap<&'a str, &'a Expr>,
    pub history: super::past::History,
    pub modes: super::product::Modes<'a>,
    /// Each noise whose law depends on the mode, until the plant takes it.
    pub modal_noises: BTreeMap<String, Noise>,
    pub realisations: Vec<super::transfer::Realisation>,
    /// While a `law` is being read, its filters so far.
    pub law_filters: Option<Vec<crate::front::model::LawFilter>>,
    /// The unknowns that a log has given, by columns. They are constants.
    pub learnt: BTreeMap<String, Vec<f64>>,
    /// Whether the plant has been read, so that nothing can add a state to it.
    pub is_complete: bool,
    pub additions: super::tracking::Additions,
    pub fields: Vec<super::field::Declaration<'a>>,
    pub slots: BTreeMap<String, Range<Slot>>,
    pub has_population: bool,
    pub averages: Range<Slot>,
    pub selectors: Vec<(Grid, Selector)>,
    /// Slots given out, that of `t` apart.
    pub used: usize,
}

impl Scope<'_> {
    pub fn kind_of(&self, slot: Slot) -> Option<Kind> {
        if self.realisations.iter().any(|realisation| realisation.slots.contains(&slot)) {
            return Some(Kind::State);
        }
        let (name, _) = self.slots.iter().find(|(_, slots)| slots.contains(&slot))?;
        self.kinds.iter().find(|(own, _)| own == name).map(|&(_, kind)| kind)
    }

    pub fn names_of(&self, kind: Kind) -> Vec<String> {
        self.kinds.iter().filter(|(_, own)| *own == kind).map(|(name, _)| name.clone()).collect()
    }
}

impl<'a> Checker<'a> {
    pub fn scope(&mut self) -> &mut Scope<'a> {
        match self.current {
            Some(plant) => &mut self.plants[plant],
            None => &mut self.constants,
        }
    }

    fn entry(&mut self, name: &str) -> Option<&mut (Span, State<'a>)> {
        let local = self.current.and_then(|plant| self.plants[plant].names.get_mut(name));
        local.or(self.constants.names.get_mut(name))
    }

    pub fn declare(&mut self, name: &'a Name, definition: Definition<'a>) -> Result<()> {
        if ["t", "pi", "inf"].contains(&&*name.text) {
            return Err(Diagnostic::new(Code::Name, name.span, format!("`{}` is reserved", name.text))
                .help("choose another name"));
        }
        if let Some((first, _)) = self.entry(&name.text) {
            return Err(declared_twice(name, *first));
        }
        self.scope().names.insert(&name.text, (name.span, State::Waiting(definition)));
        if let Definition::Expression(expression) = definition {
            self.scope().expressions.insert(&name.text, expression);
        }
        Ok(())
    }

    pub fn is_declared(&mut self, name: &str) -> bool {
        self.entry(name).is_some()
    }

    pub fn forget(&mut self, name: &Name) {
        self.scope().names.remove(&*name.text);
    }

    /// The expression that a name stands for, if it is no signal.
    pub fn definition(&mut self, name: &str) -> Option<&'a Expr> {
        self.scope().expressions.get(name).copied().or(self.constants.expressions.get(name).copied())
    }

    pub fn lookup(&mut self, name: &Name) -> Result<Value> {
        if let Some((_, argument)) = self.arguments.iter().find(|(own, _)| *own == name.text) {
            return Ok(Value::Grid(argument.clone()));
        }
        let scalar = |term| Ok(Value::Grid(Grid::scalar(term)));
        match &*name.text {
            "pi" => return scalar(Term::Number(std::f64::consts::PI)),
            "inf" => return scalar(Term::Number(f64::INFINITY)),
            "t" if self.current.is_some() => return scalar(self.graph.read(TIME, name.span)),
            "t" => {
                return Err(Diagnostic::new(
                    Code::Name,
                    name.span,
                    "a constant cannot depend on the time `t`",
                )
                .help("write it as a `let` inside the plant"));
            }
            _ => {}
        }
        let Some((declared, state)) = self.entry(&name.text) else { return Err(self.unknown(name)) };
        let declared = *declared;
        let definition = match state.clone() {
            State::Known(value) => return Ok(value),
            State::Waiting(definition) => definition,
            State::InProgress => {
                return Err(Diagnostic::new(
                    Code::Name,
                    name.span,
                    format!("`{}` depends on itself", name.text),
                )
                .label(declared, "declared here")
                .help("a value that depends on its own past is a `state`"));
            }
        };
        *state = State::InProgress;
        // A definition does not see the arguments of the function that first uses it.
        let arguments = std::mem::take(&mut self.arguments);
        let value = self.define(name, declared, definition)?;
        self.arguments = arguments;
        self.entry(&name.text).expect("it was just found").1 = State::Known(value.clone());
        Ok(value)
    }

    fn define(&mut self, name: &Name, declared: Span, definition: Definition<'a>) -> Result<Value> {
        let (rows, cols) = match definition {
            Definition::Expression(expression) => return self.value(expression),
            Definition::Field => {
                return Err(Diagnostic::new(
                    Code::Value,
                    name.span,
                    format!("the field `{}` has a value only at a position", name.text),
                )
                .help(format!("write, say, `{}(x[1])`", name.text)));
            }
            Definition::Simplex(count) => (self.count(count, &capacity::VERTICES)?, 1),
            Definition::Mode | Definition::Delay(_) => (1, 1),
            Definition::Signal(signal) | Definition::Noise(signal, _) => {
                let mut size = |axis: usize| {
                    signal.sizes.get(axis).map_or(Ok(1), |size| self.count(size, &capacity::SIGNALS))
                };
                (size(0)?, size(1)?)
            }
        };
        if let Some(values) = self.scope().learnt.get(&name.text) {
            return Ok(Value::Grid(Grid::from_fn(rows, cols, |i, j| Term::Number(values[j * rows + i]))));
        }
        let first = self.fresh_slots(rows * cols, declared)?.start;
        self.scope().slots.insert(name.text.clone(), first..first + rows * cols);
        let grid = Grid::from_fn(rows, cols, |i, j| self.graph.read(first + j * rows + i, declared));
        if let Definition::Delay(values) = definition {
            let lags = self.lags(values, true)?;
            let steps = self
                .graph
                .sum([(1.0, grid.terms[0]), (1.0, Term::Number(lags.start as f64 - 1.0))], declared);
            self.scope().history.delay = Some((Grid::scalar(steps), first, lags));
            return Ok(Value::Grid(Grid::scalar(steps)));
        }
        if let Definition::Noise(_, law) = definition
            && let Some(noise) = self.modal_noise(law, &grid)?
        {
            let terms = noise.values.iter().flatten().copied().collect();
            self.scope().modal_noises.insert(name.text.clone(), noise);
            return Ok(Value::Grid(Grid { terms, ..grid }));
        }
        let (grid, selector) = match definition {
            Definition::Simplex(_) => (grid, Selector::Simplex),
            Definition::Mode => self.mode_value(name, first, declared)?,
            _ => return Ok(Value::Grid(grid)),
        };
        // A mode with one value may be the number 1, which is an index like any other.
        if !grid.is_constant() {
            self.scope().selectors.push((grid.clone(), selector));
        }
        Ok(Value::Grid(grid))
    }

    pub fn fresh_slots(&mut self, count: usize, span: Span) -> Result<Range<Slot>> {
        let first = self.scope().used + 1;
        self.scope().used += count;
        capacity::SIGNALS.admit(self.scope().used, span).map(|()| first..first + count)
    }

    fn unknown(&self, name: &Name) -> Diagnostic {
        let scopes = self.current.map(|plant| &self.plants[plant]).into_iter().chain([&self.constants]);
        let visible = scopes.flat_map(|scope| scope.names.keys().copied()).chain(["pi", "inf"]);
        let help = match &*name.text {
            "T" => "there is no `A^T`: use `transpose(A)`. Otherwise, declare it with `const`",
            "I" => "the identity matrix is `eye(n)`",
            _ if self.current.is_some() => "declare it in the plant, or with `const`",
            _ => "declare it with `const`; a constant cannot use a plant's names",
        };
        let diagnostic =
            Diagnostic::new(Code::Name, name.span, format!("`{}` is not declared", name.text)).help(help);
        if name.text == "T" { diagnostic } else { diagnostic.suggest(&name.text, visible) }
    }
}
