//! The active set and its multipliers, with the parts of Goldfarb and Idnani's step 2.
//!
//! With aᵢ their signed normals, w = −Σ λᵢ aᵢ and λ ≥ 0 throughout. They are tight when G λ = −margin, G being their
//! Gram matrix.

use super::super::Real;
use super::factor::Factor;
use super::lanes::{self, LANES, Lanes, rolled, times};
use super::normal::Normal;
use super::point::Point;
use super::refinement::{Accuracy, Orthogonalised};
use super::rows::{Rows, Side};
use super::{LASTS, NO_ROW, Problem, tolerances};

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
    pub(super) fn normal<'a>(&self, problem: &Problem<'a, T>) -> Option<Normal<'a, T>> {
        problem.normal(self.start, self.length)
    }

    /// But for σ's entry, a row is of unit length or, as a bound on σ, zero.
    #[inline(always)]
    fn squared_length(&self, rows: &Rows<T>) -> Option<T> {
        if !rows.problem.sizes.has_interpolation {
            return Some(T::ONE);
        }
        let entry = rows.sigma_entry(self.side)?;
        Some(entry * entry + if self.length == 0 { T::ZERO } else { T::ONE })
    }
}

pub struct WorkingSet<'a, T> {
    pub rows: Rows<'a, T>,
    pub factor: Factor<'a, T>,
    pub members: &'a mut [Member<T>],
    pub count: usize,
    pub multipliers: &'a mut [Lanes<T>],
    /// −L⁻¹ margin, if `is_reduced`.
    pub reduced: &'a mut [Lanes<T>],
    pub is_reduced: bool,
    pub has_restarted: bool,
    pub scratch: &'a mut [Lanes<T>],
    pub spare: &'a mut [Lanes<T>],
}

/// A side on its way into the working set.
#[derive(Clone, Copy)]
pub struct Candidate<T> {
    pub side: Side,
    pub multiplier: T,
    /// If so, it is not known to be violated, and stays out unless it is clearly independent.
    pub is_guess: bool,
}

impl<T: Real> Candidate<T> {
    #[inline(always)]
    pub fn violated(side: Side) -> Self {
        Self { side, multiplier: T::ZERO, is_guess: false }
    }

    /// Of a warm start, in which all multipliers start equal.
    #[inline(always)]
    pub fn guessed(side: Side) -> Self {
        Self { side, multiplier: T::ONE, is_guess: true }
    }
}

/// A candidate's squared distance from the span of the working rows: its entry of D.
#[derive(Clone, Copy)]
pub struct Pivot<T> {
    pub value: T,
    /// Up to this, it is as good as zero.
    pub rounding: T,
}

/// What becomes of a candidate.
pub enum Addition {
    Added,
    /// It was a guess, and is too nearly dependent.
    Skipped,
    /// It depends on the working rows, and can be added once the one at this position is dropped.
    Blocked(usize),
    /// It conflicts with the working rows, and all have been relaxed.
    Relaxed,
    /// The working set was too nearly dependent to tell, and has been emptied.
    Restarted,
    IllConditioned,
}

/// How far λ has come towards the minimum on the working rows.
pub enum Step {
    Full,
    /// The multiplier at this position reached zero first.
    Partial(usize),
    NotFinite,
}

pub enum Restart {
    Done,
    AlreadyTried,
}

impl<T: Real> WorkingSet<'_, T> {
    /// Moves the last call's set one step along the horizon. The members that must go are left due, and the sides
    /// that must come are put in `guesses`; returns their number.
    #[inline(always)]
    pub fn shift(&mut self, point: &mut Point<T>, guesses: &mut [u16]) -> Option<usize> {
        let members = self.members.get(..self.count)?;
        let mut count = 0;
        for member in members {
            self.rows.mark(member.side)?;
            point.admit(member);
            rolled();
        }
        for &Member { side, .. } in members {
            let next = usize::from(self.rows.get(side)?.next_call & NO_ROW);
            if next != usize::from(NO_ROW) {
                if self.rows.is_marked(Side::new(next, side.is_lower()))? {
                    self.rows.set_due(next, false)?;
                } else {
                    *guesses.get_mut(count)? = Side::new(next, side.is_lower()).0;
                    count += 1;
                }
            }
            // A member that becomes such a row may then guess it, and is found to depend on it.
            if self.rows.get(side)?.next_call & LASTS != 0 {
                self.rows.set_due(side.row(), false)?;
            }
        }
        Some(count)
    }

    /// The last member before `end` that [`Self::shift`] has left to go.
    #[inline(always)]
    pub fn outdated(&self, end: usize) -> Option<usize> {
        for (position, member) in self.members.get(..end)?.iter().enumerate().rev() {
            if self.rows.is_due_now(member.side.row())? {
                return Some(position);
            }
            rolled();
        }
        None
    }

    /// Steps 2(b) and 2(c)(iii): moves λ towards making every working row tight, as far as λ ≥ 0 allows.
    #[inline(always)]
    pub fn step(&mut self) -> Option<Step> {
        // The full step, of the paper's length t₂, ends at the solution of G λ = −margin.
        if !self.is_reduced {
            let reduced = lanes::blank(self.reduced, self.count)?;
            for (entry, member) in reduced.as_flattened_mut().iter_mut().zip(self.members.get(..self.count)?)
            {
                *entry = -self.rows.margin(member.side)?;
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
        self.advance()
    }

    /// Moves λ towards the target in `scratch`, as far as λ ≥ 0 allows.
    #[inline(always)]
    pub fn advance(&mut self) -> Option<Step> {
        let target = self.scratch.get(..self.count.div_ceil(LANES))?;
        if lanes::lowest(target) >= T::ZERO {
            core::mem::swap(&mut self.multipliers, &mut self.scratch);
            return Some(Step::Full);
        }

        // The ratio test gives the partial step's length t₁, here as a share of t₂.
        let target = target.as_flattened().get(..self.count)?;
        let multipliers = self.multipliers.as_flattened_mut();
        let mut share = T::MAX;
        let mut blocking = None;
        for (position, (&target, &now)) in target.iter().zip(&*multipliers).enumerate() {
            if target < T::ZERO && now / (now - target) < share {
                share = now / (now - target);
                blocking = Some(position);
            }
            rolled();
        }
        for (now, &target) in multipliers.iter_mut().zip(target) {
            *now = (*now + share * (target - *now)).greater(T::ZERO);
            rolled();
        }
        Some(blocking.map_or(Step::NotFinite, Step::Partial))
    }

    /// Forms w from λ.
    #[inline(always)]
    pub fn form_primal(&mut self, point: &mut Point<T>) -> Option<Accuracy> {
        let multipliers = self.multipliers.get(..self.count.div_ceil(LANES))?;
        point.move_to(
            &self.rows,
            self.members.get(..self.count)?,
            multipliers.as_flattened(),
            self.spare,
            false,
        )?;
        // Multipliers much larger than w have cancelled, and taken w's accuracy with them.
        if lanes::dot(multipliers, multipliers) > tolerances::cancellation::<T>() * point.norm_squared {
            cold();
            return self.refine(point);
        }
        Some(Accuracy::Reached)
    }

    /// Step 2(a): adds the candidate if it is independent of the working rows, and otherwise takes the dual step.
    #[inline(always)]
    pub fn add(&mut self, point: &mut Point<T>, candidate: &mut Candidate<T>) -> Option<Addition> {
        let sizes = self.rows.problem.sizes;
        let side = candidate.side;
        let &super::Row { scale, start, length, .. } = self.rows.get(side)?;
        let member = Member { gain: if side.is_lower() { -scale } else { scale }, start, length, side };
        let diagonal = member.squared_length(&self.rows)?;
        let mut pivot = diagonal - self.project(&member)?;

        let is_full = self.count == sizes.capacity;
        if is_full || self.rows.is_careful || pivot <= tolerances::safe_pivot::<T>() * diagonal {
            if candidate.is_guess && (is_full || pivot <= tolerances::least_guessed_pivot::<T>() * diagonal) {
                return Some(Addition::Skipped);
            }
            // The paper's test for z = 0: is the pivot more than its own rounding?
            let mut rounding = self.dual_direction(diagonal)?;
            let mut is_dependent = is_full || pivot <= rounding;
            if is_dependent && candidate.is_guess {
                return Some(Addition::Skipped);
            }
            // A wrong dual step is undone by later steps. A wrong pivot is not, nor a wrong proof that no w exists.
            let is_doubtful = if is_dependent {
                let combination = self.spare.get(..self.count.div_ceil(LANES))?;
                !combination.as_flattened().iter().any(|&part| part * part.abs() > rounding)
            } else {
                pivot <= tolerances::trusted_pivot::<T>() * rounding
            };
            // An interpolation changes the factor in ways of its own; its plants are stable.
            if (is_doubtful || self.rows.is_careful) && !sizes.has_interpolation {
                cold();
                match self.orthogonalise(point, &member)? {
                    Orthogonalised::To(exact) => Pivot { value: pivot, rounding } = exact,
                    Orthogonalised::Diverged => match self.restart()? {
                        Restart::Done => return Some(Addition::Restarted),
                        // The search for the least relaxation goes on as best it can.
                        Restart::AlreadyTried if self.rows.relaxation > T::ZERO => {}
                        Restart::AlreadyTried => return Some(Addition::IllConditioned),
                    },
                }
                is_dependent = is_full || pivot <= rounding;
                rounding = rounding * tolerances::significant_coefficient();
            }
            if is_dependent {
                return if candidate.is_guess {
                    Some(Addition::Skipped)
                } else {
                    self.dual_step(candidate, rounding)
                };
            }
        }
        self.append(member, candidate.multiplier, pivot)?;
        point.admit(&member);
        self.rows.set_due(side.row(), false).map(|()| Addition::Added)
    }

    /// Leaves the new row of L in `scratch`. Returns the squared length of the member's projection on the working rows.
    #[inline(always)]
    fn project(&mut self, member: &Member<T>) -> Option<T> {
        let problem = &self.rows.problem;
        let normal = member.normal(problem)?;
        let row = lanes::blank(self.scratch, self.count)?;
        for (product, other) in row.as_flattened_mut().iter_mut().zip(self.members.get(..self.count)?) {
            *product = other.normal(problem)?.dot_normal(normal) * other.gain * member.gain;
            if problem.sizes.has_interpolation {
                *product += self.rows.sigma_entry(other.side)? * self.rows.sigma_entry(member.side)?;
            }
        }
        self.factor.forward(row)?;
        Some(self.factor.divide(row))
    }

    /// Leaves the paper's r in `spare`: the combination of the working rows that is that projection. Returns the rounding in
    /// the pivot, which grows with the square of r.
    #[inline(always)]
    fn dual_direction(&mut self, diagonal: T) -> Option<T> {
        let combination = self.spare.get_mut(..self.count.div_ceil(LANES))?;
        lanes::copy(combination, self.scratch);
        self.factor.backward(combination)?;
        let mut size = diagonal;
        if self.rows.problem.sizes.has_interpolation {
            for (&part, other) in combination.as_flattened().iter().zip(self.members.get(..self.count)?) {
                size += part * part * other.squared_length(&self.rows)?;
            }
        } else {
            size += lanes::dot(combination, combination);
        }
        Some(tolerances::pivot_rounding::<T>() * size)
    }

    /// Extends the set and its factor by the row of L in `scratch`.
    #[inline(always)]
    fn append(&mut self, member: Member<T>, multiplier: T, pivot: T) -> Option<()> {
        let row = self.scratch.get(..self.count.div_ceil(LANES))?;
        let reduced = -self.rows.margin(member.side)? - lanes::dot(row, self.reduced);
        lanes::set(self.reduced, self.count, reduced)?;
        self.factor.append(self.count, row, pivot)?;
        *self.members.get_mut(self.count)? = member;
        lanes::set(self.multipliers, self.count, multiplier)?;
        self.count += 1;
        Some(())
    }

    /// Steps 2(c)(i) and (ii), for a candidate that is the combination in `spare` of the working rows. A coefficient whose
    /// square is within `rounding` counts as zero.
    #[inline(always)]
    fn dual_step(&mut self, candidate: &mut Candidate<T>, rounding: T) -> Option<Addition> {
        let combination = self.spare.as_flattened().get(..self.count)?;
        let multipliers = self.multipliers.as_flattened_mut();
        // The ratio test gives t₁. The same pass sums the candidate less that combination, a row without w.
        let mut step = T::MAX;
        let mut blocking = None;
        let mut margin = self.rows.margin(candidate.side)?;
        let mut weight = self.rows.get(candidate.side)?.relaxation_weight;
        for (position, ((&part, &now), other)) in
            combination.iter().zip(&*multipliers).zip(&*self.members).enumerate()
        {
            margin -= part * self.rows.margin(other.side)?;
            if part * part * other.squared_length(&self.rows)? <= rounding {
                continue;
            }
            weight -= part * self.rows.get(other.side)?.relaxation_weight;
            if part > T::ZERO && now / part < step {
                step = now / part;
                blocking = Some(position);
            }
        }

        // Step 2(c)(ii): multiplier passes from the working rows to the candidate, which leaves w where it is.
        if let Some(position) = blocking {
            for (now, &part) in multipliers.iter_mut().zip(combination) {
                *now = (*now - step * part).greater(T::ZERO);
                rolled();
            }
            candidate.multiplier += step;
            return Some(Addition::Blocked(position));
        }

        // Step 2(c)(i): no row blocks, so that row reads 0 ≤ margin < 0. No w exists until it is relaxed by that much.
        if weight > T::ZERO {
            let needed = self.rows.relaxation + (-margin / weight).greater(T::ZERO);
            let (share, amount) = tolerances::relaxation_overshoot::<T>();
            self.rows.relaxation = needed + share * needed + amount;
            self.is_reduced = false;
            return Some(Addition::Relaxed);
        }
        // Rows without a weight are the input's own limits, which do not conflict: rounding has misled the search.
        Some(Addition::IllConditioned)
    }

    /// Empties a set that is too nearly dependent to work with. A careful search follows. That is tried once.
    #[inline(always)]
    pub fn restart(&mut self) -> Option<Restart> {
        if core::mem::replace(&mut self.has_restarted, true) {
            return Some(Restart::AlreadyTried);
        }
        self.rows.is_careful = true;
        for member in self.members.get(..core::mem::take(&mut self.count))? {
            self.rows.set_due(member.side.row(), true)?;
            rolled();
        }
        self.rows.relaxation = self.rows.relaxation * tolerances::restart_widening();
        Some(Restart::Done)
    }

    /// Drops a row from the set and from its factor.
    #[inline(always)]
    pub fn remove(&mut self, position: usize) -> Option<()> {
        self.rows.set_due(self.members.get(position)?.side.row(), true)?;
        self.factor.remove(position, self.count, [self.reduced, self.scratch, self.spare])?;
        let members = self.members.get_mut(..self.count)?;
        let multipliers = self.multipliers.as_flattened_mut();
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
