//! A cost in the place of ‖w‖², for the runtime's `minimise`.

use ctl_runtime::qp::{self, Lanes};

use super::{Layout, Limit, Tables, banded, grouped};
use crate::Matrix;

/// ½ xᵀHx + xᵀ(constant + slopes · p), where H is `block`, and then `diagonal` on the variables that follow.
pub struct Cost {
    pub constant: Matrix,
    pub slopes: Matrix,
    pub block: Matrix,
    pub diagonal: Vec<f64>,
    /// These two are as in [`qp::Objective`].
    pub epigraphs: usize,
    pub successors: Vec<usize>,
}

/// The data of [`qp::Objective`], owned.
#[derive(Clone, Debug)]
pub struct Objective<T> {
    pub constant: Vec<Lanes<T>>,
    pub slopes: Vec<Lanes<T>>,
    pub block: Vec<Lanes<T>>,
    pub dense: usize,
    pub diagonal: Vec<Lanes<T>>,
    pub epigraphs: usize,
    pub successors: Vec<u16>,
    pub is_simple: Vec<bool>,
}

impl Tables<f64> {
    /// For minimising `cost` within `limits`, of which none is soft.
    pub fn minimising(cost: &Cost, limits: &[Limit], layout: Layout, epsilon: f64) -> Self {
        let tables = Self::new(cost.constant.rows(), limits, layout, epsilon);
        let is_dense = !cost.block.is_zero();
        let largest = [&cost.constant, &cost.slopes, &Matrix::column(&cost.diagonal)].map(Matrix::largest);
        let size = if is_dense { cost.block.symmetric_norm() } else { Matrix::column(&largest).largest() };
        let unit = if size > 0.0 { size.recip() } else { 1.0 };
        let scaled = |matrix: &Matrix| if matrix.is_zero() { Vec::new() } else { banded(&(matrix * unit)) };
        let mut diagonal = [&vec![0.0; cost.block.rows()][..], &cost.diagonal].concat();
        diagonal.resize(cost.constant.rows(), 0.0);
        let is_simple = |row: &qp::Row<f64>| {
            let normal = &tables.normals[row.start as usize..][..row.length.into()];
            normal.as_flattened().iter().filter(|&&entry| entry != 0.0).count() == 1
        };
        let objective = Objective {
            constant: grouped((&cost.constant * unit).as_slice(), 0.0),
            slopes: scaled(&cost.slopes),
            block: scaled(&cost.block),
            dense: if is_dense { cost.block.rows() } else { 0 },
            diagonal: scaled(&Matrix::column(&diagonal)),
            epigraphs: cost.epigraphs,
            successors: cost.successors.iter().map(|&variable| variable as u16).collect(),
            is_simple: tables.rows.iter().map(is_simple).collect(),
        };
        Self { objective: Some(objective), unconstrained_region: Vec::new(), ..tables }
    }
}

impl<T> Objective<T> {
    /// Each table of numbers, with its field's name.
    pub fn numbers(&self) -> [(&'static str, &[Lanes<T>]); 4] {
        [
            ("constant", &self.constant),
            ("slopes", &self.slopes),
            ("block", &self.block),
            ("diagonal", &self.diagonal),
        ]
    }

    pub(super) fn convert<U>(&self, all: impl Fn(&[Lanes<T>]) -> Vec<Lanes<U>>) -> Objective<U> {
        let [constant, slopes, block, diagonal] = self.numbers().map(|(_, groups)| all(groups));
        let (successors, is_simple) = (self.successors.clone(), self.is_simple.clone());
        Objective {
            constant,
            slopes,
            block,
            dense: self.dense,
            diagonal,
            epigraphs: self.epigraphs,
            successors,
            is_simple,
        }
    }

    /// In this number type.
    pub(super) fn bytes<U>(&self) -> usize {
        let groups: usize = self.numbers().iter().map(|(_, groups)| groups.len()).sum();
        groups * size_of::<Lanes<U>>() + size_of_val(&self.successors[..]) + self.is_simple.len()
    }

    pub(super) fn borrowed(&self) -> qp::Objective<'_, T> {
        let Self { constant, slopes, block, dense, diagonal, epigraphs, successors, is_simple } = self;
        qp::Objective {
            constant,
            slopes,
            block,
            dense: *dense,
            diagonal,
            epigraphs: *epigraphs,
            successors,
            is_simple,
        }
    }
}
