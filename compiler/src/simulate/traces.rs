//! What a report shows of a scenario: its first runs, thinned in time, and the poles of its loop.

use ctl_numerics::{Complex, Matrix, Time, hold_inputs};
use rayon::prelude::*;

use super::Simulation;
use super::run::Run;
use crate::certify;
use crate::front::expr::{Graph, Slot, Tape};
use crate::front::model::{Role, Task};
use crate::program::{Indices, Quantity, Telemetry};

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
    /// Likewise the status's number: the highest from that time to the next. Empty in an open loop.
    pub statuses: Vec<Vec<usize>>,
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
    /// The name of the reference that it follows, and that one's value at each time.
    pub reference: Option<(String, Vec<f64>)>,
    /// In the first run, at each step's time: its estimate, and the standard deviation of that, or NaN.
    pub estimate: Vec<[f64; 2]>,
}

/// What is kept of one run.
#[derive(Default)]
struct Record {
    /// Of its last trial and, in the first run, of its first. Each row has the signals, and then the mode.
    rows: [Vec<Vec<f64>>; 2],
    cost: f64,
    statuses: Vec<usize>,
    /// In the first run: at each time, for each entry of the controller's state.
    estimates: Vec<Vec<[f64; 2]>>,
}

impl Simulation<'_> {
    pub fn traces(&self, graph: &Graph) -> Traces {
        let (plant, everything) = (self.plant, Vec::from_iter(0..self.plant.slot_count));
        let inputs = plant.slots(Role::is_input);
        let entries = [Role::is_state, Role::is_input].map(|role| plant.declared_entries(role)).concat();
        let (mut own, mut names): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
        let references = own.len()..own.len() + self.references().len();
        for (slot, name) in self.references() {
            own.push(slot);
            names.push(name);
        }
        names.extend(plant.outputs.iter().flat_map(|output| output.port.entry_names()));
        let length = self.trial.as_ref().map_or(self.steps, |(steps, _)| steps + 1);
        let (stride, offset) = (length.div_ceil(MOST_TIMES), self.steps - length);
        let row = |point: &[f64]| {
            let signals =
                own.iter().map(|&slot| point[slot]).chain(self.outputs.at(point)).take(MOST_SIGNALS);
            signals.chain(plant.mode().map(|(mode, _)| point[mode.slots.start] - 1.0)).collect()
        };
        let record = |run: &mut Run, index: usize| {
            let Record { mut rows, mut statuses, mut estimates, .. } = Record::default();
            run.start(index);
            if index == 0 {
                run.telemetry();
            }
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
                statuses.resize(rows[0].len(), 0);
                statuses.last_mut().into_iter().for_each(|worst| *worst = (run.status as usize).max(*worst));
                if index == 0 && estimates.len() < rows[1].len() {
                    estimates.push(run.telemetry().map_or_else(Vec::new, estimate_with_deviations));
                }
                run.advance(step);
            }
            // A trial's last call has already shown where it ends.
            rows.iter_mut().filter(|_| self.trial.is_none()).for_each(|rows| rows.push(row(run.point())));
            Record { rows, cost: run.cost, statuses, estimates }
        };
        let runs: Vec<_> = (0..self.scenario.runs.min(MOST_RUNS))
            .into_par_iter()
            .map_init(|| Run::new(self), record)
            .collect();
        let ([last, first], shown) = (&runs[0].rows, names.len().min(MOST_SIGNALS));
        let outputs = self
            .outputs
            .jacobian(&plant.rest_point(), &everything)
            .ok()
            .filter(|_| self.outputs.beyond(&everything, 1..=1).is_none());
        let slope = |j: usize| match own.get(j) {
            Some(&slot) => Some(Matrix::from_fn(1, everything.len(), |_, other| f64::from(other == slot))),
            None => outputs.as_ref().map(|slopes| slopes.row_range(j - own.len()..j - own.len() + 1)),
        };
        // For each signal, the reference that it follows.
        let followers = Vec::from_iter(references.clone().map(|j| self.follower(graph, own[j])));
        let followed = |j: usize| {
            let is_follower = |follower: &Option<Matrix>| {
                follower
                    .as_ref()
                    .zip(slope(j))
                    .is_some_and(|(follower, slope)| self.is_same_signal(follower, &slope))
            };
            followers
                .iter()
                .position(is_follower)
                .map(|place| references.start + place)
                .filter(|&other| other < shown)
        };
        let followed = Vec::from_iter((0..shown).map(followed));
        let estimated = self.controller.iter().flat_map(|controller| &controller.states);
        let trace = |j: usize| {
            let sorted = |k: usize| {
                let mut values: Vec<f64> =
                    runs.iter().map(|run| run.rows[0][k][j]).filter(|value| !value.is_nan()).collect();
                values.sort_by(f64::total_cmp);
                values
            };
            let entry = own.get(j).and_then(|&slot| estimated.clone().position(|own| *own == Some(slot)));
            let estimates =
                runs[0].estimates.iter().map(|all| entry.and_then(|entry| all.get(entry)).copied());
            let is_estimated = estimates.clone().any(|estimate| estimate.is_some());
            Trace {
                name: names[j].clone(),
                is_input: own.get(j).is_some_and(|slot| inputs.contains(slot)),
                sorted: (0..last.len()).map(sorted).collect(),
                first: first.iter().map(|row| row[j]).collect(),
                bounds: slope(j).map_or_else(Vec::new, |slope| self.bounds(graph, &slope)),
                reference: followed[j]
                    .map(|other| (names[other].clone(), last.iter().map(|row| row[other]).collect())),
                estimate: estimates
                    .filter(|_| is_estimated)
                    .map(|own| own.unwrap_or([f64::NAN; 2]))
                    .collect(),
            }
        };
        Traces {
            times: (0..last.len()).map(|k| self.clock.time(length.min(k * stride))).collect(),
            signals: (0..shown).filter(|&j| !followed.contains(&Some(j))).map(trace).collect(),
            omitted: names.len() - shown,
            costs: runs.iter().filter(|_| self.cost.is_some()).map(|run| run.cost).collect(),
            modes: runs
                .iter()
                .filter(|_| plant.mode().is_some())
                .map(|run| run.rows[0].iter().map(|row| row[shown] as usize).collect())
                .collect(),
            statuses: runs
                .iter()
                .filter(|_| self.controller.is_some())
                .map(|run| run.statuses.clone())
                .collect(),
        }
    }

    /// The slope, in every slot, of what `track` or else the cost compares with this entry of a reference.
    fn follower(&self, graph: &Graph, reference: Slot) -> Option<Matrix> {
        let (everything, point) = (Vec::from_iter(0..self.plant.slot_count), self.plant.rest_point());
        let tracked = self.scenario.aims.tracked.iter().flat_map(|goal| &goal.value);
        let mut errors =
            tracked.filter_map(|&error| Tape::new(graph, &[error]).jacobian(&point, &everything).ok());
        let error = errors.find(|slope| slope[(0, reference)] != 0.0).or_else(|| {
            let (cost, mut moved) = (self.cost.as_ref()?, point.clone());
            moved[reference] += 1.0;
            Some(cost.jacobian(&moved, &everything).ok()? - cost.jacobian(&point, &everything).ok()?)
        })?;
        let mut follower = &error * -error[(0, reference)].recip();
        follower[(0, reference)] = 0.0;
        Some(follower)
    }

    /// Whether two slopes are equal but for noise.
    fn is_same_signal(&self, one: &Matrix, other: &Matrix) -> bool {
        let mut difference = one - other;
        self.plant.slots(Role::is_noise).into_iter().for_each(|slot| difference[(0, slot)] = 0.0);
        difference.norm() < 1e-9 * one.norm()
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

fn estimate_with_deviations(telemetry: &Telemetry) -> Vec<[f64; 2]> {
    let estimate = telemetry.get(Quantity::Estimate).unwrap_or_default();
    let deviation = |i: usize| {
        telemetry.get(Quantity::Covariance).map_or(f64::NAN, |all| all[i * (estimate.len() + 1)].sqrt())
    };
    estimate.iter().enumerate().map(|(i, &entry)| [entry, deviation(i)]).collect()
}
