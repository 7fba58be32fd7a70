//! The only place that knows Clarabel's form: minimise ½xᵀPx + qᵀx with b − Ax in the cones.

use std::f64::consts::SQRT_2;
use std::panic::{AssertUnwindSafe, catch_unwind};

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettings, DefaultSolution, DefaultSolver, IPSolver, SolverStatus, SupportedConeT,
};

use super::{Cone, Failure, Problem, Sparse};
use crate::matrix::triangle;

pub fn solve(problem: &Problem) -> Result<Vec<f64>, Failure> {
    let (p, q) = problem.quadratic();
    let (mut a, mut b, mut cones) = (Sparse::new(), Vec::new(), Vec::new());
    for (cone, expression) in
        problem.constraints.iter().filter(|(_, expression)| !expression.entries.is_empty())
    {
        let rows: Vec<_> = if *cone == Cone::Semidefinite {
            triangle(expression.rows())
                .map(|(i, j)| (if i == j { 1.0 } else { SQRT_2 }, expression.entry(i, j)))
                .collect()
        } else {
            expression.entries.iter().map(|form| (1.0, form)).collect()
        };
        cones.push(match cone {
            Cone::Zero => SupportedConeT::ZeroConeT(rows.len()),
            Cone::Nonnegative => SupportedConeT::NonnegativeConeT(rows.len()),
            Cone::SecondOrder => SupportedConeT::SecondOrderConeT(rows.len()),
            #[cfg(feature = "clarabel-sdp")]
            Cone::Semidefinite => SupportedConeT::PSDTriangleConeT(expression.rows()),
            #[cfg(not(feature = "clarabel-sdp"))]
            Cone::Semidefinite => return Err(Failure::Numerical),
        });
        for (factor, form) in rows {
            a.extend(
                form.terms.iter().map(|&(unknown, coefficient)| ((unknown, b.len()), -factor * coefficient)),
            );
            b.push(factor * form.constant);
        }
    }
    // Clarabel reports data that are not finite as infeasible.
    if !p.values().chain(a.values()).chain(&q).chain(&b).all(|value| value.is_finite()) {
        return Err(Failure::Numerical);
    }
    let (p, a) = (compress(&p, q.len(), q.len()), compress(&a, b.len(), q.len()));
    let attempt = |settings| {
        // It panics when an eigenvalue routine fails.
        let solution = catch_unwind(AssertUnwindSafe(|| {
            let mut solver = DefaultSolver::new(&p, &q, &a, &b, &cones, settings).ok()?;
            solver.solve();
            Some(solver.solution)
        }));
        verdict(solution.ok().flatten().ok_or(Failure::Numerical)?)
    };
    match attempt(settings(1e-10, 0.99)) {
        Err(Failure::Numerical) => attempt(settings(1e-7, 0.8)),
        outcome => outcome,
    }
}

fn verdict(solution: DefaultSolution<f64>) -> Result<Vec<f64>, Failure> {
    match solution.status {
        SolverStatus::Solved | SolverStatus::AlmostSolved => Ok(solution.x),
        SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => Err(Failure::Infeasible),
        SolverStatus::DualInfeasible | SolverStatus::AlmostDualInfeasible => Err(Failure::Unbounded),
        _ => Err(Failure::Numerical),
    }
}

fn settings(tolerance: f64, max_step_fraction: f64) -> DefaultSettings<f64> {
    DefaultSettings {
        verbose: false,
        tol_gap_abs: tolerance,
        tol_gap_rel: tolerance,
        tol_feas: tolerance,
        max_step_fraction,
        // The compact form of a decomposed cone is several times slower.
        #[cfg(feature = "clarabel-sdp")]
        chordal_decomposition_compact: false,
        #[cfg(feature = "clarabel-sdp")]
        chordal_decomposition_complete_dual: false,
        ..DefaultSettings::default()
    }
}

fn compress(entries: &Sparse, rows: usize, cols: usize) -> CscMatrix<f64> {
    let places: Vec<(usize, usize)> = entries.keys().copied().collect();
    let starts = (0..=cols).map(|col| places.partition_point(|place| place.0 < col)).collect();
    CscMatrix::new(
        rows,
        cols,
        starts,
        places.iter().map(|place| place.1).collect(),
        entries.values().copied().collect(),
    )
}
