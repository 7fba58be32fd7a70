//! Interacting multiple models (Blom and Bar-Shalom, 1988): a filter for each value of the chains, with its probability.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time};

use super::gaussian::{Algebra, Gaussian};
use crate::Result;
use crate::front::expr::{Binary, Unary};
use crate::front::model::{Point, Task, overflow};
use crate::program::trace::{Wire, dot, wires};
use crate::program::{Selector, Table};

pub struct Bank {
    /// The operating point under each hypothesis.
    pub points: Vec<Point>,
    transitions: Matrix,
    pub first_chances: Vec<f64>,
    /// From the hypotheses' probabilities to those of each hidden chain's values.
    marginals: Matrix,
    /// No hypothesis is ever less likely than this, so that readings can bring back any.
    floor: f64,
}

impl Bank {
    /// `None` if every chain is observed.
    pub fn new(task: &Task) -> Result<Option<Self>> {
        let plant = task.plant;
        if task.hidden_chains().is_empty() {
            return Ok(None);
        }
        let observed_params = Vec::from_iter(task.observed_params().flat_map(|signal| signal.slots.clone()));
        for (_, chain) in plant.declared_chains() {
            if chain.has_unknowns() || task.tape(&chain.terms).reads(&observed_params).is_some() {
                let message =
                    "to weigh hidden modes, a filter needs transition probabilities that are known constants";
                return Err(Diagnostic::new(Code::Structure, chain.span, message)
                    .help("write a number for each; a rough one will do"));
            }
        }
        let mut transitions = task.joint_transitions();
        if let Some(sample) = task.controller.sample.filter(|_| plant.time == Time::Continuous) {
            let held = (transitions * sample.value).exp().ok_or_else(|| overflow(sample.span))?;
            transitions = held.map(|chance| chance.max(0.0)) * plant.redraw();
        }
        let points = task.modes_and_delays();
        let [of_mode, of_delay] =
            [plant.mode(), plant.delay()].map(|chain| Matrix::column(&task.prior_chances(chain)));
        let mut marginals = Matrix::zeros(0, points.len());
        for (signal, chain) in task.hidden_chains() {
            let has_value = |value: usize, j: usize| f64::from(plant.value_at(signal, &points[j]) == value);
            marginals = marginals.above(&Matrix::from_fn(chain.count(), points.len(), has_value));
        }
        Ok(Some(Self {
            points,
            transitions,
            first_chances: of_mode.kron(&of_delay).as_slice().to_vec(),
            marginals,
            floor: task.controller.precision.pick(1e-30, 1e-20),
        }))
    }

    /// For each value of the observed chains, 1 for each hypothesis that agrees with those that are late, or with the others,
    /// and else −1. Where there is no such chain, it is empty.
    pub fn agreement(&self, task: &Task, is_late: bool) -> Table {
        let clues = task.clues();
        if clues.iter().all(|clue| clue.is_late != is_late) {
            return Matrix::zeros(0, 1).into();
        }
        let [modes, delays] = [true, false].map(|is_mode| {
            clues
                .iter()
                .filter(|clue| clue.is_mode() == is_mode)
                .map(|clue| clue.chain.count())
                .product::<usize>()
        });
        let entry = |told: usize| {
            let agrees = |point: &Point| {
                clues.iter().filter(|clue| clue.is_late == is_late).all(|clue| {
                    let index = if clue.is_mode() { told / delays } else { told % delays };
                    index / clue.stride % clue.chain.count() == task.plant.value_at(clue.signal, point)
                })
            };
            Matrix::from_fn(self.points.len(), 1, |j, _| if agrees(&self.points[j]) { 1.0 } else { -1.0 })
        };
        Table::over(
            &[(Selector::Mode, modes), (Selector::Delay, delays)],
            (0..modes * delays).map(entry).collect(),
        )
    }

    /// Each hypothesis's prediction and probability after the jump, from those under the last step's hypotheses.
    pub fn mixed<'t>(
        &self,
        predictions: &[Gaussian<'t>],
        chances: &[Wire<'t>],
        agreement: &[Wire<'t>],
        algebra: Algebra,
    ) -> (Vec<Gaussian<'t>>, Vec<Wire<'t>>) {
        let chances = match agreement {
            [] => chances.to_vec(),
            _ => self.weighed(chances, &vec![Wire::ZERO; chances.len()], agreement),
        };
        let arrival = |next: usize| {
            let flow = |(last, &chance): (usize, &Wire<'t>)| {
                chance * Wire::Number(self.transitions[(last, next)])
                    + Wire::Number(f64::from(last == next) * self.floor)
            };
            let flows: Vec<Wire> = chances.iter().enumerate().map(flow).collect();
            (
                Gaussian::mixed(predictions, &normalised(&flows), next, algebra),
                flows.into_iter().sum::<Wire>(),
            )
        };
        (0..chances.len()).map(arrival).unzip()
    }

    /// Bayes' rule, from the logarithms of the likelihoods. Those count from the greatest, which would else underflow.
    pub fn weighed<'t>(
        &self,
        chances: &[Wire<'t>],
        likelihoods: &[Wire<'t>],
        agreement: &[Wire<'t>],
    ) -> Vec<Wire<'t>> {
        let agrees = |j: usize| agreement.get(j).copied().unwrap_or(Wire::ONE);
        let possible =
            (0..chances.len()).map(|j| agrees(j).choose(likelihoods[j], Wire::Number(f32::MIN.into())));
        let best = possible.reduce(|best, own| best.binary(Binary::Max, own)).expect("there is a hypothesis");
        let weight = |j: usize| {
            let weight = (chances[j] + Wire::Number(self.floor)) * (likelihoods[j] - best).unary(Unary::Exp);
            agrees(j).choose(weight, Wire::ZERO)
        };
        normalised(&Vec::from_iter((0..chances.len()).map(weight)))
    }

    /// The probabilities of each hidden chain's values.
    pub fn marginals<'t>(&self, chances: &[Wire<'t>]) -> Vec<Wire<'t>> {
        (0..self.marginals.rows()).map(|i| dot(&wires(&self.marginals.row(i)), chances)).collect()
    }
}

fn normalised<'t>(weights: &[Wire<'t>]) -> Vec<Wire<'t>> {
    let total: Wire = weights.iter().copied().sum();
    weights.iter().map(|&weight| weight / total).collect()
}
