//! A controller that solves an SDP at each step, for the state's direction, and keeps that solution's gains.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem, Tables};
use ctl_runtime::Status;

use super::jump_guard::Guard;
use super::jump_plant::JumpPlant;
use crate::certify::Claim;
use crate::front::model::{Point, Role, Task};
use crate::lower::feedback::observed_deviation;
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{
    Builder, Condition, Extra, Indices, Program, Reply, Selector, Table, Vector, interpreter,
};
use crate::synth::Figure;
use crate::synth::lmi::polytope::Coordinates;
use crate::{Result, capacity};

pub const COST_BOUND: Extra = Extra {
    name: "cost_bound",
    meaning: "A bound on the expected cost from here on; infinite if the step failed.",
    is_count: false,
};

/// How far observed params may lie outside their sets, as a share of a weight.
const SLACK: f64 = 1e-6;
/// In `f32`, how far rounding may move a weight, as a share of its offset.
const WEIGHT_ROUNDING: f64 = 4.0 * f32::EPSILON as f64;
/// Where rounding stops it, each of two solvers may accept an objective that is off by a tenth of this share.
const SAME_BOUND: f64 = 1e-3;

/// What an SDP's numbers depend on, beside the mode. They must be affine in the entries of these two.
pub struct Situation {
    /// [x̂; 1] wᵀ, for the state's direction x̂ and the weights w of the observed vertices.
    pub plain: Matrix,
    /// The same, times ‖x‖.
    pub scaled: Matrix,
}

impl Situation {
    pub fn new(state: &Matrix, weights: &Matrix) -> Self {
        let direction = if state.is_zero() { state.clone() } else { state * state.norm().recip() };
        let plain = direction.above(&Matrix::scalar(1.0)) * weights.t();
        Self { scaled: &plain * state.norm(), plain }
    }

    /// From either matrix: the state's part and the scalar that go with one vertex.
    pub fn share(of: &Matrix, vertex: usize) -> (Matrix, f64) {
        (of.block(0..of.rows() - 1, vertex..vertex + 1), of[(of.rows() - 1, vertex)])
    }

    pub fn direction(&self) -> Matrix {
        self.plain.row_range(0..self.plain.rows() - 1) * Matrix::column(&vec![1.0; self.plain.cols()])
    }

    /// ‖x‖
    pub fn size(&self) -> f64 {
        self.scaled.row(self.scaled.rows() - 1).iter().sum()
    }
}

/// One step's SDP, and what is read from its solution.
pub struct Instance {
    pub problem: Problem,
    /// Per unit of ‖x‖². The user's cost is this times [`Online::cost_unit`].
    pub bound: Expr,
    /// Per unit of ‖x‖. Without it, the input is that of the new gains.
    pub input: Option<Expr>,
    /// G and Y of the law u = Y G⁻¹ x, by mode and then by observed vertex.
    pub gains: Vec<Vec<(Expr, Expr)>>,
}

pub struct Online<'a> {
    pub plant: &'a JumpPlant<'a>,
    /// Those of the SDP.
    pub coordinates: &'a Coordinates,
    pub cost_unit: f64,
    pub instance: &'a dyn Fn(usize, &Situation) -> Instance,
}

/// The modes that have tables of their own, and the problems that each needs: one, and one for each feature.
fn family(plant: &JumpPlant) -> (usize, usize) {
    let regime = &plant.regimes[0];
    let modes = if plant.mode_is_observed { plant.regimes.len() } else { 1 };
    (modes, 1 + 2 * (regime.sizes().0 + 1) * regime.vertices.len())
}

/// Refuses tables that would be too large, before anything is solved. The instance may be in any coordinates.
pub fn admit(plant: &JumpPlant, instance: impl Fn(&Situation) -> Instance) -> Result<()> {
    let regime = &plant.regimes[0];
    let nowhere =
        Situation::new(&Matrix::zeros(regime.sizes().0, 1), &Matrix::zeros(regime.vertices.len(), 1));
    let entries = instance(&nowhere).problem.entries();
    let (modes, members) = family(plant);
    capacity::TABLE.admit(entries * modes * members, plant.task.span()).map_err(|refusal| {
        refusal.help(format!(
            "the SDP of a step has {entries} entries, and the tables hold them {members} times for each of {modes} modes; \
             that grows with the cube of the states and the square of the modes, so use fewer of either"
        ))
    })
}

/// The weights of the observed vertices at `point`.
pub fn weights(plant: &JumpPlant, point: &Point) -> Matrix {
    plant.schedule.iter().fold(Matrix::scalar(1.0), |outer, group| {
        let values = Matrix::column(&group.slots.iter().map(|&slot| point[slot]).collect::<Vec<_>>());
        let (offset, slope) = group.weights();
        outer.kron(&(offset + slope * if group.is_reciprocal { values.map(f64::recip) } else { values }))
    })
}

/// The same in the step. It rejects params that are outside their sets, for which nothing is guaranteed.
pub fn observed_weights(plant: &JumpPlant, builder: &mut Builder) -> Vector {
    let (task, mut all) = (&plant.task, None);
    let (params, picker) = (task.plant.slots(Role::is_param), task.picker(Role::is_param));
    for group in &plant.schedule {
        let rows: Vec<_> = group
            .slots
            .iter()
            .filter_map(|slot| params.iter().position(|other| other == slot))
            .map(|i| picker.row(i))
            .collect();
        let mut value = builder.linear("param", Matrix::from_rows(&rows), Vector::OBSERVED);
        if group.is_reciprocal {
            value = builder.reciprocal("reciprocal", value);
        }
        let (offset, slope) = group.weights();
        // A narrow range far from zero magnifies the rounding of its ends.
        let slack = SLACK + task.controller.precision.pick(0.0, WEIGHT_ROUNDING * offset.largest());
        let own = builder.affine("weights", offset, &[(slope.into(), value)]);
        // Each 2w − 1, Σw and 2 − Σw must be at most 1 in magnitude.
        let (count, ones) = (builder.size(own), Matrix::from_rows(&[vec![1.0; builder.size(own)]]));
        let offset = Matrix::column(&[vec![-1.0; count], vec![0.0, 2.0]].concat());
        let spread = builder.affine(
            "spread",
            offset,
            &[((Matrix::identity(count) * 2.0).above(&ones).above(&-ones).into(), own)],
        );
        builder.reject_when(Condition::Beyond(spread, 1.0 + 2.0 * slack));
        all = Some(all.map_or(own, |outer| builder.outer("weights", own, outer)));
    }
    all.unwrap_or_else(|| builder.constant("weights", &[1.0]))
}

impl Online<'_> {
    pub fn program(&self) -> Result<Program> {
        let (task, guard) = (&self.plant.task, Guard::new(self.plant)?);
        let (states, inputs) = self.plant.regimes[0].sizes();
        let mut builder = Builder::new(task);
        builder.declare(COST_BOUND);
        let weights = observed_weights(self.plant, &mut builder);
        let deviation = observed_deviation(task, &mut builder);
        let state = builder.linear("state", self.coordinates.inverse.clone(), deviation);
        let size = builder.norm("size", state);
        builder.when(Condition::Within(size, f64::MIN_POSITIVE), |builder| {
            let rest = builder.constant("rest", task.operating(Role::is_input).as_slice());
            Reply::new(rest, Status::Optimal).with(builder.constant("no_cost", &[0.0]))
        });

        let (shrink, one) = (builder.reciprocal("shrink", size), builder.constant("one", &[1.0]));
        let direction = builder.outer("direction", state, shrink);
        let extended = builder.stack("extended", &[direction, one]);
        let plain = builder.outer("plain", extended, weights);
        let scaled = builder.outer("scaled", plain, size);
        let (tables, offsets, slopes, instance) = self.lowered()?;
        let features = builder.size(plain);
        let terms = [(0, plain), (features, scaled)]
            .map(|(start, vector)| (slopes.map(|slope| slope.column_range(start..start + features)), vector));
        let numbers = builder.affine("numbers", offsets, &terms);
        let solution = builder.cone_program("solution", tables.clone(), numbers);

        // A singular G gives no input.
        let each = (states + inputs) * states;
        let memory =
            builder.memory("last_gains", &Matrix::zeros(each * instance.gains.iter().flatten().count(), 1));
        let stride = if instance.gains.len() > 1 { builder.size(weights) * each } else { 0 };
        builder.when(Condition::SolverFailed, |builder| {
            let input = self.feedback(builder, memory, stride, weights, state);
            self.reply(builder, &guard, Reply::new(input, Status::Infeasible))
        });

        let gains = builder.linear(
            "gains",
            tables.reader(&Expr::column_of(instance.gains.iter().flatten().flat_map(|(g, y)| [g, y]))),
            solution,
        );
        builder.store(memory, gains);
        let input = match &instance.input {
            Some(input) => {
                let unit = builder.linear("unit_input", tables.reader(input), solution);
                builder.outer("planned", unit, size)
            }
            None => self.feedback(&mut builder, gains, stride, weights, state),
        };
        let unit = builder.linear("unit_bound", tables.reader(&instance.bound) * self.cost_unit, solution);
        let square = builder.outer("square", size, size);
        let reply = Reply::new(input, Status::Optimal).with(builder.outer("bound", unit, square));
        let reply = self.reply(&mut builder, &guard, reply);
        builder.finish_with(reply)
    }

    /// The solver's tables; for each mode, the varying numbers as an affine function of the situation; one instance.
    fn lowered(&self) -> Result<(Tables, Table, Table, Instance)> {
        let (task, regimes) = (&self.plant.task, &self.plant.regimes);
        let (rows, vertices) = (regimes[0].sizes().0 + 1, regimes[0].vertices.len());
        let (modes, members) = family(self.plant);
        let member = |index: usize| {
            let part = |start: usize| {
                Matrix::from_fn(rows, vertices, |i, j| f64::from(index % members == start + j * rows + i))
            };
            (self.instance)(index / members, &Situation { plain: part(1), scaled: part(1 + rows * vertices) })
        };
        let first = member(0);
        let others: Vec<Problem> = (1..modes * members).map(|index| member(index).problem).collect();
        let (tables, numbers) = Tables::new(&[&first.problem].into_iter().chain(&others).collect::<Vec<_>>())
            .map_err(|_| ill_conditioned(task, "the SDP of a step"))?;
        let offset = |mode: usize| numbers.column_range(mode * members..mode * members + 1);
        let slope = |mode: usize| {
            Matrix::from_fn(numbers.rows(), members - 1, |i, j| {
                numbers[(i, mode * members + j + 1)] - numbers[(i, mode * members)]
            })
        };
        Ok((
            tables,
            Table::by(Selector::Mode, (0..modes).map(offset)),
            Table::by(Selector::Mode, (0..modes).map(slope)),
            first,
        ))
    }

    /// Σ w Y G⁻¹ x over the observed vertices, for the present mode.
    fn feedback(
        &self,
        builder: &mut Builder,
        gains: Vector,
        stride: usize,
        weights: Vector,
        state: Vector,
    ) -> Vector {
        let (states, inputs) = self.plant.regimes[0].sizes();
        let mut parts = Vec::new();
        for vertex in 0..builder.size(weights) {
            let start = vertex * (states + inputs) * states;
            let g = builder.slice("g", gains, start..start + states * states, stride);
            let y = builder.slice(
                "y",
                gains,
                start + states * states..start + (states + inputs) * states,
                stride,
            );
            let solved = builder.divide("solved", g, state);
            parts.push(builder.product("part", y, inputs, solved));
        }
        let parts = builder.stack("parts", &parts);
        builder.product("feedback", parts, inputs, weights)
    }

    /// Takes the input from the SDP's coordinates to a real one within its limits.
    fn reply(&self, builder: &mut Builder, guard: &Guard, reply: Reply) -> Reply {
        let input = builder.affine(
            "input",
            self.plant.task.operating(Role::is_input),
            &[(self.coordinates.inputs.clone().into(), reply.input)],
        );
        guard.enforce(builder, Reply { input, ..reply })
    }
}

/// The input and the cost bound that the program gives, from power-on, at `point` in this mode.
pub fn first_step(task: &Task, program: &Program, point: &Point, mode: usize) -> (Vec<f64>, f64) {
    let mut reply = Vec::new();
    interpreter(program).step(
        &task.tape(&task.measured_terms()).at(point),
        Some(Indices::in_mode(mode)),
        &mut reply,
    );
    let bound = reply.pop().unwrap_or(f64::NAN);
    (reply, bound)
}

/// That the program's solver finds the bound that the design did.
pub fn same_bound(on_target: f64, designed: f64) -> Claim {
    let text = "the generated solver reaches the certified cost bound, within 0.1%, at that state";
    let error = if on_target == designed { 0.0 } else { (on_target / designed - 1.0).abs() };
    Claim::proved(text, SAME_BOUND - error).sampled()
}

pub fn sizes(program: &Program) -> Vec<(&'static str, Figure)> {
    let problem = program.cone_programs[0].problem();
    vec![
        ("unknowns", Figure::Count(problem.profile.len())),
        ("workspace_bytes", Figure::Count(8 * problem.workspace())),
    ]
}

/// The operating point, with the params that `initial` gives, and the state moved by `deviation`.
pub fn point_at(task: &Task, deviation: &Matrix) -> Point {
    let mut point = task.operating_point();
    for (signal, _) in task.plant.params() {
        if let Some((mean, _)) = task.initial(signal).and_then(|draw| draw.moments()) {
            point[signal.slots.clone()].copy_from_slice(mean.as_slice());
        }
    }
    task.plant
        .slots(Role::is_state)
        .into_iter()
        .zip(deviation.as_slice())
        .for_each(|(slot, change)| point[slot] += change);
    point
}
