//! H∞ state feedback by the bounded real lemma. See docs/methods/hinf.md.

mod certificate;
mod lmi;

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;
use ctl_numerics::cone::Failure;
use ctl_numerics::peak_gain::System;
use ctl_numerics::riccati::Equation;

use super::parts::feedback::linear_law;
use super::{Design, Figure, Method, Options, Synthesis};
use crate::certify::Claim;
use crate::model::{Channel, Demand, Feature, Placed, Point, Task};
use crate::{Result, capacity, wording};
use lmi::Lemma;

pub const METHOD: Method =
    Method { name: "hinf", honours: &[Feature::Gain, Feature::Param], options: &[], fit };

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
    fn closed(&self, k: &Matrix) -> System {
        System {
            a: self.equation.closed_loop(k),
            b: self.e.clone(),
            c: &self.c - &self.d * k,
            d: self.f.clone(),
        }
    }
}

struct Goal<'a> {
    channel: &'a Channel,
    span: Span,
    minimize: bool,
    bound: Option<Placed<f64>>,
}

fn fit<'a>(task: Task<'a>, _: &Options) -> Result<Synthesis<'a>> {
    let goal = goal(&task)?;
    let (equations, outputs) = (task.equations()?, task.linear(&goal.channel.to, "the output of the gain")?);
    let vertex = |point: Point| {
        let (plant, output) = (task.resting_dynamics(&point)?, outputs.at(&point)?);
        let (c, d) = (output.state, output.input);
        let equation = Equation {
            time: task.plant.time,
            a: plant.state,
            b: plant.input,
            q: c.t() * &c,
            s: c.t() * &d,
            r: d.t() * &d,
        };
        let (e, f) =
            (equations.slope(&point, &goal.channel.from)?, outputs.slope(&point, &goal.channel.from)?);
        Ok(Vertex { point, equation, e, c, d, f })
    };
    let nominal = vertex(task.operating_point())?;
    capacity::LMI_ORDER.admit(2 * nominal.e.rows() + nominal.e.cols() + nominal.c.rows(), task.span())?;
    let points = task.vertices(&nominal.point, &[&equations.tape, &outputs.tape])?;
    let vertices = points.into_iter().map(vertex).collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move || design(&task, &goal, &nominal, &vertices)))
}

fn goal<'a>(task: &Task<'a>) -> Result<Goal<'a>> {
    let aims = &task.controller.aims;
    let mut goal = aims.least_gain.as_ref().map(|gain| Goal {
        channel: &gain.value,
        span: gain.span,
        minimize: true,
        bound: None,
    });
    for requirement in &aims.requirements {
        let Demand::Gain { channel, bound } = &requirement.demand else { continue };
        let goal = goal.get_or_insert(Goal { channel, span: requirement.span, minimize: false, bound: None });
        if goal.channel != channel {
            return Err(Diagnostic::new(Code::Method, requirement.span, "`hinf` takes one gain")
                .label(goal.span, "this is another")
                .help("stack the signals into one disturbance and one output, weighted by their bounds"));
        }
        if goal.bound.is_none_or(|known| *bound < known.value) {
            goal.bound = Some(Placed { value: *bound, span: requirement.span });
        }
    }
    goal.ok_or_else(|| {
        Diagnostic::new(Code::Method, task.span(), "`hinf` needs a gain to bound")
            .help("add `minimize gain(d, z);` or `require gain(d, z) <= 5;`")
    })
}

fn design(task: &Task, goal: &Goal, nominal: &Vertex, vertices: &[Vertex]) -> Result<Design> {
    let mut lemma = Lemma::new(task, nominal, vertices)?;
    let least = lemma
        .least_gain(goal.bound.map(|bound| bound.value))
        .map_err(|failure| lemma.diagnose(task, failure))?;
    if let Some(bound) = goal.bound.filter(|bound| bound.value <= least.value) {
        let scope =
            if vertices.len() > 1 { " with one Lyapunov matrix for all values of the params" } else { "" };
        let message =
            format!("no controller achieves this gain: the least{scope} is {}", wording::number(least.value));
        return Err(Diagnostic::new(Code::Infeasible, bound.span, message)
            .help("raise the bound, or write `minimize gain(...)`"));
    }
    let allowed = goal.bound.map_or(f64::INFINITY, |bound| bound.value).min(if goal.minimize {
        1.01 * least.value
    } else {
        f64::INFINITY
    });

    // Near the infimum the gains grow without bound, so the aim lies part of the way to what is allowed.
    let mut outcome = None;
    for (share, margin) in [(0.5, 1e-4), (0.5, 1e-7), (0.9, 1e-7), (0.99, 1e-9)] {
        let Ok((k, p)) = lemma.moderate_law(least.value + share * (allowed - least.value), margin) else {
            continue;
        };
        let program = linear_law(task, &k.clone().into())?;
        let (claims, mut results) = certificate::check(task, goal, vertices, &program, &p, allowed)?;
        results.insert(0, ("K", Figure::from(&k)));
        let holds = claims.iter().all(Claim::holds);
        let vanishing = Diagnostic::new(
            Code::Method,
            goal.span,
            "this gain can be made as small as you like, so the design stops at a small one",
        )
        .help("put the input into the output, or write `require gain(...) <= g;`");
        let warnings = Vec::from_iter((least.is_floor && goal.minimize).then_some(vanishing));
        outcome = Some(Design { results, claims, warnings, program: Some(program) });
        if holds {
            break;
        }
    }
    outcome.ok_or_else(|| lemma.diagnose(task, Failure::Numerical))
}
