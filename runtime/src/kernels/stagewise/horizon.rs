//! The passes over the horizon. After the Riccati sweep, one pass back and one forward apply the inverse of the plan's
//! Hessian to any gradient, in a time that is linear in the horizon.

use super::super::Real;
use super::super::qp::{LANES, Lanes, lanes};
use super::{CONSTANT, Given, Part, Problem, Reading, Sizes, Slope, Stages};

/// A stage and one of its rows.
pub type Place = [u16; 2];

pub struct Horizon<'a, T, S> {
    pub stages: &'a mut S,
    pub problem: &'a Problem<'a, T>,
    pub given: Given<'a, T>,
    pub plan: &'a mut [T],
    pub records: &'a mut [T],
    /// One for each input of each stage.
    pub pulls: &'a mut [Lanes<T>],
}

#[inline(always)]
fn from<T>(all: &[T], start: usize) -> &[T] {
    all.get(start..).unwrap_or_default()
}

#[inline(always)]
pub fn from_mut<T>(all: &mut [T], start: usize) -> &mut [T] {
    all.get_mut(start..).unwrap_or_default()
}

/// All but the record.
#[inline(always)]
fn reading<'r, T>(sizes: Sizes, given: &Given<'r, T>, plan: &'r [T], stage: usize) -> Reading<'r, T> {
    let scheduled = from(given.scheduled, stage * sizes.scheduled);
    let previewed = from(given.previewed, stage * sizes.previewed);
    [given.constants, given.once, scheduled, previewed, from(plan, stage * sizes.stride()), &[]]
}

impl<T: Real, S: Stages<T>> Horizon<'_, T, S> {
    #[inline(always)]
    pub fn sizes(&self) -> Sizes {
        self.stages.sizes()
    }

    #[inline(always)]
    pub fn run(&mut self, part: Part, stage: usize, written: [&mut [T]; 2]) -> Option<T> {
        let sizes = self.sizes();
        let mut read = reading(sizes, &self.given, self.plan, stage);
        read[5] = from(self.records, stage * sizes.record);
        self.stages.run(part, read, written)
    }

    /// On a stage's window of a path.
    #[inline(always)]
    pub fn along(&mut self, part: Part, stage: usize, path: &mut [T], other: &mut [T]) -> Option<T> {
        self.run(part, stage, [from_mut(path, stage * self.sizes().stride()), other])
    }

    /// Linearises about the plan, and leaves each stage's matrices and feedback gain in its record.
    #[inline(never)]
    pub fn sweep(&mut self, weight: &mut [T]) -> Option<()> {
        let sizes = self.sizes();
        self.run(Part::EndWeight, self.given.steps.checked_sub(1)?, [weight, &mut []])?;
        for stage in (0..self.given.steps).rev() {
            let record = from_mut(self.records, stage * sizes.record);
            self.stages.run(Part::Factor, reading(sizes, &self.given, self.plan, stage), [weight, record])?;
            lanes::rolled();
        }
        Some(())
    }

    /// The plan's best change while no limit binds: one that the plant allows, and then the Newton step from there.
    #[inline(always)]
    pub fn free_step(&mut self, step: &mut [Lanes<T>], work: &mut [Lanes<T>]) -> Option<()> {
        let (sizes, steps) = (self.sizes(), self.given.steps);
        let (path, gradients) = (step.as_flattened_mut(), work.as_flattened_mut());
        let starts = self.given.once.get(..sizes.states)?.iter().zip(&*self.plan);
        for (change, (&state, &planned)) in path.iter_mut().zip(starts) {
            *change = if sizes.is_linear { state } else { state - planned };
        }
        for stage in 0..steps {
            self.along(Part::Roll, stage, path, from_mut(gradients, stage * sizes.stride()))?;
            lanes::rolled();
        }
        let last = steps.checked_sub(1)?;
        self.along(Part::EndSlope, last, path, from_mut(gradients, last * sizes.stride()))?;
        self.respond(gradients, steps, steps)?;
        add(step, work);
        Some(())
    }

    /// Replaces gradients in the first `seeded` stages by the change that they call for in the first `through`.
    #[inline(always)]
    pub fn respond(&mut self, path: &mut [T], seeded: usize, through: usize) -> Option<T> {
        let square = self.backward(path, seeded)?;
        self.forward(path, through).map(|()| square)
    }

    /// Replaces the gradients in so many stages by each input's best change without its feedback, and leaves each input's
    /// whole gradient in `pulls`. Returns their square in the metric of the inverse Hessian.
    #[inline(never)]
    pub fn backward(&mut self, path: &mut [T], seeded: usize) -> Option<T> {
        let (sizes, mut square) = (self.sizes(), T::ZERO);
        let (path, records) =
            (path.get_mut(..sizes.path(sizes.horizon))?, self.records.get(..sizes.horizon * sizes.record)?);
        let (constants, pulls) = (
            self.given.constants.get(..sizes.constants)?,
            self.pulls.as_flattened_mut().get_mut(..sizes.variables())?,
        );
        for stage in (0..seeded.min(sizes.horizon)).rev() {
            let read = [constants, &[], &[], &[], &[], records.get(stage * sizes.record..)?];
            let written = [path.get_mut(stage * sizes.stride()..)?, pulls.get_mut(stage * sizes.inputs..)?];
            square += self.stages.run(Part::Adjoint, read, written)?;
            lanes::rolled();
        }
        Some(square)
    }

    /// Follows those changes through so many stages, from an unchanged state.
    #[inline(never)]
    pub fn forward(&mut self, path: &mut [T], through: usize) -> Option<()> {
        let sizes = self.sizes();
        let (path, records) =
            (path.get_mut(..sizes.path(sizes.horizon))?, self.records.get(..sizes.horizon * sizes.record)?);
        let constants = self.given.constants.get(..sizes.constants)?;
        path.get_mut(..sizes.states)?.fill(T::ZERO);
        for stage in 0..through.min(sizes.horizon) {
            let read = [constants, &[], &[], &[], &[], records.get(stage * sizes.record..)?];
            self.stages.run(Part::Forward, read, [path.get_mut(stage * sizes.stride()..)?, &mut []])?;
            lanes::rolled();
        }
        Some(())
    }

    /// Calls `visit` with each input's entry on a path, and the one of these that stands for it.
    #[inline(always)]
    pub fn each_input(&self, path: &mut [T], inputs: &mut [T], visit: impl Fn(&mut T, &mut T)) -> Option<()> {
        let sizes = self.sizes();
        for stage in 0..sizes.horizon {
            let own = path.get_mut(stage * sizes.stride() + sizes.states..)?.get_mut(..sizes.inputs)?;
            own.iter_mut()
                .zip(inputs.get_mut(stage * sizes.inputs..)?)
                .for_each(|(own, other)| visit(own, other));
        }
        Some(())
    }

    /// Zeroes so many stages of a path; all of a short one.
    #[inline(always)]
    pub fn cleared<'p>(&self, path: &'p mut [Lanes<T>], steps: usize) -> Option<&'p mut [T]> {
        let sizes = self.sizes();
        let steps = if sizes.keeps_changes { sizes.horizon } else { steps };
        lanes::fill(path.get_mut(..sizes.path(steps).div_ceil(LANES))?, T::ZERO);
        path.as_flattened_mut().get_mut(..sizes.path(sizes.horizon))
    }

    /// Of a stage's rows, after this change of the plan. One that does not apply there has the least possible.
    #[inline(never)]
    pub fn excesses(&mut self, stage: usize, change: &mut [T], excesses: &mut [T]) -> Option<()> {
        self.along(Part::Excess, stage, change, excesses)?;
        for &[row, _] in self.problem.late_rows.iter().filter(|[_, first]| stage < usize::from(*first)) {
            *excesses.get_mut(usize::from(row))? = -T::MAX;
            lanes::rolled();
        }
        Some(())
    }

    /// Gives `visit` each of a row's entries in its stage's window, and its slope in that.
    #[inline(always)]
    fn slopes(&self, [stage, row]: Place, mut visit: impl FnMut(usize, T) -> Option<()>) -> Option<()> {
        let sizes = self.sizes();
        let [start, end] = self.problem.rows.get(usize::from(row))?.slopes;
        for &Slope { entry, stored, value } in self.problem.slopes.get(start.into()..end.into())? {
            let slope = match stored {
                _ if !sizes.has_stored_slopes => value,
                CONSTANT => value,
                _ => value * *self.records.get(usize::from(stage) * sizes.record + usize::from(stored))?,
            };
            visit(usize::from(stage) * sizes.stride() + usize::from(entry), slope)?;
            lanes::rolled();
        }
        Some(())
    }

    /// Adds a multiple of a row's gradient.
    #[inline(always)]
    pub fn seed(&self, path: &mut [T], place: Place, factor: T) -> Option<()> {
        self.slopes(place, |entry, slope| path.get_mut(entry).map(|sum| *sum += factor * slope))
    }

    /// How far this change of the plan moves a row.
    #[inline(always)]
    pub fn effect(&self, change: &[T], place: Place) -> Option<T> {
        let mut sum = T::ZERO;
        self.slopes(place, |entry, slope| change.get(entry).map(|&change| sum += slope * change))?;
        Some(sum)
    }
}

#[inline(always)]
pub fn add<T: Real>(sum: &mut [Lanes<T>], other: &[Lanes<T>]) {
    for (sum, &other) in sum.iter_mut().zip(other) {
        *sum = lanes::each(*sum, other, T::add);
        lanes::rolled();
    }
}
