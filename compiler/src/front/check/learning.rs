//! The statements of a controller that learns: its logs, its known laws, and its trials.

use ctl_dsl::ast::{self, Assignment, ControllerStatement as S, Name};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::{Checker, given_once};
use crate::Result;
use crate::front::model::{Controller, Data, KnownLaw, Plant, Role};

impl Checker<'_> {
    /// The controller's own, and its players'.
    pub fn logs(
        &mut self,
        controller: &ast::Controller,
        plant: &Plant,
        checked: &mut Controller,
    ) -> Result<()> {
        let mut owners = Vec::new();
        for outer in &controller.statements {
            let (player, statements) = match &outer.kind {
                S::Player { name, statements } => (Some(name), &statements[..]),
                _ => (None, std::slice::from_ref(outer)),
            };
            for statement in statements {
                let S::Data { role, path, kind } = &statement.kind else { continue };
                let mut data = || self.data(path, kind.as_ref(), plant, statement.span);
                owners.extend(player.is_none().then(|| role.as_ref().unwrap_or(&statement.keyword)));
                match player.or(role.as_ref()) {
                    Some(owner) => checked.named_data.push((owner.clone(), data()?)),
                    None if checked.counted.is_some() => {}
                    None => checked.data = Some(data()?),
                }
            }
        }
        given_once(owners)
    }

    fn data(&mut self, path: &Name, kind: Option<&Name>, plant: &Plant, span: Span) -> Result<Data> {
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
