//! Probability laws.

use ctl_dsl::ast::{Expr, ExprKind, Name};
use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::random::Law;

use super::Checker;
use super::functions::wrong_arguments;
use crate::Result;
use crate::model::{Noise, Port, Spread};

const FORMS: [(&str, &str); 5] = [
    ("samples", "samples(\"log.csv\")"),
    ("normal", "normal(mean, covariance)"),
    ("uniform", "uniform(lower, upper)"),
    ("truncated_normal", "truncated_normal(mean, covariance, lower, upper)"),
    ("moments", "moments(mean, covariance)"),
];

impl Checker<'_> {
    /// The law of the signal at `port`.
    pub fn law(&mut self, expr: &Expr, port: &Port) -> Result<Noise> {
        let size = port.size;
        let bounded = |lower: &[f64], upper: &[f64], unbounded: &Law| {
            let is_mirrored = lower.iter().zip(upper).all(|(low, high)| high.is_finite() && *low == -high);
            match is_mirrored && unbounded.mean.iter().all(|&mean| mean == 0.0) {
                true => {
                    Spread::Bounded { half_widths: upper.to_vec(), covariance: unbounded.covariance.clone() }
                }
                false => Spread::Other,
            }
        };
        let (name, arguments) = expr.as_call().unwrap_or(("", &[]));
        match (name, arguments) {
            ("normal" | "moments", [mean, covariance]) => Ok(Noise {
                law: self.numbers(mean, size).and_then(|mean| self.normal(mean, covariance))?,
                spread: if name == "normal" { Spread::Normal } else { Spread::Other },
            }),
            ("uniform", [lower, upper]) => {
                self.ends(lower, upper, size)?;
                let (lower, upper) = (self.numbers(lower, size)?, self.numbers(upper, size)?);
                let law = Law::uniform(lower.clone(), upper.clone());
                Ok(Noise { spread: bounded(&lower, &upper, &law), law })
            }
            ("truncated_normal", [mean, covariance, lower, upper]) => {
                let normal = self.numbers(mean, size).and_then(|mean| self.normal(mean, covariance))?;
                let [lower, upper] = self.ends(lower, upper, size)?;
                let spread = bounded(&lower, &upper, &normal);
                let law = normal.truncated(lower, upper).ok_or_else(|| {
                    Diagnostic::new(
                        Code::Value,
                        expr.span,
                        "these bounds leave too little of the normal law to draw from",
                    )
                    .help("widen them, or use `uniform`; with correlated entries they must keep 1% of it")
                })?;
                Ok(Noise { law, spread })
            }
            ("samples", [Expr { kind: ExprKind::Text(_), .. }]) => {
                Ok(Noise { law: Law::samples(&self.samples(expr, port)?), spread: Spread::Other })
            }
            _ => Err(match FORMS.iter().find(|(known, _)| *known == name) {
                Some((_, form)) => wrong_arguments(form, expr.span),
                None => Diagnostic::new(Code::Value, expr.span, "this is not a law")
                    .help(format!("write one of {}", FORMS.map(|(_, form)| form).join(", ")))
                    .suggest(name, FORMS.map(|(name, _)| name)),
            }),
        }
    }

    /// The rows of `samples("log.csv")`.
    fn samples(&mut self, call: &Expr, port: &Port) -> Result<Matrix> {
        let Some(("samples", [Expr { kind: ExprKind::Text(path), span }])) = call.as_call() else {
            return Err(Diagnostic::new(Code::Statement, call.span, "only `samples` takes a box")
                .help("for a bounded law, use `uniform` or `truncated_normal`"));
        };
        self.files
            .open(&Name { text: path.clone(), span: *span })?
            .columns(&port.entry_names().collect::<Vec<_>>())
    }

    /// The lower and the upper ends of `box(lower, upper)`.
    pub fn box_ends(&mut self, within: &Expr, size: usize) -> Result<[Vec<f64>; 2]> {
        let Some(("box", [lower, upper])) = within.as_call() else {
            return Err(Diagnostic::new(Code::Value, within.span, "this is not a box")
                .help("write `box(lower, upper)`"));
        };
        self.ends(lower, upper, size)
    }

    pub fn samples_within(&mut self, call: &Expr, within: &Expr, port: &Port) -> Result<()> {
        let (rows, [lower, upper]) = (self.samples(call, port)?, self.box_ends(within, port.size)?);
        let is_outside = |&i: &usize| (0..port.size).any(|j| !(lower[j]..=upper[j]).contains(&rows[(i, j)]));
        (0..rows.rows()).find(is_outside).map_or(Ok(()), |i| {
            Err(Diagnostic::new(Code::Value, within.span, format!("sample {} lies outside this box", i + 1))
                .help("widen the box, or remove that sample"))
        })
    }

    pub fn normal(&mut self, mean: Vec<f64>, covariance: &Expr) -> Result<Law> {
        let matrix = self.covariance(covariance, mean.len())?;
        Law::normal(mean, matrix).ok_or_else(|| no_covariance(covariance))
    }

    /// A symmetric matrix, or a scalar for its multiple of the identity.
    pub fn covariance(&mut self, expr: &Expr, size: usize) -> Result<Matrix> {
        let operand = self.operand(expr)?;
        let given = self.constant(&operand)?;
        let covariance = match given.shape() {
            (1, 1) => Matrix::identity(size) * given[(0, 0)],
            shape if shape == (size, size) => given,
            _ => {
                let message =
                    format!("this covariance is {}, but must be {size}×{size}", operand.value.describe());
                return Err(Diagnostic::new(Code::Shape, expr.span, message)
                    .help("for one variance on each entry, write `diag(...)`"));
            }
        };
        let symmetric = (&covariance - covariance.t()).largest() <= 1e-12 * covariance.largest();
        symmetric.then(|| covariance.symmetric()).ok_or_else(|| no_covariance(expr))
    }
}

fn no_covariance(expr: &Expr) -> Diagnostic {
    Diagnostic::new(Code::Value, expr.span, "this is not a covariance")
        .help("it must be symmetric and positive semidefinite")
}
