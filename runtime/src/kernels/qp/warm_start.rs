//! Whether the last call's working set is worth starting from. Undoing a wrong one costs more than finding the right one.

use super::super::Real;
use super::NO_ROW;
use super::rows::Side;
use super::working_set::WorkingSet;

/// A start is stale if the margins have missed what was foreseen by this share of the violations that were
/// foreseen, in squares. Noise stays well below it.
const STALE: f64 = 0.5;

impl<T: Real> WorkingSet<'_, T> {
    /// Leaves in `reduced` the working rows' margins one step on, if the plan's first step, `head`, comes true.
    #[inline(always)]
    pub fn foresee(&mut self, head: &[T]) -> Option<()> {
        self.rows.relaxation = T::ZERO;
        let problem = &self.rows.problem;
        for (entry, member) in self.reduced.as_flattened_mut().iter_mut().zip(self.members.get(..self.count)?)
        {
            *entry = self.rows.margin(member.side)? - member.gain * member.normal(problem)?.dot_head(head);
        }
        Some(())
    }

    /// Empties the set if the margins are far from those.
    #[inline(always)]
    pub fn forget_if_stale(&mut self) -> Option<()> {
        let (mut miss, mut size) = (T::ZERO, T::ZERO);
        for (&foreseen, member) in self.reduced.as_flattened().iter().zip(self.members.get(..self.count)?) {
            let next = self.rows.get(member.side)?.next_call & NO_ROW;
            if next != NO_ROW {
                let error = self.rows.margin(Side::new(next.into(), member.side.is_lower()))? - foreseen;
                miss += error * error;
                size += foreseen * foreseen.lesser(T::ZERO);
            }
        }
        if miss >= T::of(STALE) * size {
            self.count = 0;
        }
        Some(())
    }
}
