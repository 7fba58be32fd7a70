//! The columns of a controller's log, checked for what every fit needs.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::regression::{Fit, compress_windows};
use ctl_numerics::{Matrix, Time};

use super::refusals::needs;
use super::spacing::spacing;
use crate::Result;
use crate::certify::Claim;
use crate::input::DataFile;
use crate::methods::Options;
use crate::model::{Data, Feature, Task};
use crate::wording::{self, number};

/// The least ratio of singular values, among columns of unit length, that a regression is trusted with.
pub const LEAST_EXCITATION: f64 = 1e-6;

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
    pub warnings: Vec<Diagnostic>,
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

/// Refuses these options, which only a log gives a meaning.
pub fn nothing_to_estimate(options: &Options, names: &[&str]) -> Result<()> {
    names.iter().find_map(|name| options.place(name)).map_or(Ok(()), |span| {
        Err(Diagnostic::new(Code::Method, span, "there is nothing to estimate")
            .help("remove this option, or give `unknown` coefficients and `data`"))
    })
}

pub fn nothing_to_learn(data: &Data) -> Diagnostic {
    Diagnostic::new(Code::Method, data.span, "the plant has nothing to learn from this log")
        .help("declare its coefficients `unknown`, or remove this statement")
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
        let timed = [&names[..], &["t".to_owned()]].concat();
        // In discrete time `t` may be absent, or a date.
        let with_times = file.columns(&timed);
        let is_timed = task.plant.time == Time::Continuous || with_times.is_ok();
        let log = if is_timed { with_times } else { file.columns(&names) }?;
        let spacing = (is_timed && log.lines.len() > 1).then(|| spacing(file, &log)).transpose()?;
        // The default period says nothing about seconds, and `t` may count steps.
        let differs =
            |&(own, logged): &(f64, f64)| own != 1.0 && logged != 1.0 && (logged / own - 1.0).abs() > 0.01;
        let warning = task.plant.period.zip(spacing).filter(differs).map(|(own, logged)| {
            let message = format!("its rows are {} apart, but the plant's period is {}", number(logged), number(own));
            file.fault(&message, "the design takes each row for one step; record at the period that the controller will run at")
        });
        Ok(Self {
            data,
            file,
            values: log.values.column_range(0..names.len()),
            names,
            period: spacing.unwrap_or(1.0),
            warnings: warning.into_iter().collect(),
            inputs,
            time: task.plant.time,
            lines: [log.lines[0], log.lines[log.lines.len() - 1]],
        })
    }

    pub fn rows(&self) -> usize {
        self.values.rows()
    }

    pub fn needs_rows(&self, least: usize) -> Result<()> {
        if self.rows() >= least {
            return Ok(());
        }
        let message = format!(
            "it has {}, which is too few: this design needs {least}",
            wording::count(self.rows(), "row", "rows")
        );
        Err(self.refusal(&message, "record for longer; a noisy log needs many times that number"))
    }

    /// `message` is about the lines that hold numbers.
    pub fn refusal(&self, message: &str, help: &str) -> Diagnostic {
        let [first, last] = self.lines;
        Diagnostic {
            code: Code::Infeasible,
            ..self.file.fault(&format!("{message} (lines {first} to {last})"), help)
        }
    }

    pub fn unexcited(&self, cause: &str) -> Diagnostic {
        let help = format!("record again, with {}", self.inputs.probe());
        self.refusal(&format!("it is not exciting enough: {cause}"), &help)
    }

    pub fn overflow(&self) -> Diagnostic {
        self.refusal("its numbers are too large to fit", "choose units that bring them nearer to 1; hold an unstable plant with a feedback while recording")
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

    pub fn excitation(&self, ratio: f64, least: f64) -> Claim {
        let rows = wording::count(self.rows(), "row is", "rows are");
        Claim::passed(
            format!("the log's {rows} exciting: the ratio of singular values is above {least:.0e}"),
            ratio - least,
        )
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
