//! The step. The plan starts at z₀ = x + ξd, with d the way from the state x to the last plan's prediction.
//!
//! In coordinates where the cost-to-go is ‖z₀‖², ξ is the solver's initial-state interpolation.

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::OnlineTightening;
use ctl_numerics::riccati::Solution;
use ctl_runtime::Status;

use super::tube::Tube;
use crate::Result;
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{Builder, Condition, Program, Reply};
use crate::synth::mpc::chance::{ChancePlant, Row};
use crate::synth::mpc::nominal::Nominal;
use crate::synth::mpc::terminal_set::TerminalSet;

/// A cost-to-go is taken to be blind to a motion that has less than this share of its states' own weights.
const BLIND: f64 = 1e-6;

/// The weight on ξ² at step k is first · decayᵏ.
#[derive(Clone, Copy)]
pub struct Penalty {
    pub first: f64,
    pub decay: f64,
}

pub fn build(
    plant: &ChancePlant,
    lqr: &Solution,
    tube: &Tube,
    rows: &[Row],
    terminal: &TerminalSet,
    penalty: Penalty,
) -> Result<Program> {
    let ((states, inputs), steps) = (plant.equation.b.shape(), plant.horizon);
    // A cost that is blind to some state would leave ξ free.
    let weight = if lqr.p.definiteness() > BLIND {
        lqr.p.clone()
    } else {
        &lqr.p + Matrix::diagonal(&lqr.p.diagonal_scales()).map(|scale| BLIND * scale * scale)
    };
    let bases = weight.whitener().and_then(|basis| Some((basis.inverse()?, basis)));
    let (inverse, basis) = bases.ok_or_else(|| ill_conditioned(&plant.task, "the Riccati equation"))?;
    let nominal = Nominal::new(plant, &lqr.p, &basis)?.graded(plant);
    let step = |index: usize| {
        let online_tightening =
            |row: &Row| row.risk.map(|_| OnlineTightening { index, factor: tube.backoff(row), most: 1.0 });
        rows.iter()
            .map(|row| nominal.limit_tightened_online(row, index, tube.backoff(row), online_tightening(row)))
            .collect()
    };
    let tables = nominal.tables((0..steps).map(step).collect(), terminal, true);

    let (mut builder, guard) = (Builder::new(&plant.task), plant.input_limits()?);
    let (identity, number) = (Matrix::identity(states), Matrix::scalar);
    let deviation = plant.observed_state(&mut builder);
    let state = builder.linear("state", inverse.clone(), deviation);
    // At the step k these are: 1 unless k is 0; √ρ; λ̂ to the power k + N; and each step's share of the back-offs.
    let first_shares = Matrix::from_fn(steps, 1, |i, _| (1.0 - tube.effective.powi(i as i32)).sqrt());
    let first =
        [number(0.0), number(penalty.first.sqrt()), number(tube.effective.powi(steps as i32)), first_shares];
    let [is_running, root_penalty, power, shares] =
        [("is_running", 0), ("root_penalty", 1), ("power", 2), ("shares", 3)]
            .map(|(name, i)| builder.memory(name, &first[i]));
    let predicted = builder.memory("predicted", &Matrix::zeros(states, 1));
    builder.predicts_with_input(predicted, &inverse * &plant.equation.b);

    let way = builder.sum("way", &[(identity.clone(), predicted), (-&identity, state)]);
    let way = builder.outer("way", way, is_running);
    let both = builder.stack("both", &[way, root_penalty]);
    let length = builder.norm("length", both);
    let per_length = builder.reciprocal("per_length", length);
    let direction = builder.outer("direction", way, per_length);
    // The best ξ without limits, times the length; and the nearest one from 0 to 1.
    let along = builder.product("along", direction, 1, state);
    let free = builder.outer("free", along, per_length);
    let free = builder.linear("free", number(-1.0), free);
    let share = builder.clamp("share", free, &[0.0], &[1.0]);
    let gone = builder.outer("gone", share, length);
    let moved = builder.outer("moved", direction, gone);
    let start = builder.sum("start", &[(identity.clone(), state), (identity.clone(), moved)]);
    let range = [([-1.0, 0.0, 0.0], along), ([-1.0, -1.0, -1.0], gone), ([0.0, 0.0, 1.0], length)];
    let range = builder.sum("range", &range.map(|(column, vector)| (Matrix::column(&column), vector)));
    let parameter = builder.stack("parameter", &[start, shares, direction, range]);
    let head = builder.nearest_point("head", inputs + 1, parameter, tables);

    builder.when(Condition::SolverFailed, |builder| {
        for (memory, first) in [is_running, root_penalty, power, shares].into_iter().zip(&first) {
            let first = builder.constant("first", first.as_slice());
            builder.store(memory, first);
        }
        let input = builder.affine("input", plant.rest_input.clone(), &[((-&lqr.k).into(), deviation)]);
        Reply::new(guard.enforce(builder, input), Status::Infeasible)
    });
    let interpolation = builder.entries("interpolation", head, inputs..inputs + 1);
    let further = builder.outer("further", direction, interpolation);
    let start = builder.sum("start", &[(identity.clone(), start), (identity, further)]);
    nominal.report_plan(&mut builder, plant, start);
    let (on_plan, on_start) = nominal.first_input();
    let planned =
        builder.sum("planned", &[(on_start, start), (on_plan.beside(&Matrix::zeros(inputs, 1)), head)]);
    let terms = [(Matrix::identity(inputs), planned), (-&tube.k, deviation), (&tube.k * &basis, start)];
    let input =
        builder.affine("input", plant.rest_input.clone(), &terms.map(|(gain, vector)| (gain.into(), vector)));

    let rest = builder.affine("rest", number(1.0), &[(number(-1.0).into(), power)]);
    let (later, newest) = (builder.entries("later", shares, 1..steps), builder.root("newest", rest));
    let updates = [
        (
            predicted,
            builder.sum(
                "next",
                &[(&inverse * &plant.equation.a * &basis, start), (&inverse * &plant.equation.b, planned)],
            ),
        ),
        (is_running, builder.constant("one", &[1.0])),
        (root_penalty, builder.linear("next_penalty", number(penalty.decay.sqrt()), root_penalty)),
        (power, builder.linear("next_power", number(tube.effective), power)),
        (shares, builder.stack("next_shares", &[later, newest])),
    ];
    updates.into_iter().for_each(|(memory, value)| builder.store(memory, value));
    let input = guard.enforce(&mut builder, input);
    builder.finish_with(Reply::new(input, Status::Optimal))
}
