//! A large ellipsoid of parameters at which w = 0 meets every limit.

use super::Limit;
use crate::Matrix;

/// E, for the set ‖Ep‖ ≤ 1. `None` unless p = 0 is strictly inside, and the test is much cheaper than that of every limit.
pub fn ellipsoid(limits: &[&Limit]) -> Option<Matrix> {
    let size = limits.first()?.shift.len();
    (3 * size <= limits.len()).then_some(())?;
    let face = |limit: &&Limit| {
        let margin = limit.upper.min(-limit.lower)
            - limit
                .online_tightening
                .map_or(0.0, |online_tightening| online_tightening.factor * online_tightening.most);
        (margin > 0.0).then(|| limit.shift.iter().map(|entry| entry / margin).collect::<Vec<_>>())
    };
    let faces = Matrix::from_rows(&limits.iter().map(face).collect::<Option<Vec<_>>>()?);
    let units = (faces.t() * &faces).diagonal_scales();
    let faces = faces.scaled(&vec![1.0; limits.len()], &crate::matrix::reciprocals(&units));

    // The largest ellipsoid inside |faces · p| ≤ 1 is the polar of the least one around the faces, which Titterington's
    // reweighting approaches.
    let (mut weights, mut best) = (vec![1.0; limits.len()], None);
    for _ in 0..40 {
        let moment = faces.t() * faces.scaled(&weights, &vec![1.0; size]);
        let root = moment.symmetric().shifted(1e-9 * moment.largest()).cholesky()?.t();
        let whitened = &faces * root.inverse()?;
        let reaches: Vec<f64> = (0..limits.len()).map(|i| Matrix::column(&whitened.row(i)).norm()).collect();
        // The margin covers rounding in f32.
        best = Some(root * (1.001 * Matrix::column(&reaches).largest()));
        weights.iter_mut().zip(reaches).for_each(|(weight, reach)| *weight *= reach * reach);
    }
    best.map(|root| root.scaled(&vec![1.0; size], &units)).filter(Matrix::is_finite)
}
