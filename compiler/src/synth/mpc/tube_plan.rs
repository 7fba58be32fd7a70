//! The plan of a tube method under references, disturbances, soft limits, rate limits and dead time.
//!
//! One set of variables drives two predictions. The cost is that of `mpc`, on a prediction from the present state with all
//! that is known. The tightened limits are on a *nominal* prediction, which differs from it by a gap that decays under the
//! tube's gain. Neither a reference nor the disturbance estimate moves the nominal prediction, so they cannot make it infeasible.
//!
//! That ends in an invariant set around an artificial equilibrium (Limón, Alvarado, Alamo and Camacho, 2008), which is the
//! one that a constant offset on the LQR law leads to. The offset costs as it would over another horizon (Rossiter, 2006), so
//! where no limit binds the law is that of `lqr`.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::Limit;
use ctl_runtime::Status;

use super::chance::ChancePlant;
use super::guard::Guard;
use super::horizon::{Columns, Horizon, rate_reserve};
use super::nominal::grade;
use super::solver::{Qp, laid_out};
use super::terminal_set::TerminalSet;
use crate::Result;
use crate::certify::{self, Claim, Guarantee};
use crate::front::model::LinearLimit;
use crate::lower::{Known, Wrapper};
use crate::program::{self, Builder, Dependence, Program, Reply, Vector};
use crate::synth::riccati::regulator::Stage;

/// How a method makes the nominal plan safe for the noisy plant.
pub struct Tightening<'t> {
    /// The feedback on the gap between the state and the nominal one.
    pub gain: &'t Matrix,
    pub start: Start,
    /// Of a row so many steps ahead. It never shrinks, and `usize::MAX` gives its limit.
    pub backoff: &'t dyn Fn(usize, usize) -> f64,
    pub transient: Option<Transient>,
}

/// Where the nominal prediction starts.
pub enum Start {
    Measured,
    /// At the estimate, whatever the last plan was. Each row applies from its own step on, the first that an input reaches.
    Estimated {
        leads: Vec<usize>,
    },
    /// Where the last one led: indirect feedback (Hewing, Wabersich and Zeilinger, 2020). The gain's part of each input
    /// may be clamped to a bound.
    Carried {
        feedback_bound: Option<Matrix>,
    },
}

/// An uncertain start adds excess · decayᵗ to each row's back-off at the time t.
pub struct Transient {
    pub excess: Vec<f64>,
    pub decay: f64,
}

struct Plan<'p> {
    plant: &'p ChancePlant<'p>,
    tightening: &'p Tightening<'p>,
    stages: Vec<Stage>,
    /// Of the forcing that the nominal prediction follows, and of the rest.
    followed: Matrix,
    unfollowed: Matrix,
}

/// The program, and the claims that every tube shares. `law` is the stationary one.
pub fn design(
    plant: &ChancePlant,
    law: &Stage,
    wrapper: &Wrapper,
    tightening: &Tightening,
) -> Result<(Program, Vec<Claim>)> {
    let regulator = &plant.regulator;
    let task = &plant.task;
    let followed = plant.followed_forcing();
    let plan = Plan {
        plant,
        tightening,
        stages: regulator.backwards(law.before.clone(), Some(law), plant.horizon)?,
        unfollowed: &regulator.drift - &regulator.drift * &followed,
        followed,
    };
    let backoff = |row: usize, step: usize| match row < plant.rows.len() {
        true => plan.backoff(row, step) + plan.transient(row, plant.horizon),
        // No noise moves a carried plan off a final limit.
        false if plan.is_carried() => 0.0,
        false => (tightening.backoff)(row, step),
    };
    let terminal = match plant.is_open_ended {
        true => plant
            .tightened(&Vec::from_iter((0..plant.rows.len()).map(|row| backoff(row, usize::MAX))))
            .map(|_| None)?,
        false => Some(plant.terminal_set(&law.k, &backoff)?),
    };
    let horizon = Horizon::new(regulator, &plan.stages)?;
    let qp = plan.qp(law, &horizon, terminal.as_ref())?;
    if terminal.is_some() && plan.first_parameter().is_some_and(|first| qp.is_infeasible(&first)) {
        return Err(plant.unplanned_start());
    }
    let program = plan.program(wrapper, &horizon, &qp)?;

    let mut claims = Vec::from_iter(plant.economy.is_none().then(|| regulator.optimality(&plan.stages[..1])));
    claims.extend(wrapper.claims());
    claims.extend(match &plant.economy {
        Some(economy) => economy.claims(),
        None => certify::stable_and_offset_free(task, &program)?,
    });
    let Some(terminal) = terminal else {
        claims.push(Claim::assumed("every step has a plan: there is no terminal set to prove that"));
        return Ok((program, claims));
    };
    claims.push(terminal.claim);
    let whatever = if plant.regulator.problem().exogenous.entries.iter().any(|entry| entry.is_reference) {
        ", however the references move"
    } else {
        ""
    };
    let text =
        format!("the first step has a plan; then every later one has, whatever the noise does{whatever}");
    claims.push(Claim::assumed(text).of(Guarantee::RecursiveFeasibility));
    Ok((program, claims))
}

/// Of what an economic cost takes from a tube's guarantees.
pub fn warnings(plant: &ChancePlant) -> Vec<Diagnostic> {
    let Some(economy) = &plant.economy else { return Vec::new() };
    let mut warnings = economy.warnings(&plant.regulator);
    warnings.extend(plant.is_open_ended.then(|| {
        let message = "under this cost the plan has no terminal set, so a later step may have no plan";
        let help = "a scenario counts the failed steps; `final invariant;` rules them out, if an equilibrium keeps the limits";
        Diagnostic::new(Code::Method, economy.span, message).help(help)
    }));
    warnings
}

impl Plan<'_> {
    fn is_carried(&self) -> bool {
        matches!(self.tightening.start, Start::Carried { .. })
    }

    fn transient(&self, row: usize, step: usize) -> f64 {
        let transient = self.tightening.transient.as_ref();
        let step = if self.is_carried() { step } else { 0 };
        transient.map_or(0.0, |transient| transient.excess[row] * transient.decay.powi(step as i32))
    }

    /// The method's, and the reserve.
    fn backoff(&self, row: usize, step: usize) -> f64 {
        let own = |step: usize| (self.tightening.backoff)(row, step);
        let drift = &self.plant.regulator.drift * &self.followed;
        let is_disturbed = !drift.column_range(1..drift.cols()).is_zero();
        if !(is_disturbed && self.plant.regulator.problem().plant().constraints[row].moves()) {
            return own(step);
        }
        let margin = (self.plant.rows[row].margin - own(usize::MAX)).max(0.0);
        own(step) + rate_reserve(step) * margin
    }

    /// Its parameter is the regulator's; then the gap, if the start is carried; then decayᵗ, if there is a transient.
    fn qp(&self, law: &Stage, horizon: &Horizon, terminal: Option<&TerminalSet>) -> Result<Qp> {
        let Self { plant, tightening, .. } = self;
        let regulator = &plant.regulator;
        let (states, inputs) = plant.equation.b.shape();
        let planned = plant.horizon * inputs;
        let offsets = if plant.is_plain || terminal.is_none() { 0 } else { inputs };
        let gaps = if self.is_carried() { states } else { 0 };
        let columns = Columns::new(
            regulator.problem(),
            planned + offsets,
            gaps + usize::from(tightening.transient.is_some()),
        );
        let forcing = |step: usize| columns.placed(&regulator.forcing_at(step), columns.one());
        let is_graded = !(plant.is_plain || matches!(tightening.start, Start::Estimated { .. }));
        let grade = if is_graded { grade(plant) } else { 0.0 };
        let (written, soft) = regulator.problem().plant().constraints.split_at(plant.rows.len());

        // 1. The steps.
        let tube = plant.equation.closed_loop(tightening.gain);
        let mut gap = columns.placed(
            &Matrix::identity(states).column_range(0..gaps),
            columns.variables + 1 + regulator.problem().parameter_size(),
        );
        let mut end = gap.clone();
        let mut steps = Vec::new();
        for (step, now) in horizon.predict(&columns).enumerate() {
            let next_gap = &tube * &gap + &self.unfollowed * forcing(step);
            let input = &now.input + tightening.gain * &gap;
            end = &now.next - &next_gap;
            let nominal = [&(&now.state - &gap), &end];
            let tightened = |(index, limit): (usize, &LinearLimit)| {
                let later = usize::from(!limit.has_input());
                let margin = plant.rows[index].margin;
                let graded = grade * (step + later) as f64 * (margin - self.backoff(index, usize::MAX));
                let mut value = columns.value(limit, nominal[later], step + later, &input);
                value[(0, columns.one())] += self.backoff(index, step + later) + graded;
                value[(0, columns.width - 1)] += self.transient(index, step + later);
                let row = columns.row(limit, &value, horizon.unit);
                if matches!(&tightening.start, Start::Estimated { leads } if step + later < leads[index]) {
                    return row.left_out();
                }
                Limit {
                    relaxation_weight: if plant.is_plain {
                        margin
                    } else {
                        row.relaxation_weight / limit.size() * margin
                    },
                    ..row
                }
            };
            let mut rows: Vec<Limit> = written.iter().enumerate().map(tightened).collect();
            rows.extend(soft.iter().filter(|limit| !limit.is_final).map(|limit| {
                let (state, step) =
                    if limit.has_input() { (&now.state, step) } else { (&now.next, step + 1) };
                columns.row(limit, &columns.value(limit, state, step, &now.input), horizon.unit)
            }));
            steps.push(rows);
            gap = next_gap;
        }

        // 2. The artificial equilibrium, and the terminal set around it.
        let mut faces = Vec::new();
        if let Some(terminal) = terminal {
            let per_offset =
                horizon.whiteners[0].column_range(0..offsets) * (plant.horizon as f64).sqrt().recip();
            let signals =
                plant.terminal_signals(law, &columns, [&end, &columns.placed(&per_offset, planned)])?;
            faces = terminal.faces(&columns, &signals, 1.0 - grade * plant.horizon as f64);
        }
        let faces = faces.into_iter().map(|face| columns.unless_settled(face)).collect();
        let (rows, layout) = laid_out(steps, faces, Vec::new(), false);
        match &plant.economy {
            Some(economy) => economy.tables(horizon, &columns, &rows, layout).map(Qp::economic),
            None => Ok(Qp::new(regulator, columns.variables, &rows, layout)),
        }
    }

    /// Where `initial` says that a carried plan starts.
    fn first_parameter(&self) -> Option<Matrix> {
        let regulator = &self.plant.regulator;
        let (mean, _) = self.plant.task.initial_state().filter(|_| self.is_carried())?;
        let state = regulator.problem().first_state() * mean;
        let power = Matrix::from_fn(usize::from(self.tightening.transient.is_some()), 1, |_, _| 1.0);
        Some(state.above(&Matrix::zeros(regulator.problem().parameter_size(), 1)).above(&power))
    }

    fn program(&self, wrapper: &Wrapper, horizon: &Horizon, qp: &Qp) -> Result<Program> {
        let Self { plant, tightening, stages, .. } = self;
        let regulator = &plant.regulator;
        let guard = Guard::new(
            &regulator.lowered,
            &LinearLimit::hard_and_soft(&regulator.problem().plant().constraints)?,
            &stages[0].curvature,
        )?;
        let identity = Matrix::identity(regulator.problem().inputs());
        let mut builder = Builder::new(&plant.task);
        let known = wrapper.open(&mut builder);
        let parameter = known.parameter(&mut builder, None);
        let nominal = self.is_carried().then(|| Nominal::open(&mut builder, wrapper, &known));
        let power = tightening.transient.as_ref().map(|transient| {
            let power = builder.memory("power", &Matrix::scalar(1.0));
            let next = builder.linear("next_power", Matrix::scalar(transient.decay), power);
            builder.store(power, next);
            power
        });

        let (offset, gain) = regulator.tables(&stages[..1]);
        let unconstrained = builder.affine("unconstrained", offset, &[(gain, parameter)]);
        let whole = [Some(parameter), nominal.as_ref().map(|nominal| nominal.gap), power];
        let whole = builder.stack("whole", &Vec::from_iter(whole.into_iter().flatten()));
        let correction = qp.solve(&mut builder, identity.rows(), whole);
        horizon.report_plan(&mut builder, parameter, true);
        if plant.is_plain && nominal.is_none() {
            builder.when(program::Condition::SolverFailed, |builder| {
                Reply::new(guard.enforce(builder, unconstrained, parameter), Status::Infeasible)
            });
        }
        let planned = [(identity.clone(), unconstrained), (horizon.whiteners[0].clone(), correction)];
        let mut input = builder.sum("input", &planned);
        if let Some(nominal) = nominal {
            nominal.close(&mut builder, self, &known, input);
            if let Start::Carried { feedback_bound: Some(bound) } = &tightening.start {
                let feedback = builder.linear("feedback", -tightening.gain, nominal.gap);
                let clamped = builder.clamp("clamped", feedback, (-bound).as_slice(), bound.as_slice());
                input = builder
                    .sum("input", &[(identity.clone(), input), (-&identity, feedback), (identity, clamped)]);
            }
        }
        let input = guard.enforce(&mut builder, input, parameter);
        known.close(&mut builder, input)?;
        builder.finish(input)
    }
}

/// The nominal state of a carried plan, in the step program.
struct Nominal {
    memory: Vector,
    state: Vector,
    /// The state less the nominal one.
    gap: Vector,
}

impl Nominal {
    /// At first it is the filter's prior estimate, or else the state.
    fn open(builder: &mut Builder, wrapper: &Wrapper, known: &Known) -> Self {
        let state = known.state(builder);
        let identity = Matrix::identity(builder.size(state));
        let prior = wrapper.filter.as_ref().map(|filter| {
            identity.column_range(0..filter.own_states()) * filter.prior().row_range(0..filter.own_states())
        });
        let zero = Matrix::zeros(identity.rows(), 1);
        let memory = builder.memory("nominal", prior.as_ref().unwrap_or(&zero));
        builder.follows_estimate(memory, [identity.clone(), identity.clone()], |builder| {
            builder.constant("one", &[1.0])
        });
        let mut gap = builder.sum("gap", &[(identity.clone(), state), (-identity, memory)]);
        if prior.is_none() {
            let later = builder.after_first_call(gap, 1.0);
            gap = builder.affine("gap", zero, &[later]);
        }
        Self { memory, state, gap }
    }

    /// `planned` is the real input as the plan has it, whatever the guard then does.
    fn close(&self, builder: &mut Builder, plan: &Plan, known: &Known, planned: Vector) {
        let ChancePlant { regulator, equation, .. } = plan.plant;
        let problem = regulator.problem();
        let drift = &regulator.drift * &plan.followed;
        let measured = 1..1 + problem.exogenous.measured();
        let estimated = measured.end..measured.end + problem.exogenous.disturbance_estimates;
        let mut terms = vec![
            (equation.a.clone().into(), self.state),
            ((-equation.closed_loop(plan.tightening.gain)).into(), self.gap),
            (equation.b.clone().into(), planned),
            (drift.column_range(measured).into(), known.exogenous),
        ];
        terms.extend(
            known.disturbance_estimate().map(|estimate| (drift.column_range(estimated).into(), estimate)),
        );
        let offset = drift.column_range(0..1) - &equation.b * &problem.operating_input;
        let next = builder.affine("next_nominal", offset, &terms);
        builder.store(self.memory, next);
        // The gap is to come of the noise alone, so what the actuator adds moves the nominal state.
        let (responding, inputs) = (problem.responding_states(), problem.inputs());
        let predicted =
            equation.b.row_range(0..responding).above(&Matrix::zeros(equation.b.rows() - responding, inputs));
        builder.depends_on_input(self.memory, &equation.b - &predicted, Dependence::PlannedRecord);
        builder.predicts_with_input(self.memory, predicted);
    }
}
