//! H∞ state feedback with an observed mode, by the coupled Riccati equations of the game between the input and the disturbance.
//!
//! Their solution is followed by Newton's method as the level γ falls, from the regulator's until it is lost.

use super::Law;
use crate::Matrix;
use crate::moments::{Closed, Evolution};

const MOST_NEWTON_STEPS: usize = 15;
const MOST_RAISES: i32 = 15;
const MOST_LEVELS: usize = 200;
/// Newton's method has converged once no entry of P changes by more than this share.
const SETTLED: f64 = 1e-8;
/// The level falls by at most the first factor at once. It has reached its least once it cannot fall by the second.
const BOLDEST: f64 = 2.0;
const FINEST: f64 = 1.001;

pub struct Game {
    /// Its signals are the state, the disturbance and the input.
    pub evolution: Evolution,
    pub disturbances: usize,
    /// For each situation, the output's square as a form in the signals. It weighs every state and input.
    pub supplies: Vec<Matrix>,
}

impl Game {
    /// Levels, falling to about the least or to `floor` times the first, each with a law whose gain is below it. `p` is the
    /// regulator's cost-to-go.
    pub fn descent(&self, p: &[Matrix], floor: f64) -> Vec<(f64, Law)> {
        let first = self.usual_level(p);
        let mut raised = (0..MOST_RAISES).map(|raises| first * 4_f64.powi(raises));
        let mut path = Vec::from_iter(raised.find_map(|level| Some((level, self.law(level, p)?))));
        let mut factor = BOLDEST;
        for _ in 0..MOST_LEVELS {
            let Some((level, law)) =
                path.last().filter(|(level, _)| factor > FINEST && *level > floor * path[0].0)
            else {
                break;
            };
            let lower = level / factor;
            match self.law(lower, &law.p) {
                Some(law) => path.push((lower, law)),
                None => factor = factor.sqrt(),
            }
        }
        path
    }

    /// A rough guess: what a disturbance costs at once, and what it adds to the cost-to-go while the loop's quickest motion lasts.
    fn usual_level(&self, p: &[Matrix]) -> f64 {
        let own = 0..self.evolution.states();
        let causes = own.end..own.end + self.disturbances;
        let square = |((value, supply), p): ((Matrix, &Matrix), &Matrix)| {
            let whitener = p.whitener()?;
            let pace = whitener.quad(&(&value + supply).block(own.clone(), own.clone())).symmetric_norm();
            let pull = (value.block(causes.clone(), own.clone()) * whitener).norm();
            Some(value.block(causes.clone(), causes.clone()).symmetric_norm() + pull * pull / pace)
        };
        self.values(p).into_iter().zip(&self.supplies).zip(p).filter_map(square).fold(0.0, f64::max).sqrt()
    }

    /// One whose gain is below this level, from the cost-to-go of a level nearby.
    pub fn law(&self, level: f64, near: &[Matrix]) -> Option<Law> {
        let states = self.evolution.states();
        let causes = states..states + self.disturbances;
        let inputs = causes.end..self.evolution.signals();
        let guide = Matrix::diagonal(&near[0].diagonal_entries());
        let mut p = near.to_vec();
        for _ in 0..MOST_NEWTON_STEPS {
            let mut values = self.values(&p);
            let mut saddles = Vec::new();
            for value in &mut values {
                causes.clone().for_each(|i| value[(i, i)] -= level * level);
                // The disturbance moves after the input, which does not see it.
                let whitener = (-value.block(causes.clone(), causes.clone())).whitener()?;
                let pull = whitener.t() * value.row_range(causes.clone());
                let worst = &*value + pull.t() * &pull;
                let input = -worst
                    .block(inputs.clone(), inputs.clone())
                    .solve(&worst.block(inputs.clone(), 0..states))?;
                let disturbance =
                    whitener * (pull.column_range(0..states) + pull.column_range(inputs.clone()) * &input);
                saddles.push(disturbance.above(&input));
            }
            let closed = self.evolution.closed(&saddles);
            let sizes = Closed::sizes(&p, &guide);
            let changes = closed.to_go(&closed.in_the_state(&values), &sizes)?;
            p.iter_mut().zip(&changes).for_each(|(p, change)| p.add_multiple(1.0, change));
            p.iter().try_for_each(|p| p.cholesky().map(drop))?;
            let units = crate::reciprocals(&sizes.diagonal_scales());
            if changes.iter().all(|change| change.scaled(&units, &units).largest() <= SETTLED) {
                let k = saddles
                    .iter()
                    .map(|saddle| -saddle.row_range(self.disturbances..saddle.rows()))
                    .collect();
                return Some(Law { k, p });
            }
        }
        None
    }

    fn values(&self, p: &[Matrix]) -> Vec<Matrix> {
        self.evolution
            .change(p)
            .into_iter()
            .zip(&self.supplies)
            .map(|(change, supply)| change + supply)
            .collect()
    }
}
