//! Equations as matrices.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::{Matrix, Time, hold_inputs, integrate_noise};

use super::{Noise, Point, Role, Signal, Task};
use crate::front::expr::{Slot, Tape, Term};
use crate::{Result, wording};

/// Terms that are affine in the plant's variables, or that `linearize` lets a method take so.
pub struct Linear<'a> {
    task: Task<'a>,
    pub tape: Tape,
}

/// value + state·δx + input·δu + noise·δw, in deviations from a point.
#[derive(Clone, Debug)]
pub struct Affine {
    pub value: Matrix,
    pub state: Matrix,
    pub input: Matrix,
    pub noise: Matrix,
    /// The slope in the references and measured disturbances.
    pub given: Matrix,
}

pub fn no_derivative(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Structure, span, "this has no finite value or no derivative at the operating point")
        .help("move the operating point, or write the term in a smooth form")
}

pub fn overflow(sample: Span) -> Diagnostic {
    Diagnostic::new(Code::Numerical, sample, "the plant's motion overflows within one period")
        .help("choose a shorter period")
}

impl Linear<'_> {
    pub fn slope(&self, point: &Point, slots: &[Slot]) -> Result<Matrix> {
        self.tape.jacobian(point, slots).map_err(no_derivative)
    }

    pub fn at(&self, point: &Point) -> Result<Affine> {
        let slope = |role| self.slope(point, &self.task.plant.slots(role));
        Ok(Affine {
            state: self.slope(point, &self.task.augmented_state())?,
            input: slope(Role::is_input)?,
            noise: slope(Role::is_noise)?,
            given: self.slope(point, &self.task.exogenous_slots())?,
            value: Matrix::column(&self.tape.at(point)),
        })
    }
}

impl<'a> Task<'a> {
    /// `what` names the terms in an error.
    pub fn linear(&self, terms: &[Term], what: &str) -> Result<Linear<'a>> {
        let tape = self.tape(terms);
        match self.nonlinear_term(&tape, 1) {
            Some(span) if self.controller.linearize.is_none() => {
                Err(Diagnostic::new(Code::Structure, span, format!("this term makes {what} nonlinear"))
                    .label(self.span(), "this controller needs a linear model")
                    .help("name the operating point to design at, as in `linearize x = 0, u = 0;`"))
            }
            _ => Ok(Linear { task: *self, tape }),
        }
    }

    /// The first that has a higher degree than this in the plant's variables.
    pub(super) fn nonlinear_term(&self, tape: &Tape, degree: i32) -> Option<Span> {
        let mut variables = self.plant.variables();
        if self.is_bilinear && degree == 1 {
            let noises = self.plant.slots(Role::is_noise);
            variables.retain(|slot| !noises.contains(slot));
        }
        tape.beyond(&variables, 0..=degree)
    }

    pub fn equations(&self) -> Result<Linear<'a>> {
        self.linear(&self.plant.motion_terms(self.history()), "the plant")
    }

    /// The plant in deviations from `point`: `value` is how far the state moves from there, per step or unit of time.
    pub fn dynamics(&self, point: &Point) -> Result<Affine> {
        self.dynamics_without(&self.ignored_states(), point)
    }

    /// The same, with these states silenced.
    pub fn dynamics_without(&self, ignored: &[usize], point: &Point) -> Result<Affine> {
        let mut dynamics = self.equations()?.at(point)?;
        let states =
            Matrix::column(&self.augmented_state().iter().map(|&slot| point[slot]).collect::<Vec<_>>());
        let inputs = self.operating(Role::is_input);
        if self.plant.time == Time::Discrete {
            dynamics.value = dynamics.value - &states;
        }
        self.silence(ignored, &mut dynamics);
        let Some(linearize) = &self.controller.linearize else { return Ok(dynamics) };
        // The plant need rest only while the noise has its mean.
        let is_off_its_mean =
            |(signal, noise): (&Signal, &Noise)| point[signal.slots.clone()] != noise.law.mean;
        if self.is_bilinear && self.plant.noises().any(is_off_its_mean) {
            return Ok(dynamics);
        }

        let size = |slope: &Matrix, values: &Matrix| slope.map(f64::abs) * values.map(f64::abs);
        let slots: Vec<Slot> = self.plant.delayed.iter().map(|delayed| delayed.slot).collect();
        let on_past = self.equations()?.slope(point, &slots)?;
        let past = self.operating_values(&slots);
        let allowed = (size(&self.plant.time.drift(&dynamics.state), &states)
            + size(&dynamics.input, &inputs)
            + size(&on_past, &past))
            * super::AS_TYPED;
        let moves = |&i: &usize| {
            dynamics.value[(i, 0)].abs() > allowed[(i, 0)] + 1e-12 * (1.0 + states[(i, 0)].abs())
        };
        if let Some(i) = (0..states.rows()).find(moves) {
            let per = if self.plant.time == Time::Discrete { "step" } else { "unit of time" };
            let (name, change) =
                (&self.plant.entry_names(Role::is_state)[i], wording::number(dynamics.value[(i, 0)]));
            return Err(Diagnostic::new(
                Code::Structure,
                linearize.span,
                "the operating point is not an equilibrium",
            )
            .label(self.plant.equations[i], format!("there, `{name}` changes by {change} per {per}"))
            .help("give states and inputs at which the plant rests; those left out are 0"));
        }
        dynamics.value = &dynamics.value * 0.0;
        Ok(dynamics)
    }

    /// As [`Task::dynamics`], for a method that has no feedforward to cancel a constant term.
    pub fn resting_dynamics(&self, point: &Point) -> Result<Affine> {
        let dynamics = self.dynamics(point)?;
        match dynamics.value.as_slice().iter().position(|&change| change != 0.0) {
            None => Ok(dynamics),
            Some(i) => Err(Diagnostic::new(Code::Structure, self.plant.equations[i], "the plant does not rest at zero")
                .label(self.span(), "this controller regulates to an equilibrium")
                .help("this equation has a constant term or a noise with a mean; name an equilibrium with `linearize`")),
        }
    }

    /// From one call of the controller to the next, with the input held. The noise, too, is taken as held.
    pub fn stepped(&self, dynamics: &Affine) -> Result<Affine> {
        if self.plant.time == Time::Discrete {
            return Ok(dynamics.clone());
        }
        let sample = self.controller.sample.ok_or_else(|| self.needs_sample())?;
        let (state, integral) =
            hold_inputs(&dynamics.state, &Matrix::identity(dynamics.state.rows()), sample.value)
                .ok_or_else(|| overflow(sample.span))?;
        let Affine { value, input, noise, given, .. } = dynamics;
        let [value, input, noise, given] = [value, input, noise, given].map(|slope| &integral * slope);
        Ok(Affine { state, value, input, noise, given })
    }

    /// The covariance of what the noise adds to the state in a step, above what it adds to some outputs, whose slope in it
    /// is `on_outputs`. White noise in continuous time is integrated exactly, and an output has its mean over the step.
    pub fn noise_of_a_step(&self, dynamics: &Affine, on_outputs: &Matrix) -> Result<Matrix> {
        let noise = self.plant.noise_covariance();
        let mut joint = self.stepped(dynamics)?.noise.above(on_outputs).t().quad(&noise);
        if let Some(sample) = self.controller.sample.filter(|_| self.plant.time == Time::Continuous) {
            let own = integrate_noise(&dynamics.state, &dynamics.noise.t().quad(&noise), sample.value);
            joint = joint * sample.value.recip();
            joint.set_block(0, 0, &own.ok_or_else(|| overflow(sample.span))?);
        }
        Ok(joint)
    }

    pub fn needs_sample(&self) -> Diagnostic {
        let message =
            format!("`{}` needs a period, since its plant is in continuous time", self.controller.name.text);
        Diagnostic::new(Code::Statement, self.span(), message).help("add one, as in `sample 0.01;`")
    }
}
