//! Robust control-invariant sets of a switching system whose mode is observed, by backward reachability (Bertsekas, 1972).
//!
//! After k sweeps, each mode's set holds the states from which some feedback keeps the limits for k steps, whatever the
//! modes and the noise do. A sweep adds only the faces that follow from the last sweep's. Each input is projected out by
//! Fourier–Motzkin elimination. A face that is added leaves some input in reserve, so the sweeps end where the exact ones
//! would only converge (after Rungger and Tabuada, 2017).

use ctl_runtime::affine::dot;

use super::{Face, Polytope};
use crate::Matrix;

/// The least reserve of a new face, as a share of its bound or of 1.
const LEAST_RESERVE: f64 = 1e-6;
/// An entry below this share of the terms that made it has cancelled.
const CANCELLED: f64 = 1e-12;
/// A linear program costs about as much as if it had so many more faces.
const OVERHEAD: usize = 100;

/// Its signals are the state, some carried values, and the input. Faces keep their entries on the carried values, but are
/// compared with those at zero. The signals should be of like size, and a limit's row in units of its distance.
#[derive(Clone)]
pub struct System {
    pub states: usize,
    pub carried: usize,
    pub inputs: usize,
    pub modes: Vec<Mode>,
    /// The share of a face's bound, or of 1, that each step leaves for rounding.
    pub rounding: f64,
    /// Nothing is said of a state with a larger entry.
    pub range: f64,
}

#[derive(Clone)]
pub struct Mode {
    /// On all the signals.
    pub with_input: Vec<Condition>,
    /// On the state with which the mode is entered, and the carried values.
    pub on_arrival: Vec<Face>,
    pub motions: Vec<Motion>,
    pub successors: Vec<usize>,
}

/// The next state and carried values are `map` · signals + `offset` + `spread` · w, for any w with entries from −1 to 1.
#[derive(Clone)]
pub struct Motion {
    pub map: Matrix,
    pub offset: Vec<f64>,
    pub spread: Matrix,
}

#[derive(Clone)]
pub struct Condition {
    pub face: Face,
    /// Of one with an input: what a set's face that follows from it will leave unused.
    pub reserve: f64,
    /// How much of its bound the reserves of the earlier sweeps have taken.
    pub backoff: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// No state keeps the limits for so many steps.
    Empty,
    TooLarge,
}

/// The conditions on a state and its first inputs, and how many of them have been passed on.
#[derive(Clone, Default)]
struct Level {
    conditions: Vec<Condition>,
    passed_on: usize,
}

pub struct Search<'s> {
    system: &'s System,
    /// For each mode and each number of inputs. That of none is the mode's set.
    levels: Vec<Vec<Level>>,
    most_faces: usize,
    /// The entries that linear programs may still read.
    work: usize,
}

impl System {
    /// The condition on the signals under which this motion ends within `next`.
    fn before(&self, next: &Condition, motion: &Motion) -> Condition {
        let row = Matrix::from_rows(&[&next.face.row]);
        let noise: f64 = (&row * &motion.spread).as_slice().iter().map(|effect| effect.abs()).sum();
        let margin = noise + self.rounding_of(&next.face);
        let bound = next.face.bound - dot(&next.face.row, &motion.offset) - margin;
        let face = Face { row: row.product_without_dust(&motion.map).row(0), bound };
        Condition { face, reserve: 0.0, backoff: next.backoff }
    }

    fn rounding_of(&self, face: &Face) -> f64 {
        self.rounding * face.bound.abs().max(1.0)
    }

    /// Without the carried values, and on so many inputs.
    fn compared(&self, face: &Face, inputs: usize) -> Face {
        let mut row = [&face.row[..self.states], &face.row[self.states + self.carried..]].concat();
        row.resize(self.states + inputs, 0.0);
        Face { row, bound: face.bound }
    }
}

impl Condition {
    fn last(&self) -> f64 {
        self.face.row[self.face.row.len() - 1]
    }

    /// The sum with `other` in which the last input cancels. The one with the larger part in the state keeps its scale.
    fn eliminating(&self, other: &Self, states: usize) -> Self {
        let ratio = -self.last() / other.last();
        let length = |condition: &Self| Matrix::column(&condition.face.row[..states]).largest();
        let is_limit = |condition: &Self| condition.reserve > 0.0;
        let keeps_own = match (is_limit(self), is_limit(other)) {
            (own, others) if own != others => others,
            _ => length(self) >= ratio * length(other),
        };
        let [own, others] = if keeps_own { [1.0, ratio] } else { [ratio.recip(), 1.0] };
        let mix = |a: f64, b: f64| own * a + others * b;
        let entry = |(&a, &b): (&f64, &f64)| {
            if mix(a, b).abs() <= CANCELLED * mix(a.abs(), b.abs()) { 0.0 } else { mix(a, b) }
        };
        let row = self.face.row.iter().zip(&other.face.row).map(entry).collect();
        Self {
            face: Face { row, bound: mix(self.face.bound, other.face.bound) },
            reserve: mix(self.reserve, other.reserve),
            backoff: mix(self.backoff, other.backoff),
        }
    }
}

impl<'s> Search<'s> {
    /// From the limits on arrival.
    pub fn new(system: &'s System, most_faces: usize, work: usize) -> Self {
        let exact = |face: &Face| Condition { face: face.clone(), reserve: 0.0, backoff: 0.0 };
        let sets = system.modes.iter().map(|mode| mode.on_arrival.iter().map(exact).collect());
        Self::resumed(system, sets.collect(), most_faces, work)
    }

    /// From these sets. They are invariant if the first sweep says so.
    pub fn resumed(system: &'s System, sets: Vec<Vec<Condition>>, most_faces: usize, work: usize) -> Self {
        let levels = |(mode, set): (&Mode, Vec<Condition>)| {
            let mut levels = vec![Level::default(); system.inputs + 1];
            levels[0].conditions = set;
            levels[system.inputs].conditions = mode.with_input.clone();
            levels
        };
        Self { system, levels: system.modes.iter().zip(sets).map(levels).collect(), most_faces, work }
    }

    pub fn sets(&self) -> Vec<Vec<Condition>> {
        self.levels.iter().map(|levels| levels[0].conditions.clone()).collect()
    }

    /// Looks one step further. Returns the most that a new face has cut off, as a share of its bound or of 1; so zero once
    /// the sets are invariant.
    pub fn sweep(&mut self) -> Result<f64, Stop> {
        let system = self.system;
        let news: Vec<Vec<Condition>> = self.levels.iter_mut().map(|levels| levels[0].take_new()).collect();
        let mut deepest = 0.0_f64;
        for (index, mode) in system.modes.iter().enumerate() {
            let mut candidates = self.leading_into(mode, &news);
            for inputs in (1..=system.inputs).rev() {
                let within = self.polytope(&self.levels[index][0].conditions, inputs);
                let mut level = std::mem::take(&mut self.levels[index][inputs]);
                self.admit(&mut level, candidates, within, inputs)?;
                candidates = level.projected(system.states);
                self.levels[index][inputs] = level;
            }
            let mut set = std::mem::take(&mut self.levels[index][0]);
            deepest = deepest.max(self.admit(&mut set, candidates, self.polytope(&[], 0), 0)?);
            if set.conditions.len() > self.most_faces {
                return Err(Stop::TooLarge);
            }
            self.levels[index][0] = set;
        }
        Ok(deepest)
    }

    /// The conditions on this mode's signals that keep the next state within `sets`, but for those that others imply.
    pub fn first_step(&mut self, mode: usize, sets: &[Vec<Condition>]) -> Result<Vec<Condition>, Stop> {
        let system = self.system;
        let mode = &system.modes[mode];
        let mut level = Level::default();
        let within = self.polytope(&mode.with_input, system.inputs);
        self.admit(&mut level, self.leading_into(mode, sets), within, system.inputs)?;
        Ok(level.conditions)
    }

    fn leading_into(&self, mode: &Mode, sets: &[Vec<Condition>]) -> Vec<Condition> {
        let next = mode.successors.iter().flat_map(|&successor| &sets[successor]);
        next.flat_map(|next| mode.motions.iter().map(|motion| self.system.before(next, motion))).collect()
    }

    /// Within the system's range.
    fn polytope(&self, conditions: &[Condition], inputs: usize) -> Polytope {
        let system = self.system;
        let axes = Matrix::identity(system.states + inputs);
        let sides = (0..system.states).map(|i| Face { row: axes.row(i), bound: system.range });
        let own = conditions.iter().map(|condition| system.compared(&condition.face, inputs));
        Polytope::new(sides.flat_map(|side| [side.mirrored(), side]).chain(own))
    }

    /// How much `face` cuts off, as a share of its bound or of 1.
    fn depth(&mut self, set: &Polytope, face: &Face) -> Result<f64, Stop> {
        let work = (set.faces.len() + OVERHEAD) * face.row.len();
        self.work = self.work.checked_sub(work).ok_or(Stop::TooLarge)?;
        match set.support(&face.row) {
            f64::NEG_INFINITY => Err(Stop::Empty),
            support => Ok((support - face.bound) / face.bound.abs().max(1.0)),
        }
    }

    /// Adds the candidates that cut the level `within` a set, and drops what they make redundant. Returns the deepest cut.
    fn admit(
        &mut self,
        level: &mut Level,
        candidates: Vec<Condition>,
        mut within: Polytope,
        inputs: usize,
    ) -> Result<f64, Stop> {
        let system = self.system;
        // What is overlooked here stays well within what each step leaves for rounding.
        let tolerance = 0.1 * system.rounding;
        let start = within.faces.len();
        within
            .faces
            .extend(level.conditions.iter().map(|condition| system.compared(&condition.face, inputs)));
        let mut deepest = 0.0_f64;
        for mut candidate in candidates {
            let depth = self.depth(&within, &system.compared(&candidate.face, inputs))?;
            if depth <= tolerance {
                continue;
            }
            deepest = deepest.max(depth);
            if inputs == 0 {
                let least = LEAST_RESERVE * candidate.face.bound.abs().max(1.0);
                let reserve = std::mem::take(&mut candidate.reserve).max(least);
                candidate.face.bound -= reserve;
                candidate.backoff += reserve;
            }
            within.faces.push(system.compared(&candidate.face, inputs));
            level.conditions.push(candidate);
        }
        for index in (0..level.conditions.len()).rev().filter(|_| deepest > 0.0) {
            let face = within.faces.remove(start + index);
            if self.depth(&within, &face)? > 0.0 {
                within.faces.insert(start + index, face);
            } else {
                level.conditions.remove(index);
                level.passed_on -= usize::from(index < level.passed_on);
            }
        }
        // Only a search in the whole set tells that its last face has left nothing.
        self.depth(&within, &Face { row: vec![1.0; system.states + inputs], bound: 0.0 })?;
        Ok(deepest)
    }
}

impl Level {
    fn take_new(&mut self) -> Vec<Condition> {
        let first = std::mem::replace(&mut self.passed_on, self.conditions.len());
        self.conditions[first..].to_vec()
    }

    /// What its new conditions say once the last input is free.
    fn projected(&mut self, states: usize) -> Vec<Condition> {
        let first = self.passed_on;
        let mut shadows = Vec::new();
        for (index, new) in (first..).zip(self.take_new()) {
            let opposite = self.conditions[..index].iter().filter(|other| other.last() * new.last() < 0.0);
            shadows.extend(opposite.map(|other| new.eliminating(other, states)));
            shadows.extend((new.last() == 0.0).then_some(new));
        }
        for shadow in &mut shadows {
            shadow.face.row.pop();
        }
        shadows
    }
}
