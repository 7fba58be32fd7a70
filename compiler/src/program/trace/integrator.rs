//! The classical Runge–Kutta rule, with the sensitivities of its result.

use std::ops::Range;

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
    let first = [vec![Wire::Number(times.start)], start.values, start.slopes.concat()].concat();
    let last = repeat(steps, first, held, &|now, held| {
        let slope = |at: &[_]| variational(at, held, states, rate);
        let k1 = slope(now);
        let k2 = slope(&moved(now, length / 2.0, &k1));
        let k3 = slope(&moved(now, length / 2.0, &k2));
        let k4 = slope(&moved(now, length, &k3));
        moved(now, length / 6.0, &moved(&moved(&k1, 1.0, &k4), 2.0, &moved(&k2, 1.0, &k3)))
    });
    unpacked(&last, states)
}

fn moved<'s>(from: &[Wire<'s>], factor: f64, direction: &[Wire<'s>]) -> Vec<Wire<'s>> {
    from.iter().zip(direction).map(|(&from, &direction)| from + Wire::Number(factor) * direction).collect()
}

/// From the time, the state and its slopes, in one row.
fn unpacked<'s>(all: &[Wire<'s>], states: usize) -> Linearised<'s> {
    let (values, slopes) = all[1..].split_at(states);
    Linearised {
        values: values.to_vec(),
        slopes: slopes.chunks(slopes.len() / states).map(<[_]>::to_vec).collect(),
    }
}

/// The derivative of such a row.
fn variational<'s>(all: &[Wire<'s>], held: &[Wire<'s>], states: usize, rate: Rate) -> Vec<Wire<'s>> {
    let now = unpacked(all, states);
    let Linearised { values, slopes } = rate(all[0], &now.values, held);
    let in_state: Rows = slopes.iter().map(|row| row[..states].to_vec()).collect();
    let mut change = product(&in_state, &now.slopes);
    for (row, own) in change.iter_mut().zip(&slopes) {
        row.iter_mut().rev().zip(own[states..].iter().rev()).for_each(|(sum, &direct)| *sum = *sum + direct);
    }
    [vec![Wire::ONE], values, change.concat()].concat()
}
