//! Solves for the signals at which a plant rests.

use ctl_numerics::roots::{Equations, descend};
use ctl_numerics::{Matrix, Time};

use super::{AS_TYPED, Plant, Point, Role};
use crate::front::expr::{Graph, Slot, Tape, Term};

/// The sizes that a search starts from, beside zero and that of the given values. They are far apart, since
/// nothing else tells the model's units.
const STARTS: [f64; 6] = [1.0, 10.0, 0.1, 300.0, 1e-3, 1e4];
/// Two roots are one if they agree to this share. A double root is only found to the root of the rounding.
const SAME_ROOT: f64 = 1e-6;
/// By this share a signal is moved, to see how large a part it has in an equation.
const PROBE: f64 = 1e-6;

/// That `term` is `value`, plus what the slot `kept` holds.
#[derive(Clone, Copy)]
pub struct Condition {
    pub term: Term,
    pub value: f64,
    pub kept: Option<Slot>,
}

/// Conditions on some unknown entries of a point, at which every signal's past is its present.
pub struct Balance<'a> {
    plant: &'a Plant,
    conditions: Vec<Condition>,
    terms: Tape,
    /// Of the plant's delayed values.
    sources: Tape,
    known: &'a Point,
    unknowns: &'a [Slot],
}

pub enum Roots {
    /// With the index of a condition that fails.
    None(usize),
    One(Point),
    /// With a slot in which they differ, and two of its values.
    Several(Slot, [f64; 2]),
}

impl Plant {
    /// That each state entry stays as it is.
    pub fn resting_conditions(&self) -> Vec<Condition> {
        let condition = |(&term, slot)| Condition {
            term,
            value: 0.0,
            kept: (self.time == Time::Discrete).then_some(slot),
        };
        self.dynamics.iter().zip(self.slots(Role::is_state)).map(condition).collect()
    }

    /// Whether a condition depends on any of these slots, now or earlier.
    pub fn involves(&self, graph: &Graph, condition: &Condition, slots: &[Slot]) -> bool {
        let tape = Tape::new(graph, &[condition.term]);
        let sources: Vec<Term> = self.delayed_in(&tape).iter().map(|delayed| delayed.source).collect();
        tape.reads(slots).or(Tape::new(graph, &sources).reads(slots)).is_some()
            || condition.kept.is_some_and(|slot| slots.contains(&slot))
    }
}

impl<'a> Balance<'a> {
    pub fn new(
        graph: &Graph,
        plant: &'a Plant,
        conditions: Vec<Condition>,
        known: &'a Point,
        unknowns: &'a [Slot],
    ) -> Self {
        let terms = Tape::new(graph, &Vec::from_iter(conditions.iter().map(|condition| condition.term)));
        let sources = Tape::new(graph, &Vec::from_iter(plant.delayed.iter().map(|delayed| delayed.source)));
        Self { plant, conditions, terms, sources, known, unknowns }
    }

    /// Searches from several starts. Only the `wanted` unknowns must come out alike; the others, such as an integrator
    /// inside a `tf`, may rest anywhere, and stay as near to zero as they can.
    pub fn solve(&self, wanted: &[Slot]) -> Roots {
        let mut first: Option<(f64, Point)> = None;
        let mut failed = None;
        for (size, start) in self.starts() {
            let point = self.point(&descend(self, start));
            if let Some(condition) = self.unmet(&point) {
                failed.get_or_insert(condition);
                continue;
            }
            let (first_size, root) = first.get_or_insert((size, point.clone()));
            // A root at zero has no size to be judged by, so the start lends one.
            let floor = SAME_ROOT * size.max(*first_size);
            let differs = |&&slot: &&Slot| {
                (root[slot] - point[slot]).abs()
                    > SAME_ROOT * root[slot].abs().max(point[slot].abs()).max(floor)
            };
            if let Some(&slot) = wanted.iter().find(differs) {
                return Roots::Several(slot, [root[slot], point[slot]]);
            } else if wanted.is_empty() {
                break;
            }
        }
        first.map_or_else(|| Roots::None(failed.unwrap_or_default()), |(_, root)| Roots::One(root))
    }

    /// Each with its size. The entries differ, in either order, so that a term such as `sqrt(a - b)` has a slope at some.
    fn starts(&self) -> Vec<(f64, Vec<f64>)> {
        let count = self.unknowns.len();
        let start = |size: f64, is_rising: bool| {
            let entry =
                |j: usize| size * (1.0 + (if is_rising { j } else { count - j }) as f64 / count as f64);
            (size.abs(), (0..count).map(entry).collect())
        };
        let given = self.plant.variables().into_iter().map(|slot| self.known[slot].abs()).fold(0.0, f64::max);
        let beside_given = [1.5 * given, 0.3 * given].into_iter().filter(|&size| size > 0.0);
        let sizes = STARTS.into_iter().chain(beside_given).flat_map(|size| [size, -size]);
        let others = sizes.flat_map(|size| [start(size, true), start(size, false)]);
        // Affine equations have a root from every start or from none, and a second start shows any freedom.
        let is_affine = self.terms.beyond(&self.slots(), 0..=1).is_none();
        [(0.0, vec![0.0; count])]
            .into_iter()
            .chain(others.take(if is_affine { 2 } else { usize::MAX }))
            .collect()
    }

    /// The unknowns, and then the delayed values.
    fn slots(&self) -> Vec<Slot> {
        self.unknowns.iter().copied().chain(self.plant.delayed.iter().map(|delayed| delayed.slot)).collect()
    }

    fn point(&self, unknowns: &[f64]) -> Point {
        let mut point = self.known.clone();
        self.unknowns.iter().zip(unknowns).for_each(|(&slot, &value)| point[slot] = value);
        let earlier = self.sources.at(&point);
        self.plant.delayed.iter().zip(earlier).for_each(|(delayed, value)| point[delayed.slot] = value);
        point
    }

    fn residuals_at(&self, point: &[f64]) -> Vec<f64> {
        let residual =
            |(own, term): (&Condition, f64)| term - own.value - own.kept.map_or(0.0, |slot| point[slot]);
        self.conditions.iter().zip(self.terms.at(point)).map(residual).collect()
    }

    /// The first condition whose residual is more than the signals' digits, as typed, account for.
    fn unmet(&self, point: &Point) -> Option<usize> {
        let residuals = self.residuals_at(point);
        let mut parts = vec![0.0; residuals.len()];
        for slot in self.plant.variables() {
            let mut moved = point.clone();
            moved[slot] *= 1.0 - PROBE;
            for (i, residual) in self.residuals_at(&moved).into_iter().enumerate() {
                // `max` drops what is no number.
                parts[i] += ((residual - residuals[i]).abs() / PROBE).max(0.0);
            }
        }
        (0..residuals.len()).find(|&i| !residuals[i].is_finite() || residuals[i].abs() > AS_TYPED * parts[i])
    }
}

impl Equations for Balance<'_> {
    fn residuals(&self, unknowns: &[f64]) -> Vec<f64> {
        self.residuals_at(&self.point(unknowns))
    }

    fn jacobian(&self, unknowns: &[f64]) -> Option<Matrix> {
        let point = self.point(unknowns);
        let tied =
            Matrix::identity(unknowns.len()).above(&self.sources.jacobian(&point, self.unknowns).ok()?);
        let kept = Matrix::from_fn(self.conditions.len(), unknowns.len(), |i, j| {
            f64::from(self.conditions[i].kept == Some(self.unknowns[j]))
        });
        Some(self.terms.jacobian(&point, &self.slots()).ok()? * tied - kept)
    }
}
