//! The states from which a stable loop keeps its tightened limits for ever.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::nearest_point::Limit;
use ctl_numerics::polytope::{Face, Polytope};
use ctl_numerics::{Matrix, Svd, Time, lyapunov, reciprocals};

use super::horizon::Columns;
use crate::certify::{Claim, greatest, least};
use crate::front::model::Task;
use crate::problem::unsolvable::ill_conditioned;
use crate::tamper::tamper;
use crate::{Result, capacity};

/// A set with one-sided limits may have no end of faces. It is exact this many times further out than the limits lie.
const REACH: f64 = 1e5;
/// The share of its bound by which a dropped face may cut the set. Each of many prunings may let a hundredth of that pass.
const OVERSHOOT: f64 = 1e-7;
/// The share of a row's margin that an artificial equilibrium leaves free, so that the set has finitely many faces.
const INSIDE: f64 = 0.01;
/// A direction of the constants that moves the rows by less than this share of what another does moves none.
const IDLE: f64 = 1e-12;
const REPAIRS: usize = 8;
const MOST_STEPS: usize = 100_000;

/// A row, and its margin this many steps on. The margin may shrink, towards `least_margin`.
pub struct Condition<'c> {
    pub row: Matrix,
    /// What the row has at an equilibrium, on some constants that choose it.
    pub on_constants: Matrix,
    pub margin: Box<dyn Fn(usize) -> f64 + 'c>,
    pub least_margin: f64,
}

impl Condition<'_> {
    pub fn constant(row: Matrix, margin: f64) -> Self {
        Self {
            row,
            on_constants: Matrix::zeros(1, 0),
            margin: Box::new(move |_| margin),
            least_margin: margin,
        }
    }
}

pub struct TerminalSet {
    /// rows · (z, constants) ≤ margins, for the state z less its equilibrium
    pub rows: Matrix,
    pub margins: Vec<f64>,
    pub claim: Claim,
}

impl TerminalSet {
    pub fn of(set: &Polytope, claim: Claim) -> Self {
        let rows = Matrix::from_rows(&set.faces.iter().map(|face| &face.row).collect::<Vec<_>>());
        Self { rows, margins: set.faces.iter().map(|face| face.bound).collect(), claim }
    }

    /// Its faces, each with this share of its margin, as the rows of a plan whose end has these signals.
    pub fn faces(&self, columns: &Columns, signals: &Matrix, share: f64) -> Vec<Limit> {
        let face = |(index, &margin): (usize, &f64)| {
            let mut normal = self.rows.row_range(index..index + 1).product_without_dust(signals).row(0);
            let upper = share * margin - normal.remove(columns.one());
            let shift = normal.split_off(columns.variables);
            Limit {
                shift,
                normal,
                lower: f64::NEG_INFINITY,
                upper,
                relaxation_weight: margin,
                ..Limit::default()
            }
        };
        self.margins.iter().enumerate().map(face).collect()
    }

    pub fn new(task: &Task, closed: &Matrix, conditions: &[Condition]) -> Result<Self> {
        let states = closed.rows();
        // In these coordinates no step makes the state longer.
        let shares = Matrix::from_rows(
            &conditions
                .iter()
                .map(|limit| (&limit.row * limit.least_margin.recip()).row(0))
                .collect::<Vec<_>>(),
        );
        let seen = lyapunov::solve(Time::Discrete, closed, &(shares.t() * &shares));
        let weight = seen.map(|seen| Matrix::diagonal(&seen.diagonal_scales()).map(|scale| scale * scale));
        let basis = weight.and_then(|weight| lyapunov::solve(Time::Discrete, closed, &weight)?.whitener());
        let (inverse, basis) = basis
            .and_then(|basis| Some((basis.inverse()?, basis)))
            .ok_or_else(|| ill_conditioned(task, "the terminal set's equations"))?;
        let step = &inverse * closed * &basis;
        let first: Vec<Face> = conditions
            .iter()
            .map(|limit| Face { row: (&limit.row * &basis).row(0), bound: limit.least_margin })
            .collect();
        let distance = |face: &Face| face.bound / Matrix::column(&face.row).norm();
        let far = REACH * least(first.iter().map(distance)).min(1e100);
        let (shares, from_constants) = effective_constants(conditions)
            .ok_or_else(|| ill_conditioned(task, "the terminal set's equations"))?;
        let from_constants = from_constants * (far / REACH);
        let size = states + from_constants.rows();
        let sides = (0..size).map(|i| Face { row: Matrix::identity(size).row(i), bound: far });
        let frame: Vec<Face> = sides.flat_map(|side| [side.mirrored(), side]).collect();

        // The equilibria that keep the limits, and then every face that can cut the frame around one.
        let steady: Vec<Vec<f64>> = conditions
            .iter()
            .enumerate()
            .map(|(i, limit)| (shares.row_range(i..i + 1) * (limit.least_margin * REACH / far)).row(0))
            .collect();
        let moves = |i: usize| steady[i].iter().any(|&entry| entry != 0.0);
        let inside = |i: usize| Face {
            row: [&vec![0.0; states][..], &steady[i]].concat(),
            bound: (1.0 - INSIDE) * conditions[i].least_margin,
        };
        let mut faces: Vec<Face> = (0..conditions.len()).filter(|&i| moves(i)).map(inside).collect();
        let can_cut = |(i, face): (usize, &Face)| {
            distance(face) * if moves(i) { INSIDE } else { 1.0 } < far * (states as f64).sqrt()
        };
        let mut now = first;
        let mut count = 0;
        while now.iter().enumerate().any(can_cut) && count < MOST_STEPS {
            let each = now.iter().zip(conditions).zip(&steady);
            faces.extend(each.map(|((face, limit), steady)| Face {
                row: [&face.row[..], steady].concat(),
                bound: (limit.margin)(count),
            }));
            now = now.iter().map(|face| face.before(&step)).collect();
            count += 1;
        }
        let mut set = Polytope { faces: frame.clone(), is_symmetric: false };
        for face in &faces {
            if set.faces.len() <= 2 * capacity::FACES.most && set.is_cut_by(face) {
                set.faces.push(face.clone());
            }
        }
        if count == MOST_STEPS || set.faces.len() > capacity::FACES.most {
            let message = format!(
                "the terminal set needs more than {} faces or {MOST_STEPS} steps",
                capacity::FACES.most
            );
            return Err(Diagnostic::new(Code::Limit, task.span(), message)
                .help("the loop is too slow: weigh the states more, or use a longer period"));
        }
        set.prune();
        let excess = |set: &Polytope, face: &Face| {
            if set.faces.contains(face) { 0.0 } else { set.support(&face.row) / face.bound - 1.0 }
        };
        // In many dimensions the linear programs may lose their digits. A face that they leave in doubt is kept.
        for _ in 0..REPAIRS {
            let doubtful: Vec<Face> =
                faces.iter().filter(|face| excess(&set, face) >= OVERSHOOT).cloned().collect();
            if doubtful.is_empty() {
                break;
            }
            set.faces.extend(doubtful);
        }
        tamper("terminal set", set.faces.iter_mut().map(|face| &mut face.bound));
        let excess = greatest(faces.iter().map(|face| excess(&set, face)).chain([0.0]));
        let text = format!(
            "from the terminal set, as far as {REACH:e} times the nearest limit, the terminal law keeps every tightened limit for ever"
        );
        set.faces.retain(|face| !frame.contains(face));
        Ok(Self {
            rows: Matrix::from_fn(set.faces.len(), size, |i, j| set.faces[i].row[j])
                * inverse.block_diagonal(&from_constants),
            margins: set.faces.iter().map(|face| face.bound).collect(),
            claim: Claim::proved(text, OVERSHOOT - excess),
        })
    }
}

/// The rows' shares of their margins at an equilibrium, on as few coordinates as they need; and those on the constants.
fn effective_constants(conditions: &[Condition]) -> Option<(Matrix, Matrix)> {
    let shares: Vec<_> =
        conditions.iter().map(|limit| (&limit.on_constants * limit.least_margin.recip()).row(0)).collect();
    let shares = Matrix::from_rows(&shares);
    if shares.is_zero() {
        return Some((Matrix::zeros(conditions.len(), 0), Matrix::zeros(0, shares.cols())));
    }
    let units = (shares.t() * &shares).diagonal_scales();
    let even = shares.scaled(&vec![1.0; shares.rows()], &reciprocals(&units));
    let Svd { values, v, .. } = even.svd()?;
    let basis = v.column_range(0..values.iter().filter(|&&value| value > IDLE * values[0]).count());
    Some((even * &basis, basis.t().scaled(&vec![1.0; basis.cols()], &units)))
}
