//! The `ctlc` command.

mod build;
mod design;
mod output;
mod run;
mod simulate;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use ctl_dsl::{Diagnostic, Sources};

use crate::compile::{self, Certified};
use crate::input::{Files, Root};
use crate::model::{Model, Task};
use crate::{methods, wording};

/// A compiler for controllers: from a plant and a goal to certified no_std Rust.
#[derive(Parser)]
#[command(name = "ctlc", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Parse and check a model, and solve nothing
    Check {
        /// The .ctl file
        model: PathBuf,
    },
    /// Design every controller, and print its results and certificate
    Design {
        /// The .ctl file
        model: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Write a no_std crate that is ready to build
    Build {
        /// The .ctl file
        model: PathBuf,
        /// The crate's directory
        #[arg(short, long, value_name = "DIR")]
        output: PathBuf,
    },
    /// Answer each JSON line of observations with a line of inputs
    Run {
        /// The .ctl file
        model: PathBuf,
        /// Which controller, if the model has several
        #[arg(long, value_name = "NAME")]
        controller: Option<String>,
    },
    /// Simulate the model's scenarios
    Simulate {
        /// The .ctl file
        model: PathBuf,
        #[command(flatten)]
        options: simulate::Options,
    },
}

enum Failure {
    /// The model is wrong or has no solution.
    Model(Diagnostic),
    Usage(Diagnostic),
    /// Standard input or output failed.
    Stream(io::Error),
}

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Self {
        Failure::Model(diagnostic)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Failure::Stream(error)
    }
}

type Outcome<T = ()> = Result<T, Failure>;

/// A checked model, with the text that its diagnostics point into.
struct Loaded<'a> {
    model: &'a Model,
    sources: &'a Sources,
}

pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let mut files = Files::default();
    let (diagnostic, status) = match execute(&command, &mut files) {
        Ok(()) => return ExitCode::SUCCESS,
        // The reader has what it wanted.
        Err(Failure::Stream(error)) if error.kind() == io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        Err(Failure::Stream(error)) => (
            Diagnostic::unplaced(ctl_dsl::Code::File, format!("standard input or output failed: {error}")),
            1,
        ),
        Err(Failure::Model(diagnostic)) => (diagnostic, 1),
        Err(Failure::Usage(diagnostic)) => (diagnostic, 2),
    };
    output::report(&diagnostic.as_error(&files.sources));
    ExitCode::from(status)
}

fn execute(command: &Command, files: &mut Files) -> Outcome {
    let (Command::Check { model: path }
    | Command::Design { model: path, .. }
    | Command::Build { model: path, .. }
    | Command::Run { model: path, .. }
    | Command::Simulate { model: path, .. }) = command;
    let model = compile::load(&Root::File(path), files)?;
    let loaded = Loaded { model: &model, sources: &files.sources };
    let out = &mut io::BufWriter::new(io::stdout().lock());
    match command {
        Command::Check { .. } => check(&model, out)?,
        Command::Design { json, .. } => design::print(&loaded.design_all()?, *json, out)?,
        Command::Build { output, .. } => build::write(&loaded.design_all()?, path, output, out)?,
        Command::Run { controller, .. } => run::serve(&loaded, controller.as_deref(), out)?,
        Command::Simulate { options, .. } => simulate::print(&loaded, options, out)?,
    }
    Ok(out.flush()?)
}

fn check(model: &Model, out: &mut dyn Write) -> Outcome {
    for task in model.tasks() {
        let choice = methods::choose(task)?;
        writeln!(
            out,
            "{}: {}, chosen because {}",
            task.controller.name.text, choice.method.name, choice.reason
        )?;
    }
    let plants = wording::count(model.plants.len(), "plant", "plants");
    let controllers = wording::count(model.controllers.len(), "controller", "controllers");
    Ok(writeln!(
        out,
        "ok: {plants}, {controllers}, {}",
        wording::count(model.scenarios.len(), "scenario", "scenarios")
    )?)
}

impl<'a> Loaded<'a> {
    fn design(&self, task: Task<'a>) -> Outcome<Certified<'a>> {
        let title = format!("designing {}", task.controller.name.text);
        let spinner = output::spinner(title.clone());
        let certified = compile::design(task, &|stage| spinner.set_message(format!("{title}: {stage}")));
        spinner.finish_and_clear();
        let certified = certified?;
        certified.design.warnings.iter().for_each(|warning| self.warn(warning));
        Ok(certified)
    }

    fn design_all(&self) -> Outcome<Vec<Certified<'a>>> {
        compile::tasks(self.model)?.into_iter().map(|task| self.design(task)).collect()
    }

    fn warn(&self, warning: &Diagnostic) {
        output::report(&warning.as_warning(self.sources));
    }
}

/// The position of the `noun` that a flag names.
fn named(wanted: &str, noun: &str, names: &[&str]) -> Outcome<usize> {
    names.iter().position(|name| *name == wanted).ok_or_else(|| {
        let diagnostic =
            Diagnostic::unplaced(ctl_dsl::Code::Name, format!("the model has no {noun} named `{wanted}`"));
        Failure::Usage(
            diagnostic
                .help(format!("it has: {}", wording::names(names)))
                .suggest(wanted, names.iter().copied()),
        )
    })
}
