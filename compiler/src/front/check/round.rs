//! A limit on a `norm`, as the faces of a polytope inside its ball or cone.

use std::f64::consts::PI;

use ctl_dsl::ast::{Expr, Relation};
use ctl_dsl::{Code, Diagnostic, Span};

use super::Checker;
use crate::Result;
use crate::front::expr::Term;
use crate::front::model::LimitRow;

/// The faces lie at this share of the radius, so no more than 1% is given away.
const FACES_AT: f64 = 0.9901;
/// Every unit vector has at least this product with some face's normal. So the corners lie inside, with room for rounding.
const COVERED: f64 = 0.9902;
/// The circles of latitude in each half of a sphere. With these, the gaps between them take about half of the 1%.
const RINGS: usize = 8;

/// One of each opposite pair of unit normals.
fn normals(dimension: usize) -> Option<Vec<Vec<f64>>> {
    // No normal lies along an axis, so a corner does, and one entry alone may take nearly all of the radius.
    let angles = |count: usize| (0..count).map(move |k| PI * (2 * k + 1) as f64 / count as f64);
    match dimension {
        1 => Some(vec![vec![1.0]]),
        2 => {
            let pairs = (0.5 * PI / COVERED.acos()).ceil() as usize;
            Some(angles(2 * pairs).take(pairs).map(|angle| vec![angle.cos(), angle.sin()]).collect())
        }
        3 => {
            // The product of two unit vectors is cos Δφ − cos φ₁ cos φ₂ (1 − cos Δλ), for latitudes φ and longitudes λ.
            let gap = 0.25 * PI / RINGS as f64;
            let ring = |index: usize| {
                let latitude = (2 * index + 1) as f64 * gap;
                let allowed = (gap.cos() - COVERED) / (latitude.cos() * (latitude - gap).cos());
                let count = (PI / (1.0 - allowed).max(-1.0).acos()).ceil() as usize;
                let (height, radius) = latitude.sin_cos();
                angles(count).map(move |angle| vec![radius * angle.cos(), radius * angle.sin(), height])
            };
            Some((0..RINGS).flat_map(ring).collect())
        }
        _ => None,
    }
}

impl Checker<'_> {
    /// The faces, and the row as it is written. `None` unless the comparison bounds the norm of a signal from above.
    pub fn round_limit(
        &mut self,
        first: &Expr,
        rest: &[(Relation, Expr)],
        span: Span,
    ) -> Result<Option<(Vec<LimitRow>, Vec<LimitRow>)>> {
        let ((norm, [(Relation::AtMost, radius)]) | (radius, [(Relation::AtLeast, norm)])) = (first, rest)
        else {
            return Ok(None);
        };
        let Some(("norm", [vector])) = norm.as_call() else { return Ok(None) };
        let written = self.limit_rows(first, rest, span, None)?;
        let (vector, radius) = (self.grid(vector)?, self.grid(radius)?.as_scalar());
        let is_constant = vector.terms.iter().all(|term| term.number().is_some());
        let Some(radius) = radius.filter(|_| vector.is_vector() && !is_constant && !written.is_empty())
        else {
            return Ok(None);
        };
        let normals = normals(vector.terms.len()).ok_or_else(|| {
            Diagnostic::new(Code::Limit, norm.span, "a `norm` in a limit takes at most 3 entries")
                .help("limit parts of the vector, each by itself, or use `abs`")
        })?;
        let share = if vector.terms.len() == 1 { 1.0 } else { FACES_AT };
        let mut faces = Vec::new();
        for sign in [1.0, -1.0] {
            for normal in &normals {
                let along = normal.iter().map(|entry| sign * entry).zip(vector.terms.iter().copied());
                let excess: Term = self.graph.sum(Vec::from_iter(along.chain([(-share, radius)])), span);
                let pieces = self.graph.pieces(excess, span)?;
                faces.extend(pieces.into_iter().map(|excess| LimitRow { excess, bound: written[0].bound }));
            }
        }
        Ok(Some((faces, written)))
    }
}

#[test]
fn every_direction_is_near_a_normal() {
    let mut random = ctl_numerics::random::Random::new(1, 0);
    for dimension in [2, 3] {
        let normals = ctl_numerics::Matrix::from_rows(&normals(dimension).unwrap());
        let nearest = (0..20_000)
            .map(|_| random.normal_matrix(dimension, 1))
            .map(|v| (&normals * &v).largest() / v.norm());
        assert!((COVERED..0.9925).contains(&nearest.fold(1.0, f64::min)));
    }
}
