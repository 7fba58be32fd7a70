//! Why there is no filter, in the user's terms.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use super::{Estimation, Model};
use crate::front::model::{Feature, Task};
use crate::problem::coupled::{LongStay, Stop};
use crate::problem::unsolvable::{Culprit, ill_conditioned};

const NEVER_CORRECTED: &str = "the Kalman filter would never correct its estimate: no noise drives";
const ADD_NOISE: &str = "add a noise to those states' equations, however small";
const OR_A_LAW: &str =
    "; or, for a constant that is to be learnt, give its law, as in `initial bias ~ normal(0, 1);`";

pub fn is_about_undriven_states(refusal: &Diagnostic) -> bool {
    refusal.message.starts_with(NEVER_CORRECTED)
}

fn never_corrected(task: &Task, culprit: &Culprit) -> Diagnostic {
    let could_learn = !task.has(Feature::Param) && !task.has(Feature::Chance);
    culprit.unweighted(task, NEVER_CORRECTED, &[ADD_NOISE, if could_learn { OR_A_LAW } else { "" }].concat())
}

pub fn needs_noise(task: &Task) -> Diagnostic {
    let span = task.measurements().next().map_or(task.span(), |observed| observed.port.name.span);
    Diagnostic::new(Code::Structure, span, "a Kalman filter needs noise on what it observes")
        .help("give each measurement a noise of its own, as in `output y = x[1] + v;` with `noise v ~ normal(0, 0.01);`")
}

pub fn without_modes(task: &Task, Equation { time, a, b, q, r, .. }: &Equation) -> Diagnostic {
    if let Some(culprit) = Culprit::unstable(task, *time, a, b) {
        culprit.unseen(task)
    } else if let Some(culprit) = Culprit::marginal(task, *time, &a.t(), q) {
        never_corrected(task, &culprit)
    } else if r.is_definite() {
        ill_conditioned(task, "the Kalman filter's Riccati equation")
    } else {
        needs_noise(task)
    }
}

/// The columns that are not zero, of each mode's `parts`. Those are given the mode's A less the first mode's, which to that
/// mode is one more sensor, or one more noise.
fn of_all_modes(models: &[Model], parts: fn(&Equation, Matrix) -> Matrix) -> Matrix {
    let first = &models[0].dual.a;
    let each = models.iter().map(|model| parts(&model.dual, &model.dual.a - first).t());
    each.fold(Matrix::zeros(0, first.rows()), |all, part| all.above(&part)).distinct_rows().t()
}

/// The equations would creep towards a gain of zero for such a motion, and rounding would call that stable.
pub fn undriven(task: &Task, models: &[Model]) -> Option<Diagnostic> {
    let noises = of_all_modes(models, |dual, difference| dual.q.beside(&difference.t()));
    let culprit = Culprit::marginal(task, Time::Discrete, &models[0].dual.a.t(), &noises)?;
    Some(never_seen(task, models).unwrap_or_else(|| never_corrected(task, &culprit)))
}

fn never_seen(task: &Task, models: &[Model]) -> Option<Diagnostic> {
    let sensors = of_all_modes(models, |dual, difference| dual.b.beside(&difference));
    Some(Culprit::unstable(task, Time::Discrete, &models[0].dual.a, &sensors)?.unseen(task))
}

pub fn with_modes(estimation: &Estimation, stop: Stop) -> Diagnostic {
    let Estimation { task, models, .. } = estimation;
    if let Some(refusal) = never_seen(task, models).or_else(|| blind_too_long(estimation)) {
        return refusal;
    }
    let span =
        task.plant.mode().or(task.plant.delay()).map_or(task.span(), |(chain, _)| chain.port.name.span);
    // A filter that remembers earlier modes may still do, so this is no proof that there is no controller.
    let (code, message, help) = match stop {
        Stop::Diverged => (
            Code::Structure,
            "the plant is not mean-square detectable: under any gain for each mode, the jumps make the estimate's error grow without bound",
            "lose fewer readings, or observe more outputs",
        ),
        Stop::NotStabilising => (
            Code::Structure,
            "the Kalman filter would never correct its estimate: no noise drives a motion at the edge of stability",
            "add a noise to every state's equation, however small",
        ),
        Stop::Unsolved | Stop::OutOfSweeps => (
            Code::Numerical,
            "no stabilising solution of the coupled filter equations was found",
            "the plant may be at the edge of detectability; lose fewer readings, or add a noise to every state's equation",
        ),
    };
    Diagnostic::new(code, span, message).label(task.span(), "for this controller").help(help)
}

fn blind_too_long(estimation: &Estimation) -> Option<Diagnostic> {
    let Estimation { task, problem, models, .. } = estimation;
    let staying = |alike: &[usize]| match problem
        .chain
        .between_samples
        .as_ref()
        .filter(|_| estimation.jumps_unseen())
    {
        Some(jumps) => (jumps.rates.select(alike, alike) * problem.stage_weight).exp(),
        None => Some(problem.chain.transitions.select(alike, alike)),
    };
    let duals = Vec::from_iter(models.iter().map(|model| &model.dual));
    let LongStay { culprit, place, rates } = LongStay::find(task, &duals, &staying)?;
    let message = format!(
        "the plant is not mean-square detectable: it stays too long {place}, where nothing observed sees"
    );
    let help = format!("{rates}; get below that, or observe an output that sees that motion there");
    Some(culprit.refusal(task, &message, &help))
}
