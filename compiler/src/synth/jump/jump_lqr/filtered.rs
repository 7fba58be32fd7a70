//! What a filter adds to the design. With the mode observed, the optimal law is the regulator's, on the estimate.

use ctl_numerics::{Matrix, Time};

use crate::lower::{Lowered, Wrapper};
use crate::problem::Mode;
use crate::program::Table;
use crate::synth::Figure;

/// The optimal input's gain on a process noise that is known to be coming, given each next mode's cost-to-go.
pub fn counter(lowered: &Lowered, next: &[Matrix]) -> Option<Table> {
    let problem = &lowered.problem;
    let gain = |(i, mode): (usize, &Mode)| {
        let later = Matrix::blend(problem.chain.transitions.row(i).into_iter().zip(next));
        let equation = mode.nominal.equation(Time::Discrete);
        let pull = equation.b.t() * &later;
        -equation.curvature(&later).solve(&pull).unwrap_or(pull * f64::NAN)
    };
    lowered
        .task
        .has_filter()
        .then(|| problem.chain.table(problem.modes.iter().enumerate().map(gain).collect()))
}

pub fn results(wrapper: &Wrapper) -> Vec<(&'static str, Figure)> {
    let Some(filter) = &wrapper.filter else { return Vec::new() };
    let covariances = filter.error_covariances();
    vec![
        ("filter", Figure::Text(if filter.is_time_varying() { "varying" } else { "table" }.to_owned())),
        ("L", Figure::per_joint_mode(wrapper.task, filter.gains().map(Figure::from))),
        ("error_covariance", Figure::per_joint_mode(wrapper.task, covariances.iter().map(Figure::from))),
    ]
}
