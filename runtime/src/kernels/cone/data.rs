//! Products with the problem's sparse matrices.

use core::ops::Range;

use super::super::Real;
use super::super::dense::long_dot;
use super::{Block, Column, Entry, Kind, Problem};

pub struct Data<'a, T> {
    pub problem: &'a Problem<'a, T>,
    a: &'a [T],
    pub b: &'a [T],
    pub p: &'a [T],
    pub q: &'a [T],
}

/// One block's rows of A.
#[derive(Clone, Copy)]
pub struct Band<'a, T> {
    columns: &'a [Column],
    entries: &'a [Entry],
    values: &'a [T],
}

/// One unknown's entries in one block.
#[derive(Clone, Copy)]
pub struct Strip<'a, T> {
    pub unknown: usize,
    pub entries: &'a [Entry],
    pub values: &'a [T],
}

impl<'a, T> Iterator for Band<'a, T> {
    type Item = Strip<'a, T>;

    #[inline(always)]
    fn next(&mut self) -> Option<Strip<'a, T>> {
        let &Column(unknown, length) = self.columns.split_off_first()?;
        let length = usize::from(length);
        Some(Strip {
            unknown: unknown.into(),
            entries: self.entries.split_off(..length)?,
            values: self.values.split_off(..length)?,
        })
    }
}

impl<'a, T> Band<'a, T> {
    /// Uses up a ray's band, which has one value for each unknown.
    #[inline(always)]
    pub fn ray(&mut self) -> Option<impl Iterator<Item = (usize, &'a T)> + Clone + use<'a, T>> {
        let columns = core::mem::take(&mut self.columns);
        self.entries.split_off(..columns.len())?;
        Some(columns.iter().map(|column| column.0.into()).zip(self.values.split_off(..columns.len())?))
    }
}

impl<T: Real> Strip<'_, T> {
    #[inline(always)]
    pub fn dot(self, vector: &[T]) -> Option<T> {
        let mut terms = self.entries.iter().zip(self.values);
        terms.try_fold(T::ZERO, |sum, (entry, &value)| Some(sum + value * *vector.get(usize::from(entry.0))?))
    }

    /// The same, and quicker for a long strip, whose one running sum would keep the processor waiting.
    #[inline(always)]
    pub fn long_dot(self, vector: &[T]) -> Option<T> {
        if self.entries.len() < 8 {
            return self.dot(vector);
        }
        let places = usize::from(self.entries.first()?.0)..usize::from(self.entries.last()?.0) + 1;
        if places.len() == self.entries.len() {
            return Some(long_dot(self.values, vector.get(places)?));
        }
        let ((entries, last_entries), (values, last_values)) =
            (self.entries.as_chunks::<4>(), self.values.as_chunks::<4>());
        let mut sums = [
            Strip { entries: last_entries, values: last_values, ..self }.dot(vector)?,
            T::ZERO,
            T::ZERO,
            T::ZERO,
        ];
        for (entries, values) in entries.iter().zip(values) {
            for lane in 0..4 {
                sums[lane] += values[lane] * *vector.get(usize::from(entries[lane].0))?;
            }
        }
        Some((sums[0] + sums[1]) + (sums[2] + sums[3]))
    }

    #[inline(always)]
    pub fn add_to(self, vector: &mut [T], factor: T) -> Option<()> {
        for (entry, &value) in self.entries.iter().zip(self.values) {
            *vector.get_mut(usize::from(entry.0))? += value * factor;
        }
        Some(())
    }
}

impl<'a, T: Real> Data<'a, T> {
    pub fn new(problem: &'a Problem<'a, T>, varying: &[T], values: &'a mut [T]) -> Option<Self> {
        values.iter_mut().zip(problem.values).for_each(|(value, &constant)| *value = constant);
        for (&index, &value) in problem.varying.iter().zip(varying) {
            *values.get_mut(index as usize)? = value;
        }
        let mut values = &*values;
        let mut take = |length: usize| values.split_off(..length);
        let (a, b, p) =
            (take(problem.entries.len())?, take(problem.offsets.len())?, take(problem.curvatures.len())?);
        Some(Self { problem, a, b, p, q: values })
    }

    /// Each block with its places in s.
    #[inline(always)]
    pub fn blocks(&self) -> impl Iterator<Item = (Block, Range<usize>)> + use<'a, T> {
        self.problem.blocks.iter().scan(0, |start, &block| {
            *start += block.size();
            Some((block, *start - block.size()..*start))
        })
    }

    /// `visit` must use up the band that it is given.
    #[inline(always)]
    pub fn each_band(
        &self,
        mut visit: impl FnMut(Block, Range<usize>, &mut Band<'a, T>) -> Option<()>,
    ) -> Option<()> {
        let mut columns = self.problem.columns;
        let mut band = Band { columns, entries: self.problem.entries, values: self.a };
        for (block, places) in self.blocks() {
            band.columns = columns.split_off(..usize::from(block.2))?;
            visit(block, places, &mut band)?;
        }
        Some(())
    }

    /// `sum += A x`
    pub fn add_image(&self, sum: &mut [T], x: &[T]) -> Option<()> {
        self.each_band(|block, places, band| {
            let sum = sum.get_mut(places)?;
            if block.0 == Kind::Ray {
                let sum = sum.first_mut()?;
                *sum = band
                    .ray()?
                    .try_fold(*sum, |sum, (unknown, &value)| Some(sum + value * *x.get(unknown)?))?;
                return Some(());
            }
            band.try_for_each(|strip| strip.add_to(sum, *x.get(strip.unknown)?))
        })
    }

    /// `sum += Aᵀ z`
    pub fn add_pull(&self, sum: &mut [T], z: &[T]) -> Option<()> {
        self.each_band(|block, places, band| {
            let z = z.get(places)?;
            if block.0 == Kind::Ray {
                let z = *z.first()?;
                return band
                    .ray()?
                    .try_for_each(|(unknown, &value)| sum.get_mut(unknown).map(|sum| *sum += value * z));
            }
            band.try_for_each(|strip| {
                *sum.get_mut(strip.unknown)? += strip.dot(z)?;
                Some(())
            })
        })
    }

    /// `sum += factor · b`
    pub fn add_offset(&self, sum: &mut [T], factor: T) -> Option<()> {
        for (&place, &value) in self.problem.offsets.iter().zip(self.b) {
            *sum.get_mut(place as usize)? += factor * value;
        }
        Some(())
    }

    /// bᵀz
    pub fn offset_dot(&self, z: &[T]) -> Option<T> {
        let mut terms = self.problem.offsets.iter().zip(self.b);
        terms.try_fold(T::ZERO, |sum, (&place, &value)| Some(sum + value * *z.get(place as usize)?))
    }

    /// `sum += P x`
    pub fn add_curvature(&self, sum: &mut [T], x: &[T]) -> Option<()> {
        for (place, &value) in self.problem.curvatures.iter().zip(self.p) {
            let [i, j] = place.map(usize::from);
            *sum.get_mut(i)? += value * *x.get(j)?;
            if i != j {
                *sum.get_mut(j)? += value * *x.get(i)?;
            }
        }
        Some(())
    }
}
