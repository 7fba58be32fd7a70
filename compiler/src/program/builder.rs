//! Builds a step program, and sees to what every controller owes: rounding, guards, and memory written last.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::{Limit, Tables};
use ctl_runtime::Status;

use super::{Condition, Instruction, Program, Table, Vector, VectorKind};
use crate::model::{Role, Task};
use crate::{Result, capacity};

pub struct Builder {
    program: Program,
    stores: Vec<(Vector, Vector)>,
    numbers: usize,
    overflows: bool,
    span: Span,
}

impl Builder {
    pub fn new(task: &Task) -> Self {
        Self::observing(task, task.measured_terms().len())
    }

    /// With an observation of another size than the task's, to try a part of a controller by itself.
    pub fn observing(task: &Task, size: usize) -> Self {
        let program = Program {
            precision: task.controller.precision,
            vectors: vec![VectorKind { name: "observed", size, memory: None }],
            problems: Vec::new(),
            counts_to: 0,
            safe_input: Vec::new(),
            body: vec![Instruction::Guard(vec![Vector::OBSERVED])],
        };
        let mut builder =
            Self { program, stores: Vec::new(), numbers: 0, overflows: false, span: task.span() };
        builder.set_safe_input(task.operating(Role::is_input).as_slice());
        builder
    }

    /// Unless this is called, it is the input at the operating point.
    pub fn set_safe_input(&mut self, input: &[f64]) {
        self.program.safe_input = self.rounded_values(input);
    }

    fn rounded(&mut self, matrix: &Matrix) -> Matrix {
        let rounded = matrix.map(|entry| self.program.precision.round(entry));
        self.numbers += rounded.as_slice().len();
        self.overflows |= !rounded.is_finite();
        rounded
    }

    fn rounded_values(&mut self, values: &[f64]) -> Vec<f64> {
        self.rounded(&Matrix::column(values)).as_slice().to_vec()
    }

    fn rounded_table(&mut self, table: &Table) -> Table {
        Table {
            selector: table.selector,
            entries: table.entries.iter().map(|entry| self.rounded(entry)).collect(),
        }
    }

    fn vector(&mut self, name: &'static str, size: usize, memory: Option<Vec<f64>>) -> Vector {
        self.program.vectors.push(VectorKind { name, size, memory });
        Vector(self.program.vectors.len() - 1)
    }

    pub fn memory(&mut self, name: &'static str, first: &Matrix) -> Vector {
        let first = self.rounded_values(first.as_slice());
        self.vector(name, first.len(), Some(first))
    }

    /// Takes effect at the end of the call, and only if the observation is accepted.
    pub fn store(&mut self, memory: Vector, value: Vector) {
        self.stores.push((memory, value));
    }

    /// offset + Σ table · vector
    pub fn affine(
        &mut self,
        name: &'static str,
        offset: impl Into<Table>,
        terms: &[(Table, Vector)],
    ) -> Vector {
        let offset = self.rounded_table(&offset.into());
        let mut terms: Vec<_> =
            terms.iter().map(|(table, vector)| (self.rounded_table(table), *vector)).collect();
        terms.retain(|(table, _)| !table.is_zero());
        let size = offset.entries[0].rows();
        if let [(Table { selector: None, entries }, source)] = &terms[..]
            && offset.is_zero()
            && entries[0] == Matrix::identity(size)
        {
            return *source;
        }
        let target = self.vector(name, size, None);
        self.program.body.push(Instruction::Affine { target, offset, terms });
        target
    }

    /// The bounds are rounded inwards, and may be infinite.
    pub fn clamp(&mut self, name: &'static str, source: Vector, lower: &[f64], upper: &[f64]) -> Vector {
        let precision = self.program.precision;
        let inward = |bound: f64| precision.round_down(bound).min(precision.largest());
        let upper: Vec<f64> = upper.iter().map(|&bound| inward(bound)).collect();
        let lower: Vec<f64> = lower.iter().map(|&bound| -inward(-bound)).collect();
        let target = self.vector(name, lower.len(), None);
        self.program.body.push(Instruction::Clamp { target, source, lower, upper });
        target
    }

    pub fn pull_inside(
        &mut self,
        name: &'static str,
        source: Vector,
        anchor: &[f64],
        rows: &Matrix,
        rooms: &[f64],
    ) -> Vector {
        let target = self.vector(name, anchor.len(), None);
        let (anchor, rows, rooms) =
            (self.rounded_values(anchor), self.rounded(rows), self.rounded_values(rooms));
        self.program.body.push(Instruction::PullInside { target, source, anchor, rows, rooms });
        target
    }

    /// The first `size` entries of the shortest w, of `variables` entries, that meets `limits`.
    pub fn nearest_point(
        &mut self,
        name: &'static str,
        size: usize,
        parameter: Vector,
        variables: usize,
        limits: &[Limit],
    ) -> Vector {
        let precision = self.program.precision;
        let tables = Tables::new(variables, limits, precision.epsilon());
        self.rounded_values(&tables.shifts);
        self.rounded_values(&tables.rows.iter().map(|row| row.give).collect::<Vec<_>>());
        self.program.problems.push(tables);
        let target = self.vector(name, size, None);
        self.program.body.push(Instruction::Guard(vec![parameter]));
        self.program.body.push(Instruction::Solve {
            target,
            parameter,
            problem: self.program.problems.len() - 1,
        });
        target
    }

    /// After this many calls, every call returns the safe input and `Finished`.
    pub fn end_after(&mut self, calls: usize) {
        self.program.counts_to = calls;
        let start = self.program.body.len();
        let input = self.affine("rest", Matrix::column(&self.program.safe_input), &[]);
        let mut then = self.program.body.split_off(start);
        then.push(Instruction::Reply { input, status: Some(Status::Finished) });
        self.program.body.push(Instruction::If { condition: Condition::CountReached, then });
    }

    pub fn finish(self, input: Vector) -> Result<Program> {
        let Self { mut program, stores, numbers, overflows, span } = self;
        capacity::TABLE.admit(numbers, span)?;
        if overflows {
            let message = format!("this controller's numbers are too large for {}", program.precision.name());
            return Err(Diagnostic::new(Code::Numerical, span, message)
                .help("choose units that bring the signals nearer to 1"));
        }
        // A finite observation can still overflow on its way.
        program
            .body
            .push(Instruction::Guard(stores.iter().map(|&(_, value)| value).chain([input]).collect()));
        program.body.extend(stores.into_iter().map(|(memory, value)| Instruction::Store { memory, value }));
        program.body.extend((program.counts_to > 0).then_some(Instruction::CountCall));
        let status = program.problems.is_empty().then_some(Status::Optimal);
        program.body.push(Instruction::Reply { input, status });
        super::prune::prune(&mut program.body);
        Ok(program)
    }
}
