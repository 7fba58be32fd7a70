//! The design methods, and the one table that lists them.

mod classical;
mod data;
mod estimators;
mod figure;
mod games;
mod jump;
mod lmi;
mod mpc;
mod options;
mod riccati;
mod stagewise;
mod steering;

use ctl_dsl::Diagnostic;

use crate::Result;
use crate::certify::Claim;
use crate::front::model::{Feature, Task};
use crate::program::Program;
pub use figure::Figure;
pub use mpc::chance::is_plain;
pub use mpc::input_limits::InputLimits;
pub use options::Options;
pub use stagewise::variant;

pub const METHODS: [&Method; 32] = [
    &riccati::lqr::METHOD,
    &riccati::lqg::METHOD,
    &lmi::hinf::METHOD,
    &mpc::linear_mpc::METHOD,
    &jump::jump_lqr::METHOD,
    &jump::jump_mpc::METHOD,
    &riccati::stochastic_lqr::METHOD,
    &jump::robust_jump_mpc::METHOD,
    &jump::multistep_jump_mpc::METHOD,
    &jump::delay_jump_regulator::METHOD,
    &jump::hidden_mode_compensator::METHOD,
    &mpc::stochastic_tube_mpc::METHOD,
    &mpc::saturated_tube_mpc::METHOD,
    &mpc::output_stochastic_mpc::METHOD,
    &mpc::covariance_mpc::METHOD,
    &steering::covariance_steering::METHOD,
    &steering::field_steering::METHOD,
    &lmi::iterative_lmi::METHOD,
    &lmi::lipschitz_observer::METHOD,
    &games::mixed_h2_hinf::METHOD,
    &data::data_output_lqr::METHOD,
    &data::bootstrap_lqg::METHOD,
    &data::data_tube_mpc::METHOD,
    &data::chaos_mpc::METHOD,
    &data::stochastic_adp::METHOD,
    &data::learning_lq::METHOD,
    &games::inverse_game::METHOD,
    &games::mean_field_game::METHOD,
    &jump::imm_lqg::METHOD,
    &stagewise::NONLINEAR_MPC,
    &classical::given::METHOD,
    &classical::placement::METHOD,
];

pub const ESTIMATORS: [&Method; 3] = [&estimators::KALMAN, &estimators::EXTENDED_KALMAN, &estimators::IMM];

pub fn all() -> impl Iterator<Item = &'static Method> {
    METHODS.into_iter().chain(ESTIMATORS)
}

/// Those of a controller, or those of an estimator.
pub fn methods_for<'a>(task: &Task<'a>) -> impl Iterator<Item = &'static Method> + use<'a> {
    let task = *task;
    let all = if task.controller.is_estimator { &ESTIMATORS[..] } else { &METHODS[..] };
    all.iter().map(move |method| variant(method, &task))
}

pub struct Method {
    pub name: &'static str,
    /// A few words each, for `ctlc methods`.
    pub needs: &'static str,
    pub solves: &'static str,
    pub guarantees: &'static str,
    /// Any other feature of a model is refused before `fit` is asked.
    pub honours: &'static [Feature],
    pub options: &'static [&'static str],
    /// The names of the fields that it may add to a reply.
    pub extras: &'static [&'static str],
    /// Reads the model without solving anything, or says what is in the way.
    pub fit: for<'a> fn(Task<'a>, &Options) -> Result<Synthesis<'a>>,
}

/// The solving that remains once a method has accepted a model.
pub type Synthesis<'a> = Box<dyn FnOnce(Progress) -> Result<Design> + 'a>;

/// Is told, in a few words, how far a long design has come.
pub type Progress<'a> = &'a dyn Fn(&str);

pub struct Design {
    pub results: Vec<(&'static str, Figure)>,
    pub claims: Vec<Claim>,
    pub warnings: Vec<Diagnostic>,
    /// `None` for a law with memory in continuous time, if no `sample` is given.
    pub program: Option<Program>,
}
