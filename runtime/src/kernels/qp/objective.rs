//! The cost ½ xᵀHx + cᵀx, in which H is only semidefinite and c is affine in the parameter.

use super::super::Real;
use super::lanes::{self, LANES, Lanes, each, rolled};

/// Each vector has an entry for each variable.
#[derive(Clone, Copy, Debug)]
pub struct Objective<'a, T> {
    /// c at p = 0; and its slopes in p, stored like [`Problem::shifts`](super::Problem::shifts).
    pub constant: &'a [Lanes<T>],
    pub slopes: &'a [Lanes<T>],
    /// H's leading block, of the order `dense`, stored likewise. Its eigenvalues are at most 1.
    pub block: &'a [Lanes<T>],
    pub dense: usize,
    /// The rest of H is diagonal. This is empty if it is zero.
    pub diagonal: &'a [Lanes<T>],
    /// So many variables, at the end, each stand for a `max`. Only a positive slope holds one down.
    pub epigraphs: usize,
    /// The variable whose last value is this one's first guess. It is never an earlier one.
    pub successors: &'a [u16],
    /// For each row, whether it bounds a single variable.
    pub is_simple: &'a [bool],
}

impl<T: Real> Objective<'_, T> {
    #[inline(always)]
    pub(super) fn is_curved(&self) -> bool {
        self.dense > 0 || !self.diagonal.is_empty()
    }

    /// Forms c. A `max` with a negative weight would not be convex, and gets none; returns whether there is no such one.
    #[inline(always)]
    pub(super) fn linear_part(&self, parameter: &[T], c: &mut [Lanes<T>]) -> Option<bool> {
        lanes::copy(c, self.constant);
        for (columns, c) in self.slopes.chunks_exact(parameter.len().max(1)).zip(&mut *c) {
            *c = each(*c, lanes::combination(columns, parameter), T::add);
        }
        let variables = self.successors.len();
        let mut is_convex = true;
        for weight in c.as_flattened_mut().get_mut(variables.checked_sub(self.epigraphs)?..variables)? {
            if *weight < T::ZERO {
                (*weight, is_convex) = (T::ZERO, false);
            }
        }
        Some(is_convex)
    }

    /// `product ← H x`
    #[inline(always)]
    pub(super) fn curve(&self, x: &[Lanes<T>], product: &mut [Lanes<T>]) {
        lanes::fill(product, T::ZERO);
        for (columns, product) in self.block.chunks_exact(self.dense.max(1)).zip(&mut *product) {
            *product = lanes::combination(columns, x.as_flattened());
        }
        for ((product, &weights), &x) in product.iter_mut().zip(self.diagonal).zip(x) {
            *product = lanes::plus_product(*product, weights, x);
            rolled();
        }
    }

    /// The square of the size of the terms in `factor` · H x, which sets its rounding.
    #[inline(always)]
    pub(super) fn squared_terms(&self, x: &[Lanes<T>], factor: T) -> T {
        let mut sum = [T::ZERO; LANES];
        for (&weights, &x) in self.diagonal.iter().zip(x) {
            let terms = lanes::times(lanes::times(weights, x), [factor; LANES]);
            sum = lanes::plus_product(sum, terms, terms);
            rolled();
        }
        let mut sum = lanes::total(sum);
        for &entry in x.as_flattened().iter().take(self.dense) {
            sum += (factor * entry) * (factor * entry);
            rolled();
        }
        sum
    }

    /// Moves the last call's x one step along the horizon.
    #[inline(always)]
    pub(super) fn shift(&self, x: &mut [Lanes<T>]) -> Option<()> {
        for (variable, &successor) in self.successors.iter().enumerate() {
            lanes::set(x, variable, lanes::entry(x, successor.into())?)?;
        }
        Some(())
    }
}
