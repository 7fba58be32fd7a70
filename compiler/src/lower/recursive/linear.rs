//! The model of a linear plant: the matrices of the passes, which are exact under sampling and dead time.

use ctl_numerics::Matrix;

use super::model::{Instant, Layout, Model};
use crate::front::expr::Slot;
use crate::front::model::{Point, Role, Task};
use crate::problem::{Map, Mode, Problem};
use crate::program::trace::{Linearised, Rows, Wire, dot};

pub struct Linear {
    layout: Layout,
    operating: Point,
    /// Of the inputs, and then of the references and measured disturbances.
    slots: Vec<Slot>,
    /// The slot of the mode and of the delay, where there is one, with its number of values.
    chains: Vec<(Slot, usize)>,
    /// For each mode: on the state, the lines, those slots and 1, and then on the noises.
    motion: Vec<Matrix>,
    readings: Vec<Matrix>,
    /// It has no noises, and is the same in every mode.
    lines: Matrix,
}

impl Linear {
    /// For a problem in discrete time.
    pub fn new(task: &Task, problem: &Problem) -> Self {
        let (states, augmented) = (problem.responding_states(), problem.augmented_states());
        let count = problem.plant().sensors.rows();
        let known = |map: &Map| {
            map.state
                .column_range(0..augmented)
                .beside(&map.input)
                .beside(&map.exogenous)
                .beside(&map.constant)
        };
        let of_mode = |Mode { nominal: plant, .. }: &Mode| {
            let dynamics = plant.dynamics.row_range(0..states);
            // Triangular, so that noises which are independent stay apart.
            let root =
                plant.sensors.noise.above(&dynamics.noise).t().quad(&plant.noise).semidefinite_cholesky();
            (
                known(&dynamics).beside(&root.row_range(count..root.rows())),
                known(&plant.sensors).beside(&root.block(0..count, 0..count)),
            )
        };
        let (motion, readings) = problem.modes.iter().map(of_mode).unzip();
        let chains = task.plant.mode().into_iter().chain(task.plant.delay());
        Self {
            layout: Layout {
                operating: problem.states[..states].iter().map(|state| state.operating).collect(),
                first_state: problem.first_state().row_range(0..states),
                lines: augmented - states,
                noises: count,
            },
            operating: task.operating_point(),
            slots: [task.plant.slots(Role::is_input), task.exogenous_slots()].concat(),
            chains: chains.map(|(signal, chain)| (signal.slots.start, chain.count())).collect(),
            motion,
            readings,
            lines: known(&problem.plant().dynamics.row_range(states..augmented)),
        }
    }

    fn applied<'t>(&self, matrices: &[Matrix], at: &Instant<'t>) -> Linearised<'t> {
        let faster = |index: Wire<'t>, &(slot, count): &(Slot, usize)| {
            index * Wire::Number(count as f64) + (at.point[slot] - Wire::ONE)
        };
        let mode = if matrices.len() > 1 { self.chains.iter().fold(Wire::ZERO, faster) } else { Wire::ZERO };
        let entry = |i: usize, j: usize| {
            mode.pick(&Vec::from_iter(matrices.iter().map(|matrix| Wire::Number(matrix[(i, j)]))))
        };
        let (rows, columns) = matrices[0].shape();
        let rows: Rows = (0..rows).map(|i| (0..columns).map(|j| entry(i, j)).collect()).collect();

        let given = self.slots.iter().map(|&slot| at.point[slot] - Wire::Number(self.operating[slot]));
        let known = [&at.state[..], &at.lines, &Vec::from_iter(given), &[Wire::ONE]].concat();
        let signals = [&known[..], &at.noise].concat();
        Linearised {
            values: rows.iter().map(|row| dot(row, &signals)).collect(),
            slopes: rows.iter().map(|row| [&row[..at.state.len()], &row[known.len()..]].concat()).collect(),
        }
    }
}

impl Model for Linear {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn motion<'t>(&self, at: &Instant<'t>) -> Linearised<'t> {
        self.applied(&self.motion, at)
    }

    fn next_lines<'t>(&self, at: &Instant<'t>) -> Vec<Wire<'t>> {
        self.applied(std::slice::from_ref(&self.lines), at).values
    }

    fn readings<'t>(&self, at: &Instant<'t>) -> Linearised<'t> {
        self.applied(&self.readings, at)
    }
}
