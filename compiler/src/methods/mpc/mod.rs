//! Linear model predictive control with hard limits. See docs/methods/mpc.md.

mod certificate;
mod condense;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Time;

use super::parts::feedback::observed_deviation;
use super::parts::input_limits::{InputLimits, nearest_within};
use super::parts::kalman::Estimation;
use super::parts::regulator::{CostToGo, Regulator, Stage};
use super::{Design, Figure, Method, Options, Synthesis};
use crate::certify::{self, Claim};
use crate::model::{Feature, LinearLimit, Role, Task};
use crate::program::{Builder, Program, Vector};
use crate::{Result, capacity};
use condense::Condensed;

pub const METHOD: Method = Method {
    name: "mpc",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Terminal,
        Feature::Limit,
        Feature::OutputFeedback,
    ],
    options: &[],
    extras: &[],
    fit,
};

/// The problem solved at each step.
struct Planner<'a> {
    regulator: Regulator<'a>,
    limits: Vec<LinearLimit>,
    terminal: CostToGo,
    stages: Vec<Stage>,
    condensed: Condensed,
    input_limits: InputLimits,
}

fn fit<'a>(task: Task<'a>, _: &Options) -> Result<Synthesis<'a>> {
    let horizon = task.controller.horizon.ok_or_else(|| {
        Diagnostic::new(Code::Method, task.span(), "`mpc` needs a horizon to keep the limits over")
            .help("add one, as in `horizon 20;`")
    })?;
    let regulator = Regulator::new(task)?;
    let limits = task.limits(&task.operating_point())?;
    let (rows, variables) = (horizon.value * limits.len(), horizon.value * regulator.equation.b.cols());
    capacity::QP_ROWS.admit(rows, horizon.span)?;
    capacity::TABLE.admit((rows + variables) * variables / 2, horizon.span)?;
    let is_hidden = task.features().iter().any(|(feature, _)| *feature == Feature::OutputFeedback);
    let estimation = is_hidden.then(|| Estimation::new(task)).transpose()?;
    Ok(Box::new(move || design(Planner::new(regulator, limits, horizon.value)?, estimation)))
}

impl<'a> Planner<'a> {
    fn new(regulator: Regulator<'a>, limits: Vec<LinearLimit>, horizon: usize) -> Result<Self> {
        let task = regulator.task;
        let centre = task.operating(Role::is_state).above(&task.operating(Role::is_input));
        nearest_within(&limits.iter().collect::<Vec<_>>(), |limit| &limit.row, centre.as_slice())?;
        let terminal = match regulator.given_terminal()? {
            Some(given) => given,
            None => regulator.stationary()?.before,
        };
        let stages = regulator.backwards(terminal.clone(), horizon)?;
        let condensed = Condensed::new(&regulator, &stages, &limits)?;
        Ok(Self {
            input_limits: InputLimits::new(&task, &limits)?,
            regulator,
            limits,
            terminal,
            stages,
            condensed,
        })
    }

    /// The first input of the best plan from `deviation`.
    fn law(&self, builder: &mut Builder, deviation: Vector) -> Vector {
        let Condensed { variables, rows, first_input } = &self.condensed;
        let (offset, gain) = self.regulator.tables(&self.stages[..1]);
        let mut terms = vec![(gain, deviation)];
        if !rows.is_empty() {
            terms.push((
                first_input.clone().into(),
                builder.nearest_point(
                    "correction",
                    first_input.cols(),
                    deviation,
                    ctl_numerics::nearest_point::Tables::new(
                        *variables,
                        rows,
                        self.stages.len(),
                        self.regulator.task.controller.precision.epsilon(),
                    ),
                ),
            ));
        }
        let input = builder.affine("input", offset, &terms);
        self.input_limits.enforce(builder, input)
    }
}

fn design(planner: Planner, estimation: Option<Estimation>) -> Result<Design> {
    let task = &planner.regulator.task;
    let filter = estimation.map(Estimation::solve).transpose()?;
    let mut builder = Builder::new(task);
    let estimate = filter.as_ref().map(|filter| filter.correct(&mut builder));
    let deviation =
        estimate.as_ref().map_or_else(|| observed_deviation(task, &mut builder), |estimate| estimate.state);
    let input = planner.law(&mut builder, deviation);
    if let (Some(filter), Some(estimate)) = (&filter, &estimate) {
        filter.predict(&mut builder, estimate, input)?;
    }
    let program = builder.finish(input)?;

    let mut design = Design {
        results: vec![
            ("P", (&planner.terminal.p).into()),
            ("variables", Figure::Count(planner.condensed.variables)),
            ("rows", Figure::Count(planner.condensed.rows.len())),
        ],
        claims: vec![planner.regulator.optimality(&planner.stages)],
        warnings: Vec::new(),
        program: None,
    };
    if let Some(filter) = &filter {
        design.results.push(("L", (&filter.gain).into()));
        design.claims.push(filter.optimality());
    }
    local_stability(task, &program, &mut design)?;
    certificate::compare_with_second_solver(&planner, &mut design)?;
    design.claims.extend(assumptions(&planner, filter.is_some()));
    Ok(Design { program: Some(program), ..design })
}

fn local_stability(task: &Task, program: &Program, design: &mut Design) -> Result<()> {
    let closed = certify::sampled_loop(task, program, &task.operating_point())?;
    let claim =
        certify::stability("the closed loop is stable while no limit is active", Time::Discrete, &[closed]);
    match (task.controller.terminal, task.controller.sample) {
        // With a terminal cost of its own, a controller may leave a free integrator alone, as speed control does.
        (Some(terminal), _) if claim.margin.is_some_and(|margin| margin.abs() < 1e-9) => {
            design.warnings.push(
                Diagnostic::new(
                    Code::Certificate,
                    terminal.span,
                    "the closed loop has a pole on the stability boundary, so some state may drift",
                )
                .help("weigh every state, if that is not intended"),
            )
        }
        (Some(terminal), _) => {
            design.claims.push(claim.remedy(
                terminal.span,
                "lengthen the horizon, raise the terminal cost, or remove it to get the LQR cost-to-go",
            ));
        }
        (None, Some(sample)) => design.claims.push(claim.remedy(sample.span, certify::SAMPLE_FASTER)),
        (None, None) => design.claims.push(claim),
    }
    Ok(())
}

fn assumptions(planner: &Planner, is_estimated: bool) -> Vec<Claim> {
    let plant = planner.regulator.task.plant;
    let on_states = planner.limits.iter().any(LinearLimit::has_state);
    let is_disturbed = plant.with_role(|role| role.is_noise() || role.is_disturbance()).next().is_some();
    [
        (!planner.limits.is_empty(), "the horizon is long enough: there is no terminal set, so neither later feasibility nor stability under active limits is proved"),
        (on_states && is_disturbed, "noise is at its mean and disturbances at their operating values: the state limits hold for that prediction only"),
        (on_states && is_estimated, "the estimate is the state: the state limits hold for the estimate only"),
        (on_states && plant.time == Time::Continuous, "the state limits matter at the sampling instants only"),
    ]
    .into_iter()
    .filter(|(applies, _)| *applies)
    .map(|(_, text)| Claim::assumed(text))
    .collect()
}
