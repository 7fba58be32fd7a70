//! A plan whose departures from the Riccati law are not all free: they are linear in other variables z and in the parameter,
//! in such a way that the plan still costs ‖z‖² plus a constant.

use ctl_numerics::{Matrix, reciprocals};

use super::horizon::{Columns, Horizon};
use super::prediction::{Policy, predict};
use crate::program::{Builder, Vector};

/// Equalities are met if what is left of each entry is below this share of its terms.
const MET: f64 = 1e-8;

pub struct Departures {
    /// Each step's, and then the one that lasts beyond the horizon; on the plan's columns.
    all: Matrix,
    inputs: usize,
    states: usize,
    pub variables: usize,
    /// The first input depends on so many of them.
    pub head: usize,
}

/// The departure at every step, for each unit of an offset that lasts. So an offset costs what it would over one horizon.
pub fn per_offset(steps: usize) -> f64 {
    (steps as f64).sqrt().recip()
}

impl Departures {
    /// Each step's own variables. With an offset, that comes first and is added at every step and for ever after
    /// (Rossiter, 2006). The plan then ends around an artificial equilibrium, and one step later its own rest is still a plan.
    pub fn free(horizon: &Horizon, has_offset: bool) -> Self {
        let problem = horizon.regulator.problem();
        let (steps, inputs) = (horizon.stages.len(), problem.inputs());
        let offsets = if has_offset { inputs } else { 0 };
        let columns = Columns::new(problem, offsets + steps * inputs, 0);
        let entry = |i: usize, j: usize| match j.checked_sub(offsets) {
            None => per_offset(steps) * f64::from(i % inputs == j),
            Some(own) => f64::from(i == own && i < steps * inputs),
        };
        let all = Matrix::from_fn((steps + 1) * inputs, columns.width, entry);
        Self {
            all,
            inputs,
            states: problem.states.len(),
            variables: columns.variables,
            head: offsets + inputs,
        }
    }

    /// For an input that is constant within blocks of these lengths. `None` if rounding has run two moves together.
    pub fn blocked(horizon: &Horizon, blocks: &[usize], has_offset: bool) -> Option<Self> {
        let (regulator, problem) = (horizon.regulator, horizon.regulator.problem());
        let (steps, inputs, states) = (horizon.stages.len(), problem.inputs(), problem.states.len());
        let (moves, offsets) = (blocks.len() * inputs, if has_offset { inputs } else { 0 });
        let columns = Columns::new(problem, moves + offsets, 0);
        let offset = columns.placed(&Matrix::identity(inputs).column_range(0..offsets), moves);
        let lasting = &offset * per_offset(steps);

        // 1. What the cost squares, on the moves and the offset: each step's departure less the lasting one, and the offset.
        let block_at = (0..blocks.len()).flat_map(|block| std::iter::repeat_n(block, blocks[block]));
        let held = block_at.enumerate().map(|(step, block)| Policy {
            gain: Matrix::zeros(inputs, states),
            offset: columns.placed(&horizon.whiteners[0], block * inputs),
            forcing: columns.placed(&(&regulator.drift * regulator.forcing_at(step)), columns.one()),
        });
        let first = columns.placed(&Matrix::identity(states), columns.variables);
        let mut squared = Matrix::zeros((steps + 1) * inputs, columns.width);
        for (step, now) in predict(&regulator.equation, first, held).enumerate() {
            let stage = &horizon.stages[step];
            let departure =
                now.input + &stage.k * now.state - columns.placed(&stage.feedforward, columns.one());
            squared.set_block(step * inputs, 0, &(horizon.whiteners[step].solve(&departure)? - &lasting));
        }
        squared.set_block(steps * inputs, 0, &offset);

        // 2. Gram–Schmidt from the last move back, so that each move depends on no later variable. The parameter's columns
        // are then those of the best plan without limits. A second pass makes up for the rounding of the first.
        let mut basis = Matrix::zeros(squared.rows(), 0);
        let beyond = |basis: &Matrix, columns: Matrix| {
            (0..2).fold(columns, |left, _| &left - basis * (basis.t() * &left))
        };
        for j in (0..columns.variables).rev() {
            let column = beyond(&basis, squared.column_range(j..j + 1));
            basis = (&column * column.norm().recip()).beside(&basis);
        }
        let mut all = basis.beside(&beyond(&basis, squared.column_range(columns.variables..columns.width)));

        let lasting = all.row_range(steps * inputs..all.rows()) * per_offset(steps);
        for step in 0..steps {
            all.set_block(step * inputs, 0, &(all.row_range(step * inputs..(step + 1) * inputs) + &lasting));
        }
        all.set_block(steps * inputs, 0, &lasting);
        all.is_finite().then_some(Self { all, inputs, states, variables: columns.variables, head: inputs })
    }

    /// Counts the variables from the best plan in which these rows on its columns vanish, so that z = 0 meets them.
    /// `None` if for most parameters there is no such plan.
    pub fn meeting(mut self, equalities: &Matrix) -> Option<Self> {
        let own = 0..self.variables;
        let lengths =
            Vec::from_iter((0..equalities.rows()).map(|i| equalities.block(i..i + 1, own.clone()).norm()));
        let even = equalities.scaled(&reciprocals(&lengths), &vec![1.0; equalities.cols()]);
        let (normals, shifts) = (even.column_range(own.clone()), even.column_range(own.end..even.cols()));
        let best = -(normals.right_inverse()? * &shifts);
        let left = &normals * &best + &shifts;
        let is_met =
            |j: usize| left.column_range(j..j + 1).largest() <= MET * shifts.column_range(j..j + 1).largest();
        (lengths.iter().all(|&length| length > 0.0) && (0..left.cols()).all(is_met)).then_some(())?;
        let moved = self.all.column_range(own.end..even.cols()) + self.all.column_range(own.clone()) * best;
        self.all.set_block(0, own.end, &moved);
        Some(self)
    }

    /// From the horizon on, it is the one that lasts.
    pub fn at(&self, step: usize) -> Matrix {
        self.all.row_range(step * self.inputs..(step + 1) * self.inputs)
    }

    /// Those of the horizon's steps, in the step program. `solution` computes so many variables.
    pub fn compute(
        &self,
        builder: &mut Builder,
        solution: impl Fn(&mut Builder, usize) -> Vector,
        parameter: Vector,
    ) -> Vector {
        let (all, one) = (self.all.row_range(0..self.all.rows() - self.inputs), self.variables + self.states);
        let on_parameter =
            all.column_range(self.variables..one).beside(&all.column_range(one + 1..all.cols()));
        let terms = [
            (all.column_range(0..self.variables).into(), solution(builder, self.variables)),
            (on_parameter.into(), parameter),
        ];
        builder.affine("departures", all.column_range(one..one + 1), &terms)
    }
}
