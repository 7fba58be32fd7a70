//! The classical Runge–Kutta rule, with the sensitivities of its result.

use std::ops::Range;

use super::algebra::moved;
use super::routines::repeat;
use super::{Linearised, Rows, Wire, product};

/// The state's derivative at a time and a state, given some held values. Its slopes are in the state, and then in any
/// parameters, which are the last of those that the flow's slopes are in.
pub type Rate<'r> = &'r dyn for<'s> Fn(Wire<'s>, &[Wire<'s>], &[Wire<'s>]) -> Linearised<'s>;

/// The state and its slopes after these times, in so many steps. The slopes are exactly those of the computed state.
pub fn runge_kutta<'t>(
    start: Linearised<'t>,
    held: &[Wire<'t>],
    times: Range<f64>,
    steps: usize,
    rate: Rate,
) -> Linearised<'t> {
    let states = start.values.len();
    let length = (times.end - times.start) / steps as f64;
    let last = repeat(steps, start.in_one_row(times.start), held, &|now, held| {
        let slope = |at: &[_]| variational(at, held, states, rate);
        let k1 = slope(now);
        let k2 = slope(&moved(now, length / 2.0, &k1));
        let k3 = slope(&moved(now, length / 2.0, &k2));
        let k4 = slope(&moved(now, length, &k3));
        moved(now, length / 6.0, &moved(&moved(&k1, 1.0, &k4), 2.0, &moved(&k2, 1.0, &k3)))
    });
    Linearised::from_one_row(&last, states)
}

impl<'t> Linearised<'t> {
    /// The time, the state and its slopes.
    pub(super) fn in_one_row(self, time: f64) -> Vec<Wire<'t>> {
        [vec![Wire::Number(time)], self.values, self.slopes.concat()].concat()
    }

    pub(super) fn from_one_row(all: &[Wire<'t>], states: usize) -> Self {
        let (values, slopes) = all[1..].split_at(states);
        Self {
            values: values.to_vec(),
            slopes: slopes.chunks(slopes.len() / states).map(<[_]>::to_vec).collect(),
        }
    }

    /// The slopes of a [`Rate`], for a state that has these.
    pub fn along(&self, state: &Rows<'t>) -> Rows<'t> {
        let in_state: Rows = self.slopes.iter().map(|row| row[..state.len()].to_vec()).collect();
        let mut change = product(&in_state, state);
        for (row, own) in change.iter_mut().zip(&self.slopes) {
            let direct = own[state.len()..].iter().rev();
            row.iter_mut().rev().zip(direct).for_each(|(sum, &direct)| *sum = *sum + direct);
        }
        change
    }
}

/// The derivative of such a row.
fn variational<'s>(all: &[Wire<'s>], held: &[Wire<'s>], states: usize, rate: Rate) -> Vec<Wire<'s>> {
    let now = Linearised::from_one_row(all, states);
    let rate = rate(all[0], &now.values, held);
    Linearised { slopes: rate.along(&now.slopes), ..rate }.in_one_row(1.0)
}
