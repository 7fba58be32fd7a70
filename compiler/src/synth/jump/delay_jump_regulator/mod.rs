//! The regulator of a jump plant with a random state delay (Odorico, Bueno and Terra, 2023).
//! See docs/methods/delay_jump_regulator.md.

mod certificate;
mod recursion;
mod search;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time, moments};

use super::coupled;
use crate::front::model::{Chain, Feature, Role, Task};
use crate::lower::feedback::observed_deviation;
use crate::problem::equation;
use crate::problem::unsolvable::needs_input_weight;
use crate::program::{Builder, Program, Selector, Table};
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::{Result, capacity};
use recursion::{Bound, Pairs, Step};
use search::Found;

pub const METHOD: Method = Method {
    name: "delay_jump_regulator",
    needs: "`past` or a `delay`, and the state observed",
    solves: "a recursion of robust Riccati steps",
    guarantees: "mean-square stability over an endless horizon",
    honours: &[
        Feature::Delay,
        Feature::RandomDelay,
        Feature::Disturbed,
        Feature::Mode,
        Feature::UnknownTransitions,
        Feature::Param,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Terminal,
    ],
    options: &["bound", "beta", "mu"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let norm = Bound::Norm {
        beta: options.positive("beta")?.unwrap_or(1.5),
        mu: options.positive("mu")?.unwrap_or(1e15),
    };
    let bound = options.word("bound", &[("envelope", Bound::Envelope), ("norm", norm)])?;
    if let (Bound::Envelope, Some(span)) = (bound, options.place("beta").or(options.place("mu"))) {
        return Err(Diagnostic::new(Code::Method, span, "this option belongs to `bound = norm`")
            .help("add that, or remove this"));
    }
    let pairs = pairs(&task)?;
    Ok(Box::new(move |_| design(&task, &pairs, bound)))
}

fn pairs(task: &Task) -> Result<Pairs> {
    let (plant, single) = (task.plant, Chain::single(task.span()));
    let (modes, delays) =
        (plant.mode().map_or(&single, |(_, chain)| chain), plant.delay().map_or(&single, |(_, chain)| chain));
    if let Some(span) = task.tape(&task.all_terms()).reads(&plant.slots(Role::is_param)) {
        return Err(Diagnostic::new(
            Code::Method,
            span,
            "`delay_jump_regulator` takes a param only in the mode's transitions",
        )
        .label(task.span(), "this controller's plant or cost uses it")
        .help("replace it by a constant, or by a mode"));
    }
    if delays.varies() || delays.has_unknowns() {
        return Err(Diagnostic::new(
            Code::Method,
            delays.span,
            "`delay_jump_regulator` needs the delay's transitions to be known",
        )
        .help("give them as numbers, or as `random_walk(1)`"));
    }
    let (size, steps) =
        (task.augmented_state().len(), task.controller.horizon.map_or(1, |horizon| horizon.value));
    capacity::REGISTER.admit(size, task.span())?;
    capacity::TABLE.admit(steps * modes.count() * delays.count() * size * size, task.span())?;

    let (mut equations, mut terminal) = (Vec::new(), Vec::new());
    let points: Vec<_> = task.modes().iter().map(|point| task.delays(point)).collect();
    for point in (0..delays.count()).flat_map(|delay| points.iter().map(move |mode| &mode[delay])) {
        let cost = task.stage_cost(point)?.centred()?;
        if !cost.r().is_definite() {
            return Err(needs_input_weight(&cost));
        }
        let plant = task.resting_dynamics(point)?;
        equations.push(equation(Time::Discrete, &plant.state, &plant.input, &cost));
        terminal.push(task.terminal_cost(point)?.unwrap_or(cost).centred()?.q());
    }
    let is_observed = plant.delay().is_some_and(|(signal, _)| task.observed_at(signal).is_some());
    let law = || {
        moments::stationary_law(Time::Discrete, &delays.transitions)
            .unwrap_or_else(|| vec![1.0; delays.count()])
    };
    // A past state is in the units of the present one.
    let units =
        coupled::typical_units(&equations)[..plant.dynamics.len()].repeat(size / plant.dynamics.len());
    Ok(Pairs {
        units,
        equations,
        terminal,
        delays: delays.transitions.clone(),
        corners: (0..modes.count()).map(|i| modes.corners(i)).collect(),
        hidden_law: (!is_observed).then(law),
    })
}

fn design(task: &Task, pairs: &Pairs, bound: Bound) -> Result<Design> {
    let horizon = task.controller.horizon.map(|horizon| horizon.value);
    let Found { steps: found, iterations, start } = search::gains(task, pairs, bound)?;
    let program = program(task, pairs, &found, horizon)?;
    let mut steps = pairs
        .evaluate(&start, certificate::emitted_gains(task, pairs, &program, found.len()), horizon)
        .map_err(|_| unsound(task, bound))?;
    tamper("K", steps.iter_mut().flat_map(|step| &mut step.k));
    let claims = certificate::claims(task, pairs, &steps);

    let (first, modes) = (&steps[0], pairs.corners.len());
    let per_mode = |matrices: &[Matrix]| Figure::per_mode(task.plant, matrices.iter().map(Figure::from));
    let per_pair = |matrices: &[Matrix]| Figure::per_delay(task.plant, matrices.chunks(modes).map(per_mode));
    let k = if pairs.hidden_law.is_some() { per_mode(&first.k[..modes]) } else { per_pair(&first.k) };
    let mut results = vec![("K", k), ("P", per_pair(&first.p)), ("iterations", Figure::Count(iterations))];
    if let Some((mean, covariance)) = task.initial_state() {
        let law = |chain, count: usize| {
            Matrix::column(&task.initial_chances(chain).unwrap_or_else(|| vec![1.0 / count as f64; count]))
        };
        let chances = law(task.plant.delay(), pairs.delays.rows()).kron(&law(task.plant.mode(), modes));
        let p = filling(task).quad(&Matrix::blend(chances.as_slice().iter().copied().zip(&first.p)));
        results.push(("cost_bound", Figure::Number((p * (covariance + &mean * mean.t())).trace())));
    }
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}

/// The augmented state of a state that has always been the same.
fn filling(task: &Task) -> Matrix {
    let states = task.plant.dynamics.len();
    Matrix::from_fn(task.augmented_state().len(), states, |i, j| f64::from(i % states == j))
}

fn program(task: &Task, pairs: &Pairs, steps: &[Step], horizon: Option<usize>) -> Result<Program> {
    let (fill, mut builder) = (filling(task), Builder::new(task));
    let ((size, states), identity) = (fill.shape(), Matrix::identity(fill.rows()));
    let mut augmented_state = observed_deviation(task, &mut builder);
    builder.count_calls(horizon.unwrap_or(usize::from(size > states)));
    if size > states {
        let memory = builder.memory("earlier", &Matrix::zeros(size - states, 1));
        let newest = Table::by(Selector::Step, [fill, identity.column_range(0..states)]);
        augmented_state = builder.affine(
            "augmented_state",
            Matrix::zeros(size, 1),
            &[(identity.column_range(states..size).into(), memory), (newest, augmented_state)],
        );
        let kept = builder.linear("kept", identity.row_range(0..size - states), augmented_state);
        builder.store(memory, kept);
    }
    // After the horizon, the first step's gains serve again.
    let steps: Vec<&Step> = steps.iter().chain(horizon.map(|_| &steps[0])).collect();
    let (delays, modes) =
        (if pairs.hidden_law.is_some() { 1 } else { pairs.delays.rows() }, pairs.corners.len());
    let gains = steps.iter().flat_map(|step| &step.k[..delays * modes]).map(|k| -k).collect();
    let gains = Table::over(
        &[(Selector::Step, steps.len()), (Selector::Delay, delays), (Selector::Mode, modes)],
        gains,
    );
    let input = builder.affine("input", task.operating(Role::is_input), &[(gains, augmented_state)]);
    builder.finish(input)
}

fn unsound(task: &Task, bound: Bound) -> Diagnostic {
    let help = match bound {
        Bound::Norm { .. } => "the gains of `bound = norm` often fail so; use the default, `envelope`",
        Bound::Envelope => {
            task.controller.precision.pick("weigh every state", "use `precision f64`, and weigh every state")
        }
    };
    Diagnostic::new(
        Code::Certificate,
        task.span(),
        "these gains are not shown to stabilise the plant: their cost bound diverges",
    )
    .help(help)
}
