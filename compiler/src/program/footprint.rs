//! What a controller takes of its target.

use ctl_runtime::{cone, qp};

use super::{Form, Instruction, Memo, Operation, Program, Stagewise, Table};

/// Bytes of code on a Cortex-M4F, as measured at `opt-level = 3`: a QP solver, that for an economic cost, the stagewise one, the cone solver with software `f64`, a
/// learner, a time-varying filter, a search in a table, a product that is written out, and any other operation.
const QP_CODE: usize = 12_000;
const PRIMAL_CODE: usize = 42_000;
const STAGEWISE_CODE: usize = 9000;
const CONE_CODE: usize = 80_000;
const LEARNER_CODE: usize = 17_000;
const KALMAN_CODE: usize = 3000;
const LOOKUP_CODE: usize = 5000;
const PRODUCT_CODE: usize = 12;
const OPERATION_CODE: usize = 100;
/// A gate of a circuit in `f32`, with its loads and stores.
const GATE_CODE: usize = 7;

pub struct Footprint {
    /// An estimate, since the code's size depends on the target.
    pub flash_bytes: usize,
    /// The size of `Controller`, on a 64-bit target.
    pub ram_bytes: usize,
    /// Of all solvers in one step.
    pub iteration_cap: usize,
}

impl Program {
    /// The cone programs take turns in one workspace.
    pub fn cone_workspace(&self) -> usize {
        self.cone_programs.iter().map(|tables| tables.problem().workspace()).max().unwrap_or(0)
    }

    pub fn footprint(&self) -> Footprint {
        let real = self.precision.pick(8, 4);
        let mut flash_bytes = instructions(&self.body, real);
        let mut ram_bytes =
            real * self.vectors.iter().flat_map(|vector| &vector.memory).map(Vec::len).sum::<usize>();
        let mut alignment = real;
        let iterations = |instruction: &Instruction| match *instruction {
            Instruction::Compute(_, Operation::NearestPoint { problem, .. }) => {
                self.problems[problem].entries[0].iterations()
            }
            Instruction::Compute(_, Operation::Cone { .. }) => cone::ITERATIONS,
            Instruction::Compute(_, Operation::Stagewise(_)) => {
                let sizes = self.stagewise.iter().map(|own| own.tables.sizes);
                sizes.map(|sizes| sizes.iterations as usize * sizes.changes as usize).sum()
            }
            _ => 0,
        };
        let iteration_cap = self.body.iter().map(iterations).sum();
        if self.counts_to > 0 {
            (ram_bytes, alignment) = (ram_bytes + 8, 8);
        }
        if let Some(learner) = &self.learner {
            let constants: usize = learner.lesson.tables().iter().map(Vec::len).sum();
            flash_bytes += LEARNER_CODE + 8 * constants;
            (ram_bytes, alignment) = (ram_bytes + 8 * learner.memory_size(), 8);
        }
        for Table { axes, entries } in &self.problems {
            let (flash, ram) = self.precision.pick(entries[0].bytes::<f64>(), entries[0].bytes::<f32>());
            let code = if entries[0].objective.is_some() { PRIMAL_CODE } else { QP_CODE };
            flash_bytes += code + entries.len() * flash;
            ram_bytes += ram + if axes.is_empty() { 0 } else { size_of::<u32>() };
            alignment = 16;
        }
        if let Some(Stagewise { tables, parts, .. }) = &self.stagewise {
            let gates: usize = parts.iter().map(|code| code.circuit.length()).sum();
            flash_bytes += STAGEWISE_CODE
                + (gates * GATE_CODE + 8 * (tables.rows.len() + tables.slopes.len())) * real / 4;
            ram_bytes +=
                real * qp::LANES * tables.sizes.groups() + size_of::<[u16; 2]>() * tables.sizes.places();
            alignment = 16;
        }
        for problem in self.cone_programs.iter().map(|tables| tables.problem()) {
            let cone::Problem {
                blocks, columns, entries, offsets, curvatures, values, varying, profile, ..
            } = problem;
            flash_bytes +=
                size_of_val(blocks) + size_of_val(columns) + size_of_val(entries) + size_of_val(values);
            flash_bytes +=
                size_of_val(offsets) + size_of_val(curvatures) + size_of_val(varying) + size_of_val(profile);
        }
        if !self.cone_programs.is_empty() {
            (flash_bytes, ram_bytes) = (flash_bytes + CONE_CODE, ram_bytes + real * self.cone_workspace());
        }
        Footprint { flash_bytes, ram_bytes: ram_bytes.next_multiple_of(alignment), iteration_cap }
    }
}

fn instructions(body: &[Instruction], real: usize) -> usize {
    let table = |table: &Table| match table.form() {
        Form::Written => table.products() * (real + PRODUCT_CODE),
        Form::Sparse => table.products() * (real + size_of::<[u32; 2]>()),
        Form::Dense => table.entries.len() * table.entries[0].as_slice().len() * real + OPERATION_CODE,
    };
    let bytes = |instruction: &Instruction| match instruction {
        Instruction::Compute(_, Operation::Affine { offset, terms }) => {
            terms.iter().map(|(gain, _)| gain).chain([offset]).map(table).sum()
        }
        Instruction::Compute(_, Operation::Kalman { .. }) => KALMAN_CODE,
        Instruction::Compute(_, Operation::Lookup { table, .. }) => LOOKUP_CODE + table.len() * real,
        Instruction::Report(_) => 0,
        Instruction::Compute(
            _,
            Operation::Circuit { circuit, .. } | Operation::Recall(Memo { circuit, .. }, _),
        ) => circuit.length() * GATE_CODE * real / 4,
        Instruction::If { then, .. } => instructions(then, real),
        _ => OPERATION_CODE,
    };
    body.iter().map(bytes).sum()
}
