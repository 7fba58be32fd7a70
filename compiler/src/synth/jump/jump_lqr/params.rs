//! Guaranteed cost under modes and params: a Lyapunov matrix for each mode, which serves every vertex of the params
//! (Costa, Fragoso and Marques, 2005).

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};

use crate::front::model::Task;
use crate::lower::Lowered;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::jump::coupled;
use crate::synth::lmi::polytope::Coordinates;
use crate::synth::lmi::robust_loop::{self, ParamPoints};
use crate::synth::{Design, Options, Synthesis};
use crate::{Result, capacity};

/// The share of each Lyapunov matrix that it must fall by beyond the cost, so that it falls in every direction.
const STRICTNESS: f64 = 1e-5;

pub fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    if let Some((_, chain)) = task.plant.chains().find(|(_, chain)| chain.varies()) {
        let message = "`jump_lqr` cannot honour transition probabilities that depend on a param";
        return Err(Diagnostic::new(Code::Method, chain.span, message).help("write them as constants"));
    }
    let task = Task { is_designed_as_sampled: task.plant.period.is_none(), ..task };
    let points = ParamPoints::new(&task)?;
    let lowered = points.lowered(task, options)?;
    let problem = &lowered.problem;
    let order = (2 + problem.modes.len()) * problem.states.len() + problem.inputs();
    capacity::admit_inequalities(problem.modes.len() * points.vertices, order, task.span())?;
    Ok(Box::new(move |_| match task.controller.horizon {
        Some(horizon) => robust_loop::mission(&lowered, horizon),
        None => design(&lowered, &points),
    }))
}

fn design(lowered: &Lowered, points: &ParamPoints) -> Result<Design> {
    let Lowered { task, problem, .. } = lowered;
    let nominal: Vec<_> = problem.modes.iter().map(|mode| mode.nominal.equation(problem.time)).collect();
    let guide = coupled::guide(task, &nominal, &problem.chain.transitions)?;
    let guide = guide.ok_or_else(|| ill_conditioned(task, "the nominal problem"))?;
    let mean = Matrix::blend(guide.p.iter().map(|p| ((nominal.len() as f64).recip(), p)));
    let coordinates = Coordinates::whitening(&mean, &nominal[0].curvature(&mean));
    // The certificate is of the whole loop, so it may also pass the nominal gains where the inequalities give none.
    let robust = coordinates.and_then(|coordinates| gains(lowered, points.vertices, &coordinates));
    let first = robust.map(|gains| robust_loop::guaranteed_cost(lowered, points, &gains));
    first.filter(Result::is_ok).unwrap_or_else(|| robust_loop::guaranteed_cost(lowered, points, &guide.k))
}

/// Those that make Σ tr Pᵢ least, in the unknowns Xᵢ = Pᵢ⁻¹ and Yᵢ = KᵢXᵢ. Each mode is taken to last through a period.
fn gains(lowered: &Lowered, vertices: usize, coordinates: &Coordinates) -> Option<Vec<Matrix>> {
    let lowered = &lowered.problem;
    let states = lowered.states.len();
    let mut problem = Problem::default();
    let x: Vec<Expr> = lowered.modes.iter().map(|_| problem.symmetric(states)).collect();
    let y: Vec<Expr> = lowered.modes.iter().map(|_| problem.matrix(lowered.inputs(), states)).collect();
    for (i, mode) in lowered.modes.iter().enumerate() {
        for plant in &mode.variants[..vertices] {
            let next = coordinates.drift(&plant.equation(lowered.time), &x[i], &y[i]) + &x[i];
            let root = plant.cost.weight.root()?.t();
            let cost = coordinates.output(
                &root.column_range(0..states),
                &root.column_range(states..root.cols()),
                &x[i],
                &y[i],
            );
            let successors =
                lowered.chain.transitions.row(i).into_iter().zip(&x).filter(|(chance, _)| *chance > 0.0);
            let mut terms: Vec<_> =
                successors.map(|(chance, x)| (&next * chance.sqrt(), x.clone())).collect();
            terms.push((cost, Expr::identity(root.rows())));
            problem.require_dominates(&x[i] * (1.0 - STRICTNESS), &terms);
        }
        let p = problem.symmetric(states);
        problem.require_dominates(p.clone(), &[(Expr::identity(states), x[i].clone())]);
        problem.minimize(p.trace() * ((states * x.len()) as f64).recip());
    }
    let solution = problem.solve().ok()?;
    x.iter()
        .zip(&y)
        .map(|(x, y)| Some(coordinates.recover(&solution.value(x), &solution.value(y))?.0))
        .collect()
}
