//! A second opinion on the inequalities: laws from the game's Riccati equation, each judged by its measured gain.

use ctl_numerics::riccati::{Equation, Solution};

use super::Vertex;

/// The extra weights that are tried, gentlest law first. They make up for an output that misses an input or a motion.
const EXTRAS: [f64; 8] = [1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14, 0.0];

/// A law whose gain is measured to be below `level`.
pub fn law_below(plant: &Vertex, level: f64) -> Option<Solution> {
    EXTRAS.into_iter().find_map(|extra| {
        let law = saddle_point(plant, &plant.equation.heavier_in_balance(extra), level)?;
        (plant.closed(&law.k).peak_gain(plant.equation.time)? < level).then_some(law)
    })
}

/// To 0.1%, by bisection; or `floor`, if it lies below that.
pub fn least_gain(plant: &Vertex, floor: f64) -> Option<f64> {
    let regulator = plant.equation.heavier_in_balance(EXTRAS[0]).solve()?;
    let mut high = plant.closed(&regulator.k).peak_gain(plant.equation.time)?;
    let mut low = floor;
    if high <= floor || law_below(plant, floor).is_some() {
        return Some(floor);
    }
    while high > 1.001 * low {
        let middle = (low * high).sqrt();
        *(if law_below(plant, middle).is_some() { &mut high } else { &mut low }) = middle;
    }
    Some(high)
}

/// The disturbance moves after the input, which does not see it.
fn saddle_point(plant: &Vertex, weights: &Equation, level: f64) -> Option<Solution> {
    let Solution { p, k } = plant.plant().against(level).game(weights).solve()?;
    Some(Solution { p, k: k.row_range(0..weights.b.cols()) })
}
