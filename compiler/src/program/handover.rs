//! The input that really acted, around any finished step.
//!
//! A step carries its memory on as if its command will act. Each memory is affine in that, so the next step mends it by its
//! slope times the difference (observer-based anti-windup). Where the command did act, the
//! difference is zero, and no bit changes.

use ctl_numerics::Matrix;

use super::{Builder, Condition, Instruction, Program, Table, Vector};
use crate::Result;
use crate::front::model::{Role, Task};

/// Brings a real input within its hard limits.
pub type Limiter<'l> = &'l dyn Fn(&mut Builder, Vector) -> Vector;

/// How a memory's next value moves with the input that is replied.
#[derive(Clone)]
pub struct InputSlope {
    pub memory: Vector,
    pub slope: Table,
    dependence: Dependence,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Dependence {
    /// Its first value already allows for the input before the first call.
    Prediction,
    /// The entries with a slope are the input's deviation, and nothing else.
    Record,
    /// They are what a plan took that for, and so also follow the input before the first call.
    PlannedRecord,
}

impl Builder {
    /// Says that the next value of this estimate or prediction has this slope in the input that is replied.
    pub fn predicts_with_input(&mut self, memory: Vector, slope: impl Into<Table>) {
        self.depends_on_input(memory, slope, Dependence::Prediction);
    }

    /// Each branch of a step may say it again.
    pub fn depends_on_input(&mut self, memory: Vector, slope: impl Into<Table>, dependence: Dependence) {
        let (slopes, slope) = (&mut self.program.input_slopes, slope.into());
        let is_known = slopes.iter().any(|old| (old.memory, old.dependence) == (memory, dependence));
        slopes.extend((!is_known && !slope.is_zero()).then_some(InputSlope { memory, slope, dependence }));
    }
}

impl Program {
    /// With the applied inputs in its memory, and with `feedthrough` times the input that is still held taken off its
    /// measurements. Without a `limiter`, a rejected observation repeats the last command, and not what was applied.
    pub fn with_handover(
        mut self,
        task: &Task,
        feedthrough: Option<Table>,
        limiter: Option<Limiter>,
    ) -> Result<Self> {
        let mut body = std::mem::take(&mut self.body);
        let mut builder = Builder::extending(task, self);
        let checks_applied = usize::from(builder.applied().is_some());
        let checks_all = body.iter().position(|instruction| {
            matches!(instruction, Instruction::If { condition: Condition::Beyond(Vector::OBSERVED, _), .. })
        });
        let mut law = body.split_off(checks_all.expect("every step checks its observation") + 1);

        builder.aside(|builder| {
            let mut handover = Handover { task, kept: Vec::new() };
            builder.program.body.extend(body.drain(..checks_applied));
            if let Some(((held, applied), limiter)) =
                builder.program.held_input.zip(builder.applied()).zip(limiter)
            {
                handover.hold(builder, held, applied, limiter);
            }
            builder.program.body.append(&mut body);
            let is_predicted = !builder.program.input_slopes.is_empty() || builder.program.learner.is_some();
            let applied = builder.applied();
            if feedthrough.is_none() && (applied.is_none() || !is_predicted) {
                return;
            }
            let last = builder.last_input("last_command", &task.operating(Role::is_input));
            applied.into_iter().for_each(|applied| handover.mend(builder, last, applied));
            feedthrough.into_iter().for_each(|slope| handover.subtract(builder, last, &slope));
            handover.remember(&mut law, last);
        });
        builder.program.body.append(&mut law);
        builder.admitted()
    }
}

struct Handover<'h> {
    task: &'h Task<'h>,
    /// Memories, each with the value that every reply leaves in it.
    kept: Vec<(Vector, Vector)>,
}

impl Handover<'_> {
    /// All inputs: the applied ones, and the others as they are in `last`.
    fn acted(&self, builder: &mut Builder, last: Vector, applied: Vector) -> Vector {
        let picker = self.task.applied_picker();
        let others = (-(picker.t() * &picker)).shifted(1.0);
        builder.sum("acted", &[(picker.t(), applied), (others, last)])
    }

    /// A limit on the rate counts from the applied input, even if the rest of the observation is rejected.
    fn hold(&self, builder: &mut Builder, held: Vector, applied: Vector, limiter: Limiter) {
        let acted = self.acted(builder, held, applied);
        let safe = builder.program.safe_input.clone();
        let limited = limiter(builder, acted);
        builder.program.safe_input = safe;
        let change = difference(builder, acted, held);
        let value = builder.choose("to_hold", Condition::Within(change, 0.0), held, limited);
        builder.push(Instruction::Store { memory: held, value });
    }

    /// Makes every memory what it would be had the applied input been commanded.
    fn mend(&mut self, builder: &mut Builder, last: Vector, applied: Vector) {
        let acted = self.acted(builder, last, applied);
        let change = difference(builder, acted, last);
        let slopes = builder.program.input_slopes.clone();
        let mut later_change = None;
        for InputSlope { memory, slope, dependence } in slopes {
            let rows = builder.size(memory);
            let (mut offset, mut kept) = (Matrix::zeros(rows, 1), Matrix::identity(rows));
            let term = match dependence {
                // Written afresh, so that a limit on the rate counts from the very input that acted.
                Dependence::Record => {
                    let picker = &slope.entries[0];
                    offset = -(picker * self.task.operating(Role::is_input));
                    kept = Matrix::diagonal(&Vec::from_iter(
                        (0..rows).map(|i| f64::from(picker.row_range(i..i + 1).is_zero())),
                    ));
                    (slope, acted)
                }
                Dependence::PlannedRecord => (slope, change),
                Dependence::Prediction if slope.axes.is_empty() => {
                    (slope, *later_change.get_or_insert_with(|| self.after_a_command(builder, change)))
                }
                // The slope is that of the last call's mode and step.
                Dependence::Prediction => {
                    let columns = slope.map(|entry| Matrix::column(entry.as_slice()));
                    let earlier = builder.memory("input_slope", &(&columns.entries[0] * 0.0));
                    self.kept.push((earlier, builder.affine("next_input_slope", columns, &[])));
                    (kept.clone().into(), builder.product("amendment", earlier, rows, change))
                }
            };
            let value = builder.affine("amended", offset, &[(kept.into(), memory), term]);
            builder.push(Instruction::Guard(vec![value]));
            builder.push(Instruction::Store { memory, value });
        }
        if builder.program.learner.is_some() {
            builder.push(Instruction::Amend(change));
        }
        // So that a step which goes on to reject its observation leaves the memory consistent.
        builder.push(Instruction::Store { memory: last, value: acted });
    }

    /// Zero while the estimates have their first values.
    fn after_a_command(&mut self, builder: &mut Builder, change: Vector) -> Vector {
        let has_commanded = builder.memory("has_commanded", &Matrix::scalar(0.0));
        self.kept.push((has_commanded, builder.constant("one", &[1.0])));
        builder.mask("later_change", change, has_commanded, builder.size(change))
    }

    /// What is left are the readings of the plant without feedthrough, for which the law is designed.
    fn subtract(&self, builder: &mut Builder, last: Vector, slope: &Table) {
        let operating = self.task.operating(Role::is_input);
        let identity = Matrix::identity(builder.size(Vector::OBSERVED));
        let terms = [(identity.into(), Vector::OBSERVED), (slope.map(|entry| -entry), last)];
        let value = builder.affine("without_input", slope.map(|entry| entry * &operating), &terms);
        if value != Vector::OBSERVED {
            builder.push(Instruction::Store { memory: Vector::OBSERVED, value });
        }
    }

    fn remember(&self, body: &mut Vec<Instruction>, last: Vector) {
        for instruction in body.iter_mut() {
            if let Instruction::If { then, .. } = instruction {
                self.remember(then, last);
            }
        }
        if let Some(Instruction::Reply(reply)) = body.last() {
            let stores = [(last, reply.input)].into_iter().chain(self.kept.iter().copied());
            let end = body.len() - 1;
            body.splice(end..end, stores.map(|(memory, value)| Instruction::Store { memory, value }));
        }
    }
}

fn difference(builder: &mut Builder, new: Vector, old: Vector) -> Vector {
    let identity = Matrix::identity(builder.size(new));
    builder.sum("change", &[(identity.clone(), new), (-identity, old)])
}
