//! The part of a step program that turns the observation into the parameter of a [`Regulator`]'s law.
//!
//! For `track`, a push on each state is estimated as the low-passed error of the last prediction. At rest the model
//! with that push agrees with the plant, whatever is wrong with it. The estimate uses the input as it was applied, so
//! it cannot wind up.

use ctl_numerics::Matrix;

use super::regulator::{Regulator, Stage};
use crate::Result;
use crate::certify::greatest;
use crate::front::model::Role;
use crate::lower::estimator::{Estimate, Filter};
use crate::lower::feedback::{observed_deviation, observed_givens};
use crate::program::{Builder, Selector, Table, Vector};

pub struct Knowledge<'k> {
    regulator: &'k Regulator<'k>,
    filtered: Option<(&'k Filter<'k>, Estimate)>,
    state: Vector,
    /// The present references and measured disturbances.
    given: Vector,
    last_inputs: Option<Vector>,
    push: Option<Push>,
    /// The planned state, all that is given, and the push.
    parts: Vec<Vector>,
}

struct Push {
    /// The share of a new error that the estimate takes in.
    rate: f64,
    estimate: Vector,
    /// The next estimate, but for the next state's part in it.
    memory: Vector,
}

fn identity(builder: &Builder, vector: Vector, factor: f64) -> (Table, Vector) {
    ((Matrix::identity(builder.size(vector)) * factor).into(), vector)
}

impl<'k> Knowledge<'k> {
    pub fn gather(
        builder: &mut Builder,
        regulator: &'k Regulator,
        law: &Stage,
        filter: Option<&'k Filter>,
    ) -> Self {
        let task = &regulator.task;
        let (previewed, given) = observed_givens(task, builder);
        let filtered = filter.map(|filter| (filter, filter.correct(builder, given)));
        let mut state = filtered
            .as_ref()
            .map_or_else(|| observed_deviation(task, builder), |(_, estimate)| estimate.state);
        let zero = Matrix::zeros(builder.size(state), 1);
        let push = regulator.target.is_some().then(|| {
            let rate = rate(regulator, law);
            if let Some((filter, estimate)) = &filtered {
                // At rest, the corrected state explains the measurements exactly.
                let memory = builder.memory("last_bias", &zero);
                let terms = [
                    identity(builder, memory, 1.0 - rate),
                    ((filter.unexplained() * rate).into(), estimate.innovation),
                ];
                let bias = builder.affine("bias", zero.clone(), &terms);
                builder.store(memory, bias);
                state = builder.affine(
                    "corrected",
                    zero.clone(),
                    &[identity(builder, state, 1.0), identity(builder, bias, 1.0)],
                );
            }
            // The first call has no prediction to compare with.
            builder.count_calls(1);
            let share =
                Table::by(Selector::Step, [0.0, rate].map(|rate| Matrix::identity(zero.rows()) * rate));
            let memory = builder.memory("expected_push", &zero);
            let estimate =
                builder.affine("push", zero.clone(), &[identity(builder, memory, 1.0), (share, state)]);
            Push { rate, estimate, memory }
        });
        let remembered = task.previous().len();
        let last_inputs =
            (remembered > 0).then(|| builder.last_input("last_inputs", &Matrix::zeros(remembered, 1)));
        let parts = [Some(state), last_inputs, Some(previewed), push.as_ref().map(|push| push.estimate)];
        Self {
            regulator,
            filtered,
            state,
            given,
            last_inputs,
            push,
            parts: parts.into_iter().flatten().collect(),
        }
    }

    /// With `freedom` as the target's θ, which is otherwise zero.
    pub fn parameter(&self, builder: &mut Builder, freedom: Option<Vector>) -> Vector {
        let zeros = vec![0.0; self.regulator.target.as_ref().map_or(0, |target| target.freedom.cols())];
        let freedom = freedom.unwrap_or_else(|| builder.constant("cheapest", &zeros));
        builder.stack("parameter", &[&self.parts[..], &[freedom]].concat())
    }

    pub fn innovation(&self) -> Option<Vector> {
        self.filtered.as_ref().map(|(_, estimate)| estimate.innovation)
    }

    /// Carries all memory to the next call, given the real input applied.
    pub fn remember(self, builder: &mut Builder, input: Vector) -> Result<()> {
        let task = &self.regulator.task;
        let applied =
            builder.affine("applied", -task.operating(Role::is_input), &[identity(builder, input, 1.0)]);
        if let Some((filter, estimate)) = &self.filtered {
            filter.predict(builder, estimate, applied, self.given)?;
        }
        if let Some(memory) = self.last_inputs {
            let kept = builder.linear("kept_inputs", task.remembered_inputs(), applied);
            builder.store(memory, kept);
        }
        if let Some(Push { rate, estimate, memory }) = self.push {
            let plant = task.stepped(&task.dynamics(&task.operating_point())?)?;
            let predicted = [(plant.state, self.state), (plant.input, applied), (plant.given, self.given)];
            let mut terms = predicted.map(|(slope, vector)| ((slope * -rate).into(), vector)).to_vec();
            terms.push(identity(builder, estimate, 1.0 - rate));
            let next = builder.affine("next_push", plant.value * -rate, &terms);
            builder.store(memory, next);
        }
        Ok(())
    }
}

/// Unless the model says otherwise, the estimate is as quick as the loop's middle pole. A quicker one would pass on more
/// noise, and stand less error in the model.
fn rate(regulator: &Regulator, law: &Stage) -> f64 {
    if let Some((time, period)) = regulator.offset_time.zip(regulator.task.period()) {
        return -(-period / time).exp_m1();
    }
    let poles = regulator.equation.closed_loop(&law.k).eigenvalues().unwrap_or_default();
    let mut sizes: Vec<f64> =
        poles.iter().map(|pole| pole.norm()).filter(|&size| size < 1.0 - 1e-9).collect();
    sizes.sort_by(f64::total_cmp);
    1.0 - greatest(sizes.get(sizes.len() / 2).copied().into_iter().chain([0.5]))
}
