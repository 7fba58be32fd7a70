//! The usual size of each signal, which nothing in a model states. It is as far out from the centre as the linearisation
//! holds, or else as far as the limits let the linear law go.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::random::Random;
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time};

use super::flow::Rule;
use super::model::Model;
use super::rest::Rest;
use crate::Result;
use crate::certify::{greatest, least};
use crate::program::trace::algebra::matrix_of;
use crate::program::trace::{Compiled, numbers, wires};

const DIRECTIONS: usize = 24;
/// What a loop that is nearly dead-beat leaves of a state in a step tells nothing of it.
const DIED_OUT: f64 = 0.1;
/// The linearisation holds while it misses less than this share of a step's change, or this share of the state itself.
const MISSED: f64 = 0.2;
const ROUNDING: f64 = 1e-9;
/// A bound that is so many usual sizes away says nothing of where the plant will go.
const FAR: f64 = 30.0;
/// Of the linear law, where the model has no horizon.
const STEPS: usize = 50;
/// An input without any weight in a stage gets this share of its usual one, in f64 and in f32.
const SLIGHT: [f64; 2] = [1e-9, 1e-5];

pub struct Survey {
    pub rest: Rest,
    /// For each entry of z.
    pub units: Vec<f64>,
    /// The share of those at which the linear law meets a limit, if that is less than 1.
    pub reach: f64,
    /// The cost-to-go of a state of that size.
    pub level: f64,
    /// The linearisation at the centre, its law, and the loop of that.
    pub open: Equation,
    pub gain: Matrix,
    pub closed: Matrix,
    /// The least curvature of each input, as a share of `level`.
    pub floors: Vec<f64>,
    /// Of each row.
    pub sizes: Vec<f64>,
}

/// A stage's matrices as a Riccati equation.
pub fn equation(time: Time, slopes: &Matrix, hessian: &Matrix) -> Equation {
    let (x, u) = (0..slopes.rows(), slopes.rows()..slopes.cols());
    Equation {
        time,
        a: slopes.column_range(x.clone()),
        b: slopes.column_range(u.clone()),
        q: hessian.block(x.clone(), x.clone()),
        s: hessian.block(x, u.clone()),
        r: hessian.block(u.clone(), u),
    }
}

/// So many steps back from a terminal weight. An input that has no weight at some step is left alone there.
pub fn backwards(equation: &Equation, terminal: Matrix, steps: usize) -> Option<Solution> {
    let mut now = Solution { p: terminal, k: equation.s.t() * 0.0 };
    for step in (0..steps).rev() {
        now = match equation.step_back(&now.p) {
            None if step > 0 => Solution { p: equation.cost_before(&now.k, &now.p), k: now.k },
            next => next?,
        };
    }
    now.p.is_finite().then_some(now)
}

impl Survey {
    pub fn new(model: &Model, rest: Rest) -> Result<Self> {
        let (centre, told, states) = (&rest.centre, &rest.told, model.states);
        let rule = model.rule.map(|rule| if let Rule::Euler = rule { Rule::Radau(2) } else { rule });
        let motion = model.compiled_motion(rule, true);
        let slopes = motion.at(&[centre, told]).split_off(states);
        let slopes = Matrix::from_columns(model.width(), states, slopes).t();
        let hessian = matrix_of(&model.cost(&wires(centre), &wires(told)).hessian);
        convex(model, &hessian, told)?;
        let equation = equation(Time::Discrete, &slopes, &hessian);
        let steps = model.task.controller.horizon.map_or(STEPS, |horizon| horizon.value);
        let terminal = || matrix_of(&model.terminal(&wires(&centre[..states]), &wires(told)).hessian);
        let stationary = equation.solve().filter(|_| model.task.controller.terminal.is_none());
        let Solution { p, k } = stationary
            .or_else(|| backwards(&equation, terminal(), steps))
            .ok_or_else(|| unweighted(model))?;
        let closed = equation.closed_loop(&k);
        let following = Matrix::identity(states).above(&-&k);

        // Directions of unit cost, in which each state that costs anything has a like part. A fast state costs little, and
        // so would be far out; a step of the loop brings it to where the others hold it.
        let mut random = Random::new(1, 0);
        let weights = p.diagonal_entries();
        let costly =
            |i: usize| if i < model.own && weights[i] > 0.0 { weights[i].sqrt().recip() } else { 0.0 };
        let length = |state: &Matrix| state.quad(&p)[(0, 0)].sqrt();
        let direction = |_| {
            let drawn = Matrix::from_fn(states, 1, |i, _| costly(i) * random.normal());
            let later = &closed * &drawn;
            let is_kept = |i: usize| later[(i, 0)] != 0.0 && length(&later) > DIED_OUT * length(&drawn);
            let state =
                Matrix::from_fn(states, 1, |i, _| if is_kept(i) { later[(i, 0)] } else { drawn[(i, 0)] });
            &state * length(&state).recip()
        };
        let directions = Vec::from_iter((0..DIRECTIONS).map(direction).filter(Matrix::is_finite));
        let paths = Vec::from_iter(directions.iter().map(|first| {
            let states = std::iter::successors(Some(first.clone()), |state| Some(&closed * state))
                .take(steps.min(STEPS));
            states.fold(Matrix::zeros(model.width(), 0), |all, state| all.beside(&(&following * state)))
        }));

        let rows = model.resting_excesses(&wires(centre), &wires(told));
        let (margins, normals) = (
            numbers(&rows.values),
            Matrix::from_fn(rows.values.len(), model.width(), |i, j| numbers(&rows.slopes[i][j..=j])[0]),
        );
        let limited = median(paths.iter().map(|path| {
            let moves = &normals * path;
            let applies = |&i: &usize| margins[i] < 0.0 && !model.limits.rows[i].is_final;
            least(
                (0..moves.rows()).filter(applies).map(|i| -margins[i] / moves.row_range(i..i + 1).largest()),
            )
        }));
        let linear = if model.is_affine(&model.dynamics) {
            f64::INFINITY
        } else {
            let real = Matrix::column(&Vec::from_iter(
                (0..states).map(|i| centre[i].abs() + model.operating[i].abs()),
            ));
            let rounding = ROUNDING * real.quad(&p.map(f64::abs))[(0, 0)].sqrt();
            median(directions.iter().map(|state| {
                let allowed = [MISSED * length(&(&closed * state - state)), rounding];
                linear_range(&motion, &rest, &(&following * state), [&slopes, &p], allowed)
            }))
        };
        let plain = || {
            least(
                (0..model.own)
                    .filter(|&i| costly(i) > 0.0)
                    .map(|i| (centre[i] + model.operating[i]).abs().max(1.0) / costly(i)),
            )
        };
        // Far beyond the limits a weak nonlinearity tells nothing.
        let first = if linear.is_finite() { linear.min(100.0 * limited) } else { limited };
        let size = [first, plain()].into_iter().find(|size| size.is_normal()).unwrap_or(1.0);

        let unit = |i: usize| {
            let moved = (paths.iter().map(|path| path.row_range(i..i + 1).largest().powi(2)).sum::<f64>()
                / paths.len() as f64)
                .sqrt();
            let [lower, upper] = rest.bounds[i];
            let known = [size * moved, 0.5 * (upper - lower)].into_iter().filter(|unit| unit.is_normal());
            known.reduce(f64::min).unwrap_or((centre[i] + model.operating[i]).abs().max(1.0))
        };
        let units = Vec::from_iter((0..model.width()).map(unit));
        let terms = normals.map(f64::abs) * Matrix::column(&units);
        let row_size = |(i, limit): (usize, &super::limits::Limit)| {
            let sizes = [limit.bound, margins[i].abs().max(terms[(i, 0)] * limited.min(size) / size), 1.0];
            sizes.into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
        };
        let slight = model.task.controller.precision.pick(SLIGHT[0], SLIGHT[1]);
        Ok(Self {
            sizes: model.limits.rows.iter().enumerate().map(row_size).collect(),
            floors: equation
                .curvature(&p)
                .diagonal_entries()
                .into_iter()
                .map(|own| slight * own / (size * size))
                .collect(),
            reach: (limited / size).min(1.0),
            level: size * size,
            units,
            open: equation,
            gain: k,
            closed,
            rest,
        })
    }

    /// z at about `size` times the usual distance from the centre, within its bounds.
    pub fn draw(&self, model: &Model, random: &mut Random, told: &[f64], size: f64) -> Vec<f64> {
        let Rest { centre, bounds, .. } = &self.rest;
        let own = |i: usize| {
            let [lower, upper] = bounds[i].map(|end| centre[i] + 0.9 * (end - centre[i]));
            let moved =
                if self.rest.drifting.contains(&i) { 0.0 } else { size * self.units[i] * random.normal() };
            (centre[i] + moved).max(lower).min(upper)
        };
        let own = Vec::from_iter((0..model.own).chain(model.states..model.width()).map(own));
        let mut z = numbers(&model.at_rest(&wires(&own), &wires(told), &[]));
        z[model.responding..model.states].copy_from_slice(&centre[model.responding..model.states]);
        z
    }

    /// Points of z and of what is told at which the model has a value: near the centre, and anywhere within the bounds.
    pub fn samples(&self, model: &Model, count: usize) -> Vec<[Vec<f64>; 2]> {
        let mut random = Random::new(2, 0);
        let tolds = model.givens.samples(&self.rest.told, count / 2);
        let steps = model.task.controller.horizon.map_or(1, |horizon| horizon.value);
        let sample = |index: usize| {
            let told = model.givens.later(&tolds[index % tolds.len()], random.below(10 * steps));
            let mut z = self.draw(model, &mut random, &told, 1.0);
            for (i, value) in z.iter_mut().enumerate().filter(|_| index % 2 == 1) {
                let [lower, upper] = self.rest.bounds[i].map(|end| {
                    let is_near = (end - self.rest.centre[i]).abs() <= FAR * self.units[i];
                    if is_near { end } else { *value }
                });
                *value = lower + random.uniform() * (upper - lower);
            }
            [z, told]
        };
        let has_value = |[z, told]: &[Vec<f64>; 2]| {
            let point = numbers(&model.instant(&wires(z), &wires(told), 0.0).point);
            model.dynamics.at(&point).iter().all(|rate| rate.is_finite())
        };
        (0..count).map(sample).filter(has_value).collect()
    }
}

/// Infinity if there are none.
fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::INFINITY)
}

/// How far z can go in this direction before the linearisation misses the next state by more than is allowed: so much for
/// each unit of that way, and so much more.
fn linear_range(
    motion: &Compiled,
    rest: &Rest,
    direction: &Matrix,
    [slopes, weight]: [&Matrix; 2],
    allowed: [f64; 2],
) -> f64 {
    /// Of the search, on either side of 1.
    const OCTAVES: i32 = 60;
    let next = |size: f64| {
        let z = Matrix::column(&rest.centre) + direction * size;
        Matrix::column(&motion.at(&[z.as_slice(), &rest.told])[..slopes.rows()])
    };
    let (still, slope) = (next(0.0), slopes * direction);
    let missed = |size: f64| (next(size) - &still - &slope * size).quad(weight)[(0, 0)].abs().sqrt();
    let holds = |size: &f64| missed(*size) <= allowed[0] * size + allowed[1];
    // The first size that fails, after one that holds.
    let sizes = (-OCTAVES..=OCTAVES).map(|octave| 2.0_f64.powi(octave));
    sizes
        .skip_while(|size| !holds(size))
        .find(|size| !holds(size))
        .map_or(f64::INFINITY, |size| size * 0.5_f64.sqrt())
}

fn unweighted(model: &Model) -> Diagnostic {
    let span = model.task.controller.aims.stage_cost.map_or(model.task.span(), |cost| cost.span);
    Diagnostic::new(
        Code::Structure,
        span,
        "the cost does not determine the inputs where the plant is meant to rest",
    )
    .help("add the square of each input, or of its `delta`, with a small weight")
}

/// Refuses a Hessian that is not positive semidefinite, at these told values.
pub fn convex(model: &Model, hessian: &Matrix, told: &[f64]) -> Result<()> {
    if hessian.is_semidefinite() || !greatest(hessian.as_slice().iter().copied()).is_finite() {
        return Ok(());
    }
    let span = model.task.controller.aims.stage_cost.map_or(model.task.span(), |cost| cost.span);
    let message =
        format!("the cost is not a sum of squares with positive weights{}", model.givens.describe(told));
    Err(Diagnostic::new(Code::Structure, span, message)
        .help("write each term as a square, as in `(x * y)^2` for `x^2 * y^2`, or as `quad(v, M)`; no weight may be negative"))
}
