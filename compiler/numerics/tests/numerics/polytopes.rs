use ctl_numerics::Matrix;
use ctl_numerics::cone::{Failure, Problem};
use ctl_numerics::polytope::invariant::{Move, largest_within};
use ctl_numerics::polytope::{Face, Polytope};
use ctl_numerics::random::Random;
use ctl_runtime::affine::dot;

use crate::matrix;

fn strips(rows: &Matrix) -> Polytope {
    Polytope {
        faces: (0..rows.rows()).map(|i| Face { row: rows.row(i), bound: 1.0 }).collect(),
        is_symmetric: true,
    }
}

#[test]
fn a_sharp_corner_is_found() {
    let rows = [
        [-0.1824576123669272, 0.28962900196958546, 0.5709617205060198],
        [-0.1492225814777242, -0.24520290657752436, -0.26604712184520013],
        [-0.1507135394570942, -0.18988003308837567, -0.18097380376046568],
    ];
    for seed in 0..50 {
        let weights = Random::new(seed, 0).normal_matrix(1, 3).map(f64::abs);
        let bounds = Random::new(seed, 1).normal_matrix(3, 1).map(|entry| 1.0 + 0.01 * entry);
        let faces = (0..3).map(|i| Face { row: rows[i].to_vec(), bound: bounds[(i, 0)] }).collect();
        let support =
            Polytope { faces, is_symmetric: false }.support((&weights * Matrix::from_rows(&rows)).as_slice());
        assert!((support - (weights * bounds)[(0, 0)]).abs() < 1e-9, "seed {seed}: {support}");
    }
}

#[test]
fn supports_agree_with_an_interior_point_solver() {
    let mut kinds = [0; 3];
    for seed in 0..600 {
        let (mut random, size) = (Random::new(seed, 0), 1 + seed as usize % 6);
        // Whole numbers make ties, parallel faces and flat directions common.
        let round = |entry: f64| if seed % 4 < 2 { entry.round() } else { entry };
        let rows = random.normal_matrix(1 + seed as usize % 23, size).map(round);
        let bounds = random.normal_matrix(rows.rows(), 1).map(|entry| round(entry) + 1.5);
        let direction = random.normal_matrix(size, 1).map(round);
        let faces = (0..rows.rows()).map(|i| Face { row: rows.row(i), bound: bounds[(i, 0)] }).collect();
        let ours = Polytope { faces, is_symmetric: false }.support(direction.as_slice());

        let mut problem = Problem::default();
        let x = problem.matrix(size, 1);
        problem.require_nonnegative(-(&rows * &x - &bounds));
        let is_empty = problem.solve().is_err();
        problem.minimize(-direction.t() * x);
        let (kind, theirs) = match problem.solve() {
            _ if is_empty => (0, f64::NEG_INFINITY),
            Err(Failure::Unbounded) => (1, f64::INFINITY),
            solution => (2, -problem.objective_at(&solution.unwrap())),
        };
        assert!(
            ours == theirs || (ours - theirs).abs() < 1e-6 * (1.0 + ours.abs()),
            "{seed}: {ours} and {theirs}"
        );
        kinds[kind] += 1;
    }
    assert!(kinds.iter().all(|&count| count > 30), "{kinds:?}");
}

#[test]
fn pruning_keeps_one_of_each_face_that_matters() {
    let mut square =
        strips(&matrix(&[[1.0, 0.0], [0.5, 0.5], [0.0, 1.0], [-1.0, 0.0], [0.0, 0.0], [0.3, 0.1]]));
    square.prune();
    assert_eq!(square.faces, strips(&Matrix::identity(2)).faces);
}

#[test]
fn the_invariant_set_holds_exactly_the_points_that_never_leave() {
    let maps = [matrix(&[[0.8, 0.5], [-0.2, 0.5]]), matrix(&[[0.3, -0.4], [0.6, 0.7]])];
    let limits = vec![strips(&matrix(&[[1.0, 0.0]])), strips(&matrix(&[[1.0, 1.0]]))];
    let moves = [(0, 0), (0, 1), (1, 0)].map(|(from, to)| Move { from, to, map: maps[from].clone() });
    let sets = largest_within(limits.clone(), &moves, 100).unwrap();
    let holds =
        |set: &Polytope, x: &Matrix| set.faces.iter().all(|face| dot(&face.row, x.as_slice()).abs() <= 1.0);
    let mut inside = 0;
    for seed in 0..200 {
        let start = (seed % 2, Random::new(seed as u64, 0).normal_matrix(2, 1));
        let (mut reached, mut stays) = (vec![start.clone()], true);
        for _ in 0..10 {
            stays &= reached.iter().all(|(mode, x)| holds(&limits[*mode], x));
            let next = |(mode, x): (usize, Matrix)| {
                moves.iter().filter(move |step| step.from == mode).map(move |step| (step.to, &step.map * &x))
            };
            reached = reached.into_iter().flat_map(next).collect();
        }
        assert_eq!(holds(&sets[start.0], &start.1), stays, "{start:?}");
        inside += usize::from(stays);
    }
    assert!((40..160).contains(&inside));
}

#[test]
fn a_rotation_has_no_invariant_polygon() {
    let (sine, cosine) = 1f64.sin_cos();
    let turn = Move { from: 0, to: 0, map: matrix(&[[cosine, -sine], [sine, cosine]]) };
    assert!(largest_within(vec![strips(&Matrix::identity(2))], &[turn], 50).is_none());
}

#[test]
fn a_projection_has_the_support_that_linear_programs_give() {
    use ctl_numerics::polytope::projection::Projector;
    let mut random = Random::new(8, 0);
    for trial in 0..60 {
        let (states, inputs) = (1 + trial % 4, 1 + trial / 4 % 2);
        // Whole numbers make many faces meet in one vertex.
        let rounded = |matrix: Matrix| if trial % 3 == 0 { matrix.map(f64::round) } else { matrix };
        let mut around_zero = |size: usize, slanted: usize| {
            let rows = Matrix::identity(size)
                .above(&-Matrix::identity(size))
                .above(&rounded(random.normal_matrix(slanted, size)));
            Polytope::new((0..rows.rows()).map(|i| Face { row: rows.row(i), bound: 1.0 }))
        };
        let (set, allowed) = (around_zero(states, 25), around_zero(inputs, 3 * (trial / 8 % 2)));
        let (b, mut projector) =
            (rounded(random.normal_matrix(states, inputs)), Projector { most_faces: 5000, work: usize::MAX });
        let reaching = projector.reaching(&set, &b, &allowed).unwrap();
        let (pruned, skeleton) = projector.pruned(&reaching).unwrap();
        for _ in 0..30 {
            let direction = random.normal_matrix(1, states);
            let wanted = set.support(&direction.row(0)) + allowed.support(&(-&direction * &b).row(0));
            for got in [pruned.support(&direction.row(0)), skeleton.support(&direction.row(0))] {
                assert!((got / wanted - 1.0).abs() < 1e-7, "trial {trial}: {got}, not {wanted}");
            }
        }
    }
}

#[test]
fn multipliers_add_up_to_the_direction_and_to_its_support() {
    let random = &mut Random::new(12, 0);
    let rows = random.normal_matrix(40, 4);
    let set = strips(&rows);
    for _ in 0..20 {
        let direction = random.normal_matrix(1, 4);
        let multipliers = set.multipliers(direction.as_slice());
        let parts = multipliers.iter().map(|&(face, weight)| rows.row_range(face..face + 1) * weight);
        assert!(parts.fold(direction.clone(), |rest, part| rest - part).largest() < 1e-12);
        let bound: f64 = multipliers.iter().map(|(_, weight)| weight.abs()).sum();
        assert!((bound - set.support(direction.as_slice())).abs() < 1e-12);
    }
}
