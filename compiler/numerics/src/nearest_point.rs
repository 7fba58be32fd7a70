//! Prepares a parametric QP for the runtime's solver, and runs that solver on sizes known only now.

use ctl_runtime::qp::{self, LANES, Row};
use ctl_runtime::{Real, Status};

use crate::Matrix;

/// lower ≤ normal · w + shift · p ≤ upper. A bound may be infinite.
#[derive(Clone, Debug)]
pub struct Limit {
    pub normal: Vec<f64>,
    pub shift: Vec<f64>,
    pub lower: f64,
    pub upper: f64,
    /// The violation that counts as one unit when the limits conflict; 0 if this one must hold even then.
    pub give: f64,
}

/// The data of [`qp::Problem`], owned.
#[derive(Clone, Debug)]
pub struct Tables<T> {
    pub variables: usize,
    pub rows: Vec<Row<T>>,
    pub fixed_rows: usize,
    pub normals: Vec<[T; LANES]>,
    pub shifts: Vec<T>,
    pub reach: T,
    pub iterations: u32,
}

impl Tables<f64> {
    /// For minimising ‖w‖ within `limits`, in a number type with this `epsilon`.
    pub fn new(variables: usize, limits: &[Limit], epsilon: f64) -> Self {
        let (free, fixed): (Vec<&Limit>, Vec<&Limit>) =
            limits.iter().partition(|limit| limit.normal.iter().any(|&entry| entry != 0.0));
        let mut tables = Tables {
            variables,
            rows: Vec::new(),
            fixed_rows: fixed.len(),
            normals: Vec::new(),
            shifts: Vec::new(),
            reach: f64::MAX,
            iterations: u32::try_from(50 + 10 * variables + 4 * free.len()).unwrap_or(u32::MAX),
        };
        for limit in free.into_iter().chain(fixed) {
            tables.push(limit);
        }
        // Rounding in w is about ε‖w‖. It must stay small beside the narrowest range that has to hold.
        let widths = tables.rows.iter().filter(|row| row.give == 0.0).map(|row| row.upper - row.lower);
        let narrowest = widths.filter(|&width| width > 0.0).fold(f64::INFINITY, f64::min);
        tables.reach = (1e-3 * narrowest / epsilon).powi(2).min(f64::MAX);
        tables
    }

    fn push(&mut self, limit: &Limit) {
        let used = limit.normal.iter().rposition(|&entry| entry != 0.0).map_or(0, |last| last + 1);
        let scale = if used == 0 { 1.0 } else { Matrix::column(&limit.normal).norm().recip() };
        let start = self.normals.len() as u32;
        let group = |entries: &[f64]| {
            std::array::from_fn(|lane| entries.get(lane).map_or(0.0, |entry| entry * scale))
        };
        self.normals.extend(limit.normal[..used].chunks(LANES).map(group));
        self.shifts.extend(limit.shift.iter().map(|entry| entry * scale));
        self.rows.push(Row {
            lower: (limit.lower * scale).max(-f64::MAX),
            upper: (limit.upper * scale).min(f64::MAX),
            give: limit.give * scale,
            start,
            end: self.normals.len() as u32,
        });
    }

    /// In another number type. Bounds beyond its range become its largest number.
    pub fn convert<T: Real>(&self, number: fn(f64) -> T) -> Tables<T> {
        let bound = |value: f64| number(value).lesser(T::MAX).greater(-T::MAX);
        let row = |row: &Row<f64>| Row {
            lower: bound(row.lower),
            upper: bound(row.upper),
            give: number(row.give),
            start: row.start,
            end: row.end,
        };
        Tables {
            variables: self.variables,
            rows: self.rows.iter().map(row).collect(),
            fixed_rows: self.fixed_rows,
            normals: self.normals.iter().map(|group| group.map(number)).collect(),
            shifts: self.shifts.iter().copied().map(number).collect(),
            reach: bound(self.reach),
            iterations: self.iterations,
        }
    }
}

/// What the solver carries from one call to the next.
#[derive(Clone, Debug)]
pub struct Workspace<T> {
    reals: Vec<T>,
    indices: Vec<u16>,
}

impl<T: Real> Tables<T> {
    pub fn workspace(&self) -> Workspace<T> {
        let (variables, rows) = (self.variables, self.rows.len());
        Workspace {
            reals: vec![T::ZERO; qp::reals(variables, rows)],
            indices: vec![0; qp::indices(variables, rows)],
        }
    }
}

/// A number type for which this crate holds a compiled copy of the solver.
pub trait Solve: Real {
    fn solve(
        tables: &Tables<Self>,
        parameter: &[Self],
        workspace: &mut Workspace<Self>,
        head: &mut [Self],
    ) -> Status;
}

macro_rules! solve_in {
    ($type:ty) => {
        impl Solve for $type {
            fn solve(
                tables: &Tables<Self>,
                parameter: &[Self],
                workspace: &mut Workspace<Self>,
                head: &mut [Self],
            ) -> Status {
                let &Tables { variables, ref rows, fixed_rows, ref normals, ref shifts, reach, iterations } =
                    tables;
                let problem = qp::Problem { variables, rows, fixed_rows, normals, shifts, reach, iterations };
                qp::solve(&problem, parameter, &mut workspace.reals, &mut workspace.indices, head)
            }
        }
    };
}

solve_in!(f64);
solve_in!(f32);
