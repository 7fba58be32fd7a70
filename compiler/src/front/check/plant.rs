//! A plant's statements.

use std::collections::BTreeMap;

use ctl_dsl::ast::{self, Assignment, Declared, Expr, Name, PlantStatement as S};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::scope::{Definition, Kind, Scope};
use super::{Checker, at_most_once, find, given_once};
use crate::front::expr::Term;
use crate::front::model::{Output, Param, ParamSet, Plant, Port, Role, Signal};
use crate::{Result, capacity};

impl<'a> Checker<'a> {
    /// `learnt` has the values of some unknowns, by name.
    pub fn plant(&mut self, plant: &'a ast::Plant, learnt: BTreeMap<String, Vec<f64>>) -> Result<Plant> {
        self.current = Some(self.plants.len());
        self.plants.push(Scope::default());
        self.scope().learnt = learnt;
        at_most_once(&plant.statements, &["time", "population"])?;
        for statement in &plant.statements {
            self.declare_names(statement)?;
            self.scope().kinds.extend(kinds(&statement.kind));
        }
        let (time, period) = self.time(plant)?;
        self.scope().time = Some(time);
        let (mut signals, mut outputs, mut equations) = (Vec::new(), Vec::new(), Vec::new());
        let (mut population, mut output_entries) = (None, 0);
        for statement in &plant.statements {
            match &statement.kind {
                S::Population(size) => population = Some(self.population(size, statement.span)?),
                S::Next(equation) | S::Der(equation) => {
                    if matches!(statement.kind, S::Next(_)) != (time == Time::Discrete) {
                        return Err(wrong_time(&statement.keyword, time));
                    }
                    equations.push((equation, statement.span));
                }
                S::Output { definition, .. } => {
                    let output = self.output(definition)?;
                    output_entries += output.port.size;
                    capacity::OUTPUTS.admit(output_entries, definition.name.span)?;
                    outputs.push(output);
                }
                S::Let { definition, .. } => drop(self.lookup(&definition.name)?),
                S::Unknowns(unknowns) => {
                    for (unknown, guess) in unknowns {
                        if !self.scope().learnt.contains_key(&unknown.name.text) {
                            signals.push(self.unknown_signal(unknown, guess.as_ref())?);
                        }
                    }
                }
                kind => {
                    signals.extend(self.signals(kind)?);
                    for role in [Role::is_state, Role::is_input, Role::is_noise] {
                        let alike = signals.iter().filter(|signal| role(&signal.role));
                        capacity::OF_A_KIND
                            .admit(alike.map(|signal| signal.port.size).sum(), statement.span)?;
                    }
                }
            }
        }
        let slot_count = self.scope().used + 1;
        let name = plant.name.clone();
        let mut checked = Plant {
            name,
            time,
            period,
            signals,
            factors: vec![],
            outputs,
            dynamics: vec![],
            equations: vec![],
            history: vec![],
            delayed: vec![],
            realised: vec![],
            previous: vec![],
            references: vec![],
            tunables: vec![],
            fields: vec![],
            slopes: vec![],
            variances: vec![],
            population,
            averages: vec![],
            slot_count,
        };
        if let Some(second) = checked.with_role(|role| matches!(role, Role::Delay(_))).nth(1) {
            return Err(Diagnostic::new(
                Code::Statement,
                second.port.name.span,
                "a plant has at most one delay",
            )
            .help("let a `mode` pick among fixed delays, as in `{u, past(u, 1)}[r]`"));
        }
        self.covariances_are_fixed(&checked)?;
        self.settle_chains(&mut checked, &plant.statements)?;
        self.join_modes(&mut checked)?;
        for statement in &plant.statements {
            if let S::Output { definition, slope: Some(bounds) }
            | S::Let { definition, slope: Some(bounds) } = &statement.kind
            {
                checked.slopes.push(self.slope(definition, bounds, &checked)?);
            }
        }
        (checked.dynamics, checked.equations) = self.dynamics(&checked, &equations)?.into_iter().unzip();
        self.settle_transfers(&mut checked)?;
        if checked.dynamics.is_empty() {
            let message = format!("`{}` has no state", plant.name.text);
            return Err(Diagnostic::new(Code::Statement, plant.name.span, message)
                .help("add one, as in `state x[2];`, or a `tf` with a pole"));
        }
        checked.delayed = self.scope().history.delayed.clone();
        checked.slot_count = self.scope().used + 1;
        self.has_finite_state(&checked).map(|()| checked)
    }

    fn declare_names(&mut self, statement: &'a ast::Statement<S>) -> Result<()> {
        match &statement.kind {
            S::Discrete { .. } | S::Continuous | S::Next(_) | S::Der(_) => Ok(()),
            S::States(signals) | S::Inputs(signals) | S::Disturbances { signals, .. } => {
                signals.iter().try_for_each(|signal| self.declare_vector(signal))
            }
            S::Noise { signal, law, .. } => {
                has_one_size(signal)?;
                self.declare(&signal.name, Definition::Noise(signal, law))
            }
            S::Param { signal, set, .. } => match set.as_call() {
                Some(("simplex", [count])) => self.declare(&signal.name, Definition::Simplex(count)),
                Some(("ball", _)) => self.declare_matrix(signal),
                _ => self.declare_vector(signal),
            },
            S::Mode(chain) => {
                self.scope().modes.declared.push(chain);
                self.declare(&chain.name, Definition::Mode)
            }
            S::Unknowns(unknowns) => {
                unknowns.iter().try_for_each(|(unknown, _)| self.declare_matrix(unknown))
            }
            S::Output { definition, .. } | S::Let { definition, .. } => {
                self.declare(&definition.name, Definition::Expression(&definition.value))
            }
            S::Delay(chain) => self.declare(&chain.name, Definition::Delay(&chain.values)),
            S::Field { name, law } => self.declare_field(name, law),
            S::Population(_) => {
                self.scope().has_population = true;
                Ok(())
            }
        }
    }

    pub fn declare_vector(&mut self, signal: &'a Declared) -> Result<()> {
        has_one_size(signal)?;
        self.declare(&signal.name, Definition::Signal(signal))
    }

    fn time(&mut self, plant: &ast::Plant) -> Result<(Time, Option<f64>)> {
        for statement in &plant.statements {
            match &statement.kind {
                S::Discrete { period } => {
                    return Ok((
                        Time::Discrete,
                        Some(period.as_ref().map_or(Ok(1.0), |period| self.positive(period))?),
                    ));
                }
                S::Continuous => return Ok((Time::Continuous, None)),
                _ => {}
            }
        }
        Err(Diagnostic::new(
            Code::Statement,
            plant.name.span,
            format!("`{}` does not say how its time runs", plant.name.text),
        )
        .help("add `time discrete(0.1);` or `time continuous;`"))
    }

    pub fn port(&mut self, name: &Name, is_scalar: bool) -> Result<Port> {
        self.lookup(name)?;
        let size = self.scope().slots[&name.text].len();
        Ok(Port { name: name.clone(), size, is_scalar })
    }

    fn signals(&mut self, kind: &S) -> Result<Vec<Signal>> {
        let declared = match kind {
            S::States(signals) | S::Inputs(signals) | S::Disturbances { signals, .. } => {
                signals.iter().collect()
            }
            S::Noise { signal, .. } | S::Param { signal, .. } => vec![signal],
            _ => vec![],
        };
        let mut ports = declared
            .iter()
            .map(|signal| self.port(&signal.name, signal.sizes.is_empty()))
            .collect::<Result<Vec<_>>>()?;
        if let S::Mode(chain) | S::Delay(chain) = kind {
            ports.push(self.port(&chain.name, true)?);
        }
        let signal = |mut port: Port| {
            let role = self.role(kind, &port)?;
            port.is_scalar &= !matches!(role, Role::Param(Param { set: ParamSet::Simplex, .. }));
            Ok(Signal { slots: self.scope().slots[&port.name.text].clone(), port, role })
        };
        ports.into_iter().map(signal).collect()
    }

    fn role(&mut self, kind: &S, port: &Port) -> Result<Role> {
        let size = port.size;
        Ok(match kind {
            S::States(_) => Role::State,
            S::Inputs(_) => Role::Input,
            S::Mode(chain) => Role::Mode(self.chain(chain, false)?),
            S::Delay(chain) => Role::Delay(self.chain(chain, true)?),
            S::Param { signal, set, nominal } => {
                Role::Param(self.param(signal, size, set, nominal.as_ref())?)
            }
            S::Noise { law, within, .. } => Role::Noise(self.noise(law, within.as_ref(), port)?),
            S::Disturbances { within: Some(within), .. } => {
                Role::Disturbance(Some(self.box_ends(within, size)?))
            }
            _ => Role::Disturbance(None),
        })
    }

    fn output(&mut self, definition: &Assignment) -> Result<Output> {
        let name =
            Expr { kind: ast::ExprKind::Name(definition.name.text.clone()), span: definition.name.span };
        let grid = self.grid(&name)?;
        if grid.cols != 1 {
            let message = format!("an output is a column, but this is {}", grid.describe());
            return Err(Diagnostic::new(Code::Shape, definition.value.span, message)
                .help("separate its entries with `;`"));
        }
        let port = Port { name: definition.name.clone(), size: grid.rows, is_scalar: grid.rows == 1 };
        Ok(Output { port, terms: self.bounded(grid.terms.to_vec(), definition.value.span)? })
    }

    /// Each state entry's right-hand side and statement.
    fn dynamics(&mut self, plant: &Plant, equations: &[(&Assignment, Span)]) -> Result<Vec<(Term, Span)>> {
        let states: Vec<&Port> = plant.with_role(Role::is_state).map(|signal| &signal.port).collect();
        given_once(equations.iter().map(|(equation, _)| &equation.name))?;
        for (equation, _) in equations {
            find(&equation.name, "state", states.iter().map(|state| &state.name))?;
        }
        let mut stacked = Vec::new();
        for Port { name, size, .. } in states {
            let Some((equation, span)) =
                equations.iter().find(|(equation, _)| equation.name.text == name.text)
            else {
                let keyword = if plant.time == Time::Discrete { "next" } else { "der" };
                return Err(Diagnostic::new(
                    Code::Statement,
                    name.span,
                    format!("the state `{}` has no equation", name.text),
                )
                .help(format!("add `{keyword}({}) = ...;`", name.text)));
            };

            stacked.extend(self.finite_vector(&equation.value, *size)?.into_iter().map(|term| (term, *span)));
        }
        Ok(stacked)
    }
}

fn has_one_size(signal: &Declared) -> Result<()> {
    let Some(second) = signal.sizes.get(1) else { return Ok(()) };
    Err(Diagnostic::new(Code::Shape, second.span, "this signal is a vector, and has one size")
        .help(format!("write `{}[n]`", signal.name.text)))
}

/// The signals that a statement declares.
fn kinds(statement: &S) -> Vec<(String, Kind)> {
    let each = |signals: &[Declared], kind| signals.iter().map(|own| (own.name.text.clone(), kind)).collect();
    match statement {
        S::States(signals) => each(signals, Kind::State),
        S::Inputs(signals) => each(signals, Kind::Input),
        S::Disturbances { signals, .. } => each(signals, Kind::Disturbance),
        S::Noise { signal, .. } => vec![(signal.name.text.clone(), Kind::Noise)],
        S::Param { signal, .. } => vec![(signal.name.text.clone(), Kind::Param)],
        S::Unknowns(unknowns) => {
            unknowns.iter().map(|(own, _)| (own.name.text.clone(), Kind::Param)).collect()
        }
        S::Mode(chain) | S::Delay(chain) => vec![(chain.name.text.clone(), Kind::Chain)],
        _ => Vec::new(),
    }
}

fn wrong_time(keyword: &Name, time: Time) -> Diagnostic {
    let (kind, right) = if time == Time::Discrete { ("discrete", "next") } else { ("continuous", "der") };
    Diagnostic::new(
        Code::Statement,
        keyword.span,
        format!("`{}` does not belong in {kind} time", keyword.text),
    )
    .help(format!("write `{right}(...)`, or change the `time` statement"))
}
