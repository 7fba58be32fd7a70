//! Where a recursive filter starts, and its model there.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;

use super::Sensor;
use super::model::{Instant, Layout, Model, dual, slopes};
use crate::Result;
use crate::front::model::{Draw, Point, Role, Task};
use crate::lower::estimator::needs_noise;
use crate::program::trace::{Linearised, Wire, numbers, wires};
use crate::wording;

/// With these deviations of the state, and all else as it is in `point`.
pub fn instant(layout: &Layout, point: &Point, state: &[f64]) -> Instant<'static> {
    let zeros = |count: usize| vec![Wire::ZERO; count];
    Instant {
        point: wires(point),
        state: wires(state),
        lines: zeros(layout.lines),
        noise: zeros(layout.noises),
    }
}

pub fn first_mean(task: &Task, layout: &Layout) -> Matrix {
    let own = task.initial_state().map(|(mean, _)| mean);
    &layout.first_state * own.unwrap_or_else(|| Matrix::zeros(layout.first_state.cols(), 1))
}

/// The Kalman filter's equation for the model's linearisation at this instant.
pub fn linearisation(task: &Task, model: &dyn Model, sensors: &[Sensor], at: &Instant) -> Result<Equation> {
    let (motion, readings) = (model.motion(at), model.readings(at));
    let fault = |Linearised { values, slopes }: &Linearised| {
        let is_finite = |wires: &[Wire]| numbers(wires).into_iter().all(f64::is_finite);
        (0..values.len()).find(|&i| !is_finite(&values[i..=i]) || !is_finite(&slopes[i]))
    };
    let equation = fault(&motion).map(|i| task.plant.equations[i % task.plant.equations.len()]);
    if let Some(span) = equation.or(fault(&readings).map(|i| sensors[i].span)) {
        let message = "this has no finite value or derivative where the filter starts";
        return Err(Diagnostic::new(Code::Structure, span, message)
            .help("start elsewhere, as in `initial x ~ normal(1, 0.1);`; states that it leaves out and inputs are 0 there, or as in `linearize`"));
    }
    Ok(dual(&slopes(&motion), &slopes(&readings)))
}

/// A least variance for each reading's noise. Without one, the gain of a reading that is known beforehand would be
/// rounding over rounding.
pub fn noise_floors(task: &Task, duals: &[Equation]) -> Result<Vec<f64>> {
    // Of the innovation's usual variance.
    let share = task.controller.precision.pick(1e-12, 1e-7);
    let usual = |dual: &Equation| {
        let pace = dual.a.map(f64::abs).spectral_radius().max(1.0);
        let spread = (1..dual.a.rows())
            .fold(dual.q.clone(), |spread, _| dual.a.quad(&spread) * pace.powi(-2) + &dual.q);
        dual.curvature(&spread)
    };
    let usual: Vec<Matrix> = duals.iter().map(usual).collect();
    let floors =
        Matrix::blend(usual.iter().map(|usual| (share / duals.len() as f64, usual))).diagonal_entries();
    if floors.iter().all(|&floor| floor > 0.0) { Ok(floors) } else { Err(needs_noise(task)) }
}

/// Whether `initial` gives each state entry a law. Those of a `tf` start at rest.
pub fn has_law(task: &Task) -> Vec<bool> {
    let each = task.plant.with_role(Role::is_state).flat_map(|signal| {
        let has_law = matches!(task.initial(signal), Some(Draw::Random(_)));
        signal.slots.clone().map(move |_| has_law)
    });
    each.collect()
}

/// That of `initial`. A state without a law there takes its `steady` one, in the mean over the modes that have one.
pub fn first_covariance(task: &Task, layout: &Layout, steady: &[Matrix]) -> Result<Matrix> {
    let own = layout.first_state.cols();
    let mut first = task.initial_state().map_or(Matrix::zeros(own, own), |(_, covariance)| covariance);
    let has_law = has_law(task);
    if steady.is_empty() {
        let is_open = |signal: &&crate::front::model::Signal| {
            task.initial(signal).is_none() && !task.plant.realised.contains(&signal.slots.start)
        };
        let open = Vec::from_iter(
            task.plant.with_role(Role::is_state).filter(is_open).map(|own| &own.port.name.text),
        );
        if let Some(name) = open.first() {
            let message = format!(
                "the filter has no steady covariance to start from, so {} must start from `initial`",
                wording::names(&open)
            );
            return Err(Diagnostic::new(Code::Statement, task.span(), message).help(format!(
                "add, say, `initial {name} ~ normal(0, 1);`; at the start the readings do not see some motion, or no noise drives it"
            )));
        }
    } else {
        let steady = Matrix::blend(steady.iter().map(|own| ((steady.len() as f64).recip(), own)));
        if !has_law.contains(&true) {
            return Ok(steady);
        }
        let lacks_law = Vec::from_iter(has_law.iter().map(|&has_law| f64::from(!has_law)));
        first = first + steady.block(0..own, 0..own).scaled(&lacks_law, &lacks_law);
    }
    Ok(layout.first_state.t().quad(&first))
}
