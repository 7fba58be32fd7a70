//! Output feedback that is blind to the mode (Dolgov, Kurz and Hanebeck, 2016).
//! See docs/methods/hidden_mode_compensator.md.

mod mission;
mod search;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time};

use crate::certify::Claim;
use crate::front::model::{Feature, Role, Task};
use crate::problem::equation;
use crate::problem::refusals::needs;
use crate::problem::unsolvable::{ill_conditioned, needs_input_weight};
use crate::program::{Builder, Indices, Program, Selector, Table, Vector};
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::{Result, capacity};
use mission::{Mission, Regime};
use search::{Algorithm, Search};

pub const METHOD: Method = Method {
    name: "hidden_mode_compensator",
    needs: "a hidden mode, noisy outputs and a finite horizon",
    solves: "a search over each step's compensator",
    guarantees: "the exact expected cost of a compensator that may not be the best",
    honours: &[
        Feature::Disturbed,
        Feature::Mode,
        Feature::HiddenMode,
        Feature::OutputFeedback,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Terminal,
    ],
    options: &["algorithm", "tolerance", "iterations"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let search = Search {
        algorithm: options
            .word("algorithm", &[("exact", Algorithm::Exact), ("decoupled", Algorithm::Decoupled)])?,
        tolerance: options.fraction("tolerance")?.unwrap_or(1e-9),
        most_sweeps: options.count("iterations", 1_000_000)?.unwrap_or(2000),
    };
    let (mission, rest) = mission(&task)?;
    Ok(Box::new(move |_| design(&task, &mission, &rest, &search)))
}

/// With what is observed at the operating point.
fn mission(task: &Task) -> Result<(Mission, Matrix)> {
    let needs = |what: &str, example: &str| needs(task, METHOD.name, what, example);
    let horizon = task
        .controller
        .horizon
        .ok_or_else(|| needs("a horizon, since it plans a finite mission", "horizon 50;"))?;
    let (mean, covariance) = task
        .initial_state()
        .ok_or_else(|| needs("a law for the first state", "initial x ~ normal(0, 1);"))?;
    let first = task
        .initial_chances(task.plant.mode())
        .ok_or_else(|| needs("a law for the first mode", "initial r ~ [0.5, 0.5];"))?;
    let (outputs, noise) =
        (task.linear(&task.measured_terms(), "an observed output")?, task.plant.noise_covariance());
    let refusal = |message: &str, help: &str| {
        let span = task.measurements().next().map_or(task.span(), |observed| observed.port.name.span);
        Err(Diagnostic::new(Code::Structure, span, format!("for `hidden_mode_compensator`, {message}"))
            .help(help))
    };
    let (mut regimes, rest) = (Vec::new(), outputs.at(&task.operating_point())?.value);
    for point in task.modes() {
        let (plant, output, cost) =
            (task.resting_dynamics(&point)?, outputs.at(&point)?, task.stage_cost(&point)?.centred()?);
        if !cost.r().is_definite() {
            return Err(needs_input_weight(&cost));
        }
        if !(&plant.noise * &noise * output.noise.t()).is_zero() {
            return refusal(
                "no noise may act on both the state and an output",
                "give the output a noise of its own",
            );
        }
        if output.value != rest {
            return refusal(
                "an output's value at the operating point cannot depend on the mode",
                "remove its constant term",
            );
        }
        if task.tape(&[task.stage_term()?.value]).reads(&task.plant.slots(Role::is_noise)).is_some() {
            return Err(Diagnostic::new(Code::Structure, cost.span, "this cost has a noise in it")
                .help("weigh states and inputs, or outputs without their noise"));
        }
        regimes.push(Regime {
            equation: equation(Time::Discrete, &plant.state, &plant.input, &cost),
            terminal: task.terminal_cost(&point)?.unwrap_or(cost).centred()?.q(),
            w: plant.noise.t().quad(&noise),
            v: output.noise.t().quad(&noise),
            c: output.state,
        });
    }
    let (states, inputs) = regimes[0].equation.b.shape();
    capacity::COMPENSATOR.admit(states * (states + inputs + rest.rows()), task.span())?;
    capacity::TABLE.admit(horizon.value * regimes.len() * 4 * states * states, horizon.span)?;
    Ok((Mission::new(regimes, task.plant.transitions(), first, horizon.value, mean, covariance), rest))
}

fn design(task: &Task, mission: &Mission, rest: &Matrix, search: &Search) -> Result<Design> {
    let unsolved = || ill_conditioned(task, "the compensator's equations");
    let start = search::averaged_lqg(mission).ok_or_else(unsolved)?;
    let found = search.run(mission, start.clone()).ok_or_else(unsolved)?;
    let program = program(task, mission, rest, &found.laws)?;

    let emitted: Vec<Matrix> =
        (0..found.laws.len()).map(|step| program.response(Indices { step, ..Indices::default() })).collect();
    let (mut cost, precision) = (mission.forwards(&emitted, Algorithm::Exact).1, task.controller.precision);
    tamper("cost", [&mut cost]);
    let share = |amount: f64| if amount == 0.0 { 0.0 } else { amount / cost };
    let text = "the expected cost of the emitted compensator is the same computed forwards and backwards, within 1e-8";
    let mut claims = vec![Claim::proved(text, 1e-8 - share((mission.backwards(&emitted).1 - cost).abs()))];
    let (outputs, inputs, states) =
        (rest.rows(), found.laws[0].rows() - mission.mean.rows(), mission.mean.rows());
    let each = |block: &dyn Fn(&Matrix) -> Matrix| {
        Figure::per_step(found.laws.iter().map(|law| Figure::Matrix(block(law))))
    };
    let mut results = vec![
        ("cost", Figure::Number(cost)),
        ("iterations", Figure::Count(found.sweeps)),
        ("F", each(&|law| law.block(inputs..inputs + states, outputs..outputs + states))),
        ("L", each(&|law| law.block(inputs..inputs + states, 0..outputs))),
        ("K", each(&|law| -law.block(0..inputs, outputs..outputs + states))),
    ];
    if search.algorithm == Algorithm::Decoupled {
        results.push(("surrogate", Figure::Number(found.objective)));
    } else {
        let gain = share(mission.forwards(&start, Algorithm::Exact).1 - cost);
        claims.push(Claim::proved(
            "it costs no more than the LQG controller of the averaged plant",
            gain + precision.pick(1e-9, 1e-5),
        ));
        let allowed = (100.0 * search.tolerance).max(precision.pick(1e-6, 1e-4));
        let text = format!(
            "no change to one step's matrices lowers the cost by {allowed:.0e} of it: this is a local optimum"
        );
        claims.extend(
            found
                .has_settled
                .then(|| Claim::proved(text, allowed - share(search::best_single_change(mission, &emitted)))),
        );
    }
    claims.push(Claim::assumed(
        "the mission starts as `initial` says, and ends at the horizon: there is no claim of stability",
    ));
    let unsettled = Diagnostic::new(
        Code::Numerical,
        task.span(),
        format!("the search had not settled after {} sweeps; the last compensator is kept", found.sweeps),
    )
    .help("raise the option `iterations` or `tolerance`");
    Ok(Design {
        results,
        claims,
        warnings: Vec::from_iter((!found.has_settled).then_some(unsettled)),
        program: Some(program),
    })
}

fn program(task: &Task, mission: &Mission, rest: &Matrix, laws: &[Matrix]) -> Result<Program> {
    let ((height, width), outputs) = (laws[0].shape(), rest.rows());
    let inputs = height - mission.mean.rows();
    let table = |rows: std::ops::Range<usize>, cols: std::ops::Range<usize>| {
        Table::by(Selector::Step, laws.iter().map(|law| law.block(rows.clone(), cols.clone())))
    };
    let mut builder = Builder::new(task);
    builder.end_after(laws.len());
    let estimate = builder.memory("estimate", &mission.mean);
    let seen = builder.affine("seen", -rest, &[(Matrix::identity(outputs).into(), Vector::OBSERVED)]);
    let input = builder.affine(
        "input",
        task.operating(Role::is_input),
        &[(table(0..inputs, outputs..width), estimate)],
    );
    let terms =
        [(table(inputs..height, outputs..width), estimate), (table(inputs..height, 0..outputs), seen)];
    let next = builder.affine("next_estimate", &mission.mean * 0.0, &terms);
    builder.store(estimate, next);
    builder.finish(input)
}
