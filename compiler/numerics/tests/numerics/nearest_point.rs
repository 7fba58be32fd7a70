//! The runtime's active-set solver against Clarabel.

use ctl_numerics::Matrix;
use ctl_numerics::cone::Problem;
use ctl_numerics::nearest_point::{Layout, Limit, Solve, Tables};
use ctl_numerics::random::Random;
use ctl_runtime::Status;

const PARAMETERS: usize = 3;

/// Rows of varied length and scale, among them copies, sums of others, one-sided rows and equalities.
fn random_limits(random: &mut Random, variables: usize) -> Vec<Limit> {
    let mut limits: Vec<Limit> = Vec::new();
    for i in 0..3 * variables {
        let used = 1 + random.below(variables);
        let mut limit = Limit {
            normal: (0..variables).map(|j| if j < used { random.normal() } else { 0.0 }).collect(),
            shift: (0..PARAMETERS).map(|_| random.normal()).collect(),
            lower: -0.5 - random.uniform(),
            upper: 0.5 + random.uniform(),
            relaxation_weight: 1.0,
            ..Limit::default()
        };
        match random.choice(&[0.5, 0.1, 0.15, 0.22, 0.03]) {
            1 if i > 0 => limit = limits[i / 2].clone(),
            2 if i > 1 => {
                limit.normal =
                    limits[i - 1].normal.iter().zip(&limits[i - 2].normal).map(|(a, b)| a + b).collect()
            }
            3 => limit.lower = f64::NEG_INFINITY,
            4 => limit.lower = limit.upper,
            _ => {}
        }
        limits.push(limit);
    }
    limits
}

fn rescaled(random: &mut Random, limit: &Limit) -> Limit {
    let scale = 10_f64.powf(12.0 * random.uniform() - 6.0);
    let times = |entries: &[f64]| entries.iter().map(|entry| entry * scale).collect();
    let Limit { normal, shift, lower, upper, relaxation_weight, .. } = limit;
    Limit {
        normal: times(normal),
        shift: times(shift),
        lower: lower * scale,
        upper: upper * scale,
        relaxation_weight: relaxation_weight * scale,
        ..Limit::default()
    }
}

/// The least relaxation, and the nearest point if that is zero.
fn reference(limits: &[Limit], parameter: &[f64]) -> (f64, Option<Matrix>) {
    let mut problem = Problem::default();
    let (w, relaxation) = (problem.matrix(limits[0].normal.len(), 1), problem.scalar());
    for limit in limits {
        let value = Matrix::from_rows(&[&limit.normal]) * &w
            + Matrix::from_rows(&[&limit.shift]) * Matrix::column(parameter);
        problem.require_nonnegative(&relaxation - &value + Matrix::scalar(limit.upper));
        if limit.lower.is_finite() {
            problem.require_nonnegative(&relaxation + value - Matrix::scalar(limit.lower));
        }
    }
    let mut nearest = problem.clone();
    nearest.require_zero(relaxation.clone());
    nearest.minimize_squares(w.clone());
    problem.require_nonnegative(relaxation.clone());
    problem.minimize(relaxation.clone());
    (problem.solve().unwrap().scalar(&relaxation), nearest.solve().ok().map(|solution| solution.value(&w)))
}

fn worst_violation(limits: &[Limit], parameter: &[f64], w: &[f64]) -> f64 {
    let dot = ctl_runtime::affine::dot::<f64>;
    let violation = |limit: &Limit| {
        let value = dot(&limit.normal, w) + dot(&limit.shift, parameter);
        (value - limit.upper).max(limit.lower - value)
    };
    limits.iter().map(violation).fold(0.0, f64::max)
}

/// Returns how many problems were feasible, how many got the least violation, and how many a larger one.
fn compare<T: Solve + Into<f64>>(number: fn(f64) -> T, tolerance: f64) -> [usize; 3] {
    let mut counts = [0; 3];
    for seed in 0..150 {
        let mut random = Random::new(10, seed);
        let variables = 1 + seed as usize % 12;
        let limits = random_limits(&mut random, variables);
        let scaled: Vec<Limit> = limits.iter().map(|limit| rescaled(&mut random, limit)).collect();
        let tables = Tables::new(
            variables,
            &scaled,
            Layout::steps(if seed % 2 == 0 { 1 } else { variables }),
            T::EPSILON.into(),
        )
        .convert(number);
        let mut workspace = tables.workspace();
        for _ in 0..12 {
            let size = random.uniform();
            let parameter: Vec<T> = (0..PARAMETERS).map(|_| number(size * random.normal())).collect();
            let mut w = vec![T::ZERO; variables];
            let status = T::solve(&tables, &parameter, &mut workspace, &mut w);
            let [parameter, w] =
                [parameter, w].map(|values| values.into_iter().map(T::into).collect::<Vec<f64>>());
            let (least, nearest) = reference(&limits, &parameter);
            let allowed = tolerance * (1.0 + Matrix::column(&w).norm());
            let is_least = (worst_violation(&limits, &parameter, &w) - least).abs() <= allowed;
            if least > 1e-7 {
                assert!(status.is_failure(), "seed {seed}");
                if !is_least {
                    println!("{seed} {status:?} {least} {}", worst_violation(&limits, &parameter, &w));
                }
                counts[if is_least && status == Status::Infeasible { 1 } else { 2 }] += 1;
            } else {
                let error = (nearest.unwrap() - Matrix::column(&w)).largest();
                assert!(
                    status == Status::Optimal && is_least && error <= allowed.max(1e-5),
                    "seed {seed}: {status:?}, {error}"
                );
                counts[0] += 1;
            }
        }
    }
    counts
}

#[test]
fn agrees_with_clarabel_in_f64() {
    let [feasible, least, larger] = compare(|value| value, 1e-7);
    assert!(feasible > 500 && least > 500 && larger == 0, "{feasible} {least} {larger}");
}

#[test]
fn agrees_with_clarabel_in_f32() {
    // The least violation leaves a set with no interior, which f32 cannot always find.
    let [feasible, least, larger] = compare(|value| value as f32, 2e-3);
    assert!(feasible > 500 && least > 500 && larger < least / 50, "{feasible} {least} {larger}");
}

#[test]
fn a_parameter_out_of_range_stops_the_solver_and_it_recovers() {
    let limit = Limit { normal: vec![1.0], shift: vec![1.0], lower: -1.0, upper: 1.0, ..Limit::default() };
    let tables = Tables::new(1, &[limit], Layout::steps(1), f64::EPSILON);
    let (mut workspace, mut w) = (tables.workspace(), [0.0]);
    for hostile in [1e20, -1e300, f64::INFINITY, f64::NAN] {
        assert_eq!(
            f64::solve(&tables, &[hostile], &mut workspace, &mut w),
            Status::IterationLimit,
            "{hostile}"
        );
        assert_eq!(w, [0.0]);
        assert_eq!(f64::solve(&tables, &[3.0], &mut workspace, &mut w), Status::Optimal);
        assert_eq!(w, [-2.0]);
    }
}
