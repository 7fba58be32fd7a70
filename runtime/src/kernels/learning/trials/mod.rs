//! Learning from the cost of each trial: a Kalman filter moves the model [A B] until it explains how that cost changed
//! with the policy, and the next policy is the model's best.

mod finite;
mod infinite;

use super::super::Status;
use super::super::dense::root;
use super::{Arena, View, dither};

/// A cost that is lower than every other by this share may be a glitch.
const LONE: f64 = 0.01;

#[derive(Clone, Copy, Debug)]
pub struct Problem {
    pub states: usize,
    pub inputs: usize,
    pub steps: usize,
    /// Whether a policy is a gain. If not, it has a column of inputs for each step.
    pub is_gain: bool,
    pub cost_variance: f64,
    pub longest_step: f64,
    /// The size of the first perturbation.
    pub probe: f64,
    pub always_probes: bool,
    pub iterations: usize,
}

pub struct Learner<'a> {
    problem: Problem,
    /// The cheapest policy that has been tried, and its cost.
    pub policy: View<'a>,
    least_cost: View<'a>,
    /// The next cheapest, and its cost; and whether the cheapest has a second trial to come.
    runner_up: View<'a>,
    runner_up_cost: View<'a>,
    is_in_doubt: View<'a>,
    /// The best policy for the model, and the one that it is compared with, with their costs.
    pub newest: View<'a>,
    pub reference: View<'a>,
    newest_cost: View<'a>,
    reference_cost: View<'a>,
    /// Their difference, or the best policy for a candidate model.
    spare: View<'a>,
    model: View<'a>,
    candidate: View<'a>,
    /// G, which is φ as a column; Π; and Πφ.
    pub slope: View<'a>,
    spread: View<'a>,
    direction: View<'a>,
    lq: Lq<'a>,
    x: View<'a>,
    u: View<'a>,
    cost: View<'a>,
    step: View<'a>,
    iteration: View<'a>,
    /// 0 before the first call.
    probe: View<'a>,
    seed: View<'a>,
    needs_probe: View<'a>,
    is_probing: View<'a>,
    pub memory_size: usize,
}

/// The task, and memory to work on it. [`finite`] and [`infinite`] find its best policy for a model, and expand the cost
/// about that policy along a difference D: they write G = Dᵀ∇ₚᵥf and return c = ½Dᵀ∇ₚₚf D.
struct Lq<'a> {
    q: View<'a>,
    r: View<'a>,
    terminal: View<'a>,
    start: View<'a>,
    squares: [View<'a>; 6],
    /// Of n × 2n.
    double: View<'a>,
    /// Each as large as a gain.
    wide: [View<'a>; 2],
    curvature: View<'a>,
    /// For a finite horizon: each step's gain, and two paths of the state.
    gains: View<'a>,
    paths: [View<'a>; 2],
}

impl<'a> Learner<'a> {
    /// The tables are stored by columns: Q, R, the terminal weight, the first state, the guess of [A B], and the
    /// variance of each of its entries.
    pub fn new(problem: Problem, tables: [&[f64]; 6], memory: &'a mut [f64]) -> Self {
        let (n, m, mut arena) = (problem.states, problem.inputs, Arena::new(memory));
        let (width, steps) = if problem.is_gain { (n, 0) } else { (problem.steps, problem.steps) };
        let [policy, runner_up, newest, reference, spare] = arena.matrices(m, width);
        let [model, candidate, slope, direction] = arena.matrices(n, n + m);
        let [least_cost, newest_cost, reference_cost, cost, step] = arena.matrices(1, 1);
        let [runner_up_cost, is_in_doubt] = arena.matrices(1, 1);
        let [iteration, probe, seed, needs_probe, is_probing] = arena.matrices(1, 1);
        let ([q, terminal], [r, curvature], [start, x]) =
            (arena.matrices(n, n), arena.matrices(m, m), arena.matrices(n, 1));
        let learner = Self {
            problem,
            policy,
            least_cost,
            runner_up,
            runner_up_cost,
            is_in_doubt,
            newest,
            reference,
            newest_cost,
            reference_cost,
            spare,
            model,
            candidate,
            slope,
            spread: arena.matrix(n * (n + m), n * (n + m)),
            direction,
            lq: Lq {
                q,
                r,
                terminal,
                start,
                squares: arena.matrices(n, n),
                double: arena.matrix(n, 2 * n),
                wide: arena.matrices(m, n),
                curvature,
                gains: arena.matrix(m, n * steps),
                paths: arena.matrices(n, steps + 1),
            },
            x,
            u: arena.matrix(m, 1),
            cost,
            step,
            iteration,
            probe,
            seed,
            needs_probe,
            is_probing,
            memory_size: arena.used,
        };
        if probe.value() == 0.0 {
            learner.begin(tables);
        }
        learner
    }

    fn begin(&self, [q, r, terminal, start, guess, variances]: [&[f64]; 6]) {
        self.lq.q.load(q);
        self.lq.r.load(r);
        self.lq.terminal.load(terminal);
        self.lq.start.load(start);
        variances.iter().enumerate().for_each(|(i, &variance)| self.spread.set(i, i, variance));
        if self.optimise(self.model.load(guess)) {
            self.policy.copy(self.reference.copy(self.newest.copy(self.spare)));
        }
        self.least_cost.put(f64::INFINITY);
        self.runner_up_cost.put(f64::INFINITY);
        self.probe.put(self.problem.probe);
        self.needs_probe.put(1.0);
    }

    fn is_searching(&self) -> bool {
        self.iteration.value() < self.problem.iterations as f64
    }

    fn status(&self) -> Status {
        if self.is_searching() || self.is_in_doubt.value() > 0.0 { Status::Learning } else { Status::Optimal }
    }

    pub fn step(&self, x: &[f64], u: &mut [f64]) -> Status {
        let (state, input, step) = (self.x.load(x), self.u.zero(), self.step.value() as usize);
        let status = self.status();
        let policy = match self.is_searching() {
            false => self.policy,
            true if self.is_probing.value() > 0.0 => self.reference,
            true => self.newest,
        };
        if step >= self.problem.steps {
            self.finish_trial(self.cost.value() + self.lq.terminal.quad(state));
        } else {
            match self.problem.is_gain {
                true => input.add_product(-1.0, policy, state),
                false => input.copy(policy.column(step)),
            };
            self.cost.put(self.cost.value() + self.lq.q.quad(state) + self.lq.r.quad(input));
            self.step.put(step as f64 + 1.0);
        }
        u.iter_mut().zip(input.entries()).for_each(|(entry, value)| *entry = value);
        status
    }

    /// The last input acted with this added, and the trial's cost is that of what acted.
    pub fn amend(&self, change: &[f64]) {
        if self.step.value() > 0.0 {
            let commanded = self.lq.r.quad(self.u);
            change.iter().enumerate().for_each(|(i, change)| self.u.set(i, 0, self.u.get(i, 0) + change));
            self.cost.put(self.cost.value() + (self.lq.r.quad(self.u) - commanded));
        }
    }

    /// Ends the present trial with this cost. The result is the status of the next.
    pub fn finish_trial(&self, cost: f64) -> Status {
        self.cost.put(0.0);
        self.step.put(0.0);
        if !self.is_searching() {
            if self.is_in_doubt.value() > 0.0 && cost > self.runner_up_cost.value() {
                self.policy.copy(self.runner_up);
            }
            self.is_in_doubt.put(0.0);
            return Status::Optimal;
        }
        let is_probing = self.is_probing.value() > 0.0;
        let (tried, record) =
            if is_probing { (self.reference, self.reference_cost) } else { (self.newest, self.newest_cost) };
        record.put(cost);
        self.rank(tried, cost);
        let probes_now = !is_probing && (self.problem.always_probes || self.needs_probe.value() > 0.0);
        self.is_probing.put(f64::from(probes_now));
        if probes_now {
            let listed = if self.problem.is_gain { self.reference.t() } else { self.reference };
            listed.fill(|i, j| listed.get(i, j) + self.probe.value() * dither(self.seed));
            return Status::Learning;
        }
        let has_moved = self.update();
        self.reference.copy(self.newest);
        self.reference_cost.put(self.newest_cost.value());
        if has_moved {
            self.newest.copy(self.spare);
        }
        // Two trials of one policy would teach nothing.
        self.needs_probe.put(f64::from(!has_moved));
        self.probe.put((0.99 * self.probe.value()).max(f64::MIN_POSITIVE));
        self.iteration.put(self.iteration.value() + 1.0);
        self.status()
    }

    /// One cost that was measured too low would have its policy kept for ever. So a lone record is tried again at the end,
    /// unless it is the latest policy, which the model vouches for.
    fn rank(&self, tried: View<'a>, cost: f64) {
        let is_record = cost.is_finite() && cost < self.least_cost.value();
        if is_record {
            self.runner_up.copy(self.policy);
            self.runner_up_cost.put(self.least_cost.value());
            self.policy.copy(tried);
            self.least_cost.put(cost);
        } else if cost.is_finite() && cost < self.runner_up_cost.value() {
            self.runner_up.copy(tried);
            self.runner_up_cost.put(cost);
        }
        let next = self.runner_up_cost.value();
        self.is_in_doubt.put(f64::from(!is_record && next - self.least_cost.value() > LONE * next.abs()));
    }

    /// Leaves the best policy in `spare`, if there is one.
    fn optimise(&self, model: View<'a>) -> bool {
        let optimise = if self.problem.is_gain { infinite::optimise } else { finite::optimise };
        optimise(&self.lq, model, self.spare) && self.spare.is_within(f64::from(f32::MAX))
    }

    /// Writes `slope`, and returns c, for the difference from the reference to the newest policy.
    pub fn expand(&self) -> f64 {
        let expand = if self.problem.is_gain { infinite::expand } else { finite::expand };
        let difference = self.spare.copy(self.newest).add_multiple(-1.0, self.reference);
        expand(&self.lq, self.model, self.newest, difference, self.slope)
    }

    /// Moves the model, unless the step is not finite or leaves no best policy.
    fn update(&self) -> bool {
        let surprise = self.newest_cost.value() - self.reference_cost.value() + self.expand();
        let direction = self.direction.flat().product(self.spread, self.slope.flat());
        let variance = self.problem.cost_variance + 2.0 * self.slope.flat().dot(direction);
        let length = (surprise / variance).abs() * root(direction.dot(direction));
        let share = if length > self.problem.longest_step { self.problem.longest_step / length } else { 1.0 };
        let candidate =
            self.candidate.copy(self.model).add_multiple(share * surprise / variance, self.direction);
        let is_sound = variance > 0.0 && length.is_finite() && self.optimise(candidate);
        if is_sound {
            self.model.copy(candidate);
            self.spread.add_product(-share * (2.0 - share) / variance, direction, direction.t());
        }
        is_sound
    }
}

impl<'a> Lq<'a> {
    fn split(&self, model: View<'a>) -> [View<'a>; 2] {
        [model.columns(0..model.rows), model.columns(model.rows..model.cols)]
    }

    /// R + BᵀPB. It leaves BᵀP in the first of `wide`.
    fn curvature(&self, b: View<'a>, p: View<'a>) -> View<'a> {
        self.curvature.copy(self.r).add_product(1.0, self.wide[0].product(b.t(), p), b)
    }

    /// Writes the best gain for the cost-to-go P.
    fn gain(&self, model: View<'a>, p: View<'a>, gain: View<'a>) -> bool {
        let [a, b] = self.split(model);
        self.curvature(b, p).divide(gain.product(self.wide[0], a), false)
    }
}
