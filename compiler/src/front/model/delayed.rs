//! Earlier values of a plant's signals.

use ctl_dsl::Span;

use super::Plant;
use crate::front::expr::{Graph, Slot, Tape, Term};
use crate::{Result, capacity};

/// A dead time within this share of a whole number of periods counts as that number, as 0.3 is 3 periods of 0.1.
const WHOLE_PERIODS: f64 = 1e-9;

/// What `source` was a while ago.
#[derive(Clone, Copy)]
pub struct Delayed {
    pub slot: Slot,
    /// One entry of an input or a disturbance, or else a constant linear combination of states and, in discrete time,
    /// noises. Equal sources have equal terms.
    pub source: Term,
    /// Above zero: steps, or in continuous time the dead time.
    pub time: f64,
    pub span: Span,
}

/// An earlier value of a state entry.
pub struct Past {
    pub slot: Slot,
    /// The value one step newer.
    pub next: Term,
}

impl Delayed {
    /// Its time as whole periods and a fraction of one, which are never both zero. In discrete time, `period` is 1.
    ///
    /// During step k, a held input reads u[k − whole − 1] for that fraction of the step, and then u[k − whole]. So it is
    /// right-continuous: without a fraction, it reads u[k − whole] from the step's start on.
    pub fn periods(&self, period: f64) -> (usize, f64) {
        let periods = (self.time / period).max(f64::MIN_POSITIVE);
        if (periods - periods.round()).abs() <= WHOLE_PERIODS * periods {
            (periods.round() as usize, 0.0)
        } else {
            (periods as usize, periods.fract())
        }
    }

    /// The steps that it reaches back from a sample, unless they are too many.
    pub fn lag(&self, period: f64) -> Result<usize> {
        let (whole, fraction) = self.periods(period);
        let lag = whole.saturating_add(usize::from(fraction > 0.0));
        capacity::LAG.admit(lag, self.span).map(|()| lag)
    }
}

impl Plant {
    /// The earlier values that a tape reads.
    pub fn delayed_in(&self, tape: &Tape) -> Vec<Delayed> {
        let read = tape.slots_read();
        self.delayed.iter().filter(|delayed| read.binary_search(&delayed.slot).is_ok()).copied().collect()
    }

    /// Makes the past what the present is.
    pub fn fill_past(&self, graph: &Graph, point: &mut [f64]) {
        let sources: Vec<Term> = self.delayed.iter().map(|delayed| delayed.source).collect();
        let values = Tape::new(graph, &sources).at(point);
        self.delayed.iter().zip(values).for_each(|(delayed, value)| point[delayed.slot] = value);
    }
}
