//! Multiplicative noise. The plant is affine in it, so what a standard noise multiplies is the plant's change under a shift.

use ctl_numerics::Matrix;
use ctl_numerics::moments::Phase;

use super::{Point, Task};
use crate::front::expr::Slot;

/// One for each independent part of the noises that multiply a signal.
pub struct NoiseShifts {
    /// The first slot, and what is added from there on.
    shifts: Vec<(Slot, Vec<f64>)>,
    /// The standard deviations in each shift. In continuous time that is a period's mean, so that a shifted plant stays in range.
    size: f64,
}

impl Task<'_> {
    pub fn noise_shifts(&self) -> NoiseShifts {
        let size = self.controller.sample.map_or(1.0, |sample| sample.value.sqrt().recip());
        let mut shifts = Vec::new();
        for (signal, noise) in
            self.plant.noises().filter(|(signal, _)| self.is_bilinear && self.multiplies(signal))
        {
            let root = noise.law.covariance.semidefinite_cholesky().t() * size;
            let parts =
                (0..root.rows()).map(|i| root.row(i)).filter(|part| part.iter().any(|&entry| entry != 0.0));
            shifts.extend(parts.map(|part| (signal.slots.start, part)));
        }
        NoiseShifts { shifts, size }
    }
}

impl NoiseShifts {
    pub fn count(&self) -> usize {
        self.shifts.len()
    }

    /// The point itself, and then under each shift.
    pub fn around(&self, point: &Point) -> impl Iterator<Item = Point> {
        let shifted = |(first, shift): &(Slot, Vec<f64>)| {
            let mut point = point.clone();
            point[*first..].iter_mut().zip(shift).for_each(|(value, shift)| *value += shift);
            point
        };
        [point.clone()].into_iter().chain(self.shifts.iter().map(shifted))
    }

    /// From a map at each of those points: the first, and then what each standard noise multiplies.
    pub fn slopes(&self, mut maps: Vec<Matrix>) -> Vec<Matrix> {
        for index in 1..maps.len() {
            maps[index] = (&maps[index] - &maps[0]) * self.size.recip();
        }
        maps
    }

    /// The same for the phases of a period. `drift` takes a mode, the place of a point among those, and a phase.
    pub fn phases(
        &self,
        durations: &[f64],
        modes: usize,
        drift: &dyn Fn(usize, usize, usize) -> Matrix,
    ) -> (Vec<Phase>, Vec<Vec<Phase>>) {
        let mut parts: Vec<Vec<Phase>> = (0..=self.count()).map(|_| Vec::new()).collect();
        for (phase, &duration) in durations.iter().enumerate() {
            let slopes = |mode: usize| {
                self.slopes((0..=self.count()).map(|shift| drift(mode, shift, phase)).collect())
            };
            let slopes: Vec<Vec<Matrix>> = (0..modes).map(slopes).collect();
            for (index, part) in parts.iter_mut().enumerate() {
                part.push(Phase { duration, drifts: slopes.iter().map(|own| own[index].clone()).collect() });
            }
        }
        (parts.remove(0), parts)
    }
}
