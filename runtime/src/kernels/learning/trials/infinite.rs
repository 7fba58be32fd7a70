//! A policy that is a gain. Its equations are solved by doubling.

use super::{Lq, View};

/// 2⁴⁰ steps outlast any loop that could be called stable.
const DOUBLINGS: usize = 40;
const NEGLIGIBLE: f64 = 1e-20;

pub fn optimise<'a>(lq: &Lq<'a>, model: View<'a>, gain: View<'a>) -> bool {
    riccati(lq, model) && lq.gain(model, lq.squares[0], gain)
}

/// Leaves the stabilising solution in the first of `squares`.
fn riccati<'a>(lq: &Lq<'a>, model: View<'a>) -> bool {
    let ([a, b], [cost, power, reach, link, part, _], n) = (lq.split(model), lq.squares, model.rows);
    let (solved_power, solved_reach) = (lq.double.columns(0..n), lq.double.columns(n..2 * n));
    if !lq.curvature.copy(lq.r).divide(lq.wide[0].copy(b.t()), false) {
        return false;
    }
    reach.product(b, lq.wide[0]);
    cost.copy(lq.q);
    power.copy(a);
    for _ in 0..DOUBLINGS {
        solved_power.copy(power);
        solved_reach.copy(reach);
        if !link.fill(|i, j| f64::from(i == j)).add_product(1.0, reach, cost).divide(lq.double, true) {
            return false;
        }
        cost.add_product(1.0, power.t(), part.product(cost, solved_power)).symmetrise();
        reach.add_product(1.0, part.product(power, solved_reach), power.t()).symmetrise();
        if power.copy(part.product(power, solved_power)).is_within(NEGLIGIBLE) {
            return true;
        }
    }
    false
}

/// Turns W into Σ Fᵏ W (Fᵏ)ᵀ, for a stable F.
fn sum_series<'a>(lq: &Lq<'a>, closed: View<'a>, sum: View<'a>) {
    let [.., power, part] = lq.squares;
    power.copy(closed);
    for _ in 0..DOUBLINGS {
        sum.add_product(1.0, part.product(power, sum), power.t());
        if power.copy(part.product(power, power)).is_within(NEGLIGIBLE) {
            return;
        }
    }
}

/// With F = A − BK, T the Riccati solution, X = FXFᵀ + x₀x₀ᵀ, S = FXDᵀBᵀ and Z = FZFᵀ + S + Sᵀ:
/// G_A = −2T(BDX + FZ), G_B = −G_A Kᵀ − 2TFXDᵀ, and c = tr(Dᵀ(R + BᵀTB)DX).
pub fn expand<'a>(
    lq: &Lq<'a>,
    model: View<'a>,
    gain: View<'a>,
    difference: View<'a>,
    slope: View<'a>,
) -> f64 {
    if !riccati(lq, model) {
        return f64::NAN;
    }
    let ([a, b], [on_a, on_b], [t, closed, x, z, _, part]) =
        (lq.split(model), lq.split(slope.zero()), lq.squares);
    let [spare, moved] = lq.wide;
    sum_series(lq, closed.copy(a).add_product(-1.0, b, gain), x.product(lq.start, lq.start.t()));
    moved.product(difference, x);
    let pushed = spare.product(moved, closed.t()).t();
    on_b.add_product(-2.0, t, pushed);
    sum_series(lq, closed, z.product(pushed, b.t()).add_product(1.0, b, pushed.t()));
    on_a.add_product(-2.0, t, part.product(b, moved).add_product(1.0, closed, z));
    on_b.add_product(-1.0, on_a, gain.t());
    let curvature = lq.curvature(b, t);
    spare.product(curvature, moved).dot(difference)
}
