//! The limits over the horizon, as the rows of a QP.

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::Limit;

use crate::Result;
use crate::certify::least;
use crate::front::model::LinearLimit;
use crate::synth::mpc::horizon::{Columns, Horizon};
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
    /// T₀
    pub first_input: Matrix,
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
    pub fn new(regulator: &Regulator, stages: &[Stage], limits: &[LinearLimit]) -> Result<Self> {
        let (states, inputs) = regulator.equation.b.shape();
        let variables = stages.len() * inputs;
        let horizon = Horizon::new(regulator, stages)?;
        let columns = Columns::new(regulator.problem(), variables, 0);
        let windows: Vec<_> = limits.iter().map(|limit| Window::of(regulator, limit, stages.len())).collect();

        let mut rows = Vec::new();
        // For each row: the place of its limit, and the sum of the terms that each entry of the parameter has in it.
        let mut origins: Vec<(usize, Vec<f64>)> = Vec::new();
        for (step, now) in horizon.predict(&columns).enumerate() {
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
                        Window::From(_) => {
                            let (row, signals) = columns.terms(limit, state, step, &now.input);
                            let sizes = signals.column_range(variables..columns.width).map(f64::abs);
                            (row.product_without_dust(&signals), row.map(f64::abs) * sizes)
                        }
                    };
                    rows.push(columns.row(limit, &value, horizon.unit));
                    let mut terms = terms.row(0);
                    terms.remove(states);
                    origins.push((place, terms));
                }
            }
        }
        let by_limit = sizes(limits, &rows, &origins);
        let mut terms = vec![0.0_f64; regulator.problem().parameter_size()];
        for (row, (place, own)) in rows.iter_mut().zip(&origins) {
            row.relaxation_weight *= by_limit[*place] / limits[*place].size();
            terms.iter_mut().zip(own).for_each(|(most, own)| *most = most.max(own / by_limit[*place]));
        }
        let sizes = origins.iter().map(|&(place, _)| by_limit[place]).collect();
        Ok(Self { variables, rows, sizes, terms, windows, first_input: horizon.whiteners[0].clone() })
    }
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
