//! Matrices that share one slice of memory. An entry that is out of range reads as NaN, which stands in for a panic.

use core::cell::Cell;
use core::ops::Range;

#[derive(Clone, Copy)]
pub struct View<'a> {
    cells: &'a [Cell<f64>],
    pub rows: usize,
    pub cols: usize,
    strides: [usize; 2],
}

/// Hands out a memory piece by piece. On an empty one, it measures what is needed.
pub struct Arena<'a> {
    cells: &'a [Cell<f64>],
    pub used: usize,
}

impl<'a> Arena<'a> {
    pub fn new(memory: &'a mut [f64]) -> Self {
        Self { cells: Cell::from_mut(memory).as_slice_of_cells(), used: 0 }
    }

    pub fn matrix(&mut self, rows: usize, cols: usize) -> View<'a> {
        let cells = self.cells.get(self.used..).unwrap_or_default();
        self.used += rows * cols;
        View { cells, rows, cols, strides: [1, rows] }
    }

    pub fn matrices<const N: usize>(&mut self, rows: usize, cols: usize) -> [View<'a>; N] {
        core::array::from_fn(|_| self.matrix(rows, cols))
    }
}

impl View<'_> {
    fn cell(&self, i: usize, j: usize) -> Option<&Cell<f64>> {
        self.cells.get(i * self.strides[0] + j * self.strides[1])
    }

    pub fn get(self, i: usize, j: usize) -> f64 {
        self.cell(i, j).map_or(f64::NAN, Cell::get)
    }

    pub fn set(self, i: usize, j: usize, value: f64) {
        self.cell(i, j).inspect(|cell| cell.set(value));
    }

    /// These two are of a scalar.
    pub fn value(self) -> f64 {
        self.get(0, 0)
    }

    pub fn put(self, value: f64) {
        self.set(0, 0, value);
    }

    pub fn t(self) -> Self {
        Self { rows: self.cols, cols: self.rows, strides: [self.strides[1], self.strides[0]], ..self }
    }

    pub fn columns(self, range: Range<usize>) -> Self {
        let cells = self.cells.get(range.start * self.strides[1]..).unwrap_or_default();
        Self { cells, cols: range.len(), ..self }
    }

    pub fn column(self, j: usize) -> Self {
        self.columns(j..j + 1)
    }

    pub fn row_range(self, range: Range<usize>) -> Self {
        self.t().columns(range).t()
    }

    /// All entries as a column, of a matrix as the arena gave it.
    pub fn flat(self) -> Self {
        Self { rows: self.rows * self.cols, cols: 1, ..self }
    }

    fn places(self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.cols).flat_map(move |j| (0..self.rows).map(move |i| (i, j)))
    }

    /// Column by column.
    pub fn entries(self) -> impl Iterator<Item = f64> {
        self.places().map(move |(i, j)| self.get(i, j))
    }

    pub fn fill(self, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        self.places().for_each(|(i, j)| self.set(i, j, entry(i, j)));
        self
    }

    /// From entries by columns.
    pub fn load(self, entries: &[f64]) -> Self {
        self.places().zip(entries).for_each(|((i, j), &entry)| self.set(i, j, entry));
        self
    }

    pub fn zero(self) -> Self {
        self.fill(|_, _| 0.0)
    }

    pub fn copy(self, other: Self) -> Self {
        self.fill(|i, j| other.get(i, j))
    }

    pub fn add_multiple(self, factor: f64, other: Self) -> Self {
        self.fill(|i, j| self.get(i, j) + factor * other.get(i, j))
    }

    /// Adds factor · left · right. Neither may overlap this one.
    pub fn add_product(self, factor: f64, left: Self, right: Self) -> Self {
        self.fill(|i, j| self.get(i, j) + factor * left.t().column(i).dot(right.column(j)))
    }

    pub fn product(self, left: Self, right: Self) -> Self {
        self.zero().add_product(1.0, left, right)
    }

    /// The sum of the products of like entries.
    pub fn dot(self, other: Self) -> f64 {
        self.places().map(|(i, j)| self.get(i, j) * other.get(i, j)).sum()
    }

    /// xᵀ M x
    pub fn quad(self, x: Self) -> f64 {
        (0..self.cols).map(|j| self.column(j).dot(x) * x.get(j, 0)).sum()
    }

    pub fn symmetrise(self) -> Self {
        self.fill(|i, j| if i > j { 0.5 * (self.get(i, j) + self.get(j, i)) } else { self.get(j, i) })
    }

    /// Whether no magnitude is above `bound`, or NaN.
    pub fn is_within(self, bound: f64) -> bool {
        self.entries().all(|entry| entry.abs() <= bound)
    }

    /// Turns `right` into M⁻¹ `right`, by Gauss–Jordan elimination that overwrites M. Without `pivots`, the result
    /// tells whether a symmetric M is positive definite; with them, whether it is regular.
    pub fn divide(self, right: Self, pivots: bool) -> bool {
        for k in 0..self.rows {
            let larger = |best: usize, i: usize| {
                if pivots && self.get(i, k).abs() > self.get(best, k).abs() { i } else { best }
            };
            let best = (k..self.rows).fold(k, larger);
            let pivot = self.get(best, k);
            if !(pivot.is_normal() && (pivots || pivot > 0.0)) {
                return false;
            }
            let multiples = self.column(k);
            multiples.set(best, 0, multiples.get(k, 0));
            for column in
                (k + 1..self.cols).map(|j| self.column(j)).chain((0..right.cols).map(|j| right.column(j)))
            {
                let share = column.get(best, 0) / pivot;
                column.set(best, 0, column.get(k, 0));
                column.add_multiple(-share, multiples).set(k, 0, share);
            }
        }
        right.is_within(f64::MAX)
    }
}
