//! `ctlc run`

use std::io::{self, BufRead, Read, Write};

use ctl_dsl::ast::Name;
use ctl_dsl::{Code, Diagnostic};
use serde_json::{Map, Value, json};

use super::output::print_json;
use super::{Failure, Loaded, Outcome};
use crate::front::model::Port;
use crate::program::{
    Indices, Interface, Machine, Observation, Program, Readout, Setting, Telemetry, interpreter,
};
use crate::wording;

const LONGEST_LINE: u64 = 1 << 20;
const TELEMETRY: &str = "telemetry";
const SET_ESTIMATE: &str = "set_estimate";

pub fn serve(loaded: &Loaded, wanted: Option<&str>, shows_telemetry: bool, out: &mut dyn Write) -> Outcome {
    let controller = loaded.design(loaded.chosen(wanted)?)?;
    let interface = Interface::of(&controller.task);
    let program = controller.program()?;
    let (mut machine, mut values) = (interpreter(program), Vec::new());
    if shows_telemetry {
        if let Some(port) = interface.inputs.iter().find(|port| port.name.text == TELEMETRY) {
            let message = format!("with `--telemetry`, no field of the reply can be named `{TELEMETRY}`");
            return Err(Failure::Usage(
                Diagnostic::new(Code::Name, port.name.span, message).help("rename it"),
            ));
        }
        machine.telemetry();
    }
    let sets_estimate = interface.observations.iter().all(|seen| seen.port().name.text != SET_ESTIMATE);
    let mut is_first = true;
    for number in 1_u64.. {
        let wrong = |cause: String| {
            let message = format!("line {number} of the input: {cause}");
            Failure::Usage(Diagnostic::unplaced(Code::Observation, message).help(example(&interface)))
        };
        let mut line = Vec::new();
        match io::stdin().lock().take(LONGEST_LINE + 1).read_until(b'\n', &mut line)? as u64 {
            0 => break,
            1..=LONGEST_LINE => {}
            _ => return Err(wrong("it is longer than 1 MiB".to_owned())),
        }
        let line = String::from_utf8_lossy(&line);
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.is_empty() {
            continue;
        }
        let fields: Map<String, Value> = serde_json::from_str(line)
            .or_else(|_| serde_json::from_str(&with_nulls(line)))
            .map_err(|error| wrong(format!("it is not a JSON object ({error})")))?;
        let (observed, indices) = read(&fields, &interface).map_err(wrong)?;
        if let Some(estimate) = fields.get("estimate").filter(|_| interface.has_prior) {
            let size = controller.task.plant.dynamics.len();
            let estimate = numbers(estimate, size)
                .filter(|values| is_first && values.iter().all(|value| value.is_finite()));
            let count = wording::count(size, "number", "numbers");
            machine.set_estimate(
                &estimate
                    .ok_or_else(|| wrong(format!("`estimate` must be {count}, on the first line only")))?,
            );
        }
        if let Some(estimate) = fields.get(SET_ESTIMATE).filter(|_| sets_estimate) {
            let access = program
                .estimate
                .as_ref()
                .ok_or_else(|| wrong("this controller has no estimate to set".to_owned()))?;
            let size = program.vectors[access.given.0].size;
            if !numbers(estimate, size).is_some_and(|estimate| machine.set_estimate(&estimate)) {
                let count = wording::count(size, "finite number", "finite numbers");
                return Err(wrong(format!("`{SET_ESTIMATE}` must be {count}")));
            }
        }
        tune(&fields, program, &mut *machine).map_err(wrong)?;
        is_first = false;
        let status = machine.step(&observed, indices, &mut values);
        let mut entries = values.iter().map(|&value| json!(value + 0.0));
        let mut reply: Map<_, _> = interface
            .inputs
            .iter()
            .map(|port| (port.name.text.clone(), shaped(port, &mut entries)))
            .collect();
        reply.insert("status".to_owned(), status.name().into());
        for (extra, &value) in program.extras.iter().zip(&values[program.safe_input.len()..]) {
            reply.insert(
                extra.name.to_owned(),
                if extra.is_count { json!(value as usize) } else { json!(value) },
            );
        }
        if shows_telemetry {
            reply.insert(TELEMETRY.to_owned(), telemetry_json(program, machine.telemetry()));
        }
        print_json(&reply.into(), out)?;
        out.flush()?;
    }
    Ok(())
}

/// Sets each tunable that the line gives.
fn tune(fields: &Map<String, Value>, program: &Program, machine: &mut dyn Machine) -> Result<(), String> {
    for (index, Setting { port, range, .. }) in
        program.tuning.iter().flat_map(|own| &own.settings).enumerate()
    {
        let Some(value) = fields.get(&port.name.text) else { continue };
        if !numbers(value, port.size).is_some_and(|value| machine.tune(index, &value)) {
            let ([lower, upper], count) =
                (range.map(wording::number), wording::count(port.size, "number", "numbers"));
            return Err(format!("`{}` must be {count} from {lower} to {upper}", port.name.text));
        }
    }
    Ok(())
}

/// With the fields of the generated `Telemetry`, and `null` for one that the step did not get to.
fn telemetry_json(program: &Program, telemetry: &Telemetry) -> Value {
    let field = |readout: &Readout| {
        let shaped = |values: &[f64]| match readout.width {
            Some(width) => json!(Vec::from_iter(values.chunks(width))),
            None => json!(values),
        };
        (readout.quantity.field().0, telemetry.get(readout.quantity).map_or(Value::Null, shaped))
    };
    let iterations = program.has_solver().then(|| ("iterations", json!(telemetry.iterations)));
    program.readouts().into_iter().map(field).chain(iterations).collect()
}

/// JSON has no number that is not finite, but many programs write one.
fn with_nulls(line: &str) -> String {
    let is_mark = |c: char| "[]{},: \t".contains(c);
    let piece = |piece: &str| match piece.trim_end_matches(is_mark) {
        word if word.parse().is_ok_and(|value: f64| !value.is_finite()) => piece.replacen(word, "null", 1),
        _ => piece.to_owned(),
    };
    line.split_inclusive(is_mark).map(piece).collect()
}

fn shaped(port: &Port, entries: &mut dyn Iterator<Item = Value>) -> Value {
    if port.is_scalar { entries.next().unwrap_or_default() } else { entries.take(port.size).collect() }
}

fn example(interface: &Interface) -> String {
    let entry = |observation: &Observation| {
        let value = match observation {
            Observation::Signal(port, preview) => {
                let one = shaped(port, &mut std::iter::repeat(json!(0)));
                preview.map_or(one.clone(), |steps| vec![one; steps].into())
            }
            Observation::Optional(port) | Observation::Applied(port) => {
                shaped(port, &mut std::iter::repeat(json!(0)))
            }
            Observation::Index { labels, first, .. } => {
                labels.first().map_or(json!(first), |label| json!(label.text))
            }
        };
        (observation.port().name.text.clone(), value)
    };
    format!("each line is like {}", interface.observations.iter().map(entry).collect::<Value>())
}

/// The stacked measurements and applied inputs, and the indices. What is `null` or out of range is left to the controller.
fn read(fields: &Map<String, Value>, interface: &Interface) -> Result<(Vec<f64>, Option<Indices>), String> {
    let (mut observed, mut applied, mut indices) = (Vec::new(), Vec::new(), Some(Indices::default()));
    for observation in &interface.observations {
        let name = &observation.port().name.text;
        let value = fields.get(name).ok_or_else(|| match observation {
            Observation::Optional(_) => format!("`{name}` is missing; give `null` if there is no reading"),
            _ => format!("`{name}` is missing"),
        })?;
        match observation {
            Observation::Signal(port, Some(steps)) => {
                let values = value.as_array().filter(|values| values.len() == *steps);
                let values = values.and_then(|values| {
                    values.iter().map(|value| numbers(value, port.size)).collect::<Option<Vec<_>>>()
                });
                let absent = value.is_null().then(|| vec![f64::NAN; steps * port.size]);
                let wrong = || format!("`{name}` must be an array of its next {steps} values");
                observed.extend(values.map(|values| values.concat()).or(absent).ok_or_else(wrong)?);
            }
            Observation::Signal(port, None) | Observation::Optional(port) | Observation::Applied(port) => {
                let stack =
                    if matches!(observation, Observation::Applied(_)) { &mut applied } else { &mut observed };
                let wrong = || format!("`{name}` must be {}", wording::count(port.size, "number", "numbers"));
                stack.extend(numbers(value, port.size).ok_or_else(wrong)?);
            }
            Observation::Index { selector, labels, first, count, stride, .. } => {
                match (&mut indices, position(value, labels, *first, *count)) {
                    (Some(indices), Some(position)) => {
                        *indices.of(*selector) += position * stride.unwrap_or(1)
                    }
                    _ => indices = None,
                }
            }
        }
    }
    Ok(([observed, applied].concat(), indices))
}

fn numbers(value: &Value, size: usize) -> Option<Vec<f64>> {
    let number = |entry: &Value| if entry.is_null() { Some(f64::NAN) } else { entry.as_f64() };
    match value {
        Value::Null => Some(vec![f64::NAN; size]),
        Value::Array(entries) => entries.iter().map(number).collect(),
        _ => Some(vec![number(value)?]),
    }
    .filter(|numbers| numbers.len() == size)
}

fn position(value: &Value, labels: &[Name], first: usize, count: usize) -> Option<usize> {
    match value.as_str() {
        Some(text) => labels.iter().position(|label| label.text == text),
        None => (0..count).find(|&index| value.as_f64() == Some((first + index) as f64)),
    }
}
