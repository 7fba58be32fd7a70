//! The two stages: into the disk, and then down the cost. A step is kept only if it is measured to be better.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Time;

use super::family::{Family, Law};
use super::start::starts;
use super::steps::{Gains, cheapen, shrink};
use crate::Result;
use crate::certify::greatest;
use crate::problem::unsolvable::not_stabilisable_from_outputs;
use crate::synth::Progress;
use crate::wording::number;

const MOST_ROUNDS: usize = 100;
const FEW_VERTICES: usize = 16;
/// Progress is judged over this many rounds.
const WINDOW: usize = 4;

/// How far inside the disk a law must stay, so that rounding leaves it there.
fn clearance(family: &Family) -> f64 {
    family.task.controller.precision.pick(1e-6, 2e-5)
}

pub fn reach_the_disk(family: &Family, progress: Progress) -> Result<Law> {
    refuse_the_hopeless(family)?;
    let (allowed, mut least) = (family.allowed_radius(), f64::INFINITY);
    for start in starts(family) {
        progress("finding a start");
        let Some(law) = start(family) else { continue };
        let (law, radius) = descend(family, law, progress);
        if radius < allowed - clearance(family) {
            return Ok(law);
        }
        least = least.min(radius);
    }
    let (span, goal, help) = match family.disk {
        Some(disk) => {
            (disk.span, "put the poles in this disk", "widen the disk or narrow the params' ranges")
        }
        None => (family.task.span(), "stabilise the plant", "narrow the params' ranges, or observe more"),
    };
    let reached = if least.is_finite() {
        format!("it stalled at a radius of {}, where {} is needed", number(least), number(allowed))
    } else {
        "it found no start".to_owned()
    };
    Err(Diagnostic::new(Code::Numerical, span, format!("the search did not {goal}: {reached}"))
        .help(format!("the search is local, so a controller may still exist; {help}")))
}

/// A pole that no input reaches or no output sees stays where it is.
fn refuse_the_hopeless(family: &Family) -> Result<()> {
    let hopeless = family.vertices.iter().chain([&family.nominal]).find_map(|vertex| {
        not_stabilisable_from_outputs(&family.task, Time::Discrete, &vertex.a, &vertex.b, &family.c)
    });
    hopeless.map_or(Ok(()), Err)
}

fn descend(family: &Family, mut law: Law, progress: Progress) -> (Law, f64) {
    let (radius_of, goal) =
        (|law: &Law| family.radius(&law.p, &family.loops(law)), family.allowed_radius() - 1e-4);
    let (mut radius, mut history) = (radius_of(&law), Vec::new());
    for round in 1..=MOST_ROUNDS {
        history.push(radius);
        for gains in [Gains::Held, Gains::Free] {
            if radius < goal {
                return (law, radius);
            }
            progress(&format!("reaching the disk, round {round}, radius {}", number(radius)));
            if let Some(better) = shrink(family, &law, radius, gains)
                .map(|next| (radius_of(&next), next))
                .filter(|(next, _)| *next < radius)
            {
                (radius, law) = better;
            }
        }
        // At the recent pace, the rounds that are left would not cover half the way.
        let recent = history
            .len()
            .checked_sub(WINDOW)
            .map_or(f64::INFINITY, |then| (history[then] - radius) / WINDOW as f64);
        if radius == history[round - 1] || recent * ((MOST_ROUNDS - round) as f64) < 0.5 * (radius - goal) {
            break;
        }
    }
    (law, radius)
}

/// With the number of rounds.
pub fn lower_the_cost(
    family: &Family,
    law: Law,
    most_rounds: usize,
    tolerance: f64,
    progress: Progress,
) -> (Law, usize) {
    let radius = family.disk.map(|_| family.allowed_radius() - clearance(family));
    // With P scaled so that it just bounds the cost; `None` outside the disk.
    let measured = |law: Law| {
        let loops = family.loops(&law);
        let p = &law.p * family.least_scale(&law.p, &law.k, &loops);
        let cost =
            greatest(family.pushes(&(&law.h).into()).iter().map(|push| push.constant().quad(&p).trace()));
        (cost.is_finite() && family.radius(&p, &loops) < family.allowed_radius() - 0.5 * clearance(family))
            .then_some((cost, Law { p, ..law }))
    };
    let Some((mut cost, mut law)) = measured(law.clone()) else { return (law, 0) };
    for round in 1..=most_rounds {
        let before = cost;
        // The step in P alone costs as much as the other, and gains most when it comes first.
        let skips = round > 1 && family.vertices.len() > FEW_VERTICES;
        for gains in [Gains::Held, Gains::Free].into_iter().skip(usize::from(skips)) {
            progress(&format!("round {round} of at most {most_rounds}, cost bound {}", number(cost)));
            let Some(next) = cheapen(family, &law, cost, radius, gains) else { continue };
            // The solver meets its conditions only nearly, so a point just short of its answer may be the better one.
            let towards = |share: f64| {
                let [k, h, p] = [(&law.k, &next.k), (&law.h, &next.h), (&law.p, &next.p)]
                    .map(|(old, new)| old + (new - old) * share);
                measured(Law { k, h, p })
            };
            let best = [1.0, 0.999, 0.9].into_iter().filter_map(towards).min_by(|a, b| a.0.total_cmp(&b.0));
            if let Some(better) = best.filter(|(next, _)| *next < cost) {
                (cost, law) = better;
            }
        }
        if before - cost < tolerance * before {
            return (law, round);
        }
    }
    (law, most_rounds)
}
