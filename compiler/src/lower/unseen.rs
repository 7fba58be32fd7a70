//! A plant whose step the controller cannot foresee, since a mode is hidden or a noise multiplies a signal.

use ctl_numerics::moments::{Evolution, stationary_law};
use ctl_numerics::{Matrix, Time};

use super::{Lowered, Target};
use crate::Result;
use crate::front::model::{Placed, Point, Situations, Task, overflow};
use crate::problem::{Chain, Map, Mode, Plant};
use crate::program::Selector;

#[derive(Clone, Copy, PartialEq)]
pub enum Beside {
    Nothing,
    /// It stays as it is, and counts as a state too.
    Forcing,
    /// The source of a `gain`.
    Disturbance,
}

impl<'a> Lowered<'a> {
    /// With the plant under each of the task's noise shifts as its variants.
    pub fn with_noise_shifts(task: Task<'a>, offset_time: Option<Placed<f64>>) -> Result<Self> {
        let shifts = task.noise_shifts();
        let by_mode: Vec<Vec<Point>> =
            task.modes_and_delays().iter().map(|point| shifts.around(point).collect()).collect();
        let variant = |shift: usize| by_mode.iter().map(|points| points[shift].clone()).collect();
        Self::with_variants(task, offset_time, &Vec::from_iter((1..=shifts.count()).map(variant)))
    }

    /// For such a problem, or one without multiplicative noise. The signals are the state, what is `beside` it, and the input.
    pub fn evolution(&self, Situations { routes, .. }: &Situations, beside: Beside) -> Result<Evolution> {
        let Self { task, problem, .. } = self;
        let shifts = task.noise_shifts();
        let states = problem.states.len();
        let others = |map: &Map| match beside {
            Beside::Nothing => Matrix::zeros(map.rows(), 0),
            Beside::Forcing => map.forcing(),
            Beside::Disturbance => map.disturbance.clone(),
        };
        let slope = |map: &Map| map.state.beside(&others(map)).beside(&map.input);
        let all = Matrix::identity(slope(&problem.plant().dynamics).cols());
        let forcing = if beside == Beside::Forcing { 1 + problem.exogenous.count() } else { 0 };
        let plant = |mode: usize, shift: usize| match shift.checked_sub(1) {
            Some(variant) => &problem.modes[mode].variants[variant],
            None => &problem.modes[mode].nominal,
        };
        let kept = all.row_range(states..states + forcing) * f64::from(problem.time == Time::Discrete);
        let maps = |&(mode, _): &(usize, usize)| {
            shifts.slopes(
                (0..=shifts.count()).map(|shift| slope(&plant(mode, shift).dynamics).above(&kept)).collect(),
            )
        };
        let mut maps: Vec<Vec<Matrix>> = routes.origins.iter().map(maps).collect();
        let Some(sample) = task.controller.sample.filter(|_| task.is_sampled()) else {
            return Ok(Evolution::new(problem.time, maps, routes.transitions(&problem.chain.transitions)));
        };
        let durations = Vec::from_iter(problem.phase_shares.iter().map(|share| share * sample.value));
        let (phases, noises) = shifts.phases(&durations, problem.modes.len(), &|mode, shift, phase| {
            slope(&plant(mode, shift).phases[phase])
        });
        let means: Vec<Matrix> = maps.iter_mut().map(|maps| maps.swap_remove(0)).collect();
        Evolution::sampled(
            (&means, &vec![all; means.len()]),
            (&phases, &noises),
            &task.plant.transitions(),
            routes.clone(),
        )
        .ok_or_else(|| overflow(sample.span))
    }

    /// The problem as a controller has it that is told only these indices: each is the mean plant, under the long-run law.
    ///
    /// One model for all of them keeps the disturbance estimate still while the clues change, so that `track` can come to rest.
    pub fn as_told(&self, axes: Vec<(Selector, usize)>) -> Result<Self> {
        let Self { task, problem, .. } = self;
        let modes = problem.modes.len();
        let law =
            stationary_law(problem.time, &problem.chain.transitions)
                .unwrap_or(vec![(modes as f64).recip(); modes]);
        // As changes from the first mode, so that what all share stays exact.
        let mean = |part: fn(&Plant) -> &Map| {
            let first = part(problem.plant());
            problem.modes.iter().zip(&law).fold(first.clone(), |mean, (mode, &chance)| {
                mean.zip(
                    &part(&mode.nominal).zip(first, |own, first| (own - first) * chance),
                    |mean, change| mean + change,
                )
            })
        };
        let plant = Plant {
            dynamics: mean(|plant| &plant.dynamics),
            tracked: mean(|plant| &plant.tracked),
            ..problem.plant().clone()
        };
        let count = axes.iter().map(|(_, length)| length).product();
        let targets = match task.controller.aims.tracked.first() {
            Some(goal) => vec![Target::new(task, problem.time, &plant, goal.span)?; count],
            None => Vec::new(),
        };
        let mut problem = problem.clone();
        problem.modes = vec![Mode { nominal: plant, variants: Vec::new() }; count];
        problem.chain = Chain { axes, ..problem.chain };
        Ok(Self { problem, targets, estimation: None, ..*self })
    }
}
