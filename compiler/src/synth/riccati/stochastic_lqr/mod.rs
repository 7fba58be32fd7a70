//! State feedback on a plant whose mode is hidden or partly seen, or whose noise multiplies a signal.
//! See docs/methods/stochastic_lqr.md.

mod clues;
mod regulator;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::stochastic::Law;
use ctl_numerics::{Matrix, Time};

use super::sampling::EitherTime;
use crate::certify::{self, Claim, MeanSquare};
use crate::front::model::{Feature, Point, Role, Task};
use crate::lower::Lowered;
use crate::lower::feedback::affine_law;
use crate::problem::refusals::{cannot_honour, refusal};
use crate::problem::unsolvable::needs_input_weight;
use crate::program::{Program, Selector};
use crate::synth::lmi::robust_loop::SLOWINGS;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::{Result, capacity};
use regulator::Posed;

pub const METHOD: Method = Method {
    name: "stochastic_lqr",
    needs: "the state observed, a quadratic cost, and a mode that is hidden or partly seen, or multiplicative noise",
    solves: "a stochastic Riccati equation, or a descent on the exact cost",
    guarantees: "mean-square stability; the least expected cost where the Riccati equation holds",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::Mode,
        Feature::HiddenMode,
        Feature::SampledDetector,
        Feature::MultiplicativeNoise,
        Feature::StageCost,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::Track,
        Feature::Delay,
        Feature::DeadTime,
        Feature::RandomDelay,
    ],
    options: &["offset_time"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let is_hidden = task.plant.chains().any(|(chain, _)| task.observed_at(chain).is_none());
    if !(is_hidden || task.has(Feature::MultiplicativeNoise) || task.has(Feature::SampledDetector)) {
        let message = "`stochastic_lqr` needs a mode that is not observed, or multiplicative noise";
        return Err(Diagnostic::new(Code::Method, task.span(), message)
            .help("this is a model for `jump_lqr` or `lqr`"));
    }
    let counts_calls = task.has(Feature::SampledDetector) || task.clues().iter().any(|clue| clue.is_late);
    let is_designed_as_sampled =
        task.plant.period.is_none() && (counts_calls || task.controller.sample.is_some());
    fit_in_one_time(Task { is_designed_as_sampled, ..task }, options)
}

/// `lqr` under multiplicative noise.
pub fn fit_as_lqr<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    if let Some((feature, span)) =
        task.features().into_iter().find(|(feature, _)| !METHOD.honours.contains(feature))
    {
        let what = format!("{} together with multiplicative noise", feature.describe());
        return Err(cannot_honour("lqr", span, &what, "leave out one of the two"));
    }
    EitherTime { fit: fit_in_one_time, cost_ratio: None }.fit(task, options)
}

fn fit_in_one_time<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let task = Task { is_bilinear: task.has(Feature::MultiplicativeNoise), ..task };
    let curved = task.tape(&task.plant.dynamics).beyond(&task.plant.slots(Role::is_noise), 0..=1);
    if let Some(span) = curved.filter(|_| task.is_bilinear) {
        let help = "multiply each signal by one noise at most, as in `(A + a * A1) * x`";
        return Err(refusal(METHOD.name, span, "the plant must be affine in its noise", help));
    }
    let situations = task.situations()?;
    capacity::VERTICES.admit(situations.pairs.len() * task.noise_shifts().count(), task.span())?;
    let lowered = Lowered::with_noise_shifts(task, options.offset_time()?)?.staying_near()?;
    let problem = &lowered.problem;
    if let Some(mode) = problem.modes.iter().find(|mode| !mode.nominal.cost.r().is_definite()) {
        return Err(needs_input_weight(&mode.nominal.cost));
    }
    let states = problem.states.len();
    capacity::MOMENTS.admit(situations.pairs.len() * states * (states + 1) / 2, task.span())?;
    capacity::SHARED_GAIN.admit(states * problem.inputs(), task.span())?;
    Ok(Box::new(move |_| design(&Posed::new(&lowered, situations)?)))
}

fn design(posed: &Posed) -> Result<Design> {
    let Posed { lowered, clues, .. } = posed;
    let task = &lowered.task;
    let mut law = posed.solve()?;
    let (program, whole, stability, rate) = stable_program(posed, &law)?;
    let mut claims = vec![stability];
    tamper("P", &mut law.p);
    claims.extend(posed.optimality(&law));
    if task.controller.sample.is_some() && !task.is_sampled() {
        claims.push(MeanSquare::new(task, &program, &task.operating_point(), &[])?.stability().0);
    }
    if !lowered.tracks_on_average {
        let points: Vec<Point> =
            posed.situations.pairs.iter().map(|pair| posed.situations.points[pair[0]].clone()).collect();
        claims.extend(certify::offset_free(task, &program, &points)?);
    }

    let mut results = vec![("K", clues.figure(&law.k))];
    if posed.regulator.is_memoryless {
        results.push(("P", clues.figure(&posed.regulator.averaged(&law.p))));
    }
    results.push(("moment_rate", Figure::Number(rate)));
    if claims[0].holds() && !lowered.is_forced() {
        results.extend(whole.cost_from_the_start(&program)?.map(|cost| ("cost", Figure::Number(cost))));
    }
    Ok(Design { results, claims, warnings: lowered.warnings(), program: Some(program) })
}

/// With its loop, the claim that this is stable, and its moment rate. A disturbance estimate works on the mean plant, so
/// separation does not hold, and it may have to be slowed.
fn stable_program<'a>(posed: &Posed<'_, 'a>, law: &Law) -> Result<(Program, MeanSquare<'a>, Claim, f64)> {
    let Posed { lowered, clues, .. } = posed;
    let task = &lowered.task;
    let averaged = clues.is_partial.then(|| lowered.as_told(clues.axes.clone())).transpose()?;
    let told = averaged.as_ref().unwrap_or(lowered);
    let gains = clues.spread(&law.k);
    let tables = match posed.feedforward(law)? {
        Some(feedforward) => {
            let laws = gains.iter().zip(clues.spread(&feedforward));
            let (offsets, gains) =
                laws.map(|(k, feedforward)| affine_law(&told.problem, k, &feedforward)).unzip();
            (told.problem.chain.table(offsets), told.problem.chain.table(gains))
        }
        None => told.about_the_target(&gains)?,
    };
    let is_by_mode =
        [&tables.0, &tables.1].iter().any(|table| table.axes.iter().any(|axis| axis.0 == Selector::Mode));
    let usual: &Matrix = &law.k[posed.likeliest_clue()];
    let mut slowings =
        SLOWINGS.iter().take(if lowered.has_free_rate() { SLOWINGS.len() } else { 1 }).peekable();
    loop {
        let wrapper = told.slowed_wrapper(usual, *slowings.next().expect("one is left"))?;
        let mut program = wrapper.linear_program(tables.clone())?;
        program.clusters = clues.clusters.clone().filter(|_| is_by_mode);
        let whole = match lowered.problem.time {
            Time::Discrete => MeanSquare::new(task, &program, &task.operating_point(), &[])?,
            Time::Continuous => MeanSquare::unsampled(task, &program, &task.operating_point(), &[])?,
        };
        let (mut claim, rate) = whole.stability();
        if let Some(goal) = task.controller.aims.tracked.first() {
            claim = claim.remedy(goal.span, "slow the disturbance estimate with the option `offset_time`; if the input's effect at rest changes its sign with the mode, observe the mode");
        }
        if claim.holds() || slowings.peek().is_none() {
            return Ok((program, whole, claim, rate));
        }
    }
}
