//! The mean motion over a step, from each mode. A continuous chain also jumps within the step.

use ctl_numerics::Matrix;

use crate::Result;
use crate::lower::Lowered;

/// A motion is a map from the state, the input and the forcing to the next state.
pub struct Means {
    /// For each mode, the next modes that can follow, each with the mean of the motion times the indicator of that mode.
    joint: Vec<Vec<(usize, Matrix)>>,
    /// For each mode, what the jumps within a step add to the motion that it would have if it lasted.
    pub of_jumps: Vec<Matrix>,
    signals: usize,
}

impl Means {
    pub fn new(lowered: &Lowered) -> Result<Self> {
        let problem = &lowered.problem;
        let states = problem.states.len();
        let signals = states + problem.inputs();
        let lasting: Vec<Matrix> = problem.modes.iter().map(|mode| mode.nominal.dynamics.whole()).collect();
        let mut joint: Vec<Vec<(usize, Matrix)>> = Vec::new();
        for (mode, motion) in lasting.iter().enumerate() {
            let next = problem.chain.transitions.row(mode).into_iter().enumerate();
            joint.push(
                next.filter(|&(_, chance)| chance > 0.0).map(|(j, chance)| (j, motion * chance)).collect(),
            );
        }
        if problem.chain.between_samples.is_some() {
            // The forcing's first entry is 1. So the mean of a state in one next mode is that of a form: its product with 1.
            let step = lowered.step(true)?;
            let size = states + 1 + problem.exogenous.count();
            for (next, state) in
                (0..lasting.len()).flat_map(|j| (0..problem.plant_states()).map(move |i| (j, i)))
            {
                let mut forms = vec![Matrix::zeros(size, size); lasting.len()];
                forms[next][(state, states)] = 1.0;
                forms[next][(states, state)] = 1.0;
                for (own, form) in joint.iter_mut().zip(step.expected(&forms)) {
                    let mut row = form.row_range(signals..signals + 1);
                    row[(0, signals)] *= 0.5;
                    let means = own.iter_mut().filter(|(j, _)| *j == next);
                    means.for_each(|(_, mean)| mean.set_block(state, 0, &row));
                }
            }
        }
        let of_jumps = |(own, motion): (&Vec<(usize, Matrix)>, &Matrix)| {
            let mut change = motion * 0.0;
            if problem.chain.between_samples.is_some() {
                let mean = Matrix::blend(own.iter().map(|(_, mean)| (1.0, mean)));
                change.set_block(0, 0, &(mean - motion).row_range(0..problem.plant_states()));
            }
            change
        };
        Ok(Self { of_jumps: joint.iter().zip(&lasting).map(of_jumps).collect(), joint, signals })
    }

    /// The slope in the state and the input of the expected next cost-to-go, from its slope in the state in each next mode.
    pub fn expected_slope(&self, mode: usize, slopes: &[Matrix]) -> Matrix {
        self.joint[mode].iter().fold(Matrix::zeros(self.signals, slopes[0].cols()), |sum, (next, mean)| {
            sum.plus_product(&mean.column_range(0..self.signals).t(), &slopes[*next])
        })
    }
}
