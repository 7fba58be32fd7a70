//! Constrained MPC of a polytopic Markov-jump plant (Lopes and others, 2019). See docs/methods/robust_jump_mpc.md.

mod certificate;
mod lmi;
mod table;

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;
use ctl_numerics::cone::Solution;

use super::jump_plant::{Guide, JumpPlant, Regime};
use super::online_sdp::{self, COST_BOUND, Online, Situation};
use crate::certify::greatest;
use crate::front::model::{Feature, Task};
use crate::problem::refusals::needs_f64;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::lmi::polytope::{Coordinates, STRICT};
use crate::synth::{Design, Figure, Method, Options, Progress, Synthesis};
use crate::{Result, capacity};
use lmi::{Conditions, Form, Plan};

pub const METHOD: Method = Method {
    name: "robust_jump_mpc",
    needs: "an observed mode and state, with limits or params",
    solves: "an SDP at each step, or a table of them ahead of time",
    guarantees: "mean-square stability, the limits, and a bound on the cost",
    honours: &[
        Feature::Mode,
        Feature::UnknownTransitions,
        Feature::Param,
        Feature::ObservedParam,
        Feature::StageCost,
        Feature::Limit,
    ],
    options: &["stages", "cost_scale", "table"],
    extras: &[COST_BOUND.name],
    fit,
};

/// A margin below this is the solver's error. It is in coordinates that whiten the nominal cost-to-go, so it has no unit.
const LEAST_MARGIN: f64 = 1e-6;
const SCALES: [f64; 7] = [1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6];

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let table = options.count("table", table::MOST_STATES)?;
    if table.is_none() {
        needs_f64(&task, "or `method robust_jump_mpc { table = 16; }`, which solves those ahead of time")?;
    }
    let (plant, stages, scale) =
        (JumpPlant::new(task)?, options.count("stages", 100)?.unwrap_or(1), options.positive("cost_scale")?);
    // A table is proved at the vertices, which speak for the rest only if B and K do not both vary.
    let shares_gains = table.is_some() && plant.regimes.iter().any(Regime::is_input_scheduled);
    let form = Form { stages, shares_gains, strictness: STRICT };
    let (unknowns, entries, order) = lmi::size(&plant.regimes, stages);
    capacity::LMI_ORDER.admit(order, task.span())?;
    capacity::SDP_UNKNOWNS.admit(unknowns, task.span())?;
    capacity::SDP_ENTRIES.admit(entries, task.span())?;
    if let Some(count) = table {
        return Ok(Box::new(move |progress| tabled(&plant, form, scale, count, progress)));
    }
    let unscaled = Conditions::new(&plant.regimes, &plant.own_coordinates(), 1.0, form);
    online_sdp::admit(&plant, |situation| unscaled.step(0, situation).0)?;
    Ok(Box::new(move |_| online(&plant, form, scale)))
}

/// The conditions under one scale of the cost, and their solution at one state.
struct Attempt {
    scale: f64,
    coordinates: Coordinates,
    conditions: Conditions,
    /// A deviation in the plant's coordinates.
    state: Matrix,
    mode: usize,
    plan: Plan,
    solution: Solution,
    bound: f64,
}

/// Under the first scale of the cost that has a plan.
fn first_attempt(plant: &JumpPlant, form: Form, scale: Option<f64>) -> Result<Attempt> {
    let (task, guide) = (&plant.task, plant.guide()?);
    let balanced = guide.coordinates(task, 1.0)?;
    // An unstabilisable plant is only weakly infeasible, so a solver's verdict on a step would prove nothing.
    let margin = Conditions::new(&plant.regimes, &balanced, 1.0, Form { stages: 1, ..form }).margin();
    if margin.map_err(|_| ill_conditioned(task, "the test of stabilisability"))? < LEAST_MARGIN {
        return Err(plant.unstabilised(if plant.is_limited() {
            " while every possible jump keeps the state bounded, as limits need"
        } else {
            ""
        }));
    }
    let scales = scale
        .as_ref()
        .map_or(&SCALES[..if plant.is_limited() { SCALES.len() } else { 1 }], std::slice::from_ref);
    match plant.start().filter(|(state, _)| !state.is_zero()) {
        Some((state, span)) => {
            let attempt = scales.iter().find_map(|&scale| Attempt::new(plant, &guide, form, scale, &state));
            attempt.ok_or_else(|| out_of_reach(plant, span))
        }
        None => {
            let direction =
                coordinates(plant, &guide, scales[0])?.states * Matrix::column(&vec![1.0; guide.p.rows()]);
            let near = |size: f64| Attempt::new(plant, &guide, form, scales[0], &(&direction * size));
            [1e-1, 1e-2, 1e-3]
                .into_iter()
                .find_map(near)
                .ok_or_else(|| ill_conditioned(task, "the SDP of a step"))
        }
    }
}

fn tabled(
    plant: &JumpPlant,
    form: Form,
    scale: Option<f64>,
    count: usize,
    progress: Progress,
) -> Result<Design> {
    let Attempt { scale, coordinates, conditions, .. } = first_attempt(plant, form, scale)?;
    table::design(table::Solver::new(plant, conditions, coordinates, scale), count, progress)
}

fn online(plant: &JumpPlant, form: Form, scale: Option<f64>) -> Result<Design> {
    let task = &plant.task;
    let Attempt { scale, coordinates, conditions, state, mode, plan, solution, bound } =
        &first_attempt(plant, form, scale)?;
    let instance = |mode: usize, situation: &Situation| conditions.step(mode, situation).0;
    let program = Online { plant, coordinates, cost_unit: scale.recip(), instance: &instance }.program()?;
    let (first_input, on_target) =
        online_sdp::first_step(task, &program, &online_sdp::point_at(task, state), *mode);
    let mut claims = certificate::claims(&conditions.regimes, plan, solution);
    claims.push(online_sdp::same_bound(on_target, *bound));
    let mut results = vec![("cost_scale", Figure::Number(*scale))];
    if let Some((start, _)) = plant.start() {
        let (first_input, bound) = if start.is_zero() {
            online_sdp::first_step(task, &program, &online_sdp::point_at(task, &start), *mode)
        } else {
            (first_input, *bound)
        };
        results.extend([("first_input", Figure::Vector(first_input)), ("cost_bound", Figure::Number(bound))]);
    }
    results.extend(online_sdp::sizes(&program));
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}

fn out_of_reach(plant: &JumpPlant, span: Span) -> Diagnostic {
    let name_mode = if plant.first_modes().len() > 1 { "name the first mode with `initial`, " } else { "" };
    Diagnostic::new(Code::Numerical, span, "from this state, this method finds no plan that keeps the limits")
        .label(plant.task.span(), "for this controller")
        .help(format!(
            "it plans with gains that never saturate, which is cautious; start nearer the operating point, \
             {name_mode}widen the limits, or raise the option `stages`"
        ))
}

/// Those in which the unknowns are near the identity. They are as large as the cost and the limits both allow.
fn coordinates(plant: &JumpPlant, guide: &Guide, scale: f64) -> Result<Coordinates> {
    let unit = guide.coordinates(&plant.task, scale)?;
    let rows = plant
        .regimes
        .iter()
        .zip(&guide.k)
        .map(|(regime, k)| (&regime.input_rows * k).above(&regime.state_rows) * &unit.states);
    guide.coordinates(&plant.task, scale * greatest(rows.map(|rows| rows.largest()).chain([1.0])).powi(2))
}

impl Attempt {
    /// `None` unless there is a plan from `state` in each mode that the plant may start in. It holds the likeliest one's.
    fn new(plant: &JumpPlant, guide: &Guide, form: Form, scale: f64, state: &Matrix) -> Option<Self> {
        let coordinates = coordinates(plant, guide, scale).ok()?;
        let conditions = Conditions::new(&plant.regimes, &coordinates, scale, form);
        let weights = online_sdp::weights(plant, &online_sdp::point_at(&plant.task, state));
        let situation = Situation::new(&(&coordinates.inverse * state), &weights);
        let solved = |mode: usize| {
            let (instance, plan) = conditions.step(mode, &situation);
            let solution = instance.problem.solve_with(ctl_numerics::cone::Backend::Runtime).ok()?;
            Some((mode, plan, solution.scalar(&instance.bound) * situation.size().powi(2) / scale, solution))
        };
        let all: Vec<_> = plant.first_modes().into_iter().map(solved).collect::<Option<_>>()?;
        let (mode, plan, bound, solution) = all.into_iter().next()?;
        Some(Self { scale, coordinates, conditions, state: state.clone(), mode, plan, solution, bound })
    }
}
