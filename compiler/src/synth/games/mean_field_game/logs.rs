//! The gains from two logs: that of one member less another, and that of the population's average.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, reciprocals};

use super::METHOD;
use super::population::{Gains, Population};
use crate::Result;
use crate::certify::{self, Claim, greatest};
use crate::front::model::{Feature, Placed, Role, Task};
use crate::lower::identify::record::nothing_to_learn;
use crate::problem::refusals::{needs, refusal};
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::Options;
use crate::synth::data::unknowns::nothing_to_estimate;
use crate::synth::data::windows::{Products, Windowed, window_length};
use crate::tamper::tamper;
use crate::wording::percent;

const MOST_ITERATIONS: usize = 50;
/// The change in P at which policy iteration stops. It converges quadratically, so the next would be rounding.
const SETTLED: f64 = 1e-6;
/// The error that good logs leave: in a gain or in G, and in the drift, of which G is a difference.
const AGREEMENT: f64 = 0.05;
const DRIFT_ERROR: f64 = 0.01;
/// What rounding explains: in QΓ, and between two logs' periods.
const SYMMETRIC: f64 = 1e-12;
const SAME_PERIOD: f64 = 1e-6;
const ROUGH: &str =
    "average each log over more experiments, and record with a shorter period and a stronger probe";

pub struct Logs<'a> {
    difference: Windowed<'a>,
    average: Windowed<'a>,
    /// Where `iterate` is asked for.
    iterates: Option<Span>,
    initial_gain: Option<Placed<Matrix>>,
}

pub struct Learned {
    /// With the regression's A, B and G.
    pub population: Population,
    pub gains: Gains,
    pub iterations: [usize; 2],
    /// About that model, and about the logs.
    pub agreement: Claim,
    pub claims: Vec<Claim>,
}

impl<'a> Logs<'a> {
    /// `None` if the plant is known.
    pub fn read(task: &Task<'a>, population: &Population, options: &Options) -> Result<Option<Self>> {
        let given = &task.controller.named_data;
        if !task.has(Feature::Unknown) {
            nothing_to_estimate(options, METHOD.options)?;
            return given.first().map_or(Ok(None), |(_, data)| Err(nothing_to_learn(data)));
        }
        let is_iterated = options.word("algorithm", &[("identify", false), ("iterate", true)])?;
        let (iterates, initial_gain) = (
            options.place("algorithm").filter(|_| is_iterated),
            options.matrix("initial_gain", population.b.cols(), population.b.rows())?,
        );
        let [q, pull] = population.weights();
        let units = reciprocals(&q.diagonal_scales());
        let pull = pull.scaled(&units, &units);
        if let Some(span) =
            iterates.filter(|_| (&pull - pull.t()).largest() > SYMMETRIC * pull.largest().max(1.0))
        {
            return Err(refusal(
                METHOD.name,
                span,
                "`iterate` needs a cost in which QΓ is symmetric",
                "use `identify`",
            ));
        }
        let read = |role: &str| {
            let (_, data) = given.iter().find(|(name, _)| name.text == role).ok_or_else(|| {
                needs(
                    task,
                    METHOD.name,
                    &format!("a log of the {role}, to learn the unknowns from"),
                    &format!("data {role} \"{role}.csv\";"),
                )
            })?;
            Windowed::read(task, data, task.plant.entry_names(Role::is_input), window_length(options)?)
        };
        let (difference, average) = (read("difference")?, read("average")?);
        if iterates.is_some() && (average.record.period / difference.record.period - 1.0).abs() > SAME_PERIOD
        {
            return Err(average.record.refusal(
                "its period is not the other log's, which `iterate` needs",
                "record both alike, or use `identify`",
            ));
        }
        Ok(Some(Self { difference, average, iterates, initial_gain }))
    }

    pub fn warnings(&self) -> Vec<Diagnostic> {
        [&self.difference, &self.average].iter().flat_map(|log| log.record.warnings()).collect()
    }

    pub fn learn(&self, task: &Task, guess: &Population) -> Result<Learned> {
        let (alone, mut population) =
            (self.difference.products(&self.difference, guess.discount), guess.clone());
        let mut claims = vec![alone.excitation()?];
        [population.a, population.b] = self.difference.linear_model()?;
        population.g = self.average.linear_model().map(|[drift, _]| drift - &population.a)?;
        let (modelled, [q, pull]) = (population.equilibrium(task)?, population.weights());
        let sizes = self.difference.state_sizes();
        let (own, first_count) = self.iterate(task, &population, &alone, 0.0, &q)?;
        let (mean, second_count) = match self.iterates {
            None => (modelled[1].clone(), 0),
            Some(span) => {
                let [g, drift] = [&population.g, &population.drift(0.0)]
                    .map(|map| map.scaled(&reciprocals(&sizes), &sizes));
                let spread = g.shifted(-g.trace() / g.rows() as f64).norm();
                if spread > AGREEMENT * g.norm() + DRIFT_ERROR * drift.norm() {
                    return Err(refusal(
                        METHOD.name,
                        span,
                        "`iterate` needs a G that is a scalar times the identity, and the logs show another",
                        "use `identify`",
                    ));
                }
                let together = self.difference.products(&self.average, population.discount);
                claims.push(together.excitation()?);
                self.iterate(task, &population, &together, 0.5, &pull)?
            }
        };
        let mut gains = [own, mean];
        tamper("K", gains.iter_mut().map(|gain| &mut gain.k));
        // A gain is measured by the effort that it makes on states of the log's sizes. K₂ may be near zero, and acts beside K₁.
        let effort = |k: &Matrix| k.quad(&population.r).scaled(&sizes, &sizes).trace().sqrt();
        let gaps = gains.iter().zip(&modelled).map(|(got, wanted)| {
            effort(&(&got.k - &wanted.k))
                / effort(&wanted.k).max(0.1 * effort(&modelled[0].k)).max(f64::MIN_POSITIVE)
        });
        let text = format!("the learned gains are within {} of its equilibrium's", percent(AGREEMENT));
        let agreement =
            Claim::proved(text, AGREEMENT - greatest(gaps)).remedy(self.difference.record.data.span, ROUGH);
        claims.extend(self.difference.record.assumption().or(self.average.record.assumption()));
        claims.push(Claim::assumed(
            "the logs were averaged over enough experiments for their noise to be negligible",
        ));
        Ok(Learned { population, gains, iterations: [first_count, second_count], agreement, claims })
    }

    /// Policy iteration for the drift that has this share of G.
    fn iterate(
        &self,
        task: &Task,
        population: &Population,
        products: &Products,
        share: f64,
        weight: &Matrix,
    ) -> Result<(Solution, usize)> {
        let unsolved = || ill_conditioned(task, "the first gain's Riccati equation");
        // Each signal is weighed by its size in the log, so that the first gain suits that log.
        let [q, r] = [self.difference.state_sizes(), self.difference.input_sizes()]
            .map(|sizes| Matrix::diagonal(&Vec::from_iter(sizes.iter().map(|size| size.powi(-2)))));
        let unit = Equation::new(Time::Continuous, population.drift(share), population.b.clone(), q, r);
        let mut k = match &self.initial_gain {
            Some(gain)
                if certify::stability("", Time::Continuous, &[unit.closed_loop(&gain.value)]).holds() =>
            {
                gain.value.clone()
            }
            Some(gain) => {
                return Err(Diagnostic::new(
                    Code::Value,
                    gain.span,
                    "this does not stabilise the plant that the logs show",
                )
                .help("leave the option out, and a first gain is found"));
            }
            None => unit.solve().ok_or_else(unsolved)?.k,
        };
        let sizes = self.difference.state_sizes();
        let size = |p: &Matrix| p.scaled(&sizes, &sizes).norm();
        let (mut last, mut first_size) = (weight * 0.0, None);
        for count in 1..=MOST_ITERATIONS {
            let [p, coupling] = products.evaluate(&k, &(weight + k.quad(&population.r)))?;
            k = population.r.solve(&coupling).ok_or_else(unsolved)?;
            // P₁₂ may tend to zero.
            if size(&(&p - &last)) <= SETTLED * size(&p).max(SETTLED * *first_size.get_or_insert(size(&p))) {
                return Ok((Solution { p, k }, count));
            }
            last = p;
        }
        Err(products.too_rough("policy iteration does not settle on it"))
    }
}
