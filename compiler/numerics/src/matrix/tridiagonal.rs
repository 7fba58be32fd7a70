//! The eigenvectors of a symmetric matrix, by implicit QR steps with Wilkinson's shift.
//!
//! nalgebra's can recompose with an error above 10⁻⁷, which is enough to fail a certificate.

use super::Matrix;

/// The eigenvalues, in no order, and their vectors.
pub fn eigen(matrix: Matrix) -> Option<(Vec<f64>, Matrix)> {
    let (size, scale) = (matrix.rows(), super::nearest_power_of_two(matrix.largest()));
    // Squares of entries this small would underflow in the reflections.
    let scaled = matrix.map(|entry| if entry.abs() < 1e-100 * scale { 0.0 } else { entry / scale });
    let (vectors, diagonal, beside) = scaled.0.symmetric_tridiagonalize().unpack();
    let (mut vectors, mut d, mut e) =
        (Matrix(vectors), diagonal.as_slice().to_vec(), beside.as_slice().to_vec());
    for _ in 0..50 * size {
        for i in 0..e.len() {
            if e[i].abs() <= f64::EPSILON * (d[i].abs() + d[i + 1].abs()).max(f64::EPSILON) {
                e[i] = 0.0;
            }
        }
        let Some(last) = e.iter().rposition(|&entry| entry != 0.0) else {
            return Some((d.into_iter().map(|value| value * scale).collect(), vectors));
        };
        let first = e[..last].iter().rposition(|&entry| entry == 0.0).map_or(0, |gap| gap + 1);
        let half_gap = 0.5 * (d[last] - d[last + 1]);
        let shift = d[last + 1] - e[last] * e[last] / (half_gap + half_gap.hypot(e[last]).copysign(half_gap));
        let (mut x, mut bulge) = (d[first] - shift, e[first]);
        for k in first..=last {
            let length = x.hypot(bulge);
            let (c, s) = if length > 0.0 { (x / length, bulge / length) } else { (1.0, 0.0) };
            if k > first {
                e[k - 1] = length;
            }
            let moved = s * (d[k + 1] - d[k]) + 2.0 * c * e[k];
            (d[k], d[k + 1], e[k]) = (d[k] + s * moved, d[k + 1] - s * moved, c * moved - e[k]);
            if k < last {
                (x, bulge) = (e[k], s * e[k + 1]);
                e[k + 1] *= c;
            }
            vectors.rotate_columns(k, k + 1, c, -s);
        }
    }
    None
}
