//! A number or a symbol, and the arithmetic that simplifies as it records.

use std::iter::Sum;
use std::ops::{Add, Div, Mul, Neg, Sub};

use ctl_numerics::circuit::Gate;

use super::tracer::{Node, Tracer};
use crate::front::expr::{Binary, Unary};

#[derive(Clone, Copy)]
pub enum Wire<'t> {
    Number(f64),
    /// The sign is kept apart, so that the next sum or product takes it in for nothing.
    Symbol {
        tracer: &'t Tracer,
        node: usize,
        is_negated: bool,
    },
}

pub fn wires<'t>(values: &[f64]) -> Vec<Wire<'t>> {
    values.iter().map(|&value| Wire::Number(value)).collect()
}

/// NaN for a symbol.
pub fn numbers(wires: &[Wire]) -> Vec<f64> {
    wires.iter().map(|wire| wire.number().unwrap_or(f64::NAN)).collect()
}

pub fn dot<'t>(a: &[Wire<'t>], b: &[Wire<'t>]) -> Wire<'t> {
    a.iter().zip(b).map(|(&a, &b)| a * b).sum()
}

/// `None` if all are numbers.
pub(super) fn tracer_of<'t>(wires: &[Wire<'t>]) -> Option<&'t Tracer> {
    wires.iter().find_map(|wire| if let Wire::Symbol { tracer, .. } = wire { Some(*tracer) } else { None })
}

impl<'t> Wire<'t> {
    pub const ZERO: Self = Wire::Number(0.0);
    pub const ONE: Self = Wire::Number(1.0);

    pub(super) fn symbol(tracer: &'t Tracer, node: usize) -> Self {
        Wire::Symbol { tracer, node, is_negated: false }
    }

    pub fn number(self) -> Option<f64> {
        if let Wire::Number(value) = self { Some(value) } else { None }
    }

    /// Whether it is known to be so.
    pub fn is_zero(self) -> bool {
        matches!(self, Wire::Number(0.0))
    }

    /// If it is a symbol without a sign.
    pub(super) fn plain_node(self) -> Option<usize> {
        if let Wire::Symbol { node, is_negated: false, .. } = self { Some(node) } else { None }
    }

    fn negated_if(self, is_negated: bool) -> Self {
        if is_negated { -self } else { self }
    }

    /// A node, and whether this is its negative.
    fn signed(self, tracer: &Tracer) -> (usize, bool) {
        match self {
            Wire::Number(value) => (tracer.node(Node::Number(value.abs().to_bits())), value < 0.0),
            Wire::Symbol { node, is_negated, .. } => (node, is_negated),
        }
    }

    pub(super) fn node(self, tracer: &Tracer) -> usize {
        match self {
            // Adding zero turns −0 into 0, as a literal is written.
            Wire::Number(value) => tracer.node(Node::Number((value + 0.0).to_bits())),
            Wire::Symbol { node, is_negated: true, .. } => tracer.node(Node::Gate(Gate::Negate(node))),
            Wire::Symbol { node, .. } => node,
        }
    }

    /// The absolute value, which needs no change of sign first.
    pub fn magnitude(self) -> Self {
        self.negated_if(matches!(self, Wire::Symbol { is_negated: true, .. })).unary(Unary::Abs)
    }

    pub fn unary(self, function: Unary) -> Self {
        match self {
            Wire::Number(a) => Wire::Number(function.on_target()(a)),
            Wire::Symbol { tracer, .. } => tracer.gate(Gate::Unary(function, self.node(tracer))),
        }
    }

    pub fn binary(self, function: Binary, other: Self) -> Self {
        match (function, self, other) {
            (Binary::Multiply, ..) => self * other,
            (Binary::Divide, ..) => self / other,
            (Binary::When, ..) => self.choose(other, Wire::ZERO),
            (Binary::Unless, ..) => self.choose(Wire::ZERO, other),
            (Binary::Power, _, Wire::Number(exponent)) if exponent.fract() == 0.0 => {
                let power = self.whole_power(exponent.abs() as u64);
                if exponent < 0.0 { Wire::ONE / power } else { power }
            }
            (_, Wire::Number(a), Wire::Number(b)) => Wire::Number(function.on_target()(a, b)),
            // The absent end of a saturation.
            (Binary::Min, kept, Wire::Number(f64::INFINITY))
            | (Binary::Min, Wire::Number(f64::INFINITY), kept)
            | (Binary::Max, kept, Wire::Number(f64::NEG_INFINITY))
            | (Binary::Max, Wire::Number(f64::NEG_INFINITY), kept) => kept,
            (_, Wire::Symbol { tracer, .. }, _) | (_, _, Wire::Symbol { tracer, .. }) => {
                tracer.gate(Gate::Binary(function, self.node(tracer), other.node(tracer)))
            }
        }
    }

    /// By squaring, which also suits a negative base.
    fn whole_power(self, exponent: u64) -> Self {
        if exponent == 0 {
            return Wire::ONE;
        }
        let half = self.whole_power(exponent / 2);
        half * half * if exponent.is_multiple_of(2) { Wire::ONE } else { self }
    }

    /// `then` where this is at least zero. The other need have no value.
    pub fn choose(self, then: Self, otherwise: Self) -> Self {
        match self {
            Wire::Number(margin) if margin >= 0.0 => then,
            Wire::Symbol { tracer, .. } if then != otherwise => {
                tracer.gate(Gate::Choose(self.node(tracer), then.node(tracer), otherwise.node(tracer)))
            }
            _ => otherwise,
        }
    }

    /// The choice with this index, from 0.
    pub fn pick(self, choices: &[Self]) -> Self {
        match self {
            Wire::Number(index) => choices[index as usize],
            _ if choices.iter().all(|choice| *choice == choices[0]) => choices[0],
            Wire::Symbol { tracer, .. } => {
                let choices = choices.iter().map(|choice| choice.node(tracer)).collect();
                tracer.gate(Gate::Pick(self.node(tracer), choices))
            }
        }
    }
}

/// Whether the two are known to be equal.
impl PartialEq for Wire<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Wire::Number(a), Wire::Number(b)) => a == b,
            (Wire::Symbol { node, is_negated, .. }, Wire::Symbol { node: other, is_negated: also, .. }) => {
                (node, is_negated) == (other, also)
            }
            _ => false,
        }
    }
}

impl From<u8> for Wire<'_> {
    fn from(value: u8) -> Self {
        Wire::Number(value.into())
    }
}

impl Neg for Wire<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        match self {
            Wire::Number(value) => Wire::Number(-value),
            Wire::Symbol { tracer, node, is_negated } => {
                Wire::Symbol { tracer, node, is_negated: !is_negated }
            }
        }
    }
}

impl Add for Wire<'_> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        match (self, other) {
            (Wire::Number(a), Wire::Number(b)) => Wire::Number(a + b),
            (Wire::Number(0.0), kept) | (kept, Wire::Number(0.0)) => kept,
            (Wire::Symbol { tracer, .. }, _) | (_, Wire::Symbol { tracer, .. }) => {
                match (self.signed(tracer), other.signed(tracer)) {
                    _ if self == -other => Wire::ZERO,
                    ((a, false), (b, true)) | ((b, true), (a, false)) => tracer.gate(Gate::Subtract(a, b)),
                    ((a, is_negated), (b, _)) => {
                        tracer.gate(Gate::Add(a.min(b), a.max(b))).negated_if(is_negated)
                    }
                }
            }
        }
    }
}

impl Sub for Wire<'_> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Wire<'_> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        match (self, other) {
            (Wire::Number(0.0), _) | (_, Wire::Number(0.0)) => Wire::ZERO,
            (Wire::Number(a), Wire::Number(b)) => Wire::Number(a * b),
            (Wire::Number(sign @ (1.0 | -1.0)), kept) | (kept, Wire::Number(sign @ (1.0 | -1.0))) => {
                kept.negated_if(sign < 0.0)
            }
            (Wire::Symbol { tracer, .. }, _) | (_, Wire::Symbol { tracer, .. }) => {
                let ((a, a_sign), (b, b_sign)) = (self.signed(tracer), other.signed(tracer));
                tracer.gate(Gate::Multiply(a.min(b), a.max(b))).negated_if(a_sign != b_sign)
            }
        }
    }
}

impl Div for Wire<'_> {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        match other {
            Wire::Number(divisor) => self * Wire::Number(divisor.recip()),
            Wire::Symbol { .. } if self.is_zero() => Wire::ZERO,
            Wire::Symbol { tracer, .. } => {
                let ((a, a_sign), (b, b_sign)) = (self.signed(tracer), other.signed(tracer));
                if a == b { Wire::ONE } else { tracer.gate(Gate::Divide(a, b)) }.negated_if(a_sign != b_sign)
            }
        }
    }
}

impl Sum for Wire<'_> {
    fn sum<Terms: Iterator<Item = Self>>(terms: Terms) -> Self {
        terms.fold(Wire::ZERO, Add::add)
    }
}
