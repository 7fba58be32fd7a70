//! The plant in one mode, as a filter sees it.

use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, reciprocals};

use crate::certify::greatest;
use crate::problem::{Map, Plant, Problem};

#[derive(Clone)]
pub struct Model {
    /// Of the states that are estimated, in the filter's own time. The later states are known.
    pub dynamics: Map,
    pub sensors: Map,
    pub noise: Matrix,
    /// The regulator's equation for (Aᵀ, Cᵀ), weighted by the noise.
    pub dual: Equation,
}

impl Model {
    /// One for each mode. If `is_tuned`, with some noise that is made up. If `varies`, for a time-varying filter.
    pub fn each(problem: &Problem, is_tuned: bool, varies: bool) -> Vec<Self> {
        let mut models: Vec<Self> =
            problem.modes.iter().map(|mode| Self::new(problem, &mode.nominal, is_tuned)).collect();
        let jumps = models.len() > 1;
        let share = (models.len() as f64).recip();
        if is_tuned && jumps {
            // A mode that loses the readings would else get none.
            let q = Matrix::blend(models.iter().map(|model| (share, &model.dual.q)));
            models.iter_mut().for_each(|model| model.dual.q = q.clone());
        }
        if models.iter().all(|model| model.dual.r.is_definite()) {
            return models;
        }
        let spreads: Vec<Matrix> = models.iter().map(|model| spread(&model.dual)).collect();
        let spread = Matrix::blend(spreads.iter().map(|spread| (share, spread)));
        for model in &mut models {
            let dual = without_repeats(&model.dual, &spread);
            model.dual = if jumps || varies { with_noise_floor(dual, &spread) } else { dual };
        }
        models
    }

    fn new(problem: &Problem, plant: &Plant, is_tuned: bool) -> Self {
        let states = 0..problem.responding_states();
        let dynamics = plant.dynamics.row_range(states.clone());
        let sensors = plant.sensors.clone();
        let noise = dynamics.noise.above(&sensors.noise).t().quad(&plant.noise);
        let readings = states.end..noise.rows();
        let mut dual = Equation {
            time: problem.time,
            a: dynamics.state.column_range(states.clone()).t(),
            b: sensors.state.column_range(states.clone()).t(),
            q: noise.block(states.clone(), states.clone()),
            s: noise.block(states, readings.clone()),
            r: noise.block(readings.clone(), readings),
        };
        if is_tuned {
            add_input_noise(&mut dual, problem, plant);
        }
        Self { dynamics, sensors, noise: plant.noise.clone(), dual }
    }

    pub fn states(&self) -> usize {
        self.dynamics.rows()
    }
}

/// How each input enters the estimated states, at once or after its dead time.
pub fn input_entries(problem: &Problem, plant: &Plant) -> Matrix {
    let mut entries = plant.dynamics.input.row_range(0..problem.responding_states());
    for (state, input) in
        (0..problem.states.len()).filter_map(|state| Some((state, problem.input_behind(state)?)))
    {
        (0..problem.plant_states()).for_each(|i| entries[(i, input)] += plant.dynamics.state[(i, state)]);
    }
    entries
}

/// The states of a `tf` have no equations to add a noise to. So the filter is tuned for a noise at each input that shows in
/// the readings about as much as their own does; a reading without any gets as much as those inputs give it.
fn add_input_noise(dual: &mut Equation, problem: &Problem, plant: &Plant) {
    /// Steps, beyond the longest dead time, over which an input's effect is added up.
    const STEPS: usize = 20;
    let entries = input_entries(problem, plant);
    let responses = std::iter::successors(Some(entries.clone()), |response| Some(dual.a.t() * response));
    let steps = STEPS + problem.plant_states() + problem.longest_delay();
    let squares = responses.take(steps).map(|response| (dual.b.t() * response).map(|entry| entry * entry));
    let Some(effects) = squares.reduce(|sum, squares| sum + squares) else { return };
    for i in (0..effects.rows()).filter(|&i| effects.row(i).iter().any(|&effect| effect > 0.0)) {
        if dual.r[(i, i)] == 0.0 {
            dual.r[(i, i)] = effects.row(i).iter().sum();
        }
    }
    let variance = |j: usize| {
        let shares =
            (0..effects.rows()).filter(|&i| effects[(i, j)] > 0.0).map(|i| effects[(i, j)] / dual.r[(i, i)]);
        Some(greatest(shares)).filter(|&share| share > 0.0).map_or(0.0, f64::recip)
    };
    let variances: Vec<f64> = (0..effects.cols()).map(variance).collect();
    dual.q = &dual.q + entries.t().quad(&Matrix::diagonal(&variances));
}

/// About the size of the states' errors. The noise reaches each state that it can within as many steps as there are states.
pub fn spread(dual: &Equation) -> Matrix {
    let pace = dual.a.map(f64::abs).spectral_radius().max(1.0);
    (1..dual.a.rows()).fold(dual.q.clone(), |spread, _| dual.a.quad(&spread) * pace.powi(-2) + &dual.q)
}

/// With a noise on each combination of the readings that is always zero, as that of twin sensors is. Such a combination
/// tells nothing either way, but without a noise it would make the innovations' covariance singular.
fn without_repeats(dual: &Equation, spread: &Matrix) -> Equation {
    let Some(root) = dual.r.root().filter(|root| root.cols() < root.rows()) else { return dual.clone() };
    let sizes = dual.curvature(spread).diagonal_scales();
    let causes = dual.b.above(&root.t());
    let repeats = causes.scaled(&vec![1.0; causes.rows()], &reciprocals(&sizes)).null_space();
    let extra = repeats.scaled(&sizes, &vec![1.0; repeats.cols()]);
    Equation { r: &dual.r + &extra * extra.t(), ..dual.clone() }
}

/// After some sequence of modes, a reading without noise may be known beforehand, and its gain would be rounding over rounding.
fn with_noise_floor(dual: Equation, spread: &Matrix) -> Equation {
    /// Of the innovation's usual variance.
    const FLOOR: f64 = 1e-9;
    if dual.r.is_definite() {
        return dual;
    }
    let floor = Matrix::diagonal(&dual.curvature(spread).diagonal_entries()) * FLOOR;
    Equation { r: &dual.r + floor, ..dual }
}
