//! A bound on the mean of eᵀPe, for the error e under saturating feedback.

use ctl_numerics::Matrix;

use crate::certify::{self, Claim, greatest, least};
use crate::front::model::Spread;
use crate::synth::mpc::chance::{ChancePlant, Row};

#[derive(Clone, Copy, PartialEq)]
pub enum Rate {
    Certified,
    Published,
    OpenLoop,
}

pub struct Saturation<'s> {
    pub plant: &'s ChancePlant<'s>,
    /// What the nominal input leaves of each limit.
    pub spare: Matrix,
    rate: Rate,
}

impl<'s> Saturation<'s> {
    pub fn new(plant: &'s ChancePlant, spare: Matrix, rate: Rate) -> Self {
        // The certified rate needs the fourth moments to be at most those of a normal law.
        let is_light = plant
            .task
            .plant
            .noises()
            .all(|(_, noise)| matches!(noise.spread, Spread::Normal | Spread::Bounded { .. }));
        Self { plant, spare, rate: if rate == Rate::Certified && !is_light { Rate::OpenLoop } else { rate } }
    }

    /// B with each choice of inputs left out; the last has them all.
    pub fn patterns(&self) -> Vec<Matrix> {
        let b = &self.plant.equation.b;
        (0..1 << b.cols())
            .map(|bits: usize| Matrix::from_fn(b.rows(), b.cols(), |i, j| b[(i, j)] * (bits >> j & 1) as f64))
            .collect()
    }
}

pub struct Tube {
    pub k: Matrix,
    pub p: Matrix,
    inverse: Matrix,
    /// The contraction of eᵀPe under any saturation, under none, and that of its mean.
    pub lambda: f64,
    pub linear: f64,
    pub effective: f64,
    /// No input saturates while eᵀPe is below this.
    pub linear_radius: f64,
    /// tr PW
    process_noise: f64,
}

impl Tube {
    /// `None` unless the error contracts.
    pub fn new(saturation: &Saturation, k: Matrix, p: Matrix) -> Option<Self> {
        let (plant, basis) = (saturation.plant, p.whitener()?);
        let rates: Vec<f64> = saturation
            .patterns()
            .iter()
            .map(|b| ((&plant.equation.a - b * &k) * &basis).quad(&p).symmetric_norm())
            .collect();
        let (lambda, linear, inverse) = (greatest(rates.iter().copied()), *rates.last()?, &basis * basis.t());
        let radii = k.t().quad(&inverse).diagonal_entries().into_iter().zip(saturation.spare.as_slice());
        let linear_radius = least(radii.map(|(used, spare)| spare * spare / used));
        let noise = p.cholesky()?.quad(&plant.w);
        let process_noise = noise.trace();
        let effective = match saturation.rate {
            Rate::Published if process_noise / (1.0 - lambda) < linear_radius => {
                // The lower root of (1 − μ)(μ − linear) = product.
                let (product, gap) = (process_noise * (lambda - linear) / linear_radius, 1.0 - linear);
                linear + 2.0 * product / (gap + (gap * gap - 4.0 * product).max(0.0).sqrt())
            }
            Rate::Certified => {
                let kurtosis = (process_noise * process_noise + 2.0 * noise.norm().powi(2)) / process_noise;
                let settled = (lambda * (2.0 * process_noise + 4.0 * noise.symmetric_norm())
                    + kurtosis * (1.0 - linear))
                    / (1.0 - lambda * lambda);
                linear + (lambda - linear) * (kurtosis.max(settled) / linear_radius).min(1.0)
            }
            _ => lambda,
        };
        (lambda < 1.0).then_some(Self {
            k,
            p,
            inverse,
            lambda,
            linear,
            effective,
            linear_radius,
            process_noise,
        })
    }

    /// In the long run, by Markov's inequality. One ellipsoid covers all rows of a statement.
    pub fn backoff(&self, row: &Row) -> f64 {
        row.risk.map_or(0.0, |risk| {
            (self.process_noise * row.on_states.t().quad(&self.inverse)[(0, 0)]
                / (risk * (1.0 - self.effective)))
                .sqrt()
        })
    }

    /// On the gain as it is emitted.
    pub fn claim(&self, saturation: &Saturation) -> Claim {
        let (plant, precision) = (saturation.plant, saturation.plant.task.controller.precision);
        let k = self.k.map(|entry| precision.round(entry));
        let rates: Vec<f64> = saturation
            .patterns()
            .iter()
            .map(|b| 1.0 - certify::dominance(&self.p, &(&plant.equation.a - b * &k).quad(&self.p)))
            .collect();
        let excess = greatest(
            rates.iter().map(|rate| rate - self.lambda).chain(rates.last().map(|rate| rate - self.linear)),
        );
        let outcome = match saturation.rate {
            Rate::Published => "",
            _ => {
                ", so each chance constraint holds with its probability at each step, given the first state only; nothing is claimed of a whole run"
            }
        };
        let text = format!("the error contracts at these rates whichever inputs saturate{outcome}");
        // Rates have no unit. They may move by this much when the gain is rounded.
        let tolerance = precision.pick(1e-9, 1e-5);
        Claim::proved(text, tolerance - excess)
    }
}
