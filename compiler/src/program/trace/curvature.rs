//! The Gauss–Newton Hessian of a cost: each square of a residual r counts as ∇r ∇rᵀ, without the residual's own curvature.
//! Other convex functions of a residual count by their second derivative (Messerer, Baumgärtner and Diehl, 2021).

use super::derivatives::{Dual, duals, unary_slope};
use super::{Rows, Wire};
use crate::front::expr::{Binary, Operation, Slot, Tape, Term, Unary};

/// A cost near a point.
#[derive(Clone)]
pub struct Expansion<'t> {
    pub value: Wire<'t>,
    pub gradient: Vec<Wire<'t>>,
    pub hessian: Rows<'t>,
}

impl<'t> Expansion<'t> {
    /// Of `factor` times the tape's only output, in these slots.
    pub fn of(tape: &Tape, point: &[Wire<'t>], slots: &[Slot], factor: f64) -> Self {
        let (factor, zeros) = (Wire::Number(factor), vec![Wire::ZERO; slots.len()]);
        let mut hessian = vec![zeros.clone(); slots.len()];
        let output = match tape.outputs()[0] {
            Term::Number(value) => {
                return Self { value: factor * Wire::Number(value), gradient: zeros, hessian };
            }
            Term::Node(node) => node,
        };
        let nodes = duals(tape, point, slots);

        // From the output back, each node has a weight. Sums and constant factors hand theirs on.
        let mut weights = vec![Wire::ZERO; nodes.len()];
        weights[output] = factor;
        for (index, operation) in tape.operations().iter().enumerate().rev() {
            let weight = weights[index];
            if weight.is_zero() || is_constant(&nodes[index]) {
                continue;
            }
            let mut hand_on = |term: Term, share: Wire<'t>| {
                term.node().into_iter().for_each(|node| weights[node] = weights[node] + weight * share)
            };
            let value = |term: Term| {
                term.node().map_or_else(|| Wire::Number(term.number().unwrap_or(0.0)), |node| nodes[node].0)
            };
            let varying = |term: Term| term.node().map(|node| &nodes[node]).filter(|dual| !is_constant(dual));
            match *operation {
                Operation::Read(_) => {}
                Operation::Sum { ref terms, .. } => {
                    terms.iter().for_each(|&(factor, node)| hand_on(Term::Node(node), Wire::Number(factor)))
                }
                Operation::Select(slot, ref choices) => {
                    for (own, &choice) in choices.iter().enumerate() {
                        let flags =
                            Vec::from_iter((0..choices.len()).map(|other| u8::from(other == own).into()));
                        hand_on(choice, (point[slot] - Wire::ONE).pick(&flags));
                    }
                }
                Operation::Binary(function, a, b) => match (function, varying(a), varying(b)) {
                    (Binary::Multiply, Some(a), Some(b)) => add_products(&mut hessian, weight, &a.1, &b.1),
                    (Binary::Multiply, Some(_), None) => hand_on(a, value(b)),
                    (Binary::Multiply, None, _) => hand_on(b, value(a)),
                    (Binary::Divide, _, None) => hand_on(a, Wire::ONE / value(b)),
                    (Binary::When | Binary::Unless, ..) => hand_on(b, value(a).binary(function, Wire::ONE)),
                    (Binary::Power, Some((base, slopes)), None) => {
                        let exponent = value(b);
                        let power = base.binary(Binary::Power, exponent - Wire::Number(2.0));
                        add_square(&mut hessian, weight * exponent * (exponent - Wire::ONE) * power, slopes);
                    }
                    // c / r, as a barrier has it.
                    (Binary::Divide, None, Some((divisor, slopes))) => {
                        let second = Wire::Number(2.0) * nodes[index].0 / (*divisor * *divisor);
                        add_square(&mut hessian, weight * second, slopes)
                    }
                    // A weight that depends on the state is taken as it is at the point.
                    (Binary::Divide, Some(_), Some(_)) => hand_on(a, Wire::ONE / value(b)),
                    _ => {}
                },
                Operation::Unary(function, a) => {
                    let ((argument, slopes), own) = (&nodes[a], nodes[index].0);
                    let slope = unary_slope(function, *argument, own);
                    match function {
                        // A concave function lies below its tangent, so its argument counts with the slope as a weight.
                        Unary::Sqrt => hand_on(Term::Node(a), slope),
                        Unary::Log if weight.number().is_some_and(|weight| weight > 0.0) => {
                            hand_on(Term::Node(a), slope)
                        }
                        Unary::Log => add_square(&mut hessian, -weight * slope * slope, slopes),
                        // The curvature at the least value, which is nowhere exceeded.
                        Unary::Sin | Unary::Cos => add_square(&mut hessian, weight.unary(Unary::Abs), slopes),
                        Unary::Exp | Unary::Cosh => add_square(&mut hessian, weight * own, slopes),
                        _ => {}
                    }
                }
            }
        }
        let (value, slopes) = &nodes[output];
        let gradient =
            (0..slots.len()).map(|j| factor * slopes.get(j).copied().unwrap_or(Wire::ZERO)).collect();
        Self { value: factor * *value, gradient, hessian }
    }
}

fn is_constant((_, slopes): &Dual) -> bool {
    slopes.is_empty()
}

/// weight · (a bᵀ + b aᵀ)
fn add_products<'t>(hessian: &mut Rows<'t>, weight: Wire<'t>, a: &[Wire<'t>], b: &[Wire<'t>]) {
    let entries =
        |all: &[Wire<'t>]| Vec::from_iter(all.iter().copied().enumerate().filter(|(_, own)| !own.is_zero()));
    for (i, a) in entries(a) {
        for (j, b) in entries(b) {
            let twice = if i == j { 2.0 } else { 1.0 };
            hessian[i][j] = hessian[i][j] + Wire::Number(twice) * weight * a * b;
            hessian[j][i] = hessian[i][j];
        }
    }
}

/// weight · a aᵀ. Where a weight that varies is negative, the cost is concave, and the term is left out.
fn add_square<'t>(hessian: &mut Rows<'t>, weight: Wire<'t>, a: &[Wire<'t>]) {
    let weight = if weight.number().is_some() { weight } else { weight.binary(Binary::Max, Wire::ZERO) };
    for i in (0..a.len()).filter(|&i| !a[i].is_zero()) {
        for j in 0..=i {
            hessian[i][j] = hessian[i][j] + weight * a[i] * a[j];
            hessian[j][i] = hessian[i][j];
        }
    }
}
