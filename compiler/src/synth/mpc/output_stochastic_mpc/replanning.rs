//! Direct feedback under an economic cost: each plan starts from the estimate.
//!
//! A linear cost is blind to the state, so indirect feedback would leave the plant in open loop. Here the first input alone
//! settles each row at the first step that it reaches. The row's error there is that of a prediction, whose law is known.

use ctl_numerics::Matrix;
use ctl_numerics::riccati::Solution;

use super::errors::{gain, is_normal};
use super::indirect::{Errors, certified};
use crate::Result;
use crate::front::model::{Feature, Placed};
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::mpc::chance::{ChancePlant, Row, has_ending};
use crate::synth::mpc::tube_plan::{Start, Tightening};
use crate::synth::{Design, Options};
use crate::tamper::tamper;

/// Later back-offs only keep room for the next plans. They take at most this share of what the first has left.
const RESERVE: f64 = 0.5;

/// For each row, the first step that an input reaches. `None` if this variant is not for the model.
pub fn leads(plant: &ChancePlant, options: &Options) -> Result<Option<Vec<usize>>> {
    let task = &plant.task;
    let is_indirect = options.word("feedback", &[("direct", false), ("indirect", true)])?;
    let has_option = ["gains", "restart", "inflation"].into_iter().any(|name| options.place(name).is_some());
    let lead = |row: &Row| match row.has_input() {
        true => Some(0),
        false => Some(plant.regulator.problem().carried_back(row.on_states.as_slice())?.len())
            .filter(|&lead| lead <= plant.horizon),
    };
    let is_other = is_indirect || has_option || has_ending(task) || task.has(Feature::Track);
    Ok(plant.economy.as_ref().filter(|_| !is_other).and_then(|_| plant.rows.iter().map(lead).collect()))
}

pub fn design(mut plant: ChancePlant, leads: Vec<usize>, given: Option<&Placed<Matrix>>) -> Result<Design> {
    plant.is_open_ended = true;
    let law = plant.settled_law()?;
    // No gain acts on the target. It stands for the later plans, in the later back-offs.
    let lqr = Solution { p: (*law.before.p).clone(), k: law.k.clone() };
    let k = gain(&plant, &lqr, given).or_else(|refusal| given.map_or(Ok(lqr.k), |_| Err(refusal)))?;
    let wrapper = plant.regulator.lowered.wrapper(&law.k)?;
    let errors = Errors::new(&plant, &wrapper, &k);
    let errors = errors.ok_or_else(|| ill_conditioned(&plant.task, "the errors' Lyapunov equations"))?;

    let deviations = Vec::from_iter(plant.rows.iter().map(|row| row.deviations(is_normal(&plant))));
    let at = |step: usize| {
        let ahead = errors.ahead(&Vec::from_iter(leads.iter().map(|&lead| lead.max(step))));
        let variances = ahead.variances(&ahead.steady);
        Vec::from_iter(deviations.iter().zip(variances).map(|(many, variance)| many * variance.sqrt()))
    };
    let mut backoffs = vec![at(0)];
    tamper("tightenings", &mut backoffs[0]);
    for step in 1..=plant.horizon {
        let grown = |(row, own): (usize, f64)| {
            let first = backoffs[0][row];
            own.min(first + RESERVE * (plant.rows[row].margin - first)).max(backoffs[step - 1][row])
        };
        let is_later =
            |(row, own): (usize, f64)| if step > leads[row] { grown((row, own)) } else { backoffs[0][row] };
        backoffs.push(at(step).into_iter().enumerate().map(is_later).collect());
    }
    let transient = errors.ahead(&leads).transient(&plant, &deviations)?;
    let backoff = |row: usize, step: usize| backoffs[step.min(plant.horizon)][row];
    let tightening = Tightening { gain: &k, start: Start::Estimated { leads }, backoff: &backoff, transient };
    certified(&plant, &law, &wrapper, &tightening, false)
}
