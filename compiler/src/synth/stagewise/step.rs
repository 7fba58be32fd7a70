//! The whole step: from the observation to the state, the law, the guard, and the memory for the next call.

use ctl_numerics::Matrix;
use ctl_runtime::Status;

use super::Planner;
use super::givens::Sources;
use super::law::Known;
use super::target::independent_rows;
use crate::Result;
use crate::front::expr::Unary;
use crate::front::model::Role;
use crate::lower::Wrapper;
use crate::lower::feedback::observed_deviation;
use crate::lower::recursive::Recursive;
use crate::problem::{Origin, Problem};
use crate::program::trace::algebra::{matrix_of, moved, rows_of, times};
use crate::program::trace::{Wire, wires};
use crate::program::{Builder, Condition, Dependence, Program, Quantity, Reply, Vector};

/// The name of the memory of the delay lines.
pub const LINES: &str = "delay_line";

/// Where the state comes from.
pub enum Front<'f> {
    Observed,
    /// The passes of a plant whose matrices are constant.
    Linear(Box<Wrapper<'f>>),
    Extended(Box<Recursive<'f>>),
}

/// The memories that are this step's own, and what it has made of them.
struct Memory {
    /// The delay lines that no filter holds, and their first entry.
    lines: Option<(Vector, usize)>,
    /// Under `track`: the last call's z.
    last: Option<Vector>,
}

impl Planner<'_> {
    /// From the state of the lowered problem to this one's, which keeps no last input twice.
    pub fn picker(&self, problem: &Problem) -> Matrix {
        let model = &self.model;
        let source = |entry: usize| {
            let line = model
                .lines
                .iter()
                .find(|line| line.entries.start == entry && entry >= problem.augmented_states());
            let last = line.and_then(|line| model.input_of(line)).map(Origin::LastInput);
            problem.states.iter().position(|state| Some(state.origin) == last).unwrap_or(entry)
        };
        Matrix::from_fn(model.states, problem.states.len(), |i, j| f64::from(source(i) == j))
    }

    pub fn program(&self, front: &Front) -> Result<Program> {
        let (model, task) = (&self.model, &self.model.task);
        let mut builder = Builder::new(task);
        self.horizon.filter(|_| self.is_mission).inspect(|&horizon| builder.end_after(horizon));
        let settings = builder.settings(task);
        let sources = model.givens.sources(&mut builder, settings);
        let input = match front {
            Front::Linear(wrapper) => {
                let known = wrapper.open(&mut builder);
                let state = known.state(&mut builder);
                let state = builder.linear("planned_state", self.picker(wrapper.problem), state);
                let disturbance =
                    known.disturbance_estimate().unwrap_or_else(|| builder.constant("disturbance", &[]));
                let input = self.guarded(&mut builder, Known { state, disturbance, sources })?;
                known.close(&mut builder, input)?;
                input
            }
            Front::Observed | Front::Extended(_) => {
                let filter =
                    if let Front::Extended(filter) = front { Some(filter.open(&mut builder)) } else { None };
                let estimate = filter.as_ref().map(|filter| filter.corrected.deviation);
                estimate.inspect(|&own| {
                    builder.report(Quantity::Estimate, |builder| {
                        builder.in_model_units(&task.operating(Role::is_state), own)
                    })
                });
                let (known, memory) = self.open(&mut builder, estimate, sources);
                let input = self.guarded(&mut builder, known)?;
                filter.inspect(|filter| filter.close(&mut builder, input));
                self.close(&mut builder, known, memory, input);
                input
            }
        };

        // A param beyond its range has counted as the nearer end.
        if model.givens.excess(&vec![Wire::ZERO; builder.size(Vector::OBSERVED)]).is_some() {
            let [mut excess] = builder.trace([Vector::OBSERVED], ["beyond_range"], |[observed]| {
                [Vec::from_iter(model.givens.excess(&observed))]
            });
            if self.horizon.is_some() {
                let none = builder.constant("within_range", &[0.0]);
                excess = builder.choose("unless_failed", Condition::SolverFailed, none, excess);
            }
            builder.when(Condition::Positive(excess), |_| Reply::new(input, Status::Fallback));
        }
        builder.finish(input)
    }

    /// The real input.
    pub fn guarded(&self, builder: &mut Builder, known: Known) -> Result<Vector> {
        let deviation = self.law(builder, known)?;
        let input = builder.in_model_units(&self.model.task.operating(Role::is_input), deviation);
        Ok(self.guard.enforce(&self.model, &self.survey, builder, [input, known.state], known.sources))
    }

    fn open(
        &self,
        builder: &mut Builder,
        estimate: Option<Vector>,
        sources: Sources<Vector>,
    ) -> (Known, Memory) {
        let model = &self.model;
        let mut state = estimate.unwrap_or_else(|| observed_deviation(&model.task, builder));
        let first = builder.size(state);
        let [a, b, c, d] = sources;
        let lines = (first < model.states)
            .then(|| builder.last_input(LINES, &Matrix::zeros(model.states - first, 1)));
        if let Some(lines) = lines {
            // Before the start, the state had its first value.
            let has_started = if first < model.responding {
                builder.has_been_called()
            } else {
                builder.constant("one", &[1.0])
            };
            [state] = builder.trace([state, lines, has_started], ["state"], |[own, lines, has_started]| {
                let resting = model.at_rest(
                    &[&own[..model.own], &vec![Wire::ZERO; model.inputs]].concat(),
                    &wires(&self.survey.rest.told),
                    &[],
                );
                let lines = (first..).zip(lines).map(|(entry, line)| match entry < model.responding {
                    true => (has_started[0] - Wire::Number(0.5)).choose(line, resting[entry]),
                    false => line,
                });
                [own.iter().copied().chain(lines).collect()]
            });
        }
        let mut memory = Memory { lines: lines.map(|lines| (lines, first)), last: None };
        let Some(rate) = self.rate else {
            return (Known { state, disturbance: builder.constant("disturbance", &[]), sources }, memory);
        };
        if estimate.is_some() {
            state = self.agreeing(builder, state, sources, rate);
        }

        // The disturbance estimate is the low-passed error of the last prediction. The first call has none.
        let [earlier, told] =
            [("last_signals", model.width()), ("last_told_plan", model.givens.entries.len())].map(
                |(name, size)| {
                    if size > 0 {
                        builder.memory(name, &Matrix::zeros(size, 1))
                    } else {
                        builder.constant(name, &[])
                    }
                },
            );
        let (estimate, has_started) =
            (builder.memory("disturbance_estimate", &Matrix::zeros(model.own, 1)), builder.has_been_called());
        let [disturbance] = builder.trace(
            [state, earlier, told, estimate, has_started],
            ["disturbance"],
            |[state, earlier, told, estimate, has_started]| {
                let predicted = model.motion(&earlier, &model.givens.as_known(&told, Wire::Number)).values;
                let next = moved(&estimate, rate, &moved(&moved(&state, -1.0, &predicted), -1.0, &estimate));
                // A prediction without a value is no news.
                let largest = Wire::Number(model.task.controller.precision.largest_reading());
                let own = |i: usize| (largest - next[i].unary(Unary::Abs)).choose(next[i], estimate[i]);
                [(0..model.own)
                    .map(|i| (has_started[0] - Wire::Number(0.5)).choose(own(i), estimate[i]))
                    .collect()]
            },
        );
        builder.store(estimate, disturbance);
        builder.report(Quantity::Disturbance, |builder| {
            builder.in_model_units(&Matrix::zeros(model.own, 1), disturbance)
        });
        let [now] = builder.trace([a, b, c, d], ["told"], |sources| [model.givens.told(&sources, 0)]);
        if builder.size(told) > 0 {
            builder.store(told, now);
        }
        memory.last = Some(earlier);
        (Known { state, disturbance, sources }, memory)
    }

    /// A filter with a wrong model has a bias. The estimate is moved until it agrees with the readings in the mean, so that
    /// what is tracked is what is read.
    fn agreeing(
        &self,
        builder: &mut Builder,
        state: Vector,
        [a, b, c, d]: Sources<Vector>,
        rate: f64,
    ) -> Vector {
        let (model, task, rest) = (&self.model, &self.model.task, &self.survey.rest);
        let (places, terms): (Vec<usize>, Vec<_>) = task.responses().into_iter().unzip();
        let tape = task.tape(&terms);
        let slopes = matrix_of(
            &model.linearised(&tape, &model.instant(&wires(&rest.centre), &wires(&rest.told), 0.0)).slopes,
        );
        let units = Matrix::diagonal(&self.survey.units[..model.responding]);
        let slopes = slopes.column_range(0..model.responding) * &units;
        let rows = independent_rows(&slopes);
        let inverse = slopes.select(&rows, &Vec::from_iter(0..model.responding)).right_inverse();
        let Some(inverse) = inverse.filter(|_| !rows.is_empty()).map(|inverse| units * inverse) else {
            return state;
        };
        let memory = builder.memory("bias", &Matrix::zeros(rows.len(), 1));
        let [bias, state] = builder.trace(
            [state, memory, a, b, c, d],
            ["next_bias", "agreeing_state"],
            |[state, bias, a, b, c, d]| {
                let biased = |bias: &[_]| {
                    [moved(&state, 1.0, &times(&rows_of(&inverse), bias)), state[model.responding..].to_vec()]
                        .concat()
                };
                let at = model.instant(
                    &model.without_input(&biased(&bias)),
                    &model.givens.told(&[a.clone(), b, c, d], 0),
                    0.0,
                );
                let expected = model.linearised(&tape, &at).values;
                let bias =
                    moved(&bias, rate, &Vec::from_iter(rows.iter().map(|&i| a[places[i]] - expected[i])));
                let state = biased(&bias);
                [bias, state]
            },
        );
        builder.store(memory, bias);
        state
    }

    fn close(&self, builder: &mut Builder, known: Known, memory: Memory, input: Vector) {
        let model = &self.model;
        let applied = builder.affine(
            "applied",
            -model.task.operating(Role::is_input),
            &[(Matrix::identity(model.inputs).into(), input)],
        );
        let z = builder.stack("signals", &[known.state, applied]);
        if let Some((lines, first)) = memory.lines {
            let [a, b, c, d] = known.sources;
            let [next] = builder.trace([z, a, b, c, d], ["next_delay_line"], |[z, a, b, c, d]| {
                [model
                    .next_lines(&z, &model.givens.told(&[a, b, c, d], 0))
                    .values
                    .split_off(first - model.own)]
            });
            builder.store(lines, next);
            let slope = model.line_inputs().row_range(first - model.own..model.states - model.own);
            builder.depends_on_input(lines, slope, Dependence::Record);
        }
        if let Some(earlier) = memory.last {
            builder.store(earlier, z);
            builder.depends_on_input(
                earlier,
                Matrix::identity(model.width()).column_range(model.states..model.width()),
                Dependence::Record,
            );
        }
    }
}
