//! Matrices of wires.

use ctl_numerics::Matrix;
use ctl_numerics::circuit::Routine;

use super::wire::tracer_of;
use super::{Rows, Wire, dot, numbers, product, wires};
use crate::front::expr::Unary;

/// An elimination of a higher order is left to a loop.
const LARGEST_WRITTEN_OUT: usize = 4;

pub fn transposed<'t>(rows: &Rows<'t>) -> Rows<'t> {
    (0..rows.first().map_or(0, Vec::len)).map(|j| rows.iter().map(|row| row[j]).collect()).collect()
}

pub fn identity<'t>(order: usize) -> Rows<'t> {
    (0..order).map(|i| (0..order).map(|j| u8::from(i == j).into()).collect()).collect()
}

pub fn rows_of<'t>(matrix: &Matrix) -> Rows<'t> {
    (0..matrix.rows()).map(|i| wires(&matrix.row(i))).collect()
}

/// NaN for a symbol.
pub fn matrix_of(rows: &Rows) -> Matrix {
    Matrix::from_rows(&Vec::from_iter(rows.iter().map(|row| numbers(row))))
}

pub fn times<'t>(matrix: &Rows<'t>, vector: &[Wire<'t>]) -> Vec<Wire<'t>> {
    matrix.iter().map(|row| dot(row, vector)).collect()
}

/// from + factor · direction
pub fn moved<'t>(from: &[Wire<'t>], factor: f64, direction: &[Wire<'t>]) -> Vec<Wire<'t>> {
    from.iter().zip(direction).map(|(&from, &direction)| from + Wire::Number(factor) * direction).collect()
}

/// Likewise.
pub fn moved_rows<'t>(from: &Rows<'t>, factor: f64, direction: &Rows<'t>) -> Rows<'t> {
    from.iter().zip(direction).map(|(from, direction)| moved(from, factor, direction)).collect()
}

/// Entry by entry, leftᵢ · matrixᵢⱼ · rightⱼ.
pub fn scaled<'t>(matrix: &Rows<'t>, left: &[f64], right: &[f64]) -> Rows<'t> {
    let row = |(row, left): (&Vec<Wire<'t>>, &f64)| {
        row.iter().zip(right).map(|(&entry, right)| entry * Wire::Number(left * right)).collect()
    };
    matrix.iter().zip(left).map(row).collect()
}

pub fn selected<'t>(matrix: &Rows<'t>, rows: &[usize], columns: &[usize]) -> Rows<'t> {
    rows.iter().map(|&i| columns.iter().map(|&j| matrix[i][j]).collect()).collect()
}

pub fn beside<'t>(left: &Rows<'t>, right: &Rows<'t>) -> Rows<'t> {
    left.iter().zip(right).map(|(left, right)| [&left[..], right].concat()).collect()
}

/// The lower triangle, by rows.
pub fn packed<'t>(matrix: &Rows<'t>) -> Vec<Wire<'t>> {
    matrix.iter().enumerate().flat_map(|(i, row)| row[..=i].to_vec()).collect()
}

/// The symmetric matrix with that triangle.
pub fn unpacked<'t>(triangle: &[Wire<'t>]) -> Rows<'t> {
    let order = (2 * triangle.len()).isqrt();
    let entry = |i: usize, j: usize| triangle[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
    (0..order).map(|i| (0..order).map(|j| entry(i, j)).collect()).collect()
}

/// factorᵀ · weight · factor, for a symmetric weight. Each pair of entries is formed once, from the sparser column.
pub fn congruent<'t>(factor: &Rows<'t>, weight: &Rows<'t>) -> Rows<'t> {
    /// Multiplications that are written out.
    const LONGEST: usize = 4000;
    let (columns, weighted) = (transposed(factor), product(weight, factor));
    let counts =
        Vec::from_iter(columns.iter().map(|own| own.iter().filter(|entry| !entry.is_zero()).count()));
    if counts.iter().sum::<usize>() * counts.len() > 2 * LONGEST {
        return unpacked(&packed(&product(&columns, &weighted)));
    }
    let weighted = transposed(&weighted);
    let entry = |i: usize, j: usize| {
        if counts[i] < counts[j] { dot(&columns[i], &weighted[j]) } else { dot(&columns[j], &weighted[i]) }
    };
    unpacked(&Vec::from_iter((0..counts.len()).flat_map(|i| (0..=i).map(move |j| entry(i, j)))))
}

/// matrix⁻¹ · right, with partial pivoting. It is not finite if there is none.
pub fn solved<'t>(matrix: &Rows<'t>, right: &Rows<'t>) -> Rows<'t> {
    let order = matrix.len();
    if right.iter().flatten().all(|entry| entry.is_zero()) {
        return right.clone();
    }
    // An equation with one unknown needs no choice of a pivot.
    let only = |i: usize| {
        let mut entries = (0..order).filter(|&j| !matrix[i][j].is_zero());
        entries.next().filter(|_| entries.next().is_none()).map(|j| (i, j))
    };
    if let Some((row, column)) = (0..order).find_map(only) {
        let known = Vec::from_iter(right[row].iter().map(|&entry| entry / matrix[row][column]));
        let [rows, columns] = [row, column].map(|gone| Vec::from_iter((0..order).filter(|&i| i != gone)));
        let rest =
            |&i: &usize| right[i].iter().zip(&known).map(|(&own, &x)| own - matrix[i][column] * x).collect();
        let mut solution = solved(&selected(matrix, &rows, &columns), &rows.iter().map(rest).collect());
        solution.insert(column, known);
        return solution;
    }
    let Some(tracer) = tracer_of(&matrix.concat()) else {
        let inverse = matrix_of(matrix).inverse().unwrap_or_else(|| Matrix::identity(order) * f64::NAN);
        return product(&rows_of(&inverse), right);
    };
    if order > LARGEST_WRITTEN_OUT {
        let arguments = [transposed(matrix).concat(), transposed(right).concat()].concat();
        let entries = tracer.call(Routine::Divide { order }, &arguments, order * right[0].len());
        return transposed(&entries.chunks(order).map(<[Wire]>::to_vec).collect());
    }

    // Bring the first column's largest entry to the top, and take that row off the others.
    let mut rows = beside(matrix, right);
    for i in 1..order {
        let lead = rows[0][0].unary(Unary::Abs) - rows[i][0].unary(Unary::Abs);
        let lead = if rows[i][0].is_zero() {
            Wire::ONE
        } else if rows[0][0].is_zero() {
            -Wire::ONE
        } else {
            lead
        };
        for j in 0..rows[0].len() {
            let (top, own) = (rows[0][j], rows[i][j]);
            (rows[0][j], rows[i][j]) = (lead.choose(top, own), lead.choose(own, top));
        }
    }
    let reciprocal = Wire::ONE / rows[0][0];
    let top = Vec::from_iter(rows[0][1..].iter().map(|&entry| entry * reciprocal));
    let reduced = |row: &Vec<Wire<'t>>| {
        let mut rest = Vec::from_iter(row[1..].iter().zip(&top).map(|(&own, &top)| own - row[0] * top));
        let right = rest.split_off(order - 1);
        (rest, right)
    };
    let (rest, right) = rows[1..].iter().map(reduced).unzip();
    let mut solution = solved(&rest, &right);
    let first = |k: usize| top[order - 1 + k] - solution.iter().zip(&top).map(|(x, &a)| a * x[k]).sum();
    solution.insert(0, (0..top.len() + 1 - order).map(first).collect());
    solution
}

/// The stabilising X = H + AᵀX(I + GX)⁻¹A, by the runtime's doubling. One of the three must have a symbol in it.
pub fn doubled<'t>(form: [&Rows<'t>; 3]) -> Option<Rows<'t>> {
    let (order, arguments) = (form[0].len(), form.map(|matrix| transposed(matrix).concat()).concat());
    let entries = tracer_of(&arguments)?.call(Routine::Double { order }, &arguments, order * order);
    Some(unpacked(&packed(&entries.chunks(order).map(<[Wire]>::to_vec).collect())))
}
