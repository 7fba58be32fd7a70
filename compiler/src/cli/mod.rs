//! The `ctlc` command.

mod build;
mod design;
mod explain;
mod format;
mod margins;
mod new;
mod outcome;
mod output;
mod replay;
mod report;
mod run;
mod setting;
mod simulate;
mod structure;

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use ctl_dsl::{Diagnostic, Sources};

use crate::emit::package::Language;
use crate::front::input::{Files, Root};
use crate::front::model::{Model, Task};
use crate::select::Certified;
use crate::{api, wording};

/// A compiler for controllers: from a plant and a goal to certified no_std Rust.
#[derive(Parser)]
#[command(name = "ctlc", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Args)]
struct Source {
    /// The .ctl file
    #[arg(value_hint = clap::ValueHint::FilePath)]
    model: PathBuf,
    /// Give a constant another value; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
}

#[derive(Subcommand)]
enum Command {
    /// Start a project that runs, in a new directory
    New { name: PathBuf },
    /// Parse and check a model, and solve nothing
    Check(Source),
    /// Say which methods fit a model, why the others do not, and what its matrices are
    Explain(Source),
    /// Design every controller, and print its results and certificate
    Design {
        #[command(flatten)]
        source: Source,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Simulate the model's scenarios
    Simulate {
        #[command(flatten)]
        source: Source,
        #[command(flatten)]
        options: simulate::Options,
    },
    /// Write a no_std crate that is ready to build
    Build {
        #[command(flatten)]
        source: Source,
        /// The crate's directory
        #[arg(short, long, value_name = "DIR")]
        output: PathBuf,
        /// Make it a static library, with a C header
        #[arg(long)]
        c: bool,
    },
    /// Answer each JSON line of observations with a line of inputs
    Run {
        #[command(flatten)]
        source: Source,
        /// Which controller or estimator, if the model has several
        #[arg(long, value_name = "NAME")]
        controller: Option<String>,
        /// Add each step's estimate, plan and iterations to its line
        #[arg(long)]
        telemetry: bool,
    },
    /// Run a controller or an estimator over a recorded log, and say where it departs from that
    Replay {
        #[command(flatten)]
        source: Source,
        #[command(flatten)]
        options: replay::Options,
    },
    /// Lay models out alike, in place
    Fmt {
        /// The .ctl files
        #[arg(required = true)]
        models: Vec<PathBuf>,
        /// Write nothing, and fail if a file would change
        #[arg(long)]
        check: bool,
    },
    /// List every method, what it needs and what it guarantees
    Methods {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print the script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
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
    /// Every file that it was read from.
    read: &'a BTreeSet<PathBuf>,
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
    let out = &mut io::BufWriter::new(io::stdout().lock());
    match command {
        Command::New { name } => new::start(name, out),
        Command::Check(source) => source.with(files, |loaded| check(loaded.model, out)),
        Command::Explain(source) => explain::print(&source.checked(files)?, out),
        Command::Design { source, json } => {
            source.with(files, |loaded| Ok(design::print(&loaded.design_all()?, *json, out)?))
        }
        Command::Simulate { source, options } => {
            source.with(files, |loaded| simulate::print(loaded, &source.model, options, out))
        }
        Command::Build { source, output, c } => source.with(files, |loaded| {
            build::write(
                &loaded.design_all()?,
                &source.model,
                output,
                if *c { Language::C } else { Language::Rust },
                out,
            )
        }),
        Command::Run { source, controller, telemetry } => {
            source.with(files, |loaded| run::serve(loaded, controller.as_deref(), *telemetry, out))
        }
        Command::Replay { source, options } => {
            source.with(files, |loaded| replay::print(loaded, options, out))
        }
        Command::Fmt { models, check } => format::rewrite(models, *check, files, out),
        Command::Methods { json } => explain::list_methods(*json, out),
        Command::Completions { shell } => {
            // It panics if it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Arguments::command(), "ctlc", &mut script);
            Ok(out.write_all(&script)?)
        }
    }?;
    Ok(out.flush()?)
}

impl Source {
    fn checked(&self, files: &mut Files) -> Outcome<Model> {
        let mut items = files.parse(&Root::File(&self.model))?;
        self.set
            .iter()
            .try_for_each(|text| setting::apply(text, &mut items, files))
            .map_err(Failure::Usage)?;
        Ok(crate::front::check::check(&items, files)?)
    }

    fn with(&self, files: &mut Files, work: impl FnOnce(&Loaded) -> Outcome) -> Outcome {
        let model = api::fitted(self.checked(files)?)?;
        work(&Loaded { model: &model, sources: &files.sources, read: &files.read })
    }
}

fn check(model: &Model, out: &mut dyn Write) -> Outcome {
    for task in model.tasks() {
        let choice = api::choose(task)?;
        writeln!(
            out,
            "{}: {}, chosen because {}",
            task.controller.name.text, choice.method.name, choice.reason
        )?;
    }
    let plants = wording::count(model.declared_plants().len(), "plant", "plants");
    let estimators = model.controllers.iter().filter(|own| own.is_estimator).count();
    let mut controllers = wording::count(model.controllers.len() - estimators, "controller", "controllers");
    if estimators > 0 {
        controllers += &format!(", {}", wording::count(estimators, "estimator", "estimators"));
    }
    Ok(writeln!(
        out,
        "ok: {plants}, {controllers}, {}",
        wording::count(model.scenarios.len(), "scenario", "scenarios")
    )?)
}

impl<'a> Loaded<'a> {
    /// The controller that `--controller` names, or the only one.
    fn chosen(&self, wanted: Option<&str>) -> Outcome<Task<'a>> {
        let tasks = api::tasks(self.model)?;
        let names: Vec<&str> = tasks.iter().map(|task| &*task.controller.name.text).collect();
        if wanted.is_none() && names.len() > 1 {
            let help = format!("choose among {} with `--controller NAME`", wording::names(&names));
            return Err(Failure::Usage(
                Diagnostic::unplaced(ctl_dsl::Code::Name, "the model has several controllers").help(help),
            ));
        }
        Ok(tasks[wanted.map_or(Ok(0), |wanted| named(wanted, "controller", &names))?])
    }

    fn design(&self, task: Task<'a>) -> Outcome<Certified<'a>> {
        let title = format!("designing {}", task.controller.name.text);
        let spinner = output::spinner(title.clone());
        let certified = api::design(task, &|stage| spinner.set_message(format!("{title}: {stage}")));
        spinner.finish_and_clear();
        let certified = certified?;
        certified.design.warnings.iter().for_each(|warning| self.warn(warning));
        Ok(certified)
    }

    fn design_all(&self) -> Outcome<Vec<Certified<'a>>> {
        api::tasks(self.model)?.into_iter().map(|task| self.design(task)).collect()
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
