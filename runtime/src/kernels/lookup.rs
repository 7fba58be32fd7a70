//! The best first input against a table of cost-to-go bounds and invariant ellipsoids, for a plant that jumps.
//!
//! Each entry's search starts from its own gain's input, and moves only to a point that is evaluated and found better. So
//! the answer is never worse than any of those inputs, however the line searches round.

use super::Real;
use super::affine::{accumulate, add_multiple, dot};
use super::dense::root;

/// Of a line search. They start between the least points of the pieces, which are seldom far apart.
const BISECTIONS: usize = 12;
/// With several inputs, the best entry is searched so many times more.
const ROUNDS: usize = 6;

#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    pub states: usize,
    pub inputs: usize,
    pub modes: usize,
    /// The vertices of the params that are observed, and of the others.
    pub observed: usize,
    pub hidden: usize,
    /// The corners of the set of the next mode's probabilities.
    pub corners: usize,
    pub has_ellipsoids: bool,
}

impl Sizes {
    /// Of [`search`]'s result.
    #[inline(always)]
    pub fn result(self) -> usize {
        let quadratics = self.hidden * self.observed * (self.corners + self.modes);
        2 + 5 * self.inputs + 2 * (self.states + self.inputs) + 3 * quadratics
    }

    #[inline(always)]
    fn factors(self) -> usize {
        (1 + usize::from(self.has_ellipsoids)) * self.states * self.states
    }
}

/// c + 2bt + at² along a line, as [c, b, a].
type Quadratic<T> = [T; 3];

/// The first decides, and then the second.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Score<T> {
    /// The largest level of a next state in an ellipsoid, or 1 if it is inside all.
    level: T,
    bound: T,
}

struct Step<'a, T> {
    sizes: Sizes,
    stage: &'a [T],
    plants: &'a [T],
    follows: &'a [T],
    chances: &'a [T],
    limits: &'a [T],
    /// A signal at a point, and its slope along a direction.
    signal: &'a mut [T],
    costs: &'a mut [Quadratic<T>],
    levels: &'a mut [Quadratic<T>],
    trial: &'a mut [T],
    direction: &'a mut [T],
    origin: &'a mut [T],
}

/// - `result` starts as zeros. It gets the level, the bound and the input; the rest is workspace. There is a plan if the level is 1.
/// - `maps` has affine maps of the input, constant column first: the root of the stage cost, then the next state at each hidden vertex.
/// - `rules` has 1 for each mode that may follow, each corner's probabilities, and the rows of the limits |row · u| ≤ 1.
/// - `table` has, for each entry, next observed vertex and next mode, the lower Cholesky factors of the cost-to-go and the ellipsoid.
/// - `starts` has an input for each entry.
#[inline(always)]
pub fn search<T: Real>(result: &mut [T], sizes: Sizes, maps: &[T], rules: &[T], table: &[T], starts: &[T]) {
    search_all(result, sizes, maps, rules, table, starts);
}

#[inline(always)]
fn search_all<T: Real>(
    mut work: &mut [T],
    sizes: Sizes,
    mut maps: &[T],
    mut rules: &[T],
    table: &[T],
    starts: &[T],
) -> Option<()> {
    let Sizes { states, inputs, modes, observed, hidden, corners, .. } = sizes;
    let outcome = work.split_off_mut(..2)?;
    let best = work.split_off_mut(..inputs)?;
    let point = work.split_off_mut(..inputs)?;
    let mut step = Step {
        sizes,
        stage: maps.split_off(..(states + inputs) * (1 + inputs))?,
        plants: maps,
        follows: rules.split_off(..modes)?,
        chances: rules.split_off(..corners * modes)?,
        limits: rules,
        trial: work.split_off_mut(..inputs)?,
        direction: work.split_off_mut(..inputs)?,
        origin: work.split_off_mut(..inputs)?,
        signal: work.split_off_mut(..2 * (states + inputs))?,
        costs: work.split_off_mut(..3 * hidden * observed * corners)?.as_chunks_mut().0,
        levels: work.as_chunks_mut().0,
    };

    let mut lowest = Score { level: T::MAX, bound: T::MAX };
    let mut chosen: &[T] = &[];
    let entries = table.chunks_exact((observed * modes * sizes.factors()).max(1));
    for (entry, start) in entries.zip(starts.chunks_exact(inputs.max(1))) {
        let rows = step.limits.chunks_exact(inputs.max(1));
        let excess = rows.fold(T::ONE, |most, row| most.greater(dot(row, start).abs()));
        point.iter_mut().zip(start).for_each(|(entry, &value)| *entry = value / excess);
        let score = step.descend(entry, point, inputs);
        if score < lowest {
            (lowest, chosen) = (score, entry);
            copy(best, point);
        }
    }
    for _ in 0..if inputs > 1 && !chosen.is_empty() { ROUNDS } else { 0 } {
        lowest = step.descend(chosen, best, inputs + 1);
    }
    copy(outcome, &[lowest.level, lowest.bound]);
    Some(())
}

impl<T: Real> Step<'_, T> {
    /// Along each input in turn, and then, if `lines` is one more, along the way that those have gone (Hooke and Jeeves, 1961).
    #[inline(always)]
    fn descend(&mut self, entry: &[T], point: &mut [T], lines: usize) -> Score<T> {
        let mut score = Score { level: T::MAX, bound: T::MAX };
        copy(self.origin, point);
        for line in 0..lines {
            for (i, (slope, (&now, &first))) in
                self.direction.iter_mut().zip(point.iter().zip(&*self.origin)).enumerate()
            {
                let on_axis = if i == line { T::ONE } else { T::ZERO };
                *slope = if line < self.sizes.inputs { on_axis } else { now - first };
            }
            copy(self.trial, point);
            score = self.survey::<true>(entry);
            let length = self.best_length();
            add_multiple(self.trial, length, self.direction);
            let tried = self.survey::<false>(entry);
            if tried < score {
                score = tried;
                copy(point, self.trial);
            }
        }
        score
    }

    /// The score of `trial`. If `ALONG`, each bound and level is left as a quadratic along `direction`.
    #[inline(always)]
    fn survey<const ALONG: bool>(&mut self, entry: &[T]) -> Score<T> {
        let Sizes { states, inputs, modes, observed, corners, .. } = self.sizes;
        let (values, slopes) = self.signal.split_at_mut(self.signal.len() / 2);
        apply::<T, ALONG>(values, slopes, self.stage, self.trial, self.direction);
        self.costs.fill([dot(values, values), dot(values, slopes), dot(slopes, slopes)]);
        let (values, slopes) =
            (values.get_mut(..states).unwrap_or_default(), slopes.get_mut(..states).unwrap_or_default());

        let by_plant = self.costs.chunks_exact_mut((observed * corners).max(1));
        let by_plant = by_plant.zip(self.levels.chunks_exact_mut((observed * modes).max(1)));
        for (plant, (costs, levels)) in self.plants.chunks_exact((states * (1 + inputs)).max(1)).zip(by_plant)
        {
            apply::<T, ALONG>(values, slopes, plant, self.trial, self.direction);
            let by_vertex = costs.chunks_exact_mut(corners.max(1)).zip(levels.chunks_exact_mut(modes.max(1)));
            for (vertex, (costs, levels)) in
                entry.chunks_exact((modes * self.sizes.factors()).max(1)).zip(by_vertex)
            {
                let by_mode = vertex.chunks_exact(self.sizes.factors().max(1)).zip(levels).zip(self.follows);
                for (mode, ((factors, level), _)) in
                    by_mode.enumerate().filter(|(_, (_, follows))| **follows > T::ZERO)
                {
                    let (to_go, ellipsoid) = factors.split_at((states * states).min(factors.len()));
                    *level = squared::<T, ALONG>(ellipsoid, values, slopes);
                    let later = squared::<T, ALONG>(to_go, values, slopes);
                    for (cost, chances) in costs.iter_mut().zip(self.chances.chunks_exact(modes.max(1))) {
                        let chance = chances.get(mode).map_or(T::ZERO, |&chance| chance);
                        add_multiple(cost, chance, if ALONG { &later } else { &later[..1] });
                    }
                }
            }
        }

        // NaN must not pass for a plan.
        let is_finite = self.costs.iter().chain(&*self.levels).all(|[value, ..]| value.is_finite());
        let largest =
            |least: T, all: &[Quadratic<T>]| all.iter().fold(least, |most, &[value, ..]| most.greater(value));
        match is_finite {
            true => Score { level: largest(T::ONE, self.levels), bound: largest(T::ZERO, self.costs) },
            false => Score { level: T::MAX, bound: T::MAX },
        }
    }

    /// The step along `direction` to the least bound inside the ellipsoids; or if the line misses them, to the least level.
    #[inline(always)]
    fn best_length(&self) -> T {
        // Far enough inside that rounding does not put the point outside.
        let inside = T::ONE - T::pick(1e-9, 2e-4);
        let mut allowed = [-T::MAX, T::MAX];
        for row in self.limits.chunks_exact(self.sizes.inputs.max(1)) {
            let (value, slope) = (dot(row, self.trial), dot(row, self.direction));
            if slope != T::ZERO {
                let ends = [(-T::ONE - value) / slope, (T::ONE - value) / slope];
                allowed = [
                    allowed[0].greater(ends[0].lesser(ends[1])),
                    allowed[1].lesser(ends[0].greater(ends[1])),
                ];
            }
        }
        let [mut low, mut high] = allowed;
        for &[c, b, a] in self.levels.iter().filter(|[_, _, a]| *a > T::ZERO) {
            let centre = -b / a;
            let square = (inside - c - b * centre) / a;
            let furthest = (centre - low).greater(high - centre);
            if square < T::ZERO {
                (low, high) = (T::MAX, -T::MAX);
                break;
            } else if furthest * furthest > square {
                let half = root(square);
                (low, high) = (low.greater(centre - half), high.lesser(centre + half));
            }
        }
        let (pieces, within) =
            if low <= high { (&*self.costs, [low, high]) } else { (&*self.levels, allowed) };
        least_of_largest(pieces, within)
    }
}

/// Where the largest of these convex pieces is least, within an interval.
#[inline(always)]
fn least_of_largest<T: Real>(pieces: &[Quadratic<T>], [first, last]: [T; 2]) -> T {
    let centres = pieces.iter().filter(|[_, _, a]| *a > T::ZERO).map(|&[_, b, a]| -b / a);
    let [low, high] =
        centres.fold([T::MAX, -T::MAX], |[low, high], centre| [low.lesser(centre), high.greater(centre)]);
    if low > high {
        return T::ZERO;
    }
    let [mut low, mut high] = [low, high].map(|end| end.greater(first).lesser(last));
    for _ in 0..if low < high { BISECTIONS } else { 0 } {
        let middle = T::of(0.5) * (low + high);
        let worst = pieces.iter().fold([-T::MAX, T::ZERO], |worst, &[c, b, a]| {
            let slope = b + a * middle;
            let value = c + (b + slope) * middle;
            if value > worst[0] { [value, slope] } else { worst }
        });
        if worst[1] > T::ZERO { high = middle } else { low = middle }
    }
    T::of(0.5) * (low + high)
}

/// An affine map's values at `point`, and its slopes along `direction`.
#[inline(always)]
fn apply<T: Real, const ALONG: bool>(
    values: &mut [T],
    slopes: &mut [T],
    map: &[T],
    point: &[T],
    direction: &[T],
) {
    let columns = map.get(values.len()..).unwrap_or_default();
    copy(values, map);
    accumulate(values, columns, point);
    slopes.fill(T::ZERO);
    if ALONG {
        accumulate(slopes, columns, direction);
    }
}

/// ‖Lᵀz‖² for a lower triangular L.
#[inline(always)]
fn squared<T: Real, const ALONG: bool>(factor: &[T], values: &[T], slopes: &[T]) -> Quadratic<T> {
    factor.chunks_exact(values.len().max(1)).enumerate().fold([T::ZERO; 3], |[c, b, a], (i, column)| {
        let times =
            |vector: &[T]| dot(column.get(i..).unwrap_or_default(), vector.get(i..).unwrap_or_default());
        let value = times(values);
        if ALONG {
            let slope = times(slopes);
            [c + value * value, b + value * slope, a + slope * slope]
        } else {
            [c + value * value, b, a]
        }
    })
}

#[inline(always)]
fn copy<T: Real>(into: &mut [T], from: &[T]) {
    into.iter_mut().zip(from).for_each(|(entry, &value)| *entry = value);
}
