//! Mehrotra's predictor and corrector on the homogeneous embedding
//!
//! ```text
//! s = bτ + Ax      Px + qτ = Aᵀz      κ + qᵀx + bᵀz + xᵀPx/τ = 0      s, z in the cones      τ, κ ≥ 0
//! ```
//!
//! It ends with τ > 0 at a solution, or with κ > 0 at a proof that there is none.
//! A step is written as the iterate times dτ/τ, plus a rest; that keeps large terms from cancelling.

use core::ops::Range;

use super::super::Real;
use super::super::affine::add_multiple;
use super::super::dense::{largest, long_dot as dot};
use super::data::Data;
use super::profile::Profile;
use super::shape::{self, Local};
use super::{Block, ITERATIONS, Kind, Outcome, Problem};

const TOLERANCE: f64 = 1e-8;
const ACCEPTED: f64 = 1e-6;
/// A controller's guarantees rest on the constraints, so a point that meets them may be further from the optimum.
const ACCEPTED_IF_FEASIBLE: f64 = 1e-4;

pub struct Search<'a, T> {
    data: Data<'a, T>,
    newton: Profile<'a, T>,
    at: Iterate<'a, T>,
    step: Iterate<'a, T>,
    scaling: &'a mut [T],
    /// bτ + Ax − s, and its image under E.
    primal_error: &'a mut [T],
    scaled_error: &'a mut [T],
    /// Px + qτ − Aᵀz
    dual_error: &'a mut [T],
    /// How x's step and the third equation depend on dτ, and that equation's own factor.
    tau_column: &'a mut [T],
    tau_row: &'a mut [T],
    tau_pivot: T,
    spare: &'a mut [T],
    scratch: &'a mut [T],
    /// sᵀz + τκ at the start, where μ is 1.
    degree: T,
}

struct Iterate<'a, T> {
    x: &'a mut [T],
    s: &'a mut [T],
    z: &'a mut [T],
    tau: T,
    kappa: T,
}

impl<T> Iterate<'_, T> {
    #[inline(always)]
    fn local<'l>(&'l self, block: Block, places: &Range<usize>, scaling: &'l [T]) -> Option<Local<'l, T>> {
        Some(Local {
            block,
            s: self.s.get(places.clone())?,
            z: self.z.get(places.clone())?,
            scaling: scaling.get(places.clone())?,
        })
    }
}

impl<'a, T: Real> Search<'a, T> {
    pub fn new(problem: &'a Problem<'a, T>, varying: &[T], mut workspace: &'a mut [T]) -> Option<Self> {
        workspace.fill(T::ZERO);
        let (unknowns, slacks) = (problem.profile.len(), problem.sizes.slacks);
        let mut take = |length: usize| workspace.split_off_mut(..length);
        let mut iterate = || {
            Some(Iterate {
                x: take(unknowns)?,
                s: take(slacks)?,
                z: take(slacks)?,
                tau: T::ONE,
                kappa: T::ONE,
            })
        };
        let (at, step) = (iterate()?, iterate()?);
        let data = Data::new(problem, varying, take(problem.values.len())?)?;
        let mut degree = T::ONE;
        for (block, places) in data.blocks() {
            shape::centre(block, at.s.get_mut(places.clone())?)?;
            degree += shape::centre(block, at.z.get_mut(places)?)?;
        }
        let factor = problem.profile.last().map_or(0, |&end| end as usize);
        Some(Self {
            data,
            newton: Profile {
                ends: problem.profile,
                entries: take(factor)?,
                inverse_pivots: take(unknowns)?,
            },
            at,
            step,
            scaling: take(slacks)?,
            primal_error: take(slacks)?,
            scaled_error: take(slacks)?,
            dual_error: take(unknowns)?,
            tau_column: take(unknowns)?,
            tau_row: take(unknowns)?,
            tau_pivot: T::ONE,
            spare: take(unknowns)?,
            scratch: take(problem.sizes.scratch)?,
            degree,
        })
    }

    /// Leaves the best solution seen in `x`. If rounding ends the search, a verdict of less accuracy is accepted.
    pub fn run(mut self, x: &mut [T], iterations: &mut u32) -> Outcome {
        let (mut best, mut least, mut idle) = (Outcome::Stalled, T::of(ACCEPTED_IF_FEASIBLE), 0);
        for iteration in 0..ITERATIONS as u32 {
            *iterations = iteration + 1;
            let Some((primal, distances)) = self.assess() else { break };
            idle += usize::from(best != Outcome::Stalled);
            for (outcome, distance) in distances {
                let is_feasible = outcome == Outcome::Solved && primal <= T::of(TOLERANCE);
                if distance < least && (is_feasible || distance < T::of(ACCEPTED)) {
                    (best, least, idle) = (outcome, distance, 0);
                    x.iter_mut().zip(&*self.at.x).for_each(|(x, &scaled)| *x = scaled / self.at.tau);
                }
            }
            let patience = if least < T::of(ACCEPTED) { 3 } else { 15 };
            if least <= T::of(TOLERANCE) || idle > patience || self.advance().is_none() {
                break;
            }
        }
        best
    }

    /// Forms the errors, and says how far the iterate is from meeting the constraints, and from each verdict.
    fn assess(&mut self) -> Option<(T, [(Outcome, T); 3])> {
        let (data, Iterate { x, s, z, tau, .. }) = (&self.data, &self.at);
        let (tau, curved) = (*tau, &mut *self.tau_row);
        self.primal_error.iter_mut().zip(&**s).for_each(|(error, &s)| *error = -s);
        data.add_image(self.primal_error, x)?;
        let ray_error = largest(self.primal_error);
        data.add_offset(self.primal_error, tau)?;
        curved.fill(T::ZERO);
        data.add_curvature(curved, x)?;
        self.dual_error.fill(T::ZERO);
        data.add_pull(self.dual_error, z)?;
        let pull = largest(self.dual_error);
        for ((error, &curved), &q) in self.dual_error.iter_mut().zip(&*curved).zip(data.q) {
            *error = curved + q * tau - *error;
        }

        let (linear, quadratic, bound) = (dot(data.q, x), dot(curved, x) / tau, data.offset_dot(z)?);
        let primal = largest(self.primal_error) / (tau * largest(data.b).greater(T::ONE)).greater(largest(s));
        let dual = largest(self.dual_error) / tau.greater(pull).greater(largest(curved));
        let objective = (linear + T::of(0.5) * quadratic).abs();
        let gap = (linear + quadratic + bound).abs().greater(dot(s, z) / tau)
            / objective.greater(T::of(1e-2) * tau);
        (primal + dual + gap).is_finite().then_some(())?;
        // Only a vanishing τ makes a ray a proof: a solution of great size looks much like one.
        let proof = |error: T, descent: T| {
            if descent < T::ZERO && tau < self.at.kappa { error / -descent } else { T::MAX }
        };
        let solved = primal.greater(dual).greater(gap);
        let unbounded = proof(ray_error.greater(largest(curved)), linear);
        Some((
            primal,
            [
                (Outcome::Solved, solved),
                (Outcome::Infeasible, proof(pull, bound)),
                (Outcome::Unbounded, unbounded),
            ],
        ))
    }

    fn advance(&mut self) -> Option<()> {
        self.linearize()?;
        let mu = (dot(self.at.s, self.at.z) + self.at.tau * self.at.kappa) / self.degree;
        self.step.z.iter_mut().zip(&*self.at.z).for_each(|(target, &z)| *target = -z);
        self.step.kappa = -self.at.kappa;
        self.direct(T::ONE)?;

        let shortfall = T::ONE - self.reach(T::ONE)?;
        let centring = shortfall * shortfall;
        for (block, places) in self.data.blocks() {
            let (ds, dz) = (self.step.s.get(places.clone())?, self.step.z.get_mut(places.clone())?);
            self.at.local(block, &places, self.scaling)?.retarget(centring * mu, ds, dz, self.scratch)?;
        }
        self.step.kappa = (centring * mu - self.step.tau * self.step.kappa) / self.at.tau - self.at.kappa;
        self.direct(T::ONE - centring)?;

        // The harder the step, the further it stays from the boundary.
        let reach = self.reach(T::of(1.02))?;
        let length = (reach * (T::of(0.7) + T::of(0.28) * reach.lesser(T::ONE))).lesser(T::ONE);
        let (at, step) = (&mut self.at, &self.step);
        add_multiple(at.x, length, step.x);
        add_multiple(at.s, length, step.s);
        add_multiple(at.z, length, step.z);
        at.tau += length * step.tau;
        at.kappa += length * step.kappa;
        Some(())
    }

    /// Scales the cones, and forms and factors the Newton matrix P + AᵀEA.
    fn linearize(&mut self) -> Option<()> {
        let Self { data, newton, at, .. } = self;
        newton.entries.fill(T::ZERO);
        for (&[i, j], &value) in data.problem.curvatures.iter().zip(data.p) {
            newton.add(i.into(), j.into(), value)?;
        }
        self.scaled_error.fill(T::ZERO);
        data.each_band(|block, places, band| {
            let (image, scratch) = self.scratch.split_at_mut_checked(block.size())?;
            shape::scale(
                block,
                at.s.get(places.clone())?,
                at.z.get(places.clone())?,
                self.scaling.get_mut(places.clone())?,
                scratch,
            )?;
            let (local, whole) = (at.local(block, &places, self.scaling)?, *band);
            local.prepare(scratch)?;
            local.add_image(
                self.scaled_error.get_mut(places.clone())?,
                T::ONE,
                self.primal_error.get(places)?,
                scratch,
            )?;
            if block.0 == Kind::Ray {
                let (ray, weight) = (band.ray()?, *local.scaling.first()?);
                return (1..).zip(ray.clone()).try_for_each(|(count, (i, &value))| {
                    newton.add_to_row(
                        i,
                        ray.clone().take(count).map(|(j, &other)| Some((j, weight * value * other))),
                    )
                });
            }
            for (count, strip) in (1..).zip(band) {
                local.strip_image(strip, image, scratch)?;
                if block.0 == Kind::SecondOrder {
                    newton.add_to_row(
                        strip.unknown,
                        whole.take(count).map(|earlier| Some((earlier.unknown, earlier.dot(image)?))),
                    )?;
                    continue;
                }
                whole.take(count).try_for_each(|earlier| {
                    newton.add(strip.unknown, earlier.unknown, earlier.long_dot(image)?)
                })?;
            }
            Some(())
        })?;
        newton.factor()?;

        // With p = q + Px/τ and a = AᵀE(b + Ax/τ), the column is the solution for p + a, and the row p − a.
        self.spare.fill(T::ZERO);
        data.add_pull(self.spare, self.scaled_error)?;
        for (((column, row), &q), (&pull, &error)) in self
            .tau_column
            .iter_mut()
            .zip(&mut *self.tau_row)
            .zip(data.q)
            .zip(self.spare.iter().zip(&*self.dual_error))
        {
            let p = q + *row / at.tau;
            *row = (error - pull) / at.tau;
            *column = p + p - *row;
        }
        newton.solve(self.tau_column)?;
        let weight = self.weigh(self.at.z) + self.weigh(self.scaled_error);
        self.tau_pivot = (self.at.kappa + weight) / self.at.tau + dot(self.tau_row, self.tau_column);
        Some(())
    }

    /// (b + Ax/τ)ᵀv
    fn weigh(&self, v: &[T]) -> T {
        (dot(self.at.s, v) + dot(self.primal_error, v)) / self.at.tau
    }

    /// Given the targets in the step's z and κ, finds the step that also removes this share of the errors.
    fn direct(&mut self, share: T) -> Option<()> {
        let (tau, kappa) = (self.at.tau, self.at.kappa);
        let right =
            share * (kappa + self.weigh(self.at.z) - self.weigh(self.scaled_error)) + self.weigh(self.step.z);
        let Self { data, at, step, .. } = self;
        step.s
            .iter_mut()
            .zip(&*step.z)
            .zip(&*self.scaled_error)
            .for_each(|((sum, &target), &error)| *sum = target - share * error);
        step.x.iter_mut().zip(&*self.dual_error).for_each(|(x, &error)| *x = -share * error);
        data.add_pull(step.x, step.s)?;
        self.newton.solve(step.x)?;
        step.tau = (dot(self.tau_row, step.x) + right + step.kappa) / self.tau_pivot;
        step.kappa -= kappa / tau * step.tau;
        add_multiple(step.x, -step.tau, self.tau_column);

        let growth = step.tau / tau;
        step.s.iter_mut().zip(&*self.primal_error).for_each(|(s, &error)| *s = (share + growth) * error);
        data.add_image(step.s, step.x)?;
        for (block, places) in data.blocks() {
            let local = at.local(block, &places, self.scaling)?;
            local.prepare(self.scratch)?;
            local.add_image(step.z.get_mut(places.clone())?, -T::ONE, step.s.get(places)?, self.scratch)?;
        }
        add_multiple(step.x, growth, at.x);
        add_multiple(step.s, growth, at.s);
        add_multiple(step.z, -growth, at.z);
        Some(())
    }

    /// The longest share of the step, up to `limit`, that stays in the cones.
    fn reach(&mut self, limit: T) -> Option<T> {
        let (at, step) = (&self.at, &self.step);
        let mut limit = shape::ray_reach(at.kappa, step.kappa, shape::ray_reach(at.tau, step.tau, limit));
        for (block, places) in self.data.blocks() {
            for (is_dual, point, change) in [(false, &at.s, &step.s), (true, &at.z, &step.z)] {
                limit = shape::reach(
                    block,
                    is_dual,
                    point.get(places.clone())?,
                    change.get(places.clone())?,
                    limit,
                    self.scratch,
                )?;
            }
        }
        Some(limit)
    }
}
