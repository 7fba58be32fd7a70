//! Equations over windows of a log of x and u, whose signals are smooth. Simpson's rule gives the integrals.

use ctl_numerics::Matrix;
use ctl_numerics::regression::compress;

use crate::certify::Claim;
use crate::front::model::{Data, Role, Task};
use crate::lower::identify::record::{Inputs, LEAST_EXCITATION, Record};
use crate::synth::Options;
use crate::{Result, capacity};

pub struct Windowed<'a> {
    pub record: Record<'a>,
    states: usize,
    /// The intervals in each window.
    length: usize,
}

/// For two logs z = (x, u) and z′ = (y, v), with the time τ from a window's start: a column for each Δ(e^(−ρτ) xᵢyⱼ), and
/// one for each ∫ e^(−ρτ) zᵢz′ⱼ.
pub struct Products<'w> {
    record: &'w Record<'w>,
    states: usize,
    changes: Matrix,
    integrals: Matrix,
}

pub fn window_length(options: &Options) -> Result<usize> {
    let is_valid = |length: f64| length % 2.0 == 0.0 && (2.0..=1e6).contains(&length);
    Ok(options.number("window", "an even number of sample intervals", is_valid)?.unwrap_or(20.0) as usize)
}

/// The entries of a matrix of this shape that a regression solves for, one matrix for each.
fn basis(rows: usize, cols: usize, is_symmetric: bool) -> Vec<Matrix> {
    let places =
        (0..cols).flat_map(|j| (0..rows).map(move |i| (i, j))).filter(|(i, j)| !is_symmetric || i <= j);
    places
        .map(|place| {
            Matrix::from_fn(rows, cols, |i, j| {
                f64::from(place == (i, j) || (is_symmetric && place == (j, i)))
            })
        })
        .collect()
}

fn combined(basis: &[Matrix], weights: &[f64]) -> Matrix {
    Matrix::blend(weights.iter().copied().zip(basis))
}

fn side_by_side(columns: impl Iterator<Item = Matrix>) -> Matrix {
    Matrix::from_rows(&columns.map(|column| column.as_slice().to_vec()).collect::<Vec<_>>()).t()
}

impl<'a> Windowed<'a> {
    pub fn read(task: &Task, data: &'a Data, inputs: Vec<String>, length: usize) -> Result<Self> {
        let (states, names) =
            (task.plant.dynamics.len(), [task.plant.entry_names(Role::is_state), inputs].concat());
        capacity::ESTIMATED.admit(states * states + names.len() * names.len(), data.span)?;
        let unknowns = states * (states + 1) / 2 + states * (names.len() - states);
        let record = Record::read(task, data, names, Inputs::Smooth)?;
        record.needs_rows((unknowns + 1) * length + 1).map(|()| Self { record, states, length })
    }

    pub fn state_sizes(&self) -> Vec<f64> {
        self.record.sizes(0..self.states)
    }

    pub fn input_sizes(&self) -> Vec<f64> {
        self.record.sizes(self.states..self.record.names.len())
    }

    fn count(&self) -> usize {
        (self.record.rows() - 1) / self.length
    }

    fn weights(&self, discount: f64) -> Vec<f64> {
        let simpson = |k: usize| if k == 0 || k == self.length { 1.0 } else { [2.0, 4.0][k % 2] };
        (0..=self.length)
            .map(|k| {
                simpson(k) * self.record.period / 3.0 * (-discount * self.record.period * k as f64).exp()
            })
            .collect()
    }

    /// A and B, from Δx = A∫x + B∫u.
    pub fn linear_model(&self) -> Result<[Matrix; 2]> {
        let (values, weights, (n, width)) =
            (&self.record.values, self.weights(0.0), (self.states, self.record.names.len()));
        let columns = compress(self.count(), width + n, &mut |window, row| {
            let first = window * self.length;
            (0..width).for_each(|j| {
                row[j] = (first..).zip(&weights).map(|(k, weight)| weight * values[(k, j)]).sum()
            });
            (0..n).for_each(|j| row[width + j] = values[(first + self.length, j)] - values[(first, j)]);
        });
        let fit = self.record.excited_fit(
            &columns.column_range(0..width),
            &columns.column_range(width..width + n),
            &self.record.names,
        )?;
        Ok([0..n, n..width].map(|rows| fit.coefficients.row_range(rows).t()))
    }

    /// The logs have one period.
    pub fn products(&self, other: &Windowed, discount: f64) -> Products<'_> {
        let ([own, others], weights) = ([self, other].map(|log| &log.record.values), self.weights(discount));
        let (n, width, decay) =
            (self.states, own.cols(), (-discount * self.record.period * self.length as f64).exp());
        let columns = compress(self.count().min(other.count()), n * n + width * width, &mut |window, row| {
            let (first, (changes, integrals)) = (window * self.length, row.split_at_mut(n * n));
            let product =
                |k: usize, place: usize, size: usize| own[(k, place % size)] * others[(k, place / size)];
            for (place, change) in changes.iter_mut().enumerate() {
                *change = decay * product(first + self.length, place, n) - product(first, place, n);
            }
            for (place, integral) in integrals.iter_mut().enumerate() {
                *integral =
                    (first..).zip(&weights).map(|(k, weight)| weight * product(k, place, width)).sum();
            }
        });
        Products {
            record: &self.record,
            states: n,
            changes: columns.column_range(0..n * n),
            integrals: columns.column_range(n * n..columns.cols()),
        }
    }
}

impl Products<'_> {
    fn width(&self) -> usize {
        self.record.names.len()
    }

    /// Of xᵀPy.
    fn change(&self, p: &Matrix) -> Matrix {
        &self.changes * Matrix::column(p.as_slice())
    }

    /// Of xᵀWy.
    fn integral(&self, w: &Matrix) -> Matrix {
        let inputs = self.width() - self.states;
        &self.integrals * Matrix::column(w.block_diagonal(&Matrix::zeros(inputs, inputs)).as_slice())
    }

    /// ∫ (u + Kx)ᵀYy + (v + Ky)ᵀYx
    fn coupling(&self, k: &Matrix, y: &Matrix) -> Matrix {
        let form = k.beside(&Matrix::identity(k.rows())).t() * y.beside(&Matrix::zeros(k.rows(), k.rows()));
        &self.integrals * Matrix::column((form.t() + form).as_slice())
    }

    /// That the products of the states with themselves and with the inputs are independent.
    pub fn excitation(&self) -> Result<Claim> {
        let (n, names, inputs) = (self.states, &self.record.names, self.width() - self.states);
        let (squares, mixed, zero) = (basis(n, n, true), basis(inputs, n, false), Matrix::zeros(inputs, n));
        let columns = side_by_side(
            squares.iter().map(|w| self.integral(w)).chain(mixed.iter().map(|y| self.coupling(&zero, y))),
        );
        let pairs = (0..n)
            .flat_map(|j| (0..=j).map(move |i| (i, j)))
            .chain((0..n).flat_map(|j| (n..n + inputs).map(move |i| (i, j))));
        let names: Vec<String> = pairs.map(|(i, j)| format!("{} * {}", names[i], names[j])).collect();
        self.record.excited_fit(&columns, &columns.column_range(0..1), &names)?;
        Ok(self.record.excitation(&columns, LEAST_EXCITATION))
    }

    /// P, the cost-to-go of u = −Kx under the stage cost xᵀWy; and BᵀP.
    pub fn evaluate(&self, k: &Matrix, w: &Matrix) -> Result<[Matrix; 2]> {
        let (squares, mixed) = (basis(self.states, self.states, true), basis(k.rows(), self.states, false));
        let columns = side_by_side(
            squares.iter().map(|p| self.change(p)).chain(mixed.iter().map(|y| -self.coupling(k, y))),
        );
        let entries = self.record.fit(&columns, &-self.integral(w))?.coefficients;
        let (p, y) = entries.as_slice().split_at(squares.len());
        Ok([combined(&squares, p), combined(&mixed, y)])
    }

    pub fn too_rough(&self, cause: &str) -> ctl_dsl::Diagnostic {
        self.record.unsolved(cause, "it is too noisy or too coarse; record with more digits, a shorter period and a stronger probe, or lengthen `window`")
    }

    /// LᵀP + PL, for the loop L = A − BK.
    pub fn drift(&self, k: &Matrix, b: &Matrix, p: &Matrix) -> Result<Matrix> {
        let squares = basis(self.states, self.states, true);
        let columns = side_by_side(squares.iter().map(|w| self.integral(w)));
        let fit = self.record.fit(&columns, &(self.change(p) - self.coupling(k, &(b.t() * p))))?;
        Ok(combined(&squares, fit.coefficients.as_slice()))
    }
}
