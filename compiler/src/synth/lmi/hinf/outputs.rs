//! H∞ control from outputs: the central compensator, reduced where that keeps the bound.

use ctl_dsl::Diagnostic;
use ctl_numerics::hinf::{Compensator, Law, Plant};
use ctl_numerics::peak_gain::System;
use ctl_numerics::{Matrix, Time};

use super::levels::{Candidate, Search};
use super::{Goal, METHOD};
use crate::certify::{Claim, Guarantee, LinearLoop, SampledPlant};
use crate::front::model::{Feature, Role, Task};
use crate::problem::refusals::cannot_honour;
use crate::program::{Builder, Program, Vector};
use crate::synth::{Design, Figure, Options, Synthesis};
use crate::tamper::tamper;
use crate::{Result, capacity, lower, wording};

/// A compensator of lower order must leave the loop at least this share of its slowest decay. The gain does not see a motion
/// that z misses.
const DECAY_KEPT: f64 = 0.5;

struct Posed<'a> {
    task: Task<'a>,
    goal: Goal<'a>,
    plant: Plant,
    /// Picks the readings that tell something out of the stacked measurements.
    picker: Matrix,
    reduces: bool,
}

pub fn fit<'a>(task: Task<'a>, goal: Goal<'a>, options: &Options) -> Result<Synthesis<'a>> {
    if let Some(refusal) = task.features().into_iter().find_map(obstacle) {
        return Err(refusal);
    }
    options.offset_time()?.map_or(Ok(()), |option| Err(lower::needs_track(option)))?;
    let reduces = options.word("reduce", &[("true", true), ("false", false)])?;
    let task = Task { is_designed_as_sampled: task.controller.sample.is_some(), ..task };
    task.resting_dynamics(&task.operating_point())?;
    let problem = lower::without_a_filter(&task)?;
    capacity::GAIN_STATES.admit(problem.states.len(), task.span())?;

    // A measured disturbance is one more reading, of the gain's own source.
    let own = problem.plant();
    let (given, from) = (task.exogenous_slots(), &goal.channel.from);
    let told = Matrix::from_fn(given.len(), from.len(), |i, j| f64::from(given[i] == from[j]));
    let [sensed, given] = [false, true].map(|is_given| task.exogenous_picker(is_given).t());
    let readings = [&sensed * &own.sensors.state, sensed * &own.sensors.disturbance + given * told];
    let tells = |i: &usize| readings.iter().any(|part| !part.row_range(*i..i + 1).is_zero());
    let rows = Vec::from_iter((0..readings[0].rows()).filter(tells));
    let picker = Matrix::identity(readings[0].rows()).select_columns(&rows).t();
    let sensors = Some(readings.map(|part| &picker * part));
    let plant = Plant { sensors, ..super::Vertex::new(problem.time, own).plant() };
    let posed = Posed { task, goal, plant, picker, reduces };
    Ok(Box::new(move |_| {
        let Posed { task, goal, plant, .. } = &posed;
        Search { task, goal, plant, certified: &|candidate| posed.simplest(candidate) }.design()
    }))
}

fn obstacle((feature, span): (Feature, ctl_dsl::Span)) -> Option<Diagnostic> {
    let help = match feature {
        Feature::Param => {
            "design for the nominal plant, and cover the rest with a weight on the input or the output"
        }
        Feature::Mode | Feature::RandomDelay => "observe the whole state, or minimise a quadratic cost",
        Feature::Reference => {
            "declare it as a `disturbance` of the plant, put it into the gain, and observe it or the error"
        }
        Feature::Track => "weigh the error with a slow lag instead, as in `tf(1, [1, 0.001]) * e`",
        _ => return None,
    };
    let what = format!("{} together with a state that is not observed", feature.describe());
    Some(cannot_honour(METHOD.name, span, &what, help))
}

impl Posed<'_> {
    /// The design of the lowest order that is certified.
    fn simplest(&self, Candidate { plant, law, level, allowed }: Candidate) -> Result<Design> {
        let Law::OnOutputs(central) = law else { unreachable!("the plant has sensors") };
        let balanced = self.reduces.then(|| plant.balanced(&central)).flatten();
        // The rest of the way is left to the rounding.
        let reduced = balanced.and_then(|law| self.reduced(&plant, &law, 0.1 * level + 0.9 * allowed));
        if let Some(law) = reduced {
            let design = self.certified(&law, central.order(), allowed)?;
            if design.claims.iter().all(Claim::holds) {
                return Ok(design);
            }
        }
        self.certified(&central, central.order(), allowed)
    }

    /// By bisection on the order, though a lower one may happen to do too.
    fn reduced(&self, plant: &Plant, law: &Compensator, most: f64) -> Option<Compensator> {
        let time = plant.time;
        let decay = |a: &Matrix| a.eigenvalues().map_or(f64::NAN, |poles| time.stability_margin(&poles));
        let least_decay = DECAY_KEPT * decay(&plant.closed(&law.system).a);
        let is_told = self.task.controller.aims.applied().next().is_some();
        let will_do = |Compensator { system, on_input }: &Compensator| {
            let closed = plant.closed(system);
            decay(&closed.a) >= least_decay
                && (!is_told || decay(&(&system.a - on_input * &system.c)) > 0.0)
                && closed.seems_below(most, time)
        };
        let (mut orders, mut best) = (0..law.order(), None);
        while !orders.is_empty() {
            let order = (orders.start + orders.end) / 2;
            match [Some(law.truncated(order)), law.residualised(order, time)]
                .into_iter()
                .flatten()
                .find(will_do)
            {
                Some(lower) => (orders.end, best) = (order, Some(lower)),
                None => orders.start = order + 1,
            }
        }
        best.or_else(|| Some(law.clone()).filter(will_do))
    }

    fn certified(&self, law: &Compensator, full_order: usize, allowed: f64) -> Result<Design> {
        let Self { task, goal, picker, .. } = self;
        let System { a, b, c, d } = law.system.clone();
        let mut system = System { a, b: b * picker, c, d: d * picker };
        tamper("compensator", [&mut system.c, &mut system.d]);
        let (point, channel) = (task.operating_point(), goal.channel);
        let program = task.period().map(|_| self.program(&system, &law.on_input)).transpose()?;
        let gain = match &program {
            Some(program) => LinearLoop::new(task, program, &point, &channel.from)
                .map(|whole| whole.gain(&channel.to))
                .transpose()?,
            None => self.as_written()?.closed(&system).peak_gain(Time::Continuous),
        };
        let gain = gain.unwrap_or(f64::NAN);
        let samples = if task.is_sampled() { " at its samples, for a held disturbance" } else { "" };
        let text =
            format!("the whole loop is stable with a gain below {}{samples}", wording::number(allowed));
        let mut results = vec![
            ("gain", Figure::Number(gain)),
            ("order", Figure::Count(law.order())),
            ("full_order", Figure::Count(full_order)),
        ];
        results.extend(program.is_none().then(|| ("controller", Figure::controller(task, &system))));
        let claims = vec![Claim::proved(text, allowed - gain).of(Guarantee::Stability)];
        Ok(Design { results, claims, warnings: Vec::new(), program })
    }

    /// The plant in continuous time, read from the model and not from the passes.
    fn as_written(&self) -> Result<Plant> {
        let Self { task, goal, .. } = self;
        let plant = SampledPlant::new(task, &task.operating_point(), &goal.channel.from)?;
        let (states, inputs) = (plant.size(), self.plant.b.cols());
        let parts = |map: &Matrix| {
            [0..states, states..states + inputs, states + inputs..map.cols()]
                .map(|columns| map.column_range(columns))
        };
        let [a, b, e] = parts(&plant.step);
        let [c, d, f] = parts(&plant.slope(&goal.channel.to, "the output of the gain")?);
        let [on_states, _, on_causes] = parts(&plant.slope(&task.measured_terms(), "an observed output")?);
        Ok(Plant { time: Time::Continuous, a, b, e, c, d, f, sensors: Some([on_states, on_causes]) })
    }

    fn program(&self, System { a, b, c, d }: &System, on_input: &Matrix) -> Result<Program> {
        let task = &self.task;
        let mut builder = Builder::new(task);
        let centre = Matrix::column(&task.tape(&task.measured_terms()).at(&task.operating_point()));
        let identity = Matrix::identity(centre.rows());
        let seen = builder.affine("seen", -centre, &[(identity.into(), Vector::OBSERVED)]);
        let mut terms = vec![(d.clone().into(), seen)];
        if a.rows() > 0 {
            let memory = builder.memory("compensator", &Matrix::zeros(a.rows(), 1));
            let next = builder.sum("next_compensator", &[(a.clone(), memory), (b.clone(), seen)]);
            builder.store(memory, next);
            builder.predicts_with_input(memory, on_input.clone());
            terms.push((c.clone().into(), memory));
        }
        let input = builder.affine("input", task.operating(Role::is_input), &terms);
        builder.finish(input)
    }
}
