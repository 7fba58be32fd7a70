//! The last word on the input: its hard limits that do not involve the plant's state, which hold whatever the solver did.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::givens::{Source, Sources};
use super::model::Model;
use super::survey::Survey;
use crate::Result;
use crate::front::expr::{Binary, Slot, Unary};
use crate::front::model::{LinearLimit, Role};
use crate::program::trace::algebra::moved;
use crate::program::trace::{Wire, numbers, repeat, wires};
use crate::program::{Builder, Vector};
use crate::synth::InputLimits;

pub struct Guard {
    pub fixed: InputLimits,
    /// The other rows, in the order in which they act. Where two conflict, a limit on the rate wins.
    moving: Vec<usize>,
    /// Those of them that read nothing but inputs and tunables.
    tuned: Vec<usize>,
    limits_rate: bool,
    sizes: Vec<f64>,
}

/// The input is found to 2⁻ⁿ of the way to the plan's.
const BISECTIONS: usize = 24;

/// This share of the way from the anchor to the input. The whole way changes no bit.
fn pulled<'t>(input: &[Wire<'t>], anchor: &[Wire<'t>], share: Wire<'t>) -> Vec<Wire<'t>> {
    let own = |(&input, &anchor): (&Wire<'t>, &Wire<'t>)| {
        (share - Wire::ONE).choose(input, anchor + share * (input - anchor))
    };
    input.iter().zip(anchor).map(own).collect()
}

impl Guard {
    pub fn new(model: &Model, survey: &Survey) -> Result<Self> {
        let (task, rows) = (&model.task, &model.limits.rows);
        let mut fixed = Vec::new();
        for limit in rows.iter().filter(|limit| model.is_fixed(limit)) {
            fixed.extend(task.rows_as_written(&task.operating_point(), &[limit.row], limit.span)?);
        }
        let fixed = InputLimits::new(task, &LinearLimit::hard_and_soft(&fixed)?)?;
        let tape = |row: usize| task.tape(&[rows[row].row.excess]);
        let is_moving = |&row: &usize| {
            rows[row].is_hard() && !model.is_on_the_plant(&rows[row]) && !model.is_fixed(&rows[row])
        };
        let mut moving = Vec::from_iter((0..rows.len()).filter(is_moving));
        let earlier = Vec::from_iter(model.taps.iter().map(|tap| tap.slot));
        let is_on_rate = |&row: &usize| tape(row).reads(&earlier).is_some();
        moving.sort_by_key(is_on_rate);
        let settings = model.givens.entries.iter().filter(|entry| matches!(entry.source, Source::Setting(_)));
        let lasting: Vec<Slot> =
            settings.map(|entry| entry.slot).chain(task.plant.slots(Role::is_input)).collect();
        let tuned =
            moving.iter().copied().filter(|&row| tape(row).reads_other_than(&lasting).is_none()).collect();
        let guard = Self {
            fixed,
            limits_rate: moving.iter().any(is_on_rate),
            moving,
            tuned,
            sizes: survey.sizes.clone(),
        };

        let safe = guard.safe(model, &wires(&survey.rest.told), &wires(guard.fixed.safe()));
        let excesses = model.resting_excesses(
            &guard.z(model, &vec![Wire::ZERO; model.states], &safe),
            &wires(&survey.rest.told),
        );
        let excesses = numbers(&excesses.values);
        match guard.tuned.iter().find(|&&row| excesses[row] > guard.slack(model, row)) {
            Some(&row) => Err(Diagnostic::new(Code::Structure, rows[row].span, "the input that a failed step falls back on breaks this limit")
                .help("add linear limits that keep the input inside it, or name a usual input with `linearize` beside the `method`")),
            None => Ok(guard),
        }
    }

    /// By how much rounding may leave a row broken.
    pub fn slack(&self, model: &Model, row: usize) -> f64 {
        model.task.controller.precision.pick(1e-9, 1e-4) * self.sizes[row]
    }

    fn z<'t>(&self, model: &Model, state: &[Wire<'t>], input: &[Wire<'t>]) -> Vec<Wire<'t>> {
        [state, &moved(input, -1.0, &wires(&model.operating[model.states..]))].concat()
    }

    /// The real input within these rows: clamped by those on one input, and then pulled towards the anchor for the others.
    fn within<'t>(
        &self,
        model: &Model,
        rows: &[usize],
        [state, told]: [&[Wire<'t>]; 2],
        [input, anchor]: [&[Wire<'t>]; 2],
    ) -> Vec<Wire<'t>> {
        let at = |input: &[Wire<'t>]| {
            model.linearised(&model.limits.tapes[0], &model.instant(&self.z(model, state, input), told, 0.0))
        };
        let rounding = Wire::Number(2.0 * model.task.controller.precision.epsilon());
        let (origin, free) = (at(&vec![Wire::ZERO; model.inputs]), at(input));
        let mut input = input.to_vec();
        let mut coupled = Vec::new();
        for &row in rows {
            let slopes = &free.slopes[row][model.states..];
            match Vec::from_iter(
                (0..slopes.len()).filter(|&j| !slopes[j].is_zero()).map(|j| (j, slopes[j].number())),
            )[..]
            {
                [(j, Some(slope))]
                    if model.is_affine(&model.task.tape(&[model.limits.rows[row].row.excess])) =>
                {
                    let bound = -origin.values[row] / Wire::Number(slope);
                    // A bound that is a sum has been rounded, and is moved in by as much.
                    let is_exact =
                        bound.number().is_some() || told.iter().any(|&own| own == bound || own == -bound);
                    let inward = if is_exact {
                        Wire::ZERO
                    } else {
                        Wire::Number(-slope.signum()) * rounding * bound.unary(Unary::Abs)
                    };
                    input[j] =
                        input[j].binary(if slope > 0.0 { Binary::Min } else { Binary::Max }, bound + inward);
                }
                _ => coupled.push(row),
            }
        }

        let is_curved =
            |row: &usize| !model.is_affine(&model.task.tape(&[model.limits.rows[*row].row.excess]));
        let (curved, flat): (Vec<usize>, Vec<usize>) = coupled.into_iter().partition(is_curved);
        let here = at(anchor).values;
        let there = at(&input).values;
        let share = flat.iter().fold(Wire::ONE, |share, &row| {
            // An anchor on the row's edge leaves no room for rounding, and one beyond it is of no use.
            let slack = Wire::Number(self.slack(model, row));
            let aim = (here[row] + Wire::Number(10.0) * slack)
                .choose(slack, -Wire::Number(4.0 * self.sizes[row]) * rounding);
            let own = (aim - here[row]).choose((aim - here[row]) / (there[row] - here[row]), Wire::ONE);
            (aim - there[row]).choose(share, own.binary(Binary::Min, share))
        });
        let input = pulled(&input, anchor, share);
        if curved.is_empty() {
            return input;
        }

        // Bisection on the same line, of which the first try is the whole way.
        let held = [state, told, &input, anchor].concat();
        let ends = repeat(BISECTIONS, vec![Wire::ZERO, Wire::Number(2.0)], &held, &|ends, held| {
            let (state, rest) = held.split_at(state.len());
            let (told, rest) = rest.split_at(told.len());
            let (input, anchor) = rest.split_at(model.inputs);
            let middle = (Wire::Number(0.5) * (ends[0] + ends[1])).binary(Binary::Min, Wire::ONE);
            let z = self.z(model, state, &pulled(input, anchor, middle));
            let excesses = model.linearised(&model.limits.tapes[0], &model.instant(&z, told, 0.0)).values;
            let margin = |&row: &usize| Wire::Number(self.slack(model, row)) - excesses[row];
            let is_kept = curved.iter().fold(Wire::ONE, |all, row| margin(row).choose(all, -Wire::ONE));
            vec![is_kept.choose(middle, ends[0]), is_kept.choose(ends[1], middle)]
        });
        pulled(&input, anchor, ends[0])
    }

    /// An input within the limits that no observation moves.
    fn safe<'t>(&self, model: &Model, told: &[Wire<'t>], input: &[Wire<'t>]) -> Vec<Wire<'t>> {
        self.within(
            model,
            &self.tuned,
            [&vec![Wire::ZERO; model.states], told],
            [input, &wires(self.fixed.safe())],
        )
    }

    /// Of a real input.
    pub fn enforce(
        &self,
        model: &Model,
        survey: &Survey,
        builder: &mut Builder,
        [input, state]: [Vector; 2],
        sources: Sources<Vector>,
    ) -> Vector {
        if self.moving.is_empty() {
            return self.fixed.enforce(builder, input);
        }
        let safe = numbers(&self.safe(model, &wires(&survey.rest.told), &wires(self.fixed.safe())));
        builder.set_safe_input(&safe);
        let is_tuned = self.tuned.iter().any(|&row| {
            model
                .task
                .tape(&[model.limits.rows[row].row.excess])
                .reads_other_than(&model.task.plant.slots(Role::is_input))
                .is_some()
        });
        let anchor =
            if self.limits_rate || is_tuned { builder.held_input() } else { builder.constant("safe", &safe) };
        let input = self.fixed.clamp(builder, input);
        let [a, b, c, d] = sources;
        let [input] = builder.trace(
            [input, anchor, state, a, b, c, d],
            ["moved_inside"],
            |[input, anchor, state, a, b, c, d]| {
                [self.within(
                    model,
                    &self.moving,
                    [&state, &model.givens.told(&[a, b, c, d], 0)],
                    [&input, &anchor],
                )]
            },
        );
        let input = match self.limits_rate && self.fixed.is_coupled() {
            true => self.fixed.enforce_towards_last(builder, input),
            false => self.fixed.enforce(builder, input),
        };
        builder.set_safe_input(&safe);
        if self.limits_rate {
            builder.hold_when_rejecting(input);
        }
        if is_tuned {
            builder.follow_settings(anchor, |builder| {
                let [moved] = builder.trace([anchor, sources[1]], ["to_hold"], |[held, settings]| {
                    let own = |(entry, &nominal): (&super::givens::Given, &f64)| match entry.source {
                        Source::Setting(place) => settings[place],
                        _ => Wire::Number(nominal),
                    };
                    let told = Vec::from_iter(model.givens.entries.iter().zip(&survey.rest.told).map(own));
                    [self.safe(model, &told, &if self.limits_rate { held } else { wires(self.fixed.safe()) })]
                });
                self.fixed.clamp(builder, moved)
            });
        }
        input
    }

    /// The most by which a real input breaks a row that no observation moves, less the slack, in the row's size.
    pub fn excess(&self, model: &Model, told: &[f64], input: &[f64]) -> f64 {
        let z = self.z(model, &vec![Wire::ZERO; model.states], &wires(input));
        let point = numbers(&model.instant(&z, &wires(told), 0.0).point);
        let excesses = Matrix::column(&model.limits.tapes[0].at(&point));
        let own = self
            .tuned
            .iter()
            .map(|&row| (excesses[(row, 0)] - 3.0 * self.slack(model, row)) / self.sizes[row]);
        crate::certify::greatest(own.chain([-1.0]))
    }
}
