//! Constrained control of a jump plant with unknown probabilities (Yin, Liu and Karimi, 2014).
//! See docs/methods/multistep_jump_mpc.md.

mod certificate;
mod lmi;
mod online;
mod support;
mod table;

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::jump_plant::JumpPlant;
use super::online_sdp::{self, COST_BOUND};
use crate::front::model::{Feature, Placed, Role, Task};
use crate::problem::refusals::needs_f64;
use crate::synth::{Method, Options, Synthesis};
use crate::{Result, capacity};
use lmi::Conditions;

pub const METHOD: Method = Method {
    name: "multistep_jump_mpc",
    needs: "a mode, which may be hidden or have unknown transition probabilities, and the state observed",
    solves: "an SDP for a table of gains",
    guarantees: "mean-square stability, and the limits from the first state",
    honours: &[
        Feature::Mode,
        Feature::HiddenMode,
        Feature::UnknownTransitions,
        Feature::Param,
        Feature::StageCost,
        Feature::Limit,
    ],
    options: &["anchors", "levels", "online", "contraction"],
    extras: &[table::LEVEL.name, COST_BOUND.name],
    fit,
};

const MOST_LEVELS: usize = 50;

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let plant = JumpPlant::new(task)?;
    let contraction = options.fraction("contraction")?.unwrap_or(0.999);
    let (unknowns, entries, order) = lmi::size(&plant.regimes);
    capacity::LMI_ORDER.admit(order, task.span())?;
    capacity::SDP_UNKNOWNS.admit(unknowns, task.span())?;
    capacity::SDP_ENTRIES.admit(entries, task.span())?;
    if !options.flag("online")? {
        let anchors = anchors(&plant, options)?;
        return Ok(Box::new(move |_| table::design(&Conditions::new(&plant, contraction)?, &anchors)));
    }
    needs_f64(&task, "or leave `online` out, since the table of gains works in f32")?;
    if let Some(span) = options.place("anchors").or(options.place("levels")) {
        return Err(Diagnostic::new(
            Code::Method,
            span,
            "this option is for the table, and there is none with `online`",
        )
        .help("remove one of the two"));
    }
    let unscaled = Conditions::in_terms_of(&plant, plant.own_coordinates(), contraction);
    online_sdp::admit(&plant, |situation| unscaled.at(situation, Some(0), !plant.mode_is_observed))?;
    Ok(Box::new(move |_| online::design(&Conditions::new(&plant, contraction)?)))
}

/// As deviations, the outermost first.
fn anchors(plant: &JumpPlant, options: &Options) -> Result<Placed<Vec<Matrix>>> {
    let (task, levels) = (&plant.task, options.count("levels", MOST_LEVELS)?.unwrap_or(5));
    let centre = task.operating(Role::is_state);
    let anchors = match (options.vectors("anchors", centre.rows())?, plant.start()) {
        (Some(Placed { value, span }), _) => {
            Placed { value: value.iter().map(|anchor| anchor - &centre).collect::<Vec<_>>(), span }
        }
        (None, Some((start, span))) => {
            Placed { value: (0..levels).map(|level| &start * 0.5f64.powi(level as i32)).collect(), span }
        }
        (None, None) => {
            return Err(Diagnostic::new(
                Code::Method,
                task.span(),
                "`multistep_jump_mpc` needs states to design its table at",
            )
            .help("add `initial x = ...;`, or the option `anchors`, or `online = true`"));
        }
    };
    if anchors.value.len() > MOST_LEVELS || anchors.value.iter().any(Matrix::is_zero) {
        return Err(Diagnostic::new(
            Code::Value,
            anchors.span,
            format!("a table needs up to {MOST_LEVELS} anchors away from the operating point"),
        )
        .help("give the states furthest out that the controller must handle"));
    }
    Ok(anchors)
}

fn out_of_reach(plant: &JumpPlant, span: Span, subject: &str) -> Diagnostic {
    Diagnostic::new(
        Code::Numerical,
        span,
        format!("{subject} lies outside the region where this method finds a gain that keeps the limits"),
    )
    .label(plant.task.span(), "for this controller")
    .help("it asks for a gain that never saturates, which is cautious; choose a state nearer the operating point, or widen the limits")
}
