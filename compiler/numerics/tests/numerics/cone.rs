use ctl_numerics::cone::{Expr, Failure, Problem};
use ctl_numerics::random::Random;
use ctl_numerics::{Matrix, Time, lyapunov};

use crate::assert_close;

#[test]
fn the_least_lyapunov_matrix_solves_the_equation() {
    let f = Random::new(8, 0).normal_matrix(6, 6) * 0.25;
    let mut problem = Problem::default();
    let p = problem.symmetric(6);
    problem.require_dominates(&p - Matrix::identity(6), &[(&p * &f, p.clone())]);
    problem.minimize(p.trace());
    let expected = lyapunov::solve(Time::Discrete, &f, &Matrix::identity(6)).unwrap();
    assert_close(&problem.solve().unwrap().value(&p), &expected, 1e-6);
}

#[test]
fn a_bordered_block_gives_the_norm() {
    let m = Random::new(9, 0).normal_matrix(5, 3);
    let mut problem = Problem::default();
    let bound = problem.scalar();
    problem.require_dominates(bound.times_identity(3), &[(Expr::from(&m), bound.times_identity(5))]);
    problem.minimize(bound.clone());
    assert!((problem.solve().unwrap().scalar(&bound) - m.spectral_norm()).abs() < 1e-7);
}

#[test]
fn a_projection_onto_the_simplex() {
    let mut problem = Problem::default();
    let x = problem.matrix(3, 1);
    problem.require_nonnegative(x.clone());
    problem.require_zero(Matrix::from_rows(&[[1.0; 3]]) * &x - Matrix::scalar(1.0));
    problem.minimize_squares(&x - Matrix::column(&[1.0, 0.5, -1.0]));
    let solution = problem.solve().unwrap();
    assert_close(&solution.value(&x), &Matrix::column(&[0.75, 0.25, 0.0]), 1e-8);
    assert!((problem.objective_at(&solution) - 1.125).abs() < 1e-8);
}

#[test]
fn failures_are_told_apart() {
    let outcome = |build: fn(&mut Problem, Expr)| {
        let mut problem = Problem::default();
        let x = problem.symmetric(2);
        problem.require_semidefinite(x.clone());
        build(&mut problem, x);
        problem.solve().err()
    };
    assert_eq!(
        outcome(|problem, x| problem.require_zero(x.trace() + Matrix::scalar(1.0))),
        Some(Failure::Infeasible)
    );
    assert_eq!(outcome(|problem, x| problem.minimize(-x.trace())), Some(Failure::Unbounded));
    assert_eq!(
        outcome(|problem, x| problem.require_zero(x.trace() + Matrix::scalar(f64::NAN))),
        Some(Failure::Numerical)
    );
}

#[test]
fn the_precise_solver_finds_a_flat_optimum_and_a_plan_that_runs_away() {
    let mut flat = Problem::default();
    let [x, y] = [(); 2].map(|()| flat.scalar());
    flat.minimize_squares((&x - Matrix::scalar(2.0)).above(&((&y - Matrix::scalar(0.3)) * 1e-6)));
    flat.require_nonnegative((-&x + Matrix::scalar(1.0)).above(&y).above(&(-&y + Matrix::scalar(1.0))));
    assert!((flat.solve_precisely().unwrap().scalar(&y) - 0.3).abs() < 1e-9);

    // From 4, x⁺ = 1.5 x + u grows under any |u| ≤ 1, so the best u is −1 throughout.
    let mut runaway = Problem::default();
    let mut state = Expr::from(Matrix::scalar(4.0));
    for _ in 0..50 {
        let [input, next] = [(); 2].map(|()| runaway.scalar());
        runaway.require_zero(&state * 1.5 + &input - &next);
        runaway.require_nonnegative(input.above(&-&input) + Matrix::column(&[1.0; 2]));
        runaway.minimize_squares(input.above(&next));
        state = next;
    }
    let last = runaway.solve_precisely().unwrap().scalar(&state);
    assert!((last / (2.0 + 2.0 * 1.5_f64.powi(50)) - 1.0).abs() < 1e-12, "{last}");
    runaway.require_nonnegative(-state);
    assert!(runaway.solve_precisely().is_err());
}
