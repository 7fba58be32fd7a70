//! Laws whose matrices are known only on the target: nonlinear MPC, and `mpc`, `lqr` and `lqg` under observed params,
//! tunables or `t`. See docs/methods/nonlinear_mpc.md and docs/scheduling.md.

mod certificate;
mod flow;
mod givens;
mod guard;
mod law;
mod limits;
mod methods;
mod model;
mod regulator;
mod rest;
mod schedule;
mod stages;
mod step;
mod survey;
mod tables;
mod target;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time};

use super::{Design, Figure};
use crate::Result;
use crate::front::model::{Placed, Role, Task};
use crate::lower::recursive::Recursive;
use crate::lower::{Lowered, disturbance_estimate};
use crate::program::trace::algebra::matrix_of;
use crate::program::trace::wires;
use flow::Rule;
use guard::Guard;
pub use methods::{NONLINEAR_MPC, variant};
use model::Model;
use regulator::{Regulator, Wanted};
use rest::Rest;
use step::Front;
use survey::Survey;
use target::Steady;

/// The points at which a rule's error and the cost's convexity are tried.
const SAMPLES: usize = 40;

/// What a method has read of its options.
#[derive(Clone, Copy)]
struct Choices {
    is_mission: bool,
    iterations: usize,
    rule: Option<Rule>,
    offset_time: Option<Placed<f64>>,
}

struct Planner<'a> {
    model: Model<'a>,
    survey: Survey,
    /// Without one, the law is a gain.
    horizon: Option<usize>,
    /// If so, the horizon shrinks with each call.
    is_mission: bool,
    iterations: usize,
    /// If the law needs the target.
    steady: Option<Steady>,
    regulator: Option<Regulator>,
    guard: Guard,
    /// Under `track`: the share of a new prediction error that the disturbance estimate takes in.
    rate: Option<f64>,
}

impl<'a> Planner<'a> {
    fn new(mut model: Model<'a>, choices: Choices) -> Result<Self> {
        // 1. Where the plant is meant to rest, and how far from there it usually goes.
        let task = model.task;
        if model.rule.is_some() && model.has_exponential() {
            model.rule = Some(flow::series(&model, &model.givens.samples(&model.operating_told(), SAMPLES))?);
        }
        let survey = Survey::new(&model, Rest::find(&model)?)?;
        model.cost_scale = survey.level.recip();

        // 2. The model over that region.
        let samples = survey.samples(&model, SAMPLES);
        for [z, told] in &samples {
            let (z, wired) = (wires(z), wires(told));
            survey::convex(&model, &matrix_of(&model.cost(&z, &wired).hessian), told)?;
            survey::convex(&model, &matrix_of(&model.terminal(&z[..model.states], &wired).hessian), told)?;
        }
        model.rule = match (model.rule, choices.rule) {
            (Some(_), Some(given)) => Some(given),
            (Some(Rule::Euler), None) => Some(flow::steps(&model, &samples, &survey.units)?),
            (rule, _) => rule,
        };

        // 3. The target, and the regulator around it.
        let horizon = task.controller.horizon.map(|horizon| horizon.value);
        let is_continuous = task.plant.time == Time::Continuous && !task.is_sampled();
        let wanted = match horizon {
            None => Some(Wanted::Gain(if is_continuous { Time::Continuous } else { Time::Discrete })),
            Some(_) => {
                (task.controller.terminal.is_none() && !choices.is_mission).then_some(Wanted::CostToGo)
            }
        };
        let is_tracking = !task.controller.aims.tracked.is_empty();
        let needs_target = wanted.is_some() || is_tracking;
        if needs_target && !survey.rest.is_equilibrium {
            return Err(no_equilibrium(&task));
        }
        let steady = needs_target.then(|| Steady::new(&model, &survey)).transpose()?;
        let regulator = wanted.map(|wanted| Regulator::new(&model, &survey, wanted)).transpose()?;
        let rate = is_tracking.then(|| {
            let ages = model
                .taps
                .iter()
                .filter(|tap| task.delayed().iter().any(|own| own.slot == tap.slot))
                .map(|tap| tap.age);
            let lines = model
                .lines
                .iter()
                .filter(|line| line.source != crate::front::expr::Term::ZERO)
                .map(|line| line.entries.len());
            let lines = [lines.sum(), ages.max().unwrap_or(0)];
            disturbance_estimate::rate_of_loop(
                &task,
                &survey.closed,
                lines,
                choices.offset_time.map(|time| time.value),
            )
        });
        let guard = Guard::new(&model, &survey)?;
        let Choices { is_mission, iterations, .. } = choices;
        Ok(Self { model, survey, horizon, is_mission, iterations, steady, regulator, guard, rate })
    }

    fn is_tracking(&self) -> bool {
        self.rate.is_some()
    }

    fn results(&self) -> Result<Vec<(&'static str, Figure)>> {
        let (model, rest) = (&self.model, &self.survey.rest);
        let real = |entries: std::ops::Range<usize>| {
            Figure::column(&Matrix::column(&Vec::from_iter(
                entries.map(|i| rest.centre[i] + model.operating[i]),
            )))
        };
        let mut results = Vec::new();
        if let Some(regulator) = &self.regulator {
            let nominal = regulator.exact(model, &rest.told)?;
            results.push(match self.horizon {
                Some(_) => ("P", Figure::Matrix(nominal * (0.5 * self.survey.level))),
                None => ("K", Figure::Matrix(nominal)),
            });
            results.push(("schedule", Figure::Text(regulator.describe())));
        }
        if rest.is_equilibrium && !model.is_linear() {
            let declared = model.task.plant.declared_entries(Role::is_state).len();
            results.extend([
                ("target_state", real(0..declared)),
                ("target_input", real(model.states..model.width())),
            ]);
        }
        results.extend(model.rule.map(|rule| ("integrator", Figure::Text(rule.describe()))));
        if let Some(horizon) = self.horizon {
            results.push(("variables", Figure::Count(horizon * model.inputs)));
            results.push(("rows", Figure::Count(horizon * model.limits.rows.len())));
            results.push(("solver", Figure::Text("a Riccati sweep, and a dual active set".to_owned())));
        }
        Ok(results)
    }
}

/// `lowered` is the problem of a plant with constant matrices, if its filter is to be the linear one.
fn design(model: Model, choices: Choices, lowered: Option<Lowered>) -> Result<Design> {
    let planner = Planner::new(model, choices)?;
    let task = planner.model.task;
    let front = match &lowered {
        Some(lowered) => Front::Linear(Box::new(
            lowered.wrapper(&(&planner.survey.gain * planner.picker(&lowered.problem)))?,
        )),
        None if task.has_filter() => Front::Extended(Box::new(Recursive::extended(task, None)?)),
        None => Front::Observed,
    };
    let program = planner.program(&front)?;
    let mut design =
        Design { results: planner.results()?, claims: Vec::new(), warnings: Vec::new(), program: None };
    certificate::certify(&planner, &front, &program, &mut design)?;
    Ok(Design { program: Some(program), ..design })
}

fn no_equilibrium(task: &Task) -> Diagnostic {
    let (span, cure) = match task.controller.aims.tracked.first() {
        Some(goal) => (goal.span, "track what the inputs can hold"),
        None if task.controller.horizon.is_some() => {
            (task.span(), "give a `terminal` cost, which needs none")
        }
        None => (task.span(), "give each state an input that reaches it"),
    };
    let usual = match task.plant.with_role(Role::is_disturbance).next() {
        Some(_) => {
            "; a disturbance counts as 0, unless `linearize` beside the `method` gives its usual value, or it is observed and has a box"
        }
        None => "",
    };
    Diagnostic::new(Code::Structure, span, "no equilibrium of the plant was found for the law to aim at")
        .help(format!(
            "{cure}; or say where to look, by limits on both sides of each state or as in `initial x = 1;`{usual}"
        ))
}
