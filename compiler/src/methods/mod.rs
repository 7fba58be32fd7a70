//! The design methods, and the one table that lists them.

mod bootstrap_lqg;
mod chaos_mpc;
mod choice;
mod covariance_mpc;
mod covariance_steering;
mod data_output_lqr;
mod data_tube_mpc;
mod delay_jump_regulator;
mod field_steering;
mod figure;
mod guarantees;
mod hidden_mode_compensator;
mod hinf;
mod inverse_game;
mod iterative_lmi;
mod jump_lqr;
mod learning_lq;
mod lipschitz_observer;
mod lqg;
mod lqr;
mod mean_field_game;
mod mixed_h2_hinf;
mod mpc;
mod multistep_jump_mpc;
mod options;
mod output_stochastic_mpc;
mod parts;
mod robust_jump_mpc;
mod saturated_tube_mpc;
mod stochastic_adp;
mod stochastic_tube_mpc;

use ctl_dsl::Diagnostic;

use crate::Result;
use crate::certify::Claim;
use crate::model::{Feature, Task};
use crate::program::Program;
#[cfg(feature = "cli")]
pub use choice::objection;
pub use choice::{Choice, choose};
pub use figure::Figure;
use options::Options;

pub const METHODS: [&Method; 26] = [
    &lqr::METHOD,
    &lqg::METHOD,
    &hinf::METHOD,
    &mpc::METHOD,
    &jump_lqr::METHOD,
    &robust_jump_mpc::METHOD,
    &multistep_jump_mpc::METHOD,
    &delay_jump_regulator::METHOD,
    &hidden_mode_compensator::METHOD,
    &stochastic_tube_mpc::METHOD,
    &saturated_tube_mpc::METHOD,
    &output_stochastic_mpc::METHOD,
    &covariance_mpc::METHOD,
    &covariance_steering::METHOD,
    &field_steering::METHOD,
    &iterative_lmi::METHOD,
    &lipschitz_observer::METHOD,
    &mixed_h2_hinf::METHOD,
    &data_output_lqr::METHOD,
    &bootstrap_lqg::METHOD,
    &data_tube_mpc::METHOD,
    &chaos_mpc::METHOD,
    &stochastic_adp::METHOD,
    &learning_lq::METHOD,
    &inverse_game::METHOD,
    &mean_field_game::METHOD,
];

pub struct Method {
    pub name: &'static str,
    /// A few words each, for `ctlc methods`.
    pub needs: &'static str,
    pub solves: &'static str,
    pub guarantees: &'static str,
    /// Any other feature of a model is refused before `fit` is asked.
    honours: &'static [Feature],
    pub options: &'static [&'static str],
    /// The names of the fields that it may add to a reply.
    pub extras: &'static [&'static str],
    /// Reads the model without solving anything, or says what is in the way.
    fit: for<'a> fn(Task<'a>, &Options) -> Result<Synthesis<'a>>,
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
