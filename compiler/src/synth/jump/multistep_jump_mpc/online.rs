//! The form that solves the SDP at every step.

use ctl_numerics::Matrix;
use ctl_numerics::cone::Failure;

use super::certificate;
use super::lmi::{Conditions, Law};
use crate::Result;
use crate::certify::{Claim, greatest};
use crate::synth::jump::online_sdp::{self, Online, Situation};
use crate::synth::{Design, Figure};
use crate::tamper::tamper;

pub fn design(conditions: &Conditions) -> Result<Design> {
    let (plant, coordinates) = (conditions.plant, &conditions.coordinates);
    let (task, is_shared) = (&plant.task, !plant.mode_is_observed);
    let instance = |mode: usize, situation: &Situation| conditions.at(situation, Some(mode), is_shared);
    let program = Online { plant, coordinates, cost_unit: 1.0, instance: &instance }.program()?;

    let (modes, start) = (plant.first_modes(), plant.start().filter(|(state, _)| !state.is_zero()));
    let state = start.as_ref().map_or_else(|| well_inside(conditions), |(state, _)| state.clone());
    let solved = |&mode: &usize| {
        conditions.solve(&state, Some(mode), is_shared).map_err(|failure| match (&start, failure) {
            (Some((_, span)), Failure::Infeasible) => {
                super::out_of_reach(plant, *span, &format!("this state{}", plant.in_mode(mode)))
            }
            _ => conditions.unsolved(failure),
        })
    };
    let mut laws: Vec<Law> = modes.iter().map(solved).collect::<Result<_>>()?;
    tamper("K", &mut laws[0].k);
    let (first_input, on_target) =
        online_sdp::first_step(task, &program, &online_sdp::point_at(task, &state), modes[0]);

    let reachable = certificate::reachable(&conditions.regimes, modes[0]);
    let mut claims = vec![
        certificate::decrease(
            "under the gains solved for at one state",
            &conditions.regimes,
            &reachable,
            &laws[..1],
        ),
        certificate::ellipsoids(&conditions.regimes, &reachable, &laws[0]),
        online_sdp::same_bound(on_target, laws[0].gamma),
    ];
    claims.push(Claim::assumed(
        "the first step has a solution; then every later one has, and the loop is mean-square stable",
    ));
    let mut results = Vec::new();
    results.extend(start.into_iter().flat_map(|_| {
        [("first_input", Figure::Vector(first_input.clone())), ("cost_bound", Figure::Number(laws[0].gamma))]
    }));
    results.extend(online_sdp::sizes(&program));
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}

/// A state so small that no limit matters.
fn well_inside(conditions: &Conditions) -> Matrix {
    let rows = conditions
        .regimes
        .iter()
        .flat_map(|regime| [regime.input_rows.largest(), regime.state_rows.largest()]);
    let states = &conditions.coordinates.states;
    states * Matrix::column(&vec![1e-3 / greatest(rows.chain([1e-3])); states.rows()])
}
