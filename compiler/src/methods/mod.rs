//! The design methods, and the one table that lists them.

mod choice;
mod figure;
mod hinf;
mod jump_lqr;
mod lqg;
mod lqr;
mod mpc;
mod options;
mod parts;

use ctl_dsl::Diagnostic;

use crate::Result;
use crate::certify::Claim;
use crate::model::{Feature, Task};
use crate::program::Program;
pub use choice::choose;
pub use figure::Figure;
use options::Options;

const METHODS: [&Method; 5] = [&lqr::METHOD, &lqg::METHOD, &hinf::METHOD, &mpc::METHOD, &jump_lqr::METHOD];

pub struct Method {
    pub name: &'static str,
    /// Any other feature of a model is refused before `fit` is asked.
    honours: &'static [Feature],
    options: &'static [&'static str],
    /// Reads the model without solving anything, or says what is in the way.
    fit: for<'a> fn(Task<'a>, &Options) -> Result<Synthesis<'a>>,
}

/// The solving that remains once a method has accepted a model.
pub type Synthesis<'a> = Box<dyn FnOnce() -> Result<Design> + 'a>;

pub struct Design {
    pub results: Vec<(&'static str, Figure)>,
    pub claims: Vec<Claim>,
    pub warnings: Vec<Diagnostic>,
    /// `None` for a law with memory in continuous time, if no `sample` is given.
    pub program: Option<Program>,
}
