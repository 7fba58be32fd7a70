//! Probability laws.

use ctl_dsl::ast::{Expr, ExprKind, Name};
use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::random::Law;

use super::Checker;
use super::coerce::varies;
use super::functions::wrong_arguments;
use crate::front::expr::Tape;
use crate::front::model::{Noise, Placed, Plant, Port, Role, Spread};
use crate::{Result, capacity, wording};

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
        capacity::OF_A_KIND.admit(size, port.name.span)?;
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
            ("normal" | "moments", [mean, covariance]) => Ok(Noise::new(
                self.numbers(mean, size).and_then(|mean| self.normal(mean, covariance))?,
                if name == "normal" { Spread::Normal } else { Spread::Other },
            )),
            ("uniform", [lower, upper]) => {
                self.ends(lower, upper, size)?;
                let (lower, upper) = (self.numbers(lower, size)?, self.numbers(upper, size)?);
                let law = Law::uniform(lower.clone(), upper.clone());
                let spread = bounded(&lower, &upper, &law);
                Ok(Noise { within: Some([lower, upper]), ..Noise::new(law, spread) })
            }
            ("truncated_normal", [mean, covariance, lower, upper]) => {
                let normal = self.numbers(mean, size).and_then(|mean| self.normal(mean, covariance))?;
                let [lower, upper] = self.ends(lower, upper, size)?;
                if normal.covariance != Matrix::diagonal(&normal.covariance.diagonal_entries()) {
                    capacity::TRUNCATED.admit(size, covariance.span)?;
                }
                let spread = bounded(&lower, &upper, &normal);
                let law = normal.truncated(lower.clone(), upper.clone()).ok_or_else(|| {
                    Diagnostic::new(
                        Code::Value,
                        expr.span,
                        "these bounds leave too little of the normal law to draw from",
                    )
                    .help("widen them, or use `uniform`; with correlated entries they must keep 1% of it")
                })?;
                Ok(Noise { within: Some([lower, upper]), ..Noise::new(law, spread) })
            }
            ("samples", [Expr { kind: ExprKind::Text(path), span }]) => {
                let file = self.files.open_log(&Name { text: path.clone(), span: *span })?;
                let rows = file.samples(&port.entry_names().collect::<Vec<_>>())?;
                Ok(Noise::new(Law::samples(&rows), Spread::Samples(rows)))
            }
            _ => Err(match FORMS.iter().find(|(known, _)| *known == name) {
                Some((_, form)) => wrong_arguments(form, expr.span),
                None => Diagnostic::new(Code::Value, expr.span, "this is not a law")
                    .help(format!("write one of {}", FORMS.map(|(_, form)| form).join(", ")))
                    .suggest(name, FORMS.map(|(name, _)| name)),
            }),
        }
    }

    /// The law of a plant's noise, which may have a box or a covariance that is no constant.
    pub fn noise(&mut self, expr: &Expr, within: Option<&Expr>, port: &Port) -> Result<Noise> {
        if let Some(noise) = self.scope().modal_noises.remove(&port.name.text) {
            return if within.is_none() { Ok(noise) } else { Err(takes_no_box(expr)) };
        }
        if let Some(("truncated_normal", arguments)) = expr.as_call() {
            for argument in arguments {
                if !self.grid(argument)?.is_constant() {
                    return Err(varies(argument.span)
                        .help("a law that depends on the mode is `normal`, `moments` or `uniform`"));
                }
            }
        }
        if let (Some(("normal" | "moments", [mean, covariance])), None) = (expr.as_call(), within)
            && let grid = self.grid(covariance)?
            && grid.numbers().is_none()
        {
            if ![(1, 1), (port.size, port.size)].contains(&grid.shape()) {
                return Err(wrong_covariance(covariance, &grid.describe(), port.size));
            }
            let law = Law::normal(self.numbers(mean, port.size)?, Matrix::identity(port.size));
            return Ok(Noise {
                unknown_covariance: Some(Placed { value: grid.terms.to_vec(), span: covariance.span }),
                ..Noise::new(law.ok_or_else(|| no_covariance(covariance))?, Spread::Other)
            });
        }
        let noise = self.law(expr, port)?;
        let Some(within) = within else { return Ok(noise) };
        let Spread::Samples(rows) = &noise.spread else { return Err(takes_no_box(expr)) };
        let [lower, upper] = self.box_ends(within, port.size)?;
        let is_outside = |&i: &usize| (0..port.size).any(|j| !(lower[j]..=upper[j]).contains(&rows[(i, j)]));
        if let Some(i) = (0..rows.rows()).find(is_outside) {
            return Err(Diagnostic::new(
                Code::Value,
                within.span,
                format!("sample {} lies outside this box", i + 1),
            )
            .help("widen the box, or remove that sample"));
        }
        Ok(Noise { within: Some([lower, upper]), ..noise })
    }

    /// Refuses a covariance that has anything but constants and unknowns in it.
    pub fn covariances_are_fixed(&mut self, plant: &Plant) -> Result<()> {
        let unknowns = plant.slots(Role::is_unknown);

        let mut covariances = plant.noises().filter_map(|(_, noise)| noise.unknown_covariance.as_ref());
        let varying = covariances.find(|covariance| {
            Tape::new(&self.graph, &covariance.value).reads_other_than(&unknowns).is_some()
        });
        varying.map_or(Ok(()), |covariance| {
            Err(varies(covariance.span)
                .help("a covariance is made of constants, with either unknowns or the mode"))
        })
    }

    /// The lower and the upper ends of `box(lower, upper)`.
    pub fn box_ends(&mut self, within: &Expr, size: usize) -> Result<[Vec<f64>; 2]> {
        let Some(("box", [lower, upper])) = within.as_call() else {
            return Err(Diagnostic::new(Code::Value, within.span, "this is not a box")
                .help("write `box(lower, upper)`"));
        };
        self.ends(lower, upper, size)
    }

    pub fn normal(&mut self, mean: Vec<f64>, covariance: &Expr) -> Result<Law> {
        let matrix = self.covariance(covariance, mean.len())?;
        Law::normal(mean, matrix).ok_or_else(|| no_covariance(covariance))
    }

    /// A symmetric matrix, or a scalar for its multiple of the identity.
    pub fn covariance(&mut self, expr: &Expr, size: usize) -> Result<Matrix> {
        let operand = self.operand(expr)?;
        as_covariance(self.constant(&operand)?, size, expr)
    }
}

/// `given` is the value of `expr`.
pub fn as_covariance(given: Matrix, size: usize, expr: &Expr) -> Result<Matrix> {
    let covariance = match given.shape() {
        (1, 1) => Matrix::identity(size) * given[(0, 0)],
        shape if shape == (size, size) => given,
        shape => return Err(wrong_covariance(expr, &wording::shape(shape), size)),
    };
    covariance.is_symmetric().then(|| covariance.symmetric()).ok_or_else(|| no_covariance(expr))
}

fn takes_no_box(law: &Expr) -> Diagnostic {
    Diagnostic::new(Code::Statement, law.span, "only `samples` takes a box")
        .help("for a bounded law, use `uniform` or `truncated_normal`")
}

fn wrong_covariance(expr: &Expr, shape: &str, size: usize) -> Diagnostic {
    Diagnostic::new(Code::Shape, expr.span, format!("this covariance is {shape}, but must be {size}×{size}"))
        .help("for one variance on each entry, write `diag(...)`")
}

pub fn no_covariance(expr: &Expr) -> Diagnostic {
    Diagnostic::new(Code::Value, expr.span, "this is not a covariance")
        .help("it must be symmetric and positive semidefinite")
}
