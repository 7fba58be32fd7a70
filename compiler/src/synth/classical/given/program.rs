//! The step of a given law, with its anti-windup.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use super::limits::Limits;
use super::realisation::{Law, Realisation, UNDAMPED};
use crate::Result;
use crate::front::model::{Role, Task};
use crate::program::{Builder, Dependence, Program, Selector, Table, Vector};
use crate::tamper::tamper;

pub struct Step {
    pub program: Program,
    /// Whether it has a memory, and that is stable while a limit binds.
    pub is_conditioned: bool,
    pub warning: Option<Diagnostic>,
}

pub fn step(
    task: &Task,
    Realisation { laws, first_memory, .. }: &Realisation,
    limits: &Limits,
) -> Result<Step> {
    let mut builder = Builder::new(task);
    let inputs = Matrix::identity(laws.entries[0].d.rows());
    let operating = task.operating(Role::is_input);
    let width = builder.size(Vector::OBSERVED);

    // The last pass takes the held input's part off the readings. A given law is for them as they are read, so it goes back.
    let feedthrough = task.feedthrough()?;
    let last = (!feedthrough.is_empty()).then(|| builder.last_input("held_input", &(&operating * 0.0)));
    let mut readings = vec![(Matrix::identity(width).into(), Vector::OBSERVED)];
    readings.extend(last.map(|last| (Table::by(Selector::Mode, feedthrough), last)));
    let readings = builder.affine("readings", Matrix::zeros(width, 1), &readings);

    let memory = (first_memory.rows() > 0).then(|| builder.memory("law_state", first_memory));
    let affine = |on_memory: fn(&Law) -> &Matrix, on_signals: fn(&Law) -> &Matrix| {
        let mut terms = vec![(laws.map(|law| on_signals(law).column_range(0..width)), readings)];
        terms.extend(memory.map(|memory| (laws.map(|law| on_memory(law).clone()), memory)));
        (laws.map(|law| on_signals(law).column_range(width..width + 1)), terms)
    };
    let (offset, terms) = affine(|law| &law.c, |law| &law.d);
    let command = builder.affine("command", offset, &terms);
    let input = limits.enforce(&mut builder, command);

    let is_overridden = input != command || builder.applied().is_some();
    let gain =
        |law: &Law| is_overridden.then(|| tracking_gain(law)).flatten().unwrap_or(&law.on_inputs * 0.0);
    let mut gains = laws.map(|law| (law, gain(law)));
    // A mode in which the command ignores the memory cannot correct it.
    let is_stable =
        |(law, gain): &(&Law, Matrix)| (&law.a - gain * &law.c).spectral_radius() < 1.0 - UNDAMPED;
    let is_limited = memory.is_some() && input != command;
    let is_conditioned = is_limited && gains.entries.iter().all(is_stable);
    tamper("anti-windup", gains.entries.iter_mut().map(|(_, gain)| gain));
    if let Some(memory) = memory {
        let excess = builder.sum("excess", &[(inputs.clone(), input), (-&inputs, command)]);
        let (offset, mut terms) = affine(|law| &law.a, |law| &law.b);
        terms.push((laws.map(|law| law.on_inputs.clone()), input));
        terms.extend((input != command).then(|| (gains.map(|(_, gain)| gain.clone()), excess)));
        let next = builder.affine("next_law_state", offset, &terms);
        builder.store(memory, next);
        builder.predicts_with_input(memory, gains.map(|(law, gain)| &law.on_inputs + gain));
    }
    if let Some(last) = last {
        let deviation = builder.affine("input_deviation", -operating, &[(inputs.clone().into(), input)]);
        builder.store(last, deviation);
        builder.depends_on_input(last, inputs, Dependence::Record);
    }

    let warning = task.controller.law.as_ref().filter(|_| is_limited && !is_conditioned).map(|given| {
        Diagnostic::new(Code::Method, given.span, "this law's memory may wind up while a limit binds")
            .help("some integrator in it does not show in the command, at least in one mode; put the mode's factor before the integrator, as in `pid(1, 1) * (k[r] * e)`")
    });
    Ok(Step { program: builder.finish(input)?, is_conditioned, warning })
}

/// M of the anti-windup term M (input − command), if one makes the memory forget sooner than it does by itself.
///
/// It is the Kalman gain for estimating the memory from the command, with the readings as the noise. For a law with a stable
/// inverse that is BD⁻¹, the conditioning of Hanus, Kinnaert and Henrotte (1987); a zero that is not stable is mirrored.
fn tracking_gain(Law { a, b, c, d, .. }: &Law) -> Option<Matrix> {
    /// The noise that is added to the command, against what the readings give it within a step. The least suits a law with
    /// a stable inverse; Tustin's rule gives one with more poles than zeros a zero at −1, which would ring.
    const EXTRAS: [f64; 3] = [1e-8, 1e-2, 1.0];
    const RINGING: f64 = -0.5;
    (a.rows() > 0).then_some(())?;
    let [b, d] = [b, d].map(|signals| signals.column_range(0..signals.cols() - 1));
    let early = d.beside(&(c * &b));
    let sizes = Matrix::diagonal(&(&early * early.t()).diagonal_scales()).map(|size| size * size);
    let candidate = |extra: f64| {
        let r = &d * d.t() + &sizes * extra;
        Some(
            Equation { time: Time::Discrete, a: a.t(), b: c.t(), q: &b * b.t(), s: &b * d.t(), r }
                .solve()?
                .k
                .t(),
        )
    };
    let gains: Vec<Matrix> = EXTRAS.into_iter().filter_map(candidate).collect();
    let is_calm = |gain: &&Matrix| {
        let poles = (a - *gain * c).eigenvalues().unwrap_or_default();
        poles.iter().all(|pole| pole.re > RINGING || pole.norm() < 0.9 * a.spectral_radius().min(1.0))
    };
    let gain = gains.iter().find(is_calm).or(gains.last())?;
    ((a - gain * c).spectral_radius() < a.spectral_radius()).then(|| gain.clone())
}
