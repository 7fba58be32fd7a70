//! The statements of a controller that learns: its logs, its known laws, and its trials.

use ctl_dsl::ast::{Assignment, Name};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::Checker;
use crate::Result;
use crate::model::{Controller, Data, KnownLaw, Plant, Role};

impl Checker<'_> {
    pub fn data(&mut self, path: &Name, kind: Option<&Name>, plant: &Plant, span: Span) -> Result<Data> {
        if let Some(kind) = kind.filter(|kind| kind.text == "smooth" && plant.time == Time::Discrete) {
            return Err(Diagnostic::new(
                Code::Statement,
                kind.span,
                "in discrete time nothing lies between a log's rows",
            )
            .help("remove this word"));
        }
        Ok(Data { file: self.files.open_log(path), is_held: kind.map(|kind| kind.text == "held"), span })
    }

    pub fn known_law(&mut self, Assignment { name, value }: &Assignment, plant: &Plant) -> Result<KnownLaw> {
        self.signal(name, plant, Role::is_input, "inputs")?;
        Ok(KnownLaw { input: name.clone(), terms: self.entries(name, value)?, span: value.span })
    }
}

pub fn horizon_is_trial(controller: &Controller) -> Result<()> {
    match controller.horizon.zip(controller.trial) {
        Some((horizon, trial)) if horizon.value != trial.value => {
            Err(Diagnostic::new(Code::Statement, horizon.span, "the horizon is not the length of a trial")
                .label(trial.span, "given here")
                .help("make them equal to learn a sequence of inputs, or remove the horizon to learn a gain"))
        }
        _ => Ok(()),
    }
}
