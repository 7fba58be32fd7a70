//! What a model has that a method must honour or refuse.

use ctl_dsl::Span;

use super::{Demand, Draw, Observed, Param, ParamSet, Role, Signal, Task};
use crate::front::expr::{Slot, TIME, Term};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    ContinuousTime,
    Disturbed,
    Delay,
    DeadTime,
    RandomDelay,
    Mode,
    HiddenMode,
    SampledDetector,
    UnknownTransitions,
    Param,
    ObservedParam,
    MeasuredDisturbance,
    OutputFeedback,
    OptionalReading,
    Gate,
    MultiplicativeNoise,
    TimeVarying,
    StageCost,
    EconomicCost,
    Terminal,
    Horizon,
    Limit,
    Chance,
    SoftLimit,
    Reference,
    Preview,
    Delta,
    Track,
    Gain,
    Always,
    Final,
    FinalLimit,
    FinalInvariant,
    Moves,
    Tunable,
    Estimate,
    ListedTimes,
    Field,
    Variance,
    Quantile,
    Ball,
    Poles,
    ExactPoles,
    Unknown,
    Data,
    UnknownCovariance,
    Baseline,
    GivenLaw,
    Trial,
    Players,
    Population,
    PopulationData,
    Discount,
}

impl Feature {
    /// Whether it is a fact about the plant or its sensors, which is harder to give up than a wish.
    pub fn is_of_the_plant(self) -> bool {
        use Feature::*;
        [
            ContinuousTime,
            Delay,
            DeadTime,
            RandomDelay,
            Mode,
            HiddenMode,
            SampledDetector,
            UnknownTransitions,
            Param,
            Ball,
            OutputFeedback,
            MultiplicativeNoise,
            TimeVarying,
            Field,
            Unknown,
            UnknownCovariance,
            Population,
        ]
        .contains(&self)
    }

    pub fn describe(self) -> &'static str {
        match self {
            Feature::ContinuousTime => "continuous time",
            Feature::Disturbed => "a noise or a disturbance",
            Feature::Delay => "a delay",
            Feature::DeadTime => "a dead time",
            Feature::RandomDelay => "a random delay",
            Feature::UnknownTransitions => "a transition probability that is `?`",
            Feature::Mode => "a mode",
            Feature::HiddenMode => "a mode that is not observed",
            Feature::SampledDetector => "a detector in continuous time",
            Feature::Param => "an uncertain param",
            Feature::ObservedParam => "an observed param",
            Feature::MeasuredDisturbance => "a measured disturbance",
            Feature::OutputFeedback => "a state that is not observed",
            Feature::OptionalReading => "an `optional` reading",
            Feature::Gate => "a gate on a reading",
            Feature::MultiplicativeNoise => "noise that multiplies a state or an input",
            Feature::TimeVarying => "a dependence on `t`",
            Feature::StageCost => "a stage cost",
            Feature::EconomicCost => "an economic cost",
            Feature::Terminal => "a terminal cost",
            Feature::Horizon => "a horizon",
            Feature::Limit => "a limit",
            Feature::Chance => "a chance constraint",
            Feature::SoftLimit => "a soft limit",
            Feature::Reference => "a reference",
            Feature::Preview => "a preview",
            Feature::Delta => "an input's `delta`",
            Feature::Track => "`track`",
            Feature::Gain => "a goal for a `gain`",
            Feature::Always => "a probability over the whole mission",
            Feature::Final => "a `final` condition",
            Feature::FinalLimit => "a `final` limit",
            Feature::FinalInvariant => "`final invariant`",
            Feature::Moves => "`moves`",
            Feature::Tunable => "a `tunable`",
            Feature::Estimate => "a prior estimate",
            Feature::ListedTimes => "`sample at`",
            Feature::Field => "a random field",
            Feature::Variance => "a `var` in a cost",
            Feature::Quantile => "a `quantile` as a cost",
            Feature::Ball => "a param in a `ball`",
            Feature::Poles => "a region for the poles",
            Feature::ExactPoles => "places for the poles",
            Feature::Unknown => "an `unknown` coefficient",
            Feature::Data => "a log to learn from",
            Feature::UnknownCovariance => "an `unknown` covariance",
            Feature::Baseline => "a `baseline`",
            Feature::GivenLaw => "a `law`",
            Feature::Players => "a `player`",
            Feature::Population => "a `population`",
            Feature::PopulationData => "a population's `difference` or `average` log",
            Feature::Discount => "a `discount`",
            Feature::Trial => "a task that repeats in trials",
        }
    }
}

impl Task<'_> {
    pub fn has(&self, wanted: Feature) -> bool {
        self.features().iter().any(|(feature, _)| *feature == wanted)
    }

    /// Whether the poles alone decide the law.
    pub fn needs_no_cost(&self) -> bool {
        self.controller.aims.stage_cost.is_none()
            && (self.has(Feature::Poles) || self.has(Feature::ExactPoles))
    }

    /// Each with a place that shows it.
    pub fn features(&self) -> Vec<(Feature, Span)> {
        let (controller, aims) = (self.controller, &self.controller.aims);
        let ignored = self.ignored_names();
        let mut found = Vec::new();
        for signal in &self.plant.signals {
            let declared = Some(signal.port.name.span);
            let observed = self.observed_at(signal);
            let hidden = declared.filter(|_| observed.is_none());
            found.extend(match signal.role {
                Role::State => {
                    let is_needed = signal.port.entry_names().any(|name| !ignored.contains(&name));
                    vec![(Feature::OutputFeedback, hidden.filter(|_| is_needed))]
                }
                Role::Input => vec![],
                Role::Noise(ref noise) => vec![
                    (Feature::MultiplicativeNoise, declared.filter(|_| self.multiplies(signal))),
                    (
                        Feature::UnknownCovariance,
                        noise.unknown_covariance.as_ref().map(|covariance| covariance.span),
                    ),
                ],
                Role::Disturbance(_) => vec![(Feature::MeasuredDisturbance, observed)],
                Role::Param(Param { set: ParamSet::Ball { .. }, .. }) => vec![
                    (Feature::Ball, declared),
                    (Feature::Param, declared),
                    (Feature::ObservedParam, observed),
                ],
                Role::Param(_) => vec![(Feature::Param, declared), (Feature::ObservedParam, observed)],
                Role::Unknown(_) => vec![(Feature::Unknown, declared)],
                Role::Mode(_) => vec![(Feature::Mode, declared), (Feature::HiddenMode, hidden)],
                Role::Delay(_) => vec![(Feature::RandomDelay, declared), (Feature::Delay, declared)],
            });
            found.extend(
                signal
                    .role
                    .chain()
                    .map(|chain| (Feature::UnknownTransitions, chain.has_unknowns().then_some(chain.span))),
            );
        }
        let terms = self.tape(&self.all_terms());
        let mut dead_times: Vec<_> = self.plant.delayed.iter().map(|delayed| delayed.slot).collect();
        dead_times.retain(|slot| self.plant.history.iter().all(|past| past.slot != *slot));
        let economic = self.economic_term();
        let sampled_detector = self.plant.detectors().next().filter(|_| self.plant.period.is_none());
        let observed_with = |quality: fn(&Observed) -> bool| {
            aims.observed.iter().find(|observed| quality(observed)).map(|observed| observed.port.name.span)
        };
        found.extend([
            (Feature::ContinuousTime, self.plant.period.is_none().then_some(self.plant.name.span)),
            (
                Feature::Disturbed,
                terms.reads(&self.plant.slots(|role| role.is_noise() || role.is_disturbance())),
            ),
            (
                Feature::Delay,
                terms.reads(&self.plant.history.iter().map(|past| past.slot).collect::<Vec<_>>()),
            ),
            (Feature::SampledDetector, sampled_detector.map(|(signal, _)| signal.port.name.span)),
            (Feature::DeadTime, terms.reads(&dead_times)),
            (Feature::TimeVarying, terms.reads(&[TIME])),
            (Feature::Reference, observed_with(Observed::is_reference)),
            (Feature::OptionalReading, observed_with(Observed::is_optional)),
            (Feature::Gate, observed_with(|observed| observed.gate().is_some())),
            (Feature::Preview, observed_with(|observed| observed.preview().is_some())),
            (
                Feature::Delta,
                terms.reads(&self.plant.previous.iter().map(|last| last.slot).collect::<Vec<_>>()),
            ),
            (Feature::Track, aims.tracked.first().map(|goal| goal.span)),
            (Feature::SoftLimit, aims.preferences.first().map(|preference| preference.span)),
            (Feature::StageCost, aims.stage_cost.map(|cost| cost.span)),
            (Feature::Gain, aims.least_gain.as_ref().map(|gain| gain.span)),
            (Feature::EconomicCost, economic),
            // Whoever takes an economic cost takes its terminal part too.
            (
                Feature::Terminal,
                controller.terminal.map(|terminal| terminal.span).filter(|_| economic.is_none()),
            ),
            (Feature::ListedTimes, controller.times.as_ref().map(|times| times.span)),
            (Feature::Horizon, controller.horizon.map(|horizon| horizon.span)),
            (Feature::Final, controller.finals.first().map(|condition| condition.span)),
            (Feature::FinalLimit, controller.final_limits.first().map(|limit| limit.span)),
            (Feature::FinalInvariant, controller.final_invariant),
            (Feature::Moves, controller.moves.as_ref().map(|moves| moves.span)),
            (
                Feature::Estimate,
                controller
                    .initial
                    .iter()
                    .find(|start| matches!(start.value, Draw::Estimated(_)))
                    .map(|start| start.name.span),
            ),
            (Feature::Tunable, aims.tunables.first().map(|tunable| tunable.port.name.span)),
            (Feature::Field, self.plant.fields.first().map(|field| field.name.span)),
            (
                Feature::Variance,
                terms.reads(&Vec::from_iter(self.plant.variances.iter().map(|variance| variance.slot))),
            ),
            (Feature::Data, controller.data.as_ref().map(|data| data.span)),
            (Feature::Baseline, controller.baseline.first().map(|law| law.input.span)),
            (Feature::GivenLaw, controller.law.as_ref().map(|law| law.span)),
            (Feature::Trial, controller.trial.map(|trial| trial.span)),
            (Feature::Players, aims.players.first().map(|player| player.name.span)),
            (Feature::Population, self.plant.population.map(|population| population.span)),
            (
                Feature::PopulationData,
                controller
                    .named_data
                    .iter()
                    .find(|(name, _)| aims.players.iter().all(|player| player.name.span != name.span))
                    .map(|(_, data)| data.span),
            ),
            (Feature::Discount, aims.discount.map(|discount| discount.span)),
            (Feature::Quantile, aims.quantile.as_ref().map(|quantile| quantile.span)),
        ]);
        found.extend(aims.requirements.iter().map(|requirement| match requirement.demand {
            Demand::Limits(_) => (Feature::Limit, Some(requirement.span)),
            Demand::Chance { is_always: true, .. } => (Feature::Always, Some(requirement.span)),
            Demand::Chance { .. } => (Feature::Chance, Some(requirement.span)),
            Demand::Gain { .. } => (Feature::Gain, Some(requirement.span)),
            Demand::Poles { .. } => (Feature::Poles, Some(requirement.span)),
            Demand::ExactPoles(_) => (Feature::ExactPoles, Some(requirement.span)),
        }));
        found.into_iter().filter_map(|(feature, span)| Some((feature, span?))).collect()
    }

    pub fn limit_terms(&self) -> Vec<Term> {
        let rows = self
            .controller
            .aims
            .requirements
            .iter()
            .filter_map(|requirement| requirement.demand.rows())
            .flatten();
        let finals = self.controller.final_limits.iter().flat_map(|limit| &limit.value);
        rows.chain(finals).map(|row| row.excess).collect()
    }

    /// The costs, and the subjects of their variances and quantile.
    pub fn cost_terms(&self) -> Vec<Term> {
        let aims = &self.controller.aims;
        let mut terms: Vec<Term> =
            aims.stage_cost.iter().chain(&self.controller.terminal).map(|cost| cost.value).collect();
        if !self.plant.variances.is_empty() {
            terms.extend(self.plant.variances_in(&self.tape(&terms)).iter().map(|variance| variance.subject));
        }
        terms.extend(aims.quantile.iter().map(|quantile| quantile.subject));
        terms
    }

    /// Every expression that a design depends on.
    pub fn all_terms(&self) -> Vec<Term> {
        [self.plant.dynamics.clone(), self.measured_terms(), self.goal_terms()].concat()
    }

    /// What the costs, limits and other goals are about.
    pub fn goal_terms(&self) -> Vec<Term> {
        let aims = &self.controller.aims;
        let mut terms = [self.limit_terms(), self.tracked_terms()].concat();
        terms.extend(aims.preferences.iter().flat_map(|preference| &preference.rows).map(|row| row.excess));
        terms.extend(aims.preferences.iter().filter_map(|preference| preference.tuned_weight));
        terms.extend(self.cost_terms());
        terms.extend(self.gain_outputs());
        terms.extend(self.controller.law.iter().flat_map(|law| &law.read));
        terms
    }

    /// Whether these readings are curved in this noise, as an angle from an accelerometer is, and `linearize` takes their
    /// tangent. That their other slopes move with the noise is then part of the same approximation.
    pub(super) fn is_linearised_in(&self, readings: &[Term], noise: &[Slot]) -> bool {
        self.controller.linearize.is_some() && self.tape(readings).beyond(noise, 0..=1).is_some()
    }

    /// Whether the noise changes the plant's matrices. Linearising would lose that without a word.
    pub(super) fn multiplies(&self, noise: &Signal) -> bool {
        let mut readings = self.measured_terms();
        readings.retain(|&reading| !self.is_linearised_in(&[reading], &Vec::from_iter(noise.slots.clone())));
        let tape = self.tape(&[self.plant.dynamics.clone(), readings].concat());
        let slots = [self.planned_state(), self.plant.slots(Role::is_input)].concat();
        self.modes().into_iter().any(|point| {
            let mut moved = point.clone();
            // Uneven steps, so that the entries' effects do not cancel.
            noise.slots.clone().for_each(|slot| moved[slot] += (slot as f64).sqrt().recip());
            match (tape.jacobian(&point, &slots), tape.jacobian(&moved, &slots)) {
                (Ok(before), Ok(after)) => super::approximation::differs(&after, &before),
                _ => false,
            }
        })
    }
}
