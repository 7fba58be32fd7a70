//! Gaussian random fields with zero mean: their covariance at given points, and draws that cover a box.

use crate::Matrix;
use crate::formula::scatter;
use crate::random::Random;

/// The covariance of the field's values at two positions.
pub type Kernel<'a> = dyn FnMut(&[f64], &[f64]) -> f64 + 'a;

pub const MOST_COORDINATES: usize = 3;

/// A grid is refined until it misses this share of the variance, while it has at most this many nodes.
const REFINEMENTS: [(f64, usize); 2] = [(1e-4, 400), (0.02, 2500)];

/// Why a kernel is no covariance, with the positions that show it.
#[derive(Debug, PartialEq)]
pub enum Fault {
    NotFinite([Vec<f64>; 2]),
    Asymmetric([Vec<f64>; 2]),
    NegativeVariance(Vec<f64>),
    /// With the correlation, whose magnitude is above 1.
    TooAlike([Vec<f64>; 2], f64),
    Indefinite,
}

/// Of the values at these positions. Definiteness is checked to 10⁻⁸ of the norm, on some hundreds of them.
pub fn covariance(positions: &[Vec<f64>], kernel: &mut Kernel) -> Result<Matrix, Fault> {
    let pair = |i: usize, j: usize| [positions[i].clone(), positions[j].clone()];
    let mut matrix = Matrix::zeros(positions.len(), positions.len());
    for (j, b) in positions.iter().enumerate() {
        for (i, a) in positions[..=j].iter().enumerate() {
            let value = Some(kernel(a, b)).filter(|value| value.is_finite());
            matrix[(i, j)] = value.ok_or_else(|| Fault::NotFinite(pair(i, j)))?;
            matrix[(j, i)] = matrix[(i, j)];
        }
    }
    let slack = 1e-8 * matrix.largest();
    let checked: Vec<usize> = (0..positions.len()).step_by(positions.len().div_ceil(400).max(1)).collect();
    if let Some(i) = (0..positions.len()).find(|&i| matrix[(i, i)] < -slack) {
        return Err(Fault::NegativeVariance(positions[i].clone()));
    }
    let (mut worst, mut worst_excess) = (None, slack);
    for &j in &checked {
        for &i in checked.iter().take_while(|&&i| i < j) {
            let mirrored = kernel(&positions[j], &positions[i]);
            if !mirrored.is_finite() || (mirrored - matrix[(i, j)]).abs() > slack {
                return Err(Fault::Asymmetric(pair(i, j)));
            }
            let most = (matrix[(i, i)] * matrix[(j, j)]).abs().sqrt();
            if mirrored.abs() - most > worst_excess {
                (worst, worst_excess) = (Some((i, j, mirrored / most)), mirrored.abs() - most);
            }
        }
    }
    let part = Matrix::from_fn(checked.len(), checked.len(), |i, j| matrix[(checked[i], checked[j])]);
    if part.is_zero() || part.shifted(1e-8 * part.norm()).cholesky().is_some() {
        return Ok(matrix);
    }
    Err(worst.map_or(Fault::Indefinite, |(i, j, correlation)| Fault::TooAlike(pair(i, j), correlation)))
}

/// Evenly spaced nodes, with one more beyond each end for the cubics there.
#[derive(Clone, Copy)]
struct Axis {
    low: f64,
    width: f64,
    /// Zero if the width is, and the axis is one node.
    cells: usize,
}

impl Axis {
    fn nodes(self) -> usize {
        if self.cells == 0 { 1 } else { self.cells + 3 }
    }

    fn spacing(self) -> f64 {
        self.width / self.cells.max(1) as f64
    }

    fn node(self, index: usize) -> f64 {
        self.low + (index as f64 - 1.0) * self.spacing()
    }

    /// The first of the nodes around a coordinate, and Catmull and Rom's weights. Beyond an end it is that end's value.
    fn around(self, coordinate: f64) -> (usize, [f64; 4]) {
        if self.cells == 0 {
            return (0, [1.0, 0.0, 0.0, 0.0]);
        }
        let place = ((coordinate - self.low) / self.spacing()).clamp(0.0, self.cells as f64);
        let cell = (place as usize).min(self.cells - 1);
        let (s, r) = (place - cell as f64, 1.0 - (place - cell as f64));
        let inner = |s: f64| 1.0 + s * s * (1.5 * s - 2.5);
        (cell, [-0.5 * s * r * r, inner(s), inner(r), -0.5 * r * s * s])
    }
}

/// A field on a grid.
pub struct Table {
    axes: Vec<Axis>,
    /// The columns, from the diagonal down, of a triangular factor of the covariance of the nodes in `order`.
    factor: Vec<Vec<f64>>,
    /// In a node's number, the first axis varies fastest.
    order: Vec<usize>,
    /// About this share of the field's variance is lost between the nodes.
    pub missed: f64,
}

impl Table {
    /// `bounds` has the two ends of each coordinate. Where the kernel gives no variance, the field is zero.
    pub fn new(bounds: &[[f64; 2]], kernel: &mut Kernel) -> Self {
        let axis =
            |&[low, high]: &[f64; 2]| Axis { low, width: high - low, cells: if high > low { 4 } else { 0 } };
        let mut table = Self {
            axes: bounds.iter().map(axis).collect(),
            factor: Vec::new(),
            order: Vec::new(),
            missed: 0.0,
        };
        for (wanted, most) in REFINEMENTS {
            loop {
                let misses: Vec<f64> = (0..bounds.len()).map(|axis| table.miss(axis, kernel)).collect();
                table.missed = misses.iter().sum();
                let worst = (0..misses.len()).max_by(|&a, &b| misses[a].total_cmp(&misses[b])).unwrap_or(0);
                let (own, added) = (table.axes[worst], table.axes[worst].cells / 4);
                if table.missed <= wanted || table.nodes() / own.nodes() * (own.nodes() + added) > most {
                    break;
                }
                table.axes[worst].cells += added;
            }
        }
        table.factorise(kernel);
        table
    }

    fn nodes(&self) -> usize {
        self.axes.iter().map(|axis| axis.nodes()).product()
    }

    /// The variance of the error of interpolating along one axis, as a share of the field's, averaged over the box.
    fn miss(&self, along: usize, kernel: &mut Kernel) -> f64 {
        const SPOTS: usize = 64;
        // Multiples of irrational numbers fill the box evenly, and never fall in step with the grid.
        const STRIDES: [f64; MOST_COORDINATES] = [0.618_033_988_7, 0.414_213_562_4, 0.732_050_807_6];
        let axis = self.axes[along];
        let mut at = |spot: usize| {
            let spread =
                |(axis, stride): (&Axis, f64)| axis.low + axis.width * (spot as f64 * stride).fract();
            let centre: Vec<f64> = self.axes.iter().zip(STRIDES).map(spread).collect();
            let (first, weights) = axis.around(centre[along]);
            let mut terms = vec![(-1.0, centre.clone())];
            for (index, weight) in (first..).zip(weights) {
                let mut node = centre.clone();
                node[along] = axis.node(index);
                terms.push((weight, node));
            }
            let pairs = terms.iter().flat_map(|a| terms.iter().map(move |b| (a, b)));
            let error: f64 = pairs.map(|(a, b)| a.0 * b.0 * kernel(&a.1, &b.1)).sum();
            let share = error / kernel(&centre, &centre);
            if share > 0.0 { share.min(1.0) } else { 0.0 }
        };
        (1..=SPOTS).map(&mut at).sum::<f64>() / SPOTS as f64
    }

    /// Cholesky's method, pivoting on the node whose variance is least explained, until all are.
    fn factorise(&mut self, kernel: &mut Kernel) {
        let position = |mut index: usize| -> Vec<f64> {
            let coordinate = |axis: &Axis| {
                let own = index % axis.nodes();
                index /= axis.nodes();
                axis.node(own)
            };
            self.axes.iter().map(coordinate).collect()
        };
        let positions: Vec<Vec<f64>> = (0..self.nodes()).map(position).collect();
        let usable = |value: f64| if value.is_finite() { value } else { 0.0 };
        let variances: Vec<f64> = positions.iter().map(|node| usable(kernel(node, node)).max(0.0)).collect();
        // Each node that is not yet a pivot, with the variance that it has left.
        let mut open: Vec<(usize, f64)> = variances.iter().copied().enumerate().collect();
        loop {
            let share = |i: usize| open[i].1 / variances[open[i].0];
            let Some(next) =
                (0..open.len()).filter(|&i| share(i) > 1e-8).max_by(|&a, &b| share(a).total_cmp(&share(b)))
            else {
                return self.order.extend(open.iter().map(|(node, _)| node));
            };
            open.swap(0, next);
            let (pivot, root) = (open[0].0, open[0].1.sqrt());
            let mut column: Vec<f64> =
                open.iter().map(|&(node, _)| usable(kernel(&positions[node], &positions[pivot]))).collect();
            for earlier in &mut self.factor {
                let done = earlier.len() - open.len();
                earlier.swap(done, done + next);
                let weight = earlier[done];
                column
                    .iter_mut()
                    .zip(&earlier[done..])
                    .for_each(|(entry, earlier)| *entry -= weight * earlier);
            }
            for (entry, (_, left)) in column.iter_mut().zip(&mut open) {
                // No node may get more than its variance, as it would where the kernel has left its domain.
                *entry = (*entry / root).clamp(-left.sqrt(), left.sqrt());
                *left = (*left - *entry * *entry).max(0.0);
            }
            self.order.push(open.remove(0).0);
            self.factor.push(column);
        }
    }

    /// One field, as its value at each node.
    pub fn draw(&self, random: &mut Random) -> Vec<f64> {
        let (mut ordered, mut values) = (vec![0.0; self.nodes()], vec![0.0; self.nodes()]);
        for (first, column) in self.factor.iter().enumerate() {
            let weight = random.normal();
            ordered[first..].iter_mut().zip(column).for_each(|(value, entry)| *value += weight * entry);
        }
        scatter(&ordered, &self.order, &mut values);
        values
    }

    /// A drawn field at each of the stacked positions.
    pub fn interpolate(&self, values: &[f64], positions: &[f64], into: &mut [f64]) {
        for (value, position) in into.iter_mut().zip(positions.chunks(self.axes.len())) {
            *value = interpolate(&self.axes, values, position);
        }
    }
}

fn interpolate(axes: &[Axis], values: &[f64], position: &[f64]) -> f64 {
    let Some((last, inner)) = axes.split_last() else { return values[0] };
    let ((first, weights), stride) = (last.around(position[inner.len()]), values.len() / last.nodes());
    let layers = values[first * stride..].chunks(stride).zip(weights);
    layers.map(|(layer, weight)| weight * interpolate(inner, layer, position)).sum()
}
