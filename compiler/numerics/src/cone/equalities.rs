//! Removes a problem's equalities, by solving each for one unknown.

use super::expression::Form;
use super::{Cone, Expr, Failure, Problem};

/// The problem without equalities, and its own unknowns in terms of that one's.
pub fn eliminated(problem: &Problem) -> Result<(Problem, Expr), Failure> {
    let mut forms: Vec<Form> = (0..problem.unknowns).map(Form::unknown).collect();
    let (equalities, others): (Vec<_>, Vec<_>) =
        problem.constraints.iter().partition(|(cone, _)| *cone == Cone::Zero);
    let mut is_free = vec![true; forms.len()];
    for equality in equalities.iter().flat_map(|(_, expression)| &expression.entries) {
        let mut rest = equality.substituted(&forms);
        // What is left of a cancellation is no condition.
        let size = |part: fn(&Form) -> f64| {
            equality.terms.iter().map(|&(i, factor)| factor.abs() * part(&forms[i])).sum::<f64>()
        };
        let (slope, offset) =
            (size(Form::steepest), size(|form| form.constant.abs()) + equality.constant.abs());
        rest.terms.retain(|(_, coefficient)| coefficient.abs() > 1e-12 * slope);
        let Some(&(pivot, coefficient)) = rest.terms.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
        else {
            if rest.constant.abs() > 1e-9 * offset {
                return Err(Failure::Infeasible);
            }
            continue;
        };
        is_free[pivot] = false;
        for form in &mut forms {
            if let Some(&(_, share)) = form.terms.iter().find(|(unknown, _)| *unknown == pivot) {
                *form = Form::combine([(1.0, &*form), (-share / coefficient, &rest)]);
                form.terms.retain(|(unknown, _)| *unknown != pivot);
            }
        }
    }
    let free: Vec<usize> = (0..forms.len()).filter(|&i| is_free[i]).collect();
    for (unknown, _) in forms.iter_mut().flat_map(|form| &mut form.terms) {
        *unknown = free.partition_point(|other| other < unknown);
    }
    let rewritten =
        |old: &Expr| Expr::from_fn(old.rows(), old.shape().1, |i, j| old.entry(i, j).substituted(&forms));
    let reduced = Problem {
        unknowns: free.len(),
        objective: problem.objective.substituted(&forms),
        squares: problem.squares.iter().map(rewritten).collect(),
        constraints: others.into_iter().map(|(cone, expression)| (*cone, rewritten(expression))).collect(),
    };
    Ok((reduced, Expr::from_fn(forms.len(), 1, |i, _| forms[i].clone())))
}
