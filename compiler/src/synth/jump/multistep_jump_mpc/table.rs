//! The form without a solver: for each anchor, gains and the polyhedra in which they keep the limits.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::cone::Failure;
use ctl_numerics::polytope::invariant::{Move, largest_within};
use ctl_numerics::polytope::{Face, Polytope};
use ctl_runtime::Status;

use super::certificate;
use super::lmi::{Conditions, Law};
use crate::front::model::{Placed, Role};
use crate::lower::feedback::observed_deviation;
use crate::program::{Builder, Condition, Extra, Program, Reply, Selector, Table};
use crate::synth::jump::jump_guard::Guard;
use crate::synth::jump::jump_plant::JumpPlant;
use crate::synth::{Design, Figure};
use crate::tamper::tamper;
use crate::{Result, capacity};

pub const LEVEL: Extra = Extra {
    name: "level",
    meaning: "The table's level in use, from 1; 0 if none holds the state.",
    is_count: true,
};

/// How far outside a set a state may lie and still count as inside, as a share of a bound.
const TOLERANCE: f64 = 1e-6;

/// For each mode, in the plant's coordinates and rounded: K, and the rows H of the set |Hx| ≤ 1.
struct Level {
    gamma: f64,
    k: Vec<Matrix>,
    sets: Vec<Matrix>,
}

pub fn design(conditions: &Conditions, anchors: &Placed<Vec<Matrix>>) -> Result<Design> {
    let (plant, coordinates) = (conditions.plant, &conditions.coordinates);
    let (task, count) = (&plant.task, anchors.value.len());
    let rounded = |matrix: Matrix| matrix.map(|entry| task.controller.precision.round(entry));
    let (mut levels, mut laws, mut all_sets) = (Vec::new(), Vec::new(), Vec::new());
    for (index, anchor) in anchors.value.iter().enumerate() {
        let solve = |is_shared: bool| conditions.solve(anchor, None, is_shared);
        let law = match plant.mode_is_observed {
            true if index + 1 == count => solve(true).or_else(|_| solve(false)),
            is_observed => solve(!is_observed),
        };
        let law = law.map_err(|failure| match failure {
            Failure::Infeasible => {
                super::out_of_reach(plant, anchors.span, &format!("anchor {} of the table", index + 1))
            }
            _ => conditions.unsolved(failure),
        })?;
        let k: Vec<Matrix> =
            law.k.iter().map(|k| rounded(&coordinates.inputs * k * &coordinates.inverse)).collect();
        // From here on the gains are those that ship.
        let mut law = Law { k: k.iter().map(|k| coordinates.gain_of(k)).collect(), ..law };
        tamper("P", &mut law.p);
        let mut sets: Vec<Matrix> =
            invariant_sets(conditions, &law)?.iter().map(|set| rounded(set * &coordinates.inverse)).collect();
        tamper("sets", &mut sets);
        all_sets.push(sets.iter().map(|set| set * &coordinates.states).collect());
        levels.push(Level { gamma: law.gamma, k, sets });
        laws.push(law);
    }
    check_start(plant, &levels)?;

    let every_mode: Vec<usize> = (0..plant.regimes.len()).collect();
    let mut claims = vec![certificate::decrease("at every level", &conditions.regimes, &every_mode, &laws)];
    claims.extend(
        plant
            .is_limited()
            .then(|| certificate::sets(&conditions.regimes, &laws, &all_sets, task.controller.precision)),
    );
    let each = |figure: &dyn Fn(usize) -> Figure| {
        Figure::labelled(|index| format!("level {}", index + 1), (0..count).map(figure))
    };
    let per_mode = |matrices: &[Matrix]| Figure::per_mode(task.plant, matrices.iter().map(Figure::from));
    let results = vec![
        ("cost_bound", Figure::Vector(levels.iter().map(|level| level.gamma).collect())),
        ("K", each(&|index| per_mode(&levels[index].k))),
        ("anchors", each(&|index| Figure::column(&(&anchors.value[index] + task.operating(Role::is_state))))),
        ("sets", each(&|index| per_mode(&levels[index].sets))),
    ];
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program(plant, &levels)?) })
}

/// For each mode. If the mode is hidden, they are one set.
fn invariant_sets(conditions: &Conditions, law: &Law) -> Result<Vec<Matrix>> {
    let (regimes, task) = (&conditions.regimes, &conditions.plant.task);
    let count = if conditions.plant.mode_is_observed { regimes.len() } else { 1 };
    let (mut limits, mut moves) =
        (vec![Polytope { faces: Vec::new(), is_symmetric: true }; count], Vec::new());
    for (i, (regime, k)) in regimes.iter().zip(&law.k).enumerate() {
        let rows = (&regime.input_rows * k).above(&regime.state_rows);
        limits[i % count].faces.extend((0..rows.rows()).map(|row| Face { row: rows.row(row), bound: 1.0 }));
        for vertex in &regime.vertices[0] {
            moves.extend(regime.successors.iter().take(count).map(|j| Move {
                from: i % count,
                to: j % count,
                map: vertex.closed(k),
            }));
        }
    }
    let sets = largest_within(limits, &moves, capacity::FACES.most).ok_or_else(|| {
        Diagnostic::new(
            Code::Limit,
            task.span(),
            format!("an invariant set of this table needs more than {} faces", capacity::FACES.most),
        )
        .help(task.controller.precision.pick(
            "slow poles and many jumps drive that; lower the option `contraction`, or use `online = true` in the place of the table",
            "slow poles and many jumps drive that; lower the option `contraction`",
        ))
    })?;
    let rows = |set: &Polytope| Matrix::from_fn(set.faces.len(), law.k[0].cols(), |i, j| set.faces[i].row[j]);
    Ok(sets.iter().cycle().take(regimes.len()).map(rows).collect())
}

fn check_start(plant: &JumpPlant, levels: &[Level]) -> Result<()> {
    let Some((state, span)) = plant.start() else { return Ok(()) };
    let is_outside =
        |&mode: &usize| levels.iter().all(|level| (&level.sets[mode] * &state).largest() > 1.0 + TOLERANCE);
    plant.first_modes().into_iter().find(is_outside).map_or(Ok(()), |mode| {
        Err(Diagnostic::new(
            Code::Numerical,
            span,
            format!("this state lies outside every set of the table{}", plant.in_mode(mode)),
        )
        .help("start within the limits, and give an anchor at least this far out"))
    })
}

fn program(plant: &JumpPlant, levels: &[Level]) -> Result<Program> {
    let (task, guard) = (&plant.task, Guard::new(plant)?);
    let mut builder = Builder::new(task);
    builder.declare(LEVEL);
    let deviation = observed_deviation(task, &mut builder);
    let reply = |builder: &mut Builder, level: &Level, status: Status, number: usize| {
        let gain = Table::by(Selector::Mode, level.k.iter().map(|k| -k));
        let input = builder.affine("input", task.operating(Role::is_input), &[(gain, deviation)]);
        let number = builder.constant("number", &[number as f64]);
        guard.enforce(builder, Reply::new(input, status).with(number))
    };
    let mut last = (&levels[0], Status::Infeasible, 0);
    for (index, level) in levels.iter().enumerate().rev() {
        let most = level.sets.iter().map(Matrix::rows).max().unwrap_or(0);
        if most == 0 {
            last = (level, Status::Optimal, index + 1);
            break;
        }
        let padded = level.sets.iter().map(|set| set.above(&Matrix::zeros(most - set.rows(), set.cols())));
        let faces = builder.linear("faces", Table::by(Selector::Mode, padded), deviation);
        builder.when(Condition::Within(faces, 1.0 + TOLERANCE), |builder| {
            reply(builder, level, Status::Optimal, index + 1)
        });
    }
    let reply = reply(&mut builder, last.0, last.1, last.2);
    builder.finish_with(reply)
}
