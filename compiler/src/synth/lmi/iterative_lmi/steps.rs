//! The two SDPs of a round, in coordinates that make the last P the identity.
//!
//! With the gains held, XᵀPX ⪯ M is linear in P. With them free, P⁻¹ is replaced by its tangent 2I − P, which is less.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};

use super::family::{Family, Law};

#[derive(Clone, Copy, PartialEq)]
pub enum Gains {
    Held,
    Free,
}

struct Step<'f> {
    family: &'f Family<'f>,
    gains: Gains,
    problem: Problem,
    /// z = from · ζ
    from: Matrix,
    to: Matrix,
    p: Expr,
    k: Expr,
    h: Expr,
}

impl<'f> Step<'f> {
    fn new(family: &'f Family, law: &Law, gains: Gains) -> Option<Self> {
        let (mut problem, from) = (Problem::default(), law.p.whitener()?);
        let p = problem.symmetric(law.p.rows());
        let [k, h] = [&law.k, &law.h].map(|last| match gains {
            Gains::Held => last.into(),
            Gains::Free => problem.matrix(last.rows(), last.cols()) + last,
        });
        Some(Self { family, gains, problem, to: from.inverse()?, from, p, k, h })
    }

    fn loops(&self) -> Vec<Expr> {
        self.family
            .vertices
            .iter()
            .map(|vertex| &self.to * self.family.closed(vertex, &self.k, &self.h) * &self.from)
            .collect()
    }

    /// XᵀPX + EᵀE ⪯ most
    fn bound(&mut self, x: Expr, e: Option<&Expr>, most: Expr) {
        let e = e.filter(|e| e.rows() > 0);
        if self.gains == Gains::Held {
            let (x, e) = (x.constant(), e.map_or_else(|| Matrix::zeros(0, x.shape().1), Expr::constant));
            return self.problem.require_semidefinite(most - x.t() * &self.p * &x - e.t() * &e);
        }
        let tangent = -&self.p + Matrix::identity(self.p.rows()) * 2.0;
        let terms: Vec<_> =
            [(x, tangent)].into_iter().chain(e.map(|e| (e.clone(), Expr::identity(e.rows())))).collect();
        self.problem.require_dominates(most, &terms);
    }

    fn centred(&self, closed: &Expr) -> Expr {
        closed - Matrix::identity(closed.rows()) * self.family.centre()
    }

    fn solve(self) -> Option<Law> {
        let solution = self.problem.solve().ok()?;
        Some(Law {
            k: solution.value(&self.k),
            h: solution.value(&self.h),
            p: self.to.quad(&solution.value(&self.p)),
        })
    }
}

/// Towards a smaller radius than this, the last.
pub fn shrink(family: &Family, law: &Law, radius: f64, gains: Gains) -> Option<Law> {
    let mut step = Step::new(family, law, gains)?;
    let (excess, identity) = (step.problem.scalar(), Matrix::identity(law.p.rows()));
    for closed in step.loops() {
        step.bound(
            step.centred(&closed) * radius.recip(),
            None,
            &step.p + excess.times_identity(identity.rows()),
        );
    }
    step.problem.require_semidefinite(&step.p - &identity * (1.0 / 3.0));
    step.problem.require_semidefinite(-&step.p + identity * 3.0);
    step.problem.minimize(excess);
    step.solve()
}

/// Towards a lower cost than this, the last, within the disk of this radius.
pub fn cheapen(family: &Family, law: &Law, cost: f64, radius: Option<f64>, gains: Gains) -> Option<Law> {
    let mut step = Step::new(family, law, gains)?;
    let (own, effort) = (step.from.quad(&family.own_weight), family.effort(&step.k) * &step.from);
    for closed in step.loops() {
        radius.inspect(|radius| step.bound(step.centred(&closed) * radius.recip(), None, step.p.clone()));
        step.bound(closed, Some(&effort), &step.p - &own);
    }
    let pushes = family.pushes(&step.h);
    let bound = step.problem.symmetric(pushes[0].shape().1);
    for push in pushes {
        step.bound(&step.to * cost.sqrt().recip() * push, None, bound.clone());
    }
    step.problem.minimize(bound.trace());
    step.solve()
}
