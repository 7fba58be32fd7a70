//! The size α = wᵀWw of a bounded, symmetric noise.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::random::{Law, Random};
use ctl_numerics::{Matrix, Time};

use super::tube::Tube;
use crate::certify::{Claim, greatest, least};
use crate::front::model::Spread;
use crate::synth::mpc::chance::{ChancePlant, Row};
use crate::{Result, capacity};

const DRAWS: usize = 1_000_000;
const FRESH_DRAWS: usize = 100_000;
/// For a single noise the tightening equals the worst push, to this share of the row's margin.
const ROUNDING: f64 = 1e-12;

/// The noises that act on the state, stacked.
pub struct BoundedNoise {
    laws: Vec<Law>,
    pub entry: Matrix,
    pub half_widths: Matrix,
    weight: Matrix,
    /// E W⁻¹ Eᵀ
    pub reach: Matrix,
    /// The largest α.
    pub largest: f64,
}

impl BoundedNoise {
    pub fn new(plant: &ChancePlant) -> Result<Self> {
        if let Some((signal, _)) =
            plant.task.plant.noises().next().filter(|_| plant.task.plant.time == Time::Continuous)
        {
            let message =
                "`stochastic_tube_mpc` needs bounded noise, and white noise in continuous time has no bound";
            return Err(Diagnostic::new(Code::Method, signal.port.name.span, message)
                .help("write the plant in discrete time; or make each limit on the state a chance constraint, and leave out `method`"));
        }
        let (mut laws, mut columns, mut widths, mut start) = (Vec::new(), Vec::new(), Vec::new(), 0);
        let (mut shape, mut inverse, mut largest) = (Matrix::zeros(0, 0), Matrix::zeros(0, 0), 0.0);
        for (signal, noise) in plant.task.plant.noises() {
            let (own, span) = (start..start + signal.port.size, signal.port.name.span);
            start = own.end;
            if plant.noise.column_range(own.clone()).is_zero() {
                continue;
            }
            let Spread::Bounded { half_widths, covariance } = &noise.spread else {
                return Err(Diagnostic::new(
                    Code::Method,
                    span,
                    "`stochastic_tube_mpc` needs noise that is bounded and symmetric about zero",
                )
                .help("use `uniform` or `truncated_normal`; `method output_stochastic_mpc;` takes any law, if every limit is a chance constraint"));
            };
            let units = Matrix::diagonal(&covariance.diagonal_scales()).inverse();
            let own_inverse = units
                .and_then(|units| Some(units.quad(&units.quad(covariance).pseudo_inverse()?)))
                .unwrap_or_else(|| covariance * f64::NAN);
            let is_diagonal = *covariance == Matrix::diagonal(&covariance.diagonal_entries());
            let signs = if is_diagonal { 0 } else { own.len() - 1 };
            capacity::CORRELATED.admit(signs + 1, span)?;
            let corner = |bits: usize| {
                Matrix::from_fn(own.len(), 1, |i, _| {
                    if i < signs && bits >> i & 1 == 1 { -half_widths[i] } else { half_widths[i] }
                })
            };
            largest += greatest((0..1 << signs).map(|bits| corner(bits).quad(&own_inverse)[(0, 0)]));
            (shape, inverse) = (shape.block_diagonal(covariance), inverse.block_diagonal(&own_inverse));
            laws.push(noise.law.clone());
            widths.extend(half_widths);
            columns.extend(own);
        }
        let (entry, unit) = (plant.noise.select_columns(&columns), shape.trace() / shape.rows() as f64);
        let reach = entry.t().quad(&shape) * unit.recip();
        Ok(Self {
            laws,
            entry,
            half_widths: Matrix::column(&widths),
            weight: inverse * unit,
            reach,
            largest: largest * unit,
        })
    }

    /// For each level q, an α that the noise stays below with that probability.
    pub fn sizes(&self, levels: &[f64]) -> Vec<f64> {
        let count = if levels.iter().all(|&level| level == 1.0) { 0 } else { DRAWS };
        let sizes = Law::sorted_squares(&self.laws, &self.weight, count);
        // Three standard errors too high, so that the draws' luck is on the safe side.
        let rank = |level: f64| level * DRAWS as f64 + 3.0 * (level * (1.0 - level) * DRAWS as f64).sqrt();
        levels
            .iter()
            .map(|&level| sizes.get(rank(level).ceil() as usize).copied().unwrap_or(self.largest))
            .collect()
    }

    /// What one step's noise can do to a row, whatever it is.
    pub fn worst_effect(&self, direction: &Matrix) -> f64 {
        ((direction * &self.entry).map(f64::abs) * &self.half_widths)[(0, 0)]
    }

    /// That the first tightening covers the noise: always for a hard row, and often enough, on fresh draws, for the rest.
    pub fn first_step_claims(&self, rows: &[Row], tubes: &[Tube]) -> Vec<Claim> {
        let hard = rows.iter().zip(tubes).filter(|(row, _)| row.risk.is_none());
        let margins: Vec<f64> = hard
            .map(|(row, tube)| {
                (tube.tightening(1) - self.worst_effect(&tube.direction)) / row.margin + ROUNDING
            })
            .collect();
        let mut claims = Vec::from_iter(
            (!margins.is_empty())
                .then(|| Claim::proved("the hard limits hold whatever the noise does", least(margins))),
        );

        let (mut margins, mut start) = (Vec::new(), 0);
        while let Some(first) = rows.get(start) {
            let tubes = &tubes[start..start + first.siblings];
            start += first.siblings;
            let Some(risk) = first.risk else { continue };
            let increments: Vec<Vec<f64>> =
                tubes.iter().map(|tube| (&tube.direction * &self.entry).row(0)).collect();
            let (mut random, mut noise) = (Random::new(1, 0), vec![0.0; self.entry.cols()]);
            let is_broken = |_: &usize| {
                Law::draw_all(&self.laws, &mut random, &mut noise);
                increments
                    .iter()
                    .zip(tubes)
                    .any(|(increment, tube)| ctl_runtime::affine::dot(increment, &noise) > tube.tightening(1))
            };
            let (count, draws) = ((0..FRESH_DRAWS).filter(is_broken).count(), FRESH_DRAWS as f64);
            margins.push(risk + 4.0 * (risk / draws).sqrt() - count as f64 / draws);
        }
        let text = "each chance constraint holds with its probability at each step, given the state one step before; nothing is claimed of a whole run";
        claims.extend((!margins.is_empty()).then(|| Claim::proved(text, least(margins)).sampled()));
        claims
    }
}
