//! Why a Riccati equation has no stabilising solution, in the user's terms.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::reach::{Judge, Motion, unreached};
use ctl_numerics::{Matrix, Time};

use crate::front::model::{Quadratic, Task};
use crate::wording;

/// A pole this near the boundary may be on it: a repeated one splits by the square root of the rounding.
const NEAR: f64 = 1e-7;
/// One of the parts of such a pole is this near the boundary, or beyond it.
const ROUNDING: f64 = 1e-12;

/// A pole of the plant, and the states that move with it.
pub struct Culprit {
    /// "the pole at 1.2, which moves `x[1]`"
    pub text: String,
    span: ctl_dsl::Span,
}

impl Culprit {
    /// A pole that is not stable, and that `b` does not reach. With Aᵀ and Cᵀ, one that C does not see.
    pub fn unstable(task: &Task, time: Time, a: &Matrix, b: &Matrix) -> Option<Self> {
        Self::find(task, time, a, b, &|decay, pace| decay <= ROUNDING * pace + f64::EPSILON * rest(time))
    }

    /// Likewise, a pole on the stability boundary.
    pub fn marginal(task: &Task, time: Time, a: &Matrix, b: &Matrix) -> Option<Self> {
        Self::find(task, time, a, b, &|decay, pace| decay.abs() <= NEAR * pace + f64::EPSILON * rest(time))
    }

    fn find(task: &Task, time: Time, a: &Matrix, b: &Matrix, matters: Judge) -> Option<Self> {
        Self::of(task, &unreached(time, a, b, matters)?)
    }

    pub fn of(task: &Task, motion: &Motion) -> Option<Self> {
        // A delay line or a last input only follows the states that have the pole.
        let states = task
            .plant
            .describe_states(motion.states.iter().copied().filter(|&i| i < task.plant.dynamics.len()));
        let pole = if motion.pole.norm() < NEAR * motion.pace { 0.0.into() } else { motion.pole };
        let text = format!("the pole at {}, which moves {states}", wording::pole(pole));
        Some(Self { text, span: task.plant.equations[motion.states.first()? % task.plant.equations.len()] })
    }

    pub fn unseen(&self, task: &Task) -> Diagnostic {
        self.refusal(
            task,
            "the plant is not detectable: nothing observed sees",
            "observe an output that depends on those states",
        )
    }

    /// A stabilising controller may well exist; it is only not optimal for the weights or the noises as written.
    pub fn unweighted(&self, task: &Task, message: &str, help: &str) -> Diagnostic {
        Diagnostic { code: Code::Structure, ..self.refusal(task, message, help) }
    }

    /// `message` ends where the pole is named.
    pub fn refusal(&self, task: &Task, message: &str, help: &str) -> Diagnostic {
        Diagnostic::new(Code::Infeasible, self.span, format!("{message} {}", self.text))
            .label(task.span(), format!("for this {}", task.controller.keyword()))
            .help(help)
    }
}

/// The pole of a state that stays as it is.
fn rest(time: Time) -> f64 {
    f64::from(time == Time::Discrete)
}

pub fn not_stabilisable(task: &Task, time: Time, a: &Matrix, b: &Matrix) -> Option<Diagnostic> {
    let help = "add an input that acts on that motion, or check the plant's matrices";
    Culprit::unstable(task, time, a, b)
        .map(|culprit| culprit.refusal(task, "the plant cannot be stabilised: no input reaches", help))
}

/// The same, or else a pole that is not stable and that `c` does not see.
pub fn not_stabilisable_from_outputs(
    task: &Task,
    time: Time,
    a: &Matrix,
    b: &Matrix,
    c: &Matrix,
) -> Option<Diagnostic> {
    not_stabilisable(task, time, a, b)
        .or_else(|| Some(Culprit::unstable(task, time, &a.t(), &c.t())?.unseen(task)))
}

pub fn ill_conditioned(task: &Task, what: &str) -> Diagnostic {
    Diagnostic::new(Code::Numerical, task.span(), format!("{what} could not be solved"))
        .help("the plant may be nearly impossible to stabilise or observe; check it, and bring signals and weights nearer to 1")
}

pub fn needs_input_weight(cost: &Quadratic) -> Diagnostic {
    Diagnostic::new(
        Code::Structure,
        cost.span,
        "this cost does not determine the input: its weight on the inputs is not positive definite",
    )
    .help("weigh every input, as in `+ quad(u, 0.01)`")
}
