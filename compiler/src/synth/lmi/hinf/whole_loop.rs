//! The gain of a law that has more than state feedback in it: delay lines, last inputs, feedforward or an observer.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time};

use super::Posed;
use crate::certify::{Claim, Dissipation, JumpLoop, MeanSquare, SampledPlant};
use crate::front::model::Point;
use crate::program::Program;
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
        let gain = gain(posed, &program)?;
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

/// By Hamiltonian eigenvalues, or under params or jumps by a storage function. NaN unless the loop is stable.
fn gain(Posed { lowered, points, goal, .. }: &Posed, program: &Program) -> Result<f64> {
    let task = &lowered.task;
    let output = |plant: &SampledPlant| plant.slope(&goal.channel.to, "the output of the gain");
    let variants = points.thinned();
    if variants.len() > 1 {
        let square = |plant: &SampledPlant, _: &Point| output(plant).map(|output| output.t() * output);
        let whole = Dissipation::new(
            task,
            program,
            (&variants, points.vertices),
            (&goal.channel.from, &square),
            false,
        )?;
        return Ok(whole.storage().map_or(f64::NAN, |p| whole.gain(&p)));
    }
    if variants[0].len() > 1 {
        return MeanSquare::new(task, program, &variants[0][0], &goal.channel.from)?.gain();
    }
    let whole = JumpLoop::each(task, program, &variants, &goal.channel.from, false)?.swap_remove(0);
    Ok(whole.system(&output(&whole.modes[0].plant)?).peak_gain(Time::Discrete).unwrap_or(f64::NAN))
}
