//! A policy that is a sequence of inputs.

use super::{Lq, View};

/// By the Riccati recursion, and then the path from the start.
pub fn optimise<'a>(lq: &Lq<'a>, model: View<'a>, inputs: View<'a>) -> bool {
    let ([a, b], [p, closed, moved, ..], n) = (lq.split(model), lq.squares, model.rows);
    let gain = |step: usize| lq.gains.columns(step * n..(step + 1) * n);
    p.copy(lq.terminal);
    for step in (0..inputs.cols).rev() {
        if !lq.gain(model, p, gain(step)) {
            return false;
        }
        moved.product(p, closed.copy(a).add_product(-1.0, b, gain(step)));
        p.copy(lq.q).add_product(1.0, a.t(), moved).symmetrise();
    }
    let path = lq.paths[0];
    path.column(0).copy(lq.start);
    for step in 0..inputs.cols {
        let input = inputs.column(step).zero().add_product(-1.0, gain(step), path.column(step));
        path.column(step + 1).product(a, path.column(step)).add_product(1.0, b, input);
    }
    true
}

/// From the responses to the policy and to the difference, and the adjoint of each.
pub fn expand<'a>(
    lq: &Lq<'a>,
    model: View<'a>,
    policy: View<'a>,
    difference: View<'a>,
    slope: View<'a>,
) -> f64 {
    let ([a, b], [x, z], steps) = (lq.split(model), lq.paths, policy.cols);
    x.column(0).copy(lq.start);
    z.column(0).zero();
    for (path, inputs) in [(x, policy), (z, difference)] {
        for step in 0..steps {
            path.column(step + 1).product(a, path.column(step)).add_product(1.0, b, inputs.column(step));
        }
    }
    let ([on_a, on_b], adjoint, earlier) = (lq.split(slope.zero()), lq.double.column(0), lq.double.column(1));
    for (own, other, inputs) in [(x, z, difference), (z, x, policy)] {
        adjoint.product(lq.terminal, own.column(steps));
        for step in (0..steps).rev() {
            on_a.add_product(2.0, adjoint, other.column(step).t());
            on_b.add_product(2.0, adjoint, inputs.column(step).t());
            adjoint.copy(earlier.product(lq.q, own.column(step)).add_product(1.0, a.t(), adjoint));
        }
    }
    let stage = |step: usize| lq.q.quad(z.column(step)) + lq.r.quad(difference.column(step));
    (0..steps).map(stage).sum::<f64>() + lq.terminal.quad(z.column(steps))
}
