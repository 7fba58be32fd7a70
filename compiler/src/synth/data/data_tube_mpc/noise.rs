//! How far the noise and the sensor's error can take a row beyond its plan.

use ctl_numerics::polytope::Face;
use ctl_numerics::regression::lengths;
use ctl_numerics::{Matrix, reciprocals};

use super::METHOD;
use crate::Result;
use crate::certify::{Claim, least};
use crate::front::model::{Role, Signal, Spread, Task};
use crate::problem::refusals::{needs, refusal};
use crate::synth::mpc::chance::Row;

/// What rounding leaves: of a sensor's matrix times its inverse, and of a margin.
const INVERSE: f64 = 1e-9;
const ROUNDING: f64 = 1e-12;

/// The process noise.
pub struct ProcessNoise<'a> {
    pub signal: &'a Signal,
    samples: &'a Matrix,
}

/// What is observed is `view` · (x + `error` · μ), where no entry of μ is above 1.
pub struct Sensor {
    pub view: Matrix,
    pub inverse: Matrix,
    pub error: Matrix,
}

/// Each noise entry's largest magnitude, or 0 if it has none.
fn bounds(task: &Task) -> Matrix {
    let own = |(signal, noise): (&Signal, &crate::front::model::Noise)| match &noise.within {
        Some([lower, upper]) => lower.iter().zip(upper).map(|(lower, upper)| upper.max(-lower)).collect(),
        None => vec![0.0; signal.port.size],
    };
    Matrix::diagonal(&task.plant.noises().flat_map(own).collect::<Vec<_>>())
}

impl<'a> ProcessNoise<'a> {
    pub fn of(task: &Task<'a>) -> Result<Self> {
        let (dynamics, measured) = (task.tape(&task.plant.dynamics), task.tape(&task.measured_terms()));
        let mut found = None;
        for (signal, noise) in task.plant.noises() {
            let (slots, span) = (Vec::from_iter(signal.slots.clone()), signal.port.name.span);
            let (increments, blurs) = (dynamics.reads(&slots).is_some(), measured.reads(&slots).is_some());
            let is_bounded =
                noise.within.as_ref().is_some_and(|ends| Matrix::column(&ends.concat()).is_finite());
            match &noise.spread {
                _ if !increments && (is_bounded || !blurs) => {}
                Spread::Samples(samples) if increments && !blurs && is_bounded && found.is_none() => {
                    found = Some(Self { signal, samples })
                }
                _ if increments => {
                    let help = "write one noise, of any size, as in `noise d ~ samples(\"d.csv\") in box(-1, 1);`, and keep it out of what is observed";
                    return Err(refusal(
                        METHOD.name,
                        span,
                        "the noise on the state is given by samples and a box",
                        help,
                    ));
                }
                _ => {
                    return Err(refusal(
                        METHOD.name,
                        span,
                        "a sensor's noise must be bounded",
                        "use `uniform` or `truncated_normal`; only the bounds count",
                    ));
                }
            }
        }
        found.ok_or_else(|| {
            needs(task, METHOD.name, "a noise on the state", "noise d ~ samples(\"d.csv\") in box(-1, 1);")
        })
    }

    /// N_D: how many samples may lie beyond a margin that holds with this risk, or `None` if the bound must be used.
    pub fn discarded(&self, risk: Option<f64>, confidence: f64) -> Option<usize> {
        let expected = risk? * self.samples.rows() as f64;
        let count = (expected - (2.0 * expected * -(1.0 - confidence).ln()).sqrt()).floor();
        (count >= 0.0).then_some(count as usize)
    }
}

impl Sensor {
    pub fn of(task: &Task) -> Result<Self> {
        let (terms, span) = (task.measured_terms(), task.controller.aims.observed[0].port.name.span);
        let observed = task.linear(&terms, "an observed output")?.at(&task.operating_point())?;
        let states = observed.state.cols();
        let is_known = task.tape(&terms).reads(&task.plant.slots(Role::is_unknown)).is_none();
        // With each state in the unit that its column gives it.
        let units = reciprocals(&lengths(&observed.state));
        let view = &observed.state * Matrix::diagonal(&units);
        let is_inverse = |inverse: &Matrix| is_known && (inverse * &view).shifted(-1.0).largest() < INVERSE;
        let inverse = view
            .left_inverse()
            .filter(|inverse| inverse.rows() == states && is_inverse(inverse))
            .map(|inverse| Matrix::diagonal(&units) * inverse)
            .ok_or_else(|| {
                refusal(
                    METHOD.name,
                    span,
                    "what is observed must determine the state",
                    "observe all of it, as `x` or as in `output y = x + mu;`",
                )
            })?;
        Ok(Self { error: &inverse * observed.noise * bounds(task), view: observed.state, inverse })
    }
}

/// The margins of rows on the state, in any coordinates.
pub struct Margins {
    pub a: Matrix,
    pub closed: Matrix,
    /// Each maps the unit box to all that it can add to the state.
    pub increment: Matrix,
    pub blur: Matrix,
    /// E d for each sample, as a row.
    increments: Matrix,
}

/// The largest value of row · generators · μ over the unit box.
pub fn support(row: &Matrix, generators: &Matrix) -> f64 {
    (row * generators).as_slice().iter().map(|entry| entry.abs()).sum()
}

pub fn row_of(face: &Face) -> Matrix {
    Matrix::from_rows(&[&face.row])
}

impl Margins {
    /// `noise` is the state's slope in all noises, and `e` that in the process noise.
    pub fn new(task: &Task, increment: &ProcessNoise, [a, closed, noise, e, blur]: [Matrix; 5]) -> Self {
        Self { a, closed, increment: noise * bounds(task), blur, increments: increment.samples * e.t() }
    }

    /// For ξ = `change` · x, where x = `back` · ξ.
    pub fn transformed(&self, change: &Matrix, back: &Matrix) -> Self {
        let [a, closed] = [&self.a, &self.closed].map(|map| change * map * back);
        Self {
            a,
            closed,
            increment: change * &self.increment,
            blur: change * &self.blur,
            increments: &self.increments * change.t(),
        }
    }

    /// q + m at steps 0 to `steps`. The errors are summed over the samples in a cycle.
    pub fn along(&self, row: &Matrix, discarded: Option<usize>, steps: usize) -> Vec<f64> {
        let (mut open, mut closed, mut worst) = (row.clone(), row.clone(), 0.0);
        let mut errors = vec![0.0; self.increments.rows()];
        let mut margins = vec![support(row, &self.blur)];
        for _ in 0..steps {
            worst += support(&closed, &self.increment);
            let sampled = discarded.map(|count| {
                // The newest term is the oldest sample's, so the sums move on by one.
                errors.rotate_left(1);
                ctl_runtime::affine::add_multiple(
                    &mut errors,
                    1.0,
                    (&self.increments * closed.t()).as_slice(),
                );
                ctl_numerics::random::largest_after(&errors, count)
            });
            (open, closed) = (open * &self.a, closed * &self.closed);
            margins.push(sampled.unwrap_or(worst) + support(&open, &self.blur));
        }
        margins
    }

    /// From step 0 until they have settled: margins of which each exceeds the last by all that the noise can add. The first
    /// noise's is a quantile. `None` if the loop is too slow for them to settle.
    pub fn recursive(&self, row: &Matrix, discarded: Option<usize>) -> Option<Vec<f64>> {
        const MOST_STEPS: usize = 200_000;
        /// The share of a margin below which further steps add only rounding.
        const DIED_OUT: f64 = 1e-14;
        let mut margins = vec![0.0, self.along(row, discarded, 1)[1].max(0.0)];
        let mut moved = row.clone();
        while margins.len() < MOST_STEPS {
            moved = moved * &self.closed;
            let last = margins.len() - 1;
            margins.push(margins[last] + support(&moved, &self.increment));
            // A response that is nothing for as many steps as there are states stays so.
            if last > row.cols() && margins[last] - margins[last - row.cols()] <= DIED_OUT * margins[last] {
                return Some(margins);
            }
        }
        None
    }

    /// All that the next observation can differ by from the plan's first state.
    pub fn first_step(&self) -> Matrix {
        self.increment.beside(&(&self.a * &self.blur)).beside(&self.blur)
    }

    /// Counts the samples beyond each row's first margin.
    pub fn claim<'r>(
        &self,
        rows: impl Iterator<Item = (&'r Row, usize, f64)>,
        confidence: f64,
    ) -> Option<Claim> {
        let spare = |(row, discarded, margin): (&Row, usize, f64)| {
            let quantile = margin - support(&(&row.on_states * &self.a), &self.blur);
            let errors = &self.increments * row.on_states.t();
            let beyond =
                errors.as_slice().iter().filter(|&&error| error > quantile + ROUNDING * margin.abs()).count();
            discarded as f64 + 1.0 - beyond as f64
        };
        let text = format!(
            "no more than `discarded` samples lie beyond a first margin, so each row keeps its probability at every step, with confidence {confidence}"
        );
        Some(least(rows.map(spare)))
            .filter(|spare| *spare != f64::INFINITY)
            .map(|spare| Claim::proved(text, spare))
    }
}
