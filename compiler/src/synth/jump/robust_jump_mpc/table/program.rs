//! The step of a controller with a table.

use ctl_numerics::Matrix;
use ctl_runtime::Status;
use ctl_runtime::lookup::Sizes;

use super::Stages;
use crate::Result;
use crate::front::model::Role;
use crate::lower::feedback::observed_deviation;
use crate::program::{Builder, Condition, Program, Reply, Selector, Table};
use crate::synth::jump::jump_guard::Guard;
use crate::synth::jump::jump_plant::{JumpPlant, Regime};
use crate::synth::jump::online_sdp::{COST_BOUND, observed_weights};

pub fn program(plant: &JumpPlant, solutions: &[Stages]) -> Result<Program> {
    let (task, regimes) = (&plant.task, &plant.regimes);
    let guard = Guard::new(plant)?;
    let sizes = sizes(plant);
    let entries: Vec<_> = solutions.iter().flat_map(Stages::entries).collect();
    let by_mode = |entry: &dyn Fn(usize, &Regime) -> Matrix| {
        Table::by(Selector::Mode, regimes.iter().enumerate().map(|(mode, regime)| entry(mode, regime)))
    };

    let mut builder = Builder::new(task);
    builder.declare(COST_BOUND);
    let weights = observed_weights(plant, &mut builder);
    let state = observed_deviation(task, &mut builder);
    let one = builder.constant("one", &[1.0]);
    let extended = builder.stack("extended", &[state, one]);
    // All that a step needs is linear in these: the state and 1, times each observed vertex's weight.
    let features = builder.outer("features", extended, weights);
    let on_features = |part: &dyn Fn(usize) -> Matrix| {
        (1..sizes.observed).fold(part(0), |whole, vertex| whole.beside(&part(vertex)))
    };
    let maps =
        builder.linear("maps", by_mode(&|_, regime| on_features(&|vertex| maps(regime, vertex))), features);
    let gains = |mode: usize, vertex: usize| {
        let none = Matrix::zeros(0, sizes.states);
        let all = entries.iter().fold(none, |all, (from, _)| all.above(&-&from[mode][vertex].k));
        all.beside(&Matrix::zeros(all.rows(), 1))
    };
    let starts =
        builder.linear("starts", by_mode(&|mode, _| on_features(&|vertex| gains(mode, vertex))), features);
    let limits = regimes.iter().map(|regime| regime.input_rows.rows()).max().unwrap_or(0);
    let rules = builder.affine("rules", by_mode(&|_, regime| rules(regime, sizes, limits)), &[]);

    let mut table = Vec::new();
    for (_, into) in &entries {
        for own in (0..sizes.observed).flat_map(|vertex| into.iter().map(move |mode| &mode[vertex])) {
            table.extend([&own.cost].into_iter().chain(&own.ellipsoid).flat_map(Matrix::as_slice));
        }
    }
    let found = builder.lookup(sizes, &table, [maps, rules, starts]);
    let level = builder.slice("level", found, 0..1, 0);
    let planned = builder.slice("planned", found, 2..2 + sizes.inputs, 0);
    let terms = [(Matrix::identity(sizes.inputs).into(), planned)];
    let input = builder.affine("input", task.operating(Role::is_input), &terms);
    builder.when(Condition::Beyond(level, 1.0), |builder| {
        guard.enforce(builder, Reply::new(input, Status::Infeasible))
    });
    let reply = Reply::new(input, Status::Optimal).with(builder.slice("bound", found, 1..2, 0));
    let reply = guard.enforce(&mut builder, reply);
    builder.finish_with(reply)
}

fn sizes(plant: &JumpPlant) -> Sizes {
    let first = &plant.regimes[0];
    let (states, inputs) = first.sizes();
    Sizes {
        states,
        inputs,
        modes: plant.regimes.len(),
        observed: first.vertices.len(),
        hidden: first.vertices[0].len(),
        corners: plant.regimes.iter().map(|regime| regime.chances.len()).max().unwrap_or(1),
        has_ellipsoids: plant.is_limited(),
    }
}

/// From the state and 1, to the kernel's `maps` at one observed vertex.
fn maps(regime: &Regime, vertex: usize) -> Matrix {
    let packed =
        |on_state: &Matrix, on_input: &Matrix| on_state.block_diagonal(&Matrix::column(on_input.as_slice()));
    let (c, d) = regime.cost_root();
    regime.vertices[vertex].iter().fold(packed(&c, &d), |all, plant| all.above(&packed(&plant.a, &plant.b)))
}

/// The kernel's, with the corners repeated and the `limits` padded, so that every mode has as many.
fn rules(regime: &Regime, sizes: Sizes, limits: usize) -> Matrix {
    let mut rules: Vec<f64> =
        (0..sizes.modes).map(|mode| f64::from(regime.successors.contains(&mode))).collect();
    rules.extend(regime.chances.iter().cycle().take(sizes.corners).flatten());
    let rows = &regime.input_rows;
    rules.extend(rows.above(&Matrix::zeros(limits - rows.rows(), sizes.inputs)).t().as_slice());
    Matrix::column(&rules)
}
