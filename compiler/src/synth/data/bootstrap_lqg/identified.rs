//! A plant from a log, with the bootstrap's errors as its multiplicative noise.

use ctl_numerics::random::Random;
use ctl_numerics::regression::compress;
use ctl_numerics::subspace::{Bootstrap, Failure, Model, Sizes};
use ctl_numerics::{Matrix, reciprocals};

use super::METHOD;
use super::compensator::NoisyPlant;
use crate::certify::{greatest, least};
use crate::front::model::{Data, Task};
use crate::lower::identify::record::{Inputs, Record};
use crate::synth::data::output_goals::Goals;
use crate::synth::data::unknowns::{generic_point, linear_about_zero};
use crate::synth::{Options, Progress};
use crate::{Result, capacity, wording};

/// A resample whose error is this many times the median has met a nearly singular change of coordinates.
const OUTLIER: f64 = 5.0;
/// Outputs whose sizes are further apart than this are identified at like sizes.
const UNLIKE: f64 = 10.0;

/// The plant as it is identified, with a column of B for each column of the record before the outputs.
pub struct Identified {
    pub a: Matrix,
    pub b: Matrix,
    pub c: Matrix,
    pub covariance: Matrix,
    pub jitters: [Vec<Matrix>; 3],
    /// Of A, B and C in each resample.
    pub errors: Vec<[Matrix; 3]>,
}

impl Identified {
    /// Under these weights on the outputs and the inputs.
    pub fn regulated(&self, [y, r]: &[Matrix; 2]) -> NoisyPlant {
        NoisyPlant {
            a: self.a.clone(),
            b: self.b.clone(),
            c: self.c.clone(),
            jitters: self.jitters.clone(),
            delayed: Vec::new(),
            covariance: self.covariance.clone(),
            q: self.c.quad(y),
            s: Matrix::zeros(self.b.rows(), self.b.cols()),
            r: r.clone(),
        }
    }
}

pub struct Identification<'a> {
    pub record: Record<'a>,
    pub goals: Goals<'a>,
    sizes: Sizes,
    resamples: usize,
    seed: u64,
    pub gamma: f64,
}

impl<'a> Identification<'a> {
    pub fn new(task: &Task<'a>, data: &'a Data, options: &Options) -> Result<Self> {
        linear_about_zero(task, METHOD.name, &generic_point(task))?;
        let goals = Goals::of(task, options, METHOD.name)?;
        let states = task.plant.dynamics.len();
        let resamples = options.whole("resamples", 3, 100_000)?.unwrap_or(100);
        let seed = options.whole("seed", 0, u32::MAX as usize)?.unwrap_or(1);
        let gamma =
            options.number("gamma", "a number that is 0 or more", |value| value >= 0.0)?.unwrap_or(1.0);
        let outputs = task.sensed_terms().len();
        let inputs = goals.regressors();
        if let Goals::Lowered { model, .. } = &goals {
            // The second moments cost the sixth power of the states, delay lines included.
            let [a, b, c] = [(states, states), (states, inputs), (outputs, states)]
                .map(|(rows, cols)| Matrix::zeros(rows, cols));
            let span = task.delayed().first().map_or(task.span(), |delayed| delayed.span);
            capacity::IDENTIFIED.admit(model.lowered(&a, &b, &c)?.states.len(), span).map_err(|refusal| {
 refusal.help("each step of a dead time and each `delta` counts as a state; record and run at a longer period") })?;
        }
        let given = options.whole("block_rows", states.div_ceil(outputs), capacity::WINDOW.most)?;
        let record = goals.record(task, data, Inputs::Held)?;
        let block_rows =
            given.unwrap_or(states.max((2 * states).max(10).min(record.rows() / (6 * (inputs + outputs)))));
        capacity::WINDOW
            .admit(2 * block_rows * (inputs + outputs), options.place("block_rows").unwrap_or(data.span))?;
        let sizes = Sizes { states, inputs, block_rows };
        record.needs_rows(sizes.least_rows(outputs))?;
        Ok(Self { record, goals, sizes, resamples, seed: seed as u64, gamma })
    }

    pub fn plant(&self, progress: Progress) -> Result<Identified> {
        let record = &self.record;
        let units = self.output_units();
        let log = record
            .values
            .scaled(&vec![1.0; record.rows()], &[vec![1.0; self.sizes.inputs], reciprocals(&units)].concat());
        let model = self.sizes.identify(&log).map_err(|failure| match failure {
            Failure::Unexcited => record.unexcited("its inputs follow from its past"),
            Failure::Order(rank) => record.refusal(
                &format!(
                    "it shows only {}, fewer than are declared",
                    wording::count(rank, "state", "states")
                ),
                "declare no more than that, or record with a probe that moves the others",
            ),
            Failure::Overflow => record.overflow(),
        })?;
        let errors = self.errors(&model, &log, progress);
        let mut jitters: [Vec<Matrix>; 3] = match &errors {
            Some(errors) => {
                [0, 1, 2].map(|part| as_jitters(&errors.iter().map(|error| &error[part]).collect::<Vec<_>>()))
            }
            None if self.gamma == 0.0 => Default::default(),
            None => {
                let message = format!(
                    "most logs made up from its model cannot be identified; that model's largest pole has size {}",
                    wording::number(model.a.spectral_radius())
                );
                return Err(record.unsolved(&message, "they run in open loop, so an unstable plant needs a short log; `gamma = 0` trusts the model instead"));
            }
        };
        let Model { a, b, c, covariance, .. } = model;
        let back = Matrix::diagonal(&units);
        let c = &back * c;
        jitters[2].iter_mut().for_each(|jitter| *jitter = &back * &*jitter);
        let covariance = Matrix::identity(a.rows()).block_diagonal(&back).quad(&covariance);
        let errors = errors.into_iter().flatten().map(|[a, b, c]| [a, b, &back * c]).collect();
        Ok(Identified { a, b, c, covariance, jitters, errors })
    }

    /// N4SID ranks the states by their part in the outputs as they are written. So it would take the noise of a large output
    /// for a state, before the motion of a small one.
    fn output_units(&self) -> Vec<f64> {
        let sizes = self.record.sizes(self.sizes.inputs..self.record.names.len());
        if greatest(sizes.iter().copied()) > UNLIKE * least(sizes.iter().copied()) {
            sizes
        } else {
            vec![1.0; sizes.len()]
        }
    }

    /// Without the outliers. `None` if most resamples fail.
    fn errors(&self, model: &Model, log: &Matrix, progress: Progress) -> Option<Vec<[Matrix; 3]>> {
        let bootstrap = Bootstrap::new(self.sizes, model, log);
        let resample = |index: usize| {
            progress(&format!("resample {} of {}", index + 1, self.resamples));
            bootstrap.errors(&mut Random::new(self.seed, index as u64))
        };
        let mut errors: Vec<[Matrix; 3]> = (0..self.resamples).filter_map(resample).collect();
        let size = |error: &[Matrix; 3]| Matrix::column(&error.each_ref().map(Matrix::norm)).norm();
        errors.sort_by(|a, b| size(a).total_cmp(&size(b)));
        let median = size(errors.get(errors.len() / 2).filter(|_| 2 * errors.len() > self.resamples)?);
        errors.retain(|error| size(error) <= OUTLIER * median);
        Some(errors)
    }
}

/// No more matrices than each has entries, with the errors' second moment.
fn as_jitters(errors: &[&Matrix]) -> Vec<Matrix> {
    let ((rows, cols), share) = (errors[0].shape(), (errors.len() as f64 - 1.0).sqrt().recip());
    let factor =
        compress(errors.len(), rows * cols, &mut |index, row| row.copy_from_slice(errors[index].as_slice()))
            * share;
    (0..factor.rows())
        .map(|i| Matrix::from_columns(rows, cols, factor.row(i)))
        .filter(|jitter| !jitter.is_zero())
        .collect()
}
