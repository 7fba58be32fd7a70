//! H∞ control, by the bounded real lemma or by Riccati equations. See docs/methods/hinf.md.

mod certificate;
mod game;
mod jump_game;
mod jumps;
mod levels;
mod lmi;
mod outputs;
mod whole_loop;

use std::ops::Range;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::cone::Failure;
use ctl_numerics::hinf::{self, Law};
use ctl_numerics::peak_gain::System;
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use super::gain_goal::Goal;
use super::robust_loop::ParamPoints;
use crate::certify::Claim;
use crate::front::model::{Feature, Placed, Task};
use crate::lower::Lowered;
use crate::problem::{Map, Plant};
use crate::synth::{Design, Method, Options, Synthesis};
use crate::{Result, capacity, wording};
use levels::{Candidate, Search};
use lmi::Lemma;

pub const METHOD: Method = Method {
    name: "hinf",
    needs: "a `gain` to bound or minimise; under modes or params, the state and any mode observed",
    solves: "Riccati equations, or an LMI",
    guarantees: "a stable loop whose gain is below the bound",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::Gain,
        Feature::OutputFeedback,
        Feature::Param,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::Track,
        Feature::Delay,
        Feature::DeadTime,
        Feature::Mode,
        Feature::RandomDelay,
    ],
    options: &["offset_time", "reduce"],
    extras: &[],
    fit,
};

/// A gain this far below that of the nominal regulator counts as zero.
const FLOOR: f64 = 1e-2;

/// A gain that is to be least may be this many times the infimum.
const NEAR_ENOUGH: f64 = 1.01;

/// Up to so many states the inequalities are quick, and they give the more moderate law.
const FEW_STATES: usize = 8;

/// Each a share of the way from the infimum to what is allowed, and a margin of strictness.
const AIMS: [(f64, f64); 3] = [(0.5, 1e-4), (0.5, 1e-7), (0.95, 1e-8)];

const CAUTIOUS: &str = "the method asks for one matrix because the params may vary with time, which is cautious, so a controller may yet exist; raise the bound, or write `minimize gain(...)`";

/// The plant at one value of its params, with z = Cx + Du + Fd.
#[derive(Clone)]
struct Vertex {
    /// A and B, under the cost |Cx + Du|².
    equation: Equation,
    e: Matrix,
    c: Matrix,
    d: Matrix,
    f: Matrix,
}

impl Vertex {
    fn new(time: Time, plant: &Plant) -> Self {
        let Map { state: c, input: d, disturbance: f, .. } = plant.performance.clone();
        Self { equation: plant.equation(time), e: plant.dynamics.disturbance.clone(), c, d, f }
    }

    fn plant(&self) -> hinf::Plant {
        let Self { equation: Equation { time, a, b, .. }, e, c, d, f } = self.clone();
        hinf::Plant { time, a, b, e, c, d, f, sensors: None }
    }

    fn closed(&self, k: &Matrix) -> System {
        System {
            a: self.equation.closed_loop(k),
            b: self.e.clone(),
            c: &self.c - &self.d * k,
            d: self.f.clone(),
        }
    }
}

/// The problem as it is posed.
struct Posed<'a> {
    lowered: Lowered<'a>,
    points: ParamPoints,
    goal: Goal<'a>,
    /// Both for each mode.
    nominal: Vec<Vertex>,
    vertices: Vec<Vec<Vertex>>,
    /// Whether the loop from the disturbance holds more than state feedback.
    is_wrapped: bool,
}

impl Posed<'_> {
    /// The distinct entries of all modes' P.
    fn storage_entries(&self) -> usize {
        let states = self.nominal[0].e.rows();
        self.nominal.len() * states * (states + 1) / 2
    }

    /// Whether there is just one plant, and it is too large for the inequalities to be quick.
    fn is_for_riccati(&self) -> bool {
        let is_one_plant = self.nominal.len() == 1 && self.points.vertices == 1;
        is_one_plant && (self.nominal[0].e.rows() > FEW_STATES || self.admit_inequalities().is_err())
    }

    fn admit_inequalities(&self) -> Result<()> {
        let Self { lowered: Lowered { task, problem, .. }, nominal, points, .. } = self;
        let (states, causes) = nominal[0].e.shape();
        let modes = nominal.len();
        capacity::admit_inequalities(
            modes * points.vertices,
            2 * states + causes + nominal[0].c.rows(),
            task.span(),
        )?;
        if modes == 1 {
            return Ok(());
        }
        let successors =
            |i: usize| problem.chain.transitions.row(i).iter().filter(|&&chance| chance > 0.0).count();
        capacity::admit_inequalities(
            modes,
            states * (1 + (0..modes).map(successors).max().unwrap_or(0)),
            task.span(),
        )?;
        capacity::JUMP_STORAGE.admit(self.storage_entries(), task.span())
    }

    /// The design of the law with each mode's K, whose storage function is xᵀPx. Its first claim is that about the gain.
    fn certified(&self, k: &[Matrix], p: &[Matrix], allowed: f64) -> Result<Design> {
        match (k, p) {
            _ if self.is_wrapped => whole_loop::check(self, k, allowed),
            ([k], [p]) => certificate::check(self, k, p, allowed),
            _ => jumps::check(self, k, p, allowed),
        }
    }
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let goal = Goal::of(&task, METHOD.name)?.ok_or_else(|| {
        Diagnostic::new(Code::Method, task.span(), "`hinf` needs a gain to bound")
            .help("add `minimize gain(d, z);` or `require gain(d, z) <= 5;`")
    })?;
    goal.refuse_delayed_source(&task, METHOD.name)?;
    if task.has(Feature::OutputFeedback) {
        return outputs::fit(task, goal, options);
    } else if let Some(span) = options.place("reduce") {
        let message = "the state is observed, so there is no compensator to reduce";
        return Err(Diagnostic::new(Code::Method, span, message).help("remove this option"));
    }
    jumps::admit(&task)?;
    let is_wrapped = goal.is_wrapped(&task);
    let task = Task { is_designed_as_sampled: is_wrapped && task.plant.period.is_none(), ..task };
    let points = ParamPoints::new(&task)?;
    let lowered = points.lowered(task, options)?;
    let problem = &lowered.problem;
    let vertex = |plant| Vertex::new(problem.time, plant);
    let nominal: Vec<Vertex> = problem.modes.iter().map(|mode| vertex(&mode.nominal)).collect();
    let vertices = problem
        .modes
        .iter()
        .map(|mode| mode.variants[..points.vertices].iter().map(vertex).collect())
        .collect();
    let posed = Posed { lowered, points, goal, nominal, vertices, is_wrapped };
    match jump_game::applies(&posed) {
        true => capacity::MOMENTS.admit(posed.storage_entries(), task.span())?,
        false if posed.is_for_riccati() => {
            capacity::GAIN_STATES.admit(posed.nominal[0].e.rows(), task.span())?
        }
        false => posed.admit_inequalities()?,
    }
    Ok(Box::new(move |_| design(&posed)))
}

fn design(posed: &Posed) -> Result<Design> {
    if posed.nominal.len() > 1 {
        return jumps::design(posed);
    }
    let by_inequalities = || {
        let lemmas = Lemma::ladder(posed)?;
        by_lemmas(posed, &lemmas)
            .or_else(|refusal| second_opinion(posed, floor(&posed.goal, &lemmas), refusal))
    };
    if !posed.is_for_riccati() {
        return by_inequalities();
    }
    let certified = |Candidate { law, allowed, .. }: Candidate| {
        let Law::OnState(law) = law else { unreachable!("the plant has no sensors") };
        posed.certified(&[law.k], &[law.p], allowed)
    };
    let (task, plant) = (&posed.lowered.task, &posed.vertices[0][0].plant());
    let found = Search { task, goal: &posed.goal, plant, certified: &certified }.design();
    // The inequalities are slow here, but their moderate law may stand the sampling.
    let is_settled = found
        .as_ref()
        .map_or_else(|refusal| refusal.code == Code::Infeasible, |own| own.claims.iter().all(Claim::holds));
    if is_settled || posed.admit_inequalities().is_err() { found } else { by_inequalities() }
}

fn out_of_reach(bound: Placed<f64>, scope: &str, least: f64) -> Diagnostic {
    let message = format!("no controller achieves this gain: the least{scope} is {}", wording::number(least));
    Diagnostic::new(Code::Infeasible, bound.span, message)
        .help("raise the bound, or write `minimize gain(...)`")
}

fn floor(goal: &Goal, lemmas: &[Lemma]) -> f64 {
    (FLOOR * lemmas[0].unit).min(0.5 * goal.most())
}

/// Where the inequalities give no law, Riccati equations may. And a gain is called infeasible only if they agree.
fn second_opinion(posed: &Posed, floor: f64, refusal: Diagnostic) -> Result<Design> {
    let (goal, vertices) = (&posed.goal, &posed.vertices[0]);
    let [plant] = &vertices[..] else {
        let is_hopeless = goal.bound.is_none_or(|bound| {
            refusal.span() != Some(bound.span)
                || vertices.iter().any(|vertex| game::law_below(vertex, bound.value).is_none())
        });
        return Err(if is_hopeless {
            refusal
        } else {
            Diagnostic { code: Code::Numerical, ..refusal }.help(CAUTIOUS)
        });
    };
    let Some(least) = game::least_gain(plant, floor).filter(|&least| least < goal.most()) else {
        return Err(refusal);
    };
    let allowed = if goal.minimize { goal.most().min(NEAR_ENOUGH * least) } else { goal.most() };
    let Some(law) = game::law_below(plant, 0.5 * (least + allowed)) else { return Err(refusal) };
    let mut design = posed.certified(&[law.k], &[law.p], allowed)?;
    design.warnings.extend((least == floor && goal.minimize).then(|| vanishing(goal)));
    if design.claims[0].holds() { Ok(design) } else { Err(refusal) }
}

fn by_lemmas(posed: &Posed, lemmas: &[Lemma]) -> Result<Design> {
    let Posed { lowered: Lowered { task, .. }, goal, nominal, points, .. } = posed;
    let bound = goal.most();
    let floor = floor(goal, lemmas);
    let infima = infima(lemmas, nominal, floor).map_err(|failure| lemmas[0].diagnose(task, failure))?;
    for &least in &infima {
        if let Some(bound) = goal.bound.filter(|bound| bound.value <= least) {
            let scope = if points.vertices > 1 {
                " with one Lyapunov matrix for all values of the params"
            } else {
                ""
            };
            return Err(out_of_reach(bound, scope, least));
        }
        let allowed = if goal.minimize { bound.min(NEAR_ENOUGH * least) } else { bound };
        if let Some(mut design) = attain(posed, lemmas, least..allowed)? {
            design.warnings.extend((least == floor && goal.minimize).then(|| vanishing(goal)));
            return Ok(design);
        }
    }
    let least = wording::number(infima[infima.len() - 1]);
    let message = format!("the least gain is about {least}, but no law this near to it could be certified");
    Err(Diagnostic::new(Code::Numerical, goal.span, message).help(
        "it takes huge gains: put the input into the output, or ask for less with `require gain(...) <= g;`",
    ))
}

/// What the lemmas take for the infimum, ascending. In coordinates that do not suit it, a solver may err either way.
/// If the output weighs every input, the first coordinates suit it.
fn infima(lemmas: &[Lemma], nominal: &[Vertex], floor: f64) -> std::result::Result<Vec<f64>, Failure> {
    let (mut found, mut failure) = (Vec::new(), Failure::Numerical);
    for lemma in lemmas {
        found.extend(lemma.least_gain(floor).map_err(|cause| failure = cause));
        if nominal.iter().all(|mode| mode.equation.r.is_definite()) && !found.is_empty() {
            break;
        }
    }
    found.sort_by(f64::total_cmp);
    found.dedup_by(|higher, lower| *higher < 1.001 * *lower);
    if found.is_empty() { Err(failure) } else { Ok(found) }
}

/// A law with a gain in this range. Near the infimum the law grows without bound, so the aim lies well above that.
fn attain(posed: &Posed, lemmas: &[Lemma], gains: Range<f64>) -> Result<Option<Design>> {
    let mut unsound = None;
    for (lemma, (share, margin)) in lemmas.iter().flat_map(|lemma| AIMS.map(|aim| (lemma, aim))) {
        let Ok((k, p)) = lemma.moderate_law(gains.start + share * (gains.end - gains.start), margin) else {
            continue;
        };
        let design = posed.certified(&k, &p, gains.end)?;
        if design.claims.iter().all(Claim::holds) {
            return Ok(Some(design));
        }
        // A law that fails only when sampled is kept, for its certificate to say so.
        unsound = unsound.or(design.claims[0].holds().then_some(design));
    }
    Ok(unsound)
}

fn vanishing(goal: &Goal) -> Diagnostic {
    Diagnostic::new(
        Code::Method,
        goal.span,
        "this gain can be made very small, so the design stops short of its infimum",
    )
    .help("put the input into the output, or write `require gain(...) <= g;`")
}
