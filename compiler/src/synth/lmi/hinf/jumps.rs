//! What an observed mode adds: a guide for the inequalities, and the gain of the emitted law in mean square.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::moments::Evolution;
use ctl_numerics::stochastic::storage;

use super::lmi::Lemma;
use super::{Posed, Vertex, by_lemmas, certificate, jump_game};
use crate::certify::{self, Claim, MeanSquare, greatest};
use crate::front::model::{Point, Task};
use crate::problem::refusals::cannot_honour;
use crate::synth::lmi::robust_loop::nominal_feedforward;
use crate::synth::{Design, Figure};
use crate::{Result, wording};

/// Of the points between the vertices, the sampled loop is tried at one in so many.
const STRIDE: usize = 16;

pub fn admit(task: &Task) -> Result<()> {
    if let Some((_, chain)) = task.plant.chains().find(|(_, chain)| chain.varies()) {
        return Err(cannot_honour(
            "hinf",
            chain.span,
            "transitions that depend on a param",
            "write them as constants",
        ));
    }
    match task.plant.delay().filter(|(delay, _)| task.observed_at(delay).is_none()) {
        Some((delay, _)) => {
            let name = &delay.port.name;
            Err(cannot_honour(
                "hinf",
                name.span,
                "a delay that is not observed",
                &format!("add `{}` to `observe`", name.text),
            ))
        }
        None => Ok(()),
    }
}

/// By the game where that applies. A gain is called infeasible only if the inequalities agree.
pub fn design(posed: &Posed) -> Result<Design> {
    let by_inequalities = || {
        posed.admit_inequalities()?;
        let design = Lemma::ladder(posed).and_then(|lemmas| by_lemmas(posed, &lemmas));
        design.map_err(|refusal| qualified(posed, refusal))
    };
    match jump_game::applies(posed).then(|| jump_game::design(posed)).flatten() {
        Some(Ok(design)) if design.claims[0].holds() => Ok(design),
        Some(Err(refusal)) if refusal.code == Code::Infeasible => Err(refusal),
        Some(outcome) if posed.lowered.problem.chain.between_samples.is_some() => outcome,
        Some(outcome) => by_inequalities()
            .or_else(|refusal| if refusal.code == Code::Infeasible { Err(refusal) } else { outcome }),
        None => by_inequalities().or_else(|refusal| {
            let is_open = posed.points.vertices == 1 && refusal.code == Code::Numerical;
            let other = is_open.then(|| jump_game::design(posed)?.ok()).flatten();
            other.filter(|design| design.claims[0].holds()).ok_or(refusal)
        }),
    }
}

/// Of the lowered plant under a gain for each mode. `p` has the usual sizes of a storage function.
pub fn gain(modes: &[Vertex], transitions: &Matrix, k: &[Matrix], p: &Matrix) -> Option<f64> {
    let loops: Vec<_> = modes.iter().zip(k).map(|(mode, k)| mode.closed(k)).collect();
    let maps = loops.iter().map(|closed| vec![closed.a.beside(&closed.b)]).collect();
    let evolution = Evolution::new(modes[0].equation.time, maps, transitions.clone());
    let outputs = loops.iter().map(|closed| closed.c.beside(&closed.d));
    let supplies: Vec<Matrix> = outputs.map(|output| output.t() * output).collect();
    let p = storage::tightest(&evolution, &supplies, &Matrix::diagonal(&p.diagonal_entries()))?;
    storage::level(&evolution, &supplies, &p).map(f64::sqrt)
}

/// For a law that is state feedback alone.
pub fn check(posed: &Posed, k: &[Matrix], p: &[Matrix], allowed: f64) -> Result<Design> {
    let Posed { lowered, goal, points, .. } = posed;
    let task = &lowered.task;
    let program = lowered.wrapper(&k[0])?.linear_program(lowered.about_the_target(k)?)?;
    let vertices: Vec<Point> = points.variants.iter().map(|modes| modes[0].clone()).collect();
    let as_designed = |point: &Point| match task.plant.period {
        Some(_) => MeanSquare::new(task, &program, point, &goal.channel.from),
        None => MeanSquare::unsampled(task, &program, point, &goal.channel.from),
    };
    let gain = match &vertices[..] {
        [only] => as_designed(only)?.gain()?,
        _ => greatest(
            vertices.iter().map(|point| as_designed(point)?.stored_gain(p)).collect::<Result<Vec<_>>>()?,
        ),
    };
    let text = format!(
        "{}the closed loop is mean-square stable with a gain below {}{}",
        certify::unsampled(task),
        wording::number(allowed),
        points.scope()
    );
    let mut claims = vec![Claim::proved(text, allowed - gain)];
    claims.extend(nominal_feedforward(lowered));
    let mut results =
        vec![("K", Figure::per_joint_mode(task, k.iter().map(Figure::from))), ("gain", Figure::Number(gain))];
    if vertices.len() == 1 {
        results.push(("moment_rate", Figure::Number(as_designed(&vertices[0])?.stability().1)));
    }
    let mut warnings = Vec::new();

    if let Some(sample) = task.controller.sample {
        let trials = certify::trial_points(&vertices);
        let (corners, between) = trials.split_at(vertices.len());
        let held = |point| MeanSquare::new(task, &program, point, &goal.channel.from);
        let held =
            corners.iter().chain(between.iter().step_by(STRIDE)).map(held).collect::<Result<Vec<_>>>()?;
        let tried = |claim: Claim| if vertices.len() > 1 { claim.sampled() } else { claim };
        let margin = |claim: &Claim| claim.margin.filter(|margin| !margin.is_nan()).unwrap_or(f64::MIN);
        let stabilities = held.iter().map(|whole| whole.stability().0);
        claims.extend(stabilities.min_by(|one, other| margin(one).total_cmp(&margin(other))).map(
            |mut claim| {
                claim.text +=
                    if vertices.len() > 1 { "; the params are held at each value tried" } else { "" };
                tried(claim)
            },
        ));
        let sampled = greatest(held.iter().map(MeanSquare::gain).collect::<Result<Vec<_>>>()?);
        claims.extend(goal.bound.map(|bound| tried(certificate::sampled_gain(sample, bound.value, sampled))));
        results.push(("sampled_gain", Figure::Number(sampled)));
        warnings.extend(certify::worse_when_sampled(sample, "gain", sampled, allowed));
    }
    Ok(Design { results, claims, warnings, program: Some(program) })
}

/// A refusal for want of a law is no proof where the conditions are cautious or approximate.
fn qualified(Posed { lowered, points, .. }: &Posed, refusal: Diagnostic) -> Diagnostic {
    let help = match refusal.code {
        Code::Infeasible if lowered.problem.chain.between_samples.is_some() => {
            "the conditions take each mode to last through a period, so a controller may yet exist; shorten the period, or ask for less"
        }
        Code::Infeasible if points.vertices > 1 && refusal.message.contains("Lyapunov") => super::CAUTIOUS,
        _ => return refusal,
    };
    Diagnostic { code: Code::Numerical, ..refusal }.help(help)
}
