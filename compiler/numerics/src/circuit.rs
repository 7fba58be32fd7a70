//! Straight-line scalar code, and its evaluation with the roundings of a step.

use ctl_runtime::ud::{self, Arithmetic};
use ctl_runtime::{Real, dense, riccati, scalar};

use crate::formula::{Binary, Unary};

/// A place among a circuit's values: its numbers, its inputs, and then what each gate gives in turn.
pub type Place = usize;

#[derive(Clone, Debug, Default)]
pub struct Circuit {
    pub numbers: Vec<f64>,
    pub inputs: usize,
    pub gates: Vec<Gate>,
    /// What the gates call.
    pub routines: Vec<Routine>,
    pub outputs: Vec<Place>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Gate {
    Negate(Place),
    Add(Place, Place),
    Subtract(Place, Place),
    Multiply(Place, Place),
    Divide(Place, Place),
    Unary(Unary, Place),
    Binary(Binary, Place, Place),
    /// The second if the first is at least zero, and else the third.
    Choose(Place, Place, Place),
    /// The choice with this index, from 0. The last serves for all that lie beyond.
    Pick(Place, Vec<Place>),
    /// The only gate that gives several values.
    Call {
        routine: usize,
        arguments: Vec<Place>,
        results: usize,
    },
}

/// What would be too long to write out.
#[derive(Clone, Debug)]
pub enum Routine {
    /// So many times, the body's outputs take the place of its first inputs.
    Repeat {
        body: Circuit,
        times: usize,
    },
    /// The runtime's `dense::multiply`, of the first `rows` × `inner` arguments and the rest.
    Multiply {
        rows: usize,
        inner: usize,
    },
    /// The runtime's `dense::divide_columns`, of the first square matrix and the rest.
    Divide {
        order: usize,
    },
    /// The runtime's `riccati::double`.
    Double {
        order: usize,
    },
    /// These two are the runtime's, in `ud`.
    Triangularise {
        order: usize,
    },
    Correct {
        order: usize,
    },
}

impl Gate {
    pub fn visit_operands(&mut self, visit: impl FnMut(&mut Place)) {
        match self {
            Gate::Negate(a) | Gate::Unary(_, a) => [a].into_iter().for_each(visit),
            Gate::Add(a, b)
            | Gate::Subtract(a, b)
            | Gate::Multiply(a, b)
            | Gate::Divide(a, b)
            | Gate::Binary(_, a, b) => [a, b].into_iter().for_each(visit),
            Gate::Choose(margin, a, b) => [margin, a, b].into_iter().for_each(visit),
            Gate::Pick(index, choices) => [index].into_iter().chain(choices).for_each(visit),
            Gate::Call { arguments, .. } => arguments.iter_mut().for_each(visit),
        }
    }

    pub fn results(&self) -> usize {
        if let Gate::Call { results, .. } = *self { results } else { 1 }
    }
}

impl Routine {
    /// `result` starts as zeros, and `given` may be overwritten.
    fn run<T: Real + Arithmetic>(&self, result: &mut [T], given: &mut [T]) {
        match *self {
            Routine::Repeat { ref body, times } => {
                let mut values = Vec::new();
                for _ in 0..times {
                    body.evaluate(given, &mut values, result);
                    given[..result.len()].copy_from_slice(result);
                }
            }
            Routine::Multiply { rows, inner } => {
                let (left, right) = given.split_at(rows * inner);
                dense::multiply(result, rows, left, right);
            }
            Routine::Divide { order } => {
                let (matrix, right) = given.split_at_mut(order * order);
                result.copy_from_slice(right);
                dense::divide_columns(matrix, result, order);
            }
            Routine::Double { order } => {
                let mut form = given.to_vec();
                form.resize(riccati::MATRICES * order * order, T::ZERO);
                riccati::double(result, &mut form, order);
            }
            Routine::Triangularise { order } => ud::triangularise(result, given, order),
            Routine::Correct { order } => ud::correct(result, given, order),
        }
    }
}

impl Circuit {
    /// Of itself and of the loops in it.
    pub fn visit_numbers(&mut self, visit: &mut dyn FnMut(&mut Vec<f64>)) {
        visit(&mut self.numbers);
        for routine in &mut self.routines {
            if let Routine::Repeat { body, .. } = routine {
                body.visit_numbers(visit);
            }
        }
    }

    /// The operations that are written out, with a copy for each argument of a call and each choice.
    pub fn length(&self) -> usize {
        let of_gate = |gate: &Gate| match gate {
            Gate::Call { arguments: copies, .. } | Gate::Pick(_, copies) => copies.len(),
            _ => 1,
        };
        let of_routine = |routine: &Routine| match routine {
            Routine::Repeat { body, .. } => body.length(),
            _ => 0,
        };
        self.gates.iter().map(of_gate).chain(self.routines.iter().map(of_routine)).sum()
    }

    fn evaluate<T: Real + Arithmetic>(&self, inputs: &[T], values: &mut Vec<T>, outputs: &mut [T]) {
        values.clear();
        values.extend(self.numbers.iter().map(|&number| T::of(number)));
        values.extend_from_slice(inputs);
        for gate in &self.gates {
            let value = match *gate {
                Gate::Negate(a) => -values[a],
                Gate::Add(a, b) => values[a] + values[b],
                Gate::Subtract(a, b) => values[a] - values[b],
                Gate::Multiply(a, b) => values[a] * values[b],
                Gate::Divide(a, b) => values[a] / values[b],
                Gate::Unary(function, a) => function.on_target()(values[a]),
                Gate::Binary(function, a, b) => function.on_target()(values[a], values[b]),
                Gate::Choose(margin, a, b) => scalar::choose(values[margin], values[a], values[b]),
                Gate::Pick(index, ref choices) => {
                    let reached = (1..choices.len()).take_while(|&next| values[index] >= T::of(next as f64));
                    values[choices[reached.count()]]
                }
                Gate::Call { routine, ref arguments, results } => {
                    let mut given: Vec<T> = arguments.iter().map(|&place| values[place]).collect();
                    let first = values.len();
                    values.resize(first + results, T::ZERO);
                    self.routines[routine].run(&mut values[first..], &mut given);
                    continue;
                }
            };
            values.push(value);
        }
        outputs.iter_mut().zip(&self.outputs).for_each(|(output, &place)| *output = values[place]);
    }
}

/// A number type for which this crate holds a compiled copy of the evaluation.
pub trait Evaluate: Sized {
    /// `values` is scratch space.
    fn evaluate(circuit: &Circuit, inputs: &[Self], values: &mut Vec<Self>, outputs: &mut [Self]);
}

macro_rules! evaluate_in {
    ($($type:ty)*) => {$(
        impl Evaluate for $type {
            fn evaluate(circuit: &Circuit, inputs: &[Self], values: &mut Vec<Self>, outputs: &mut [Self]) {
                circuit.evaluate(inputs, values, outputs);
            }
        }
    )*};
}
evaluate_in!(f64 f32);
