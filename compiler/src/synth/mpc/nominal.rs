//! The plan without noise of a plant that is regulated to one equilibrium, as a nearest-point problem: its cost is z₀ᵀP z₀ + ‖w‖².

use ctl_numerics::nearest_point::{Limit, OnlineTightening, Tables};
use ctl_numerics::polytope::{Face, Polytope};
use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, reciprocals};

use super::chance::{ChancePlant, Row};
use super::prediction::{Policy, placed, predict};
use super::solver::laid_out;
use super::terminal_set::TerminalSet;
use crate::Result;
use crate::front::model::Precision;
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{Builder, MOST_NUMBERS, Quantity, Vector};

/// A cost-to-go that changes by less than this, against each state's own weight, changes by rounding alone.
const SETTLED: f64 = 1e-12;

pub struct Nominal {
    pub variables: usize,
    /// The state at steps 0 to N and the input at 0 to N − 1, as matrices on w and then the parameter.
    states: Vec<Matrix>,
    inputs: Vec<Matrix>,
    pub p: Matrix,
    precision: Precision,
    /// The share of its margin that a row gives up for each step that it lies ahead.
    grade: f64,
}

impl Nominal {
    /// The first state is `basis` times the parameter.
    pub fn new(plant: &ChancePlant, terminal: &Matrix, basis: &Matrix) -> Result<Self> {
        let (equation, unsolved) =
            (&plant.equation, || ill_conditioned(&plant.task, "the Riccati recursion"));
        let (mut p, mut laws) = (terminal.clone(), Vec::new());
        for _ in 0..plant.horizon {
            let Solution { p: before, k } = equation.step_back(&p).ok_or_else(unsolved)?;
            laws.push((k, equation.curvature(&p).whitener().ok_or_else(unsolved)?));
            // Steps with the very same law can share their rows.
            let units = reciprocals(&p.diagonal_scales());
            if (&before - &p).scaled(&units, &units).largest() > SETTLED {
                p = before;
            }
        }
        let (size, variables) = (equation.b.cols(), plant.horizon * equation.b.cols());
        let first = Matrix::zeros(basis.rows(), variables).beside(basis);
        let policy = |(step, (gain, whitener)): (usize, (Matrix, Matrix))| Policy {
            gain,
            offset: placed(&whitener, step * size, first.cols()),
            forcing: &first * 0.0,
        };
        let steps = predict(equation, first.clone(), laws.into_iter().rev().enumerate().map(policy));
        let (inputs, later): (Vec<_>, Vec<_>) = steps.map(|step| (step.input, step.next)).unzip();
        let states = [vec![first], later].concat();
        Ok(Self { variables, states, inputs, p, precision: plant.task.controller.precision, grade: 0.0 })
    }

    /// For any prediction. It and its cost are on some variables, led by the first input's, and then the parameter.
    pub fn from_cost(
        plant: &ChancePlant,
        cost: &Matrix,
        states: &[Matrix],
        inputs: &[Matrix],
    ) -> Option<Self> {
        let (parameters, variables) = (states[0].rows(), cost.rows() - states[0].rows());
        let inverse = cost.block(0..variables, 0..variables).inverse()?.symmetric();
        let mut change = Matrix::identity(cost.rows());
        // A lower triangle leaves the first input to the head of w.
        change.set_block(
            0,
            0,
            &inverse.cholesky()?.beside(&-(inverse * cost.block(0..variables, variables..cost.cols()))),
        );
        let [states, inputs] =
            [states, inputs].map(|signals| signals.iter().map(|signal| signal * &change).collect());
        let p = change.column_range(variables..variables + parameters).quad(cost);
        Some(Self { variables, states, inputs, p, precision: plant.task.controller.precision, grade: 0.0 })
    }

    /// That the state at this step lies in the set.
    pub fn within(&self, step: usize, set: &Polytope) -> Vec<Limit> {
        let limit =
            |face: &Face| self.bounded(&Matrix::from_rows(&[&face.row]), &self.states[step], face.bound);
        set.faces.iter().map(limit).collect()
    }

    pub fn graded(self, plant: &ChancePlant) -> Self {
        Self { grade: grade(plant), ..self }
    }

    /// `backoff` is the row's in the long run, and `online_tightening` gives the present one.
    pub fn limit_tightened_online(
        &self,
        row: &Row,
        step: usize,
        backoff: f64,
        online_tightening: Option<OnlineTightening>,
    ) -> Limit {
        Limit {
            online_tightening,
            ..self.limit(row, step, row.margin - self.grade * step as f64 * (row.margin - backoff))
        }
    }

    /// The first input, as matrices on the head of w and on the parameter.
    pub fn first_input(&self) -> (Matrix, Matrix) {
        let input = &self.inputs[0];
        (input.column_range(0..input.rows()), input.column_range(self.variables..input.cols()))
    }

    /// That of the QP which the step has just solved, for this parameter.
    pub fn report_plan(&self, builder: &mut Builder, plant: &ChancePlant, parameter: Vector) {
        let mut report = |quantity: Quantity, signals: &[Matrix], origin: &Matrix| {
            if signals.len() * signals[0].as_slice().len() > MOST_NUMBERS {
                return;
            }
            let stacked = signals.iter().fold(Matrix::zeros(0, signals[0].cols()), |all, own| all.above(own));
            builder.report_steps(quantity, origin.rows(), |builder| {
                let terms = [
                    (stacked.column_range(0..self.variables).into(), builder.solution(self.variables)),
                    (stacked.column_range(self.variables..stacked.cols()).into(), parameter),
                ];
                builder.affine("plan", Matrix::column(&origin.as_slice().repeat(signals.len())), &terms)
            });
        };
        report(Quantity::PlannedInputs, &self.inputs, &plant.rest_input);
        report(Quantity::PlannedStates, &self.states[1..], &plant.rest_state);
    }

    pub fn limit(&self, row: &Row, step: usize, margin: f64) -> Limit {
        let limit = match self.inputs.get(step) {
            Some(input) => {
                self.bounded(&row.on_states.beside(&row.on_inputs), &self.states[step].above(input), margin)
            }
            None => self.bounded(&row.on_states, &self.states[step], margin),
        };
        Limit { relaxation_weight: row.margin, ..limit }
    }

    fn bounded(&self, weights: &Matrix, signals: &Matrix, margin: f64) -> Limit {
        let mut normal = weights.product_without_dust(signals).row(0);
        Limit {
            shift: normal.split_off(self.variables),
            normal,
            lower: f64::NEG_INFINITY,
            upper: margin,
            relaxation_weight: margin,
            ..Limit::default()
        }
    }

    /// `steps` has the same limits, in the same order, for each step.
    pub fn tables(
        &self,
        steps: Vec<Vec<Limit>>,
        terminal: &TerminalSet,
        has_interpolation: bool,
    ) -> Tables<f64> {
        self.tables_with(steps, terminal, Vec::new(), has_interpolation)
    }

    pub fn tables_with(
        &self,
        steps: Vec<Vec<Limit>>,
        terminal: &TerminalSet,
        others: Vec<Limit>,
        has_interpolation: bool,
    ) -> Tables<f64> {
        let (end, kept) = (&self.states[self.inputs.len()], 1.0 - self.grade * self.inputs.len() as f64);
        let faces = terminal
            .margins
            .iter()
            .enumerate()
            .map(|(i, &margin)| self.bounded(&terminal.rows.row_range(i..i + 1), end, kept * margin));
        let (rows, layout) = laid_out(steps, faces.collect(), others, has_interpolation);
        Tables::new(self.variables, &rows, layout, self.precision.epsilon())
    }
}

/// For a plan that starts where the last one led: rounding would leave that just outside a row that it rode. So a row
/// gives up this share of its margin for each step that it lies ahead.
pub fn grade(plant: &ChancePlant) -> f64 {
    // A reference far beyond a limit adds rounding of its own size.
    let single: f64 = if plant.is_plain { 1e-4 } else { 1e-3 };
    plant.task.controller.precision.pick(1e-10, single.min(0.01 / plant.horizon as f64))
}
