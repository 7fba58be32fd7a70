//! `require poles == ...;`

use ctl_dsl::ast::Expr;
use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Complex, Time};

use super::Checker;
use super::coerce::varies;
use crate::front::model::Plant;
use crate::{Result, wording};

impl Checker<'_> {
    /// Whether this is the word `poles`, which a name of the model's own hides.
    pub fn names_the_poles(&mut self, expr: &Expr) -> bool {
        expr.as_name().is_some_and(|name| name.text == "poles") && !self.is_declared("poles")
    }

    /// Rows of the real and the imaginary part, or a column of real poles.
    pub fn exact_poles(&mut self, expr: &Expr, plant: &Plant) -> Result<Vec<Complex>> {
        let grid = self.grid(expr)?;
        self.bounded(grid.terms.to_vec(), expr.span)?;
        let rows = grid.numbers().ok_or_else(|| varies(expr.span))?;
        let states = plant.dynamics.len();
        if rows.rows() != states || rows.cols() > 2 {
            let message = format!(
                "this is {}, but the plant has {}",
                grid.describe(),
                wording::count(states, "pole", "poles")
            );
            return Err(Diagnostic::new(Code::Shape, expr.span, message)
                .help("give a row of the real and the imaginary part for each, as in `[-2, 1; -2, -1]`, or a column of real poles"));
        }
        let pole = |i: usize| Complex::new(rows[(i, 0)], if rows.cols() > 1 { rows[(i, 1)] } else { 0.0 });
        let poles = Vec::from_iter((0..states).map(pole));
        let count = |pole: Complex| poles.iter().filter(|other| **other == pole).count();
        let refusal =
            |message: String, help: &str| Err(Diagnostic::new(Code::Value, expr.span, message).help(help));
        if let Some(&single) = poles.iter().find(|pole| count(**pole) != count(pole.conj())) {
            let message = format!("of the poles at {}, one lacks its conjugate", wording::pole(single));
            return refusal(message, "give each of the two a row, as in `[-2, 1; -2, -1]`");
        }
        match poles.iter().find(|&&pole| plant.time.decay(pole) <= 0.0) {
            None => Ok(poles),
            Some(&pole) => refusal(
                format!("the pole at {} is not stable", wording::pole(pole)),
                if plant.time == Time::Discrete {
                    "in discrete time, a pole lies inside the unit circle"
                } else {
                    "in continuous time, a pole's real part is below zero"
                },
            ),
        }
    }
}
