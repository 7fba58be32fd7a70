//! A linear plant with additive noise, under hard limits and chance constraints.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;
use ctl_numerics::random::normal_margin;
use ctl_numerics::riccati::{Equation, Solution};

use ctl_runtime::affine::dot;

use super::economic::Economy;
use super::input_limits::InputLimits;
use super::noise_floor;
use crate::certify::{self, Claim};
use crate::front::expr::Slot;
use crate::front::model::{Feature, LinearLimit, Placed, Role, Task};
use crate::lower::{Lowered, Pass, passes};
use crate::problem::refusals::{cannot_honour, needs, refusal};
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{Builder, Vector};
use crate::synth::Options;
use crate::synth::riccati::regulator::{Regulator, Stage};
use crate::tamper::tamper;
use crate::{Result, capacity, wording};

/// A pole this near the unit circle may be on it, and a back-off under it would be all rounding.
pub const MARGINAL: f64 = 1e-9;

/// on_states · x + on_inputs · u ≤ margin, in deviations from the equilibrium, and in the units that it was written in.
#[derive(Clone)]
pub struct Row {
    pub on_states: Matrix,
    pub on_inputs: Matrix,
    pub on_exogenous: Matrix,
    pub margin: f64,
    /// The probability with which its whole statement may fail; `None` if it is hard.
    pub risk: Option<f64>,
    /// The rows of that statement, this one included.
    pub siblings: usize,
    pub span: Span,
}

impl Row {
    pub fn has_input(&self) -> bool {
        !self.on_inputs.is_zero()
    }

    /// The row on the state, under u = −Kx.
    pub fn under(&self, k: &Matrix) -> Matrix {
        &self.on_states - &self.on_inputs * k
    }

    /// An even share of the statement's risk.
    pub fn own_risk(&self) -> Option<f64> {
        Some(self.risk? / self.siblings as f64)
    }

    /// Standard deviations of back-off: exact for a normal law, and else Cantelli's bound.
    pub fn deviations(&self, is_normal: bool) -> f64 {
        self.own_risk().map_or(0.0, |risk| {
            if is_normal { normal_margin(risk).max(0.0) } else { ((1.0 - risk) / risk).sqrt() }
        })
    }

    pub fn refusal(&self, method: &str, what: &str, help: &str) -> Diagnostic {
        cannot_honour(method, self.span, what, help)
    }
}

/// The rows' margins, less their back-offs. It is an error if one has none left, which does not prove that no controller exists.
pub fn tightened(rows: &[Row], backoffs: &[f64]) -> Result<Vec<f64>> {
    let left = |(row, &backoff): (&Row, &f64)| {
        if backoff < row.margin { Ok(row.margin - backoff) } else { Err(no_margin(row, backoff)) }
    };
    rows.iter().zip(backoffs).map(left).collect()
}

fn no_margin(row: &Row, backoff: f64) -> Diagnostic {
    let [needed, margin, short] = [backoff, row.margin.abs(), backoff - row.margin].map(wording::number);
    if row.margin <= 0.0 {
        let message = format!(
            "this method needs room between the equilibrium and this limit: it falls short by {short}"
        );
        return Diagnostic::new(Code::Numerical, row.span, message)
            .label(row.span, format!("the equilibrium lies {margin} outside it"))
            .help("centre the cost on a state and an input well within the limits, or widen this one");
    }
    let lower = if row.risk.is_some() { ", or ask for a lower probability" } else { "" };
    let message = format!("this method's back-off leaves this limit no room: it falls short by {short}");
    Diagnostic::new(Code::Numerical, row.span, message)
        .label(row.span, format!("the back-off is {needed}, and the equilibrium lies {margin} inside the limit"))
        .help(format!(
            "the back-off is a cautious bound under one fixed gain, so a controller may exist; widen the limit by more \
             than that{lower}. A higher weight on what it limits may also help"
        ))
}

pub struct ChancePlant<'a> {
    pub task: Task<'a>,
    pub regulator: Regulator<'a>,
    /// If the cost is economic. The regulator then has its metric.
    pub economy: Option<Economy>,
    /// Whether the plan ends without a terminal set, as an economic one may. No equilibrium need then keep the limits, and
    /// each row's margin is only its size.
    pub is_open_ended: bool,
    /// Whether it needs no pass but a steady filter: discrete time, no past, and one equilibrium to reach.
    pub is_plain: bool,
    /// Whether it is planned for as if it had no noise, and with all that is estimated of it.
    pub is_nominal: bool,
    pub equation: Equation,
    /// How the noises enter the state, and the covariance that they give it.
    pub noise: Matrix,
    pub w: Matrix,
    /// In the order of the `require` statements.
    pub rows: Vec<Row>,
    /// The `final` limits, which the terminal set keeps. A list for all rows has them last, and may stop short of them.
    pub finals: Vec<Row>,
    pub horizon: usize,
    /// In real values: the operating point, or after [`Self::settle`] the cheapest equilibrium.
    pub rest_state: Matrix,
    pub rest_input: Matrix,
    input_units: Vec<f64>,
}

/// Refuses an unmeasured disturbance.
pub fn noise_has_law(task: &Task, method: &str) -> Result<()> {
    let (given, mut lawless) = (task.exogenous_slots(), task.plant.slots(Role::is_disturbance));
    lawless.retain(|slot| !given.contains(slot));
    if let Some(span) = task.tape(&task.all_terms()).reads(&lawless) {
        let help =
            "probabilities need a law: declare it as a `noise`, or if it is nearly constant, add `track`";
        return Err(cannot_honour(method, span, "a disturbance that is not measured", help));
    }
    Ok(())
}

/// Refuses that, and anything random in a limit or a cost but the state and the input.
pub fn noise_has_law_and_stays_outside(task: &Task, method: &str) -> Result<()> {
    noise_has_law(task, method).and_then(|()| noise_stays_outside(task, method, &[]))
}

/// The disturbances in `known` are allowed.
fn noise_stays_outside(task: &Task, method: &str, known: &[Slot]) -> Result<()> {
    let mut random = task.plant.slots(|role| role.is_noise() || role.is_disturbance());
    random.retain(|slot| !known.contains(slot));
    let (aims, fields) = (task.tape(&[task.limit_terms(), task.cost_terms()].concat()), &task.plant.fields);
    let noise = aims.reads(&random);
    let field = fields.iter().find_map(|field| aims.reads(&field.slots()));
    let (span, what, help) = match (noise, field) {
        (Some(_), _) => (
            task.span(),
            "a noise or a disturbance",
            "write them on states and inputs, or on outputs without their noise",
        ),
        (None, Some(span)) => (span, "a field", "write them on states and inputs"),
        (None, None) => return Ok(()),
    };
    Err(refusal(method, span, &format!("no limit or cost may contain {what}"), help))
}

/// Whether the model says where a plan ends.
pub fn has_ending(task: &Task) -> bool {
    task.has(Feature::FinalInvariant) || task.has(Feature::FinalLimit)
}

/// For a method that plans for more than one course of the plant.
pub fn refuse_final_equalities(constraints: &[LinearLimit], method: &str) -> Result<()> {
    let help =
        "noise or a jump takes the plant off any one point; give a range, as in `final abs(x) <= 0.1;`";
    let equality = LinearLimit::finals(constraints)?.into_iter().find(LinearLimit::is_equality);
    equality.map_or(Ok(()), |limit| Err(cannot_honour(method, limit.spans[0], "a final equality", help)))
}

/// See [`ChancePlant::is_plain`].
pub fn is_plain(task: &Task) -> bool {
    let is_plain =
        |pass: &Pass| matches!(pass, Pass::Identify | Pass::Linearise | Pass::Estimator | Pass::Handover);
    passes(task).iter().all(is_plain)
        && !task.needs_varying_filter()
        && task.economic_term().is_none()
        && task.controller.final_limits.is_empty()
}

impl<'a> ChancePlant<'a> {
    pub fn new(task: Task<'a>, options: &Options, method: &str) -> Result<Self> {
        noise_stays_outside(&task, method, &task.exogenous_slots())?;
        Self::with_noisy_goals(task, options.offset_time()?, method)
    }

    /// A limit or a cost may contain a noise, which the caller must then allow for.
    pub fn with_noisy_goals(task: Task<'a>, offset_time: Option<Placed<f64>>, method: &str) -> Result<Self> {
        let needs = |what: &str, example: &str| needs(&task, method, what, example);
        let horizon = task.controller.horizon.ok_or_else(|| needs("a horizon", "horizon 10;"))?;
        let mut regulator = Regulator::of(Lowered::new(task, offset_time)?)?;
        let economy = Economy::take(&mut regulator)?;
        if !task.has(Feature::Track) {
            noise_has_law(&task, method)?;
        }

        let mut plant = Self { economy, ..Self::of(regulator, horizon.value) };
        plant.is_open_ended = plant.economy.is_some() && plant.is_moved() && !has_ending(&task);
        refuse_final_equalities(&plant.regulator.problem().plant().constraints, method)?;
        if plant.rows.is_empty() {
            return Err(needs("a limit", "require prob(x[1] <= 1) >= 0.9;"));
        } else if plant.w.is_zero() {
            return Err(needs("a noise on the state", "noise w ~ uniform(-0.1, 0.1);"));
        }
        let (rows, variables) = (plant.rows.len(), horizon.value * plant.rest_input.rows());
        capacity::QP_ROWS.admit(horizon.value * rows + capacity::FACES.most, horizon.span)?;
        capacity::TABLE.admit(
            (horizon.value * (rows + plant.rest_state.rows()) + variables) * variables,
            horizon.span,
        )?;
        Ok(plant)
    }

    /// For a plan that allows for no noise. It has more than one equilibrium only if something is given to it, or if its
    /// cost is economic.
    pub fn nominal(regulator: Regulator<'a>, horizon: usize) -> Self {
        let is_plain = regulator.problem().exogenous.count() == 0 && regulator.task.economic_term().is_none();
        Self { is_plain, is_nominal: true, finals: Vec::new(), ..Self::of(regulator, horizon) }
    }

    fn of(regulator: Regulator<'a>, horizon: usize) -> Self {
        let (task, problem) = (regulator.task, regulator.problem());
        let states = problem.states.len();
        let centre = problem.operating_known().above(&problem.operating_input);
        let row = |limit: &LinearLimit| Row {
            on_states: Matrix::from_rows(&[&limit.on_states()[..states]]),
            on_inputs: Matrix::from_rows(&[limit.on_inputs()]),
            on_exogenous: Matrix::from_rows(&[&limit.on_states()[states..]]),
            margin: limit.upper - dot(&limit.row, centre.as_slice()),
            risk: limit.chance.map(|chance| chance.risk),
            siblings: limit.chance.map_or(1, |chance| chance.rows),
            span: limit.spans[1],
        };
        let lasting =
            problem.plant().constraints.iter().filter(|limit| limit.weight.is_none() && !limit.is_final);
        Self {
            task,
            economy: None,
            is_open_ended: false,
            is_plain: is_plain(&task),
            is_nominal: false,
            equation: regulator.equation.clone(),
            noise: problem.plant().dynamics.noise.clone(),
            w: problem.plant().process_noise(),
            rows: lasting.map(row).collect(),
            finals: problem.plant().constraints.iter().filter(|limit| limit.is_final).map(row).collect(),
            horizon,
            rest_state: problem.operating_known().row_range(0..states),
            rest_input: problem.operating_input.clone(),
            input_units: Vec::new(),
            regulator,
        }
    }

    /// The LQR solution.
    pub fn settle(&mut self) -> Result<Solution> {
        self.settled_law().map(|law| Solution { p: (*law.before.p).clone(), k: law.k })
    }

    /// The stationary law. Constant terms, a noise's mean among them, move the equilibrium to where it settles.
    pub fn settled_law(&mut self) -> Result<Stage> {
        let law = self.regulator.stationary()?;
        let feedforward = law.feedforward.column_range(0..1);
        let forcing = self.regulator.drift.column_range(0..1) + &self.equation.b * &feedforward;
        let state = self.settling(&law.k, &forcing)?;
        self.move_by(&state, &(feedforward - &law.k * &state));
        if let Some(economy) = self.economy.as_ref().filter(|_| self.is_open_ended) {
            let size = |index: usize| economy.ranges.size(self.regulator.problem(), index);
            self.rows.iter_mut().enumerate().for_each(|(index, row)| row.margin = size(index));
        }
        let noise_cost = Some((&*law.before.p * &self.w).trace()).filter(|&cost| cost > 0.0).unwrap_or(1.0);
        self.input_units =
            law.curvature.diagonal_scales().iter().map(|scale| noise_cost.sqrt() / scale).collect();
        Ok(law)
    }

    /// Whether something that is given moves the plant or its limits.
    fn is_moved(&self) -> bool {
        let drift = &self.regulator.drift * self.followed_forcing();
        !drift.column_range(1..drift.cols()).is_zero()
            || self.rows.iter().any(|row| !row.on_exogenous.is_zero())
    }

    /// Where a constant forcing takes the state under u = −Kx.
    pub(super) fn settling(&self, k: &Matrix, forcing: &Matrix) -> Result<Matrix> {
        let state = (-self.equation.closed_loop(k)).shifted(1.0).solve(forcing);
        state.ok_or_else(|| ill_conditioned(&self.task, "the equations of the equilibrium"))
    }

    /// Moves the equilibrium that the rows count from.
    pub(super) fn move_by(&mut self, state: &Matrix, input: &Matrix) {
        self.rows
            .iter_mut()
            .chain(&mut self.finals)
            .for_each(|row| row.margin -= (&row.on_states * state + &row.on_inputs * input)[(0, 0)]);
        self.rest_state = &self.rest_state + state;
        self.rest_input = &self.rest_input + input;
    }

    /// After [`Self::settle`]: the size of each input that costs as much as one step's noise.
    pub fn input_units(&self) -> Matrix {
        Matrix::diagonal(&self.input_units)
    }

    /// On the state and the input.
    pub fn stage_weight(&self) -> &Matrix {
        &self.regulator.cost().weight
    }

    pub fn optimality(&self, lqr: &Solution) -> Claim {
        let mut lqr = lqr.clone();
        tamper("Riccati", [&mut lqr.p]);
        let residual =
            certify::riccati_residual(&self.equation, &lqr, &lqr.p, self.task.controller.precision);
        certify::riccati("the regulator solves the Riccati equation", [residual])
    }

    pub fn all_rows(&self) -> Vec<Row> {
        [&self.rows[..], &self.finals].concat()
    }

    pub fn tightened(&self, backoffs: &[f64]) -> Result<Vec<f64>> {
        let backoffs = [backoffs, &vec![0.0; self.finals.len()]].concat();
        tightened(&self.all_rows(), &backoffs)
            .map_err(|refusal| noise_floor::too_narrow(self).unwrap_or(refusal))
    }

    /// The mean of the first state's deviation, and its covariance, if `initial` gives them.
    pub fn start(&self) -> Option<(Matrix, Matrix)> {
        let (mean, covariance) = self.task.initial_state()?;
        Some((mean + self.task.operating(Role::is_state) - &self.rest_state, covariance))
    }

    pub fn unplanned_start(&self) -> Diagnostic {
        let span = self.task.controller.initial.first().map_or(self.task.span(), |start| start.name.span);
        Diagnostic::new(
            Code::Numerical,
            span,
            "from this start, no plan was found that keeps the limits with their back-offs",
        )
        .help("the back-offs and the terminal set are cautious; start nearer the equilibrium, lengthen the horizon, or widen the limits")
    }

    /// Whether the row depends on more than the controller's own inputs and what it is told.
    pub fn reads_the_plant(&self, row: &Row) -> bool {
        !row.on_states.column_range(0..self.regulator.problem().responding_states()).is_zero()
    }

    /// For each input, the sum of the row's weights on it and on its earlier values, in magnitude.
    pub fn input_weights(&self, row: &Row) -> Matrix {
        let mut weights = row.on_inputs.map(f64::abs);
        for state in 0..row.on_states.cols() {
            self.regulator
                .problem()
                .input_behind(state)
                .inspect(|&input| weights[(0, input)] += row.on_states[(0, state)].abs());
        }
        weights
    }

    pub fn input_limits(&self) -> Result<InputLimits> {
        InputLimits::new(&self.task, &self.task.limits(&self.task.operating_point())?)
    }

    pub fn observed_state(&self, builder: &mut Builder) -> Vector {
        builder.affine(
            "deviation",
            -&self.rest_state,
            &[(self.task.picker(Role::is_state).into(), Vector::OBSERVED)],
        )
    }

    /// The real input, for a deviation.
    pub fn real_input(&self, builder: &mut Builder, deviation: Vector) -> Vector {
        builder.affine(
            "input",
            self.rest_input.clone(),
            &[(Matrix::identity(self.rest_input.rows()).into(), deviation)],
        )
    }
}
