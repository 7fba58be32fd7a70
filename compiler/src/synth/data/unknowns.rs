//! What the methods that learn ask of a model.

use ctl_numerics::Matrix;

use crate::Result;
use crate::front::expr::{Slot, Tape, Term};
use crate::front::model::{Point, Quadratic, Role, Task, no_derivative};
use crate::lower::needs_track;
use crate::problem::refusals::refusal;
use crate::problem::unsolvable::needs_input_weight;
use crate::synth::Options;
use ctl_dsl::{Code, Diagnostic};

/// The operating point with the unknowns at values that nothing cancels at.
pub fn generic_point(task: &Task) -> Point {
    let mut point = task.operating_point();
    task.plant
        .slots(Role::is_unknown)
        .into_iter()
        .for_each(|slot| point[slot] += (slot as f64 + 0.5).sqrt().fract());
    point
}

/// The unknowns' values at that point.
pub fn generic_values(task: &Task) -> Vec<(Slot, f64)> {
    let point = generic_point(task);
    task.plant.slots(Role::is_unknown).into_iter().map(|slot| (slot, point[slot])).collect()
}

/// Whether the model asks for more than a regulator to zero without memory. Refuses an `offset_time` without `track`.
pub fn needs_passes(task: &Task, options: &Options) -> Result<bool> {
    if let Some(option) = options.offset_time()?.filter(|_| task.controller.aims.tracked.is_empty()) {
        return Err(needs_track(option));
    }
    let is_off_centre = task.stage_cost(&generic_point(task)).is_ok_and(|cost| !cost.slope.is_zero());
    Ok(task.has_memory() || !task.exogenous_slots().is_empty() || is_off_centre)
}

/// Refuses equations and observations that are not linear, or that have a constant term.
pub fn linear_about_zero(task: &Task, method: &str, point: &Point) -> Result<()> {
    if let Some(linearize) = &task.controller.linearize {
        let message = "a plant with unknowns has no operating point";
        return Err(refusal(
            method,
            linearize.span,
            message,
            "write the plant and the log in deviations from it",
        ));
    }
    let tape = task.tape(&[task.plant.dynamics.clone(), task.measured_terms()].concat());
    if let Some(span) = tape.beyond(&task.plant.variables(), 0..=1) {
        return Err(refusal(
            method,
            span,
            "the plant must be linear",
            "write it in deviations from an operating point, and record it near there",
        ));
    }
    let observed = task.measurements().flat_map(|observed| vec![observed.port.name.span; observed.width()]);
    let mut places = task.plant.equations.iter().copied().chain(observed).zip(tape.at(point));
    places.find(|(_, value)| *value != 0.0).map_or(Ok(()), |(span, _)| {
        let help = "this has a constant term or a noise with a mean; write the plant and the log in deviations from an equilibrium";
        Err(refusal(method, span, "the plant must rest at zero", help))
    })
}

/// The stage cost, which must have no unknown in it.
pub fn known_cost(task: &Task, method: &str) -> Result<Quadratic> {
    if task.tape(&task.cost_terms()).reads(&task.plant.slots(Role::is_unknown)).is_some() {
        return Err(refusal(
            method,
            task.stage_term()?.span,
            "the cost must be known",
            "weigh the states and the inputs",
        ));
    }
    task.stage_cost(&task.operating_point())?.centred()
}

/// Refuses a cost that is not xᵀQx + uᵀRu with R definite.
pub fn needs_separate_weights(cost: &Quadratic, method: &str) -> Result<()> {
    if !cost.s().is_zero() {
        let help = "write it as `quad(x, Q) + quad(u, R)`";
        return Err(refusal(method, cost.span, "the cost cannot multiply a state by an input", help));
    }
    if cost.r().is_definite() { Ok(()) } else { Err(needs_input_weight(cost)) }
}

/// K, if the tape is −K times `slots` and reads nothing else.
pub fn constant_gain(tape: &Tape, origin: &Point, slots: &[Slot]) -> Result<Option<Matrix>> {
    if tape.reads_other_than(slots).or(tape.beyond(slots, 0..=1)).is_some()
        || !Matrix::column(&tape.at(origin)).is_zero()
    {
        return Ok(None);
    }
    Ok(Some(-tape.jacobian(origin, slots).map_err(no_derivative)?))
}

/// Q and R of a cost yᵀQy + uᵀRu on what is observed, for a method that knows no state.
pub fn output_cost(task: &Task, method: &str) -> Result<[Matrix; 2]> {
    let (cost, inputs, first) = (task.stage_term()?, task.plant.slots(Role::is_input), task.plant.slot_count);
    let cuts: Vec<(Term, Slot)> = task.measured_terms().into_iter().zip(first..).collect();
    let (tape, outputs) = (Tape::cut(task.graph, &[cost.value], &cuts), cuts.len());
    let slots: Vec<Slot> = (first..first + outputs).chain(inputs.iter().copied()).collect();
    let origin = vec![0.0; first + outputs];
    let wrong = || {
        let help = "write it as `quad(y, Q) + quad(u, R)`, with the names that `observe` has, Q semidefinite and R definite";
        refusal(
            method,
            cost.span,
            "the cost must weigh what is observed and the inputs, each by itself",
            help,
        )
    };
    if tape.beyond(&slots, 0..=2).is_some()
        || !tape.jacobian(&origin, &slots).map_err(no_derivative)?.is_zero()
    {
        return Err(wrong());
    }
    separate_weights(&tape, &origin, &slots, outputs)?.ok_or_else(wrong)
}

/// Q ⪰ 0 on the first `split` of `slots` and R ≻ 0 on the rest, if a quadratic cost is made of those alone.
pub fn separate_weights(
    cost: &Tape,
    origin: &Point,
    slots: &[Slot],
    split: usize,
) -> Result<Option<[Matrix; 2]>> {
    if cost.reads_other_than(slots).is_some() {
        return Ok(None);
    }
    let weight = cost.hessian(origin, slots).map_err(no_derivative)? * 0.5;
    let [q, r] = [0..split, split..slots.len()].map(|range| weight.block(range.clone(), range));
    Ok((weight == q.block_diagonal(&r) && q.is_semidefinite() && r.is_definite()).then_some([q, r]))
}

/// Refuses these options, which only a log gives a meaning.
pub fn nothing_to_estimate(options: &Options, names: &[&str]) -> Result<()> {
    names.iter().find_map(|name| options.place(name)).map_or(Ok(()), |span| {
        Err(Diagnostic::new(Code::Method, span, "there is nothing to estimate")
            .help("remove this option, or give `unknown` coefficients and `data`"))
    })
}
