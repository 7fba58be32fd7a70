//! A jump plant without params, by the Riccati equations of its game. They are quicker than the inequalities, and exact also
//! where the mode jumps between the samples.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;
use ctl_numerics::stochastic::game::Game;

use super::{NEAR_ENOUGH, Posed, Vertex};
use crate::lower::Beside;
use crate::problem::coupled::{self, Algorithm, Coupled, Search};
use crate::synth::Design;
use crate::{Result, wording};

/// The share of the output's weights that is added to every state and input, so that the game's solution is definite.
const EXTRA: f64 = 1e-8;
/// The search ends at this share of its first level, since the infimum may be zero.
const FLOOR: f64 = 1e-6;

/// Whether it is the first choice. For an output that misses an input, the inequalities find the more moderate law.
pub fn applies(Posed { nominal, points, .. }: &Posed) -> bool {
    nominal.len() > 1 && points.vertices == 1 && nominal.iter().all(|mode| mode.equation.r.is_definite())
}

/// `None` where the game gives no law at all.
pub fn design(posed: &Posed) -> Option<Result<Design>> {
    let Posed { lowered, goal, nominal, .. } = posed;
    let problem = &lowered.problem;
    let heavier: Vec<Equation> = nominal.iter().map(|mode| mode.equation.heavier_in_balance(EXTRA)).collect();
    let mut coupled = Coupled::new(heavier.clone(), problem.chain.transitions.clone());
    if let Some(jumps) = &problem.chain.between_samples {
        let stays =
            jumps.rates.diagonal_entries().into_iter().map(|rate| (rate * problem.stage_weight).exp());
        coupled.sampling = Some((lowered.step(false).ok()?, stays.collect()));
    }
    let search = Search { algorithm: Algorithm::Lyapunov, tolerance: 1e-7, most_sweeps: 20_000 };
    let regulator = match coupled::solve(&lowered.task, &coupled, search) {
        Ok(settled) => settled,
        Err(refusal) => return (refusal.code == Code::Infeasible).then_some(Err(refusal)),
    };

    // A sampled cost has been multiplied by the period, and a gain compares sums over the samples.
    let per_step = problem.stage_weight.recip();
    let supply = |(Vertex { c, d, f, .. }, heavier): (&Vertex, &Equation)| {
        let output = c.beside(f).beside(d);
        let mut supply: Matrix = output.t() * output;
        supply.set_block(0, 0, &(&heavier.q * per_step));
        supply.set_block(c.cols() + f.cols(), c.cols() + f.cols(), &(&heavier.r * per_step));
        supply
    };
    let game = Game {
        evolution: lowered.evolution(&lowered.task.situations().ok()?, Beside::Disturbance).ok()?,
        disturbances: nominal[0].f.cols(),
        supplies: nominal.iter().zip(&heavier).map(supply).collect(),
    };
    let path = game.descent(&Vec::from_iter(regulator.p.iter().map(|p| p * per_step)), FLOOR);
    let (least, best) = path.last()?;
    if let Some(bound) = goal.bound.filter(|bound| bound.value <= *least) {
        let message = format!("the least gain that was found is {}", wording::number(*least));
        let help = "raise the bound, or write `minimize gain(...)`";
        return Some(Err(Diagnostic::new(Code::Numerical, bound.span, message).help(help)));
    }
    // Near the infimum the law grows without bound, so the aim lies well above that.
    let allowed = if goal.minimize { goal.most().min(NEAR_ENOUGH * least) } else { goal.most() };
    let aim = 0.5 * (least + allowed);
    let (_, above) = path.iter().rfind(|(level, _)| *level >= aim).unwrap_or(&path[0]);
    let law = game.law(aim, &above.p).unwrap_or_else(|| best.clone());
    Some(posed.certified(&law.k, &law.p, allowed))
}
