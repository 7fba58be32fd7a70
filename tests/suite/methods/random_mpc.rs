//! Seeded random MPC problems with every feature, against Clarabel on the problem as it is stated.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Backend, Expr, Failure, Problem};
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use super::model;
use crate::support::{Model, literal, numbers, seeds};

struct Task {
    a: Matrix,
    b: Matrix,
    /// How the disturbance acts, and the output that should follow the reference.
    e: Matrix,
    c: Matrix,
    horizon: usize,
    has_rate: bool,
    has_soft: bool,
    has_preview: bool,
    /// The first state is held to this bound, some of the time by several rows.
    bound: f64,
    is_degenerate: bool,
    /// The model's state is the true one times these, and its cost is multiplied by `weight`.
    units: Vec<f64>,
    weight: f64,
}

impl Task {
    fn new(random: &mut Random) -> Self {
        let (n, m, horizon) = (2 + random.below(4), 1 + random.below(3), 2 + random.below(11));
        let [has_rate, has_soft, has_preview, is_degenerate, is_scaled] =
            [(); 5].map(|()| random.below(2) == 1);
        let mut scale =
            |digits: f64| if is_scaled { 10f64.powf(digits * (2.0 * random.uniform() - 1.0)) } else { 1.0 };
        let (units, weight) = ((0..n).map(|_| scale(3.0)).collect(), scale(8.0));
        let [a, b, e, c] =
            [(n, n), (n, m), (n, 1), (1, n)].map(|(rows, cols)| random.normal_matrix(rows, cols));
        let (a, bound) = ((a * (0.4 / (n as f64).sqrt())).shifted(0.6), 0.3 + random.uniform());
        Self {
            a,
            b,
            e: e * 0.1,
            c,
            horizon,
            has_rate,
            has_soft,
            has_preview,
            bound,
            is_degenerate,
            units,
            weight,
        }
    }

    fn model(&self) -> Model {
        let Self { horizon, bound, weight, .. } = self;
        let ((n, m), units) = (self.b.shape(), Matrix::diagonal(&self.units));
        let [a, b, e, c, units] = [&self.a, &self.b, &self.e, &self.c, &units].map(literal);
        let plant = format!(
            "time discrete; state x[{n}]; input u[{m}]; disturbance d; let z = inv({units}) * x;
             next(x) = {units} * ({a} * z + {b} * u + {e} * d);"
        );
        let when = |applies: bool, text: String| if applies { text } else { String::new() };
        let controller = [
            format!("reference goal; horizon {horizon}; require abs(u) <= 1; require abs(z[1]) <= {bound};"),
            format!("observe x, {};", if self.has_preview { "preview(d), preview(goal)" } else { "d" }),
            format!("terminal {weight} * (quad(z, 2) + ({c} * z - goal)^2);"),
            format!("minimize {weight} * (quad(z, 0.1) + ({c} * z - goal)^2 + quad(u, 0.2)"),
            when(self.has_rate, "+ quad(delta(u), 0.5)".into()) + ");",
            when(self.has_rate, "require abs(delta(u)) <= 0.4;".into()),
            when(self.has_soft, format!("prefer -0.2 <= 2 * z[2] <= 0.5 weight 30 * {weight};")),
            when(
                self.is_degenerate,
                format!("require 1e5 * z[1] <= 1e5 * {bound}; require z[1] + u[1] <= 1 + {bound};"),
            ),
        ];
        model(&plant, &controller.concat())
    }

    /// The first input of the best plan, and its cost. With `pinned`, that input is given.
    fn solve(
        &self,
        z: &Matrix,
        last: &Matrix,
        given: &Matrix,
        pinned: Option<&Matrix>,
    ) -> Result<(Matrix, f64), Failure> {
        let (mut problem, (n, m)) = (Problem::default(), self.b.shape());
        let within = |problem: &mut Problem, value: Expr, lower: f64, upper: f64| {
            let filled = |bound: f64| Matrix::column(&vec![bound; value.rows()]);
            problem.require_nonnegative((&value - filled(lower)).above(&(-&value + filled(upper))));
        };
        let entry = |vector: &Expr, i: usize| Matrix::identity(vector.rows()).row_range(i..i + 1) * vector;
        let at = |step: usize, column: usize| Matrix::scalar(given[(step.min(given.rows() - 1), column)]);
        let (mut z, mut last, mut first) = (Expr::from(z), Expr::from(last), None);
        for step in 0..self.horizon {
            let (u, next) = (problem.matrix(m, 1), problem.matrix(n, 1));
            problem.require_zero(&self.a * &z + &self.b * &u + &self.e * at(step, 0) - &next);
            problem.minimize_squares(
                (&z * 0.1f64.sqrt()).above(&(&self.c * &z - at(step, 1))).above(&(&u * 0.2f64.sqrt())),
            );
            within(&mut problem, u.clone(), -1.0, 1.0);
            within(&mut problem, entry(&next, 0), -self.bound, self.bound);
            if self.is_degenerate {
                within(&mut problem, entry(&z, 0) + entry(&u, 0), -1e3, 1.0 + self.bound);
            }
            if self.has_rate {
                problem.minimize_squares((&u - &last) * 0.5f64.sqrt());
                within(&mut problem, &u - &last, -0.4, 0.4);
            }
            if self.has_soft {
                let violation = problem.scalar();
                problem.minimize_squares(&violation * 30f64.sqrt());
                within(&mut problem, entry(&next, 1) * 2.0 - violation, -0.2, 0.5);
            }
            first.get_or_insert(u.clone());
            (z, last) = (next, u);
        }
        problem.minimize_squares((&z * 2f64.sqrt()).above(&(&self.c * &z - at(self.horizon, 1))));
        let first = first.unwrap();
        pinned.inspect(|&input| within(&mut problem, &first - input, -1e-7, 1e-7));
        problem
            .solve_with(Backend::Clarabel)
            .map(|solution| (solution.value(&first), problem.objective_at(&solution)))
    }
}

#[test]
fn the_input_and_the_status_are_clarabels() {
    let (mut optimal, mut infeasible, mut refused) = (0, 0, 0);
    let seeds = seeds(40);
    let count = seeds.len();
    for seed in seeds {
        let random = &mut Random::new(seed, 0);
        let task = Task::new(random);
        let situations: Vec<[Matrix; 2]> = (0..12)
            .map(|step| {
                let size = [0.1, 0.3, 1.0, 3.0][step % 4];
                let given = random.normal_matrix(if task.has_preview { task.horizon } else { 1 }, 2);
                [random.normal_matrix(task.units.len(), 1) * size, given]
            })
            .collect();
        let shown = |[z, given]: &[Matrix; 2]| -> Value {
            let [d, goal] =
                [0, 1].map(|j| if task.has_preview { json!(given.t().row(j)) } else { json!(given[(0, j)]) });
            json!({"x": z.scaled(&task.units, &[1.0]).as_slice(), "d": d, "goal": goal})
        };
        let done = task
            .model()
            .call(&["run"], &crate::support::lines(&situations.iter().map(shown).collect::<Vec<_>>()));
        if done.err.contains("lengthen the horizon") {
            refused += 1;
            continue;
        }
        assert_eq!(done.status, Some(0), "seed {seed}: {}", done.err);
        let mut last = Matrix::zeros(task.b.cols(), 1);
        for ([z, given], reply) in situations.iter().zip(done.json_lines()) {
            let u = Matrix::column(&numbers(&reply["u"]));
            assert!(
                u.largest() <= 1.0 && (!task.has_rate || (&u - &last).largest() <= 0.4 + 1e-12),
                "seed {seed}: {reply}"
            );
            match task.solve(z, &last, given, None) {
                Ok((best, cost)) => {
                    // Clarabel finds the cost far more accurately than the input.
                    let is_as_good = || {
                        task.solve(z, &last, given, Some(&u))
                            .is_ok_and(|(_, ours)| ours <= cost * (1.0 + 1e-8))
                    };
                    let error = (&u - best).largest();
                    assert!(
                        reply["status"] == "optimal" && (error < 1e-7 || error < 1e-3 && is_as_good()),
                        "seed {seed}: {reply}, {error}"
                    );
                    optimal += 1;
                }
                Err(Failure::Infeasible) => {
                    assert_eq!(reply["status"], "infeasible", "seed {seed}");
                    infeasible += 1;
                }
                Err(_) => {}
            }
            last = u;
        }
    }
    assert!(
        optimal > 6 * count && infeasible > count && refused < count / 4,
        "{optimal} {infeasible} {refused}"
    );
}
