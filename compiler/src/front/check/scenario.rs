//! A scenario's statements.

use ctl_dsl::ast::{self, Expr, Name, ScenarioStatement as S};
use ctl_dsl::{Code, Diagnostic};

use super::{Checker, at_most_once, find, given_once};
use crate::front::expr::{Slot, Tape, Term};
use crate::front::model::{
    Aims, Clock, Controller, Draw, Length, Observed, Placed, Plant, Port, Role, Scenario, Signal,
};
use crate::{Result, capacity};

type Subject<'a, 'c> = (&'a ast::Controller, &'c Controller);

impl<'a> Checker<'a> {
    pub fn scenario(
        &mut self,
        scenario: &ast::Scenario,
        plants: &[Plant],
        controllers: &[Subject<'a, '_>],
    ) -> Result<Scenario> {
        at_most_once(&scenario.statements, &["runs", "seed", "sample", "plant"])?;
        let plant_names = || plants.iter().map(|plant| &plant.name);
        let subjects = controllers.iter().map(|(_, controller)| &controller.name).chain(plant_names());
        let position = find(&scenario.subject, "controller or plant", subjects)?;
        let subject = controllers.get(position);
        let own = subject.map_or_else(|| position - controllers.len(), |(_, controller)| controller.plant);
        let other = scenario
            .statements
            .iter()
            .find_map(|statement| if let S::Plant(name) = &statement.kind { Some(name) } else { None });
        let index = other.map_or(Ok(own), |name| find(name, "plant", plant_names()))?;
        let plant = &plants[index];
        self.current = Some(index);
        if let Some(unknown) = plant.with_role(Role::is_unknown).next().map(|unknown| &unknown.port.name) {
            let message =
                format!("`{}` cannot be simulated, as `{}` is unknown", plant.name.text, unknown.text);
            return Err(Diagnostic::new(Code::Statement, scenario.name.span, message)
                .label(unknown.span, "declared here")
                .help("write a plant with the true values, and name it here with `plant Actual;`"));
        }

        let mut checked = Scenario {
            name: scenario.name.clone(),
            controller: subject.map(|_| position),
            plant: index,
            aims: match (subject, other) {
                (Some(subject), Some(other)) => {
                    self.transferred_aims(*subject, &plants[own], plant, other)?
                }
                (Some((_, controller)), None) => controller.aims.clone(),
                (None, _) => Aims::default(),
            },
            length: self.length(scenario, subject.and_then(|(_, controller)| controller.trial))?,
            clock: plant.period.map(Clock::even).or_else(|| subject?.1.clock()),
            runs: 1,
            seed: 1,
            starts: subject.map_or_else(Vec::new, |(_, controller)| controller.starts(&plants[own], plant)),
            operating: subject.map_or_else(Vec::new, |(_, controller)| controller.operating_values(plant)),
            settings: Vec::new(),
            actuators: Vec::new(),
            losses: Vec::new(),
            smooth_probes: Vec::new(),
            drawn_probes: Vec::new(),
            checks: Vec::new(),
        };
        let drawn = plant.declared_chains().filter_map(|(signal, chain)| {
            Some((signal.slots.clone(), Draw::Chances(chain.first_chances()?)))
        });
        checked.starts.splice(0..0, drawn);
        if let (Some((_, controller)), Some(other)) = (subject, other)
            && let Some(linearize) = controller.linearize.as_ref().filter(|_| index != own)
        {
            let rest = self.resting_transfers(plant, linearize);
            checked.starts.extend(rest.map_err(|error| error.label(other.span, "when read for this plant"))?);
        }
        let mut given = Vec::new();
        for statement in &scenario.statements {
            self.scenario_statement(statement, plant, &mut checked, &mut given)?;
        }
        let is_unset = |observed: &&Observed| {
            observed.is_reference() && given.iter().all(|name| name.text != observed.port.name.text)
        };
        if let Some(name) = checked.aims.observed.iter().find(is_unset).map(|observed| &observed.port.name) {
            return Err(Diagnostic::new(
                Code::Statement,
                scenario.name.span,
                format!("this scenario does not set the reference `{}`", name.text),
            )
            .label(name.span, "declared here")
            .help(format!("add `set {} = 1;`", name.text)));
        }
        given_once(given)?;
        given_once(checked.losses.iter().map(|(name, _)| name))?;
        for &(slot, value) in &checked.operating {
            let last = self.scope().additions.previous.get(&slot);
            checked.starts.extend(last.map(|&last| (last..last + 1, Draw::Fixed(vec![value]))));
        }
        if checked.clock.is_none()
            && (subject.is_none() || !matches!(checked.length.value, Length::Duration(_)))
        {
            let help = if subject.is_none() {
                "add one, as in `sample 0.01;`"
            } else {
                "give the controller a `sample`, or the scenario a `duration`"
            };
            let message = "in continuous time, steps have no length without a period";
            return Err(Diagnostic::new(Code::Statement, checked.length.span, message).help(help));
        }
        Ok(checked)
    }

    fn scenario_statement<'s>(
        &mut self,
        statement: &'s ast::Statement<S>,
        plant: &Plant,
        scenario: &mut Scenario,
        given: &mut Vec<&'s Name>,
    ) -> Result<()> {
        match &statement.kind {
            S::Runs(runs) => scenario.runs = self.count(runs, &capacity::RUNS)?,
            S::Seed(seed) => scenario.seed = self.whole(seed, 0)?,
            S::Sample(_) if scenario.controller.is_some() => {
                return Err(Diagnostic::new(
                    Code::Statement,
                    statement.span,
                    "the period belongs to the controller",
                )
                .help("move this statement there; only an open loop has its own"));
            }
            S::Sample(period) => scenario.clock = Some(Clock::even(self.sample(period, plant)?)),
            S::Start(values) => {
                for ast::Assignment { name, value } in values {
                    let allowed = |role: &Role| role.is_state() || role.chain().is_some();
                    let signal = self.signal(
                        name,
                        plant,
                        allowed,
                        "states, the mode and the delay; params and disturbances take `set`",
                    )?;
                    scenario
                        .starts
                        .push((signal.slots.clone(), self.fixed_start(name, value, signal)?.value));
                    given.push(name);
                }
            }
            S::Set(values) => {
                for ast::Assignment { name, value } in values {
                    match plant.signal(&name.text).filter(|signal| signal.role.is_input()) {
                        Some(input) => {
                            let acting = |checker: &mut Self| checker.entries(name, value);
                            let terms = self.alongside(&scenario.aims, plant, acting)?;
                            scenario.actuators.extend(input.slots.clone().zip(terms));
                        }
                        None => scenario.settings.extend(self.setting(name, value, plant, &scenario.aims)?),
                    }
                    given.push(name);
                }
            }
            S::Lose(values) => {
                for ast::Assignment { name, value } in values {
                    scenario.losses.push((name.clone(), self.loss(name, value, &scenario.aims)?));
                }
            }
            S::Check(condition) => {
                scenario
                    .checks
                    .push(self.alongside(&scenario.aims, plant, |checker| checker.checked_limit(condition))?)
            }
            S::Probe(binding) => {
                let name = self.target(binding)?;
                let signal = self.signal(&name, plant, Role::is_input, "inputs")?;
                if binding.drawn {
                    scenario
                        .drawn_probes
                        .push((signal.slots.clone(), self.law(&binding.value, &signal.port)?.law));
                } else {
                    let terms = self.entries(&name, &binding.value)?;
                    scenario.smooth_probes.extend(self.function_of_time(
                        terms,
                        &binding.value,
                        signal.slots.clone(),
                    )?);
                }
            }
            S::Steps(_) | S::Duration(_) | S::Trials(_) | S::Plant(_) => {}
        }
        Ok(())
    }

    /// The probability that `lose` gives a reading, as a function of `t`.
    fn loss(&mut self, name: &Name, value: &Expr, aims: &Aims) -> Result<Term> {
        let optional = aims.observed.iter().filter(|observed| observed.is_optional());
        let optional: Vec<&str> = optional.map(|observed| &*observed.port.name.text).collect();
        if !optional.contains(&&*name.text) {
            let message = format!("`{}` is not an optional reading, so it cannot be lost", name.text);
            return Err(Diagnostic::new(Code::Statement, name.span, message)
                .help(format!("have the controller `observe optional({});`", name.text))
                .suggest(&name.text, optional));
        }
        let chance = self.scalar(value)?;
        if matches!(chance, Term::Number(chance) if !(0.0..=1.0).contains(&chance)) {
            return Err(Diagnostic::new(Code::Value, value.span, "this is not a probability")
                .help("give a number from 0 to 1"));
        }
        self.function_of_time(vec![chance], value, 0..1).map(|_| chance)
    }

    /// The function of `t` that `set` gives each entry.
    fn setting(
        &mut self,
        name: &Name,
        value: &Expr,
        plant: &Plant,
        aims: &Aims,
    ) -> Result<Vec<(Slot, Term)>> {
        let reference =
            aims.observed.iter().find(|own| own.is_reference() && own.port.name.text == name.text);
        let tunable = aims.tunables.iter().find(|own| own.port.name.text == name.text).map(|own| &own.slots);
        if let Some(slots) = reference.and_then(|own| Some(&own.given.as_ref()?.slots)).or(tunable) {
            let terms = self.finite_vector(value, slots.len())?;
            return self.function_of_time(terms, value, slots.clone());
        }
        let allowed = |role: &Role| role.is_disturbance() || role.is_param() || role.chain().is_some();
        let kinds =
            "references, tunables, params, disturbances, inputs, modes and the delay; states take `start`";
        let signal = self.signal(name, plant, allowed, kinds)?;
        let terms = match signal.role.chain() {
            Some(chain) if value.as_name().is_some_and(|name| name.text != "t") => {
                vec![Term::Number(self.position_in(value, chain)?)]
            }
            Some(chain) => {
                let number = self.with_labels(&chain.labels, |checker| checker.scalar(value))?;
                vec![
                    self.graph
                        .sum([(1.0, number), (1.0, Term::Number(1.0 - chain.first as f64))], value.span),
                ]
            }
            None => self.entries(name, value)?,
        };
        self.function_of_time(terms, value, signal.slots.clone())
    }

    fn length(&mut self, scenario: &ast::Scenario, trial: Option<Placed<usize>>) -> Result<Placed<Length>> {
        let mut lengths = Vec::new();
        for statement in &scenario.statements {
            let value = match &statement.kind {
                S::Steps(steps) => Length::Steps(self.count(steps, &capacity::STEPS)?),
                S::Duration(time) => Length::Duration(self.positive(time)?),
                S::Trials(trials) => {
                    let trial = trial.ok_or_else(|| {
                        Diagnostic::new(Code::Statement, statement.span, "nothing says how long a trial is")
                            .help("give the controller a `trial`, or this scenario `steps`")
                    })?;
                    let count = self.count(trials, &capacity::TRIALS)?;
                    capacity::STEPS.admit(count * (trial.value + 1), statement.span)?;
                    Length::Trials { count, steps: trial.value }
                }
                _ => continue,
            };
            lengths.push(Placed { value, span: statement.span });
        }
        if let [length] = lengths[..] {
            return Ok(length);
        }
        let span = lengths.get(1).map_or(scenario.name.span, |second| second.span);
        Err(Diagnostic::new(Code::Statement, span, "a scenario needs exactly one length")
            .help("give one of `steps 100;`, `duration 8;` and `trials 50;`"))
    }

    fn function_of_time(
        &mut self,
        terms: Vec<Term>,
        expr: &Expr,
        slots: std::ops::Range<Slot>,
    ) -> Result<Vec<(Slot, Term)>> {
        if Tape::new(&self.graph, &terms).reads(&Vec::from_iter(1..=self.scope().used)).is_some() {
            return Err(Diagnostic::new(Code::Value, expr.span, "this depends on a signal")
                .help("use only constants and `t`"));
        }
        Ok(slots.zip(terms).collect())
    }

    /// The controller's aims in the terms of another plant, which must offer it the same signals.
    fn transferred_aims(
        &mut self,
        (syntax, controller): Subject<'a, '_>,
        own: &Plant,
        plant: &Plant,
        named: &Name,
    ) -> Result<Aims> {
        let differs = |what: &str| {
            Diagnostic::new(Code::Statement, named.span, format!("`{}` and `{}` differ in {what}", plant.name.text, own.name.text))
                .help("a simulated plant needs the same time and inputs, and all that is observed, costed or limited")
        };
        let aims = self
            .inside(syntax, plant, |checker| checker.aims(syntax, plant))
            .map_err(|error| error.label(named.span, "when read for this plant"))?;
        let outline = |port: &Port| (port.name.text.clone(), port.size);
        let inputs = |plant: &Plant| {
            plant
                .with_role(Role::is_input)
                .map(|signal| outline(&signal.port))
                .collect::<std::collections::BTreeSet<_>>()
        };
        let observed =
            |aims: &Aims| aims.observed.iter().map(|observed| outline(&observed.port)).collect::<Vec<_>>();
        let observed_chains = |plant: &Plant| {
            let is_observed = |signal: &Signal| {
                aims.observed.iter().any(|observed| observed.port.name.text == signal.port.name.text)
            };
            let observed = plant.declared_chains().filter(|(signal, _)| is_observed(signal));
            observed
                .map(|(signal, chain)| (signal.port.name.text.clone(), signal.role.noun(), chain.values()))
                .collect::<std::collections::BTreeSet<_>>()
        };
        if plant.period != own.period {
            Err(differs("their `time`"))
        } else if inputs(plant) != inputs(own) {
            Err(differs("their inputs"))
        } else if observed(&aims) != observed(&controller.aims) {
            Err(differs("the sizes of what is observed"))
        } else if observed_chains(plant) != observed_chains(own) {
            Err(differs("their modes or delays"))
        } else {
            Ok(aims)
        }
    }
}
