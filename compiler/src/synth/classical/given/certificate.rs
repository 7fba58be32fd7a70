//! The checks of a designed law, on one that is given.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Complex, Matrix, Time, lyapunov};

use super::METHOD;
use super::realisation::Realisation;
use crate::certify::{self, Claim, Dissipation, Guarantee, JumpLoop, LinearLoop, MeanSquare, SampledPlant};
use crate::front::model::{Feature, GivenLaw, Point, Role, Task};
use crate::problem::refusals::{cannot_honour, refusal};
use crate::program::Program;
use crate::synth::lmi::gain_goal::Goal;
use crate::synth::lmi::robust_loop::{self, ParamPoints};
use crate::synth::{Design, Figure};
use crate::{Result, capacity, wording};

/// A Lyapunov function for all values of the params is sought for loops of up to so many states, times the modes. Beyond
/// that it takes minutes.
const MOST_FOR_ONE_FUNCTION: usize = 40;

pub struct Checks<'a> {
    task: Task<'a>,
    law: &'a GivenLaw,
    points: ParamPoints,
    goal: Option<Goal<'a>>,
    /// Whether modes or a noise change the loop's matrices.
    is_random: bool,
    /// Whether the cost is quadratic, and the law rests at the operating point. Else only a scenario measures it.
    has_a_cost: bool,
}

impl<'a> Checks<'a> {
    pub fn new(task: Task<'a>, law: &'a GivenLaw, realisation: &Realisation) -> Result<Self> {
        let is_random = task.modes_and_delays().len() > 1 || task.is_bilinear;
        let goal = Goal::of(&task, METHOD.name)?;
        goal.iter().try_for_each(|goal| goal.refuse_delayed_source(&task, METHOD.name))?;
        let has_params = task.has(Feature::Param);
        let is_told_late = task.has(Feature::SampledDetector) || task.clues().iter().any(|clue| clue.is_late);
        let needs_whole_loop = goal.is_some() && (is_random || has_params) || is_random && has_params;
        if task.has_memory() || is_told_late || needs_whole_loop {
            task.period().ok_or_else(|| task.needs_sample())?;
        }
        if let Some((_, chain)) = task.plant.chains().find(|(_, chain)| chain.varies()) {
            let what = "transitions that depend on a param";
            return Err(cannot_honour(
                METHOD.name,
                chain.span,
                what,
                "check the law for each set of them, with `--set`",
            ));
        }
        if task.is_bilinear {
            let noises = task.plant.slots(Role::is_noise);
            let signals = [task.planned_state(), noises.clone()].concat();
            let curved = task.tape(&task.plant.dynamics).beyond(&noises, 0..=1);
            if let Some(span) = curved.or(task.tape(&task.measured_terms()).beyond(&signals, 0..=1)) {
                let message = "a noise may multiply a signal only in the plant's equations, and only once";
                return Err(refusal(METHOD.name, span, message, "write the plant as in `(A + a * A1) * x`"));
            }
        }
        task.equations()?;
        task.linear(&task.measured_terms(), "an observed output")?;
        let points = ParamPoints::new(&Task { is_filtered: true, ..task })?;
        if is_random {
            let size = task.planned_state().len() + realisation.first_memory.rows();
            capacity::MOMENTS.admit(task.situations()?.pairs.len() * size * (size + 1) / 2, task.span())?;
        }
        let has_a_cost = realisation.rests && !task.has(Feature::EconomicCost);
        Ok(Self { task, law, points, goal, is_random, has_a_cost })
    }

    pub fn design(&self, program: Program) -> Result<Design> {
        let task = &self.task;
        let nominal = task.operating_point();
        let scope = if self.points.variants.len() > 1 { ", at the nominal params" } else { "" };
        let (claim, results) = self.held_at(&program, &nominal, scope)?;
        let mut design = Design { results, claims: vec![claim], warnings: Vec::new(), program: None };
        if self.points.variants.len() > 1 {
            self.under_params(&program, &mut design)?;
        }
        let is_centred = |point: &Point| {
            task.resting_dynamics(point).is_ok()
                && task.stage_cost(point).is_ok_and(|cost| cost.centred().is_ok())
                && task.tape(&task.measured_terms()).at(point)
                    == task.tape(&task.measured_terms()).at(&nominal)
        };
        if self.has_a_cost && task.initial_state().is_some() && task.modes_and_delays().iter().all(is_centred)
        {
            let cost = match self.is_random || task.period().is_none() {
                true => MeanSquare::new(task, &program, &nominal, &[])?.cost_from_the_start(&program)?,
                false => self.steady_cost(&program)?,
            };
            design.results.extend(cost.map(|cost| ("cost", Figure::Number(cost))));
        }
        if let Some(goal) = &self.goal {
            self.gain(goal, &program, &mut design)?;
        }
        Ok(Design { program: Some(program), ..design })
    }

    /// That the loop is stable with the params held at a point, and its figures. Else the refusal, which names the cause.
    fn held_at(
        &self,
        program: &Program,
        point: &Point,
        scope: &str,
    ) -> Result<(Claim, Vec<(&'static str, Figure)>)> {
        let task = &self.task;
        let time = self.time();
        if self.is_random {
            let whole = MeanSquare::new(task, program, point, &[])?;
            let (mut claim, rate) = whole.stability();
            claim.text += scope;
            if claim.holds() {
                return Ok((claim, vec![("moment_rate", Figure::Number(rate))]));
            }
            let rate = whole.evolution.free().rate(&whole.guide);
            let needed = if time == Time::Discrete { 1 } else { 0 };
            let fault = rate.map_or("is not shown to be mean-square stable".to_owned(), |rate| {
                format!(
                    "is not mean-square stable: its moment rate is {}, and must be below {needed}",
                    wording::number(rate)
                )
            });
            return Err(self.unstable(&fault, point));
        }
        let closed = self.closed(program, point)?;
        let claim = match task.controller.sample {
            Some(sample) => certify::stable_when_sampled(sample, scope, std::slice::from_ref(&closed)),
            None => certify::stability(
                &format!("the closed loop is stable{scope}"),
                time,
                std::slice::from_ref(&closed),
            ),
        };
        let poles = closed.eigenvalues().unwrap_or_default();
        let slowest = poles.iter().copied().min_by(|&a, &b| time.decay(a).total_cmp(&time.decay(b)));
        let slowest = slowest.unwrap_or(Complex::from(if closed.rows() == 0 { 0.0 } else { f64::NAN }));
        if !claim.holds() {
            let place = match task.controller.sample {
                Some(sample) => {
                    format!(" in z, which is {} in s", wording::pole(slowest.ln() / sample.value))
                }
                None => String::new(),
            };
            return Err(self.unstable(
                &format!("is not stable: it has a pole at {}{place}", wording::pole(slowest)),
                point,
            ));
        }
        let rate = if time == Time::Discrete { slowest.norm_sqr() } else { 2.0 * slowest.re };
        Ok((claim, vec![("poles", Figure::poles(&poles)), ("moment_rate", Figure::Number(rate))]))
    }

    /// From the start, for a loop with one mode and a period. A Lyapunov equation is far quicker than the second moments'.
    fn steady_cost(&self, program: &Program) -> Result<Option<f64>> {
        let task = &self.task;
        let point = task.operating_point();
        let step = |from_start: bool| {
            let mut whole =
                JumpLoop::each(task, program, &[vec![point.clone()]], &[], from_start)?.swap_remove(0);
            let cost = whole.signals[0].quad(&robust_loop::stage_cost(task, &whole.modes[0].plant, &point)?);
            Ok((whole.frozen.swap_remove(0), cost))
        };
        let [(first, at_first), (later, at_later)] = [step(true)?, step(false)?];
        let from_start =
            lyapunov::solve(Time::Discrete, &later, &at_later).map(|to_go| first.quad(&to_go) + at_first);
        Ok(from_start
            .zip(task.initial_state())
            .map(|(p, (mean, covariance))| (p * (covariance + &mean * mean.t())).trace()))
    }

    /// The loop's map from call to call, or without a period its derivative.
    fn closed(&self, program: &Program, point: &Point) -> Result<Matrix> {
        certify::loop_in(self.time(), &self.task, program, point)
    }

    fn time(&self) -> Time {
        if self.task.period().is_some() { Time::Discrete } else { Time::Continuous }
    }

    fn unstable(&self, fault: &str, point: &Point) -> Diagnostic {
        let task = &self.task;
        let values = task.plant.declared_entries(Role::is_param).into_iter();
        let values =
            Vec::from_iter(values.map(|(slot, name)| format!("{name} = {}", wording::number(point[slot]))));
        let place =
            if values.is_empty() { String::new() } else { format!(" and at {}", wording::names(values)) };
        let period = if task.controller.sample.is_some() { ", shorten the period" } else { "" };
        Diagnostic::new(Code::Certificate, self.law.span, format!("under this law{place}, the loop {fault}"))
            .help(format!("check its signs and gains{period}, or leave it out and let a cost decide the law"))
    }

    /// Stability at each constant value that is tried, and if one Lyapunov function shows that, however the params vary.
    fn under_params(&self, program: &Program, design: &mut Design) -> Result<()> {
        let points = &self.points;
        let vertices =
            Vec::from_iter(points.variants[..points.vertices].iter().map(|modes| modes[0].clone()));
        let tried = certify::trial_points(&vertices);
        // The second moments are dear, and so is a long delay line.
        let is_dear = self.is_random || self.closed(program, &tried[0])?.rows() > MOST_FOR_ONE_FUNCTION;
        let between = tried[vertices.len()..].iter().step_by(if is_dear { 16 } else { 1 });
        let held = |point| Ok(self.held_at(program, point, ", with the params held at each value tried")?.0);
        let claims = vertices.iter().chain(between).map(held);
        let least = claims
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .min_by(|a, b| a.margin.unwrap_or(f64::NAN).total_cmp(&b.margin.unwrap_or(f64::NAN)));
        design.claims.extend(least.map(Claim::sampled));
        match self.however_they_vary(program, &vertices, design)? {
            Some(claim) => design.claims.push(claim),
            None => design.warnings.push(
                Diagnostic::new(Code::Method, self.law.span, "stability is shown only for constant values of the params")
                    .help("quick changes may make the loop unstable, as no Lyapunov function serves them all or the loop is too large to seek one; narrow their ranges, or try such changes in a scenario"),
            ),
        }
        Ok(())
    }

    fn however_they_vary(
        &self,
        program: &Program,
        vertices: &[Point],
        design: &mut Design,
    ) -> Result<Option<Claim>> {
        let Self { task, points, .. } = self;
        let size = self.closed(program, &vertices[0])?.rows() * task.modes_and_delays().len();
        if size > MOST_FOR_ONE_FUNCTION || !self.suits_one_function() {
            return Ok(None);
        }
        let is_static = program.certified_memories().next().is_none() && !task.has_memory();
        if task.plant.time == Time::Continuous && is_static && !self.is_random && !self.reads_a_param() {
            let claim = certify::quadratic_stability(task, program, vertices)?;
            if claim.is_some() || task.period().is_none() {
                return Ok(claim);
            }
        }
        if task.period().is_none() {
            return Ok(None);
        }
        let is_costed =
            self.has_a_cost && task.stage_cost(&vertices[0]).is_ok_and(|cost| cost.centred().is_ok());
        let supply = |plant: &SampledPlant, point: &Point| match is_costed {
            true => robust_loop::stage_cost(task, plant, point),
            false => plant.slope(&task.sensed_terms(), "an observed output").map(|read| read.t() * read),
        };
        let variants = points.thinned();
        let whole = |from_start| {
            Dissipation::new(task, program, (&variants, points.vertices), (&[], &supply), from_start)
        };
        let later = whole(false)?;
        let Some(p) = later.storage() else { return Ok(None) };
        let text = format!("a Lyapunov function of the whole loop falls{}", points.scope());
        let claim = points.qualified(Claim::proved(text, later.margin(&p)).of(Guarantee::Stability));
        if claim.holds() && is_costed {
            design.results.push(("cost_bound", Figure::Number(whole(true)?.cost_bound(&p))));
        }
        Ok(Some(claim).filter(Claim::holds))
    }

    /// The search for one knows neither multiplicative noise, nor a mode that is told late or by a detector between samples.
    fn suits_one_function(&self) -> bool {
        let task = &self.task;
        !(task.is_bilinear
            || task.has(Feature::SampledDetector)
            || task.clues().iter().any(|clue| clue.is_late))
    }

    fn reads_a_param(&self) -> bool {
        self.task.tape(&self.task.measured_terms()).reads(&self.task.plant.slots(Role::is_param)).is_some()
    }

    fn gain(&self, goal: &Goal, program: &Program, design: &mut Design) -> Result<()> {
        let Self { task, points, .. } = self;
        let channel = goal.channel;
        let gain = match LinearLoop::new(task, program, &task.operating_point(), &channel.from) {
            Some(whole) if points.variants.len() == 1 => whole.gain(&channel.to)?,
            _ if points.variants.len() == 1 => {
                MeanSquare::new(task, program, &task.operating_point(), &channel.from)?.gain()?
            }
            _ if self.suits_one_function() => robust_loop::gain(task, points, channel, program)?,
            _ => f64::NAN,
        };
        if gain.is_nan() {
            return Err(Diagnostic::new(Code::Numerical, goal.span, "no bound on this gain was found").help(
                "under params it takes one storage function for all their values; narrow their ranges",
            ));
        }
        design.results.push(("gain", Figure::Number(gain)));
        let Some(bound) = goal.bound else { return Ok(()) };
        let samples =
            if task.controller.sample.is_some() { " at its samples, for a held disturbance" } else { "" };
        let text =
            format!("the loop's gain{samples} is below {}{}", wording::number(bound.value), points.scope());
        let claim = points.qualified(Claim::proved(text, bound.value - gain));
        if !claim.holds() {
            let figure = if points.variants.len() > 1 { "is only shown to be below" } else { "is" };
            let message = format!("under the given law, this gain {figure} {}", wording::number(gain));
            return Err(Diagnostic::new(Code::Certificate, bound.span, message)
                .help("raise the bound, or leave the law out and let `hinf` find one"));
        }
        design.claims.push(claim);
        Ok(())
    }
}
