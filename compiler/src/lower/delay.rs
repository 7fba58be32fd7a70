//! Dead time: a delay line for each source joins the state.

use ctl_numerics::Matrix;

use super::Signals;
use crate::problem::{Origin, Problem, Signal, State};
use crate::program::{Builder, Dependence, Selector, Table, Vector};
use crate::{Result, capacity};

/// For a problem in discrete time.
pub fn augment(problem: &mut Problem) -> Result<()> {
    let own = problem.plant_states();
    let mut sources: Vec<usize> = (0..problem.sources.len()).collect();
    sources.sort_by_key(|&source| !matches!(problem.sources[source].signal, Signal::State(_)));
    let mut states = problem.states[..own].to_vec();
    for source in sources {
        let ages = problem.states.iter().filter_map(|state| match state.origin {
            Origin::Past { source: other, time } if other == source => Some(time as usize),
            _ => None,
        });
        let operating = problem.sources[source].operating;
        let line = (1..=ages.max().unwrap_or(0)).map(|age| Origin::Past { source, time: age as f64 });
        states.extend(line.map(|origin| State { origin, operating }));
        capacity::AUGMENTED.admit(states.len(), problem.sources[source].span)?;
    }
    let lines = states[own..].to_vec();
    states.extend_from_slice(&problem.states[problem.augmented_states()..]);
    let place = |(index, old): (usize, &State)| match old.origin {
        Origin::Plant => Some(index),
        origin => states.iter().position(|state| state.origin == origin),
    };
    let places: Vec<_> = problem.states.iter().enumerate().map(place).collect();
    problem.change_states(states, &places);

    // A line's first entry takes in its source, and each other one the entry before it.
    let fed = |i: usize, source: usize| f64::from(lines[i].origin == Origin::Past { source, time: 1.0 });
    let feed = Matrix::from_fn(lines.len(), problem.sources.len(), fed);
    for plant in problem.plants() {
        let mut next = plant.sources.each(|part| &feed * part);
        for i in (0..lines.len()).filter(|&i| feed.row_range(i..i + 1).is_zero()) {
            next.state[(i, own + i - 1)] = 1.0;
        }
        plant.dynamics = plant.dynamics.above(&next);
    }
    Ok(())
}

/// The delay lines that the controller keeps itself, since it knows what goes into them.
pub struct Lines {
    states: std::ops::Range<usize>,
    memory: Vector,
    pub values: Vector,
}

impl Lines {
    /// Those beyond the first `skipped` states, if there are any. `state` is the plant's own, if it is observed.
    pub fn open(
        builder: &mut Builder,
        problem: &Problem,
        skipped: usize,
        state: Option<Vector>,
    ) -> Option<Self> {
        let states = Some(skipped..problem.augmented_states()).filter(|states| !states.is_empty())?;
        let zero = Matrix::zeros(states.len(), 1);
        let memory = builder.memory("delay_line", &zero);
        let first = problem.first_state().row_range(states.clone());
        let mut values = memory;
        if let Some(state) = state.filter(|_| !first.is_zero()) {
            builder.count_calls(1);
            let filling = Table::by(Selector::Step, [first.clone(), first * 0.0]);
            let terms = [(Matrix::identity(states.len()).into(), memory), (filling, state)];
            values = builder.affine("past", zero, &terms);
        }
        Some(Self { states, memory, values })
    }

    pub fn close(&self, builder: &mut Builder, problem: &Problem, signals: &Signals) {
        let (offset, terms) = signals.dynamics(problem, self.states.clone(), 1.0);
        let next = builder.affine("next_delay_line", offset, &terms);
        builder.store(self.memory, next);
        let slope = problem.plant().dynamics.input.row_range(self.states.clone());
        builder.depends_on_input(self.memory, slope, Dependence::Record);
    }
}
