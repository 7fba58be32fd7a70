//! `tunable`: a number in a controller's costs and limits that firmware sets at run time.

use ctl_dsl::ast::{self, ControllerStatement as S, Declared, Expr};
use ctl_dsl::{Code, Diagnostic};

use super::Checker;
use crate::Result;
use crate::front::expr::{Tape, Term};
use crate::front::model::{ParamSet, Port, Tunable};

/// Each with its range and its nominal value.
pub fn tunables(controller: &ast::Controller) -> impl Iterator<Item = (&Declared, &Expr, Option<&Expr>)> {
    controller.statements.iter().filter_map(|statement| match &statement.kind {
        S::Tunable { signal, range, nominal } => Some((signal, range, nominal.as_ref())),
        _ => None,
    })
}

impl Checker<'_> {
    /// Of a declaration that has been given its slots.
    pub fn tunable(
        &mut self,
        (signal, range, nominal): (&Declared, &Expr, Option<&Expr>),
    ) -> Result<Tunable> {
        if signal.name.text == "estimate" {
            let message = "a tunable cannot be named `estimate`, since `set_estimate` sets the filter's";
            return Err(Diagnostic::new(Code::Name, signal.name.span, message).help("choose another name"));
        }
        let slots = self.scope().slots[&signal.name.text].clone();
        let wrong = || {
            Diagnostic::new(Code::Value, range.span, "this is not a range for a tunable")
                .help("write `[lower, upper]`, with finite ends")
        };
        self.range(range)?.filter(|ends| ends.iter().all(|end| end.is_finite())).ok_or_else(wrong)?;
        let param = self.param(signal, slots.len(), range, nominal).map_err(|mut refusal| {
            refusal.message = refusal.message.replace("the param's set", "the tunable's range");
            refusal
        })?;
        let ParamSet::Intervals { lower, upper } = param.set else { return Err(wrong()) };
        let port = Port { name: signal.name.clone(), size: slots.len(), is_scalar: signal.sizes.is_empty() };
        Ok(Tunable { port, slots, range: [lower, upper], nominal: param.nominal })
    }

    /// The weight of a `prefer` at the nominal values, and its term if that has a tunable in it.
    pub fn soft_weight(&mut self, weight: &Expr) -> Result<(f64, Option<Term>)> {
        let tunables = self.scope().additions.tunables.clone();
        let slots = Vec::from_iter(tunables.iter().flat_map(|tunable| tunable.slots.clone()));
        let term = self.grid(weight)?.as_scalar().filter(|term| term.number().is_none());
        let tape = term.map(|term| Tape::new(&self.graph, &[term]));
        let Some(tape) = tape.filter(|tape| tape.reads_other_than(&slots).is_none()) else {
            return Ok((self.positive(weight)?, None));
        };
        let at = |value: &dyn Fn(&Tunable, usize) -> f64| {
            let mut point = vec![0.0; slots.iter().max().map_or(0, |last| last + 1)];
            for own in &tunables {
                own.slots.clone().enumerate().for_each(|(i, slot)| point[slot] = value(own, i));
            }
            tape.at(&point)[0]
        };
        let nominal = at(&|own, i| own.nominal[i]);
        match nominal > 0.0 && at(&|own, _| own.range[0]) >= 0.0 && at(&|own, _| own.range[1]) >= 0.0 {
            true => Ok((nominal, term)),
            false => Err(Diagnostic::new(
                Code::Value,
                weight.span,
                "this weight is not positive over its whole range",
            )
            .help("give the tunable a range and a nominal value above 0")),
        }
    }
}
