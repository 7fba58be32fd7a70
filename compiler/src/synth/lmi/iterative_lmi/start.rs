//! Where the search starts: a robust state feedback and a robust observer, each designed by itself.

use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time, reciprocals};

use super::family::{Family, Law};

/// Each is tried if the one before does not lead into the disk. Only the default cost makes the model's own units special.
pub fn starts(family: &Family) -> [fn(&Family) -> Option<Law>; 3] {
    match family.task.controller.aims.stage_cost {
        None => [in_own_units, in_balanced_units, nominal],
        Some(_) => [in_balanced_units, in_own_units, nominal],
    }
}

/// The sizes of the states, the inputs and the outputs.
struct Units([Vec<f64>; 3]);

fn in_own_units(family: &Family) -> Option<Law> {
    let sizes = [family.c.cols(), family.nominal.b.cols(), family.c.rows()];
    separate_designs(family, &Units(sizes.map(|size| vec![1.0; size])))
}

fn in_balanced_units(family: &Family) -> Option<Law> {
    let (b, c, states) = (&family.nominal.b, &family.c, family.sizes.clone());
    let (b, c) =
        (b.scaled(&reciprocals(&states), &vec![1.0; b.cols()]), c.scaled(&vec![1.0; c.rows()], &states));
    separate_designs(
        family,
        &Units([states, reciprocals(&(b.t() * &b).diagonal_scales()), (&c * c.t()).diagonal_scales()]),
    )
}

fn separate_designs(family: &Family, Units([states, inputs, outputs]): &Units) -> Option<Law> {
    let (per_state, per_output, radius) =
        (reciprocals(states), reciprocals(outputs), family.allowed_radius());
    let drift = |a: &Matrix| a.shifted(-family.centre()).scaled(&per_state, states);
    let plants: Vec<_> = family
        .vertices
        .iter()
        .map(|vertex| (drift(&vertex.a), vertex.b.scaled(&per_state, inputs)))
        .collect();
    let duals: Vec<_> =
        plants.iter().map(|(a, _)| (a.t(), family.c.scaled(&per_output, states).t())).collect();
    let (k, x) = [0.99, 1.0].into_iter().find_map(|share| state_feedback(&plants, share * radius))?;
    let (h, observer) =
        [0.9, 0.99, 1.0].into_iter().find_map(|share| state_feedback(&duals, share * radius))?;
    let [own, observer] = [x.inverse()?.symmetric(), observer].map(|p| p.scaled(&per_state, &per_state));
    joined(family, k.scaled(inputs, &per_state), h.t().scaled(states, &per_output), &own, &observer)
}

/// K and X such that each A − BK shrinks xᵀX⁻¹x by the square of this radius.
fn state_feedback(plants: &[(Matrix, Matrix)], radius: f64) -> Option<(Matrix, Matrix)> {
    let ((n, m), mut problem) = (plants[0].1.shape(), Problem::default());
    let (x, y, effort) = (problem.symmetric(n), problem.matrix(m, n), problem.symmetric(m));
    problem.require_semidefinite(&x - Expr::identity(n));
    problem.require_dominates(effort.clone(), &[(y.t(), x.clone())]);
    for (index, (a, b)) in plants.iter().enumerate() {
        if !plants[..index].contains(&plants[index]) {
            problem.require_dominates(&x * radius, &[(a * &x - b * &y, &x * radius)]);
        }
    }
    problem.minimize(effort.trace() + x.trace());
    let solution = problem.solve().ok()?;
    let x = solution.value(&x);
    Some((solution.value(&y) * x.inverse()?, x))
}

/// A regulator and a predictor that put the nominal plant's poles inside the disk.
fn nominal(family: &Family) -> Option<Law> {
    let per_radius = (0.99 * family.allowed_radius()).recip();
    let a = family.nominal.a.shifted(-family.centre()) * per_radius;
    let solve = |a: Matrix, b: Matrix| {
        let (q, r) = (
            Matrix::identity(b.rows()),
            Matrix::diagonal(&(b.t() * &b).diagonal_scales()).map(|size| size * size),
        );
        Equation::new(Time::Discrete, a, b, q, r).solve()
    };
    let (regulator, predictor) =
        (solve(a.clone(), &family.nominal.b * per_radius)?, solve(a.t(), family.c.t() * per_radius)?);
    joined(family, regulator.k, predictor.k.t(), &regulator.p, &predictor.p.inverse()?.symmetric())
}

/// With the weight on the error's part of P that gives the least radius.
fn joined(family: &Family, k: Matrix, h: Matrix, own: &Matrix, observer: &Matrix) -> Option<Law> {
    let (law, unit) = (Law { k, h, p: own.clone() }, (observer.inverse()? * own).trace() / own.rows() as f64);
    let loops = family.loops(&law);
    let candidates =
        (-8..=20).map(|power| own.block_diagonal(&(observer * (unit * 10_f64.powf(0.5 * f64::from(power))))));
    let scored = candidates.map(|p| (family.radius(&p, &loops), p)).filter(|(radius, _)| radius.is_finite());
    // Beyond the first that will do, a greater weight only spoils P's condition.
    let score = |radius: f64| radius.max(0.995 * family.allowed_radius());
    Some(Law { p: scored.min_by(|a, b| score(a.0).total_cmp(&score(b.0)))?.1, ..law })
}
