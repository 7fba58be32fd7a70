//! Controllers that learn on the target. They work in `f64` whatever the controller's precision, in a memory that
//! starts as zeros.

pub mod adp;
mod gate;
pub mod trials;
mod view;

use view::Arena;
pub use view::View;

/// The policy that a learner keeps at the head of its memory, or `first` before it has begun.
pub fn policy<const N: usize>(memory: &[f64], first: &[f64; N]) -> [f64; N] {
    *memory.first_chunk().filter(|kept| **kept != [0.0; N]).unwrap_or(first)
}

/// Every `stride`-th value from `start` on.
pub fn entries<const N: usize>(values: &[f64], start: usize, stride: usize) -> [f64; N] {
    core::array::from_fn(|i| values.get(start + i * stride).copied().unwrap_or(0.0))
}

/// The next number in (−1, 1) of Park and Miller's generator, whose state is in `seed`.
fn dither(seed: View) -> f64 {
    const MODULUS: u64 = (1 << 31) - 1;
    seed.put(((seed.value() as u64).clamp(1, MODULUS) * 48271 % MODULUS) as f64);
    2.0 * seed.value() / MODULUS as f64 - 1.0
}
