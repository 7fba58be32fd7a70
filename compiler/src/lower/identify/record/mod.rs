//! The columns of a controller's log, checked for what every fit needs.

mod autoregression;
pub(super) mod pace;

use std::ops::Range;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::regression::{Fit, compress, compress_windows, lengths};
use ctl_numerics::{Matrix, Time, reciprocals};

use crate::Result;
use crate::certify::{self, Claim};
use crate::front::input::{DataFile, Timing};
use crate::front::model::{Data, Feature, Role, Task};
use crate::problem::refusals::needs;
use crate::tamper::tamper;
use crate::wording::{self, number};
use autoregression::{Layout, Part};

/// The least ratio of singular values, among columns of unit length, that a regression is trusted with.
pub const LEAST_EXCITATION: f64 = 1e-6;

const SUBTRACT: &str = "the design takes zero for the equilibrium: subtract the operating point from each column, and likewise on the target";

/// What a method takes the inputs to do between rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Inputs {
    Held,
    Smooth,
}

pub struct Record<'a> {
    pub data: &'a Data,
    pub file: &'a DataFile,
    pub names: Vec<String>,
    /// A row for each step, and a column for each name.
    pub values: Matrix,
    /// The time from row to row.
    pub period: f64,
    /// About its times.
    doubts: Vec<Diagnostic>,
    layout: Layout,
    inputs: Inputs,
    time: Time,
    lines: [usize; 2],
}

/// `None` if the plant is known.
pub fn optional_data<'a>(task: &Task<'a>, method: &str) -> Result<Option<&'a Data>> {
    match (&task.controller.data, task.has(Feature::Unknown)) {
        (None, true) => Err(needs(task, method, "a log to learn the unknowns from", "data \"log.csv\";")),
        (Some(data), false) => Err(nothing_to_learn(data)),
        (data, _) => Ok(data.as_ref()),
    }
}

pub fn required_data<'a>(task: &Task<'a>, method: &str) -> Result<&'a Data> {
    optional_data(task, method)?.ok_or_else(|| needs_unknowns(task, method))
}

pub fn needs_unknowns(task: &Task, method: &str) -> Diagnostic {
    needs(task, method, "a plant with an unknown to learn", "unknown A[2, 2];")
}

pub fn nothing_to_learn(data: &Data) -> Diagnostic {
    Diagnostic::new(Code::Method, data.span, "the plant has nothing to learn from this log")
        .help("declare its coefficients `unknown`, or remove this statement")
}

/// The code for what does not exist for the plant. Of one that is only estimated, that proves nothing.
pub fn no_such(task: &Task) -> Code {
    if task.has(Feature::Unknown) { Code::Numerical } else { Code::Infeasible }
}

/// If a claim fails, a warning about the log is the likelier cause, and the claim's own remedy would not help.
pub fn enforce_or_blame(task: &Task, claims: &[Claim], warnings: &[Diagnostic]) -> Result<()> {
    certify::enforce(task, claims).map_err(|refusal| match warnings.first() {
        Some(Diagnostic { message, help: Some(help), .. }) => refusal.help(format!("{message}; {help}")),
        _ => refusal,
    })
}

impl<'a> Record<'a> {
    pub fn read(task: &Task, data: &'a Data, names: Vec<String>, inputs: Inputs) -> Result<Self> {
        if data.is_held == Some(inputs == Inputs::Smooth) {
            let message =
                format!("for this method, a log's inputs must be {} between its rows", inputs.word());
            return Err(Diagnostic::new(Code::Structure, data.span, message)
                .help(format!("record it with {}", inputs.probe())));
        }
        let file = data.file.as_ref().map_err(Clone::clone)?;
        let timing = if task.plant.time == Time::Continuous { Timing::Needed } else { Timing::Checked };
        let log = file.columns(&names, timing)?;
        Ok(Self {
            data,
            file,
            period: log.pace.step.unwrap_or(1.0),
            doubts: pace::warnings(task, file, &log),
            layout: layout(task, &names, inputs),
            names,
            inputs,
            time: task.plant.time,
            lines: [log.lines[0], log.lines[log.lines.len() - 1]],
            values: log.values,
        })
    }

    /// With each of the first columns as it was a dead time earlier, and without the rows for which that is not recorded.
    /// A smooth signal is interpolated between its rows, by a polynomial.
    pub fn delayed(self, dead_times: &[f64]) -> Result<Self> {
        const NODES: usize = 6;
        let period = if self.time == Time::Continuous { self.period } else { 1.0 };
        let lag = |column: usize| dead_times.get(column).map_or(0.0, |time| time / period);
        let skipped = (0..dead_times.len()).map(|column| lag(column).ceil() as usize).max().unwrap_or(0);
        self.needs_rows(skipped.saturating_add(NODES))?;
        let values = Matrix::from_fn(self.rows() - skipped, self.names.len(), |row, column| {
            let time = (row + skipped) as f64 - lag(column);
            if time.fract() == 0.0 {
                return self.values[(time as usize, column)];
            }
            let first = (time as usize).saturating_sub(NODES / 2 - 1).min(self.rows() - NODES);
            let weight = |node: usize| -> f64 {
                let others = (first..first + NODES).filter(|&other| other != node);
                others.map(|other| (time - other as f64) / (node as f64 - other as f64)).product()
            };
            (first..first + NODES).map(|node| weight(node) * self.values[(node, column)]).sum()
        });
        Ok(Self { values, ..self })
    }

    /// What may make a controller useless although its certificate holds for the fitted plant.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        let offset = self.offset().map(|cause| self.file.fault(&cause, SUBTRACT));
        self.doubts.iter().cloned().chain(offset).collect()
    }

    fn offset(&self) -> Option<String> {
        let (column, mean) = self.layout.offset(&self.values)?;
        Some(format!(
            "it has an offset: the plant that it shows does not rest at zero, and `{}` averages {}",
            self.names[column],
            number(mean)
        ))
    }

    /// For a fit that is biased unless the inputs are independent of the noise.
    pub fn closed_loop_warning(&self) -> Option<Diagnostic> {
        let share = self.layout.feedback(&self.values)?;
        let message = format!(
            "it seems to be recorded in closed loop: the inputs answer {:.0}% of an output's noise, which biases the fit",
            100.0 * share
        );
        let help = "record in open loop, with the feedback off; if the plant needs it, make the probe much stronger than the feedback's part";
        Some(self.file.fault(&message, help))
    }

    pub fn rows(&self) -> usize {
        self.values.rows()
    }

    /// The root mean square of each of these columns; never zero.
    pub fn sizes(&self, columns: Range<usize>) -> Vec<f64> {
        let rows = (self.rows() as f64).sqrt();
        lengths(&self.values.column_range(columns)).iter().map(|length| length / rows).collect()
    }

    pub fn needs_rows(&self, least: usize) -> Result<()> {
        if self.rows() >= least {
            return Ok(());
        }
        let message = format!(
            "it has {}, which is too few: this design needs {least}",
            wording::count(self.rows(), "row", "rows")
        );
        Err(self.fault(&message, "record for longer; a noisy log needs many times that number"))
    }

    /// `message` is about the lines that hold numbers.
    fn fault(&self, message: &str, help: &str) -> Diagnostic {
        let [first, last] = self.lines;
        self.file.fault(&format!("{message} (lines {first} to {last})"), help)
    }

    /// The log does not serve. That says nothing of whether a controller exists. An offset, if there is one, is the likely cause.
    pub fn refusal(&self, message: &str, help: &str) -> Diagnostic {
        match self.offset() {
            Some(offset) => self.fault(&format!("{message}; {offset}"), SUBTRACT),
            None => self.fault(message, help),
        }
    }

    /// A search on what the log shows has failed.
    pub fn unsolved(&self, message: &str, help: &str) -> Diagnostic {
        Diagnostic { code: Code::Numerical, ..self.refusal(message, help) }
    }

    pub fn unexcited(&self, cause: &str) -> Diagnostic {
        let help = format!("record again, with {}", self.inputs.probe());
        self.refusal(&format!("it is not exciting enough: {cause}"), &help)
    }

    pub fn overflow(&self) -> Diagnostic {
        self.fault("its numbers are too large to fit", "choose units that bring them nearer to 1; hold an unstable plant with a feedback while recording")
    }

    /// Each row beside the first `states` columns of the next, shortened by [`compress_windows`].
    pub fn transitions(&self, states: usize) -> Matrix {
        let size = self.names.len() + states;
        compress_windows(&self.values, 2, self.rows() - 1).block(0..size, 0..size)
    }

    pub fn fit(&self, regressors: &Matrix, targets: &Matrix) -> Result<Fit> {
        Fit::new(regressors, targets).ok_or_else(|| self.overflow())
    }

    /// As [`Self::fit`], if the regressors, which have these names, are independent.
    pub fn excited_fit(&self, regressors: &Matrix, targets: &Matrix, names: &[String]) -> Result<Fit> {
        let fit = self.fit(regressors, targets)?;
        if fit.excitation.least() > LEAST_EXCITATION { Ok(fit) } else { Err(self.dependent(&fit, names)) }
    }

    pub fn dependent(&self, fit: &Fit, names: &[String]) -> Diagnostic {
        let mut culprits: Vec<&String> = fit.excitation.weakest().into_iter().map(|j| &names[j]).collect();
        culprits.dedup();
        self.unexcited(&match culprits[..] {
            [only] => format!("nothing shows the effect of `{only}`"),
            _ => format!("the effects of {} cannot be told apart", wording::names(culprits)),
        })
    }

    /// That the regressors are independent, whatever their units.
    pub fn excitation(&self, regressors: &Matrix, least: f64) -> Claim {
        let units = reciprocals(&lengths(regressors));
        self.conditioning(regressors.scaled(&vec![1.0; regressors.rows()], &units), least)
    }

    /// The same for columns that are scaled already. It inverts their triangular factor, where a fit decomposes them.
    pub fn conditioning(&self, mut columns: Matrix, least: f64) -> Claim {
        tamper("regressors", [&mut columns]);
        let factor =
            compress(columns.rows(), columns.cols(), &mut |i, row| row.copy_from_slice(&columns.row(i)));
        let norm = |matrix: &Matrix| (matrix.t() * matrix).symmetric_norm().sqrt();
        let ratio = factor.inverse().map_or(0.0, |inverse| (norm(&factor) * norm(&inverse)).recip());
        let rows = wording::count(self.rows(), "row is", "rows are");
        let text = format!("the log's {rows} exciting: the ratio of singular values is above {least:.0e}");
        Claim::proved(text, ratio - least)
            .remedy(self.data.span, "record again, with a stronger and richer probe")
    }

    pub fn assumption(&self) -> Option<Claim> {
        (self.time == Time::Continuous && self.data.is_held.is_none()).then(|| {
            Claim::assumed(match self.inputs {
                Inputs::Held => "each input in the log was held until the next row",
                Inputs::Smooth => "the inputs in the log were smooth between its rows",
            })
        })
    }
}

fn layout(task: &Task, names: &[String], inputs: Inputs) -> Layout {
    let (plant, is_smooth) = (task.plant, inputs == Inputs::Smooth);
    let is_exogenous = |role: &Role| role.is_input() || role.is_noise() || role.is_disturbance();
    let exogenous: Vec<_> =
        plant.entry_names(is_exogenous).into_iter().zip(plant.slots(is_exogenous)).collect();
    let outputs = Vec::from_iter(task.uncertain_outputs().flat_map(|output| output.terms.iter().copied()));
    let outputs = task.tape(&outputs);
    let has_state = plant.entry_names(Role::is_state).iter().all(|state| names.contains(state));
    let part = |name: &String| match exogenous.iter().find(|(own, _)| own == name) {
        None => Part::Response,
        Some(&(_, slot)) if is_smooth || (!has_state && outputs.reads(&[slot]).is_some()) => Part::Direct,
        Some(_) => Part::Delayed,
    };
    let parts: Vec<Part> = names.iter().map(part).collect();
    let responses = parts.iter().filter(|&&part| part == Part::Response).count();
    Layout { parts, order: plant.dynamics.len().div_ceil(responses.max(1)), is_smooth }
}

impl Inputs {
    fn word(self) -> &'static str {
        if self == Inputs::Held { "held" } else { "smooth" }
    }

    fn probe(self) -> &'static str {
        match self {
            Inputs::Held => "a random probe of its own on every input, as in `probe u ~ normal(0, 1);`",
            Inputs::Smooth => {
                "many tones, other ones on each input, as in `probe u = sin(t) + sin(2.3 * t) + sin(5.1 * t);`"
            }
        }
    }
}
