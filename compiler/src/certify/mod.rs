//! Claims about a design, checked from the model and the emitted numbers by other means than found them.

mod closed_loop;
mod confidence;
mod dissipation;
mod equilibrium;
pub mod handover;
mod linear_loop;
pub mod lyapunov;
mod margins;
mod mean_square;
mod offset_free;
mod optimal;
mod plant;
mod readings;
mod sampled_cost;
mod usefulness;
mod varying_params;
mod whole_loop;

use ctl_dsl::{Code, Diagnostic, Span};

use crate::front::model::{Feature, Placed, Task};
use crate::{Result, wording};
pub use closed_loop::LATER;
pub use closed_loop::{
    SAMPLE_FASTER, emitted_gain, held_gain, loop_around, loop_in, sampled_loop, sampled_stability, stability,
    stable_when_sampled, unsampled, worse_when_sampled,
};
pub use confidence::confidence;
pub use dissipation::Dissipation;
pub use linear_loop::LinearLoop;
#[cfg(feature = "cli")]
pub use linear_loop::controller_system;
pub use margins::{margins, thin_margins};
pub use mean_square::MeanSquare;
pub use offset_free::{no_tracked_error, offset_free, stable_and_offset_free};
pub use optimal::{
    dominance, excess, largest_share, riccati, riccati_residual, riccati_residual_in, riccati_within,
    semidefinite,
};
pub use plant::SampledPlant;
pub use sampled_cost::{sampled_cost, worst_ratio};
pub use usefulness::warnings;
pub use varying_params::{blends, quadratic_stability, sampled_under_params, trial_points};
pub use whole_loop::JumpLoop;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    Proved,
    /// Checked at some points only.
    Sampled,
    Assumed,
}

impl Basis {
    pub fn name(self) -> &'static str {
        match self {
            Basis::Proved => "proved",
            Basis::Sampled => "sampled",
            Basis::Assumed => "assumed",
        }
    }
}

/// What a method promises, so that a pass can weaken it and two methods can be compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guarantee {
    Limits,
    RecursiveFeasibility,
    Stability,
    Optimality,
    Nonlinear,
}

impl Guarantee {
    /// Completes "it guarantees ...".
    pub fn describe(self) -> &'static str {
        match self {
            Guarantee::Limits => "that the limits hold in spite of the noise or the jumps",
            Guarantee::RecursiveFeasibility => "that every later step has a plan",
            Guarantee::Stability => "a stable loop",
            Guarantee::Optimality => "the least cost",
            Guarantee::Nonlinear => "its claims for the real plant, and not only for its linearisation",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Claim {
    pub text: String,
    pub basis: Basis,
    /// If it is one that a pass may weaken.
    pub guarantee: Option<Guarantee>,
    /// How far the claim is from failing; `None` for an assumption.
    pub margin: Option<f64>,
    /// What to do if it fails, and where. Without one, the numbers are to blame.
    remedy: Option<&'static str>,
    span: Option<Span>,
    #[cfg(test)]
    pub origin: &'static std::panic::Location<'static>,
}

#[cfg(test)]
thread_local! {
    pub static FAILED: std::cell::RefCell<Vec<Claim>> = const { std::cell::RefCell::new(Vec::new()) };
}

impl Claim {
    /// It holds if `margin` is above zero, which NaN is not.
    #[cfg_attr(test, track_caller)]
    pub fn proved(text: impl Into<String>, margin: f64) -> Self {
        Self {
            text: text.into(),
            basis: Basis::Proved,
            guarantee: None,
            margin: Some(margin),
            remedy: None,
            span: None,
            #[cfg(test)]
            origin: std::panic::Location::caller(),
        }
    }

    pub fn assumed(text: impl Into<String>) -> Self {
        Self { basis: Basis::Assumed, margin: None, ..Self::proved(text, 0.0) }
    }

    pub fn of(self, guarantee: Guarantee) -> Self {
        Self { guarantee: Some(guarantee), ..self }
    }

    pub fn sampled(self) -> Self {
        Self { basis: Basis::Sampled, ..self }
    }

    pub fn remedy(self, span: Span, remedy: &'static str) -> Self {
        Self { span: Some(span), remedy: Some(remedy), ..self }
    }

    /// For a claim that a shorter period would make true.
    pub fn at_period(self, sample: Placed<f64>) -> Self {
        self.remedy(sample.span, SAMPLE_FASTER)
    }

    pub fn fails_for_its_period(&self) -> bool {
        self.remedy == Some(SAMPLE_FASTER) && !self.holds()
    }

    pub fn holds(&self) -> bool {
        let holds = self.margin.is_none_or(|margin| margin > 0.0);
        #[cfg(test)]
        FAILED.with_borrow_mut(|failed| failed.extend((!holds).then(|| self.clone())));
        holds
    }
}

/// The least of `values`, or NaN if one of them is.
pub fn least(values: impl IntoIterator<Item = f64>) -> f64 {
    values
        .into_iter()
        .fold(f64::INFINITY, |least, value| if value < least || value.is_nan() { value } else { least })
}

/// The greatest of `values`, or NaN if one of them is.
pub fn greatest(values: impl IntoIterator<Item = f64>) -> f64 {
    -least(values.into_iter().map(|value| -value))
}

/// Stops the build at the first claim that fails.
pub fn enforce(task: &Task, claims: &[Claim]) -> Result<()> {
    let (_, failed): (Vec<_>, Vec<_>) = claims.iter().partition(|claim| claim.holds());
    let Some(claim) = failed.first() else { return Ok(()) };
    let message = format!(
        "the design of `{}` fails its certificate; it is not true that {}",
        task.controller.name.text, claim.text
    );
    let help = claim.remedy.map_or_else(|| conditioning_help(task), str::to_owned);
    Err(Diagnostic::new(Code::Certificate, claim.span.unwrap_or(task.span()), message).help(help))
}

/// For a fault that lies in the numbers, and not in the model.
pub fn conditioning_help(task: &Task) -> String {
    let wider = task.controller.precision.pick("", ", or use `precision f64`");
    format!("the problem is too badly conditioned: bring signals and weights nearer to 1{wider}")
}

/// What a design takes for granted because of how the model is stated.
pub fn assumptions(task: &Task) -> Vec<Claim> {
    let mut claims = Vec::new();
    if task.is_linearised() {
        claims.push(Claim::assumed(
            "the plant stays near enough to the operating point for its linearisation to hold",
        ));
    }
    claims.extend(task.approximated_goals().into_iter().map(|what| {
        Claim::assumed(format!("the plant stays near enough to the operating point for {what} to hold"))
    }));
    let optional = Vec::from_iter(task.optional_readings().map(|observed| &observed.port.name.text));
    claims.extend((!optional.is_empty() && !task.controller.is_estimator).then(|| {
        let settled = if task.has(Feature::Final) { "" } else { ", and once the filter's gain has settled" };
        Claim::assumed(format!(
            "no reading of {} is lost: the claims about the loop hold only while they come{settled}; the hard limits on the input hold always",
            wording::names(optional)
        ))
    }));
    let ignored = task.ignored_names();
    if !ignored.is_empty() {
        let names = wording::names(ignored);
        claims.push(Claim::assumed(format!(
            "{names} may drift, as no cost, limit or needed state depends on that; the other claims are about the rest of the loop"
        )));
    }
    claims
}
