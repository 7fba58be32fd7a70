//! A gain and a shape with small back-offs, from SDPs in X = P⁻¹ and Y = KX over a grid of rates.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};

use super::tube::{Saturation, Tube};
use crate::Result;
use crate::certify::greatest;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::Progress;

/// Where the two rates lie in their ranges, and the weight on the input that the feedback takes.
const GRID: [&[f64]; 3] = [&[0.02, 0.1, 0.3, 0.6], &[0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 1.0], &[1.0, 100.0]];
/// With more states than this, the grid is searched along one axis at a time.
const FEW_STATES: usize = 8;

pub fn best(saturation: &Saturation, progress: Progress) -> Result<Tube> {
    let plant = saturation.plant;
    let slowest = plant.equation.a.spectral_radius().powi(2);
    let (mut tried, mut tubes) = (Vec::new(), Vec::new());
    let width = |tube: &Tube| greatest(plant.rows.iter().map(|row| tube.backoff(row) / row.margin));
    let mut best_of = |points: Vec<[f64; 3]>| {
        for point @ [share, linear, effort] in points {
            if !tried.contains(&point) {
                tried.push(point);
                progress(&format!("tube {}", tried.len()));
                let lambda = slowest + share * (1.0 - slowest);
                tubes.extend(
                    solve(saturation, lambda, linear * lambda, effort)
                        .map(|tube| (point, width(&tube), tube)),
                );
            }
        }
        tubes.iter().min_by(|a, b| a.1.total_cmp(&b.1)).map(|(point, ..)| *point)
    };
    let along = |axis: usize, point: [f64; 3]| {
        GRID[axis].iter().map(move |&value| std::array::from_fn(|i| if i == axis { value } else { point[i] }))
    };
    let is_found = plant.rest_state.rows() > FEW_STATES
        && (0..3).try_fold([0.3, 1.0, 1.0], |point, axis| best_of(along(axis, point).collect())).is_some();
    if !is_found {
        best_of(
            along(0, [0.0; 3]).flat_map(|point| along(1, point)).flat_map(|point| along(2, point)).collect(),
        );
    }
    let best = tubes.into_iter().min_by(|a, b| a.1.total_cmp(&b.1));
    best.map(|(.., tube)| tube).ok_or_else(|| ill_conditioned(&plant.task, "the search for a tube"))
}

fn solve(saturation: &Saturation, lambda: f64, linear: f64, effort: f64) -> Option<Tube> {
    let plant = saturation.plant;
    let (states, inputs) = plant.equation.b.shape();
    // Units in which the open loop's spread, the spare input and the tightest row are near 1.
    let spread =
        ctl_numerics::lyapunov::solve(ctl_numerics::Time::Discrete, &plant.equation.a.t(), &plant.w)?;
    let units = Matrix::diagonal(&spread.diagonal_scales());
    let units = &units * (units.inverse()?.quad(&plant.w).trace() / states as f64).sqrt();
    let mut units = units;
    for state in 0..states {
        plant
            .regulator
            .problem()
            .input_behind(state)
            .inspect(|&input| units[(state, state)] = saturation.spare[(input, 0)]);
    }
    let (per_unit, spare) = (units.inverse()?, Matrix::diagonal(saturation.spare.as_slice()));
    let rows = plant
        .rows
        .iter()
        .filter_map(|row| Some(&row.on_states * &units * (row.margin * row.risk?.sqrt()).recip()));
    let rows: Vec<Matrix> = rows.collect();
    let longest = greatest(rows.iter().map(Matrix::norm));

    let mut problem = Problem::default();
    let (x, y, width, used) =
        (problem.symmetric(states), problem.matrix(inputs, states), problem.scalar(), problem.scalar());
    let patterns = saturation.patterns();
    for (index, b) in patterns.iter().enumerate() {
        let next = &per_unit * &plant.equation.a * &units * &x - &per_unit * b * &spare * &y;
        problem.require_dominates(
            &x * if index + 1 == patterns.len() { linear } else { lambda },
            &[(next, x.clone())],
        );
    }
    let root = &per_unit * plant.w.root()?;
    let push = problem.symmetric(root.cols());
    problem.require_dominates(push.clone(), &[(root.into(), x.clone())]);
    problem.require_nonnegative(Expr::identity(1) - push.trace());
    for row in rows.iter().map(|row| row * longest.recip()) {
        problem.require_nonnegative(&width - &row * &x * row.t());
    }
    for input in 0..inputs {
        problem.require_dominates(
            used.clone(),
            &[((Matrix::identity(inputs).row_range(input..input + 1) * &y).t(), x.clone())],
        );
    }
    problem.minimize(width + used * effort + x.trace() * 0.001);
    let solution = problem.attempt().ok()?;
    let p = solution.value(&x).inverse()?.symmetric();
    Tube::new(saturation, spare * solution.value(&y) * &p * &per_unit, per_unit.quad(&p))
}
