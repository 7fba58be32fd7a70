//! Every threshold of the solver, for `f64` and then for `f32`. Rows count in their limits' sizes, states in their usual
//! ones, and the cost in that of a usual state, so none depends on the model's units.

use super::super::Real;

/// A row counts as met if its excess is below this.
#[inline(always)]
pub fn feasibility<T: Real>() -> T {
    T::pick(1e-11, 1e-5)
}

/// That grows by this factor where rounding may make the search cycle.
#[inline(always)]
pub fn leniency<T: Real>() -> T {
    T::of(2.0)
}

/// Once it has grown beyond this, the answer is not trusted.
#[inline(always)]
pub fn worst_rounding<T: Real>() -> T {
    T::pick(1e-6, 2e-3)
}

/// A problem counts as feasible if it needs no more relaxation than this.
#[inline(always)]
pub fn negligible_relaxation<T: Real>() -> T {
    T::pick(1e-8, 2e-4)
}

/// A relaxation overshoots by this much, so that the same conflict is not met again through rounding.
#[inline(always)]
pub fn relaxation_overshoot<T: Real>() -> T {
    T::pick(1e-10, 2e-5)
}

/// A row whose pivot is above this share of its square is independent, whatever the rounding.
#[inline(always)]
pub fn safe_pivot<T: Real>() -> T {
    T::pick(1e-7, 1e-3)
}

/// A pivot below this share of the squares that cancel in it would leave the factor without a right digit.
#[inline(always)]
pub fn pivot_rounding<T: Real>() -> T {
    T::pick(8.0, 2.0) * T::EPSILON
}

/// The rounding in the merit function, as a share of it.
#[inline(always)]
pub fn merit_rounding<T: Real>() -> T {
    T::of(16.0) * T::EPSILON
}

/// A state that is so many usual sizes from its plan starts a new one.
#[inline(always)]
pub fn jump<T: Real>() -> T {
    T::of(10.0)
}

/// So does a plan that ends so many times farther out than the state is.
#[inline(always)]
pub fn runaway<T: Real>() -> T {
    T::of(1e3)
}
