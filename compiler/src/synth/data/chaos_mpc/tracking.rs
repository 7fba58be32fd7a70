//! Under references, `track`, `delta` and soft limits: the shared tube plan for the estimated plant, in one QP.
//!
//! The feedback on the noise is LQR's, and each plan starts where the last one led. The state less the nominal one then
//! starts at zero, and its covariance stays below the steady one, by which each row is backed off.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time, lyapunov};

use super::arx::Arx;
use super::{METHOD, certificate, coefficients, is_normal, rows, verdict};
use crate::Result;
use crate::certify::{Claim, Guarantee, least};
use crate::front::model::Task;
use crate::lower::identify::estimate::about_the_estimate;
use crate::problem::refusals::refusal;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::data::unknowns::generic_values;
use crate::synth::mpc::chance::ChancePlant;
use crate::synth::mpc::tube_plan::{self, Start, Tightening};
use crate::synth::{Design, Figure, Options, Synthesis};
use crate::tamper::tamper;

pub fn fit<'a>(task: Task<'a>, arx: Arx<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let restarts = options.word("restart", &[("never", false), ("cheaper", true)])?;
    if let Some(span) = options.place("tail").or(options.place("restart").filter(|_| restarts)) {
        return Err(Diagnostic::new(
            Code::Method,
            span,
            "this option is for the plan that regulates to zero",
        )
        .help("remove it; here each plan starts where the last one led, and ends in an invariant set"));
    }
    let offset_time = options.offset_time()?;
    let generic = generic_values(&task);
    noise_in_rows(&ChancePlant::with_noisy_goals(
        Task { settled: &generic, ..task },
        offset_time,
        METHOD.name,
    )?)?;
    Ok(Box::new(move |_| {
        let estimate = arx.estimate(&task)?;
        let task = Task { settled: &estimate.values, ..task };
        let mut design = design(ChancePlant::with_noisy_goals(task, offset_time, METHOD.name)?)?;
        about_the_estimate(&mut design.claims);
        let (claims, warning) = verdict(&estimate, &arx);
        design.claims.extend(claims);
        design.warnings.extend(arx.record.warnings().into_iter().chain(warning));
        design.results.splice(0..0, coefficients(&task, &arx)?);
        Ok(design)
    }))
}

/// For each of the plant's rows, its slope in the noises of its own step.
fn noise_in_rows(plant: &ChancePlant) -> Result<Vec<Matrix>> {
    let written = rows(&plant.task, &plant.task.operating_point())?;
    let kept = |span| plant.rows.iter().filter(|row| row.span == span).count();
    match written.iter().find(|(row, _)| kept(row.span) != row.siblings) {
        Some((row, _)) => {
            let message = "each row of a chance constraint must have a state or an input in it";
            Err(refusal(METHOD.name, row.span, message, "leave out the rows that no controller can change"))
        }
        None => Ok(written.into_iter().map(|(_, on_noise)| on_noise).collect()),
    }
}

fn design(mut plant: ChancePlant) -> Result<Design> {
    let task = plant.task;
    let law = plant.settled_law()?;
    let unsolved = || ill_conditioned(&task, "the loop's moment equations");
    let root = task.plant.noise_covariance().root().ok_or_else(unsolved)?;
    let on_germs: Vec<Matrix> = noise_in_rows(&plant)?.iter().map(|on_noise| on_noise * &root).collect();
    let closed = plant.equation.closed_loop(&law.k);
    let steady = lyapunov::solve(Time::Discrete, &closed.t(), &plant.w).ok_or_else(unsolved)?;
    let sigmas: Vec<f64> = plant.rows.iter().map(|row| row.deviations(is_normal(&task))).collect();
    let backoff = |index: usize| {
        let variance =
            plant.rows[index].under(&law.k).t().quad(&steady)[(0, 0)] + on_germs[index].norm().powi(2);
        sigmas[index] * variance.max(0.0).sqrt()
    };
    let mut backoffs: Vec<f64> = (0..sigmas.len()).map(backoff).collect();
    plant.recentre(&law.k, &backoffs)?;
    tamper("tightenings", &mut backoffs);

    let start = Start::Carried { feedback_bound: None };
    let tightening = Tightening { gain: &law.k, start, backoff: &|row, _| backoffs[row], transient: None };
    let wrapper = plant.regulator.lowered.wrapper(&law.k)?;
    let (program, mut claims) = tube_plan::design(&plant, &law, &wrapper, &tightening)?;

    // A share of a row's margin, for the rounding of the gain.
    let rounding = task.controller.precision.pick(1e-9, 1e-5);
    let k = law.k.map(|entry| task.controller.precision.round(entry));
    let spare = |index: usize| {
        let row = &plant.rows[index];
        let deviation =
            certificate::deviation(&plant.equation, &k, &(&plant.noise * &root), row, &on_germs[index]);
        (backoffs[index] - sigmas[index] * deviation) / row.margin + rounding
    };
    let text = "each back-off covers the closed loop's variance, so each probability holds at every step, given the first state";
    claims.push(Claim::proved(text, least((0..sigmas.len()).map(spare))).of(Guarantee::Limits));
    let results = vec![
        ("K", (&law.k).into()),
        ("P", Figure::from(&*law.before.p)),
        ("sigma", Figure::Vector(sigmas)),
        ("backoff", Figure::Vector(backoffs.clone())),
    ];
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}
