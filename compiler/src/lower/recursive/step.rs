//! A recursive filter's part of the step: predict, unless this is the first call, and then correct.

use ctl_numerics::Matrix;

use super::gaussian::{Algebra, Gaussian, Reading};
use super::model::Instant;
use super::{Recursive, sensors};
use crate::front::expr::{Slot, TIME};
use crate::front::model::Role;
use crate::program::trace::{Rows, Wire, dot, numbers, wires};
use crate::program::{Belief, Builder, Condition, Covariance, Selector, Table, Vector};

/// What is known once the readings are in.
#[derive(Clone, Copy)]
pub struct Corrected {
    /// The real value of each of the plant's states, and then the probabilities of each hidden chain's values.
    pub estimate: Vector,
    /// The deviation of the state and of its delay lines: in the mean, and for each hypothesis.
    pub deviation: Vector,
    pub states: Vector,
    /// Of the hypotheses; empty if there is only one.
    pub probabilities: Vector,
}

/// A memory, unless it would be empty.
fn memory(builder: &mut Builder, name: &'static str, first: &[f64]) -> Vector {
    if first.is_empty() {
        builder.constant(name, first)
    } else {
        builder.memory(name, &Matrix::column(first))
    }
}

impl Recursive<'_> {
    /// `acted` is the real input during the last step, and `held` that which is in the readings.
    pub fn step(&self, builder: &mut Builder, acted: Vector, held: Vector) -> Corrected {
        let [first_means, first_factors] = self.first_memory();
        let first_chances = self.bank.as_ref().map_or(&[][..], |bank| &bank.first_chances);
        let told = self.told(builder);
        let memories = [
            ("corrected_state", first_means),
            ("covariance_factor", first_factors),
            ("mode_probabilities", first_chances.to_vec()),
            ("input_line", vec![0.0; self.model.layout().lines]),
            ("last_told", self.told_before_the_start()),
            ("outliers", vec![0.0; self.sensors.iter().filter(|sensor| sensor.gate.is_some()).count()]),
            ("has_started", vec![0.0]),
        ];
        let memories = memories.map(|(name, first)| memory(builder, name, &first));
        let [means, factors, chances, lines, last_told, outliers, has_started] = memories;
        let [late, present] = [true, false].map(|is_late| {
            let none = || Matrix::zeros(0, 1).into();
            let table = self.bank.as_ref().map_or_else(none, |bank| bank.agreement(&self.task, is_late));
            builder.affine("agreement", table, &[])
        });

        let predicted = builder.trace(
            [means, factors, chances, lines, last_told, acted, late],
            ["predicted_state", "predicted_factor", "predicted_probabilities", "shifted_line"],
            |known| self.predict(known),
        );
        // The input before the first call is on its way all the same.
        let lines = predicted[3];
        let [means, factors, chances] = std::array::from_fn(|i| {
            builder.choose("prior", Condition::Positive(has_started), predicted[i], memories[i])
        });

        let came = builder.readings_that_came(&self.task).unwrap_or_else(|| builder.constant("came", &[]));
        let prior = [means, factors, chances, lines, told, held, present, Vector::OBSERVED, came, outliers];
        self.report_readings(builder, prior);
        let [means, factors, chances, outliers, innovation, states, deviation, estimate] = builder.trace(
            prior,
            [
                "next_state",
                "next_factor",
                "probabilities",
                "next_outliers",
                "innovation",
                "states",
                "mean_state",
                "estimate",
            ],
            |known| self.correct(known),
        );
        let one = builder.constant("one", &[1.0]);
        for (memory, value) in memories.into_iter().zip([means, factors, chances, lines, told, outliers, one])
        {
            if builder.size(memory) > 0 {
                builder.store(memory, value);
            }
        }
        self.report_estimate(builder, [means, factors, chances]);
        let [means, factors, kept_chances, ..] = memories;
        self.expose(builder, [means, factors, kept_chances]);
        let probabilities = self.bank.as_ref().map(|_| kept_chances);
        let covariance = Covariance::Factored { means, factors, probabilities, skipped: self.noises.carried };
        builder.believe(Belief { estimate, innovation, covariance });
        Corrected { estimate, deviation, states, probabilities: chances }
    }

    /// What [`Corrected::estimate`] is before any reading.
    pub fn first_estimate(&self) -> Vec<f64> {
        let states = vec![wires(self.first.0.as_slice()); self.hypotheses()];
        let chances = wires(self.bank.as_ref().map_or(&[], |bank| &bank.first_chances));
        numbers(&self.estimate(&states, &chances))
    }

    fn first_memory(&self) -> [Vec<f64>; 2] {
        let root = self.first.1.semidefinite_cholesky();
        let rows: Rows = (0..root.rows()).map(|i| wires(&root.row(i))).collect();
        let algebra = Algebra { is_written_out: true, ..self.algebra };
        let first =
            Gaussian::new(wires(self.first.0.as_slice()), &rows, &vec![Wire::ONE; root.cols()], algebra);
        Gaussian::stacked(&vec![first.behind_noises(self.noises.carried); self.hypotheses()])
            .map(|all| numbers(&all))
    }

    /// The chains that pick the model, if they are all observed.
    fn observed_chains(&self) -> impl Iterator<Item = (Selector, Slot, usize)> {
        let chains = [(Selector::Mode, self.task.plant.mode()), (Selector::Delay, self.task.plant.delay())];
        let observed = chains.into_iter().filter(|_| self.bank.is_none());
        observed.filter_map(|(selector, chain)| {
            chain.map(|(signal, chain)| (selector, signal.slots.start, chain.count()))
        })
    }

    /// The measured disturbances and observed params, the position of each of those chains, and the time.
    fn told(&self, builder: &mut Builder) -> Vector {
        let is_it = |i: usize, j: usize| f64::from(self.known[i].place == j);
        let picker = Matrix::from_fn(self.known.len(), builder.size(Vector::OBSERVED), is_it);
        let mut parts = vec![builder.linear("given", picker, Vector::OBSERVED)];
        for (selector, _, count) in self.observed_chains() {
            let positions = Table::by(selector, (1..=count).map(|position| Matrix::scalar(position as f64)));
            parts.push(builder.affine("position", positions, &[]));
        }
        parts.extend(self.task.period().filter(|_| self.reads_time()).map(|period| builder.time(period)));
        builder.stack("told", &parts)
    }

    fn told_before_the_start(&self) -> Vec<f64> {
        let point = self.task.operating_point();
        self.told_slots().map(|slot| point[slot]).collect()
    }

    fn told_slots(&self) -> impl Iterator<Item = Slot> {
        let chains = self.observed_chains().map(|(_, slot, _)| slot);
        self.known.iter().map(|known| known.slot).chain(chains).chain(self.reads_time().then_some(TIME))
    }

    fn reads_time(&self) -> bool {
        self.task
            .tape(&[&self.task.plant.dynamics[..], &self.task.response_terms()].concat())
            .reads(&[TIME])
            .is_some()
    }

    /// With the noises at their means.
    fn instant<'t>(
        &self,
        hypothesis: usize,
        state: &[Wire<'t>],
        [lines, told, input]: [&[Wire<'t>]; 3],
    ) -> Instant<'t> {
        let mut point = match &self.bank {
            Some(bank) => wires(&bank.points[hypothesis]),
            None => wires(&self.task.operating_point()),
        };
        let inputs = self.task.plant.slots(Role::is_input).into_iter().zip(input);
        self.told_slots().zip(told).chain(inputs).for_each(|(slot, &value)| point[slot] = value);
        let noise = vec![Wire::ZERO; self.model.layout().noises];
        Instant { point, state: state.to_vec(), lines: lines.to_vec(), noise }
    }

    fn predict<'t>(&self, known: [Vec<Wire<'t>>; 7]) -> [Vec<Wire<'t>>; 4] {
        let [means, factors, mut chances, lines, told, input, agreement] = known;
        let carried = self.noises.carried();
        let mut next_lines = Vec::new();
        let mut predictions = Vec::new();
        for (hypothesis, last) in Gaussian::each(self.hypotheses(), &means, &factors).iter().enumerate() {
            let (noise, state) = last.mean.split_at(carried.len());
            let mut at = self.instant(hypothesis, state, [&lines, &told, &input]);
            carried.iter().zip(noise).for_each(|(&k, &mean)| at.noise[k] = mean);
            let motion = self.model.motion(&at);
            let (slopes, fresh): (Rows, Rows) =
                motion.slopes.iter().map(|row| split(row, state.len(), carried)).unzip();
            predictions.push(last.moved(motion.values, &slopes, &fresh, self.algebra));
            next_lines = self.model.next_lines(&at);
        }
        if let Some(bank) = &self.bank {
            (predictions, chances) = bank.mixed(&predictions, &chances, &agreement, self.algebra);
        }
        let [means, factors] = Gaussian::stacked(&Vec::from_iter(
            predictions.iter().map(|own| own.behind_noises(carried.len())),
        ));
        [means, factors, chances, next_lines]
    }

    /// What each hypothesis believes before the readings, and what it expects of them.
    pub(super) fn expected<'t>(&self, known: &[Vec<Wire<'t>>; 10]) -> Vec<(Gaussian<'t>, Vec<Reading<'t>>)> {
        let [means, factors, _, lines, told, input, _, observed, ..] = known;
        let own = |(hypothesis, prior): (usize, &Gaussian<'t>)| {
            let prior = prior.without(self.noises.carried);
            let at = self.instant(hypothesis, &prior.mean, [lines, told, input]);
            (prior.behind_noises(self.noises.shared.len()), self.readings(&at, observed))
        };
        Gaussian::each(self.hypotheses(), means, factors).iter().enumerate().map(own).collect()
    }

    /// For each optional reading, what is at least zero if it counts; and each gate's next count of outliers.
    pub(super) fn screened<'t>(
        &self,
        priors: &[(Gaussian<'t>, Vec<Reading<'t>>)],
        [came, outliers]: [&[Wire<'t>]; 2],
    ) -> (Vec<Option<Wire<'t>>>, Vec<Wire<'t>>) {
        let mut next_outliers = Vec::new();
        let counts = |(i, sensor): (usize, &sensors::Sensor)| {
            let came = came[sensor.flag?] - Wire::Number(0.5);
            let Some(gate) = sensor.gate else { return Some(came) };
            let expected =
                priors.iter().map(|(prior, own)| [own[i].innovation, prior.innovation_variance(&own[i])]);
            let [accepted, next] =
                sensors::gated(gate, came, outliers[next_outliers.len()], &Vec::from_iter(expected));
            next_outliers.push(next);
            Some(accepted)
        };
        (self.sensors.iter().enumerate().map(counts).collect(), next_outliers)
    }

    fn correct<'t>(&self, known: [Vec<Wire<'t>>; 10]) -> [Vec<Wire<'t>>; 8] {
        // 1. What each hypothesis expects of the readings.
        let mut priors = self.expected(&known);
        let [_, _, prior_chances, _, _, _, agreement, _, came, outliers] = known;
        let shared = self.noises.shared.len();

        // 2. A reading that is missing or wild tells nothing, and is equally likely under all.
        let (counted, next_outliers) = self.screened(&priors, [&came, &outliers]);
        for (i, counts) in counted.into_iter().enumerate().filter_map(|(i, counts)| Some((i, counts?))) {
            for Reading { innovation, slopes, variance } in priors.iter_mut().map(|(_, own)| &mut own[i]) {
                slopes
                    .iter_mut()
                    .chain([innovation])
                    .for_each(|entry| *entry = counts.choose(*entry, Wire::ZERO));
                *variance = counts.choose(*variance, Wire::ONE);
            }
        }

        // 3. Correct each, and weigh them.
        let (posteriors, likelihoods): (Vec<Gaussian>, Vec<Wire>) =
            priors.iter().map(|(prior, readings)| prior.corrected(readings, self.algebra)).unzip();
        let chances = self
            .bank
            .as_ref()
            .map_or(Vec::new(), |bank| bank.weighed(&prior_chances, &likelihoods, &agreement));
        let innovations: Rows =
            priors.iter().map(|(_, own)| own.iter().map(|own| own.innovation).collect()).collect();
        let states: Rows = posteriors.iter().map(|own| own.mean[shared..].to_vec()).collect();
        let kept = Vec::from_iter(posteriors.iter().map(|own| own.without(shared - self.noises.carried)));
        let [means, factors] = Gaussian::stacked(&kept);
        let (deviation, estimate) = (blended(&states, &chances), self.estimate(&states, &chances));
        [
            means,
            factors,
            chances,
            next_outliers,
            blended(&innovations, &prior_chances),
            states.concat(),
            deviation,
            estimate,
        ]
    }

    fn readings<'t>(&self, at: &Instant<'t>, observed: &[Wire<'t>]) -> Vec<Reading<'t>> {
        let expected = self.model.readings(at);
        let reading = |(i, sensor): (usize, &sensors::Sensor)| {
            let (slopes, own) = split(&expected.slopes[i], at.state.len(), &self.noises.shared);
            let variance = match dot(&own, &own) {
                Wire::Number(variance) if variance > 0.0 => Wire::Number(variance),
                variance => variance + Wire::Number(self.floors[i]),
            };
            Reading { innovation: sensor.innovation(observed, expected.values[i]), slopes, variance }
        };
        self.sensors.iter().enumerate().map(reading).collect()
    }

    fn estimate<'t>(&self, states: &Rows<'t>, chances: &[Wire<'t>]) -> Vec<Wire<'t>> {
        let declared = self.task.plant.declared_entries(Role::is_state).len();
        let real =
            blended(states, chances).into_iter().zip(wires(&self.model.layout().operating)).take(declared);
        let marginals = self.bank.iter().flat_map(|bank| bank.marginals(chances));
        real.map(|(deviation, operating)| deviation + operating).chain(marginals).collect()
    }
}

/// From slopes in so many states and then in all noises: those in the `joined` noises and the states, and the others.
fn split<'t>(row: &[Wire<'t>], states: usize, joined: &[usize]) -> (Vec<Wire<'t>>, Vec<Wire<'t>>) {
    let (in_state, in_noise) = row.split_at(states);
    let others = in_noise.iter().enumerate().filter(|(k, _)| !joined.contains(k)).map(|(_, &slope)| slope);
    (joined.iter().map(|&k| in_noise[k]).chain(in_state.iter().copied()).collect(), others.collect())
}

/// The mean over the hypotheses. A single one has no probability.
pub(super) fn blended<'t>(each: &Rows<'t>, chances: &[Wire<'t>]) -> Vec<Wire<'t>> {
    if chances.is_empty() {
        return each[0].clone();
    }
    (0..each[0].len()).map(|i| each.iter().zip(chances).map(|(own, &chance)| chance * own[i]).sum()).collect()
}
