//! A controller's statements.

use ctl_dsl::ast::{self, Assignment, ControllerStatement as S, Expr, Name};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::learning::horizon_is_trial;
use super::mission::{about_estimate, estimated};
use super::plan::is_about_a_moment;
use super::tunable::tunables;
use super::{Checker, at_most_once, given_once};
use crate::front::expr::{Tape, Term};
use crate::front::model::{
    Aims, Controller, Counted, MethodOption, ObservedAs, Pin, Placed, Plant, Precision, Role,
};
use crate::{Result, capacity};

impl<'a> Checker<'a> {
    pub fn controller(
        &mut self,
        controller: &'a ast::Controller,
        (index, plant): (usize, &Plant),
        counted: Option<Result<Counted>>,
    ) -> Result<Controller> {
        self.current = Some(index);
        self.inside(controller, plant, |checker| checker.statements(controller, (index, plant), counted))
    }

    fn statements(
        &mut self,
        controller: &ast::Controller,
        (index, plant): (usize, &Plant),
        counted: Option<Result<Counted>>,
    ) -> Result<Controller> {
        at_most_once(
            &controller.statements,
            &[
                "terminal",
                "horizon",
                "linearize",
                "sample",
                "method",
                "precision",
                "trial",
                "discount",
                "moves",
            ],
        )?;
        let mut checked = Controller {
            name: controller.name.clone(),
            plant: index,
            is_estimator: controller.is_estimator,
            aims: self.aims(controller, plant)?,
            terminal: None,
            horizon: None,
            linearize: None,
            sample: None,
            times: None,
            initial: Vec::new(),
            finals: Vec::new(),
            final_limits: Vec::new(),
            final_invariant: None,
            moves: None,
            data: None,
            counted,
            named_data: Vec::new(),
            baseline: Vec::new(),
            law: None,
            trial: None,
            method: None,
            precision: Precision::F64,
        };
        self.logs(controller, plant, &mut checked)?;
        checked.law = self.given_law(controller, plant, &checked.aims)?;
        let mut starts = Vec::new();
        for statement in &controller.statements {
            let span = statement.span;
            match &statement.kind {
                S::Terminal(cost) if checked.aims.quantile.is_none() => {
                    checked.terminal = Some(Placed { value: self.terminal(cost, plant)?, span: cost.span })
                }
                S::Horizon(steps) => {
                    checked.horizon = Some(Placed { value: self.count(steps, &capacity::HORIZON)?, span })
                }
                S::Linearize(values) => {
                    checked.linearize =
                        Some(Placed { value: self.operating_point(values, plant, span)?, span })
                }
                S::Sample(period) => {
                    checked.sample = Some(Placed { value: self.sample(period, plant)?, span })
                }
                S::Method { name, options } => checked.method = Some(self.pin(name, options)?),
                S::Precision(name) => checked.precision = precision(name)?,
                S::SampleAt(times) => {
                    in_continuous_time(plant, span)?;
                    checked.times = Some(Placed { value: self.decision_times(times)?, span });
                }

                S::Baseline(law) => checked.baseline.push(self.known_law(law, plant)?),
                S::Trial(steps) => {
                    checked.trial = Some(Placed { value: self.count(steps, &capacity::HORIZON)?, span })
                }
                S::Final(condition) if is_about_a_moment(condition) => {
                    checked.finals.push(self.final_condition(condition, plant)?)
                }
                S::Final(condition) => self.final_limit(condition, plant, &mut checked)?,
                S::Initial(bindings) => starts.extend(bindings),
                _ => {}
            }
        }
        for binding in starts
            .iter()
            .filter(|binding| estimated(&binding.target).is_none() && about_estimate(binding).is_none())
        {
            checked.initial.push(self.initial(binding, plant)?);
        }
        checked.initial.extend(self.estimated_starts(&starts, plant)?);
        given_once(checked.initial.iter().map(|start| &start.name))?;
        given_once(checked.baseline.iter().map(|law| &law.input))?;
        horizon_is_trial(&checked)?;
        for statement in &controller.statements {
            if let S::Moves(moves) = &statement.kind {
                checked.moves = Some(self.blocks(moves, checked.horizon)?);
            }
        }
        if let Some(times) = &checked.times
            && let Some(horizon) =
                checked.horizon.replace(Placed { value: times.value.len() - 1, span: times.span })
        {
            return Err(Diagnostic::new(
                Code::Statement,
                horizon.span,
                "`sample at` already gives the horizon",
            )
            .label(times.span, "here")
            .help("remove this statement"));
        }
        complete(&checked, plant).map(|()| checked)
    }

    pub fn aims(&mut self, controller: &ast::Controller, plant: &Plant) -> Result<Aims> {
        let (mut aims, references) = (Aims::default(), self.references(controller));
        aims.tunables =
            tunables(controller).map(|declaration| self.tunable(declaration)).collect::<Result<_>>()?;
        for statement in &controller.statements {
            match &statement.kind {
                S::Observe(names) => {
                    for name in names {
                        aims.observed.push(self.observation(controller, name, plant, &references)?);
                    }
                }
                S::Minimize(goal) if goal.as_call().is_some_and(|(name, _)| name == "gain") => {
                    aims.least_gain = Some(Placed { value: self.channel(goal, plant)?, span: goal.span });
                }
                S::Minimize(cost) => {
                    aims.stage_cost = Some(Placed { value: self.cost(cost)?, span: cost.span })
                }
                S::Terminal(cost) if cost.as_call().is_some_and(|(name, _)| name == "quantile") => {
                    aims.quantile = Some(self.quantile(cost, plant)?)
                }
                S::Terminal(cost)
                    if controller.statements.iter().any(|other| matches!(other.kind, S::Trial(_))) =>
                {
                    aims.end_of_trial = Some(self.cost(cost)?)
                }
                S::Discount(rate) => aims.discount = Some(self.discount(rate, plant, statement.span)?),
                S::Require(condition) => aims.requirements.push(self.requirement(condition, plant)?),
                S::Poles { region } => aims.requirements.push(self.poles(region, statement)?),
                S::Prefer { limit, weight } => aims.preferences.push(self.preference(limit, weight, plant)?),
                S::Track(goal) => aims.tracked.push(self.tracked(goal)?),
                _ => {}
            }
        }
        let demanded = aims
            .requirements
            .iter()
            .map(|requirement| (requirement.demand.rows().unwrap_or_default(), requirement.span));
        let mut count = 0;
        for (rows, span) in
            demanded.chain(aims.preferences.iter().map(|preference| (&preference.rows[..], preference.span)))
        {
            count += rows.len().max(1);
            capacity::LIMIT_ROWS.admit(count, span)?;
        }
        self.players(controller, plant, &mut aims)?;
        for reference in references {
            if aims.observed.iter().all(|observed| observed.port.name.text != reference.port.name.text) {
                aims.observed.push(reference);
            }
        }
        at_most_once(&controller.statements, &["minimize"])
            .map_err(|error| error.help("join the costs with `+`"))?;
        given_once(aims.observed.iter().map(|observed| &observed.port.name)).map(|()| aims)
    }

    fn terminal(&mut self, cost: &Expr, plant: &Plant) -> Result<Term> {
        let earlier = self.scope().additions.variances.len();
        let term = self.cost(cost)?;
        let subjects = self.scope().additions.variances[earlier..].iter().map(|variance| variance.subject);
        let terms: Vec<Term> = subjects.chain([term]).collect();
        self.after_last_step(&terms, cost.span, plant).map(|()| term)
    }

    pub fn after_last_step(&self, terms: &[Term], span: Span, plant: &Plant) -> Result<()> {
        if Tape::new(&self.graph, terms).reads(&plant.slots(Role::is_input)).is_some() {
            return Err(Diagnostic::new(Code::Statement, span, "a terminal cost cannot contain an input")
                .help("there is no input after the last step; weigh the state alone"));
        }
        Ok(())
    }

    pub fn sample(&mut self, period: &Expr, plant: &Plant) -> Result<f64> {
        in_continuous_time(plant, period.span)?;
        self.positive(period)
    }

    fn pin(&mut self, name: &Name, options: &[Assignment]) -> Result<Pin> {
        given_once(options.iter().map(|option| &option.name))?;
        let option = |Assignment { name, value }: &Assignment| MethodOption {
            name: name.clone(),
            span: value.span,
            word: value.as_name().map(|word| word.text),
            value: self.value(value),
        };
        Ok(Pin { name: name.clone(), options: options.iter().map(option).collect() })
    }
}

fn in_continuous_time(plant: &Plant, span: Span) -> Result<()> {
    if plant.time == Time::Discrete {
        return Err(Diagnostic::new(Code::Statement, span, "`sample` is for a plant in continuous time")
            .help("a discrete plant has its period in `time discrete(0.1);`"));
    }
    Ok(())
}

fn precision(name: &Name) -> Result<Precision> {
    [Precision::F64, Precision::F32].into_iter().find(|precision| precision.name() == name.text).ok_or_else(
        || {
            Diagnostic::new(Code::Value, name.span, format!("`{}` is not a precision", name.text))
                .help("write `f64` or `f32`")
        },
    )
}

/// Refuses a controller that lacks what every method needs.
fn complete(controller: &Controller, plant: &Plant) -> Result<()> {
    if controller.is_estimator {
        return super::estimator::complete(controller, plant);
    }
    let name = &controller.name;
    let lacks =
        |span, message: String, help: &str| Err(Diagnostic::new(Code::Statement, span, message).help(help));
    if plant.with_role(Role::is_input).next().is_none() {
        return lacks(
            name.span,
            format!("`{}` has no input to control", plant.name.text),
            "add one to the plant, as in `input u;`",
        );
    }
    if controller.aims.observed.iter().all(|own| own.given.is_some() || own.form == ObservedAs::Applied) {
        return lacks(
            name.span,
            format!("`{}` observes nothing of its plant", name.text),
            "say what it receives, as in `observe x;`",
        );
    }
    match controller.terminal.map(|cost| cost.span).or(controller
        .aims
        .quantile
        .as_ref()
        .map(|cost| cost.span))
    {
        Some(span) if controller.horizon.or(controller.trial).is_none() => {
            lacks(span, "a terminal cost needs a horizon".into(), "add one, as in `horizon 20;`")
        }
        _ => Ok(()),
    }
}
