//! The coupled Riccati equations of a Markov-jump plant, and why they have no stabilising solution.

mod equations;
mod policy;
mod stay;
mod sweeps;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use crate::Result;
use crate::front::model::Task;
use crate::problem::unsolvable::Culprit;
pub use equations::{Coupled, typical_units};
pub use policy::cost_of;
pub use stay::LongStay;
pub use sweeps::{Algorithm, Search};

/// After so many sweeps, policy iteration is the quicker way, where it is affordable.
const FEW_SWEEPS: usize = 200;
/// A moment rate this near the boundary, as a share of the loop's fastest rate, may be on it.
const MARGINAL: f64 = 1e-13;
/// From above, a root on the boundary is reached only to the root of the tolerance. If idle states explain such a rate,
/// they are better left alone than barely stabilised.
const BARELY_STABLE: f64 = 1e-5;

pub struct Settled {
    pub p: Vec<Matrix>,
    pub k: Vec<Matrix>,
    /// Of the start, then after each sweep.
    pub residuals: Vec<f64>,
}

#[derive(Clone, Copy)]
pub enum Stop {
    Diverged,
    NotStabilising,
    OutOfSweeps,
    Unsolved,
}

type Outcome = std::result::Result<Settled, Stop>;

pub fn solve(task: &Task, coupled: &Coupled, search: Search) -> Result<Settled> {
    stabilising_solution(task, coupled, search).map_err(|stop| refusal(task, coupled, search, stop))
}

/// For a caller that has its own words for a failure.
pub fn stabilising_solution(task: &Task, coupled: &Coupled, search: Search) -> Outcome {
    let least_decay = if task.ignoring_idle_states().is_some() { BARELY_STABLE } else { MARGINAL };
    let stabilising = |settled: Settled| {
        let decay = coupled.time().decay(coupled.moment_rate(&settled.k).into());
        match decay > least_decay * coupled.pace(&settled.k) {
            true => Ok(settled),
            false => Err(if decay.is_nan() { Stop::Unsolved } else { Stop::NotStabilising }),
        }
    };
    solution(task, coupled, search, &stabilising)
}

/// A rough solution, as a guide to sizes. It is an error only if the plant is not mean-square stabilisable.
pub fn guide(task: &Task, modes: &[Equation], transitions: &Matrix) -> Result<Option<Settled>> {
    let modes = modes
        .iter()
        .map(|mode| if mode.q.is_definite() { mode.clone() } else { mode.heavier_in_balance(1e-3) })
        .collect();
    let coupled = Coupled::new(modes, transitions.clone());
    let search = Search { algorithm: Algorithm::Lyapunov, tolerance: 1e-7, most_sweeps: 20_000 };
    match solution(task, &coupled, search, &Ok) {
        Err(Stop::Diverged) => Err(refusal(task, &coupled, search, Stop::Diverged)),
        outcome => Ok(outcome.ok()),
    }
}

fn solution(
    task: &Task,
    coupled: &Coupled,
    search: Search,
    accepted: &dyn Fn(Settled) -> Outcome,
) -> Outcome {
    // 1. Sweep from below.
    let is_affordable = policy::is_affordable(coupled);
    let most_sweeps = if is_affordable { search.most_sweeps.min(FEW_SWEEPS) } else { search.most_sweeps };
    match (Search { most_sweeps, ..search }).rise(coupled).and_then(accepted) {
        Err(_) if unreachable(task, coupled).is_some() => return Err(Stop::Diverged),
        Err(Stop::OutOfSweeps) if most_sweeps == search.most_sweeps => return Err(Stop::OutOfSweeps),
        Err(_) => {}
        settled => return settled,
    }

    // 2. Find a stabilising law. Riccati sweeps from below never pass the least cost, so if they diverge there is none.
    let heavier = coupled.heavier();
    let above = match is_affordable.then(|| policy::stabilised(&heavier)).flatten() {
        Some(p) => p,
        None => Search { algorithm: Algorithm::Riccati, ..search }.rise(&heavier)?.p,
    };

    // 3. Descend from its cost, past the smaller roots that a cost blind to an unstable motion has.
    let descent = if is_affordable {
        policy::descend(coupled, search, above)
    } else {
        search.sweep_from(coupled, above)
    };
    descent
        .map_err(|stop| if matches!(stop, Stop::Diverged) { Stop::Unsolved } else { stop })
        .and_then(accepted)
}

const HOPELESS: &str = "the plant is not mean-square stabilisable";

/// A motion that grows whatever the inputs do, during a stay in one mode or in all modes alike.
fn unreachable(task: &Task, coupled: &Coupled) -> Option<Diagnostic> {
    if task.plant.chains().next().is_some() && coupled.time() == Time::Discrete && coupled.sampling.is_none()
    {
        let staying = |alike: &[usize]| Some(coupled.transitions.select(alike, alike));
        let modes = Vec::from_iter(&coupled.modes);
        let is_mixed = modes.iter().any(|mode| (&mode.a, &mode.b) != (&modes[0].a, &modes[0].b));
        if let Some(LongStay { culprit, place, rates }) =
            LongStay::find(task, &modes, &staying).filter(|_| is_mixed)
        {
            let message = format!("{HOPELESS}: it stays too long {place}, where no input reaches");
            let help = format!("{rates}; get below that, or add an input that acts on that motion there");
            return Some(culprit.refusal(task, &message, &help));
        }
    }
    for (i, Equation { time, a, b, .. }) in coupled.modes.iter().enumerate() {
        // While it stays in a mode, the plant is this one.
        let stay = coupled.sampling.as_ref().map_or(coupled.transitions[(i, i)], |(_, stays)| stays[i]);
        let a = if *time == Time::Discrete { a * stay.sqrt() } else { a.shifted(0.5 * stay) };
        if let Some(culprit) = Culprit::unstable(task, *time, &a, b)
            .and_then(|_| Culprit::unstable(task, *time, &coupled.modes[i].a, b))
        {
            let place =
                task.plant.chains().next().map_or(String::new(), |_| {
                    format!("it stays too long {}, where ", stay::place(task, &[i]))
                });
            let help = "add an input that acts on that motion, or make the plant leave that mode sooner";
            return Some(culprit.refusal(task, &format!("{HOPELESS}: {place}no input reaches"), help));
        }
    }
    // To the first mode, what the others do differently is one more input.
    let first = &coupled.modes[0];
    let causes = coupled.modes.iter().flat_map(|mode| [mode.b.clone(), &mode.a - &first.a]);
    let columns = causes.flat_map(|cause| {
        (0..cause.cols()).map(|j| cause.column_range(j..j + 1).as_slice().to_vec()).collect::<Vec<_>>()
    });
    let columns: Vec<f64> =
        columns.filter(|column| column.iter().any(|&entry| entry != 0.0)).flatten().collect();
    let causes = Matrix::from_columns(coupled.states(), columns.len() / coupled.states(), columns);
    let help = "add an input that acts on that motion, or check the plant's matrices";
    Some(Culprit::unstable(task, first.time, &first.a, &causes)?.refusal(
        task,
        &format!("{HOPELESS}: in no mode does an input reach"),
        help,
    ))
}

fn refusal(task: &Task, coupled: &Coupled, search: Search, stop: Stop) -> Diagnostic {
    if let Some(refusal) = unreachable(task, coupled) {
        return refusal;
    }
    let span =
        task.plant.mode().or(task.plant.delay()).map_or(task.span(), |(chain, _)| chain.port.name.span);
    let (code, message, help) = match stop {
        Stop::Diverged if coupled.sampling.is_some() => (
            Code::Infeasible,
            format!(
                "{HOPELESS} at this period: the expected cost grows without bound under any feedback that is held so long"
            ),
            "choose a shorter period, or check the transitions and each mode's matrices",
        ),
        Stop::Diverged => (
            Code::Infeasible,
            format!("{HOPELESS}: its jumps make the expected cost grow without bound under any feedback"),
            "check the transitions and each mode's matrices; more inputs or rarer jumps may help",
        ),
        Stop::NotStabilising => (
            Code::Structure,
            "no optimal law stabilises the plant: the cost does not weigh a motion at the edge of stability"
                .to_owned(),
            "add a weight on every state, however small",
        ),
        Stop::Unsolved => (
            Code::Numerical,
            "no stabilising solution of the coupled Riccati equations was found".to_owned(),
            "the plant may be at the edge of stabilisability; weigh every state more, or merge modes that are alike",
        ),
        Stop::OutOfSweeps => (
            Code::Numerical,
            format!("the coupled Riccati equations did not converge in {} sweeps", search.most_sweeps),
            "the plant may be at the edge of stabilisability; weigh every state, or raise the option `iterations`",
        ),
    };
    Diagnostic::new(code, span, message).label(task.span(), "for this controller").help(help)
}
