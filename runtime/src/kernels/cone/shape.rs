//! What the iteration asks of a cone.
//!
//! Near s and z, the centring condition reads dz + E(ds) = target, for a positive definite E with E(s) = z.

use super::super::Real;
use super::data::Strip;
use super::{Block, Kind, second_order, semidefinite};

/// One block at the present iterate.
#[derive(Clone, Copy)]
pub struct Local<'a, T> {
    pub block: Block,
    pub s: &'a [T],
    pub z: &'a [T],
    /// What [`scale`] worked out.
    pub scaling: &'a [T],
}

/// Puts the cone's centre in `point`, which is zero, and returns its squared length.
pub fn centre<T: Real>(block: Block, point: &mut [T]) -> Option<T> {
    let diagonal = if block.0 == Kind::Semidefinite { block.1 } else { 1 };
    semidefinite::for_diagonal(diagonal.into(), |place| point.get_mut(place).map(|entry| *entry = T::ONE))?;
    Some(T::of(diagonal.into()))
}

#[inline(always)]
pub fn scale<T: Real>(block: Block, s: &[T], z: &[T], scaling: &mut [T], scratch: &mut [T]) -> Option<()> {
    match block.0 {
        Kind::Ray => *scaling.first_mut()? = *z.first()? / *s.first()?,
        Kind::SecondOrder => second_order::scale(s, z, scaling)?,
        Kind::Semidefinite => semidefinite::invert(block.1.into(), s, scaling, scratch)?,
    }
    Some(())
}

/// The longest step, up to `limit`, that keeps `point + step · change` in the cone.
#[inline(always)]
pub fn reach<T: Real>(
    block: Block,
    is_dual: bool,
    point: &[T],
    change: &[T],
    limit: T,
    scratch: &mut [T],
) -> Option<T> {
    match block.0 {
        Kind::Ray => Some(ray_reach(*point.first()?, *change.first()?, limit)),
        Kind::SecondOrder => second_order::reach(point, change, limit),
        Kind::Semidefinite => semidefinite::reach(block.1.into(), is_dual, point, change, limit, scratch),
    }
}

#[inline(always)]
pub fn ray_reach<T: Real>(point: T, change: T, limit: T) -> T {
    if point + limit * change < T::ZERO { -point / change } else { limit }
}

impl<T: Real> Local<'_, T> {
    /// Readies `scratch` for [`Self::add_image`] and [`Self::strip_image`].
    #[inline(always)]
    pub fn prepare(self, scratch: &mut [T]) -> Option<()> {
        if self.block.0 == Kind::Semidefinite { semidefinite::prepare(self, scratch) } else { Some(()) }
    }

    /// `sum += factor · E(v)`
    #[inline(always)]
    pub fn add_image(self, sum: &mut [T], factor: T, v: &[T], scratch: &mut [T]) -> Option<()> {
        match self.block.0 {
            Kind::Ray => *sum.first_mut()? += factor * *self.scaling.first()? * *v.first()?,
            Kind::SecondOrder => second_order::add_image(self.scaling, sum, factor, v)?,
            Kind::Semidefinite => semidefinite::add_image(self.block.1.into(), sum, factor, v, scratch)?,
        }
        Some(())
    }

    /// Writes E(strip) to `image`, at least as far as the column, or the place, of the strip's last entry.
    #[inline(always)]
    pub fn strip_image(self, strip: Strip<T>, image: &mut [T], scratch: &mut [T]) -> Option<()> {
        if self.block.0 == Kind::Semidefinite {
            return semidefinite::strip_image(self.block.1.into(), strip, image, scratch);
        }
        let dense = scratch.get_mut(..image.len())?;
        dense.fill(T::ZERO);
        image.fill(T::ZERO);
        strip.add_to(dense, T::ONE)?;
        self.add_image(image, T::ONE, dense, &mut [])
    }

    /// Turns the predictor's `dz` into the corrector's target: μ s⁻¹ − z, less the product of the predictor's steps.
    #[inline(always)]
    pub fn retarget(self, mu: T, ds: &[T], dz: &mut [T], scratch: &mut [T]) -> Option<()> {
        match self.block.0 {
            Kind::Ray => {
                *dz.first_mut()? = (mu - *ds.first()? * *dz.first()?) / *self.s.first()? - *self.z.first()?
            }
            Kind::SecondOrder => second_order::retarget(self, mu, ds, dz, scratch)?,
            Kind::Semidefinite => semidefinite::retarget(self, mu, ds, dz, scratch)?,
        }
        Some(())
    }
}
