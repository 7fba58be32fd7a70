//! Polyhedra given by rows, and the sets that linear maps keep.

pub mod controlled;
pub mod invariant;
pub mod projection;
mod simplex;
pub mod skeleton;

use ctl_runtime::affine::dot;

use crate::Matrix;

/// A row that cuts off less than this share of its bound is taken to cut nothing.
const TOLERANCE: f64 = 1e-9;

/// row · x ≤ bound
#[derive(Clone, Debug, PartialEq)]
pub struct Face {
    pub row: Vec<f64>,
    pub bound: f64,
}

impl Face {
    /// The points that `map` takes to this side.
    pub fn before(&self, map: &Matrix) -> Self {
        Self {
            row: map.as_slice().chunks(map.rows()).map(|column| dot(column, &self.row)).collect(),
            bound: self.bound,
        }
    }

    pub fn mirrored(&self) -> Self {
        Self { row: self.row.iter().map(|entry| -entry).collect(), bound: self.bound }
    }
}

/// The points on the inner side of every face. It need not be bounded. Its coordinates should be of like size.
#[derive(Clone, Debug, Default)]
pub struct Polytope {
    pub faces: Vec<Face>,
    /// Whether each face stands for its mirror image too.
    pub is_symmetric: bool,
}

impl Polytope {
    pub fn new(faces: impl IntoIterator<Item = Face>) -> Self {
        Self { faces: faces.into_iter().collect(), is_symmetric: false }
    }

    /// The points that `map` takes into this set.
    pub fn before(&self, map: &Matrix) -> Self {
        Self { faces: self.faces.iter().map(|face| face.before(map)).collect(), ..*self }
    }

    /// The intersection, with this one's faces first.
    pub fn and(&self, other: &Self) -> Self {
        Self { faces: [&self.faces[..], &other.faces].concat(), ..*self }
    }
    /// The largest value of direction · x: ∞ if there is none or it cannot be found, and −∞ in an empty set.
    pub fn support(&self, direction: &[f64]) -> f64 {
        simplex::maximise(self, direction)
    }

    /// Faces by their places, with weights that make them add up to `direction` at the least sum of bounds. A mirror image
    /// has a weight below zero. If there is no such sum, they add up to something else.
    pub fn multipliers(&self, direction: &[f64]) -> Vec<(usize, f64)> {
        simplex::multipliers(self, direction)
    }

    pub fn is_cut_by(&self, face: &Face) -> bool {
        self.support(&face.row) > face.bound + TOLERANCE * face.bound.abs()
    }

    /// Removes every face that the others imply.
    pub fn prune(&mut self) {
        for index in (0..self.faces.len()).rev() {
            let face = self.faces.remove(index);
            if self.is_cut_by(&face) {
                self.faces.insert(index, face);
            }
        }
    }
}
