//! Second moments over one step of a Markov-jump system, in discrete time or from one sample to the next.

use super::Flow;
use crate::Matrix;

/// In each mode, the next vector is a map of the present one. The two need not have one size.
#[derive(Clone)]
pub struct Step {
    /// For each mode: the map, or under jumps between the samples, that to the vector which the flows act on.
    maps: Vec<Matrix>,
    jumps: Jumps,
}

#[derive(Clone)]
enum Jumps {
    AtSamples(Matrix),
    /// A flow for each phase of the period. It acts on the next vector and then on the signals that are held.
    BetweenSamples(Vec<Flow>),
}

/// A part of the period over which the same signals act.
pub struct Phase {
    pub duration: f64,
    /// For each mode, the derivative of the moving entries, as a map of the signals. Those entries come first.
    pub drifts: Vec<Matrix>,
}

impl Step {
    pub fn new(maps: Vec<Matrix>, transitions: Matrix) -> Self {
        Self { maps, jumps: Jumps::AtSamples(transitions) }
    }

    /// The first entries of the next vector move through the phases, while the mode jumps at these rates; `maps` gives the
    /// others. `signals` takes the present vector to the phases' signals. `None` if the moments overflow.
    pub fn with_jumps_between(
        maps: &[Matrix],
        signals: &[Matrix],
        phases: &[Phase],
        rates: &Matrix,
    ) -> Option<Self> {
        let (maps, flows) = flows(maps, signals, phases, &[], rates)?;
        Some(Self { maps, jumps: Jumps::BetweenSamples(flows) })
    }

    /// Takes a form in the next vector for each next mode to its expectation, a form in the present vector for each mode.
    pub fn expected(&self, forms: &[Matrix]) -> Vec<Matrix> {
        let ahead = match &self.jumps {
            Jumps::AtSamples(transitions) => {
                (0..forms.len()).map(|i| Matrix::blend(transitions.row(i).into_iter().zip(forms))).collect()
            }
            Jumps::BetweenSamples(flows) => {
                flows.iter().rev().fold(self.padded(forms), |forms, flow| flow.expected(&forms))
            }
        };
        self.maps.iter().zip(&ahead).map(|(map, ahead)| map.quad(ahead)).collect()
    }

    /// Under jumps between the samples: the integral over the period of the expectation from each instant on, as a form in
    /// the next vector's entries at that instant. The mode has one law throughout.
    pub fn integral(&self, forms: &[Matrix]) -> Option<Vec<Matrix>> {
        let Jumps::BetweenSamples(flows) = &self.jumps else { return None };
        let own = 0..forms[0].rows();
        let mut ahead = self.padded(forms);
        let mut sums: Vec<Matrix> = forms.iter().map(|form| form * 0.0).collect();
        for flow in flows.iter().rev() {
            for (sum, part) in sums.iter_mut().zip(flow.integral(&ahead)) {
                sum.add_multiple(1.0, &part.block(own.clone(), own.clone()));
            }
            ahead = flow.expected(&ahead);
        }
        Some(sums)
    }

    fn padded(&self, forms: &[Matrix]) -> Vec<Matrix> {
        let held = self.maps[0].rows() - forms[0].rows();
        forms.iter().map(|form| form.block_diagonal(&Matrix::zeros(held, held))).collect()
    }
}

/// The maps to the vector that the flows act on, and each phase's flow. Each of `noises` has, in the place of the drifts, what
/// a standard white noise multiplies.
pub(super) fn flows(
    maps: &[Matrix],
    signals: &[Matrix],
    phases: &[Phase],
    noises: &[Vec<Phase>],
    rates: &Matrix,
) -> Option<(Vec<Matrix>, Vec<Flow>)> {
    let (moving, width) = phases[0].drifts[0].shape();
    let acts = |&j: &usize| {
        let mut slopes = phases.iter().chain(noises.iter().flatten()).flat_map(|phase| &phase.drifts);
        slopes.any(|slope| !slope.column_range(j..j + 1).is_zero())
    };
    let held: Vec<usize> = (moving..width).filter(acts).collect();
    let next = maps[0].rows();
    let widened = |drift: &Matrix| {
        let mut whole = Matrix::zeros(next + held.len(), next + held.len());
        whole.set_block(0, 0, &drift.column_range(0..moving));
        whole.set_block(0, next, &drift.select_columns(&held));
        whole
    };
    let flow = |(index, phase): (usize, &Phase)| {
        let diffusions =
            |mode: usize| noises.iter().map(|noise| widened(&noise[index].drifts[mode])).collect();
        let diffusions = (0..phase.drifts.len()).map(diffusions).collect();
        Flow::with_noise(diffusions, phase.drifts.iter().map(widened).collect(), rates, phase.duration)
    };
    let start = |(map, signals): (&Matrix, &Matrix)| {
        signals
            .row_range(0..moving)
            .above(&map.row_range(moving..next))
            .above(&signals.t().select_columns(&held).t())
    };
    Some((
        maps.iter().zip(signals).map(start).collect(),
        phases.iter().enumerate().map(flow).collect::<Option<_>>()?,
    ))
}
