//! The first step's rows that answer for every path of modes and params, and not only for those in the tree.
//!
//! Where it can be found, they keep the next state in a robust control-invariant set. Otherwise they keep it where the
//! limits can be held for as many steps as are affordable.

use ctl_numerics::Matrix;
use ctl_numerics::polytope::Face;
use ctl_numerics::polytope::controlled::{Condition, Mode, Motion, Search, Stop, System};

use super::plant::{JumpPlant, is_hard};
use super::scale::Scale;
use crate::certify::{Claim, Guarantee};
use crate::front::model::LinearLimit;
use crate::problem::Plant;
use crate::tamper::tamper;

/// The sets are exact for states up to this many times as costly as the nearest limit.
const RANGE: f64 = 1e3;
/// The share of an input's distance to its limit that the sets leave in reserve.
const RESERVE: f64 = 0.01;
/// In one mode's set, if it is invariant and if it is not. Each becomes a row for each vertex of the params.
const MOST_FACES: [usize; 2] = [250, 80];
/// Of the states that the limits depend on.
const MOST_STATES: usize = 12;
/// The entries that the linear programs of a search may read: about a second's worth.
const WORK: usize = 60_000_000;

/// value ≤ bound, for a row on the state, the whole forcing but for its 1, and the input.
pub struct Row {
    pub value: Matrix,
    pub bound: f64,
    /// How much of its bound it may give up.
    pub backoff: f64,
    /// About the distance of the limits that it follows from.
    pub size: f64,
}

impl Row {
    /// Whether none of so many inputs moves it.
    pub fn is_settled(&self, inputs: usize) -> bool {
        self.value.column_range(self.value.cols() - inputs..self.value.cols()).is_zero()
    }
}

/// The plant and some of its limits, in the coordinates of the sets.
pub struct Reachability {
    system: System,
    /// From the state, the whole forcing but for its 1, and the input, to the system's signals.
    coordinates: Matrix,
}

pub struct Sets {
    sets: Vec<Vec<Condition>>,
    /// For how many steps the limits can be held from them. `None` is for ever.
    pub steps: Option<usize>,
    /// Why the search ended before that, if it did.
    pub stop: Option<Stop>,
}

impl Reachability {
    /// `bounded` gives the limits on the state that count, with any back-off. `None` if they depend on too many states.
    pub fn new(
        plant: &JumpPlant,
        scale: &Scale,
        bounded: &dyn Fn(&LinearLimit) -> Option<LinearLimit>,
    ) -> Option<Self> {
        let problem = &plant.lowered.problem;
        let counted = |limit: &LinearLimit| match limit.has_input() {
            true => Some(limit.clone()).filter(is_hard),
            false => bounded(limit),
        };
        let limits: Vec<Vec<LinearLimit>> =
            plant.limits.iter().map(|limits| limits.iter().filter_map(counted).collect()).collect();
        let (kept, copies) = needed_states(plant, limits.iter().flatten());
        (1..=MOST_STATES).contains(&kept.len()).then_some(())?;

        let carried = problem.parameter_size() - problem.states.len();
        let input_units = &scale.units[problem.states.len()..];
        let units = Vec::from_iter(kept.iter().map(|&state| scale.units[state]));
        let to_states = Matrix::identity(problem.states.len()).select_columns(&kept).t();
        let to_states = Matrix::diagonal(&units).inverse()? * to_states;
        let from_states = copies * Matrix::diagonal(&units);
        let whole = |states: &Matrix, inputs: &Matrix| {
            states.block_diagonal(&Matrix::identity(carried)).block_diagonal(inputs)
        };
        let from_signals = whole(&from_states, &Matrix::diagonal(input_units));
        let reader = Reader { plant, scale, to_states: &to_states, from_signals: &from_signals };
        let modes = limits.iter().enumerate().map(|(mode, limits)| reader.mode(mode, limits)).collect();
        Some(Self {
            system: System {
                states: kept.len(),
                carried,
                inputs: problem.inputs(),
                modes,
                rounding: 2.0 * scale.rounding,
                range: RANGE,
            },
            coordinates: whole(&to_states, &Matrix::diagonal(input_units).inverse()?),
        })
    }

    /// Invariant sets, if they are `sought` and found. Otherwise those for at most `steps` steps, or for `least` if the
    /// limits cannot be held for ever.
    pub fn sets(&self, is_sought: bool, [least, steps]: [usize; 2]) -> Sets {
        let mut search = Search::new(&self.system, MOST_FACES[0], WORK);
        let mut found = vec![search.sets()];
        let mut stop = None;
        for step in 1.. {
            if !is_sought && (step > steps || step > found.len()) {
                break;
            }
            match search.sweep() {
                Ok(0.0) if is_sought => return Sets { sets: search.sets(), steps: None, stop: None },
                Ok(0.0) => break,
                Ok(_) => {}
                Err(reason) => {
                    stop = Some(reason);
                    break;
                }
            }
            if step <= steps && step == found.len() {
                let sets = search.sets();
                found.extend(sets.iter().all(|set| set.len() <= MOST_FACES[1]).then_some(sets));
            }
        }
        if stop == Some(Stop::Empty) {
            found.truncate(least + 1);
        }
        Sets { steps: Some(found.len() - 1), sets: found.pop().unwrap_or_default(), stop }
    }

    /// Those that keep the next state within the sets, from this mode.
    pub fn rows(&self, sets: &Sets, mode: usize) -> Result<Vec<Row>, Stop> {
        let conditions = Search::new(&self.system, usize::MAX, usize::MAX).first_step(mode, &sets.sets)?;
        let row = |Condition { face, backoff, .. }: Condition| Row {
            value: Matrix::from_rows(&[&face.row]) * &self.coordinates,
            bound: face.bound,
            // A proof needs the reserves. Of the rounding, half is for the plan and half for the step.
            backoff: 0.25 * self.system.rounding + if sets.steps.is_some() { backoff } else { 0.0 },
            size: face.bound.abs().max(1.0),
        };
        Ok(conditions.into_iter().map(row).collect())
    }

    /// By one whole sweep from scratch.
    pub fn invariance(&self, sets: &Sets) -> Claim {
        let mut sets = sets.sets.clone();
        tamper("sets", sets.iter_mut().flatten().map(|condition| &mut condition.face.bound));
        // The search has left twice this much for rounding.
        let system = System { rounding: 0.5 * self.system.rounding, ..self.system.clone() };
        let cut = Search::resumed(&system, sets, usize::MAX, usize::MAX).sweep().unwrap_or(f64::NAN);
        let text = format!(
            "each mode has a set, as far as {RANGE:e} times the nearest limit, from which some input keeps the hard limits and leads into the next mode's set, whatever the modes, the params and the noise do; so after a step that does not fail, every later one has a plan"
        );
        Claim::proved(text, system.rounding.min(0.1 * system.rounding - cut))
            .of(Guarantee::RecursiveFeasibility)
    }
}

struct Reader<'r> {
    plant: &'r JumpPlant<'r>,
    scale: &'r Scale,
    to_states: &'r Matrix,
    from_signals: &'r Matrix,
}

impl Reader<'_> {
    fn mode(&self, mode: usize, limits: &[LinearLimit]) -> Mode {
        let (with_input, on_arrival): (Vec<_>, Vec<_>) = limits.iter().partition(|limit| limit.has_input());
        let arrival = |face: Face| Face { row: face.row[..face.row.len() - self.inputs()].to_vec(), ..face };
        let reserved = |face: Face| Condition { face, reserve: RESERVE, backoff: 0.0 };
        let successors: Vec<usize> = self.plant.successors(mode).map(|(next, _)| next).collect();
        // Between two samples, any mode that a continuous chain can reach may act.
        let acting = match self.plant.lowered.problem.chain.between_samples {
            Some(_) => successors.clone(),
            None => vec![mode],
        };
        let plants = acting.into_iter().flat_map(|mode| self.plant.extremes(mode));
        Mode {
            with_input: with_input.into_iter().flat_map(|limit| self.faces(limit)).map(reserved).collect(),
            on_arrival: on_arrival.into_iter().flat_map(|limit| self.faces(limit)).map(arrival).collect(),
            motions: plants.map(|plant| self.motion(plant)).collect(),
            successors,
        }
    }

    fn inputs(&self) -> usize {
        self.plant.lowered.problem.inputs()
    }

    /// In units of its distance.
    fn faces(&self, limit: &LinearLimit) -> Vec<Face> {
        let problem = &self.plant.lowered.problem;
        let signals =
            problem.known_at(0).block_diagonal(&Matrix::identity(self.inputs())) * self.from_signals;
        let per_distance = self.scale.distance(limit).recip();
        let row = (Matrix::from_rows(&[&limit.row]) * signals * per_distance).row(0);
        let [lower, upper] =
            [limit.lower, limit.upper].map(|bound| (bound - self.scale.at_rest(limit)) * per_distance);
        let sides = [Face { row: row.clone(), bound: upper }, Face { row, bound: -lower }.mirrored()];
        sides.into_iter().filter(|face| face.bound.is_finite()).collect()
    }

    fn motion(&self, plant: &Plant) -> Motion {
        let problem = &self.plant.lowered.problem;
        let states = problem.states.len();
        let signals = states + self.inputs();
        let motion = self.to_states * self.plant.motion(plant);
        let forced = motion.column_range(signals..motion.cols()) * problem.exogenous.forcing_at(0);
        let carried = forced.cols() - 1;
        let next = motion
            .column_range(0..states)
            .beside(&forced.column_range(1..1 + carried))
            .beside(&motion.column_range(states..signals));
        let moved_on = Matrix::zeros(carried, states)
            .beside(&problem.exogenous.moved_on())
            .beside(&Matrix::zeros(carried, self.inputs()));
        // A state is read as a real value, which rounds at its own size.
        let readings =
            Matrix::diagonal(&problem.operating_known().as_slice()[..states]) * (2.0 * self.scale.rounding);
        let spread = self.to_states * self.plant.noise.spread(plant).beside(&readings);
        Motion {
            map: next.above(&moved_on) * self.from_signals,
            offset: [forced.column_range(0..1).as_slice(), &vec![0.0; carried]].concat(),
            spread: spread.above(&Matrix::zeros(carried, spread.cols())),
        }
    }
}

/// The states that these limits depend on, with one of any two that remember the same input; and the state from those.
fn needed_states<'l>(
    plant: &JumpPlant,
    limits: impl Iterator<Item = &'l LinearLimit>,
) -> (Vec<usize>, Matrix) {
    let problem = &plant.lowered.problem;
    let states = problem.states.len();
    let plants = (0..problem.modes.len()).flat_map(|mode| plant.extremes(mode));
    let motions: Vec<Matrix> = plants.map(|plant| plant.dynamics.whole()).collect();
    let are_copies = |i: usize, j: usize| {
        i == j
            || i >= problem.augmented_states()
                && problem.input_behind(i) == problem.input_behind(j)
                && motions.iter().all(|motion| motion.row(i) == motion.row(j))
    };
    let original = |i: usize| (0..i).find(|&j| are_copies(i, j)).unwrap_or(i);

    let mut kept = Vec::new();
    let mut waiting = Vec::from_iter(limits.flat_map(|limit| (0..states).filter(|&i| limit.row[i] != 0.0)));
    while let Some(state) = waiting.pop().map(original) {
        if !kept.contains(&state) {
            kept.push(state);
            waiting.extend((0..states).filter(|&j| motions.iter().any(|motion| motion[(state, j)] != 0.0)));
        }
    }
    kept.sort_unstable();
    let originals = Vec::from_iter((0..states).map(original));
    let copies = Matrix::from_fn(states, kept.len(), |i, j| f64::from(originals[i] == kept[j]));
    (kept, copies)
}
