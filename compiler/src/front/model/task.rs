//! A controller with its plant: all that a method may look at.

use ctl_dsl::Span;
use ctl_numerics::Matrix;

use super::{Chain, Controller, Draw, Feature, Observed, Output, Past, Plant, Role, Signal};
use crate::Result;
use crate::front::expr::{Graph, Slot, Tape, Term};

/// A value for every slot of a plant.
pub type Point = Vec<f64>;

#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub graph: &'a Graph,
    pub plant: &'a Plant,
    pub controller: &'a Controller,
    /// Values that the operating point has in place of the plant's own, such as the estimates of unknowns.
    pub settled: &'a [(Slot, f64)],
    /// Whether a continuous plant's regulator and filter are those of its motion from one sample to the next.
    pub is_designed_as_sampled: bool,
    /// Whether what is observed goes through a filter even if it is the whole state.
    pub is_filtered: bool,
    /// Whether the step has an extended filter in the place of the linear one that is certified.
    pub is_extended: bool,
    /// Whether the design leaves alone the states that nothing it must look after depends on.
    pub ignores_idle_states: bool,
    /// Whether a noise may multiply what is otherwise linear, since the design allows for that.
    pub is_bilinear: bool,
    /// Whether the filter learns the states that no noise drives, starting from their law in `initial`.
    pub learns_constants: bool,
    /// Whether the cost is taken to be economic for a linear term, though it has no `abs` or `max`.
    pub has_linear_cost: bool,
}

impl<'a> Task<'a> {
    /// Where a fault of the design as a whole is reported.
    pub fn span(&self) -> Span {
        self.controller.name.span
    }

    /// A law that counts calls is always that of the sampled plant.
    pub fn counts_calls(&self) -> bool {
        self.controller.horizon.is_some() || self.has_memory()
    }

    /// Whether the law must remember earlier steps, even with the whole state observed.
    pub fn has_memory(&self) -> bool {
        !(self.previous().is_empty() && self.controller.aims.tracked.is_empty() && self.delayed().is_empty())
    }

    /// Whether the law is designed for a continuous plant's motion from one sample to the next.
    pub fn is_sampled(&self) -> bool {
        self.plant.period.is_none() && (self.is_designed_as_sampled || self.counts_calls())
    }

    /// Whether the plant has a `tf`, and no noise drives any state. A filter must then be tuned on noise that is made up.
    pub fn has_noiseless_transfer(&self) -> bool {
        let sources = self.plant.delayed.iter().map(|delayed| delayed.source);
        let motion = self.tape(&Vec::from_iter(self.plant.dynamics.iter().copied().chain(sources)));
        !self.plant.realised.is_empty() && motion.reads(&self.plant.slots(Role::is_noise)).is_none()
    }

    /// Whether the law acts on an estimate of the state.
    pub fn has_filter(&self) -> bool {
        self.is_filtered || self.controller.is_estimator || self.has(Feature::OutputFeedback)
    }

    /// Whether the filter's gain is to follow its covariance, even in a plant without modes.
    pub fn needs_varying_filter(&self) -> bool {
        self.learns_constants || self.optional_readings().next().is_some()
    }

    /// Whether the filter has no form in continuous time.
    pub fn needs_discrete_filter(&self) -> bool {
        self.needs_varying_filter() || self.tracks_hidden_state()
    }

    pub fn tape(&self, terms: &[Term]) -> Tape {
        Tape::new(self.graph, terms)
    }

    /// The time between calls of the controller, if it has one.
    pub fn period(&self) -> Option<f64> {
        self.plant.period.or(self.controller.sample.map(|sample| sample.value))
    }

    /// The point that `linearize` names, or else the plant's equilibrium. Designs work in deviations from it.
    pub fn operating_point(&self) -> Point {
        let mut point = self.plant.rest_point();
        self.settled.iter().for_each(|&(slot, value)| point[slot] = value);
        for start in self.controller.linearize.iter().flat_map(|linearize| &linearize.value) {
            if let (Some(signal), Draw::Fixed(values)) = (self.plant.signal(&start.name.text), &start.value) {
                point[signal.slots.clone()].copy_from_slice(values);
            }
        }
        self.plant.fill_past(self.graph, &mut point);
        self.plant.previous.iter().for_each(|last| point[last.slot] = point[last.input]);
        point
    }

    /// The plant's history, as far back as this controller's design looks.
    pub fn history(&self) -> &'a [Past] {
        let history = &self.plant.history;
        let tape = (!history.is_empty()).then(|| self.tape(&self.all_terms()));
        let used = tape.and_then(|tape| history.iter().rposition(|past| tape.reads(&[past.slot]).is_some()));
        &history[..used.map_or(0, |last| (last + 1).next_multiple_of(self.plant.dynamics.len()))]
    }

    /// The state of a design: the plant's, and then its history.
    pub fn augmented_state(&self) -> Vec<Slot> {
        self.plant
            .slots(Role::is_state)
            .into_iter()
            .chain(self.history().iter().map(|past| past.slot))
            .collect()
    }

    pub fn augmented_names(&self) -> Vec<String> {
        let names = self.plant.entry_names(Role::is_state);
        let name = |i: usize| match (&names[i % names.len()], i / names.len()) {
            (name, 0) => name.clone(),
            (name, lag) => format!("past({name}, {lag})"),
        };
        (0..self.augmented_state().len()).map(name).collect()
    }

    /// The stacked values, at the operating point, of the signals with such a role.
    pub fn operating(&self, role: fn(&Role) -> bool) -> Matrix {
        self.operating_values(&self.plant.slots(role))
    }

    /// The operating point in each mode.
    pub fn modes(&self) -> Vec<Point> {
        across(&self.operating_point(), self.plant.mode())
    }

    /// `point` at each value of the delay.
    pub fn delays(&self, point: &Point) -> Vec<Point> {
        across(point, self.plant.delay())
    }

    /// The operating point in each mode, at each value of the delay.
    pub fn modes_and_delays(&self) -> Vec<Point> {
        self.modes().iter().flat_map(|mode| self.delays(mode)).collect()
    }

    /// Between those. The two chains are independent.
    pub fn joint_transitions(&self) -> Matrix {
        let of_mode = self.plant.transitions();
        self.plant.delay().map_or_else(|| of_mode.clone(), |(_, delay)| of_mode.kron(&delay.transitions))
    }

    /// `point` at each corner of the params that `tapes` use. It is an error if the corners do not enclose them.
    pub fn vertices(&self, point: &Point, tapes: &[&Tape]) -> Result<Vec<Point>> {
        Ok(super::vertices(point, &self.plant.param_groups(&Tape::joined(tapes))?))
    }

    /// `point`, with the params as they are in `base`.
    pub fn with_params_of(&self, base: &Point, point: &Point) -> Point {
        let mut point = point.clone();
        self.plant.slots(Role::is_param).into_iter().for_each(|slot| point[slot] = base[slot]);
        point
    }

    /// Where `observe` promises this signal's present value. A product of modes is observed only if every one of them is.
    pub fn observed_at(&self, signal: &Signal) -> Option<Span> {
        let place = |signal: &Signal| {
            let present =
                self.controller.aims.observed.iter().filter(|own| !own.is_late && !own.is_optional());
            let mut names = present.map(|observed| &observed.port.name);
            names.find(|name| name.text == signal.port.name.text).map(|name| name.span)
        };
        self.plant.as_declared(signal).iter().map(place).reduce(|first, other| other.and(first))?
    }

    /// What is observed, apart from the mode, the delay and the applied inputs.
    pub fn measurements(&self) -> impl Iterator<Item = &'a Observed> + use<'a> {
        self.controller.aims.measurements(self.plant)
    }

    /// The outputs that have an unknown in them.
    pub fn uncertain_outputs(&self) -> impl Iterator<Item = &'a Output> {
        let unknowns = self.plant.slots(Role::is_unknown);
        self.plant.outputs.iter().filter(move |output| self.tape(&output.terms).reads(&unknowns).is_some())
    }

    pub fn observed_names(&self) -> Vec<String> {
        self.measurements().flat_map(|observed| observed.port.entry_names()).collect()
    }

    pub fn measured_terms(&self) -> Vec<Term> {
        self.measurements().flat_map(Observed::stacked_terms).collect()
    }

    /// The matrix that picks the stacked signals with such a role, all observed, out of the stacked measurements.
    pub fn picker(&self, role: fn(&Role) -> bool) -> Matrix {
        let names = |observed: &Observed| {
            observed.port.entry_names().collect::<Vec<_>>().into_iter().cycle().take(observed.width())
        };
        let measured: Vec<String> = self.measurements().flat_map(names).collect();
        let wanted = self.plant.entry_names(role);
        let ignored = self.ignored_names();
        Matrix::from_fn(wanted.len(), measured.len(), |i, j| {
            f64::from(wanted[i] == measured[j] && !ignored.contains(&wanted[i]))
        })
    }

    pub fn initial(&self, signal: &Signal) -> Option<&'a Draw> {
        self.controller
            .initial
            .iter()
            .find(|start| start.name.text == signal.port.name.text)
            .map(|start| &start.value)
    }

    /// The mean and covariance of the first state's deviation, if `initial` gives any state.
    pub fn initial_state(&self) -> Option<(Matrix, Matrix)> {
        let mut mean = self.operating(Role::is_state);
        let mut covariance = Matrix::zeros(mean.rows(), mean.rows());
        let (mut corner, mut given) = (0, false);
        for signal in self.plant.with_role(Role::is_state) {
            if let Some((own_mean, own_covariance)) = self.initial(signal).and_then(Draw::moments) {
                mean.set_block(corner, 0, &own_mean);
                covariance.set_block(corner, corner, &own_covariance);
                given = true;
            }
            corner += signal.port.size;
        }
        given.then(|| (mean - self.operating(Role::is_state), covariance))
    }

    /// The parts of the first state's covariance: that of the prior estimate, and that of its error.
    pub fn initial_spreads(&self) -> [Matrix; 2] {
        let spreads = |signal: &Signal| {
            let zero = Matrix::zeros(signal.port.size, signal.port.size);
            match self.initial(signal) {
                Some(Draw::Estimated(laws)) => laws.each_ref().map(|law| law.covariance.clone()),
                Some(Draw::Random(law)) => [zero, law.covariance.clone()],
                _ => [zero.clone(), zero],
            }
        };
        let each: Vec<[Matrix; 2]> = self.plant.with_role(Role::is_state).map(spreads).collect();
        [0, 1]
            .map(|part| each.iter().fold(Matrix::zeros(0, 0), |whole, own| whole.block_diagonal(&own[part])))
    }

    /// The probability of each first value of the mode or the delay, if `initial` gives it or there is no choice.
    pub fn initial_chances(&self, chain: Option<(&Signal, &Chain)>) -> Option<Vec<f64>> {
        self.chances_or(chain, Chain::first_chances)
    }

    /// The same for a filter, to which all values are as likely where nothing else is known.
    pub fn prior_chances(&self, chain: Option<(&Signal, &Chain)>) -> Vec<f64> {
        self.chances_or(chain, |chain| Some(chain.prior_chances())).expect("every chain has a prior")
    }

    fn chances_or(
        &self,
        chain: Option<(&Signal, &Chain)>,
        default: fn(&Chain) -> Option<Vec<f64>>,
    ) -> Option<Vec<f64>> {
        let declared = chain.map_or(&[][..], |(signal, _)| self.plant.as_declared(signal));
        let chances = declared.iter().try_fold(vec![1.0], |slower, signal| {
            let chain = signal.role.chain()?;
            let own = match self.initial(signal) {
                Some(Draw::Fixed(number)) => {
                    (1..=chain.count()).map(|other| f64::from(other as f64 == number[0])).collect()
                }
                Some(Draw::Chances(chances)) => chances.clone(),
                _ if chain.detector.is_some() => vec![1.0; chain.count()],
                _ => default(chain)?,
            };
            Some(slower.iter().flat_map(|slower| own.iter().map(move |own| slower * own)).collect())
        })?;
        let detection = |mode: usize| if declared.len() > 1 { self.plant.detection(mode) } else { 1.0 };
        Some(chances.into_iter().enumerate().map(|(mode, chance)| chance * detection(mode)).collect())
    }
}

fn across(point: &Point, chain: Option<(&Signal, &Chain)>) -> Vec<Point> {
    let Some((signal, chain)) = chain else { return vec![point.clone()] };
    let at = |position: usize| {
        let mut point = point.clone();
        point[signal.slots.start] = position as f64;
        point
    };
    (1..=chain.count()).map(at).collect()
}
