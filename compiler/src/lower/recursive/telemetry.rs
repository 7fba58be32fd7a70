//! What a recursive filter shows of itself. A bank shows the mean and the covariance of its mixture.

use ctl_numerics::Matrix;

use super::Recursive;
use super::gaussian::{Gaussian, Reading};
use super::step::blended;
use crate::front::expr::Unary;
use crate::front::model::Role;
use crate::program::trace::{Rows, Wire, product, wires};
use crate::program::{Builder, Quantity, Vector};

/// The means, the factors and the probabilities of the hypotheses.
type Mixture = [Vector; 3];

/// By columns, an F with F Fᵀ the covariance of a mixture. Each part has its mean, and W and D of its own W D Wᵀ.
fn mixture_root<'t>(
    parts: Vec<(Vec<Wire<'t>>, Rows<'t>, Vec<Wire<'t>>)>,
    chances: &[Wire<'t>],
) -> Vec<Wire<'t>> {
    let centre = blended(&parts.iter().map(|(mean, ..)| mean.clone()).collect(), chances);
    let mut root = Vec::new();
    for (k, (mean, w, weights)) in parts.into_iter().enumerate() {
        let chance = chances.get(k).copied();
        for (j, weight) in weights.into_iter().enumerate() {
            let deviation = (chance.unwrap_or(Wire::ONE) * weight).unary(Unary::Sqrt);
            root.extend(w.iter().map(|row| row[j] * deviation));
        }
        if let Some(share) = chance.map(|chance| chance.unary(Unary::Sqrt)) {
            root.extend(mean.iter().zip(&centre).map(|(&own, &centre)| (own - centre) * share));
        }
    }
    root
}

impl Recursive<'_> {
    /// The operating value of each state that is shown. An estimator shows those of its reply.
    fn origin(&self) -> Matrix {
        let origin = self.task.operating(Role::is_state);
        let declared = self.task.plant.declared_entries(Role::is_state).len();
        if self.task.controller.is_estimator { origin.row_range(0..declared) } else { origin }
    }

    fn mean(&self, builder: &mut Builder, [means, _, chances]: Mixture) -> Vector {
        let origin = self.origin();
        let [mean] = builder.trace([means, chances], ["shown"], |[means, chances]| {
            let each =
                means.chunks(means.len() / self.hypotheses()).map(|own| own[self.noises.carried..].to_vec());
            let real = blended(&each.collect(), &chances).into_iter().zip(wires(origin.as_slice()));
            [real.map(|(deviation, origin)| deviation + origin).collect()]
        });
        mean
    }

    fn covariance(&self, builder: &mut Builder, mixture: Mixture) -> Vector {
        let states = self.origin().rows();
        let [root] = builder.trace(mixture, ["root"], |[means, factors, chances]| {
            let each = Gaussian::each(self.hypotheses(), &means, &factors);
            let each = each.iter().map(|own| own.without(self.noises.carried));
            let parts =
                each.map(|own| (own.mean[..states].to_vec(), own.upper()[..states].to_vec(), own.diagonal()));
            [mixture_root(parts.collect(), &chances)]
        });
        builder.gram(root, states, states)
    }

    pub(super) fn report_estimate(&self, builder: &mut Builder, corrected: Mixture) {
        builder.report(Quantity::Estimate, |builder| self.mean(builder, corrected));
        builder.report(Quantity::Covariance, |builder| self.covariance(builder, corrected));
        if let Some(bank) = &self.bank {
            builder.report(Quantity::ModeProbabilities, |builder| {
                builder
                    .trace([corrected[2]], ["shown"], |[chances]| [Vec::from_iter(bank.marginals(&chances))])
                    [0]
            });
        }
    }

    /// An estimate that is set becomes that of every hypothesis.
    pub(super) fn expose(&self, builder: &mut Builder, memories: Mixture) {
        let (origin, whole) = (self.origin(), builder.size(memories[0]));
        let is_its =
            |i: usize, j: usize| f64::from(i % (whole / self.hypotheses()) == self.noises.carried + j);
        let places = Matrix::from_fn(whole, origin.rows(), is_its);
        builder.expose_estimate_in(memories[0], (&origin, &places), &|builder| self.mean(builder, memories));
        builder.expose_covariance(|builder| self.covariance(builder, memories));
    }

    /// `prior` is what the correction starts from.
    pub(super) fn report_readings(&self, builder: &mut Builder, prior: [Vector; 10]) {
        let count = self.sensors.len();
        builder.innovates(self.sensors.iter().map(|sensor| sensor.place).collect());
        builder.report(Quantity::Innovation, |builder| {
            builder.trace(prior, ["shown"], |known| {
                let [_, _, chances, .., came, _] = &known;
                let each = self.expected(&known).iter().map(|(_, own)| innovations(own)).collect();
                let flags =
                    self.sensors.iter().map(|sensor| sensor.flag.map_or(Wire::ONE, |flag| came[flag]));
                [blended(&each, chances).into_iter().zip(flags).map(|(own, flag)| own * flag).collect()]
            })[0]
        });
        builder.report(Quantity::InnovationCovariance, |builder| {
            let [root] = builder.trace(prior, ["root"], |known| {
                let parts = self.expected(&known).into_iter().map(|(prior, readings)| {
                    let mut w =
                        product(&readings.iter().map(|own| own.slopes.clone()).collect(), &prior.upper());
                    w.iter_mut()
                        .enumerate()
                        .for_each(|(i, row)| row.extend((0..count).map(|j| Wire::from(u8::from(i == j)))));
                    let weights = prior.diagonal().into_iter().chain(readings.iter().map(|own| own.variance));
                    (innovations(&readings), w, weights.collect())
                });
                let [_, _, chances, ..] = &known;
                [mixture_root(parts.collect(), chances)]
            });
            builder.gram(root, count, count)
        });
        if self.sensors.iter().any(|sensor| sensor.flag.is_some()) {
            builder.report(Quantity::Accepted, |builder| {
                builder.trace(prior, ["shown"], |known| {
                    let [.., came, outliers] = &known;
                    let (counted, _) = self.screened(&self.expected(&known), [came, outliers]);
                    [counted
                        .into_iter()
                        .map(|own| own.map_or(Wire::ONE, |own| own.choose(Wire::ONE, Wire::ZERO)))
                        .collect()]
                })[0]
            });
        }
    }
}

fn innovations<'t>(readings: &[Reading<'t>]) -> Vec<Wire<'t>> {
    readings.iter().map(|own| own.innovation).collect()
}
