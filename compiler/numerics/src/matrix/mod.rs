//! A dense real matrix. Operations on mismatched shapes are faults of the caller, and panic.

mod arithmetic;
mod basis;
mod eigen;
mod francis;
mod inverses;
mod solve;
mod sparse;
mod svd;
mod tridiagonal;

use ctl_runtime::learning::View;
use std::ops::{Index, IndexMut, Range};

use nalgebra::DMatrix;

pub(crate) use arithmetic::{by_value_too, scaling_too};
pub(crate) use basis::Basis;
pub use eigen::{Complex, SymmetricEigen};
pub use svd::Svd;

#[derive(Clone, Debug, PartialEq)]
pub struct Matrix(DMatrix<f64>);

impl Matrix {
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self(DMatrix::zeros(rows, cols))
    }

    pub fn identity(size: usize) -> Self {
        Self(DMatrix::identity(size, size))
    }

    pub fn scalar(value: f64) -> Self {
        Self::column(&[value])
    }

    pub fn column(entries: &[f64]) -> Self {
        Self::from_columns(entries.len(), 1, entries.to_vec())
    }

    pub fn diagonal(entries: &[f64]) -> Self {
        Self::from_fn(entries.len(), entries.len(), |i, j| if i == j { entries[i] } else { 0.0 })
    }

    pub fn from_columns(rows: usize, cols: usize, entries: Vec<f64>) -> Self {
        Self(DMatrix::from_vec(rows, cols, entries))
    }

    pub fn from_rows<Row: AsRef<[f64]>>(rows: &[Row]) -> Self {
        Self::from_fn(rows.len(), rows.first().map_or(0, |row| row.as_ref().len()), |i, j| {
            rows[i].as_ref()[j]
        })
    }

    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        Self::from_columns(rows, cols, (0..rows * cols).map(|k| entry(k % rows, k / rows)).collect())
    }

    /// Rows of blocks.
    pub fn blocks(blocks: &[&[&Matrix]]) -> Self {
        let cols = blocks.first().map_or(0, |row| row.iter().map(|block| block.cols()).sum());
        let mut whole = Self::zeros(blocks.iter().map(|row| row[0].rows()).sum(), cols);
        let mut top = 0;
        for row in blocks {
            let mut left = 0;
            for block in *row {
                assert_eq!(block.rows(), row[0].rows(), "blocks side by side need one height");
                whole.set_block(top, left, block);
                left += block.cols();
            }
            assert_eq!(left, cols, "rows of blocks need one width");
            top += row[0].rows();
        }
        whole
    }

    pub fn beside(&self, right: &Matrix) -> Self {
        Self::blocks(&[&[self, right]])
    }

    pub fn above(&self, below: &Matrix) -> Self {
        Self::blocks(&[&[self], &[below]])
    }

    pub fn block_diagonal(&self, next: &Matrix) -> Self {
        let mut whole = Self::zeros(self.rows() + next.rows(), self.cols() + next.cols());
        whole.set_block(0, 0, self);
        whole.set_block(self.rows(), self.cols(), next);
        whole
    }

    /// The Kronecker product.
    pub fn kron(&self, inner: &Matrix) -> Self {
        Self(self.0.kronecker(&inner.0))
    }

    /// Σ weight · matrix, of at least one.
    pub fn blend<'a>(parts: impl IntoIterator<Item = (f64, &'a Matrix)>) -> Self {
        let mut parts = parts.into_iter();
        let (weight, first) = parts.next().expect("there is a part");
        let mut sum = first * weight;
        for (weight, part) in parts.filter(|(weight, _)| *weight != 0.0) {
            sum.add_multiple(weight, part);
        }
        sum
    }

    pub fn rows(&self) -> usize {
        self.0.nrows()
    }

    pub fn cols(&self) -> usize {
        self.0.ncols()
    }

    pub fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    /// The entries, column by column.
    pub fn as_slice(&self) -> &[f64] {
        self.0.as_slice()
    }

    pub fn row(&self, i: usize) -> Vec<f64> {
        self.0.row(i).iter().copied().collect()
    }

    pub fn diagonal_entries(&self) -> Vec<f64> {
        (0..self.rows().min(self.cols())).map(|i| self[(i, i)]).collect()
    }

    pub fn block(&self, rows: Range<usize>, cols: Range<usize>) -> Self {
        Self(self.0.view((rows.start, cols.start), (rows.len(), cols.len())).into_owned())
    }

    pub fn row_range(&self, rows: Range<usize>) -> Self {
        self.block(rows, 0..self.cols())
    }

    pub fn column_range(&self, cols: Range<usize>) -> Self {
        self.block(0..self.rows(), cols)
    }

    pub fn select_columns(&self, cols: &[usize]) -> Self {
        Self::from_fn(self.rows(), cols.len(), |i, j| self[(i, cols[j])])
    }

    pub fn select(&self, rows: &[usize], cols: &[usize]) -> Self {
        Self::from_fn(rows.len(), cols.len(), |i, j| self[(rows[i], cols[j])])
    }

    pub fn set_block(&mut self, top: usize, left: usize, block: &Matrix) {
        self.0.view_mut((top, left), block.shape()).copy_from(&block.0);
    }

    /// The transpose.
    pub fn t(&self) -> Self {
        Self(self.0.transpose())
    }

    /// (M + Mᵀ)/2
    pub fn symmetric(&self) -> Self {
        (self + self.t()) * 0.5
    }

    /// Mᵀ W M, exactly symmetric.
    pub fn quad(&self, weight: &Matrix) -> Self {
        (self.t() * (weight * self)).symmetric()
    }

    /// The product, with zero for each entry that is only what is left of a cancellation.
    pub fn product_without_dust(&self, right: &Matrix) -> Self {
        let (values, sizes) = (self * right, self.map(f64::abs) * right.map(f64::abs));
        Self(values.0.zip_map(&sizes.0, |value, size| if value.abs() <= 1e-14 * size { 0.0 } else { value }))
    }

    /// M + sI
    pub fn shifted(&self, by: f64) -> Self {
        self + Self::identity(self.rows()) * by
    }

    /// diag(left) M diag(right)
    pub fn scaled(&self, left: &[f64], right: &[f64]) -> Self {
        Self::from_fn(self.rows(), self.cols(), |i, j| left[i] * self[(i, j)] * right[j])
    }

    pub fn map(&self, mut function: impl FnMut(f64) -> f64) -> Self {
        Self::from_columns(
            self.rows(),
            self.cols(),
            self.as_slice().iter().map(|&entry| function(entry)).collect(),
        )
    }

    pub fn trace(&self) -> f64 {
        self.0.trace()
    }

    /// The Frobenius norm.
    pub fn norm(&self) -> f64 {
        self.0.norm()
    }

    /// The largest magnitude of an entry.
    pub fn largest(&self) -> f64 {
        self.as_slice().iter().map(|entry| entry.abs()).max_by(f64::total_cmp).unwrap_or(0.0)
    }

    pub fn is_zero(&self) -> bool {
        self.as_slice().iter().all(|&entry| entry == 0.0)
    }

    pub fn is_finite(&self) -> bool {
        self.as_slice().iter().all(|entry| entry.is_finite())
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline]
    fn index(&self, place: (usize, usize)) -> &f64 {
        &self.0[place]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, place: (usize, usize)) -> &mut f64 {
        &mut self.0[place]
    }
}

pub fn reciprocals(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| value.recip()).collect()
}

/// The places of the upper triangle, by columns.
pub(crate) fn triangle(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|j| (0..=j).map(move |i| (i, j)))
}

/// Where an entry of a symmetric matrix stands among those.
pub(crate) fn place_in_triangle(i: usize, j: usize) -> usize {
    i.max(j) * (i.max(j) + 1) / 2 + i.min(j)
}

/// Scaling by a power of two does not round.
pub(crate) fn nearest_power_of_two(value: f64) -> f64 {
    if value.is_normal() { value.abs().log2().round().exp2() } else { 1.0 }
}

impl From<View<'_>> for Matrix {
    fn from(view: View) -> Self {
        Self::from_columns(view.rows, view.cols, view.entries().collect())
    }
}
