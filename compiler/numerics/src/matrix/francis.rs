//! The eigenvalues of a general matrix, by Francis's double-shift QR iteration.
//!
//! nalgebra's stalls on permutations and on clusters: it has no exceptional shifts, and its first column cancels.

use super::{Complex, Matrix};

/// Sweeps without a deflation, after which the shifts are perturbed.
const PATIENCE: usize = 10;
const MOST_SWEEPS: usize = 300;

pub fn eigenvalues(matrix: &Matrix) -> Option<Vec<Complex>> {
    let mut h =
        if matrix.rows() > 2 { Matrix(matrix.0.clone().hessenberg().unpack_h()) } else { matrix.clone() };
    let (norm, mut values, mut sweeps) = (h.norm(), Vec::new(), 0);
    while let Some(last) = (h.rows() - values.len()).checked_sub(1) {
        // Beside its neighbours at first, which keeps small eigenvalues accurate; beside the whole if that stalls.
        let floor = if sweeps > 2 * PATIENCE { norm } else { f64::EPSILON * norm };
        let splits = |&k: &usize| {
            h[(k, k - 1)].abs() <= f64::EPSILON * floor.max(h[(k - 1, k - 1)].abs() + h[(k, k)].abs())
        };
        let first = (1..=last).rfind(splits).unwrap_or(0);
        if first > 0 {
            h[(first, first - 1)] = 0.0;
        }
        match last - first {
            0 => values.push(h[(last, last)].into()),
            1 => values.extend(pair(h[(first, first)], h[(first, last)], h[(last, first)], h[(last, last)])),
            _ if sweeps == MOST_SWEEPS => return None,
            _ => {
                sweeps += 1;
                sweep(&mut h, first, last, sweeps % PATIENCE == 0);
                continue;
            }
        }
        sweeps = 0;
    }
    values.iter().all(|value| value.is_finite()).then_some(values)
}

/// One step on the block from `first` to `last`, shifted by the roots of (λ − a)(λ − d) = bc.
fn sweep(h: &mut Matrix, first: usize, last: usize, is_exceptional: bool) {
    let (a, d, bc) = if is_exceptional {
        let size = h[(last, last - 1)].abs() + h[(last - 1, last - 2)].abs();
        (h[(last, last)] + 0.75 * size, h[(last, last)] + 0.75 * size, -0.4375 * size * size)
    } else {
        (h[(last - 1, last - 1)], h[(last, last)], h[(last - 1, last)] * h[(last, last - 1)])
    };
    let (corner, below) = (h[(first, first)], h[(first + 1, first)]);
    let mut column = vec![
        (corner - a) * (corner - d) - bc + h[(first, first + 1)] * below,
        below * ((corner - a) + (h[(first + 1, first + 1)] - d)),
        below * h[(first + 2, first + 1)],
    ];
    for top in first..last {
        let length = column.iter().fold(0.0, |length: f64, &entry| length.hypot(entry));
        if length > 0.0 {
            column.iter_mut().for_each(|entry| *entry /= length);
            column[0] += 1f64.copysign(column[0]);
            let reflect = |h: &mut Matrix, place: &dyn Fn(usize) -> (usize, usize)| {
                let along = (top..).zip(&column).map(|(k, v)| v * h[place(k)]).sum::<f64>() / column[0].abs();
                (top..).zip(&column).for_each(|(k, v)| h[place(k)] -= along * v);
            };
            (top.max(first + 1) - 1..=last).for_each(|j| reflect(h, &|k| (k, j)));
            (first..=last.min(top + 3)).for_each(|i| reflect(h, &|k| (i, k)));
        }
        if top > first {
            (top + 1..top + column.len()).for_each(|i| h[(i, top - 1)] = 0.0);
        }
        column.clear();
        column.extend((top + 1..=last.min(top + 3)).map(|i| h[(i, top)]));
    }
}

/// The eigenvalues of [a b; c d].
fn pair(a: f64, b: f64, c: f64, d: f64) -> [Complex; 2] {
    let half_gap = 0.5 * (a - d);
    let discriminant = half_gap * half_gap + b * c;
    if discriminant < 0.0 {
        let value = Complex::new(d + half_gap, (-discriminant).sqrt());
        return [value, value.conj()];
    }
    let far = half_gap + discriminant.sqrt().copysign(half_gap);
    let near = if far == 0.0 { 0.0 } else { b * c / far };
    [(a + near).into(), (d - near).into()]
}
