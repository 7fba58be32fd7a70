//! The regulator of a Markov-jump plant (Gajic and Borno, 1995). See docs/methods/jump_lqr.md.

pub mod filtered;
pub mod forcing;
mod params;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, Time, moments};

use super::coupled::{self, Algorithm, Coupled, Search, Settled};
use crate::certify::{self, Claim, Guarantee, JumpLoop, greatest};
use crate::front::model::{Feature, Placed, Task};
use crate::lower::feedback::affine_law;
use crate::lower::{Lowered, Wrapper};
use crate::problem::refusals::cannot_honour;
use crate::problem::unsolvable::needs_input_weight;
use crate::program::{Program, Selector, Table};
use crate::synth::riccati::sampling::EitherTime;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::{Result, capacity};
use forcing::{Forced, Stage};

pub const METHOD: Method = Method {
    name: "jump_lqr",
    needs: "an observed mode, and a quadratic cost",
    solves: "coupled Riccati equations, or LMIs under params",
    guarantees: "the least expected cost, or under params a bound; mean-square stability over an endless horizon",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::Mode,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::Gate,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Terminal,
        Feature::Param,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::Track,
        Feature::Delay,
        Feature::DeadTime,
        Feature::RandomDelay,
    ],
    options: &["algorithm", "tolerance", "iterations", "design", "offset_time", "filter"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    super::refuse_hidden_delay(&task, METHOD.name)?;
    let hidden = task.features().into_iter().find(|(feature, _)| *feature == Feature::OutputFeedback);
    if let Some((_, span)) = hidden.filter(|_| task.plant.chains().next().is_none()) {
        let what = "a state that is not observed, in a plant without modes";
        return Err(cannot_honour(METHOD.name, span, what, "use `lqg`"));
    }
    if !task.has(Feature::Param) {
        return EitherTime { fit: fit_in_one_time, cost_ratio: Some(cost_ratio) }.fit(task, options);
    }
    match ["algorithm", "tolerance", "iterations", "design"].into_iter().find_map(|name| options.place(name))
    {
        Some(span) => Err(Diagnostic::new(Code::Method, span, "this option is for a plant without params")
            .help("remove it")),
        None => params::fit(task, options),
    }
}

fn fit_in_one_time<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let lowered =
        Lowered::new(task, options.offset_time()?)?.with_filter(options.filter()?)?.staying_near()?;
    let problem = &lowered.problem;
    if let Some(mode) = problem.modes.iter().find(|mode| !mode.nominal.cost.r().is_definite()) {
        return Err(needs_input_weight(&mode.nominal.cost));
    }
    if let Some(horizon) = task.controller.horizon {
        let signals = problem.states.len() + problem.inputs() + problem.exogenous.count();
        capacity::TABLE.admit(horizon.value * problem.modes.len() * signals * signals, horizon.span)?;
    }
    let search = Search {
        algorithm: options
            .word("algorithm", &[("lyapunov", Algorithm::Lyapunov), ("riccati", Algorithm::Riccati)])?,
        tolerance: options.fraction("tolerance")?.unwrap_or(Search::USUAL.tolerance),
        most_sweeps: options.count("iterations", 10_000_000)?.unwrap_or(Search::USUAL.most_sweeps),
    };
    Ok(Box::new(move |_| match task.controller.horizon {
        Some(horizon) => mission(&lowered, horizon),
        None => design(&lowered, &equations(&lowered)?, search),
    }))
}

pub fn equations(lowered: &Lowered) -> Result<Coupled> {
    let problem = &lowered.problem;
    let modes = problem.modes.iter().map(|mode| mode.nominal.equation(problem.time)).collect();
    let mut coupled = Coupled::new(modes, problem.chain.transitions.clone());
    if let Some(jumps) = &problem.chain.between_samples {
        let stays =
            jumps.rates.diagonal_entries().into_iter().map(|rate| (rate * problem.stage_weight).exp());
        coupled.sampling = Some((lowered.step(false)?, stays.collect()));
    }
    Ok(coupled)
}

/// The real input's offset, and its gain on the parameter, from each mode's gain and feedforward.
fn tables<'t>(lowered: &Lowered, laws: impl Iterator<Item = (&'t Matrix, &'t Matrix)>) -> (Table, Table) {
    let problem = &lowered.problem;
    let (offsets, gains) = laws.map(|(k, feedforward)| affine_law(problem, k, feedforward)).unzip();
    (problem.chain.table(offsets), problem.chain.table(gains))
}

fn mission(lowered: &Lowered, horizon: Placed<usize>) -> Result<Design> {
    let task = &lowered.task;
    let (stages, claim) = Forced::new(lowered)?.backwards(horizon.value)?;
    let law =
        |step: &Vec<Stage>| tables(lowered, step.iter().map(|stage| (&stage.solution.k, &stage.feedforward)));
    let (offsets, gains): (Vec<_>, Vec<_>) = stages.iter().map(law).unzip();
    let by_step = |tables: &[Table]| Table::nested(Selector::Step, tables, &lowered.problem.chain.axes);
    let cost_to_go = |step: usize| -> Vec<Matrix> {
        match stages.get(step) {
            Some(step) => step.iter().map(|stage| stage.solution.p.clone()).collect(),
            None => (0..stages[0].len()).map(|mode| lowered.terminal_cost(mode).0).collect(),
        }
    };
    let counters: Option<Vec<Table>> =
        (1..=stages.len()).map(|next| filtered::counter(lowered, &cost_to_go(next))).collect();
    let wrapper = lowered.wrapper(&stages[0][0].solution.k)?;
    let program =
        wrapper.countering_program((by_step(&offsets), by_step(&gains)), counters.as_deref().map(by_step))?;
    let each = |part: fn(&Solution) -> &Matrix| {
        let step = |step: &Vec<Stage>| {
            Figure::per_joint_mode(task, step.iter().map(|stage| part(&stage.solution).into()))
        };
        Figure::per_step(stages.iter().map(step))
    };
    let mut results = vec![("P", each(|solution| &solution.p)), ("K", each(|solution| &solution.k))];
    results.extend(cost_from_the_start(lowered, &cost_to_go(0)));
    results.extend(filtered::results(&wrapper));
    let claims = [vec![claim], wrapper.claims()].concat();
    Ok(Design { results, claims, warnings: lowered.warnings(), program: Some(program) })
}

/// If `initial` gives the start, the state is observed, and the cost has no terms but quadratic ones.
fn cost_from_the_start(lowered: &Lowered, p: &[Matrix]) -> Option<(&'static str, Figure)> {
    let task = &lowered.task;
    let (mean, covariance) = task.initial_state().filter(|_| !lowered.is_forced() && !task.has_filter())?;
    let of_mode = Matrix::column(&task.initial_chances(task.plant.mode())?);
    let chances = of_mode.kron(&Matrix::column(&task.initial_chances(task.plant.delay())?));
    let second_moment = lowered.problem.first_state().t().quad(&(covariance + &mean * mean.t()));
    let parts = p.iter().zip(chances.as_slice()).map(|(p, chance)| chance * (p * &second_moment).trace());
    Some(("cost", Figure::Number(parts.sum())))
}

fn emitted_gains(task: &Task, program: &Program) -> Result<Vec<Matrix>> {
    task.modes().iter().map(|point| certify::emitted_gain(task, program, point)).collect()
}

/// From the worst start, in the worst mode.
fn cost_ratio(task: &Task, programs: [&Program; 2]) -> Result<f64> {
    let coupled = equations(&Lowered::new(Task { is_designed_as_sampled: true, ..*task }, None)?)?;
    let [own, other] =
        programs.map(|program| Ok(coupled::cost_of(&coupled, &emitted_gains(task, program)?, 0.0)));
    let ratios = |(own, other): (Vec<Matrix>, Vec<Matrix>)| {
        greatest(own.iter().zip(&other).map(|(own, other)| certify::worst_ratio(own, other)))
    };
    Ok(own?.zip(other?).map_or(f64::NAN, ratios))
}

fn design(lowered: &Lowered, coupled: &Coupled, search: Search) -> Result<Design> {
    let task = &lowered.task;
    let Settled { mut p, k, residuals } = coupled::solve(task, coupled, search)?;
    // Under `track` each mode holds its own target, where the optimal feedforward would already lean towards the next one's.
    let law = match lowered.is_forced() && lowered.targets.is_empty() {
        true => tables(lowered, k.iter().zip(&Forced::new(lowered)?.stationary(&p, &k)?)),
        false => lowered.about_the_target(&k)?,
    };
    tamper("P", &mut p);
    let wrapper = lowered.wrapper(&k[0])?;
    let counter = filtered::counter(lowered, &p);
    let twin = wrapper.linear_twin().countering_program(law.clone(), counter.clone())?;
    let program = wrapper.countering_program(law, counter)?;
    let (mut claims, moment_rate) = certificate(&wrapper, coupled, search, &p, &k, &twin)?;
    if !lowered.tracks_on_average {
        claims.extend(certify::offset_free(task, &twin, &task.modes_and_delays())?);
    }
    let program = Program { twin: Some(Box::new(twin)), ..program };

    let each = |matrices: &[Matrix]| match task.plant.delay() {
        Some(_) => Figure::per_joint_mode(task, matrices.iter().map(Figure::from)),
        None => Figure::per_mode(task.plant, matrices.iter().map(Figure::from)),
    };
    let mut results = vec![
        ("P", each(&p)),
        ("K", each(&k)),
        ("iterations", Figure::Count(residuals.len() - 1)),
        ("residuals", Figure::Vector(residuals)),
        ("moment_rate", Figure::Number(moment_rate)),
    ];
    results.extend(cost_from_the_start(lowered, &p));
    results.extend(filtered::results(&wrapper));
    let law = moments::stationary_law(coupled.time(), &coupled.transitions);
    let is_plain = !lowered.is_forced() && !task.has_filter();
    if let Some(law) = law.filter(|_| task.plant.noises().next().is_some() && is_plain) {
        results.push(("average_cost", Figure::Number(average_cost(lowered, coupled, &p, &law)?)));
    }
    Ok(Design { results, claims, warnings: lowered.warnings(), program: Some(program) })
}

/// In a step, or in a unit of continuous time, with the chain in its stationary `law`.
fn average_cost(lowered: &Lowered, coupled: &Coupled, p: &[Matrix], law: &[f64]) -> Result<f64> {
    let Lowered { task, problem, .. } = lowered;
    // Noise that enters within a period is weighed by the cost-to-go that is expected at its end.
    let (weights, noises): (_, Vec<Matrix>) =
        match coupled.sampling.as_ref().and_then(|(step, _)| step.integral(p)) {
            Some(integrals) => {
                let own = Matrix::identity(coupled.states()).column_range(0..problem.plant_states());
                let intensity = |point| {
                    let entry = task.dynamics(point)?.noise.row_range(0..own.cols());
                    Ok((&own * entry).t().quad(&task.plant.noise_covariance()))
                };
                (integrals, task.modes().iter().map(intensity).collect::<Result<_>>()?)
            }
            None => {
                (coupled.ahead(p), problem.modes.iter().map(|mode| mode.nominal.process_noise()).collect())
            }
        };
    let parts = weights
        .iter()
        .zip(noises)
        .zip(law)
        .map(|((weight, noise), chance)| chance * (weight * noise).trace());
    Ok(parts.sum::<f64>() / problem.stage_weight)
}

/// The claims, and the moment rate of the emitted gains. `program` is that of the wrapper's linear twin.
fn certificate(
    wrapper: &Wrapper,
    coupled: &Coupled,
    search: Search,
    p: &[Matrix],
    k: &[Matrix],
    program: &Program,
) -> Result<(Vec<Claim>, f64)> {
    let task = wrapper.task;
    let mut claims = vec![
        coupled.optimality(p, k, task.controller.precision, search),
        certify::semidefinite("every P is positive semidefinite", p, coupled.units()),
    ];
    claims.extend(wrapper.claims());

    let whole_loop =
        || Ok(JumpLoop::each(task, program, &[task.modes_and_delays()], &[], false)?[0].moment_rate());
    let mut rate = f64::NAN;
    if !task.is_sampled() {
        rate = if task.has_memory() || task.has_filter() {
            whole_loop()?
        } else {
            moment_rate(task, coupled, program)?
        };
        let text = wrapper.stability_by_twin("the closed loop is mean-square stable");
        claims.push(Claim::proved(text, task.plant.time.decay(rate.into())).of(Guarantee::Stability));
    }
    if let Some(sample) = task.controller.sample.filter(|_| task.plant.time == Time::Continuous) {
        let held = whole_loop()?;
        let text = format!(
            "the loop is mean-square stable when sampled every {}, with jumps between the samples",
            sample.value
        );
        claims.push(
            Claim::proved(wrapper.stability_by_twin(&text), 1.0 - held)
                .of(Guarantee::Stability)
                .at_period(sample),
        );
        rate = if task.is_sampled() { held } else { rate };
    }
    Ok((claims, rate))
}

/// Of a law without memory, in the plant's own time.
fn moment_rate(task: &Task, coupled: &Coupled, program: &Program) -> Result<f64> {
    let kept = Vec::from_iter((0..coupled.states()).filter(|i| !task.ignored_states().contains(i)));
    let closed = |point| {
        let plant = task.dynamics(point)?;
        Ok((plant.state - plant.input * certify::emitted_gain(task, program, point)?).select(&kept, &kept))
    };
    let loops = task.modes_and_delays().iter().map(closed).collect::<Result<Vec<_>>>()?;
    Ok(moments::growth_rate(task.plant.time, &loops, &task.joint_transitions()).unwrap_or(f64::NAN))
}
