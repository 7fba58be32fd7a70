//! The limits over the horizon, as the rows of a QP.

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::Limit;

use super::shape::Shape;
use crate::Result;
use crate::certify::least;
use crate::front::model::LinearLimit;
use crate::synth::mpc::horizon::{Columns, Horizon, unreached_final};
use crate::synth::riccati::regulator::{Regulator, Stage};

pub struct Condensed {
    pub variables: usize,
    /// In the order of their steps; their parameter is the regulator's.
    pub rows: Vec<Limit>,
    /// For each row, the size of its limit.
    pub sizes: Vec<f64>,
    /// For each entry of the parameter, the largest sum of its terms in a limit, over that limit's size. Unlike a row's
    /// entry, it is not lost where the terms cancel.
    pub terms: Vec<f64>,
    /// For each limit.
    pub windows: Vec<Window>,
    /// So many rows at the end are the final limits' and the terminal set's.
    pub tail: usize,
    /// The first input's deviation, on the head of the variables; and while no limit binds, its gain and its feedforward.
    pub first_input: Matrix,
    pub k: Matrix,
    pub feedforward: Matrix,
}

/// Where in the horizon a limit applies.
pub enum Window {
    /// From this step on. Under a dead time, the steps before have been settled.
    From(usize),
    Ahead(Lead),
}

/// A limit on the state that no planned input reaches within the horizon is kept from the first step that one does.
pub struct Lead {
    /// The limit's row on the state, carried back by each number of steps up to the lead.
    rows: Vec<Matrix>,
}

impl Window {
    fn of(regulator: &Regulator, limit: &LinearLimit, horizon: usize) -> Self {
        let problem = regulator.problem();
        if limit.has_input() || !problem.has_delay() {
            return Self::From(0);
        }
        match problem.carried_back(&limit.row[..problem.states.len()]) {
            Some(rows) if rows.len() > horizon => Self::Ahead(Lead { rows }),
            rows => Self::From(rows.map_or(usize::MAX, |rows| rows.len())),
        }
    }
}

impl Lead {
    /// The limit's real value so much later than this step: a row on this step's state, and one on the whole forcing.
    pub fn at(&self, regulator: &Regulator, limit: &LinearLimit, step: usize) -> (&Matrix, Matrix) {
        let problem = regulator.problem();
        let lead = self.rows.len() - 1;
        let on_exogenous = Matrix::from_rows(&[&limit.on_states()[problem.states.len()..]]);
        let mut forced =
            on_exogenous * regulator.forcing_at(step + lead).row_range(1..1 + problem.exogenous.measured());
        forced[(0, 0)] += (Matrix::from_rows(&[limit.on_states()]) * problem.operating_known())[(0, 0)];
        let moving = self.rows[..lead].iter().rev().zip(step..);
        let forced =
            moving.fold(forced, |sum, (row, step)| sum + row * &regulator.drift * regulator.forcing_at(step));
        (&self.rows[lead], forced)
    }
}

impl Condensed {
    pub fn new(horizon: &Horizon, limits: &[LinearLimit], shape: &Shape) -> Result<Self> {
        let Horizon { regulator, stages, .. } = *horizon;
        let (states, inputs) = regulator.equation.b.shape();
        let departures = shape.departures.as_ref();
        let variables = departures.map_or(stages.len() * inputs, |departures| departures.variables);
        let horizon = horizon.with(departures);
        let columns = Columns::new(regulator.problem(), variables, 0);
        let windows: Vec<_> = limits.iter().map(|limit| Window::of(regulator, limit, stages.len())).collect();

        let mut rows = Vec::new();
        // For each row: the place of its limit, and the sum of the terms that each entry of the parameter has in it.
        let mut origins: Vec<(usize, Vec<f64>)> = Vec::new();
        let origin = |place: usize, terms: Matrix| {
            let mut terms = terms.row(0);
            terms.remove(states);
            (place, terms)
        };
        let with_terms = |limit: &LinearLimit, state: &Matrix, step: usize, input: &Matrix| {
            let (row, signals) = columns.terms(limit, state, step, input);
            let sizes = signals.column_range(variables..columns.width).map(f64::abs);
            (row.product_without_dust(&signals), row.map(f64::abs) * sizes)
        };
        let mut last = None;
        for (step, now) in horizon.predict(&columns).enumerate() {
            let is_held = !shape.is_move[step];
            for (with_input, state, step) in [(true, &now.state, step), (false, &now.next, step + 1)] {
                for (place, limit) in
                    limits.iter().enumerate().filter(|(_, limit)| limit.has_input() == with_input)
                {
                    let (value, terms) = match &windows[place] {
                        Window::Ahead(lead) => {
                            let (row, forced) = lead.at(regulator, limit, step);
                            let value =
                                row.product_without_dust(state) + columns.placed(&forced, columns.one());
                            let terms = value.column_range(variables..columns.width).map(f64::abs);
                            (value, terms)
                        }
                        Window::From(_) => with_terms(limit, state, step, &now.input),
                    };
                    let row = columns.row(limit, &value, horizon.unit);
                    let first =
                        || origins.iter().position(|(own, _)| *own == place).map(|first| &rows[first]);
                    let says_nothing =
                        is_held && (limit.is_fixed() || (limit.moves() && is_unmoved(&row, first())));
                    rows.push(if says_nothing { row.left_out() } else { row });
                    origins.push(origin(place, terms));
                }
            }
            last = Some(now);
        }
        let (stepwise, last) = (rows.len(), last.expect("there is a step"));
        for (place, limit) in (limits.len()..).zip(&shape.finals) {
            let (value, terms) = with_terms(limit, &last.next, stages.len(), &last.input);
            let mut row = columns.row(limit, &value, horizon.unit);
            if row.normal.iter().all(|&entry| entry == 0.0) {
                return Err(unreached_final(limit));
            } else if limit.is_equality() {
                // The variables count from a plan that meets it.
                row = Limit { shift: vec![0.0; row.shift.len()], lower: 0.0, upper: 0.0, ..row };
            }
            rows.push(row);
            origins.push(origin(place, terms));
        }
        let limits = &[limits, &shape.finals].concat();
        let by_limit = sizes(limits, &rows, &origins);
        let mut terms = vec![0.0_f64; regulator.problem().parameter_size()];
        for (row, (place, own)) in rows.iter_mut().zip(&origins) {
            row.relaxation_weight *= by_limit[*place] / limits[*place].size();
            terms.iter_mut().zip(own).for_each(|(most, own)| *most = most.max(own / by_limit[*place]));
        }
        let mut sizes: Vec<f64> = origins.iter().map(|&(place, _)| by_limit[place]).collect();
        let departure =
            |step: usize| departures.map(|departures| &horizon.whiteners[0] * departures.at(step));
        if let Some(invariant) = &shape.invariant {
            let lasting = departure(stages.len()).unwrap_or(&last.input * 0.0);
            rows.extend(invariant.faces(&columns, [&last.next, &lasting])?);
            sizes.extend(&invariant.set.margins);
        }

        let Stage { k, feedforward, .. } = &stages[0];
        let (first_input, k, feedforward) = match departure(0).zip(departures) {
            None => (horizon.whiteners[0].clone(), k.clone(), feedforward.clone()),
            Some((first, departures)) => (
                first.column_range(0..departures.head),
                k - first.column_range(variables..columns.one()),
                feedforward + first.column_range(columns.one()..columns.width),
            ),
        };
        Ok(Self {
            variables,
            tail: rows.len() - stepwise,
            rows,
            sizes,
            terms,
            windows,
            first_input,
            k,
            feedforward,
        })
    }
}

/// Whether a limit that the first move has a row for is constant at this step, as a rate is within a block.
fn is_unmoved(row: &Limit, first: Option<&Limit>) -> bool {
    /// What is left of such a row is rounding below this share.
    const DUST: f64 = 1e-8;
    let length = |row: &Limit| Matrix::column(&row.normal).norm();
    let is_met = row.lower <= 0.0 && 0.0 <= row.upper;
    let is_dust = |first: &Limit| {
        length(row) < DUST * length(first)
            && Matrix::column(&row.shift).norm() <= DUST * Matrix::column(&first.shift).norm()
    };
    is_met && first.is_some_and(is_dust)
}

/// Of each limit. One whose bound is zero has none of its own, and takes what a plan can move it before another binds.
fn sizes(limits: &[LinearLimit], rows: &[Limit], origins: &[(usize, Vec<f64>)]) -> Vec<f64> {
    let mut slopes = vec![0.0_f64; limits.len()];
    for (row, &(place, _)) in rows.iter().zip(origins) {
        slopes[place] = slopes[place].max(Matrix::column(&row.normal).norm());
    }
    let sized = limits.iter().zip(&slopes).filter(|(limit, _)| limit.has_size());
    let reach = least(sized.map(|(limit, slope)| limit.size() / slope));
    let size = |(limit, slope): (&LinearLimit, &f64)| {
        Some(slope * reach).filter(|size| !limit.has_size() && size.is_normal()).unwrap_or(limit.size())
    };
    limits.iter().zip(&slopes).map(size).collect()
}
