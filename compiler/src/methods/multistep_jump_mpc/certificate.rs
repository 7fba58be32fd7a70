//! The promises of the gains and the sets, by eigenvalues and by an interior-point solver's LPs.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Backend, Problem};

use super::lmi::Law;
use crate::certify::{self, Claim, greatest, least};
use crate::methods::parts::jump_plant::Regime;
use crate::model::Precision;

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
            largest.push(largest_over(&sets[i], &rows));
        }
    }
    let tolerance = precision.pick(1e-6, 1e-4);
    let text = format!(
        "each set keeps the limits and maps into the sets of all modes that can follow, within {tolerance:e}"
    );
    Claim::proved(text, 1.0 + tolerance - greatest(largest))
}

/// An upper bound on every row's value over |set · x| ≤ 1.
fn largest_over(set: &Matrix, rows: &Matrix) -> f64 {
    let unit = Some(set.largest()).filter(|&size| size > 0.0).map_or(1.0, f64::recip);
    let mut within = Problem::default();
    let x = within.matrix(set.cols(), 1) * unit;
    within.require_nonnegative(set.above(&-set) * &x + Matrix::column(&vec![1.0; 2 * set.rows()]));
    let largest = |i: usize| {
        let (row, mut problem) = (rows.row_range(i..i + 1) * &x, within.clone());
        problem.minimize(-&row);
        problem
            .solve_with(Backend::Runtime)
            .or_else(|_| problem.solve_with(Backend::Clarabel))
            .map_or(f64::NAN, |solution| solution.scalar(&row))
    };
    greatest((0..rows.rows()).map(largest).chain([0.0]))
}
