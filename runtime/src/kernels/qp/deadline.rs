//! What a call returns when its cap cuts it short.
//!
//! A dual iterate breaks some rows, and costs no more than the optimum. The last plan, one step on, keeps them if the plan
//! ended in an invariant set. So the answer lies between the two, as near the iterate as the rows allow. It is then
//! feasible, and costs no more than the last plan, which is all that stability needs.

use super::super::Real;
use super::lanes::{self, Lanes};
use super::rows::{Rows, Side};
use super::tolerances;

/// Moves the plan one step on. That of the first step, which ends `head`, drops out; the variables before it last.
#[inline(always)]
pub fn recede<T: Real>(plan: &mut [Lanes<T>], head: usize, stride: usize) -> Option<()> {
    let plan = plan.as_flattened_mut();
    for i in head.checked_sub(stride)?..plan.len() {
        *plan.get_mut(i)? = plan.get(i + stride).copied().unwrap_or(T::ZERO);
        lanes::rolled();
    }
    Some(())
}

/// Moves `plan` as far towards `iterate` as the hard rows allow, and returns whether all then hold. If no point between
/// the two keeps them all, it keeps the earliest ones, as many as it can.
#[inline(always)]
pub fn approach<T: Real>(rows: &Rows<T>, plan: &mut [Lanes<T>], iterate: &mut [Lanes<T>]) -> Option<bool> {
    let rounding = tolerances::drift::<T>() * lanes::dot(plan, plan).rough_root();
    lanes::add_multiple(iterate, -T::ONE, plan);
    // The shares of the way that the rows so far need, and that they allow.
    let (mut least, mut most, mut is_feasible) = (T::ZERO, T::ONE, true);
    'rows: for (i, row) in rows.problem.rows.iter().enumerate().take(rows.fixed().start) {
        if row.softness > T::ZERO {
            continue;
        }
        let normal = rows.problem.normal(row.start, row.length)?;
        let (value, change) = (row.scale * normal.dot(plan), row.scale * normal.dot(iterate));
        let allowed = rounding
            + tolerances::drift::<T>() * lanes::entry(rows.centres, i)?.abs()
            + tolerances::inherited::<T>() * row.relaxation_weight;
        for (is_lower, value, change) in [(false, value, change), (true, -value, -change)] {
            let margin = rows.margin(Side::new(i, is_lower))? - value;
            // A row that the iterate rides may seem broken by rounding. It must not hold the plan back.
            let is_broken_there = change - margin > T::of(0.5) * allowed;
            let (from, to) = match (margin < -allowed, is_broken_there) {
                (false, true) if change > T::ZERO => (least, most.lesser(margin.greater(T::ZERO) / change)),
                (false, _) => (least, most),
                (true, false) => (least.greater((margin + allowed) / change), most),
                (true, true) => (T::MAX, most),
            };
            if from > to {
                is_feasible = false;
                break 'rows;
            }
            (least, most) = (from, to);
        }
    }
    // The iterate's cost leaves out the soft rows that it has not come to. With those, the last plan may be the cheaper.
    let before = cost(rows, plan)?;
    lanes::add_multiple(plan, most, iterate);
    if is_feasible && least == T::ZERO && cost(rows, plan)? > before {
        lanes::add_multiple(plan, -most, iterate);
    }
    Some(is_feasible)
}

#[inline(always)]
fn cost<T: Real>(rows: &Rows<T>, w: &[Lanes<T>]) -> Option<T> {
    let mut cost = lanes::dot(w, w);
    for (i, row) in rows.problem.rows.iter().enumerate().filter(|(_, row)| row.softness > T::ZERO) {
        let value = row.scale * rows.problem.normal(row.start, row.length)?.dot(w);
        let excess =
            (value - rows.margin(Side::new(i, false))?).greater(-value - rows.margin(Side::new(i, true))?);
        cost += excess.greater(T::ZERO) * excess.greater(T::ZERO) / row.softness;
    }
    Some(cost)
}
