//! The normals. Under a law that is the same at every step, a row is the tail of a later step's, and is not stored again.

use ctl_runtime::qp::Lanes;

use super::grouped;

#[derive(Default)]
pub struct Store {
    pub groups: Vec<Lanes<f64>>,
    stored: Vec<std::ops::Range<usize>>,
}

impl Store {
    /// The groups that hold the normal, and the factor that they need.
    pub fn place(&mut self, normal: &[f64]) -> (f64, std::ops::Range<usize>) {
        let Some(peak) = (0..normal.len()).max_by(|&a, &b| normal[a].abs().total_cmp(&normal[b].abs()))
        else {
            return (0.0, 0..0);
        };
        let own = grouped(&normal.iter().map(|entry| entry / normal[peak]).collect::<Vec<_>>(), 0.0);
        for longer in self.stored.iter().filter(|longer| longer.len() >= own.len()) {
            let place = longer.end - own.len()..longer.end;
            let tail = self.groups[place.clone()].as_flattened();
            let is_same = |(a, b): (&f64, &f64)| (a / tail[peak] - b).abs() <= 1e-14;
            if tail[peak].abs() > 1e-9 && tail.iter().zip(own.as_flattened()).all(is_same) {
                return (normal[peak] / tail[peak], place);
            }
        }
        let place = self.groups.len()..self.groups.len() + own.len();
        self.groups.extend(own);
        self.stored.push(place.clone());
        (normal[peak], place)
    }
}
