//! First values and laws of signals, in controllers and scenarios.

use super::Checker;
use super::detector::is_not_drawn;
use super::uncertain::in_set;
use crate::Result;
use crate::front::model::{Draw, Noise, Plant, Role, Signal, Spread, Start};
use ctl_dsl::ast::{Binding, Expr, Name};
use ctl_dsl::{Code, Diagnostic};

impl Checker<'_> {
    /// The signal that `name` means, if its role is `allowed`; `kinds` says which are.
    pub fn signal<'p>(
        &mut self,
        name: &Name,
        plant: &'p Plant,
        allowed: fn(&Role) -> bool,
        kinds: &str,
    ) -> Result<&'p Signal> {
        self.lookup(name)?;
        plant.signal(&name.text).filter(|signal| allowed(&signal.role)).ok_or_else(|| {
            let actual = plant.signal(&name.text).map_or("not a signal", |signal| signal.role.noun());
            Diagnostic::new(Code::Statement, name.span, format!("`{}` is {actual}", name.text))
                .help(format!("this statement is for {kinds}"))
        })
    }

    pub fn fixed_start(&mut self, name: &Name, value: &Expr, signal: &Signal) -> Result<Start> {
        is_not_drawn(name, signal)?;
        let values = match &signal.role {
            Role::Mode(chain) | Role::Delay(chain) => vec![self.position_in(value, chain)?],
            _ => self.constant_entries(name, value)?,
        };
        if let Role::Param(param) = &signal.role {
            in_set(&param.set, &values, value.span)?;
        }
        Ok(Start { name: name.clone(), value: Draw::Fixed(values), is_normal: true })
    }

    /// The name on the left of `=` or `~`.
    pub fn target(&mut self, binding: &Binding) -> Result<Name> {
        self.value(&binding.target)?;
        binding.target.as_name().ok_or_else(|| {
            Diagnostic::new(Code::Statement, binding.target.span, "this must be a whole signal's name")
                .help("give every entry, as in `x = [1; 0]`")
        })
    }

    pub fn initial(&mut self, binding: &Binding, plant: &Plant) -> Result<Start> {
        let name = self.target(binding)?;
        let signal = self.signal(
            &name,
            plant,
            |role| !role.acts() && !role.is_unknown(),
            "states, the mode, the delay and params",
        )?;
        is_not_drawn(&name, signal)?;
        let value = match &signal.role {
            _ if !binding.drawn => return self.fixed_start(&name, &binding.value, signal),
            Role::Mode(chain) | Role::Delay(chain) => Draw::Chances(self.chances(&binding.value, chain)?),
            _ => {
                let Noise { law, spread, .. } = self.law(&binding.value, &signal.port)?;
                return Ok(Start {
                    name,
                    value: Draw::Random(law),
                    is_normal: matches!(spread, Spread::Normal),
                });
            }
        };
        Ok(Start { name, value, is_normal: false })
    }
}
