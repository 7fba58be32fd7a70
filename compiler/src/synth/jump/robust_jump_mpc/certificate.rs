//! The promises of one solution, by eigenvalues on its gains and Lyapunov matrices.

use ctl_numerics::Matrix;
use ctl_numerics::cone::Solution;
use ctl_numerics::random::Random;

use super::lmi::{Plan, Unknowns};
use crate::certify::{self, Claim, least};
use crate::synth::jump::jump_plant::Regime;
use crate::tamper::tamper;

const BLENDS: u64 = 20;

/// u = −Kx, the cost bound xᵀPx and the ellipsoid xᵀEx ≤ 1.
pub struct Law {
    pub k: Matrix,
    pub p: Matrix,
    pub e: Option<Matrix>,
}

impl Law {
    pub fn new(own: &Unknowns, solution: &Solution) -> Self {
        let inverse = |matrix: Matrix| matrix.inverse().unwrap_or_else(|| matrix * f64::NAN);
        let e = own.w.as_ref().map(|w| inverse(solution.value(w)));
        let mut k = -solution.value(&own.y) * inverse(solution.value(&own.g));
        tamper("K", [&mut k]);
        Self { k, p: inverse(solution.value(&own.x)), e }
    }

    pub fn blend(laws: &[Law], weights: &[f64]) -> Self {
        let blend =
            |part: fn(&Law) -> &Matrix| Matrix::blend(weights.iter().copied().zip(laws.iter().map(part)));
        let e = laws[0]
            .e
            .is_some()
            .then(|| Matrix::blend(weights.iter().copied().zip(laws.iter().flat_map(|law| &law.e))));
        Self { k: blend(|law| &law.k), p: blend(|law| &law.p), e }
    }
}

pub fn claims(regimes: &[Regime], plan: &Plan, solution: &Solution) -> Vec<Claim> {
    let laws: Vec<Vec<Vec<Law>>> = plan
        .iter()
        .map(|stage| {
            stage.iter().map(|mode| mode.iter().map(|own| Law::new(own, solution)).collect()).collect()
        })
        .collect();
    let count = regimes[0].vertices.len();
    let corners = (0..count).map(|vertex| Matrix::identity(count).row(vertex));
    let blends = (0..if count > 1 { BLENDS } else { 0 }).map(|sample| {
        let draws = Random::new(0, sample).normal_matrix(count, 1).map(|draw| draw * draw);
        draws.as_slice().iter().map(|draw| draw / draws.as_slice().iter().sum::<f64>()).collect()
    });
    let mut margins = Vec::new();
    for weights in corners.chain(blends) {
        for (index, stage) in laws.iter().enumerate() {
            let later = &laws[(index + 1).min(laws.len() - 1)];
            for (regime, own) in regimes.iter().zip(stage) {
                margins.extend(step_margins(regime, &weights, &Law::blend(own, &weights), later));
            }
        }
    }
    let scope = if count > 1 { "at every vertex and at 20 blends" } else { "at every vertex" };
    let texts = [
        format!(
            "under the gains solved for at one state, the expected cost bound falls by the stage cost, {scope}"
        ),
        format!("every possible jump keeps the state in their ellipsoids, {scope}"),
        "the limits hold throughout those ellipsoids".to_owned(),
    ];
    let claims = texts
        .into_iter()
        .enumerate()
        .map(|(kind, text)| Claim::proved(text, least(margins.iter().map(|margins| margins[kind]))));
    let mut claims: Vec<Claim> = claims.take(if laws[0][0][0].e.is_some() { 3 } else { 1 }).collect();
    claims.push(Claim::assumed(
        "the first step has a plan; then every later one has, and the loop is mean-square stable",
    ));
    claims
}

/// Of the decrease, the invariance and the limits, for each unobserved vertex and each next observed one.
pub fn step_margins(regime: &Regime, weights: &[f64], law: &Law, later: &[Vec<Law>]) -> Vec<[f64; 3]> {
    let mut margins = Vec::new();
    for hidden in 0..regime.vertices[0].len() {
        let closed = regime.blend(weights, hidden).closed(&law.k);
        for next in 0..weights.len() {
            let expected = |row: &Vec<f64>| {
                Matrix::blend(row.iter().copied().zip(later.iter().map(|mode| &mode[next].p)))
            };
            let falls = regime.chances.iter().map(|row| {
                certify::dominance(&law.p, &(closed.quad(&expected(row)) + regime.cost_under(&law.k)))
            });
            let ellipsoids =
                regime.successors.iter().filter_map(|&j| law.e.as_ref().zip(later[j][next].e.as_ref()));
            let rows = (&regime.input_rows * &law.k).above(&regime.state_rows);
            let limits = law.e.iter().flat_map(|e| {
                (0..rows.rows())
                    .map(|i| certify::dominance(e, &rows.row_range(i..i + 1).quad(&Matrix::scalar(1.0))))
            });
            margins.push([
                least(falls),
                least(ellipsoids.map(|(e, next)| certify::dominance(e, &closed.quad(next)))),
                least(limits.chain([1.0])),
            ]);
        }
    }
    margins
}
