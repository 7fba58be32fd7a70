//! When a run looks at each row of a `require`, a `prefer` or a `check`.

use crate::front::expr::{Graph, Tape, Term};
use crate::front::model::{Duty, LimitRow, Plant, Role};

/// A row counts as broken beyond this share of its bound, or of 1 if that is larger.
const TOLERANCE: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    /// Once the controller has acted.
    BeforeMove,
    AfterMove,
    /// At the instant after the last step, which has no input and no noise.
    End,
}

pub struct Limit {
    /// For each phase, the rows and their tolerances.
    rows: [(Tape, Vec<f64>); 3],
    pub duty: Duty,
}

impl Limit {
    /// A controller answers for what it does, and then for the state that this leads to. A `check` is of each instant.
    pub fn new(graph: &Graph, plant: &Plant, duty: Duty, rows: &[LimitRow]) -> Self {
        let acting = plant.slots(Role::acts);
        let absent_at_end = plant.slots(|role| role.is_input() || role.is_noise());
        let is_due = |row: &LimitRow, phase: Phase| {
            let tape = Tape::new(graph, &[row.excess]);
            match (duty, phase) {
                (Duty::Check, Phase::End) => tape.reads(&absent_at_end).is_none(),
                (Duty::Check, _) => phase == Phase::BeforeMove,
                (_, Phase::End) => false,
                _ => tape.reads(&acting).is_some() == (phase == Phase::BeforeMove),
            }
        };
        let rows = [Phase::BeforeMove, Phase::AfterMove, Phase::End].map(|phase| {
            let due = rows.iter().filter(|row| is_due(row, phase));
            let (terms, tolerances): (Vec<Term>, _) =
                due.map(|row| (row.excess, TOLERANCE * row.bound.abs().max(1.0))).unzip();
            (Tape::new(graph, &terms), tolerances)
        });
        Self { rows, duty }
    }

    /// A state that is NaN keeps no limit.
    pub fn is_kept(&self, phase: Phase, point: &[f64], values: &mut Vec<f64>) -> bool {
        let (rows, tolerances) = &self.rows[phase as usize];
        rows.evaluate(point, values).zip(tolerances).all(|(excess, &tolerance)| excess <= tolerance)
    }
}
