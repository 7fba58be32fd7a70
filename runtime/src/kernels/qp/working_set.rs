//! The rows that are taken to be tight, with their multipliers.
//!
//! With aᵢ their signed normals, w = −Σ λᵢ aᵢ and λ ≥ 0 throughout. They are tight when G λ = −room, G being their
//! Gram matrix.

use super::super::Real;
use super::factor::Factor;
use super::lanes::{self, LANES, Lanes, rolled, times};
use super::point::Point;
use super::rows::{Rows, Side};
use super::{LASTS, NO_ROW, Problem};

/// What the inner loops need of a working row.
#[derive(Clone, Copy, Debug)]
pub struct Member<T> {
    /// The row's scale, with its side's sign.
    pub(super) gain: T,
    start: u32,
    pub(super) length: u16,
    pub(super) side: Side,
}

impl<T: Real> Member<T> {
    pub const VACANT: Self = Self { gain: T::ZERO, start: 0, length: 0, side: Side(0) };

    #[inline(always)]
    pub(super) fn normal<'a>(&self, problem: &Problem<'a, T>) -> Option<&'a [Lanes<T>]> {
        problem.normal(self.start, self.length)
    }

    /// A row is of unit length, or a pin, but for the lever's entry.
    #[inline(always)]
    fn squared_length(&self, rows: &Rows<T>) -> Option<T> {
        if !rows.problem.sizes.has_lever {
            return Some(T::ONE);
        }
        let leverage = rows.leverage(self.side)?;
        Some(leverage * leverage + if self.length == 0 { T::ZERO } else { T::ONE })
    }
}

pub struct WorkingSet<'a, T> {
    pub rows: Rows<'a, T>,
    pub factor: Factor<'a, T>,
    pub members: &'a mut [Member<T>],
    pub count: usize,
    pub multipliers: &'a mut [Lanes<T>],
    /// −L⁻¹ room, if `is_reduced`.
    pub reduced: &'a mut [Lanes<T>],
    pub is_reduced: bool,
    pub has_restarted: bool,
    pub scratch: &'a mut [Lanes<T>],
    pub spare: &'a mut [Lanes<T>],
}

/// A side on its way in.
#[derive(Clone, Copy)]
pub struct Entrant<T> {
    pub side: Side,
    pub multiplier: T,
    /// If so, it is not known to be broken, and stays out unless it is clearly independent.
    pub is_guess: bool,
}

impl<T: Real> WorkingSet<'_, T> {
    /// Moves the last call's set one step along the horizon. The members that must go are left watched, and the sides
    /// that must come are put in `guesses`; returns their number.
    #[inline(always)]
    pub fn shift(&mut self, point: &mut Point<T>, guesses: &mut [u16]) -> Option<usize> {
        let (members, mut count) = (self.members.get(..self.count)?, 0);
        for member in members {
            self.rows.watch(member.side.row(), true)?;
            point.admit(member);
            rolled();
        }
        for &Member { side, .. } in members {
            let next = usize::from(self.rows.get(side)?.next_call & NO_ROW);
            if next != usize::from(NO_ROW) {
                if self.rows.is_watched(next)? {
                    self.rows.watch(next, false)?;
                } else {
                    *guesses.get_mut(count)? = Side::new(next, side.is_lower()).0;
                    count += 1;
                }
            }
            // A member that becomes such a row may then guess it, and is found to depend on it.
            if self.rows.get(side)?.next_call & LASTS != 0 {
                self.rows.watch(side.row(), false)?;
            }
        }
        Some(count)
    }

    /// The last member before `end` that [`Self::shift`] has left to go.
    #[inline(always)]
    pub fn outdated(&self, end: usize) -> Option<usize> {
        for (position, member) in self.members.get(..end)?.iter().enumerate().rev() {
            if self.rows.is_watched(member.side.row())? {
                return Some(position);
            }
            rolled();
        }
        None
    }

    /// Moves λ towards making every working row tight. Returns the position of the one that reaches zero first.
    #[inline(always)]
    pub fn tighten(&mut self) -> Option<Option<usize>> {
        if !self.is_reduced {
            let reduced = lanes::blank(self.reduced, self.count)?;
            for (entry, member) in reduced.as_flattened_mut().iter_mut().zip(self.members.get(..self.count)?)
            {
                *entry = -self.rows.room(member.side)?;
            }
            self.factor.forward(reduced)?;
            self.is_reduced = true;
        }
        let target = self.scratch.get_mut(..self.count.div_ceil(LANES))?;
        for ((target, &reduced), &inverse) in
            target.iter_mut().zip(&*self.reduced).zip(&*self.factor.inverse_pivots)
        {
            *target = times(reduced, inverse);
            rolled();
        }
        self.factor.backward(target)?;
        let mut lowest = [T::ZERO; LANES];
        for &target in &*target {
            lowest = lanes::each(lowest, target, T::lesser);
            rolled();
        }
        if lanes::least(lowest) >= T::ZERO {
            core::mem::swap(&mut self.multipliers, &mut self.scratch);
            return Some(None);
        }
        let (target, multipliers) =
            (target.as_flattened().get(..self.count)?, self.multipliers.as_flattened_mut());
        let (mut share, mut blocking) = (T::MAX, None);
        for (position, (&target, &now)) in target.iter().zip(&*multipliers).enumerate() {
            if target < T::ZERO && now / (now - target) < share {
                (share, blocking) = (now / (now - target), Some(position));
            }
            rolled();
        }
        for (now, &target) in multipliers.iter_mut().zip(target) {
            *now = (*now + share * (target - *now)).greater(T::ZERO);
            rolled();
        }
        blocking.map(Some)
    }

    /// Forms w from λ.
    #[inline(always)]
    pub fn locate(&mut self, point: &mut Point<T>) -> Option<()> {
        let multipliers = self.multipliers.get(..self.count.div_ceil(LANES))?;
        point.go(
            &self.rows,
            self.members.get(..self.count)?,
            multipliers.as_flattened(),
            self.spare,
            false,
        )?;
        // Multipliers much larger than w have cancelled, and taken w's accuracy with them.
        if lanes::dot(multipliers, multipliers) > T::pick(1e4, 1e2) * point.norm_squared {
            cold();
            self.refine(point)?;
        }
        Some(())
    }

    /// Adds the side, unless it is a combination of the working rows. Then it returns the position that must leave
    /// first, and raises the side's multiplier to what it is by that time.
    #[inline(always)]
    pub fn enter(&mut self, point: &mut Point<T>, entrant: &mut Entrant<T>) -> Option<Option<usize>> {
        let (problem, side) = (&self.rows.problem, entrant.side);
        let &super::Row { scale, start, length, .. } = self.rows.get(side)?;
        let member = Member { gain: if side.is_lower() { -scale } else { scale }, start, length, side };
        let (normal, row) = (member.normal(problem)?, lanes::blank(self.scratch, self.count)?);
        for (product, other) in row.as_flattened_mut().iter_mut().zip(self.members.get(..self.count)?) {
            *product = lanes::dot(other.normal(problem)?, normal) * other.gain * member.gain;
            if problem.sizes.has_lever {
                *product += self.rows.leverage(other.side)? * self.rows.leverage(side)?;
            }
        }
        let diagonal = member.squared_length(&self.rows)?;
        self.factor.forward(row)?;
        let mut pivot = diagonal - self.factor.divide(row);
        let is_full = self.count == problem.sizes.capacity;
        if is_full || self.rows.is_careful || pivot <= T::pick(1e-4, 1e-1) * diagonal {
            if entrant.is_guess && (is_full || pivot <= T::pick(1e-6, 1e-3) * diagonal) {
                return Some(None);
            }
            let combination = self.spare.get_mut(..row.len())?;
            lanes::copy(combination, row);
            self.factor.backward(combination)?;
            // Rounding in the pivot grows with the square of the combination.
            let mut size = diagonal;
            if problem.sizes.has_lever {
                for (&part, other) in combination.as_flattened().iter().zip(self.members.get(..self.count)?) {
                    size += part * part * other.squared_length(&self.rows)?;
                }
            } else {
                size += lanes::dot(combination, combination);
            }
            let mut noise = T::pick(8.0, 2.0) * T::EPSILON * size;
            let mut is_dependent = is_full || pivot <= noise;
            if is_dependent && entrant.is_guess {
                return Some(None);
            }
            // A wrong exchange is undone by later steps. A wrong pivot is not, nor a wrong proof that no w exists.
            let is_doubtful = if is_dependent {
                !combination.as_flattened().iter().any(|&part| part * part.abs() > noise)
            } else {
                pivot <= T::pick(1e3, 16.0) * noise
            };
            // A lever changes the factor in ways of its own; its plants are stable.
            if (is_doubtful || self.rows.is_careful) && !problem.sizes.has_lever {
                cold();
                match self.orthogonalise(point, &member) {
                    Some(exact) => (pivot, noise) = exact,
                    None if !self.has_restarted => return self.restart().map(|()| None),
                    // The search for the least violation goes on as best it can.
                    None => (self.rows.relaxation > T::ZERO).then_some(())?,
                }
                is_dependent = is_full || pivot <= noise;
                noise = noise * T::pick(1e6, 1e2);
            }
            if is_dependent {
                return if entrant.is_guess { Some(None) } else { self.exchange(entrant, noise) };
            }
        }
        let row = self.scratch.get(..self.count.div_ceil(LANES))?;
        let reduced = -self.rows.room(side)? - lanes::dot(row, self.reduced);
        lanes::set(self.reduced, self.count, reduced)?;
        self.factor.append(self.count, row, pivot)?;
        *self.members.get_mut(self.count)? = member;
        lanes::set(self.multipliers, self.count, entrant.multiplier)?;
        self.count += 1;
        point.admit(&member);
        self.rows.watch(side.row(), false).map(|()| None)
    }

    /// Shifts weight from the working rows to the entrant, their combination in `spare`, which leaves w where it is.
    #[inline(always)]
    fn exchange(&mut self, entrant: &mut Entrant<T>, noise: T) -> Option<Option<usize>> {
        let (combination, multipliers) =
            (self.spare.as_flattened().get(..self.count)?, self.multipliers.as_flattened_mut());
        let (mut step, mut blocking) = (T::MAX, None);
        let (mut room, mut give) = (self.rows.room(entrant.side)?, self.rows.get(entrant.side)?.give);
        for (position, ((&part, &now), other)) in
            combination.iter().zip(&*multipliers).zip(&*self.members).enumerate()
        {
            room -= part * self.rows.room(other.side)?;
            if part * part * other.squared_length(&self.rows)? <= noise {
                continue;
            }
            give -= part * self.rows.get(other.side)?.give;
            if part > T::ZERO && now / part < step {
                (step, blocking) = (now / part, Some(position));
            }
        }
        if blocking.is_some() {
            for (now, &part) in multipliers.iter_mut().zip(combination) {
                *now = (*now - step * part).greater(T::ZERO);
                rolled();
            }
            entrant.multiplier += step;
            return Some(blocking);
        }
        // No row can leave, so these rows sum to 0 ≤ room < 0: no w exists until they have given that much.
        // If none may give, they are the input's own limits, which do not conflict: rounding has misled the search.
        (give > T::ZERO).then_some(())?;
        let needed = self.rows.relaxation + (-room / give).greater(T::ZERO);
        self.rows.relaxation = needed + T::pick(1e-9, 1e-4) * needed + T::pick(1e-12, 1e-6);
        self.is_reduced = false;
        Some(None)
    }

    /// Empties a set that is too nearly dependent to work with. A careful search follows. That is tried once.
    #[inline(always)]
    pub fn restart(&mut self) -> Option<()> {
        (!core::mem::replace(&mut self.has_restarted, true)).then_some(())?;
        self.rows.is_careful = true;
        for member in self.members.get(..core::mem::take(&mut self.count))? {
            self.rows.watch(member.side.row(), true)?;
            rolled();
        }
        self.rows.relaxation = self.rows.relaxation * T::pick(1.0 + 1e-8, 1.001);
        Some(())
    }

    #[inline(always)]
    pub fn remove(&mut self, position: usize) -> Option<()> {
        self.rows.watch(self.members.get(position)?.side.row(), true)?;
        self.factor.remove(position, self.count, [self.reduced, self.scratch, self.spare])?;
        let (members, multipliers) =
            (self.members.get_mut(..self.count)?, self.multipliers.as_flattened_mut());
        for later in position + 1..members.len() {
            *members.get_mut(later - 1)? = *members.get(later)?;
            *multipliers.get_mut(later - 1)? = *multipliers.get(later)?;
            rolled();
        }
        self.count -= 1;
        self.is_reduced = false;
        Some(())
    }
}

/// Keeps the code that follows a call out of the way of the rest.
#[cold]
fn cold() {}
