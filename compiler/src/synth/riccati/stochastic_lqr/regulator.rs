//! The lowered problem as a regulator with one gain for each clue, and why it has no solution.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::moments::stationary_law;
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::stochastic::{Law, Regulator, Stop};
use ctl_numerics::{Matrix, Time, reciprocals};

use super::clues::Clues;
use crate::Result;
use crate::certify::{self, Claim, greatest};
use crate::front::model::{Feature, Situations};
use crate::lower::{Beside, Lowered};
use crate::problem::Mode;
use crate::problem::coupled::{self, typical_units};
use crate::problem::unsolvable::ill_conditioned;

/// The probability that is given to a situation which only the start can have.
const RARE: f64 = 1e-12;
/// Two conditional probabilities are the same if they differ by no more than this.
const SAME_CHANCE: f64 = 1e-9;

pub struct Posed<'l, 'a> {
    pub lowered: &'l Lowered<'a>,
    pub situations: Situations,
    pub clues: Clues,
    pub regulator: Regulator,
    /// Of the situations: probabilities, or rates.
    transitions: Matrix,
}

impl<'l, 'a> Posed<'l, 'a> {
    pub fn new(lowered: &'l Lowered<'a>, situations: Situations) -> Result<Self> {
        let Lowered { task, problem, .. } = lowered;
        let clues = Clues::new(task, &situations)?;
        let transitions = situations.routes.transitions(&problem.chain.transitions);
        let count = transitions.rows();
        let is_discrete = task.plant.time == Time::Discrete;
        // After one step from anywhere, the situations of a memoryless problem have their true ratios within each clue.
        let arriving = |j: usize| if is_discrete { transitions.t().row(j).iter().sum() } else { 1.0_f64 };
        let chances: Vec<f64> = (0..count).map(|j| arriving(j).max(RARE) / count as f64).collect();
        let is_told_all = (0..count).all(|i| !clues.of_situations[..i].contains(&clues.of_situations[i]));

        let modes = Self::equations(lowered);
        let units = typical_units(&modes);
        let size = greatest(modes.iter().map(|mode| mode.q.scaled(&units, &units).largest()));
        let even = Matrix::diagonal(&reciprocals(&units))
            .map(|entry| entry * entry * if size > 0.0 { size } else { 1.0 });
        let regulator = Regulator {
            evolution: lowered.evolution(&situations, Beside::Nothing)?,
            weights: situations
                .pairs
                .iter()
                .map(|pair| problem.modes[pair[0]].nominal.cost.weight.clone())
                .collect(),
            is_memoryless: is_told_all
                || (is_discrete && is_memoryless(&transitions, &clues.of_situations, &chances)),
            clues: clues.of_situations.clone(),
            chances,
            even,
            pace: pace(&modes),
        };
        Ok(Self { lowered, situations, clues, regulator, transitions })
    }

    fn equations(Lowered { problem, .. }: &Lowered) -> Vec<Equation> {
        problem.modes.iter().map(|mode| mode.nominal.equation(problem.time)).collect()
    }

    fn long_run(&self) -> Vec<f64> {
        let law = stationary_law(self.lowered.problem.time, &self.transitions);
        law.map_or_else(
            || self.regulator.chances.clone(),
            |law| law.into_iter().map(|chance| chance.max(0.0)).collect(),
        )
    }

    pub fn likeliest_clue(&self) -> usize {
        let each = self.long_run().into_iter().zip(&self.regulator.clues);
        each.max_by(|one, other| one.0.total_cmp(&other.0)).map_or(0, |(_, &clue)| clue)
    }

    /// For the cost from `initial`, and that of the noise in the long run.
    pub fn solve(&self) -> Result<Law> {
        let Lowered { task, problem, .. } = self.lowered;
        let whole = |moment: &Matrix| problem.first_state().t().quad(moment);
        let initial = task.first_moments(&self.situations).map(|moments| moments.iter().map(whole).collect());
        let added = self.situations.pairs.iter().zip(self.long_run());
        let added: Vec<Matrix> =
            added.map(|(pair, chance)| problem.modes[pair[0]].nominal.process_noise() * chance).collect();
        let arriving = |j: usize| match problem.time {
            Time::Discrete => Matrix::blend(self.transitions.t().row(j).into_iter().zip(&added)),
            Time::Continuous => added[j].clone(),
        };
        let starts = Vec::from_iter(initial.into_iter().chain([(0..added.len()).map(arriving).collect()]));
        self.regulator.solve(&starts).map_err(|stop| self.refusal(stop))
    }

    /// For each clue, unless nothing but the state moves the law, or `track` sets its target.
    pub fn feedforward(&self, law: &Law) -> Result<Option<Vec<Matrix>>> {
        let Lowered { task, problem, targets, .. } = self.lowered;
        // A noise that both adds and multiplies moves the cheapest state.
        let is_biased = |mode: &Mode| {
            mode.variants.iter().any(|plant| plant.dynamics.constant != mode.nominal.dynamics.constant)
        };
        if !targets.is_empty() || !(self.lowered.is_forced() || problem.modes.iter().any(is_biased)) {
            return Ok(None);
        }
        let (states, inputs, width) = (problem.states.len(), problem.inputs(), 1 + problem.exogenous.count());
        let order = Vec::from_iter(
            (0..states).chain(states + inputs..states + inputs + width).chain(states..states + inputs),
        );
        let weight = |pair: &[usize; 2]| {
            let cost = &problem.modes[pair[0]].nominal.cost;
            Matrix::blocks(&[&[&cost.weight, &cost.slope], &[&cost.slope.t(), &Matrix::zeros(width, width)]])
                .select(&order, &order)
        };
        let weights: Vec<Matrix> = self.situations.pairs.iter().map(weight).collect();
        let forced = self.lowered.evolution(&self.situations, Beside::Forcing)?;
        let feedforward =
            self.regulator.feedforward(law, &forced, &weights, &problem.time.drift(&self.transitions));
        feedforward.ok_or_else(|| ill_conditioned(task, "the equations of the feedforward")).map(Some)
    }

    /// If the problem is memoryless.
    pub fn optimality(&self, law: &Law) -> Option<Claim> {
        let regulator = Some(&self.regulator).filter(|regulator| regulator.is_memoryless)?;
        let (inputs, states) = law.k[0].shape();
        let both = Matrix::identity(states + inputs);
        // The expectation has already taken the step, so each equation only stacks the state and the input. A rate counts
        // for as long as the plant's fastest motion lasts.
        let length = if regulator.evolution.time() == Time::Discrete { 1.0 } else { regulator.pace.recip() };
        let later = |(change, p): (Matrix, &Matrix)| {
            change * length + p.block_diagonal(&Matrix::zeros(inputs, inputs))
        };
        let later: Vec<Matrix> =
            regulator.evolution.change(&law.p).into_iter().zip(&law.p).map(later).collect();
        let [later, weights, p] = [&later, &regulator.weights, &law.p].map(|each| regulator.averaged(each));
        let units = reciprocals(&regulator.even.diagonal_scales());
        let residual = |clue: usize| {
            let weight = &weights[clue] * length;
            let stacking = Equation {
                time: Time::Discrete,
                a: both.column_range(0..states),
                b: both.column_range(states..both.cols()),
                q: weight.block(0..states, 0..states),
                s: weight.block(0..states, states..both.cols()),
                r: weight.block(states..both.rows(), states..both.cols()),
            };
            let solution = Solution { p: p[clue].clone(), k: law.k[clue].clone() };
            certify::riccati_residual_in(
                &units,
                &stacking,
                &solution,
                &later[clue],
                self.lowered.task.controller.precision,
            )
        };
        Some(certify::riccati(
            "K and P solve the stochastic Riccati equation",
            (0..law.k.len()).map(residual),
        ))
    }

    fn refusal(&self, stop: Stop) -> Diagnostic {
        let Lowered { task, problem, .. } = self.lowered;
        // Where even the plain jump plant is hopeless, its own diagnosis names the motion.
        if stop != Stop::Marginal
            && problem.chain.between_samples.is_none()
            && let Err(refusal) =
                coupled::guide(task, &Self::equations(self.lowered), &problem.chain.transitions)
        {
            return refusal;
        }
        let held = if task.is_sampled() { " at this period" } else { "" };
        let (code, message, help) = match stop {
            Stop::Unstabilisable { even_if_informed: true } => (
                Code::Infeasible,
                format!("the plant is not mean-square stabilisable{held}: its noise or its jumps make the expected cost grow without bound under any feedback"),
                "check the noise's variance, the transitions and the plant's matrices; more inputs, or a shorter period, may help",
            ),
            Stop::Unstabilisable { .. } => (
                Code::Infeasible,
                "the plant is not mean-square stabilisable with what is observed of its mode".to_owned(),
                "it would be with the present mode observed; or make the bad modes rarer",
            ),
            Stop::Marginal => (
                Code::Structure,
                "no optimal law stabilises the plant: the cost does not weigh a motion at the edge of stability".to_owned(),
                "add a weight on every state, however small",
            ),
            Stop::NotFound => (
                Code::Numerical,
                format!("no gains were found that make the loop mean-square stable{held}"),
                "the search is local, and a controller with memory may do more; observe more of the mode, or make the bad modes rarer",
            ),
        };
        let causes = task
            .features()
            .into_iter()
            .filter(|(feature, _)| [Feature::HiddenMode, Feature::MultiplicativeNoise].contains(feature));
        causes.fold(Diagnostic::new(code, task.span(), message).help(help), |refusal, (feature, span)| {
            refusal.label(span, feature.describe())
        })
    }
}

/// Whether, among the situations of each clue, every row of the transitions is in the ratio of `chances`.
fn is_memoryless(transitions: &Matrix, clues: &[usize], chances: &[f64]) -> bool {
    let totals = |values: &[f64]| {
        let mut totals = vec![0.0; clues.len()];
        clues.iter().zip(values).for_each(|(&clue, value)| totals[clue] += value);
        totals
    };
    let usual = totals(chances);
    (0..clues.len()).map(|i| transitions.row(i)).all(|row| {
        let own = totals(&row);
        let agrees = |(j, &clue): (usize, &usize)| {
            (row[j] - own[clue] * chances[j] / usual[clue]).abs() <= SAME_CHANCE * own[clue]
        };
        clues.iter().enumerate().all(agrees)
    })
}

/// The plant's fastest rate, or that which its cost would give the loop, in a step or a unit of time.
fn pace(modes: &[Equation]) -> f64 {
    let own = |mode: &Equation| {
        let drift = mode.time.drift(&mode.a);
        let reach = mode.r.inverse().map_or(&drift * 0.0, |inverse| mode.b.t().quad(&inverse));
        Matrix::blocks(&[&[&drift, &reach], &[&mode.q, &drift.t()]]).map(f64::abs).spectral_radius()
    };
    let most = if modes[0].time == Time::Discrete { 1.0 } else { f64::INFINITY };
    Some(greatest(modes.iter().map(own))).filter(|&pace| pace > 0.0).map_or(1.0, |pace| pace.min(most))
}
