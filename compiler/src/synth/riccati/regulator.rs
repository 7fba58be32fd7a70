//! Linear-quadratic regulation, with constant terms in the plant and linear terms in the cost.
//!
//! Those terms are linear in the forcing; see [`crate::problem::Exogenous`].

use std::rc::Rc;

use ctl_dsl::Diagnostic;
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Complex, Matrix, Time};

use crate::certify::{self, Claim};
use crate::front::model::{Placed, Quadratic, Task};
use crate::lower::Lowered;
use crate::lower::feedback::affine_law;
use crate::problem::Problem;
use crate::problem::unsolvable::{Culprit, ill_conditioned, needs_input_weight, not_stabilisable};
use crate::program::{Selector, Table};
use crate::synth::{Figure, Options};
use crate::tamper::tamper;
use crate::{Result, capacity};

pub struct Regulator<'a> {
    pub task: Task<'a>,
    pub lowered: Lowered<'a>,
    pub equation: Equation,
    /// How far the forcing moves the state in a step.
    pub drift: Matrix,
}

/// The cost-to-go xᵀPx + 2 xᵀ slope · whole forcing. Under a stationary law, every step shares one P.
#[derive(Clone)]
pub struct CostToGo {
    pub p: Rc<Matrix>,
    pub slope: Matrix,
}

/// The law u = feedforward · whole forcing − Kx at one step, or at all.
pub struct Stage {
    pub k: Matrix,
    pub feedforward: Matrix,
    /// The weight on a departure from this law.
    pub curvature: Matrix,
    pub before: CostToGo,
    /// P after the step.
    pub after: Rc<Matrix>,
}

impl<'a> Regulator<'a> {
    /// In the plant's own time, unless it is designed as sampled; the cost is then summed over the calls.
    pub fn new(task: Task<'a>, options: &Options) -> Result<Self> {
        Self::of(Lowered::new(task, options.offset_time()?)?)
    }

    /// For a law without limits, which must not lead a nonlinear plant away from its operating point.
    pub fn staying_near(task: Task<'a>, offset_time: Option<Placed<f64>>) -> Result<Self> {
        Self::of(Lowered::new(task, offset_time)?.staying_near()?)
    }

    pub fn of(lowered: Lowered<'a>) -> Result<Self> {
        let Lowered { task, ref problem, .. } = lowered;
        let plant = problem.plant();
        if problem.time == Time::Continuous && !plant.cost.r().is_definite() {
            return Err(needs_input_weight(&plant.cost));
        }
        let regulator =
            Self { task, equation: plant.equation(problem.time), drift: plant.dynamics.forcing(), lowered };
        // A delay line adds only a shift to each step.
        let lines = regulator.problem().augmented_states() - regulator.problem().plant_states();
        regulator.admit(regulator.cost().weight.rows() - lines).map(|()| regulator)
    }

    /// Refuses a horizon over which so many rows take too many numbers.
    fn admit(&self, rows: usize) -> Result<()> {
        let width = self.cost().weight.rows() + self.problem().parameter_size();
        self.task
            .controller
            .horizon
            .map_or(Ok(()), |horizon| capacity::TABLE.admit(horizon.value * rows * width, horizon.span))
    }

    pub fn problem(&self) -> &Problem {
        &self.lowered.problem
    }

    pub fn cost(&self) -> &Quadratic {
        &self.problem().plant().cost
    }

    pub fn forcing_at(&self, step: usize) -> Matrix {
        self.problem().exogenous.forcing_at(step)
    }

    /// The law of an infinite horizon.
    pub fn stationary(&self) -> Result<Stage> {
        let Solution { p, k } = self.equation.solve().ok_or_else(|| self.diagnose())?;
        let f = self.equation.closed_loop(&k);
        let forced = if self.equation.time == Time::Discrete { f.t() * &p } else { p.clone() } * &self.drift;
        let slope = (-self.equation.time.drift(&f).t()).solve(&(self.slope_under(&k) + forced));
        let slope = slope.ok_or_else(|| self.diagnose())? * self.forcing_at(usize::MAX);
        let after = CostToGo { slope, p: Rc::new(p) };
        let stage = self.stage(after.p.clone(), k, &after, usize::MAX)?;
        Ok(Stage { before: after, ..stage })
    }

    /// The law of each step of the horizon. If the terminal cost is a `stationary` law's, every step has that law's gain.
    pub fn backwards(
        &self,
        terminal: CostToGo,
        stationary: Option<&Stage>,
        steps: usize,
    ) -> Result<Vec<Stage>> {
        if stationary.is_none() {
            self.admit(self.cost().weight.rows())?;
        }
        let mut stages: Vec<Stage> = Vec::new();
        for step in (0..steps).rev() {
            let after = stages.last().map_or(&terminal, |stage| &stage.before);
            if !after.p.is_finite() {
                return Err(self.diagnose());
            }
            stages.push(match stationary {
                Some(law) => self.stage(law.after.clone(), law.k.clone(), after, step)?,
                None => self.step_back(after, step)?,
            });
        }
        stages.reverse();
        Ok(stages)
    }

    pub fn step_back(&self, after: &CostToGo, step: usize) -> Result<Stage> {
        let Solution { p, k } =
            self.equation.step_back(&after.p).ok_or_else(|| needs_input_weight(self.cost()))?;
        self.stage(Rc::new(p), k, after, step)
    }

    /// The model's `terminal`, or else the state's part of its stage cost.
    pub fn terminal(&self) -> CostToGo {
        let (p, slope) = self.lowered.terminal_cost(0);
        CostToGo { p: Rc::new(p), slope: slope * self.forcing_at(usize::MAX) }
    }

    /// The law of `lqr` and `lqg`: one stage, or one for each step of the horizon.
    pub fn law(&self) -> Result<Vec<Stage>> {
        match self.task.controller.horizon {
            Some(horizon) => self.backwards(self.terminal(), None, horizon.value),
            None => Ok(vec![self.stationary()?]),
        }
    }

    fn slope_under(&self, k: &Matrix) -> Matrix {
        self.cost().state_slope() - k.t() * self.cost().input_slope()
    }

    fn stage(&self, p: Rc<Matrix>, k: Matrix, after: &CostToGo, step: usize) -> Result<Stage> {
        let curvature = self.equation.curvature(&after.p);
        let forcing = self.forcing_at(step);
        let ahead = match self.equation.time {
            Time::Discrete => &*after.p * &self.drift * &forcing + &after.slope,
            Time::Continuous => after.slope.clone(),
        };
        let pull = self.cost().input_slope() * &forcing + self.equation.b.t() * &ahead;
        let solved = curvature.solve(&pull).filter(|_| curvature.is_definite());
        let feedforward = -solved.ok_or_else(|| needs_input_weight(self.cost()))?;
        let slope = self.slope_under(&k) * forcing + self.equation.closed_loop(&k).t() * ahead;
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
                    .label(self.cost().span, "this cost"),
            )
        };
        let diagnosis = not_stabilisable(&self.task, *time, a, b).or_else(unweighted);
        diagnosis.unwrap_or_else(|| {
            if r.is_definite() {
                ill_conditioned(&self.task, "the Riccati equation")
            } else {
                needs_input_weight(self.cost())
            }
        })
    }

    pub fn optimality(&self, stages: &[Stage]) -> Claim {
        let residual = |stage: &Stage| {
            let mut solution = Solution { p: (*stage.before.p).clone(), k: stage.k.clone() };
            tamper("Riccati", [&mut solution.p]);
            certify::riccati_residual(&self.equation, &solution, &stage.after, self.task.controller.precision)
        };
        let subject = if self.task.controller.horizon.is_some() { "recursion" } else { "equation" };
        let alike = stages.chunk_by(|one, other| Rc::ptr_eq(&one.after, &other.after));
        certify::riccati(
            &format!("K and P solve the Riccati {subject}"),
            alike.map(|stages| residual(&stages[0])),
        )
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
            vec![("K", each(&|stage| (&stage.k).into())), ("P", each(&|stage| (&*stage.before.p).into()))];
        if stages.iter().any(|stage| !stage.feedforward.column_range(0..1).is_zero()) {
            results
                .push(("feedforward", each(&|stage| Figure::column(&stage.feedforward.column_range(0..1)))));
        }
        let previewed = self.problem().exogenous.previewed();
        if previewed > 0 {
            results.push((
                "given_gain",
                each(&|stage| Figure::Matrix(stage.feedforward.column_range(1..1 + previewed))),
            ));
        }
        results
    }

    /// The real input is the first, plus the second times the parameter.
    pub fn tables(&self, stages: &[Stage]) -> (Table, Table) {
        let laws = stages.iter().map(|stage| affine_law(self.problem(), &stage.k, &stage.feedforward));
        let (offsets, gains): (Vec<_>, Vec<_>) = laws.unzip();
        (Table::by(Selector::Step, offsets), Table::by(Selector::Step, gains))
    }
}
