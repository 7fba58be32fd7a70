//! The plant's own expressions as steps of a program.

use super::{Builder, Operation, Vector};
use crate::front::expr::{self, Binary, Slot, Tape, Term};
use ctl_numerics::Matrix;

impl Builder {
    /// The outputs of a tape that reads only `slots`, whose values are the entries of `source`, and selects nothing.
    pub fn formula(&mut self, name: &'static str, tape: &Tape, slots: &[Slot], source: Vector) -> Vector {
        let mut nodes: Vec<Vector> = Vec::new();
        for operation in tape.operations() {
            let value = match *operation {
                expr::Operation::Read(slot) => {
                    let entry = slots
                        .iter()
                        .position(|&other| other == slot)
                        .expect("the tape reads only these slots");
                    self.entries("entry", source, entry..entry + 1)
                }
                expr::Operation::Sum { constant, ref terms } => {
                    let terms: Vec<_> = terms
                        .iter()
                        .map(|&(factor, node)| (Matrix::scalar(factor).into(), nodes[node]))
                        .collect();
                    self.affine("term", Matrix::scalar(constant), &terms)
                }
                expr::Operation::Unary(function, a) => {
                    self.compute("term", 1, Operation::Unary(function, nodes[a]))
                }
                expr::Operation::Binary(Binary::Power, Term::Node(base), Term::Number(exponent))
                    if exponent.fract() == 0.0 =>
                {
                    let power = self.whole_power(nodes[base], exponent.abs() as u64);
                    if exponent > 0.0 { power } else { self.reciprocal("term", power) }
                }
                expr::Operation::Binary(function, a, b) => {
                    let [a, b] = [a, b].map(|term| self.term(term, &nodes));
                    self.compute("term", 1, Operation::Binary(function, a, b))
                }
                expr::Operation::Select(..) => unreachable!("the tape selects nothing"),
            };
            nodes.push(value);
        }
        let outputs: Vec<Vector> = tape.outputs().iter().map(|&term| self.term(term, &nodes)).collect();
        self.stack(name, &outputs)
    }

    fn term(&mut self, term: Term, nodes: &[Vector]) -> Vector {
        match term {
            // The absent end of a saturation.
            Term::Number(value) if value.is_infinite() => {
                self.constant("number", &[f64::from(f32::MAX).copysign(value)])
            }
            Term::Number(value) => self.constant("number", &[value]),
            Term::Node(node) => nodes[node],
        }
    }

    /// By squaring, which also suits a negative base. The exponent is at least 1.
    fn whole_power(&mut self, base: Vector, exponent: u64) -> Vector {
        if exponent == 1 {
            return base;
        }
        let half = self.whole_power(base, exponent / 2);
        let square = self.compute("term", 1, Operation::Binary(Binary::Multiply, half, half));
        if exponent.is_multiple_of(2) {
            square
        } else {
            self.compute("term", 1, Operation::Binary(Binary::Multiply, square, base))
        }
    }
}
