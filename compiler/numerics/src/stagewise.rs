//! The tables and circuits of the runtime's stagewise solver, and a compiled copy of it that interprets them.

use ctl_runtime::qp::{LANES, Lanes};
use ctl_runtime::stagewise::{self, Given, Part, Problem, Reading, Row, Sizes, Slope, Stages};
use ctl_runtime::{Real, Status};

use crate::circuit::{Circuit, Evaluate};

/// A slice and an entry of it. The slices that are written follow those of a [`Reading`].
pub type Address = [usize; 2];
/// The first of those.
pub const WRITTEN: usize = 6;

#[derive(Clone)]
pub struct Code {
    pub part: Part,
    pub circuit: Circuit,
    /// Of each input, and of each output. One more output is the part's value.
    pub reads: Vec<Address>,
    pub writes: Vec<Address>,
}

#[derive(Clone)]
pub struct Tables<T> {
    pub sizes: Sizes,
    pub rows: Vec<Row<T>>,
    pub slopes: Vec<Slope<T>>,
    pub late_rows: Vec<[u16; 2]>,
    pub centre: Vec<T>,
    pub scales: Vec<T>,
}

/// All that a solver keeps but its plan.
pub struct Solver<'c, T> {
    tables: Tables<T>,
    stages: Interpreted<'c, T>,
    groups: Vec<Lanes<T>>,
    places: Vec<[u16; 2]>,
    /// Of the last call.
    pub changes: u32,
}

struct Interpreted<'c, T> {
    sizes: Sizes,
    parts: &'c [Code],
    /// Inputs, values and outputs.
    scratch: [Vec<T>; 3],
}

impl Tables<f64> {
    pub fn convert<T>(&self, number: fn(f64) -> T) -> Tables<T> {
        let row = |row: &Row<f64>| Row {
            relaxation_weight: number(row.relaxation_weight),
            softness: number(row.softness),
            slopes: row.slopes,
        };
        let slope =
            |&Slope { entry, stored, value }: &Slope<f64>| Slope { entry, stored, value: number(value) };
        let [centre, scales] =
            [&self.centre, &self.scales].map(|all| all.iter().copied().map(number).collect());
        Tables {
            sizes: self.sizes,
            rows: self.rows.iter().map(row).collect(),
            slopes: self.slopes.iter().map(slope).collect(),
            late_rows: self.late_rows.clone(),
            centre,
            scales,
        }
    }
}

impl<'c, T: Real> Solver<'c, T> {
    pub fn new(tables: Tables<T>, parts: &'c [Code]) -> Self {
        let sizes = tables.sizes;
        Self {
            tables,
            stages: Interpreted { sizes, parts, scratch: [Vec::new(), Vec::new(), Vec::new()] },
            groups: vec![[T::ZERO; LANES]; sizes.groups()],
            places: vec![[0; 2]; sizes.places()],
            changes: 0,
        }
    }
}

impl<T: Real + Evaluate> Stages<T> for Interpreted<'_, T> {
    fn sizes(&self) -> Sizes {
        self.sizes
    }

    fn run(&mut self, part: Part, read: Reading<T>, written: [&mut [T]; 2]) -> Option<T> {
        let Code { circuit, reads, writes, .. } = self.parts.iter().find(|code| code.part == part)?;
        let [inputs, values, outputs] = &mut self.scratch;
        inputs.clear();
        inputs.extend(reads.iter().map(|&[slice, entry]| match slice.checked_sub(WRITTEN) {
            None => read[slice][entry],
            Some(slice) => written[slice][entry],
        }));
        outputs.resize(circuit.outputs.len(), T::ZERO);
        T::evaluate(circuit, inputs, values, outputs);
        for (&[slice, entry], &value) in writes.iter().zip(&*outputs) {
            written[slice - WRITTEN][entry] = value;
        }
        Some(outputs.get(writes.len()).copied().unwrap_or(T::ZERO))
    }
}

/// A number type for which this crate holds a compiled copy of the solver.
pub trait Plan: Sized {
    fn plan(solver: &mut Solver<Self>, given: Given<Self>, plan: &mut [Self], input: &mut [Self]) -> Status;
}

macro_rules! plan_in {
    ($($type:ty)*) => {$(
        impl Plan for $type {
            fn plan(solver: &mut Solver<Self>, given: Given<Self>, plan: &mut [Self], input: &mut [Self]) -> Status {
                let Solver { tables, stages, groups, places, changes } = solver;
                let Tables { rows, slopes, late_rows, centre, scales, .. } = tables;
                let problem = Problem { rows, slopes, late_rows, centre, scales };
                *changes = 0;
                stagewise::solve(stages, &problem, given, stagewise::Workspace { plan, groups, places }, input, changes)
            }
        }
    )*};
}
plan_in!(f64 f32);
