//! The search over what each variant holds fixed, and over the bandwidth.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time};

use super::certificate::stored_gain;
use super::lmi::{Aim, Law, Request, Variant, first_step};
use super::plant::Plant;
use crate::Result;
use crate::certify::greatest;
use crate::problem::unsolvable::not_stabilisable_from_outputs;
use crate::synth::Progress;
use crate::synth::lmi::gain_goal::Goal;
use crate::wording::{number, percent};

/// Of the bandwidth: the most that are tried if the sampled loop fails, and the most that are made for gentler gains alone.
const MOST_HALVINGS: i32 = 12;
const BRISK_HALVINGS: i32 = 6;

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    Young,
    TwoStep,
    Equality,
}

#[derive(Clone, Copy)]
pub struct Search<'s> {
    pub plant: &'s Plant<'s>,
    pub goal: Option<&'s Goal<'s>>,
    /// `None` for `auto`.
    pub algorithm: Option<Algorithm>,
    pub epsilon: Option<[f64; 3]>,
    pub bandwidth: f64,
    /// Whether the first law that meets the goal will do.
    pub is_hasty: bool,
}

type Found = (Variant, Law);

impl Search<'_> {
    fn request(&self, halvings: i32) -> Request {
        let aim = if self.goal.is_some() { Aim::LeastGain } else { Aim::Stability(0.0) };
        Request { aim, bandwidth: Some(self.bandwidth * 0.5_f64.powi(halvings)), uncertainty: 1.0 }
    }

    fn is_minimising(&self) -> bool {
        self.goal.is_some_and(|goal| goal.minimize)
    }

    /// With a little to spare for [`Self::sound`].
    fn meets_the_goal(&self, law: &Law) -> bool {
        self.goal.is_none_or(|goal| law.score * 1.001 < goal.most())
    }

    /// At least one law, the preferred first. The others are solved only when they are asked for.
    pub fn run(&self, progress: Progress) -> Result<impl Iterator<Item = Found>> {
        let found = self.best(self.request(0), progress);
        let Some(first) = found.clone().filter(|(_, law)| self.meets_the_goal(law)) else {
            return Err(self.diagnose(found.map(|(_, law)| law.score), progress));
        };
        let halved = move |(halvings, (variant, _)): &(i32, Found)| {
            let request = Some(self.request(halvings + 1)).filter(|_| *halvings < MOST_HALVINGS)?;
            progress(&format!("bandwidth {}", number(request.bandwidth?)));
            // What was tuned for a higher bandwidth may not suit this one.
            let held = variant
                .solve(self.plant, request)
                .filter(|law| self.meets_the_goal(law))
                .map(|law| (variant.clone(), law));
            let search = Search { is_hasty: !self.is_minimising(), ..*self };
            Some((
                halvings + 1,
                held.or_else(|| search.best(request, progress).filter(|(_, law)| self.meets_the_goal(law)))?,
            ))
        };
        // A loop that is slower than the plant spends its input on holding the plant back.
        let own_speed = greatest(self.plant.drifts().iter().map(Matrix::spectral_radius));
        let is_brisk =
            |halvings: &i32| !self.is_minimising() && self.bandwidth * 0.5_f64.powi(*halvings) >= own_speed;
        let mut laws = vec![(0, first)];
        for _ in (1..=BRISK_HALVINGS).take_while(is_brisk) {
            let Some(slower) = halved(&laws[0]) else { break };
            laws.insert(0, slower);
        }
        let mut slowest = Some(laws[0].clone());
        let slower = std::iter::from_fn(move || {
            slowest = halved(slowest.as_ref()?);
            slowest.clone()
        });
        // The last success may be at the edge of failing, so the one before it comes first.
        let second = 1.min(laws.len() - 1);
        laws.swap(0, second);
        Ok(laws
            .into_iter()
            .chain(slower)
            .map(|(halvings, (variant, law))| (variant.clone(), self.sound(&variant, halvings, law))))
    }

    /// At the least gain, Ω is singular, and a slightly higher one leaves margin for rounding. A law that is only
    /// asked to be stable may barely decay, so it is asked for about half of the best rate.
    fn sound(&self, variant: &Variant, halvings: i32, law: Law) -> Law {
        let Some(goal) = self.goal else {
            let at = |power: i32| {
                variant.solve(
                    self.plant,
                    Request {
                        aim: Aim::Stability(self.bandwidth * 0.5_f64.powi(power)),
                        ..self.request(halvings)
                    },
                )
            };
            return (halvings + 1..halvings + 16).filter_map(at).nth(1).unwrap_or(law);
        };
        let levels =
            [1.005, 1.1, 2.0].map(|factor| (factor * law.score).min(0.5 * (law.score + goal.most())));
        let at =
            |gain: f64| variant.solve(self.plant, Request { aim: Aim::Gain(gain), ..self.request(halvings) });
        let holds = |law: &Law| stored_gain(self.plant, &law.rounded(self.plant)) < law.gain;
        let wide = (!goal.minimize).then(|| 0.5 * (law.score + goal.most()));
        wide.into_iter().chain(levels).filter_map(at).find(holds).unwrap_or(law)
    }

    fn best(&self, request: Request, progress: Progress) -> Option<Found> {
        let order =
            self.algorithm.map_or(vec![Algorithm::Young, Algorithm::TwoStep], |algorithm| vec![algorithm]);
        let mut best: Option<Found> = None;
        for algorithm in order {
            let found = match algorithm {
                Algorithm::Young => self.young(request, progress),
                Algorithm::TwoStep => self.two_step(request, progress),
                Algorithm::Equality => {
                    Variant::Equality.solve(self.plant, request).map(|law| (Variant::Equality, law))
                }
            };
            best = best.into_iter().chain(found).min_by(|a, b| a.1.score.total_cmp(&b.1.score));
            if !self.is_minimising() && best.as_ref().is_some_and(|(_, law)| self.meets_the_goal(law)) {
                break;
            }
        }
        best
    }

    /// Over the logarithms of those of ε₂, ε₃ and ε₄ that matter.
    fn young(&self, request: Request, progress: Progress) -> Option<Found> {
        if let Some(variant) = self.epsilon.map(Variant::Young) {
            return variant.solve(self.plant, request).map(|law| (variant, law));
        }
        let [state, output] =
            [&self.plant.state_blocks, &self.plant.output_blocks].map(|blocks| !blocks.is_empty());
        let decades = |matters: bool| if matters { vec![0.0, -1.0, 1.0, -2.0, 2.0] } else { vec![0.0] };
        let axes = [
            decades(state && !request.aim.is_stability()),
            decades(output),
            vec![-1.0, -2.0, 0.0, -3.0, -4.0],
        ];
        let grid = axes.iter().fold(vec![vec![]], |grid: Vec<Vec<f64>>, axis| {
            grid.iter()
                .flat_map(|point| axis.iter().map(move |&value| [&point[..], &[value]].concat()))
                .collect()
        });
        let steps = axes.map(|axis| if axis.len() > 1 { 0.5 } else { 0.0 });
        self.explore(
            request,
            grid,
            &steps,
            &|point| Variant::Young([0, 1, 2].map(|i| 10_f64.powf(point[i]))),
            progress,
        )
    }

    /// Over κ, one for each input: S = diag(κ/(1 − κ²)) S̄.
    fn two_step(&self, request: Request, progress: Progress) -> Option<Found> {
        let (guide, inputs) = (first_step(self.plant, request)?, self.plant.b.cols());
        // At the first, the factor is 1.
        let common = [0.5 * (5_f64.sqrt() - 1.0)]
            .into_iter()
            .chain((-9..=9).rev().map(|tenths| f64::from(tenths) / 10.0));
        let grid = common
            .take(if guide.is_zero() { 1 } else { usize::MAX })
            .map(|kappa| vec![kappa; inputs])
            .collect();
        let factors =
            |point: &[f64]| point.iter().map(|kappa| kappa / (1.0 - kappa * kappa)).collect::<Vec<_>>();
        let steps = vec![if guide.is_zero() { 0.0 } else { 0.05 }; inputs];
        self.explore(
            request,
            grid,
            &steps,
            &|point| Variant::TwoStep(Matrix::diagonal(&factors(point)) * &guide),
            progress,
        )
    }

    /// The best of a grid, and then of steps from it along each axis, which halve twice.
    fn explore(
        &self,
        request: Request,
        grid: Vec<Vec<f64>>,
        steps: &[f64],
        variant: &dyn Fn(&[f64]) -> Variant,
        progress: Progress,
    ) -> Option<Found> {
        let (mut best, mut tries) = (None::<(Vec<f64>, Found)>, 0);
        let mut attempt = |best: &mut Option<(Vec<f64>, Found)>, point: Vec<f64>| {
            let variant = variant(&point);
            tries += 1;
            progress(&format!("{}, try {tries}", variant.name()));
            let is_better = |law: &Law| best.as_ref().is_none_or(|(_, (_, best))| law.score < best.score);
            if let Some(law) = variant.solve(self.plant, request).filter(is_better) {
                *best = Some((point, (variant, law)));
            }
        };
        for point in grid {
            attempt(&mut best, point);
            if self.is_hasty && best.as_ref().is_some_and(|(_, (_, law))| self.meets_the_goal(law)) {
                return best.map(|(_, found)| found);
            }
        }
        for share in [1.0, -1.0, 0.5, -0.5, 0.25, -0.25] {
            for (axis, step) in steps.iter().enumerate().filter(|(_, step)| **step > 0.0) {
                let mut point = best.as_ref()?.0.clone();
                point[axis] += share * step;
                attempt(&mut best, point);
            }
        }
        best.map(|(_, found)| found)
    }

    /// The largest factor on the uncertainty for which the variant has a solution; at most 1024.
    pub fn most_uncertainty(&self, variant: &Variant) -> f64 {
        let holds = |uncertainty: f64| {
            variant
                .solve(self.plant, Request { aim: Aim::Stability(0.0), bandwidth: None, uncertainty })
                .is_some()
        };
        let mut low =
            (1..=10).map(|power| 2_f64.powi(power)).take_while(|&factor| holds(factor)).last().unwrap_or(1.0);
        let mut step = if low < 1024.0 { low } else { 0.0 };
        while step > 2e-4 * low {
            step *= 0.5;
            low += if holds(low + step) { step } else { 0.0 };
        }
        low
    }

    fn diagnose(&self, gain: Option<f64>, progress: Progress) -> Diagnostic {
        let (plant, task) = (self.plant, &self.plant.task);
        let local = "the conditions are only sufficient, so a controller may still exist";
        if let Some((gain, bound)) = gain.zip(self.goal.and_then(|goal| goal.bound)) {
            return Diagnostic::new(
                Code::Numerical,
                bound.span,
                format!(
                    "no law with this gain was found: the least that the search reached is {}",
                    number(gain)
                ),
            )
            .help(format!("{local}; raise the bound, or the bandwidth with a shorter period"));
        }
        if let Some(refusal) = self.hopeless() {
            return refusal;
        }
        let search = Search { is_hasty: true, goal: None, ..*self };
        let is_found = |&uncertainty: &f64| {
            search
                .best(Request { aim: Aim::Stability(0.0), uncertainty, ..self.request(0) }, progress)
                .is_some()
        };
        let reached =
            match [0.75, 0.5, 0.25, 0.05].into_iter().filter(|_| plant.is_uncertain()).find(is_found) {
                Some(share) => format!("; there is one for {} of the params' uncertainty", percent(share)),
                None if plant.is_uncertain() => ", not even for 5% of the params' uncertainty".to_owned(),
                None => String::new(),
            };
        let message =
            format!("no stabilising law was found within a bandwidth of {}{reached}", number(self.bandwidth));
        let other = if self.algorithm.is_some() { "leave `algorithm` out, " } else { "" };
        Diagnostic::new(Code::Numerical, task.span(), message)
            .help(format!("{local}; {other}sample faster, narrow the params and slopes, or observe more"))
    }

    /// For a linear plant, a pole that no input reaches or no output sees.
    fn hopeless(&self) -> Option<Diagnostic> {
        let Plant { task, a, b, c, .. } =
            Some(self.plant).filter(|plant| plant.triples().len() == 1 && plant.lag.is_none())?;
        not_stabilisable_from_outputs(task, Time::Continuous, a, b, c)
    }
}
