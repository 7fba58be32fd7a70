//! The plan as tables: u = v − Σ K (x − x̄), over the whole history.

use ctl_numerics::Matrix;
use ctl_runtime::Status;

use crate::Result;
use crate::front::model::Role;
use crate::program::{Builder, Condition, Program, Reply, Selector, Table, Vector};
use crate::synth::steering::mission::Mission;

pub fn emit(mission: &Mission, means: &[Matrix], gains: &Matrix) -> Result<Program> {
    let (n, m, steps) = (mission.states, mission.inputs, mission.steps);
    let table = |entry: &dyn Fn(usize) -> Matrix| Table::by(Selector::Step, (0..steps).map(entry));
    // On the deviations this many steps ago, the newest first.
    let gains = |ages: std::ops::Range<usize>| {
        table(&|step| {
            let entry = |i: usize, j: usize| {
                step.checked_sub(ages.start + j / n)
                    .map_or(0.0, |then| -gains[(step * m + i, then * n + j % n)])
            };
            Matrix::from_fn(m, ages.len() * n, entry)
        })
    };
    let mut builder = Builder::new(&mission.task);
    builder.set_safe_input(mission.input(&means[0]).as_slice());
    builder.count_calls(steps);
    let held = builder.held_input();
    builder.when(Condition::CountReached, |_| Reply::new(held, Status::Finished));

    let state = (mission.task.picker(Role::is_state).into(), Vector::OBSERVED);
    let deviation = builder.affine("deviation", table(&|step| -mission.state(&means[step])), &[state]);
    let mut terms = vec![(gains(0..1), deviation)];
    if steps > 1 {
        let size = (steps - 1) * n;
        let history = builder.memory("history", &Matrix::zeros(size, 1));
        let shifted = |by: usize, width: usize| Matrix::from_fn(size, width, |i, j| f64::from(i == j + by));
        let next = builder.sum("next_history", &[(shifted(0, n), deviation), (shifted(n, size), history)]);
        builder.store(history, next);
        terms.push((gains(1..steps), history));
    }
    let input = builder.affine("input", table(&|step| mission.input(&means[step])), &terms);
    builder.hold_when_rejecting(input);
    builder.finish(input)
}
