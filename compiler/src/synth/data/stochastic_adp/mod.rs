//! The long-run LQR gain from a noisy trajectory, without a model (Yang and Liu). See docs/methods/stochastic_adp.md.

mod from_log;
mod identified;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_runtime::learning::adp;

use super::unknowns::{constant_gain, generic_point, known_cost, linear_about_zero};
use crate::certify::Claim;
use crate::front::model::{Feature, Role, Task};
use crate::lower::feedback::observed_deviation;
use crate::lower::identify::record::{Inputs, Record, needs_unknowns, required_data};
use crate::problem::refusals::refusal;
use crate::program::{Builder, Learner, Lesson};
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::wording::number;
use crate::{Result, capacity};

pub const METHOD: Method = Method {
    name: "stochastic_adp",
    needs: "discrete time, the state observed, and a log or a `baseline`",
    solves: "a regression and value iteration, now or on the target",
    guarantees: "from a log, stability of the fitted plant; on the target, nothing",
    honours: &[
        Feature::Disturbed,
        Feature::StageCost,
        Feature::Unknown,
        Feature::UnknownCovariance,
        Feature::Data,
        Feature::Baseline,
        Feature::Horizon,
        Feature::Terminal,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::Track,
        Feature::Delay,
        Feature::DeadTime,
    ],
    options: &["prior", "explore", "probe", "offset_time"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    if !task.has(Feature::Unknown) {
        return Err(needs_unknowns(&task, METHOD.name));
    }
    linear_about_zero(&task, METHOD.name, &generic_point(&task))?;
    let stage_cost = task.stage_cost(&generic_point(&task))?;
    if task.counts_calls()
        || !(task.exogenous_slots().is_empty() && stage_cost.slope.is_zero())
        || options.place("offset_time").is_some()
    {
        return identified::fit(task, options);
    }
    let cost = known_cost(&task, METHOD.name)?;
    if !cost.weight.is_definite() {
        return Err(refusal(
            METHOD.name,
            cost.span,
            "the cost must be positive definite",
            "weigh every state and every input, however lightly",
        ));
    }
    let prior = options.positive("prior")?;
    let problem = adp::Problem {
        states: cost.states,
        inputs: cost.r().rows(),
        // A ridge depends on the units, and a log that is excited needs none.
        prior: prior.unwrap_or(if task.controller.data.is_some() { f64::INFINITY } else { 1e6 }),
        dither: 3f64.sqrt()
            * options
                .number("probe", "a number above 0 and below 1e15", |value| 0.0 < value && value < 1e15)?
                .unwrap_or(1.0),
        explore: options.count("explore", 1_000_000_000)?.unwrap_or(10_000),
    };
    capacity::ESTIMATED.admit(regressors(&problem), task.span())?;
    let on_target = task.controller.baseline.first().map(|law| law.input.span);
    let misplaced = |span, help: &str| {
        Err(Diagnostic::new(
            Code::Method,
            span,
            "this is for learning on the target, but there is a log to learn from",
        )
        .help(help))
    };
    match (&task.controller.data, on_target) {
        (None, None) => Err(Diagnostic::new(Code::Method, task.span(), "`stochastic_adp` needs a log or a baseline")
            .help("add `data \"log.csv\";` to learn now, or a law that stabilises the plant, as in `baseline u = -K0 * x;`, to learn on the target")),
        (Some(_), Some(span)) => misplaced(span, "remove either this or `data`"),
        (None, Some(_)) => {
            let baseline = baseline(&task)?;
            Ok(Box::new(move |_| on_the_target(&task, problem, &cost.weight, baseline)))
        }
        (Some(_), None) => {
            if let Some(span) = options.place("explore").or(options.place("probe")) {
                return misplaced(span, "remove this option");
            }
            let names = [Role::is_state, Role::is_input].map(|role| task.plant.entry_names(role)).concat();
            let record = Record::read(&task, required_data(&task, METHOD.name)?, names, Inputs::Held)?;
            record.needs_rows(regressors(&problem) + 1)?;
            Ok(Box::new(move |_| from_log::design(&task, problem, &cost.weight, &record)))
        }
    }
}

fn regressors(problem: &adp::Problem) -> usize {
    adp::pairs(problem.states + problem.inputs).count() + 1
}

/// K of u = −Kx.
fn baseline(task: &Task) -> Result<Matrix> {
    let (states, origin) = (task.plant.slots(Role::is_state), task.operating_point());
    let mut gain = Matrix::zeros(0, task.plant.dynamics.len());
    for input in task.plant.with_role(Role::is_input) {
        let name = &input.port.name;
        let law =
            task.controller.baseline.iter().find(|law| law.input.text == name.text).ok_or_else(|| {
                Diagnostic::new(Code::Statement, task.span(), format!("`{}` has no baseline", name.text))
                    .help(format!("add one, if only `baseline {} = 0;`", name.text))
            })?;
        let rows = constant_gain(&task.tape(&law.terms), &origin, &states)?.ok_or_else(|| {
            refusal(
                METHOD.name,
                law.span,
                "a baseline must be a constant matrix times the state",
                "write it as `-K0 * x`",
            )
        })?;
        gain = gain.above(&rows);
    }
    Ok(gain)
}

fn learner(problem: adp::Problem, weight: &Matrix, baseline: Matrix) -> Learner {
    Learner {
        lesson: Lesson::Adp(problem, [weight, &baseline].map(|table| table.as_slice().to_vec())),
        first_policy: baseline,
    }
}

fn on_the_target(task: &Task, problem: adp::Problem, weight: &Matrix, baseline: Matrix) -> Result<Design> {
    let mut builder = Builder::new(task);
    let state = observed_deviation(task, &mut builder);
    Ok(Design {
        results: vec![
            ("regressors", Figure::Count(regressors(&problem))),
            ("explore", Figure::Count(problem.explore)),
        ],
        claims: vec![
            Claim::assumed("the baseline stabilises the plant, and the plant bears the dither"),
            Claim::assumed(format!(
                "while it explores, each state and input moves by more than about {}; a higher `prior` lowers that",
                number(problem.prior.powf(-0.25))
            )),
            Claim::assumed(
                "the exploration is long enough for the learned gain to stabilise it; nothing on the target checks that",
            ),
        ],
        warnings: Vec::new(),
        program: Some(builder.finish_learning(learner(problem, weight, baseline), state)?),
    })
}
