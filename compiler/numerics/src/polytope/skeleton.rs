//! The vertices of a bounded polytope around the origin, and which of its faces meet.
//!
//! The faces cut a box down one by one. Each is first moved outwards by a tiny random amount, so that exactly as many
//! faces meet in a vertex as there are dimensions; a new vertex then lies on an edge between two old ones.

use std::collections::{BTreeMap, BTreeSet};

use ctl_runtime::affine::dot;

use super::{Face, Polytope};
use crate::random::Random;

/// The most that a face moves, as a share of its bound, in each attempt. One that cuts off less than ten times that is dropped.
const JOGGLES: [f64; 4] = [1e-10, 2e-10, 1e-9, 1e-8];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The origin is not inside.
    Empty,
    Unbounded,
    TooLarge,
    Numerical,
}

pub struct Skeleton {
    size: usize,
    /// These three have `size` entries for each vertex: its coordinates, the faces that meet there, and for each of
    /// those the vertex at the other end of the edge that leaves it. Faces count from the sides of the box.
    points: Vec<f64>,
    faces: Vec<usize>,
    neighbours: Vec<usize>,
    /// Their places are free, and their coordinates zero.
    removed: Vec<usize>,
}

impl Skeleton {
    /// `work` is how many vertices may still be held against a face.
    pub fn of(set: &Polytope, most_vertices: usize, work: &mut usize) -> Result<Self, Failure> {
        let size = set.faces.first().ok_or(Failure::Unbounded)?.row.len();
        if !set.faces.iter().all(|face| face.bound > 0.0) {
            return Err(Failure::Empty);
        } else if size >= most_vertices.ilog2() as usize {
            return Err(Failure::TooLarge);
        }
        let end = |side: usize| {
            let sign = if side.is_multiple_of(2) { -1.0 } else { 1.0 };
            2.0 * sign * set.support(&Vec::from_iter((0..size).map(|i| sign * f64::from(i == side / 2))))
        };
        let ends: Vec<f64> = (0..2 * size).map(end).collect();
        if !ends.iter().all(|end| end.is_finite()) {
            return Err(Failure::Unbounded);
        }
        let mut random = Random::new(0, 0);
        for joggle in JOGGLES {
            let mut skeleton = Self::of_box(&ends);
            let outcome = set.faces.iter().enumerate().try_for_each(|(index, face)| {
                let count = skeleton.points.len() / size;
                *work =
                    work.checked_sub(count).filter(|_| count <= most_vertices).ok_or(Failure::TooLarge)?;
                let moved =
                    Face { bound: face.bound * (1.0 + joggle * random.uniform()), row: face.row.clone() };
                skeleton.cut(2 * size + index, &moved, 10.0 * joggle).ok_or(Failure::Numerical)
            });
            match outcome {
                Ok(()) if skeleton.live().all(|vertex| skeleton.faces_at(vertex)[0] >= 2 * size) => {
                    return Ok(skeleton);
                }
                Err(Failure::TooLarge) => return Err(Failure::TooLarge),
                _ => {}
            }
        }
        Err(Failure::Numerical)
    }

    fn of_box(ends: &[f64]) -> Self {
        let size = ends.len() / 2;
        let places = || (0..1usize << size).flat_map(|vertex| (0..size).map(move |i| (vertex, i)));
        let faces: Vec<usize> = places().map(|(vertex, i)| 2 * i + (vertex >> i & 1)).collect();
        Self {
            size,
            points: faces.iter().map(|&side| ends[side]).collect(),
            faces,
            neighbours: places().map(|(vertex, i)| vertex ^ 1 << i).collect(),
            removed: Vec::new(),
        }
    }

    fn point(&self, vertex: usize) -> &[f64] {
        &self.points[vertex * self.size..][..self.size]
    }

    /// Ascending.
    fn faces_at(&self, vertex: usize) -> &[usize] {
        &self.faces[vertex * self.size..][..self.size]
    }

    fn live(&self) -> impl Iterator<Item = usize> {
        let removed = BTreeSet::from_iter(self.removed.iter().copied());
        (0..self.points.len() / self.size).filter(move |vertex| !removed.contains(vertex))
    }

    /// `None` if rounding has made the cut inconsistent.
    fn cut(&mut self, index: usize, face: &Face, tolerance: f64) -> Option<()> {
        let size = self.size;
        let excesses = self.points.chunks_exact(size).map(|point| dot(point, &face.row) - face.bound);
        let outside: BTreeMap<usize, f64> =
            excesses.enumerate().filter(|(_, excess)| *excess > 0.0).collect();
        if outside.values().all(|&excess| excess <= tolerance * face.bound) {
            return Some(());
        }
        // Two new vertices are neighbours if they share all old faces but one.
        let mut open: BTreeMap<Vec<usize>, usize> = BTreeMap::new();
        for (&lost, &excess) in &outside {
            for slot in 0..size {
                let kept = self.neighbours[lost * size + slot];
                if outside.contains_key(&kept) {
                    continue;
                }
                let margin = face.bound - dot(self.point(kept), &face.row);
                let between = |(from, to): (&f64, &f64)| from + (to - from) * margin / (margin + excess);
                let point: Vec<f64> = self.point(kept).iter().zip(self.point(lost)).map(between).collect();
                let mut shared = self.faces_at(lost).to_vec();
                shared.remove(slot);
                let new = self.place(&point, &shared, index);
                self.neighbours[new * size + size - 1] = kept;
                *self.neighbours[kept * size..][..size].iter_mut().find(|other| **other == lost)? = new;
                for left in 0..size - 1 {
                    let key = [&shared[..left], &shared[left + 1..]].concat();
                    match open.remove(&key) {
                        Some(end) => {
                            (self.neighbours[end], self.neighbours[new * size + left]) = (new, end / size)
                        }
                        None => drop(open.insert(key, new * size + left)),
                    }
                }
            }
        }
        outside.keys().for_each(|lost| self.points[lost * size..][..size].fill(0.0));
        self.removed.extend(outside.keys());
        open.is_empty().then_some(())
    }

    fn place(&mut self, point: &[f64], shared: &[usize], face: usize) -> usize {
        let vertex = self.removed.pop().unwrap_or(self.points.len() / self.size);
        let (start, end) = (vertex * self.size, (vertex + 1) * self.size);
        let length = end.max(self.points.len());
        self.points.resize(length, 0.0);
        self.faces.resize(length, 0);
        self.neighbours.resize(length, 0);
        self.points[start..end].copy_from_slice(point);
        self.faces[start..end - 1].copy_from_slice(shared);
        self.faces[end - 1] = face;
        vertex
    }

    pub fn vertices(&self) -> Vec<Vec<f64>> {
        self.live().map(|vertex| self.point(vertex).to_vec()).collect()
    }

    /// The largest value of direction · x.
    pub fn support(&self, direction: &[f64]) -> f64 {
        self.points.chunks_exact(self.size).map(|point| dot(point, direction)).fold(0.0, f64::max)
    }

    /// The faces that the others do not imply.
    pub fn needed(&self) -> BTreeSet<usize> {
        self.live().flat_map(|vertex| self.faces_at(vertex)).map(|face| face - 2 * self.size).collect()
    }

    /// The pairs of faces that meet, with the first where `is_first` and the second where not.
    pub(super) fn ridges(&self, is_first: &dyn Fn(usize) -> bool) -> BTreeSet<[usize; 2]> {
        let mut ridges = BTreeSet::new();
        for vertex in self.live() {
            let faces = || self.faces_at(vertex).iter().map(|face| face - 2 * self.size);
            for first in faces().filter(|&face| is_first(face)) {
                ridges.extend(faces().filter(|&face| !is_first(face)).map(|second| [first, second]));
            }
        }
        ridges
    }
}
