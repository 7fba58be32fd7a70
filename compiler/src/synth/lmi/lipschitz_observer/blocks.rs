//! A matrix that depends on params, as a centre plus blocks M F N in which ‖F‖ ≤ 1.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, reciprocals};

use crate::Result;
use crate::front::expr::Tape;
use crate::front::model::{ParamSet, Point, Signal, Task, vertices};
use crate::problem::refusals::cannot_honour;

#[derive(Clone)]
pub struct Block {
    /// Its 2-norm is 1.
    pub m: Matrix,
    pub n: Matrix,
    /// Whether F is any matrix, rather than a multiple of the identity.
    pub is_full: bool,
}

/// `at` gives the matrix, which is some slopes of `equations`.
pub fn enclose(
    task: &Task,
    equations: &Tape,
    point: &Point,
    at: &dyn Fn(&Point) -> Result<Matrix>,
) -> Result<(Matrix, Vec<Block>)> {
    let mut point = point.clone();
    let mut balls = Vec::new();
    for (signal, param) in task
        .plant
        .params()
        .filter(|(signal, _)| equations.reads(&Vec::from_iter(signal.slots.clone())).is_some())
    {
        match param.set {
            ParamSet::Intervals { .. } => {}
            ParamSet::Ball { rows, radius } => balls.push((signal, rows, radius)),
            ParamSet::Simplex => {
                let help = "write the uncertainty with intervals or a `ball`";
                return Err(cannot_honour(
                    super::METHOD.name,
                    signal.port.name.span,
                    "a param in a `simplex`",
                    help,
                ));
            }
        }
    }
    let ball_slots: Vec<_> = balls.iter().flat_map(|(signal, ..)| signal.slots.clone()).collect();
    ball_slots.iter().for_each(|&slot| point[slot] = 0.0);
    let not_enclosed = |span| {
        Diagnostic::new(
            Code::Structure,
            span,
            "a param in a `ball` may not multiply another param, or be inside a function",
        )
        .help("write it as `M * F * N`, with constant M and N")
    };
    if let Some(span) = equations.beyond(&ball_slots, 0..=1) {
        return Err(not_enclosed(span));
    }

    // With each interval scaled to [−1, 1], the matrix is a sum over products of params, each of which is one block.
    let corners = vertices(&point, &task.plant.param_groups(equations)?);
    let mut parts = corners.iter().map(at).collect::<Result<Vec<_>>>()?;
    let sizes = parts.iter().fold(&parts[0] * 0.0, |sum, part| sum + part.map(f64::abs));
    for stride in (0..parts.len().ilog2()).map(|bit| 1 << bit) {
        for low in (0..parts.len()).filter(|index| index & stride == 0) {
            (parts[low], parts[low + stride]) =
                ((&parts[low + stride] + &parts[low]) * 0.5, (&parts[low + stride] - &parts[low]) * 0.5);
        }
    }
    let mut blocks: Vec<Block> =
        parts[1..].iter().filter_map(|part| interval_block(&without_dust(part, &sizes))).collect();

    for (signal, rows, radius) in balls {
        let slopes = entry_slopes(signal, radius, &corners[0], at)?;
        for corner in &corners[1..] {
            let differs = |(own, other): (&Matrix, Matrix)| {
                !without_dust(&(own - other), &(own.map(f64::abs) + &sizes)).is_zero()
            };
            if slopes.iter().zip(entry_slopes(signal, radius, corner, at)?).any(differs) {
                return Err(not_enclosed(signal.port.name.span));
            }
        }
        let (slopes, cols) =
            (slopes.iter().map(|slope| without_dust(slope, &sizes)).collect::<Vec<_>>(), slopes.len() / rows);
        // The ball holds Fᵀ too, so the model may have either.
        let (plain, transposed) = (
            ball_blocks(rows, cols, |i, j| &slopes[j * rows + i]),
            ball_blocks(cols, rows, |i, j| &slopes[i * rows + j]),
        );
        blocks.extend(if transposed.len() < plain.len() { transposed } else { plain });
    }
    Ok((parts.swap_remove(0), blocks))
}

fn without_dust(part: &Matrix, sizes: &Matrix) -> Matrix {
    Matrix::from_fn(part.rows(), part.cols(), |i, j| {
        if part[(i, j)].abs() > 1e-14 * sizes[(i, j)] { part[(i, j)] } else { 0.0 }
    })
}

fn entry_slopes(
    ball: &Signal,
    radius: f64,
    point: &Point,
    at: &dyn Fn(&Point) -> Result<Matrix>,
) -> Result<Vec<Matrix>> {
    let centre = at(point)?;
    let slope = |slot: usize| {
        let mut moved = point.clone();
        moved[slot] = radius;
        Ok(at(&moved)? - &centre)
    };
    ball.slots.clone().map(slope).collect()
}

/// Two factors, with as few columns and rows as the rank.
fn factors(matrix: &Matrix) -> Option<(Matrix, Matrix)> {
    let truncated = |matrix: &Matrix| {
        let svd = matrix.svd().filter(|_| !matrix.is_zero())?;
        let u = svd.u.column_range(0..svd.values.partition_point(|&value| value > 1e-13 * svd.values[0]));
        let rest = u.t() * matrix;
        Some((u, rest))
    };
    // An uncertainty that is small only for its units must not pass for rounding.
    let (rows, cols) = matrix.equilibration();
    let is_whole = |(u, rest): &(Matrix, Matrix)| (u * rest - matrix).scaled(&rows, &cols).largest() < 1e-9;
    truncated(matrix).filter(is_whole).or_else(|| {
        let (u, rest) = truncated(&matrix.scaled(&rows, &cols))?;
        Some((Matrix::diagonal(&reciprocals(&rows)) * u, rest * Matrix::diagonal(&reciprocals(&cols))))
    })
}

fn interval_block(half_range: &Matrix) -> Option<Block> {
    factors(half_range).map(|(m, n)| Block { m, n, is_full: false })
}

/// In M F N, the slope in Fᵢⱼ is M's column i times N's row j. Laid side by side, the slopes then have rank one.
fn ball_blocks<'s>(rows: usize, cols: usize, slope: impl Fn(usize, usize) -> &'s Matrix) -> Vec<Block> {
    let (height, width) = slope(0, 0).shape();
    let laid = Matrix::from_fn(height * rows, cols * width, |a, b| {
        slope(a / height, b % cols)[(a % height, b / cols)]
    });
    let Some((left, right)) = factors(&laid) else { return Vec::new() };
    let block = |index: usize| {
        let m = Matrix::from_columns(height, rows, left.column_range(index..index + 1).as_slice().to_vec());
        let size = m.spectral_norm();
        Block {
            m: m * size.recip(),
            n: Matrix::from_columns(cols, width, right.row(index)) * size,
            is_full: true,
        }
    };
    (0..left.cols()).map(block).collect()
}

/// The M of each beside each other, and the N above each other.
pub fn stacked(blocks: &[Block], rows: usize, cols: usize) -> (Matrix, Matrix) {
    blocks.iter().fold((Matrix::zeros(rows, 0), Matrix::zeros(0, cols)), |(m, n), block| {
        (m.beside(&block.m), n.above(&block.n))
    })
}
