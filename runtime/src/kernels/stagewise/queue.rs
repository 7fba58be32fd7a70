//! The rows that wait to enter the working set, the next one last.

use super::super::Real;
use super::super::qp::lanes;
use super::horizon::Place;

pub struct Queue<'a, T> {
    pub places: &'a mut [Place],
    /// Each one's excess when it was found.
    pub excesses: &'a mut [T],
    pub length: usize,
}

impl<T: Real> Queue<'_, T> {
    /// By insertion, behind those that go first. A full queue takes no more.
    #[inline(always)]
    pub fn push(&mut self, place: Place, excess: T, goes_first: impl Fn(Place, T) -> bool) {
        let Some((places, excesses)) =
            self.places.get_mut(..=self.length).zip(self.excesses.get_mut(..=self.length))
        else {
            return;
        };
        let mut entries = places.iter_mut().zip(excesses).rev();
        let Some(mut vacant) = entries.next() else { return };
        for entry in entries.take_while(|(place, excess)| goes_first(**place, **excess)) {
            (*vacant.0, *vacant.1) = (*entry.0, *entry.1);
            vacant = entry;
            lanes::rolled();
        }
        (*vacant.0, *vacant.1) = (place, excess);
        self.length += 1;
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<(Place, T)> {
        self.length = self.length.checked_sub(1)?;
        Some((*self.places.get(self.length)?, *self.excesses.get(self.length)?))
    }
}
