//! Maximal invariant sets of switching linear systems.

use std::collections::VecDeque;

use super::Polytope;
use crate::Matrix;

/// From a point x of the set `from`, the next may be `map` · x, which must lie in the set `to`.
pub struct Move {
    pub from: usize,
    pub to: usize,
    pub map: Matrix,
}

/// The largest subsets of `sets` that no move leaves, without redundant faces. `None` if one outgrows `most_faces`.
pub fn largest_within(mut sets: Vec<Polytope>, moves: &[Move], most_faces: usize) -> Option<Vec<Polytope>> {
    sets.iter_mut().for_each(Polytope::prune);
    let faces = sets
        .iter()
        .enumerate()
        .flat_map(|(index, set)| set.faces.iter().map(move |face| (index, face.clone())));
    let mut waiting: VecDeque<_> = faces.collect();
    let mut added = 0;
    while let Some((index, face)) = waiting.pop_front() {
        // A face that later ones imply needs no image of its own: theirs will imply it.
        let position = sets[index].faces.iter().position(|other| *other == face)?;
        let face = sets[index].faces.remove(position);
        if !sets[index].is_cut_by(&face) {
            continue;
        }
        sets[index].faces.insert(position, face.clone());
        for Move { from, map, .. } in moves.iter().filter(|step| step.to == index) {
            let earlier = face.before(map);
            if sets[*from].is_cut_by(&earlier) {
                sets[*from].faces.push(earlier.clone());
                waiting.push_back((*from, earlier));
                added += 1;
            }
            if sets[*from].faces.len() > 2 * most_faces || added > 10 * most_faces * sets.len() {
                return None;
            }
        }
    }
    sets.iter_mut().for_each(Polytope::prune);
    sets.iter().all(|set| set.faces.len() <= most_faces).then_some(sets)
}
