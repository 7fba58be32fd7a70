//! Linear model predictive control. See docs/methods/mpc.md.

mod certificate;
mod deadline;
mod reference;
mod rows;
mod shape;
mod stages;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Time;
use ctl_numerics::nearest_point::{Layout, Tables, reach};

use super::chance::MARGINAL;
use super::economic::Economy;
use super::guard::Guard;
use super::horizon::{Columns, Horizon};
use super::input_limits::nearest_within;
use super::solver::Qp;
use super::steady_state;
use crate::certify::{self, Claim};
use crate::front::model::{Feature, LinearLimit, Placed, Quadratic, Task};
use crate::lower::Wrapper;
use crate::lower::feedback::affine_law;
use crate::program::{Builder, Program, Vector};
use crate::synth::estimators::extended;
use crate::synth::riccati::regulator::{CostToGo, Regulator, Stage};
use crate::synth::riccati::sampling::EitherTime;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::{Result, capacity};
use rows::Condensed;
use shape::{Invariant, Shape};

pub const METHOD: Method = Method {
    name: "mpc",
    needs: "a horizon, and limits, tracking or an economic cost",
    solves: "a QP at each step",
    guarantees: "inputs within their limits, and a stable loop while no limit binds",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::StageCost,
        Feature::EconomicCost,
        Feature::Horizon,
        Feature::Terminal,
        Feature::FinalLimit,
        Feature::FinalInvariant,
        Feature::Moves,
        Feature::Limit,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::Gate,
        Feature::SoftLimit,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Preview,
        Feature::Delta,
        Feature::Track,
        Feature::Delay,
        Feature::DeadTime,
    ],
    options: &["offset_time", "design", "filter", "iterations"],
    extras: &[],
    fit,
};

/// The problem solved at each step.
struct Planner<'a> {
    regulator: &'a Regulator<'a>,
    /// If the cost is economic. The regulator then has its metric.
    economy: Option<Economy>,
    /// The hard ones, then the soft ones.
    limits: Vec<LinearLimit>,
    terminal: CostToGo,
    stages: &'a [Stage],
    horizon: Horizon<'a>,
    shape: Shape<'a>,
    condensed: Condensed,
    qp: Qp,
    guard: Guard,
    cap: Option<Placed<usize>>,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    EitherTime { fit: fit_in_one_time, cost_ratio: None }.fit(extended::chosen(task, options)?, options)
}

fn fit_in_one_time<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let horizon = task.controller.horizon.ok_or_else(|| {
        Diagnostic::new(Code::Method, task.span(), "`mpc` needs a horizon to keep the limits over")
            .help("add one, as in `horizon 20;`")
    })?;
    let cap = deadline::cap(&task, options)?;
    let lowered = || {
        let mut regulator = Regulator::new(task, options)?;
        Economy::take(&mut regulator).map(|economy| (regulator, economy))
    };
    let (mut regulator, economy) = lowered()?;
    let limits = LinearLimit::hard_and_soft(&regulator.problem().plant().constraints)?;
    // The terminal set moves its plant's equilibrium, so it has a regulator of its own.
    let terminal_law = task
        .controller
        .final_invariant
        .map(|span| lowered().map(|(regulator, _)| (regulator, span)))
        .transpose()?;
    let moves = task.controller.moves.as_ref().map_or(horizon.value, |moves| moves.value.len());
    let faces = if terminal_law.is_some() { capacity::FACES.most } else { 0 };
    let (rows, variables) = (horizon.value * limits.len(), moves * regulator.equation.b.cols());
    capacity::QP_ROWS.admit(rows + faces, horizon.span)?;
    let soft_rows = horizon.value * limits.iter().filter(|limit| limit.weight.is_some()).count();
    let numbers =
        rows * (variables / 2 + regulator.problem().parameter_size()) + (variables + soft_rows).pow(2) / 2;
    capacity::TABLE.admit(numbers, horizon.span)?;
    Ok(Box::new(move |_| {
        let invariant = terminal_law.map(|(regulator, span)| Invariant::new(regulator, span, horizon.value));
        let invariant = invariant.transpose()?.flatten();
        let centre = regulator.problem().operating_known().above(&regulator.problem().operating_input);
        let hard: Vec<&LinearLimit> = limits.iter().filter(|limit| limit.weight.is_none()).collect();
        nearest_within(&hard, |limit| &limit.row, centre.as_slice())?;
        let (stages, terminal) = stages::of(&mut regulator, economy.as_ref(), horizon.value)?;
        let planner =
            Planner::new(Horizon::new(&regulator, &stages)?, (terminal, economy), limits, invariant)?;
        design(&Planner { cap, ..planner })
    }))
}

impl<'a> Planner<'a> {
    fn new(
        horizon: Horizon<'a>,
        (terminal, economy): (CostToGo, Option<Economy>),
        limits: Vec<LinearLimit>,
        invariant: Option<Invariant<'a>>,
    ) -> Result<Self> {
        let Horizon { regulator, stages, .. } = horizon;
        let task = regulator.task;
        let shape = Shape::new(&horizon, invariant)?;
        let condensed = Condensed::new(&horizon, &limits, &shape)?;
        // Blocks stay where they are from call to call, and so does the warm start.
        let layout = match shape.is_blocked() {
            true => Layout::steps(1),
            false => Layout { tail: condensed.tail, ..Layout::steps(stages.len()) },
        };
        let epsilon = task.controller.precision.epsilon();
        let qp = if shape.invariant.is_some() { Qp::new } else { Qp::predicting };
        let mut qp = match &economy {
            Some(economy) => {
                let columns = Columns::new(regulator.problem(), condensed.variables, 0);
                let steps = horizon.with(shape.departures.as_ref());
                Qp::economic(economy.tables(&steps, &columns, &condensed.rows, layout)?)
            }
            None => qp(regulator, condensed.variables, &condensed.rows, layout),
        };
        let guard = Guard::new(&regulator.lowered, &limits, &stages[0].curvature)?;
        if guard.projects() {
            let first_step = limits.iter().filter(|limit| limit.has_input()).zip(&condensed.rows);
            let bounds = first_step.filter(|(limit, _)| limit.single_input().is_some());
            qp.tables.reach = reach(bounds.map(|(_, row)| row), epsilon);
        }
        Ok(Self {
            regulator,
            economy,
            limits,
            terminal,
            stages,
            horizon,
            shape,
            condensed,
            qp,
            guard,
            cap: None,
        })
    }

    /// Its quadratic part, as it is written.
    fn stage_cost(&self) -> &Quadratic {
        self.economy.as_ref().map_or(self.regulator.cost(), |economy| &economy.stage)
    }

    /// The first input of the best plan.
    fn law(&self, builder: &mut Builder, parameter: Vector, qp: &Qp) -> Vector {
        let input = self.planned(builder, parameter, qp);
        self.guard.enforce(builder, input, parameter)
    }

    /// The same, before the guard.
    fn planned(&self, builder: &mut Builder, parameter: Vector, qp: &Qp) -> Vector {
        let Condensed { first_input, k, feedforward, .. } = &self.condensed;
        let (offset, gain) = affine_law(self.regulator.problem(), k, feedforward);
        let mut terms = vec![(gain.into(), parameter)];
        if !qp.tables.rows.is_empty() {
            let correction = qp.solve(builder, first_input.cols(), parameter);
            terms.push((first_input.clone().into(), correction));
        }
        builder.affine("input", offset, &terms)
    }

    fn program(&self, wrapper: &Wrapper) -> Result<Program> {
        let task = &self.regulator.task;
        let mut builder = Builder::new(task);
        let known = wrapper.open(&mut builder);
        let mut parameter = known.parameter(&mut builder, None);
        let weights = self.stages[0].before.p.block_diagonal(&self.stages[0].curvature);
        let rows = steady_state::rows(&self.regulator.lowered, 0, &self.limits, &weights);
        if let Some(size) = rows.first().map(|row| row.normal.len()) {
            let tables = Tables::new(size, &rows, Layout::steps(1), task.controller.precision.epsilon());
            let freedom = builder.nearest_point("freedom", size, parameter, tables);
            parameter = known.parameter(&mut builder, Some(freedom));
        }
        let input = self.planned(&mut builder, parameter, &self.capped());
        let is_solved = !self.qp.tables.rows.is_empty();
        self.horizon.with(self.shape.departures.as_ref()).report_plan(&mut builder, parameter, is_solved);
        let input = self.guard.enforce(&mut builder, input, parameter);
        known.close(&mut builder, input)?;
        builder.finish(input)
    }

    /// Blocks need fewer than the limits have, and an economic cost may need more.
    fn rows(&self) -> usize {
        if self.shape.is_blocked() || self.economy.is_some() {
            self.qp.tables.rows.len()
        } else {
            self.condensed.rows.len()
        }
    }

    /// What the compiler has chosen for the solver.
    fn solver(&self) -> String {
        if self.qp.tables.rows.is_empty() {
            return "none: the law is linear".to_owned();
        }
        if self.economy.is_some() {
            return "primal active set, from a projection by the dual one".to_owned();
        }
        let rows =
            if self.qp.tables.shares_normals() { "shared among the steps" } else { "stored for each step" };
        let exit = if self.qp.tables.unconstrained_region.is_empty() {
            ""
        } else {
            ", skipped inside an ellipsoid where no limit binds"
        };
        format!("dual active set, with rows {rows}{exit}")
    }
}

fn design(planner: &Planner) -> Result<Design> {
    let task = &planner.regulator.task;
    let wrapper = planner.regulator.lowered.wrapper(&planner.stages[0].k)?;
    let program = planner.program(&wrapper)?;

    let mut design = Design {
        results: vec![
            ("P", (&*planner.terminal.p).into()),
            ("variables", Figure::Count(planner.qp.tables.sizes.variables)),
            ("rows", Figure::Count(planner.rows())),
            ("solver", Figure::Text(planner.solver())),
        ],
        claims: Vec::from_iter(
            planner.economy.is_none().then(|| planner.regulator.optimality(planner.stages)),
        ),
        warnings: Vec::new(),
        program: None,
    };
    if let Some(filter) = &wrapper.filter {
        design.results.push(("L", filter.gain().into()));
        design.claims.extend(filter.claims());
    }
    if let Some(economy) = &planner.economy {
        design.claims.extend(economy.claims());
        design.warnings.extend(economy.warnings(planner.regulator));
    } else {
        local_stability(task, &program, &mut design)?;
        if design.warnings.is_empty() {
            design.claims.extend(certify::offset_free(task, &program, &[task.operating_point()])?);
        }
    }
    certificate::compare_with_second_solver(planner, &mut design)?;
    let is_proved = shape::guarantees(planner, &mut design);
    design.claims.extend(assumptions(planner, wrapper.filter.is_some(), is_proved));
    design.claims.extend(planner.assumed_of_the_cap());
    design.program = Some(program);
    extended::put_in_front(&wrapper, &mut design, |wrapper| planner.program(wrapper))?;
    Ok(design)
}

fn local_stability(task: &Task, program: &Program, design: &mut Design) -> Result<()> {
    let closed = certify::sampled_loop(task, program, &task.operating_point())?;
    let claim =
        certify::stability("the closed loop is stable while no limit is active", Time::Discrete, &[closed]);
    let shaped = task.controller.moves.as_ref().map(|moves| moves.span);
    let shaped = shaped.or(task.controller.final_limits.first().map(|limit| limit.span));
    if let Some(span) = shaped.filter(|_| task.controller.terminal.is_none()) {
        design.claims.push(
            claim.remedy(span, "leave the plan more freedom: more moves at its start, or a longer horizon"),
        );
        return Ok(());
    }
    match (task.controller.terminal, task.controller.sample) {
        // With a terminal cost of its own, a controller may leave a free integrator alone, as speed control does.
        (Some(terminal), _) if claim.margin.is_some_and(|margin| margin.abs() < MARGINAL) => {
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
        (None, Some(sample)) => design.claims.push(claim.at_period(sample)),
        (None, None) => design.claims.push(claim),
    }
    Ok(())
}

fn assumptions(planner: &Planner, is_estimated: bool, is_proved: bool) -> Vec<Claim> {
    let plant = planner.regulator.task.plant;
    let on_states = planner.limits.iter().any(|limit| limit.has_state() && !limit.moves());
    let has_set = planner.shape.invariant.is_some();
    let is_disturbed = plant.with_role(|role| role.is_noise() || role.is_disturbance()).next().is_some();
    [
        (has_set && !is_proved && planner.economy.is_none(), "the loop is stable while limits bind"),
        (!planner.limits.is_empty() && !has_set, "the horizon is long enough: there is no terminal set, so neither later feasibility nor stability under active limits is proved"),
        (on_states && is_disturbed, "noise is at its mean and unmeasured disturbances are as the controller takes them: the state limits hold for that prediction only"),
        (on_states && is_estimated, "the estimate is the state: the state limits hold for the estimate only"),
        (on_states && plant.time == Time::Continuous, "the state limits matter at the sampling instants only"),
    ]
    .into_iter()
    .filter(|(applies, _)| *applies)
    .map(|(_, text)| Claim::assumed(text))
    .collect()
}
