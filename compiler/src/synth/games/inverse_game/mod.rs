//! The costs under which given laws are a Nash equilibrium (Martirosyan and Cao). See docs/methods/inverse_game.md.

mod certificate;
mod plant;
mod players;

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::{Matrix, Time, lyapunov, reciprocals};

use crate::front::model::{Feature, Task};
use crate::lower::identify::record::{enforce_or_blame, no_such};
use crate::problem::refusals::{needs, needs_continuous_time, refusal};
use crate::program::{Builder, Program, Vector};
use crate::synth::data::unknowns::{generic_point, linear_about_zero};
use crate::synth::{Design, Figure, Method, Options, Synthesis};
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
/// The change at which Newton's sweeps stop. They only pick a start, so no claim rests on it.
const SETTLED: f64 = 1e-10;
/// The asymmetry that the rounding of written gains explains, and the error that good logs leave in that or in a law.
const SYMMETRIC: f64 = 1e-8;
const FROM_LOGS: f64 = 1e-2;
/// A sum counts as at least this share of its terms.
const CANCELLED: f64 = 1e-6;
/// The least effort that a state is taken to cause, as a share of the most. That of one which no law sees is only rounding.
const UNSEEN: f64 = 1e-12;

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
    plant.needs_stable_loop(task, &gain)?;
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
    let warnings = logs.warnings();
    let explained = |units: &[f64]| {
        let explain = |(index, player): (usize, &Player)| {
            let on_inputs = plant.input_matrix(index, &gain, units)?;
            let b = &on_inputs * player.picker.t();
            let x = project(task, player, &b, &starts[index], units)?;
            let q = -plant.drift(index, &gain, &on_inputs, &x)?
                - player.f.quad(&player.r)
                - gain.quad(&player.cross);
            Ok(Explanation { x, q, b })
        };
        let answers = players.iter().enumerate().map(explain).collect::<Result<Vec<_>>>()?;
        let mut program = program(task, players)?;
        program.found_weights = players
            .iter()
            .zip(&answers)
            .flat_map(|(player, answer)| player.open_weights(&answer.q))
            .collect();
        let (claims, savings) = certificate::claims(task, &plant, players, &answers, &program)?;
        enforce_or_blame(task, &claims, &warnings).map(|()| (answers, program, claims, savings))
    };
    // What is nearest in unlike units may be vast in like ones, and lost to rounding or to the logs' errors.
    let (answers, program, claims, savings) = explained(&vec![1.0; gain.cols()])
        .or_else(|refusal| explained(&state_units(&plant, players, &gain)).map_err(|_| refusal))?;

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
    Ok(Design { results, claims, warnings, program: Some(program) })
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
            is_settled &= (&x - &starts[index]).norm() <= SETTLED * x.norm();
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

/// Each state's size in the first log. Without one, the size from which the players' efforts would sum to 1.
fn state_units(plant: &Plant, players: &[Player], gain: &Matrix) -> Vec<f64> {
    if let Some(sizes) = &plant.state_sizes {
        return sizes.clone();
    }
    let closed = &plant.a - &plant.b * gain;
    let efforts =
        players.iter().fold(&closed * 0.0, |sum, player| sum + (&player.picker * gain).quad(&player.r));
    let to_go = lyapunov::solve(Time::Continuous, &closed, &efforts).unwrap_or(efforts);
    let balancing = closed.balancing();
    let balanced = to_go.scaled(&balancing, &balancing);
    let scales = balanced.shifted(UNSEEN * balanced.largest()).diagonal_scales();
    balancing.iter().zip(scales).map(|(unit, scale)| unit / scale).collect()
}

/// The symmetric X with BᵀX = RF that is nearest to `start` when the states have these units.
fn project(task: &Task, player: &Player, b: &Matrix, start: &Matrix, state_units: &[f64]) -> Result<Matrix> {
    let name = &player.written.name.text;
    let span = player.written.laws[0].span;
    let tolerance = if task.has(Feature::Unknown) { FROM_LOGS } else { SYMMETRIC };
    let per_unit = reciprocals(state_units);
    let b = &(Matrix::diagonal(&per_unit) * b);
    let z = &player.r * &player.f * Matrix::diagonal(state_units);
    let inverse = b.t().right_inverse().filter(|_| b.t().has_independent_rows()).ok_or_else(|| {
        refusal(
            METHOD.name,
            span,
            &format!("each input of `{name}` must move the state in a way of its own"),
            "remove an input that does nothing, or only what its others do",
        )
    })?;
    let product = &z * b;
    // With each input in the unit that R gives it, and against the terms too, since they may cancel.
    let units = reciprocals(&player.r.diagonal_scales());
    let size = |matrix: &Matrix| matrix.scaled(&units, &units).norm();
    let twist = size(&(&product - product.t()));
    if twist > tolerance * (size(&product) + CANCELLED * size(&(z.map(f64::abs) * b.map(f64::abs)))) {
        let message = format!(
            "no cost explains the law of `{name}`: R K C B is not symmetric, but off by {}",
            percent(twist / size(&product))
        );
        return Err(Diagnostic::new(no_such(task), span, message)
            .label(player.written.cost.span, "R is from this cost")
            .help("check the law, or try another weight on this player's own inputs; no weight on the state can mend it"));
    }
    let unreached = (-(b * inverse.t())).shifted(1.0);
    let free = unreached.quad(&start.scaled(state_units, state_units));
    Ok((free + (&inverse * z).symmetric() * 2.0 - inverse.t().quad(&product)).scaled(&per_unit, &per_unit))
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
