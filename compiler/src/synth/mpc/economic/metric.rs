//! The metric, by Bryson's rule: each signal that matters is weighed by the square of its range, about the middle of that.

use ctl_numerics::Matrix;

use crate::certify::{greatest, least};
use crate::front::model::{LinearLimit, Precision, Quadratic};
use crate::problem::{Kink, Problem};
use crate::synth::mpc::chance::MARGINAL;
use crate::synth::riccati::regulator::Regulator;

/// Two rows are opposite if their directions cancel to this share.
const OPPOSITE: f64 = 1e-12;
/// A limit counts as at least this share of what the inputs can do to it. A narrower one would call for a deadbeat gain.
const NARROWEST: f64 = 0.03;
/// Beside the cost's own squares, the rule has at least this share of the largest of them.
const LEAST_LEVEL: f64 = 1e-4;
/// The weight of each state of a plant that needs feedback, so that the metric sees every pole.
const DETECTING: f64 = 0.01;

/// The share of the cost's own squares that the metric adds to them. With less, the solver's first projection comes nearer
/// to the optimum, and its rows nearer to dependence.
pub fn beside_squares(precision: Precision) -> f64 {
    precision.pick(3e-4, 0.1)
}

/// How far the signals can move.
pub struct Ranges {
    /// For each step until the horizon's end, the state's and the input's response to one input, without any growth.
    responses: Vec<Matrix>,
    pub inputs: Vec<f64>,
    /// For each constraint, half the way to an opposite one, if there is one.
    half_widths: Vec<Option<f64>>,
    is_stable: bool,
}

/// Its value less its bound, on the state, the input and a step's forcing.
fn excess(problem: &Problem, limit: &LinearLimit) -> Matrix {
    let (own, given) = limit.on_states().split_at(problem.states.len());
    let centre = problem.operating_known().above(&problem.operating_input);
    let constant = (Matrix::from_rows(&[&limit.row]) * centre)[(0, 0)] - limit.upper;
    let estimated = vec![0.0; problem.exogenous.count() - given.len()];
    Matrix::from_rows(&[[own, limit.on_inputs(), &[constant], given, &estimated].concat()])
}

/// Where its first two pieces meet, likewise.
fn crease(kink: &Kink) -> Matrix {
    let pieces = kink.pieces.whole();
    pieces.row_range(0..1) - pieces.row_range(1..2)
}

fn half_width(limit: &LinearLimit, all: &[LinearLimit]) -> Option<f64> {
    let own = Matrix::column(&limit.row);
    let width = |other: &LinearLimit| {
        let row = Matrix::column(&other.row);
        let factor = own.norm() / row.norm();
        ((&own + row * factor).norm() <= OPPOSITE * own.norm()).then_some(limit.upper + factor * other.upper)
    };
    Some(0.5 * least(all.iter().filter(|other| !other.is_final).filter_map(width)))
        .filter(|half| half.is_normal() && *half > 0.0)
}

impl Ranges {
    pub fn new(regulator: &Regulator, kinks: &[Kink]) -> Self {
        let (problem, (a, b)) = (regulator.problem(), (&regulator.equation.a, &regulator.equation.b));
        let (own, limits) = (problem.responding_states(), &problem.plant().constraints);
        let growth = a.block(0..own, 0..own).spectral_radius();
        let steps =
            regulator.task.controller.horizon.map_or(0, |horizon| horizon.value) + problem.longest_delay();
        let later =
            std::iter::successors(Some(b.clone()), |response| Some(a * response * growth.max(1.0).recip()));
        let later = later.take(steps).map(|response| response.above(&Matrix::zeros(b.cols(), b.cols())));
        let mut ranges = Self {
            responses: [(b * 0.0).above(&Matrix::identity(b.cols()))].into_iter().chain(later).collect(),
            inputs: vec![0.0; b.cols()],
            half_widths: limits.iter().map(|limit| half_width(limit, limits)).collect(),
            is_stable: growth < 1.0 - MARGINAL,
        };

        // 1. An input's range is that of its own limits, or else what takes some other limit to its bound.
        let sized = Vec::from_iter(limits.iter().zip(&ranges.half_widths).map(|(limit, half)| {
            let excess = excess(problem, limit);
            let size = half.unwrap_or(excess[(0, a.rows() + b.cols())].abs());
            (limit.is_fixed(), ranges.effects(&excess), size)
        }));
        for must_be_fixed in [true, false] {
            let kind = sized.iter().filter(|(is_fixed, ..)| *is_fixed || !must_be_fixed);
            ranges.fill(&Vec::from_iter(kind.map(|(_, effects, size)| (effects, *size))));
        }

        // 2. The others move some limit or some term of the cost as far as those do.
        let cost = regulator.cost();
        let terms = cost.weight.above(&cost.linear_part().t());
        let terms = (0..terms.rows()).map(|i| terms.row_range(i..i + 1)).chain(kinks.iter().map(crease));
        let mut effects = Vec::from_iter(terms.map(|row| ranges.effects(&row)));
        effects.extend(sized.into_iter().map(|(_, effects, _)| effects));
        while let Some(first) = ranges.inputs.iter().position(|&range| range == 0.0) {
            ranges.fill(&Vec::from_iter(effects.iter().map(|effects| (effects, ranges.total(effects)))));
            if ranges.inputs[first] == 0.0 {
                ranges.inputs[first] = 1.0;
            }
        }
        ranges
    }

    /// Gives each input that has none the least range at which it moves one of these rows by its size.
    fn fill(&mut self, rows: &[(&Matrix, f64)]) {
        for (input, range) in self.inputs.iter_mut().enumerate().filter(|(_, range)| **range == 0.0) {
            let ranges = rows.iter().map(|(effects, size)| size / effects[(0, input)]);
            *range = ranges.filter(|range| range.is_normal()).reduce(f64::min).unwrap_or(0.0);
        }
    }

    /// How far one unit of each input can move a row that starts with the state and the input.
    fn effects(&self, row: &Matrix) -> Matrix {
        let row = row.column_range(0..self.responses[0].rows());
        let each = self.responses.iter().map(|response| row.product_without_dust(response).map(f64::abs));
        each.fold(Matrix::zeros(1, self.inputs.len()), |sum, own| sum + own)
    }

    fn total(&self, effects: &Matrix) -> f64 {
        (effects * Matrix::column(&self.inputs))[(0, 0)]
    }

    /// How far all inputs together can move it.
    pub fn reach(&self, row: &Matrix) -> f64 {
        self.total(&self.effects(row))
    }

    /// Of a constraint: what stands for its margin, where there is no equilibrium to count that from.
    pub fn size(&self, problem: &Problem, index: usize) -> f64 {
        let limit = &problem.plant().constraints[index];
        let reach = || Some(self.reach(&excess(problem, limit))).filter(|reach| reach.is_normal());
        self.half_widths[index].or_else(reach).unwrap_or(limit.size())
    }

    /// With its weight on a signal at the end of its range.
    pub(super) fn metric(&self, regulator: &Regulator, kinks: &[Kink]) -> (Quadratic, f64) {
        let (problem, cost) = (regulator.problem(), regulator.cost());
        let (signals, forcing) = cost.slope.shape();
        let unit = |i: usize| Matrix::from_fn(1, signals + forcing, |_, j| f64::from(i == j));
        // The least of the cost's own squares. An input's may lie far outside its limits, where a price puts it.
        let mut centre = -(cost.weight.unitless_inverse().unwrap_or(&cost.weight * 0.0) * &cost.slope);

        // Each row vanishes in the middle of its range.
        let mut rows: Vec<(Matrix, f64)> =
            kinks.iter().map(crease).map(|row| (row.clone(), self.reach(&row))).collect();
        for (limit, half) in
            problem.plant().constraints.iter().zip(&self.half_widths).filter(|(own, _)| !own.is_final)
        {
            let row = excess(problem, limit) + unit(signals) * half.unwrap_or(0.0);
            let reach = self.reach(&row);
            if let Some(input) = limit.single_input().filter(|_| limit.is_fixed() && half.is_some()) {
                let middle = row.column_range(signals..row.cols()) * -limit.on_inputs()[input].recip();
                centre.set_block(cost.states + input, 0, &middle);
            } else if limit.has_state() {
                rows.push((
                    row,
                    half.map_or(reach, |half| (2.0_f64.sqrt() * half).clamp(NARROWEST * reach, reach)),
                ));
            }
        }
        let ranges = Vec::from_iter((0..signals).map(|i| self.reach(&unit(i))));
        for (i, &range) in ranges.iter().enumerate().skip(if self.is_stable { cost.states } else { 0 }) {
            let row = unit(i) - Matrix::zeros(1, signals).beside(&centre.row_range(i..i + 1));
            rows.push((row, if i < cost.states { range / DETECTING.sqrt() } else { range }));
        }
        rows.retain(|(_, range)| range.is_normal());
        let rows =
            Matrix::from_rows(&Vec::from_iter(rows.iter().map(|(row, range)| (row * range.recip()).row(0))));

        let squares = Vec::from_iter(
            (0..signals).map(|i| cost.weight[(i, i)] * ranges[i].powi(2)).filter(|own| own.is_normal()),
        );
        let level = match squares.is_empty() {
            true => 1.0,
            false => f64::max(
                beside_squares(regulator.task.controller.precision) * least(squares.clone()),
                LEAST_LEVEL * greatest(squares),
            ),
        };
        let rule = rows.column_range(0..signals).t() * rows * level;
        let weight = (&cost.weight + rule.column_range(0..signals)).symmetric();
        let slope = rule.column_range(signals..rule.cols()) - &cost.weight * centre;
        (Quadratic { weight, slope, ..*cost }, level)
    }
}
