//! The option `table`: the SDP is solved ahead of time at some states, and a step chooses only its first input.
//!
//! A solution's bounds and ellipsoids hold at any state, not only at the one it was solved for. If a step has put the next
//! state into a solution's ellipsoids, that solution's gain is a plan for the next step, with a bound that has fallen by
//! the stage cost. The step always tries it, so it has a plan that is no worse.

mod certificate;
mod program;
mod solutions;

use ctl_numerics::Matrix;

use super::certificate::Law;
use super::out_of_reach;
use crate::synth::jump::online_sdp::{first_step, point_at};
use crate::synth::{Design, Figure, Progress};
use crate::{Result, certify};
pub use solutions::Solver;

/// That a table may be solved at.
pub const MOST_STATES: usize = 256;

/// A law as it ships: rounded, in deviations of the plant's own signals, and with its forms as lower Cholesky factors.
struct Shipped {
    k: Matrix,
    cost: Matrix,
    ellipsoid: Option<Matrix>,
}

impl Shipped {
    fn law(&self) -> Law {
        let squared = |factor: &Matrix| factor * factor.t();
        Law { k: self.k.clone(), p: squared(&self.cost), e: self.ellipsoid.as_ref().map(squared) }
    }
}

/// By mode and observed vertex.
type Stage = Vec<Vec<Shipped>>;

/// The stages of one solution. The last repeats.
struct Stages(Vec<Stage>);

impl Stages {
    /// Each stage, and the one into which its gains lead.
    fn links(&self) -> impl Iterator<Item = (&Stage, &Stage)> {
        self.0.iter().zip(self.0.iter().skip(1).chain(self.0.last()))
    }

    /// What a step tries: whose gains it starts from, and where it must get to. A free input may also lead into the first stage.
    fn entries(&self) -> impl Iterator<Item = (&Stage, &Stage)> {
        (self.0.len() > 1).then(|| (&self.0[0], &self.0[0])).into_iter().chain(self.links())
    }
}

pub fn design(mut solver: Solver, count: usize, progress: Progress) -> Result<Design> {
    let plant = solver.plant;
    let task = &plant.task;
    let solutions = solver.spread(count, progress)?;
    let program = program::program(plant, &solutions)?;
    let claims = certificate::claims(plant, &solutions, &program);
    certify::enforce(task, &claims)?;

    let entries = solutions.iter().flat_map(Stages::entries).count();
    let mut results = vec![("cost_scale", Figure::Number(solver.scale)), ("entries", Figure::Count(entries))];
    if let Some((start, span)) = plant.start() {
        let step = |mode: usize| first_step(task, &program, &point_at(task, &start), mode);
        let mut steps: Vec<_> = plant.first_modes().into_iter().map(step).collect();
        if steps.iter().any(|(_, bound)| !bound.is_finite()) {
            return Err(out_of_reach(plant, span));
        }
        let (first_input, bound) = steps.swap_remove(0);
        results.extend([("first_input", Figure::Vector(first_input)), ("cost_bound", Figure::Number(bound))]);
    }
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}
