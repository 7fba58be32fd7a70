//! The option `filter = extended`: an extended Kalman filter in the place of a law's linear one.
//!
//! The law is designed and certified behind the linear filter. At the operating point the extended one settles to the same
//! gain, and a change of its covariance only multiplies an innovation, so to first order the two loops are one.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;

use super::consistency::Trial;
use super::{needs_real_noise, varying};
use crate::Result;
use crate::certify::{Claim, largest_share};
use crate::front::model::{Feature, Role, Task};
use crate::lower::Wrapper;
use crate::lower::estimator::Filter;
use crate::lower::recursive::Recursive;
use crate::program::Program;
use crate::synth::{Design, Options};

/// The expansion of continuous noise leaves out up to 5% of its variance.
const GAIN_TOLERANCE: f64 = 0.05;

/// The words of the option, and whether each is the extended filter.
pub const FILTERS: [(&str, bool); 2] = [("linear", false), ("extended", true)];

/// The task with the filter that the option asks for.
pub fn chosen<'a>(task: Task<'a>, options: &Options) -> Result<Task<'a>> {
    let is_extended = options.word("filter", &FILTERS)?;
    let Some(option) = options.place("filter") else { return Ok(task) };
    let refusal = |span: Span, what: &str, help: &str| {
        Err(Diagnostic::new(
            Code::Method,
            span,
            format!("an extended filter in front of a law cannot take {what}"),
        )
        .label(option, "asked for here")
        .help(help))
    };
    if !task.has_filter() {
        let message = "the whole state is observed, so there is no filter to choose";
        return Err(Diagnostic::new(Code::Method, option, message).help("remove the option"));
    }
    if !is_extended {
        return Ok(task);
    }
    task.period().ok_or_else(|| task.needs_sample())?;
    if let Some((_, span)) = task.features().into_iter().find(|(feature, _)| *feature == Feature::Param) {
        return refusal(
            span,
            "a param",
            "make it a state that a little noise drives, and the filter estimates it",
        );
    }
    if let Some(output) = task.feedthrough_output() {
        return refusal(
            output.port.name.span,
            "a reading with an input in it",
            "take the input's part off the reading yourself",
        );
    }
    if let Some(goal) = task.controller.aims.tracked.first().filter(|_| task.needs_discrete_filter()) {
        let what =
            "`track` of a hidden state, or with a reading that is optional or a state that no noise drives";
        return refusal(
            goal.span,
            what,
            "model the disturbance as a state that a little noise drives, and weigh the error",
        );
    }
    let is_correlated = |point| -> Result<bool> {
        let noise =
            |terms: &[_]| task.linear(terms, "the plant")?.slope(point, &task.plant.slots(Role::is_noise));
        let shared =
            noise(&task.plant.dynamics)? * task.plant.noise_covariance() * noise(&task.measured_terms())?.t();
        Ok(!shared.is_zero())
    };
    if task.hidden_chains().is_empty() && is_correlated(&task.operating_point())? {
        return refusal(
            task.span(),
            "a noise that is in both the motion and a reading",
            "give each a noise of its own",
        );
    }
    needs_real_noise(&task).map(|()| Task { is_extended: true, ..task })
}

/// Puts the step that `build` makes behind the extended filter in the place of the certified one, if the task asks for that.
pub fn put_in_front(
    wrapper: &Wrapper,
    design: &mut Design,
    build: impl Fn(&Wrapper) -> Result<Program>,
) -> Result<()> {
    let task = wrapper.task;
    let Some(linear) = wrapper.filter.as_ref().filter(|_| task.is_extended) else { return Ok(()) };
    let filter = Recursive::extended(*task, None)?;
    let program = build(&Wrapper { recursive: Some(&filter), ..wrapper.clone() })?;
    let text = "at the operating point, the extended filter settles to the gain L, for which the claims about the loop are made";
    let remedy =
        "a state that no noise drives is never corrected in the end; add a noise to it, however small";
    let margin = GAIN_TOLERANCE - departure(task, &filter.at_operating_point()?, linear).unwrap_or(f64::NAN);
    design.claims.push(Claim::proved(text, margin).remedy(task.span(), remedy));
    design.results.extend(varying::results(&filter));
    Trial::closed_loop(filter.is_cautious()).judge(task, &program, design)?;
    design.claims.extend(varying::integration(&filter));
    design.program = Some(program);
    Ok(())
}

/// How far the two filters' corrections differ for a usual innovation, as a share of the state's usual error.
fn departure(task: &Task, dual: &Equation, linear: &Filter) -> Option<f64> {
    let followed = Vec::from_iter((0..dual.a.rows()).filter(|i| !task.unfiltered_states().contains(i)));
    let readings = Vec::from_iter(0..dual.r.rows());
    let dual = Equation {
        a: dual.a.select(&followed, &followed),
        b: dual.b.select(&followed, &readings),
        q: dual.q.select(&followed, &followed),
        s: dual.s.select(&followed, &readings),
        ..dual.clone()
    };
    let p = dual.solve()?.p;
    let innovations = dual.curvature(&p);
    let change = innovations.solve(&(dual.b.t() * &p))?.t() - linear.gain().select(&followed, &readings);
    let spread =
        |covariance: &Matrix| Matrix::column(&covariance.diagonal_entries()).map(|own| own.abs().sqrt());
    Some(largest_share(&spread(&change.t().quad(&innovations)), &Matrix::column(&p.diagonal_scales())))
}
