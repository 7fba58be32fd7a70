//! Value iteration on a map that recursive least squares learns: from φ, the products of z = (x, u) and then a 1, to
//! the products of the next state. Products are listed zᵢzⱼ for i ≤ j, row by row.

use super::super::Status;
use super::gate::{Gate, Verdict};
use super::{Arena, View, dither};

/// So many sweeps in a row must succeed before the gain is used.
const SETTLED_SWEEPS: f64 = 100.0;
/// For weights of up to 1; it grows with them.
const LARGEST_P: f64 = 1e12;
/// A reading is wild at this many times the largest so far. At the first call, that many times the dither is allowed.
const WILD: f64 = 8.0;
const FIRST_ALLOWANCE: f64 = 100.0;

#[derive(Clone, Copy, Debug)]
pub struct Problem {
    pub states: usize,
    pub inputs: usize,
    pub prior: f64,
    /// The half-width of the dither.
    pub dither: f64,
    pub explore: usize,
}

pub struct Learner<'a> {
    problem: Problem,
    weight: &'a [f64],
    baseline: &'a [f64],
    /// The last gain that a sweep found.
    pub policy: View<'a>,
    pub p: View<'a>,
    pub map: View<'a>,
    /// The map applied to P. Its last entry estimates the average cost.
    pub theta: View<'a>,
    /// G: the inverse of the regressors' Gram matrix.
    spread: View<'a>,
    /// φ of the last call, and Gφ.
    regressor: View<'a>,
    direction: View<'a>,
    error: View<'a>,
    /// z of the last call, above the state that followed.
    transition: View<'a>,
    z: View<'a>,
    h: View<'a>,
    gain: View<'a>,
    factor: View<'a>,
    calls: View<'a>,
    settled_sweeps: View<'a>,
    seed: View<'a>,
    is_frozen: View<'a>,
    /// Each state entry's largest magnitude so far, and how much further the wild readings in a row have raised the bound.
    peaks: View<'a>,
    doubt: View<'a>,
    /// Whether `regressor` is fit to learn from.
    has_regressor: View<'a>,
    gate: Gate<'a>,
    pub memory_size: usize,
}

/// The place of each product, with its position in the list.
pub fn pairs(size: usize) -> impl Iterator<Item = (usize, (usize, usize))> {
    (0..size).flat_map(move |i| (i..size).map(move |j| (i, j))).enumerate()
}

impl<'a> Learner<'a> {
    /// The tables are stored by columns: the stage cost's weight on z, and K of the law that applies while learning.
    pub fn new(problem: Problem, [weight, baseline]: [&'a [f64]; 2], memory: &'a mut [f64]) -> Self {
        let (n, m, mut arena) = (problem.states, problem.inputs, Arena::new(memory));
        let (q, products) = ((n + m) * (n + m + 1) / 2 + 1, n * (n + 1) / 2);
        let [policy, gain] = arena.matrices(m, n);
        let [p, factor] = arena.matrices(n, n);
        let [theta, regressor, direction] = arena.matrices(q, 1);
        let [calls, settled_sweeps, seed, is_frozen, doubt, has_regressor] = arena.matrices(1, 1);
        let [map, spread, error, transition, h] =
            [(q, products), (q, q), (products, 1), (2 * n + m, 1), (n + m, n + m)]
                .map(|(rows, cols)| arena.matrix(rows, cols));
        let learner = Self {
            problem,
            weight,
            baseline,
            policy,
            p,
            map,
            theta,
            spread,
            regressor,
            direction,
            error,
            transition,
            z: transition.row_range(0..n + m),
            h,
            gain,
            factor,
            calls,
            settled_sweeps,
            seed,
            is_frozen,
            peaks: arena.matrix(n, 1),
            doubt,
            has_regressor,
            gate: Gate::new(n, m, &mut arena),
            memory_size: arena.used,
        };
        if calls.value() == 0.0 {
            learner.forget();
        }
        learner
    }

    pub fn step(&self, x: &[f64], u: &mut [f64]) -> Status {
        let n = self.problem.states;
        let state = self.transition.row_range(self.z.rows..self.transition.rows).load(x);
        let mut learns = self.is_frozen.value() == 0.0 && self.admits(state);
        let verdict = (learns && self.has_regressor.value() > 0.0).then(|| self.gate.judge(self.transition));
        // Either end of an outlier may be the glitch.
        learns &= verdict != Some(Verdict::Outlier);
        if verdict == Some(Verdict::Relearn) {
            self.forget();
        } else if verdict == Some(Verdict::Sound) && self.update(state) {
            if self.sweep() {
                self.settled_sweeps.put(self.settled_sweeps.value() + 1.0);
            } else {
                self.restart();
            }
            let is_due = self.calls.value() >= self.problem.explore as f64;
            self.is_frozen.put(f64::from(is_due && self.settled_sweeps.value() >= SETTLED_SWEEPS));
        }
        self.z.row_range(0..n).copy(state);
        let input = self.z.row_range(n..self.z.rows);
        let is_frozen = self.is_frozen.value() > 0.0;
        if is_frozen {
            input.zero().add_product(-1.0, self.policy, state);
        } else {
            input.fill(|_, _| self.problem.dither * dither(self.seed));
            input.add_product(-1.0, self.gain.load(self.baseline), state);
            self.form_regressor();
            self.has_regressor.put(f64::from(learns));
            self.calls.put(self.calls.value() + 1.0);
        }
        u.iter_mut().zip(input.entries()).for_each(|(entry, value)| *entry = value);
        if is_frozen { Status::Optimal } else { Status::Learning }
    }

    /// The last input acted with this added. The map is learnt off-policy, so that move teaches as much as any.
    pub fn amend(&self, change: &[f64]) {
        let input = self.z.row_range(self.problem.states..self.z.rows);
        change.iter().enumerate().for_each(|(i, change)| input.set(i, 0, input.get(i, 0) + change));
        self.form_regressor();
    }

    fn form_regressor(&self) {
        self.regressor.fill(|_, _| 1.0);
        pairs(self.z.rows)
            .for_each(|(k, (i, j))| self.regressor.set(k, 0, self.z.get(i, 0) * self.z.get(j, 0)));
    }

    /// Stops a wild reading even before the gate can judge. A level that lasts is let in after a few calls.
    fn admits(&self, state: View) -> bool {
        let (floor, leeway) =
            (FIRST_ALLOWANCE * self.problem.dither / (1.0 + self.calls.value()), 1.0 + self.doubt.value());
        let is_usual =
            (0..state.rows).all(|i| state.get(i, 0).abs() <= leeway * floor.max(WILD * self.peaks.get(i, 0)));
        self.doubt.put(if is_usual { 0.0 } else { 2.0 * leeway - 1.0 });
        if is_usual {
            self.peaks.fill(|i, _| self.peaks.get(i, 0).max(state.get(i, 0).abs()));
        }
        is_usual
    }

    fn forget(&self) {
        self.map.zero();
        self.spread.fill(|i, j| if i == j { self.problem.prior } else { 0.0 });
        self.policy.load(self.baseline);
        self.restart();
    }

    fn restart(&self) {
        self.p.copy(self.h.load(self.weight));
        self.settled_sweeps.put(0.0);
    }

    /// Takes in the move from the last call to `state`, unless that would not be finite.
    fn update(&self, state: View) -> bool {
        pairs(state.rows).for_each(|(k, (i, j))| self.error.set(k, 0, state.get(i, 0) * state.get(j, 0)));
        let error = self.error.add_product(-1.0, self.map.t(), self.regressor);
        let direction = self.direction.product(self.spread, self.regressor);
        let share = 1.0 / (1.0 + self.regressor.dot(direction));
        let is_sound = share > 0.0 && (error.dot(error) + direction.dot(direction)).is_finite();
        if is_sound {
            self.map.add_product(share, direction, error.t());
            self.spread.add_product(-share, direction, direction.t());
        }
        is_sound
    }

    /// One step of value iteration. If it fails, P is spoilt and the policy stays.
    pub fn sweep(&self) -> bool {
        let (n, size, packed) = (self.problem.states, self.z.rows, self.error);
        pairs(n).for_each(|(k, (i, j))| packed.set(k, 0, self.p.get(i, j) * if i == j { 1.0 } else { 2.0 }));
        let (theta, h) = (self.theta.product(self.map, packed), self.h.load(self.weight));
        for (k, (i, j)) in pairs(size) {
            let entry = h.get(i, j) + theta.get(k, 0) * if i == j { 1.0 } else { 0.5 };
            h.set(i, j, entry);
            h.set(j, i, entry);
        }
        let (coupling, curvature) =
            (h.row_range(n..size).columns(0..n), h.row_range(n..size).columns(n..size));
        let largest = LARGEST_P * self.weight.iter().fold(1.0, |most, &entry| entry.max(most));
        let is_sound = curvature.divide(self.gain.copy(coupling), false)
            && self.p.copy(h).add_product(-1.0, coupling.t(), self.gain).symmetrise().is_within(largest)
            && self.factor.copy(self.p).divide(self.p.columns(0..0), false);
        if is_sound {
            self.policy.copy(self.gain);
        }
        is_sound
    }
}
