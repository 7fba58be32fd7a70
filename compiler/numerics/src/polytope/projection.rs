//! Shadows of bounded polytopes around the origin. Unlike Fourier–Motzkin elimination, only faces that meet are combined.

use ctl_runtime::affine::dot;

use super::skeleton::{Failure, Skeleton};
use super::{Face, Polytope};
use crate::Matrix;

/// Bounds the size of each set, and the time that all take together.
pub struct Projector {
    pub most_faces: usize,
    pub work: usize,
}

impl Projector {
    /// Without the faces that the others imply.
    pub fn pruned(&mut self, set: &Polytope) -> Result<(Polytope, Skeleton), Failure> {
        let skeleton = self.skeleton(set)?;
        Ok((Polytope::new(skeleton.needed().into_iter().map(|index| set.faces[index].clone())), skeleton))
    }

    fn skeleton(&mut self, set: &Polytope) -> Result<Skeleton, Failure> {
        let skeleton = Skeleton::of(set, 30 * self.most_faces, &mut self.work)?;
        if skeleton.needed().len() > self.most_faces { Err(Failure::TooLarge) } else { Ok(skeleton) }
    }

    /// The faces that are needed, and then those that the set casts along `direction`.
    fn outline(&mut self, set: &Polytope, direction: &[f64]) -> Result<[Vec<Face>; 2], Failure> {
        let (skeleton, faces) = (self.skeleton(set)?, &set.faces);
        let slopes: Vec<f64> = faces.iter().map(|face| dot(&face.row, direction)).collect();
        let cast = |[up, down]: [usize; 2]| {
            let share = slopes[up] / (slopes[up] - slopes[down]);
            let mix = |(a, b): (&f64, &f64)| (1.0 - share) * a + share * b;
            Face {
                row: faces[up].row.iter().zip(&faces[down].row).map(mix).collect(),
                bound: mix((&faces[up].bound, &faces[down].bound)),
            }
        };
        let ridges =
            skeleton.ridges(&|face| slopes[face] > 0.0).into_iter().filter(|[_, down]| slopes[*down] < 0.0);
        Ok([
            skeleton.needed().into_iter().map(|index| faces[index].clone()).collect(),
            ridges.map(cast).collect(),
        ])
    }

    /// The points z with z + B u in `set` for some u in `inputs`. Faces that others imply may be left in.
    pub fn reaching(&mut self, set: &Polytope, b: &Matrix, inputs: &Polytope) -> Result<Polytope, Failure> {
        let is_box =
            inputs.faces.iter().all(|face| face.row.iter().filter(|entry| **entry != 0.0).count() == 1);
        if !is_box {
            return self.reaching_jointly(set, b, inputs);
        }
        // Each input sweeps the set along a segment, so no dimension is added.
        let mut set = set.clone();
        for (j, direction) in b.as_slice().chunks(b.rows()).enumerate() {
            let [up, down] =
                [1.0, -1.0].map(|sign| inputs.support(&(Matrix::identity(b.cols()) * sign).row(j)));
            let [mut faces, cast] = self.outline(&set, direction)?;
            for face in &mut faces {
                let slope = dot(&face.row, direction);
                face.bound += (slope * down).max(-slope * up);
            }
            set.faces = [faces, cast].concat();
        }
        Ok(set)
    }

    fn reaching_jointly(
        &mut self,
        set: &Polytope,
        b: &Matrix,
        inputs: &Polytope,
    ) -> Result<Polytope, Failure> {
        let (states, all) = (b.rows(), Matrix::identity(b.rows() + b.cols()));
        let mut lifted = inputs
            .before(&all.row_range(states..all.rows()))
            .and(&set.before(&Matrix::identity(states).beside(b)));
        for last in (states..all.rows()).rev() {
            let [mut faces, cast] = self.outline(&lifted, &all.row(last)[..=last])?;
            faces.retain(|face| face.row[last] == 0.0);
            lifted.faces = [faces, cast].concat();
            lifted.faces.iter_mut().for_each(|face| face.row.truncate(last));
        }
        Ok(lifted)
    }
}
