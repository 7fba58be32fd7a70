//! The stagewise solver's tables: its sizes, and its rows.

use ctl_dsl::{Code, Diagnostic};
use ctl_runtime::stagewise::{CONSTANT, Row, Sizes, Slope};

use super::Planner;
use super::stages::Algebra;
use crate::program::trace::Wire;
use crate::synth::mpc::horizon::FIRMLY;
use crate::{Result, capacity};

/// Numbers that the solver may keep for its working rows, which grow with the square of the horizon.
const MOST_KEPT: usize = 1000;

impl Planner<'_> {
    /// A slope that varies is read from the record, and joins it if it is not there.
    pub fn rows<'t>(
        &self,
        algebra: &Algebra<'t>,
        record: &mut Vec<Wire<'t>>,
    ) -> (Vec<Row<f64>>, Vec<Slope<f64>>) {
        let model = &self.model;
        let (mut rows, mut slopes) = (Vec::new(), Vec::new());
        for ((limit, own), size) in model.limits.rows.iter().zip(&algebra.slopes).zip(&self.survey.sizes) {
            let start = slopes.len() as u16;
            for (entry, &slope) in (0..).zip(own).filter(|(_, slope)| !slope.is_zero()) {
                let (stored, factor) = match (
                    slope.number(),
                    record.iter().position(|&other| other == slope || other == -slope),
                ) {
                    (Some(value), _) => (CONSTANT, value),
                    (None, Some(place)) => (place as u16, if record[place] == slope { 1.0 } else { -1.0 }),
                    (None, None) => {
                        record.push(slope);
                        (record.len() as u16 - 1, 1.0)
                    }
                };
                slopes.push(Slope { entry, stored, value: factor / size });
            }
            let relaxation_weight = match limit {
                _ if !limit.is_hard() || model.is_fixed(limit) => 0.0,
                _ if model.is_on_the_plant(limit) => 1.0,
                _ => FIRMLY,
            };
            let stiffness =
                |(weight, _): (f64, _)| 2.0 * weight * model.stage_weight() * model.cost_scale * size * size;
            let softness = limit.weight.map_or(0.0, |weight| stiffness(weight).recip());
            rows.push(Row { relaxation_weight, softness, slopes: [start, slopes.len() as u16] });
        }
        (rows, slopes)
    }

    pub fn sizes(
        &self,
        [record, scheduled, previewed, constants]: [usize; 4],
        slopes: &[Slope<f64>],
    ) -> Result<Sizes> {
        let model = &self.model;
        let (horizon, span) =
            model.task.controller.horizon.map(|own| (own.value, own.span)).expect("there is a plan");
        let rows = model.limits.rows.len();
        let soft = model.limits.rows.iter().filter(|limit| !limit.is_hard()).count();
        let capacity = horizon * rows.min(model.inputs + soft);
        let sizes = Sizes {
            states: model.states,
            inputs: model.inputs,
            horizon,
            rows,
            record,
            scheduled,
            previewed,
            constants,
            capacity,
            // A row may enter and leave several times, and each entry takes up to three iterations.
            changes: (40 + 16 * capacity) as u32,
            iterations: self.iterations as u32,
            keeps_changes: capacity * horizon * model.inputs <= MOST_KEPT,
            is_linear: model.is_linear(),
            has_stored_slopes: slopes.iter().any(|slope| slope.stored != CONSTANT),
        };
        capacity::QP_ROWS.admit((horizon * rows).max(rows * (model.width() + model.states) / 2), span)?;
        capacity::TABLE.admit(4 * sizes.groups(), span).map(|()| sizes)
    }

    /// Each row that is left out of the first stages: a final limit, and one that no planned input reaches there. The first
    /// state has settled that. Only a linear plant without a dead time says by its status that such a limit is broken.
    pub fn late_rows(&self, algebra: &Algebra) -> Result<Vec<[u16; 2]>> {
        let (model, horizon) = (&self.model, self.horizon.unwrap_or(0));
        let moves = |slopes: &[Wire], reached: &[bool]| {
            slopes.iter().zip(reached).any(|(slope, &own)| own && !slope.is_zero())
        };
        let mut reached = vec![false; model.states];
        let mut firsts = vec![None; algebra.slopes.len()];
        for stage in 0..horizon.min(model.states + 1) {
            let z = [reached, vec![true; model.inputs]].concat();
            reached = algebra.motion.iter().map(|slopes| moves(slopes, &z)).collect();
            let window = [&z[..], &reached].concat();
            firsts
                .iter_mut()
                .zip(&algebra.slopes)
                .for_each(|(first, slopes)| *first = first.or(moves(slopes, &window).then_some(stage)));
        }
        let is_strict = model.is_linear() && model.task.delayed().is_empty();
        let mut late = Vec::new();
        for (row, (limit, first)) in model.limits.rows.iter().zip(firsts).enumerate() {
            let first = match first {
                None if algebra.slopes[row].iter().any(|slope| !slope.is_zero()) => {
                    return Err(Diagnostic::new(
                        Code::Structure,
                        limit.span,
                        "no planned input reaches this limit within the horizon",
                    )
                    .help("lengthen the horizon beyond the dead time, or limit what the inputs can move"));
                }
                _ if limit.is_final => horizon - 1,
                Some(first) if !is_strict => first,
                _ => 0,
            };
            late.extend((first > 0).then_some([row as u16, first as u16]));
        }
        Ok(late)
    }
}
