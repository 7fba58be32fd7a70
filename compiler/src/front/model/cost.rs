//! Costs as quadratic forms.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::economic::Cut;
use super::linear::no_derivative;
use super::{Placed, Point, Role, Task};
use crate::front::expr::Term;
use crate::{Result, wording};

/// zᵀ weight z + 2 slopeᵀ z plus a constant, for the deviation z of the planned state and the input. It is convex.
#[derive(Clone, Debug)]
pub struct Quadratic {
    pub weight: Matrix,
    /// A column for 1, and one for each entry of the references and measured disturbances, to be multiplied by it.
    pub slope: Matrix,
    pub states: usize,
    pub span: Span,
}

impl Quadratic {
    pub fn q(&self) -> Matrix {
        self.weight.block(0..self.states, 0..self.states)
    }

    pub fn s(&self) -> Matrix {
        self.weight.block(0..self.states, self.states..self.weight.cols())
    }

    pub fn r(&self) -> Matrix {
        self.weight.block(self.states..self.weight.rows(), self.states..self.weight.cols())
    }

    pub fn state_slope(&self) -> Matrix {
        self.slope.row_range(0..self.states)
    }

    pub fn input_slope(&self) -> Matrix {
        self.slope.row_range(self.states..self.slope.rows())
    }

    pub fn times(&self, factor: f64) -> Self {
        Self { weight: &self.weight * factor, slope: &self.slope * factor, ..*self }
    }

    /// The part of the slope that no shift of the squares accounts for.
    pub fn linear_part(&self) -> Matrix {
        /// What is left of an entry is rounding below this share of its terms.
        const CANCELLED: f64 = 1e-9;
        let shift = self.weight.unitless_inverse().unwrap_or(&self.weight * 0.0) * &self.slope;
        let left = &self.slope - &self.weight * &shift;
        let terms = self.slope.map(f64::abs) + self.weight.map(f64::abs) * shift.map(f64::abs);
        let entry = |i, j| if left[(i, j)].abs() > CANCELLED * terms[(i, j)] { left[(i, j)] } else { 0.0 };
        Matrix::from_fn(left.rows(), left.cols(), entry)
    }

    /// For a method that has no feedforward to reach another point.
    pub fn centred(self) -> Result<Self> {
        if self.slope.column_range(0..1).is_zero() {
            return Ok(self);
        }
        Err(Diagnostic::new(Code::Structure, self.span, "this cost is not least at the operating point")
            .help("weigh departures from that point, as in `(theta - pi)^2` under `linearize theta = pi;`"))
    }
}

impl Task<'_> {
    pub fn stage_term(&self) -> Result<Placed<Term>> {
        self.controller.aims.stage_cost.ok_or_else(|| {
            Diagnostic::new(
                Code::Method,
                self.span(),
                format!("`{}` has no cost to minimise", self.controller.name.text),
            )
            .help("add one, as in `minimize quad(x, 1) + quad(u, 1);`")
        })
    }

    pub fn stage_cost(&self, point: &Point) -> Result<Quadratic> {
        self.quadratic(self.stage_term()?, point)
    }

    pub fn terminal_cost(&self, point: &Point) -> Result<Option<Quadratic>> {
        self.controller.terminal.map(|terminal| self.quadratic(terminal, point)).transpose()
    }

    /// Whether the stage cost has a product of an input and a noise, which makes the noise worth estimating.
    pub fn cost_couples_noise(&self, point: &Point) -> Result<bool> {
        let (inputs, noises) = (self.plant.slots(Role::is_input), self.plant.slots(Role::is_noise));
        let slots = [&inputs[..], &noises].concat();
        if self.controller.is_estimator {
            return Ok(false);
        }
        let Cut { tape, point, .. } = self.cut(self.stage_term()?.value, point);
        let hessian = tape.hessian(&point, &slots).map_err(no_derivative)?;
        Ok(!hessian.block(0..inputs.len(), inputs.len()..slots.len()).is_zero())
    }

    /// Of an economic cost, all but its [kinks](Self::kinks).
    pub fn quadratic(&self, cost: Placed<Term>, point: &Point) -> Result<Quadratic> {
        let Cut { tape, point, .. } = &self.cut(cost.value, point);
        let states = self.planned_state();
        let slots = [states.clone(), self.plant.slots(Role::is_input)].concat();
        let not_quadratic = tape.beyond(&self.plant.variables(), 0..=2);
        if let Some(span) =
            not_quadratic.filter(|_| self.controller.linearize.is_none() || self.economic_term().is_some())
        {
            return Err(Diagnostic::new(
                Code::Structure,
                span,
                "this term makes the cost more than quadratic",
            )
            .help(
                "use squares of linear terms and `quad(v, M)`, or name an operating point with `linearize`; with a `horizon`, `abs` and `max` of linear terms may be added",
            ));
        }
        if not_quadratic.is_some() {
            self.has_constant_weights(cost, point, &slots)?;
        }
        let whole =
            tape.hessian(point, &[slots.clone(), self.exogenous_slots()].concat()).map_err(no_derivative)?
                * 0.5;
        let weight = whole.block(0..slots.len(), 0..slots.len());
        let mut slope = tape.jacobian(point, &slots).map_err(no_derivative)?.t() * 0.5;
        if self.controller.linearize.is_some() {
            let sizes = Matrix::column(
                &slots.iter().map(|&slot| super::AS_TYPED * point[slot].abs() + 1e-12).collect::<Vec<_>>(),
            );
            let allowed = weight.map(f64::abs) * sizes;
            slope = Matrix::from_fn(slots.len(), 1, |i, _| {
                if slope[(i, 0)].abs() <= allowed[(i, 0)] { 0.0 } else { slope[(i, 0)] }
            });
        }

        let slope = slope.beside(&whole.block(0..slots.len(), slots.len()..whole.cols()));
        let quadratic = self.convex(Quadratic { weight, slope, states: states.len(), span: cost.span })?;
        if not_quadratic.is_some() { quadratic.centred() } else { Ok(quadratic) }
    }

    pub fn convex(&self, cost: Quadratic) -> Result<Quadratic> {
        if cost.weight.is_semidefinite() { Ok(cost) } else { Err(self.not_convex(&cost.weight, cost.span)) }
    }

    fn not_convex(&self, weight: &Matrix, span: Span) -> Diagnostic {
        let names = [self.planned_names(), self.plant.entry_names(Role::is_input)].concat();
        let direction = weight.symmetric_eigen().map(|eigen| eigen.vectors.column_range(0..1));
        let involved = (0..names.len())
            .filter(|&i| direction.as_ref().is_none_or(|direction| direction[(i, 0)].abs() > 1e-3));
        Diagnostic::new(
            Code::Structure,
            span,
            "the cost is not convex: its weight is not positive semidefinite",
        )
        .label(span, format!("falls without bound along {}", wording::names(involved.map(|i| &names[i]))))
        .help("make every weight non-negative, and the cross terms smaller")
    }
}
