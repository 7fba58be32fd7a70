//! Bounds on the cost and the gain of a whole loop, from a storage function xᵀPᵣx that is found for it.
//!
//! Separation does not hold under params, so a law's own Lyapunov matrix says nothing of the loop with an observer in it.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};

use super::whole_loop::JumpLoop;
use super::{greatest, least};
use crate::front::expr::Slot;
use crate::front::model::{Point, Task};
use crate::program::Program;
use crate::tamper::tamper;
use crate::{Result, capacity};

/// The share of the guide's fall that is asked for beyond the supply, so that the solver's errors do no harm.
const STRICTNESS: f64 = 1e-5;
/// The share of its own cost-to-go with which the guide weighs each entry of the state.
const EVENLY: f64 = 1e-3;
/// Of the guide's value iteration. It only sets the coordinates, and need not converge.
const GUIDE_STEPS: usize = 400;
/// How many of the points between the vertices may join the inequalities, the worst first.
const MOST_ADDED: usize = 8;

/// The loop at several values of the params, of which the first `vertices` are the corners of their set.
pub struct Dissipation<'a> {
    loops: Vec<JumpLoop<'a>>,
    /// For each loop and mode: what a step costs, as a form in the state and the causes.
    supplies: Vec<Vec<Matrix>>,
    vertices: usize,
    causes: usize,
}

/// What a step costs at a point, as a form in the signals of that plant.
pub type Supply<'s> = &'s dyn Fn(&super::SampledPlant, &Point) -> Result<Matrix>;

impl<'a> Dissipation<'a> {
    pub fn new(
        task: &Task<'a>,
        program: &Program,
        (variants, vertices): (&[Vec<Point>], usize),
        (causes, supply): (&[Slot], Supply),
        from_start: bool,
    ) -> Result<Self> {
        let loops = JumpLoop::each(task, program, variants, causes, from_start)?;
        let size = loops[0].size;
        capacity::SDP_UNKNOWNS.admit(variants[0].len() * size * (size + 1) / 2, task.span())?;
        let supplies = |(one, points): (&JumpLoop, &Vec<Point>)| {
            let each = one.modes.iter().zip(&one.signals).zip(points);
            each.map(|((mode, signals), point)| Ok(signals.quad(&supply(&mode.plant, point)?))).collect()
        };
        let supplies = loops.iter().zip(variants).map(supplies).collect::<Result<_>>()?;
        Ok(Self { loops, supplies, vertices, causes: causes.len() })
    }

    /// A storage function that falls by the supply at every point, and by how much; with causes, one that makes the gain least.
    pub fn storage(&self) -> Option<Vec<Matrix>> {
        let mut used: Vec<usize> = (0..self.vertices).collect();
        loop {
            let p = self.solve(&used)?;
            let needs: Vec<f64> = (0..self.loops.len()).map(|index| self.need(index, &p)).collect();
            let among_used = greatest(used.iter().map(|&index| needs[index]));
            let worst = (0..needs.len()).max_by(|&a, &b| needs[a].total_cmp(&needs[b]))?;
            if needs[worst] <= 1.02 * among_used
                || used.contains(&worst)
                || used.len() == self.vertices + MOST_ADDED
            {
                // Any multiple of P falls. The least one that falls by the cost is taken.
                let factor = if self.causes == 0 { needs[worst] * (1.0 + 1e-7) } else { 1.0 };
                let mut p: Vec<Matrix> = p.into_iter().map(|p| p * factor).collect();
                tamper("storage", &mut p);
                return Some(p).filter(|_| factor.is_finite());
            }
            used.push(worst);
        }
    }

    /// Above zero if every P is positive definite and falls by more than the supply, without causes.
    pub fn margin(&self, p: &[Matrix]) -> f64 {
        let own = 0..p[0].rows();
        let surpluses = (0..self.loops.len()).flat_map(|index| self.surplus(index, p));
        let margins = surpluses.map(|surplus| surplus.block(own.clone(), own.clone()).definiteness());
        least(margins.chain(p.iter().map(Matrix::definiteness)))
    }

    /// The least γ for which the storage grows by less than γ² times the causes' square, less the supply.
    pub fn gain(&self, p: &[Matrix]) -> f64 {
        if least(p.iter().map(Matrix::definiteness)) > 0.0 {
            greatest((0..self.loops.len()).map(|index| self.need(index, p))).sqrt()
        } else {
            f64::NAN
        }
    }

    /// For the first step: the most that the whole future can cost, summed over a unit start in each of the plant's states.
    pub fn cost_bound(&self, p: &[Matrix]) -> f64 {
        let totals = self.loops.iter().zip(&self.supplies).flat_map(|(one, supplies)| {
            one.step
                .expected(p)
                .into_iter()
                .zip(supplies)
                .map(|(later, now)| (later + now).diagonal_entries())
        });
        let most = totals.reduce(|most, total| most.into_iter().zip(total).map(|(a, b)| a.max(b)).collect());
        most.map_or(f64::NAN, |most| most.iter().sum())
    }

    /// For each mode, by how much the storage falls in a step, as a form in the state and the causes.
    fn falls(&self, index: usize, p: &[Matrix]) -> Vec<Matrix> {
        let none = Matrix::zeros(self.causes, self.causes);
        self.loops[index]
            .step
            .expected(p)
            .into_iter()
            .zip(p)
            .map(|(later, p)| p.block_diagonal(&none) - later)
            .collect()
    }

    fn surplus(&self, index: usize, p: &[Matrix]) -> Vec<Matrix> {
        self.falls(index, p)
            .into_iter()
            .zip(&self.supplies[index])
            .map(|(fall, supply)| fall - supply)
            .collect()
    }

    /// At one point: the least multiple of P that falls by the supply; or with causes, the least γ². Infinite if there is none.
    fn need(&self, index: usize, p: &[Matrix]) -> f64 {
        let own = 0..p[0].rows();
        let causes = own.end..own.end + self.causes;
        let need = |(fall, supply): (Matrix, &Matrix)| {
            if self.causes == 0 {
                return Some(fall.whitener()?.quad(supply).symmetric_norm());
            }
            let surplus = fall - supply;
            let cross = surplus.block(own.clone(), own.clone()).whitener()?.t()
                * surplus.block(own.clone(), causes.clone());
            Some((cross.t() * &cross - surplus.block(causes.clone(), causes.clone())).symmetric_norm())
        };
        greatest(
            self.falls(index, p)
                .into_iter()
                .zip(&self.supplies[index])
                .map(|each| need(each).unwrap_or(f64::INFINITY)),
        )
    }

    /// The cost-to-go of the first loop for a weight on every entry of the state, and that weight.
    fn guide(&self) -> (Vec<Matrix>, Vec<Matrix>) {
        let own = 0..self.loops[0].size;
        let state_part = |form: &Matrix| form.block(own.clone(), own.clone());
        let to_go = |weights: &[Matrix]| {
            (0..GUIDE_STEPS).fold(weights.to_vec(), |p, _| {
                self.loops[0]
                    .step
                    .expected(&p)
                    .iter()
                    .zip(weights)
                    .map(|(later, now)| state_part(later) + now)
                    .collect()
            })
        };
        let weights: Vec<Matrix> = self.supplies[0].iter().map(state_part).collect();
        let sizes = to_go(&weights).into_iter().fold(&weights[0] * 0.0, |sum, p| sum + p).diagonal_scales();
        let extra = Matrix::diagonal(&sizes).map(|size| EVENLY * size * size);
        let weights: Vec<Matrix> = weights.into_iter().map(|weight| weight + &extra).collect();
        (to_go(&weights), weights)
    }

    /// In coordinates in which the guide, its fall and what the causes add to it are each the identity.
    fn solve(&self, used: &[usize]) -> Option<Vec<Matrix>> {
        let (guides, weights) = self.guide();
        let size = guides[0].rows();
        let causes = size..size + self.causes;
        let reach = self
            .surplus(0, &guides)
            .into_iter()
            .map(|surplus| surplus.block(causes.clone(), causes.clone()).largest());
        let unit = Some(greatest(reach)).filter(|&unit| unit > 0.0).unwrap_or(1.0);
        let scale = |weight: &Matrix| {
            Some(weight.whitener()?.block_diagonal(&(Matrix::identity(self.causes) * unit.sqrt().recip())))
        };
        let scales: Vec<Matrix> = weights.iter().map(scale).collect::<Option<_>>()?;
        let roots: Vec<Matrix> =
            guides.iter().map(|guide| Some(guide.cholesky()?.t())).collect::<Option<_>>()?;

        let mut problem = Problem::default();
        let unknowns: Vec<Expr> = roots.iter().map(|_| problem.symmetric(size)).collect();
        let square = problem.scalar();
        for &index in used {
            let fall = |whitened: &[Matrix]| {
                let p: Vec<Matrix> = roots.iter().zip(whitened).map(|(root, p)| root.quad(p)).collect();
                scales.iter().zip(self.falls(index, &p)).map(|(scale, fall)| scale.quad(&fall)).collect()
            };
            for ((fall, supply), scale) in
                Expr::through(&unknowns, &fall).into_iter().zip(&self.supplies[index]).zip(&scales)
            {
                let on_causes = Matrix::identity(causes.end).row_range(causes.clone());
                let allowed = on_causes.t() * square.times_identity(self.causes) * on_causes;
                problem.require_semidefinite(fall + allowed - scale.quad(supply).shifted(STRICTNESS));
            }
        }
        let mean = ((size * unknowns.len()) as f64).recip();
        for p in &unknowns {
            problem.require_semidefinite(p.clone());
            problem.minimize(p.trace() * (mean * if self.causes == 0 { 1.0 } else { STRICTNESS }));
        }
        problem.require_nonnegative(square.clone());
        problem.minimize(square);
        let solution = problem.attempt().ok()?;
        Some(roots.iter().zip(&unknowns).map(|(root, p)| root.quad(&solution.value(p))).collect())
    }
}
