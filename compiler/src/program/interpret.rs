//! Runs a step program through the runtime's kernels, with the roundings of the emitted code.

use ctl_numerics::nearest_point::{Solve, Tables, Workspace};
use ctl_runtime::{Status, affine, limits};

use super::{Condition, Instruction, Program, Table, Vector};
use crate::model::Precision;

/// A running controller.
pub trait Machine {
    /// `mode` counts from 0; `None` is one that is out of range.
    fn step(&mut self, observed: &[f64], mode: Option<usize>, input: &mut [f64]) -> Status;
    fn reset(&mut self);
}

pub fn interpreter(program: &Program) -> Box<dyn Machine + '_> {
    match program.precision {
        Precision::F64 => Box::new(Interpreter::new(program, |value| value)),
        Precision::F32 => Box::new(Interpreter::new(program, |value| value as f32)),
    }
}

struct Interpreter<'a, T> {
    program: &'a Program,
    number: fn(f64) -> T,
    problems: Vec<Tables<T>>,
    workspaces: Vec<Workspace<T>>,
    vectors: Vec<Vec<T>>,
    /// Room for an instruction's constants in this number type.
    constants: [Vec<T>; 3],
    calls: usize,
    mode: usize,
    status: Status,
}

impl<T: Solve + Into<f64>> Machine for Interpreter<'_, T> {
    fn step(&mut self, observed: &[f64], mode: Option<usize>, input: &mut [f64]) -> Status {
        convert(&mut self.vectors[Vector::OBSERVED.0], observed, self.number);
        let program = self.program;
        let reply = mode.and_then(|mode| {
            self.mode = mode;
            self.run(&program.body)?
        });
        let Some((vector, status)) = reply else {
            input.copy_from_slice(&program.safe_input);
            return Status::InvalidObservation;
        };
        input.iter_mut().zip(&self.vectors[vector.0]).for_each(|(input, &value)| *input = value.into());
        status
    }

    fn reset(&mut self) {
        self.calls = 0;
        self.workspaces = self.problems.iter().map(Tables::workspace).collect();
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

impl<'a, T: Solve + Into<f64>> Interpreter<'a, T> {
    fn new(program: &'a Program, number: fn(f64) -> T) -> Self {
        let mut interpreter = Self {
            program,
            number,
            problems: program.problems.iter().map(|tables| tables.convert(number)).collect(),
            workspaces: Vec::new(),
            vectors: vec![Vec::new(); program.vectors.len()],
            constants: Default::default(),
            calls: 0,
            mode: 0,
            status: Status::Optimal,
        };
        interpreter.reset();
        interpreter
    }

    /// The reply, if these instructions reach one; `None` if they reject the observation.
    fn run(&mut self, instructions: &[Instruction]) -> Option<Option<(Vector, Status)>> {
        for instruction in instructions {
            match instruction {
                Instruction::Affine { target, .. }
                | Instruction::Clamp { target, .. }
                | Instruction::PullInside { target, .. }
                | Instruction::Solve { target, .. } => {
                    let mut result = std::mem::take(&mut self.vectors[target.0]);
                    self.compute(instruction, &mut result);
                    self.vectors[target.0] = result;
                }
                Instruction::Guard(vectors) => {
                    vectors.iter().all(|vector| affine::all_finite(&self.vectors[vector.0])).then_some(())?
                }
                Instruction::Store { memory, value } => {
                    self.vectors[memory.0] = self.vectors[value.0].clone()
                }
                Instruction::CountCall => self.calls += 1,
                Instruction::If { condition: Condition::CountReached, then } => {
                    if self.calls >= self.program.counts_to
                        && let Some(reply) = self.run(then)?
                    {
                        return Some(Some(reply));
                    }
                }
                Instruction::Reply { input, status } => {
                    return Some(Some((*input, status.unwrap_or(self.status))));
                }
            }
        }
        Some(None)
    }

    fn compute<'i>(&mut self, instruction: &'i Instruction, result: &mut Vec<T>) {
        let (number, vectors, [first, second, third]) = (self.number, &self.vectors, &mut self.constants);
        let entry = |table: &'i Table| table.entries[table.position(self.mode, self.calls)].as_slice();
        match instruction {
            Instruction::Affine { offset, terms, .. } => {
                convert(result, entry(offset), number);
                for (table, vector) in terms {
                    affine::accumulate(result, convert(first, entry(table), number), &vectors[vector.0]);
                }
            }
            Instruction::Clamp { source, lower, upper, .. } => {
                result.clone_from(&vectors[source.0]);
                limits::clamp(result, convert(first, lower, number), convert(second, upper, number));
            }
            Instruction::PullInside { source, anchor, rows, rooms, .. } => {
                result.clone_from(&vectors[source.0]);
                let rows = convert(second, rows.t().as_slice(), number);
                limits::pull_inside(
                    result,
                    convert(first, anchor, number),
                    rows,
                    convert(third, rooms, number),
                );
            }
            Instruction::Solve { target, parameter, problem } => {
                result.resize(self.program.vectors[target.0].size, T::ZERO);
                self.status = T::solve(
                    &self.problems[*problem],
                    &vectors[parameter.0],
                    &mut self.workspaces[*problem],
                    result,
                );
            }
            _ => unreachable!("only these compute a vector"),
        }
    }
}
