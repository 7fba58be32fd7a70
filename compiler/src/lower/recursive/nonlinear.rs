//! The model of any plant, from its equations as they are written.
//!
//! White noise in continuous time is expanded in Legendre polynomials over the period, and the integrator carries the
//! state's slopes in their coefficients. The first is the noise's mean over the period, which is what a sensor sees; two
//! are exact for a double integrator.

use ctl_numerics::Matrix;

use super::lines::{Line, Tap, lay_out};
use super::model::{Instant, Layout, Model};
use crate::Result;
use crate::front::expr::{Slot, TIME, Tape, Term};
use crate::front::model::{Role, Task, no_derivative};
use crate::program::trace::{Linearised, Rows, Wire, dot, product, runge_kutta, wires};

pub struct Nonlinear {
    layout: Layout,
    dynamics: Tape,
    /// What feeds each line of a state.
    sources: Tape,
    readings: Tape,
    states: Vec<Slot>,
    noises: Vec<Slot>,
    /// From unit noises to the plant's; in continuous time, to their means over a period.
    root: Matrix,
    lines: Vec<Line>,
    taps: Vec<Tap>,
    /// `None` in discrete time.
    pub integration: Option<Integration>,
}

#[derive(Clone, Copy)]
pub struct Integration {
    pub period: f64,
    /// Of Runge–Kutta, in a period.
    pub steps: usize,
    /// In the expansion of the noise.
    pub terms: usize,
}

impl Nonlinear {
    pub fn new(task: &Task, readings: &[Term]) -> Result<Self> {
        let (lines, taps) = lay_out(task)?;
        let states = task.plant.slots(Role::is_state);
        let mut operating = task.operating(Role::is_state).as_slice().to_vec();
        let mut first_state = Matrix::identity(states.len());
        let estimated = || lines.iter().filter(|line| line.held.is_none());
        let sources = task.tape(&Vec::from_iter(estimated().map(|line| line.source)));
        let slopes = sources.jacobian(&task.operating_point(), &states).map_err(no_derivative)?;
        for (i, line) in estimated().enumerate() {
            operating.resize(line.entries.end, line.operating);
            first_state =
                first_state.above(&Matrix::from_fn(line.entries.len(), states.len(), |_, j| slopes[(i, j)]));
        }
        let period = task.controller.sample.map(|sample| sample.value);
        let noises = task.plant.slots(Role::is_noise);
        let known = lines.last().map_or(0, |line| line.entries.end - operating.len());
        Ok(Self {
            layout: Layout { operating, first_state, lines: known, noises: noises.len() },
            dynamics: task.tape(&task.plant.dynamics),
            sources,
            readings: task.tape(readings),
            states,
            noises,
            root: task.plant.noise_covariance().semidefinite_cholesky()
                * period.unwrap_or(1.0).sqrt().recip(),
            lines,
            taps,
            integration: period.map(|period| Integration { period, steps: 1, terms: 2 }),
        })
    }

    /// Every slot's real value, once this share of the period has passed; but the state's is that at the sample.
    fn point<'t>(&self, at: &Instant<'t>, share: f64) -> Vec<Wire<'t>> {
        let mut point = at.point.clone();
        for (i, &slot) in self.states.iter().enumerate() {
            point[slot] = at.state[i] + Wire::Number(self.layout.operating[i]);
        }
        for (i, &slot) in self.noises.iter().enumerate() {
            point[slot] = point[slot] + dot(&wires(&self.root.row(i)), &at.noise);
        }
        let all = [&at.state[..], &at.lines].concat();
        for tap in &self.taps {
            let line = &self.lines[tap.line];
            let age = tap.age - usize::from(tap.switch.is_some_and(|switch| switch <= share));
            point[tap.slot] = match line.held {
                Some(slot) if age == 0 => point[slot],
                _ => all[line.entries.start + age - 1] + Wire::Number(line.operating),
            };
        }
        point
    }

    fn root<'t>(&self) -> Rows<'t> {
        (0..self.root.rows()).map(|i| wires(&self.root.row(i))).collect()
    }

    fn at_sample<'t>(&self, tape: &Tape, at: &Instant<'t>) -> Linearised<'t> {
        let estimated = self.taps.iter().filter(|tap| self.lines[tap.line].held.is_none());
        let past = estimated.map(|tap| (tap.slot, self.lines[tap.line].entries.start + tap.age - 1));
        let (slots, entries): (Vec<Slot>, Vec<usize>) =
            self.states.iter().copied().zip(0..).chain(past).unzip();
        let mut linearised = Linearised::of(tape, &self.point(at, 0.0), &[&slots[..], &self.noises].concat());
        let in_noise = linearised.slopes.iter_mut().map(|row| row.split_off(slots.len())).collect();
        for (row, in_noise) in linearised.slopes.iter_mut().zip(product(&in_noise, &self.root())) {
            let mut in_state = vec![Wire::ZERO; at.state.len()];
            entries.iter().zip(&*row).for_each(|(&entry, &slope)| in_state[entry] = in_state[entry] + slope);
            *row = [in_state, in_noise].concat();
        }
        linearised
    }

    /// The derivative of the plant's own state, with its slopes in that and in the coefficients of the noise.
    fn rate<'s>(
        &self,
        rule: Integration,
        time: Wire<'s>,
        state: &[Wire<'s>],
        point: &[Wire<'s>],
    ) -> Linearised<'s> {
        let mut point = point.to_vec();
        point[TIME] = point[TIME] + time;
        self.states.iter().zip(state).for_each(|(&slot, &value)| point[slot] = value);
        let mut linearised =
            Linearised::of(&self.dynamics, &point, &[&self.states[..], &self.noises].concat());
        let in_noise = linearised.slopes.iter_mut().map(|row| row.split_off(state.len())).collect();
        let shapes = legendre(time * Wire::Number(2.0 / rule.period) - Wire::ONE, rule.terms);
        for (row, in_noise) in linearised.slopes.iter_mut().zip(product(&in_noise, &self.root())) {
            row.extend(shapes.iter().flat_map(|&shape| in_noise.iter().map(move |&slope| shape * slope)));
        }
        linearised
    }

    /// The plant's own real state a period later. A dead time's switch cuts the period into phases.
    pub fn flow<'t>(&self, at: &Instant<'t>, rule: Integration) -> Linearised<'t> {
        let mut cuts = Vec::from_iter(self.taps.iter().filter_map(|tap| tap.switch).chain([0.0, 1.0]));
        cuts.sort_by(f64::total_cmp);
        cuts.dedup();
        let (own, first) = (self.states.len(), self.point(at, 0.0));
        let unit =
            |i: usize| (0..own + rule.terms * self.noises.len()).map(|j| u8::from(i == j).into()).collect();
        let mut now = Linearised {
            values: self.states.iter().map(|&slot| first[slot]).collect(),
            slopes: (0..own).map(unit).collect(),
        };
        for ends in cuts.windows(2) {
            let steps = ((ends[1] - ends[0]) * rule.steps as f64).ceil() as usize;
            let times = ends[0] * rule.period..ends[1] * rule.period;
            let point = self.point(at, ends[0]);
            now = runge_kutta(now, &point, times, steps, &|time, state, point| {
                self.rate(rule, time, state, point)
            });
        }
        // No delayed state enters a derivative.
        now.slopes
            .iter_mut()
            .for_each(|row| drop(row.splice(own..own, vec![Wire::ZERO; at.state.len() - own])));
        now
    }

    /// The magnitude of the fastest pole of a continuous plant.
    pub fn fastest_rate(&self, at: &Instant) -> f64 {
        let linearised = Linearised::of(&self.dynamics, &self.point(at, 0.0), &self.states);
        super::model::slopes(&linearised).spectral_radius()
    }
}

/// The first Legendre polynomials at a place from −1 to 1, each with a mean square of 1.
fn legendre(place: Wire<'_>, count: usize) -> Vec<Wire<'_>> {
    let mut plain = vec![Wire::ONE, place];
    for k in 1..count - 1 {
        let share = |part: usize| Wire::Number(part as f64 / (k + 1) as f64);
        plain.push(share(2 * k + 1) * place * plain[k] - share(k) * plain[k - 1]);
    }
    plain
        .into_iter()
        .enumerate()
        .map(|(k, value)| value * Wire::Number(((2 * k + 1) as f64).sqrt()))
        .collect()
}

impl Model for Nonlinear {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn motion<'t>(&self, at: &Instant<'t>) -> Linearised<'t> {
        let mut next = match self.integration {
            Some(rule) => self.flow(at, rule),
            None => self.at_sample(&self.dynamics, at),
        };
        let width = next.slopes[0].len();
        let fed = self.at_sample(&self.sources, at);
        for ((line, value), mut slopes) in self.lines.iter().zip(fed.values).zip(fed.slopes) {
            slopes.resize(width, Wire::ZERO);
            next.values.push(value);
            next.slopes.push(slopes);
            for newer in line.entries.start..line.entries.end - 1 {
                next.values.push(at.state[newer] + Wire::Number(line.operating));
                next.slopes.push((0..width).map(|j| u8::from(j == newer).into()).collect());
            }
        }
        for (value, &operating) in next.values.iter_mut().zip(&self.layout.operating) {
            *value = *value - Wire::Number(operating);
        }
        next
    }

    fn next_lines<'t>(&self, at: &Instant<'t>) -> Vec<Wire<'t>> {
        let mut next = Vec::new();
        for Line { held, entries, operating, .. } in &self.lines {
            let Some(slot) = held else { continue };
            next.push(at.point[*slot] - Wire::Number(*operating));
            next.extend(&at.lines[entries.start - at.state.len()..][..entries.len() - 1]);
        }
        next
    }

    fn readings<'t>(&self, at: &Instant<'t>) -> Linearised<'t> {
        self.at_sample(&self.readings, at)
    }
}
