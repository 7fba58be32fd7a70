//! `tf(num, den)`, its arithmetic, and the states that it adds to a plant.

use std::ops::Range;
use std::rc::Rc;

use ctl_dsl::ast::{Expr, Name, Operator};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::Checker;
use super::coerce::nearly_whole;
use super::expression::Operand;
use super::functions::wrong_arguments;
use super::scope::Kind;
use crate::front::expr::{Slot, Tape, Term};
use crate::front::model::{Branch, Grid, Placed, Plant, Port, Ratio, Role, Signal, Transfer, Value};
use crate::{Result, capacity, wording};

/// The states of one transfer function on one signal.
pub struct Realisation {
    ratio: Ratio,
    input: Tape,
    pub slots: Range<Slot>,
    dynamics: Vec<Term>,
    span: Span,
}

impl Checker<'_> {
    pub fn transfer(&mut self, arguments: &[Expr], span: Span) -> Result<Value> {
        let ([numerator, denominator] | [numerator, denominator, _]) = arguments else {
            return Err(wrong_arguments("tf(num, den, dead_time)", span));
        };
        let above = self.polynomial(numerator)?;
        let below = self.polynomial(denominator)?;
        if below.iter().all(|&value| value == 0.0) {
            return Err(Diagnostic::new(Code::Value, denominator.span, "this denominator is zero")
                .help("list its coefficients, highest power first, as in `[10, 1]` for 10s + 1"));
        }
        let ratio = Ratio::new(&above, &below).ok_or_else(|| {
            Diagnostic::new(Code::Value, span, "this `tf` is improper: it has more zeros than poles")
                .help("give the denominator at least the numerator's degree, as in `tf([1, 0], [0.01, 1])` for a derivative")
        })?;
        let dead_time = arguments.get(2).map_or(Ok(0.0), |time| self.dead_time(time))?;
        admitted(Branch { ratio, dead_time, pid: None }.into(), span)
    }

    /// kp + ki / s + kd s / (filter_time s + 1)
    pub fn pid(&mut self, arguments: &[Expr], span: Span) -> Result<Value> {
        /// Unless the model says, the derivative's gain at high frequencies is this many times kp.
        const DERIVATIVE_GAIN: f64 = 10.0;
        let numbers = arguments.iter().map(|argument| self.number(argument)).collect::<Result<Vec<_>>>()?;
        let [kp, ki, kd, time] = match numbers[..] {
            [kp, ki] => [kp, ki, 0.0, 0.0],
            [kp, ki, kd] => [kp, ki, kd, (kd / (DERIVATIVE_GAIN * kp)).abs()],
            [kp, ki, kd, time] => [kp, ki, kd, time],
            _ => return Err(wrong_arguments("pid(kp, ki, kd, filter_time)", span)),
        };
        let ratio = match kd {
            0.0 => Ratio::new(&[kp, ki], &[1.0, 0.0]),
            _ if time > 0.0 && time.is_finite() => {
                Ratio::new(&[kp * time + kd, kp + ki * time, ki], &[time, 1.0, 0.0])
            }
            _ => None,
        };
        let ratio = ratio.ok_or_else(|| {
            Diagnostic::new(Code::Value, span, "this `pid` is improper: its derivative has no filter")
                .help("give the filter's time constant, above 0, as the fourth number; about a tenth of kd / kp is usual")
        })?;
        admitted(Branch { pid: Some(ratio), ..Transfer::gain(1.0).branches.remove(0) }.into(), span)
    }

    fn polynomial(&mut self, expr: &Expr) -> Result<Vec<f64>> {
        let Placed { value, span } = self.operand(expr)?;
        if !value.is_vector() {
            let message = format!("this is {}, but must be a row of coefficients", value.describe());
            return Err(Diagnostic::new(Code::Shape, span, message)
                .help("a `tf` has one input and one output; write one for each pair, and add them up"));
        }
        let terms = self.bounded(value.terms.to_vec(), span)?;
        terms.into_iter().map(Term::number).collect::<Option<_>>().ok_or_else(|| {
            Diagnostic::new(Code::Value, span, "the coefficients of a `tf` must be constants").help(
                "put a gain that varies outside, as in `k * (G * u)`; for poles that vary, declare states",
            )
        })
    }

    /// At least one side is a transfer function.
    pub fn transfer_arithmetic(
        &mut self,
        operator: Operator,
        left: Placed<Value>,
        right: Placed<Value>,
        span: Span,
    ) -> Result<Value> {
        let refusal = |message: &str, help: &str| Err(Diagnostic::new(Code::Value, span, message).help(help));
        let as_transfer = |value: &Value| match value {
            Value::Transfer(transfer) => Some(transfer.clone()),
            _ => as_number(value).map(|gain| Rc::new(Transfer::gain(gain))),
        };
        let (a, b) = match (operator, as_transfer(&left.value), as_transfer(&right.value)) {
            (_, Some(a), Some(b)) => (a, b),
            (Operator::Multiply, Some(transfer), None) => {
                let signal = Placed { value: self.as_grid(right.value, right.span)?, span: right.span };
                return self.filtered(&transfer, &signal, span).map(Value::Grid);
            }
            (Operator::Multiply, ..) => {
                return refusal(
                    "only a number or a `tf` can stand before a `tf`",
                    "the signal comes last, as in `G * u`; write `B * (G * u)` for a matrix, a param or a mode",
                );
            }
            _ => {
                return refusal(
                    "a `tf` cannot be combined with this",
                    "apply it to a signal first, as in `G * u`",
                );
            }
        };
        self.afford((a.size(), b.size()), 1, span)?;
        capacity::OF_A_KIND.admit(a.branches.len() * b.branches.len(), span)?;
        let result = match (operator, as_number(&right.value)) {
            (Operator::Add, _) => a.plus(&b),
            (Operator::Subtract, _) => a.plus(&b.times(&Transfer::gain(-1.0))),
            (Operator::Multiply, _) => a.times(&b),
            (Operator::Divide, Some(divisor)) => a.times(&Transfer::gain(divisor.recip())),
            (Operator::Divide | Operator::Power, _) => {
                return refusal(
                    "a `tf` has sums and products, but no inverse or power",
                    "write the result's own `tf(num, den)`, or `G * G`",
                );
            }
        };
        admitted(result, span)
    }

    /// The transfer function's response to each entry of the signal.
    pub fn filtered(&mut self, transfer: &Transfer, signal: &Operand, span: Span) -> Result<Grid> {
        let terms = self.bounded(signal.value.terms.to_vec(), signal.span)?;
        let slots = Tape::new(&self.graph, &terms).slots_read();
        // In `G * k * u` the product runs from the left, and would filter the param.
        let is_coefficient =
            |&slot: &Slot| matches!(self.scope().kind_of(slot), Some(Kind::Param | Kind::Chain));
        if slots.iter().all(is_coefficient) {
            return Err(Diagnostic::new(
                Code::Value,
                signal.span,
                "a `tf` acts on a signal, and this is none",
            )
            .help("put all that it acts on in parentheses, as in `G * (k * u)`"));
        } else if self.scope().is_complete && self.scope().law_filters.is_none() {
            return Err(Diagnostic::new(
                Code::Statement,
                span,
                "a `tf` has states, so it belongs in the plant or in a `law`",
            )
            .help("name its response there, as in `let z = G * u;`"));
        }
        let mut responses = Vec::new();
        for input in terms {
            let mut parts = Vec::new();
            for branch in &transfer.branches {
                parts.push((1.0, self.response(branch, input, span)?));
            }
            responses.push(self.graph.sum(parts, span));
        }
        self.finite(Grid { terms: responses.into(), ..signal.value }, &[], span)
    }

    fn response(&mut self, branch: &Branch, input: Term, span: Span) -> Result<Term> {
        let mut time = branch.dead_time;
        let is_discrete = self.scope().time == Some(Time::Discrete);
        if is_discrete && time != 0.0 {
            time = nearly_whole(time).ok_or_else(|| {
                Diagnostic::new(Code::Value, span, format!("this dead time is {}", wording::number(time)))
                    .help("in discrete time it is a whole number of steps")
            })?;
        }
        if self.scope().law_filters.is_some() {
            return self.law_response(&Branch { dead_time: time, ..branch.clone() }, input, span);
        } else if is_discrete && branch.pid.is_some() {
            return Err(Diagnostic::new(
                Code::Value,
                span,
                "a `pid` is in s, and this plant is in discrete time",
            )
            .help("write it as a `tf` in z, or use it in a controller's `law`"));
        }
        let ratio = &branch.in_s();
        if time == 0.0 {
            return self.realise(ratio, input, span);
        }
        // A dead time on held signals leaves the state finite, so the response may go on into `der`.
        match self.held_sources(input, span) {
            Some(sources) => {
                let late = self.earlier(&sources, time, span)?;
                self.realise(ratio, late, span)
            }
            None => {
                let output = self.realise(ratio, input, span)?;
                let sources = self.sources(output, span)?;
                self.earlier(&sources, time, span)
            }
        }
    }

    /// The output of the ratio's states. Written twice on one input, it has them once, since a copy could not be steered.
    fn realise(&mut self, ratio: &Ratio, input: Term, span: Span) -> Result<Term> {
        let mut output = vec![(ratio.feedthrough(), input)];
        if ratio.order() > 0 && input != Term::ZERO {
            let tape = Tape::new(&self.graph, &[input]);
            let is_same = |own: &&Realisation| own.ratio == *ratio && own.input.is_written_like(&tape);
            let first = match self.scope().realisations.iter().find(is_same) {
                Some(realisation) => realisation.slots.start,
                None => self.add_states(ratio, input, tape, span)?,
            };
            output.push((1.0, self.graph.read(first, span)));
        }
        Ok(self.graph.sum(output, span))
    }

    /// Returns the slot of the first.
    fn add_states(&mut self, ratio: &Ratio, input: Term, tape: Tape, span: Span) -> Result<Slot> {
        let matrix = ratio.realisation(self.scope().time.expect("a signal belongs to a plant"));
        if !matrix.is_finite() {
            return Err(overflow(span));
        }
        self.afford(matrix.shape(), 1, span)?;
        let slots = self.fresh_slots(ratio.order(), span)?;
        let signals: Vec<Term> =
            slots.clone().map(|slot| self.graph.read(slot, span)).chain([input]).collect();
        let equation =
            |i: usize| self.graph.sum(matrix.row(i).into_iter().zip(signals.iter().copied()), span);
        let dynamics = (0..ratio.order()).map(equation).collect();
        let first = slots.start;
        self.scope().realisations.push(Realisation {
            ratio: ratio.clone(),
            input: tape,
            slots,
            dynamics,
            span,
        });
        Ok(first)
    }

    /// Puts the states of the plant's transfer functions after those that it declares.
    pub fn settle_transfers(&mut self, plant: &mut Plant) -> Result<()> {
        self.scope().is_complete = true;
        for (number, Realisation { slots, dynamics, span, .. }) in (1..).zip(&self.scope().realisations) {
            if let Some(population) = plant.population {
                return Err(Diagnostic::new(
                    Code::Statement,
                    *span,
                    "a member of a population cannot have a `tf`",
                )
                .label(population.span, "its `average` is of declared states")
                .help("declare the states, and write their equations"));
            }
            // No model can write this name, and no other plant has it.
            let name = Name { text: format!("{}.tf{number}", plant.name.text), span: *span };
            let port = Port { name, size: slots.len(), is_scalar: slots.len() == 1 };
            plant.signals.push(Signal { port, slots: slots.clone(), role: Role::State });
            plant.realised.extend(slots.clone());
            plant.dynamics.extend(dynamics);
            plant.equations.resize(plant.dynamics.len(), *span);
            capacity::OF_A_KIND.admit(plant.dynamics.len(), *span)?;
        }
        Ok(())
    }
}

fn as_number(value: &Value) -> Option<f64> {
    let Value::Grid(grid) = value else { return None };
    grid.as_scalar()?.number()
}

fn admitted(transfer: Transfer, span: Span) -> Result<Value> {
    capacity::OF_A_KIND.admit(transfer.size() - 1, span)?;
    if transfer.is_finite() { Ok(Value::Transfer(Rc::new(transfer))) } else { Err(overflow(span)) }
}

fn overflow(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Value, span, "this `tf` has a coefficient that is not finite")
        .help("look for a division by zero, or choose a unit of time nearer to its time constants")
}
