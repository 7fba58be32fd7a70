//! Probability laws.

use ctl_dsl::ast::Expr;
use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::random::Law;

use super::functions::wrong_arguments;
use super::{Checker, unsupported};
use crate::Result;
use crate::model::Noise;

const FORMS: [(&str, &str); 4] = [
    ("normal", "normal(mean, covariance)"),
    ("uniform", "uniform(lower, upper)"),
    ("truncated_normal", "truncated_normal(mean, covariance, lower, upper)"),
    ("moments", "moments(mean, covariance)"),
];

impl Checker<'_> {
    pub fn law(&mut self, expr: &Expr, size: usize) -> Result<Noise> {
        let mirrored = |lower: &[f64], upper: &[f64]| {
            lower.iter().zip(upper).all(|(low, high)| high.is_finite() && *low == -high)
        };
        let (name, arguments) = expr.as_call().unwrap_or(("", &[]));
        match (name, arguments) {
            ("normal" | "moments", [mean, covariance]) => {
                Ok(Noise { law: self.normal(mean, covariance, size)?, is_bounded_symmetric: false })
            }
            ("uniform", [lower, upper]) => {
                self.ends(lower, upper, size)?;
                let (lower, upper) = (self.numbers(lower, size)?, self.numbers(upper, size)?);
                Ok(Noise { is_bounded_symmetric: mirrored(&lower, &upper), law: Law::uniform(lower, upper) })
            }
            ("truncated_normal", [mean, covariance, lower, upper]) => {
                let normal = self.normal(mean, covariance, size)?;
                let [lower, upper] = self.ends(lower, upper, size)?;
                let is_bounded_symmetric =
                    mirrored(&lower, &upper) && normal.mean.iter().all(|&mean| mean == 0.0);
                let law = normal.truncated(lower, upper).ok_or_else(|| {
                    Diagnostic::new(
                        Code::Value,
                        expr.span,
                        "these bounds leave too little of the normal law to draw from",
                    )
                    .help("widen them, or use `uniform`; with correlated entries they must keep 1% of it")
                })?;
                Ok(Noise { law, is_bounded_symmetric })
            }
            ("samples", _) => Err(unsupported(expr.span, "a noise given by `samples`")),
            _ => Err(match FORMS.iter().find(|(known, _)| *known == name) {
                Some((_, form)) => wrong_arguments(form, expr.span),
                None => Diagnostic::new(Code::Value, expr.span, "this is not a law")
                    .help(format!("write one of {}", FORMS.map(|(_, form)| form).join(", ")))
                    .suggest(name, FORMS.map(|(name, _)| name)),
            }),
        }
    }

    fn normal(&mut self, mean: &Expr, covariance: &Expr, size: usize) -> Result<Law> {
        let (mean, span) = (self.numbers(mean, size)?, covariance.span);
        let operand = self.operand(covariance)?;
        let given = self.constant(&operand)?;
        let covariance = match given.shape() {
            (1, 1) => Matrix::identity(size) * given[(0, 0)],
            shape if shape == (size, size) => given,
            _ => {
                let message =
                    format!("this covariance is {}, but must be {size}×{size}", operand.value.describe());
                return Err(Diagnostic::new(Code::Shape, span, message)
                    .help("for one variance on each entry, write `diag(...)`"));
            }
        };
        let symmetric = (&covariance - covariance.t()).largest() <= 1e-12 * covariance.largest();
        Law::normal(mean, covariance.symmetric()).filter(|_| symmetric).ok_or_else(|| {
            Diagnostic::new(Code::Value, span, "this is not a covariance")
                .help("it must be symmetric and positive semidefinite")
        })
    }
}
