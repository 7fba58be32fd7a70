//! The regulator of a Markov-jump plant (Gajic and Borno, 1995). See docs/methods/jump_lqr.md.

use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, Time, moments};

use super::coupled::{self, Algorithm, Coupled, Search, Settled};
use crate::Result;
use crate::certify::{self, Claim, greatest};
use crate::front::model::{Feature, Task};
use crate::lower::feedback::linear_law;
use crate::program::{Program, Selector, Table};
use crate::synth::riccati::regulator::{equation, needs_input_weight};
use crate::synth::riccati::sampling::EitherTime;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;

pub const METHOD: Method = Method {
    name: "jump_lqr",
    needs: "an observed mode and state, and a quadratic cost",
    solves: "coupled Riccati equations",
    guarantees: "the least expected cost; mean-square stability over an endless horizon",
    honours: &[Feature::ContinuousTime, Feature::Disturbed, Feature::Mode, Feature::StageCost],
    options: &["algorithm", "tolerance", "iterations", "design"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    EitherTime { fit: fit_in_one_time, cost_ratio: Some(cost_ratio) }.fit(task, options)
}

fn fit_in_one_time<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let coupled = equations(&task)?;
    let search = Search {
        algorithm: options
            .word("algorithm", &[("lyapunov", Algorithm::Lyapunov), ("riccati", Algorithm::Riccati)])?,
        tolerance: options.fraction("tolerance")?.unwrap_or(1e-12),
        most_sweeps: options.count("iterations", 10_000_000)?.unwrap_or(100_000),
    };
    Ok(Box::new(move |_| {
        design(&task, &if task.is_designed_as_sampled { sampled(&task, coupled)? } else { coupled }, search)
    }))
}

/// In the plant's own time.
fn equations(task: &Task) -> Result<Coupled> {
    let mode = |point| {
        let plant = task.resting_dynamics(point)?;
        let cost = task.stage_cost(point)?.centred()?;
        if cost.r().is_definite() {
            Ok(equation(task.plant.time, &plant, &cost))
        } else {
            Err(needs_input_weight(&cost))
        }
    };
    Ok(Coupled::new(task.modes().iter().map(mode).collect::<Result<_>>()?, task.plant.transitions()))
}

fn sampled(task: &Task, mut coupled: Coupled) -> Result<Coupled> {
    let sample = task.controller.sample.ok_or_else(|| task.needs_sample())?;
    coupled.sampling = Some((sample.value, certify::held_flow(task, sample)?));
    Ok(coupled)
}

fn emitted_gains(task: &Task, program: &Program) -> Result<Vec<Matrix>> {
    task.modes().iter().map(|point| certify::emitted_gain(task, program, point)).collect()
}

/// From the worst start, in the worst mode.
fn cost_ratio(task: &Task, programs: [&Program; 2]) -> Result<f64> {
    let coupled = sampled(task, equations(task)?)?;
    let [own, other] =
        programs.map(|program| Ok(coupled::cost_of(&coupled, &emitted_gains(task, program)?, 0.0)));
    let ratios = |(own, other): (Vec<Matrix>, Vec<Matrix>)| {
        greatest(own.iter().zip(&other).map(|(own, other)| certify::worst_ratio(own, other)))
    };
    Ok(own?.zip(other?).map_or(f64::NAN, ratios))
}

fn design(task: &Task, coupled: &Coupled, search: Search) -> Result<Design> {
    let Settled { mut p, k, residuals } = coupled::solve(task, coupled, search)?;
    tamper("P", &mut p);
    let program = linear_law(task, &Table::by(Selector::Mode, k.iter().cloned()))?;
    let (claims, moment_rate) = certificate(task, coupled, search, &p, &k, &program)?;

    let mut results = vec![
        ("P", Figure::per_mode(task.plant, p.iter().map(Figure::from))),
        ("K", Figure::per_mode(task.plant, k.iter().map(Figure::from))),
        ("iterations", Figure::Count(residuals.len() - 1)),
        ("residuals", Figure::Vector(residuals)),
        ("moment_rate", Figure::Number(moment_rate)),
    ];
    if let (Some((mean, covariance)), Some(chances)) =
        (task.initial_state(), task.initial_chances(task.plant.mode()))
    {
        let second_moment = covariance + &mean * mean.t();
        results.push((
            "cost",
            Figure::Number(
                p.iter().zip(chances).map(|(p, chance)| chance * (p * &second_moment).trace()).sum(),
            ),
        ));
    }
    let law = moments::stationary_law(task.plant.time, &coupled.transitions);
    if let Some(law) = law.filter(|_| task.plant.noises().next().is_some()) {
        results.push(("average_cost", Figure::Number(average_cost(task, coupled, &p, &law)?)));
    }
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}

/// In a step, or in a unit of continuous time, with the chain in its stationary `law`.
fn average_cost(task: &Task, coupled: &Coupled, p: &[Matrix], law: &[f64]) -> Result<f64> {
    let states = coupled.states();
    // Noise that enters within a period is weighed by the cost-to-go that is expected at its end.
    let weights = match &coupled.sampling {
        Some((period, flow)) => {
            let integrals = flow.integral(&certify::with_held_input(p, coupled.modes[0].b.cols()));
            integrals.iter().map(|integral| integral.block(0..states, 0..states) * period.recip()).collect()
        }
        None => coupled.ahead(p),
    };
    let part = |((point, weight), chance): ((_, &Matrix), &f64)| {
        Ok(chance * (weight * task.dynamics(point)?.noise.t().quad(&task.plant.noise_covariance())).trace())
    };
    task.modes().iter().zip(&weights).zip(law).map(part).sum()
}

/// The claims, and the moment rate of the emitted gains.
fn certificate(
    task: &Task,
    coupled: &Coupled,
    search: Search,
    p: &[Matrix],
    k: &[Matrix],
    program: &Program,
) -> Result<(Vec<Claim>, f64)> {
    let residual = |(i, ahead): (usize, &Matrix)| {
        let solution = Solution { p: p[i].clone(), k: k[i].clone() };
        certify::riccati_residual_in(
            coupled.units(),
            &coupled.frozen(p, i),
            &solution,
            ahead,
            task.controller.precision,
        )
    };
    let mut claims = vec![
        certify::riccati_within(
            "K and P solve the coupled Riccati equations",
            coupled.ahead(p).iter().enumerate().map(residual),
            100.0 * search.tolerance,
        ),
        certify::semidefinite("every P is positive semidefinite", p, coupled.units()),
    ];

    let emitted = emitted_gains(task, program)?;
    let kept: Vec<usize> =
        Vec::from_iter((0..coupled.states()).filter(|i| !task.ignored_states().contains(i)));
    let mut rate = f64::NAN;
    if !task.is_designed_as_sampled {
        let loops: Vec<Matrix> = coupled
            .modes
            .iter()
            .zip(&emitted)
            .map(|(mode, k)| mode.closed_loop(k).select(&kept, &kept))
            .collect();
        rate = moments::growth_rate(task.plant.time, &loops, &coupled.transitions).unwrap_or(f64::NAN);
        claims
            .push(Claim::proved("the closed loop is mean-square stable", task.plant.time.decay(rate.into())));
    }
    if let Some(sample) = task.controller.sample.filter(|_| task.plant.time == Time::Continuous) {
        let held =
            certify::held_moment_rate(&certify::held_flow(task, sample)?, &emitted, &coupled.even_weight());
        let text = format!(
            "the loop is mean-square stable when sampled every {}, with jumps between the samples",
            sample.value
        );
        claims.push(Claim::proved(text, 1.0 - held).at_period(sample));
        rate = if task.is_designed_as_sampled { held } else { rate };
    }
    Ok((claims, rate))
}
