//! What a plant leaves open: params, unknowns, and terms known by their slope.

use ctl_dsl::ast::{Assignment, Declared, Expr, ExprKind};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::Checker;
use super::coerce::ordered;
use super::scope::Definition;
use crate::Result;
use crate::front::expr::Tape;
use crate::front::model::{Param, ParamSet, Placed, Plant, Role, Signal, Slope};

impl<'a> Checker<'a> {
    pub fn declare_matrix(&mut self, signal: &'a Declared) -> Result<()> {
        if let Some(third) = signal.sizes.get(2) {
            return Err(Diagnostic::new(Code::Shape, third.span, "a matrix has two sizes")
                .help(format!("write `{}[m, n]`", signal.name.text)));
        }
        self.declare(&signal.name, Definition::Signal(signal))
    }

    pub fn unknown_signal(&mut self, unknown: &Declared, guess: Option<&Expr>) -> Result<Signal> {
        let port = self.port(&unknown.name, unknown.sizes.is_empty())?;
        let guess =
            guess.map_or(Ok(vec![0.0; port.size]), |guess| self.constant_entries(&unknown.name, guess))?;
        Ok(Signal { slots: self.scope().slots[&port.name.text].clone(), port, role: Role::Unknown(guess) })
    }

    pub fn param(
        &mut self,
        signal: &Declared,
        size: usize,
        set: &Expr,
        nominal: Option<&Expr>,
    ) -> Result<Param> {
        let wrong = || {
            Diagnostic::new(Code::Value, set.span, "this is not a set of params")
                .help("write `[lower, upper]`, `simplex(n)` or `ball(radius)`")
        };
        let (set_kind, centre) = match set.as_call() {
            Some(("simplex", [_])) => {
                let mut is_other =
                    |given: &&Expr| signal.sizes.len() > 1 || self.number(given).ok() != Some(size as f64);
                if let Some(given) = signal.sizes.first().filter(&mut is_other) {
                    return Err(Diagnostic::new(
                        Code::Shape,
                        given.span,
                        format!("this simplex has {size} weights"),
                    )
                    .help("leave the size out"));
                }
                (ParamSet::Simplex, 1.0 / size as f64)
            }
            Some(("ball", [radius])) => {
                let (radius, rows) =
                    (self.positive(radius)?, signal.sizes.first().map_or(Ok(1), |rows| self.whole(rows, 1))?);
                match size {
                    1 => (ParamSet::Intervals { lower: -radius, upper: radius }, 0.0),
                    _ => (ParamSet::Ball { rows: rows as usize, radius }, 0.0),
                }
            }
            Some(("simplex" | "ball", _)) => return Err(wrong()),
            _ => {
                let [lower, upper] = self.range(set)?.ok_or_else(wrong)?;
                (ParamSet::Intervals { lower, upper }, 0.5 * (lower + upper))
            }
        };
        let Some(given) = nominal else { return Ok(Param { set: set_kind, nominal: vec![centre; size] }) };
        let nominal = self.constant_entries(&signal.name, given)?;
        in_set(&set_kind, &nominal, given.span).map(|()| Param { set: set_kind, nominal })
    }

    /// `[lower, upper]`, if it has two entries.
    pub fn range(&mut self, ends: &Expr) -> Result<Option<[f64; 2]>> {
        if self.grid(ends)?.terms.len() != 2 {
            return Ok(None);
        }
        let values = self.numbers(ends, 2)?;
        ordered(&values[..1], &values[1..], ends.span).map(|()| Some([values[0], values[1]]))
    }

    pub fn slope(&mut self, definition: &Assignment, bounds: &Expr, plant: &Plant) -> Result<Slope> {
        let name = definition.name.clone();
        let function = self.grid(&Expr { kind: ExprKind::Name(name.text.clone()), span: name.span })?;
        let tape = Tape::new(&self.graph, &function.terms);
        let read: Vec<_> = (0..=self.scope().used).filter(|&slot| tape.reads(&[slot]).is_some()).collect();
        let (Some(function), &[state]) = (function.as_scalar(), &read[..]) else {
            return Err(no_slope(definition.value.span));
        };
        if !plant.slots(Role::is_state).contains(&state) {
            return Err(no_slope(definition.value.span));
        }
        let value = self.range(bounds)?.ok_or_else(|| {
            Diagnostic::new(Code::Value, bounds.span, "this is not a range of slopes")
                .help("write `slope [lower, upper]`")
        })?;
        Ok(Slope { name, function, state, bounds: Placed { value, span: bounds.span } })
    }
}

fn no_slope(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Structure, span, "only a scalar function of one state entry has a `slope`")
        .help("give each such function a `let` of its own, with no input, param or `t` in it")
}

pub fn in_set(set: &ParamSet, values: &[f64], span: Span) -> Result<()> {
    let (inside, help) = match *set {
        ParamSet::Intervals { lower, upper } => (
            values.iter().all(|value| (lower..=upper).contains(value)),
            format!("it must lie between {lower} and {upper}"),
        ),
        ParamSet::Simplex => (
            values.iter().all(|&value| value >= 0.0) && (values.iter().sum::<f64>() - 1.0).abs() <= 1e-8,
            "weights are at least 0 and sum to 1".to_owned(),
        ),
        ParamSet::Ball { rows, radius } => (
            Matrix::from_columns(rows, values.len() / rows, values.to_vec()).spectral_norm()
                <= radius * (1.0 + 1e-8),
            format!("its 2-norm must be at most {radius}"),
        ),
    };
    if inside {
        Ok(())
    } else {
        Err(Diagnostic::new(Code::Value, span, "this lies outside the param's set").help(help))
    }
}
