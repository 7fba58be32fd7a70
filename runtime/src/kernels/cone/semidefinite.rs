//! The semidefinite cone under the direction of Helmberg, Kojima and Monteiro: E(V) is the symmetric part of Z V S⁻¹.
//! It needs no eigenvalues.
//!
//! A dual matrix is stored with its entries off the diagonal doubled, so that tr(SZ) is a plain dot product.

use super::super::Real;
use super::super::affine::{accumulate, add_multiple, dot};
use super::data::Strip;
use super::shape::Local;

/// Halvings in the search for the cone's boundary.
const BISECTIONS: usize = 10;

/// Four full matrices. After [`prepare`], the first two are Z and S⁻¹.
#[inline(always)]
fn squares<T>(order: usize, mut scratch: &mut [T]) -> Option<[&mut [T]; 4]> {
    let mut take = || scratch.split_off_mut(..order * order);
    Some([take()?, take()?, take()?, take()?])
}

#[inline(always)]
fn unpack<T: Real>(order: usize, mut packed: &[T], off_diagonal: T, full: &mut [T]) -> Option<()> {
    for j in 0..order {
        let (&diagonal, below) = packed.split_off(..order - j)?.split_first()?;
        let (column, later) = full.get_mut(j * order + j..)?.split_at_mut_checked(order - j)?;
        let (corner, column) = column.split_first_mut()?;
        *corner = diagonal;
        for (i, (entry, &value)) in column.iter_mut().zip(below).enumerate() {
            *entry = off_diagonal * value;
            *later.get_mut(i * order + j)? = *entry;
        }
    }
    Some(())
}

pub fn prepare<T: Real>(local: Local<T>, scratch: &mut [T]) -> Option<()> {
    let order = local.block.1.into();
    let [z, inverse, ..] = squares(order, scratch)?;
    unpack(order, local.z, T::of(0.5), z)?;
    unpack(order, local.scaling, T::ONE, inverse)
}

/// L D Lᵀ in place, with D⁻¹ on the diagonal. `None` unless the matrix is positive definite.
#[inline(always)]
fn factor<T: Real>(order: usize, mut packed: &mut [T]) -> Option<()> {
    for length in (1..=order).rev() {
        let (pivot, column) = packed.split_off_mut(..length)?.split_first_mut()?;
        (*pivot > T::ZERO).then_some(())?;
        *pivot = T::ONE / *pivot;
        let (mut column, mut later) = (column, &mut *packed);
        while let Some(&entry) = column.first() {
            let (share, target) = (entry * *pivot, later.split_off_mut(..column.len())?);
            if share != T::ZERO {
                add_multiple(target, -share, column);
            }
            *column.split_off_first_mut()? = share;
        }
    }
    Some(())
}

/// From the last column to the first, by S⁻¹ L = L⁻ᵀ D⁻¹, whose lower triangle is D⁻¹.
pub fn invert<T: Real>(order: usize, s: &[T], inverse: &mut [T], scratch: &mut [T]) -> Option<()> {
    inverse.iter_mut().zip(s).for_each(|(entry, &s)| *entry = s);
    factor(order, inverse)?;
    for length in 1..=order {
        let start = inverse.len().checked_sub(length * (length + 1) / 2)?;
        let (column, mut later) = inverse.get_mut(start..)?.split_at_mut_checked(length)?;
        let ((corner, column), solved) = (column.split_first_mut()?, scratch.get_mut(..length - 1)?);
        solved.fill(T::ZERO);
        for j in 0..length - 1 {
            let (known, shares) = (later.split_off_mut(..length - 1 - j)?, column.get(j..)?);
            let (head, rest) = solved.get_mut(j..)?.split_first_mut()?;
            *head -= dot(known, shares);
            add_multiple(rest, -*shares.first()?, known.get(1..)?);
        }
        *corner -= dot(column, solved);
        column.iter_mut().zip(&*solved).for_each(|(entry, &solved)| *entry = solved);
    }
    Some(())
}

/// Four of `left`'s columns at a time: at these orders, starting a loop costs as much as running it.
#[inline(always)]
fn multiply<T: Real>(order: usize, mut left: &[T], right: &[T], product: &mut [T]) -> Option<()> {
    product.fill(T::ZERO);
    for first in (0..order).step_by(4) {
        let mut pairs = product.chunks_exact_mut(order.max(1)).zip(right.chunks_exact(order.max(1)));
        let Some(four) = left.split_off(..4 * order) else {
            return pairs.try_for_each(|(sum, factors)| {
                factors.get(first..).map(|factors| accumulate(sum, left, factors))
            });
        };
        let [a, b, c, d] =
            [0, 1, 2, 3].map(|column| four.get(column * order..(column + 1) * order).unwrap_or_default());
        for (sum, factors) in pairs {
            let &[e, f, g, h] = factors.get(first..)?.first_chunk()?;
            for (((sum, &a), &b), (&c, &d)) in sum.iter_mut().zip(a).zip(b).zip(c.iter().zip(d)) {
                *sum += (a * e + b * f) + (c * g + d * h);
            }
        }
    }
    Some(())
}

/// `sum += factor ·` the symmetric part of `left` V `inverse`, as a dual matrix.
fn add_product<T: Real>(
    order: usize,
    sum: &mut [T],
    factor: T,
    v: &[T],
    [left, inverse, half, full]: [&mut [T]; 4],
) -> Option<()> {
    // V has the few entries of the block's pattern.
    half.fill(T::ZERO);
    let mut v = v;
    for j in 0..order {
        for (i, &value) in (j..).zip(v.split_off(..order - j)?).filter(|(_, value)| **value != T::ZERO) {
            add_multiple(
                half.get_mut(j * order..(j + 1) * order)?,
                factor * value,
                left.get(i * order..(i + 1) * order)?,
            );
            if i != j {
                add_multiple(
                    half.get_mut(i * order..(i + 1) * order)?,
                    factor * value,
                    left.get(j * order..(j + 1) * order)?,
                );
            }
        }
    }
    multiply(order, half, inverse, full)?;
    let mut sum = sum;
    for j in 0..order {
        let (corner, below) = sum.split_off_mut(..order - j)?.split_first_mut()?;
        *corner += *full.get(j * order + j)?;
        for (i, entry) in (j + 1..).zip(below) {
            *entry += *full.get(j * order + i)? + *full.get(i * order + j)?;
        }
    }
    Some(())
}

pub fn add_image<T: Real>(order: usize, sum: &mut [T], factor: T, v: &[T], scratch: &mut [T]) -> Option<()> {
    add_product(order, sum, factor, v, squares(order, scratch)?)
}

/// A strip is a sum of terms w eᵀ + e wᵀ, one for each of its columns e, and each has an image of rank four.
pub fn strip_image<T: Real>(order: usize, strip: Strip<T>, image: &mut [T], scratch: &mut [T]) -> Option<()> {
    let [z, inverse, z_w, inverse_w] = squares(order, scratch)?;
    let (z_w, inverse_w) = (z_w.get_mut(..order)?, inverse_w.get_mut(..order)?);
    let column = |index: u8| usize::from(index) * order..(usize::from(index) + 1) * order;
    let needed = usize::from(strip.entries.last()?.2) + 1;
    let image = image.get_mut(..needed * (2 * order + 1).checked_sub(needed)? / 2)?;
    image.fill(T::ZERO);
    let (mut later, mut values) = (strip.entries, strip.values);
    // `chunk_by` would leave a panic in the image.
    while let Some(first) = later.first() {
        let entries = later.split_off(..later.iter().take_while(|entry| entry.2 == first.2).count())?;
        z_w.fill(T::ZERO);
        inverse_w.fill(T::ZERO);
        for (entry, &value) in entries.iter().zip(values.split_off(..entries.len())?) {
            let value = if entry.1 == entry.2 { T::of(0.5) * value } else { value };
            add_multiple(z_w, value, z.get(column(entry.1))?);
            add_multiple(inverse_w, value, inverse.get(column(entry.1))?);
        }
        let (z_e, inverse_e) = (z.get(column(first.2))?, inverse.get(column(first.2))?);
        let mut image = &mut *image;
        for j in 0..needed {
            let [a, b, c, d] = [z_w.get(j..)?, inverse_e.get(j..)?, z_e.get(j..)?, inverse_w.get(j..)?];
            let heads = [*a.first()?, *b.first()?, *c.first()?, *d.first()?];
            let target = image.split_off_mut(..order - j)?;
            let corner = *target.first()? + (heads[0] * heads[1] + heads[2] * heads[3]);
            for (((entry, &a), &b), (&c, &d)) in target.iter_mut().zip(a).zip(b).zip(c.iter().zip(d)) {
                *entry += (a * heads[1] + b * heads[0]) + (c * heads[3] + d * heads[2]);
            }
            *target.first_mut()? = corner;
        }
    }
    Some(())
}

pub fn retarget<T: Real>(local: Local<T>, mu: T, ds: &[T], dz: &mut [T], scratch: &mut [T]) -> Option<()> {
    let order = local.block.1.into();
    let [left, inverse, half, full] = squares(order, scratch)?;
    unpack(order, dz, T::of(0.5), left)?;
    unpack(order, local.scaling, T::ONE, inverse)?;
    for ((target, &inverse), &z) in dz.iter_mut().zip(local.scaling).zip(local.z) {
        *target = (mu + mu) * inverse - z;
    }
    for_diagonal(order, |place| {
        dz.get_mut(place).zip(local.scaling.get(place)).map(|(target, &inverse)| *target -= mu * inverse)
    })?;
    add_product(order, dz, -T::ONE, ds, [left, inverse, half, full])
}

#[inline(always)]
pub fn for_diagonal(order: usize, mut visit: impl FnMut(usize) -> Option<()>) -> Option<()> {
    (1..=order).rev().try_fold(0, |place, length| visit(place).map(|()| place + length)).map(drop)
}

/// By trial factorisations. Most blocks pass the first, since another one has already set the limit.
pub fn reach<T: Real>(
    order: usize,
    is_dual: bool,
    point: &[T],
    change: &[T],
    limit: T,
    scratch: &mut [T],
) -> Option<T> {
    let trial = scratch.get_mut(..point.len())?;
    let mut is_inside = |step: T| {
        trial
            .iter_mut()
            .zip(point)
            .zip(change)
            .for_each(|((trial, &point), &change)| *trial = point + step * change);
        let doubled = |place: usize| trial.get_mut(place).map(|entry| *entry += *entry);
        (!is_dual || for_diagonal(order, doubled).is_some()) && factor(order, trial).is_some()
    };
    let half = T::of(0.5);
    let mut inside = core::iter::successors(Some(limit), |&step| Some(half * step))
        .take(30)
        .find(|&step| is_inside(step))?;
    let mut width = inside;
    for _ in 0..if inside < limit { BISECTIONS } else { 0 } {
        width = half * width;
        if is_inside(inside + width) {
            inside += width;
        }
    }
    Some(inside)
}
