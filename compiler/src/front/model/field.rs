//! A Gaussian random field, frozen in space.

use std::ops::Range;

use ctl_dsl::ast::Name;
use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::field::{self, Fault};
use ctl_numerics::formula::scatter;

use super::Placed;
use crate::front::expr::{Graph, Slot, Tape, Term};
use crate::{Result, wording};

#[derive(Clone)]
pub struct Field {
    pub name: Name,
    /// A function of `arguments`: one position, then another.
    pub kernel: Placed<Term>,
    pub arguments: Range<Slot>,
    pub readings: Vec<Reading>,
}

/// A place in the model that reads the field. It gets the mean at `position`, plus the deviation in `slot`.
#[derive(Clone)]
pub struct Reading {
    pub slot: Slot,
    pub position: Vec<Term>,
}

impl Field {
    pub fn coordinates(&self) -> usize {
        self.arguments.len() / 2
    }

    pub fn slots(&self) -> Vec<Slot> {
        self.readings.iter().map(|reading| reading.slot).collect()
    }

    /// The position of each reading in turn.
    pub fn positions(&self, graph: &Graph) -> Tape {
        Tape::new(
            graph,
            &Vec::from_iter(self.readings.iter().flat_map(|reading| reading.position.iter().copied())),
        )
    }

    pub fn kernel(&self, graph: &Graph) -> impl FnMut(&[f64], &[f64]) -> f64 + use<> {
        let (tape, mut slots) =
            (Tape::new(graph, &[self.kernel.value]), Vec::from_iter(self.arguments.clone()));
        let second = slots.split_off(self.coordinates());
        let (mut point, mut values) = (vec![0.0; self.arguments.end], Vec::new());
        move |a, b| {
            let mut value = [0.0];
            scatter(a, &slots, &mut point);
            scatter(b, &second, &mut point);
            tape.evaluate_into(&point, &mut values, &mut value);
            value[0]
        }
    }

    /// Of its values at these positions. It is an error if the kernel gives no covariance there.
    pub fn covariance(&self, graph: &Graph, positions: &[Vec<f64>]) -> Result<Matrix> {
        let place = |position: &Vec<f64>| {
            let coordinates: Vec<String> = position.iter().map(|&value| wording::number(value)).collect();
            if position.len() == 1 { coordinates.concat() } else { format!("[{}]", coordinates.join("; ")) }
        };
        let both = |pair: [Vec<f64>; 2]| pair.each_ref().map(place).join(" and ");
        field::covariance(positions, &mut self.kernel(graph)).map_err(|fault| {
            let cause = match fault {
                Fault::NotFinite(pair) => format!("it has no finite value for the positions {}", both(pair)),
                Fault::Asymmetric(pair) => format!("it changes when the positions {} swap places", both(pair)),
                Fault::NegativeVariance(position) => format!("the variance at {} is negative", place(&position)),
                Fault::TooAlike(pair, correlation) => {
                    format!("the positions {} have a correlation of {}", both(pair), wording::number(correlation))
                }
                Fault::Indefinite => "along the path, it gives some sum of the field's values a negative variance".to_owned(),
            };
            let message = format!("the kernel of `{}` is not a covariance: {cause}", self.name.text);
            Diagnostic::new(Code::Value, self.kernel.span, message).help(
                "a kernel is symmetric and positive semidefinite, as are `exp(-norm(a - b) / l)`, `exp(-quad(a - b, 1) / l^2)`, and sums and products of such",
            )
        })
    }
}
