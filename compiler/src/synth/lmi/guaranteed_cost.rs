//! Guaranteed cost under uncertain params: the least tr P such that xᵀPx falls by the stage cost at every vertex.

use ctl_dsl::Diagnostic;
use ctl_numerics::cone::{Expr, Failure, Problem};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, integrate_noise};

use super::polytope::{self, Coordinates, require_decrease};
use super::robust_loop::{self, ParamPoints};
use crate::certify::{self, Claim, greatest, least};
use crate::front::model::{Point, Task, overflow};
use crate::lower::Lowered;
use crate::problem::unsolvable::{ill_conditioned, needs_input_weight};
use crate::program::Program;
use crate::synth::{Design, Figure, Options, Synthesis};
use crate::tamper::tamper;
use crate::{Result, capacity};

/// The share of the guide's stage cost that is added, so that the decrease is strict in every direction.
const STRICTNESS: f64 = 1e-6;

pub fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let points = ParamPoints::new(&task)?;
    let lowered = points.lowered(task, options)?;
    let problem = &lowered.problem;
    if problem.time == Time::Continuous && !problem.plant().cost.r().is_definite() {
        return Err(needs_input_weight(&problem.plant().cost));
    }
    capacity::admit_inequalities(points.vertices, 3 * problem.states.len() + problem.inputs(), task.span())?;
    Ok(Box::new(move |_| match task.controller.horizon {
        Some(horizon) => robust_loop::mission(&lowered, horizon),
        None => design(&lowered, &points),
    }))
}

/// Sampling bends the polytope, so the worst of the `trials` joins its vertices until the rest nearly hold too.
fn search_sampled(
    task: &Task,
    nominal: &Equation,
    mut vertices: Vec<Equation>,
    trials: &[Equation],
) -> Result<Solution> {
    const MOST_ADDED: usize = 12;
    const NEARLY: f64 = 1.02;
    let most = vertices.len() + MOST_ADDED;
    loop {
        let Solution { p, k } = search(task, nominal, &vertices)?;
        let rounded = k.map(|entry| task.controller.precision.round(entry));
        let factor = greatest(trials.iter().map(|trial| needed_factor(trial, &p, &rounded)));
        if factor <= NEARLY || vertices.len() == most {
            return Ok(Solution { p: p * if factor.is_finite() { factor } else { 1.0 }, k });
        }
        let shortfall = |trial: &&Equation| {
            -certify::dominance(&p, &(trial.closed_loop(&k).quad(&p) + trial.stage_cost(&k)))
        };
        vertices
            .extend(trials.iter().max_by(|one, other| shortfall(one).total_cmp(&shortfall(other))).cloned());
    }
}

/// The least multiple of P that falls by the stage cost, with a little to spare; NaN if P does not fall.
fn needed_factor(vertex: &Equation, p: &Matrix, k: &Matrix) -> f64 {
    let whitener = fall(vertex, p, k).whitener();
    whitener.map_or(f64::NAN, |whitener| whitener.quad(&vertex.stage_cost(k)).symmetric_norm() * (1.0 + 1e-7))
}

fn design(lowered: &Lowered, param_points: &ParamPoints) -> Result<Design> {
    let Lowered { task, problem, .. } = lowered;
    let nominal = &problem.plant().equation(problem.time);
    let vertices: Vec<Equation> =
        problem.modes[0].variants.iter().map(|plant| plant.equation(problem.time)).collect();
    let Solution { mut p, k } = match task.is_sampled() {
        true => search_sampled(task, nominal, vertices[..param_points.vertices].to_vec(), &vertices)?,
        false => search(task, nominal, &vertices[..param_points.vertices])?,
    };
    let gains = std::slice::from_ref(&k);
    if task.has_filter() {
        // The gain that is best on the true state need not be so on a biased estimate, and the nominal one is gentler.
        return robust_loop::guaranteed_cost(lowered, param_points, gains).or_else(|refusal| {
            let gentler =
                nominal.solve().map(|own| robust_loop::guaranteed_cost(lowered, param_points, &[own.k]));
            gentler.and_then(Result::ok).ok_or(refusal)
        });
    }
    if task.has_memory() {
        return robust_loop::guaranteed_cost(lowered, param_points, gains);
    }
    tamper("P", [&mut p]);

    let points = &param_points.variants[..param_points.vertices].concat();
    let program = lowered.wrapper(&k)?.linear_program(lowered.about_the_target(gains)?)?;
    let emitted = certify::emitted_gain(task, &program, &points[0])?;
    let surplus =
        |vertex: &Equation| (fall(vertex, &p, &emitted) - vertex.stage_cost(&emitted)).definiteness();
    let (start, scope) = match task.is_designed_as_sampled {
        true => ("from sample to sample, ", "at each value of the params tried"),
        false => (certify::unsampled(task), "however the params vary"),
    };
    let text = format!(
        "{start}{}xᵀPx falls by at least the stage cost, {scope}; so the loop is stable and xᵀPx bounds the cost from x",
        robust_loop::unforced(lowered)
    );
    let falls = Claim::proved(text, least(vertices.iter().map(surplus)));
    let falls = match task.controller.sample.filter(|_| task.is_designed_as_sampled) {
        Some(sample) => falls.sampled().at_period(sample),
        None => falls,
    };
    let mut claims = vec![Claim::proved("P is positive definite", p.definiteness()), falls];
    let (when_sampled, warning) = certify::sampled_under_params(task, &program, points, &p)?;
    claims.extend(when_sampled.into_iter().chain(robust_loop::nominal_feedforward(lowered)));
    let warnings = warning.into_iter().chain(costlier_when_sampled(task, &program, points, &p)?).collect();

    let mut results = vec![("K", (&k).into()), ("P", (&p).into()), ("cost_bound", Figure::Number(p.trace()))];
    results.extend(nominal.closed_loop(&k).eigenvalues().map(|poles| ("poles", Figure::poles(&poles))));
    Ok(Design { results, claims, warnings, program: Some(program) })
}

/// A warning if the cost's integral exceeds xᵀPx in the loop that ships, at some constant value of the params.
fn costlier_when_sampled(
    task: &Task,
    program: &Program,
    vertices: &[Point],
    p: &Matrix,
) -> Result<Option<Diagnostic>> {
    let Some(sample) = task
        .controller
        .sample
        .filter(|_| task.plant.time == Time::Continuous && !task.is_designed_as_sampled)
    else {
        return Ok(None);
    };
    let ratio = |point: &Point| {
        let plant = task.dynamics(point)?;
        let held = plant.state.beside(&plant.input);
        let held = held.above(&Matrix::zeros(plant.input.cols(), held.cols()));
        let weight = integrate_noise(&held.t(), &task.stage_cost(point)?.weight, sample.value)
            .ok_or_else(|| overflow(sample.span))?;
        Ok(certify::sampled_cost(task, program, point, &weight)?
            .map_or(f64::NAN, |cost| certify::worst_ratio(&cost.0, p)))
    };
    let worst = greatest(certify::trial_points(vertices).iter().map(ratio).collect::<Result<Vec<_>>>()?);
    Ok(certify::worse_when_sampled(sample, "cost, as a multiple of xᵀPx,", worst, 1.0))
}

/// By how much xᵀPx falls under K.
fn fall(vertex: &Equation, p: &Matrix, k: &Matrix) -> Matrix {
    -vertex.time.change(&vertex.closed_loop(k), p)
}

/// Solves in the coordinates of the nominal solution, and again in those of each answer until one is accurate.
pub fn search(task: &Task, nominal: &Equation, vertices: &[Equation]) -> Result<Solution> {
    let (heavier, mut guide) = polytope::guide(task, nominal, 1e-3)?;
    let whitening = |guide: &Solution| Coordinates::whitening(&guide.p, &heavier.curvature(&guide.p));
    let first = whitening(&guide).ok_or_else(|| ill_conditioned(task, "the nominal problem"))?;
    let (mut best, mut failure) = (None::<Solution>, Failure::Numerical);
    for _ in 0..4 {
        let Some(coordinates) = whitening(&guide) else { break };
        let Ok(found) =
            solve(vertices, &coordinates, &heavier.stage_cost(&guide.k)).map_err(|cause| failure = cause)
        else {
            break;
        };
        let k = found.k.map(|entry| task.controller.precision.round(entry));
        // The solver meets its conditions only nearly. The least multiple of its P that meets them exactly is taken.
        let factor = greatest(vertices.iter().map(|vertex| needed_factor(vertex, &found.p, &k)));
        if factor.is_finite() && best.as_ref().is_none_or(|best| factor * found.p.trace() < best.p.trace()) {
            best = Some(Solution { p: &found.p * factor.max(1e-3), k: found.k.clone() });
        }
        if factor < 1.0001 && found.p.trace() < 100.0 * guide.p.trace() {
            break;
        }
        guide = found;
    }
    best.ok_or_else(|| polytope::diagnose(task, vertices, &first, failure))
}

fn solve(
    vertices: &[Equation],
    coordinates: &Coordinates,
    guide_cost: &Matrix,
) -> std::result::Result<Solution, Failure> {
    let (states, inputs) = vertices[0].b.shape();
    let scale = coordinates.states.quad(guide_cost).whitener().ok_or(Failure::Numerical)?;
    let mut problem = Problem::default();
    let (x, y, p) = (problem.symmetric(states), problem.matrix(inputs, states), problem.symmetric(states));
    for vertex in vertices {
        let Equation { q, s, r, time, .. } = vertex;
        let weight = Matrix::blocks(&[&[&(q + guide_cost * STRICTNESS), s], &[&s.t(), r]]);
        let root = weight.root().ok_or(Failure::Numerical)?.t();
        let cost = coordinates.output(
            &root.column_range(0..states),
            &root.column_range(states..states + inputs),
            &x,
            &y,
        );
        let fall = (Matrix::zeros(states, states).into(), cost);
        require_decrease(&mut problem, *time, &x, &coordinates.drift(vertex, &x, &y), fall, &scale);
    }
    problem.require_dominates(p.clone(), &[(Expr::identity(states), x.clone())]);
    let weight = &coordinates.inverse * coordinates.inverse.t();
    problem.minimize((&weight * p).trace() * weight.trace().recip());
    let solution = problem.solve()?;
    let (k, p) = coordinates.recover(&solution.value(&x), &solution.value(&y)).ok_or(Failure::Numerical)?;
    Ok(Solution { p, k })
}
