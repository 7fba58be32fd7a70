//! The limits as rows, each an excess that must not be above zero.

use ctl_dsl::Span;

use super::model::Model;
use crate::front::expr::{Binary, Tape, Term, Unary};
use crate::front::model::{Demand, LimitRow, Role, Task};
use crate::program::trace::{Linearised, Wire};

pub struct Limits {
    /// Those with an input in them, which apply during a stage; and then the others, which apply after it.
    pub rows: Vec<Limit>,
    pub tapes: [Tape; 2],
}

pub struct Limit {
    pub row: LimitRow,
    pub span: Span,
    /// The largest constant that its statement is written against.
    pub bound: f64,
    pub has_input: bool,
    pub is_final: bool,
    /// If it is soft: the nominal cost of its squared violation, and the term for that if it is tunable.
    pub weight: Option<(f64, Option<Term>)>,
}

impl Limits {
    pub fn new(task: &Task) -> Self {
        let (aims, inputs) = (&task.controller.aims, task.plant.slots(Role::is_input));
        let mut rows = Vec::new();
        let mut add = |written: &[LimitRow], span: Span, is_final: bool, weight| {
            let bound = |own: &LimitRow| {
                // The two ends of a range on one signal share their size, but the entries of a vector do not.
                let slots = task.tape(&[own.excess]).slots_read();
                let alike = written
                    .iter()
                    .filter(|other| written.len() <= 64 && task.tape(&[other.excess]).slots_read() == slots);
                alike.fold(own.bound.abs(), |most, other| most.max(other.bound.abs()))
            };
            rows.extend(written.iter().map(|&row| {
                let has_input = task.tape(&[row.excess]).reads(&inputs).is_some();
                Limit { row, span, bound: bound(&row), has_input, is_final, weight }
            }));
        };
        for requirement in &aims.requirements {
            if let Demand::Limits(written) = &requirement.demand {
                add(written, requirement.span, false, None);
            }
        }
        aims.preferences
            .iter()
            .for_each(|own| add(&own.rows, own.span, false, Some((own.weight, own.tuned_weight))));
        task.controller.final_limits.iter().for_each(|limit| add(&limit.value, limit.span, true, None));
        rows.sort_by_key(|limit| !limit.has_input);
        let tape = |has_input: bool| {
            let own = rows.iter().filter(|limit| limit.has_input == has_input);
            task.tape(&Vec::from_iter(own.map(|limit| limit.row.excess)))
        };
        Self { tapes: [tape(true), tape(false)], rows }
    }
}

impl Limit {
    pub fn is_hard(&self) -> bool {
        self.weight.is_none()
    }
}

impl Model<'_> {
    /// Of every row, with slopes in a window: z, and then the next state. `told` is for the stage and for the next one.
    pub fn excesses<'t>(&self, window: &[Wire<'t>], told: [&[Wire<'t>]; 2]) -> Linearised<'t> {
        let (z, next) = window.split_at(self.width());
        let instants = [self.instant(z, told[0], 0.0), self.instant(&self.without_input(next), told[1], 0.0)];
        let [mut all, after] = [0, 1].map(|i| self.linearised(&self.limits.tapes[i], &instants[i]));
        all.slopes.iter_mut().for_each(|row| row.resize(window.len(), Wire::ZERO));
        all.values.extend(after.values);
        all.slopes.extend(
            after.slopes.iter().map(|row| [&vec![Wire::ZERO; z.len()], &row[..self.states]].concat()),
        );

        // The solver has a soft row's nominal weight, so the row itself grows with the root of a tuned one.
        for (i, limit) in self.limits.rows.iter().enumerate() {
            let Some((nominal, Some(tuned))) = limit.weight else { continue };
            let weight = Linearised::of(&self.task.tape(&[tuned]), &instants[0].point, &[]).values[0];
            let factor = (weight / Wire::Number(nominal)).binary(Binary::Max, Wire::ZERO).unary(Unary::Sqrt);
            all.slopes[i].iter_mut().chain([&mut all.values[i]]).for_each(|entry| *entry = *entry * factor);
        }
        all
    }

    /// Where z stays as it is. The slopes are in z.
    pub fn resting_excesses<'t>(&self, z: &[Wire<'t>], told: &[Wire<'t>]) -> Linearised<'t> {
        let mut all = self.excesses(&[z, &z[..self.states]].concat(), [told; 2]);
        for row in &mut all.slopes {
            let next = row.split_off(z.len());
            row.iter_mut().zip(next).for_each(|(slope, other)| *slope = *slope + other);
        }
        all
    }

    /// Whether a row depends on how the plant responds, and not only on what the controller decides or is told.
    pub fn is_on_the_plant(&self, limit: &Limit) -> bool {
        let zeros = vec![Wire::ZERO; self.width()];
        let (_, entries) = self.instant(&zeros, &[], 0.0).read_by(&self.task.tape(&[limit.row.excess]));
        !limit.has_input || entries.iter().any(|&entry| entry < self.responding)
    }

    /// Whether it is a hard row that is affine in the inputs, and reads nothing else.
    pub fn is_fixed(&self, limit: &Limit) -> bool {
        let tape = self.task.tape(&[limit.row.excess]);
        let reads_more = tape.reads_other_than(&self.task.plant.slots(Role::is_input)).is_some();
        limit.is_hard() && limit.has_input && !reads_more && self.is_affine(&tape)
    }
}
