//! `reference`, `preview`, `delta` and `track`.

use std::collections::BTreeMap;

use ctl_dsl::ast::{self, ControllerStatement as S, Declared, Expr, ExprKind, Relation};
use ctl_dsl::{Code, Diagnostic, Span};

use super::Checker;
use super::functions::wrong_arguments;
use super::limit::paired;
use super::scope::Kind;
use super::tunable::tunables;
use crate::front::expr::{Slot, Term};
use crate::front::model::{
    Aims, Given, Grid, Observed, ObservedAs, Placed, Plant, Port, Role, Tunable, Variance,
};
use crate::{Result, capacity};

/// What a plant's controllers add to its scope.
#[derive(Default)]
pub struct Additions {
    /// The plant's inputs, while a controller is being read.
    inputs: Option<Vec<Slot>>,
    /// For each input in a `delta`, the slot of its last value.
    pub previous: BTreeMap<Slot, Slot>,
    pub references: Vec<Slot>,
    pub tunables: Vec<Tunable>,
    pub variances: Vec<Variance>,
}

fn references(controller: &ast::Controller) -> impl Iterator<Item = &Declared> {
    controller.statements.iter().flat_map(|statement| match &statement.kind {
        S::References(references) => &references[..],
        _ => &[],
    })
}

impl<'a> Checker<'a> {
    /// Runs `read` with the controller's references and tunables visible, and `delta` allowed.
    pub fn inside<T>(
        &mut self,
        controller: &'a ast::Controller,
        plant: &Plant,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.scope().additions.inputs = Some(plant.slots(Role::is_input));
        references(controller).try_for_each(|reference| self.declare_vector(reference))?;
        for Declared { name, .. } in references(controller) {
            self.lookup(name)?;
            let scope = self.scope();
            scope.additions.references.extend(scope.slots[&name.text].clone());
        }
        for declaration @ (signal, ..) in tunables(controller) {
            self.declare_vector(signal)?;
            self.lookup(&signal.name)?;
            let tunable = self.tunable(declaration)?;
            self.scope().additions.tunables.push(tunable);
        }
        let result = read(self)?;
        tunables(controller).for_each(|(signal, ..)| self.forget(&signal.name));
        references(controller).for_each(|reference| self.forget(&reference.name));
        self.scope().additions.inputs = None;
        Ok(result)
    }

    /// Runs `read` with the references and tunables that a scenario sets visible, and `delta` allowed.
    pub fn alongside<T>(
        &mut self,
        aims: &Aims,
        plant: &Plant,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.scope().additions.inputs = Some(plant.slots(Role::is_input));
        let value = |reference: &Observed| {
            (
                reference.port.name.text.clone(),
                Grid::from_fn(reference.port.size, 1, |i, _| reference.terms[i]),
            )
        };
        self.arguments = aims.observed.iter().filter(|observed| observed.is_reference()).map(value).collect();
        for Tunable { port, slots, .. } in &aims.tunables {
            let value = Grid::from_fn(port.size, 1, |i, _| self.graph.read(slots.start + i, port.name.span));
            self.arguments.push((port.name.text.clone(), value));
        }
        let result = read(self);
        self.arguments.clear();
        self.scope().additions.inputs = None;
        result
    }

    /// Each reference, as something that a step receives.
    pub fn references(&mut self, controller: &ast::Controller) -> Vec<Observed> {
        let observed = |Declared { name, sizes }: &Declared| {
            let slots = self.scope().slots[&name.text].clone();
            Observed {
                port: Port { name: name.clone(), size: slots.len(), is_scalar: sizes.is_empty() },
                terms: slots.clone().map(|slot| self.graph.read(slot, name.span)).collect(),
                given: Some(Given { slots, is_reference: true, preview: None }),
                is_late: false,
                form: ObservedAs::Plain,
            }
        };
        references(controller).map(observed).collect()
    }

    /// `preview(d)` in an `observe`; `plain` reads its argument.
    pub fn preview(
        &mut self,
        controller: &ast::Controller,
        call: &Expr,
        plain: impl FnOnce(&mut Self, &Expr) -> Result<Observed>,
    ) -> Result<Observed> {
        let Some((_, [signal])) = call.as_call() else {
            return Err(wrong_arguments("preview(d)", call.span));
        };
        let refusal =
            |message: &str, help: &str| Diagnostic::new(Code::Statement, call.span, message).help(help);
        let mut observed = plain(self, signal)?;
        let name = &observed.port.name.text;
        if self.scope().names_of(Kind::Param).contains(name) {
            observed.given =
                Some(Given { slots: self.scope().slots[name].clone(), is_reference: false, preview: None });
        }
        let given = observed.given.as_mut().ok_or_else(|| {
            refusal(
                "only a reference, a disturbance or a param has a preview",
                "observe this signal by its name alone",
            )
        })?;
        let horizon = controller.statements.iter().find_map(|statement| match &statement.kind {
            S::Horizon(steps) => Some(steps),
            _ => None,
        });
        let horizon =
            horizon.ok_or_else(|| refusal("a preview needs a horizon", "add one, as in `horizon 20;`"))?;
        given.preview = Some(self.count(horizon, &capacity::HORIZON)?);
        capacity::PREVIEW.admit(observed.width(), call.span).map(|()| observed)
    }

    pub fn delta(&mut self, value: &Expr, span: Span) -> Result<Grid> {
        let Some(inputs) = self.scope().additions.inputs.clone() else {
            return Err(Diagnostic::new(
                Code::Statement,
                span,
                "`delta` belongs in a controller's costs and limits",
            )
            .help("in a plant, write `u - past(u, 1)`"));
        };
        let now = self.grid(value)?;
        let mut changes = Vec::new();
        for &term in now.terms.iter() {
            let input = self.graph.slot_read(term).filter(|slot| inputs.contains(slot)).ok_or_else(|| {
                Diagnostic::new(Code::Value, value.span, "`delta` takes an input")
                    .help("write `delta(u)` or `delta(u[1])`, and compute with that")
            })?;
            let scope = self.scope();
            let last = *scope.additions.previous.entry(input).or_insert(scope.used + 1);
            scope.used = scope.used.max(last);
            let last = self.graph.read(last, span);
            changes.push(self.graph.sum([(1.0, term), (-1.0, last)], span));
        }
        Ok(Grid { terms: changes.into(), ..now })
    }

    /// The errors that `track` asks to be zero.
    pub fn tracked(&mut self, goal: &Expr) -> Result<Placed<Vec<Term>>> {
        let (left, right) = match &goal.kind {
            ExprKind::Comparison(left, rest) if matches!(rest[..], [(Relation::Equal, _)]) => {
                (left, &rest[0].1)
            }
            _ => {
                return Err(Diagnostic::new(Code::Value, goal.span, "`track` takes one equality")
                    .help("write, say, `track y == goal;`"));
            }
        };
        let pairs = paired(&self.operand(left)?, &self.operand(right)?)?;
        let errors =
            pairs.into_iter().map(|(a, b)| self.graph.sum([(1.0, a), (-1.0, b)], goal.span)).collect();
        Ok(Placed { value: self.bounded(errors, goal.span)?, span: goal.span })
    }
}
