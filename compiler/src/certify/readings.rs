//! Which modes differ only in the readings that they give.

use ctl_numerics::Matrix;
use ctl_numerics::moments::reachable;

use super::plant::SampledPlant;
use crate::Result;
use crate::front::expr::Term;
use crate::front::model::{Point, Task};

/// What decides where a loop rests, apart from the readings of the moment.
#[derive(PartialEq)]
struct Likeness {
    step: Matrix,
    errors: Matrix,
    cost: Matrix,
    /// How many independent readings may yet come.
    readings: usize,
}

/// `points` has one for each mode. Gives the sets of them that share a plant, and between them have all the readings that
/// may yet come, from which the tracked errors follow.
pub fn sighted_groups<'p>(task: &Task, points: &'p [Point]) -> Result<Vec<Vec<&'p Point>>> {
    let plant = |point| SampledPlant::new(task, point, &task.exogenous_slots());
    let plants = points.iter().map(plant).collect::<Result<Vec<_>>>()?;
    // At rest a state's past values are its present one.
    let at_rest = |plant: &SampledPlant, terms: &[Term], what: &str| {
        Ok(plant.slope(terms, what)?.column_range(0..plant.size()) * &plant.start)
    };
    let sensed = |plant| at_rest(plant, &task.sensed_terms(), "an observed output");
    let sensors = plants.iter().map(sensed).collect::<Result<Vec<Matrix>>>()?;
    let rank = |first: &Matrix, modes: &[usize]| {
        modes.iter().fold(first.clone(), |rows, &mode| rows.above(&sensors[mode])).distinct_rows().rank()
    };
    let none = sensors[0].row_range(0..0);
    let transitions = task.joint_transitions();

    let mut groups: Vec<(Likeness, Vec<usize>)> = Vec::new();
    for (mode, plant) in plants.iter().enumerate() {
        let likeness = Likeness {
            step: plant.step.clone(),
            errors: at_rest(plant, &task.tracked_terms(), "a tracked error")?,
            cost: task.stage_cost(&points[mode])?.weight,
            readings: rank(&none, &reachable(&transitions, mode)),
        };
        match groups.iter_mut().find(|(other, _)| *other == likeness) {
            Some((_, modes)) => modes.push(mode),
            None => groups.push((likeness, vec![mode])),
        }
    }
    groups.retain(|(likeness, modes)| {
        [&none, if task.tracks_hidden_state() { &none } else { &likeness.errors }]
            .into_iter()
            .all(|first| rank(first, modes) == likeness.readings)
    });
    Ok(groups.into_iter().map(|(_, modes)| modes.into_iter().map(|mode| &points[mode]).collect()).collect())
}
