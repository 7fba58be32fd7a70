//! What `observe` takes.

use ctl_dsl::ast::{self, Expr};
use ctl_dsl::{Code, Diagnostic};

use super::Checker;
use super::functions::wrong_arguments;
use crate::Result;
use crate::front::model::{Gate, Given, Observed, ObservedAs, Plant, Port, Role, Signal};

/// The outliers in a row that a gate rejects, unless the model says.
const PATIENCE: usize = 3;
/// They are counted in the controller's own number type.
const MOST_PATIENCE: u64 = 1_000_000;

impl Checker<'_> {
    /// One item of a controller's `observe`.
    pub fn observation(
        &mut self,
        controller: &ast::Controller,
        item: &Expr,
        plant: &Plant,
        references: &[Observed],
    ) -> Result<Observed> {
        if let Some(late) = self.late(item, plant)? {
            return Ok(late);
        }
        let plain = |checker: &mut Self, name: &Expr| checker.observed(name, plant, references);
        match item.as_call() {
            Some(("preview", _)) => self.preview(controller, item, plain),
            Some(("applied", arguments)) => self.applied_input(item, arguments, plant),
            Some(("optional", arguments)) => self.optional(item, arguments, plant, references),
            _ => plain(self, item),
        }
    }

    fn applied_input(&mut self, call: &Expr, arguments: &[Expr], plant: &Plant) -> Result<Observed> {
        let [input] = arguments else { return Err(wrong_arguments("applied(u)", call.span)) };
        let terms = self.grid(input)?.terms.to_vec();
        let signal = input.as_name().and_then(|name| Some((plant.signal(&name.text)?, name)));
        let (signal, name) = signal.filter(|(signal, _)| signal.role.is_input()).ok_or_else(|| {
            Diagnostic::new(Code::Statement, input.span, "`applied` takes a whole input, by name")
                .help("write, say, `applied(u)`, once for each input that is told back")
        })?;
        let port = Port { name, ..signal.port.clone() };
        Ok(Observed { port, terms, given: None, is_late: false, form: ObservedAs::Applied })
    }

    fn optional(
        &mut self,
        call: &Expr,
        arguments: &[Expr],
        plant: &Plant,
        references: &[Observed],
    ) -> Result<Observed> {
        let Some((reading, gate)) = arguments.split_first().filter(|(_, gate)| gate.len() <= 2) else {
            return Err(wrong_arguments("optional(y)", call.span)
                .help("write `optional(y)`, or with a gate `optional(y, deviations)` or `optional(y, deviations, outliers)`"));
        };
        let no_reading = || {
            Diagnostic::new(Code::Statement, reading.span, "only a state or an output can be `optional`")
                .help("a filter predicts those; for anything else, pass its last value when there is no new one")
        };
        if reading.as_call().is_some_and(|(name, _)| ["applied", "preview", "past"].contains(&name)) {
            return Err(no_reading());
        }
        let observed = self.observed(reading, plant, references)?;
        let signal = plant.signal(&observed.port.name.text);
        if observed.given.is_some() || signal.is_some_and(|signal| !signal.role.is_state()) {
            return Err(no_reading());
        }
        let gate = gate.first().map(|width| self.gate(width, gate.get(1))).transpose()?;
        Ok(Observed { form: ObservedAs::Optional(gate), ..observed })
    }

    fn gate(&mut self, width: &Expr, patience: Option<&Expr>) -> Result<Gate> {
        let gate = Gate { width: self.positive(width)?, patience: PATIENCE };
        if !(1.0..=1e6).contains(&gate.width) {
            let message = "a gate's width counts standard deviations of the innovation, from 1 to a million";
            return Err(Diagnostic::new(Code::Value, width.span, message)
                .help("5 is usual; a scenario's `lose` gives the probability of a missing reading"));
        }
        let Some(patience) = patience else { return Ok(gate) };
        match self.whole(patience, 1)? {
            count @ ..=MOST_PATIENCE => Ok(Gate { patience: count as usize, ..gate }),
            _ => Err(Diagnostic::new(
                Code::Value,
                patience.span,
                "a gate rejects at most a million readings in a row",
            )
            .help("choose fewer: until then, a filter whose estimate is wrong stays locked out")),
        }
    }

    /// A signal or an output, by its name.
    pub fn observed(&mut self, expr: &Expr, plant: &Plant, references: &[Observed]) -> Result<Observed> {
        let terms = self.grid(expr)?.terms.to_vec();
        let refusal =
            |message: String, help: &str| Diagnostic::new(Code::Statement, expr.span, message).help(help);
        let as_output = "name it in the plant, as in `output y = x[1];`, and observe that";
        let name = expr
            .as_name()
            .ok_or_else(|| refusal("`observe` takes whole signals, by name".into(), as_output))?;
        if let Some(reference) = references.iter().find(|reference| reference.port.name.text == name.text) {
            return Ok(Observed { port: Port { name, ..reference.port.clone() }, ..reference.clone() });
        }
        let output = plant.outputs.iter().find(|output| output.port.name.text == name.text);
        let port = match (plant.signal(&name.text), output) {
            (Some(Signal { role: Role::Input, .. }), _) => {
                let message = format!("`{}` is an input, which cannot be observed", name.text);
                let help =
                    format!("to be told what acted during the last step, write `applied({})`", name.text);
                return Err(refusal(message, &help));
            }
            (Some(Signal { role: role @ (Role::Noise(_) | Role::Unknown(_)), .. }), _) => {
                let message = format!("`{}` is {}, which cannot be observed", name.text, role.noun());
                return Err(refusal(
                    message,
                    "observe states, outputs, the mode, the delay, params or disturbances",
                ));
            }
            (Some(signal), _) => &signal.port,
            (None, Some(output)) => &output.port,
            (None, None) => {
                return Err(refusal(format!("`{}` is not a signal or an output", name.text), as_output));
            }
        };
        let disturbance = plant.signal(&name.text).filter(|signal| signal.role.is_disturbance());
        let given = disturbance.map(|signal| Given {
            slots: signal.slots.clone(),
            is_reference: false,
            preview: None,
        });
        Ok(Observed {
            port: Port { name, ..port.clone() },
            terms,
            given,
            is_late: false,
            form: ObservedAs::Plain,
        })
    }
}
