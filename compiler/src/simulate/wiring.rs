//! The controller, wired to the simulated plant.

use super::accuracy::Judge;
use crate::front::expr::{Slot, Tape, Term};
use crate::front::model::{Feature, Observed, Plant, Role, Scenario, Task, no_derivative};
use crate::program::{Indices, Interface, Observation, Program, Selector};
use crate::{Result, certify};

pub struct Loop<'a> {
    pub program: &'a Program,
    pub measurements: Tape,
    /// The inputs that it is told back.
    pub applied: Tape,
    /// For each later step of a preview, where its values go among the measurements, and their slots.
    pub previews: Vec<Vec<(usize, Slot)>>,
    /// Each observed mode and the delay, with its stride in the controller's own plant, and whether it is late.
    indices: Vec<(Selector, Slot, usize, bool)>,
    /// The slots of each tunable.
    pub tunables: Vec<std::ops::Range<Slot>>,
    /// In the controller's order.
    pub inputs: Vec<Slot>,
    /// For each entry of the controller's own state, its slot, if the simulated plant has it.
    pub states: Vec<Option<Slot>>,
    /// If so, its reply does not act.
    pub is_estimator: bool,
    pub judge: Option<Judge<'a>>,
}

impl<'a> Loop<'a> {
    pub fn new(plant: &Plant, scenario: &Scenario, task: Task<'a>, program: &'a Program) -> Self {
        let indices = Interface::of(&task).observations.into_iter().filter_map(|observation| {
            let Observation::Index { port, selector, stride, is_late, .. } = observation else { return None };
            Some((selector, plant.signal(&port.name.text)?.slots.start, stride.unwrap_or(1), is_late))
        });
        let terms: Vec<Term> = scenario.aims.measurements(plant).flat_map(Observed::stacked_terms).collect();
        let (mut previews, mut start) = (Vec::<Vec<_>>::new(), 0);
        for observed in scenario.aims.measurements(plant) {
            let (slots, steps) = (
                observed.given.iter().flat_map(|given| given.slots.clone()),
                observed.preview().unwrap_or(1),
            );
            previews.resize(previews.len().max(steps - 1), Vec::new());
            for (step, places) in (1..steps).zip(&mut previews) {
                places.extend((start + step * observed.port.size..).zip(slots.clone()));
            }
            start += observed.width();
        }
        let shared = |role| {
            task.plant.with_role(role).flat_map(|own| {
                let signal = plant.signal(&own.port.name.text);
                (0..own.port.size).map(move |i| Some(signal?.slots.start + i))
            })
        };
        Self {
            program,
            measurements: task.tape(&terms),
            applied: task.tape(&Vec::from_iter(scenario.aims.applied().flat_map(Observed::stacked_terms))),
            previews,
            tunables: scenario.aims.tunables.iter().map(|tunable| tunable.slots.clone()).collect(),
            indices: indices.collect(),
            inputs: shared(Role::is_input).flatten().collect(),
            states: shared(Role::is_state).collect(),
            is_estimator: task.controller.is_estimator,
            judge: Judge::new(&task, program, plant),
        }
    }

    /// What the controller is told of the modes and the delay. `untold` keeps the late part from call to call; before the
    /// start, a mode had its first value.
    pub fn indices(&self, point: &[f64], untold: &mut Option<Indices>) -> Indices {
        let with = |mut indices: Indices, late: bool| {
            for &(selector, slot, stride, _) in self.indices.iter().filter(|index| index.3 == late) {
                *indices.of(selector) += (point[slot] as usize - 1) * stride;
            }
            indices
        };
        let late = with(Indices::default(), true);
        with(untold.replace(late).unwrap_or(late), false)
    }

    /// The largest magnitude of a closed-loop pole, in any mode. A plant with unknowns has none, so the simulated one counts.
    pub fn fastest_rate(&self, task: &Task, simulated: &Plant) -> Result<f64> {
        if task.has(Feature::Unknown) {
            let (dynamics, states) = (task.tape(&simulated.dynamics), simulated.slots(Role::is_state));
            let slope = |tape: &Tape, slots: &[Slot]| {
                tape.jacobian(&simulated.rest_point(), slots).map_err(no_derivative)
            };
            let feedback = self.program.response(Indices::default()) * slope(&self.measurements, &states)?;
            return Ok((slope(&dynamics, &states)? + slope(&dynamics, &self.inputs)? * feedback)
                .spectral_radius()
                .max(0.0));
        }
        task.modes().iter().try_fold(0.0_f64, |fastest, point| {
            let plant = task.dynamics(point)?;
            Ok(fastest.max(
                (plant.state - plant.input * certify::emitted_gain(task, self.program, point)?)
                    .spectral_radius(),
            ))
        })
    }
}
