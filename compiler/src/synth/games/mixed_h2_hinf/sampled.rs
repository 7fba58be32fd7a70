//! A law with memory, or one that is told the gain's disturbance: the game is played on the sampled and augmented plant.
//! Separation does not hold for a gain, so the gain and the cost are those of the whole loop.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, lyapunov};

use super::METHOD;
use crate::Result;
use crate::certify::{self, Claim, JumpLoop};
use crate::front::model::{Role, Task};
use crate::lower::Lowered;
use crate::problem::refusals::cannot_honour;
use crate::program::Program;
use crate::synth::lmi::gain_goal::Goal;
use crate::synth::lmi::robust_loop;
use crate::synth::{Design, Figure, Options};
use crate::tamper::tamper;
use crate::wording::number;

/// The rounding of a cost, against its bound.
const ROUNDING: f64 = 1e-6;

pub fn refuse_misfits(task: &Task, goal: &Goal, options: &Options) -> Result<()> {
    goal.refuse_delayed_source(task, METHOD.name)?;
    let states = task.plant.slots(Role::is_state);
    if let Some(delayed) =
        task.delayed().iter().find(|delayed| task.tape(&[delayed.source]).reads(&states).is_some())
    {
        let help = "delay the inputs instead, or leave out the cost, which makes this a model for `hinf`";
        return Err(cannot_honour(METHOD.name, delayed.span, "a past value of a state", help));
    }
    let of_the_loops = ["initial_gain", "estimator", "tolerance", "iterations"];
    of_the_loops.iter().find_map(|name| options.place(name)).map_or(Ok(()), |span| {
        Err(Diagnostic::new(Code::Method, span, "this option is for state feedback in continuous time")
            .help("remove it; under `track`, `delta` or a dead time, the sampled game is solved directly"))
    })
}

pub fn design(lowered: &Lowered, goal: &Goal) -> Result<Design> {
    let Lowered { task, problem, .. } = lowered;
    let bound = goal.most();
    let span = goal.bound.map_or(goal.span, |bound| bound.span);
    let mut law = saddle_point(lowered, bound).ok_or_else(|| {
        Diagnostic::new(Code::Numerical, span, "the sampled plant's game has no solution at this gain")
            .help("raise the bound: a dead time, the period and each further term of the cost add to the least gain")
    })?;
    tamper("P", [&mut law.p]);
    let cost_bound = (&law.p * problem.plant().process_noise()).trace();

    let mut tried = Vec::new();
    for program in robust_loop::programs(lowered, std::slice::from_ref(&law.k)) {
        let program = program?;
        let (gain, cost) = figures(lowered, goal, &program)?;
        tried.push((gain, cost, program));
        if gain < bound {
            break;
        }
    }
    let (gain, cost, program) = tried.swap_remove(tried.len() - 1);
    let tracked = task.controller.aims.tracked.first();
    goal.refuse_cost_of_tracking(task, gain)?;

    let text = format!(
        "the whole loop is stable with a gain below {} at its samples, for a held disturbance",
        number(bound)
    );
    let mut claims = vec![Claim::proved(text, bound - gain).remedy(span, "raise the bound")];
    claims.extend(certify::offset_free(task, &program, &[task.operating_point()])?);
    let mut results = vec![
        ("K", (&law.k).into()),
        ("P", (&law.p).into()),
        ("cost", Figure::Number(cost)),
        ("gain", Figure::Number(gain)),
    ];
    let spare = (cost_bound - cost) / cost_bound.max(f64::MIN_POSITIVE)
        + ROUNDING.max(1e3 * task.controller.precision.epsilon());
    let mut warnings = Vec::new();
    if let Some(tracked) = tracked.filter(|_| spare <= 0.0) {
        let message = format!(
            "this raises the average cost to {}, above the game's bound of {}",
            number(cost),
            number(cost_bound)
        );
        warnings.push(
            Diagnostic::new(Code::Method, tracked.span, message)
                .help("a longer `offset_time` passes on less noise"),
        );
    } else {
        claims.push(Claim::proved("the average `cost` at the samples is at most `cost_bound`", spare));
        results.push(("cost_bound", Figure::Number(cost_bound)));
    }
    Ok(Design { results, claims, warnings, program: Some(program) })
}

/// The disturbance is a second input, whose weight is negative. The cost is that of a unit of time, as the gain is.
fn saddle_point(Lowered { problem, .. }: &Lowered, level: f64) -> Option<Solution> {
    let plant = problem.plant();
    let cost = plant.cost.times(problem.stage_weight.recip());
    let entry = &plant.dynamics.disturbance * level.recip();
    let game = Equation {
        time: Time::Discrete,
        a: plant.dynamics.state.clone(),
        b: plant.dynamics.input.beside(&entry),
        q: cost.q(),
        s: cost.s().beside(&(&entry * 0.0)),
        r: cost.r().block_diagonal(&-Matrix::identity(entry.cols())),
    };
    let Solution { p, k } = game.solve()?;
    let k = k.row_range(0..problem.inputs());
    let is_concave = (-entry.quad(&p)).shifted(1.0).is_definite();
    let is_stable = plant.equation(Time::Discrete).closed_loop(&k).spectral_radius() < 1.0;
    (is_concave && is_stable).then_some(Solution { p, k })
}

/// The gain and the average cost of the noise. NaN unless the loop is stable.
fn figures(Lowered { task, problem, .. }: &Lowered, goal: &Goal, program: &Program) -> Result<(f64, f64)> {
    let point = task.operating_point();
    let weight = task.stage_cost(&point)?.weight;
    let whole = JumpLoop::each(task, program, &[vec![point]], &goal.channel.from, false)?.swap_remove(0);
    let plant = &whole.modes[0].plant;
    let gain =
        whole.system(&plant.slope(&goal.channel.to, "the output of the gain")?).peak_gain(Time::Discrete);
    let weighed = whole.system(&plant.values.row_range(0..weight.rows()));
    let own = 0..problem.plant_states();
    let noise = problem.plant().process_noise().block(own.clone(), own.clone());
    let cost = lyapunov::solve(Time::Discrete, &weighed.a, &weighed.c.quad(&weight))
        .map(|to_go| (to_go.block(own.clone(), own) * noise).trace());
    Ok((gain.unwrap_or(f64::NAN), cost.unwrap_or(f64::NAN)))
}
