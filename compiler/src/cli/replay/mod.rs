//! `ctlc replay`

mod findings;
mod recording;

use std::io::{self, Write};
use std::path::PathBuf;

use ctl_dsl::{Code, Diagnostic};
use ctl_runtime::Status;
use serde_json::{Map, json};

use super::output::{cannot_write, headed, is_same_file, print_json, print_section, write_file};
use super::{Failure, Loaded, Outcome};
use crate::front::input::Files;
use crate::front::model::{Role, Task};
use crate::program::{Interface, Program, Quantity, Telemetry, interpreter};
use crate::wording;
use findings::{Comparison, Innovations, Occasions};
use recording::Recording;

#[derive(clap::Args)]
pub struct Options {
    /// The recorded log
    #[arg(value_hint = clap::ValueHint::FilePath)]
    log: PathBuf,
    /// Which controller or estimator, if the model has several
    #[arg(long, value_name = "NAME")]
    controller: Option<String>,
    /// By what share of its range in the log an input may differ
    #[arg(long, value_name = "SHARE", default_value_t = 1e-3, value_parser = share)]
    tolerance: f64,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Write each step's reply, estimate and innovations
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("give a number from 0 to 1")
}

struct Replay<'r> {
    task: Task<'r>,
    program: &'r Program,
    recording: &'r Recording<'r>,
    /// The name of each entry of the reply.
    replied: Vec<String>,
    /// The name of each entry of the innovation, and its place among the stacked measurements.
    readings: Vec<(String, usize)>,
}

struct Findings<'r> {
    statuses: [Occasions; Status::ALL.len()],
    /// Each with its place in the reply.
    comparisons: Vec<(usize, Comparison<'r>)>,
    innovations: Vec<Innovations>,
}

pub fn print(loaded: &Loaded, options: &Options, out: &mut dyn Write) -> Outcome {
    let mut read = loaded.read.iter().chain([&options.log]);
    if let Some(file) = options.csv.as_ref().filter(|file| read.any(|read| is_same_file(read, file))) {
        let message = format!("{} is read by this replay, and would be lost", file.display());
        return Err(Failure::Usage(Diagnostic::unplaced(Code::File, message).help("name another file")));
    }
    let task = loaded.chosen(options.controller.as_deref())?;
    let file = Files::default().open_log_at(&options.log, task.span())?;
    let controller = loaded.design(task)?;
    let (task, program) = (controller.task, controller.program()?);
    let interface = Interface::of(&task);
    let recording = Recording::read(&file, &task, &interface)?;
    recording.warnings(&file).iter().for_each(|warning| loaded.warn(warning));

    let replay = Replay {
        task,
        program,
        recording: &recording,
        replied: interface.inputs.iter().flat_map(|port| port.entry_names()).collect(),
        readings: readings(&task, program),
    };
    if let Some(path) = &options.csv {
        write_file(path, |out| replay.write_steps(out)).map_err(|error| cannot_write(path, &error))?;
    }
    let findings = replay.findings(options.tolerance)?;
    let (name, steps) = (&task.controller.name.text, recording.lines().len());
    if options.json {
        return Ok(print_json(&findings.to_json(name, steps), out)?);
    }
    let title = format!("{name} on {}: {}", options.log.display(), wording::count(steps, "step", "steps"));
    Ok(print_section(&title, &findings.lines(&replay.replied), out)?)
}

/// None unless the program reports an innovation.
fn readings(task: &Task, program: &Program) -> Vec<(String, usize)> {
    let names = task.controller.aims.measured_names(task.plant);
    let readings = program.innovated.iter().map(|&place| (names[place].clone(), place)).collect();
    if program.reports(Quantity::Innovation) { readings } else { Vec::new() }
}

/// A step's row in the log, its stacked measurements, its reply, its status and its telemetry.
type Step<'s> = (usize, &'s [f64], &'s [f64], Status, &'s Telemetry);

impl<'r> Replay<'r> {
    fn run(&self, mut see: impl FnMut(Step) -> io::Result<()>) -> io::Result<()> {
        let (mut machine, mut reply) = (interpreter(self.program), Vec::new());
        machine.telemetry();
        (0..self.recording.lines().len()).try_for_each(|row| {
            let (observed, indices) = self.recording.step(row);
            let status = machine.step(&observed, indices, &mut reply);
            see((row, &observed, &reply[..self.replied.len()], status, machine.telemetry()))
        })
    }

    /// NaN if the reading is missing, or the step did not get so far.
    fn innovation(&self, index: usize, observed: &[f64], telemetry: &Telemetry) -> f64 {
        let has_come = observed[self.readings[index].1].abs() <= self.program.precision.largest_reading();
        telemetry.get(Quantity::Innovation).filter(|_| has_come).map_or(f64::NAN, |all| all[index])
    }

    fn findings(&self, tolerance: f64) -> io::Result<Findings<'r>> {
        let compared = |(place, name): (usize, &String)| {
            Some((place, Comparison::new(name.clone(), self.recording.column(name)?, tolerance)))
        };
        let mut found = Findings {
            statuses: Default::default(),
            comparisons: self.replied.iter().enumerate().filter_map(compared).collect(),
            innovations: self.readings.iter().map(|(name, _)| Innovations::new(name.clone())).collect(),
        };
        self.run(|(row, observed, reply, status, telemetry)| {
            let line = self.recording.lines()[row];
            found
                .statuses
                .iter_mut()
                .zip(Status::ALL)
                .for_each(|(steps, own)| steps.see(line, own == status));
            found.comparisons.iter_mut().for_each(|(place, own)| own.see(row, line, reply[*place]));
            for (i, own) in found.innovations.iter_mut().enumerate() {
                let variance = telemetry
                    .get(Quantity::InnovationCovariance)
                    .map(|all| all[i * (self.readings.len() + 1)]);
                let is_accepted = telemetry.get(Quantity::Accepted).is_none_or(|flags| flags[i] > 0.0);
                match self.innovation(i, observed, telemetry) {
                    innovation if innovation.is_finite() => own.see(line, innovation, variance, is_accepted),
                    _ => own.miss(),
                }
            }
            Ok(())
        })?;
        Ok(found)
    }

    /// Its header holds only names, which need no quoting.
    fn write_steps(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut states = self.task.plant.declared_entries(Role::is_state);
        states.retain(|_| self.program.reports(Quantity::Estimate) && !self.task.controller.is_estimator);
        let estimates = states.iter().map(|(_, name)| format!("estimate({name})"));
        let innovations = self.readings.iter().map(|(name, _)| format!("innovation({name})"));
        let header = Vec::from_iter(self.replied.iter().cloned().chain(estimates).chain(innovations));
        writeln!(out, "log line,{},status", header.join(","))?;
        self.run(|(row, observed, reply, status, telemetry)| {
            let estimate =
                (0..states.len()).map(|i| telemetry.get(Quantity::Estimate).map_or(f64::NAN, |all| all[i]));
            let innovations = (0..self.readings.len()).map(|i| self.innovation(i, observed, telemetry));
            write!(out, "{}", self.recording.lines()[row])?;
            for value in reply.iter().copied().chain(estimate).chain(innovations) {
                write!(out, ",{}", wording::exact(value))?;
            }
            writeln!(out, ",{}", status as u8)
        })
    }
}

impl Findings<'_> {
    fn statuses(&self) -> impl Iterator<Item = (&'static str, &Occasions)> {
        Status::ALL.into_iter().map(Status::name).zip(&self.statuses).filter(|(_, steps)| !steps.is_empty())
    }

    fn to_json(&self, name: &str, steps: usize) -> serde_json::Value {
        json!({
            "controller": name,
            "steps": steps,
            "statuses": Map::from_iter(self.statuses().map(|(name, steps)| (name.to_owned(), steps.to_json()))),
            "inputs": Map::from_iter(self.comparisons.iter().map(|(_, own)| (own.name.clone(), own.to_json()))),
            "innovations": Map::from_iter(self.innovations.iter().map(|own| (own.name.clone(), own.to_json()))),
        })
    }

    fn lines(&self, replied: &[String]) -> Vec<String> {
        let statuses = self.statuses().map(|(name, steps)| (name.to_owned(), vec![steps.text()]));
        let verdict = |name: &String| {
            let own = self.comparisons.iter().find(|(_, own)| own.name == *name);
            (name.clone(), vec![own.map_or("is not in the log".to_owned(), |(_, own)| own.text())])
        };
        headed(vec![
            ("statuses".to_owned(), headed(statuses.collect())),
            ("replies".to_owned(), headed(replied.iter().map(verdict).collect())),
            (
                "innovations".to_owned(),
                headed(self.innovations.iter().map(|own| (own.name.clone(), own.lines())).collect()),
            ),
        ])
    }
}
