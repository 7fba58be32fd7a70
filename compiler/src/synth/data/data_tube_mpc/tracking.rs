//! Under references, disturbances, soft limits, rate limits and dead time: the shared tube plan, for the estimated plant.
//!
//! Only the newest noise in a prediction is covered by a quantile of the samples. The earlier ones are covered for all
//! of their box, so the last plan still fits after any noise, and no first-step set is needed.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::noise::{Margins, ProcessNoise};
use super::{ASSUMPTION, METHOD, noise_entry, verdict, without_noise};
use crate::Result;
use crate::certify::{Claim, Guarantee};
use crate::front::model::{Feature, Task};
use crate::lower::identify::estimate::about_the_estimate;
use crate::lower::identify::lagged::Regression;
use crate::problem::refusals::refusal;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::mpc::chance::{ChancePlant, Row};
use crate::synth::mpc::tube_plan::{self, Start, Tightening};
use crate::synth::{Design, Figure, Options, Synthesis};
use crate::tamper::tamper;

/// `generic` has any values for the unknowns.
pub fn fit<'a>(
    task: Task<'a>,
    generic: Task,
    process_noise: ProcessNoise<'a>,
    options: &Options,
) -> Result<Synthesis<'a>> {
    if let Some((_, span)) =
        task.features().into_iter().find(|(feature, _)| *feature == Feature::OutputFeedback)
    {
        let message = "a state that is not observed exactly can only be regulated to zero";
        let help = "observe the state itself, or leave out references, measured disturbances, `track`, `delta`, `prefer` and `past`";
        return Err(refusal(METHOD.name, span, message, help));
    }
    if let Some(span) = options.place("regularization") {
        return Err(Diagnostic::new(Code::Method, span, "the regularised prediction only regulates to zero")
            .help("remove this option; the plan is then made for the least-squares model"));
    }
    ChancePlant::new(generic, options, METHOD.name)?;
    let confidence = super::confidence(options)?;
    let offset_time = options.offset_time()?;
    let regression = Regression::new(&task, METHOD.name, Some(process_noise.signal))?;
    Ok(Box::new(move |_| {
        let estimate = regression.estimate()?;
        let settled = [without_noise(&task), estimate.values.clone()].concat();
        let plant =
            ChancePlant::with_noisy_goals(Task { settled: &settled, ..task }, offset_time, METHOD.name)?;
        let mut design = design(plant, &process_noise, confidence)?;
        about_the_estimate(&mut design.claims);
        let (claims, warning) = verdict(&estimate, &regression.record);
        design.claims.extend(claims);
        design.claims.push(Claim::assumed(ASSUMPTION).of(Guarantee::Limits));
        design.warnings.extend(regression.record.warnings().into_iter().chain(warning));
        design
            .results
            .push(("estimates", Figure::Vector(estimate.values.iter().map(|&(_, value)| value).collect())));
        Ok(design)
    }))
}

fn design(mut plant: ChancePlant, process_noise: &ProcessNoise, confidence: f64) -> Result<Design> {
    let task = plant.task;
    let law = plant.settled_law()?;
    let states = law.k.cols();
    let e = noise_entry(&task, process_noise)?;
    let e = Matrix::identity(states).column_range(0..e.rows()) * e;
    let maps = [
        plant.equation.a.clone(),
        plant.equation.closed_loop(&law.k),
        plant.noise.clone(),
        e,
        Matrix::zeros(states, 0),
    ];
    let margins = Margins::new(&task, process_noise, maps);
    // The plan sets the present input, so a row with one can only be kept surely.
    let discarded =
        |row: &Row| process_noise.discarded(row.own_risk().filter(|_| !row.has_input()), confidence);
    let backoffs = plant.rows.iter().map(|row| margins.recursive(&row.under(&law.k), discarded(row)));
    let mut backoffs: Vec<Vec<f64>> =
        backoffs.collect::<Option<_>>().ok_or_else(|| ill_conditioned(&task, "the tube's equations"))?;
    tamper("margins", backoffs.iter_mut().flatten());
    let backoff = |row: usize, step: usize| backoffs[row][step.min(backoffs[row].len() - 1)];
    plant.recentre(&law.k, &Vec::from_iter((0..backoffs.len()).map(|row| backoff(row, usize::MAX))))?;

    let tightening = Tightening { gain: &law.k, start: Start::Measured, backoff: &backoff, transient: None };
    let wrapper = plant.regulator.lowered.wrapper(&law.k)?;
    let (program, mut claims) = tube_plan::design(&plant, &law, &wrapper, &tightening)?;
    let sampled = plant
        .rows
        .iter()
        .zip(&backoffs)
        .filter_map(|(row, backoffs)| Some((row, discarded(row)?, backoffs[1])));
    claims.extend(margins.claim(sampled, confidence).map(|claim| claim.of(Guarantee::Limits)));

    let results = vec![
        ("K", (&law.k).into()),
        ("P", Figure::from(&*law.before.p)),
        (
            "discarded",
            Figure::Vector(plant.rows.iter().map(|row| discarded(row).unwrap_or(0) as f64).collect()),
        ),
        (
            "tightening",
            Figure::Matrix(Matrix::from_fn(plant.horizon, backoffs.len(), |step, row| {
                backoff(row, step + 1)
            })),
        ),
    ];
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}
