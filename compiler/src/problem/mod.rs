//! A control problem as matrices, in deviations from the operating point. The passes of `lower` rewrite it, and
//! the methods solve what is left.

pub mod coupled;
mod exogenous;
mod map;
pub mod refusals;
pub mod unsolvable;

use ctl_dsl::Span;
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use crate::front::model::{LinearLimit, Quadratic};
use crate::program::{Selector, Table};
pub use exogenous::Exogenous;
pub use map::Map;

#[derive(Clone)]
pub struct Problem {
    pub time: Time,
    /// What the model's stage cost has been multiplied by.
    pub stage_weight: f64,
    /// If the plant has been sampled, the share of the period that each phase lasts.
    pub phase_shares: Vec<f64>,
    /// The plant's own; then past values, those of states first; then the last inputs.
    pub states: Vec<State>,
    /// What the past values are of.
    pub sources: Vec<Source>,
    pub operating_input: Matrix,
    pub exogenous: Exogenous,
    pub chain: Chain,
    pub modes: Vec<Mode>,
}

#[derive(Clone)]
pub struct State {
    pub origin: Origin,
    /// Its real value at the operating point.
    pub operating: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Plant,
    /// `time` counts steps once the problem is in discrete time.
    Past {
        source: usize,
        time: f64,
    },
    LastInput(usize),
}

#[derive(Clone)]
pub struct Source {
    pub signal: Signal,
    pub operating: f64,
    /// Of the first `past` that reads it.
    pub span: Span,
}

#[derive(Clone, PartialEq)]
pub enum Signal {
    /// This row times the plant's state.
    State(Matrix),
    Input(usize),
    Exogenous(usize),
}

#[derive(Clone)]
pub struct Chain {
    /// The observations that together give the mode; the last varies fastest.
    pub axes: Vec<(Selector, usize)>,
    /// Probabilities, or rates in continuous time.
    pub transitions: Matrix,
    pub between_samples: Option<BetweenSamples>,
}

/// The chain of a sampled plant also jumps within a period, which each mode's own dynamics leave out.
#[derive(Clone)]
pub struct BetweenSamples {
    pub rates: Matrix,
    /// Of the phases into which dead times cut the period.
    pub durations: Vec<f64>,
}

#[derive(Clone)]
pub struct Mode {
    pub nominal: Plant,
    /// At the other values of the params that the method has asked for.
    pub variants: Vec<Plant>,
}

/// The plant and its cost in one mode, at one value of the params.
#[derive(Clone)]
pub struct Plant {
    /// The next value or the derivative of each state that has been given one, which in the end is each. The constant is
    /// how far the state moves from the operating point on its own.
    pub dynamics: Map,
    /// If the plant has been sampled, the derivative of its own state in each phase of a period.
    pub phases: Vec<Map>,
    /// What each source feeds into its delay line.
    pub sources: Map,
    /// None if the whole state is observed.
    pub sensors: Map,
    /// The errors that are to be zero in the steady state.
    pub tracked: Map,
    /// The output of a `gain`.
    pub performance: Map,
    pub cost: Quadratic,
    /// The model's `terminal`, or else its stage cost as written.
    pub terminal: Quadratic,
    /// What an economic cost has beside those two.
    pub kinks: Vec<Kink>,
    /// The noise's covariance; in continuous time, its intensity.
    pub noise: Matrix,
    /// One for each row as it is written, in real values: the `require`s, and then the `prefer`s.
    pub constraints: Vec<LinearLimit>,
}

/// An `abs` or a `max` in a cost: its weight, times the largest of its pieces.
#[derive(Clone)]
pub struct Kink {
    pub pieces: Map,
    /// On a step's forcing, as it is written.
    pub weight: Matrix,
    /// Whether it is in the terminal cost.
    pub is_final: bool,
    pub span: Span,
}

impl Kink {
    /// Of its pieces, in the state and the input.
    pub fn slopes(&self) -> Matrix {
        self.pieces.state.beside(&self.pieces.input)
    }

    pub fn has_given_weight(&self) -> bool {
        !self.weight.column_range(1..self.weight.cols()).is_zero()
    }
}

impl Plant {
    pub fn equation(&self, time: Time) -> Equation {
        equation(time, &self.dynamics.state, &self.dynamics.input, &self.cost)
    }

    pub fn maps(&mut self) -> impl Iterator<Item = &mut Map> {
        let Self { dynamics, phases, sources, sensors, tracked, performance, kinks, .. } = self;
        let pieces = kinks.iter_mut().map(|kink| &mut kink.pieces);
        [dynamics, sources, sensors, tracked, performance].into_iter().chain(phases).chain(pieces)
    }

    /// The covariance that the noise adds to the state in a step.
    pub fn process_noise(&self) -> Matrix {
        self.dynamics.noise.t().quad(&self.noise)
    }
}

pub fn equation(time: Time, a: &Matrix, b: &Matrix, cost: &Quadratic) -> Equation {
    Equation { time, a: a.clone(), b: b.clone(), q: cost.q(), s: cost.s(), r: cost.r() }
}

impl Problem {
    /// In the first mode, at the nominal params.
    pub fn plant(&self) -> &Plant {
        &self.modes[0].nominal
    }

    pub fn plants(&mut self) -> impl Iterator<Item = &mut Plant> {
        self.modes.iter_mut().flat_map(|mode| [&mut mode.nominal].into_iter().chain(&mut mode.variants))
    }

    /// One entry for each mode.
    pub fn table(&self, entry: impl Fn(&Plant) -> Matrix) -> Table {
        self.chain.table(self.modes.iter().map(|mode| entry(&mode.nominal)).collect())
    }

    pub fn inputs(&self) -> usize {
        self.operating_input.rows()
    }

    pub fn plant_states(&self) -> usize {
        self.states.iter().take_while(|state| state.origin == Origin::Plant).count()
    }

    /// Those and their past values. The other states only remember what the controller knows anyway.
    pub fn responding_states(&self) -> usize {
        let responds = |state: &&State| match state.origin {
            Origin::Plant => true,
            Origin::Past { source, .. } => matches!(self.sources[source].signal, Signal::State(_)),
            Origin::LastInput(_) => false,
        };
        self.states.iter().take_while(responds).count()
    }

    /// All but the last inputs.
    pub fn augmented_states(&self) -> usize {
        self.states.iter().take_while(|state| !matches!(state.origin, Origin::LastInput(_))).count()
    }

    pub fn has_delay(&self) -> bool {
        !self.sources.is_empty()
    }

    /// In steps.
    pub fn longest_delay(&self) -> usize {
        let age =
            |state: &State| if let Origin::Past { time, .. } = state.origin { time as usize } else { 0 };
        self.states.iter().map(age).max().unwrap_or(0)
    }

    /// The input that this state is an earlier value of, if any.
    pub fn input_behind(&self, state: usize) -> Option<usize> {
        match self.states[state].origin {
            Origin::LastInput(input) => Some(input),
            Origin::Past { source, .. } => match self.sources[source].signal {
                Signal::Input(input) => Some(input),
                _ => None,
            },
            Origin::Plant => None,
        }
    }

    /// The matrix that picks the inputs whose last values are states.
    pub fn remembered_inputs(&self) -> Matrix {
        let last = &self.states[self.augmented_states()..];
        Matrix::from_fn(last.len(), self.inputs(), |i, j| f64::from(last[i].origin == Origin::LastInput(j)))
    }

    /// The whole state at the start, from the plant's own: before the start, that had its first value.
    pub fn first_state(&self) -> Matrix {
        let own = self.plant_states();
        Matrix::from_fn(self.states.len(), own, |i, j| match self.states[i].origin {
            Origin::Past { source, .. } => match &self.sources[source].signal {
                Signal::State(row) => row[(0, j)],
                _ => 0.0,
            },
            _ => f64::from(i == j),
        })
    }

    /// The real values, at the operating point, of the state and the measured exogenous inputs.
    pub fn operating_known(&self) -> Matrix {
        let states: Vec<f64> = self.states.iter().map(|state| state.operating).collect();
        Matrix::column(&states).above(&self.exogenous.operating())
    }

    /// Of the state, and the whole forcing but for its 1.
    pub fn parameter_size(&self) -> usize {
        self.states.len() + self.exogenous.forcing_at(0).cols() - 1
    }

    /// The matrix that takes the parameter to the state and this step's measured exogenous inputs.
    pub fn known_at(&self, step: usize) -> Matrix {
        let forcing = self.exogenous.forcing_at(step);
        let measured = forcing.block(1..1 + self.exogenous.measured(), 1..forcing.cols());
        Matrix::identity(self.states.len()).block_diagonal(&measured)
    }

    /// Puts `states` in the place of the old ones, of which the i-th is now at `places[i]`, or is read by nothing.
    pub fn change_states(&mut self, states: Vec<State>, places: &[Option<usize>]) {
        let count = states.len();
        self.states = states;
        let moved = |rest: usize| -> Vec<Option<usize>> {
            places.iter().copied().chain((count..count + rest).map(Some)).collect()
        };
        let inputs = self.inputs();
        let signals = moved(inputs);
        for plant in self.plants() {
            plant.maps().for_each(|map| map.state = map.state.scattered(places, count));
            for cost in [&mut plant.cost, &mut plant.terminal] {
                let rows = |matrix: &Matrix| matrix.t().scattered(&signals, count + inputs).t();
                cost.weight = rows(&rows(&cost.weight).t());
                cost.slope = rows(&cost.slope);
                cost.states = count;
            }
        }
        let rest = self.exogenous.measured() + inputs;
        let signals = moved(rest);
        let responding = self.responding_states();
        for constraint in self.plants().flat_map(|plant| &mut plant.constraints) {
            constraint.row = Matrix::from_rows(&[&constraint.row]).scattered(&signals, count + rest).row(0);
            constraint.states = count + rest - inputs;
            constraint.own_states = responding;
        }
    }

    /// A row on the state, carried back by 0, 1, 2, ... steps until an input affects it in the step before. Their number is
    /// the row's relative degree. `None` if no input ever does.
    pub fn carried_back(&self, row: &[f64]) -> Option<Vec<Matrix>> {
        let Map { state: a, input: b, .. } = &self.plant().dynamics;
        let mut rows = vec![Matrix::from_rows(&[row])];
        while rows[rows.len() - 1].product_without_dust(b).is_zero() {
            (rows.len() < a.rows()).then_some(())?;
            rows.push(rows[rows.len() - 1].product_without_dust(a));
        }
        Some(rows)
    }
}

impl Chain {
    /// From an entry for each mode.
    pub fn table(&self, entries: Vec<Matrix>) -> Table {
        match entries.iter().all(|entry| *entry == entries[0]) {
            true => entries[0].clone().into(),
            false => Table::over(&self.axes, entries),
        }
    }
}
