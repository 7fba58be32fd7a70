//! The SDP of one step: a free first input, then gains Y G⁻¹ for each stage, mode and observed vertex.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Failure, Problem};

use crate::synth::jump::jump_plant::{Regime, Vertex};
use crate::synth::jump::online_sdp::{Instance, Situation};
use crate::synth::lmi::polytope::Coordinates;

/// The cost-to-go is at most xᵀX⁻¹x, and the limits hold where xᵀW⁻¹x ≤ 1.
#[derive(Clone)]
pub struct Unknowns {
    pub g: Expr,
    pub y: Expr,
    pub x: Expr,
    pub w: Option<Expr>,
}

/// By stage, mode and observed vertex. The last stage repeats.
pub type Plan = Vec<Vec<Vec<Unknowns>>>;

#[derive(Clone, Copy)]
pub struct Form {
    pub stages: usize,
    /// Whether the observed vertices have one gain between them.
    pub shares_gains: bool,
    /// The factor by which each condition is overfulfilled.
    pub strictness: f64,
}

pub struct Conditions {
    pub regimes: Vec<Regime>,
    pub form: Form,
}

/// V and Z, which make the conditions affine in B and in the gain together.
type Slack = Option<(Expr, Expr)>;

/// Roughly: the unknowns, the entries of all matrices, and the largest order.
pub fn size(regimes: &[Regime], stages: usize) -> (usize, usize, usize) {
    let ((n, m), observed, hidden) =
        (regimes[0].sizes(), regimes[0].vertices.len(), regimes[0].vertices[0].len());
    let order = |regime: &Regime| n * (2 + regime.successors.len()) + 2 * m;
    let entries = |regime: &Regime| {
        regime.chances.len() * order(regime).pow(2) / 2 + regime.successors.len() * 2 * n * n
    };
    (
        stages * regimes.len() * observed * n * (2 * n + m + 1),
        stages * observed * observed * hidden * regimes.iter().map(entries).sum::<usize>(),
        regimes.iter().map(order).max().unwrap_or(0),
    )
}

impl Conditions {
    pub fn new(regimes: &[Regime], coordinates: &Coordinates, scale: f64, form: Form) -> Self {
        Self { regimes: regimes.iter().map(|regime| regime.in_terms_of(coordinates, scale)).collect(), form }
    }

    /// The largest t with X, W ⪰ tI. It is above zero exactly if some state has a plan.
    pub fn margin(&self) -> Result<f64, Failure> {
        let mut problem = Problem::default();
        let (plan, margin) = (self.plan(&mut problem), problem.scalar());
        for own in plan.iter().flatten().flatten() {
            for matrix in own.w.iter().chain([&own.x]) {
                problem.require_semidefinite(matrix - margin.times_identity(matrix.rows()));
            }
        }
        problem.minimize(-&margin);
        Ok(problem.solve()?.scalar(&margin))
    }

    pub fn step(&self, mode: usize, situation: &Situation) -> (Instance, Plan) {
        let mut problem = Problem::default();
        let plan = self.limited_plan(&mut problem);
        let (input, bound) = self.first_step(&mut problem, &plan[0], mode, situation);
        problem.minimize(bound.clone());
        let gains = plan[0]
            .iter()
            .map(|mode| mode.iter().map(|own| (own.g.clone(), own.y.clone())).collect())
            .collect();
        (Instance { problem, bound, input: Some(input), gains }, plan)
    }

    /// The largest multiple of `direction`, up to `most`, that has a plan in this mode at these weights of the observed vertices.
    pub fn reach(&self, mode: usize, direction: &Matrix, weights: &[f64], most: f64) -> Result<f64, Failure> {
        let regime = &self.regimes[mode];
        let mut problem = Problem::default();
        let plan = self.limited_plan(&mut problem);
        let (size, input) = (problem.scalar(), problem.matrix(regime.sizes().1, 1));
        let used = &regime.input_rows * &input;
        problem.require_nonnegative(used.above(&-&used) + Matrix::column(&vec![1.0; 2 * used.rows()]));
        problem.require_nonnegative(Expr::identity(1) - &size * most.recip());
        for hidden in 0..regime.vertices[0].len() {
            let Vertex { a, b } = regime.blend(weights, hidden);
            let next = a * direction * &size + b * &input;
            for w in regime.successors.iter().flat_map(|&j| &plan[0][j]).flat_map(|own| &own.w) {
                problem.require_dominates(Expr::identity(1), &[(next.clone(), w.clone())]);
            }
        }
        problem.minimize(-&size);
        Ok(problem.solve()?.scalar(&size))
    }

    fn limited_plan(&self, problem: &mut Problem) -> Plan {
        let plan = self.plan(problem);
        for (regime, own) in plan.iter().flat_map(|stage| self.regimes.iter().zip(stage)) {
            own.iter().for_each(|own| keep_limits(problem, regime, own, self.form.strictness));
        }
        plan
    }

    /// The unknowns, under which the expected cost-to-go falls and the ellipsoids are kept.
    fn plan(&self, problem: &mut Problem) -> Plan {
        let ((states, inputs), is_limited) =
            (self.regimes[0].sizes(), self.regimes.iter().any(Regime::is_limited));
        let mut unknowns = |regime: &Regime| {
            let mut each: Vec<Unknowns> = Vec::new();
            for _ in &regime.vertices {
                let (g, y) = match each.first().filter(|_| self.form.shares_gains) {
                    Some(first) => (first.g.clone(), first.y.clone()),
                    None => (problem.matrix(states, states), problem.matrix(inputs, states)),
                };
                let x = problem.symmetric(states);
                each.push(Unknowns { g, y, x, w: is_limited.then(|| problem.symmetric(states)) });
            }
            each
        };
        let plan: Plan =
            (0..self.form.stages).map(|_| self.regimes.iter().map(&mut unknowns).collect()).collect();
        for (index, stage) in plan.iter().enumerate() {
            let later = &plan[(index + 1).min(self.form.stages - 1)];
            for (regime, own) in self.regimes.iter().zip(stage) {
                for (next, hidden) in (0..own.len())
                    .flat_map(|next| (0..regime.vertices[0].len()).map(move |hidden| (next, hidden)))
                {
                    let vertices: Vec<&Vertex> = regime.vertices.iter().map(|all| &all[hidden]).collect();
                    link(
                        problem,
                        regime,
                        &vertices,
                        own,
                        &later.iter().map(|mode| &mode[next]).collect::<Vec<_>>(),
                        self.form,
                    );
                }
            }
        }
        plan
    }

    /// The input and the cost bound, per unit of ‖x‖ and of its square. The layout is the same in every mode: what
    /// does not apply in this one is multiplied by zero.
    fn first_step(
        &self,
        problem: &mut Problem,
        stage: &[Vec<Unknowns>],
        mode: usize,
        situation: &Situation,
    ) -> (Expr, Expr) {
        let regime = &self.regimes[mode];
        let most = |size: fn(&Regime) -> usize| self.regimes.iter().map(size).max().unwrap_or(0);
        let (input, now, ahead) = (problem.matrix(regime.sizes().1, 1), problem.scalar(), problem.scalar());
        let (c, d) = regime.cost_root();
        problem.require_dominates(
            now.clone(),
            &[(d * &input + &c * situation.direction(), Expr::identity(c.rows()))],
        );

        let (rows, padding) =
            (&regime.input_rows, most(|regime| regime.input_rows.rows()) - regime.input_rows.rows());
        let used = rows.above(&Matrix::zeros(padding, rows.cols())) * situation.size() * &input;
        problem.require_nonnegative(used.above(&-&used) + Matrix::column(&vec![1.0; 2 * used.rows()]));

        for hidden in 0..regime.vertices[0].len() {
            let moved = |features: &Matrix| {
                let part = |(vertex, all): (usize, &Vec<Vertex>)| {
                    let (state, weight) = Situation::share(features, vertex);
                    &all[hidden].b * weight * &input + &all[hidden].a * state
                };
                regime
                    .vertices
                    .iter()
                    .enumerate()
                    .map(part)
                    .reduce(|sum, part| sum + part)
                    .expect("there is a vertex")
            };
            let (per_unit, real) = (moved(&situation.plain), moved(&situation.scaled));
            for next in 0..regime.vertices.len() {
                let costs = problem.matrix(stage.len(), 1);
                for (j, later) in stage.iter().enumerate() {
                    let (follows, cost) = (
                        f64::from(regime.successors.contains(&j)),
                        Matrix::identity(stage.len()).row_range(j..j + 1) * &costs,
                    );
                    problem.require_dominates(cost, &[(&per_unit * follows, later[next].x.clone())]);
                    if let Some(w) = &later[next].w {
                        problem.require_dominates(Expr::identity(1), &[(&real * follows, w.clone())]);
                    }
                }
                for row in regime.chances.iter().cycle().take(most(|regime| regime.chances.len())) {
                    // A mode that cannot follow has a cost of zero, which its weight of 1 only pins down.
                    let weights = Matrix::from_fn(1, row.len(), |_, j| {
                        if regime.successors.contains(&j) { row[j] } else { 1.0 }
                    });
                    problem.require_nonnegative(&ahead - weights * &costs);
                }
            }
        }
        (input, now + ahead)
    }
}

/// From each observed vertex of one mode to `later`: each mode's unknowns at one next vertex.
fn link(
    problem: &mut Problem,
    regime: &Regime,
    vertices: &[&Vertex],
    own: &[Unknowns],
    later: &[&Unknowns],
    form: Form,
) {
    let ((states, inputs), (c, d)) = (regime.sizes(), regime.cost_root());
    let b_varies = !form.shares_gains && vertices.iter().any(|vertex| vertex.b != vertices[0].b);
    let slack: Slack = b_varies.then(|| (problem.matrix(inputs, states), problem.matrix(inputs, inputs)));
    for (vertex, own) in vertices.iter().zip(own) {
        for row in &regime.chances {
            let targets: Vec<_> = row
                .iter()
                .zip(later)
                .filter(|(chance, _)| **chance > 0.0)
                .map(|(chance, next)| (chance.sqrt(), &next.x))
                .collect();
            require_decrease(
                problem,
                vertex,
                own,
                &(&own.x * form.strictness),
                &targets,
                Some(&c * &own.g + &d * &own.y),
                &slack,
            );
        }
        for (w, next) in regime.successors.iter().filter_map(|&j| own.w.as_ref().zip(later[j].w.as_ref())) {
            require_decrease(problem, vertex, own, &(w * form.strictness), &[(1.0, next)], None, &slack);
        }
    }
}

/// G + Gᵀ − M, which is at most GᵀM⁻¹G.
fn margin(own: &Unknowns, matrix: &Expr) -> Expr {
    &own.g + own.g.t() - matrix
}

/// G + Gᵀ − `matrix` ⪰ Σ w² θᵀ N⁻¹ θ + costᵀcost over the targets (w, N), with θ = AG + BY.
fn require_decrease(
    problem: &mut Problem,
    Vertex { a, b }: &Vertex,
    own: &Unknowns,
    matrix: &Expr,
    targets: &[(f64, &Expr)],
    cost: Option<Expr>,
    slack: &Slack,
) {
    let Some((v, z)) = slack else {
        let theta = a * &own.g + b * &own.y;
        let terms = targets.iter().map(|&(weight, next)| (&theta * weight, next.clone()));
        let cost = cost.map(|cost| (cost.clone(), Expr::identity(cost.rows())));
        return problem.require_dominates(margin(own, matrix), &terms.chain(cost).collect::<Vec<_>>());
    };
    let (shift, border) = (b * v + (b * v).t(), (b * z).t() - v);
    let mut rows = vec![vec![margin(own, matrix)]];
    for (index, &(weight, next)) in targets.iter().enumerate() {
        let earlier = targets[..index].iter().map(|(other, _)| &shift * -(weight * other));
        rows.push(
            [a * weight * &own.g]
                .into_iter()
                .chain(earlier)
                .chain([next - &shift * (weight * weight)])
                .collect(),
        );
    }
    rows.push(
        [-&own.y]
            .into_iter()
            .chain(targets.iter().map(|(weight, _)| &border * *weight))
            .chain([z + z.t()])
            .collect(),
    );
    if let Some(cost) = cost {
        let zeros: Vec<Expr> =
            rows[1..].iter().map(|row| Matrix::zeros(cost.rows(), row[0].rows()).into()).collect();
        rows.push([vec![cost.clone()], zeros, vec![Expr::identity(cost.rows())]].concat());
    }
    problem.require_semidefinite(Expr::symmetric_blocks(&rows));
}

fn keep_limits(problem: &mut Problem, regime: &Regime, own: &Unknowns, strictness: f64) {
    let Some(w) = &own.w else { return };
    for i in 0..regime.input_rows.rows() {
        problem.require_dominates(
            margin(own, &(w * strictness)),
            &[(regime.input_rows.row_range(i..i + 1) * strictness * &own.y, Expr::identity(1))],
        );
    }
    for i in 0..regime.state_rows.rows() {
        let row = regime.state_rows.row_range(i..i + 1) * strictness;
        problem.require_nonnegative(Expr::identity(1) - &row * w * row.t());
    }
}
