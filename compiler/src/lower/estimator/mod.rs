//! The estimator pass: a Kalman filter, steady for a plant without modes, and else along the observed modes and the
//! readings that come.

mod check;
mod constants;
mod disturbances;
mod filter;
mod model;
mod refusals;
mod table;
mod textbook;
mod varying;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, Time};

use crate::Result;
use crate::front::model::{Feature, Placed, Task};
use crate::problem::Problem;
use crate::tamper::tamper;
pub use constants::learning_constants;
use disturbances::Disturbances;
use filter::Gains;
pub use filter::{Estimate, Filter};
use model::Model;
pub use refusals::needs_noise;
use table::GainTable;
pub use varying::Recursion;

/// The option `filter`, for a plant with modes.
#[derive(Clone, Copy, PartialEq)]
pub enum FilterKind {
    /// The covariance is updated at each step.
    Varying,
    /// One gain for each mode.
    Table,
}

/// What the filter is designed from.
pub struct Estimation<'a> {
    task: Task<'a>,
    /// In the filter's own time.
    problem: Problem,
    /// For each mode.
    models: Vec<Model>,
    /// Whether the model has too little noise, and the filter is tuned on some that is made up.
    is_tuned: bool,
    kind: FilterKind,
}

impl<'a> Estimation<'a> {
    pub fn new(task: Task<'a>, problem: Problem) -> Result<Self> {
        for point in task.modes() {
            if task.cost_couples_noise(&point)? {
                let message = "this cost multiplies an input by a noise";
                return Err(Diagnostic::new(Code::Structure, task.stage_term()?.span, message)
                    .help("behind a filter, weigh states and inputs, or outputs without their noise"));
            }
        }
        let is_tuned = problem.time == Time::Discrete && task.has_noiseless_transfer();
        let models = Model::each(&problem, is_tuned, task.needs_varying_filter());
        let mut estimation = Self { task, problem, models, is_tuned, kind: FilterKind::Table };
        match estimation.inexactness().filter(|_| estimation.jumps()) {
            Some(reason) => estimation.admit_table(reason)?,
            None if estimation.jumps() || task.needs_varying_filter() => {
                estimation.kind = FilterKind::Varying
            }
            None => {}
        }
        let needs_noise =
            estimation.problem.time == Time::Continuous || estimation.jumps() || task.needs_varying_filter();
        if needs_noise && estimation.models.iter().any(|model| !model.dual.r.is_definite()) {
            return Err(refusals::needs_noise(&task));
        }
        Ok(estimation)
    }

    fn jumps(&self) -> bool {
        self.models.len() > 1
    }

    /// Whether the mode changes the plant's motion, and may do so unseen within a period.
    fn jumps_unseen(&self) -> bool {
        let motion = |model: &Model| {
            let dynamics = &model.dynamics;
            [dynamics.state.clone(), dynamics.input.clone(), dynamics.forcing(), model.dual.q.clone()]
        };
        self.problem.chain.between_samples.is_some()
            && self.models.iter().any(|model| motion(model) != motion(&self.models[0]))
    }

    /// Why the filter's model is not the plant, if it is not. The state then drives the estimate's error, so only the whole
    /// loop can be certified, and that only if it is linear in each mode.
    fn inexactness(&self) -> Option<&'static str> {
        if self.task.has(Feature::Param) {
            return Some("under params");
        }
        self.jumps_unseen().then_some("while the mode changes the plant's motion between the samples")
    }

    /// Refuses what a table of gains cannot do. `why` completes "the filter is a table ...".
    fn admit_table(&self, why: &str) -> Result<()> {
        // Under a hidden mode the step has a bank of filters, and the table only shows that there could be a filter.
        if !self.task.hidden_chains().is_empty() {
            return Ok(());
        }
        if let Some(reading) = self.task.optional_readings().find(|reading| reading.gate().is_some()) {
            let message =
                format!("a gate needs the time-varying filter's covariance, and the filter is a table {why}");
            return Err(Diagnostic::new(Code::Method, reading.port.name.span, message)
                .help("remove the gate, and pass a reading that is out of its range as missing"));
        }
        refusals::undriven(&self.task, &self.models)
            .filter(|_| self.task.learns_constants)
            .map_or(Ok(()), Err)
    }

    pub fn choose(&mut self, kind: Placed<FilterKind>) -> Result<()> {
        if !self.jumps() {
            return Err(needs_modes_and_sensor(kind));
        }
        if let Some(reason) = self.inexactness().filter(|_| kind.value == FilterKind::Varying) {
            let message = format!("{reason}, a loop with the time-varying filter cannot be certified");
            return Err(Diagnostic::new(Code::Method, kind.span, message)
                .help("remove the option, and the filter has one gain for each mode"));
        }
        if kind.value == FilterKind::Table {
            self.admit_table("by its option")?;
        }
        self.kind = kind.value;
        Ok(())
    }

    /// `rate` is that of the disturbance estimate under `track`.
    pub fn solve(&self, rate: Option<f64>) -> Result<Filter<'_>> {
        let mut exact = self.models.clone();
        let mut models = if self.task.learns_constants { constants::drifting(self) } else { exact.clone() };
        let mut table = self.steady(&models)?;
        let mut disturbance_entry = None;
        if let Some(rate) = rate.filter(|_| self.jumps() || self.task.needs_discrete_filter()) {
            let disturbances = Disturbances::new(self, &table, rate)?;
            (models, exact) = (disturbances.joined_to(&models), disturbances.joined_to(&exact));
            table = self.gain_table(&models)?;
            disturbance_entry = Some(disturbances.entry);
        }
        let GainTable { mut solutions, arrivals } = table;
        tamper("filter", solutions.iter_mut().map(|solution| &mut solution.k));
        let gains = |(model, solution): (&Model, Solution)| {
            Gains::new(&model.dual, solution).ok_or_else(|| refusals::needs_noise(&self.task))
        };
        let mut gains = models.iter().zip(solutions).map(gains).collect::<Result<Vec<_>>>()?;
        tamper("L", gains.iter_mut().map(|gains| &mut gains.gain));
        let recursion = (self.kind == FilterKind::Varying).then(|| {
            let steady = arrivals.shares.iter().zip(&gains).map(|(&share, gains)| (share, &gains.solution.p));
            let duals: Vec<_> = exact.iter().map(|model| &model.dual).collect();
            Recursion::new(&duals, self.first_covariance(Matrix::blend(steady)))
        });
        let prior = self.prior(models[0].states());
        Ok(Filter { estimation: self, models, exact, gains, arrivals, prior, disturbance_entry, recursion })
    }

    /// The steady filter, or why there is none.
    fn steady(&self, models: &[Model]) -> Result<GainTable> {
        let undriven = self.jumps().then(|| refusals::undriven(&self.task, models)).flatten();
        undriven.map_or_else(|| self.gain_table(models), Err)
    }

    fn gain_table(&self, models: &[Model]) -> Result<GainTable> {
        let [Model { dual, .. }] = models else { return table::solve(self, models) };
        let solution = dual.solve().ok_or_else(|| refusals::without_modes(&self.task, dual))?;
        Ok(GainTable { solutions: vec![solution], arrivals: table::Arrivals::single() })
    }

    /// The first estimate of so many states, of which any beyond the problem's are disturbances.
    fn prior(&self, states: usize) -> Matrix {
        let (problem, own) = (&self.problem, self.models[0].states());
        let given = self.task.initial_state();
        let mean = given.map_or(Matrix::zeros(problem.plant_states(), 1), |(mean, _)| mean);
        (problem.first_state().row_range(0..own) * mean).above(&Matrix::zeros(states - own, 1))
    }

    /// That of `initial`. A state without a law there takes the `steady` one: a filter that is sure of a state which no noise
    /// drives would never correct it.
    fn first_covariance(&self, steady: Matrix) -> Matrix {
        /// The share of the steady covariance that keeps the filter from being sure of a combination of states.
        const DOUBT: f64 = 1e-9;
        // A tube's back-offs are those of the steady gain, which the filter then has for as long as all readings come.
        let is_in_a_tube = !self.jumps() && self.task.has(Feature::Chance);
        let Some((_, given)) =
            self.task.initial_state().filter(|(_, given)| !given.is_zero() && !is_in_a_tube)
        else {
            return steady;
        };
        let own = 0..given.rows();
        let usual = steady.block(own.clone(), own.clone());
        let lacks_law = Vec::from_iter(own.map(|i| f64::from(given[(i, i)] == 0.0)));
        let mut first = given + usual.scaled(&lacks_law, &lacks_law);
        if !first.is_definite() {
            first.add_multiple(DOUBT, &usual);
        }
        let disturbances = self.models[0].states()..steady.rows();
        let with_lines = self.problem.first_state().row_range(0..disturbances.start).t().quad(&first);
        with_lines.block_diagonal(&steady.block(disturbances.clone(), disturbances))
    }
}

/// The refusal of the option `filter` where there is no choice.
pub fn needs_modes_and_sensor(option: Placed<FilterKind>) -> Diagnostic {
    let message = "this option is for a plant with modes, and with a state that is not observed";
    Diagnostic::new(Code::Method, option.span, message).help("remove it")
}
