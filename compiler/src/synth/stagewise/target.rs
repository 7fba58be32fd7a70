//! The steady-state target, by Newton's method on its optimality conditions. For a linear model one step is exact.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, reciprocals};

use super::model::Model;
use super::survey::Survey;
use crate::Result;
use crate::front::expr::{Binary, Unary};
use crate::program::trace::algebra::{
    beside, congruent, matrix_of, moved, rows_of, scaled, selected, solved, times, transposed,
};
use crate::program::trace::{Rows, Wire, numbers, product, repeat, wires};

/// In each call, from the last call's target.
const NEWTON_STEPS: usize = 3;
/// None is longer than so many usual sizes, plus the way from the centre so far.
const TRUST: f64 = 2.0;
/// The cost need not tell all equilibria apart, so each direction has at least this weight, in f64 and in f32.
const LEAST_WEIGHT: [f64; 2] = [1e-12, 1e-7];

/// The plant's own states that do not drift, and the inputs.
pub struct Unknowns {
    /// Their places among the plant's own states and the inputs, and the values of the others.
    places: Vec<usize>,
    others: Vec<f64>,
    own: usize,
    /// The slope of z in them.
    embedding: Matrix,
}

/// What should vanish at an equilibrium, and the cost: each with its derivatives in the unknowns.
pub struct Conditions<'t> {
    /// Each state's change in a step, and then the tracked errors.
    residuals: Vec<Wire<'t>>,
    slopes: Rows<'t>,
    gradient: Vec<Wire<'t>>,
    hessian: Rows<'t>,
}

pub struct Steady {
    unknowns: Unknowns,
    /// The equations that are independent, and what gives each a slope of about 1.
    rows: Vec<usize>,
    scales: Vec<f64>,
    units: Vec<f64>,
    /// The unknowns at the design's centre.
    pub centre: Vec<f64>,
}

#[derive(Clone)]
pub struct Target<'t> {
    pub unknowns: Vec<Wire<'t>>,
    pub z: Vec<Wire<'t>>,
    /// The slope of the cost-to-go there. It is zero under `track`, where the cost counts from the target.
    pub costate: Vec<Wire<'t>>,
}

impl Unknowns {
    pub fn new(model: &Model, drifting: &[usize], others: &[f64]) -> Self {
        let places = Vec::from_iter((0..others.len()).filter(|i| !drifting.contains(i)));
        let told = wires(&model.operating_told());
        let at = |moved: Option<usize>| {
            let own = Vec::from_iter((0..others.len()).map(|i| u8::from(Some(i) == moved).into()));
            Matrix::column(&numbers(&model.at_rest(&own, &told, &[])))
        };
        let embedding = places
            .iter()
            .fold(Matrix::zeros(model.width(), 0), |all, &i| all.beside(&(at(Some(i)) - at(None))));
        Self { places, others: others.to_vec(), own: model.own, embedding }
    }

    pub fn count(&self) -> usize {
        self.places.len()
    }

    pub fn states(&self) -> usize {
        self.places.partition_point(|&i| i < self.own)
    }

    /// Their entries, from those of the plant's own states and the inputs.
    pub fn picked<T: Copy>(&self, own: &[T]) -> Vec<T> {
        self.places.iter().map(|&i| own[i]).collect()
    }

    pub fn z<'t>(
        &self,
        model: &Model,
        values: &[Wire<'t>],
        told: &[Wire<'t>],
        disturbance: &[Wire<'t>],
    ) -> Vec<Wire<'t>> {
        let mut own = wires(&self.others);
        self.places.iter().zip(values).for_each(|(&i, &value)| own[i] = value);
        model.at_rest(&own, told, disturbance)
    }

    pub fn conditions<'t>(
        &self,
        model: &Model,
        values: &[Wire<'t>],
        told: &[Wire<'t>],
        disturbance: &[Wire<'t>],
    ) -> Conditions<'t> {
        let z = self.z(model, values, told, disturbance);
        let (next, cost) = (model.motion(&z, told), model.cost(&z, told));
        let tracked = model.linearised(&model.tracked, &model.instant(&z, told, 0.0));
        let change = |&i: &usize| {
            let mut slopes = next.slopes[i].clone();
            slopes[i] = slopes[i] - Wire::ONE;
            (next.values[i] - z[i] + disturbance.get(i).copied().unwrap_or(Wire::ZERO), slopes)
        };
        let changes = self.places[..self.states()].iter().map(change);
        let (residuals, slopes): (_, Rows) =
            changes.chain(tracked.values.into_iter().zip(tracked.slopes)).unzip();
        let embedding = rows_of(&self.embedding);
        Conditions {
            residuals,
            slopes: product(&slopes, &embedding),
            gradient: times(&transposed(&embedding), &cost.gradient),
            hessian: congruent(&embedding, &cost.hessian),
        }
    }
}

impl<'t> Conditions<'t> {
    pub fn in_one_row(self) -> Vec<Wire<'t>> {
        [self.gradient, self.hessian.concat(), self.residuals, self.slopes.concat()].concat()
    }

    /// From such a row, for so many unknowns: the residuals, their slopes, the gradient and the Hessian.
    pub fn matrices(row: &[f64], count: usize) -> [Matrix; 4] {
        let (cost, rest) = row.split_at(count * (1 + count));
        let (residuals, slopes) = rest.split_at(rest.len() / (1 + count));
        let by_rows =
            |entries: &[f64]| Matrix::from_columns(count, entries.len() / count, entries.to_vec()).t();
        [Matrix::column(residuals), by_rows(slopes), Matrix::column(&cost[..count]), by_rows(&cost[count..])]
    }
}

impl Steady {
    pub fn new(model: &Model, survey: &Survey) -> Result<Self> {
        let own = model.own_part(&survey.rest.centre);
        let unknowns = Unknowns::new(model, &survey.rest.drifting, &own);
        let (centre, units) = (unknowns.picked(&own), unknowns.picked(&model.own_part(&survey.units)));
        let slopes =
            matrix_of(&unknowns.conditions(model, &wires(&centre), &wires(&survey.rest.told), &[]).slopes);
        let slopes = slopes.scaled(&vec![1.0; slopes.rows()], &units);
        let lengths = Vec::from_iter((0..slopes.rows()).map(|i| slopes.row_range(i..i + 1).norm()));
        // What the plant conserves, such as a quaternion's length, gives no equation.
        let rows = independent_rows(&slopes);
        let lost = (unknowns.states()..slopes.rows()).any(|i| !rows.contains(&i));
        if let Some(goal) = model.task.controller.aims.tracked.first().filter(|_| lost) {
            let message =
                "the inputs cannot hold this at rest, for every reference and every constant disturbance";
            return Err(Diagnostic::new(Code::Infeasible, goal.span, message).help(
                "track no more signals than there are inputs, and none that is zero at rest or follows from the others",
            ));
        }
        let scales = reciprocals(&Vec::from_iter(rows.iter().map(|&i| lengths[i])));
        Ok(Self { unknowns, rows, scales, units, centre })
    }

    /// From the last call's `unknowns`. One that is not finite gives way to the centre.
    pub fn solve<'t>(
        &self,
        model: &Model,
        unknowns: &[Wire<'t>],
        told: &[Wire<'t>],
        disturbance: &[Wire<'t>],
    ) -> Target<'t> {
        if model.is_linear() {
            return self.step(model, &vec![Wire::ZERO; unknowns.len()], told, disturbance);
        }
        // A loop depends on all that it is given.
        let read = model.task.tape(
            &[&model.task.plant.dynamics[..], &model.task.tracked_terms(), &model.task.cost_terms()].concat(),
        );
        let is_read =
            |slot| read.reads(&[slot]).is_some() || model.lines.iter().any(|line| line.held == Some(slot));
        let needed = model
            .givens
            .entries
            .iter()
            .zip(told)
            .map(|(entry, &value)| if is_read(entry.slot) { value } else { Wire::ZERO });
        let held = Vec::from_iter(needed.chain(disturbance.iter().copied()));
        let first = [unknowns, &vec![Wire::ZERO; model.states]].concat();
        let mut last = repeat(NEWTON_STEPS, first, &held, &|now, held| {
            let (now, (told, disturbance)) = (&now[..unknowns.len()], held.split_at(told.len()));
            let next = self.step(model, now, told, disturbance);
            let distance = |a: &[_], b: &[_]| {
                let scaled = moved(a, -1.0, b)
                    .into_iter()
                    .zip(&self.units)
                    .map(|(own, &unit)| own.unary(Unary::Abs) / Wire::Number(unit));
                scaled.sum::<Wire>()
            };
            let centre = wires(&self.centre);
            let (length, radius) = (
                distance(&next.unknowns, now),
                Wire::Number(TRUST * now.len() as f64) + distance(now, &centre),
            );
            let share = radius / length.binary(Binary::Max, radius);
            let is_finite = Wire::Number(model.task.controller.precision.largest_reading()) - length;
            let trusted = (0..now.len())
                .map(|i| is_finite.choose(now[i] + share * (next.unknowns[i] - now[i]), centre[i]));
            trusted.chain(next.costate.into_iter().map(|own| is_finite.choose(own, Wire::ZERO))).collect()
        });
        let costate = last.split_off(unknowns.len());
        let is_tracked = !model.tracked.outputs().is_empty();
        let costate = if is_tracked { vec![Wire::ZERO; model.states] } else { costate };
        Target { z: self.unknowns.z(model, &last, told, disturbance), unknowns: last, costate }
    }

    /// One step of Newton's method, in the unknowns' usual sizes.
    pub fn step<'t>(
        &self,
        model: &Model,
        from: &[Wire<'t>],
        told: &[Wire<'t>],
        disturbance: &[Wire<'t>],
    ) -> Target<'t> {
        let Conditions { residuals, slopes, gradient, hessian } =
            self.unknowns.conditions(model, from, told, disturbance);
        let (count, is_tracked) = (from.len(), !model.tracked.outputs().is_empty());
        let mut matrix =
            scaled(&selected(&slopes, &self.rows, &Vec::from_iter(0..count)), &self.scales, &self.units);
        let mut right = Vec::from_iter(
            self.rows.iter().zip(&self.scales).map(|(&i, &scale)| -residuals[i] * Wire::Number(scale)),
        );
        if !(is_tracked && self.rows.len() == count) {
            let mut weight = scaled(&hessian, &self.units, &self.units);
            let least = Wire::Number(model.task.controller.precision.pick(LEAST_WEIGHT[0], LEAST_WEIGHT[1]));
            weight.iter_mut().enumerate().for_each(|(i, row)| row[i] = row[i] + least);
            let zeros = vec![vec![Wire::ZERO; self.rows.len()]; self.rows.len()];
            let top = if matrix.is_empty() { weight } else { beside(&weight, &transposed(&matrix)) };
            matrix = [top, beside(&matrix, &zeros)].concat();
            right.splice(
                0..0,
                gradient.iter().zip(&self.units).map(|(&slope, &unit)| -slope * Wire::Number(unit)),
            );
        }
        let solution = solved(&matrix, &right.into_iter().map(|entry| vec![entry]).collect()).concat();
        let unknowns =
            Vec::from_iter((0..count).map(|i| from[i] + solution[i] * Wire::Number(self.units[i])));
        let z = self.unknowns.z(model, &unknowns, told, disturbance);

        // The multipliers are the costates of the plant's own states. A line's follow from its end back.
        let mut costate = vec![Wire::ZERO; model.states];
        if !is_tracked {
            for ((&row, &scale), &multiplier) in self.rows.iter().zip(&self.scales).zip(&solution[count..]) {
                costate[self.unknowns.places[row]] = multiplier * Wire::Number(scale);
            }
            let start = self.unknowns.z(model, from, told, disturbance);
            let (columns, cost) = (transposed(&model.motion(&start, told).slopes), model.cost(&start, told));
            let gradient = moved(&cost.gradient, 1.0, &times(&cost.hessian, &moved(&z, -1.0, &start)));
            for i in (model.own..model.states).rev() {
                costate[i] = gradient[i] + crate::program::trace::dot(&columns[i], &costate);
            }
        }
        Target { unknowns, z, costate }
    }
}

/// The first rows that span all the others, of a matrix whose columns are in like units.
pub fn independent_rows(matrix: &Matrix) -> Vec<usize> {
    /// What is left of a dependent row is below this share of it, and of the longest.
    const DEPENDENT: f64 = 1e-9;
    let mut basis = Matrix::zeros(0, matrix.cols());
    let is_new = |&i: &usize| {
        let row = matrix.row_range(i..i + 1);
        let left = (0..2).fold(row.clone(), |left, _| &left - &left * basis.t() * &basis);
        let is_new = left.norm() > DEPENDENT * row.norm().max(DEPENDENT * matrix.largest());
        if is_new {
            basis = basis.above(&(&left * left.norm().recip()));
        }
        is_new
    };
    (0..matrix.rows()).filter(is_new).collect()
}
