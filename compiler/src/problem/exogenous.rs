//! The signals that a plan takes as given: references and measured disturbances, and under `track` the disturbance
//! estimate and the steady-state target's free part.
//!
//! A step's *forcing* is 1 and then those. The *whole forcing* is the same with every previewed value. A law's
//! *parameter* is the state, and then the whole forcing but for the 1.

use ctl_numerics::Matrix;

use crate::front::model::Task;

#[derive(Clone)]
pub struct Exogenous {
    /// The references and measured disturbances, in the order in which they are observed.
    pub entries: Vec<Entry>,
    pub disturbance_estimates: usize,
    pub target_freedoms: usize,
}

#[derive(Clone)]
pub struct Entry {
    pub is_reference: bool,
    operating: f64,
    /// Its place among the previewed values at each step that it is known for.
    places: Vec<usize>,
}

impl Exogenous {
    pub fn of(task: &Task) -> Self {
        let point = task.operating_point();
        let mut entries = Vec::new();
        let mut start = 0;
        for (observed, given) in task.exogenous_inputs() {
            entries.extend(given.slots.clone().enumerate().map(|(i, slot)| Entry {
                is_reference: given.is_reference,
                operating: point[slot],
                places: (start + i..start + observed.width()).step_by(observed.port.size).collect(),
            }));
            start += observed.width();
        }
        Self { entries, disturbance_estimates: 0, target_freedoms: 0 }
    }

    pub fn measured(&self) -> usize {
        self.entries.len()
    }

    pub fn previewed(&self) -> usize {
        self.entries.iter().map(|entry| entry.places.len()).sum()
    }

    pub fn count(&self) -> usize {
        self.measured() + self.disturbance_estimates + self.target_freedoms
    }

    pub fn operating(&self) -> Matrix {
        Matrix::column(&Vec::from_iter(self.entries.iter().map(|entry| entry.operating)))
    }

    /// The matrix that takes the whole forcing, without its 1, to that of the next call, if each preview comes true.
    pub fn moved_on(&self) -> Matrix {
        let mut later = Matrix::zeros(self.previewed(), self.previewed());
        for places in self.entries.iter().map(|entry| &entry.places) {
            for (step, &place) in places.iter().enumerate() {
                later[(place, places[(step + 1).min(places.len() - 1)])] = 1.0;
            }
        }
        later.block_diagonal(&Matrix::identity(self.count() - self.measured()))
    }

    /// The matrix that takes the whole forcing to that of this step. A preview's last value is held.
    pub fn forcing_at(&self, step: usize) -> Matrix {
        let place = |entry: &Entry| entry.places[step.min(entry.places.len() - 1)];
        let picker = Matrix::from_fn(self.measured(), self.previewed(), |i, j| {
            f64::from(place(&self.entries[i]) == j)
        });
        Matrix::identity(1)
            .block_diagonal(&picker)
            .block_diagonal(&Matrix::identity(self.count() - self.measured()))
    }
}
