//! A model's expressions with their exact derivatives, by forward accumulation.
//!
//! At a kink the slope is that of one side. Beyond its domain the runtime holds a root, a power or an arcsine at its last
//! value, so the slope there is zero; that of a logarithm is not finite.

use super::{Rows, Wire};
use crate::front::expr::{Binary, Operation, Slot, Tape, Term, Unary};

/// Values, and for each a row of slopes.
#[derive(Clone)]
pub struct Linearised<'t> {
    pub values: Vec<Wire<'t>>,
    pub slopes: Rows<'t>,
}

/// A value and its slopes, of which a constant has none.
pub(super) type Dual<'t> = (Wire<'t>, Vec<Wire<'t>>);

impl<'t> Linearised<'t> {
    /// The tape's outputs at `point`, which has a wire for each slot, and their slopes in these `slots`.
    pub fn of(tape: &Tape, point: &[Wire<'t>], slots: &[Slot]) -> Self {
        let nodes = duals(tape, point, slots);
        let (values, mut slopes): (_, Rows) = tape.outputs().iter().map(|&term| dual(term, &nodes)).unzip();
        slopes.iter_mut().for_each(|row| row.resize(slots.len(), Wire::ZERO));
        Self { values, slopes }
    }
}

fn dual<'t>(term: Term, nodes: &[Dual<'t>]) -> Dual<'t> {
    match term {
        Term::Number(value) => (Wire::Number(value), Vec::new()),
        Term::Node(node) => nodes[node].clone(),
    }
}

/// Of each of the tape's nodes.
pub(super) fn duals<'t>(tape: &Tape, point: &[Wire<'t>], slots: &[Slot]) -> Vec<Dual<'t>> {
    let mut nodes: Vec<Dual> = Vec::new();
    for operation in tape.operations() {
        let node = match *operation {
            Operation::Read(slot) if slots.contains(&slot) => {
                (point[slot], slots.iter().map(|&other| u8::from(other == slot).into()).collect())
            }
            Operation::Read(slot) => (point[slot], Vec::new()),
            Operation::Sum { constant, ref terms } => {
                terms.iter().fold((Wire::Number(constant), Vec::new()), |sum, &(factor, node)| {
                    let (factor, term) = (Wire::Number(factor), &nodes[node]);
                    (sum.0 + factor * term.0, chained(&[&sum, term], |slopes| slopes[0] + factor * slopes[1]))
                })
            }
            Operation::Unary(function, a) => {
                let value = nodes[a].0.unary(function);
                let slope = unary_slope(function, nodes[a].0, value);
                (value, chained(&[&nodes[a]], |slopes| slope * slopes[0]))
            }
            Operation::Binary(function, a, b) => binary(function, &dual(a, &nodes), &dual(b, &nodes)),
            Operation::Select(slot, ref choices) => {
                let choices: Vec<Dual> = choices.iter().map(|&choice| dual(choice, &nodes)).collect();
                let index = point[slot] - Wire::ONE;
                let value = index.pick(&Vec::from_iter(choices.iter().map(|choice| choice.0)));
                (value, chained(&Vec::from_iter(&choices), |slopes| index.pick(slopes)))
            }
        };
        nodes.push(node);
    }
    nodes
}

/// The chain rule: `rule` is given the operands' slopes in one direction after another.
fn chained<'t>(operands: &[&Dual<'t>], rule: impl Fn(&[Wire<'t>]) -> Wire<'t>) -> Vec<Wire<'t>> {
    let mut slopes = vec![Wire::ZERO; operands.len()];
    let along = |direction: usize| {
        for (slope, (_, own)) in slopes.iter_mut().zip(operands) {
            *slope = own.get(direction).copied().unwrap_or(Wire::ZERO);
        }
        rule(&slopes)
    };
    (0..operands.iter().map(|(_, slopes)| slopes.len()).max().unwrap_or(0)).map(along).collect()
}

fn where_positive<'t>(argument: Wire<'t>, slope: Wire<'t>) -> Wire<'t> {
    (-argument).choose(Wire::ZERO, slope)
}

pub(super) fn unary_slope<'t>(function: Unary, a: Wire<'t>, value: Wire<'t>) -> Wire<'t> {
    let one = Wire::ONE;
    match function {
        Unary::Abs => a.choose(one, -one),
        Unary::Sqrt => where_positive(a, Wire::Number(0.5) / value),
        Unary::Exp => value,
        Unary::Log => one / a.choose(a, Wire::ZERO),
        Unary::Sin => a.unary(Unary::Cos),
        Unary::Cos => -a.unary(Unary::Sin),
        Unary::Tan => one + value * value,
        Unary::Tanh => one - value * value,
        Unary::Asin | Unary::Acos => {
            let square = (one - a) * (one + a);
            let slope = where_positive(square, one / square.unary(Unary::Sqrt));
            if function == Unary::Asin { slope } else { -slope }
        }
        Unary::Atan => one / (one + a * a),
        Unary::Sinh => a.unary(Unary::Cosh),
        Unary::Cosh => a.unary(Unary::Sinh),
        Unary::Floor => Wire::ZERO,
    }
}

fn binary<'t>(function: Binary, first: &Dual<'t>, second: &Dual<'t>) -> Dual<'t> {
    let (a, b) = (first.0, second.0);
    let value = a.binary(function, b);
    // A branch that is not taken may have no slope, so it is not multiplied by zero.
    let chosen = |rule: &dyn Fn(&[Wire<'t>]) -> Wire<'t>| (value, chained(&[first, second], rule));
    let [in_a, in_b] = match function {
        Binary::When | Binary::Unless => return chosen(&|slopes| a.binary(function, slopes[1])),
        Binary::Min | Binary::Max if value == a || value == b => {
            return chosen(&|slopes| slopes[usize::from(value != a)]);
        }
        Binary::Min => return chosen(&|slopes| (b - a).choose(slopes[0], slopes[1])),
        Binary::Max => return chosen(&|slopes| (a - b).choose(slopes[0], slopes[1])),
        Binary::Multiply => [b, a],
        Binary::Divide => [Wire::ONE / b, -value * (Wire::ONE / b)],
        Binary::Power if b.number().is_some_and(|exponent| exponent.fract() == 0.0) => {
            [b * a.binary(Binary::Power, b - Wire::ONE), Wire::ZERO]
        }
        Binary::Power => [where_positive(a, b * value / a), value * a.unary(Unary::Log)],
        Binary::Atan2 => [b, -a].map(|part| part * (Wire::ONE / (a * a + b * b))),
        Binary::Modulo => [Wire::ONE, -(a / b).unary(Unary::Floor)],
    };
    chosen(&|slopes| in_a * slopes[0] + in_b * slopes[1])
}
