//! The limits at every node of a tree, as the rows of a QP.
//!
//! At each node, u = feedforward − Kx + Tw, with Tᵀ curvature T = I over the node's probability. The expected cost is then
//! ‖w‖² plus a constant.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::{self, Limit, Succession};

use super::invariant::Row;
use super::law::Law;
use super::noise::Error;
use super::plant::{JumpPlant, reads_the_plant};
use super::scale::Scale;
use super::tree::{Node, Tree};
use crate::Result;
use crate::certify::greatest;
use crate::front::model::LinearLimit;
use crate::problem::unsolvable::needs_input_weight;
use crate::synth::mpc::horizon::{Columns, FIRMLY, rate_reserve, unreached_final};

/// A later step's back-off leaves at least this share of a limit's range.
const LEFT: f64 = 0.1;
/// A chance constraint that only the first input moves gives way this much less than a later one.
pub const SOONER: f64 = 0.3;
/// A node that is less likely counts as this likely, which keeps its rows apart from its parent's in f32.
const LEAST_WEIGHT: f64 = 1e-12;

pub struct Condensed {
    pub qp: nearest_point::Tree,
    /// For each row, the size of its limit.
    pub sizes: Vec<f64>,
    /// From the root's part of w to the input.
    pub first_input: Matrix,
    /// The same at each node of the likeliest path.
    pub likeliest: Vec<(Node, Matrix)>,
    /// For each chance constraint's row that the first input moves, its back-off.
    pub chance_backoffs: Vec<(LinearLimit, f64)>,
}

/// Tells a node's rows apart: whether it is on the next state, the variant, and its place among the mode's limits.
type Kind = (bool, usize, usize);

struct Placed {
    node: usize,
    kind: Kind,
    row: Limit,
    size: f64,
}

struct Condenser<'c> {
    plant: &'c JumpPlant<'c>,
    law: &'c Law,
    scale: &'c Scale,
    tree: &'c Tree,
    columns: Columns<'c>,
    /// What takes the cost to the units of ‖w‖².
    unit: f64,
    rows: Vec<Placed>,
    chance_backoffs: Vec<(LinearLimit, f64)>,
}

impl Condensed {
    pub fn new(plant: &JumpPlant, law: &Law, scale: &Scale, tree: &Tree) -> Result<Self> {
        let problem = &plant.lowered.problem;
        let mut condenser = Condenser {
            plant,
            law,
            scale,
            tree,
            columns: Columns::new(problem, tree.nodes.len() * problem.inputs(), 0),
            unit: law.stages[0][tree.nodes[0].mode].curvature.largest().recip(),
            rows: Vec::new(),
            chance_backoffs: Vec::new(),
        };
        // For each node on the path to the present one, the next state and its error under each of its variants.
        let mut path: Vec<Vec<(Matrix, Error)>> = Vec::new();
        for (index, node) in tree.nodes.iter().enumerate() {
            path.truncate(node.step);
            let (state, error) = match path.last() {
                Some(next) => next[if node.step == 1 { node.variant } else { 0 }].clone(),
                None => {
                    let states = problem.states.len();
                    let columns = &condenser.columns;
                    (
                        columns.placed(&Matrix::identity(states), columns.variables),
                        plant.noise.first_error(node.mode, states),
                    )
                }
            };
            path.push(condenser.node(index, &state, &error)?);
        }
        condenser.finish()
    }

    /// Adds these rows on the root's signals. `first_law` is the root's input on the parameter, beside a column for 1.
    pub fn add_faces(&mut self, faces: &[Row], first_law: &[Matrix; 2], drops_settled: bool) {
        let [constant, gain] = first_law;
        for Row { value, bound, backoff, size } in faces {
            let on_input = value.column_range(gain.cols()..value.cols());
            // What a dead time has already settled must not make the step infeasible.
            if on_input.is_zero() && drops_settled {
                continue;
            }
            let mut normal = (&on_input * &self.first_input).row(0);
            normal.resize(self.qp.variables, 0.0);
            self.qp.tail += usize::from(!on_input.is_zero());
            self.qp.limits.push(Limit {
                normal,
                shift: (value.column_range(0..gain.cols()) + &on_input * gain).row(0),
                lower: f64::NEG_INFINITY,
                upper: bound - (on_input * constant)[(0, 0)],
                relaxation_weight: *backoff,
                ..Limit::default()
            });
            self.qp.successions.push(Succession::default());
            self.sizes.push(*size);
        }
    }
}

impl Condenser<'_> {
    fn whitener(&self, node: &Node) -> Result<Matrix> {
        let weight =
            &self.law.stages[node.step][node.mode].curvature * (self.unit * node.weight.max(LEAST_WEIGHT));
        weight
            .whitener()
            .ok_or_else(|| needs_input_weight(&self.plant.lowered.problem.modes[node.mode].nominal.cost))
    }

    /// Adds a node's rows, and returns its next states.
    fn node(&mut self, index: usize, state: &Matrix, error: &Error) -> Result<Vec<(Matrix, Error)>> {
        let Self { plant, law, tree, .. } = *self;
        let node @ &Node { step, mode, weight, .. } = &tree.nodes[index];
        let root = tree.nodes[0].mode;
        let k = &law.stages[step][mode].k;
        let input = self.columns.placed(&self.whitener(node)?, index * k.rows())
            + self.columns.placed(&law.feedforward(plant, step, mode, root), self.columns.one())
            - k * state;
        let error = plant.noise.with_input(error, mode, k);
        for (place, limit) in plant.limits[mode].iter().enumerate().filter(|(_, limit)| limit.has_input()) {
            let value = self.columns.value(limit, state, step, &input);
            self.add(
                index,
                (false, 0, place),
                limit,
                &value,
                (&error, &self.scale.on_signals(limit)),
                weight,
            )?;
        }

        let signals = state.above(&input);
        let variants =
            if index == 0 { 0..plant.variants(mode).len() } else { node.variant..node.variant + 1 };
        let share = weight / variants.len() as f64;
        let arrivals = arrivals(plant, mode, step + 1 == plant.horizon);
        let mut next_states = Vec::new();
        for variant in variants {
            let [slope, forced] = plant.predicted(step, mode, variant, root);
            let next = &slope * &signals + self.columns.placed(&forced, self.columns.one());
            let error = plant.noise.next(&error, &slope, &plant.variants(mode)[variant]);
            for (place, &(limit, chance)) in arrivals.iter().enumerate() {
                let value = self.columns.value(limit, &next, step + 1, &input);
                let row = Matrix::from_rows(&[&limit.row[..next.rows()]]);
                self.add(index, (true, variant, place), limit, &value, (&error, &row), share * chance)?;
            }
            next_states.push((next, error));
        }
        Ok(next_states)
    }

    /// The limit on this value, which `noise` moves through its row. A soft one counts with this probability.
    fn add(
        &mut self,
        node: usize,
        kind: Kind,
        limit: &LinearLimit,
        value: &Matrix,
        (error, on_error): (&Error, &Matrix),
        probability: f64,
    ) -> Result<()> {
        let problem = &self.plant.lowered.problem;
        let mut row =
            self.columns.row(limit, value, self.unit * problem.stage_weight * probability.max(LEAST_WEIGHT));
        if limit.is_final && row.normal.iter().all(|&entry| entry == 0.0) {
            return Err(unreached_final(limit));
        }
        // One that a dead time has settled has been left out.
        if row.lower.is_infinite() && row.upper.is_infinite() {
            return Ok(());
        }
        let size = self.scale.size(limit);
        let rounding = self.scale.rounding * size;
        let is_first = row.normal[problem.inputs()..].iter().all(|&entry| entry == 0.0);
        let range = limit.upper - limit.lower;
        let (backoff, may_give_up) = if limit.is_final {
            // It gives way long before a hard limit does.
            (0.0, self.scale.distance(limit))
        } else if let Some(chance) = limit.chance {
            let backoff = self.plant.noise.backoff(error, on_error, chance);
            self.chance_backoffs.extend(is_first.then(|| (limit.clone(), backoff)));
            (backoff, self.scale.distance(limit) * if is_first { SOONER } else { 1.0 })
        } else if limit.weight.is_some() || limit.is_fixed() {
            (0.0, 0.0)
        } else if limit.moves() || !reads_the_plant(limit) {
            let reserve = self.reserve(limit, self.tree.nodes[node].step);
            (reserve, reserve + FIRMLY * rounding)
        } else {
            let tube = self.plant.noise.worst(error, on_error);
            if is_first && 2.0 * tube > range {
                return Err(too_noisy(limit));
            }
            let tube = if is_first { tube } else { tube.min(0.5 * (1.0 - LEFT) * range) };
            (tube + (2.0 * rounding).min(0.5 * range - tube), rounding + if is_first { 0.0 } else { tube })
        };
        row.lower += backoff;
        row.upper -= backoff;
        row.relaxation_weight = may_give_up;
        self.rows.push(Placed { node, kind, row, size: self.scale.distance(limit) });
        Ok(())
    }

    /// What a plan leaves unused of a limit on the input's rate. A noise without a bound would otherwise find the next
    /// inputs at full rate, with nothing left to keep the state's limits.
    fn reserve(&self, limit: &LinearLimit, step: usize) -> f64 {
        let noise = &self.plant.noise;
        let limits_states =
            self.plant.limits.iter().flatten().any(|limit| limit.weight.is_none() && reads_the_plant(limit));
        let at_rest = self.scale.at_rest(limit);
        let margin = (limit.upper - at_rest).min(at_rest - limit.lower).max(0.0);
        f64::from(limits_states && (noise.has_chances || !noise.is_bounded)) * rate_reserve(step) * margin
    }

    fn finish(mut self) -> Result<Condensed> {
        let nodes = &self.tree.nodes;
        let is_by_branch = self.tree.has_long_branches;
        if !is_by_branch {
            self.rows.sort_by_key(|placed| nodes[placed.node].step);
        }
        let earlier = self.tree.earlier();
        let places: std::collections::BTreeMap<_, _> =
            self.rows.iter().enumerate().map(|(place, placed)| ((placed.node, placed.kind), place)).collect();
        let succession = |placed: &Placed| Succession {
            earlier: earlier[placed.node].and_then(|node| places.get(&(node, placed.kind)).copied()),
            is_last: !earlier.contains(&Some(placed.node)),
        };
        let mut chance_backoffs: Vec<(LinearLimit, f64)> = Vec::new();
        for (limit, _) in &self.chance_backoffs {
            let alike = self.chance_backoffs.iter().filter(|(other, _)| other.is_like(limit));
            chance_backoffs.push((limit.clone(), greatest(alike.map(|&(_, backoff)| backoff))));
        }
        Ok(Condensed {
            first_input: self.whitener(&nodes[0])?,
            likeliest: (nodes.iter().take(self.plant.horizon))
                .map(|node| Ok((node.clone(), self.whitener(node)?)))
                .collect::<Result<_>>()?,
            sizes: self.rows.iter().map(|placed| placed.size).collect(),
            qp: nearest_point::Tree {
                variables: self.columns.variables,
                successions: self.rows.iter().map(succession).collect(),
                first_step: self.rows.iter().filter(|placed| placed.node == 0).count(),
                per_step: self.rows.len().div_ceil(if is_by_branch {
                    nodes.len()
                } else {
                    self.plant.horizon
                }),
                is_by_branch,
                tail: 0,
                limits: self.rows.into_iter().map(|placed| placed.row).collect(),
            },
            chance_backoffs,
        })
    }
}

/// The limits on the state of every mode that can follow, each once, with the probability that it applies.
fn arrivals<'p>(plant: &'p JumpPlant, mode: usize, is_last: bool) -> Vec<(&'p LinearLimit, f64)> {
    let mut arrivals: Vec<(&LinearLimit, f64)> = Vec::new();
    for (next, chance) in plant.successors(mode) {
        let finals = plant.finals[next].iter().filter(|_| is_last);
        for limit in plant.limits[next].iter().filter(|limit| !limit.has_input()).chain(finals) {
            match arrivals
                .iter_mut()
                .find(|(other, _)| other.is_like(limit) && other.is_final == limit.is_final)
            {
                Some((_, sum)) => *sum += chance,
                None => arrivals.push((limit, chance)),
            }
        }
    }
    arrivals
}

fn too_noisy(limit: &LinearLimit) -> Diagnostic {
    Diagnostic::new(
        Code::Numerical,
        limit.spans[1],
        "the noise alone may cross this limit's range before an input can answer",
    )
    .help("widen the limit, or ask for it with a probability, as in `require prob(abs(x) <= 1) >= 0.95;`")
}
