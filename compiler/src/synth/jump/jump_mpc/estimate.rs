//! How wrong a filter's estimate is, as a plan allows for it.

use ctl_numerics::moments::stationary_law;
use ctl_numerics::{Matrix, Time};

use crate::lower::Lowered;
use crate::lower::estimator::Filter;

/// The step response is followed for so many steps at most, or until it moves by less than this share of its peak.
const MOST_STEPS: usize = 500;
const SETTLED: f64 = 1e-4;
/// A plan takes the lag's cause at the present state, and it may have been larger while the lag built up.
const ALLOWANCE: f64 = 1.3;

/// The filter's model has the nominal params. If the plant starts to move further than that by a constant amount at each
/// step, the estimate lags by up to this matrix times that amount. It is taken for the mean of the modes' filters.
pub fn lag(lowered: &Lowered, filter: &Filter) -> Option<Matrix> {
    let problem = &lowered.problem;
    (!problem.modes[0].variants.is_empty()).then_some(())?;
    let own = 0..problem.responding_states();
    let law = stationary_law(Time::Discrete, &problem.chain.transitions)?;
    let mut left = Matrix::zeros(own.end, own.end);
    let mut motion = left.clone();
    for ((mode, gain), chance) in problem.modes.iter().zip(filter.gains()).zip(law) {
        let plant = &mode.nominal;
        left.add_multiple(
            chance,
            &(-(gain.row_range(own.clone()) * plant.sensors.state.column_range(own.clone()))).shifted(1.0),
        );
        motion.add_multiple(chance, &plant.dynamics.state.block(own.clone(), own.clone()));
    }
    let error_loop = Some(&left * motion).filter(|error_loop| error_loop.spectral_radius() < 1.0)?;
    let mut change = left.clone();
    let mut response = left.clone();
    let mut peak = left;
    for _ in 0..MOST_STEPS {
        change = &error_loop * change;
        response = response + &change;
        let larger = |i: usize, j: usize| {
            std::cmp::max_by(peak[(i, j)], response[(i, j)], |a, b| a.abs().total_cmp(&b.abs()))
        };
        peak = Matrix::from_fn(own.end, own.end, larger);
        if change
            .as_slice()
            .iter()
            .zip(peak.as_slice())
            .all(|(change, peak)| change.abs() <= SETTLED * peak.abs())
        {
            break;
        }
    }
    let others = problem.states.len() - own.end;
    Some((peak * ALLOWANCE).block_diagonal(&Matrix::zeros(others, others)))
}
