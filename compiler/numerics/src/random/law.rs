//! The laws of noises and starts.

use super::Random;
use super::normal::Truncated;
use crate::Matrix;

/// A law on vectors, with its true mean and covariance.
#[derive(Clone, Debug)]
pub struct Law {
    pub mean: Vec<f64>,
    pub covariance: Matrix,
    sampler: Sampler,
}

#[derive(Clone, Debug)]
enum Sampler {
    Normal {
        mean: Vec<f64>,
        root: Matrix,
    },
    Uniform {
        lower: Vec<f64>,
        upper: Vec<f64>,
    },
    Truncated(Vec<Truncated>),
    /// One of these, each as likely.
    Rows(Vec<Vec<f64>>),
    /// Draws of the inner law until one falls in the box.
    Rejecting {
        inner: Box<Sampler>,
        lower: Vec<f64>,
        upper: Vec<f64>,
    },
}

impl Law {
    /// `None` unless the covariance is semidefinite.
    pub fn normal(mean: Vec<f64>, covariance: Matrix) -> Option<Law> {
        let root = covariance.root().filter(|_| covariance.is_semidefinite())?;
        Some(Law { sampler: Sampler::Normal { mean: mean.clone(), root }, mean, covariance })
    }

    pub fn certain(value: Vec<f64>) -> Law {
        Law::uniform(value.clone(), value)
    }

    pub fn uniform(lower: Vec<f64>, upper: Vec<f64>) -> Law {
        let ends = || lower.iter().zip(&upper);
        let variances: Vec<f64> = ends().map(|(low, high)| (high - low).powi(2) / 12.0).collect();
        let mean = ends().map(|(low, high)| 0.5 * (low + high)).collect();
        Law { mean, covariance: Matrix::diagonal(&variances), sampler: Sampler::Uniform { lower, upper } }
    }

    /// The law that gives each row the same probability.
    pub fn samples(rows: &Matrix) -> Law {
        let (share, ones) = ((rows.rows() as f64).recip(), Matrix::column(&vec![1.0; rows.rows()]));
        let mean = ones.t() * rows * share;
        let deviations = rows - ones * &mean;
        let sampler = Sampler::Rows((0..rows.rows()).map(|i| rows.row(i)).collect());
        Law { mean: mean.row(0), covariance: (deviations.t() * &deviations).symmetric() * share, sampler }
    }

    /// A draw of each law, stacked.
    pub fn draw_all(laws: &[Law], random: &mut Random, mut into: &mut [f64]) {
        for law in laws {
            law.draw(random, into.split_off_mut(..law.mean.len()).expect("there is room for each"));
        }
    }

    /// wᵀ `weight` w for this many seeded draws w of the stacked laws, ascending.
    pub fn sorted_squares(laws: &[Law], weight: &Matrix, count: usize) -> Vec<f64> {
        let (mut random, mut draw) = (Random::new(0, 0), vec![0.0; weight.rows()]);
        let square = |_| {
            Self::draw_all(laws, &mut random, &mut draw);
            let columns = weight.as_slice().chunks(draw.len()).zip(&draw);
            columns.map(|(column, entry)| entry * ctl_runtime::affine::dot(column, &draw)).sum()
        };
        let mut squares: Vec<f64> = (0..count).map(square).collect();
        squares.sort_unstable_by(f64::total_cmp);
        squares
    }

    /// This normal law, cut to a box. `None` if the box holds too little of it to draw from.
    ///
    /// The moments are exact for independent entries. For correlated ones they come from 200,000 seeded draws.
    pub fn truncated(self, lower: Vec<f64>, upper: Vec<f64>) -> Option<Law> {
        let variances = self.covariance.diagonal_entries();
        if self.covariance == Matrix::diagonal(&variances) {
            let entry = |i: usize| Truncated::new(self.mean[i], variances[i].sqrt(), lower[i], upper[i]);
            let entries: Vec<Truncated> = (0..variances.len()).map(entry).collect::<Option<_>>()?;
            let (mean, variances): (Vec<f64>, Vec<f64>) = entries.iter().map(Truncated::moments).unzip();
            return Some(Law {
                mean,
                covariance: Matrix::diagonal(&variances),
                sampler: Sampler::Truncated(entries),
            });
        }
        const DRAWS: usize = 200_000;
        let size = self.mean.len();
        let (mut random, mut draw) = (Random::new(0, 0), vec![0.0; size]);
        let mut lands_inside = |_: &usize| {
            self.draw(&mut random, &mut draw);
            inside(&draw, &lower, &upper)
        };
        if (0..10_000).filter(|draw| lands_inside(draw)).count() < 100 {
            return None;
        }
        let symmetric = (0..size).all(|i| upper[i] - self.mean[i] == self.mean[i] - lower[i]);
        let sampler = Sampler::Rejecting { inner: Box::new(self.sampler), lower, upper };
        let centre = Matrix::column(&self.mean);
        let (mut first, mut second) = (Matrix::zeros(size, 1), Matrix::zeros(size, size));
        for _ in 0..DRAWS {
            sampler.draw(&mut random, &mut draw);
            let deviation = Matrix::column(&draw) - &centre;
            second = second + &deviation * deviation.t();
            first = first + deviation;
        }
        let shift = first * if symmetric { 0.0 } else { 1.0 / DRAWS as f64 };
        let covariance = second * (1.0 / DRAWS as f64) - &shift * shift.t();
        Some(Law { mean: (centre + shift).as_slice().to_vec(), covariance, sampler })
    }

    pub fn draw(&self, random: &mut Random, into: &mut [f64]) {
        self.sampler.draw(random, into);
    }
}

fn inside(point: &[f64], lower: &[f64], upper: &[f64]) -> bool {
    point.iter().zip(lower).zip(upper).all(|((value, low), high)| low <= value && value <= high)
}

impl Sampler {
    fn draw(&self, random: &mut Random, into: &mut [f64]) {
        match self {
            Sampler::Normal { mean, root } => {
                into.copy_from_slice(mean);
                for column in root.as_slice().chunks(mean.len()) {
                    ctl_runtime::affine::add_multiple(into, random.normal(), column);
                }
            }
            Sampler::Uniform { lower, upper } => {
                for ((value, low), high) in into.iter_mut().zip(lower).zip(upper) {
                    *value = low + (high - low) * random.uniform();
                }
            }
            Sampler::Rows(rows) => into.copy_from_slice(&rows[random.below(rows.len())]),
            Sampler::Truncated(entries) => {
                for (value, entry) in into.iter_mut().zip(entries) {
                    *value = entry.draw(random);
                }
            }
            Sampler::Rejecting { inner, lower, upper } => {
                // About one draw in a hundred lands inside at the least, so the clamp is as good as unreachable.
                for _ in 0..10_000 {
                    inner.draw(random, into);
                    if inside(into, lower, upper) {
                        return;
                    }
                }
                ctl_runtime::limits::clamp(into, lower, upper);
            }
        }
    }
}
