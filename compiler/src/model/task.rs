//! A controller with its plant: all that a method may look at.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::{Controller, Draw, Observed, ParamSet, Plant, Role, Signal};
use crate::expr::{Graph, Slot, Tape, Term};
use crate::{Result, capacity};

/// A value for every slot of a plant.
pub type Point = Vec<f64>;

#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub graph: &'a Graph,
    pub plant: &'a Plant,
    pub controller: &'a Controller,
}

impl<'a> Task<'a> {
    /// Where a fault of the design as a whole is reported.
    pub fn span(&self) -> Span {
        self.controller.name.span
    }

    pub fn tape(&self, terms: &[Term]) -> Tape {
        Tape::new(self.graph, terms)
    }

    /// The time between calls of the controller, if it has one.
    pub fn period(&self) -> Option<f64> {
        self.plant.period.or(self.controller.sample.map(|sample| sample.value))
    }

    /// The point that `linearize` names, or else the plant's point of rest. Designs work in deviations from it.
    pub fn operating_point(&self) -> Point {
        let mut point = self.plant.rest_point();
        for start in self.controller.linearize.iter().flat_map(|linearize| &linearize.value) {
            if let (Some(signal), Draw::Fixed(values)) = (self.plant.signal(&start.name.text), &start.value) {
                point[signal.slots.clone()].copy_from_slice(values);
            }
        }
        point
    }

    /// The stacked values, at the operating point, of the signals with such a role.
    pub fn operating(&self, role: fn(&Role) -> bool) -> Matrix {
        let point = self.operating_point();
        Matrix::column(&self.plant.slots(role).iter().map(|&slot| point[slot]).collect::<Vec<_>>())
    }

    /// The operating point in each mode.
    pub fn modes(&self) -> Vec<Point> {
        let point = self.operating_point();
        match self.plant.mode() {
            Some((signal, mode)) => {
                (1..=mode.count()).map(|number| with(&point, signal.slots.start, number as f64)).collect()
            }
            None => vec![point],
        }
    }

    /// `point` at each corner of the params that `tapes` use. It is an error if the corners do not enclose them.
    pub fn vertices(&self, point: &Point, tapes: &[&Tape]) -> Result<Vec<Point>> {
        let terms = Tape::joined(tapes);
        let mut vertices = vec![point.clone()];
        for (signal, param) in self.plant.params() {
            let slots: Vec<Slot> = signal.slots.clone().collect();
            let groups = if matches!(param.set, ParamSet::Simplex) {
                slots.chunks(slots.len())
            } else {
                slots.chunks(1)
            };
            for group in groups.filter(|group| terms.reads(group).is_some()) {
                let corners = corners(signal, &param.set, group, &terms)?;
                capacity::VERTICES.admit(vertices.len() * corners.len(), signal.port.name.span)?;
                let place = |vertex: &Point, corner: &Vec<f64>| {
                    group
                        .iter()
                        .zip(corner)
                        .fold(vertex.clone(), |vertex, (&slot, &value)| with(&vertex, slot, value))
                };
                vertices = vertices
                    .iter()
                    .flat_map(|vertex| corners.iter().map(|corner| place(vertex, corner)))
                    .collect();
            }
        }
        Ok(vertices)
    }

    /// Where `observe` names this signal.
    pub fn observed_at(&self, signal: &Signal) -> Option<Span> {
        let names = self.controller.aims.observed.iter().map(|observed| &observed.port.name);
        names.into_iter().find(|name| name.text == signal.port.name.text).map(|name| name.span)
    }

    /// What is observed, the mode apart.
    pub fn measurements(&self) -> impl Iterator<Item = &'a Observed> + use<'a> {
        let mode = self.plant.mode().map(|(signal, _)| &signal.port.name.text);
        self.controller.aims.observed.iter().filter(move |observed| Some(&observed.port.name.text) != mode)
    }

    pub fn measured_terms(&self) -> Vec<Term> {
        self.measurements().flat_map(|observed| observed.terms.iter().copied()).collect()
    }

    /// The matrix that picks the stacked signals with such a role, all observed, out of the stacked measurements.
    pub fn picker(&self, role: fn(&Role) -> bool) -> Matrix {
        let measured: Vec<String> =
            self.measurements().flat_map(|observed| observed.port.entry_names()).collect();
        let wanted = self.plant.entry_names(role);
        Matrix::from_fn(wanted.len(), measured.len(), |i, j| f64::from(wanted[i] == measured[j]))
    }

    pub fn initial(&self, signal: &Signal) -> Option<&'a Draw> {
        self.controller
            .initial
            .iter()
            .find(|start| start.name.text == signal.port.name.text)
            .map(|start| &start.value)
    }

    /// The mean and covariance of the first state's deviation, if `initial` gives any state.
    pub fn initial_state(&self) -> Option<(Matrix, Matrix)> {
        let mut mean = self.operating(Role::is_state);
        let mut covariance = Matrix::zeros(mean.rows(), mean.rows());
        let (mut corner, mut given) = (0, false);
        for signal in self.plant.with_role(Role::is_state) {
            if let Some((own_mean, own_covariance)) = self.initial(signal).and_then(Draw::moments) {
                mean.set_block(corner, 0, &own_mean);
                covariance.set_block(corner, corner, &own_covariance);
                given = true;
            }
            corner += signal.port.size;
        }
        given.then(|| (mean - self.operating(Role::is_state), covariance))
    }

    /// The probability of each first mode, if `initial` gives it or there is no choice.
    pub fn initial_modes(&self) -> Option<Vec<f64>> {
        let Some((signal, mode)) = self.plant.mode() else { return Some(vec![1.0]) };
        match self.initial(signal)? {
            Draw::Fixed(number) => {
                Some((1..=mode.count()).map(|other| f64::from(other as f64 == number[0])).collect())
            }
            Draw::Chances(chances) => Some(chances.clone()),
            Draw::Random(_) => None,
        }
    }
}

fn with(point: &Point, slot: Slot, value: f64) -> Point {
    let mut point = point.clone();
    point[slot] = value;
    point
}

/// The corners of one independent group of a param's entries.
fn corners(signal: &Signal, set: &ParamSet, group: &[Slot], terms: &Tape) -> Result<Vec<Vec<f64>>> {
    let (corners, may_divide) = match *set {
        ParamSet::Intervals { lower, upper } if lower == upper => return Ok(vec![vec![lower]]),
        ParamSet::Intervals { lower, upper } => (vec![vec![lower], vec![upper]], lower * upper > 0.0),
        ParamSet::Simplex => {
            ((0..group.len()).map(|i| Matrix::identity(group.len()).row(i)).collect(), false)
        }
    };
    // What is affine in 1/a is enclosed by a's corners too.
    match terms.beyond(group, 0..=1).filter(|_| !may_divide || terms.beyond(group, -1..=0).is_some()) {
        None => Ok(corners),
        Some(span) => {
            let name = &signal.port.name;
            Err(Diagnostic::new(Code::Structure, span, format!("the extreme values of `{}` do not enclose this term", name.text))
                .label(name.span, "declared here")
                .help("the model must be affine in each param, or in its reciprocal throughout; declare the term as a param of its own"))
        }
    }
}
