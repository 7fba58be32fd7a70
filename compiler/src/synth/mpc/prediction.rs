//! The horizon's QP as a nearest-point problem.
//!
//! With u_k = feedforward_k − K_k x_k + T_k w_k, from the Riccati recursion and T_kᵀ curvature_k T_k = I, the cost is
//! ‖w‖² plus a constant. The predictions run through the stabilised plant, so a long horizon does no harm.

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::Limit;

use crate::Result;
use crate::certify::least;
use crate::front::model::{LinearLimit, Role};
use crate::synth::riccati::regulator::{Regulator, Stage, needs_input_weight};

/// When limits conflict, one that the input alone can meet gives this much less than one on the state.
const FIRMLY: f64 = 1e-4;
/// A limit that the target's freedom moves by less than this share of its terms is moved by rounding alone.
const UNMOVED: f64 = 1e-12;

pub struct Condensed {
    pub variables: usize,
    /// In the order of their steps; their parameter is the regulator's.
    pub rows: Vec<Limit>,
    /// For each row, the size of its limit.
    pub sizes: Vec<f64>,
    /// For each entry of the parameter, the largest sum of its terms in a limit, over that limit's size. Unlike a row's
    /// entry, it is not lost where the terms cancel.
    pub terms: Vec<f64>,
    /// T₀
    pub first_input: Matrix,
}

impl Condensed {
    pub fn new(regulator: &Regulator, stages: &[Stage], limits: &[LinearLimit]) -> Result<Self> {
        let (a, b) = (&regulator.equation.a, &regulator.equation.b);
        let (states, inputs) = b.shape();
        let variables = stages.len() * inputs;
        // The cost's overall size has no bearing on the plan.
        let unit = stages[0].curvature.largest().recip();
        let whiteners =
            stages.iter().map(|stage| (&stage.curvature * unit).whitener()).collect::<Option<Vec<_>>>();
        let whiteners = whiteners.ok_or_else(|| needs_input_weight(&regulator.cost))?;

        // Each signal is a matrix over (w, the planned state, all drives), of which the first is 1.
        let (layout, one) = (Layout::new(regulator, variables), variables + states);
        let mut state = layout.placed(&Matrix::identity(states), variables);
        let mut rows = Vec::new();
        // For each row: the place of its limit, and the sum of the terms that each entry of the parameter has in it.
        let mut origins: Vec<(usize, Vec<f64>)> = Vec::new();
        for (step, (stage, whitener)) in stages.iter().zip(&whiteners).enumerate() {
            let input = layout.placed(whitener, step * inputs) + layout.placed(&stage.feedforward, one)
                - &stage.k * &state;
            let next =
                a * &state + b * &input + layout.placed(&(&regulator.drift * regulator.drives_at(step)), one);
            for (with_input, state, step) in [(true, &state, step), (false, &next, step + 1)] {
                let signals = layout.signals(state, step, &input);
                let now = limits.iter().enumerate().filter(|(_, limit)| limit.has_input() == with_input);
                let sizes = signals.column_range(variables..layout.width).map(f64::abs);
                for (place, limit) in now {
                    rows.push(layout.row(limit, &signals, unit * regulator.stage_weight));
                    let mut own = (Matrix::from_rows(&[&limit.row]).map(f64::abs) * &sizes).row(0);
                    own.remove(states);
                    origins.push((place, own));
                }
            }
            state = next;
        }
        let by_limit = sizes(limits, &rows, &origins);
        let mut terms = vec![0.0_f64; regulator.parameter_size()];
        for (row, (place, own)) in rows.iter_mut().zip(&origins) {
            row.give *= by_limit[*place] / limits[*place].size();
            terms.iter_mut().zip(own).for_each(|(most, own)| *most = most.max(own / by_limit[*place]));
        }
        let sizes = origins.iter().map(|&(place, _)| by_limit[place]).collect();
        Ok(Self { variables, rows, sizes, terms, first_input: whiteners[0].clone() })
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

/// The hard limits at the point of rest that `track` aims for, as rows on its freedom. None if it has no freedom.
pub fn at_rest(regulator: &Regulator, limits: &[LinearLimit], first: &Stage) -> Vec<Limit> {
    let Some(target) = regulator.target.as_ref().filter(|target| target.freedom.cols() > 0) else {
        return Vec::new();
    };
    let (layout, states) = (Layout::new(regulator, target.freedom.cols()), regulator.equation.a.rows());
    let cheapest = target.cheapest.beside(&(&target.freedom * 0.0)) * regulator.drives_at(usize::MAX);
    let rest = layout.placed(&target.freedom, 0) + layout.placed(&cheapest, layout.variables + states);
    let signals =
        layout.signals(&rest.row_range(0..states), usize::MAX, &rest.row_range(states..rest.rows()));
    // In these units, each signal costs alike.
    let scales = first.before.p.block_diagonal(&first.curvature).diagonal_scales();
    let freedom = target.freedom.scaled(&scales, &vec![1.0; layout.variables]).largest();
    let rows = limits.iter().filter(|limit| limit.weight.is_none()).filter_map(|limit| {
        let row = layout.row(limit, &signals, 1.0);
        let entries = limit.on_states()[..states].iter().chain(limit.on_inputs());
        let terms: f64 = entries.zip(&scales).map(|(entry, scale)| entry.abs() / scale).sum();
        (Matrix::column(&row.normal).largest() > UNMOVED * terms * freedom).then_some(())?;
        // A goal out of reach leaves no point of rest within even the inputs' limits.
        Some(Limit { give: row.give.max(FIRMLY * limit.size()), ..row })
    });
    rows.collect()
}

struct Layout<'l> {
    regulator: &'l Regulator<'l>,
    variables: usize,
    width: usize,
    /// The signals that limits are on, at the operating point.
    centre: Matrix,
}

impl<'l> Layout<'l> {
    fn new(regulator: &'l Regulator, variables: usize) -> Self {
        let centre = regulator.known_at(0).1.above(&regulator.task.operating(Role::is_input));
        Self { regulator, variables, width: variables + 1 + regulator.parameter_size(), centre }
    }

    fn placed(&self, block: &Matrix, column: usize) -> Matrix {
        let mut wide = Matrix::zeros(block.rows(), self.width);
        wide.set_block(0, column, block);
        wide
    }

    /// In real values.
    fn signals(&self, state: &Matrix, step: usize, input: &Matrix) -> Matrix {
        let one = self.variables + state.rows();
        let given =
            self.regulator.drives_at(step).row_range(1..1 + self.centre.rows() - state.rows() - input.rows());
        state.above(&self.placed(&given, one)).above(input) + self.placed(&self.centre, one)
    }

    /// `unit` takes a soft limit's cost to that of ‖w‖².
    fn row(&self, limit: &LinearLimit, signals: &Matrix, unit: f64) -> Limit {
        let mut normal = Matrix::from_rows(&[&limit.row]).product_without_dust(signals).row(0);
        let constant = normal.remove(self.variables + self.regulator.equation.a.rows());
        let firmness =
            if limit.moves() { FIRMLY } else { f64::from(limit.has_state() && limit.weight.is_none()) };
        Limit {
            shift: normal.split_off(self.variables),
            normal,
            lower: limit.lower - constant,
            upper: limit.upper - constant,
            give: firmness * limit.size(),
            softness: limit.weight.map_or(0.0, |weight| (weight * unit).recip()),
            nudge: None,
        }
    }
}
