//! The regulator of a Markov-jump plant (Gajic and Borno, 1995). See docs/methods/jump_lqr.md.

mod sweeps;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, moments};

use super::parts::feedback::linear_law;
use super::parts::regulator::{equation, needs_input_weight};
use super::parts::unsolvable::Culprit;
use super::{Design, Figure, Method, Options, Synthesis};
use crate::Result;
use crate::certify::{self, Claim};
use crate::model::{Feature, Task};
use crate::program::{Program, Selector, Table};
use sweeps::{Algorithm, Coupled, Settled, Stop};

pub const METHOD: Method = Method {
    name: "jump_lqr",
    honours: &[Feature::Mode, Feature::StageCost],
    options: &["algorithm", "tolerance", "iterations"],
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
    let staying = Matrix::scalar(f64::from(time == Time::Discrete));
    let coupled = Coupled {
        modes,
        transitions: task.plant.mode().map_or(staying, |(_, mode)| mode.transitions.clone()),
        algorithm: options
            .word("algorithm", &[("lyapunov", Algorithm::Lyapunov), ("riccati", Algorithm::Riccati)])?,
        tolerance: options
            .number("tolerance", "a number between 0 and 1", |value| 0.0 < value && value < 1.0)?
            .unwrap_or(1e-12),
        most_sweeps: options.count("iterations", 10_000_000)?.unwrap_or(100_000),
    };
    Ok(Box::new(move || design(&task, &coupled, &noises)))
}

fn design(task: &Task, coupled: &Coupled, noises: &[Matrix]) -> Result<Design> {
    let Settled { p, k, residuals } = solve(coupled).map_err(|stop| refusal(task, coupled, stop))?;
    let program = linear_law(task, &Table::by(Selector::Mode, k.iter().cloned()))?;
    let (claims, moment_rate) = certificate(task, coupled, &p, &k, &program)?;

    let mut results = vec![
        ("P", Figure::per_mode(task.plant, p.iter().map(Figure::from))),
        ("K", Figure::per_mode(task.plant, k.iter().map(Figure::from))),
        ("iterations", Figure::Count(residuals.len() - 1)),
        ("residuals", Figure::Vector(residuals)),
        ("moment_rate", Figure::Number(moment_rate)),
    ];
    if let (Some((mean, covariance)), Some(chances)) = (task.initial_state(), task.initial_modes()) {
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

fn solve(coupled: &Coupled) -> std::result::Result<Settled, Stop> {
    let stabilising = |settled: Settled| {
        if coupled.time().decay(coupled.moment_rate(&settled.k).into()) > 1e-12 {
            Ok(settled)
        } else {
            Err(Stop::NotStabilising)
        }
    };
    match coupled.start().and_then(|start| coupled.iterate(start)).and_then(stabilising) {
        // A cost that is blind to an unstable motion has smaller roots. The stabilising one is reached from above.
        Err(Stop::NotStabilising) => {
            let heavier = coupled.heavier();
            let above =
                heavier.start().and_then(|start| heavier.iterate(start)).map_err(|stop| match stop {
                    Stop::NotStabilising => Stop::Diverged,
                    stop => stop,
                })?;
            coupled.iterate(above.p).and_then(stabilising)
        }
        outcome => outcome,
    }
}

fn refusal(task: &Task, coupled: &Coupled, stop: Stop) -> Diagnostic {
    let hopeless = "the plant is not mean-square stabilisable";
    for (i, Equation { time, a, b, .. }) in coupled.modes.iter().enumerate() {
        // While it stays in a mode, the plant is this one.
        let stay = coupled.transitions[(i, i)];
        let a = if *time == Time::Discrete { a * stay.sqrt() } else { a.shifted(0.5 * stay) };
        if let Some(culprit) = Culprit::unstable(task, *time, &a, b)
            .and_then(|_| Culprit::unstable(task, *time, &coupled.modes[i].a, b))
        {
            let place = task.plant.mode().map_or(String::new(), |(_, mode)| {
                format!("it stays too long in mode {}, where ", mode.label(i))
            });
            let help = "add an input that acts on that motion, or make the plant leave that mode sooner";
            return culprit.refusal(task, &format!("{hopeless}: {place}no input reaches"), help);
        }
    }
    let span = task.plant.mode().map_or(task.span(), |(mode, _)| mode.port.name.span);
    let (code, message, help) = match stop {
        Stop::Diverged => (
            Code::Infeasible,
            format!("{hopeless}: its jumps make the expected cost grow without bound under any feedback"),
            "check the transitions and each mode's matrices; more inputs or rarer jumps may help",
        ),
        Stop::NotStabilising => (
            Code::Infeasible,
            "no optimal law stabilises the plant: the cost does not weigh a motion at the edge of stability"
                .to_owned(),
            "add a weight on every state, however small",
        ),
        Stop::OutOfSweeps => (
            Code::Numerical,
            format!("the coupled Riccati equations did not converge in {} sweeps", coupled.most_sweeps),
            "the plant may be at the edge of stabilisability; weigh every state, or raise the option `iterations`",
        ),
    };
    Diagnostic::new(code, span, message).label(task.span(), "for this controller").help(help)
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
