//! The costs under which given laws are a Nash equilibrium (Martirosyan and Cao). See docs/methods/inverse_game.md.

mod plant;
mod players;

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::riccati::stable_graph;
use ctl_numerics::{Matrix, Time, hold_inputs, lyapunov};

use super::parts::estimate::about_the_estimate;
use super::parts::refusals::{needs, needs_continuous_time, refusal};
use super::parts::unknowns::{generic_point, linear_about_zero};
use super::parts::unsolvable::ill_conditioned;
use super::{Design, Figure, Method, Options, Synthesis};
use crate::certify::{self, Claim};
use crate::model::{Feature, Task};
use crate::program::{Builder, Program, Vector};
use crate::wording::percent;
use crate::{Result, capacity};
use plant::{Logs, Plant};
use players::Player;

pub const METHOD: Method = Method {
    name: "inverse_game",
    needs: "continuous time, and a `player` for each input",
    solves: "a projection and Lyapunov equations, from a model or logs",
    guarantees: "each law is its player's best response under the weights found",
    honours: &[
        Feature::ContinuousTime,
        Feature::OutputFeedback,
        Feature::StageCost,
        Feature::Players,
        Feature::Unknown,
        Feature::Data,
    ],
    options: &["start", "window"],
    extras: &[],
    fit,
};

const MOST_SWEEPS: usize = 500;

/// The X of each player that the answer is nearest to.
enum Start {
    Given(Vec<Matrix>),
    Newton(Span),
}

/// One player's cost-to-go and weight on the state, and its inputs' matrix.
struct Explanation {
    x: Matrix,
    q: Matrix,
    b: Matrix,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    if !task.has(Feature::Players) {
        return Err(needs(
            &task,
            METHOD.name,
            "a player",
            "player first { observe y;  play u = -K * y;  minimize quad(x, ?) + quad(u, 1); }",
        ));
    }
    needs_continuous_time(&task, METHOD.name)?;
    linear_about_zero(&task, METHOD.name, &generic_point(&task))?;
    let (players, n) = (Player::all(&task)?, task.plant.dynamics.len());
    let start = match options.place("start") {
        Some(span)
            if options.is_word("start") && options.word("start", &[("zero", false), ("newton", true)])? =>
        {
            Start::Newton(span)
        }
        Some(_) if !options.is_word("start") => {
            Start::Given(options.symmetric_matrices("start", players.len(), n)?)
        }
        _ => Start::Given(vec![Matrix::zeros(n, n); players.len()]),
    };
    let logs = Logs::read(&task, &players, options)?;
    if let Start::Newton(span) = start {
        capacity::ESTIMATED.admit(n * n, span)?;
        if logs.is_distributed {
            return Err(refusal(
                METHOD.name,
                span,
                "`newton` needs a log of all inputs",
                "use `zero`, or give one log in place of the players' own",
            ));
        }
    }
    Ok(Box::new(move |_| design(&task, &players, &logs, start)))
}

/// The gain of all inputs, from each player's.
fn joined<'m>(players: &[Player], gains: impl Iterator<Item = &'m Matrix>) -> Matrix {
    players
        .iter()
        .zip(gains)
        .map(|(player, gain)| player.picker.t() * gain)
        .reduce(|sum, part| sum + part)
        .expect("a game has a player")
}

fn design(task: &Task, players: &[Player], logs: &Logs, start: Start) -> Result<Design> {
    let gain = joined(players, players.iter().map(|player| &player.f));
    let plant = logs.plant(task, players, &gain)?;
    let pushes =
        (0..players.len()).map(|index| plant.input_matrix(task, index, &gain)).collect::<Result<Vec<_>>>()?;
    let (starts, first_gains) = match start {
        Start::Given(starts) => (starts, None),
        Start::Newton(span) => {
            newton(&plant, players)?.map(|(starts, gains)| (starts, Some(gains))).ok_or_else(|| {
                Diagnostic::new(
                    Code::Numerical,
                    span,
                    format!("Newton's iteration does not converge in {MOST_SWEEPS} sweeps"),
                )
                .help("use `start = zero`, which always gives an answer if there is one")
            })?
        }
    };
    let explain = |(index, player): (usize, &Player)| {
        let b = &pushes[index] * player.picker.t();
        let x = project(player, &b, &starts[index], if plant.is_known() { 1e-8 } else { 1e-2 })?;
        let q = -plant.drift(index, &gain, &pushes[index], &x)?
            - player.f.quad(&player.r)
            - gain.quad(&player.cross);
        Ok(Explanation { x, q, b })
    };
    let answers = players.iter().enumerate().map(explain).collect::<Result<Vec<_>>>()?;
    let mut program = program(task, players)?;
    program.found_weights =
        players.iter().zip(&answers).flat_map(|(player, answer)| player.open_weights(&answer.q)).collect();
    let (claims, savings) = certificate(task, &plant, players, &answers, &program)?;

    let each = |figures: &mut dyn Iterator<Item = Figure>| {
        Figure::labelled(|index| players[index].written.name.text.clone(), figures)
    };
    let mut results = vec![
        ("Q", each(&mut answers.iter().map(|answer| (&answer.q).into()))),
        ("semidefinite", each(&mut answers.iter().map(|answer| Figure::Flag(answer.q.is_semidefinite())))),
        ("X", each(&mut answers.iter().map(|answer| (&answer.x).into()))),
        ("K", each(&mut players.iter().map(|player| (&player.k).into()))),
        ("deviation_gain", each(&mut savings.into_iter().map(Figure::Number))),
    ];
    results.extend(first_gains.map(|gains| ("K0", each(&mut gains.into_iter().map(Figure::Matrix)))));
    results.extend(
        (!plant.is_known()).then(|| ("B", each(&mut answers.iter().map(|answer| (&answer.b).into())))),
    );
    Ok(Design { results, claims, warnings: logs.warnings(), program: Some(program) })
}

/// The paper's Algorithm 1: each player's X and its K, if the sweeps settle.
fn newton(plant: &Plant, players: &[Player]) -> Result<Option<(Vec<Matrix>, Vec<Matrix>)>> {
    let mut gains: Vec<Matrix> = players.iter().map(|player| player.f.clone()).collect();
    let mut starts: Vec<Matrix> = players.iter().map(|player| player.c.t() * &player.c * 0.0).collect();
    let Some(inverses) = players.iter().map(|player| player.c.right_inverse()).collect::<Option<Vec<_>>>()
    else {
        return Ok(None);
    };
    for sweep in 0..MOST_SWEEPS {
        let mut is_settled = true;
        for (index, Player { c, r, picker, .. }) in players.iter().enumerate() {
            let unseen = &gains[index] * (&inverses[index] * c).shifted(-1.0) * f64::from(sweep > 0);
            let weight = c.t() * c + gains[index].quad(r) + unseen.quad(r);
            let solved = if weight.largest() < 1e100 {
                plant.evaluate(index, &joined(players, gains.iter()), &weight)?
            } else {
                None
            };
            let Some((gain, x)) = solved.and_then(|[x, coupling]| Some((r.solve(&(picker * coupling))?, x)))
            else {
                return Ok(None);
            };
            is_settled &= (&x - &starts[index]).norm() <= 1e-10 * x.norm();
            (gains[index], starts[index]) = (gain, x);
        }
        if is_settled {
            return Ok(Some((
                starts,
                gains.iter().zip(inverses).map(|(gain, inverse)| gain * inverse).collect(),
            )));
        }
    }
    Ok(None)
}

/// The symmetric X nearest to `start` with BᵀX = RF.
fn project(player: &Player, b: &Matrix, start: &Matrix, tolerance: f64) -> Result<Matrix> {
    let (name, span, z) = (&player.written.name.text, player.written.laws[0].span, &player.r * &player.f);
    let inverse = b.t().right_inverse().filter(|_| b.t().has_independent_rows()).ok_or_else(|| {
        refusal(
            METHOD.name,
            span,
            &format!("each input of `{name}` must move the state in a way of its own"),
            "remove an input that does nothing, or only what its others do",
        )
    })?;
    let product = &z * b;
    let twist = (&product - product.t()).norm();
    if twist > tolerance * (product.norm() + 1e-6 * z.norm() * b.norm()) {
        let message = format!(
            "no cost explains the law of `{name}`: R K C B is not symmetric, but off by {}",
            percent(twist / product.norm())
        );
        return Err(Diagnostic::new(Code::Infeasible, span, message)
            .label(player.written.cost.span, "R is from this cost")
            .help("check the law, or try another weight on this player's own inputs; no weight on the state can mend it"));
    }
    let unreached = (-(b * inverse.t())).shifted(1.0);
    Ok(unreached.quad(start) + (&inverse * z).symmetric() * 2.0 - inverse.t().quad(&product))
}

fn program(task: &Task, players: &[Player]) -> Result<Program> {
    let names: Vec<String> = task.observed_names();
    let on_observed = |player: &Player| {
        let own: Vec<String> =
            player.written.observed.iter().flat_map(|observed| observed.port.entry_names()).collect();
        &player.k * Matrix::from_fn(own.len(), names.len(), |i, j| f64::from(own[i] == names[j]))
    };
    let mut builder = Builder::new(task);
    let input = builder.linear(
        "input",
        -joined(players, players.iter().map(on_observed).collect::<Vec<_>>().iter()),
        Vector::OBSERVED,
    );
    builder.finish(input)
}

/// Solves each player's best response to the others' emitted laws. Also returns the most that it would save from a unit state.
fn certificate(
    task: &Task,
    plant: &Plant,
    players: &[Player],
    answers: &[Explanation],
    program: &Program,
) -> Result<(Vec<Claim>, Vec<f64>)> {
    let gain = certify::emitted_gain(task, program, &task.operating_point())?;
    let (closed, tolerance) = (
        &plant.a - &plant.b * &gain,
        if plant.is_known() { task.controller.precision.pick(1e-6, 1e-4) } else { 1e-2 },
    );
    let (mut claims, mut savings) = (
        vec![certify::stability(
            "the closed loop is stable",
            Time::Continuous,
            std::slice::from_ref(&closed),
        )],
        Vec::new(),
    );
    for (player, answer) in players.iter().zip(answers) {
        let (b, own) = (&plant.b * player.picker.t(), &player.picker * &gain);
        let (a, weight) = (&closed + &b * &own, &answer.q + gain.quad(&player.cross));
        let best = player.r.solve(&b.t()).and_then(|steer| {
            Some(
                &steer
                    * stable_graph(&Matrix::blocks(&[&[&a, &-(&b * &steer)], &[&-&weight, &-a.t()]])).ok()?,
            )
        });
        let gap = best.map_or(&own * f64::NAN, |best| best - &own);
        let saving = lyapunov::solve(Time::Continuous, &closed, &gap.quad(&player.r))
            .map_or(f64::NAN, |saved| saved.symmetric_norm());
        let among =
            if answer.q.is_semidefinite() { "" } else { " among stabilising laws, as its Q is indefinite" };
        let text = format!(
            "the law of `{}` is its best response to {tolerance:e}{among}; from a state of length 1, deviating would gain {saving:.1e}",
            player.written.name.text
        );
        let size = if own.is_zero() { gain.norm().max(1.0) } else { own.norm() };
        let claim = Claim::proved(text, tolerance - gap.norm() / size);
        claims.push(if plant.is_known() { claim } else { claim.remedy(player.written.name.span, "the log is too noisy or too coarse; record with more digits, a shorter period and a stronger probe") });
        savings.push(saving);
    }
    if let Some(sample) = task.controller.sample {
        let (step, push) = hold_inputs(&plant.a, &plant.b, sample.value)
            .ok_or_else(|| ill_conditioned(task, "the sampled plant's equations"))?;
        claims.push(certify::stable_when_sampled(sample, "", &[step - push * gain]));
    }
    if !plant.is_known() {
        about_the_estimate(&mut claims);
    }
    claims.extend(plant.claims.iter().cloned());
    claims.push(Claim::assumed(
        "these weights are the players' own: they are one solution of many, and `start` picks among them",
    ));
    Ok((claims, savings))
}
