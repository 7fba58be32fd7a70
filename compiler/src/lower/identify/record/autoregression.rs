//! Faults that spoil a fit without making it fail: an offset, and a feedback that acted during the record. Both show in
//! a regression of each response on the log's past, which needs no model.

use std::ops::Range;

use ctl_numerics::Matrix;
use ctl_numerics::regression::{Fit, compress_windows, lengths};

/// The lags that are tried, unless the plant has more states. A sensor's noise makes a fit need more than the order.
const USUAL_LAGS: usize = 12;
/// Bounds on the work: the entries in a window, and its square times the rows.
const WIDEST: usize = 100;
const MOST_PRODUCTS: usize = 100_000_000;
/// Rows beyond the regressors, without which a residual says little of the noise.
const LEAST_FREEDOM: usize = 10;
/// A residual below this share of its signal is the rounding of the fit.
const ROUNDING: f64 = 1e-8;

/// The standard errors at which a constant term counts. Under an integrator their law is Dickey and Fuller's, which
/// passes 3.5 once in a hundred logs. That suffices for a signal that stays `FAR` deviations from zero.
const SIGNIFICANT: f64 = 6.0;
const LIKELY: f64 = 3.5;
const FAR: f64 = 5.0;
/// An equilibrium that is within this share of each response's deviation does no harm.
const SLIGHT_OFFSET: f64 = 0.2;

/// The steps within which a feedback is taken to answer, and the share of the noise that it must explain to matter.
const LEADS: usize = 4;
const SLIGHT_FEEDBACK: f64 = 0.02;

/// How a column of the log enters.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// A state or an output.
    Response,
    /// An input or a noise that shows from the next row on, or in its own row already.
    Delayed,
    Direct,
}

pub struct Layout {
    pub parts: Vec<Part>,
    /// The lags that explain a log without noise.
    pub order: usize,
    /// Whether the inputs move between rows. Interpolation then leaves a residual that is no white noise.
    pub is_smooth: bool,
}

/// The compressed windows of the log, with a 1 in each row.
struct Windows<'l> {
    layout: &'l Layout,
    columns: Matrix,
    count: usize,
    /// The step of a window that is explained, which is also the most lags.
    now: usize,
}

impl<'l> Windows<'l> {
    /// With as many lags as the log bears, up to `lags`, and `leads` steps from the present one on.
    fn new(layout: &'l Layout, values: &Matrix, lags: usize, leads: usize) -> Option<Self> {
        let width = values.cols();
        let bearable = (values.rows() / (4 * width)).min(WIDEST / width).max(layout.order);
        let now = lags.min(bearable);
        let size = (now + leads) * (width + 1);
        let count =
            (values.rows() + 1).checked_sub(now + leads)?.min((MOST_PRODUCTS / (size * size)).max(4 * size));
        let rows = count + now + leads - 1;
        let signals = values.row_range(0..rows).beside(&Matrix::from_columns(rows, 1, vec![1.0; rows]));
        (size <= 4 * WIDEST).then(|| Self {
            layout,
            columns: compress_windows(&signals, now + leads, count),
            count,
            now,
        })
    }

    fn constant(&self) -> usize {
        self.layout.parts.len()
    }

    /// The columns of these steps whose part is wanted.
    fn places(&self, steps: Range<usize>, is_wanted: fn(Part) -> bool) -> Vec<usize> {
        let parts = &self.layout.parts;
        let own = (0..parts.len()).filter(|&j| is_wanted(parts[j]));
        steps.flat_map(|step| own.clone().map(move |j| step * (parts.len() + 1) + j)).collect()
    }

    fn present(&self, is_wanted: fn(Part) -> bool) -> Vec<usize> {
        self.places(self.now..self.now + 1, is_wanted)
    }

    fn past(&self, lags: usize) -> Vec<usize> {
        self.places(self.now - lags..self.now, |_| true)
    }

    /// Of the present responses. `None` without the rows for it.
    fn regress(&self, regressors: &[usize]) -> Option<Regression> {
        let freedom = self.count.checked_sub(regressors.len()).filter(|&freedom| freedom >= LEAST_FREEDOM)?;
        let targets = self.columns.select_columns(&self.present(|part| part == Part::Response));
        let fit = Fit::new(&self.columns.select_columns(regressors), &targets)?;
        let squares = |(j, length): (usize, f64)| {
            fit.residual.column_range(j..j + 1).norm().powi(2) + (ROUNDING * length).powi(2)
        };
        let squares = lengths(&targets).into_iter().enumerate().map(squares).collect();
        Some(Regression { coefficients: fit.coefficients, squares, freedom: freedom as f64 })
    }
}

struct Regression {
    coefficients: Matrix,
    /// Each response's sum of squared residuals.
    squares: Vec<f64>,
    freedom: f64,
}

impl Regression {
    /// Schwarz's criterion, which is least for the best number of lags.
    fn criterion(&self, count: f64) -> f64 {
        self.squares.iter().map(|squares| count * squares.ln() + (count - self.freedom) * count.ln()).sum()
    }

    /// The most by which a fit with fewer regressors leaves more of a response, as a share of what this one leaves.
    fn gain_over(&self, plainer: &Self) -> f64 {
        self.squares.iter().zip(&plainer.squares).map(|(own, other)| other / own - 1.0).fold(0.0, f64::max)
    }
}

/// A column's mean and standard deviation.
fn moments(values: &Matrix, column: usize) -> (f64, f64) {
    let count = values.rows() as f64;
    let entries = &values.as_slice()[column * values.rows()..][..values.rows()];
    let mean = entries.iter().sum::<f64>() / count;
    (mean, (entries.iter().map(|entry| (entry - mean) * (entry - mean)).sum::<f64>() / count).sqrt())
}

impl Layout {
    /// If the plant does not rest at zero: the column that is furthest from zero for its spread, and its mean.
    pub fn offset(&self, values: &Matrix) -> Option<(usize, f64)> {
        let most_lags = if self.is_smooth { self.order } else { self.order.max(USUAL_LAGS) };
        let windows = Windows::new(self, values, most_lags, 1)?;
        let plain = |lags: usize| [windows.past(lags), windows.present(|part| part == Part::Direct)].concat();
        let with_constant =
            |lags: usize| Some((lags, windows.regress(&[plain(lags), vec![windows.constant()]].concat())?));
        let criterion = |(_, fit): &(usize, Regression)| fit.criterion(windows.count as f64);
        let (lags, fit) = (1..=windows.now)
            .filter_map(with_constant)
            .min_by(|a, b| criterion(a).total_cmp(&criterion(b)))?;
        let gain = fit.gain_over(&windows.regress(&plain(lags))?);
        let errors = (gain * fit.freedom).sqrt();
        if errors < LIKELY || (self.is_smooth && gain < 1.0) {
            return None;
        }

        // Without inputs the responses rest at y = ΣAᵢy + c. Here each is counted in its own deviations.
        let width = self.parts.len();
        let moments: Vec<(f64, f64)> = (0..width).map(|j| moments(values, j)).collect();
        let responses: Vec<usize> = (0..width).filter(|&j| self.parts[j] == Part::Response).collect();
        let unit =
            |i: usize| Some(moments[responses[i]].1).filter(|&deviation| deviation > 0.0).unwrap_or(1.0);
        let leak = Matrix::from_fn(responses.len(), responses.len(), |i, j| {
            let sum: f64 = (0..lags).map(|lag| fit.coefficients[(lag * width + responses[j], i)]).sum();
            f64::from(i == j) - sum * unit(j) / unit(i)
        });
        let last = fit.coefficients.rows() - 1;
        let constant = Matrix::from_fn(responses.len(), 1, |i, _| fit.coefficients[(last, i)] / unit(i));
        let rest = leak.solve(&constant).map_or(f64::INFINITY, |rest| rest.largest());

        let distance = |j: usize| moments[j].0.abs() / moments[j].1.max(f64::MIN_POSITIVE);
        let furthest = (0..width).max_by(|&a, &b| distance(a).total_cmp(&distance(b)))?;
        let is_far = rest > FAR && distance(furthest) > FAR;
        (rest > SLIGHT_OFFSET && (errors > SIGNIFICANT || is_far)).then_some((furthest, moments[furthest].0))
    }

    /// The share of a response's noise that the inputs answer, if they do. This is Sims's test: in open loop, later
    /// inputs say nothing of a response that its past does not.
    pub fn feedback(&self, values: &Matrix) -> Option<f64> {
        let windows = Windows::new(self, values, self.order.max(USUAL_LAGS) + LEADS, LEADS)?;
        let lags = windows.now.saturating_sub(LEADS).max(self.order);
        let is_input = |part: Part| part != Part::Response;
        let past = [windows.past(lags), vec![windows.constant()]].concat();
        let later = windows.places(windows.now..windows.now + LEADS, is_input);
        let earlier = windows.places(0..windows.now - lags, is_input);
        let plain = windows.regress(&past)?;
        let fit = windows.regress(&[&past[..], &later].concat())?;
        let gain = fit.gain_over(&plain);
        // Later values of a sum of tones only stand in for earlier ones, which then explain as much.
        let stand_in = windows.regress(&[past, earlier].concat())?.gain_over(&plain);
        // The law is χ² with this mean, whose tail is longer than a normal one's.
        let mean = later.len() as f64;
        let is_significant = gain * fit.freedom > mean + SIGNIFICANT * ((2.0 * mean).sqrt() + 2.0);
        (is_significant && gain > SLIGHT_FEEDBACK && gain > 2.0 * stand_in).then_some(gain / (1.0 + gain))
    }
}
