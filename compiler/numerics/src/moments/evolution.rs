//! How quadratic forms and second moments change under jumps and multiplicative noise, in any kind of time.
//!
//! There is a form for each *situation*: a mode, with whatever is remembered of the last one. The *signals* are the state,
//! and then whatever else acts on it.

use super::{Flow, Phase, in_units_of, krylov, rate_of, step};
use crate::{Matrix, Time};

/// Of the search for units in which a Lyapunov function can be told from the rounding.
const RESCALINGS: usize = 4;
/// A fall that is a smaller share of its terms may be their rounding.
const ROUNDING: f64 = 1e-13;

/// How situations follow each other, beside the mode's own jumps.
#[derive(Clone)]
pub struct Routes {
    /// For each situation: its mode, and which of `arrivals` it leads to.
    pub origins: Vec<(usize, usize)>,
    /// For each mode at the end of a step, the probability of each next situation.
    pub arrivals: Vec<Matrix>,
}

impl Routes {
    /// The transition probabilities of the situations, from those of the modes.
    pub fn transitions(&self, of_modes: &Matrix) -> Matrix {
        let onwards: Vec<Matrix> = self.arrivals.iter().map(|arrival| of_modes * arrival).collect();
        Matrix::from_rows(&Vec::from_iter(self.origins.iter().map(|&(mode, route)| onwards[route].row(mode))))
    }
}

#[derive(Clone)]
pub struct Evolution {
    states: usize,
    /// For each situation, maps of the signals: the mean one, and then what each standard noise multiplies.
    maps: Vec<Vec<Matrix>>,
    jumps: Jumps,
}

#[derive(Clone)]
enum Jumps {
    /// Probabilities, or rates.
    Chain(Time, Matrix),
    /// The maps lead to the vector that each phase's flow acts on.
    BetweenSamples { flows: Vec<Flow>, adjoints: Vec<Flow>, routes: Routes },
}

impl Jumps {
    fn between_samples(flows: Vec<Flow>, routes: Routes) -> Self {
        Jumps::BetweenSamples { adjoints: flows.iter().map(Flow::adjoint).collect(), flows, routes }
    }
}

/// Row i of `weights` blends the forms into the i-th.
fn mixed(weights: &Matrix, forms: &[Matrix]) -> Vec<Matrix> {
    (0..weights.rows()).map(|i| Matrix::blend(weights.row(i).into_iter().zip(forms))).collect()
}

fn padded(form: &Matrix, size: usize) -> Matrix {
    let mut whole = Matrix::zeros(size, size);
    whole.set_block(0, 0, form);
    whole
}

impl Evolution {
    /// For each situation, `maps` give the next state or the derivative: its mean, and then what each standard noise multiplies.
    pub fn new(time: Time, maps: Vec<Vec<Matrix>>, transitions: Matrix) -> Self {
        Self { states: maps[0][0].rows(), maps, jumps: Jumps::Chain(time, transitions) }
    }

    /// From one sample to the next, as [`super::Step::with_jumps_between`], but `maps` and `signals` are by situation. Each of
    /// `noises` has, in the place of the drifts, what a standard white noise multiplies.
    pub fn sampled(
        (maps, signals): (&[Matrix], &[Matrix]),
        (phases, noises): (&[Phase], &[Vec<Phase>]),
        rates: &Matrix,
        routes: Routes,
    ) -> Option<Self> {
        let (starts, flows) = step::flows(maps, signals, phases, noises, rates)?;
        Some(Self {
            states: maps[0].rows(),
            maps: starts.into_iter().map(|start| vec![start]).collect(),
            jumps: Jumps::between_samples(flows, routes),
        })
    }

    /// The same under other probabilities or rates of the modes. `None` if the moments overflow within a period.
    pub fn with_transitions(&self, of_modes: &Matrix, routes: &Routes) -> Option<Self> {
        let jumps = match &self.jumps {
            Jumps::Chain(time, _) => Jumps::Chain(*time, routes.transitions(of_modes)),
            Jumps::BetweenSamples { flows, .. } => Jumps::between_samples(
                flows.iter().map(|flow| flow.with_rates(of_modes)).collect::<Option<_>>()?,
                routes.clone(),
            ),
        };
        Some(Self { states: self.states, maps: self.maps.clone(), jumps })
    }

    pub fn states(&self) -> usize {
        self.states
    }

    pub fn signals(&self) -> usize {
        self.maps[0][0].cols()
    }

    pub fn situations(&self) -> usize {
        self.maps.len()
    }

    pub fn time(&self) -> Time {
        if let Jumps::Chain(time, _) = self.jumps { time } else { Time::Discrete }
    }

    /// The expected change of a form in the state, in a step or a unit of time, as a form in the signals.
    pub fn change(&self, forms: &[Matrix]) -> Vec<Matrix> {
        let size = self.signals();
        let Jumps::Chain(Time::Continuous, rates) = &self.jumps else {
            return self
                .expected(forms)
                .into_iter()
                .zip(forms)
                .map(|(later, now)| later - padded(now, size))
                .collect();
        };
        let each = |((maps, form), jumps): ((&Vec<Matrix>, &Matrix), Matrix)| {
            let drift = padded(&(form * &maps[0]), size).symmetric() * 2.0 + padded(&jumps, size);
            maps[1..].iter().fold(drift, |sum, noise| sum + noise.quad(form))
        };
        self.maps.iter().zip(forms).zip(mixed(rates, forms)).map(each).collect()
    }

    /// After a step, which continuous time does not have.
    pub fn expected(&self, forms: &[Matrix]) -> Vec<Matrix> {
        let before = |maps: &[Matrix], ahead: &Matrix| {
            maps[1..].iter().fold(maps[0].quad(ahead), |sum, noise| sum + noise.quad(ahead))
        };
        match &self.jumps {
            Jumps::Chain(_, transitions) => self
                .maps
                .iter()
                .zip(mixed(transitions, forms))
                .map(|(maps, ahead)| before(maps, &ahead))
                .collect(),
            Jumps::BetweenSamples { flows, routes, .. } => {
                let back = |arrival: &Matrix| {
                    let ends = mixed(arrival, forms)
                        .iter()
                        .map(|form| padded(form, self.maps[0][0].rows()))
                        .collect();
                    flows.iter().rev().fold(ends, |forms: Vec<Matrix>, flow| flow.expected(&forms))
                };
                let ahead: Vec<Vec<Matrix>> = routes.arrivals.iter().map(back).collect();
                let each = self.maps.iter().zip(&routes.origins);
                each.map(|(maps, &(mode, route))| before(maps, &ahead[route][mode])).collect()
            }
        }
    }

    /// The adjoint of [`Self::change`]: how the state's second moments change, given those of the signals.
    pub fn moment_change(&self, moments: &[Matrix]) -> Vec<Matrix> {
        let own = |moment: &Matrix| moment.block(0..self.states, 0..self.states);
        let spread = |maps: &[Matrix], moment: &Matrix| {
            let none = Matrix::zeros(self.maps[0][0].rows(), self.maps[0][0].rows());
            maps.iter().fold(none, |sum, map| sum + map.t().quad(moment))
        };
        let moved =
            || Vec::from_iter(self.maps.iter().zip(moments).map(|(maps, moment)| spread(maps, moment)));
        let present: Vec<Matrix> = moments.iter().map(own).collect();
        let later = match &self.jumps {
            Jumps::Chain(Time::Continuous, rates) => {
                let each = |((maps, moment), jumps): ((&Vec<Matrix>, &Matrix), Matrix)| {
                    (&maps[0] * moment.column_range(0..self.states)).symmetric() * 2.0
                        + spread(&maps[1..], moment)
                        + jumps
                };
                return self.maps.iter().zip(moments).zip(mixed(&rates.t(), &present)).map(each).collect();
            }
            Jumps::Chain(_, transitions) => mixed(&transitions.t(), &moved()),
            Jumps::BetweenSamples { adjoints, routes, .. } => {
                let moved = moved();
                let mut later: Vec<Matrix> = present.iter().map(|moment| moment * 0.0).collect();
                for (route, arrival) in routes.arrivals.iter().enumerate() {
                    let takes = |mode: usize, from: usize| f64::from(routes.origins[from] == (mode, route));
                    let starts = mixed(&Matrix::from_fn(arrival.rows(), moved.len(), takes), &moved);
                    let ends = adjoints.iter().fold(starts, |moments, flow| flow.expected(&moments));
                    let arriving = mixed(&arrival.t(), &Vec::from_iter(ends.iter().map(own)));
                    later.iter_mut().zip(&arriving).for_each(|(sum, part)| sum.add_multiple(1.0, part));
                }
                later
            }
        };
        later.into_iter().zip(present).map(|(later, now)| later - now).collect()
    }

    /// The second moments that the other signals add to the state, in a step or a unit of time, if they are standard white noise.
    pub fn under_white_noise(&self) -> Vec<Matrix> {
        let others = Matrix::identity(self.signals()).column_range(self.states..self.signals());
        let white = &others * others.t();
        match self.time() {
            Time::Discrete => self.moment_change(&vec![white; self.situations()]),
            Time::Continuous => self.maps.iter().map(|maps| maps[0].t().quad(&white)).collect(),
        }
    }

    /// Under a law that sets the other signals to each situation's matrix times the state.
    pub fn closed<'e, 'm>(&'e self, laws: impl IntoIterator<Item = &'m Matrix>) -> Closed<'e> {
        let signals = laws.into_iter().map(|law| Matrix::identity(self.states).above(law)).collect();
        Closed { evolution: self, signals, discount: 0.0 }
    }

    /// With the other signals at zero.
    pub fn free(&self) -> Closed<'_> {
        self.closed(vec![&Matrix::zeros(self.signals() - self.states, self.states); self.situations()])
    }
}

/// The evolution under a linear law. A `guide` is a diagonal matrix with the usual sizes of a form's entries.
pub struct Closed<'e> {
    evolution: &'e Evolution,
    /// For each situation, from the state.
    pub signals: Vec<Matrix>,
    /// The share of a form that is lost in each step or unit of time.
    pub discount: f64,
}

impl Closed<'_> {
    /// Forms in the signals, as forms in the state.
    pub fn in_the_state(&self, forms: &[Matrix]) -> Vec<Matrix> {
        self.signals.iter().zip(forms).map(|(signals, form)| signals.quad(form)).collect()
    }

    /// By how much forms in the state are expected to fall.
    pub fn fall(&self, forms: &[Matrix]) -> Vec<Matrix> {
        let changes = self.in_the_state(&self.evolution.change(forms));
        forms.iter().zip(changes).map(|(form, change)| form * self.discount - change).collect()
    }

    /// The forms that fall by these. If the loop is stable, that is their expected sum or integral.
    pub fn to_go(&self, stages: &[Matrix], guide: &Matrix) -> Option<Vec<Matrix>> {
        krylov::solve(&|forms| self.fall(forms), stages, guide)
    }

    /// The sum or integral of the second moments, from these at the start.
    pub fn moments(&self, starts: &[Matrix], guide: &Matrix) -> Option<Vec<Matrix>> {
        let fall = |moments: &[Matrix]| {
            let whole: Vec<Matrix> =
                self.signals.iter().zip(moments).map(|(map, own)| map.t().quad(own)).collect();
            let changes = self.evolution.moment_change(&whole);
            moments.iter().zip(changes).map(|(moment, change)| moment * self.discount - change).collect()
        };
        krylov::solve(&fall, starts, &Matrix::diagonal(&crate::reciprocals(&guide.diagonal_entries())))
    }

    /// Positive definite forms whose fall is so too. They exist exactly if the loop is mean-square stable.
    pub fn lyapunov_function(&self, guide: &Matrix) -> Option<Vec<Matrix>> {
        let are_definite = |forms: &[Matrix]| forms.iter().all(|form| form.cholesky().is_some());
        let rounding = ROUNDING * self.pace();
        let mut guide = guide.clone();
        for _ in 0..RESCALINGS {
            let forms = self.to_go(&vec![guide.clone(); self.signals.len()], &guide)?;
            // If the forms do fall, by more than their rounding, and one is not definite, then the loop is unstable.
            let least = &guide * 0.5 + Self::sizes(&forms, &guide) * rounding;
            if self.fall(&forms).iter().all(|fall| (fall - &least).cholesky().is_some()) {
                return Some(forms).filter(|forms| are_definite(forms));
            }
            guide = Self::sizes(&forms, &guide);
        }
        None
    }

    /// How large the terms of a fall are, against the form.
    fn pace(&self) -> f64 {
        let Jumps::Chain(Time::Continuous, rates) = &self.evolution.jumps else { return 1.0 };
        let own =
            |(maps, signals): (&Vec<Matrix>, &Matrix)| (&maps[0] * signals).map(f64::abs).spectral_radius();
        self.evolution.maps.iter().zip(&self.signals).map(own).fold(rates.largest(), f64::max)
    }

    /// A guide for forms like these, from an earlier one.
    pub fn sizes(forms: &[Matrix], guide: &Matrix) -> Matrix {
        krylov::sizes(forms, guide)
    }

    /// As [`super::growth_rate`].
    pub fn rate(&self, guide: &Matrix) -> Option<f64> {
        let time = self.evolution.time();
        let kept = f64::from(time == Time::Discrete);
        let step = |forms: &[Matrix]| {
            forms.iter().zip(self.fall(forms)).map(|(form, fall)| form * kept - fall).collect()
        };
        let guides = vec![guide.clone(); self.signals.len()];
        let step = in_units_of(&guides, &step);
        let start = vec![Matrix::identity(guide.rows()); guides.len()];
        let fastest = step(&start).iter().map(Matrix::norm).fold(0.0, f64::max);
        rate_of(time, &step, start, fastest)
    }
}
