//! Filters that carry their covariance on the target: the time-varying and the extended Kalman filter, and a bank of
//! either for a hidden mode. All are traced from one recursion, so that a model's zeros cost nothing.

mod bank;
mod gaussian;
mod in_front;
mod integration;
mod linear;
pub mod lines;
mod model;
mod nonlinear;
mod sensors;
mod start;
mod step;
mod telemetry;

use ctl_numerics::Matrix;
use ctl_numerics::riccati::{Equation, Solution};

use crate::front::model::{Point, Role, Task};
use crate::problem::Problem;
use crate::program::trace::{Wire, numbers, with_symbols};
use crate::{Result, capacity};
use bank::Bank;
use gaussian::Algebra;
pub use in_front::InFront;
pub use integration::MOST_STEPS;
use linear::Linear;
use model::{Instant, Model};
use nonlinear::Nonlinear;
use sensors::{Known, Sensor};
pub use step::Corrected;

/// The covariance's algebra is written out up to about so many products, which a 9-state filter has. Beyond them the code
/// would take long to compile, and much flash.
const WRITTEN_OUT: usize = 2000;

pub struct Recursive<'a> {
    task: Task<'a>,
    model: Box<dyn Model + 'a>,
    sensors: Vec<Sensor>,
    known: Vec<Known>,
    bank: Option<Bank>,
    noises: Noises,
    /// The least variance of each reading's noise.
    floors: Vec<f64>,
    algebra: Algebra,
    /// The mean and the covariance of the first prediction.
    first: (Matrix, Matrix),
    /// For each mode, the linearisation at the start, and the steady filter of that if there is one.
    pub linearisations: Vec<(Equation, Option<Solution>)>,
    /// Of Runge–Kutta in a period, if the step integrates.
    pub steps: Option<usize>,
}

/// Bierman's update wants readings whose noises are independent of each other and of the state. So a noise that is not one
/// reading's own joins the state for the correction, and stays there if it goes on to move the plant.
struct Noises {
    /// Those that only readings share, and then the carried ones.
    shared: Vec<usize>,
    carried: usize,
}

impl<'a> Recursive<'a> {
    /// On the matrices of a problem in discrete time.
    pub fn linear(task: Task<'a>, problem: &Problem) -> Result<Self> {
        admit(&task, problem.responding_states(), 0)?;
        Self::new(task, Box::new(Linear::new(&task, problem)), None)
    }

    /// On the plant's equations, with so many steps of the integrator or else as many as they need.
    pub fn extended(task: Task<'a>, steps: Option<usize>) -> Result<Self> {
        task.period().ok_or_else(|| task.needs_sample())?;
        let (sensors, _) = sensors::sort(&task);
        let terms = Vec::from_iter(sensors.iter().map(|sensor| sensor.term));
        let mut model = Nonlinear::new(&task, &terms)?;
        let equations = task.tape(&[&task.plant.dynamics[..], &terms].concat());
        let mut length = equations.operations().len();
        if model.integration.is_some() {
            // Each of four stages also has the state's slopes in itself and in two terms of each noise.
            let [states, noises] = [Role::is_state, Role::is_noise].map(|role| task.plant.slots(role).len());
            length = 4 * (length + states * (states + 2 * noises));
        }
        admit(&task, model.layout().operating.len(), length)?;
        let Some(rule) = model.integration else { return Self::new(task, Box::new(model), None) };

        let points = task.corners_of_what_is_told();
        let mean = start::first_mean(&task, model.layout());
        let instants =
            Vec::from_iter(points.iter().map(|point| start::instant(model.layout(), point, mean.as_slice())));
        let rule = integration::cautious(&task, &model, rule, &instants)?;
        model.integration = Some(rule);
        let steps = match steps {
            Some(steps) => steps,
            None => integration::steps(&task, &model, &points, &Start::new(&task, &model, &sensors)?.first)?,
        };
        model.integration = Some(nonlinear::Integration { steps, ..rule });
        Self::new(task, Box::new(model), Some(steps))
    }

    fn new(task: Task<'a>, model: Box<dyn Model + 'a>, steps: Option<usize>) -> Result<Self> {
        let (sensors, known) = sensors::sort(&task);
        let bank = Bank::new(&task)?;
        let Start { first, floors, linearisations } = Start::new(&task, &*model, &sensors)?;
        let noises = Noises::new(&task, &*model, &known);
        let hypotheses = bank.as_ref().map_or(1, |bank| bank.points.len());
        let order = first.0.rows() + noises.shared.len();
        let products = hypotheses * order.pow(2) * ((hypotheses + 1) * order + sensors.len());
        let algebra =
            Algebra { precision: task.controller.precision, is_written_out: products <= WRITTEN_OUT };
        Ok(Self { task, model, sensors, known, bank, noises, floors, algebra, first, linearisations, steps })
    }

    pub fn hypotheses(&self) -> usize {
        self.bank.as_ref().map_or(1, |bank| bank.points.len())
    }

    /// For each mode, how far a unit of each input moves the next state from the start.
    pub fn input_slopes(&self) -> Vec<Matrix> {
        let inputs = self.task.plant.slots(Role::is_input);
        let in_mode = |point: &Point| {
            let next = |moved: Option<usize>| {
                let mut at = start::instant(self.model.layout(), point, self.first.0.as_slice());
                moved.inspect(|&j| at.point[inputs[j]] = at.point[inputs[j]] + Wire::ONE);
                Matrix::column(&numbers(&self.model.motion(&at).values))
            };
            let still = next(None);
            (0..inputs.len())
                .fold(Matrix::zeros(still.rows(), 0), |all, j| all.beside(&(next(Some(j)) - &still)))
        };
        self.task.modes_and_delays().iter().map(in_mode).collect()
    }

    /// Whether it doubts what a simulation makes certain: a state's start, or a reading without noise.
    pub fn is_cautious(&self) -> bool {
        let is_exact =
            |(dual, _): &(Equation, _)| !(&dual.r - Matrix::diagonal(&self.floors) * 2.0).is_definite();
        start::has_law(&self.task).contains(&false) || self.linearisations.iter().any(is_exact)
    }
}

struct Start {
    first: (Matrix, Matrix),
    floors: Vec<f64>,
    linearisations: Vec<(Equation, Option<Solution>)>,
}

impl Start {
    fn new(task: &Task, model: &dyn Model, sensors: &[Sensor]) -> Result<Self> {
        let layout = model.layout();
        let mean = start::first_mean(task, layout);
        let linearisation = |point: &Point| {
            start::linearisation(task, model, sensors, &start::instant(layout, point, mean.as_slice()))
        };
        let duals = task.modes_and_delays().iter().map(linearisation).collect::<Result<Vec<_>>>()?;
        let floors = start::noise_floors(task, &duals)?;
        let solved = |dual: Equation| {
            let dual = Equation { r: &dual.r + Matrix::diagonal(&floors), ..dual };
            let solution = dual.solve();
            (dual, solution)
        };
        let linearisations: Vec<_> = duals.into_iter().map(solved).collect();
        let steady =
            Vec::from_iter(linearisations.iter().filter_map(|(_, steady)| Some(steady.as_ref()?.p.clone())));
        Ok(Self { first: (mean, start::first_covariance(task, layout, &steady)?), floors, linearisations })
    }
}

impl Noises {
    fn new(task: &Task, model: &dyn Model, known: &[Known]) -> Self {
        let layout = model.layout();
        let states = layout.operating.len();
        let mut told = task.plant.slots(|role| role.is_input() || role.chain().is_some());
        told.extend(known.iter().map(|known| known.slot));
        // For each noise, the readings that it is in, and whether it moves the plant.
        let uses: Vec<(usize, bool)> = with_symbols(states + layout.lines + told.len(), |mut symbols| {
            let zeros = vec![0.0; states];
            let mut at: Instant = start::instant(layout, &task.operating_point(), &zeros);
            told.iter()
                .zip(symbols.split_off(states + layout.lines))
                .for_each(|(&slot, own)| at.point[slot] = own);
            at.lines = symbols.split_off(states);
            at.state = symbols;
            let (motion, readings) = (model.motion(&at), model.readings(&at));
            let count =
                |rows: &[Vec<Wire>], k: usize| rows.iter().filter(|row| !row[states + k].is_zero()).count();
            (0..layout.noises).map(|k| (count(&readings.slopes, k), count(&motion.slopes, k) > 0)).collect()
        });
        let those = |wanted: fn(usize, bool) -> bool| {
            Vec::from_iter((0..uses.len()).filter(|&k| wanted(uses[k].0, uses[k].1)))
        };
        let carried = those(|readings, moves| readings > 0 && moves);
        Self {
            carried: carried.len(),
            shared: [those(|readings, moves| readings > 1 && !moves), carried].concat(),
        }
    }

    fn carried(&self) -> &[usize] {
        &self.shared[self.shared.len() - self.carried..]
    }
}

/// Refuses a filter of so many states, for equations of so many terms, before anything is traced.
fn admit(task: &Task, states: usize, terms: usize) -> Result<()> {
    let modes = task.modes_and_delays().len();
    let hypotheses = if task.hidden_chains().is_empty() { 1 } else { modes };
    let signals = task.plant.slots(Role::is_noise).len() + task.measured_terms().len();
    capacity::FILTERED.admit(states, task.span())?;
    capacity::TRACED.admit(hypotheses * (states * (hypotheses * states + signals) + terms), task.span())
}
