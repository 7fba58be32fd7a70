//! State feedback that puts the poles at given places, or in a disk. See docs/methods/placement.md.

mod disk;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Complex, Matrix, Time, lyapunov, placement, reach};

use crate::certify::{self, Claim};
use crate::front::model::{Demand, Feature, Placed, Task};
use crate::lower::Lowered;
use crate::problem::refusals::{cannot_honour, needs};
use crate::problem::unsolvable::Culprit;
use crate::synth::riccati::sampling::EitherTime;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::{Result, capacity};

pub const METHOD: Method = Method {
    name: "placement",
    needs: "the state observed, and places or a disk for the poles",
    solves: "for eigenvectors; for a disk a Riccati equation, or an LMI under params",
    guarantees: "the poles where they are required, and a stable loop",
    honours: &[
        Feature::Poles,
        Feature::ExactPoles,
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::StageCost,
        Feature::Param,
        Feature::Delay,
        Feature::DeadTime,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Track,
    ],
    options: &["offset_time", "design"],
    extras: &[],
    fit,
};

/// A pole that no input moves counts as required if it is this near to one that is, against its distance from rest. A
/// repeated one splits by about so much.
const SAME_POLE: f64 = 1e-6;

/// Of the poles that no input moves, each of which costs a decomposition, so many are looked at.
const MOST_NAMED: usize = 32;

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let requirements = &task.controller.aims.requirements;
    let first = requirements
        .first()
        .ok_or_else(|| needs(&task, METHOD.name, "a `require` on the poles", "require poles == [-1; -2];"))?;
    if let Some(second) = requirements.get(1) {
        return Err(cannot_honour(METHOD.name, second.span, "a second `require` on the poles", "remove one")
            .label(first.span, "the first"));
    }
    match first.demand {
        Demand::Poles { centre, radius } => {
            disk::fit(task, Placed { value: (centre, radius), span: first.span }, options)
        }
        _ => EitherTime { fit: fit_in_one_time, cost_ratio: None }.fit(task, options),
    }
}

fn fit_in_one_time<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let requirement = &task.controller.aims.requirements[0];
    let Demand::ExactPoles(written) = &requirement.demand else {
        unreachable!("the method honours no other `require`")
    };
    if let Some((_, span)) = task.features().into_iter().find(|(feature, _)| *feature == Feature::Param) {
        let help = "one gain cannot hold the poles still while the plant varies; write `require poles in disk(centre, radius);`";
        return Err(cannot_honour(METHOD.name, span, "a param together with exact poles", help));
    }
    let lowered = Lowered::new(task, options.offset_time()?)?.staying_near()?;
    let problem = &lowered.problem;
    capacity::PLACED.admit(problem.states.len(), requirement.span)?;
    let period = task.controller.sample.filter(|_| problem.time == Time::Discrete);
    let mut poles =
        Vec::from_iter(written.iter().map(|pole| period.map_or(*pole, |period| (pole * period.value).exp())));
    // Each entry of a delay line keeps its pole at zero, which makes the law a predictor.
    poles.resize(problem.states.len(), Complex::from(0.0));
    Ok(Box::new(move |_| at_places(&lowered, Placed { value: poles, span: requirement.span })))
}

fn at_places(lowered: &Lowered, Placed { value: mut poles, span }: Placed<Vec<Complex>>) -> Result<Design> {
    let Lowered { task, problem, .. } = lowered;
    let (time, tolerance) = (problem.time, task.controller.precision.pick(1e-6, 1e-3));
    let equation = problem.plant().equation(time);
    let mismatch = |closed: &Matrix, wanted: &[Complex]| {
        closed.eigenvalues().map_or(f64::NAN, |own| placement::mismatch(time, &own, wanted))
    };
    let k = placement::place(time, &equation.a, &equation.b, &poles);
    let Some(k) = k.filter(|k| mismatch(&equation.closed_loop(k), &poles) < tolerance) else {
        let rest = f64::from(time == Time::Discrete);
        let is_required =
            |pole: Complex| poles.iter().any(|own| (own - pole).norm() < SAME_POLE * (own - rest).norm());
        return Err(immovable(task, &equation, &is_required, span).unwrap_or_else(|| {
            Diagnostic::new(Code::Numerical, span, "no gain was found that places these poles accurately")
                .help("many poles to an input, or poles far from the plant's own, are too sensitive; ask for a disk, or minimise a cost")
        }));
    };
    let wrapper = lowered.wrapper(&k)?;
    let program = wrapper.linear_program(lowered.about_the_target(std::slice::from_ref(&k))?)?;

    let mut others = Vec::new();
    others.extend(problem.has_delay().then_some("the delay lines'"));
    if let Some(rate) = wrapper.rate {
        poles.extend(vec![Complex::from(1.0 - rate); problem.plant_states()]);
        others.push("the disturbance estimate's");
    }
    let text = format!(
        "{}the poles are the required ones{}: the characteristic polynomials agree to a relative {tolerance:e}",
        if time == Time::Continuous { certify::unsampled(task) } else { "" },
        others.iter().map(|other| format!(" and {other}")).collect::<String>(),
    );
    let closed = certify::loop_in(time, task, &program, &task.operating_point())?;
    let mut claims = vec![Claim::proved(text, tolerance - mismatch(&closed, &poles))];
    claims.extend(
        (time == Time::Continuous).then(|| certify::stability("the closed loop is stable", time, &[closed])),
    );
    claims.extend(certify::stable_and_offset_free(task, &program)?);
    Ok(Design { results: results(task, &equation, &k), claims, warnings: Vec::new(), program: Some(program) })
}

/// The refusal for a pole that no input reaches, and that is not allowed to stay.
fn immovable(
    task: &Task,
    plant: &Equation,
    may_stay: &dyn Fn(Complex) -> bool,
    span: ctl_dsl::Span,
) -> Option<Diagnostic> {
    let motions = reach::all_unreached(plant.time, &plant.a, &plant.b, MOST_NAMED);
    let culprit = Culprit::of(task, &motions.into_iter().find(|motion| !may_stay(motion.pole))?)?;
    let help = "allow for that pole where it is, or add an input that acts on its motion";
    Some(
        culprit
            .refusal(task, "the plant is not controllable: no input reaches", help)
            .label(span, "this would move it"),
    )
}

/// The cost-to-go of the law under a cost; `None` unless its loop is stable.
fn cost_to_go(plant: &Equation, k: &Matrix) -> Option<Matrix> {
    lyapunov::solve(plant.time, &plant.closed_loop(k), &plant.stage_cost(k))
}

fn results(task: &Task, plant: &Equation, k: &Matrix) -> Vec<(&'static str, Figure)> {
    let mut results = vec![("K", k.into())];
    results.extend(plant.closed_loop(k).eigenvalues().map(|poles| ("poles", Figure::poles(&poles))));
    results.extend(
        task.controller.aims.stage_cost.and_then(|_| cost_to_go(plant, k)).map(|p| ("P", Figure::Matrix(p))),
    );
    results
}
