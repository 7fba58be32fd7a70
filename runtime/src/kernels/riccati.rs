//! The algebraic Riccati equation on the target, by the structure-preserving doubling algorithm (Chu, Fan and Lin, 2005).

use super::Real;
use super::dense::{divide_columns, largest, multiply};

/// Each doubles the horizon.
pub const ROUNDS: usize = 40;
/// The matrices that [`double`] works in.
pub const MATRICES: usize = 7;

/// The stabilising X = H + AᵀX(I + GX)⁻¹A. `form` has A, G and H by columns, and then room for four more such matrices.
/// It ends early once A has died out, which it does not if there is no solution; `x` is then not finite.
pub fn double<T: Real>(x: &mut [T], form: &mut [T], order: usize) {
    if rounds(x, form, order).is_none() {
        x.fill(T::MAX + T::MAX);
    }
}

fn rounds<T: Real>(x: &mut [T], mut form: &mut [T], order: usize) -> Option<()> {
    let size = order * order;
    let mut take = |matrices: usize| form.split_off_mut(..matrices * size);
    let [a, g, h, solved, first, second] = [take(1)?, take(1)?, take(1)?, take(2)?, take(1)?, take(1)?];
    let set = |product: &mut [T], left: &[T], right: &[T]| {
        product.fill(T::ZERO);
        multiply(product, order, left, right);
    };
    for _ in 0..ROUNDS {
        // (I + GH)⁻¹ [A G]
        set(first, g, h);
        first.iter_mut().step_by(order.checked_add(1)?).for_each(|entry| *entry += T::ONE);
        solved.iter_mut().zip(a.iter().chain(&*g)).for_each(|(solved, &entry)| *solved = entry);
        divide_columns(first, solved, order);
        let (solved_a, solved_g) = solved.split_at_checked(size)?;

        for (index, entry) in second.iter_mut().enumerate() {
            *entry = *a.get(index.checked_rem(order)? * order + index.checked_div(order)?)?;
        }
        set(first, solved_g, second);
        multiply(g, order, a, first);
        set(first, h, solved_a);
        multiply(h, order, second, first);
        set(first, a, solved_a);
        a.iter_mut().zip(&*first).for_each(|(a, &next)| *a = next);
        // What is still to come to H has A twice in it.
        if largest(a) * largest(a) < T::EPSILON * T::of(0.01) {
            x.iter_mut().zip(&*h).for_each(|(x, &h)| *x = h);
            return Some(());
        }
    }
    None
}
