//! The recursion's gains, what to try when it finds none, and why there are none.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;

use super::recursion::{Bound, MOST_STEPS, Pairs, Step, Stop};
use crate::Result;
use crate::front::model::Task;
use crate::synth::jump::coupled::{self, Algorithm, Coupled, Search};

/// Each takes the law nearer to doing nothing, which is safe on a stable plant.
const HEAVIER_INPUTS: [f64; 4] = [1.0, 1e1, 1e3, 1e6];

pub struct Found {
    pub steps: Vec<Step>,
    pub iterations: usize,
    /// From which to work out the cost of these gains.
    pub start: Vec<Matrix>,
}

pub fn gains(task: &Task, pairs: &Pairs, bound: Bound) -> Result<Found> {
    let horizon = task.controller.horizon.map(|horizon| horizon.value);
    let is_own_cost = horizon.is_none() && matches!(bound, Bound::Envelope);
    let found = |(steps, iterations): (Vec<Step>, usize), is_own_cost: bool| {
        let start = if is_own_cost { steps[0].p.clone() } else { pairs.terminal.clone() };
        Found { steps, iterations, start }
    };
    let stop = match pairs.solve(&pairs.terminal, bound, horizon) {
        Ok(solved) => return Ok(found(solved, is_own_cost)),
        Err(stop) => stop,
    };
    let rescued = match stop {
        _ if !is_own_cost => None,
        Stop::OutOfSteps => optimal_cost(task, pairs)
            .and_then(|start| pairs.solve(&start, bound, None).ok())
            .map(|solved| found(solved, true)),
        Stop::Diverged => cautious(pairs)
            .find_map(|other| other.solve(&pairs.terminal, bound, None).ok())
            .map(|solved| found(solved, false)),
    };
    rescued.ok_or_else(|| refusal(task, pairs, stop))
}

/// The transitions of the pairs, with each mode's row at one of its corners.
fn transitions(pairs: &Pairs, corner: usize) -> Matrix {
    let rows: Vec<_> = pairs.corners.iter().map(|rows| &rows[corner % rows.len()]).collect();
    pairs.delays.kron(&Matrix::from_rows(&rows))
}

/// For the first corner and an observed delay, by solvers that a slow pole does not hold up.
fn optimal_cost(task: &Task, pairs: &Pairs) -> Option<Vec<Matrix>> {
    if let [only] = &pairs.equations[..] {
        return Some(vec![only.solve()?.p]);
    }
    let search = Search { algorithm: Algorithm::Lyapunov, tolerance: 1e-13, most_sweeps: 1000 };
    Some(coupled::solve(task, &Coupled::new(pairs.equations.clone(), transitions(pairs, 0)), search).ok()?.p)
}

/// Other problems whose gains may suit this one. Averaging over a hidden delay's stationary law neglects the rare delays.
fn cautious(pairs: &Pairs) -> impl Iterator<Item = Pairs> {
    let factors = if pairs.hidden_law.is_some() { &HEAVIER_INPUTS[..] } else { &[] };
    factors.iter().map(|&factor| {
        let heavier = |pair: &Equation| Equation { r: &pair.r * factor, ..pair.clone() };
        let equations = pairs.equations.iter().map(heavier).collect();
        Pairs { equations, hidden_law: Some(vec![1.0; pairs.delays.rows()]), ..pairs.clone() }
    })
}

fn refusal(task: &Task, pairs: &Pairs, stop: Stop) -> Diagnostic {
    /// Each takes a design of its own.
    const MOST_CORNERS: usize = 16;
    // The diagnosis names the pairs with the delay varying fastest.
    let modes = pairs.corners.len();
    let order = Vec::from_iter((0..modes).flat_map(|mode| (mode..pairs.equations.len()).step_by(modes)));
    let equations = Vec::from_iter(order.iter().map(|&pair| pairs.equations[pair].clone()));
    for corner in 0..pairs.corners.iter().map(Vec::len).max().unwrap_or(0).min(MOST_CORNERS) {
        if let Err(refusal) =
            coupled::guide(task, &equations, &transitions(pairs, corner).select(&order, &order))
        {
            return refusal;
        }
    }
    if let Stop::OutOfSteps = stop {
        return Diagnostic::new(
            Code::Numerical,
            task.span(),
            format!("the recursion did not converge in {MOST_STEPS} steps"),
        )
        .help("the plant may be at the edge of stabilisability; weigh every state, or give a `horizon`");
    }
    let is_hidden = task.plant.delay().is_some() && pairs.hidden_law.is_some();
    let cure = match (is_hidden, pairs.corners.iter().any(|rows| rows.len() > 1)) {
        (true, _) => "observe the delay, or narrow its range",
        (false, true) => "narrow the set of transition probabilities",
        (false, false) => "bring the weights nearer to each other",
    };
    let message = "this method finds no law that stabilises the plant: its cost bound grows without limit";
    Diagnostic::new(Code::Numerical, task.span(), message)
        .help(format!("the bound is cautious, so a law may yet exist; {cure}"))
}
