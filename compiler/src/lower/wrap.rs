//! The passes' part of the step: from the observation to a law's parameter, and from the input to the next call.

use std::ops::Range;

use ctl_numerics::Matrix;

use super::delay::Lines;
use super::disturbance_estimate::DisturbanceEstimate;
use super::estimator::{Estimate, Filter};
use super::feedback::{observed_deviation, observed_exogenous};
use super::rate;
use super::recursive::{Corrected, InFront, Recursive};
use crate::Result;
use crate::certify::Claim;
use crate::front::model::{Role, Task};
use crate::problem::{Map, Problem};
use crate::program::{Builder, Program, Quantity, Table, Vector};

#[derive(Clone)]
pub struct Wrapper<'w> {
    pub task: &'w Task<'w>,
    pub problem: &'w Problem,
    pub filter: Option<Filter<'w>>,
    /// With one, the step has it in the place of that filter.
    pub recursive: Option<&'w Recursive<'w>>,
    /// Under `track`: the share of a new prediction error that the disturbance estimate takes in.
    pub rate: Option<f64>,
}

/// What a step knows once the observation has gone through the passes.
pub struct Known<'k> {
    wrapper: &'k Wrapper<'k>,
    estimate: Option<Estimate>,
    in_front: Option<InFront>,
    lines: Option<Lines>,
    last_inputs: Option<Vector>,
    disturbance: Option<DisturbanceEstimate>,
    /// The problem's state, in parts.
    state: Vec<Vector>,
    previewed: Vector,
    /// The present references and measured disturbances.
    pub exogenous: Vector,
}

/// One step's signals, as deviations. The state is in parts, each with its entries.
pub struct Signals {
    pub state: Vec<(Range<usize>, Vector)>,
    pub input: Vector,
    pub exogenous: Vector,
}

impl Signals {
    /// The offset and the terms of `factor` times these rows of the dynamics, without the disturbance estimate.
    pub fn dynamics(
        &self,
        problem: &Problem,
        rows: Range<usize>,
        factor: f64,
    ) -> (Table, Vec<(Table, Vector)>) {
        let table = |part: &dyn Fn(&Map) -> Matrix| {
            problem.table(|plant| part(&plant.dynamics).row_range(rows.clone()) * factor)
        };
        let on_state = |(entries, part): &(Range<usize>, Vector)| {
            (table(&|dynamics| dynamics.state.column_range(entries.clone())), *part)
        };
        let mut terms: Vec<_> = self.state.iter().map(on_state).collect();
        terms.push((table(&|dynamics| dynamics.input.clone()), self.input));
        let measured = 0..problem.exogenous.measured();
        terms.push((table(&|dynamics| dynamics.exogenous.column_range(measured.clone())), self.exogenous));
        (table(&|dynamics| dynamics.constant.clone()), terms)
    }
}

impl Wrapper<'_> {
    pub fn open(&self, builder: &mut Builder) -> Known<'_> {
        let Self { task, problem, .. } = self;
        let (previewed, exogenous) = observed_exogenous(task, builder);
        let in_front = self.recursive.map(|filter| filter.open(builder));
        let (mut state, estimate, lines) = match (&in_front, &self.filter) {
            (Some(InFront { corrected, .. }), _) => {
                (corrected.deviation, None, Lines::open(builder, problem, problem.responding_states(), None))
            }
            (None, Some(filter)) => {
                let lines = Lines::open(builder, problem, problem.responding_states(), None);
                let estimate = filter.correct(builder, lines.as_ref().map(|lines| lines.values), exogenous);
                (estimate.state, Some(estimate), lines)
            }
            (None, None) => {
                let state = observed_deviation(task, builder);
                (state, None, Lines::open(builder, problem, problem.plant_states(), Some(state)))
            }
        };
        let is_estimated = estimate.as_ref().is_some_and(|estimate| estimate.disturbance.is_some());
        let rate = self.rate.filter(|_| !is_estimated);
        let unexplained = self.filter.as_ref().filter(|_| rate.is_some()).map(|filter| match &estimate {
            Some(estimate) => (filter.unexplained(), estimate.innovation),
            None => {
                let parts = [Some(state), lines.as_ref().map(|lines| lines.values)];
                (
                    filter.explaining(),
                    self.residual(builder, &Vec::from_iter(parts.into_iter().flatten()), exogenous),
                )
            }
        });
        let disturbance = rate.map(|rate| DisturbanceEstimate::open(builder, rate, unexplained, &mut state));
        if let Some(disturbance) = disturbance.as_ref().filter(|_| self.filter.is_some()) {
            // A recursive filter keeps the last state, and the other its prediction.
            let own = 0..builder.size(state);
            let step = problem.plant().dynamics.state.block(own.clone(), own.clone());
            disturbance
                .follow_estimate(builder, if in_front.is_some() { step } else { Matrix::identity(own.end) });
        }
        let last_inputs = rate::open(builder, problem);
        let parts = [Some(state), lines.as_ref().map(|lines| lines.values), last_inputs];
        let state = parts.into_iter().flatten().collect();
        let known = Known {
            wrapper: self,
            estimate,
            in_front,
            lines,
            last_inputs,
            disturbance,
            state,
            previewed,
            exogenous,
        };
        known.report(builder);
        known
    }

    /// The readings less what the linear model makes of this corrected state and its delay lines. For the linear filter,
    /// that is what its correction leaves of the innovation.
    fn residual(&self, builder: &mut Builder, state: &[Vector], exogenous: Vector) -> Vector {
        let sensors = &self.problem.plant().sensors;
        let state = builder.stack("known_state", state);
        let terms = [
            (self.task.exogenous_picker(false).into(), Vector::OBSERVED),
            ((-sensors.state.column_range(0..builder.size(state))).into(), state),
            ((-&sensors.exogenous).into(), exogenous),
        ];
        builder.affine("residual", -&sensors.constant, &terms)
    }

    /// The whole step of a law whose real input is the offset plus the gain times the parameter.
    pub fn linear_program(&self, law: (Table, Table)) -> Result<Program> {
        self.countering_program(law, None)
    }

    /// The same, plus `counter` times the part of the coming process noise that the innovation gives away. Under `track`
    /// the innovation need not vanish at rest, and that would leave an error.
    pub fn countering_program(
        &self,
        (offset, gain): (Table, Table),
        counter: Option<Table>,
    ) -> Result<Program> {
        let mut builder = Builder::new(self.task);
        self.task.controller.horizon.inspect(|horizon| builder.end_after(horizon.value));
        let known = self.open(&mut builder);
        let parameter = known.parameter(&mut builder, None);
        let mut terms = vec![(gain, parameter)];
        if let Some((counter, estimate)) =
            counter.zip(known.estimate.as_ref()).filter(|_| self.rate.is_none())
        {
            let (table, source) = &estimate.foreseen;
            let counter = counter.map(|entry| entry.column_range(0..builder.size(estimate.state)));
            terms.extend(
                (!table.is_zero()).then(|| (counter, builder.linear("coming_noise", table.clone(), *source))),
            );
        }
        let input = builder.affine("input", offset, &terms);
        known.close(&mut builder, input)?;
        builder.finish(input)
    }

    /// The same with a table of gains for any time-varying filter, so that its part of the step is linear in each mode.
    pub fn linear_twin(&self) -> Self {
        Self { filter: self.filter.as_ref().map(Filter::as_table), ..self.clone() }
    }

    /// What the mean-square stability of the linear twin's loop shows of this one, given a text that claims that.
    pub fn stability_by_twin(&self, text: &str) -> String {
        match self.filter.as_ref().is_some_and(Filter::is_time_varying) {
            true => format!(
                "under the gains L, {text}; so with the time-varying filter its second moments stay bounded"
            ),
            false => text.to_owned(),
        }
    }

    pub fn claims(&self) -> Vec<Claim> {
        self.filter.iter().flat_map(Filter::claims).collect()
    }
}

impl Known<'_> {
    fn report(&self, builder: &mut Builder) {
        let origin = self.wrapper.task.operating(Role::is_state);
        if self.estimate.is_some() || self.in_front.is_some() {
            builder.report(Quantity::Estimate, |builder| builder.in_model_units(&origin, self.state[0]));
        }
        if let Some(estimate) = self.disturbance_estimate() {
            builder
                .report(Quantity::Disturbance, |builder| builder.in_model_units(&(origin * 0.0), estimate));
        }
    }

    pub fn state(&self, builder: &mut Builder) -> Vector {
        builder.stack("state", &self.state)
    }

    /// With `freedom` as the target's free part, which is otherwise zero.
    pub fn parameter(&self, builder: &mut Builder, freedom: Option<Vector>) -> Vector {
        let zeros = vec![0.0; self.wrapper.problem.exogenous.target_freedoms];
        let freedom = freedom.unwrap_or_else(|| builder.constant("cheapest", &zeros));
        let forcing = [Some(self.previewed), self.disturbance_estimate(), Some(freedom)];
        builder.stack("parameter", &[self.state.clone(), forcing.into_iter().flatten().collect()].concat())
    }

    pub fn disturbance_estimate(&self) -> Option<Vector> {
        let of_filter = self.estimate.as_ref().and_then(|estimate| estimate.disturbance);
        of_filter.or(self.disturbance.as_ref().map(|disturbance| disturbance.value))
    }

    pub fn corrected(&self) -> Option<Corrected> {
        self.in_front.as_ref().map(|in_front| in_front.corrected)
    }

    pub fn innovation(&self) -> Option<Vector> {
        self.estimate.as_ref().map(|estimate| estimate.innovation)
    }

    /// Carries all memory to the next call, given the real input that is applied.
    pub fn close(&self, builder: &mut Builder, input: Vector) -> Result<()> {
        let problem = self.wrapper.problem;
        let identity = Matrix::identity(problem.inputs());
        let applied = builder.affine("applied", -&problem.operating_input, &[(identity.into(), input)]);
        let mut end = 0;
        let placed = |&part: &Vector| {
            end += builder.size(part);
            (end - builder.size(part)..end, part)
        };
        let signals = Signals {
            state: self.state.iter().map(placed).collect(),
            input: applied,
            exogenous: self.exogenous,
        };
        if let Some((filter, estimate)) = self.wrapper.filter.as_ref().zip(self.estimate.as_ref()) {
            filter.predict(builder, estimate, &signals)?;
        }
        self.in_front.iter().for_each(|in_front| in_front.close(builder, input));
        self.lines.iter().for_each(|lines| lines.close(builder, problem, &signals));
        self.last_inputs.iter().for_each(|&memory| rate::close(builder, problem, memory, applied));
        self.disturbance.iter().for_each(|disturbance| disturbance.close(builder, problem, &signals));
        Ok(())
    }
}
