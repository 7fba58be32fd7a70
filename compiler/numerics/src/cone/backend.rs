//! The two solvers, and the choice between them.

use std::collections::BTreeSet;

use ctl_runtime::cone::Outcome;

use super::{Cone, Failure, Problem, Solution, Tables, clarabel, equalities};

/// Up to about this many operations in an iteration, speed does not matter, and Clarabel is the more accurate.
const CHEAP: f64 = 1e6;
/// From this many, an iteration takes seconds.
const SLOW: f64 = 3e9;

/// Eliminating the equalities among more unknowns than this leaves a dense problem that takes minutes.
const MOST_ELIMINATED: usize = 1500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    /// Factors the whole sparse system, in which a matrix inequality of order k is a dense block of side k²/2.
    Clarabel,
    /// The runtime's: factors only the Schur complement, whose side is the number of unknowns.
    Runtime,
}

impl Problem {
    /// With the solver that promises to be quicker, or if that breaks down, with the other.
    pub fn solve(&self) -> Result<Solution, Failure> {
        let first = self.cheaper_backend();
        let second = if first == Backend::Clarabel { Backend::Runtime } else { Backend::Clarabel };
        let has_equalities = self.constraints.iter().any(|(cone, _)| *cone == Cone::Zero);
        match self.solve_with(first) {
            outcome if second == Backend::Runtime && has_equalities && self.unknowns > MOST_ELIMINATED => {
                outcome
            }
            Err(Failure::Numerical | Failure::TooLarge) => self.solve_with(second),
            outcome => outcome,
        }
    }

    /// For one try among many in a search, which can do without a second opinion that takes minutes.
    pub fn attempt(&self) -> Result<Solution, Failure> {
        if self.operations()[0] > SLOW { self.solve_with(self.cheaper_backend()) } else { self.solve() }
    }

    pub fn solve_with(&self, backend: Backend) -> Result<Solution, Failure> {
        if backend == Backend::Clarabel {
            return clarabel::solve(self).map(Solution);
        }
        let (reduced, unknowns) = equalities::eliminated(self)?;
        let ((tables, _), mut x) = (Tables::new(&[&reduced])?, Vec::new());
        match tables.solve(&[], &mut Vec::new(), &mut x) {
            Outcome::Solved => Ok(Solution(unknowns.evaluate(&tables.unknowns(&x)).as_slice().to_vec())),
            Outcome::Infeasible => Err(Failure::Infeasible),
            Outcome::Unbounded => Err(Failure::Unbounded),
            Outcome::Stalled => Err(Failure::Numerical),
        }
    }

    pub fn cheaper_backend(&self) -> Backend {
        let [sparse, schur] = self.operations();
        let lacks_cone = sparse > 0.0 && cfg!(not(feature = "clarabel-sdp"));
        if lacks_cone || sparse > CHEAP.max(schur) { Backend::Runtime } else { Backend::Clarabel }
    }

    /// In an iteration of Clarabel, and of the runtime's solver.
    fn operations(&self) -> [f64; 2] {
        let (mut sparse, mut schur) = (0.0, (self.unknowns as f64).powi(3) / 6.0);
        for (_, matrix) in self.constraints.iter().filter(|(cone, _)| *cone == Cone::Semidefinite) {
            let terms = || matrix.entries.iter().flat_map(|form| &form.terms);
            let unknowns = terms().map(|(unknown, _)| unknown).collect::<BTreeSet<_>>().len() as f64;
            let (order, entries) = (matrix.rows() as f64, terms().count() as f64 / 2.0);
            let side = order * (order + 1.0) / 2.0;
            sparse += side * (side * side / 3.0 + side * unknowns + unknowns * unknowns);
            schur += 10.0 * order.powi(3) + entries * (unknowns + 2.0 * order) + 8.0 * unknowns * side;
        }
        [sparse, schur]
    }
}
