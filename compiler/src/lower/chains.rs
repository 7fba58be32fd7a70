//! The mode and a random delay as one Markov chain.

use crate::front::model::{Point, Task};
use crate::problem::Chain;
use crate::program::Selector;

/// With the operating point in each of its modes. The two are independent.
pub fn product(task: &Task) -> (Chain, Vec<Point>) {
    let delays = task.plant.delay().map_or(1, |(_, delay)| delay.count());
    let axes = vec![(Selector::Mode, task.plant.mode_count()), (Selector::Delay, delays)];
    (Chain { axes, transitions: task.joint_transitions(), between_samples: None }, task.modes_and_delays())
}
