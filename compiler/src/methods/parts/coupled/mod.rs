//! The coupled Riccati equations of a Markov-jump plant, and why they have no stabilising solution.

mod sweeps;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use super::unsolvable::Culprit;
use crate::Result;
use crate::model::Task;
use sweeps::Stop;
pub use sweeps::{Algorithm, Coupled, Settled};

pub fn solve(task: &Task, coupled: &Coupled) -> Result<Settled> {
    stabilising_solution(coupled).map_err(|stop| refusal(task, coupled, stop))
}

/// A rough solution, as a guide to sizes. It is an error only if the plant is not mean-square stabilisable.
pub fn guide(task: &Task, modes: &[Equation], transitions: &Matrix) -> Result<Option<Settled>> {
    let modes = modes
        .iter()
        .map(|mode| if mode.q.is_definite() { mode.clone() } else { mode.heavier_in_balance(1e-3) })
        .collect();
    let coupled = Coupled {
        modes,
        transitions: transitions.clone(),
        algorithm: Algorithm::Lyapunov,
        tolerance: 1e-7,
        most_sweeps: 20_000,
    };
    match coupled.start().and_then(|start| coupled.iterate(start)) {
        Err(Stop::Diverged) => Err(refusal(task, &coupled, Stop::Diverged)),
        outcome => Ok(outcome.ok()),
    }
}

fn stabilising_solution(coupled: &Coupled) -> std::result::Result<Settled, Stop> {
    let stabilising = |settled: Settled| match coupled.time().decay(coupled.moment_rate(&settled.k).into()) {
        decay if decay > 1e-12 => Ok(settled),
        decay if decay.is_nan() => Err(Stop::Undecided),
        _ => Err(Stop::NotStabilising),
    };
    match coupled.start().and_then(|start| coupled.iterate(start)).and_then(stabilising) {
        // A cost that is blind to an unstable motion has smaller roots. The stabilising one is reached from above.
        Err(Stop::NotStabilising | Stop::Undecided) => {
            let heavier = coupled.heavier();
            let above =
                heavier.start().and_then(|start| heavier.iterate(start)).map_err(|stop| match stop {
                    Stop::NotStabilising => Stop::Diverged,
                    stop => stop,
                })?;
            coupled.iterate(above.p).and_then(stabilising)
        }
        outcome => outcome,
    }
}

fn refusal(task: &Task, coupled: &Coupled, stop: Stop) -> Diagnostic {
    let hopeless = "the plant is not mean-square stabilisable";
    // With a delay, each of these equations is for a pair of it and the mode.
    let modes = task.plant.mode_count();
    for (i, Equation { time, a, b, .. }) in coupled.modes.iter().enumerate() {
        // While it stays in a mode, the plant is this one.
        let stay = coupled.transitions[(i, i)];
        let a = if *time == Time::Discrete { a * stay.sqrt() } else { a.shifted(0.5 * stay) };
        if let Some(culprit) = Culprit::unstable(task, *time, &a, b)
            .and_then(|_| Culprit::unstable(task, *time, &coupled.modes[i].a, b))
        {
            let place = task.plant.mode().map_or(String::new(), |(_, mode)| {
                format!("it stays too long in mode {}, where ", mode.label(i % modes))
            });
            let help = "add an input that acts on that motion, or make the plant leave that mode sooner";
            return culprit.refusal(task, &format!("{hopeless}: {place}no input reaches"), help);
        }
    }
    let span =
        task.plant.mode().or(task.plant.delay()).map_or(task.span(), |(chain, _)| chain.port.name.span);
    let (code, message, help) = match stop {
        Stop::Diverged => (
            Code::Infeasible,
            format!("{hopeless}: its jumps make the expected cost grow without bound under any feedback"),
            "check the transitions and each mode's matrices; more inputs or rarer jumps may help",
        ),
        Stop::NotStabilising => (
            Code::Infeasible,
            "no optimal law stabilises the plant: the cost does not weigh a motion at the edge of stability"
                .to_owned(),
            "add a weight on every state, however small",
        ),
        Stop::Undecided => (
            Code::Numerical,
            "it could not be decided whether the optimal law stabilises the plant".to_owned(),
            "weigh every state more, or merge modes that are alike",
        ),
        Stop::OutOfSweeps => (
            Code::Numerical,
            format!("the coupled Riccati equations did not converge in {} sweeps", coupled.most_sweeps),
            "the plant may be at the edge of stabilisability; weigh every state, or raise the option `iterations`",
        ),
    };
    Diagnostic::new(code, span, message).label(task.span(), "for this controller").help(help)
}
