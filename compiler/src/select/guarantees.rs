//! The kinds of guarantee that the methods give, so that two can be compared.

use crate::certify::Guarantee;
use crate::synth::Method;

/// Each kind, and the methods that give it.
const KINDS: [(Guarantee, &[&str]); 5] = [
    (
        Guarantee::Limits,
        &[
            "jump_mpc",
            "robust_jump_mpc",
            "multistep_jump_mpc",
            "stochastic_tube_mpc",
            "saturated_tube_mpc",
            "output_stochastic_mpc",
            "covariance_mpc",
            "covariance_steering",
            "field_steering",
            "data_tube_mpc",
            "chaos_mpc",
        ],
    ),
    (
        Guarantee::RecursiveFeasibility,
        &[
            "jump_mpc",
            "robust_jump_mpc",
            "multistep_jump_mpc",
            "stochastic_tube_mpc",
            "saturated_tube_mpc",
            "output_stochastic_mpc",
            "data_tube_mpc",
        ],
    ),
    (
        Guarantee::Stability,
        &[
            "lqr",
            "lqg",
            "hinf",
            "given",
            "placement",
            "mpc",
            "nonlinear_mpc",
            "jump_lqr",
            "jump_mpc",
            "stochastic_lqr",
            "robust_jump_mpc",
            "multistep_jump_mpc",
            "delay_jump_regulator",
            "stochastic_tube_mpc",
            "saturated_tube_mpc",
            "output_stochastic_mpc",
            "iterative_lmi",
            "lipschitz_observer",
            "mixed_h2_hinf",
            "data_output_lqr",
            "bootstrap_lqg",
            "data_tube_mpc",
            "inverse_game",
            "mean_field_game",
        ],
    ),
    (Guarantee::Optimality, &["lqr", "lqg", "jump_lqr"]),
    (Guarantee::Nonlinear, &["lipschitz_observer", "nonlinear_mpc"]),
];

/// What `first` guarantees and `other` does not.
pub fn lost(first: &Method, other: &Method) -> Vec<&'static str> {
    let is_lost = |methods: &[&str]| methods.contains(&first.name) && !methods.contains(&other.name);
    KINDS.into_iter().filter(|(_, methods)| is_lost(methods)).map(|(kind, _)| kind.describe()).collect()
}

#[test]
fn every_name_is_a_method() {
    for name in KINDS.iter().flat_map(|(_, methods)| *methods) {
        assert!(crate::synth::METHODS.iter().any(|method| method.name == *name), "{name}");
    }
}
