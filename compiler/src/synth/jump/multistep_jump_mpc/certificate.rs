//! The promises of the gains and the sets, by eigenvalues and by linear programs.

use ctl_numerics::Matrix;

use super::lmi::Law;
use super::support::largest_over;
use crate::certify::{self, Claim, greatest, least};
use crate::front::model::Precision;
use crate::synth::jump::jump_plant::Regime;

/// The modes that can follow `first`, in any number of steps, and itself.
pub fn reachable(regimes: &[Regime], first: usize) -> Vec<usize> {
    let (mut modes, mut visited) = (vec![first], 0);
    while let Some(&mode) = modes.get(visited) {
        let new: Vec<usize> =
            regimes[mode].successors.iter().copied().filter(|next| !modes.contains(next)).collect();
        modes.extend(new);
        visited += 1;
    }
    modes
}

pub fn decrease(scope: &str, regimes: &[Regime], modes: &[usize], laws: &[Law]) -> Claim {
    let mut margins = Vec::new();
    for (Law { k, p, .. }, &i) in laws.iter().flat_map(|law| modes.iter().map(move |i| (law, i))) {
        for (vertex, row) in regimes[i].vertices[0]
            .iter()
            .flat_map(|vertex| regimes[i].chances.iter().map(move |row| (vertex, row)))
        {
            let ahead = vertex.closed(&k[i]).quad(&Matrix::blend(row.iter().copied().zip(p)));
            margins.push(certify::dominance(&p[i], &(ahead + regimes[i].cost_under(&k[i]))));
        }
    }
    Claim::proved(
        format!("{scope}, the expected cost bound falls by the stage cost, for all params and probabilities"),
        least(margins),
    )
}

/// The next state's limits, and the present input's, as rows on the present state.
fn limit_rows(regimes: &[Regime], i: usize, k: &Matrix) -> Matrix {
    let next = regimes[i].vertices[0].iter().flat_map(|vertex| {
        regimes[i].successors.iter().map(move |&j| &regimes[j].state_rows * vertex.closed(k))
    });
    next.fold(&regimes[i].input_rows * k, |rows, more| rows.above(&more))
}

pub fn ellipsoids(regimes: &[Regime], modes: &[usize], Law { k, p, gamma }: &Law) -> Claim {
    let mut margins = Vec::new();
    for &i in modes {
        for vertex in &regimes[i].vertices[0] {
            margins.extend(
                regimes[i]
                    .successors
                    .iter()
                    .map(|&j| certify::dominance(&p[i], &vertex.closed(&k[i]).quad(&p[j]))),
            );
        }
        let rows = limit_rows(regimes, i, &k[i]);
        margins.extend((0..rows.rows()).map(|row| {
            certify::dominance(&p[i], &rows.row_range(row..row + 1).quad(&Matrix::scalar(*gamma)))
        }));
    }
    Claim::proved(
        "every possible jump keeps the state in their ellipsoids, where the limits hold",
        least(margins),
    )
}

/// `sets` holds, by level and mode, the rows H of |Hx| ≤ 1.
pub fn sets(regimes: &[Regime], laws: &[Law], sets: &[Vec<Matrix>], precision: Precision) -> Claim {
    // What rounding the gains and the rows can do, as a share of a bound.
    let tolerance = precision.pick(1e-6, 1e-4);
    let mut largest = Vec::new();
    for (law, sets) in laws.iter().zip(sets) {
        for (i, regime) in regimes.iter().enumerate() {
            let mut rows = (&regime.input_rows * &law.k[i]).above(&regime.state_rows);
            for vertex in &regime.vertices[0] {
                rows = regime
                    .successors
                    .iter()
                    .fold(rows, |rows, &j| rows.above(&(&sets[j] * vertex.closed(&law.k[i]))));
            }
            largest.push(largest_over(&sets[i], &rows, 1.0 + tolerance));
        }
    }
    let text = format!(
        "each set keeps the limits and maps into the sets of all modes that can follow, within {tolerance:e}"
    );
    Claim::proved(text, 1.0 + tolerance - greatest(largest))
}
