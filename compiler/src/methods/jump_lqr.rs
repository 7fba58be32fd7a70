//! The regulator of a Markov-jump plant (Gajic and Borno, 1995). See docs/methods/jump_lqr.md.

use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, Time, moments};

use super::parts::coupled::{self, Algorithm, Coupled, Settled};
use super::parts::feedback::linear_law;
use super::parts::regulator::{equation, needs_input_weight};
use super::{Design, Figure, Method, Options, Synthesis};
use crate::Result;
use crate::certify::{self, Claim};
use crate::model::{Feature, Task};
use crate::program::{Program, Selector, Table};

pub const METHOD: Method = Method {
    name: "jump_lqr",
    needs: "an observed mode and state, and a quadratic cost",
    solves: "coupled Riccati equations",
    guarantees: "the least expected cost; mean-square stability over an endless horizon",
    honours: &[Feature::ContinuousTime, Feature::Disturbed, Feature::Mode, Feature::StageCost],
    options: &["algorithm", "tolerance", "iterations"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let time = task.plant.time;
    let (mut modes, mut noises) = (Vec::new(), Vec::new());
    for point in task.modes() {
        let (plant, cost) = (task.resting_dynamics(&point)?, task.stage_cost(&point)?.centred()?);
        if !cost.r().is_definite() {
            return Err(needs_input_weight(&cost));
        }
        modes.push(equation(time, &plant, &cost));
        noises.push(plant.noise.t().quad(&task.plant.noise_covariance()));
    }

    let coupled = Coupled {
        modes,
        transitions: task.plant.transitions(),
        algorithm: options
            .word("algorithm", &[("lyapunov", Algorithm::Lyapunov), ("riccati", Algorithm::Riccati)])?,
        tolerance: options.fraction("tolerance")?.unwrap_or(1e-12),
        most_sweeps: options.count("iterations", 10_000_000)?.unwrap_or(100_000),
    };
    Ok(Box::new(move |_| design(&task, &coupled, &noises)))
}

fn design(task: &Task, coupled: &Coupled, noises: &[Matrix]) -> Result<Design> {
    let Settled { mut p, k, residuals } = coupled::solve(task, coupled)?;
    certify::tamper("P", &mut p);
    let program = linear_law(task, &Table::by(Selector::Mode, k.iter().cloned()))?;
    let (claims, moment_rate) = certificate(task, coupled, &p, &k, &program)?;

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
        let average = (0..p.len()).map(|i| law[i] * (coupled.ahead(&p, i) * &noises[i]).trace()).sum();
        results.push(("average_cost", Figure::Number(average)));
    }
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}

/// The claims, and the moment rate of the emitted gains.
fn certificate(
    task: &Task,
    coupled: &Coupled,
    p: &[Matrix],
    k: &[Matrix],
    program: &Program,
) -> Result<(Vec<Claim>, f64)> {
    let residual = |i: usize| {
        let solution = Solution { p: p[i].clone(), k: k[i].clone() };
        certify::riccati_residual(
            &coupled.frozen(p, i),
            &solution,
            &coupled.ahead(p, i),
            task.controller.precision,
        )
    };

    let points = task.modes();
    let emitted =
        points.iter().map(|point| certify::emitted_gain(task, program, point)).collect::<Result<Vec<_>>>()?;
    let rate = coupled.moment_rate(&emitted);
    let mut claims = vec![
        certify::riccati_within(
            "K and P solve the coupled Riccati equations",
            (0..p.len()).map(residual),
            100.0 * coupled.tolerance,
        ),
        certify::semidefinite("every P is positive semidefinite", p),
        Claim::proved("the closed loop is mean-square stable", coupled.time().decay(rate.into())),
    ];
    if let Some(sample) = task.controller.sample {
        let loops = points
            .iter()
            .map(|point| certify::sampled_loop(task, program, point))
            .collect::<Result<Vec<_>>>()?;
        let rate = (&coupled.transitions * sample.value)
            .exp()
            .and_then(|jumps| moments::growth_rate(Time::Discrete, &loops, &jumps));
        let text = format!("the loop is mean-square stable when sampled every {}", sample.value);
        claims.push(
            Claim::proved(text, 1.0 - rate.unwrap_or(f64::NAN)).remedy(sample.span, certify::SAMPLE_FASTER),
        );
    }
    Ok((claims, rate))
}
