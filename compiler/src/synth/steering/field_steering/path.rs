//! The nominal path under held inputs, and the plant linearised along it.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::formula::scatter;
use ctl_numerics::integrate::Integrator;

use crate::front::expr::TIME;
use crate::front::model::{Point, Role};
use crate::synth::steering::mission::{Mission, Row, Stage, no_derivative};
use crate::{Result, wording};

/// Of each step, for Simpson's rule.
const PIECES: usize = 32;

pub struct Path {
    /// z at each decision, and at the end.
    pub means: Vec<Matrix>,
    /// [A, B]
    pub steps: Vec<Matrix>,
    /// The covariance of the stacked increments that the fields and the noises give the state in each step.
    pub w: Matrix,
    /// The lower triangular factor of the covariance of the start and the increments, with the floor, without its zero columns.
    pub factor: Matrix,
    /// The row of each column's first entry.
    pub pivots: Vec<usize>,
    pub stages: Vec<Stage>,
    /// Those of a terminal quantile.
    pub branches: Vec<Row>,
}

/// z at each decision, and at the end.
pub fn follow(mission: &Mission, inputs: &[Matrix]) -> Result<Vec<Matrix>> {
    Ok(decisions(mission, &nodes(mission, inputs)?))
}

fn decisions(mission: &Mission, nodes: &[Vec<Point>]) -> Vec<Matrix> {
    let z = |point: &Point| Matrix::from_fn(mission.slots.len(), 1, |i, _| point[mission.slots[i]]);
    let last = mission.lifted(&mission.state(&z(&nodes[mission.steps - 1][PIECES])));
    nodes.iter().map(|step| z(&step[0])).chain([last]).collect()
}

/// For each step, the points that bound its pieces.
fn nodes(mission: &Mission, inputs: &[Matrix]) -> Result<Vec<Vec<Point>>> {
    let (dynamics, states) =
        (mission.task.tape(&mission.task.plant.dynamics), &mission.slots[..mission.states]);
    let (mut integrator, mut values) = (Integrator::new(1e-11), Vec::new());
    let (mut state, mut all) = (mission.start.as_slice().to_vec(), Vec::new());
    for (step, input) in inputs.iter().enumerate() {
        let mut point = mission.point(step, &Matrix::column(&state).above(input));
        let mut nodes = vec![point.clone()];
        for piece in 1..=PIECES {
            let (start, end) = (
                point[TIME],
                mission.clock.time(step) + mission.clock.length(step) * piece as f64 / PIECES as f64,
            );
            integrator.integrate(start..end, &mut state, &mut |time, state, slope| {
                point[TIME] = time;
                scatter(state, states, &mut point);
                dynamics.evaluate_into(&point, &mut values, slope);
            });
            if !state.iter().all(|value| value.is_finite()) {
                let message =
                    format!("the nominal path does not stay finite beyond t = {}", wording::number(start));
                return Err(Diagnostic::new(Code::Structure, mission.task.span(), message).help(
                    "the search starts with every input at 0: write the input as a change from one that works, and limit each round with the option `trust`",
                ));
            }
            point[TIME] = end;
            scatter(&state, states, &mut point);
            nodes.push(point.clone());
        }
        all.push(nodes);
    }
    Ok(all)
}

/// The part of the plant's slopes, at one node, that is in the noises and the readings of fields, carried to the step's end.
struct Push {
    effect: Matrix,
    /// Simpson's.
    weight: f64,
}

impl Path {
    pub fn new(mission: &Mission, inputs: &[Matrix], floor: f64) -> Result<Self> {
        let nodes = nodes(mission, inputs)?;
        let means = decisions(mission, &nodes);
        let (steps, pushes): (Vec<_>, Vec<_>) = nodes
            .iter()
            .map(|nodes| linearised(mission, nodes))
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .unzip();
        let w = scatter_of(mission, &nodes, &pushes)?;

        let n = mission.states;
        let widest: Vec<f64> =
            (0..n).map(|i| (i..w.rows()).step_by(n).map(|k| w[(k, k)]).fold(0.0, f64::max)).collect();
        let floors: Vec<f64> = (0..w.rows()).map(|k| floor * widest[k % n]).collect();
        let [_, start] = mission.task.initial_spreads();
        let factor = start.block_diagonal(&(&w + Matrix::diagonal(&floors))).semidefinite_cholesky();
        let pivots: Vec<usize> = (0..factor.rows()).filter(|&j| factor[(j, j)] > 0.0).collect();

        let stages =
            means.iter().enumerate().map(|(step, z)| mission.stage(step, z)).collect::<Result<_>>()?;
        let branches = mission.task.controller.aims.quantile.iter().flat_map(|quantile| {
            let risk = (1.0 - quantile.probability) / quantile.branches.len() as f64;
            let last = &means[mission.steps];
            quantile
                .branches
                .iter()
                .map(move |&branch| mission.row(&mission.task.tape(&[branch]), risk, mission.steps, last))
        });
        let branches = branches.collect::<Result<_>>()?;
        Ok(Self { means, steps, w, factor: factor.select_columns(&pivots), pivots, stages, branches })
    }

    /// The rows of `factor` for the start, or for the increment that leads to this decision.
    pub fn arriving(&self, step: usize) -> Matrix {
        let n = self.steps[0].rows();
        self.factor.row_range(step * n..(step + 1) * n)
    }

    /// How many of its columns have told on the state by this decision.
    pub fn known(&self, step: usize) -> usize {
        self.pivots.partition_point(|&row| row < (step + 1) * self.steps[0].rows())
    }
}

/// One step's [A, B], and its increments.
fn linearised(mission: &Mission, nodes: &[Point]) -> Result<(Matrix, Vec<Push>)> {
    let (plant, n, width) = (mission.task.plant, mission.states, mission.slots.len());
    let readings = plant.fields.iter().flat_map(|field| field.slots());
    let slots: Vec<_> =
        mission.slots.iter().copied().chain(plant.slots(Role::is_noise)).chain(readings).collect();
    let dynamics = mission.task.tape(&plant.dynamics);
    let at =
        |point: &Point| dynamics.jacobian(point, &slots).map_err(|span| no_derivative(span, point[TIME]));
    let slopes = nodes.iter().map(at).collect::<Result<Vec<_>>>()?;
    let rates: Vec<Matrix> =
        slopes.iter().map(|slope| mission.lifted(&slope.column_range(0..width))).collect();

    let h = (nodes[PIECES][TIME] - nodes[0][TIME]) / PIECES as f64;
    let (mut onwards, mut pushes) = (Matrix::identity(width), Vec::new());
    for node in (0..=PIECES).rev() {
        if node < PIECES {
            // Two terms of Magnus's series, with the rate as a parabola through the nodes of Simpson's pair.
            let (a, b) = (&rates[node], &rates[node + 1]);
            let (outer, middle, far) =
                if node % 2 == 0 { (a, b, &rates[node + 2]) } else { (b, a, &rates[node - 1]) };
            let exponent = (outer * 5.0 + middle * 8.0 - far + (b * a - a * b) * h) * (h / 12.0);
            onwards = onwards
                * exponent.exp().ok_or_else(|| no_derivative(plant.equations[0], nodes[node][TIME]))?;
        }
        let weight = h / 3.0 * if node % PIECES == 0 { 1.0 } else { [2.0, 4.0][node % 2] };
        pushes.push(Push {
            effect: onwards.block(0..n, 0..n) * slopes[node].column_range(width..slots.len()),
            weight,
        });
    }
    pushes.reverse();
    Ok((mission.state(&onwards), pushes))
}

/// W. White noise adds only to its diagonal blocks; a field links the steps.
fn scatter_of(mission: &Mission, nodes: &[Vec<Point>], pushes: &[Vec<Push>]) -> Result<Matrix> {
    let (task, n) = (&mission.task, mission.states);
    let (noise, mut w) = (task.plant.noise_covariance(), Matrix::zeros(0, 0));
    for pushes in pushes {
        let each = pushes
            .iter()
            .map(|push| push.effect.column_range(0..noise.rows()).t().quad(&noise) * push.weight);
        w = w.block_diagonal(&each.fold(Matrix::zeros(n, n), |sum, part| sum + part));
    }
    let mut first = noise.rows();
    for field in &task.plant.fields {
        let (places, count) = (field.positions(task.graph), field.readings.len());
        let stacked: Vec<f64> = nodes.iter().flatten().flat_map(|point| places.at(point)).collect();
        let positions: Vec<Vec<f64>> = stacked.chunks(field.coordinates()).map(<[f64]>::to_vec).collect();
        let mut effects = Matrix::zeros(w.rows(), positions.len());
        for (index, push) in pushes.iter().flatten().enumerate() {
            effects.set_block(
                index / (PIECES + 1) * n,
                index * count,
                &(push.effect.column_range(first..first + count) * push.weight),
            );
        }
        w = w + effects.t().quad(&field.covariance(task.graph, &positions)?);
        first += count;
    }
    Ok(w)
}
