//! The dual simplex method, for many faces in few dimensions.
//!
//! The direction is kept a non-negative combination of the rows of a basis. The same combination of their bounds is
//! then an upper bound on the optimum at every step, so rounding errs on the safe side.

use ctl_runtime::affine::{add_multiple, dot};

use super::{Face, Polytope};
use crate::Matrix;

/// The first basis is a box this many times further out than any face.
const FAR: f64 = 1e7;
/// Updates of the inverse before it is formed afresh.
const UPDATES: usize = 30;

struct Basis {
    /// Each with whether it belongs to the box.
    faces: Vec<(Face, bool)>,
    /// Of the matrix of rows.
    inverse: Matrix,
}

pub fn maximise(polytope: &Polytope, direction: &[f64]) -> f64 {
    let size = direction.len();
    let lengths: Vec<f64> = polytope.faces.iter().map(|face| dot(&face.row, &face.row).sqrt()).collect();
    let distances = polytope.faces.iter().zip(&lengths).map(|(face, length)| face.bound.abs() / length);
    let far = FAR * distances.filter(|distance| distance.is_normal()).reduce(f64::min).unwrap_or(1.0);
    let signs = Matrix::diagonal(&direction.iter().map(|entry| 1f64.copysign(*entry)).collect::<Vec<_>>());
    let mut basis = Basis {
        faces: (0..size).map(|i| (Face { row: signs.row(i), bound: far }, true)).collect(),
        inverse: signs,
    };
    let mut stale = 0;
    for _ in 0..100 + 20 * size + 2 * lengths.len() {
        let broken = most_broken(polytope, &lengths, &basis.vertex());
        if stale == UPDATES || (broken.is_none() && stale > 0) {
            let rows: Vec<&Vec<f64>> = basis.faces.iter().map(|(face, _)| &face.row).collect();
            let Some(inverse) = Matrix::from_rows(&rows).inverse() else { return f64::INFINITY };
            (basis.inverse, stale) = (inverse, 0);
        } else if let Some(face) = broken {
            if !basis.exchange(face, direction) {
                return f64::NEG_INFINITY;
            }
            stale += 1;
        } else {
            return basis.bound(direction);
        }
    }
    // A direction that is normal to a face can make the exchanges cycle, all at the optimum.
    let is_bound = basis.weights(direction).iter().all(|&weight| weight >= 0.0);
    if is_bound { basis.bound(direction) } else { f64::INFINITY }
}

fn most_broken(polytope: &Polytope, lengths: &[f64], x: &[f64]) -> Option<Face> {
    let (mut worst, mut found) = (1e-13 * dot(x, x).sqrt(), None);
    for (face, &length) in polytope.faces.iter().zip(lengths) {
        let value = dot(&face.row, x);
        let excess = if polytope.is_symmetric { value.abs() } else { value } - face.bound;
        if excess > worst * length {
            (worst, found) = (excess / length, Some((face, polytope.is_symmetric && value < 0.0)));
        }
    }
    found.map(|(face, is_mirrored)| if is_mirrored { face.mirrored() } else { face.clone() })
}

impl Basis {
    fn columns(&self) -> impl Iterator<Item = &[f64]> {
        self.inverse.as_slice().chunks(self.faces.len().max(1))
    }

    /// Refined once, or rounding could make a face of the basis itself seem broken.
    fn vertex(&self) -> Vec<f64> {
        let mut vertex = vec![0.0; self.faces.len()];
        for _ in 0..2 {
            let gaps: Vec<f64> =
                self.faces.iter().map(|(face, _)| face.bound - dot(&face.row, &vertex)).collect();
            self.columns().zip(gaps).for_each(|(column, gap)| add_multiple(&mut vertex, gap, column));
        }
        vertex
    }

    /// `row` as a combination of the basis's rows, with mere rounding set to zero.
    fn weights(&self, row: &[f64]) -> Vec<f64> {
        let length = dot(row, row).sqrt();
        let weight = |column: &[f64]| {
            Some(dot(column, row)).filter(|weight| weight.abs() > 1e-12 * length * dot(column, column).sqrt())
        };
        self.columns().map(|column| weight(column).unwrap_or(0.0)).collect()
    }

    /// False if no row can leave, which proves the set empty.
    fn exchange(&mut self, face: Face, direction: &[f64]) -> bool {
        let (now, parts) = (self.weights(direction), self.weights(&face.row));
        let ratio = |i: usize| now[i].max(0.0) / parts[i];
        let order =
            |&a: &usize, &b: &usize| ratio(a).total_cmp(&ratio(b)).then(parts[b].total_cmp(&parts[a]));
        let Some(leaving) = (0..parts.len()).filter(|&i| parts[i] > 0.0).min_by(order) else { return false };
        let pivot = self.inverse.column_range(leaving..leaving + 1) * parts[leaving].recip();
        self.inverse = &self.inverse - &pivot * Matrix::from_rows(&[parts]);
        self.inverse.set_block(0, leaving, &pivot);
        self.faces[leaving] = (face, false);
        true
    }

    fn bound(&self, direction: &[f64]) -> f64 {
        let term = |(weight, (face, is_box)): (f64, &(Face, bool))| match *is_box && weight != 0.0 {
            true => f64::INFINITY,
            false => weight * face.bound,
        };
        self.weights(direction).into_iter().zip(&self.faces).map(term).sum()
    }
}
