//! A repeated task that improves from each trial's cost (Li, Kolmanovsky and Girard). See docs/methods/learning_lq.md.

mod certificate;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;
use ctl_runtime::learning::trials;

use super::unknowns::{generic_point, known_cost, linear_about_zero, needs_separate_weights};
use crate::certify::{greatest, least};
use crate::front::model::{Feature, Role, Task};
use crate::lower::feedback::observed_deviation;
use crate::lower::identify::record::needs_unknowns;
use crate::problem::refusals::{needs, refusal};
use crate::program::{Builder, Learner, Lesson};
use crate::synth::riccati::regulator::Regulator;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::{Result, capacity};

pub const METHOD: Method = Method {
    name: "learning_lq",
    needs: "a guess of the plant, `initial` and `trial`",
    solves: "an LQ problem on the target after each trial",
    guarantees: "a first policy that is the best for the guess",
    honours: &[Feature::StageCost, Feature::Terminal, Feature::Horizon, Feature::Unknown, Feature::Trial],
    options: &["iterations", "probing", "probe", "max_step"],
    extras: &[],
    fit,
};

/// The task, on the guess.
struct Trial {
    equation: Equation,
    terminal: Matrix,
    start: Matrix,
    steps: usize,
    is_gain: bool,
}

struct Settings {
    iterations: usize,
    always_probes: bool,
    probe: f64,
    max_step: f64,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let steps = task
        .controller
        .trial
        .ok_or_else(|| needs(&task, METHOD.name, "the length of a trial", "trial 10;"))?;
    if !task.has(Feature::Unknown) {
        return Err(needs_unknowns(&task, METHOD.name));
    }
    linear_about_zero(&task, METHOD.name, &generic_point(&task))?;
    let cost = known_cost(&task, METHOD.name)?;
    needs_separate_weights(&cost, METHOD.name)?;
    capacity::ESTIMATED.admit(cost.states * cost.weight.rows(), task.span())?;
    let (start, spread) = task.initial_state().ok_or_else(|| {
        needs(&task, METHOD.name, "the state that each trial starts from", "initial x = [1; 0];")
    })?;
    if start.is_zero() || !spread.is_zero() {
        let span = task.controller.initial[0].name.span;
        return Err(refusal(
            METHOD.name,
            span,
            "every trial starts from one state that is not zero",
            "give it with `=`; only then do two trials' costs compare their policies",
        ));
    }
    let terminal =
        task.terminal_cost(&task.operating_point())?.map_or(Ok(cost), |terminal| terminal.centred())?.q();
    let settings = Settings {
        iterations: options.count("iterations", 1_000_000_000)?.unwrap_or(100),
        always_probes: options.flag("probing")?,
        probe: options.fraction("probe")?.unwrap_or(0.01),
        max_step: options
            .number("max_step", "a number above 0, up to 1000", |value| 0.0 < value && value <= 1e3)?
            .unwrap_or(0.01),
    };
    let regulator = Regulator::new(task, options)?;
    let is_gain = task.controller.horizon.is_none();
    let trial = Trial { equation: regulator.equation.clone(), terminal, start, steps: steps.value, is_gain };
    Ok(Box::new(move |_| design(&regulator, &trial, &settings)))
}

fn design(regulator: &Regulator, trial: &Trial, settings: &Settings) -> Result<Design> {
    let (task, Equation { a, b, q, r, .. }, stages) = (&regulator.task, &trial.equation, regulator.law()?);
    let (guess, mut policy) = (a.beside(b), stages[0].k.clone());
    if !trial.is_gain {
        let mut state = trial.start.clone();
        policy = Matrix::zeros(b.cols(), trial.steps);
        for (step, stage) in stages.iter().enumerate() {
            policy.set_block(0, step, &-(&stage.k * &state));
            state = trial.equation.closed_loop(&stage.k) * state;
        }
    }
    let cost = trial.cost(&guess, &policy);
    if policy.is_zero() || !(cost * cost).is_normal() || policy.largest() > 1e15 {
        return Err(Diagnostic::new(
            Code::Value,
            task.span(),
            "the guess gives no first policy to improve: its best inputs are zero or overflow",
        )
        .help("guess a plant in which the inputs can lower the cost; an unknown without a guess, as in `unknown A[2, 2] near A0;`, counts as zero"));
    }
    // An entry that no unknown moves is known.
    let moved = task.dynamics(&generic_point(task))?;
    let variances = (moved.state.beside(&moved.input) - &guess)
        .map(|change| f64::from(change != 0.0) * guess.norm().powi(2));
    let problem = trials::Problem {
        states: a.rows(),
        inputs: task.plant.slots(Role::is_input).len(),
        steps: trial.steps,
        is_gain: trial.is_gain,
        cost_variance: (1e-6 * cost).powi(2),
        longest_step: settings.max_step * guess.norm(),
        probe: settings.probe * policy.largest(),
        always_probes: settings.always_probes,
        iterations: settings.iterations,
    };
    let mut tables =
        [q, r, &trial.terminal, &trial.start, &guess, &variances].map(|table| table.as_slice().to_vec());
    tamper("Q", &mut tables[0]);
    let learner = Learner { lesson: Lesson::Trials(problem, tables.clone()), first_policy: policy.clone() };
    let mut memory = vec![0.0; learner.memory_size()];
    let claims = certificate::claims(
        trial,
        &policy,
        &trials::Learner::new(problem, Lesson::slices(&tables), &mut memory),
    );

    let mut builder = Builder::new(task);
    let state = observed_deviation(task, &mut builder);
    let first = if trial.is_gain {
        ("K", Figure::Matrix(policy))
    } else {
        ("feedforward", Figure::Matrix(policy.t()))
    };
    let program = Some(builder.finish_learning(learner, state)?);
    let warnings = unlike_units(task, a).into_iter().collect();
    Ok(Design { results: vec![first, ("cost", Figure::Number(cost))], claims, warnings, program })
}

/// Every entry of the model is doubted alike, so a step that is small for one may swamp another.
fn unlike_units(task: &Task, a: &Matrix) -> Option<Diagnostic> {
    let scales = a.balancing();
    let spread = greatest(scales.iter().copied()) / least(scales.iter().copied());
    (spread > 30.0).then(|| {
        let message = format!("the states' units differ about {spread:.0} times, so a trial may be far from the first, and unstable");
        Diagnostic::new(Code::Numerical, task.plant.name.span, message).help("scale the states to like sizes, or lower `max_step`")
    })
}

impl Trial {
    /// On the model [A B].
    fn cost(&self, model: &Matrix, policy: &Matrix) -> f64 {
        let (mut state, mut cost, weight) =
            (self.start.clone(), 0.0, self.equation.q.block_diagonal(&self.equation.r));
        for step in 0..self.steps {
            let both = state.above(&if self.is_gain {
                -(policy * &state)
            } else {
                policy.column_range(step..step + 1)
            });
            (cost, state) = (cost + both.quad(&weight)[(0, 0)], model * both);
        }
        cost + state.quad(&self.terminal)[(0, 0)]
    }
}
