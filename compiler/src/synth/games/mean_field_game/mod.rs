//! A law for each member of a large population, from which none gains much by deviating (Xu, Chen, Wang and Shen).
//! See docs/methods/mean_field_game.md.

mod logs;
mod population;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time, hold_inputs};

use crate::Result;
use crate::certify::{self, Claim, greatest};
use crate::front::model::{Feature, Task};
use crate::lower::feedback::observed_deviation;
use crate::lower::identify::estimate::about_the_estimate;
use crate::lower::identify::record::{enforce_or_blame, no_such};
use crate::problem::refusals::needs_continuous_time;
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{Builder, Indices, Program};
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::wording::number;
use logs::Logs;
use population::{Gains, Population};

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

/// A motion that neither grows nor decays may seem to grow by rounding: at this share of the fastest rate, and once it is
/// sampled and rounded for the target, by this much in a step.
const STILL: f64 = 1e-9;
const STILL_SAMPLED: f64 = 1e-6;
/// As a share of the cost, since one of the two ways to `epsilon` subtracts two costs.
const SAME_SAVING: f64 = 1e-6;

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    needs_continuous_time(&task, METHOD.name)?;
    let population = Population::of(&task)?;
    let logs = Logs::read(&task, &population, options)?;
    Ok(Box::new(move |_| {
        let Some(logs) = logs else {
            let mut gains = population.equilibrium(&task)?;
            tamper("P", gains.iter_mut().map(|gain| &mut gain.p));
            return design(&task, &population, &gains, population.optimality(&gains));
        };
        let learned = logs.learn(&task, &population)?;
        let mut design = design(&task, &learned.population, &learned.gains, learned.agreement)?;
        about_the_estimate(&mut design.claims);
        design.claims.extend(learned.claims);
        let warnings = logs.warnings();
        enforce_or_blame(&task, &design.claims, &warnings)?;
        design.warnings.extend(warnings);
        let Population { a, b, g, .. } = learned.population;
        design
            .results
            .extend([("A", a), ("B", b), ("G", g)].map(|(name, matrix)| (name, Figure::Matrix(matrix))));
        design
            .results
            .push(("iterations", Figure::Vector(learned.iterations.map(|count| count as f64).to_vec())));
        Ok(design)
    }))
}

/// The three motions of the population under K₁ and K₂.
fn motions(population: &Population, [own, mean]: [&Matrix; 2]) -> [(&'static str, Matrix); 3] {
    let coupled = &population.a + &population.g;
    [
        ("a member's distance from the average", &population.a - &population.b * own),
        ("the predicted average", &coupled - &population.b * mean),
        ("the real average's distance from the predicted one", &coupled - &population.b * own),
    ]
}

/// Refuses a motion that the discount does not outweigh, and warns of any other that grows.
fn growth_warnings(task: &Task, population: &Population, [own, mean]: &Gains) -> Result<Vec<Diagnostic>> {
    let mut warnings = Vec::new();
    for (subject, closed) in motions(population, [&own.k, &mean.k]) {
        let rate = closed.eigenvalues().map_or(f64::NAN, |poles| poles[0].re);
        let growth = format!("{subject} grows like exp({} t)", number(rate));
        let help = match population.g.is_zero() {
            true => "weigh the state more, or lower `discount`",
            false => "weigh the state more, or weaken the average's part in `der`",
        };
        if rate >= 0.5 * population.discount {
            let message = format!(
                "the population has no stable equilibrium: {growth}, which the discount does not outweigh"
            );
            return Err(Diagnostic::new(no_such(task), task.span(), message).help(help));
        } else if rate > STILL * closed.spectral_radius().max(population.discount) {
            let message = format!("{growth}; only the discount keeps the cost finite");
            warnings.push(Diagnostic::new(Code::Value, task.span(), message).help(help));
        }
    }
    Ok(warnings)
}

fn design(task: &Task, population: &Population, gains: &Gains, optimality: Claim) -> Result<Design> {
    let [own, mean] = gains;
    let warnings = growth_warnings(task, population, gains)?;
    let mut claims = vec![optimality];
    // For the gains as the target rounds them.
    let mut rounded = [own, mean].map(|law| law.k.map(|entry| task.controller.precision.round(entry)));
    tamper("rounded gains", &mut rounded);
    for (subject, closed) in motions(population, rounded.each_ref()) {
        let discounted = closed.shifted(-0.5 * population.discount);
        let margin =
            discounted.eigenvalues().map_or(f64::NAN, |poles| Time::Continuous.stability_margin(&poles));
        claims.push(Claim::proved(format!("{subject} has a growth rate below half the discount"), margin));
    }
    let [cost, mut epsilon, difference] = population
        .nash_gap(gains)
        .ok_or_else(|| ill_conditioned(task, "the equations of a member's best response"))?;
    tamper("epsilon", [&mut epsilon]);
    let text = format!(
        "a member that saw every state would gain {} of its cost {} by its best response",
        number(epsilon),
        number(cost)
    );
    claims
        .push(Claim::proved(text, SAME_SAVING - (epsilon - difference).abs() / cost.max(f64::MIN_POSITIVE)));

    let mut program = None;
    if let Some(sample) = task.controller.sample {
        let unsolved = || ill_conditioned(task, "the sampled plant's equations");
        let coupled = &population.a + &population.g;
        let built = program.insert(member(
            task,
            population,
            gains,
            &((&coupled - &population.b * &mean.k) * sample.value).exp().ok_or_else(unsolved)?,
        )?);
        let (response, view) = (
            built.response(Indices::default()),
            task.linear(&task.measured_terms(), "an observed output")?.at(&task.operating_point())?.state,
        );
        let radius = |drift: &Matrix| {
            hold_inputs(drift, &population.b, sample.value).map_or(f64::NAN, |(step, push)| {
                certify::loop_around(&step, &push, &view, &response).spectral_radius()
            })
        };
        let rate = greatest([radius(&population.a), radius(&coupled)]).ln() / sample.value;
        // Sampling must not undo a decay that the design has.
        let allowed = (0.5 * population.discount).min(if warnings.is_empty() {
            STILL_SAMPLED / sample.value
        } else {
            f64::INFINITY
        });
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
fn member(task: &Task, population: &Population, [own, mean]: &Gains, step: &Matrix) -> Result<Program> {
    let mut builder = Builder::new(task);
    let (state, average) =
        (observed_deviation(task, &mut builder), builder.memory("average", &population.first_mean));
    let input = builder.sum("input", &[(-&own.k, state), (&own.k - &mean.k, average)]);
    let next = builder.linear("next_average", step.clone(), average);
    builder.store(average, next);
    builder.finish(input)
}
