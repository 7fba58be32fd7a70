//! A detector's draw, at each step.

use ctl_numerics::random::Random;

use crate::front::expr::Slot;
use crate::front::model::Plant;

pub struct Detection {
    slot: Slot,
    source: Slot,
    /// For each mode of the source.
    chances: Vec<Vec<f64>>,
}

impl Detection {
    /// Of each detector that is not `scripted`.
    pub fn each(plant: &Plant, scripted: &[Slot]) -> Vec<Self> {
        let drawn = plant.detectors().filter(|(signal, _)| !scripted.contains(&signal.slots.start));
        let detections = drawn.filter_map(|(signal, detector)| {
            let chances = (0..detector.chances.rows()).map(|i| detector.chances.row(i)).collect();
            Some(Self {
                slot: signal.slots.start,
                source: plant.signal(&detector.source)?.slots.start,
                chances,
            })
        });
        detections.collect()
    }

    pub fn draw(&self, random: &mut Random, point: &mut [f64]) {
        point[self.slot] = random.choice(&self.chances[point[self.source] as usize - 1]) as f64 + 1.0;
    }
}
