//! Which entry of the step program's tables serves each situation.

use ctl_numerics::Matrix;

use crate::front::model::{Clusters, Point, Situations, Task};
use crate::program::Selector;
use crate::synth::Figure;
use crate::{Result, capacity, wording};

pub struct Clues {
    pub axes: Vec<(Selector, usize)>,
    pub clusters: Option<Clusters>,
    /// Whether some mode or the delay is not observed as it is now.
    pub is_partial: bool,
    /// Each situation's, among those that can occur.
    pub of_situations: Vec<usize>,
    /// For each of those, its entry and its name, in the order of the entries.
    possible: Vec<(usize, String)>,
}

impl Clues {
    pub fn new(task: &Task, Situations { points, pairs, .. }: &Situations) -> Result<Self> {
        let clusters = task.clusters();
        let measured = task.tape(&task.measured_terms());
        let cluster = |point: &Point| {
            let values = measured.at(point);
            clusters.as_ref().and_then(|clusters| clusters.find(|entry| values[entry])).unwrap_or(0)
        };
        let observed = task.clues();
        let count = |is_mode: bool| -> usize {
            observed.iter().filter(|clue| clue.is_mode() == is_mode).map(|clue| clue.chain.count()).product()
        };
        let groups = clusters.as_ref().map_or(1, |clusters| clusters.ranges.len());
        let axes = vec![(Selector::Mode, count(true) * groups), (Selector::Delay, count(false))];
        capacity::VERTICES.admit(axes[0].1 * axes[1].1, task.span())?;

        let named = |&[now, before]: &[usize; 2]| {
            let [mode, delay] = task.told(&points[now], &points[before]);
            let mut parts = Vec::from_iter(observed.iter().map(|clue| {
                let index = if clue.is_mode() { mode } else { delay } / clue.stride % clue.chain.count();
                let when = if clue.is_late { "last " } else { "" };
                format!("{when}{} {}", clue.signal.port.name.text, clue.chain.label(index))
            }));
            let (names, values) = (task.observed_names(), measured.at(&points[now]));
            let entries = clusters.iter().flat_map(|clusters| &clusters.entries);
            parts
                .extend(entries.map(|&entry| format!("{} {}", names[entry], wording::number(values[entry]))));
            ((mode * groups + cluster(&points[now])) * axes[1].1 + delay, parts.join(", "))
        };
        let each: Vec<(usize, String)> = pairs.iter().map(named).collect();
        let mut possible = each.clone();
        possible.sort_by_key(|(entry, _)| *entry);
        possible.dedup_by_key(|(entry, _)| *entry);
        let of_situations =
            each.iter().map(|(entry, _)| possible.partition_point(|(other, _)| other < entry)).collect();
        let is_partial = task.plant.chains().any(|(chain, _)| task.observed_at(chain).is_none());
        Ok(Self { axes, clusters, is_partial, of_situations, possible })
    }

    /// From a matrix for each clue that can occur, one for each entry. The others get that of the nearest before them.
    pub fn spread(&self, matrices: &[Matrix]) -> Vec<Matrix> {
        let nearest =
            |entry: usize| self.possible.partition_point(|(other, _)| *other <= entry).saturating_sub(1);
        (0..self.axes[0].1 * self.axes[1].1).map(|entry| matrices[nearest(entry)].clone()).collect()
    }

    pub fn figure(&self, matrices: &[Matrix]) -> Figure {
        match matrices {
            [only] => only.into(),
            _ => Figure::labelled(|clue| self.possible[clue].1.clone(), matrices.iter().map(Figure::from)),
        }
    }
}
