//! The option `design`: whether a continuous plant's law is that of continuous time, or that of the sampled plant.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Time;

use crate::Result;
use crate::certify::{self, Claim};
use crate::front::model::{Feature, Task};
use crate::program::Program;
use crate::synth::{Design, Figure, Options, Synthesis};

/// A sampled design that saves more than this share of the cost is worth a warning.
const WORTH_A_WARNING: f64 = 0.1;

#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Continuous,
    Sampled,
}

/// How many times what the second program costs on the sampled plant the first does; NaN if that cannot be had.
type CostRatio = fn(&Task, [&Program; 2]) -> Result<f64>;

/// A method that can design either way.
pub struct EitherTime {
    pub fit: for<'a> fn(Task<'a>, &Options) -> Result<Synthesis<'a>>,
    /// Without one, the two designs are not compared.
    pub cost_ratio: Option<CostRatio>,
}

impl EitherTime {
    /// Without the option, the design is continuous unless that fails its certificate when sampled.
    pub fn fit<'a>(self, task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
        let wanted = wanted(&task, options)?;
        let sampled = Task { is_designed_as_sampled: true, ..task };
        // A continuous filter holds each reading, so it would misjudge the speed of a position that runs on.
        let sees_a_drift =
            || task.controller.sample.is_some() && !task.ignored_states_in_the_loop().is_empty();
        // A filter for the states of a `tf` is tuned in discrete time.
        let is_tuned = task.controller.sample.is_some() && task.has_noiseless_transfer();
        let is_stepped = is_tuned || (task.plant.period.is_none() && filters_in_steps(&task));
        if wanted.map_or_else(|| is_stepped || sees_a_drift(), |wanted| wanted == Wanted::Sampled) {
            let synthesis = (self.fit)(sampled, options)?;
            return Ok(Box::new(move |progress| Ok(marked(&sampled, synthesis(progress)?))));
        }
        let first = (self.fit)(task, options)?;
        let Some(sample) = task.controller.sample.filter(|_| task.plant.time == Time::Continuous) else {
            return Ok(first);
        };
        let second = (wanted.is_none() && has_continuous_part(&task)).then(|| (self.fit)(sampled, options));
        Ok(Box::new(move |progress| {
            let mut design = marked(&task, first(progress)?);
            let Some(second) = second else { return Ok(design) };
            let other = || second.and_then(|second| second(progress));
            if design.claims.iter().any(Claim::fails_for_its_period) {
                let at_period =
                    |refusal: Diagnostic| refusal.label(sample.span, "when sampled at this period");
                return Ok(marked(&sampled, other().map_err(at_period)?));
            }
            let is_plain = task.controller.horizon.is_none() && task.previous().is_empty();
            let Some(cost_ratio) = self.cost_ratio.filter(|_| is_plain) else { return Ok(design) };
            if let (Some(own), Ok(Design { program: Some(other), .. })) = (&design.program, &other()) {
                let saving = 1.0 - cost_ratio(&task, [own, other])?.recip();
                if saving > WORTH_A_WARNING {
                    let message = format!(
                        "at this period, a design for the sampled plant would cost up to {:.0}% less",
                        100.0 * saving
                    );
                    let help = "ask for it with the method's option `design = sampled;`, or keep this one with `design = continuous;`";
                    design.warnings.push(Diagnostic::new(Code::Method, sample.span, message).help(help));
                }
            }
            Ok(design)
        }))
    }
}

/// A filter knows the mode at the samples only, and under params it is the loop from sample to sample that is certified.
/// A covariance on the target moves in steps too.
fn filters_in_steps(task: &Task) -> bool {
    task.has_filter()
        && (task.has(Feature::Mode)
            || task.has(Feature::Param)
            || task.needs_discrete_filter()
            || task.is_extended)
}

fn has_continuous_part(task: &Task) -> bool {
    task.delayed().is_empty() && (!task.counts_calls() || task.has(Feature::OutputFeedback))
}

fn marked(task: &Task, mut design: Design) -> Design {
    let is_continuous = !task.is_designed_as_sampled && has_continuous_part(task);
    design
        .results
        .push(("design", Figure::Text(if is_continuous { "continuous" } else { "sampled" }.to_owned())));
    design
}

fn wanted(task: &Task, options: &Options) -> Result<Option<Wanted>> {
    let Some(span) = options.place("design") else { return Ok(None) };
    let wanted =
        options.word("design", &[("continuous", Wanted::Continuous), ("sampled", Wanted::Sampled)])?;
    let refusal = |message: &str| Err(Diagnostic::new(Code::Method, span, message).help("remove the option"));
    match wanted {
        _ if task.plant.time == Time::Discrete => refusal("this option is for a plant in continuous time"),
        Wanted::Sampled if task.controller.sample.is_none() => Err(task.needs_sample()),
        Wanted::Continuous if task.needs_discrete_filter() || task.is_extended => refusal(
            "this filter updates its covariance or its disturbances at each call, so the design is that of the sampled plant",
        ),
        Wanted::Continuous if filters_in_steps(task) => {
            refusal("behind a filter, with a mode or a param, the design is that of the sampled plant")
        }
        Wanted::Continuous if !has_continuous_part(task) => refusal(
            "a horizon, a dead time, `delta` or `track` counts calls, so the design is that of the sampled plant",
        ),
        _ => Ok(Some(wanted)),
    }
}

/// For a plant without modes: from the worst start, or behind a filter, in the long run under the noise.
pub fn cost_ratio(task: &Task, programs: [&Program; 2]) -> Result<f64> {
    let point = task.operating_point();
    let weight = task.stage_cost(&point)?.weight;
    let [own, other] = programs.map(|program| certify::sampled_cost(task, program, &point, &weight));
    Ok(own?.zip(other?).map_or(f64::NAN, |(own, other)| match task.has(Feature::OutputFeedback) {
        true => own.1 / other.1,
        false => certify::worst_ratio(&own.0, &other.0),
    }))
}
