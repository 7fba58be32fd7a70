//! A QP solver in twice the working precision, to settle what the others leave in doubt.
//!
//! They find the cost to about ten digits, and so a flat optimum to five or fewer. This is Mehrotra's
//! predictor-corrector method (Nocedal and Wright, section 16.6), for
//!
//! ```text
//! minimise ½xᵀPx + qᵀx   subject to   Ax + b = s,   s = 0 or s ≥ 0 in each row.
//! ```

use super::{Cone, Failure, Problem, Solution};
use crate::double::{Double, Skyline};

const ITERATIONS: usize = 150;
/// The first slacks and multipliers. From an infeasible start, the method is quick only if they exceed the last.
const START: f64 = 1e12;
/// The share of the way to the boundary that a step goes.
const DAMPING: f64 = 0.99;
/// The mean product of a slack and its multiplier at the end. Where both vanish, x is off by its root.
const GAP: f64 = 1e-22;
/// The residual at the end, and the share of its terms that may be left on top of that.
const RESIDUAL: [f64; 2] = [1e-15, 1e-26];
/// Gives a pivot to an unknown that costs nothing. It damps the step, and does not move the optimum.
const PROXIMAL: f64 = 1e-17;
/// Products in one factorisation, beyond which a solution takes many seconds.
const MOST_WORK: usize = 30_000_000;

/// The conditions of optimality, as K v + offset = −s. Here v holds x and the multipliers, each row right after its last
/// unknown, so that a problem in stages has a narrow band.
struct Conditions {
    /// K = [P −Aᵀ; −A 0] on and below its diagonal: row, column and value.
    entries: Vec<(usize, usize, f64)>,
    offset: Vec<f64>,
    /// Where each unknown stands in v, and each inequality.
    unknowns: Vec<usize>,
    inequalities: Vec<usize>,
}

/// v, and a slack for each inequality; or a step in them.
struct Iterate {
    v: Vec<Double>,
    slacks: Vec<Double>,
}

impl Problem {
    /// For linear constraints only, in units that bring the unknowns near 1. It does not detect infeasibility.
    pub fn solve_precisely(&self) -> Result<Solution, Failure> {
        let conditions = Conditions::new(self);
        let matrix = conditions.matrix(self).ok_or(Failure::TooLarge)?;
        let mut point = conditions.start();
        for _ in 0..ITERATIONS {
            let (residual, is_small) = conditions.residual(&point);
            let gap = conditions.gap(&point);
            if is_small && gap <= GAP {
                return Ok(Solution(conditions.unknowns.iter().map(|&i| point.v[i].rounded()).collect()));
            } else if !gap.is_finite() {
                break;
            }
            let factor = conditions.factor(matrix.clone(), &point);
            // The predictor aims at products of zero; how far it gets says what to aim at.
            let aims = vec![Double::ZERO; point.slacks.len()];
            let predictor = conditions.direction(&factor, &point, &residual, &aims);
            let predicted = point.moved(&predictor, conditions.longest_step(&point, &predictor).min(1.0));
            let aim = Double::from((gap * (conditions.gap(&predicted) / gap).powi(3)).max(0.1 * GAP));
            let aims: Vec<Double> = conditions.products(&predictor).map(|product| aim - product).collect();
            let corrector = conditions.direction(&factor, &point, &residual, &aims);
            point = point.moved(&corrector, (DAMPING * conditions.longest_step(&point, &corrector)).min(1.0));
        }
        Err(Failure::Numerical)
    }
}

impl Conditions {
    fn new(problem: &Problem) -> Self {
        assert!(problem.constraints.iter().all(|(cone, _)| matches!(cone, Cone::Zero | Cone::Nonnegative)));
        let mut rows_after = vec![Vec::new(); problem.unknowns.max(1)];
        for (cone, expression) in &problem.constraints {
            for form in &expression.entries {
                rows_after[form.terms.last().map_or(0, |&(unknown, _)| unknown)].push((*cone, form));
            }
        }
        let (mut entries, mut offset) = (Vec::new(), Vec::new());
        let (mut unknowns, mut inequalities) = (Vec::new(), Vec::new());
        let (p, q) = problem.quadratic();
        for (slope, rows) in q.into_iter().zip(rows_after) {
            unknowns.push(offset.len());
            offset.push(slope);
            for (cone, form) in rows {
                let row = offset.len();
                entries.extend(form.terms.iter().map(|&(unknown, factor)| (row, unknowns[unknown], -factor)));
                inequalities.extend((cone == Cone::Nonnegative).then_some(row));
                offset.push(-form.constant);
            }
        }
        entries.extend(
            p.into_iter().map(|((later, earlier), value)| (unknowns[later], unknowns[earlier], value)),
        );
        Self { entries, offset, unknowns, inequalities }
    }

    /// K, with terms that give every unknown a pivot. They change the steps, and not where those end.
    fn matrix(&self, problem: &Problem) -> Option<Skyline> {
        let mut entries: Vec<_> = self.entries.iter().map(|&(i, j, value)| (i, j, value.into())).collect();
        entries.extend(self.unknowns.iter().map(|&i| (i, i, PROXIMAL.into())));
        // Each equality's square, as in an augmented Lagrangian.
        let equalities = problem.constraints.iter().filter(|(cone, _)| *cone == Cone::Zero);
        for form in equalities.flat_map(|(_, expression)| &expression.entries) {
            for (place, &(later, factor)) in form.terms.iter().enumerate() {
                let product = |&(earlier, other): &(usize, f64)| {
                    (self.unknowns[later], self.unknowns[earlier], Double::from(factor) * other.into())
                };
                entries.extend(form.terms[..=place].iter().map(product));
            }
            (entries.len() <= MOST_WORK / 10).then_some(())?;
        }
        Skyline::new(self.offset.len(), &entries, MOST_WORK)
    }

    fn start(&self) -> Iterate {
        let mut v = vec![Double::ZERO; self.offset.len()];
        self.inequalities.iter().for_each(|&i| v[i] = START.into());
        Iterate { v, slacks: vec![START.into(); self.inequalities.len()] }
    }

    /// K v + offset + s, and whether that is small enough to stop.
    fn residual(&self, point: &Iterate) -> (Vec<Double>, bool) {
        let mut sums: Vec<Double> = self.offset.iter().map(|&entry| entry.into()).collect();
        let mut sizes = vec![0.0; sums.len()];
        let mut add = |i: usize, term: Double| {
            sums[i] = sums[i] + term;
            sizes[i] += term.rounded().abs();
        };
        for &(i, j, value) in &self.entries {
            add(i, point.v[j] * value.into());
            if i != j {
                add(j, point.v[i] * value.into());
            }
        }
        self.inequalities.iter().zip(&point.slacks).for_each(|(&i, &slack)| add(i, slack));
        let is_small =
            sums.iter().zip(sizes).all(|(sum, size)| sum.rounded().abs() <= RESIDUAL[0] + RESIDUAL[1] * size);
        (sums, is_small)
    }

    fn products<'a>(&'a self, point: &'a Iterate) -> impl Iterator<Item = Double> + 'a {
        self.inequalities.iter().zip(&point.slacks).map(|(&i, &slack)| point.v[i] * slack)
    }

    fn gap(&self, point: &Iterate) -> f64 {
        self.products(point).map(Double::rounded).sum::<f64>() / point.slacks.len().max(1) as f64
    }

    fn factor(&self, mut matrix: Skyline, point: &Iterate) -> Skyline {
        for (&i, &slack) in self.inequalities.iter().zip(&point.slacks) {
            matrix.add_to_diagonal(i, -(slack / point.v[i]));
        }
        matrix.factor(|i| self.unknowns.binary_search(&i).is_ok())
    }

    /// Newton's step towards no residual, and these products.
    fn direction(&self, factor: &Skyline, point: &Iterate, residual: &[Double], aims: &[Double]) -> Iterate {
        let rows = || self.inequalities.iter().zip(&point.slacks).zip(aims);
        let mut v: Vec<Double> = residual.iter().map(|&entry| -entry).collect();
        for ((&i, &slack), &aim) in rows() {
            v[i] = v[i] + slack - aim / point.v[i];
        }
        factor.solve(&mut v);
        let slacks = rows().map(|((&i, &slack), &aim)| (aim - slack * v[i]) / point.v[i] - slack).collect();
        Iterate { v, slacks }
    }

    /// Before a slack or its multiplier reaches zero.
    fn longest_step(&self, point: &Iterate, step: &Iterate) -> f64 {
        let multipliers = self.inequalities.iter().map(|&i| (&point.v[i], &step.v[i]));
        let falling =
            point.slacks.iter().zip(&step.slacks).chain(multipliers).filter(|(_, by)| by.rounded() < 0.0);
        falling.map(|(now, by)| -now.rounded() / by.rounded()).fold(f64::INFINITY, f64::min)
    }
}

impl Iterate {
    fn moved(&self, step: &Iterate, length: f64) -> Self {
        let moved = |now: &[Double], by: &[Double]| {
            now.iter().zip(by).map(|(&now, &by)| now + by * length.into()).collect()
        };
        Self { v: moved(&self.v, &step.v), slacks: moved(&self.slacks, &step.slacks) }
    }
}
