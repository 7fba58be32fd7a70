//! How sure a log of its length makes it that the loop is mean-square stable, where the transitions are counted in it.
//!
//! That is the share of stable loops among seeded draws from the transitions' posterior, under Jeffreys' prior for each row.

use ctl_numerics::Matrix;
use ctl_numerics::moments::Evolution;
use ctl_numerics::random::Random;

use super::MeanSquare;
use crate::capacity;
use crate::front::model::{Counted, Counts, Signal, Task};
use crate::program::Program;

/// What the prior adds to each count. It keeps a jump possible that the log never shows.
const PRIOR: f64 = 0.5;
/// There are so many draws; or fewer, down to the second, if those times the second moments would exceed the third.
const MOST_DRAWS: usize = 999;
const FEWEST_DRAWS: usize = 99;
const WORK: usize = 50_000;

/// At the nominal params, while no limit is active. `None` unless the loop is then linear, steady, and of a size to study.
pub fn confidence(task: &Task, program: &Program, counted: &Counted) -> Option<f64> {
    let program = program.twin.as_deref().or(program.is_steadily_linear().then_some(program))?;
    let whole = MeanSquare::new(task, program, &task.operating_point(), &[]).ok()?;
    let MeanSquare { evolution, guide, .. } = &whole;
    let moments = evolution.situations() * evolution.states() * (evolution.states() + 1) / 2;
    (moments <= capacity::MOMENTS.most).then_some(())?;
    let p = evolution.free().lyapunov_function(guide)?;
    let routes = task.situations().ok()?.routes;

    let mut random = Random::new(1, 0);
    let is_stable = |_: &usize| {
        let mut drawn = |signal: &Signal| {
            let counts = counted.chains.iter().find(|counts| counts.name.text == signal.port.name.text)?;
            Some(draw(counts, &mut random))
        };
        let other: Option<Evolution> =
            evolution.with_transitions(&task.joint_transitions_with(&mut drawn), &routes);
        // Most draws share the estimate's Lyapunov function, which is quick to test.
        other.as_ref().map(Evolution::free).is_some_and(|other| {
            other.fall(&p).iter().all(|fall| fall.cholesky().is_some())
                || other.lyapunov_function(guide).is_some()
        })
    };
    let draws = (WORK / moments).clamp(FEWEST_DRAWS, MOST_DRAWS);
    // One more draw counts as unstable, since so many cannot show a smaller risk.
    Some((0..draws).filter(is_stable).count() as f64 / (draws + 1) as f64)
}

/// Gamma variates in their ratios have a Dirichlet law.
fn draw(counts: &Counts, random: &mut Random) -> Matrix {
    counts.transitions(&counts.jumps.map(|count| gamma(count + PRIOR, random)))
}

/// By the method of Marsaglia and Tsang (2000), which needs a shape of at least 1.
fn gamma(shape: f64, random: &mut Random) -> f64 {
    if shape < 1.0 {
        return gamma(shape + 1.0, random) * (1.0 - random.uniform()).powf(shape.recip());
    }
    let scale = shape - 1.0 / 3.0;
    loop {
        let normal = random.normal();
        let cube = (1.0 + normal / (9.0 * scale).sqrt()).powi(3);
        if cube > 0.0 && random.uniform().ln() < 0.5 * normal * normal + scale * (1.0 - cube + cube.ln()) {
            return scale * cube;
        }
    }
}
