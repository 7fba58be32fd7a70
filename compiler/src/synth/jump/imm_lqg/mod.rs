//! The gains of `jump_lqr` behind a bank of filters that weighs the hidden mode. See docs/methods/imm_lqg.md.

mod certificate;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::coupled::{self, Search, Settled};
use super::jump_lqr::{self, forcing::Forced};
use crate::front::model::{Feature, Task};
use crate::lower::recursive::Recursive;
use crate::lower::{self, Lowered, Wrapper};
use crate::problem::refusals::needs;
use crate::problem::unsolvable::needs_input_weight;
use crate::program::{Builder, Program};
use crate::synth::estimators::consistency::Trial;
use crate::synth::estimators::{self, extended};
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::{Result, capacity};

pub const METHOD: Method = Method {
    name: "imm_lqg",
    needs: "a hidden mode, noisy outputs and a quadratic cost, without a horizon",
    solves: "coupled Riccati equations, and a Kalman filter for each mode at each step",
    guarantees: "stable gains for a mode that is learnt a step late; the loop with its filter is only simulated",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::Mode,
        Feature::HiddenMode,
        Feature::SampledDetector,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::Gate,
        Feature::StageCost,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::Delay,
        Feature::DeadTime,
        Feature::RandomDelay,
    ],
    options: &["filter"],
    extras: &[],
    fit,
};

/// What one mode would do: the input's deviation is feedforward · forcing − Kx, and any other costs by the curvature.
struct Law {
    k: Matrix,
    feedforward: Matrix,
    curvature: Matrix,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    if task.hidden_chains().is_empty() || !task.has(Feature::OutputFeedback) {
        let what = "a mode and a state that are not observed";
        return Err(needs(&task, METHOD.name, what, "mode r in 1..2 ~ markov(T);"));
    }
    task.period().ok_or_else(|| task.needs_sample())?;
    let task =
        Task { is_designed_as_sampled: task.plant.period.is_none(), ..extended::chosen(task, options)? };
    estimators::needs_real_noise(&task)?;
    let lowered = Lowered::new(task, None)?.staying_near()?;
    let problem = &lowered.problem;
    if let Some(mode) = problem.modes.iter().find(|mode| !mode.nominal.cost.r().is_definite()) {
        return Err(needs_input_weight(&mode.nominal.cost));
    }
    let states = problem.states.len();
    capacity::MOMENTS.admit(problem.modes.len().pow(2) * states * (states + 1) / 2, task.span())?;
    Ok(Box::new(move |_| design(&lowered)))
}

fn design(lowered: &Lowered) -> Result<Design> {
    let task = &lowered.task;
    let filter = match task.is_extended {
        true => Recursive::extended(*task, None)?,
        false => Recursive::linear(*task, &lower::to_be_filtered(task)?)?,
    };
    let coupled = jump_lqr::equations(lowered)?;
    let Settled { mut p, k, .. } = coupled::solve(task, &coupled, Search::USUAL)?;
    let feedforwards = Forced::new(lowered)?.stationary(&p, &k)?;
    let law = |(i, (feedforward, ahead)): (usize, (Matrix, Matrix))| Law {
        k: k[i].clone(),
        feedforward,
        curvature: coupled.frozen(&p, i).curvature(&ahead),
    };
    let mut laws: Vec<Law> = feedforwards.into_iter().zip(coupled.ahead(&p)).enumerate().map(law).collect();
    tamper("K", laws.iter_mut().map(|law| &mut law.k));
    // This also refuses a plant that no filter could follow even if it were told the mode.
    let wrapper = Wrapper { recursive: Some(&filter), ..lowered.wrapper(&k[0])? };
    let program = program(&wrapper, &laws)?;

    let (late, rate) = certificate::stable_when_late(lowered, &laws);
    let each = |matrices: &[Matrix]| Figure::per_joint_mode(task, matrices.iter().map(Figure::from));
    let results = vec![("P", each(&p)), ("K", each(&k)), ("moment_rate", Figure::Number(rate))];
    let weight = Matrix::blend(p.iter().map(|p| (1.0, p)));
    tamper("P", &mut p);
    let claims = vec![coupled.optimality(&p, &k, task.controller.precision, Search::USUAL), late];
    let mut design = Design { results, claims, warnings: Vec::new(), program: None };
    if design.claims.iter().all(|claim| claim.holds()) {
        design.claims.push(certificate::settles(task, &program, &weight, rate)?);
    }
    if design.claims.iter().all(|claim| claim.holds()) {
        Trial::closed_loop(filter.is_cautious()).judge(task, &program, &mut design)?;
    }
    design.results.extend(estimators::varying::results(&filter));
    design.claims.extend(estimators::varying::integration(&filter));
    design.claims.extend(estimators::lasting_mode(task));
    design.warnings.extend(task.controller.method.is_none().then(|| {
        let message = "behind a filter that must find the mode, the loop's stability is simulated, and not proved";
        let help = "try it in scenarios, and accept that with `method imm_lqg;`; or observe the mode, or the whole state";
        Diagnostic::new(Code::Method, task.hidden_chains()[0].0.port.name.span, message).help(help)
    }));
    Ok(Design { program: Some(program), ..design })
}

/// The input with the least expected cost if the mode were known from the next step on: each mode's own, weighed by its
/// probability times its curvature. So a mode in which an input does nothing has little say in that input.
fn program(wrapper: &Wrapper, laws: &[Law]) -> Result<Program> {
    let problem = wrapper.problem;
    let (inputs, estimated) = (problem.inputs(), problem.responding_states());
    let mut builder = Builder::new(wrapper.task);
    let known = wrapper.open(&mut builder);
    let corrected = known.corrected().expect("the filter is recursive");
    let parameter = known.parameter(&mut builder, None);

    let (mut offsets, mut on_own, mut on_shared) =
        (Matrix::zeros(0, 1), Matrix::zeros(0, 0), Matrix::zeros(0, builder.size(parameter)));
    for Law { k, feedforward, curvature } in laws {
        let mut gain = curvature * (-k).beside(&feedforward.column_range(1..feedforward.cols()));
        offsets = offsets.above(&(curvature * feedforward.column_range(0..1)));
        on_own = on_own.block_diagonal(&gain.column_range(0..estimated));
        gain.set_block(0, 0, &Matrix::zeros(inputs, estimated));
        on_shared = on_shared.above(&gain);
    }
    let pulls =
        builder.affine("pulls", offsets, &[(on_own.into(), corrected.states), (on_shared.into(), parameter)]);
    let pull = builder.product("pull", pulls, inputs, corrected.probabilities);
    let curvatures = Matrix::from_fn(inputs * inputs, laws.len(), |i, j| laws[j].curvature.as_slice()[i]);
    let curvature = builder.linear("curvature", curvatures, corrected.probabilities);
    let deviation = builder.divide("deviation", curvature, pull);
    let input = builder.affine(
        "input",
        problem.operating_input.clone(),
        &[(Matrix::identity(inputs).into(), deviation)],
    );
    known.close(&mut builder, input)?;
    builder.finish(input)
}
