//! The readings that a recursive filter corrects with, and what it is told beside them.

use ctl_dsl::Span;

use crate::front::expr::{Binary, Slot, Term, Unary};
use crate::front::model::{Gate, Task};
use crate::program::trace::Wire;

/// One entry of a state or an output that is observed.
pub struct Sensor {
    pub term: Term,
    pub span: Span,
    /// Among the stacked measurements.
    pub place: usize,
    /// If it is optional, its place among the flags of the readings that came.
    pub flag: Option<usize>,
    pub gate: Option<Gate>,
    /// If it is an angle or the like, what a whole turn adds to it.
    turn: Option<f64>,
}

/// Where the stacked measurements have the present value of this slot: a disturbance's, a param's or a reference's.
pub struct Known {
    pub slot: Slot,
    pub place: usize,
}

pub fn sort(task: &Task) -> (Vec<Sensor>, Vec<Known>) {
    let (mut sensors, mut known) = (Vec::new(), Vec::new());
    let (mut first, mut sensed) = (0, 0);
    for observed in task.measurements() {
        let param = task.observed_params().find(|signal| signal.port.name.text == observed.port.name.text);
        let slots = observed.given.as_ref().map(|given| &given.slots).or(param.map(|signal| &signal.slots));
        match slots {
            Some(slots) => {
                known.extend(slots.clone().zip(first..).map(|(slot, place)| Known { slot, place }))
            }
            None => sensors.extend(observed.terms.iter().enumerate().map(|(i, &term)| Sensor {
                term,
                span: observed.port.name.span,
                place: first + i,
                flag: observed.is_optional().then_some(sensed + i),
                gate: observed.gate(),
                turn: task.graph.turn(term),
            })),
        }
        first += observed.width();
        sensed += if observed.given.is_none() { observed.width() } else { 0 };
    }
    (sensors, known)
}

impl Sensor {
    /// The reading less its prediction; for an angle, the short way round.
    pub fn innovation<'t>(&self, observed: &[Wire<'t>], predicted: Wire<'t>) -> Wire<'t> {
        let difference = observed[self.place] - predicted;
        let Some(turn) = self.turn.map(Wire::Number) else { return difference };
        difference - turn * (difference / turn + Wire::Number(0.5)).unary(Unary::Floor)
    }
}

/// The runtime's validation gate, for a bank of filters: a reading is wild only if it is so under every hypothesis.
///
/// `came` is at least zero if there is a reading, and the first result likewise if it counts. The second is the next count
/// of outliers in a row. Each of `expected` is an innovation and its variance.
pub fn gated<'t>(
    gate: Gate,
    came: Wire<'t>,
    outliers: Wire<'t>,
    expected: &[[Wire<'t>; 2]],
) -> [Wire<'t>; 2] {
    let margins =
        expected.iter().map(|&[value, variance]| Wire::Number(gate.width.powi(2)) * variance - value * value);
    let inside = margins.reduce(|best, own| best.binary(Binary::Max, own)).expect("there is a hypothesis");
    let believed = outliers - Wire::Number(gate.patience as f64);
    let counted = inside.choose(Wire::ZERO, believed.choose(outliers, outliers + Wire::ONE));
    [came.choose(inside.choose(Wire::ONE, believed), came), came.choose(counted, outliers)]
}
