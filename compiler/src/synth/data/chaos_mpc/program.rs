//! The step: a plan from the measured state if that is no dearer; or else one from the last plan's prediction.

use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, reciprocals};
use ctl_runtime::Status;

use super::plan::{Check, Loop};
use crate::Result;
use crate::front::model::Task;
use crate::lower::feedback::observed_deviation;
use crate::program::{Builder, Condition, Program, Reply, Vector};
use crate::synth::mpc::parametric::Parametric;

/// Of each variance, and of its usual value: added so that the covariance has a regular factor.
const WIDENING: [f64; 2] = [1e-13, 1e-16];

/// The first step's variables, and what they and the later ones cost.
struct Plan {
    first: Vector,
    costs: [Vector; 2],
    /// 1 or 0.
    is_found: Vector,
}

struct Planner<'p> {
    system: &'p Loop,
    builder: Builder,
    zero: Vector,
    one: Vector,
}

impl Planner<'_> {
    fn all(&mut self, name: &'static str, tests: &[Vector]) -> Vector {
        let tests = self.builder.stack("tests", tests);
        self.builder.choose(name, Condition::Positive(tests), self.one, self.zero)
    }

    fn not(&mut self, flag: Vector) -> Vector {
        self.builder.choose("is_not", Condition::Positive(flag), self.zero, self.one)
    }

    fn weighted(&mut self, name: &'static str, parts: &[(f64, Vector)]) -> Vector {
        let scaled =
            |&(factor, part): &(f64, Vector)| (Matrix::identity(self.builder.size(part)) * factor, part);
        self.builder.sum(name, &parts.iter().map(scaled).collect::<Vec<_>>())
    }

    fn quad(&mut self, weight: &Matrix, x: Vector) -> Vector {
        let weighted = self.builder.linear("weighted", weight.clone(), x);
        self.builder.product("cost", weighted, 1, x)
    }

    /// The margin that the LQR law leaves in each check.
    fn slacks(&mut self, checks: &[&Check], mean: Vector, covariance: Option<Vector>) -> Vector {
        if checks.is_empty() {
            return self.one;
        }
        let column = |entry: &dyn Fn(&Check) -> f64| {
            Matrix::column(&checks.iter().map(|check| entry(check)).collect::<Vec<_>>())
        };
        let rows = |row: &dyn Fn(&Check) -> Matrix| {
            Matrix::from_rows(&checks.iter().map(|check| row(check).row(0)).collect::<Vec<_>>())
        };
        let (margins, on_mean) =
            (column(&|check| check.margin), -rows(&|check| check.on_first_state.clone()));
        let from_noise = column(&|check| check.sigma.powi(2) * check.variance_from(0));
        let Some(covariance) = covariance else {
            return self.builder.affine(
                "slacks",
                margins - from_noise.map(f64::sqrt),
                &[(on_mean.into(), mean)],
            );
        };
        let on_covariance =
            rows(&|check| check.on_first_state.kron(&check.on_first_state) * check.sigma.powi(2));
        let variances = self.builder.affine("variances", from_noise, &[(on_covariance.into(), covariance)]);
        let backoffs = self.builder.root("backoffs", variances);
        self.builder.affine(
            "slacks",
            margins,
            &[(on_mean.into(), mean), ((-Matrix::identity(checks.len())).into(), backoffs)],
        )
    }

    /// The SOCP is solved only if the plan `is_wanted` and the LQR law breaks a check. If not, the variables are zero.
    fn plan(&mut self, program: &Parametric, first_state: Vector, slacks: Vector, is_wanted: Vector) -> Plan {
        let (system, is_free) = (self.system, self.all("is_free", &[slacks]));
        let (columns, is_bound) = (self.builder.size(first_state) / system.units.len(), self.not(is_free));
        let per_unit = Matrix::diagonal(&reciprocals(&system.units).repeat(columns));
        let (features, needs_solving) = (
            self.builder.linear("features", per_unit, first_state),
            self.all("needs_solving", &[is_wanted, is_bound]),
        );
        let variables = program.solve(&mut self.builder, features, false);
        self.builder.solve_only_if(needs_solving);
        let is_found = self.builder.choose("is_found", Condition::SolverSucceeded, self.one, is_free);
        let (head, size) = (system.to_input.cols() * columns, self.builder.size(variables));
        let [first, later] = [0..head, head..size].map(|entries| match entries.is_empty() {
            true => self.zero,
            false => self.builder.entries("variables", variables, entries),
        });
        let costs = [first, later].map(|part| self.builder.product("effort", part, 1, part));
        Plan { first, costs, is_found: self.all("has_plan", &[is_wanted, is_found]) }
    }
}

pub fn build(
    task: &Task,
    system: &Loop,
    checks: &[Check],
    Solution { p, k }: &Solution,
    restarts: bool,
) -> Result<Program> {
    let ((m, n), mut builder) = (k.shape(), Builder::new(task));
    let (identity, p, state) =
        (Matrix::identity(n), p * system.unit_cost.recip(), observed_deviation(task, &mut builder));
    let [has_backup, mean, covariance, bound] =
        [("has_backup", 1), ("planned_mean", n), ("covariance", n * n), ("planned_cost", 1)]
            .map(|(name, size)| builder.memory(name, &Matrix::zeros(size, 1)));
    builder.predicts_with_input(mean, system.b.clone());
    let [zero, one, endless] = [0.0, 1.0, 0.25 * f64::MAX].map(|value| builder.constant("number", &[value]));
    let mut planner = Planner { system, builder, zero, one };
    let (fixed, steered): (Vec<&Check>, Vec<&Check>) = checks.iter().partition(|check| check.is_fixed());

    let free_cost = planner.quad(&p, state);
    let budget = if restarts { planner.weighted("budget", &[(1.0, bound), (-1.0, free_cost)]) } else { zero };
    let budget = planner.builder.choose("budget", Condition::Positive(has_backup), budget, endless);
    let [fixed_slacks, slacks] = [&fixed, &steered].map(|checks| planner.slacks(checks, state, None));
    let is_wanted = planner.all("may_restart", &[fixed_slacks, budget]);
    let fresh = planner.plan(&system.program(task, checks, 0)?, state, slacks, is_wanted);
    let saving = planner.weighted("saving", &[(1.0, budget), (-1.0, fresh.costs[0]), (-1.0, fresh.costs[1])]);
    let is_fresh = planner.all("is_fresh", &[fresh.is_found, saving]);

    let (is_stale, slacks) = (planner.not(is_fresh), planner.slacks(&steered, mean, Some(covariance)));
    let (is_wanted, factor) = (
        planner.all("needs_backup", &[is_stale, has_backup]),
        planner.builder.cholesky("factor", covariance),
    );
    let pair = planner.builder.stack("pair", &[mean, factor]);
    let backup = planner.plan(&system.program(task, checks, n)?, pair, slacks, is_wanted);
    let has_plan = planner.weighted("has_plan", &[(1.0, is_fresh), (1.0, backup.is_found)]);

    let builder = &mut planner.builder;
    builder.when(Condition::Within(has_plan, 0.0), |builder| {
        builder.store(has_backup, zero);
        Reply::new(builder.linear("feedback", -k, state), Status::Infeasible)
    });
    let (planned, gains) = (
        builder.entries("planned", backup.first, 0..m),
        builder.entries("gains", backup.first, m..m * (n + 1)),
    );
    let none = builder.constant("none", &vec![0.0; n * n]);
    let [first_mean, factor, planned, later_cost] =
        [(state, mean), (none, factor), (fresh.first, planned), (fresh.costs[1], backup.costs[1])].map(
            |(then, otherwise)| builder.choose("chosen", Condition::Positive(is_fresh), then, otherwise),
        );
    let off_plan = builder.sum("off_plan", &[(identity.clone(), state), (-&identity, first_mean)]);
    let germs = builder.divide("germs", factor, off_plan);
    let reaction = builder.product("reaction", gains, m, germs);
    let input = builder.sum(
        "input",
        &[(-k, state), (system.to_input.clone(), planned), (system.to_input.clone(), reaction)],
    );

    let next_mean =
        builder.sum("next_mean", &[(system.closed.clone(), first_mean), (system.to_state.clone(), planned)]);
    let moved = builder
        .sum("moved", &[(identity.kron(&system.closed), factor), (identity.kron(&system.to_state), gains)]);
    let transposed = builder.linear(
        "transposed",
        Matrix::from_fn(n * n, n * n, |i, j| f64::from(j == i / n + i % n * n)),
        moved,
    );
    let carried = builder.product("carried", moved, n, transposed);
    let widen = Matrix::diagonal(identity.map(|entry| 1.0 + WIDENING[0] * entry).as_slice());
    let added = &system.process_noise * system.process_noise.t()
        + Matrix::diagonal(&system.units).map(|unit| WIDENING[1] * unit * unit);
    let next_covariance = builder.affine(
        "next_covariance",
        &widen * Matrix::column(added.as_slice()),
        &[(widen.into(), carried)],
    );
    let mean_cost = planner.quad(&p, next_mean);
    let terms = [
        (Matrix::scalar(1.0), mean_cost),
        (Matrix::from_rows(&[p.as_slice()]), next_covariance),
        (Matrix::scalar(1.0), later_cost),
    ];
    let (next_bound, mut builder) = (planner.builder.sum("next_cost", &terms), planner.builder);
    for (memory, value) in
        [(has_backup, one), (mean, next_mean), (covariance, next_covariance), (bound, next_bound)]
    {
        builder.store(memory, value);
    }
    builder.finish_with(Reply::new(input, Status::Optimal))
}
