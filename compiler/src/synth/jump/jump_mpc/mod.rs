//! Predictive control over a tree of mode paths and param vertices (Bernardini and Bemporad, 2012; Patrinos, Sopasakis,
//! Sarimveis and Bemporad, 2014). See docs/methods/jump_mpc.md.

mod certificate;
mod estimate;
mod invariant;
mod law;
mod means;
mod noise;
mod plant;
mod program;
mod rows;
mod safety;
mod scale;
mod stability;
mod tree;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::jump_lqr::filtered;
use crate::certify::Claim;
use crate::front::model::{Feature, LinearLimit, Task};
use crate::program::Program;
use crate::synth::mpc::guard::Guard;
use crate::synth::mpc::input_limits::nearest_within;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::{Result, capacity};
use law::Law;
use plant::{JumpPlant, is_hard};
use program::Qps;
use rows::Condensed;
use safety::Safety;
use scale::Scale;
use tree::{Branching, Tree};

pub const METHOD: Method = Method {
    name: "jump_mpc",
    needs: "an observed mode or a param, a horizon, a quadratic cost, and limits or tracking",
    solves: "a QP over a tree of paths at each step",
    guarantees: "hard limits for every sequence of modes, where an invariant set is found; mean-square stability while no limit binds",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::Mode,
        Feature::UnknownTransitions,
        Feature::Param,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Terminal,
        Feature::FinalLimit,
        Feature::Limit,
        Feature::Chance,
        Feature::SoftLimit,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::Gate,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Preview,
        Feature::Delta,
        Feature::Track,
        Feature::Delay,
        Feature::DeadTime,
        Feature::RandomDelay,
    ],
    options: &["nodes", "offset_time", "filter"],
    extras: &[],
    fit,
};

/// Unless the model gives `nodes`, the trees are pruned until their rows have about so many numbers.
const USUAL_NUMBERS: usize = 50_000;

/// The problem solved at each step, for each mode that it may start in.
struct Planner<'a> {
    plant: JumpPlant<'a>,
    law: Law,
    scale: Scale,
    condensed: Vec<Condensed>,
    safety: Safety,
    qps: Option<Qps>,
    guards: Vec<Guard>,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    if task.plant.chains().next().is_none() && !task.has(Feature::Param) {
        return Err(Diagnostic::new(Code::Method, task.span(), "`jump_mpc` needs a mode or a param")
            .help("use `mpc`"));
    }
    super::refuse_hidden_delay(&task, METHOD.name)?;
    let plant = JumpPlant::new(task, options)?;
    let branching = Branching {
        transitions: plant.transitions.clone(),
        variants: plant.variants(0).len(),
        horizon: plant.horizon,
        // Other limits get rows of their own for the paths that a dead time leaves open.
        depth: plant.settled_steps(|limit| limit.weight.is_some()).max(1),
    };
    let asked = options.whole("nodes", plant.horizon, capacity::NODES.most.max(plant.horizon))?;
    let nodes =
        asked.unwrap_or_else(|| branching.usual_nodes(|nodes| numbers(&plant, nodes) <= USUAL_NUMBERS));
    let span =
        options.place("nodes").or(task.controller.horizon.map(|horizon| horizon.span)).unwrap_or(task.span());
    let nodes = nodes.min(branching.whole_nodes());
    capacity::NODES.admit(nodes, span)?;
    capacity::QP_ROWS.admit(nodes * most_limits(&plant) + capacity::FACES.most, span)?;
    capacity::TREES.admit(numbers(&plant, nodes), span)?;
    Ok(Box::new(move |_| design(plant, &branching.trees(nodes))))
}

fn most_limits(plant: &JumpPlant) -> usize {
    plant
        .limits
        .iter()
        .zip(&plant.finals)
        .map(|(limits, finals)| limits.len() + finals.len())
        .max()
        .unwrap_or(0)
}

/// About how many the tables of trees with so many nodes have, with the solver's workspace.
fn numbers(plant: &JumpPlant, nodes: usize) -> usize {
    let problem = &plant.lowered.problem;
    let variables = nodes * problem.inputs();
    let soft = nodes * plant.limits[0].iter().filter(|limit| limit.weight.is_some()).count();
    problem.modes.len() * nodes * most_limits(plant) * (variables / 2 + problem.parameter_size())
        + (variables + soft).pow(2) / 2
}

impl<'a> Planner<'a> {
    fn new(mut plant: JumpPlant<'a>, trees: &[Tree]) -> Result<Self> {
        let problem = &plant.lowered.problem;
        let centre = problem.operating_known().above(&problem.operating_input);
        for limits in &plant.limits {
            let hard: Vec<&LinearLimit> = limits.iter().filter(|limit| is_hard(limit)).collect();
            nearest_within(&hard, |limit| &limit.row, centre.as_slice())?;
        }
        let law = Law::new(&plant)?;
        if let Some(filter) = plant.lowered.wrapper(&law.stages[0][0].k)?.filter {
            plant.noise.estimation = filter.error_covariances();
            plant.lag = estimate::lag(&plant.lowered, &filter);
        }
        let scale = Scale::new(&plant, &law);
        let condensed = trees
            .iter()
            .map(|tree| Condensed::new(&plant, &law, &scale, tree))
            .collect::<Result<Vec<_>>>()?;

        let mut safety = Safety::of_hard_limits(&plant, &scale, trees.iter().all(|tree| tree.is_whole));
        safety.allow_for_final_limits(&plant);
        let backoffs: Vec<_> = condensed.iter().flat_map(|own| own.chance_backoffs.clone()).collect();
        let chances = Safety::of_chances(&plant, &scale, &backoffs);
        safety.claims.extend(chances.claims);
        let guards =
            program::guards(&plant, &Vec::from_iter(law.stages[0].iter().map(|stage| &stage.curvature)))?;
        let mut planner = Self { plant, law, scale, condensed, safety, qps: None, guards };
        let has_delay = planner.plant.lowered.problem.has_delay();
        for (mode, faces) in planner.safety.rows.iter().enumerate().chain(chances.rows.iter().enumerate()) {
            let first_law = planner.first_law(mode);
            planner.condensed[mode].add_faces(faces, &first_law, has_delay);
        }
        planner.qps = Qps::new(&planner.plant, &planner.condensed);
        Ok(planner)
    }

    /// The input's deviation while no limit is active: a constant, and a gain on the parameter.
    fn first_law(&self, mode: usize) -> [Matrix; 2] {
        let feedforward = self.law.feedforward(&self.plant, 0, mode, mode);
        let gain = (-&self.law.stages[0][mode].k).beside(&feedforward.column_range(1..feedforward.cols()));
        [feedforward.column_range(0..1), gain]
    }
}

fn design(plant: JumpPlant, trees: &[Tree]) -> Result<Design> {
    let planner = Planner::new(plant, trees)?;
    let Planner { plant, law, condensed, safety, .. } = &planner;
    let task = &plant.lowered.task;
    let stable = stability::stabilised(&planner)?;

    let each = |figures: Vec<Figure>| Figure::per_joint_mode(task, figures);
    let most = |count: fn(&Condensed) -> usize| Figure::Count(condensed.iter().map(count).max().unwrap_or(0));
    let mut design = Design {
        results: vec![
            ("P", each(law.terminal.iter().map(Figure::from).collect())),
            ("K", each(law.stages[0].iter().map(|stage| Figure::from(&stage.k)).collect())),
            ("moment_rate", Figure::Number(stable.moment_rate)),
            ("nodes", Figure::Count(trees.iter().map(|tree| tree.nodes.len()).max().unwrap_or(0))),
            ("whole_tree", Figure::Flag(trees.iter().all(|tree| tree.is_whole))),
            ("variables", most(|own| own.qp.variables)),
            ("rows", most(|own| own.qp.limits.len())),
        ],
        claims: [vec![law.optimality.clone()], stable.wrapper.claims(), stable.claims, safety.claims.clone()]
            .concat(),
        warnings: [plant.lowered.warnings(), stable.warnings, safety.warnings.clone()].concat(),
        program: Some(Program { twin: Some(Box::new(stable.twin)), ..planner.program(&stable.wrapper)? }),
    };
    design.results.extend(filtered::results(&stable.wrapper));
    certificate::try_samples(&planner, &mut design)?;
    if planner.qps.is_some() {
        let text = "the horizon is long enough: there is no terminal set, so stability under active limits is not proved";
        design.claims.push(Claim::assumed(text));
    }
    Ok(design)
}
