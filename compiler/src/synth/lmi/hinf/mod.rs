//! H∞ state feedback by the bounded real lemma. See docs/methods/hinf.md.

mod certificate;
mod game;
mod lmi;

use std::ops::Range;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::cone::Failure;
use ctl_numerics::peak_gain::System;
use ctl_numerics::riccati::Equation;

use super::gain_goal::Goal;
use crate::certify::Claim;
use crate::front::model::{Affine, Feature, Point, Task};
use crate::synth::{Design, Method, Options, Synthesis};
use crate::{Result, capacity, wording};
use lmi::Lemma;

pub const METHOD: Method = Method {
    name: "hinf",
    needs: "the state observed, and a `gain` to bound or minimise",
    solves: "an LMI",
    guarantees: "a stable loop whose gain is below the bound",
    honours: &[Feature::ContinuousTime, Feature::Disturbed, Feature::Gain, Feature::Param],
    options: &[],
    extras: &[],
    fit,
};

/// A gain this far below that of the nominal regulator counts as zero.
const FLOOR: f64 = 1e-2;

/// Each a share of the way from the infimum to what is allowed, and a margin of strictness.
const AIMS: [(f64, f64); 3] = [(0.5, 1e-4), (0.5, 1e-7), (0.95, 1e-8)];

/// The plant at one value of its params, with z = Cx + Du + Fd.
#[derive(Clone)]
struct Vertex {
    point: Point,
    /// A and B, under the cost |Cx + Du|².
    equation: Equation,
    e: Matrix,
    c: Matrix,
    d: Matrix,
    f: Matrix,
}

impl Vertex {
    fn new(task: &Task, goal: &Goal, point: Point) -> Result<Self> {
        let equations = task.equations()?;
        let outputs = task.linear(&goal.channel.to, "the output of the gain")?;
        let plant = task.resting_dynamics(&point)?;
        let Affine { state: c, input: d, .. } = outputs.at(&point)?;
        let equation = Equation {
            time: task.plant.time,
            a: plant.state,
            b: plant.input,
            q: c.t() * &c,
            s: c.t() * &d,
            r: d.t() * &d,
        };
        let e = equations.slope(&point, &goal.channel.from)?;
        let f = outputs.slope(&point, &goal.channel.from)?;
        Ok(Self { point, equation, e, c, d, f })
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

fn fit<'a>(task: Task<'a>, _: &Options) -> Result<Synthesis<'a>> {
    let goal = Goal::of(&task, METHOD.name)?.ok_or_else(|| {
        Diagnostic::new(Code::Method, task.span(), "`hinf` needs a gain to bound")
            .help("add `minimize gain(d, z);` or `require gain(d, z) <= 5;`")
    })?;
    let nominal = Vertex::new(&task, &goal, task.operating_point())?;
    let points = task.vertices(&nominal.point, &[&task.equations()?.tape, &task.tape(&goal.channel.to)])?;
    capacity::admit_inequalities(
        points.len(),
        2 * nominal.e.rows() + nominal.e.cols() + nominal.c.rows(),
        task.span(),
    )?;
    let vertices =
        points.into_iter().map(|point| Vertex::new(&task, &goal, point)).collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move |_| design(&task, &goal, &nominal, &vertices)))
}

fn design(task: &Task, goal: &Goal, nominal: &Vertex, vertices: &[Vertex]) -> Result<Design> {
    let lemmas = Lemma::ladder(task, nominal, vertices)?;
    by_lemmas(task, goal, nominal, vertices, &lemmas)
        .or_else(|refusal| second_opinion(task, goal, vertices, floor(goal, &lemmas), refusal))
}

fn floor(goal: &Goal, lemmas: &[Lemma]) -> f64 {
    (FLOOR * lemmas[0].unit).min(0.5 * goal.most())
}

/// Where the inequalities give no law, Riccati equations may. And a gain is called infeasible only if they agree.
fn second_opinion(
    task: &Task,
    goal: &Goal,
    vertices: &[Vertex],
    floor: f64,
    refusal: Diagnostic,
) -> Result<Design> {
    let [plant] = vertices else {
        let is_hopeless = goal.bound.is_none_or(|bound| {
            refusal.span() != Some(bound.span)
                || vertices.iter().any(|vertex| game::law_below(vertex, bound.value).is_none())
        });
        let cautious = "the method asks for one matrix because the params may vary with time, which is cautious, so a controller may yet exist; raise the bound, or write `minimize gain(...)`";
        return Err(if is_hopeless {
            refusal
        } else {
            Diagnostic { code: Code::Numerical, ..refusal }.help(cautious)
        });
    };
    let Some(least) = game::least_gain(plant, floor).filter(|&least| least < goal.most()) else {
        return Err(refusal);
    };
    let allowed = if goal.minimize { goal.most().min(1.01 * least) } else { goal.most() };
    let Some(law) = game::law_below(plant, 0.5 * (least + allowed)) else { return Err(refusal) };
    let mut design = certificate::check(task, goal, vertices, (&law.k, &law.p), allowed)?;
    design.warnings.extend((least == floor && goal.minimize).then(|| vanishing(goal)));
    if design.claims[0].holds() { Ok(design) } else { Err(refusal) }
}

fn by_lemmas(
    task: &Task,
    goal: &Goal,
    nominal: &Vertex,
    vertices: &[Vertex],
    lemmas: &[Lemma],
) -> Result<Design> {
    let bound = goal.most();
    let floor = floor(goal, lemmas);
    let infima = infima(lemmas, nominal, floor).map_err(|failure| lemmas[0].diagnose(task, failure))?;
    for &least in &infima {
        if let Some(bound) = goal.bound.filter(|bound| bound.value <= least) {
            let scope = if vertices.len() > 1 {
                " with one Lyapunov matrix for all values of the params"
            } else {
                ""
            };
            let message =
                format!("no controller achieves this gain: the least{scope} is {}", wording::number(least));
            return Err(Diagnostic::new(Code::Infeasible, bound.span, message)
                .help("raise the bound, or write `minimize gain(...)`"));
        }
        let allowed = if goal.minimize { bound.min(1.01 * least) } else { bound };
        if let Some(mut design) = attain(task, goal, vertices, lemmas, least..allowed)? {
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
fn infima(lemmas: &[Lemma], nominal: &Vertex, floor: f64) -> std::result::Result<Vec<f64>, Failure> {
    let (mut found, mut failure) = (Vec::new(), Failure::Numerical);
    for lemma in lemmas {
        found.extend(lemma.least_gain(floor).map_err(|cause| failure = cause));
        if nominal.equation.r.is_definite() && !found.is_empty() {
            break;
        }
    }
    found.sort_by(f64::total_cmp);
    found.dedup_by(|higher, lower| *higher < 1.001 * *lower);
    if found.is_empty() { Err(failure) } else { Ok(found) }
}

/// A law with a gain in this range. Near the infimum the law grows without bound, so the aim lies well above that.
fn attain(
    task: &Task,
    goal: &Goal,
    vertices: &[Vertex],
    lemmas: &[Lemma],
    gains: Range<f64>,
) -> Result<Option<Design>> {
    let mut unsound = None;
    for (lemma, (share, margin)) in lemmas.iter().flat_map(|lemma| AIMS.map(|aim| (lemma, aim))) {
        let Ok((k, p)) = lemma.moderate_law(gains.start + share * (gains.end - gains.start), margin) else {
            continue;
        };
        let design = certificate::check(task, goal, vertices, (&k, &p), gains.end)?;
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
