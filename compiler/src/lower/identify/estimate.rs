//! Unknowns, estimated from a log by least squares.

use super::record::Record;
use crate::certify::{self, Claim};
use crate::front::expr::{Slot, Tape, Term};
use crate::front::model::{Point, Role, Task, no_derivative};
use crate::problem::refusals::refusal;
use crate::tamper::tamper;
use crate::{Result, capacity, wording};
use ctl_numerics::Matrix;

/// Terms that are (known + Σ unknown · part) times some signals.
pub struct Structure {
    pub known: Matrix,
    pub parts: Vec<Matrix>,
    slots: Vec<Slot>,
    /// Of each part, the first signal that it multiplies.
    signals: Vec<usize>,
    /// For each signal.
    is_input: Vec<bool>,
    /// The terms as written, the point to read them at, and the signals' slots.
    written: (Tape, Point, Vec<Slot>),
}

pub struct Estimate {
    pub values: Vec<(Slot, f64)>,
    pub misfit: f64,
    /// The same for the model as written, with these values in it.
    written_misfit: f64,
    pub excitation: Claim,
}

/// Tells the claims about a fitted model from those about the plant.
pub fn about_the_estimate(claims: &mut [Claim]) {
    claims.iter_mut().for_each(|claim| claim.text.insert_str(0, "for the plant estimated from the log, "));
}

impl Structure {
    /// Every unknown of the plant must be in `terms`, which `place` describes.
    pub fn of(task: &Task, method: &str, terms: &[Term], signals: &[Slot], place: &str) -> Result<Self> {
        let (tape, slots) = (task.tape(terms), task.plant.slots(Role::is_unknown));
        capacity::ESTIMATED.admit(slots.len(), task.span())?;
        if let Some(span) = tape.beyond(&slots, 0..=1) {
            return Err(refusal(
                method,
                span,
                "an unknown multiplies only a signal",
                "make this whole term an unknown of its own",
            ));
        }
        let mut point = task.operating_point();
        slots.iter().for_each(|&slot| point[slot] = 0.0);
        let known = tape.jacobian(&point, signals).map_err(no_derivative)?;
        let (mut parts, mut firsts) = (Vec::new(), Vec::new());
        for unknown in task.plant.with_role(Role::is_unknown) {
            for slot in unknown.slots.clone() {
                let mut moved = point.clone();
                moved[slot] = 1.0;
                let part = tape.jacobian(&moved, signals).map_err(no_derivative)? - &known;
                let first = part.as_slice().iter().position(|&entry| entry != 0.0).ok_or_else(|| {
                    let message = format!("every entry of an unknown must be in {place}");
                    refusal(
                        method,
                        unknown.port.name.span,
                        &message,
                        "declare only those that multiply a recorded signal there",
                    )
                })?;
                firsts.push(first / part.rows());
                parts.push(part);
            }
        }
        let inputs = task.plant.slots(Role::is_input);
        Ok(Self {
            known,
            parts,
            slots,
            signals: firsts,
            is_input: signals.iter().map(|slot| inputs.contains(slot)).collect(),
            written: (tape, point, signals.to_vec()),
        })
    }

    /// The least rows that can determine the unknowns, and leave a residual to judge them by.
    pub fn least_rows(&self) -> usize {
        let in_term = |i: usize| self.parts.iter().filter(|part| !part.row_range(i..i + 1).is_zero()).count();
        (0..self.known.rows()).map(in_term).max().unwrap_or(0).min(self.known.cols()) + 1
    }

    /// `columns` has the signals, which have these names, and then the terms.
    pub fn estimate(&self, record: &Record, columns: &Matrix, names: &[String]) -> Result<Estimate> {
        let width = self.known.cols();
        let (signals, terms) = (columns.column_range(0..width), columns.column_range(width..columns.cols()));
        // Nothing below the signals' triangle can be explained.
        let explained = |map: &Matrix| (signals.row_range(0..width) * map.t()).as_slice().to_vec();
        let regressors = Matrix::from_rows(&self.parts.iter().map(explained).collect::<Vec<_>>()).t();
        let rest = terms.row_range(0..width) - signals.row_range(0..width) * self.known.t();
        let names: Vec<String> = self.signals.iter().map(|&j| names[j].clone()).collect();
        let fit = record.fit(&regressors, &Matrix::column(rest.as_slice()))?;
        let misfit_of = |slope: Matrix| {
            let residual = &terms - &signals * slope.t();
            let share = |j: usize| {
                residual.column_range(j..j + 1).norm()
                    / terms.column_range(j..j + 1).norm().max(f64::MIN_POSITIVE)
            };
            certify::greatest((0..terms.cols()).map(share))
        };
        let mut values = fit.coefficients.as_slice().to_vec();
        let misfit = misfit_of(&self.known + Matrix::blend(values.iter().copied().zip(&self.parts)));
        tamper("estimates", &mut values);
        let values: Vec<(Slot, f64)> = self.slots.iter().copied().zip(values).collect();
        let (tape, point, slots) = &self.written;
        let mut point = point.clone();
        values.iter().for_each(|&(slot, value)| point[slot] = value);
        let written_misfit = misfit_of(tape.jacobian(&point, slots).map_err(no_derivative)?);
        // Under a feedback without a probe, only the rounding of the log tells an input from the state.
        let is_feedback = fit.excitation.weakest().iter().any(|&part| self.is_input[self.signals[part]]);
        let least =
            if is_feedback { (3.0 * misfit).clamp(1e-5, 1e-3) } else { (1e3 * misfit).clamp(1e-10, 1e-7) };
        if fit.excitation.least() <= least {
            return Err(record.dependent(&fit, &names));
        }
        Ok(Estimate { values, written_misfit, misfit, excitation: record.excitation(&regressors, least) })
    }
}

impl Estimate {
    /// The claims about a log that a model should explain exactly, and a warning if it does not.
    pub fn verdict(&self, record: &Record, advice: &str) -> ([Claim; 2], Option<ctl_dsl::Diagnostic>) {
        const EXACT: f64 = 1e-6;
        if self.misfit < EXACT {
            let fits = Claim::proved(
                format!("the estimated plant explains the log to {EXACT:e}"),
                EXACT - self.written_misfit,
            );
            return ([self.excitation.clone(), fits], None);
        }
        let share = wording::percent(self.misfit);
        let message =
            format!("the best fit leaves {share} unexplained, so the guarantees hold for that fit only");
        let assumed = Claim::assumed(format!(
            "the estimated plant is the true one, though it leaves {share} of the log unexplained"
        ));
        ([self.excitation.clone(), assumed], Some(record.file.fault(&message, advice)))
    }
}
