//! The step: the present mode's law, its tree's QP, and its guard.

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::{self, Limit, Succession, Tables, alike};

use super::Planner;
use super::plant::{JumpPlant, is_hard};
use super::rows::Condensed;
use super::tree::Node;
use crate::Result;
use crate::front::model::LinearLimit;
use crate::lower::Wrapper;
use crate::lower::feedback::affine_law;
use crate::program::{Builder, Condition, Program, Reply, Table, Vector};
use crate::synth::mpc::guard::Guard;
use crate::synth::mpc::input_limits::InputLimits;
use crate::synth::mpc::solver::shortened;
use crate::synth::mpc::steady_state;
use crate::synth::mpc::telemetry::{Move, report_plan};
use ctl_runtime::Status;

/// One QP for each mode.
pub struct Qps {
    pub tables: Table<Tables<f64>>,
    /// From the law's parameter to the solver's, if that is shorter.
    pub predictor: Option<Matrix>,
}

impl Qps {
    /// `None` if there is no limit to keep.
    pub fn new(plant: &JumpPlant, condensed: &[Condensed]) -> Option<Self> {
        let problem = &plant.lowered.problem;
        let mut trees: Vec<nearest_point::Tree> = condensed.iter().map(|own| own.qp.clone()).collect();
        let all: Vec<Limit> = trees.iter().flat_map(|tree| tree.limits.clone()).collect();
        all.first()?;
        let (predictor, short) = problem.has_delay().then(|| shortened(&all)).flatten().unzip();
        for (limit, short) in
            trees.iter_mut().flat_map(|tree| &mut tree.limits).zip(short.into_iter().flatten())
        {
            *limit = short;
        }
        let parameters = predictor.as_ref().map_or(problem.parameter_size(), Matrix::rows);
        let tables = alike(&trees, parameters, plant.lowered.task.controller.precision.epsilon());
        (!tables[0].rows.is_empty())
            .then(|| Self { tables: Table::over(&problem.chain.axes, tables), predictor })
    }
}

/// One for each value of the plant's mode, or one for all.
pub fn guards(plant: &JumpPlant, curvatures: &[&Matrix]) -> Result<Vec<Guard>> {
    let delays = plant.limits.len() / plant.lowered.task.plant.mode_count();
    let guarded: Vec<Vec<LinearLimit>> = plant.limits.chunks(delays).map(guarded).collect();
    let are_alike = |own: &Vec<LinearLimit>| {
        own.len() == guarded[0].len() && own.iter().zip(&guarded[0]).all(|(own, first)| own.is_like(first))
    };
    let count = if guarded.iter().all(are_alike) { 1 } else { guarded.len() };
    (0..count).map(|mode| Guard::new(&plant.lowered, &guarded[mode], curvatures[mode * delays])).collect()
}

/// Of the limits of these modes, those that a guard keeps.
fn guarded(limits: &[Vec<LinearLimit>]) -> Vec<LinearLimit> {
    let own = limits.iter().flatten().filter(|limit| is_hard(limit) && (limit.is_fixed() || limit.moves()));
    LinearLimit::merged(own.cloned().collect())
}

impl Planner<'_> {
    pub fn program(&self, wrapper: &Wrapper) -> Result<Program> {
        let mut builder = Builder::new(&self.plant.lowered.task);
        let known = wrapper.open(&mut builder);
        let mut parameter = known.parameter(&mut builder, None);
        if let Some(tables) = self.steady_state() {
            let size = self.plant.lowered.problem.exogenous.target_freedoms;
            let freedom = builder.nearest_point("freedom", size, parameter, tables);
            parameter = known.parameter(&mut builder, Some(freedom));
        }
        self.finish(builder, parameter, &|builder, input| known.close(builder, input))
    }

    /// From the law's parameter on. `close` carries the memory to the next call, given the input.
    pub fn finish(
        &self,
        mut builder: Builder,
        parameter: Vector,
        close: &dyn Fn(&mut Builder, Vector) -> Result<()>,
    ) -> Result<Program> {
        let input = self.first_input(&mut builder, parameter);
        let plan = |root: usize, step: usize| self.likeliest_move(root, step);
        report_plan(
            &mut builder,
            &self.plant.lowered,
            (&plan, self.plant.horizon),
            (parameter, self.qps.is_some()),
        );
        let status = self.qps.is_none().then_some(Status::Optimal);
        let mut closed = Ok(());
        let mut reply = |builder: &mut Builder, guard: &Guard| {
            let input = guard.enforce(builder, input, parameter);
            closed = closed.clone().and(close(builder, input));
            Reply { input, status, extras: Vec::new() }
        };
        for (mode, guard) in self.guards.iter().enumerate().skip(1) {
            builder.when(Condition::InMode(mode), |builder| reply(builder, guard));
        }
        let reply = reply(&mut builder, &self.guards[0]);
        // An observation that is rejected may not tell the mode.
        if let Ok(common) = InputLimits::new(&self.plant.lowered.task, &guarded(&self.plant.limits)) {
            builder.set_safe_input(common.safe());
        }
        closed.and_then(|()| builder.finish_with(reply))
    }

    fn likeliest_move(&self, root: usize, step: usize) -> Move {
        let path = &self.condensed[root].likeliest;
        let (Node { mode, .. }, whitener) = &path[step];
        let [slope, forced] = self.plant.predicted(step, *mode, path[path.len() - 1].0.variant, root);
        let feedforward = self.law.feedforward(&self.plant, step, *mode, root);
        Move::new([whitener, &self.law.stages[step][*mode].k, &feedforward], [&slope, &forced])
    }

    /// Of the best plan.
    fn first_input(&self, builder: &mut Builder, parameter: Vector) -> Vector {
        let problem = &self.plant.lowered.problem;
        let law = |mode: usize| {
            affine_law(
                problem,
                &self.law.stages[0][mode].k,
                &self.law.feedforward(&self.plant, 0, mode, mode),
            )
        };
        let (offsets, gains) = (0..problem.modes.len()).map(law).unzip();
        let mut terms = vec![(problem.chain.table(gains), parameter)];
        if let Some(Qps { tables, predictor }) = &self.qps {
            let parameter = match predictor {
                Some(predictor) => builder.linear("predicted", predictor.clone(), parameter),
                None => parameter,
            };
            let correction = builder.nearest_point("correction", problem.inputs(), parameter, tables.clone());
            let first_inputs = self.condensed.iter().map(|own| own.first_input.clone()).collect();
            terms.push((problem.chain.table(first_inputs), correction));
        }
        builder.affine("input", problem.chain.table(offsets), &terms)
    }

    /// The QPs for the target's freedom, if it has any that a limit bounds.
    fn steady_state(&self) -> Option<Table<Tables<f64>>> {
        let lowered = &self.plant.lowered;
        let tree = |(mode, stage): (usize, &super::law::Stage)| {
            let hard: Vec<LinearLimit> =
                self.plant.limits[mode].iter().filter(|limit| is_hard(limit)).cloned().collect();
            let limits = steady_state::rows(lowered, mode, &hard, &stage.p.block_diagonal(&stage.curvature));
            nearest_point::Tree {
                variables: lowered.problem.exogenous.target_freedoms,
                successions: vec![Succession { earlier: None, is_last: true }; limits.len()],
                first_step: limits.len(),
                per_step: limits.len(),
                tail: 0,
                is_by_branch: false,
                limits,
            }
        };
        let trees: Vec<_> = self.law.stages[0].iter().enumerate().map(tree).collect();
        trees.iter().any(|tree| !tree.limits.is_empty()).then(|| {
            let epsilon = lowered.task.controller.precision.epsilon();
            Table::over(&lowered.problem.chain.axes, alike(&trees, lowered.problem.parameter_size(), epsilon))
        })
    }
}
