//! Runs a step program through the runtime's kernels, with the roundings of the emitted code.

use ctl_numerics::circuit::Evaluate;
use ctl_numerics::nearest_point::{Solve, Tables, Workspace};
use ctl_numerics::stagewise::{Plan, Solver};
use ctl_runtime::{Status, affine, dense, kalman, limits, lookup, readings, stagewise, telemetry};

use super::{Condition, Indices, Instruction, Learner, Operation, Program, Reply, Table, Telemetry, Vector};
use crate::front::model::Precision;

/// A running controller.
pub trait Machine {
    /// `observed` has the stacked measurements, NaN for a missing one, and then any applied inputs.
    /// `indices` gives the mode and the delay; `None` if one is out of range. `reply` gets the inputs, then the extras.
    fn step(&mut self, observed: &[f64], indices: Option<Indices>, reply: &mut Vec<f64>) -> Status;

    fn reset(&mut self);

    /// A memory, or what the last step computed.
    fn read(&self, vector: Vector) -> Vec<f64>;

    /// Replaces a memory.
    fn write(&mut self, memory: Vector, values: &[f64]);

    /// Gives the setting with this index a value. Returns whether that is within its range, and so was taken.
    fn tune(&mut self, setting: usize, value: &[f64]) -> bool;

    /// Tells a learner that its trial has failed. A rejected call does not count, so it would else fall out of step.
    fn abandon_trial(&mut self);

    /// Whether it was taken: the program must have an estimate, and each entry must be in range.
    fn set_estimate(&mut self, estimate: &[f64]) -> bool;

    /// Of the last step. Steps keep theirs only once this has been called.
    fn telemetry(&mut self) -> &Telemetry;
}

pub fn interpreter(program: &Program) -> Box<dyn Machine + '_> {
    match program.precision {
        Precision::F64 => Box::new(Interpreter::new(program, |value| value)),
        Precision::F32 => Box::new(Interpreter::new(program, |value| value as f32)),
    }
}

/// With the program's own numbers, but in `f64` arithmetic, so that small differences keep their digits.
pub fn unrounded_interpreter(program: &Program) -> Box<dyn Machine + '_> {
    Box::new(Interpreter::new(program, |value| value))
}

struct Interpreter<'a, T> {
    program: &'a Program,
    number: fn(f64) -> T,
    problems: Vec<Table<Tables<T>>>,
    workspaces: Vec<Workspace<T>>,
    cone_workspace: Vec<f64>,
    stagewise: Option<Solver<'a, T>>,
    learned: Vec<f64>,
    vectors: Vec<Vec<T>>,
    /// Room for an instruction's constants in this number type.
    constants: [Vec<T>; 2],
    indices: Indices,
    status: Status,
    telemetry: Option<Telemetry>,
}

#[derive(Clone, Copy)]
enum Ending<'a> {
    Reply(&'a Reply),
    /// With the safe or the held input.
    Stopgap(Status),
}

impl<T: Solve + Evaluate + Plan + Into<f64>> Machine for Interpreter<'_, T> {
    fn step(&mut self, observed: &[f64], indices: Option<Indices>, values: &mut Vec<f64>) -> Status {
        let program = self.program;
        self.telemetry.iter_mut().for_each(|telemetry| *telemetry = Telemetry::default());
        let (observed, applied) = observed.split_at(program.vectors[Vector::OBSERVED.0].size);
        convert(&mut self.vectors[Vector::OBSERVED.0], observed, self.number);
        if let Some(vector) = program.applied {
            convert(&mut self.vectors[vector.0], applied, self.number);
        }
        let observed = &self.vectors[Vector::OBSERVED.0];
        let indices = indices.and_then(|told| program.indices(told, |entry| observed[entry].into()));
        let ending = indices.map_or(Ending::Stopgap(Status::InvalidObservation), |indices| {
            self.indices = Indices { step: self.indices.step, ..indices };
            self.run(&program.body)
        });
        values.clear();
        match ending {
            Ending::Reply(Reply { input, extras, .. }) => {
                values.extend(
                    [input]
                        .into_iter()
                        .chain(extras)
                        .flat_map(|vector| &self.vectors[vector.0])
                        .map(|&value| value.into()),
                );
            }
            Ending::Stopgap(_) => match program.held_input {
                Some(held) => values.extend(self.vectors[held.0].iter().map(|&value| value.into())),
                None => values.extend(&program.safe_input),
            },
        }
        let absent = program.extras.iter().skip(values.len() - program.safe_input.len());
        values.extend(absent.map(|extra| if extra.is_count { 0.0 } else { f64::INFINITY }));
        match ending {
            Ending::Reply(reply) => reply.status.unwrap_or(self.status),
            Ending::Stopgap(status) => status,
        }
    }

    fn read(&self, vector: Vector) -> Vec<f64> {
        self.vectors[vector.0].iter().map(|&value| value.into()).collect()
    }

    fn write(&mut self, memory: Vector, values: &[f64]) {
        convert(&mut self.vectors[memory.0], values, self.number);
    }

    fn tune(&mut self, setting: usize, value: &[f64]) -> bool {
        let Some(tuning) = &self.program.tuning else { return false };
        let super::Setting { entries, range: [lower, upper], .. } = &tuning.settings[setting];
        let value = Vec::from_iter(value.iter().map(|&entry| self.program.precision.round(entry)));
        let is_in_range = value.iter().all(|entry| (lower..=upper).contains(&entry));
        if is_in_range {
            self.vectors[tuning.memory.0].splice(entries.clone(), value.into_iter().map(self.number));
            self.perform(&tuning.follow);
        }
        is_in_range
    }

    fn abandon_trial(&mut self) {
        self.program.learner.iter().for_each(|learner| learner.abandon_trial(&mut self.learned));
    }

    fn set_estimate(&mut self, estimate: &[f64]) -> bool {
        let Some(access) = &self.program.estimate else { return false };
        convert(&mut self.vectors[access.given.0], estimate, self.number);
        let is_in_range =
            self.holds(Condition::Within(access.given, self.program.precision.largest_reading()));
        if is_in_range {
            self.perform(&access.setter);
        }
        is_in_range
    }

    fn telemetry(&mut self) -> &Telemetry {
        self.telemetry.get_or_insert_default()
    }

    fn reset(&mut self) {
        self.indices.step = 0;
        self.learned = vec![0.0; self.program.learner.as_ref().map_or(0, Learner::memory_size)];
        self.workspaces = self.problems.iter().map(|problem| problem.entries[0].workspace()).collect();
        let stagewise = self.program.stagewise.as_ref();
        self.stagewise = stagewise.map(|own| Solver::new(own.tables.convert(self.number), &own.parts));
        for (vector, kind) in self.vectors.iter_mut().zip(&self.program.vectors) {
            convert(vector, kind.memory.as_deref().unwrap_or_default(), self.number);
        }
    }
}

fn convert<'v, T>(into: &'v mut Vec<T>, values: &[f64], number: fn(f64) -> T) -> &'v [T] {
    into.clear();
    into.extend(values.iter().map(|&value| number(value)));
    into
}

impl<'a, T: Solve + Evaluate + Plan + Into<f64>> Interpreter<'a, T> {
    fn new(program: &'a Program, number: fn(f64) -> T) -> Self {
        let mut interpreter = Self {
            program,
            number,
            problems: program
                .problems
                .iter()
                .map(|problem| problem.map(|tables| tables.convert(number)))
                .collect(),
            workspaces: Vec::new(),
            cone_workspace: Vec::new(),
            stagewise: None,
            learned: Vec::new(),
            vectors: vec![Vec::new(); program.vectors.len()],
            constants: Default::default(),
            indices: Indices::default(),
            status: Status::Optimal,
            telemetry: None,
        };
        interpreter.reset();
        interpreter
    }

    fn run(&mut self, instructions: &'a [Instruction]) -> Ending<'a> {
        self.perform(instructions).expect("every path ends in a reply or a rejection")
    }

    fn perform(&mut self, instructions: &'a [Instruction]) -> Option<Ending<'a>> {
        for instruction in instructions {
            match instruction {
                Instruction::Compute(target, operation) => {
                    let mut result = std::mem::take(&mut self.vectors[target.0]);
                    result.clear();
                    result.resize(self.program.vectors[target.0].size, T::ZERO);
                    self.compute(operation, &mut result);
                    self.vectors[target.0] = result;
                }
                Instruction::Guard(vectors) => {
                    if !vectors.iter().all(|vector| affine::all_finite(&self.vectors[vector.0])) {
                        return Some(Ending::Stopgap(self.restart()));
                    }
                }
                Instruction::Store { memory, value } => {
                    self.vectors[memory.0] = self.vectors[value.0].clone()
                }
                Instruction::Amend(change) => {
                    let change = Vec::from_iter(self.vectors[change.0].iter().map(|&entry| entry.into()));
                    self.program.learner.iter().for_each(|learner| learner.amend(&mut self.learned, &change));
                }
                Instruction::Report(readout) if self.telemetry.is_some() => {
                    self.perform(&readout.body);
                    let values = self.vectors[readout.value.0].iter().map(|&value| value.into()).collect();
                    self.telemetry.get_or_insert_default().values.push((readout.quantity, values));
                }
                Instruction::Report(_) => {}
                Instruction::CountCall => self.indices.step += 1,
                Instruction::If { condition, then } if self.holds(*condition) => return Some(self.run(then)),
                Instruction::If { .. } => {}
                Instruction::Reply(reply) => return Some(Ending::Reply(reply)),
                Instruction::Reject => return Some(Ending::Stopgap(Status::InvalidObservation)),
            }
        }
        None
    }

    fn restart(&mut self) -> Status {
        let mut status = Status::InvalidObservation;
        for (memory, first) in self.program.restarted() {
            convert(&mut self.vectors[memory.0], first, self.number);
            status = Status::Infeasible;
        }
        status
    }

    fn holds(&self, condition: Condition) -> bool {
        match condition {
            Condition::CountReached => self.indices.step >= self.program.counts_to,
            Condition::SolverFailed => self.status.is_failure(),
            Condition::SolverSucceeded => !self.status.is_failure(),
            Condition::Positive(vector) => limits::positive(&self.vectors[vector.0]),
            Condition::InMode(mode) => self.indices.mode == mode,
            Condition::Within(vector, bound) => limits::within(&self.vectors[vector.0], (self.number)(bound)),
            Condition::Beyond(vector, bound) => !self.holds(Condition::Within(vector, bound)),
        }
    }

    fn plan(&mut self, given: super::Given, input: &mut [T]) {
        let (Some(own), Some(solver)) = (&self.program.stagewise, &mut self.stagewise) else { return };
        let mut plan = std::mem::take(&mut self.vectors[own.plan.0]);
        let value = |vector: Vector| &self.vectors[vector.0][..];
        let [once, previewed] = given.present.expect("only generated code prepares").map(value);
        let steps = given.steps.map_or(own.tables.sizes.horizon, |steps| value(steps)[0].into() as usize);
        let [constants, scheduled] = [given.constants, given.scheduled].map(value);
        self.status = T::plan(
            solver,
            stagewise::Given { constants, once, scheduled, previewed, steps },
            &mut plan,
            input,
        );
        self.telemetry.iter_mut().for_each(|telemetry| telemetry.iterations += solver.changes);
        self.vectors[own.plan.0] = plan;
    }

    /// `result` starts as zeros.
    fn compute(&mut self, operation: &Operation, result: &mut Vec<T>) {
        let holds = match *operation {
            Operation::Choose { condition, .. } | Operation::Cone { only_if: Some(condition), .. } => {
                self.holds(condition)
            }
            _ => true,
        };
        let (number, [first, second]) = (self.number, &mut self.constants);
        let value = |vector: &Vector| &self.vectors[vector.0];
        let widened = |vector: &Vector| value(vector).iter().map(|&value| value.into()).collect::<Vec<f64>>();
        match operation {
            Operation::Affine { offset, terms } => {
                convert(result, offset.at(self.indices).as_slice(), number);
                for (table, vector) in terms {
                    affine::accumulate(
                        result,
                        convert(first, table.at(self.indices).as_slice(), number),
                        value(vector),
                    );
                }
            }
            Operation::Clamp { source, lower, upper } => {
                result.clone_from(value(source));
                limits::clamp(result, convert(first, lower, number), convert(second, upper, number));
            }
            Operation::PullInside { source, anchor, rows, margins } => {
                result.clone_from(value(source));
                let rows = convert(first, rows.t().as_slice(), number);
                limits::pull_inside(result, value(anchor), rows, value(margins));
            }
            Operation::Product { left, rows, right } => {
                dense::multiply(result, *rows, value(left), value(right))
            }
            Operation::Divide { matrix, source } => {
                result.clone_from(value(source));
                first.clone_from(value(matrix));
                dense::divide(first, result);
            }
            Operation::Root(source) => {
                *result = value(source).iter().map(|&entry| dense::root(entry)).collect()
            }
            Operation::Cholesky(source) => {
                result.clone_from(value(source));
                dense::cholesky(result, value(source).len().isqrt());
            }
            Operation::Kalman { signals, factor, innovation } => {
                first.clone_from(value(signals));
                kalman::update(result, first, value(factor), value(innovation), value(factor).len().isqrt());
            }
            Operation::Usable(source, bound) => {
                result.clone_from(value(source));
                readings::flag_usable(result, number(*bound));
            }
            Operation::Mask { source, flags, length } => {
                result.clone_from(value(source));
                readings::mask(result, value(flags), *length);
            }
            Operation::Gate { record, gates, update, length } => {
                result.clone_from(value(record));
                let sizes = [value(&update[1]).len().isqrt(), *length];
                readings::gate(
                    result,
                    convert(first, gates, number),
                    update.map(|part| &value(&part)[..]),
                    sizes,
                );
            }
            Operation::Lookup { sizes, maps, rules, table, starts } => {
                let table = convert(first, table, number);
                lookup::search(result, *sizes, value(maps), value(rules), table, value(starts));
            }
            Operation::Choose { then, otherwise, .. } => {
                result.clone_from(value(if holds { then } else { otherwise }))
            }
            Operation::Unary(function, a) => result[0] = function.on_target()(value(a)[0]),
            Operation::Binary(function, a, b) => result[0] = function.on_target()(value(a)[0], value(b)[0]),
            Operation::Circuit { circuit, inputs } => {
                first.clear();
                inputs.iter().for_each(|input| first.extend_from_slice(value(input)));
                T::evaluate(circuit, first, second, result);
            }
            Operation::Stagewise(given) => self.plan(*given, result),
            Operation::Recall(memo, input) => {
                if value(input) == value(&memo.key) {
                    return result.clone_from(value(&memo.value));
                }
                T::evaluate(&memo.circuit, value(input), second, result);
                self.vectors[memo.key.0] = self.vectors[input.0].clone();
                self.vectors[memo.value.0].clone_from(result);
            }
            Operation::Norm(source) => result[0] = dense::norm(value(source)),
            Operation::Slice { source, start, stride } => {
                affine::slice(result, value(source), start + stride * self.indices.mode)
            }
            Operation::NearestPoint { parameter, problem, is_guard, .. } => {
                let workspace = &mut self.workspaces[*problem];
                let problem = &self.problems[*problem];
                workspace.take_turn(problem.position(self.indices));
                let status = T::solve(problem.at(self.indices), value(parameter), workspace, result);
                self.telemetry.iter_mut().for_each(|telemetry| telemetry.iterations += workspace.iterations);
                if !is_guard {
                    self.status = status;
                }
            }
            Operation::Solution { problem } => {
                self.problems[*problem].at(self.indices).read_solution(&mut self.workspaces[*problem], result)
            }
            Operation::RollOut { steps, start, variables, inputs, states, shown } => {
                let steps = convert(first, steps.at(self.indices).as_slice(), number);
                second.clone_from(value(start));
                let signals = [&mut second[..], &mut vec![T::ZERO; *states]];
                telemetry::roll_out(result, signals, [steps, value(variables)], [*inputs, *shown]);
            }
            Operation::Gram { factor, rows } => {
                let order = result.len().isqrt();
                telemetry::add_gram(result, value(factor), [*rows, order]);
            }
            Operation::Learn(state) => {
                let (learner, mut input) = (self.program.learner.as_ref(), vec![0.0; result.len()]);
                self.status = learner.expect("the builder adds both").step(
                    &mut self.learned,
                    &widened(state),
                    &mut input,
                );
                convert(result, &input, number);
            }
            Operation::Cone { .. } if !holds => self.status = Status::Infeasible,
            Operation::Cone { varying, problem, .. } => {
                let (varying, mut x) = (widened(varying), Vec::new());
                let tables = &self.program.cone_programs[*problem];
                let (outcome, iterations) = tables.solve_counting(&varying, &mut self.cone_workspace, &mut x);
                self.status = outcome.status();
                self.telemetry.iter_mut().for_each(|telemetry| telemetry.iterations += iterations);
                convert(result, &x, number);
            }
        }
    }
}
