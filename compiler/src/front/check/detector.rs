//! What tells of a mode without being it: a detector, `given(r, D)`, and a late reading, `past(r, 1)`.

use ctl_dsl::ast::{self, Expr};
use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time};

use super::Checker;
use crate::front::expr::Term;
use crate::front::model::{Chain, Detector, Observed, Plant, Signal, fault_in_row};
use crate::{Result, wording};

fn is_detector(chain: &ast::Chain) -> bool {
    matches!(chain.law.as_call(), Some(("given", _)))
}

impl Checker<'_> {
    /// A detector with so many values, but for its labels.
    ///
    /// Its own transitions leave the product of the modes as it is; the detection probabilities come in once that is formed.
    pub fn detector(&mut self, source: &Expr, chances: &Expr, count: usize) -> Result<Chain> {
        self.value(source)?;
        let declared = self.scope().modes.declared.clone();
        let named =
            source.as_name().and_then(|name| declared.into_iter().find(|mode| mode.name.text == name.text));
        let Some(mode) = named.filter(|mode| !is_detector(mode)) else {
            return Err(Diagnostic::new(
                Code::Value,
                source.span,
                "this is not a mode with a chain of its own",
            )
            .help("name the mode that is detected, as in `given(r, [0.9, 0.1; 0.2, 0.8])`"));
        };
        let (modes, _) = self.mode_labels(&mode.values)?;
        let operand = self.operand(chances)?;
        let matrix = self.constant(&operand)?;
        if matrix.shape() != (modes, count) {
            let message = format!("this is {}, but must be {modes}×{count}", wording::shape(matrix.shape()));
            let help = format!(
                "row i holds the probability of each reading while `{}` is in its i-th mode",
                mode.name.text
            );
            return Err(Diagnostic::new(Code::Shape, chances.span, message).help(help));
        }
        let fault =
            |i: usize| Some((i, fault_in_row(&matrix.row_range(i..i + 1), 0, Time::Discrete, false)?));
        if let Some((i, (fault, help))) = (0..modes).find_map(fault) {
            return Err(
                Diagnostic::new(Code::Value, chances.span, format!("row {} {fault}", i + 1)).help(help)
            );
        }
        let neutral = f64::from(self.scope().time == Some(Time::Discrete));
        Ok(Chain {
            transitions: Matrix::from_fn(count, count, |_, _| neutral),
            terms: vec![Term::Number(neutral); count * count],
            unknown: vec![Vec::new(); count],
            detector: Some(Detector { source: mode.name.text.clone(), chances: matrix }),
            ..Chain::single(chances.span)
        })
    }

    /// In discrete time, makes each jump of the product of the modes draw its detectors.
    pub fn draw_detectors(&mut self, plant: &Plant, product: &mut Chain) {
        let count = product.count();
        let chances = Vec::from_iter((0..count).map(|mode| plant.detection(mode)));
        if plant.time == Time::Discrete && plant.detectors().next().is_some() {
            product.transitions = product.transitions.scaled(&vec![1.0; count], &chances);
            for (index, term) in product.terms.iter_mut().enumerate() {
                *term = self.graph.sum([(chances[index / count], *term)], product.span);
            }
            product.unknown.iter_mut().for_each(|columns| columns.retain(|&j| chances[j] > 0.0));
        }
    }

    /// `past(r, 1)` in an `observe`, if `call` is the past of a mode or the delay.
    pub fn late(&mut self, call: &Expr, plant: &Plant) -> Result<Option<Observed>> {
        let Some(("past", [value, steps])) = call.as_call() else { return Ok(None) };
        let signal = value.as_name().and_then(|name| plant.signal(&name.text));
        if signal.is_none_or(|signal| signal.role.chain().is_none()) {
            return Ok(None);
        }
        if self.number(steps)? != 1.0 {
            return Err(Diagnostic::new(
                Code::Unsupported,
                steps.span,
                "a mode can be learnt only one step late",
            )
            .help(
                "write 1, which in continuous time is one sample; or leave the mode out, and it is hidden",
            ));
        }
        Ok(Some(Observed { is_late: true, ..self.observed(value, plant, &[])? }))
    }
}

/// Refuses a first value for a detector.
pub fn is_not_drawn(name: &ast::Name, signal: &Signal) -> Result<()> {
    let Some(detector) = signal.role.chain().and_then(|chain| chain.detector.as_ref()) else { return Ok(()) };
    let message = format!("`{}` is drawn at each step, the first too", name.text);
    Err(Diagnostic::new(Code::Statement, name.span, message).help(format!(
        "give the start of `{}` instead; a scenario may also `set` the detector",
        detector.source
    )))
}
