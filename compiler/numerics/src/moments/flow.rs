//! Second moments over one period of ẋ = F_r x, while the mode r jumps in continuous time.

use super::{as_matrix, pack, unpack};
use crate::{Matrix, Time, reciprocals};

/// Of the exponential's series. A chain of integrators needs more than its rate suggests.
const MOST_TERMS: usize = 60;
/// About how often a design or a certificate applies a flow.
const USES: f64 = 300.0;

/// Takes a quadratic form for each mode at the period's end to its expectation, given the state and the mode at the start.
#[derive(Clone)]
pub struct Flow {
    drifts: Vec<Matrix>,
    /// For each mode, each G of a term G x dw in Itô's sense, with w a standard Wiener process.
    diffusions: Vec<Vec<Matrix>>,
    rates: Matrix,
    /// The period is halved so often, to a piece over which the series converges quickly.
    halvings: i32,
    piece: f64,
    /// The whole map on packed forms, where that is cheaper than going through the pieces each time.
    matrix: Option<Matrix>,
}

impl Flow {
    /// `None` if the moments overflow within the period.
    pub fn new(drifts: Vec<Matrix>, rates: &Matrix, period: f64) -> Option<Self> {
        Self::with_noise(vec![Vec::new(); drifts.len()], drifts, rates, period)
    }

    pub(super) fn with_noise(
        diffusions: Vec<Vec<Matrix>>,
        drifts: Vec<Matrix>,
        rates: &Matrix,
        period: f64,
    ) -> Option<Self> {
        let size = drifts[0].rows();
        let magnitudes = drifts.iter().fold(Matrix::zeros(size, size), |most, drift| {
            Matrix::from_fn(size, size, |i, j| most[(i, j)].max(drift[(i, j)].abs()))
        });
        let spread = |own: &Vec<Matrix>| own.iter().map(|g| g.map(f64::abs).spectral_radius().powi(2)).sum();
        let spread = diffusions.iter().map(spread).fold(0.0, f64::max);
        let turns = 2.0 * (magnitudes.spectral_radius() + rates.largest() + spread) * period;
        let halvings = turns.is_finite().then(|| turns.max(1.0).log2().ceil() as i32)?;
        let piece = period * 0.5_f64.powi(halvings);
        let mut flow = Self { drifts, diffusions, rates: rates.clone(), halvings, piece, matrix: None };
        if flow.is_matrix_cheaper() {
            let whole = (0..halvings).fold(flow.matrix_of_a_piece(), |map, _| &map * &map);
            flow.matrix = Some(Some(whole).filter(Matrix::is_finite)?);
        }
        Some(flow)
    }

    pub(super) fn with_rates(&self, rates: &Matrix) -> Option<Self> {
        Self::with_noise(
            self.diffusions.clone(),
            self.drifts.clone(),
            rates,
            self.piece * 2_f64.powi(self.halvings),
        )
    }

    /// The flow whose `expected` takes each mode's second moments from the period's start to its end.
    pub(super) fn adjoint(&self) -> Self {
        let transposed = |matrices: &Vec<Matrix>| matrices.iter().map(Matrix::t).collect();
        // In the inner product of packed forms, an entry off the diagonal counts twice.
        let size = self.drifts[0].rows();
        let counts =
            pack(&vec![Matrix::from_fn(size, size, |i, j| 1.0 + f64::from(i != j)); self.drifts.len()]);
        let counts = counts.as_slice();
        Self {
            drifts: transposed(&self.drifts),
            diffusions: self.diffusions.iter().map(transposed).collect(),
            rates: self.rates.t(),
            matrix: self.matrix.as_ref().map(|matrix| matrix.t().scaled(&reciprocals(counts), counts)),
            ..*self
        }
    }

    fn is_matrix_cheaper(&self) -> bool {
        let size = self.drifts[0].rows() as f64;
        let modes = self.drifts.len() as f64;
        let unknowns = modes * size * (size + 1.0) / 2.0;
        // In multiplications, with 20 terms and a charge for handling each small matrix.
        let piece = 20.0 * modes * (size * size * (size + modes) + 500.0);
        let halvings = f64::from(self.halvings);
        unknowns * piece + halvings * unknowns.powi(3) < USES * halvings.exp2() * piece
    }

    fn matrix_of_a_piece(&self) -> Matrix {
        as_matrix(&|forms| self.series(forms, 0), self.drifts[0].rows(), self.drifts.len())
    }

    pub fn expected(&self, forms: &[Matrix]) -> Vec<Matrix> {
        match &self.matrix {
            Some(matrix) => unpack(&(matrix * pack(forms)), forms[0].rows()),
            None => (0..1_u64 << self.halvings).fold(forms.to_vec(), |forms, _| self.series(&forms, 0)),
        }
    }

    /// The integral of the expectation over the time that is left, from none to the whole period.
    pub fn integral(&self, forms: &[Matrix]) -> Vec<Matrix> {
        let size = forms[0].rows();
        let mut sum = pack(forms);
        if self.matrix.is_some() {
            let mut map = self.matrix_of_a_piece();
            for _ in 0..self.halvings {
                sum = &map * &sum + sum;
                map = &map * &map;
            }
        } else {
            for _ in 1..1_u64 << self.halvings {
                sum = pack(&self.series(&unpack(&sum, size), 0)) + pack(forms);
            }
        }
        self.series(&unpack(&(sum * self.piece), size), 1)
    }

    /// The series of V̇ᵢ = FᵢᵀVᵢ + VᵢFᵢ + Σⱼ λᵢⱼVⱼ over a piece, until no entry changes. With `lag` 1, that of V's mean.
    fn series(&self, forms: &[Matrix], lag: usize) -> Vec<Matrix> {
        let mut sum = forms.to_vec();
        let mut term = forms.to_vec();
        for order in 1..=MOST_TERMS {
            let slope = |i: usize| {
                let slope = Time::Continuous.change(&self.drifts[i], &term[i])
                    + Matrix::blend(self.rates.row(i).into_iter().zip(&term));
                self.diffusions[i].iter().fold(slope, |slope, g| slope + g.quad(&term[i]))
            };
            term = (0..term.len()).map(|i| slope(i) * (self.piece / (order + lag) as f64)).collect();
            let next: Vec<Matrix> = sum.iter().zip(&term).map(|(sum, term)| sum + term).collect();
            if next == sum {
                break;
            }
            sum = next;
        }
        sum
    }
}
