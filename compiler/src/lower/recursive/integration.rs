//! How finely a continuous plant is integrated: the fewest Runge–Kutta steps whose error, estimated by doubling them, is
//! small beside the filter's own uncertainty.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::random::Random;

use super::model::{Instant, Model, slopes};
use super::nonlinear::{Integration, Nonlinear};
use super::start::instant;
use crate::certify::{greatest, largest_share};
use crate::front::model::{Point, Task};
use crate::program::trace::{Linearised, numbers};
use crate::{Result, wording};

pub const MOST_STEPS: usize = 256;
const CANDIDATES: [usize; 16] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, MOST_STEPS];

/// The states that are tried: so many draws from the start, widened by this factor, and where each goes in so many periods.
const DRAWS: usize = 8;
const WIDENING: f64 = 2.0;
const PERIODS: usize = 3;
/// There are fewer draws for a plant that needs more steps than this, and for each of several modes or params.
const COSTLY: usize = 16;
/// One state in so many may be worse, since no rule converges quickly across a jump such as dry friction's.
const FORGIVEN: usize = 10;

/// The error in a period may be this share of what the noise adds, and this share of the state's size and spread.
const OF_NOISE: f64 = 0.02;
const OF_SIZE: f64 = 1e-6;
/// That of the slopes may be this share of the spread.
const OF_SPREAD: f64 = 1e-3;

/// A rule that follows the plant's fastest motion at these instants.
pub fn cautious(
    task: &Task,
    model: &Nonlinear,
    rule: Integration,
    instants: &[Instant],
) -> Result<Integration> {
    /// So many terms of the noise hold 95% of what it adds to a state with that pole.
    const TERMS_SQUARED: f64 = 1.5;
    /// The rule is stable up to about this step times the rate.
    const STABLE: f64 = 2.5;
    let rates = instants.iter().map(|at| model.fastest_rate(at)).filter(|rate| rate.is_finite());
    let pace = rates.fold(0.0, f64::max) * rule.period;
    if pace > STABLE * MOST_STEPS as f64 {
        return Err(too_stiff(task, rule));
    }
    let terms = ((TERMS_SQUARED * pace).sqrt().ceil() as usize).max(rule.terms);
    Ok(Integration { steps: ((2.0 * pace).ceil() as usize).clamp(1, MOST_STEPS), terms, ..rule })
}

/// `points` have the modes and the params to try, and `start` is the state's first mean and covariance.
pub fn steps(task: &Task, model: &Nonlinear, points: &[Point], start: &(Matrix, Matrix)) -> Result<usize> {
    let rule = model.integration.expect("time is continuous");
    let (mean, root) = (&start.0, start.1.semidefinite_cholesky());
    let spread = Matrix::column(&start.1.diagonal_entries()).map(|variance| variance.max(0.0).sqrt());
    let mut random = Random::new(1, 0);
    let mut most = 1;
    for point in points {
        let mut instants = Vec::new();
        for _ in 0..DRAWS.div_ceil(points.len() * rule.steps.div_ceil(COSTLY)) {
            let draw = Matrix::from_fn(mean.rows(), 1, |_, _| WIDENING * random.normal());
            let mut state = (mean + &root * draw).as_slice().to_vec();
            for _ in 0..PERIODS {
                let at = instant(model.layout(), point, &state);
                let next = model.motion(&at);
                if !slopes(&next).is_finite() || !model.fastest_rate(&at).is_finite() {
                    break;
                }
                state = numbers(&next.values);
                instants.push(at);
            }
        }
        let is_enough = |&steps: &usize| {
            let flow = |at: &Instant<'static>, steps: usize| model.flow(at, Integration { steps, ..rule });
            let is_near =
                |at: &&Instant<'static>| error(&flow(at, steps), &flow(at, 2 * steps), &spread) <= 1.0;
            steps >= most
                && instants.iter().filter(|at| !is_near(at)).nth(instants.len() / FORGIVEN).is_none()
        };
        most = CANDIDATES.into_iter().find(is_enough).ok_or_else(|| too_stiff(task, rule))?;
    }
    Ok(most)
}

/// As a share of what is allowed.
fn error(coarse: &Linearised, fine: &Linearised, spread: &Matrix) -> f64 {
    let (own, states) = (fine.values.len(), spread.rows());
    let (value, slope) = (Matrix::column(&numbers(&fine.values)), slopes(fine));
    let noise =
        |slope: &Matrix| Matrix::from_fn(own, 1, |i, _| slope.block(i..i + 1, states..slope.cols()).norm());
    let carried = |slope: &Matrix| slope.column_range(0..states).map(f64::abs) * spread;
    let width = carried(&slope) + noise(&slope) + spread.row_range(0..own);
    let allowed = noise(&slope) * OF_NOISE + (value.map(f64::abs) + &width) * OF_SIZE;
    let change = slopes(coarse) - &slope;
    greatest([
        largest_share(&(Matrix::column(&numbers(&coarse.values)) - value), &allowed),
        largest_share(&carried(&change), &(&width * OF_SPREAD)),
        largest_share(
            &(noise(&slopes(coarse)) - noise(&slope)),
            &((noise(&slope) + width * OF_SPREAD) * OF_NOISE),
        ),
    ])
}

fn too_stiff(task: &Task, rule: Integration) -> Diagnostic {
    let message = format!(
        "{MOST_STEPS} Runge–Kutta steps do not follow the plant through a period of {}",
        wording::number(rule.period)
    );
    Diagnostic::new(Code::Numerical, task.controller.sample.map_or(task.span(), |sample| sample.span), message)
        .help("choose a shorter period, put the fastest states at their equilibrium, or smooth a jump, as with `tanh` for `sign`")
}
