//! Stability near the target, by Lyapunov's indirect method: the poles of the whole loop's Jacobian. That is taken of the
//! step program itself, with its plan, filter and estimates, by central differences on the subspace that the plant can reach.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::reach::unreached;
use ctl_numerics::{Matrix, Time};

use super::super::givens::Source;
use super::rig::{Bench, Rig};
use crate::certify::{Claim, Guarantee, greatest, least};
use crate::program::Vector;
use crate::synth::Design;

/// Of the differences, as a share of the usual sizes. Their error goes with its square, and their rounding against it.
const PROBE: f64 = 1e-4;
/// A direction is new if this share of it lies outside the others. A pole this near the boundary may be on it.
const RESOLVED: f64 = 1e-6;
const MOST_DIRECTIONS: usize = 300;
/// The values that are tried from the ranges.
const SAMPLES: usize = 24;
/// A target that is this near a limit, in the limit's size, counts as on it.
const NEAR_A_LIMIT: f64 = 1e-3;

struct Finding {
    /// The magnitudes of the poles, the largest first.
    sizes: Vec<f64>,
    /// Whether they are all the poles of the loop at an equilibrium.
    is_complete: bool,
}

/// The loop's state: z, and then the memories.
fn read(rig: &Rig, memories: &[Vector]) -> Vec<f64> {
    rig.z.iter().copied().chain(memories.iter().flat_map(|&memory| rig.machine.read(memory))).collect()
}

/// One step on from this state.
fn advanced(bench: &Bench, rig: &mut Rig, memories: &[Vector], state: &[f64]) -> Vec<f64> {
    let (z, mut rest) = state.split_at(rig.z.len());
    rig.z.copy_from_slice(z);
    for &memory in memories {
        rig.machine.write(memory, rest.split_off(..bench.program.vectors[memory.0].size).unwrap_or_default());
    }
    rig.step();
    read(rig, memories)
}

fn find(bench: &Bench, told: &[f64], target: Vec<f64>, steps: usize) -> Finding {
    let (model, survey) = (&bench.planner.model, &bench.planner.survey);
    let mut rig = bench.rig(told, target, false);
    // A linear loop has the same Jacobian wherever no limit binds.
    let is_settled = rig.settle(steps) || model.is_linear();
    let memories = Vec::from_iter(bench.program.certified_memories());
    let centre = read(&rig, &memories);

    // 1. Each entry's size is how far a small disturbance of the plant moves it.
    let probe = PROBE * survey.reach;
    let own = Vec::from_iter((0..model.own).filter(|i| !survey.rest.drifting.contains(i)));
    let mut pair = [centre.clone(), centre.clone()];
    own.iter().for_each(|&i| pair[0][i] += probe * survey.units[i] / (1.0 + i as f64).sqrt());
    let mut sizes =
        Vec::from_iter((0..centre.len()).map(|i| survey.units.get(i).map_or(0.0, |unit| probe * unit)));
    for _ in 0..model.states + 3 {
        pair = pair.map(|state| advanced(bench, &mut rig, &memories, &state));
        for (i, size) in sizes.iter_mut().enumerate().skip(model.width()) {
            *size = size.max((pair[0][i] - pair[1][i]).abs());
        }
    }
    // What moves only by its rounding, or with the square of the disturbance, has no part in the Jacobian.
    let mut start = model.width();
    for memory in &memories {
        let entries = start..start + bench.program.vectors[memory.0].size;
        start = entries.end;
        let is_plan = bench.program.stagewise.as_ref().is_some_and(|own| own.plan == *memory);
        for (place, i) in entries.enumerate() {
            sizes[i] = match sizes[i] {
                _ if is_plan && (place == 0 || model.is_linear()) => 0.0,
                _ if is_plan => probe * survey.units[(place - 1) % model.width()],
                size if size <= 1e-10 * centre[i].abs() => 0.0,
                size => size,
            };
        }
    }

    // 2. Arnoldi's process, from all the plant's states at once.
    let moving = Vec::from_iter((0..sizes.len()).filter(|&i| sizes[i] > 0.0));
    let mut basis = Matrix::identity(moving.len()).select_columns(&own);
    let mut images = Matrix::zeros(moving.len(), 0);
    while images.cols() < basis.cols() {
        let direction = basis.column_range(images.cols()..images.cols() + 1);
        let [up, down] = [1.0, -1.0].map(|sign| {
            let mut state = centre.clone();
            moving.iter().zip(direction.as_slice()).for_each(|(&i, own)| state[i] += sign * own * sizes[i]);
            advanced(bench, &mut rig, &memories, &state)
        });
        let image =
            Matrix::column(&Vec::from_iter(moving.iter().map(|&i| 0.5 * (up[i] - down[i]) / sizes[i])));
        let left = (0..2).fold(image.clone(), |left, _| &left - &basis * (basis.t() * &left));
        if left.norm() > RESOLVED * image.norm().max(1.0) && basis.cols() < MOST_DIRECTIONS {
            basis = basis.beside(&(&left * left.norm().recip()));
        }
        images = images.beside(&image);
    }
    let poles = (basis.t() * images).eigenvalues();
    let mut sizes = poles.map_or(vec![f64::NAN], |poles| poles.iter().map(|pole| pole.norm()).collect());
    sizes.sort_by(|a, b| b.total_cmp(a));
    Finding { sizes, is_complete: is_settled && basis.cols() < MOST_DIRECTIONS }
}

/// Adds the claims, and returns the largest magnitude of a pole that is stable.
pub fn stability(bench: &Bench, design: &mut Design) -> Option<f64> {
    let (model, survey, task) = (&bench.planner.model, &bench.planner.survey, &bench.planner.model.task);
    let mut unproved = |cause: &str, help: &str| {
        let message = format!("{cause}, so the loop's stability is only sampled");
        design.warnings.push(Diagnostic::new(Code::Certificate, task.span(), message).help(help));
        None
    };
    if bench.depends_on_time() {
        return None;
    } else if !survey.rest.is_equilibrium {
        return unproved(
            "no equilibrium of the plant was found",
            "if it has one, say where to look, as in `initial x = 1;`",
        );
    }
    let samples = model
        .givens
        .samples(&survey.rest.told, SAMPLES.min(bench.affordable() / (20 * model.width())).max(2));
    let steps = (bench.affordable() / samples.len()).clamp(50, 20_000);
    let at = |told: &Vec<f64>| {
        let target = bench.target(told);
        let is_inside = bench.worst(&bench.resting_goals(&target, told), |_| true) < -NEAR_A_LIMIT;
        // With a limit that binds there, the differences may straddle a kink.
        let finding = (is_inside || *told == survey.rest.told).then(|| find(bench, told, target, steps))?;
        (is_inside || (finding.is_complete && finding.sizes.iter().all(|&size| size < 1.0 - RESOLVED)))
            .then_some(finding)
    };
    let findings = Vec::from_iter(samples.iter().map(at));
    if findings.iter().all(Option::is_none) {
        return unproved(
            "the cheapest equilibrium lies on a limit or beyond it",
            "centre the cost within the limits, or judge the loop by its scenarios",
        );
    }

    // A pole on the boundary is no fault if no input reaches it, or if the user's own terminal cost leaves it alone.
    let is_marginal = |size: &&f64| (**size - 1.0).abs() < RESOLVED;
    let is_conserved =
        unreached(Time::Discrete, &survey.open.a, &survey.open.b, &|decay, _| decay.abs() < RESOLVED)
            .is_some();
    let has_marginal =
        findings.iter().flatten().any(|finding| finding.sizes.iter().any(|size| is_marginal(&size)));
    let is_forgiven = has_marginal && (is_conserved || task.controller.terminal.is_some());
    if let Some(terminal) = task.controller.terminal.filter(|_| has_marginal && !is_conserved) {
        let message = "the closed loop has a pole on the stability boundary, so some state may drift";
        design.warnings.push(
            Diagnostic::new(Code::Certificate, terminal.span, message)
                .help("weigh every state, if that is not intended"),
        );
    }
    let radius = |finding: &Finding| {
        greatest(
            finding.sizes.iter().filter(|size| !(is_forgiven && is_marginal(size))).copied().chain([0.0]),
        )
    };
    let mut claim = |scope: String, findings: &[&Finding], is_proved: bool| {
        let place = if model.is_linear() { "while no limit is active" } else { "near its target" };
        let but = if is_forgiven { ", but for a motion that neither grows nor dies out" } else { "" };
        let margin = least(findings.iter().map(|finding| 1.0 - RESOLVED * 0.1 - radius(finding)));
        let claim = Claim::proved(format!("the closed loop is stable {place}{scope}{but}"), margin)
            .of(Guarantee::Stability);
        let claim = match (task.controller.terminal, task.controller.sample) {
            (Some(terminal), _) => claim.remedy(
                terminal.span,
                "lengthen the horizon, raise the terminal cost, or remove it to get the LQR cost-to-go",
            ),
            _ if model.givens.has(|source| matches!(source, Source::Nominal(_))) && !is_proved => claim
                .remedy(
                    task.span(),
                    "observe the params, narrow their ranges, or ask for a gentler controller",
                ),
            (None, Some(sample)) => claim.at_period(sample),
            (None, None) => claim,
        };
        // A pole on the boundary leaves the nonlinear terms to decide.
        let is_proved = is_proved
            && findings.iter().all(|finding| finding.is_complete)
            && (model.is_linear() || !is_forgiven);
        design.claims.push(if is_proved { claim } else { claim.sampled() });
    };
    let references = model.givens.entries.iter().zip(&survey.rest.told).filter(|(entry, _)| {
        matches!(entry.source, Source::Observed { .. }) && entry.range.is_none() && !model.is_linear()
    });
    let references = Vec::from_iter(
        references.map(|(entry, &value)| format!("`{}` = {}", entry.name, crate::wording::number(value))),
    );
    let references =
        if references.is_empty() { String::new() } else { format!(" for {}", references.join(", ")) };
    let all = Vec::from_iter(findings.iter().flatten());
    findings[0].iter().for_each(|nominal| {
        claim(format!("{references}{}", model.givens.describe(&samples[0])), &[nominal], true)
    });
    if samples.len() > 1 {
        let skipped = if all.len() < samples.len() {
            format!("; at {} more, its target is not within the limits", samples.len() - all.len())
        } else {
            String::new()
        };
        let worst = samples
            .iter()
            .zip(&findings)
            .filter_map(|(told, finding)| Some((told, radius(finding.as_ref()?))))
            .max_by(|a, b| a.1.total_cmp(&b.1));
        let worst = worst.map_or_else(String::new, |(told, _)| model.givens.describe(told));
        claim(
            format!(" at {} values from the ranges; it is least so{worst}{skipped}", all.len()),
            &all,
            false,
        );
    }
    Some(greatest(all.iter().map(|finding| radius(finding))))
}
