//! Whether a filter's errors are as large as its covariance says, in simulated runs of the model as it is written.
//!
//! The test is that of the normalised estimation error squared, or NEES (Bar-Shalom, Li and Kirubarajan, 2001).

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::random::{Law, normal_margin};
use ctl_numerics::riccati::Equation;

use crate::certify::{Claim, least};
use crate::front::model::{Draw, Role, Scenario, Spread, Task};
use crate::program::Program;
use crate::simulate::{Estimation, Simulation};
use crate::synth::{Design, Figure};
use crate::tamper::tamper;
use crate::{Result, wording};

const STEPS: usize = 50;
/// The runs times the states, and the fewest runs.
const FREEDOMS: usize = 200;
const FEWEST_RUNS: usize = 40;
/// The chance that a right filter fails at each end of the interval.
const RISK: f64 = 5e-5;
/// A run of an unstable plant ends before it has grown by more than this.
const GROWTH: f64 = 100.0;
/// Evaluations of a continuous plant in a step; a smooth one takes a tenth of these.
const PATIENCE: usize = 600;

pub struct Trial {
    pub steps: usize,
    /// The standard deviation of a noise that is added to each input.
    pub probes: Vec<f64>,
    /// Whether the filter is the optimal one, so that a failure is a fault.
    pub is_exact: bool,
    /// Whether its errors may rightly be smaller than it says.
    pub is_cautious: bool,
}

impl Trial {
    pub fn closed_loop(is_cautious: bool) -> Self {
        Self { steps: STEPS, probes: Vec::new(), is_exact: false, is_cautious }
    }

    /// For a plant with this filter's equation and this slope in the inputs. Each input moves some state several times as
    /// much as the noise does. Those of a nonlinear plant stay as they are, since nothing says how far they may go.
    pub fn open_loop(task: &Task, dual: &Equation, b: &Matrix) -> Self {
        const TIMES_THE_NOISE: f64 = 5.0;
        let steps = GROWTH.ln() / dual.a.spectral_radius().max(1.0).ln();
        let probe = |j: usize| {
            let moved = (0..dual.q.rows()).filter(|&i| b[(i, j)] != 0.0 && dual.q[(i, i)] > 0.0);
            let size = least(moved.map(|i| TIMES_THE_NOISE * dual.q[(i, i)].sqrt() / b[(i, j)].abs()));
            if size.is_finite() && task.curved_term().is_none() { size } else { 0.0 }
        };
        Self {
            steps: (steps as usize).clamp(2, STEPS),
            probes: (0..b.cols()).map(probe).collect(),
            ..Self::closed_loop(false)
        }
    }

    pub fn gentler(self, other: Self) -> Self {
        let probes =
            self.probes.iter().zip(&other.probes).map(|(&a, &b)| if a * b == 0.0 { a + b } else { a.min(b) });
        Self { steps: self.steps.min(other.steps), probes: probes.collect(), ..self }
    }

    /// Adds the claim and its figure. A filter that is not exact and fails gets an assumption and a warning instead: the
    /// runs may be unlike its use.
    pub fn judge(&self, task: &Task, program: &Program, design: &mut Design) -> Result<()> {
        let runs = (FREEDOMS / task.plant.declared_entries(Role::is_state).len().max(1)).max(FEWEST_RUNS);
        let scenario = self.scenario(task, runs);
        let simulation = Simulation::new(task.graph, task.plant, &scenario, Some((*task, program)))?;
        let estimation =
            simulation.with_patience(PATIENCE).first_runs(runs).estimation.expect("the step has a filter");
        let Estimation { mut nees, freedoms, steps, failures, .. } = estimation;
        let unchecked = Claim::assumed("the filter's covariance is about that of its errors");
        // A first step alone has no prediction in it.
        if steps + (failures as f64) < 2.0 * runs as f64 {
            let message = "the filter is not tested: from its start, the plant leaves its domain, or is too stiff to simulate quickly";
            let warning = Diagnostic::new(Code::Method, task.span(), message)
                .help("a scenario measures it in the motion that you expect");
            design.warnings.extend((!self.is_exact).then_some(warning));
            design.claims.push(unchecked);
            return Ok(());
        }
        tamper("errors", [&mut nees]);

        // The steps of one run count as one draw, which errs on the side of a wide interval.
        let [low, high] = [-1.0, 1.0].map(|side| chi_square_bound(side, freedoms.max(1.0) * runs as f64));
        let has_floor = !self.is_cautious && freedoms >= 1.0;
        let is_lost = task.controller.is_estimator && failures > 0;
        let margin = if is_lost {
            -1.0
        } else {
            least([high - nees].into_iter().chain(has_floor.then_some(nees - low)))
        };
        let bounds =
            if has_floor { format!("between {low:.2} and {high:.2}") } else { format!("below {high:.2}") };
        let scope = format!("in {runs} simulated runs of up to {} steps from its start", self.steps);
        let text =
            format!("{scope}, the filter's covariance covers its errors: their mean NEES lies {bounds}");
        let remedy = task.controller.precision.pick(
            "rounding spoils the filter: give `initial` a smaller covariance, or name a point near the state with `linearize`",
            "rounding spoils the filter: use `precision f64`, give `initial` a smaller covariance, or name a point near the state with `linearize`",
        );
        let claim = Claim::proved(text, margin).sampled().remedy(task.span(), remedy);
        design.results.push(("nees", Figure::Number(nees)));
        let has_light_tails =
            task.plant.noises().all(|(_, noise)| !matches!(noise.spread, Spread::Samples(_)));
        if (self.is_exact && has_light_tails) || claim.holds() {
            design.claims.push(claim);
            return Ok(());
        }
        design.claims.push(unchecked);
        let finding = match is_lost {
            true => format!("{failures} steps give no estimate"),
            false => format!("its mean NEES is {}, and should lie {bounds}", wording::number(nees)),
        };
        let help = "it may have lost the state, or be surer of it than it should: narrow `initial`, or add process noise. These runs hold what is given at zero, or as in `linearize`; a scenario measures it in the motion that you expect";
        let message = format!("the filter is not consistent {scope}: {finding}");
        design.warnings.push(Diagnostic::new(Code::Method, task.span(), message).help(help));
        Ok(())
    }

    fn scenario(&self, task: &Task, runs: usize) -> Scenario {
        let mut scenario = task.trial(self.steps, runs);
        let slots =
            task.plant.slots(Role::is_input).into_iter().zip(&self.probes).filter(|(_, size)| **size > 0.0);
        let probes = slots.filter_map(|(slot, size)| {
            Some((slot..slot + 1, Law::normal(vec![0.0], Matrix::scalar(size * size))?))
        });
        scenario.drawn_probes = probes.collect();
        // Where the filter does not know the first mode, each is as likely.
        let drawn = task.plant.declared_chains().filter(|(_, chain)| chain.detector.is_none());
        let even = drawn.map(|(signal, chain)| (signal.slots.clone(), Draw::Chances(chain.prior_chances())));
        scenario.starts.splice(0..0, even);
        scenario
    }
}

/// An end of the interval of a chi-square variable over its degrees of freedom, by Wilson and Hilferty's cube.
fn chi_square_bound(side: f64, freedoms: f64) -> f64 {
    let variance = 2.0 / (9.0 * freedoms);
    (1.0 - variance + side * normal_margin(RISK) * variance.sqrt()).powi(3)
}
