//! `past(e, n)`, and the slots that hold earlier values.

use std::ops::Range;

use ctl_dsl::ast::{Expr, ExprKind};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::Checker;
use super::scope::Kind;
use crate::front::expr::{Slot, TIME, Tape, Term};
use crate::front::model::{Delayed, Grid, Past, Plant, Role, Task};
use crate::{Result, capacity, wording};

/// Dead times that differ by less than this share are one, as 0.1 + 0.2 and 0.3 are.
const SAME_TIME: f64 = 1e-13;

/// Slots with their factors, in the order of the slots.
type Combination = Vec<(Slot, f64)>;

/// What a plant's scope knows of its past.
#[derive(Default)]
pub struct History {
    /// The delay's value, its slot and its range.
    pub delay: Option<(Grid, Slot, Range<usize>)>,
    pub delayed: Vec<Delayed>,
    /// Each source of those, once.
    sources: Vec<(Combination, Term)>,
}

/// constant + Σ factor · source, with each source as it was so long ago.
pub struct Sources {
    constant: f64,
    parts: Vec<Part>,
}

struct Part {
    factor: f64,
    source: Term,
    age: f64,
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

    pub fn dead_time(&mut self, expr: &Expr) -> Result<f64> {
        let time = self.number(expr)?;
        if time >= 0.0 {
            return Ok(time);
        }
        Err(Diagnostic::new(Code::Value, expr.span, format!("this dead time is {}", wording::number(time)))
            .help("it must be at least 0, since nothing reads the future"))
    }

    pub fn past(&mut self, value: &Expr, when: &Expr, span: Span) -> Result<Grid> {
        let Some(time) = self.scope().time else {
            return Err(Diagnostic::new(Code::Value, span, "a constant has no past")
                .help("write it as a `let` inside the plant"));
        };
        let terms = self.grid(value)?.terms;
        let entries = terms.iter().map(|&term| self.sources(term, value.span)).collect::<Result<Vec<_>>>()?;

        let is_range = matches!(when.kind, ExprKind::Range(..));
        let given = if is_range { None } else { Some(self.grid(when)?) };
        let delay = self.scope().history.delay.clone().filter(|(value, ..)| Some(value) == given.as_ref());
        let times: Vec<f64> = match (time, &delay) {
            (Time::Continuous, _) if is_range || delay.is_some() => return Err(needs_steps(when.span)),
            (Time::Continuous, _) => vec![self.dead_time(when)?],
            (Time::Discrete, Some((.., lags))) => lags.clone().map(|lag| lag as f64).collect(),
            (Time::Discrete, None) => self.lags(when, false)?.map(|lag| lag as f64).collect(),
        };
        let parts = entries.iter().map(|entry| entry.parts.len()).max().unwrap_or(0);
        self.afford((entries.len(), times.len()), parts.max(1), span)?;
        let mut earlier = Vec::new();
        for time in times {
            for entry in &entries {
                earlier.push(self.earlier(entry, time, span)?);
            }
        }
        Ok(match delay {
            Some((_, slot, _)) => Grid::from_fn(entries.len(), 1, |i, _| {
                self.graph.select(slot, earlier[i..].iter().step_by(entries.len()).copied().collect(), span)
            }),
            None => Grid::from_fn(earlier.len(), 1, |i, _| earlier[i]),
        })
    }

    /// Takes a term apart into what can be delayed. Inputs and disturbances are held over a step, and each is a source
    /// by itself. All states and noises together are one, which takes one delay line however many they are.
    pub fn sources(&mut self, term: Term, span: Span) -> Result<Sources> {
        self.bounded(vec![term], span)?;
        let tape = Tape::new(&self.graph, &[term]);
        self.afford((tape.operations().len(), 1), 1, span)?;
        let slots = tape.slots_read();
        slots.iter().try_for_each(|&slot| self.has_past(slot, span))?;
        let origin = vec![0.0; self.scope().used + 1];
        let slopes = tape.beyond(&slots, 0..=1).map_or_else(|| tape.jacobian(&origin, &slots), Err);
        let slopes = slopes.map_err(|culprit| {
            Diagnostic::new(Code::Structure, span, "only what is linear has a past")
                .label(culprit, "this is not linear")
                .help("take the past of each signal first, as in `sin(past(x, 2))`")
        })?;

        let mut parts = Vec::new();
        let mut together = Combination::new();
        for (slot, factor) in slots.into_iter().zip(slopes.row(0)).filter(|(_, factor)| *factor != 0.0) {
            if let Some(Delayed { source, time, .. }) = self.delayed_in(slot) {
                parts.push(Part { factor, source, age: time });
            } else if self.scope().kind_of(slot).is_some_and(Kind::is_held) {
                parts.push(Part { factor, source: self.source(vec![(slot, 1.0)], span), age: 0.0 });
            } else {
                together.push((slot, factor));
            }
        }
        match together[..] {
            [] => {}
            [(slot, factor)] => {
                parts.push(Part { factor, source: self.source(vec![(slot, 1.0)], span), age: 0.0 })
            }
            _ => parts.push(Part { factor: 1.0, source: self.source(together, span), age: 0.0 }),
        }
        Ok(Sources { constant: tape.at(&origin)[0], parts })
    }

    /// The same, if the term is affine in inputs and disturbances alone.
    pub fn held_sources(&mut self, term: Term, span: Span) -> Option<Sources> {
        let sources = self.sources(term, span).ok()?;
        sources.parts.iter().all(|part| self.is_held(part.source)).then_some(sources)
    }

    fn has_past(&mut self, slot: Slot, span: Span) -> Result<()> {
        let is_continuous = self.scope().time == Some(Time::Continuous);
        let outside =
            "keep it outside, as in `k * past(u, 2)`; in discrete time, a state can store its last value";
        let (what, help) = match self.scope().kind_of(slot) {
            Some(Kind::Noise) if is_continuous => (
                "white noise in continuous time",
                "add the noise afterwards, as in `past(x, 0.5) + v`; delayed, it would have the same law",
            ),
            Some(Kind::State | Kind::Input | Kind::Disturbance | Kind::Noise) => return Ok(()),
            Some(Kind::Param) => ("what depends on a param or an unknown", outside),
            Some(Kind::Chain) => ("what depends on a mode or a random delay", outside),
            None if self.delayed_in(slot).is_some() => return Ok(()),
            None if slot == TIME => ("what depends on `t`", "write `t - 2` for the time 2 earlier"),
            None if self.scope().additions.references.contains(&slot) => (
                "a reference",
                "pass the earlier value in as a reference of its own, or declare it as a `disturbance` and observe that",
            ),
            None => (
                "a `delta`, a `var`, an `average` or a field",
                "write it in states, inputs and disturbances, as in `past(u, 1) - past(u, 2)`",
            ),
        };
        Err(Diagnostic::new(Code::Value, span, format!("{what} has no past")).help(help))
    }

    fn delayed_in(&mut self, slot: Slot) -> Option<Delayed> {
        self.scope().history.delayed.iter().find(|delayed| delayed.slot == slot).copied()
    }

    /// Whether a source is an entry of an input or a disturbance.
    fn is_held(&mut self, source: Term) -> bool {
        self.graph.slot_read(source).and_then(|slot| self.scope().kind_of(slot)).is_some_and(Kind::is_held)
    }

    /// The one term of this combination.
    fn source(&mut self, combination: Combination, span: Span) -> Term {
        if let Some((_, term)) = self.scope().history.sources.iter().find(|(own, _)| *own == combination) {
            return *term;
        }
        let reads: Vec<(f64, Term)> =
            combination.iter().map(|&(slot, factor)| (factor, self.graph.read(slot, span))).collect();
        let term = self.graph.sum(reads, span);
        self.scope().history.sources.push((combination, term));
        term
    }

    /// Their sum, so many steps or so long ago.
    pub fn earlier(&mut self, sources: &Sources, time: f64, span: Span) -> Result<Term> {
        let mut sum = vec![(1.0, Term::Number(sources.constant))];
        for &Part { factor, source, age } in &sources.parts {
            let slot = match age + time {
                0.0 => self.graph.slot_read(source),
                time => Some(self.slot_of(source, time, span)?),
            };
            sum.push((factor, slot.map_or(source, |slot| self.graph.read(slot, span))));
        }
        Ok(self.graph.sum(sum, span))
    }

    fn slot_of(&mut self, source: Term, time: f64, span: Span) -> Result<Slot> {
        if self.scope().time == Some(Time::Discrete) {
            capacity::LAG.admit(time as usize, span)?;
        }
        let is_same =
            |other: &&Delayed| other.source == source && (other.time - time).abs() <= SAME_TIME * time;
        if let Some(delayed) = self.scope().history.delayed.iter().find(is_same) {
            return Ok(delayed.slot);
        }
        let slot = self.fresh_slots(1, span)?.start;
        self.scope().history.delayed.push(Delayed { slot, source, time, span });
        Ok(slot)
    }

    /// Refuses what would give a plant in continuous time a state without end.
    pub fn has_finite_state(&mut self, plant: &Plant) -> Result<()> {
        if plant.time == Time::Discrete {
            return Ok(());
        }
        let of_states = plant.delayed.iter().filter(|delayed| !self.is_held(delayed.source));
        let slots: Vec<Slot> = of_states.map(|delayed| delayed.slot).collect();
        match Tape::new(&self.graph, &plant.dynamics).reads(&slots) {
            None => Ok(()),
            Some(span) => Err(Diagnostic::new(
                Code::Structure,
                span,
                "a state's dead time cannot enter `der`: that is a delay differential equation",
            )
            .help(
                "put the dead time on an input, as in `G2 * G1 * u`, or on the last output; or write the plant in discrete time",
            )),
        }
    }

    /// Gives the current plant every earlier value that it or any of its controllers reads.
    pub fn settle_history(&mut self, plant: &mut Plant) -> Result<()> {
        let states = plant.slots(Role::is_state);
        let is_declared_state = |delayed: &Delayed| {
            let slot = self.graph.slot_read(delayed.source);
            slot.is_some_and(|slot| states.contains(&slot) && !plant.realised.contains(&slot))
        };
        let delayed = self.plants[self.current.expect("a plant is being settled")].history.delayed.iter();
        let oldest = delayed.copied().filter(is_declared_state).max_by(|a, b| a.time.total_cmp(&b.time));
        if let Some(Delayed { time, span, .. }) = oldest.filter(|_| plant.time == Time::Discrete) {
            let mut newer = states.clone();
            for lag in 1..=time as usize {
                for (&state, newer) in states.iter().zip(&mut newer) {
                    let source = self.source(vec![(state, 1.0)], span);
                    let slot = self.slot_of(source, lag as f64, span)?;
                    plant.history.push(Past { slot, next: self.graph.read(*newer, span) });
                    *newer = slot;
                }
            }
        }
        plant.delayed = self.scope().history.delayed.clone();
        Ok(())
    }
}

/// Refuses a dead time that lasts too many of the controller's periods.
pub fn admit_dead_times(task: &Task) -> Result<()> {
    let Some(sample) = task.controller.sample.filter(|_| !task.plant.delayed.is_empty()) else {
        return Ok(());
    };
    let delayed = task.plant.delayed_in(&task.tape(&task.all_terms()));
    delayed.iter().try_for_each(|delayed| delayed.lag(sample.value).map(drop))
}

pub fn needs_steps(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Statement, span, "a delay is a number of steps, so it needs discrete time")
        .help("give one fixed dead time, as in `past(u, 0.25)`, or discretise the plant and write `time discrete(0.1);`")
}
