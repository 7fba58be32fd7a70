//! The plant at the corners of its params, and the loops that a law closes on them, in z = (x, x − x̂).

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::cone::Expr;
use ctl_numerics::{Matrix, Time, reciprocals};

use crate::certify::greatest;
use crate::front::model::{Demand, Placed, Point, Role, Task};
use crate::{Result, capacity};

pub struct Family<'a> {
    pub task: Task<'a>,
    pub points: Vec<Point>,
    pub vertices: Vec<Vertex>,
    pub nominal: Vertex,
    /// Of the states: those at which each is as easy to move as to see.
    pub sizes: Vec<f64>,
    pub c: Matrix,
    pub output_at_rest: Matrix,
    /// How noise of unit covariance enters the outputs.
    output_noise: Matrix,
    /// Its centre and its radius.
    pub disk: Option<Placed<(f64, f64)>>,
    /// W = zᵀ own z + |on_inputs · u + on_states · x|²
    pub own_weight: Matrix,
    on_inputs: Matrix,
    on_states: Matrix,
}

pub struct Vertex {
    pub a: Matrix,
    pub b: Matrix,
    /// For noise of unit covariance.
    pub g: Matrix,
}

impl Vertex {
    fn balanced_sizes(&self, c: &Matrix) -> Vec<f64> {
        let drives = self.b.beside(&self.g);
        let [moved, seen] = [gramian(&self.a.t(), &(&drives * drives.t())), gramian(&self.a, &(c.t() * c))]
            .map(|gramian| gramian.diagonal_scales());
        moved.iter().zip(seen).map(|(moved, seen)| (moved / seen).sqrt()).collect()
    }
}

/// The sum of this weight over a few steps of the plant, slowed so that it does not grow.
fn gramian(a: &Matrix, weight: &Matrix) -> Matrix {
    let damped = a * a.spectral_radius().max(1.0).recip();
    (0..2 * a.rows()).fold(weight.clone(), |sum, _| damped.quad(&sum) + weight)
}

/// What makes W definite: for each state, a millionth of what it goes on to cost, whatever its units.
fn ridge(to_go: &Matrix, sizes: &[f64], if_free: f64) -> Matrix {
    let share = if to_go.is_zero() && if_free > 0.0 { 1e-6 * if_free } else { 1e-6 };
    let (roots, per_size) = (to_go.scaled(sizes, sizes).diagonal_scales(), reciprocals(sizes));
    Matrix::diagonal(&roots).map(|root| share * root * root).scaled(&per_size, &per_size)
}

/// The gains, and a Lyapunov matrix for them.
#[derive(Clone)]
pub struct Law {
    pub k: Matrix,
    pub h: Matrix,
    pub p: Matrix,
}

impl<'a> Family<'a> {
    pub fn new(task: Task<'a>) -> Result<Self> {
        let (point, outputs) =
            (task.operating_point(), task.linear(&task.measured_terms(), "an observed output")?);
        let (params, costs) = (task.plant.slots(Role::is_param), task.tape(&task.cost_terms()));
        if let Some(span) = outputs.tape.reads(&params).or(costs.reads(&params)) {
            return Err(Diagnostic::new(
                Code::Structure,
                span,
                "for `iterative_lmi`, this param may not be in an observed output or in the cost",
            )
            .help("keep it in `next` alone"));
        }
        if let Some(span) = costs.reads(&task.plant.slots(|role| role.is_noise() || role.is_disturbance())) {
            return Err(Diagnostic::new(
                Code::Structure,
                span,
                "for `iterative_lmi`, this may not be in the cost",
            )
            .help("weigh states and inputs, or outputs without their noise"));
        }
        let root = task.plant.noise_covariance().semidefinite_cholesky();
        let vertex = |point: &Point| {
            task.resting_dynamics(point).map(|plant| Vertex {
                a: plant.state,
                b: plant.input,
                g: plant.noise * &root,
            })
        };
        let (nominal, output) = (vertex(&point)?, outputs.at(&point)?);
        let ((n, m), points) = (nominal.b.shape(), task.vertices(&point, &[&task.equations()?.tape])?);
        capacity::OBSERVED_ROBUSTLY.admit(n, task.span())?;
        capacity::SDP_ENTRIES.admit(points.len() * (4 * n + m).pow(2), task.span())?;

        let sizes = nominal.balanced_sizes(&output.state);
        let (own_weight, factor) = match task.controller.aims.stage_cost {
            None => (Matrix::identity(2 * n), Matrix::zeros(n + m, 0)),
            Some(_) => {
                let cost = task.stage_cost(&point)?.centred()?;
                // With the input first, the factor's later columns have no input in them.
                let factor = Matrix::blocks(&[&[&cost.r(), &cost.s().t()], &[&cost.s(), &cost.q()]])
                    .semidefinite_cholesky();
                let rest = factor.block(m..m + n, m..m + n);
                let ridge = ridge(&gramian(&nominal.a, &cost.q()), &sizes, cost.weight.symmetric_norm());
                ((&rest * rest.t() + &ridge).block_diagonal(&ridge), factor.column_range(0..m))
            }
        };
        Ok(Self {
            task,
            vertices: points.iter().map(vertex).collect::<Result<_>>()?,
            points,
            nominal,
            sizes,
            output_noise: output.noise * &root,
            c: output.state,
            output_at_rest: output.value,
            disk: disk(&task)?,
            own_weight,
            on_inputs: factor.row_range(0..m).t(),
            on_states: factor.row_range(m..m + n).t(),
        })
    }

    pub fn centre(&self) -> f64 {
        self.disk.map_or(0.0, |disk| disk.value.0)
    }

    pub fn allowed_radius(&self) -> f64 {
        self.disk.map_or(1.0, |disk| disk.value.1)
    }

    /// The rows that pick x, the error, and x̂ out of z.
    fn parts(&self) -> [Matrix; 3] {
        let n = self.c.cols();
        let [state, error] = [0..n, n..2 * n].map(|rows| Matrix::identity(2 * n).row_range(rows));
        [state.clone(), error.clone(), state - error]
    }

    /// 𝒜
    pub fn closed(&self, vertex: &Vertex, k: &Expr, h: &Expr) -> Expr {
        let ([state, error, estimate], Vertex { a, b, .. }) = (self.parts(), &self.nominal);
        let free = (&vertex.a * &state).above(&(&vertex.a * &state - a * &estimate));
        -(vertex.b.above(&(&vertex.b - b)) * k * estimate) - error.t() * h * (&self.c * &error) + free
    }

    /// The matrix that carries x̂ on.
    pub fn observer(&self, law: &Law) -> Matrix {
        &self.nominal.a - &self.nominal.b * &law.k - &law.h * &self.c
    }

    pub fn rounded(&self, law: &Law) -> Law {
        let [k, h] =
            [&law.k, &law.h].map(|gain| gain.map(|entry| self.task.controller.precision.round(entry)));
        Law { k, h, p: law.p.clone() }
    }

    /// With the numbers rounded as they will be emitted.
    pub fn loops(&self, law: &Law) -> Vec<Matrix> {
        let ([_, error, estimate], rounded) = (self.parts(), self.rounded(law));
        let slip = self.observer(law).map(|entry| self.task.controller.precision.round(entry))
            - self.observer(&rounded);
        let closed = |vertex| {
            self.closed(vertex, &(&rounded.k).into(), &(&rounded.h).into()).constant()
                - error.t() * &slip * &estimate
        };
        self.vertices.iter().map(closed).collect()
    }

    /// 𝒢
    pub fn noise(&self, vertex: &Vertex, h: &Matrix) -> Matrix {
        vertex.g.above(&(&vertex.g - h * &self.output_noise))
    }

    /// What the search takes for 𝒢, at each vertex where it differs. Without any noise, that is a start from each state.
    pub fn pushes(&self, h: &Expr) -> Vec<Expr> {
        let identity = Matrix::identity(self.c.cols());
        if self.vertices.iter().all(|vertex| vertex.g.is_zero()) {
            return vec![identity.above(&identity).into()];
        }
        let is_new = |&(index, vertex): &(usize, &Vertex)| {
            self.vertices[..index].iter().all(|other| other.g != vertex.g)
        };
        let push = |(_, vertex): (usize, &Vertex)| {
            Expr::from(&vertex.g).above(&(-(h * &self.output_noise) + &vertex.g))
        };
        self.vertices.iter().enumerate().filter(is_new).map(push).collect()
    }

    /// The rows of W that have the input in them.
    pub fn effort(&self, k: &Expr) -> Expr {
        let [state, _, estimate] = self.parts();
        -(&self.on_inputs * k * estimate) + &self.on_states * state
    }

    /// W
    pub fn weight(&self, k: &Matrix) -> Matrix {
        let effort = self.effort(&k.into()).constant();
        effort.t() * &effort + &self.own_weight
    }

    /// r̂: no pole is further from the centre, however the params vary.
    pub fn radius(&self, p: &Matrix, loops: &[Matrix]) -> f64 {
        let Some(whitener) = p.whitener() else { return f64::NAN };
        greatest(
            loops
                .iter()
                .map(|closed| (closed.shifted(-self.centre()) * &whitener).quad(p).symmetric_norm().sqrt()),
        )
    }

    /// The factor on P that makes it fall by a little more than W.
    pub fn least_scale(&self, p: &Matrix, k: &Matrix, loops: &[Matrix]) -> f64 {
        let weight = self.weight(k);
        let needed = |closed: &Matrix| {
            (-Time::Discrete.change(closed, p))
                .whitener()
                .map_or(f64::NAN, |whitener| whitener.quad(&weight).symmetric_norm())
        };
        greatest(loops.iter().map(needed)) * (1.0 + 1e-5)
    }
}

fn disk(task: &Task) -> Result<Option<Placed<(f64, f64)>>> {
    let mut found = None;
    for requirement in &task.controller.aims.requirements {
        let Demand::Poles { centre, radius } = requirement.demand else { continue };
        if found.replace(Placed { value: (centre, radius), span: requirement.span }).is_some() {
            return Err(Diagnostic::new(Code::Method, requirement.span, "`iterative_lmi` takes one disk")
                .help("keep one that lies inside the others"));
        } else if centre.abs() + radius > 1.0 + 1e-12 {
            return Err(Diagnostic::new(
                Code::Value,
                requirement.span,
                "this disk reaches outside the unit circle, where poles are unstable",
            )
            .help("make the centre's magnitude plus the radius at most 1"));
        }
    }
    Ok(found)
}
