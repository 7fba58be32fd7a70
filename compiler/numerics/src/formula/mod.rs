//! Scalar operations and their evaluation, on which a simulation spends its time.

mod function;

pub use function::{Binary, Unary};

/// A place in the vector of values at which expressions are evaluated.
pub type Slot = usize;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Term {
    Number(f64),
    /// An index into the graph or tape that made it. Operands come before their users.
    Node(usize),
}

impl Term {
    pub const ZERO: Term = Term::Number(0.0);

    /// `?`. No other value is NaN.
    pub const HOLE: Term = Term::Number(f64::NAN);

    pub fn is_hole(self) -> bool {
        self.number().is_some_and(f64::is_nan)
    }

    pub fn number(self) -> Option<f64> {
        match self {
            Term::Number(value) => Some(value),
            Term::Node(_) => None,
        }
    }

    pub fn node(self) -> Option<usize> {
        match self {
            Term::Number(_) => None,
            Term::Node(node) => Some(node),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Operation {
    Read(Slot),
    Sum {
        constant: f64,
        terms: Vec<(f64, usize)>,
    },
    Unary(Unary, usize),
    Binary(Binary, Term, Term),
    /// The choice numbered, from 1, by the value in the slot.
    Select(Slot, Vec<Term>),
}

impl Operation {
    /// Whether its value jumps where it has no derivative, and does not only bend.
    pub fn may_jump(&self) -> bool {
        use Binary::{Atan2, Modulo, Unless, When};
        matches!(
            self,
            Operation::Unary(Unary::Floor, _) | Operation::Binary(Atan2 | Modulo | When | Unless, ..)
        )
    }

    pub fn visit_operands(&mut self, mut visit: impl FnMut(&mut usize)) {
        let mut visit_term = |term: &mut Term| {
            if let Term::Node(node) = term {
                visit(node);
            }
        };
        match self {
            Operation::Read(_) => {}
            Operation::Binary(_, a, b) => [a, b].into_iter().for_each(&mut visit_term),
            Operation::Select(_, choices) => choices.iter_mut().for_each(&mut visit_term),
            Operation::Sum { terms, .. } => terms.iter_mut().for_each(|(_, node)| visit(node)),
            Operation::Unary(_, node) => visit(node),
        }
    }
}

/// Leaves each operation's value at `point` in `values`.
pub fn evaluate(operations: &[Operation], point: &[f64], values: &mut Vec<f64>) {
    values.clear();
    for operation in operations {
        let value = match operation {
            Operation::Read(slot) => point[*slot],
            Operation::Sum { constant, terms } => {
                terms.iter().fold(*constant, |sum, &(factor, operand)| sum + factor * values[operand])
            }
            Operation::Unary(function, a) => function.apply(values[*a]),
            Operation::Binary(function, a, b) => function.apply(value_of(*a, values), value_of(*b, values)),
            Operation::Select(slot, choices) => value_of(chosen(choices, point[*slot]), values),
        };
        values.push(value);
    }
}

/// Writes the value of each term.
pub fn gather(terms: &[Term], values: &[f64], into: &mut [f64]) {
    into.iter_mut().zip(terms).for_each(|(entry, &term)| *entry = value_of(term, values));
}

/// Writes each value to its slot.
pub fn scatter(values: &[f64], slots: &[Slot], point: &mut [f64]) {
    slots.iter().zip(values).for_each(|(&slot, &value)| point[slot] = value);
}

pub fn value_of(term: Term, values: &[f64]) -> f64 {
    match term {
        Term::Number(value) => value,
        Term::Node(node) => values[node],
    }
}

pub fn chosen(choices: &[Term], number: f64) -> Term {
    choices[number as usize - 1]
}
