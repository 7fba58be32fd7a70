//! `past(x, d)`, and the slots that hold earlier states.

use std::collections::BTreeMap;
use std::ops::Range;

use ctl_dsl::ast::{Expr, ExprKind};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::Checker;
use crate::front::expr::{Slot, Term};
use crate::front::model::{Delayed, Grid, Past, Plant, Role};
use crate::{Result, capacity};

/// What a plant's scope knows of its past.
#[derive(Default)]
pub struct History {
    pub state_names: Vec<String>,
    /// The delay's value, its slot and its range.
    pub delay: Option<(Grid, Slot, Range<usize>)>,
    /// By lag and state.
    slots: BTreeMap<(usize, Slot), Slot>,
    first_use: Option<Span>,
}

impl Checker<'_> {
    /// A number of steps or a range of them.
    pub fn lags(&mut self, expr: &Expr, needs_range: bool) -> Result<Range<usize>> {
        let wrong = || {
            Diagnostic::new(Code::Value, expr.span, "this is not a range of steps")
                .help("write, say, `0..10`, the smaller end first")
        };
        let (first, last) = match &expr.kind {
            ExprKind::Range(first, last) => (self.whole(first, 0)?, self.whole(last, 0)?),
            _ if needs_range => return Err(wrong()),
            _ => self.whole(expr, 0).map(|lag| (lag, lag))?,
        };
        capacity::LAG.admit(usize::try_from(last).unwrap_or(usize::MAX), expr.span)?;
        (first <= last).then(|| first as usize..last as usize + 1).ok_or_else(wrong)
    }

    pub fn past(&mut self, value: &Expr, steps: &Expr, span: Span) -> Result<Grid> {
        let terms = self.grid(value)?.terms;
        let slots: Option<Vec<Slot>> = terms.iter().map(|&term| self.graph.slot_read(term)).collect();
        let scope = self.scope();
        let is_state = |slot: &Slot| {
            scope
                .history
                .state_names
                .iter()
                .filter_map(|name| scope.slots.get(name))
                .any(|slots| slots.contains(slot))
        };
        let states = slots.filter(|slots| slots.iter().all(is_state)).ok_or_else(|| {
            Diagnostic::new(Code::Value, value.span, "only a state has a past")
                .help("write `C * past(x, d)`; to delay an input, first store it in a state")
        })?;
        scope.history.first_use.get_or_insert(span);

        let given = if matches!(steps.kind, ExprKind::Range(..)) { None } else { Some(self.grid(steps)?) };
        let delay = self.scope().history.delay.clone().filter(|(value, ..)| Some(value) == given.as_ref());
        let lags = delay.as_ref().map_or_else(|| self.lags(steps, false), |(.., lags)| Ok(lags.clone()))?;
        self.afford((states.len(), lags.len()), 1, span)?;
        let mut earlier = Vec::new();
        for lag in lags {
            for &state in &states {
                let slot = self.slot_of(state, lag, span)?;
                earlier.push(self.graph.read(slot, span));
            }
        }
        Ok(match delay {
            Some((_, slot, _)) => Grid::from_fn(states.len(), 1, |i, _| {
                self.graph.select(slot, earlier[i..].iter().step_by(states.len()).copied().collect(), span)
            }),
            None => Grid::from_fn(earlier.len(), 1, |i, _| earlier[i]),
        })
    }

    fn slot_of(&mut self, state: Slot, lag: usize, span: Span) -> Result<Slot> {
        if lag == 0 {
            return Ok(state);
        }
        let scope = self.scope();
        let slot = *scope.history.slots.entry((lag, state)).or_insert(scope.used + 1);
        scope.used = scope.used.max(slot);
        capacity::SIGNALS.admit(scope.used, span).map(|()| slot)
    }

    /// Gives the current plant every state's past, as far back as it or any of its controllers looks.
    pub fn settle_history(&mut self, plant: &mut Plant) -> Result<()> {
        let Some(span) =
            self.scope().history.first_use.or(plant.delay().map(|(delay, _)| delay.port.name.span))
        else {
            return Ok(());
        };
        if plant.time == Time::Continuous {
            return Err(Diagnostic::new(
                Code::Statement,
                span,
                "a delay is a number of steps, so it needs discrete time",
            )
            .help("discretise the plant, and write `time discrete(0.1);`"));
        }
        let sources: Vec<Term> =
            plant.slots(Role::is_state).into_iter().map(|state| self.graph.read(state, span)).collect();
        for lag in 1..=self.scope().history.slots.keys().last().map_or(0, |(lag, _)| *lag) {
            for (index, state) in plant.slots(Role::is_state).into_iter().enumerate() {
                let (slot, newer) = (self.slot_of(state, lag, span)?, self.slot_of(state, lag - 1, span)?);
                let next: Term = self.graph.read(newer, span);
                plant.history.push(Past { slot, state, next });
                plant.delayed.push(Delayed { slot, source: sources[index], time: lag as f64, span });
            }
        }

        Ok(())
    }
}
