//! The plan from call to call: the real-time iteration of Diehl, Bock and Schlöder (2005), on a shifted plan.

use super::super::qp::factor::{self, Factor};
use super::super::qp::{LANES, Lanes, lanes};
use super::super::{Real, Status, affine};
use super::active_set::{ActiveSet, Outcome};
use super::horizon::Horizon;
use super::line_search::{LineSearch, Progress};
use super::queue::Queue;
use super::working_set::WorkingSet;
use super::{Given, Problem, Stages, Workspace, tolerances};

/// How far the plan has come. It is kept as a number, in front of the plan.
#[derive(Clone, Copy)]
enum Phase {
    Cold,
    Solved,
    Shifted,
    /// The records are those of the plan and of the `key`.
    Prepared,
}

pub struct Iteration<'a, T, S> {
    horizon: Horizon<'a, T, S>,
    limits: ActiveSet<'a, T>,
    phase: &'a mut T,
    /// The size of the working set, and the stages that have been prepared.
    counts: &'a mut [u16; 2],
    /// The constants and the scheduled values that have been prepared for.
    key: &'a mut [T],
    weight: &'a mut [T],
    step: &'a mut [Lanes<T>],
}

impl<'a, T: Real, S: Stages<T>> Iteration<'a, T, S> {
    #[inline(always)]
    pub fn new(
        stages: &'a mut S,
        problem: &'a Problem<'a, T>,
        given: Given<'a, T>,
        Workspace { plan, mut groups, places }: Workspace<'a, T>,
    ) -> Option<Self> {
        let sizes = stages.sizes();
        let (phase, plan) = plan.split_first_mut()?;
        let (counts, places) = places.split_first_mut()?;
        let (members, queue) = places.split_at_mut_checked(sizes.capacity)?;
        let mut take = |numbers: usize| groups.split_off_mut(..numbers.div_ceil(LANES));
        let (path, bands) = (sizes.path(sizes.horizon), sizes.capacity.div_ceil(LANES));
        let set = WorkingSet {
            members,
            count: counts[0].into(),
            extent: 0,
            factor: Factor::new(bands, take(LANES * factor::groups(bands))?)?,
            multipliers: take(sizes.capacity)?,
            excesses: take(sizes.capacity)?,
            needs: take(sizes.capacity)?,
            squares: take(sizes.capacity)?,
            scratch: [take(sizes.capacity)?, take(sizes.capacity)?, take(sizes.capacity)?],
            changes: take(LANES * sizes.changes_kept())?,
            relaxation: T::ZERO,
            relaxation_at_search: T::ZERO,
        };
        let limits = ActiveSet {
            set,
            queue: Queue { places: queue, excesses: take(sizes.queue())?.as_flattened_mut(), length: 0 },
            response: take(path)?,
            work: take(path)?,
            excesses: take(sizes.rows)?.as_flattened_mut(),
        };
        let records = take(sizes.horizon * sizes.record)?.as_flattened_mut();
        Some(Self {
            horizon: Horizon { stages, problem, given, plan, records, pulls: take(sizes.variables())? },
            limits,
            phase,
            counts,
            key: take(sizes.key())?.as_flattened_mut(),
            weight: take(sizes.triangle())?.as_flattened_mut(),
            step: take(path)?,
        })
    }

    #[inline(always)]
    fn is_in(&self, phase: Phase) -> bool {
        *self.phase == T::of(f64::from(phase as u8))
    }

    #[inline(always)]
    fn enter(&mut self, phase: Phase) {
        *self.phase = T::of(f64::from(phase as u8));
    }

    /// Each stage takes the place of the one before. The last input is repeated, and the last state goes on as it came.
    #[inline(always)]
    fn shift(&mut self) -> Option<()> {
        if self.is_in(Phase::Solved) {
            let sizes = self.horizon.sizes();
            let plan = self.horizon.plan.get_mut(..sizes.path(sizes.horizon))?;
            let (earlier, last) = plan.split_at_checked(sizes.horizon * sizes.stride())?;
            let rises = last.iter().zip(earlier.get(earlier.len().checked_sub(sizes.stride())?..)?);
            let beyond = self.step.as_flattened_mut();
            beyond
                .iter_mut()
                .zip(rises)
                .for_each(|(beyond, (&last, &before))| *beyond = last + T::of(2.0) * (last - before));
            plan.copy_within(sizes.stride().min(plan.len()).., 0);
            affine::slice(plan.get_mut(sizes.horizon * sizes.stride()..)?, beyond, 0);
            self.enter(Phase::Shifted);
        }
        Some(())
    }

    #[inline(always)]
    pub fn prepare(&mut self) -> Option<()> {
        let Given { constants, scheduled, steps, .. } = self.horizon.given;
        self.shift()?;
        // A cold plan is made from the state.
        if self.is_in(Phase::Cold) && !self.horizon.sizes().is_linear {
            return Some(());
        }
        let (first, second) = self.key.split_at_mut_checked(constants.len())?;
        let is_same = affine::remember(first, constants) & affine::remember(second, scheduled);
        let has_same_steps = core::mem::replace(&mut self.counts[1], steps as u16) == steps as u16;
        if !(self.is_in(Phase::Prepared) && is_same && has_same_steps) {
            self.horizon.sweep(self.weight)?;
            self.enter(Phase::Prepared);
        }
        Some(())
    }

    #[inline(always)]
    pub fn solve(&mut self, input: &mut [T], changes: &mut u32) -> Option<Status> {
        let sizes = self.horizon.sizes();
        self.shift()?;
        if !sizes.is_linear && (self.is_in(Phase::Cold) || self.is_lost()?) {
            self.start_cold()?;
        }
        // If the model has no value, the input is the last plan's, or else the usual one.
        let stopgap = if sizes.is_linear { self.horizon.problem.centre } else { &*self.horizon.plan };
        affine::slice(input, stopgap, sizes.states);
        self.prepare()?;

        let mut outcome = Outcome::Optimal;
        let mut search = LineSearch::new();
        for iteration in 0..sizes.iterations {
            if iteration > 0 {
                self.horizon.sweep(self.weight)?;
            }
            self.horizon.free_step(self.step, self.limits.work)?;
            outcome = self.limits.solve(&mut self.horizon, self.step, u16::from(iteration == 0), changes)?;
            let step = self.step.as_flattened_mut().get_mut(..sizes.path(self.horizon.given.steps))?;
            if !affine::all_finite(step) {
                self.forget();
                return Some(Status::Infeasible);
            }
            if sizes.iterations > 1 && outcome != Outcome::Failed {
                match search.advance(&mut self.horizon, &mut self.limits, step)? {
                    Progress::Moved => continue,
                    Progress::Done => break,
                }
            }
            for (planned, &change) in self.horizon.plan.iter_mut().zip(&*step) {
                *planned = if sizes.is_linear { change } else { *planned + change };
            }
            break;
        }

        affine::slice(input, self.horizon.plan, sizes.states);
        self.counts[0] = self.limits.set.count as u16;
        if !sizes.is_linear {
            self.enter(Phase::Solved);
        }
        Some(match outcome {
            Outcome::Optimal => Status::Optimal,
            Outcome::Infeasible => Status::Infeasible,
            Outcome::Failed => {
                self.forget();
                Status::IterationLimit
            }
        })
    }

    /// Whether the state is so far from the plan, or the plan has run so far away, that it is no guide.
    #[inline(always)]
    fn is_lost(&self) -> Option<bool> {
        let Horizon { problem, given, ref plan, .. } = self.horizon;
        let sizes = self.horizon.sizes();
        let distance = |a: &[T], b: &[T]| {
            let scaled =
                a.iter().zip(b).zip(problem.scales).map(|((&a, &b), &scale)| ((a - b) * scale).abs());
            scaled.fold(T::ZERO, T::greater)
        };
        let away = distance(given.once, problem.centre);
        let has_jumped = distance(given.once, plan) > tolerances::jump::<T>().greater(T::of(0.5) * away);
        let end = distance(plan.get(sizes.horizon * sizes.stride()..)?, problem.centre);
        Some(has_jumped || end > tolerances::runaway::<T>() * (T::ONE + away))
    }

    /// The state stays where it is, under the usual input.
    #[inline(always)]
    fn start_cold(&mut self) -> Option<()> {
        let Horizon { problem, given, .. } = self.horizon;
        let sizes = self.horizon.sizes();
        let stage = given.once.get(..sizes.states)?.iter().chain(problem.centre.get(sizes.states..)?);
        for (planned, &value) in self.horizon.plan.iter_mut().zip(stage.cycle()) {
            *planned = value;
            lanes::rolled();
        }
        self.limits.set.count = 0;
        self.enter(Phase::Shifted);
        Some(())
    }

    /// The next call starts cold. The working set's padding must be finite for that.
    #[cold]
    fn forget(&mut self) {
        let WorkingSet { factor, multipliers, needs, squares, changes, scratch: [a, b, c], .. } =
            &mut self.limits.set;
        factor.clear();
        for values in [multipliers, needs, squares, changes, a, b, c, &mut self.horizon.pulls] {
            lanes::fill(values, T::ZERO);
        }
        self.counts[0] = 0;
        self.enter(Phase::Cold);
    }
}
