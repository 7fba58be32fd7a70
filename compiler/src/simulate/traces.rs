//! What a report shows of a scenario: its first runs, thinned in time, and the poles of its loop.

use ctl_numerics::{Complex, Matrix, Time, hold_inputs};
use rayon::prelude::*;

use super::Simulation;
use super::run::Run;
use crate::certify;
use crate::front::expr::{Graph, Tape};
use crate::front::model::{Role, Task};
use crate::program::Indices;

const MOST_RUNS: usize = 500;
const MOST_TIMES: usize = 400;
const MOST_SIGNALS: usize = 24;

pub struct Traces {
    pub times: Vec<f64>,
    pub signals: Vec<Trace>,
    /// How many more signals there are.
    pub omitted: usize,
    /// Of each run.
    pub costs: Vec<f64>,
    /// The position of the mode, from 0, in each run at each time.
    pub modes: Vec<Vec<usize>>,
}

pub struct Trace {
    pub name: String,
    pub is_input: bool,
    /// At each time: the values of all runs in ascending order, and that of the first run. With trials, those are of
    /// the last trial, and this of the first.
    pub sorted: Vec<Vec<f64>>,
    pub first: Vec<f64>,
    /// Of the limits on this signal alone.
    pub bounds: Vec<f64>,
}

impl Simulation<'_> {
    pub fn traces(&self, graph: &Graph) -> Traces {
        let (plant, everything) = (self.plant, Vec::from_iter(0..self.plant.slot_count));
        let inputs = plant.slots(Role::is_input);
        let entries = [Role::is_state, Role::is_input].map(|role| plant.declared_entries(role)).concat();
        let (mut own, mut names): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
        for observed in self.scenario.aims.observed.iter().filter(|observed| observed.is_reference()) {
            names.extend(observed.port.entry_names());
            own.extend(observed.given.iter().flat_map(|given| given.slots.clone()));
        }
        names.extend(plant.outputs.iter().flat_map(|output| output.port.entry_names()));
        let length = self.trial.as_ref().map_or(self.steps, |(steps, _)| steps + 1);
        let (stride, offset) = (length.div_ceil(MOST_TIMES), self.steps - length);
        // Each row has the signals, and then the mode.
        let row = |point: &[f64]| {
            let signals =
                own.iter().map(|&slot| point[slot]).chain(self.outputs.at(point)).take(MOST_SIGNALS);
            signals.chain(plant.mode().map(|(mode, _)| point[mode.slots.start] - 1.0)).collect()
        };
        let record = |run: &mut Run, index: usize| {
            let mut rows: [Vec<Vec<f64>>; 2] = Default::default();
            run.start(index);
            for step in 0..self.steps {
                run.act(step);
                for (rows, first) in rows.iter_mut().zip([offset, 0]) {
                    if (first..first + length).contains(&step)
                        && (step - first).is_multiple_of(stride)
                        && (first == offset || index == 0)
                    {
                        rows.push(row(run.point()));
                    }
                }
                run.advance(step);
            }
            // A trial's last call has already shown where it ends.
            rows.iter_mut().filter(|_| self.trial.is_none()).for_each(|rows| rows.push(row(run.point())));
            (rows, run.cost)
        };
        let runs: Vec<_> = (0..self.scenario.runs.min(MOST_RUNS))
            .into_par_iter()
            .map_init(|| Run::new(self), record)
            .collect();
        let ([last, first], shown) = (&runs[0].0, names.len().min(MOST_SIGNALS));
        let outputs = self
            .outputs
            .jacobian(&plant.rest_point(), &everything)
            .ok()
            .filter(|_| self.outputs.beyond(&everything, 1..=1).is_none());
        let trace = |(j, name): (usize, &String)| {
            let sorted = |k: usize| {
                let mut values: Vec<f64> =
                    runs.iter().map(|(rows, _)| rows[0][k][j]).filter(|value| !value.is_nan()).collect();
                values.sort_by(f64::total_cmp);
                values
            };
            let slope = match own.get(j) {
                Some(&slot) => {
                    Some(Matrix::from_fn(1, everything.len(), |_, other| f64::from(other == slot)))
                }
                None => outputs.as_ref().map(|slopes| slopes.row_range(j - own.len()..j - own.len() + 1)),
            };
            Trace {
                name: name.clone(),
                is_input: own.get(j).is_some_and(|slot| inputs.contains(slot)),
                sorted: (0..last.len()).map(sorted).collect(),
                first: first.iter().map(|row| row[j]).collect(),
                bounds: slope.map_or_else(Vec::new, |slope| self.bounds(graph, &slope)),
            }
        };
        Traces {
            times: (0..last.len()).map(|k| self.clock.time(length.min(k * stride))).collect(),
            signals: names.iter().take(shown).enumerate().map(trace).collect(),
            omitted: names.len() - shown,
            costs: runs.iter().filter(|_| self.cost.is_some()).map(|(_, cost)| *cost).collect(),
            modes: runs
                .iter()
                .filter(|_| plant.mode().is_some())
                .map(|(rows, _)| rows[0].iter().map(|row| row[shown] as usize).collect())
                .collect(),
        }
    }

    /// Where the rows that are multiples of a signal bound it. `slope` is the signal's, in every slot.
    fn bounds(&self, graph: &Graph, slope: &Matrix) -> Vec<f64> {
        let (everything, point) = (Vec::from_iter(0..self.plant.slot_count), self.plant.rest_point());
        let rows = self
            .scenario
            .aims
            .requirements
            .iter()
            .filter_map(|requirement| requirement.demand.rows())
            .flatten();
        let bound = |tape: Tape| {
            let row = tape
                .jacobian(&point, &everything)
                .ok()
                .filter(|_| tape.beyond(&everything, 0..=1).is_none())?;
            let factor = (&row * slope.t())[(0, 0)] / slope.norm().powi(2);
            ((&row - slope * factor).norm() < 1e-9 * row.norm())
                .then(|| (slope * Matrix::column(&point))[(0, 0)] - tape.at(&point)[0] / factor)
        };
        rows.filter_map(|row| bound(Tape::new(graph, &[row.excess]))).collect()
    }

    /// In each mode, from one call to the next, while no limit is active. `None` unless the loop is then linear and steady.
    pub fn poles(&self, task: &Task) -> Option<Vec<Vec<Complex>>> {
        let (plant, controller) = (self.plant, self.controller.as_ref()?);
        (!controller.is_estimator
            && controller.program.is_steadily_linear()
            && self.motion.delays.is_empty()
            && plant.population.is_none())
        .then_some(())?;
        let mut point =
            if std::ptr::eq(plant, task.plant) { task.operating_point() } else { plant.rest_point() };
        let (dynamics, states, period) =
            (task.tape(&plant.dynamics), plant.slots(Role::is_state), self.clock.period()?);
        let in_mode = |mode: usize| {
            plant.mode().inspect(|(signal, _)| point[signal.slots.start] = mode as f64 + 1.0);
            for (signal, chain) in plant.factors.iter().filter_map(|own| Some((own, own.role.chain()?))) {
                point[signal.slots.start] = (mode / plant.stride(signal) % chain.count() + 1) as f64;
            }
            let (a, b) = (
                dynamics.jacobian(&point, &states).ok()?,
                dynamics.jacobian(&point, &controller.inputs).ok()?,
            );
            let (a, b) = if plant.time == Time::Discrete { (a, b) } else { hold_inputs(&a, &b, period)? };
            let told = Indices { mode: controller.indices(&point, &mut None).mode, ..certify::LATER };
            let measured = controller.measurements.at(&point);
            let response =
                controller.program.response(controller.program.indices(told, |entry| measured[entry])?);
            certify::loop_around(&a, &b, &controller.measurements.jacobian(&point, &states).ok()?, &response)
                .eigenvalues()
        };
        (0..plant.mode_count()).map(in_mode).collect()
    }
}
