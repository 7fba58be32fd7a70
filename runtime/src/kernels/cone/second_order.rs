//! The second-order cone under the scaling of Nesterov and Todd.
//!
//! With J = diag(1, −1, …, −1) and det v = vᵀJv, E = 2wwᵀ − (det w) J for the w that makes E(s) = z.

use super::super::Real;
use super::super::affine::{add_multiple, dot};
use super::super::dense::root;
use super::shape::Local;

/// aᵀJb
fn hyperbolic<T: Real>(a: &[T], b: &[T]) -> Option<T> {
    let ((&a, a_tail), (&b, b_tail)) = (a.split_first()?, b.split_first()?);
    Some(a * b - dot(a_tail, b_tail))
}

/// `sum += factor · J v`
fn add_reflection<T: Real>(sum: &mut [T], factor: T, v: &[T]) -> Option<()> {
    let ((head, tail), (&v, v_tail)) = (sum.split_first_mut()?, v.split_first()?);
    *head += factor * v;
    add_multiple(tail, -factor, v_tail);
    Some(())
}

/// The head of `scaling` is √det w, from which w's own head follows without cancellation; its tail is w's.
pub fn scale<T: Real>(s: &[T], z: &[T], scaling: &mut [T]) -> Option<()> {
    let (s_size, z_size) = (root(hyperbolic(s, s)?), root(hyperbolic(z, z)?));
    (s_size > T::ZERO && z_size > T::ZERO).then_some(())?;
    let size = root(z_size / s_size);
    let factor = size / root(T::of(2.0) * (T::ONE + dot(s, z) / (s_size * z_size)));
    for ((w, &s), &z) in scaling.iter_mut().zip(s).zip(z) {
        *w = factor * (z / z_size - s / s_size);
    }
    *scaling.first_mut()? = size;
    Some(())
}

/// √det w, w's head, and its tail.
fn parts<T: Real>(scaling: &[T]) -> Option<(T, T, &[T])> {
    Some((*scaling.first()?, root(dot(scaling, scaling)), scaling.get(1..)?))
}

pub fn add_image<T: Real>(scaling: &[T], sum: &mut [T], factor: T, v: &[T]) -> Option<()> {
    let (size, head, tail) = parts(scaling)?;
    let along = (factor + factor) * (head * *v.first()? + dot(tail, v.get(1..)?));
    *sum.first_mut()? += along * head;
    add_multiple(sum.get_mut(1..)?, along, tail);
    add_reflection(sum, -factor * size * size, v)
}

/// `v ← E^½ v`, or `v ← E^−½ v`.
fn half<T: Real>(scaling: &[T], is_inverse: bool, v: &mut [T]) -> Option<()> {
    let ((size, w_head, w_tail), (head, tail)) = (parts(scaling)?, v.split_first_mut()?);
    let (sign, factor) = if is_inverse { (-T::ONE, T::ONE / (size * size)) } else { (T::ONE, T::ONE) };
    let along = dot(w_tail, tail);
    let share = sign * *head + along / (size + w_head);
    *head = factor * (w_head * *head + sign * along);
    tail.iter_mut().zip(w_tail).for_each(|(v, &w)| *v = factor * (size * *v + share * w));
    Some(())
}

/// The product of the steps is E^½(λ⁻¹ ∘ (E^½ ds ∘ E^−½ dz)) with λ = E^½ s, in the cone's Jordan algebra.
pub fn retarget<T: Real>(local: Local<T>, mu: T, ds: &[T], dz: &mut [T], scratch: &mut [T]) -> Option<()> {
    let scaled = scratch.get_mut(..dz.len())?;
    let load = |scaled: &mut [T], v: &[T]| {
        scaled.iter_mut().zip(v).for_each(|(scaled, &v)| *scaled = v);
        half(local.scaling, false, scaled)
    };
    load(scaled, ds)?;
    half(local.scaling, true, dz)?;
    let (inner, heads) = (dot(scaled, dz), (*scaled.first()?, *dz.first()?));
    dz.iter_mut().zip(&*scaled).for_each(|(dz, &ds)| *dz = -(heads.0 * *dz + heads.1 * ds));
    *dz.first_mut()? = mu - inner;

    load(scaled, local.s)?;
    let (head, lambda) = (hyperbolic(scaled, dz)? / hyperbolic(scaled, scaled)?, *scaled.first()?);
    dz.iter_mut().zip(&*scaled).for_each(|(dz, &entry)| *dz = (*dz - head * entry) / lambda);
    *dz.first_mut()? = head;
    half(local.scaling, false, dz)?;
    add_multiple(dz, -T::ONE, local.z);
    Some(())
}

pub fn reach<T: Real>(point: &[T], change: &[T], limit: T) -> Option<T> {
    // det(point + step · change) = c + 2b step + a step², whose roots are real.
    let (a, b, c) = (hyperbolic(change, change)?, hyperbolic(point, change)?, hyperbolic(point, point)?);
    let spread = root(b * b - a * c);
    let rate = if b > T::ZERO { -a / (spread + b) } else { (spread - b) / c };
    Some(if rate * limit > T::ONE { T::ONE / rate } else { limit })
}
