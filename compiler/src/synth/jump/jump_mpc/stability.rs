//! The loop while no limit is active, as it ships.

use ctl_dsl::{Code, Diagnostic};

use super::Planner;
use crate::Result;
use crate::certify::{Claim, Dissipation, Guarantee, JumpLoop, SampledPlant, greatest};
use crate::front::model::{Feature, Point};
use crate::lower::Wrapper;
use crate::program::Program;
use crate::synth::lmi::robust_loop::{SLOWINGS, nominal_feedforward, offset_free};

/// A Lyapunov function for params that vary is sought only if it has no more unknowns than this.
const MOST_UNKNOWNS: usize = 250;

pub struct Stable<'w> {
    pub wrapper: Wrapper<'w>,
    pub twin: Program,
    pub moment_rate: f64,
    pub claims: Vec<Claim>,
    pub warnings: Vec<Diagnostic>,
}

/// With the disturbance estimate slowed, if that is needed and allowed.
pub fn stabilised<'w>(planner: &'w Planner) -> Result<Stable<'w>> {
    let plant = &planner.plant;
    let task = &plant.lowered.task;
    let variants = plant.points.thinned();
    let tried = |slowing: f64| -> Result<_> {
        let wrapper = plant.lowered.slowed_wrapper(&planner.law.stages[0][0].k, slowing)?;
        let program = planner.program(&wrapper.linear_twin())?;
        let loops = JumpLoop::each(task, &program, &variants, &[], false)?;
        let rate = greatest(loops.iter().map(JumpLoop::moment_rate));
        Ok((wrapper, program, rate, loops[0].size))
    };
    let mut attempt = tried(SLOWINGS[0])?;
    for &slowing in SLOWINGS[1..].iter().filter(|_| plant.lowered.has_free_rate()) {
        if attempt.2 < 1.0 {
            break;
        }
        attempt = tried(slowing)?;
    }
    let (wrapper, program, moment_rate, size) = attempt;

    let is_uncertain = plant.points.vertices > 1;
    let held = if is_uncertain { ", with the params held at each value tried" } else { "" };
    let text = format!("the closed loop is mean-square stable while no limit is active{held}");
    let mut claim =
        Claim::proved(wrapper.stability_by_twin(&text), 1.0 - moment_rate).of(Guarantee::Stability);
    if is_uncertain {
        claim = claim.sampled().remedy(task.span(), "narrow the params' ranges, or weigh the cost so that the law for their nominal values is more robust");
    } else if let Some(terminal) = task.controller.terminal {
        claim = claim.remedy(
            terminal.span,
            "lengthen the horizon, raise the terminal cost, or remove it to get the cost-to-go of `jump_lqr`",
        );
    }
    let mut claims = vec![claim];
    if is_uncertain && moment_rate < 1.0 && plant.limits.len() * size * (size + 1) / 2 <= MOST_UNKNOWNS {
        claims.extend(under_varying_params(planner, &program, &variants)?);
    }
    claims.extend(offset_free(&plant.lowered, &plant.points, &program)?);
    claims.extend(nominal_feedforward(&plant.lowered));

    let mut warnings = Vec::new();
    if let Some((_, chain)) = task.plant.chains().find(|(_, chain)| chain.has_unknowns() || chain.varies()) {
        let guess = if task.has(Feature::UnknownTransitions) {
            "each `?` has an equal share of what its row lacks"
        } else {
            "the transitions are those of the nominal params"
        };
        claims.push(Claim::assumed(format!(
            "for the cost and for stability, {guess}; the limits allow for every jump that can happen"
        )));
        let message = format!("stability is proved only if {guess}");
        warnings.push(Diagnostic::new(Code::Method, chain.span, message).help("a scenario with other transitions shows how the loop fares; without the horizon, the design covers them all"));
    }
    Ok(Stable { wrapper, twin: program, moment_rate, claims, warnings })
}

/// If a Lyapunov function is found.
fn under_varying_params(
    planner: &Planner,
    program: &Program,
    variants: &[Vec<Point>],
) -> Result<Option<Claim>> {
    let plant = &planner.plant;
    let task = &plant.lowered.task;
    let cost = |sampled: &SampledPlant, point: &Point| {
        let weight = task.stage_cost(point)?.weight;
        Ok(sampled.values.row_range(0..weight.rows()).quad(&weight))
    };
    let whole = Dissipation::new(task, program, (variants, plant.points.vertices), (&[], &cost), false)?;
    let text = format!(
        "while no limit is active, a Lyapunov function of the whole loop falls{}",
        plant.points.scope()
    );
    let claim = whole.storage().map(|p| plant.points.qualified(Claim::proved(text, whole.margin(&p))));
    Ok(claim.filter(Claim::holds))
}
