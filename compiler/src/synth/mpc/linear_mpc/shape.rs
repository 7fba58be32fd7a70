//! What `moves` and `final` make of the plan, and what they let the certificate promise.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::cone::Expr;
use ctl_numerics::nearest_point::Limit;
use ctl_numerics::{Matrix, reciprocals};
use ctl_runtime::affine::dot;

use super::Planner;
use super::rows::Window;
use crate::Result;
use crate::certify::{Claim, Guarantee};
use crate::front::model::{Feature, LinearLimit, Role};
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::Design;
use crate::synth::mpc::chance::ChancePlant;
use crate::synth::mpc::departures::Departures;
use crate::synth::mpc::horizon::{Columns, Horizon};
use crate::synth::mpc::terminal_set::TerminalSet;
use crate::synth::riccati::regulator::{Regulator, Stage};
use crate::wording;

pub struct Shape<'a> {
    /// Without any of these statements, the departures are the variables.
    pub departures: Option<Departures>,
    pub finals: Vec<LinearLimit>,
    pub invariant: Option<Invariant<'a>>,
    /// For each step, whether the input may change there.
    pub is_move: Vec<bool>,
}

/// The largest set from which the LQR law keeps the hard limits for ever, around any equilibrium that the plan may choose.
pub struct Invariant<'a> {
    plant: ChancePlant<'a>,
    law: Stage,
    pub set: TerminalSet,
    span: Span,
}

impl<'a> Invariant<'a> {
    /// `None` if there is no hard limit to keep.
    pub fn new(regulator: Regulator<'a>, span: Span, horizon: usize) -> Result<Option<Self>> {
        let mut plant = ChancePlant::nominal(regulator, horizon);
        if plant.rows.is_empty() {
            return Ok(None);
        }
        let law = plant.settled_law()?;
        plant.recentre(&law.k, &vec![0.0; plant.rows.len()])?;
        if let Some(row) = plant.rows.iter().find(|row| row.margin <= 0.0) {
            let equilibrium = if plant.is_plain {
                "the cheapest equilibrium lies"
            } else {
                "no equilibrium is inside all limits; the nearest lies"
            };
            let place = if row.margin == 0.0 {
                "on".to_owned()
            } else {
                format!("{} outside", wording::number(-row.margin))
            };
            let message = format!("the terminal set is empty: {equilibrium} {place} this limit");
            return Err(Diagnostic::new(Code::Structure, row.span, message)
                .label(span, "asked for here")
                .help("centre the cost on a state and an input within the limits, or widen this one"));
        }
        let set = plant.terminal_set(&law.k, &|_, _| 0.0)?;
        Ok(Some(Self { plant, law, set, span }))
    }

    pub fn has_offset(&self) -> bool {
        !self.plant.is_plain
    }

    /// The set's rows on the plan's columns, given the last state and what is added to the law's input from then on.
    pub fn faces(&self, columns: &Columns, end_and_offset: [&Matrix; 2]) -> Result<Vec<Limit>> {
        Ok(self.set.faces(columns, &self.plant.terminal_signals(&self.law, columns, end_and_offset)?, 1.0))
    }

    /// The share of each face's margin that is left, for those two stacked.
    pub fn margins(&self, end_and_offset: &Expr, parameter: &Matrix) -> Option<Expr> {
        let (inputs, states) = self.law.k.shape();
        let columns = Columns::new(self.plant.regulator.problem(), states + inputs, 0);
        let own = columns.placed(&Matrix::identity(states + inputs), 0);
        let faces =
            self.faces(&columns, [&own.row_range(0..states), &own.row_range(states..own.rows())]).ok()?;
        let shares = reciprocals(&self.set.margins);
        let normals = Matrix::from_fn(faces.len(), own.rows(), |i, j| faces[i].normal[j] * shares[i]);
        let left = |i: usize, _| (faces[i].upper - dot(&faces[i].shift, parameter.as_slice())) * shares[i];
        Some(-(normals * end_and_offset) + Matrix::from_fn(faces.len(), 1, left))
    }
}

impl<'a> Shape<'a> {
    pub fn new(horizon: &Horizon, invariant: Option<Invariant<'a>>) -> Result<Self> {
        let (task, problem) = (&horizon.regulator.task, horizon.regulator.problem());
        let (steps, moves) = (horizon.stages.len(), task.controller.moves.as_ref());
        let finals = LinearLimit::finals(&problem.plant().constraints)?;
        let has_offset = invariant.as_ref().is_some_and(Invariant::has_offset);
        let equalities = Vec::from_iter(finals.iter().filter(|limit| limit.is_equality()));

        let mut departures = match moves.filter(|moves| moves.value.len() < steps) {
            Some(moves) => Some(
                Departures::blocked(horizon, &moves.value, has_offset)
                    .ok_or_else(|| ill_conditioned(task, "the equations of the blocked plan"))?,
            ),
            None => (has_offset || !equalities.is_empty()).then(|| Departures::free(horizon, has_offset)),
        };
        if let Some(own) = departures.take_if(|_| !equalities.is_empty()) {
            let columns = Columns::new(problem, own.variables, 0);
            let end = horizon.with(Some(&own)).predict(&columns).last().expect("there is a step");
            let excess = |limit: &&LinearLimit| {
                let bound = columns.placed(&Matrix::scalar(limit.upper), columns.one());
                (columns.value(limit, &end.next, steps, &end.input) - bound).row(0)
            };
            let rows = Matrix::from_rows(&Vec::from_iter(equalities.iter().map(excess)));
            departures =
                Some(own.meeting(&rows).ok_or_else(|| out_of_reach(equalities[0], moves.is_some()))?);
        }
        let block = |&length: &usize| (0..length).map(|step| step == 0);
        let is_move = moves.map_or(vec![true; steps], |moves| moves.value.iter().flat_map(block).collect());
        Ok(Self { departures, finals, invariant, is_move })
    }

    pub fn is_blocked(&self) -> bool {
        self.is_move.contains(&false)
    }
}

fn out_of_reach(equality: &LinearLimit, has_moves: bool) -> Diagnostic {
    let cure = if has_moves { "take more moves" } else { "lengthen the horizon" };
    Diagnostic::new(
        Code::Infeasible,
        equality.spans[0],
        "from almost every state, no inputs meet these final equalities",
    )
    .help(format!(
        "{cure}, or ask only for what the inputs can reach; a bound such as `final abs(x) <= 0.1;` needs less"
    ))
}

/// Why the rest of a plan is not a plan at the next step, if it is not: the statement, and what it does.
fn breaks_the_shift(planner: &Planner) -> Option<(Span, &'static str)> {
    let controller = planner.regulator.task.controller;
    let mut ahead = planner.limits.iter().zip(&planner.condensed.windows);
    let ahead = ahead.find(|(limit, window)| limit.weight.is_none() && matches!(window, Window::Ahead(_)));
    let causes = [
        (
            controller.moves.as_ref().filter(|_| planner.shape.is_blocked()).map(|moves| moves.span),
            "the blocks move on with each step",
        ),
        (
            controller.final_limits.first().map(|limit| limit.span),
            "the terminal law need not keep this final limit",
        ),
        (
            ahead.and(controller.horizon).map(|horizon| horizon.span),
            "the horizon is no longer than a dead time",
        ),
    ];
    causes.into_iter().find_map(|(span, cause)| Some((span?, cause))).or(planner.loses_the_last_plan())
}

/// Why the plan's cost need not fall from step to step, if it need not.
fn breaks_the_descent(planner: &Planner) -> Option<(Span, &'static str)> {
    let controller = planner.regulator.task.controller;
    let economic = planner.economy.as_ref().map(|economy| (economy.span, "this cost is economic"));
    let terminal =
        controller.terminal.map(|terminal| (terminal.span, "this is not the cost-to-go of the terminal law"));
    economic.or(terminal).or(controller
        .aims
        .preferences
        .first()
        .map(|soft| (soft.span, "the terminal law need not keep this soft limit")))
}

/// Adds what `final invariant` proves, and returns whether that is both recursive feasibility and stability.
///
/// One step on, the rest of the plan and then the terminal law's input is a plan, whose ‖z‖² lacks the first departure's
/// (Mayne, Rawlings, Rao and Scokaert, 2000). So the departures die out. An offset that was not the least possible could then
/// be lowered a little at less than it saves (Limón, Alvarado, Alamo and Camacho, 2008).
pub fn guarantees(planner: &Planner, design: &mut Design) -> bool {
    let Some(invariant) = &planner.shape.invariant else { return false };
    let task = &planner.regulator.task;
    let mut warn = |(span, cause): (Span, &str), lost: &str| {
        let message = format!("{cause}, so `final invariant` does not prove {lost}");
        let help = "do without this statement to have the proof, or judge the loop by its scenarios";
        design
            .warnings
            .push(Diagnostic::new(Code::Method, span, message).label(invariant.span, "here").help(help));
    };
    let mut claim = invariant.set.claim.clone();
    claim.text = claim.text.replace("tightened", "hard");
    if let Some(cause) = breaks_the_shift(planner) {
        warn(cause, "that a later step has a plan");
        design.claims.push(claim);
        return false;
    }
    let descent = breaks_the_descent(planner);
    descent.into_iter().for_each(|cause| warn(cause, "stability while limits bind"));

    claim.text += "; so after a step that has a plan, every later one has";
    if task.has(Feature::Reference) {
        claim.text += ", however the references move";
    }
    if descent.is_none() {
        claim.text += match invariant.has_offset() {
            true => {
                "; and once what is given stays constant, the loop settles where it would without limits, or as near that as 99% of each limit's margin allows"
            }
            false => "; and the loop settles on its equilibrium, whichever limits bind",
        };
    }
    design.claims.push(claim.of(Guarantee::RecursiveFeasibility));
    let unseen = |role: &Role| role.is_noise() || role.is_disturbance();
    let is_disturbed = task.plant.with_role(unseen).any(|signal| task.observed_at(signal).is_none());
    if is_disturbed || task.has_filter() {
        let text =
            "that is so for the plant as it is predicted: without noise, and once each estimate is right";
        design.claims.push(Claim::assumed(text));
    }
    descent.is_none()
}
