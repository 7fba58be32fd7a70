//! A regulator's horizon as a nearest-point problem: its predictions, and a constraint on them as a row.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::Limit;

use super::departures::Departures;
use super::prediction::{Policy, Step, placed, predict};
use super::telemetry::{Move, report_plan};
use crate::Result;
use crate::front::model::LinearLimit;
use crate::problem::Problem;
use crate::problem::unsolvable::needs_input_weight;
use crate::program::{Builder, Vector};
use crate::synth::riccati::regulator::{Regulator, Stage};

/// When limits conflict, one that the input alone can meet is relaxed this much less than one on the state.
pub const FIRMLY: f64 = 1e-4;

/// The share of a rate limit that a plan leaves unused at this step, for what it could not foresee. A plan that brakes at
/// the full rate would have nothing to add.
pub fn rate_reserve(step: usize) -> f64 {
    0.2 * (1.0 - 0.5_f64.powf(step as f64))
}

pub fn unreached_final(limit: &LinearLimit) -> Diagnostic {
    Diagnostic::new(Code::Structure, limit.spans[0], "no planned input reaches this final limit")
        .help("lengthen the horizon, or limit what the inputs can move")
}

/// A signal is a matrix on these: the variables, the state, the whole forcing, and whatever else a method adds.
pub struct Columns<'c> {
    problem: &'c Problem,
    pub variables: usize,
    pub width: usize,
    /// The signals that limits are on, at the operating point.
    centre: Matrix,
}

impl<'c> Columns<'c> {
    pub fn new(problem: &'c Problem, variables: usize, others: usize) -> Self {
        let centre = problem.operating_known().above(&problem.operating_input);
        Self { problem, variables, width: variables + 1 + problem.parameter_size() + others, centre }
    }

    /// The column of the forcing's 1.
    pub fn one(&self) -> usize {
        self.variables + self.problem.states.len()
    }

    pub fn placed(&self, block: &Matrix, column: usize) -> Matrix {
        placed(block, column, self.width)
    }

    /// A limit's factors that are not zero, and the real values of the signals that they multiply.
    pub fn terms(
        &self,
        limit: &LinearLimit,
        state: &Matrix,
        step: usize,
        input: &Matrix,
    ) -> (Matrix, Matrix) {
        let measured = 1..1 + self.problem.exogenous.measured();
        let others = self
            .placed(&self.problem.exogenous.forcing_at(step).row_range(measured), self.one())
            .above(input);
        let read = Vec::from_iter((0..limit.row.len()).filter(|&i| limit.row[i] != 0.0));
        let entry = |i: usize, j: usize| match read[i].checked_sub(state.rows()) {
            None => state[(read[i], j)],
            Some(other) => others[(other, j)],
        };
        let centre = self.placed(&self.centre.select(&read, &[0]), self.one());
        (
            Matrix::from_rows(&[&limit.row]).select_columns(&read),
            Matrix::from_fn(read.len(), self.width, entry) + centre,
        )
    }

    pub fn value(&self, limit: &LinearLimit, state: &Matrix, step: usize, input: &Matrix) -> Matrix {
        let (factors, signals) = self.terms(limit, state, step, input);
        factors.product_without_dust(&signals)
    }

    /// The row that bounds this value as the limit says. `unit` takes a soft limit's cost to that of ‖w‖².
    pub fn row(&self, limit: &LinearLimit, value: &Matrix, unit: f64) -> Limit {
        let mut normal = value.row(0);
        let constant = normal.remove(self.one());
        let firmness =
            if limit.moves() { FIRMLY } else { f64::from(limit.has_state() && limit.weight.is_none()) };
        let row = Limit {
            shift: normal.split_off(self.variables),
            normal,
            lower: limit.lower - constant,
            upper: limit.upper - constant,
            relaxation_weight: firmness * limit.size(),
            softness: limit.weight.map_or(0.0, |weight| (weight * unit).recip()),
            online_tightening: None,
        };
        self.unless_settled(row)
    }

    /// What a dead time has already settled must not make the step infeasible.
    pub fn unless_settled(&self, row: Limit) -> Limit {
        let is_settled = self.problem.has_delay() && row.normal.iter().all(|&entry| entry == 0.0);
        if is_settled { row.left_out() } else { row }
    }
}

/// The law of each step, with its departures in units that cost alike.
pub struct Horizon<'h> {
    pub regulator: &'h Regulator<'h>,
    pub stages: &'h [Stage],
    pub whiteners: Vec<Matrix>,
    /// What takes the model's stage cost to the units of ‖w‖². The cost's overall size has no bearing on the plan.
    pub unit: f64,
    /// Without it, the departures are the variables.
    pub departures: Option<&'h Departures>,
}

impl<'h> Horizon<'h> {
    pub fn new(regulator: &'h Regulator, stages: &'h [Stage]) -> Result<Self> {
        let unit = stages[0].curvature.largest().recip();
        let whiteners =
            stages.iter().map(|stage| (&stage.curvature * unit).whitener()).collect::<Option<_>>();
        let whiteners = whiteners.ok_or_else(|| needs_input_weight(regulator.cost()))?;
        Ok(Self {
            regulator,
            stages,
            whiteners,
            unit: unit * regulator.problem().stage_weight,
            departures: None,
        })
    }

    pub fn with<'d>(&self, departures: Option<&'d Departures>) -> Horizon<'d>
    where
        'h: 'd,
    {
        Horizon { whiteners: self.whiteners.clone(), departures, ..*self }
    }

    /// If `is_solved`, by the QP that the step has just called.
    pub fn report_plan(&self, builder: &mut Builder, parameter: Vector, is_solved: bool) {
        let regulator = self.regulator;
        let slope = regulator.equation.a.beside(&regulator.equation.b);
        let plan = |_, step: usize| {
            let Stage { k, feedforward, .. } = &self.stages[step];
            let forced = &regulator.drift * regulator.forcing_at(step);
            Move::new([&self.whiteners[step], k, feedforward], [&slope, &forced])
        };
        let solution = |builder: &mut Builder, size: usize| builder.solution_if(is_solved, size);
        let departures = |builder: &mut Builder| match self.departures {
            Some(departures) => departures.compute(builder, solution, parameter),
            None => solution(builder, self.stages.len() * regulator.problem().inputs()),
        };
        report_plan(builder, &regulator.lowered, (&plan, self.stages.len()), (parameter, &departures));
    }

    pub fn predict<'p>(&'p self, columns: &'p Columns) -> impl Iterator<Item = Step> + 'p {
        let regulator = self.regulator;
        let policy = move |(step, (stage, whitener)): (usize, (&Stage, &Matrix))| Policy {
            gain: stage.k.clone(),
            offset: self.departures.map_or_else(
                || columns.placed(whitener, step * whitener.cols()),
                |departures| whitener * departures.at(step),
            ) + columns.placed(&stage.feedforward, columns.one()),
            forcing: columns.placed(&(&regulator.drift * regulator.forcing_at(step)), columns.one()),
        };
        let first = columns.placed(&Matrix::identity(regulator.equation.a.rows()), columns.variables);
        predict(&regulator.equation, first, self.stages.iter().zip(&self.whiteners).enumerate().map(policy))
    }
}
