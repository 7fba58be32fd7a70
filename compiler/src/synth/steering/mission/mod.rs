//! A finite mission that steers a distribution. Here z is the state above the input, in real values.
//! At the end there is no input, and nothing depends on that part of z.

mod claims;
mod stage;

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::cone::Expr;
use ctl_numerics::{Matrix, reciprocals};

use crate::front::expr::{Slot, TIME, Tape};
use crate::front::model::{Clock, Demand, Final, Goal, Point, Role, Task};
use crate::problem::refusals::needs;
use crate::synth::Figure;
use crate::synth::mpc::chance::noise_has_law_and_stays_outside;
use crate::{Result, capacity, wording};
pub use stage::{Cost, Row, Stage};

/// The spreads' part of an objective is raised to this share of it, or the solver would not see them.
const LEAST_SHARE: f64 = 1e-5;

pub struct Mission<'a> {
    pub task: Task<'a>,
    pub clock: Clock,
    pub steps: usize,
    pub states: usize,
    pub inputs: usize,
    /// The mean of the first state.
    pub start: Matrix,
    pub final_means: Vec<FinalMean<'a>>,
    pub final_covariances: Vec<FinalCovariance<'a>>,
    /// Those of z.
    pub slots: Vec<Slot>,
    chances: Vec<Chance>,
}

/// rows · z = target
pub struct FinalMean<'a> {
    pub rows: Matrix,
    pub target: Matrix,
    pub statement: &'a Final,
}

/// The covariance of rows · z is the identity, or at most that: the rows are whitened by the bound.
pub struct FinalCovariance<'a> {
    pub rows: Matrix,
    pub is_exact: bool,
    pub statement: &'a Final,
}

/// One row of a chance constraint, with its share of the risk.
struct Chance {
    excess: Tape,
    has_input: bool,
    risk: f64,
    requirement: usize,
}

/// Of z.
#[derive(Clone)]
pub struct Moments {
    pub mean: Matrix,
    pub covariance: Matrix,
}

impl<'a> Mission<'a> {
    pub fn new(task: Task<'a>, method: &str) -> Result<Self> {
        let steps =
            task.controller.horizon.ok_or_else(|| needs(&task, method, "a horizon", "horizon 20;"))?.value;
        let clock = task
            .plant
            .period
            .map(Clock::even)
            .or(task.controller.clock())
            .ok_or_else(|| task.needs_sample())?;
        let (deviation, _) = task
            .initial_state()
            .ok_or_else(|| needs(&task, method, "a start", "initial x ~ normal(0, 0.01);"))?;
        noise_has_law_and_stays_outside(&task, method)?;
        let (states, inputs) = (task.plant.slots(Role::is_state), task.plant.slots(Role::is_input));
        capacity::STEERED.admit(states.len() + inputs.len(), task.span())?;
        let mut mission = Self {
            task,
            clock,
            steps,
            states: states.len(),
            inputs: inputs.len(),
            start: deviation + task.operating(Role::is_state),
            final_means: Vec::new(),
            final_covariances: Vec::new(),
            slots: [states, inputs].concat(),
            chances: chances(&task, steps)?,
        };
        mission.check_costs()?;
        for statement in &task.controller.finals {
            let origin = Matrix::zeros(mission.slots.len(), 1);
            let (offset, rows) = mission.linearised(&task.tape(&statement.terms), steps, &origin)?;
            match &statement.goal {
                Goal::Mean(target) => {
                    mission.final_means.push(FinalMean { rows, target: target - offset, statement })
                }
                Goal::Covariance { bound, is_exact } => {
                    let rows = bound.cholesky().and_then(|factor| factor.solve(&rows)).ok_or_else(|| {
                        Diagnostic::new(
                            Code::Numerical,
                            statement.span,
                            "this covariance is too nearly singular",
                        )
                        .help("widen it")
                    })?;
                    mission.final_covariances.push(FinalCovariance { rows, is_exact: *is_exact, statement });
                }
            }
        }
        Ok(mission)
    }

    pub fn point(&self, step: usize, z: &Matrix) -> Point {
        let mut point = self.task.operating_point();
        point[TIME] = self.clock.time(step);
        self.slots.iter().zip(z.as_slice()).for_each(|(&slot, &value)| point[slot] = value);
        point
    }

    /// The values of some terms, and their slopes in z.
    pub fn linearised(&self, terms: &Tape, step: usize, z: &Matrix) -> Result<(Matrix, Matrix)> {
        let point = self.point(step, z);
        let slopes = terms.jacobian(&point, &self.slots).map_err(|span| no_derivative(span, point[TIME]))?;
        Ok((Matrix::column(&terms.at(&point)), slopes))
    }

    pub fn state(&self, z: &Matrix) -> Matrix {
        z.row_range(0..self.states)
    }

    pub fn input(&self, z: &Matrix) -> Matrix {
        z.row_range(self.states..self.slots.len())
    }

    /// With zeros for the input.
    pub fn lifted(&self, state: &Matrix) -> Matrix {
        state.above(&Matrix::zeros(self.inputs, state.cols()))
    }

    /// A covariance of the state, as one of z.
    pub fn padded(&self, covariance: &Matrix) -> Matrix {
        covariance.block_diagonal(&Matrix::zeros(self.inputs, self.inputs))
    }

    /// The share by which a plan keeps inside its bounds on a spread, so that rounding does not take it outside.
    pub fn spare(&self) -> f64 {
        self.task.controller.precision.pick(2e-6, 1e-4)
    }

    /// How far a plan keeps inside a row. `units` has the size of a change in each entry of z.
    pub fn clearance(&self, row: &Row, z: &Matrix, units: &[f64]) -> f64 {
        let size = (row.slope.map(f64::abs) * z.map(f64::abs))[(0, 0)] + row.offset.abs();
        1e-7 * row.unit(units) + 16.0 * self.task.controller.precision.epsilon() * size
    }

    /// Each final mean's miss, in those units.
    pub fn misses(&self, last: &Expr, units: &[f64]) -> Expr {
        let miss = |goal: &FinalMean| {
            let sizes =
                goal.rows.t().quad(&Matrix::diagonal(units).map(|unit| unit * unit)).diagonal_scales();
            Matrix::diagonal(&reciprocals(&sizes)) * (&goal.rows * last - &goal.target)
        };
        Expr::column_of(&self.final_means.iter().map(miss).collect::<Vec<_>>())
    }

    /// `feedforward`, `mean` and `cov`.
    pub fn results(&self, means: &[Matrix], moments: &[Moments]) -> [(&'static str, Figure); 3] {
        let covariance =
            |moments: &Moments| Figure::Matrix(moments.covariance.block(0..self.states, 0..self.states));
        [
            (
                "feedforward",
                Figure::per_step(means[..self.steps].iter().map(|z| Figure::column(&self.input(z)))),
            ),
            ("mean", Figure::per_step(means.iter().map(|z| Figure::column(&self.state(z))))),
            ("cov", Figure::per_step(moments.iter().map(covariance))),
        ]
    }
}

/// The factors for the means' and the spreads' parts of an objective, given their sizes.
pub fn objective_scales(means: f64, spreads: f64) -> [f64; 2] {
    let whole = Some(means + spreads).filter(|&whole| whole > 0.0).unwrap_or(1.0);
    [whole.recip(), if spreads > 0.0 { whole.recip().max(LEAST_SHARE / spreads) } else { whole.recip() }]
}

pub fn no_derivative(span: Span, time: f64) -> Diagnostic {
    let message = format!(
        "at t = {} on the mission's path, this has no finite value or no derivative",
        wording::number(time)
    );
    Diagnostic::new(Code::Structure, span, message)
        .help("write it in a smooth form, or start the mission elsewhere")
}

/// A statement's risk is split evenly over its rows, and under `always` over the steps too.
fn chances(task: &Task, steps: usize) -> Result<Vec<Chance>> {
    let (mut chances, inputs) = (Vec::new(), task.plant.slots(Role::is_input));
    for (requirement, statement) in task.controller.aims.requirements.iter().enumerate() {
        let Demand::Chance { rows, probability, is_always } = &statement.demand else { continue };
        let risk = (1.0 - probability) / (rows.len() * if *is_always { steps } else { 1 }) as f64;
        for row in rows {
            let excess = task.tape(&[row.excess]);
            convex_risk(risk, statement.span)?;
            chances.push(Chance { has_input: excess.reads(&inputs).is_some(), excess, risk, requirement });
        }
    }
    Ok(chances)
}

pub fn convex_risk(risk: f64, span: Span) -> Result<()> {
    if risk <= 0.5 {
        return Ok(());
    }
    Err(Diagnostic::new(Code::Value, span, "a probability below one half would reward a wider spread")
        .help("ask for at least 0.5"))
}
