//! The runtime's cone solver against Clarabel, on seeded random programs.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Backend, Expr, Failure, Problem};
use ctl_numerics::random::Random;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Intent {
    Solvable,
    Infeasible,
    Unbounded,
    /// Nothing is planted.
    Arbitrary,
}

/// A cone as a column of this many entries, with two points inside it whose plain product is the cone's own.
fn cone(random: &mut Random, kind: usize, order: usize) -> [Matrix; 2] {
    [(); 2].map(|()| match kind {
        0 => random.normal_matrix(order, 1).map(|entry| entry.abs() + 0.05),
        1 => {
            let tail = random.normal_matrix(order, 1);
            Matrix::scalar(tail.norm() + 0.05 + random.uniform()).above(&tail)
        }
        _ => Matrix::column(
            random.normal_matrix(order, order).quad(&Matrix::identity(order)).shifted(0.05).as_slice(),
        ),
    })
}

fn program(seed: u64, intent: Intent) -> Problem {
    let random = &mut Random::new(seed, intent as u64);
    let (unknowns, density) = (2 + random.below(14), 0.3 + 0.7 * random.uniform());
    let shapes: Vec<(usize, usize)> =
        (0..2 + random.below(6)).map(|_| (random.below(3), 2 + random.below(6))).collect();
    let (mut a, mut inside, mut dual) =
        (Matrix::zeros(0, unknowns), Matrix::zeros(0, 1), Matrix::zeros(0, 1));
    for &(kind, order) in &shapes {
        let [s, z] = cone(random, kind, order);
        let rows = random
            .normal_matrix(s.rows(), unknowns)
            .map(|entry| if random.uniform() < density { entry } else { 0.0 });
        let mirror = |k: usize| if kind == 2 { k % order * order + k / order } else { k };
        a = a.above(&Matrix::from_fn(s.rows(), unknowns, |k, j| rows[(k.min(mirror(k)), j)]));
        (inside, dual) = (inside.above(&s), dual.above(&z));
    }
    let (start, along) = (random.normal_matrix(unknowns, 1), |v: &Matrix| v * v.norm().powi(-2));
    let (mut b, mut q) = (&inside - &a * &start, a.t() * &dual);
    let rank = if seed.is_multiple_of(2) { 0 } else { random.below(unknowns) };
    let mut flat = random.normal_matrix(rank, unknowns);
    let mut equalities =
        random.normal_matrix(if seed.is_multiple_of(3) { unknowns / 3 } else { 0 }, unknowns);
    match intent {
        Intent::Solvable => {}
        // Aᵀz = 0 and bᵀz = −1.
        Intent::Infeasible => {
            a = &a - along(&dual) * (dual.t() * &a);
            b = &b - along(&dual) * (dual.t() * &b).shifted(1.0);
            q = a.t() * &inside;
        }
        // Along `start` the slacks grow and the cost falls.
        Intent::Unbounded => {
            a = &a + (&inside - &a * &start) * along(&start).t();
            q = &q - along(&start) * (start.t() * &q).shifted(1.0);
            [flat, equalities] = [flat, equalities].map(|rows| &rows - &rows * &start * along(&start).t());
            b = inside;
        }
        Intent::Arbitrary => b = inside * 0.3 + &a * &start - dual * (0.1 * random.uniform()),
    }

    let mut problem = Problem::default();
    let units: Vec<f64> = (0..unknowns).map(|_| random.normal().exp()).collect();
    let x = Matrix::diagonal(&units) * problem.matrix(unknowns, 1);
    let (slacks, mut corner) = (a * &x + b, 0);
    for (kind, order) in shapes {
        let size = [order, order + 1, order * order][kind];
        let part = |from: usize, to: usize| {
            Matrix::identity(slacks.rows()).row_range(corner + from..corner + to) * &slacks
        };
        match kind {
            0 => problem.require_nonnegative(part(0, size)),
            1 => problem.require_norm_at_most(part(1, size), part(0, 1)),
            _ => {
                let columns = (0..order).map(|j| part(j * order, (j + 1) * order).t());
                problem.require_semidefinite(columns.reduce(|rows, row| rows.above(&row)).unwrap());
            }
        }
        corner += size;
    }
    problem.require_zero(&equalities * (&x - &start));
    problem.minimize(q.t() * &x);
    problem.minimize_squares(flat * x);
    problem
}

fn verdict(problem: &Problem, backend: Backend) -> Result<f64, Failure> {
    problem.solve_with(backend).map(|solution| problem.objective_at(&solution))
}

/// The verdicts on which the two agree. They must, wherever Clarabel reaches one.
fn agreed(intent: Intent) -> Vec<Result<f64, Failure>> {
    let (mut verdicts, mut faults) = (Vec::new(), Vec::new());
    let count = std::env::var("CTL_TEST_PROGRAMS").map_or(150, |count| count.parse().unwrap());
    for seed in 0..count {
        let problem = program(seed, intent);
        match [Backend::Runtime, Backend::Clarabel].map(|backend| verdict(&problem, backend)) {
            [_, Err(Failure::Numerical)] => {}
            [Ok(ours), Ok(theirs)] if (ours - theirs).abs() <= 1e-6 * theirs.abs().max(1.0) => {
                verdicts.push(Ok(ours))
            }
            [Err(ours), Err(theirs)] if ours == theirs => verdicts.push(Err(ours)),
            pair => faults.push(format!("{seed}: {pair:?}")),
        }
    }
    assert!(
        faults.is_empty() && verdicts.len() as u64 > count * 9 / 10,
        "{} agree, but {faults:#?}",
        verdicts.len()
    );
    verdicts
}

#[test]
fn the_objectives_agree() {
    assert!(agreed(Intent::Solvable).iter().all(Result::is_ok));
}

#[test]
fn both_find_a_planted_contradiction() {
    assert!(agreed(Intent::Infeasible).iter().all(|verdict| *verdict == Err(Failure::Infeasible)));
}

#[test]
fn both_find_a_planted_descent() {
    assert!(agreed(Intent::Unbounded).iter().all(|verdict| *verdict == Err(Failure::Unbounded)));
}

#[test]
fn they_agree_near_the_edge_of_feasibility() {
    let verdicts = agreed(Intent::Arbitrary);
    assert!(verdicts.iter().any(Result::is_ok) && verdicts.iter().any(Result::is_err));
}

#[test]
fn large_matrix_inequalities_go_to_the_runtimes_solver() {
    let largest_eigenvalue = |order: usize| {
        let (mut problem, matrix) =
            (Problem::default(), Random::new(1, 0).normal_matrix(order, order).symmetric());
        let bound = problem.scalar();
        problem.require_semidefinite(bound.times_identity(order) - Expr::from(&matrix));
        problem.minimize(bound.clone());
        assert!((problem.solve().unwrap().scalar(&bound) + (-matrix).least_eigenvalue()).abs() < 1e-7);
        problem.cheaper_backend()
    };
    assert_eq!([4, 60].map(largest_eigenvalue), [Backend::Clarabel, Backend::Runtime]);
}
