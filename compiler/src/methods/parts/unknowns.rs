//! Plants whose coefficients are to be learned.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::record::Record;
use super::regulator::needs_input_weight;
use crate::certify::Claim;
use crate::expr::{Slot, Tape, Term};
use crate::model::{Point, Quadratic, Role, Task, no_derivative};
use crate::{Result, capacity, wording};

/// Terms that are (known + Σ unknown · part) times some signals.
pub struct Structure {
    pub known: Matrix,
    pub parts: Vec<Matrix>,
    slots: Vec<Slot>,
    /// Of each part, the first signal that it multiplies.
    signals: Vec<usize>,
    /// For each signal.
    is_input: Vec<bool>,
}

pub struct Estimate {
    pub values: Vec<(Slot, f64)>,
    pub misfit: f64,
    pub excitation: Claim,
}

pub fn refusal(method: &str, span: Span, message: &str, help: &str) -> Diagnostic {
    Diagnostic::new(Code::Structure, span, format!("for `{method}`, {message}")).help(help)
}

/// The operating point with the unknowns at values that nothing cancels at.
pub fn generic_point(task: &Task) -> Point {
    let mut point = task.operating_point();
    task.plant
        .slots(Role::is_unknown)
        .into_iter()
        .for_each(|slot| point[slot] += (slot as f64 + 0.5).sqrt().fract());
    point
}

/// Refuses equations and observations that are not linear, or that have a constant term.
pub fn linear_about_zero(task: &Task, method: &str, point: &Point) -> Result<()> {
    if let Some(linearize) = &task.controller.linearize {
        let message = "a plant with unknowns has no operating point";
        return Err(refusal(
            method,
            linearize.span,
            message,
            "write the plant and the log in deviations from it",
        ));
    }
    let tape = task.tape(&[task.plant.dynamics.clone(), task.measured_terms()].concat());
    if let Some(span) = tape.beyond(&task.plant.variables(), 0..=1) {
        return Err(refusal(
            method,
            span,
            "the plant must be linear",
            "write it in deviations from an operating point, and record it near there",
        ));
    }
    let observed = task.measurements().flat_map(|observed| vec![observed.port.name.span; observed.width()]);
    let mut places = task.plant.equations.iter().copied().chain(observed).zip(tape.at(point));
    places.find(|(_, value)| *value != 0.0).map_or(Ok(()), |(span, _)| {
        let help = "this has a constant term or a noise with a mean; write the plant and the log in deviations from a point of rest";
        Err(refusal(method, span, "the plant must rest at zero", help))
    })
}

/// The stage cost, which must have no unknown in it.
pub fn known_cost(task: &Task, method: &str) -> Result<Quadratic> {
    if task.tape(&task.cost_terms()).reads(&task.plant.slots(Role::is_unknown)).is_some() {
        return Err(refusal(
            method,
            task.stage_term()?.span,
            "the cost must be known",
            "weigh the states and the inputs",
        ));
    }
    task.stage_cost(&task.operating_point())?.centred()
}

/// Refuses a cost that is not xᵀQx + uᵀRu with R definite.
pub fn needs_separate_weights(cost: &Quadratic, method: &str) -> Result<()> {
    if !cost.s().is_zero() {
        let help = "write it as `quad(x, Q) + quad(u, R)`";
        return Err(refusal(method, cost.span, "the cost cannot multiply a state by an input", help));
    }
    if cost.r().is_definite() { Ok(()) } else { Err(needs_input_weight(cost)) }
}

/// K, if the tape is −K times `slots` and reads nothing else.
pub fn constant_gain(tape: &Tape, origin: &Point, slots: &[Slot]) -> Result<Option<Matrix>> {
    let others = Vec::from_iter((0..origin.len()).filter(|slot| !slots.contains(slot)));
    if tape.reads(&others).or(tape.beyond(slots, 0..=1)).is_some()
        || !Matrix::column(&tape.at(origin)).is_zero()
    {
        return Ok(None);
    }
    Ok(Some(-tape.jacobian(origin, slots).map_err(no_derivative)?))
}

/// Q and R of a cost yᵀQy + uᵀRu on what is observed, for a method that knows no state.
pub fn output_cost(task: &Task, method: &str) -> Result<[Matrix; 2]> {
    let (cost, inputs, first) = (task.stage_term()?, task.plant.slots(Role::is_input), task.plant.slot_count);
    let cuts: Vec<(Term, Slot)> = task.measured_terms().into_iter().zip(first..).collect();
    let (tape, outputs) = (Tape::cut(task.graph, &[cost.value], &cuts), cuts.len());
    let slots: Vec<Slot> = (first..first + outputs).chain(inputs.iter().copied()).collect();
    let (others, origin) =
        (Vec::from_iter((0..first).filter(|slot| !inputs.contains(slot))), vec![0.0; first + outputs]);
    let wrong = || {
        let help = "write it as `quad(y, Q) + quad(u, R)`, with the names that `observe` has, Q semidefinite and R definite";
        refusal(
            method,
            cost.span,
            "the cost must weigh what is observed and the inputs, each by itself",
            help,
        )
    };
    if tape.reads(&others).or(tape.beyond(&slots, 0..=2)).is_some() {
        return Err(wrong());
    }
    let weight = tape.hessian(&origin, &slots).map_err(no_derivative)? * 0.5;
    let [q, r] = [0..outputs, outputs..slots.len()].map(|range| weight.block(range.clone(), range));
    let is_plain =
        weight == q.block_diagonal(&r) && tape.jacobian(&origin, &slots).map_err(no_derivative)?.is_zero();
    (is_plain && q.is_semidefinite() && r.is_definite()).then_some([q, r]).ok_or_else(wrong)
}

pub fn observed_names(task: &Task) -> Vec<String> {
    task.measurements().flat_map(|observed| observed.port.entry_names()).collect()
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
        let values = fit.coefficients.as_slice().iter().copied();
        let residual = &terms - signals * (&self.known + Matrix::blend(values.clone().zip(&self.parts))).t();
        let share = |j: usize| {
            residual.column_range(j..j + 1).norm()
                / terms.column_range(j..j + 1).norm().max(f64::MIN_POSITIVE)
        };
        let misfit = (0..terms.cols()).map(share).fold(0.0, f64::max);
        // Under a feedback without a probe, only the rounding of the log tells an input from the state.
        let is_feedback = fit.excitation.weakest().iter().any(|&part| self.is_input[self.signals[part]]);
        let least =
            if is_feedback { (3.0 * misfit).clamp(1e-5, 1e-3) } else { (1e3 * misfit).clamp(1e-10, 1e-7) };
        if fit.excitation.least() <= least {
            return Err(record.dependent(&fit, &names));
        }
        Ok(Estimate {
            values: self.slots.iter().copied().zip(values).collect(),
            misfit,
            excitation: record.excitation(fit.excitation.least(), least),
        })
    }
}

impl Estimate {
    /// The claims about a log that a model should explain exactly, and a warning if it does not.
    pub fn verdict(&self, record: &Record, advice: &str) -> ([Claim; 2], Option<ctl_dsl::Diagnostic>) {
        const EXACT: f64 = 1e-6;
        if self.misfit < EXACT {
            let fits = Claim::passed(
                format!("the estimated plant explains the log to {EXACT:e}"),
                EXACT - self.misfit,
            );
            return ([self.excitation.clone(), fits], None);
        }
        let share = wording::number(100.0 * self.misfit);
        let message =
            format!("the best fit leaves {share}% unexplained, so the guarantees hold for that fit only");
        let assumed = Claim::assumed(format!(
            "the estimated plant is the true one, though it leaves {share}% of the log unexplained"
        ));
        ([self.excitation.clone(), assumed], Some(record.file.fault(&message, advice)))
    }
}
