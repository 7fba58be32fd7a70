//! An economic plan as the runtime's `minimise` takes it.
//!
//! After the plan's own variables comes a slack for each soft row, and then for each kink at each step an epigraph
//! variable, which lies above all its pieces.

use std::collections::BTreeMap;

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::{Cost, Layout, Limit, Tables};

use super::Economy;
use super::metric::beside_squares;
use crate::certify::{greatest, least};
use crate::front::model::Quadratic;
use crate::problem::Kink;
use crate::synth::mpc::horizon::{Columns, Horizon};
use crate::{Result, capacity};

/// A slack's entry in its row lies between these shares of the row's length. With less, two soft rows would be all but
/// dependent; between them, the slack has the plan's own curvature.
const SLACK: [f64; 2] = [0.03, 0.5];

/// One step's cost, or the terminal one.
pub(super) struct Charge<'c> {
    /// Its slope is on the whole forcing.
    pub cost: Quadratic,
    /// The state above the input, and the step's forcing, on the plan's columns.
    pub signals: Matrix,
    pub forcing: Matrix,
    pub kinks: Vec<&'c Kink>,
}

/// A kink at one step.
pub(super) struct Epigraph {
    /// Which of the model's, and at which step.
    key: (usize, usize),
    /// On the plan's columns: each piece, less what they all share; and the weight. The variable counts in `unit`s.
    pub pieces: Matrix,
    pub weight: Matrix,
    pub unit: f64,
}

fn length(row: &[f64]) -> f64 {
    Matrix::column(row).norm()
}

impl Economy {
    fn charges(&self, horizon: &Horizon, columns: &Columns) -> Vec<Charge<'_>> {
        let regulator = horizon.regulator;
        let charge = |cost: Quadratic, signals: Matrix, step: usize| Charge {
            cost,
            signals,
            forcing: columns.placed(&regulator.forcing_at(step), columns.one()),
            kinks: self.kinks.iter().filter(|kink| kink.is_final == (step == usize::MAX)).collect(),
        };
        let (mut charges, mut end) = (Vec::new(), None);
        for (step, now) in horizon.predict(columns).enumerate() {
            let cost =
                Quadratic { slope: &self.stage.slope * regulator.forcing_at(step), ..self.stage.clone() };
            charges.push(charge(cost, now.state.above(&now.input), step));
            end = Some(now.next.above(&(now.input * 0.0)));
        }
        let inputs = regulator.problem().inputs();
        let terminal = Quadratic {
            weight: self.terminal.p.block_diagonal(&Matrix::zeros(inputs, inputs)),
            slope: self.terminal.slope.above(&Matrix::zeros(inputs, self.terminal.slope.cols())),
            ..self.stage
        };
        charges.extend(end.map(|end| charge(terminal, end, usize::MAX)));
        charges
    }

    /// `rows` are the limits, as for a quadratic cost. It is an error if they let the cost fall without bound.
    pub fn tables(
        &self,
        horizon: &Horizon,
        columns: &Columns,
        rows: &[Limit],
        layout: Layout,
    ) -> Result<Tables<f64>> {
        let (task, problem) = (&horizon.regulator.task, horizon.regulator.problem());
        let (own, steps, inputs) = (columns.variables, horizon.stages.len(), problem.inputs());
        let span = task.controller.horizon.map_or(self.span, |horizon| horizon.span);
        let pieces: usize =
            self.kinks.iter().map(|kink| kink.pieces.rows() * if kink.is_final { 1 } else { steps }).sum();
        let most = own + steps * self.kinks.len() + rows.iter().filter(|row| row.softness > 0.0).count();
        capacity::QP_ROWS.admit(rows.len() + pieces, span)?;
        capacity::TABLE.admit((rows.len() + pieces + most) * (most / 2 + columns.width - own), span)?;

        // 1. Half the gradient of the squares and the linear terms, on the plan's columns.
        let charges = self.charges(horizon, columns);
        let mut gradient = Matrix::zeros(own, columns.width);
        for Charge { cost, signals, .. } in &charges {
            let read = |&i: &usize| {
                !(cost.weight.row_range(i..i + 1).is_zero() && cost.slope.row_range(i..i + 1).is_zero())
            };
            let read = Vec::from_iter((0..signals.rows()).filter(read));
            let signals = signals.t().select_columns(&read);
            let slope = columns.placed(&cost.slope.t().select_columns(&read).t(), columns.one());
            gradient = gradient
                + signals.row_range(0..own) * (cost.weight.select(&read, &read) * signals.t() + slope);
        }
        let block = gradient.column_range(0..own).symmetric();
        // Without squares, the two rows of an `abs` meet at a right angle. With them, its variable hardly counts in the metric.
        let share = if self.stage.weight.is_zero() { 1.0 } else { beside_squares(task.controller.precision) };
        let epigraphs = epigraphs(&charges, own, share.sqrt().recip());
        self.admit_bounded(horizon.regulator, columns, &charges, &epigraphs, rows)?;

        // 2. The slacks. `keys` names each variable by its kind and its step.
        let per_step = (rows.len() - layout.tail) / layout.steps;
        let soft = Vec::from_iter(
            (0..rows.len()).filter(|&i| rows[i].softness > 0.0 && length(&rows[i].normal) > 0.0),
        );
        let longest = |i: usize| {
            greatest((0..layout.steps).map(|step| length(&rows[step * per_step + i % per_step].normal)))
        };
        let weight = |i: usize| problem.stage_weight / (horizon.unit * rows[i].softness);
        let curvature = match block.is_zero() {
            true => least(soft.iter().map(|&i| weight(i) * (SLACK[1] * longest(i)).powi(2))),
            false => block.largest(),
        };
        let entry =
            |i: usize| (curvature / weight(i)).sqrt().clamp(SLACK[0] * longest(i), SLACK[1] * longest(i));
        let variables = own + soft.len() + epigraphs.len();
        let mut rows = rows.to_vec();
        let entries = Vec::from_iter(soft.iter().map(|&i| (i, entry(i), weight(i))));
        rows.iter_mut().for_each(|row| row.normal.resize(variables, 0.0));
        for (variable, &(i, entry, _)) in (own..).zip(&entries) {
            (rows[i].normal[variable], rows[i].softness) = (-entry, 0.0);
        }
        let offsets = if horizon.departures.is_some() { own.saturating_sub(steps * inputs) } else { 0 };
        let planned = |i: usize| {
            i.checked_sub(offsets).filter(|&i| i < steps * inputs).map(|i| ((0, i % inputs), i / inputs))
        };
        let mut keys = Vec::from_iter((0..own).map(planned));
        keys.extend(soft.iter().map(|i| Some(((1, i % per_step), i / per_step))));
        keys.extend(epigraphs.iter().map(|Epigraph { key: (kink, step), .. }| Some(((2, *kink), *step))));

        // 3. The epigraphs' rows join those of their step.
        let mut tail = rows.split_off(per_step * layout.steps);
        let mut stages =
            Vec::from_iter((0..layout.steps).map(|step| rows[step * per_step..][..per_step].to_vec()));
        gradient = gradient.above(&Matrix::zeros(soft.len(), columns.width));
        for (variable, epigraph) in (own + soft.len()..).zip(&epigraphs) {
            let step = epigraph.key.1;
            let rows = if step < steps { &mut stages[step.min(layout.steps - 1)] } else { &mut tail };
            rows.extend(epigraph.rows(columns, variable, variables));
            gradient = gradient.above(&(&epigraph.weight * (0.5 * epigraph.unit)));
        }
        // The solver takes no problem without a row.
        if stages.iter().flatten().chain(&tail).all(|row| length(&row.normal) == 0.0) {
            let (normal, shift) = (vec![1.0; variables], vec![0.0; columns.width - own - 1]);
            tail.push(Limit {
                normal,
                shift,
                lower: f64::NEG_INFINITY,
                upper: f64::INFINITY,
                ..Limit::default()
            });
        }

        let places: BTreeMap<_, usize> =
            keys.iter().zip(0..).filter_map(|(key, place)| Some(((*key)?, place))).collect();
        let successor = |(place, key): (usize, &Option<_>)| {
            let later = key
                .filter(|_| layout.steps > 1)
                .and_then(|(kind, step): (_, usize)| places.get(&(kind, step + 1)));
            later.copied().unwrap_or(place)
        };
        let one = columns.one();
        let cost = Cost {
            constant: gradient.column_range(one..one + 1),
            slopes: gradient.column_range(own..one).beside(&gradient.column_range(one + 1..columns.width)),
            block,
            diagonal: entries.iter().map(|(_, entry, weight)| weight * entry * entry).collect(),
            epigraphs: epigraphs.len(),
            successors: keys.iter().enumerate().map(successor).collect(),
        };
        let layout = Layout { tail: tail.len(), ..layout };
        Ok(Tables::minimising(
            &cost,
            &[stages.concat(), tail].concat(),
            layout,
            task.controller.precision.epsilon(),
        ))
    }
}

/// Of the kinks that a plan of so many variables can change. Each unit is `stretch` times its pieces' length.
fn epigraphs(charges: &[Charge], variables: usize, stretch: f64) -> Vec<Epigraph> {
    let mut all = Vec::new();
    for (step, Charge { signals, forcing, kinks, .. }) in charges.iter().enumerate() {
        let first = if step + 1 == charges.len() { charges[0].kinks.len() } else { 0 };
        for (index, kink) in (first..).zip(kinks) {
            let pieces = kink.pieces.whole().product_without_dust(&signals.above(forcing));
            let lengths = Vec::from_iter((0..pieces.rows()).map(|i| length(&pieces.row(i)[..variables])));
            // The variable counts from a piece that is constant, or else from their mean, and so stays small.
            let count = pieces.rows() as f64;
            let shares = match lengths.iter().position(|&length| length == 0.0) {
                Some(constant) => Matrix::identity(pieces.rows()).row_range(constant..constant + 1),
                None => Matrix::from_fn(1, pieces.rows(), |_, _| count.recip()),
            };
            let shared = shares * &pieces;
            let own = |i: usize, j: usize| pieces[(i, j)] - if j < variables { 0.0 } else { shared[(0, j)] };
            all.push(Epigraph {
                key: (index, step),
                pieces: Matrix::from_fn(pieces.rows(), pieces.cols(), own),
                weight: &kink.weight * forcing,
                unit: stretch * greatest(lengths),
            });
        }
    }
    // The unit is the same at every step, for the warm start.
    let unit = |own: &Epigraph| {
        greatest(all.iter().filter(|other| other.key.0 == own.key.0).map(|other| other.unit))
    };
    let units = Vec::from_iter(all.iter().map(unit));
    all.into_iter()
        .zip(units)
        .filter(|(_, unit)| *unit > 0.0)
        .map(|(own, unit)| Epigraph { unit, ..own })
        .collect()
}

impl Epigraph {
    /// That the variable at this place, among so many, lies above each piece.
    pub fn rows(&self, columns: &Columns, place: usize, variables: usize) -> Vec<Limit> {
        let row = |i: usize| {
            let mut normal = self.pieces.row(i);
            let upper = -normal.remove(columns.one());
            let shift = normal.split_off(columns.variables);
            normal.resize(variables, 0.0);
            normal[place] = -self.unit;
            Limit { normal, shift, lower: f64::NEG_INFINITY, upper, ..Limit::default() }
        };
        (0..self.pieces.rows()).map(row).collect()
    }
}
