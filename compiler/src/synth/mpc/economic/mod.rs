//! Plans under an economic cost: one with linear terms, `abs` or `max`. See docs/economic-costs.md.
//!
//! Such a cost has no Riccati law. So a quadratic *metric* takes its place in the regulator, where it gives the prediction
//! its gain and the variables their units. The plan then minimises the cost as it is written, whatever that metric is.

mod bounded;
mod metric;
mod tables;

use std::rc::Rc;

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::{Matrix, Time};

use crate::Result;
use crate::certify::Claim;
use crate::front::model::Quadratic;
use crate::lower::target::Target;
use crate::problem::Kink;
use crate::problem::unsolvable::Culprit;
use crate::synth::riccati::regulator::{CostToGo, Regulator, Stage};
pub use metric::Ranges;

/// The cost as it is written.
pub struct Economy {
    pub stage: Quadratic,
    pub terminal: CostToGo,
    /// With the weights of one step.
    pub kinks: Vec<Kink>,
    pub ranges: Ranges,
    /// The metric's weight on a signal at the end of its range.
    pub level: f64,
    pub span: Span,
}

impl Economy {
    /// If the regulator's cost is economic, takes it, and leaves the metric.
    pub fn take(regulator: &mut Regulator) -> Result<Option<Self>> {
        let (task, problem) = (regulator.task, regulator.problem());
        let Some(span) = task.economic_term() else { return Ok(None) };
        let stage = regulator.cost().clone();
        let none = || CostToGo {
            p: Rc::new(stage.q() * 0.0),
            slope: stage.state_slope() * 0.0 * regulator.forcing_at(0),
        };
        let terminal = match task.controller.terminal {
            Some(_) => regulator.terminal(),
            None if stage.weight.is_zero() => none(),
            None => regulator.stationary().map_or_else(|_| none(), |law| law.before),
        };
        let mut kinks = problem.plant().kinks.clone();
        for kink in kinks.iter_mut().filter(|kink| !kink.is_final) {
            kink.weight = &kink.weight * problem.stage_weight;
        }
        if let Some(target) = regulator.lowered.targets.first() {
            count_from(target, regulator, &mut kinks)?;
        }

        let ranges = Ranges::new(regulator, &kinks);
        let (metric, level) = ranges.metric(regulator, &kinks);
        let plant = &mut regulator.lowered.problem.modes[0].nominal;
        plant.cost = metric;
        regulator.equation = plant.equation(Time::Discrete);
        Ok(Some(Self { stage, terminal, kinks, ranges, level, span }))
    }

    /// The metric's law at each step. It is the stationary one, unless the plant cannot be stabilised, or the cost's
    /// squares have a terminal part of their own.
    pub fn stages(&self, regulator: &Regulator, horizon: usize) -> Result<Vec<Stage>> {
        let Ok(law) = regulator.stationary() else {
            let slope = regulator.cost().state_slope() * regulator.forcing_at(usize::MAX);
            return regulator.backwards(CostToGo { p: Rc::new(regulator.cost().q()), slope }, None, horizon);
        };
        let controller = regulator.task.controller;
        let centre = law.before.p.unitless_inverse().map(|inverse| inverse * &law.before.slope);
        let Some(centre) = centre.filter(|_| controller.terminal.is_some() && !self.stage.weight.is_zero())
        else {
            return regulator.backwards(law.before.clone(), Some(&law), horizon);
        };
        let p = &*self.terminal.p + &*law.before.p * metric::beside_squares(controller.precision);
        regulator.backwards(CostToGo { slope: &p * centre, p: Rc::new(p) }, None, horizon)
    }

    pub fn is_linear_in_the_state(&self) -> bool {
        self.stage.q().is_zero()
            && self.terminal.p.is_zero()
            && self.kinks.iter().all(|kink| kink.pieces.state.is_zero())
    }

    /// What stands in the place of the claims about the loop's stability.
    pub fn claims(&self) -> Vec<Claim> {
        let mut claims = vec![Claim::assumed(
            "the loop goes where this economic cost leads it: neither stability nor a steady state is proved",
        )];
        claims.extend(self.kinks.iter().any(Kink::has_given_weight).then(|| {
            Claim::assumed("no weight on an `abs` or a `max` is negative; a step at which one is takes it as zero, and reports `iteration_limit`")
        }));
        claims
    }

    pub fn warnings(&self, regulator: &Regulator) -> Vec<Diagnostic> {
        let (task, a) = (&regulator.task, &regulator.equation.a);
        let limits = regulator.problem().plant().constraints.iter().filter(|limit| !limit.is_final);
        let on_states = Vec::from_iter(limits.map(|limit| &limit.row[..a.rows()]));
        let limited =
            Matrix::from_fn(a.rows(), on_states.len() + 1, |i, j| on_states.get(j).map_or(0.0, |row| row[i]));
        let drifting = Culprit::unstable(task, Time::Discrete, &a.t(), &limited).map(|culprit| {
            let message =
                format!("under this cost no stability is proved, and no limit holds {}", culprit.text);
            Diagnostic::new(Code::Method, self.span, message)
                .help("limit those states, or judge the loop by its scenarios")
        });
        let offset = task.controller.aims.tracked.first().map(|goal| {
            Diagnostic::new(
                Code::Method,
                goal.span,
                "under an economic cost, no steady error is proved to vanish",
            )
            .label(self.span, "this term")
            .help("the plan leaves an error that costs less than to remove it; a scenario shows what remains")
        });
        drifting.into_iter().chain(offset).collect()
    }

    /// Mirrors a parameter that would give a kink a negative weight.
    pub fn with_positive_weights(&self, regulator: &Regulator, parameter: &Matrix) -> Matrix {
        /// Weights that share a reference may undo each other's mirroring.
        const SWEEPS: usize = 8;
        let (states, steps) =
            (regulator.equation.a.rows(), regulator.task.controller.horizon.map_or(0, |own| own.value));
        let mut given = parameter.row_range(states..parameter.rows());
        for kink in
            self.kinks.iter().filter(|kink| kink.has_given_weight()).cycle().take(SWEEPS * self.kinks.len())
        {
            for step in (0..steps).chain([usize::MAX]) {
                let weight = &kink.weight * regulator.forcing_at(step);
                let slope = weight.column_range(1..weight.cols()).t();
                let value = weight[(0, 0)] + (slope.t() * &given)[(0, 0)];
                given = given - &slope * (2.0 * value.min(0.0) / slope.norm().powi(2));
            }
        }
        let precision = regulator.task.controller.precision;
        parameter.row_range(0..states).above(&given.map(|entry| precision.round(entry)))
    }
}

/// Under `track` a cost counts from the target. That has a meaning for an `abs`, and for no other economic term.
fn count_from(target: &Target, regulator: &Regulator, kinks: &mut [Kink]) -> Result<()> {
    let task = &regulator.task;
    let refusal = |span: Span, message: &str, help: &str| {
        let goal = task.controller.aims.tracked[0].span;
        Err(Diagnostic::new(Code::Structure, span, message).label(goal, "this goal").help(help))
    };
    let pulls = |span: Span| {
        let help = "under `track`, weigh with squares and `abs`; or follow the reference by the cost alone, as in `abs(y - r)`";
        refusal(span, "this term would pull the plant off the target of `track`", help)
    };
    for cost in task.controller.aims.stage_cost.iter().chain(&task.controller.terminal) {
        if !task.quadratic(*cost, &task.operating_point())?.linear_part().is_zero() {
            return pulls(cost.span);
        }
    }
    for kink in kinks {
        let (slopes, Kink { pieces, span, .. }) = (kink.slopes(), kink);
        let rows = Vec::from_iter((0..slopes.rows()).map(|i| pieces.whole().row_range(i..i + 1)));
        if !rows.iter().all(|row| rows.contains(&-row)) {
            return pulls(*span);
        } else if target.freedom.cols() > 0 {
            let help = "track as many signals as there are inputs, or follow the reference by the cost alone, as in `abs(y - r)`";
            return refusal(
                *span,
                "several equilibria meet `track`, and only squares can choose among them",
                help,
            );
        }
        let forcing = -(slopes * &target.cheapest);
        (pieces.constant, pieces.exogenous) =
            (forcing.column_range(0..1), forcing.column_range(1..forcing.cols()));
    }
    Ok(())
}
