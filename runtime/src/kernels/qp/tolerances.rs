//! Every threshold of the solver, for `f64` and then for `f32`. Rows have unit length, so none depends on the model's units.

use super::super::Real;

/// A row counts as met if it is violated by less than this share of its terms: some roundings of a dot product.
#[inline(always)]
pub fn feasibility<T: Real>() -> T {
    T::pick(1e-13, 1e-6)
}

/// A problem counts as feasible if it needs no more relaxation than this. Rounding alone may call for that much where
/// the feasible set is a single point.
#[inline(always)]
pub fn negligible_relaxation<T: Real>() -> T {
    T::pick(1e-9, 1e-5)
}

/// The share and the amount by which a relaxation overshoots, so that the same conflict is not met again through rounding.
#[inline(always)]
pub fn relaxation_overshoot<T: Real>() -> (T, T) {
    (T::pick(1e-9, 1e-4), T::pick(1e-12, 1e-6))
}

/// A restart widens the relaxation by this factor, to get away from the degenerate vertex at which the search failed.
#[inline(always)]
pub fn restart_widening<T: Real>() -> T {
    T::pick(1.0 + 1e-8, 1.001)
}

/// A pivot is the squared sine of the angle between a row and the span of the working rows. Above this, the row is
/// independent whatever the rounding, and needs no further test.
#[inline(always)]
pub fn safe_pivot<T: Real>() -> T {
    T::pick(1e-4, 1e-1)
}

/// A warm start's guess with a smaller pivot is skipped. It may not be needed, and would spoil the factor.
#[inline(always)]
pub fn least_guessed_pivot<T: Real>() -> T {
    T::pick(1e-6, 1e-3)
}

/// The rounding in a pivot, as a share of the squares that cancel in it.
#[inline(always)]
pub fn pivot_rounding<T: Real>() -> T {
    T::pick(8.0, 2.0) * T::EPSILON
}

/// A pivot that is fewer times its rounding has too few right digits to enter the factor, and is computed again.
#[inline(always)]
pub fn trusted_pivot<T: Real>() -> T {
    T::pick(1e3, 16.0)
}

/// After reorthogonalisation, a coefficient of the dual direction counts only if its square is this many times the
/// pivot's rounding. A ratio test on a smaller one would divide by noise.
#[inline(always)]
pub fn significant_coefficient<T: Real>() -> T {
    T::pick(1e6, 1e2)
}

/// Reorthogonalisation ends once this share of the residual's square, at most, lies in the working rows' span. The
/// pivot has that part taken off, so it is more exact still.
#[inline(always)]
pub fn orthogonality<T: Real>() -> T {
    T::pick(1e-6, 1e-4)
}

/// If ‖λ‖² is more than this times ‖w‖², the sum that forms w has lost two digits (one in `f32`), and w is refined.
#[inline(always)]
pub fn cancellation<T: Real>() -> T {
    T::pick(1e4, 1e2)
}

/// Refinement has converged once the working rows' squared errors are this share of ‖w‖², which keeps each error within
/// [`feasibility`].
#[inline(always)]
pub fn refined<T: Real>() -> T {
    T::pick(4e-28, 1e-12)
}

/// If ‖w‖² is more than this times the working rows' squared margins, an error that is small beside w may be large
/// beside the input, and refinement goes on beyond convergence.
#[inline(always)]
pub fn dwarfing<T: Real>() -> T {
    T::pick(1e6, 1e2)
}

/// The gradient step from the last plan is this many times that plan's size. A longer one leaves less to the primal method,
/// and rounds more.
#[inline(always)]
pub fn overstep<T: Real>() -> T {
    T::pick(1024.0, 4.0)
}

/// The cost is least on a face once the square of its gradient along that is this share of its terms'. In `f32` that is some
/// roundings of them.
#[inline(always)]
pub fn stationarity<T: Real>() -> T {
    T::pick(1e-21, 1e-12)
}

/// A projection needs no further pass if the square of what it took out is at most this many times that of what it left.
/// Its error is a share of what it took out, which grows with the Gram matrix's condition. Curvature keeps a step short, and so
/// that error small.
#[inline(always)]
pub fn single_pass<T: Real>(is_curved: bool) -> T {
    T::pick(if is_curved { 1e13 } else { 1e4 }, 1e-4)
}

/// Like [`stationarity`], along a ray that no row blocks. Terms that have cancelled in c may leave that much.
#[inline(always)]
pub fn spurious_slope<T: Real>() -> T {
    T::pick(1e-16, 1e-7)
}

/// A row whose value changes by less than this for each unit of a step lies along it, and does not block it.
#[inline(always)]
pub fn least_rate<T: Real>() -> T {
    T::pick(1e-11, 2e-6)
}

/// After a descent, a row counts as met if it is off by less than this share of its terms: [`feasibility`], for some steps.
#[inline(always)]
pub fn drift<T: Real>() -> T {
    T::pick(1e-10, 1e-5)
}

/// Working rows that are off by less than this share of the plan are left as they are.
#[inline(always)]
pub fn tight<T: Real>() -> T {
    T::pick(1e-12, 2e-7)
}

/// The last plan, one step on, counts as meeting a row within this share of its relaxation weight: a terminal set is
/// invariant only to a tenth of that.
#[inline(always)]
pub fn inherited<T: Real>() -> T {
    T::pick(1e-6, 1e-5)
}
