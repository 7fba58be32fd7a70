//! The dual active-set iteration. `None` means that the solver gave up.

use super::super::{Real, Status};
use super::factor::{self, Factor};
use super::lanes::{self, LANES};
use super::lever::{self, Lever};
use super::point::Point;
use super::rows::{Rows, Side};
use super::working_set::{Entrant, WorkingSet};
use super::{Problem, Workspace};

#[inline(always)]
pub fn solve<T: Real>(
    problem: &Problem<T>,
    parameter: &[T],
    workspace: Workspace<T>,
    head: &mut [T],
) -> Option<Status> {
    let Workspace { mut groups, members, indices } = workspace;
    let (saved_count, guesses) = indices.split_first_mut()?;
    let mut take = |length: usize| groups.split_off_mut(..length);
    let length = problem.lower.len();
    let per_row = [take(length)?, take(length)?, take(length * usize::from(problem.sizes.has_nudges))?];
    let rows = if problem.is_calm(parameter) { None } else { Some(Rows::at(problem, parameter, per_row)?) };
    let Some((mut rows, lack)) = rows.filter(|(_, lack)| *lack != T::ZERO) else {
        *saved_count = 0;
        head.fill(T::ZERO);
        return Some(Status::Optimal);
    };
    (lack > -T::MAX).then_some(())?;

    let (width, bands) = (problem.sizes.variables.div_ceil(LANES), problem.sizes.capacity.div_ceil(LANES));
    let mut point = Point::origin(take(width)?);
    let mut pull = T::ZERO;
    if problem.sizes.has_lever {
        let lever = Lever::new(parameter.get(parameter.len().checked_sub(problem.sizes.parameters + 3)?..)?)?;
        rows.engage(lever, take(length)?)?;
        (pull, point.lever) = (lever.pull, -lever.pull);
    }
    let mut set = WorkingSet {
        rows,
        factor: Factor::new(bands, take(factor::groups(bands))?)?,
        members,
        count: usize::from(*saved_count),
        multipliers: take(bands)?,
        reduced: take(bands)?,
        is_reduced: false,
        has_restarted: false,
        scratch: take(bands)?,
        spare: take(bands.max(width))?,
    };
    head.fill(T::ZERO);
    let is_settled = iterate(&mut set, &mut point, guesses, head).is_some();
    let hold = set.rows.hold()?;
    // Without a solution, infeasibility may still be proved; then only the search for the least violation was cut short.
    (point.norm_squared <= problem.reach && (is_settled || !hold)).then_some(())?;
    if is_settled {
        point.write(head);
    }
    if problem.sizes.has_lever {
        *head.last_mut()? = pull + point.lever;
    }
    *saved_count = if is_settled { set.count as u16 } else { 0 };
    Some(if hold { Status::Optimal } else { Status::Infeasible })
}

/// Each step of the method is called from one place, so that its code exists once.
#[inline(always)]
fn iterate<T: Real>(
    set: &mut WorkingSet<T>,
    point: &mut Point<T>,
    guesses: &mut [u16],
    head: &mut [T],
) -> Option<()> {
    for row in set.rows.fixed() {
        set.rows.watch(row, false)?;
    }
    // Any λ ≥ 0 is a start. From equal ones, the row that leaves first is the one most in the wrong.
    lanes::fill(set.multipliers.get_mut(..set.count.div_ceil(LANES))?, T::ONE);
    let guess = |&side: &u16| Entrant { side: Side(side), multiplier: T::ONE, is_guess: true };
    let (has_lever, near_end) = (set.rows.problem.sizes.has_lever, lever::end(point.lever > T::ZERO));
    let (mut pin, mut is_turned) = (set.pin().map(|_| guess(&near_end.0)), false);
    let count =
        if has_lever && pin.is_none() { set.reopen(near_end, guesses) } else { set.shift(point, guesses) }?;
    let (mut guesses, mut unchecked, mut waiting) = (guesses.get(..count)?.iter(), set.count, None);
    let iterations = set.rows.problem.sizes.iterations;
    for iteration in 0..iterations {
        if let Some(pin) = pin.take() {
            set.repin(pin)?;
        }
        let outdated = set.outdated(unchecked);
        unchecked = outdated.unwrap_or(0);
        let leaving = if outdated.is_some() {
            outdated
        } else if let Some(mut entrant) = waiting.take().or_else(|| guesses.next().map(guess)) {
            // A row that depends on the working set waits until another has left.
            set.enter(point, &mut entrant)?.inspect(|_| waiting = Some(entrant))
        } else if let Some(position) = set.tighten()? {
            Some(position)
        } else {
            if set.locate(point).is_none() {
                set.restart()?;
                continue;
            }
            // The search for the least violation may be cut short while w's place is lent to a residual.
            if set.rows.relaxation > T::ZERO {
                point.write(head);
            }
            // Few searches take this long, unless they go round in circles.
            if iteration > iterations / 4 {
                set.rows.is_careful = true;
            }
            let Some(side) = set.rows.broken(point)? else { return Some(()) };
            (waiting, is_turned) = (Some(Entrant { side, multiplier: T::ZERO, is_guess: false }), false);
            None
        };
        if let Some(old) = set.pin().filter(|_| leaving == Some(0)) {
            // Its place goes to a pin that waits, or else for a try to the other end of the range.
            pin = if waiting.is_none() && !core::mem::replace(&mut is_turned, true) {
                let side = lever::end(set.rows.leverage(old)? > T::ZERO);
                Some(Entrant { side, multiplier: T::ZERO, is_guess: false })
            } else {
                waiting.take_if(|entrant| set.rows.get(entrant.side).is_some_and(|row| row.length == 0))
            };
        }
        if let Some(position) = leaving.filter(|_| pin.is_none()) {
            set.remove(position)?;
        }
    }
    None
}
