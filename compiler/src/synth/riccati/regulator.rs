//! Linear-quadratic regulation, with constant terms in the plant and linear terms in the cost.
//!
//! Those terms are linear in a step's *drives*: 1, the references and measured disturbances, and under `track` the
//! push on each state and the target's freedom. *All drives* are the same with every previewed value. A law's *parameter*
//! is the planned state, and then all drives but the 1.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Complex, Matrix, Time};

use super::sampling::counts_calls;
use crate::certify::{self, Claim};
use crate::front::model::{Affine, Feature, Quadratic, Role, Task};
use crate::lower::target::Target;
use crate::problem::unsolvable::{Culprit, ill_conditioned, not_stabilisable};
use crate::program::{Selector, Table};
use crate::synth::{Figure, Options};
use crate::tamper::tamper;
use crate::{Result, capacity};

pub struct Regulator<'a> {
    pub task: Task<'a>,
    pub equation: Equation,
    /// How far the state moves from the operating point on its own. Like the cost's slope, it has a column for each drive.
    pub drift: Matrix,
    pub cost: Quadratic,
    /// What the model's stage cost was multiplied by.
    pub stage_weight: f64,
    pub target: Option<Target>,
    pub offset_time: Option<f64>,
}

/// The cost-to-go xᵀPx + 2 xᵀ slope · all drives.
#[derive(Clone)]
pub struct CostToGo {
    pub p: Matrix,
    pub slope: Matrix,
}

/// The law u = feedforward · all drives − Kx at one step, or at all.
pub struct Stage {
    pub k: Matrix,
    pub feedforward: Matrix,
    /// The weight on a departure from this law.
    pub curvature: Matrix,
    pub before: CostToGo,
    /// P after the step.
    pub after: Matrix,
}

pub fn equation(time: Time, plant: &Affine, cost: &Quadratic) -> Equation {
    Equation { time, a: plant.state.clone(), b: plant.input.clone(), q: cost.q(), s: cost.s(), r: cost.r() }
}

pub fn needs_input_weight(cost: &Quadratic) -> Diagnostic {
    Diagnostic::new(
        Code::Structure,
        cost.span,
        "this cost does not determine the input: its weight on the inputs is not positive definite",
    )
    .help("weigh every input, as in `+ quad(u, 0.01)`")
}

impl<'a> Regulator<'a> {
    /// In the plant's own time, unless it is designed as sampled; the cost is then summed over the calls.
    pub fn new(task: Task<'a>, options: &Options) -> Result<Self> {
        let (point, remembered, goal) =
            (task.operating_point(), task.remembered_inputs(), task.controller.aims.tracked.first());
        let (mut time, mut plant, mut stage_weight) = (task.plant.time, task.dynamics(&point)?, 1.0);
        let cost = task.stage_cost(&point)?;
        if time == Time::Continuous && (task.is_designed_as_sampled || counts_calls(&task)) {
            (time, plant, stage_weight) =
                (Time::Discrete, task.stepped(&plant)?, task.period().unwrap_or(1.0));
        }
        if time == Time::Continuous && !cost.r().is_definite() {
            return Err(needs_input_weight(&cost));
        }
        let (states, last) = (plant.state.rows(), remembered.rows());
        let pushes = Matrix::identity(states).column_range(0..goal.map_or(0, |_| states));
        let drift = plant.value.beside(&plant.given).beside(&pushes);
        let drift = drift.above(&Matrix::zeros(last, drift.cols()));
        plant.state = plant.state.block_diagonal(&Matrix::zeros(last, last));
        plant.input = plant.input.above(&remembered);
        let mut cost = cost.times(stage_weight);
        cost.slope = widened(&cost.slope, drift.cols());
        let equation = equation(time, &plant, &cost);
        let target = goal.map(|goal| Target::new(&task, &equation, &drift, &cost, goal.span)).transpose()?;
        if let Some(target) = &target {
            // The cost counts from the target, wherever its own least value lies.
            cost.slope = -(&cost.weight * target.cheapest.beside(&target.freedom));
        } else if let Some(span) = options.place("offset_time") {
            return Err(Diagnostic::new(Code::Method, span, "this option belongs to `track`")
                .help("add that, or remove this"));
        }
        let (drift, offset_time) = (widened(&drift, cost.slope.cols()), options.positive("offset_time")?);
        let regulator = Self { task, equation, drift, cost, stage_weight, target, offset_time };
        if let Some(horizon) = task.controller.horizon {
            let rows = regulator.cost.weight.rows();
            capacity::TABLE
                .admit(horizon.value * rows * (rows + regulator.parameter_size()), horizon.span)?;
        }
        task.terminal_cost(&point).map(|_| regulator)
    }

    /// The matrix that takes all drives to those of this step.
    pub fn drives_at(&self, step: usize) -> Matrix {
        let (places, previewed) = (self.task.given_places(step), self.previewed());
        let picker = Matrix::from_fn(places.len(), previewed, |i, j| f64::from(places[i] == j));
        Matrix::identity(1)
            .block_diagonal(&picker)
            .block_diagonal(&Matrix::identity(self.drift.cols() - 1 - places.len()))
    }

    fn previewed(&self) -> usize {
        self.task.givens().map(|(observed, _)| observed.width()).sum()
    }

    pub fn parameter_size(&self) -> usize {
        self.equation.a.rows() + self.drives_at(0).cols() - 1
    }

    /// The matrix that takes the parameter to the planned state and this step's given values; and their operating values.
    pub fn known_at(&self, step: usize) -> (Matrix, Matrix) {
        let (slots, drives) = (self.task.given_slots(), self.drives_at(step));
        let picker = Matrix::identity(self.equation.a.rows())
            .block_diagonal(&drives.block(1..1 + slots.len(), 1..drives.cols()));
        (picker, self.task.operating_values(&[self.task.planned_state(), slots].concat()))
    }

    /// Refuses a cost that would lead a nonlinear plant away from where its linear model holds.
    pub fn staying_near(self) -> Result<Self> {
        if self.task.is_linearised() && !self.task.has(Feature::Reference) && self.target.is_none() {
            self.cost.clone().centred()?;
        }
        Ok(self)
    }

    /// The law of an infinite horizon.
    pub fn stationary(&self) -> Result<Stage> {
        let Solution { p, k } = self.equation.solve().ok_or_else(|| self.diagnose())?;
        let f = self.equation.closed_loop(&k);
        let pushed = if self.equation.time == Time::Discrete { f.t() * &p } else { p.clone() } * &self.drift;
        let slope = (-self.equation.time.drift(&f).t()).solve(&(self.slope_under(&k) + pushed));
        let after = CostToGo { slope: slope.ok_or_else(|| self.diagnose())? * self.drives_at(usize::MAX), p };
        let stage = self.stage(Solution { p: after.p.clone(), k }, &after, usize::MAX)?;
        Ok(Stage { before: after, ..stage })
    }

    /// The law of each step of the horizon. If the terminal cost is a `stationary` law's, every step has that law's gain.
    pub fn backwards(
        &self,
        terminal: CostToGo,
        stationary: Option<&Stage>,
        steps: usize,
    ) -> Result<Vec<Stage>> {
        let mut stages: Vec<Stage> = Vec::new();
        for step in (0..steps).rev() {
            let after = stages.last().map_or(&terminal, |stage| &stage.before);
            if !after.p.is_finite() {
                return Err(self.diagnose());
            }
            let solution = match stationary {
                Some(law) => Solution { p: law.after.clone(), k: law.k.clone() },
                None => self.equation.step_back(&after.p).ok_or_else(|| needs_input_weight(&self.cost))?,
            };
            stages.push(self.stage(solution, after, step)?);
        }
        stages.reverse();
        Ok(stages)
    }

    /// The model's `terminal`, if it has one.
    pub fn given_terminal(&self) -> Result<Option<CostToGo>> {
        let terminal = self.task.terminal_cost(&self.task.operating_point())?;
        Ok(terminal.map(|cost| self.at_the_end(&cost)))
    }

    /// The cost's part in the plant's own state.
    fn at_the_end(&self, cost: &Quadratic) -> CostToGo {
        let own = Matrix::diagonal(
            &(0..cost.states).map(|i| f64::from(i < self.task.plant.dynamics.len())).collect::<Vec<_>>(),
        );
        let p = own.quad(&cost.q());
        let slope = match &self.target {
            Some(target) => -(&p * target.cheapest.beside(&target.freedom).row_range(0..cost.states)),
            None => own * cost.state_slope(),
        };
        CostToGo { p, slope: slope * self.drives_at(usize::MAX) }
    }

    /// The law of `lqr` and `lqg`: one stage, or one for each step of the horizon.
    pub fn law(&self) -> Result<Vec<Stage>> {
        let Some(horizon) = self.task.controller.horizon else { return Ok(vec![self.stationary()?]) };
        let cost = self.task.stage_cost(&self.task.operating_point())?;
        let terminal = self.given_terminal()?.unwrap_or_else(|| self.at_the_end(&cost));
        self.backwards(terminal, None, horizon.value)
    }

    fn slope_under(&self, k: &Matrix) -> Matrix {
        self.cost.state_slope() - k.t() * self.cost.input_slope()
    }

    pub fn stage(&self, Solution { p, k }: Solution, after: &CostToGo, step: usize) -> Result<Stage> {
        let (curvature, drives) = (self.equation.curvature(&after.p), self.drives_at(step));
        let ahead = if self.equation.time == Time::Discrete {
            &after.p * &self.drift * &drives + &after.slope
        } else {
            after.slope.clone()
        };
        let pull = self.cost.input_slope() * &drives + self.equation.b.t() * &ahead;
        let feedforward = -curvature
            .solve(&pull)
            .filter(|_| curvature.is_definite())
            .ok_or_else(|| needs_input_weight(&self.cost))?;
        let slope = self.slope_under(&k) * drives + self.equation.closed_loop(&k).t() * ahead;
        Ok(Stage { k, feedforward, curvature, before: CostToGo { p, slope }, after: after.p.clone() })
    }

    pub fn diagnose(&self) -> Diagnostic {
        let Equation { time, a, b, q, s, r } = &self.equation;
        let unweighted = || {
            // What a cross term lets the input cancel is not weighed.
            let cancel = r.reliable_inverse().map_or_else(|| s.t() * 0.0, |inverse| inverse * s.t());
            let culprit = Culprit::marginal(&self.task, *time, &(a - b * &cancel).t(), &(q - s * cancel))?;
            let message = "no optimal law stabilises the plant: the cost does not weigh";
            Some(
                culprit
                    .unweighted(&self.task, message, "add a weight on those states, however small")
                    .label(self.cost.span, "this cost"),
            )
        };
        let diagnosis = not_stabilisable(&self.task, *time, a, b).or_else(unweighted);
        diagnosis.unwrap_or_else(|| {
            if r.is_definite() {
                ill_conditioned(&self.task, "the Riccati equation")
            } else {
                needs_input_weight(&self.cost)
            }
        })
    }

    pub fn optimality(&self, stages: &[Stage]) -> Claim {
        let residual = |stage: &Stage| {
            let mut solution = Solution { p: stage.before.p.clone(), k: stage.k.clone() };
            tamper("Riccati", [&mut solution.p]);
            certify::riccati_residual(&self.equation, &solution, &stage.after, self.task.controller.precision)
        };
        let subject = if self.task.controller.horizon.is_some() { "recursion" } else { "equation" };
        certify::riccati(&format!("K and P solve the Riccati {subject}"), stages.iter().map(residual))
    }

    pub fn poles(&self, law: &Stage) -> Option<Vec<Complex>> {
        self.task.poles_of(
            self.equation.time,
            &self.equation.closed_loop(&law.k),
            &self.task.ignored_states(),
        )
    }

    /// `K` and `P`, and `feedforward` and `given_gain` if there are any.
    pub fn results(&self, stages: &[Stage]) -> Vec<(&'static str, Figure)> {
        let each = |figure: &dyn Fn(&Stage) -> Figure| match self.task.controller.horizon {
            Some(_) => Figure::per_step(stages.iter().map(figure)),
            None => figure(&stages[0]),
        };
        let mut results =
            vec![("K", each(&|stage| (&stage.k).into())), ("P", each(&|stage| (&stage.before.p).into()))];
        if stages.iter().any(|stage| !stage.feedforward.column_range(0..1).is_zero()) {
            results
                .push(("feedforward", each(&|stage| Figure::column(&stage.feedforward.column_range(0..1)))));
        }
        if self.previewed() > 0 {
            results.push((
                "given_gain",
                each(&|stage| Figure::Matrix(stage.feedforward.column_range(1..1 + self.previewed()))),
            ));
        }
        results
    }

    /// The real input is the first, plus the second times the parameter.
    pub fn tables(&self, stages: &[Stage]) -> (Table, Table) {
        let rest = self.task.operating(Role::is_input);
        let offsets = stages.iter().map(|stage| &rest + stage.feedforward.column_range(0..1));
        let gain = |Stage { k, feedforward, .. }: &Stage| {
            (-k).beside(&feedforward.column_range(1..feedforward.cols()))
        };
        (Table::by(Selector::Step, offsets), Table::by(Selector::Step, stages.iter().map(gain)))
    }
}

fn widened(matrix: &Matrix, cols: usize) -> Matrix {
    matrix.beside(&Matrix::zeros(matrix.rows(), cols - matrix.cols()))
}
