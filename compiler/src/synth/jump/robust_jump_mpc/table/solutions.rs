//! Where the table's SDPs are solved, and their solutions as they ship.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::random::Random;

use super::certificate::least_margin;
use super::{Shipped, Stages};
use crate::Result;
use crate::certify::{self, greatest};
use crate::synth::Progress;
use crate::synth::jump::jump_plant::JumpPlant;
use crate::synth::jump::online_sdp::{Situation, point_at, weights};
use crate::synth::jump::robust_jump_mpc::certificate::Law;
use crate::synth::jump::robust_jump_mpc::lmi::{Conditions, Unknowns};
use crate::synth::lmi::polytope::Coordinates;

/// The conditions are overfulfilled by each of these shares in turn, until a rounded solution meets them.
const SPARES: [f64; 4] = [1e-5, 1e-4, 1e-3, 1e-2];
/// Of the way to the furthest state that has a plan, in turn. Far solutions widen the region, and near ones lower the cost.
const DEPTHS: [f64; 4] = [0.97, 0.6, 0.85, 0.25];
/// In the SDP's coordinates, where the ellipsoids are about unit balls. It bounds a direction that no limit does.
const FURTHEST: f64 = 100.0;
/// The first state is solved for with these factors in turn, so that the step finds a plan there with room to spare.
const BEYOND: [f64; 3] = [1.05, 1.005, 1.0];
/// Random directions for each one that is kept.
const CANDIDATES: usize = 32;

pub struct Solver<'s> {
    pub plant: &'s JumpPlant<'s>,
    pub scale: f64,
    conditions: Conditions,
    coordinates: Coordinates,
    /// The first of [`SPARES`] that is worth a try.
    spare: usize,
}

impl<'s> Solver<'s> {
    pub fn new(plant: &'s JumpPlant, conditions: Conditions, coordinates: Coordinates, scale: f64) -> Self {
        Self { plant, scale, conditions, coordinates, spare: plant.task.controller.precision.pick(0, 1) }
    }

    /// At the first state in each mode that it may have, and then in directions that are far apart, until there are `count`.
    pub(super) fn spread(&mut self, count: usize, progress: Progress) -> Result<Vec<Stages>> {
        let plant = self.plant;
        let task = &plant.task;
        let mut solutions = Vec::new();
        if let Some((start, _)) = plant.start().filter(|(start, _)| !start.is_zero()) {
            let (state, weights) =
                (&self.coordinates.inverse * &start, weights(plant, &point_at(task, &start)));
            for mode in plant.first_modes() {
                solutions.extend(
                    BEYOND.into_iter().find_map(|factor| self.solve(mode, &(&state * factor), &weights)),
                );
            }
        }

        let (modes, vertices) = (plant.regimes.len(), plant.regimes[0].vertices.len());
        let centre = vec![(vertices as f64).recip(); vertices];
        let directions = directions(plant.regimes[0].sizes().0, count.saturating_sub(solutions.len()));
        for (index, direction) in directions.iter().enumerate() {
            progress(&format!("solution {} of {count}", solutions.len() + 1));
            // Every mode meets every depth.
            let mode = index % modes;
            let depth = DEPTHS[(index / modes + mode) % DEPTHS.len()];
            let direction = &leading_to(direction, &self.conditions.regimes[mode].blend(&centre, 0).a);
            let reach = match plant.is_limited() {
                true => self.conditions.reach(mode, direction, &centre, FURTHEST).ok(),
                false => Some(1.0),
            };
            let state = reach.map(|reach| direction * (depth * reach));
            solutions.extend(state.and_then(|state| self.solve(mode, &state, &Matrix::column(&centre))));
        }
        if solutions.is_empty() {
            let message = "no solution of the SDP keeps its guarantees once it is rounded for a table";
            return Err(
                Diagnostic::new(Code::Numerical, task.span(), message).help(certify::conditioning_help(task))
            );
        }
        Ok(solutions)
    }

    /// `state` is in the SDP's coordinates.
    fn solve(&mut self, mode: usize, state: &Matrix, weights: &Matrix) -> Option<Stages> {
        for (index, spare) in SPARES.into_iter().enumerate().skip(self.spare) {
            self.conditions.form.strictness = 1.0 + spare;
            let (instance, plan) = self.conditions.step(mode, &Situation::new(state, weights));
            let solution = instance.problem.solve().ok()?;
            let of_mode =
                |own: &Vec<Unknowns>| own.iter().map(|own| self.shipped(Law::new(own, &solution))).collect();
            let stages = plan.iter().map(|stage| stage.iter().map(of_mode).collect()).collect::<Option<_>>();
            if let Some(stages) = stages.map(Stages).filter(|stages| least_margin(self.plant, stages) > 0.0) {
                // One hard case should not make all later solutions cautious.
                self.spare = self.spare.max(index.saturating_sub(1));
                return Some(stages);
            }
        }
        None
    }

    fn shipped(&self, Law { k, p, e }: Law) -> Option<Shipped> {
        let Coordinates { inverse, inputs, .. } = &self.coordinates;
        let rounded = |matrix: Matrix| matrix.map(|entry| self.plant.task.controller.precision.round(entry));
        let factor = |form: Matrix| inverse.quad(&form).symmetric().cholesky().map(rounded);
        let ellipsoid = match e {
            Some(e) => Some(factor(e)?),
            None => None,
        };
        Some(Shipped { k: rounded(inputs * k * inverse), cost: factor(p * self.scale.recip())?, ellipsoid })
    }
}

/// Unit vectors, each as far as can be found from the earlier ones and their opposites, which have the same solutions.
fn directions(states: usize, count: usize) -> Vec<Matrix> {
    let mut random = Random::new(1, 0);
    let mut kept: Vec<Matrix> = Vec::new();
    for _ in 0..count {
        let nearness = |own: &Matrix| greatest(kept.iter().map(|other| (own.t() * other).largest()));
        let draws =
            (0..CANDIDATES).map(|_| random.normal_matrix(states, 1)).map(|draw| &draw * draw.norm().recip());
        kept.extend(draws.min_by(|a, b| nearness(a).total_cmp(&nearness(b))));
    }
    kept
}

/// A unit vector that A takes to about this direction. A solution serves the next state, so those are what must be spread.
fn leading_to(direction: &Matrix, a: &Matrix) -> Matrix {
    /// Of the size of AᵀA, so that a singular A has an answer too.
    const RIDGE: f64 = 1e-3;
    let gram = a.t() * a;
    let state =
        gram.shifted(RIDGE * gram.trace()).solve(&(a.t() * direction)).filter(|state| !state.is_zero());
    state.map_or(direction.clone(), |state| &state * state.norm().recip())
}
