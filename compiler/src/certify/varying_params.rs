//! State feedback on a continuous plant with params, as the firmware runs it. Sampling bends the polytope, so its
//! vertices no longer speak for all of it.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::random::Random;
use ctl_numerics::{Matrix, Time, lyapunov};

use super::{Claim, emitted_gain, least, loop_in, sampled_stability};
use crate::Result;
use crate::front::model::{Point, Task};
use crate::program::Program;
use crate::tamper::tamper;

/// Inside the params' set.
const TRIALS: usize = 128;

/// Seeded points between so many vertices, each as weights on three of them. Between two, they are evenly spaced.
pub fn blends(vertices: usize) -> Vec<[(f64, usize); 3]> {
    let mut random = Random::new(1, 0);
    let blend = |index: usize| {
        let from = random.below(vertices);
        let to = (from + 1 + random.below(vertices - 1)) % vertices;
        let share = (index as f64 + 0.5) / TRIALS as f64;
        let chord = if vertices > 2 && index % 2 == 1 { 1.0 - 0.5 * random.uniform() } else { 1.0 };
        [
            (chord * (1.0 - share), from.min(to)),
            (chord * share, from.max(to)),
            (1.0 - chord, random.below(vertices)),
        ]
    };
    (0..if vertices > 1 { TRIALS } else { 0 }).map(blend).collect()
}

/// The vertices, and then points between them.
pub fn trial_points(vertices: &[Point]) -> Vec<Point> {
    // As changes from the first, so that what does not vary stays exact.
    let blended = |weights: [(f64, usize); 3]| {
        let change = |slot: usize| {
            weights
                .iter()
                .map(|&(weight, index)| weight * (vertices[index][slot] - vertices[0][slot]))
                .sum::<f64>()
        };
        (0..vertices[0].len()).map(|slot| vertices[0][slot] + change(slot)).collect()
    };
    vertices.iter().cloned().chain(blends(vertices.len()).into_iter().map(blended)).collect()
}

/// That the loop is stable as it ships, and a warning if that is only tried. `p` is a Lyapunov matrix of continuous time.
pub fn sampled_under_params(
    task: &Task,
    program: &Program,
    vertices: &[Point],
    p: &Matrix,
) -> Result<(Option<Claim>, Option<Diagnostic>)> {
    let Some(sample) =
        task.controller.sample.filter(|_| vertices.len() > 1 && task.plant.time == Time::Continuous)
    else {
        return Ok((sampled_stability(task, program, vertices)?, None));
    };
    let k = emitted_gain(task, program, &vertices[0])?;
    let plants = vertices.iter().map(|point| task.dynamics(point)).collect::<Result<Vec<_>>>()?;
    let loops: Vec<Matrix> =
        plants.iter().map(|plant| (&plant.state - &plant.input * &k).beside(&plant.input)).collect();
    let text = format!("the loop is stable when sampled every {}, however the params vary", sample.value);
    let claim = Claim::proved(text, wirtinger_margin(&loops, &k, p, sample.value).unwrap_or(f64::NAN));
    if claim.holds() {
        return Ok((Some(claim), None));
    }
    let message = "at this period, stability is shown only for some constant values of the params";
    let warning = Diagnostic::new(Code::Method, sample.span, message)
        .help("choose a shorter period, and it is proved however they vary");
    Ok((sampled_stability(task, program, &trial_points(vertices))?, Some(warning)))
}

/// That the loop of a law without memory is stable as it ships however the params vary, if one xᵀPx shows that. What is
/// observed must not depend on them.
pub fn quadratic_stability(task: &Task, program: &Program, vertices: &[Point]) -> Result<Option<Claim>> {
    let closed = |point: &Point| loop_in(Time::Continuous, task, program, point);
    let loops = vertices.iter().map(closed).collect::<Result<Vec<_>>>()?;
    let Some(mut p) = common_lyapunov_matrix(&loops) else { return Ok(None) };
    tamper("P", [&mut p]);
    if task.controller.sample.is_some() {
        let (claim, warning) = sampled_under_params(task, program, vertices, &p)?;
        return Ok(claim.filter(|_| warning.is_none()));
    }
    let falls = loops.iter().map(|closed| (-Time::Continuous.change(closed, &p)).definiteness());
    let claim = Claim::proved(
        "the closed loop is stable, however the params vary",
        least(falls.chain([p.definiteness()])),
    );
    Ok(Some(claim).filter(Claim::holds))
}

/// Sought in the coordinates in which that of the loops' mean is the identity.
fn common_lyapunov_matrix(loops: &[Matrix]) -> Option<Matrix> {
    let mean = Matrix::blend(loops.iter().map(|closed| ((loops.len() as f64).recip(), closed)));
    let weight = Matrix::diagonal(&mean.balancing().iter().map(|unit| unit.powi(-2)).collect::<Vec<_>>());
    let guide = lyapunov::solve(Time::Continuous, &mean, &weight)?;
    let (root, even) = (guide.cholesky()?, weight.whitener()?);
    let mut problem = Problem::default();
    let (p, margin) = (problem.symmetric(mean.rows()), problem.scalar());
    for closed in loops {
        let growth = even.t() * &root * &p * (root.t() * closed * &even);
        problem.require_semidefinite(-(&growth + growth.t()) - margin.times_identity(mean.rows()));
    }
    problem.require_semidefinite(p.clone());
    problem.require_semidefinite(Expr::identity(mean.rows()) - &p);
    problem.minimize(-&margin);
    Some(root.t().quad(&problem.solve().ok()?.value(&p)))
}

/// Above zero if sampling keeps the loop stable (Liu and Fridman, 2012). Each of `loops` is [A − BK, B].
///
/// Holding adds e = K(x − x(tₖ)) to the input, and by Wirtinger's inequality ∫eᵀWe ≤ (2h/π)² ∫ėᵀWė over each period. So it is
/// enough that d(xᵀPx)/dt + (2h/π)² ėᵀWė − eᵀWe < 0. That is convex in the plant, so the vertices decide.
fn wirtinger_margin(loops: &[Matrix], k: &Matrix, guide: &Matrix, period: f64) -> Option<f64> {
    let (inputs, states) = k.shape();
    // In units in which the guide and each input's effect are about 1, and time counts periods.
    let to_states = guide.whitener()?;
    let from_states = to_states.inverse()?;
    let effects = loops.iter().map(|closed| {
        (&from_states * closed.column_range(states..states + inputs) * period).quad(&Matrix::identity(states))
    });
    let from_inputs = Matrix::diagonal(&effects.reduce(|sum, effect| sum + effect)?.diagonal_scales());
    let to_both = to_states.block_diagonal(&from_inputs.inverse()?);
    let slopes: Vec<Matrix> = loops.iter().map(|closed| &from_states * closed * &to_both * period).collect();
    let mut hold = from_inputs * k * to_states * std::f64::consts::FRAC_2_PI;
    tamper("Wirtinger", [&mut hold]);
    let both = Matrix::identity(states + inputs);
    let state = both.row_range(0..states);
    let error = both.row_range(states..states + inputs);
    // The guide's own fall evens out the slow and the fast motions.
    let own_fall = -Time::Continuous.change(&slopes[0].column_range(0..states), &Matrix::identity(states));
    let even =
        own_fall.whitener().unwrap_or(Matrix::identity(states)).block_diagonal(&Matrix::identity(inputs));
    let fall = |slope: &Matrix, p: &Expr, w: &Expr| {
        let growth = state.t() * p * slope;
        let rate = &hold * slope;
        even.t() * (error.t() * w * &error - (&growth + growth.t()) - rate.t() * w * rate) * &even
    };
    let verified = |p: Matrix, w: Matrix| {
        let margins = [p.definiteness(), w.definiteness()];
        let (p, w) = (Expr::from(p), Expr::from(w));
        least(slopes.iter().map(|slope| fall(slope, &p, &w).constant().definiteness()).chain(margins)) - 1e-12
    };

    let mut problem = Problem::default();
    let p = problem.symmetric(states);
    let w = problem.symmetric(inputs);
    let margin = problem.scalar();
    slopes.iter().for_each(|slope| {
        problem.require_semidefinite(fall(slope, &p, &w) - margin.times_identity(both.rows()))
    });
    problem.require_semidefinite(&p - margin.times_identity(states));
    problem.require_semidefinite(Expr::identity(states) - &p);
    problem.require_semidefinite(w.clone());
    problem.minimize(-&margin);
    // At a short period the guide itself will do, and no solver is needed.
    let guessed = (-4..12)
        .map(|power| verified(Matrix::identity(states), Matrix::identity(inputs) * 4_f64.powi(power)))
        .find(|&margin| margin > 0.0);
    guessed.or_else(|| problem.solve().ok().map(|solution| verified(solution.value(&p), solution.value(&w))))
}
