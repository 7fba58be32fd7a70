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
/// A face that cuts off less than this share of a vertex's length is met.
const MET: f64 = 1e-13;

struct Basis {
    /// Each with its place among the polytope's and its sign, unless it belongs to the box.
    faces: Vec<(Face, Option<(usize, f64)>)>,
    /// Of the matrix of rows.
    inverse: Matrix,
}

pub fn maximise(polytope: &Polytope, direction: &[f64]) -> f64 {
    optimum(polytope, direction).map_or_else(|support| support, |basis| basis.bound(direction))
}

pub fn multipliers(polytope: &Polytope, direction: &[f64]) -> Vec<(usize, f64)> {
    let Ok(basis) = optimum(polytope, direction) else { return Vec::new() };
    let weighted = basis.faces.iter().zip(basis.weights(direction));
    weighted.filter_map(|((_, origin), weight)| origin.map(|(place, sign)| (place, sign * weight))).collect()
}

/// The last basis; or else −∞ if the set is empty, and ∞ if the search has failed.
fn optimum(polytope: &Polytope, direction: &[f64]) -> Result<Basis, f64> {
    let size = direction.len();
    // Side by side, the rows are searched several at a time.
    let columns: Vec<Vec<f64>> =
        (0..size).map(|j| polytope.faces.iter().map(|face| face.row[j]).collect()).collect();
    let bounds: Vec<f64> = polytope.faces.iter().map(|face| face.bound).collect();
    let mut lengths = vec![0.0; bounds.len()];
    for column in &columns {
        lengths.iter_mut().zip(column).for_each(|(length, entry)| *length += entry * entry);
    }
    lengths.iter_mut().for_each(|length| *length = length.sqrt());
    let distances = bounds.iter().zip(&lengths).map(|(bound, length)| bound.abs() / length);
    let far = FAR * distances.filter(|distance| distance.is_normal()).reduce(f64::min).unwrap_or(1.0);
    let signs = Matrix::diagonal(&direction.iter().map(|entry| 1f64.copysign(*entry)).collect::<Vec<_>>());
    let mut basis = Basis {
        faces: (0..size).map(|i| (Face { row: signs.row(i), bound: far }, None)).collect(),
        inverse: signs,
    };
    let mut rows =
        Rows { columns, values: bounds.clone(), bounds, lengths, is_symmetric: polytope.is_symmetric };
    let mut stale = 0;
    for _ in 0..100 + 20 * size + 2 * polytope.faces.len() {
        let broken = rows.most_broken(&basis.vertex());
        if stale == UPDATES || (broken.is_none() && stale > 0) {
            let rows: Vec<&Vec<f64>> = basis.faces.iter().map(|(face, _)| &face.row).collect();
            let Some(inverse) = Matrix::from_rows(&rows).inverse() else { return Err(f64::INFINITY) };
            (basis.inverse, stale) = (inverse, 0);
        } else if let Some((place, sign)) = broken {
            let face = &polytope.faces[place];
            let face = if sign < 0.0 { face.mirrored() } else { face.clone() };
            if !basis.exchange(face, (place, sign), direction) {
                return Err(f64::NEG_INFINITY);
            }
            stale += 1;
        } else {
            return Ok(basis);
        }
    }
    // A direction that is normal to a face can make the exchanges cycle, all at the optimum.
    let is_bound = basis.weights(direction).iter().all(|&weight| weight >= 0.0);
    if is_bound { Ok(basis) } else { Err(f64::INFINITY) }
}

struct Rows {
    columns: Vec<Vec<f64>>,
    bounds: Vec<f64>,
    lengths: Vec<f64>,
    is_symmetric: bool,
    /// Scratch space.
    values: Vec<f64>,
}

impl Rows {
    /// Its place, and −1 if it is the mirror image that is broken.
    fn most_broken(&mut self, x: &[f64]) -> Option<(usize, f64)> {
        self.values.fill(0.0);
        for (column, &entry) in self.columns.iter().zip(x) {
            add_multiple(&mut self.values, entry, column);
        }
        let mut worst = MET * dot(x, x).sqrt();
        let mut found = None;
        for (place, (&value, (bound, length))) in
            self.values.iter().zip(self.bounds.iter().zip(&self.lengths)).enumerate()
        {
            let excess = if self.is_symmetric { value.abs() } else { value } - bound;
            if excess > worst * length {
                worst = excess / length;
                found = Some((place, if self.is_symmetric && value < 0.0 { -1.0 } else { 1.0 }));
            }
        }
        found
    }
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
    fn exchange(&mut self, face: Face, origin: (usize, f64), direction: &[f64]) -> bool {
        let (now, parts) = (self.weights(direction), self.weights(&face.row));
        let ratio = |i: usize| now[i].max(0.0) / parts[i];
        let order =
            |&a: &usize, &b: &usize| ratio(a).total_cmp(&ratio(b)).then(parts[b].total_cmp(&parts[a]));
        let Some(leaving) = (0..parts.len()).filter(|&i| parts[i] > 0.0).min_by(order) else { return false };
        let pivot = self.inverse.column_range(leaving..leaving + 1) * parts[leaving].recip();
        self.inverse = &self.inverse - &pivot * Matrix::from_rows(&[parts]);
        self.inverse.set_block(0, leaving, &pivot);
        self.faces[leaving] = (face, Some(origin));
        true
    }

    fn bound(&self, direction: &[f64]) -> f64 {
        let term =
            |(weight, (face, origin)): (f64, &(Face, Option<_>))| match origin.is_none() && weight != 0.0 {
                true => f64::INFINITY,
                false => weight * face.bound,
            };
        self.weights(direction).into_iter().zip(&self.faces).map(term).sum()
    }
}
