//! State feedback with one Lyapunov matrix for all vertices, in the unknowns X = P⁻¹ and Y = KX.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::cone::{Expr, Failure, Problem};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use crate::front::model::Task;
use crate::problem::unsolvable::{ill_conditioned, not_stabilisable};

/// A solver meets its conditions only nearly. Asked for this factor more, it meets them in full.
pub const STRICT: f64 = 1.0 + 1e-6;

/// x = states · ξ and u = inputs · ν, chosen so that the solution is near the identity. The solver needs that.
#[derive(Clone)]
pub struct Coordinates {
    pub states: Matrix,
    pub inverse: Matrix,
    pub inputs: Matrix,
}

impl Coordinates {
    /// Those in which these weights on the state and the input are the identity.
    pub fn whitening(on_states: &Matrix, on_inputs: &Matrix) -> Option<Self> {
        let inverse = on_states.cholesky()?.t();
        Some(Self { states: inverse.inverse()?, inverse, inputs: on_inputs.whitener()? })
    }

    /// Δ, with Δ X⁻¹ the closed loop's drift: F − I, or F. Unlike F X it stays accurate at short periods.
    pub fn drift(&self, plant: &Equation, x: &Expr, y: &Expr) -> Expr {
        &self.inverse * plant.time.drift(&plant.a) * &self.states * x
            - &self.inverse * &plant.b * &self.inputs * y
    }

    /// The rows `on_states` x + `on_inputs` u of the closed loop, times X.
    pub fn output(&self, on_states: &Matrix, on_inputs: &Matrix, x: &Expr, y: &Expr) -> Expr {
        on_states * &self.states * x - on_inputs * &self.inputs * y
    }

    /// In these coordinates, a gain that is given in the plant's own.
    pub fn gain_of(&self, k: &Matrix) -> Matrix {
        self.inputs.solve(&(k * &self.states)).unwrap_or_else(|| k * f64::NAN)
    }

    /// K and P in the plant's own coordinates.
    pub fn recover(&self, x: &Matrix, y: &Matrix) -> Option<(Matrix, Matrix)> {
        let p = x.inverse()?.symmetric();
        Some((&self.inputs * y * &p * &self.inverse, self.inverse.quad(&p)))
    }
}

/// That xᵀPx falls by at least `margin` plus ‖output X⁻¹ x‖². Both sides are multiplied by `scale`.
pub fn require_decrease(
    problem: &mut Problem,
    time: Time,
    x: &Expr,
    drift: &Expr,
    fall: (Expr, Expr),
    scale: &Matrix,
) {
    let (margin, output) = fall;
    let mut terms = vec![(&output * scale, Expr::identity(output.rows()))];
    terms.extend((time == Time::Discrete).then(|| (drift * scale, x.clone())));
    problem.require_dominates(scale.t() * -(drift + drift.t()) * scale - margin, &terms);
}

/// A law for the nominal plant that weighs every state and input, as a guide to the solution's size.
pub fn guide(
    task: &Task,
    nominal: &Equation,
    extra: f64,
) -> crate::Result<(Equation, ctl_numerics::riccati::Solution)> {
    let heavier = nominal.heavier_in_balance(extra);
    let unsolved = || {
        not_stabilisable(task, nominal.time, &nominal.a, &nominal.b)
            .unwrap_or_else(|| ill_conditioned(task, "the nominal problem"))
    };
    heavier.solve().ok_or_else(unsolved).map(|solution| (heavier, solution))
}

/// Why the LMIs gave no controller.
pub fn diagnose(
    task: &Task,
    vertices: &[Equation],
    coordinates: &Coordinates,
    failure: Failure,
) -> Diagnostic {
    if let Some(refusal) =
        vertices.iter().find_map(|vertex| not_stabilisable(task, vertex.time, &vertex.a, &vertex.b))
    {
        return refusal
            .help("this happens at some value of the params; narrow their ranges, or add an input");
    }
    if vertices.len() > 1 && stability_margin(vertices, coordinates).is_some_and(|margin| margin < 1e-7) {
        let refusal = Diagnostic::new(
            Code::Numerical,
            task.span(),
            "no gain stabilises every extreme of the params with one Lyapunov matrix",
        )
        .help("narrow the params' ranges; the method asks for one matrix because they may vary with time, which is cautious, so a controller may yet exist");
        return task
            .plant
            .params()
            .fold(refusal, |refusal, (param, _)| refusal.label(param.port.name.span, "uncertain"));
    }
    let mut refusal = ill_conditioned(task, "the matrix inequalities");
    refusal.message += &format!(": {failure}");
    refusal
}

/// Above zero exactly if some law has a Lyapunov matrix for all vertices. Unlike a design, it always has a solution.
fn stability_margin(vertices: &[Equation], coordinates: &Coordinates) -> Option<f64> {
    let (states, inputs) = vertices[0].b.shape();
    let mut problem = Problem::default();
    let (x, y, margin) = (problem.symmetric(states), problem.matrix(inputs, states), problem.scalar());
    let speed = |vertex: &Equation| {
        (&coordinates.inverse * vertex.time.drift(&vertex.a) * &coordinates.states).norm()
    };
    let speed =
        Some(vertices.iter().map(speed).fold(0.0, f64::max)).filter(|&speed| speed > 0.0).unwrap_or(1.0);
    for vertex in vertices {
        let fall = (margin.times_identity(states), Matrix::zeros(0, states).into());
        let scale = Matrix::identity(states) * speed.sqrt().recip();
        require_decrease(&mut problem, vertex.time, &x, &coordinates.drift(vertex, &x, &y), fall, &scale);
    }
    problem.require_semidefinite(&x - margin.times_identity(states));
    problem.require_semidefinite(Expr::identity(states) - &x);
    problem.minimize(-&margin);
    Some(problem.solve().ok()?.scalar(&margin))
}
