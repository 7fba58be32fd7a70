//! Why there is no filter, in the user's terms.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use super::{Estimation, Model};
use crate::front::model::{Feature, Task};
use crate::problem::coupled::Stop;
use crate::problem::unsolvable::{Culprit, ill_conditioned};
use crate::wording;

/// Of the search for the critical probability, which is shown to a few digits.
const BISECTIONS: usize = 30;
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
    let blind = || (0..models.len()).find_map(|mode| blind_too_long(estimation, mode));
    if let Some(refusal) = never_seen(task, models).or_else(blind) {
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

/// A motion that grows unseen, faster than the chain leaves the modes that have this one's matrices.
fn blind_too_long(estimation: &Estimation, mode: usize) -> Option<Diagnostic> {
    let Estimation { task, problem, models, .. } = estimation;
    let Equation { a, b, .. } = &models[mode].dual;
    let alike =
        Vec::from_iter((0..models.len()).filter(|&i| (&models[i].dual.a, &models[i].dual.b) == (a, b)));
    if alike[0] != mode {
        return None;
    }
    let staying = match problem.chain.between_samples.as_ref().filter(|_| estimation.jumps_unseen()) {
        Some(jumps) => (jumps.rates.select(&alike, &alike) * problem.stage_weight).exp()?,
        None => problem.chain.transitions.select(&alike, &alike),
    };
    let unseen = |stay: f64| Culprit::unstable(task, Time::Discrete, &(a * stay.sqrt()), b);
    let stay = staying.spectral_radius().min(1.0);
    unseen(stay)?;
    let (critical, _) = (0..BISECTIONS).fold((0.0, stay), |(low, high), _| {
        let middle = 0.5 * (low + high);
        if unseen(middle).is_some() { (low, middle) } else { (middle, high) }
    });
    let message = format!(
        "the plant is not mean-square detectable: it stays too long {}, where nothing observed sees",
        place(task, &alike)
    );
    let help = format!(
        "a step there is followed by another with probability {}, and the critical loss rate is {}; get below that, or observe an output that sees that motion there",
        wording::number(stay),
        wording::number(critical)
    );
    Some(unseen(1.0)?.refusal(task, &message, &help))
}

/// "in mode lost", for these of the pairs of a mode and a delay.
fn place(task: &Task, pairs: &[usize]) -> String {
    let delays = task.plant.delay().map_or(1, |(_, delay)| delay.count());
    let mut labels: Vec<String> = match (task.plant.mode(), task.plant.delay()) {
        (Some((_, mode)), _) => pairs.iter().map(|pair| mode.label(pair / delays)).collect(),
        (None, delay) => pairs.iter().filter_map(|&pair| Some(delay?.1.label(pair))).collect(),
    };
    labels.dedup();
    let kind = if task.plant.mode().is_some() { "in mode" } else { "at delay" };
    format!("{kind} {}", wording::list(&Vec::from_iter(labels.iter().map(String::as_str)), "or"))
}
