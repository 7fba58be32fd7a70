//! The gain of a law that has more than state feedback in it: delay lines, last inputs, feedforward or an observer.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::Posed;
use crate::certify::Claim;
use crate::synth::lmi::robust_loop;
use crate::synth::{Design, Figure};
use crate::{Result, wording};

/// A gain is claimed with this factor to spare.
const ROUNDED_UP: f64 = 1.001;

/// `allowed` is the gain that the state feedback was designed to stay below.
pub fn check(posed: &Posed, k: &[Matrix], allowed: f64) -> Result<Design> {
    let Posed { lowered, points, goal, .. } = posed;
    let task = &lowered.task;
    // State feedback alone has no say in what integral action costs.
    let tracked = task.controller.aims.tracked.first();
    // Nor, under jumps, in what the feedforward of a measured disturbance does, or a jump between the samples.
    let most = if tracked.is_some() || k.len() > 1 { goal.most() } else { allowed };
    let mut tried = Vec::new();
    for program in robust_loop::programs(lowered, k) {
        let program = program?;
        let gain = robust_loop::gain(task, points, goal.channel, &program)?;
        tried.push((gain, program));
        if gain < most {
            break;
        }
    }
    let (gain, program) = tried.swap_remove(tried.len() - 1);
    goal.refuse_cost_of_tracking(task, gain)?;

    let claimed = if gain < allowed { allowed } else { most.min(ROUNDED_UP * gain) };
    let samples = if task.is_sampled() { " at its samples, for a held disturbance" } else { "" };
    let text = format!(
        "the whole loop is {}stable with a gain below {}{samples}{}",
        if k.len() > 1 { "mean-square " } else { "" },
        wording::number(claimed),
        points.scope()
    );
    let mut claims = vec![points.qualified(Claim::proved(text, claimed - gain))];
    claims.extend(robust_loop::offset_free(lowered, points, &program)?);
    claims.extend(robust_loop::nominal_feedforward(lowered));
    let costlier = tracked.filter(|_| goal.minimize && gain > allowed).map(|tracked| {
        let [gain, allowed] = [gain, allowed].map(wording::number);
        let message = format!(
            "this raises the gain from below {allowed} to {gain}, which may not be the least that it allows"
        );
        Diagnostic::new(Code::Method, tracked.span, message)
            .help("a longer `offset_time` may lower it; `require gain(...) <= g;` says what will do")
    });
    let dearer = (tracked.is_none() && goal.minimize && gain > allowed).then(|| {
        let [gain, allowed] = [gain, allowed].map(wording::number);
        let message = format!("the whole loop's gain is {gain}, while the design counted on less than {allowed}, so it may not be the least");
        Diagnostic::new(Code::Method, goal.span, message)
            .help("a measured disturbance is cancelled in full, which may cost more than to leave it out of `observe`; a shorter period may also help")
    });
    let results =
        vec![("K", Figure::per_joint_mode(task, k.iter().map(Figure::from))), ("gain", Figure::Number(gain))];
    Ok(Design {
        results,
        claims,
        warnings: costlier.into_iter().chain(dearer).chain(lowered.warnings()).collect(),
        program: Some(program),
    })
}
