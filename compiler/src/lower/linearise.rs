//! The first pass: from the model's equations to matrices, at the operating point.
//!
//! Past values and last inputs become states that have no dynamics yet.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::chains;
use crate::Result;
use crate::front::expr::{Slot, Term};
use crate::front::model::{self, Point, Quadratic, Role, Task};
use crate::problem::{Exogenous, Kink, Map, Mode, Origin, Plant, Problem, Signal, Source, State};

/// The `silenced` states give way to ones that nothing moves. Each of `variants` has a point for each mode.
pub fn linearise(task: &Task, silenced: &[usize], variants: &[Vec<Point>]) -> Result<Problem> {
    let point = task.operating_point();
    let (sources, terms) = sources(task)?;
    let (chain, points) = chains::product(task);
    let disturbances = match task.gain_channel() {
        Some(channel) => channel.from.clone(),
        None if task.tracks_hidden_state() => task.hidden_disturbances(),
        None => Vec::new(),
    };
    let reader = Reader { task, silenced, sources: &terms, disturbances };
    let mode = |(index, point): (usize, &Point)| {
        let nominal = reader.plant(point)?;
        let variants = variants.iter().map(|points| reader.plant(&points[index])).collect::<Result<_>>()?;
        Ok(Mode { nominal, variants })
    };
    let mut problem = Problem {
        time: task.plant.time,
        stage_weight: 1.0,
        phase_shares: Vec::new(),
        states: Vec::new(),
        sources,
        operating_input: task.operating(Role::is_input),
        exogenous: Exogenous::of(task),
        chain,
        modes: points.iter().enumerate().map(mode).collect::<Result<_>>()?,
    };

    // Of the plant's history, only what something reads is kept.
    let delayed = task.delayed();
    let previous = task.previous();
    let inputs = task.plant.slots(Role::is_input);
    let own = task.plant.slots(Role::is_state);
    let past = delayed.iter().filter_map(|delayed| {
        let source = terms.iter().position(|&term| term == delayed.source)?;
        Some((delayed.slot, Origin::Past { source, time: delayed.time }))
    });
    let last = previous.iter().filter_map(|last| {
        Some((last.slot, Origin::LastInput(inputs.iter().position(|&input| input == last.input)?)))
    });
    let kept: Vec<(Slot, Origin)> =
        own.into_iter().map(|slot| (slot, Origin::Plant)).chain(past).chain(last).collect();
    let places: Vec<_> =
        task.planned_state().iter().map(|slot| kept.iter().position(|(own, _)| own == slot)).collect();
    let states = kept.into_iter().map(|(slot, origin)| State { origin, operating: point[slot] });
    problem.change_states(states.collect(), &places);
    Ok(problem)
}

/// With the term of each.
fn sources(task: &Task) -> Result<(Vec<Source>, Vec<Term>)> {
    let point = task.operating_point();
    let mut sources = Vec::new();
    let mut terms = Vec::new();
    for delayed in task.delayed() {
        if terms.contains(&delayed.source) {
            continue;
        }
        let source = task.linear(&[delayed.source], "a past value")?;
        if !task.has_filter() && source.tape.reads(&task.plant.slots(Role::is_noise)).is_some() {
            let message = "this past value has a noise in it, which the controller cannot know";
            return Err(Diagnostic::new(Code::Structure, delayed.span, message)
                .help("keep the noise in a state of its own, or take `past` of the states alone"));
        }
        let among = |slots: Vec<Slot>| slots.iter().position(|&slot| source.tape.reads(&[slot]).is_some());
        let signal = match (among(task.plant.slots(Role::is_input)), among(task.exogenous_slots())) {
            (Some(input), _) => Signal::Input(input),
            (_, Some(entry)) => Signal::Exogenous(entry),
            _ => Signal::State(source.slope(&point, &task.plant.slots(Role::is_state))?),
        };
        sources.push(Source { signal, operating: point[delayed.slot], span: delayed.span });
        terms.push(delayed.source);
    }
    Ok((sources, terms))
}

struct Reader<'r> {
    task: &'r Task<'r>,
    silenced: &'r [usize],
    sources: &'r [Term],
    disturbances: Vec<Slot>,
}

impl Reader<'_> {
    fn plant(&self, point: &Point) -> Result<Plant> {
        let task = self.task;
        let dynamics = self.dynamics(point)?;
        let outputs = task.gain_channel().map_or(&[][..], |channel| &channel.to);
        let performance = self.map(outputs, "the output of the gain", point)?;
        let cost = match task.gain_channel() {
            Some(_) if task.controller.aims.stage_cost.is_none() => self.squared(&performance),
            None if task.controller.is_estimator || task.needs_no_cost() => self.squared(&performance),
            _ => task.stage_cost(point)?,
        };
        let sensed = if task.has_filter() { task.sensed_terms() } else { Vec::new() };
        let sources = self.map(self.sources, "a past value", point)?;
        Ok(Plant {
            dynamics,
            phases: Vec::new(),
            sources: Map { constant: Matrix::zeros(sources.rows(), 1), ..sources },
            tracked: self.map(&task.tracked_terms(), "a tracked error", point)?,
            terminal: task.terminal_cost(point)?.unwrap_or_else(|| cost.clone()),
            sensors: self.map(&sensed, "an observed output", point)?,
            kinks: self.kinks(&performance, point)?,
            performance,
            cost,
            noise: task.plant.noise_covariance(),
            constraints: task.constraints(point)?,
        })
    }

    fn map(&self, terms: &[Term], what: &str, point: &Point) -> Result<Map> {
        let task = self.task;
        let linear = task.linear(terms, what)?;
        Ok(Map {
            state: linear.slope(point, &task.planned_state())?,
            input: linear.slope(point, &task.plant.slots(Role::is_input))?,
            exogenous: linear.slope(point, &task.exogenous_slots())?,
            noise: linear.slope(point, &task.plant.slots(Role::is_noise))?,
            disturbance: linear.slope(point, &self.disturbances)?,
            constant: Matrix::column(&linear.tape.at(point)),
        })
    }

    /// `like` is any map on the same signals.
    fn kinks(&self, like: &Map, point: &Point) -> Result<Vec<Kink>> {
        let controller = self.task.controller;
        let (states, one) = (like.state.cols(), like.state.cols() + like.input.cols());
        let mut kinks = Vec::new();
        for (cost, is_final) in [(controller.aims.stage_cost, false), (controller.terminal, true)] {
            let own = cost.map(|cost| self.task.kinks(cost, point)).transpose()?;
            for model::Kink { pieces, weight, span } in own.into_iter().flatten() {
                let pieces = Map {
                    state: pieces.column_range(0..states),
                    input: pieces.column_range(states..one),
                    constant: pieces.column_range(one..one + 1),
                    exogenous: pieces.column_range(one + 1..pieces.cols()),
                    ..like.zeros(pieces.rows())
                };
                kinks.push(Kink { pieces, weight, is_final, span });
            }
        }
        Ok(kinks)
    }

    fn dynamics(&self, point: &Point) -> Result<Map> {
        let own = 0..self.task.plant.dynamics.len();
        let motion = self.task.dynamics_without(self.silenced, point)?;
        let is_kept = Vec::from_iter(own.clone().map(|i| f64::from(!self.silenced.contains(&i))));
        let written = self.map(&self.task.plant.dynamics, "the plant", point)?;
        let mut dynamics = written.each(|part| part.scaled(&is_kept, &vec![1.0; part.cols()]));
        dynamics.constant = motion.value.row_range(own.clone());
        dynamics.state.set_block(0, 0, &motion.state.block(own.clone(), own));
        Ok(dynamics)
    }

    fn squared(&self, output: &Map) -> Quadratic {
        let slope = output.state.beside(&output.input);
        Quadratic {
            weight: slope.t() * &slope,
            slope: slope.t() * output.forcing(),
            states: output.state.cols(),
            span: self.task.span(),
        }
    }
}
