//! Linear-quadratic regulation, with constant terms in the plant and linear terms in the cost.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time};

use super::unsolvable::{Culprit, ill_conditioned, not_stabilisable};
use crate::certify::{self, Claim};
use crate::methods::Figure;
use crate::model::{Affine, Quadratic, Role, Task};
use crate::program::{Selector, Table};
use crate::{Result, capacity};

pub struct Regulator<'a> {
    pub task: Task<'a>,
    pub equation: Equation,
    /// How far the state moves from the operating point on its own.
    pub drift: Matrix,
    pub cost: Quadratic,
}

/// The cost-to-go xᵀPx + 2 slopeᵀx.
#[derive(Clone)]
pub struct CostToGo {
    pub p: Matrix,
    pub slope: Matrix,
}

/// The law u = feedforward − Kx at one step, or at all.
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
    /// In the plant's own time, unless there is a horizon: that counts calls, and the cost is then summed over them.
    pub fn new(task: Task<'a>) -> Result<Self> {
        let point = task.operating_point();
        let (mut time, mut plant, mut cost) =
            (task.plant.time, task.dynamics(&point)?, task.stage_cost(&point)?);
        if let (Time::Continuous, Some(_)) = (time, task.controller.horizon) {
            plant = task.stepped(&plant)?;
            (time, cost) = (Time::Discrete, cost.times(task.period().unwrap_or(1.0)));
        }
        if time == Time::Continuous && !cost.r().is_definite() {
            return Err(needs_input_weight(&cost));
        }
        if let Some(horizon) = task.controller.horizon {
            capacity::TABLE.admit(horizon.value * cost.weight.as_slice().len(), horizon.span)?;
        }
        task.terminal_cost(&point)?;
        Ok(Self { task, equation: equation(time, &plant, &cost), drift: plant.value, cost })
    }

    /// Refuses a cost that would lead a nonlinear plant away from where its linear model holds.
    pub fn staying_near(self) -> Result<Self> {
        if !certify::assumptions(&self.task).is_empty() {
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
        let after = CostToGo { slope: slope.ok_or_else(|| self.diagnose())?, p };
        let stage = self.stage(Solution { p: after.p.clone(), k }, &after)?;
        Ok(Stage { before: after, ..stage })
    }

    /// The law of each step of the horizon.
    pub fn backwards(&self, terminal: CostToGo, steps: usize) -> Result<Vec<Stage>> {
        let mut stages: Vec<Stage> = Vec::new();
        for _ in 0..steps {
            let after = stages.last().map_or(&terminal, |stage| &stage.before);
            if !after.p.is_finite() {
                return Err(self.diagnose());
            }
            let solution = self.equation.step_back(&after.p).ok_or_else(|| needs_input_weight(&self.cost))?;
            stages.push(self.stage(solution, after)?);
        }
        stages.reverse();
        Ok(stages)
    }

    /// The model's `terminal`, if it has one.
    pub fn given_terminal(&self) -> Result<Option<CostToGo>> {
        let terminal = self.task.terminal_cost(&self.task.operating_point())?;
        Ok(terminal.map(|cost| CostToGo { p: cost.q(), slope: cost.state_slope() }))
    }

    /// The law of `lqr` and `lqg`: one stage, or one for each step of the horizon.
    pub fn law(&self) -> Result<Vec<Stage>> {
        let Some(horizon) = self.task.controller.horizon else { return Ok(vec![self.stationary()?]) };
        let cost = self.task.stage_cost(&self.task.operating_point())?;
        let terminal =
            self.given_terminal()?.unwrap_or_else(|| CostToGo { p: cost.q(), slope: cost.state_slope() });
        self.backwards(terminal, horizon.value)
    }

    fn slope_under(&self, k: &Matrix) -> Matrix {
        self.cost.state_slope() - k.t() * self.cost.input_slope()
    }

    fn stage(&self, Solution { p, k }: Solution, after: &CostToGo) -> Result<Stage> {
        let curvature = self.equation.curvature(&after.p);
        let ahead = if self.equation.time == Time::Discrete {
            &after.p * &self.drift + &after.slope
        } else {
            after.slope.clone()
        };
        let pull = self.cost.input_slope() + self.equation.b.t() * &ahead;
        let feedforward = -curvature
            .solve(&pull)
            .filter(|_| curvature.is_definite())
            .ok_or_else(|| needs_input_weight(&self.cost))?;
        let slope = self.slope_under(&k) + self.equation.closed_loop(&k).t() * ahead;
        Ok(Stage { k, feedforward, curvature, before: CostToGo { p, slope }, after: after.p.clone() })
    }

    fn diagnose(&self) -> Diagnostic {
        let Equation { time, a, b, q, s, r } = &self.equation;
        let unweighted = || {
            // What a cross term lets the input cancel is not weighed.
            let cancel = r.reliable_inverse().map_or_else(|| s.t() * 0.0, |inverse| inverse * s.t());
            let culprit = Culprit::marginal(&self.task, *time, &(a - b * &cancel).t(), &(q - s * cancel))?;
            let message = "no optimal law stabilises the plant: the cost does not weigh";
            Some(
                culprit
                    .refusal(&self.task, message, "add a weight on those states, however small")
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
            let solution = Solution { p: stage.before.p.clone(), k: stage.k.clone() };
            certify::riccati_residual(&self.equation, &solution, &stage.after, self.task.controller.precision)
        };
        let subject = if self.task.controller.horizon.is_some() { "recursion" } else { "equation" };
        certify::riccati(&format!("K and P solve the Riccati {subject}"), stages.iter().map(residual))
    }

    /// `K` and `P`, and `feedforward` if there is one.
    pub fn results(&self, stages: &[Stage]) -> Vec<(&'static str, Figure)> {
        let each = |figure: fn(&Stage) -> Figure| match self.task.controller.horizon {
            Some(_) => Figure::per_step(stages.iter().map(figure)),
            None => figure(&stages[0]),
        };
        let mut results =
            vec![("K", each(|stage| (&stage.k).into())), ("P", each(|stage| (&stage.before.p).into()))];
        if stages.iter().any(|stage| !stage.feedforward.is_zero()) {
            results.push(("feedforward", each(|stage| Figure::column(&stage.feedforward))));
        }
        results
    }

    /// The real input at the operating point, and −K.
    pub fn tables(&self, stages: &[Stage]) -> (Table, Table) {
        let rest = self.task.operating(Role::is_input);
        let offsets = stages.iter().map(|stage| &rest + &stage.feedforward);
        (Table::by(Selector::Step, offsets), Table::by(Selector::Step, stages.iter().map(|stage| -&stage.k)))
    }
}
