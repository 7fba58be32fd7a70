//! A law for each member of a large population, from which none gains much by deviating (Xu, Chen, Wang and Shen).
//! See docs/methods/mean_field_game.md.

mod crowd;
mod logs;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, hold_inputs};

use super::parts::estimate::about_the_estimate;
use super::parts::feedback::observed_deviation;
use super::parts::refusals::needs_continuous_time;
use super::parts::unsolvable::ill_conditioned;
use super::{Design, Figure, Method, Options, Synthesis};
use crate::Result;
use crate::certify::{self, Claim, greatest};
use crate::model::{Feature, Task};
use crate::program::{Builder, Indices, Program};
use crate::wording::number;
use crowd::{Crowd, Gains};
use logs::Logs;

pub const METHOD: Method = Method {
    name: "mean_field_game",
    needs: "a `population`, a `discount` and `initial`",
    solves: "two Riccati equations, from a model or logs",
    guarantees: "no member gains more than `epsilon` by deviating",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::StageCost,
        Feature::Population,
        Feature::Discount,
        Feature::Unknown,
        Feature::PopulationData,
    ],
    options: &["algorithm", "window", "initial_gain"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    needs_continuous_time(&task, METHOD.name)?;
    let crowd = Crowd::of(&task)?;
    let logs = Logs::read(&task, &crowd, options)?;
    Ok(Box::new(move |_| {
        let Some(logs) = logs else {
            let gains = crowd.equilibrium(&task)?;
            return design(&task, &crowd, &gains, crowd.optimality(&gains));
        };
        let learned = logs.learn(&task, &crowd)?;
        let mut design = design(&task, &learned.crowd, &learned.gains, learned.agreement)?;
        about_the_estimate(&mut design.claims);
        design.claims.extend(learned.claims);
        design.warnings.extend(logs.warnings());
        let Crowd { a, b, g, .. } = learned.crowd;
        design
            .results
            .extend([("A", a), ("B", b), ("G", g)].map(|(name, matrix)| (name, Figure::Matrix(matrix))));
        design
            .results
            .push(("iterations", Figure::Vector(learned.iterations.map(|count| count as f64).to_vec())));
        Ok(design)
    }))
}

fn design(task: &Task, crowd: &Crowd, gains: &Gains, optimality: Claim) -> Result<Design> {
    let ([own, mean], coupled, allowed) = (gains, &crowd.a + &crowd.g, 0.5 * crowd.discount);
    let motions = [
        ("a member's distance from the average", &crowd.a - &crowd.b * &own.k),
        ("the predicted average", &coupled - &crowd.b * &mean.k),
        ("the real average's distance from the predicted one", &coupled - &crowd.b * &own.k),
    ];
    let (mut claims, mut warnings) = (vec![optimality], Vec::new());
    for (subject, closed) in &motions {
        let rate = closed.eigenvalues().map_or(f64::NAN, |poles| poles[0].re);
        let (growth, help) = (
            format!("{subject} grows like exp({} t)", number(rate)),
            "weigh the state more, or weaken the average's part in `der`",
        );
        if rate >= allowed {
            let message = format!(
                "the population has no stable equilibrium: {growth}, which the discount does not outweigh"
            );
            return Err(Diagnostic::new(Code::Infeasible, task.span(), message).help(help));
        } else if rate > 1e-9 * closed.norm() {
            warnings.push(
                Diagnostic::new(
                    Code::Value,
                    task.span(),
                    format!("{growth}; only the discount keeps the cost finite"),
                )
                .help(help),
            );
        }
        claims.push(Claim::passed(
            format!("{subject} has a growth rate below half the discount"),
            allowed - rate,
        ));
    }
    let [cost, mut epsilon, difference] = crowd
        .temptation(gains)
        .ok_or_else(|| ill_conditioned(task, "the equations of a member's best response"))?;
    certify::tamper("epsilon", [&mut epsilon]);
    let text = format!(
        "a member that saw every state would gain {} of its cost {} by its best response",
        number(epsilon),
        number(cost)
    );
    claims.push(Claim::proved(text, 1e-6 - (epsilon - difference).abs() / cost.max(f64::MIN_POSITIVE)));

    let mut program = None;
    if let Some(sample) = task.controller.sample {
        let unsolved = || ill_conditioned(task, "the sampled plant's equations");
        let built = program.insert(member(
            task,
            crowd,
            gains,
            &(&motions[1].1 * sample.value).exp().ok_or_else(unsolved)?,
        )?);
        let (response, view) = (
            built.response(Indices::default()),
            task.linear(&task.measured_terms(), "an observed output")?.at(&task.operating_point())?.state,
        );
        let radius = |drift: &Matrix| {
            hold_inputs(drift, &crowd.b, sample.value).map_or(f64::NAN, |(step, push)| {
                certify::loop_around(&step, &push, &view, &response).spectral_radius()
            })
        };
        let rate = greatest([radius(&crowd.a), radius(&coupled)]).ln() / sample.value;
        // Sampling must not undo a decay that the design has.
        let allowed = if warnings.is_empty() { allowed.min(1e-6 / sample.value) } else { allowed };
        claims.push(
            Claim::proved(
                format!("those motions keep their bounds when sampled every {}", sample.value),
                allowed - rate,
            )
            .remedy(sample.span, certify::SAMPLE_FASTER),
        );
    }
    claims.push(Claim::assumed(
        "all members start together, each with its own draw from `initial` and its own noise",
    ));
    let results = [("P11", &own.p), ("P12", &mean.p), ("K1", &own.k), ("K2", &mean.k)]
        .map(|(name, matrix)| (name, Figure::from(matrix)));
    let results = results
        .into_iter()
        .chain([("cost", Figure::Number(cost)), ("epsilon", Figure::Number(epsilon))])
        .collect();
    Ok(Design { results, claims, warnings, program })
}

/// u = −K₁x − (K₂ − K₁)x̄, and then x̄ moves by `step`.
fn member(task: &Task, crowd: &Crowd, [own, mean]: &Gains, step: &Matrix) -> Result<Program> {
    let mut builder = Builder::new(task);
    let (state, average) =
        (observed_deviation(task, &mut builder), builder.memory("average", &crowd.first_mean));
    let input = builder.sum("input", &[(-&own.k, state), (&own.k - &mean.k, average)]);
    let next = builder.linear("next_average", step.clone(), average);
    builder.store(average, next);
    builder.finish(input)
}
