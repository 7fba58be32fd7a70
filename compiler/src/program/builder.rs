//! Builds a step program, and sees to what every controller owes: rounding, guards, and memory written last.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::nearest_point::Tables;
use ctl_numerics::{Matrix, cone};
use ctl_runtime::{Status, lookup};

use super::table::Form;
use super::{
    Condition, Extra, Instruction, Learner, Operation, Program, Reply, Selector, Table, Vector, VectorKind,
};
use crate::front::model::{Role, Task};
use crate::tamper::tamper;
use crate::{Result, capacity};

pub struct Builder {
    pub(super) program: Program,
    stores: Vec<(Vector, Vector)>,
    pub(super) numbers: usize,
    pub(super) overflows: bool,
    /// The length of all circuits.
    pub(super) traced: usize,
    span: Span,
    /// A flag for each of the stacked measurements, if some are optional.
    pub(super) came: Option<Vector>,
    is_aside: bool,
    /// The memory that counts the steps for `t`.
    clock: Option<Vector>,
}

impl Builder {
    pub fn new(task: &Task) -> Self {
        let mut builder = Self::empty(task, task.measured_terms().len());
        let (applied, largest) = (task.applied_picker().rows(), task.controller.precision.largest_reading());
        if applied > 0 {
            let applied = builder.aside(|builder| builder.vector("acted", applied, None));
            builder.program.applied = Some(applied);
            builder.reject_when(Condition::Beyond(applied, largest));
        }
        builder.came = task.optional_readings().next().map(|_| builder.screen(task));
        builder.reject_when(Condition::Beyond(Vector::OBSERVED, largest));
        builder
    }

    /// With an observation of another size than the task's, to try a part of a controller by itself.
    pub fn observing(task: &Task, size: usize) -> Self {
        let mut builder = Self::empty(task, size);
        builder.reject_when(Condition::Beyond(Vector::OBSERVED, task.controller.precision.largest_reading()));
        builder
    }

    fn empty(task: &Task, size: usize) -> Self {
        let program = Program {
            precision: task.controller.precision,
            vectors: Vec::new(),
            problems: Vec::new(),
            cone_programs: Vec::new(),
            stagewise: None,
            learner: None,
            tuning: None,
            found_weights: Vec::new(),
            counts_to: 0,
            safe_input: Vec::new(),
            held_input: None,
            prior: None,
            estimate: None,
            innovated: Vec::new(),
            clusters: None,
            twin: None,
            applied: None,
            input_slopes: Vec::new(),
            stand_ins: Vec::new(),
            belief: None,
            extras: Vec::new(),
            body: Vec::new(),
        };
        let mut builder = Self::extending(task, program);
        builder.vector("observed", size, None);
        builder.set_safe_input(task.operating(Role::is_input).as_slice());
        builder
    }

    pub(super) fn extending(task: &Task, program: Program) -> Self {
        let span = task.span();
        Self {
            program,
            stores: Vec::new(),
            numbers: 0,
            traced: 0,
            overflows: false,
            span,
            came: None,
            is_aside: false,
            clock: None,
        }
    }

    /// The real inputs in `applied`, in the order of `observe`.
    pub fn applied(&self) -> Option<Vector> {
        self.program.applied
    }

    /// What `build` adds has no part in the certified loop.
    pub fn aside<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.is_aside, true);
        let built = build(self);
        self.is_aside = before;
        built
    }

    /// Says that in the certified loop, `vector` is this term.
    pub fn stand_in(&mut self, vector: Vector, (table, source): (Table, Vector)) {
        let table = table.map(|entry| self.rounded(entry));
        self.program.stand_ins.push((vector, (table, source)));
    }

    pub(super) fn push(&mut self, instruction: Instruction) {
        self.program.body.push(instruction);
    }

    /// Unless this is called, it is the input at the operating point.
    pub fn set_safe_input(&mut self, input: &[f64]) {
        self.program.safe_input = self.rounded_values(input);
    }

    /// Makes a rejected observation repeat the last input, or at first the safe one. A limit on its rate calls for that.
    pub fn hold_when_rejecting(&mut self, input: Vector) {
        let memory = self.held_input();
        self.store(memory, input);
    }

    /// The memory that such a rejection returns.
    pub fn held_input(&mut self) -> Vector {
        let memory = self
            .program
            .held_input
            .unwrap_or_else(|| self.last_input("held", &Matrix::column(&self.program.safe_input)));
        *self.program.held_input.insert(memory)
    }

    /// Lets the caller give this memory's first value.
    pub fn accept_prior(&mut self, memory: Vector) {
        self.program.prior = Some(memory);
    }

    pub fn declare(&mut self, extra: Extra) {
        self.program.extras.push(extra);
    }

    /// Lets tables tell the steps apart up to this one.
    pub fn count_calls(&mut self, calls: usize) {
        self.program.counts_to = self.program.counts_to.max(calls);
    }

    pub fn size(&self, vector: Vector) -> usize {
        self.program.vectors[vector.0].size
    }

    pub(super) fn rounded(&mut self, matrix: &Matrix) -> Matrix {
        let mut rounded = matrix.map(|entry| self.program.precision.round(entry));
        tamper("tables", [&mut rounded]);
        self.numbers += rounded.as_slice().len();
        self.overflows |= !rounded.is_finite();
        rounded
    }

    pub(super) fn rounded_values(&mut self, values: &[f64]) -> Vec<f64> {
        self.rounded(&Matrix::column(values)).as_slice().to_vec()
    }

    pub(super) fn vector(&mut self, name: &'static str, size: usize, memory: Option<Vec<f64>>) -> Vector {
        self.program.vectors.push(VectorKind {
            name,
            size,
            memory,
            is_last_input: false,
            is_aside: self.is_aside,
            is_lasting: false,
        });
        Vector(self.program.vectors.len() - 1)
    }

    pub(super) fn compute(&mut self, name: &'static str, size: usize, operation: Operation) -> Vector {
        let target = self.vector(name, size, None);
        self.program.body.push(Instruction::Compute(target, operation));
        target
    }

    pub fn memory(&mut self, name: &'static str, first: &Matrix) -> Vector {
        let first = self.rounded_values(first.as_slice());
        self.vector(name, first.len(), Some(first))
    }

    /// A memory that is aside, and that a restart leaves as it is.
    pub fn lasting(&mut self, name: &'static str, first: &Matrix) -> Vector {
        let memory = self.aside(|builder| builder.memory(name, first));
        self.program.vectors[memory.0].is_lasting = true;
        memory
    }

    /// `t` at this call.
    pub fn time(&mut self, period: f64) -> Vector {
        let clock = self.clock.unwrap_or_else(|| {
            let clock = self.lasting("clock", &Matrix::scalar(0.0));
            let next = self.affine("next_clock", Matrix::scalar(1.0), &[(Matrix::scalar(1.0).into(), clock)]);
            self.store(clock, next);
            clock
        });
        self.clock = Some(clock);
        self.linear("time", Matrix::scalar(period), clock)
    }

    /// A memory of the input that was last returned.
    pub fn last_input(&mut self, name: &'static str, first: &Matrix) -> Vector {
        let memory = self.memory(name, first);
        self.program.vectors[memory.0].is_last_input = true;
        memory
    }

    /// Takes effect with any later reply, and only if the observation is accepted.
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
        let offset = offset.into().map(|entry| self.rounded(entry));
        // Lints refuse x − x, so each vector's constant tables are added up here.
        let mut merged: Vec<(Table, Vector)> = Vec::new();
        for (table, vector) in terms {
            match merged
                .iter_mut()
                .find(|(known, other)| other == vector && known.axes.is_empty() && table.axes.is_empty())
            {
                Some((known, _)) => *known = known.map(|entry| entry + &table.entries[0]),
                None => merged.push((table.clone(), *vector)),
            }
        }
        let mut terms: Vec<_> =
            merged.iter().map(|(table, vector)| (table.map(|entry| self.rounded(entry)), *vector)).collect();
        let zeros = |(table, _): &(Table, _)| table.entries[0].as_slice().len() - table.products();
        self.numbers -=
            terms.iter().filter(|(table, _)| table.form() != Form::Dense).map(zeros).sum::<usize>();
        terms.retain(|(table, _)| !table.is_zero());
        let size = offset.entries[0].rows();
        if let [(table, source)] = &terms[..]
            && offset.is_zero()
            && table.entries == [Matrix::identity(size)]
        {
            return *source;
        }
        self.compute(name, size, Operation::Affine { offset, terms })
    }

    /// A term that is `factor` times the source, but zero at the first call.
    pub fn after_first_call(&mut self, source: Vector, factor: f64) -> (Table, Vector) {
        /// A table for each step is dense, so a longer source is multiplied by a number instead.
        const SHORT: usize = 32;
        self.count_calls(1);
        let identity = Matrix::identity(self.size(source));
        if identity.rows() <= SHORT {
            return (Table::by(Selector::Step, [0.0, factor].map(|factor| &identity * factor)), source);
        }
        let mask = [0.0, factor].map(Matrix::scalar);
        let mask = self.affine("mask", Table::by(Selector::Step, mask), &[]);
        (identity.into(), self.outer("masked", source, mask))
    }

    /// table · source
    pub fn linear(&mut self, name: &'static str, table: impl Into<Table>, source: Vector) -> Vector {
        let table = table.into();
        self.affine(name, Matrix::zeros(table.entries[0].rows(), 1), &[(table, source)])
    }

    /// Σ matrix · vector
    pub fn sum(&mut self, name: &'static str, terms: &[(Matrix, Vector)]) -> Vector {
        let tables: Vec<_> = terms.iter().map(|(matrix, vector)| (matrix.clone().into(), *vector)).collect();
        self.affine(name, Matrix::zeros(terms[0].0.rows(), 1), &tables)
    }

    pub fn entries(&mut self, name: &'static str, source: Vector, entries: std::ops::Range<usize>) -> Vector {
        self.linear(
            name,
            Matrix::from_fn(entries.len(), self.size(source), |i, j| f64::from(entries.start + i == j)),
            source,
        )
    }

    pub fn root(&mut self, name: &'static str, source: Vector) -> Vector {
        self.compute(name, self.size(source), Operation::Root(source))
    }

    pub fn cholesky(&mut self, name: &'static str, matrix: Vector) -> Vector {
        self.compute(name, self.size(matrix), Operation::Cholesky(matrix))
    }

    /// What the innovation tells of the first `told` signals, and then the next factor.
    pub fn kalman(&mut self, told: usize, signals: Vector, factor: Vector, innovation: Vector) -> Vector {
        self.compute("update", told + self.size(factor), Operation::Kalman { signals, factor, innovation })
    }

    /// The level, the bound and the input, and then a workspace.
    pub fn lookup(
        &mut self,
        sizes: lookup::Sizes,
        table: &[f64],
        [maps, rules, starts]: [Vector; 3],
    ) -> Vector {
        let table = self.rounded_values(table);
        self.compute("search", sizes.result(), Operation::Lookup { sizes, maps, rules, table, starts })
    }

    pub fn choose(
        &mut self,
        name: &'static str,
        condition: Condition,
        then: Vector,
        otherwise: Vector,
    ) -> Vector {
        self.compute(name, self.size(then), Operation::Choose { condition, then, otherwise })
    }

    pub fn constant(&mut self, name: &'static str, values: &[f64]) -> Vector {
        self.affine(name, Matrix::column(values), &[])
    }

    pub fn stack(&mut self, name: &'static str, parts: &[Vector]) -> Vector {
        let (whole, mut corner) = (Matrix::identity(parts.iter().map(|&part| self.size(part)).sum()), 0);
        let placed = |&part: &Vector| {
            corner += self.size(part);
            (whole.column_range(corner - self.size(part)..corner).into(), part)
        };
        let terms: Vec<_> = parts.iter().map(placed).collect();
        self.affine(name, Matrix::zeros(whole.rows(), 1), &terms)
    }

    /// The matrix product, where `left` has this many rows.
    pub fn product(&mut self, name: &'static str, left: Vector, rows: usize, right: Vector) -> Vector {
        let size = rows * self.size(right) / (self.size(left) / rows);
        self.compute(name, size, Operation::Product { left, rows, right })
    }

    /// left · rightᵀ, for two columns. With a scalar on the right, a multiple.
    pub fn outer(&mut self, name: &'static str, left: Vector, right: Vector) -> Vector {
        self.product(name, left, self.size(left), right)
    }

    /// matrix⁻¹ source, or zero if there is none.
    pub fn divide(&mut self, name: &'static str, matrix: Vector, source: Vector) -> Vector {
        self.compute(name, self.size(source), Operation::Divide { matrix, source })
    }

    pub fn reciprocal(&mut self, name: &'static str, scalar: Vector) -> Vector {
        let one = self.constant("one", &[1.0]);
        self.divide(name, scalar, one)
    }

    pub fn norm(&mut self, name: &'static str, source: Vector) -> Vector {
        self.compute(name, 1, Operation::Norm(source))
    }

    /// These entries of the first mode's part of `source`; each later mode's lie `stride` further on.
    pub fn slice(
        &mut self,
        name: &'static str,
        source: Vector,
        entries: std::ops::Range<usize>,
        stride: usize,
    ) -> Vector {
        self.compute(name, entries.len(), Operation::Slice { source, start: entries.start, stride })
    }

    /// The bounds are rounded inwards, and may be infinite.
    pub fn clamp(&mut self, name: &'static str, source: Vector, lower: &[f64], upper: &[f64]) -> Vector {
        let precision = self.program.precision;
        let inward = |bound: f64| precision.round_down(bound).min(precision.largest());
        let upper: Vec<f64> = upper.iter().map(|&bound| inward(bound)).collect();
        let lower: Vec<f64> = lower.iter().map(|&bound| -inward(-bound)).collect();
        self.compute(name, lower.len(), Operation::Clamp { source, lower, upper })
    }

    pub fn pull_inside(
        &mut self,
        name: &'static str,
        source: Vector,
        anchor: Vector,
        rows: &Matrix,
        margins: Vector,
    ) -> Vector {
        let rows = self.rounded(rows);
        self.compute(name, self.size(source), Operation::PullInside { source, anchor, rows, margins })
    }

    /// The first `size` entries of the solver's w.
    pub fn nearest_point(
        &mut self,
        name: &'static str,
        size: usize,
        parameter: Vector,
        tables: impl Into<Table<Tables<f64>>>,
    ) -> Vector {
        self.add_problem(tables.into());
        self.solve_last_problem(name, size, parameter, false)
    }

    /// With the tables and the workspace of the last one.
    pub fn nearest_point_again(&mut self, name: &'static str, size: usize, parameter: Vector) -> Vector {
        self.solve_last_problem(name, size, parameter, false)
    }

    /// All of w, or zero if the solver fails. The status stays that of the solver before.
    pub fn projection(&mut self, name: &'static str, parameter: Vector, tables: Tables<f64>) -> Vector {
        let size = tables.sizes.variables;
        self.add_problem(tables.into());
        self.solve_last_problem(name, size, parameter, true)
    }

    fn add_problem(&mut self, problem: Table<Tables<f64>>) {
        for tables in &problem.entries {
            self.rounded_values([&tables.shifts[..], &tables.unconstrained_region].concat().as_flattened());
            for (_, groups) in tables.objective.iter().flat_map(|objective| objective.numbers()) {
                self.rounded_values(groups.as_flattened());
            }
            self.rounded_values(
                &tables.rows.iter().flat_map(|row| [row.scale, row.relaxation_weight]).collect::<Vec<_>>(),
            );
        }
        self.program.problems.push(problem);
    }

    fn solve_last_problem(
        &mut self,
        name: &'static str,
        size: usize,
        parameter: Vector,
        is_guard: bool,
    ) -> Vector {
        self.program.body.push(Instruction::Guard(vec![parameter]));
        let problem = self.program.problems.len() - 1;
        self.compute(
            name,
            size,
            Operation::NearestPoint { parameter, problem, is_guard, is_status_read: !is_guard },
        )
    }

    /// The solver's x. Only for a controller in f64.
    pub fn cone_program(&mut self, name: &'static str, tables: cone::Tables, varying: Vector) -> Vector {
        self.numbers += tables.problem().workspace();
        self.program.cone_programs.push(tables);
        self.cone_program_again(name, varying)
    }

    /// With the tables of the last one.
    pub fn cone_program_again(&mut self, name: &'static str, varying: Vector) -> Vector {
        let problem = self.program.cone_programs.len() - 1;
        self.program.body.push(Instruction::Guard(vec![varying]));
        self.compute(
            name,
            self.program.cone_programs[problem].problem().profile.len(),
            Operation::Cone { varying, problem, only_if: None },
        )
    }

    /// Makes the last cone program fail without being tried, unless this vector is positive.
    pub fn solve_only_if(&mut self, test: Vector) {
        for instruction in self.program.body.iter_mut().rev() {
            if let Instruction::Compute(_, Operation::Cone { only_if, .. }) = instruction {
                *only_if = Some(Condition::Positive(test));
                return;
            }
        }
    }

    /// Ends with the learner's input and status.
    pub fn finish_learning(mut self, learner: Learner, state: Vector) -> Result<Program> {
        self.numbers += learner.memory_size();
        let input = self.compute("input", learner.first_policy.rows(), Operation::Learn(state));
        self.program.learner = Some(learner);
        self.finish_with(Reply { input, status: None, extras: Vec::new() })
    }

    /// If the condition holds, the call ends with the reply that `branch` builds.
    pub fn when(&mut self, condition: Condition, branch: impl FnOnce(&mut Self) -> Reply) {
        let (start, stores) = (self.program.body.len(), self.stores.len());
        let reply = branch(self);
        self.reply(reply);
        self.stores.truncate(stores);
        let then = self.program.body.split_off(start);
        self.program.body.push(Instruction::If { condition, then });
    }

    pub fn reject_when(&mut self, condition: Condition) {
        self.program.body.push(Instruction::If { condition, then: vec![Instruction::Reject] });
    }

    /// After this many calls, every call returns the safe input and `Finished`.
    pub fn end_after(&mut self, calls: usize) {
        self.count_calls(calls);
        let rest = self.program.safe_input.clone();
        self.when(Condition::CountReached, |builder| {
            Reply::new(builder.constant("rest", &rest), Status::Finished)
        });
    }

    fn reply(&mut self, reply: Reply) {
        let (body, stores) = (&mut self.program.body, self.stores.iter().copied());

        body.push(Instruction::Guard(stores.clone().map(|(_, value)| value).chain([reply.input]).collect()));
        body.extend(stores.map(|(memory, value)| Instruction::Store { memory, value }));
        body.extend((self.program.counts_to > 0).then_some(Instruction::CountCall));
        body.push(Instruction::Reply(reply));
    }

    /// With the status of the QP, if there is one.
    pub fn finish(self, input: Vector) -> Result<Program> {
        let is_solved = !self.program.problems.is_empty() || self.program.stagewise.is_some();
        let status = (!is_solved).then_some(Status::Optimal);
        self.finish_with(Reply { input, status, extras: Vec::new() })
    }

    pub fn finish_with(mut self, reply: Reply) -> Result<Program> {
        self.reply(reply);
        self.admitted()
    }

    pub(super) fn admitted(self) -> Result<Program> {
        let Self { mut program, numbers, overflows, span, .. } = self;
        capacity::TRACED.admit(self.traced, self.span)?;
        capacity::TABLE.admit(numbers, span)?;
        if overflows {
            let message = format!("this controller's numbers are too large for {}", program.precision.name());
            return Err(Diagnostic::new(Code::Numerical, span, message)
                .help("choose units that bring the signals nearer to 1"));
        }
        super::prune::prune(&mut program.body, &mut Vec::new());
        if let Some(access) = &mut program.estimate {
            super::prune::prune(&mut access.setter, &mut Vec::new());
        }
        Ok(program)
    }
}
