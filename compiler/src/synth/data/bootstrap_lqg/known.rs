//! A plant whose multiplicative noise is written out.

use ctl_numerics::Matrix;

use super::METHOD;
use super::compensator::NoisyPlant;
use crate::Result;
use crate::front::model::{Point, Quadratic, Role, Task, no_derivative};
use crate::problem::refusals::refusal;
use crate::synth::data::unknowns::needs_separate_weights;

/// An equilibrium is written to about six digits, so it may miss by this share of an equation's terms. One at zero has
/// no terms to go by, and may miss by the rounding of such as sin(π).
const AT_REST: f64 = 1e-5;
const ROUNDING: f64 = 1e-12;

pub fn plant(task: &Task) -> Result<NoisyPlant> {
    let refusal = |span, message: &str, help: &str| Err(refusal(METHOD.name, span, message, help));
    let (point, noises, n) =
        (task.operating_point(), task.plant.slots(Role::is_noise), task.plant.dynamics.len());
    let signals = [task.plant.slots(Role::is_state), task.plant.slots(Role::is_input)].concat();
    let (tape, cost) =
        (task.tape(&[task.plant.dynamics.clone(), task.measured_terms()].concat()), task.stage_term()?);
    let (is_linearised, cost_tape) = (task.controller.linearize.is_some(), task.tape(&[cost.value]));
    if let Some(span) =
        tape.beyond(&noises, 0..=1).or(tape.beyond(&signals, 0..=1).filter(|_| !is_linearised))
    {
        return refusal(
            span,
            "a term has at most one noise, and one state or input",
            "multiply a constant matrix by each noise, as in `(A + a * A1) * x`; for a nonlinear plant, add `linearize`",
        );
    } else if let Some(span) = cost_tape.beyond(&signals, 0..=2).or(cost_tape.beyond(&noises, 0..=2)) {
        return refusal(span, "the cost must be quadratic", "use squares of linear terms and `quad(v, M)`");
    } else if let Some(span) = tape.reads(&task.plant.slots(Role::is_disturbance)) {
        return refusal(span, "a disturbance needs a law", "declare it as a `noise`");
    }
    let slope = |point: &Point, slots: &[usize]| tape.jacobian(point, slots).map_err(no_derivative);
    let weight = |point: &Point| Ok(cost_tape.hessian(point, &signals).map_err(no_derivative)? * 0.5);
    let additive = slope(&point, &noises)?;
    let (system, rest) = (slope(&point, &signals)?, task.operating(Role::is_state));
    let allowed = system.map(f64::abs) * task.operating_values(&signals).map(f64::abs) * AT_REST;
    let next = tape.at(&point);
    if let Some(i) = (0..n)
        .find(|&i| (next[i] - rest[(i, 0)]).abs() > allowed[(i, 0)] + ROUNDING * f64::from(is_linearised))
    {
        return refusal(
            task.plant.equations[i],
            "the plant must rest at its operating point",
            "remove the constant term or the noise's mean, or name an equilibrium with `linearize`",
        );
    }

    let split = |system: &Matrix| {
        [system.block(0..n, 0..n), system.block(0..n, n..signals.len()), system.block(n..system.rows(), 0..n)]
    };
    let (root, nominal) = (task.plant.noise_covariance().semidefinite_cholesky(), weight(&point)?);
    let (mut jitters, mut mean_weight): ([Vec<Matrix>; 3], _) = (Default::default(), nominal.clone());
    let owners = task.plant.noises().flat_map(|(signal, _)| vec![signal.port.name.span; signal.port.size]);
    for (j, span) in owners.enumerate() {
        let [up, down] = [1.0, -1.0].map(|sign| {
            let mut moved = point.clone();
            noises.iter().enumerate().for_each(|(i, &slot)| moved[slot] += sign * root[(i, j)]);
            moved
        });
        mean_weight = mean_weight + (weight(&up)? + weight(&down)?) * 0.5 - &nominal;
        let changes = split(&(slope(&up, &signals)? - &system));
        match Vec::from_iter((0..3).filter(|&part| !changes[part].is_zero()))[..] {
            [] => {}
            [part] => jitters[part].push(changes[part].clone()),
            _ => {
                return refusal(
                    span,
                    "a noise multiplies only one of A, B and C",
                    "give the state's, the input's and the output's coefficients independent noises",
                );
            }
        }
    }
    let slope = cost_tape.jacobian(&point, &signals).map_err(no_derivative)?.t();
    let quadratic =
        task.convex(Quadratic { weight: mean_weight, slope, states: n, span: cost.span })?.centred()?;
    needs_separate_weights(&quadratic, METHOD.name)?;
    let ([a, b, c], covariance) = (split(&system), additive.t().quad(&task.plant.noise_covariance()));
    if covariance.block(0..n, 0..n).is_zero() {
        return refusal(
            task.plant.name.span,
            "some noise must be added to the state",
            "add one, however small, as in `+ w`; the filter is tuned to it",
        );
    }
    Ok(NoisyPlant {
        a,
        b,
        c,
        jitters,
        delayed: Vec::new(),
        covariance,
        q: quadratic.q(),
        s: quadratic.s(),
        r: quadratic.r(),
    })
}
