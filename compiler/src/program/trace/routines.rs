//! Loops and kernels, for what would be too long to write out.

use ctl_numerics::circuit::Routine;
use ctl_runtime::ud;

use super::algebra::transposed;
use super::tracer::Tracer;
use super::wire::tracer_of;
use super::{Wire, dot};

/// A matrix.
pub type Rows<'t> = Vec<Vec<Wire<'t>>>;

/// A product with more multiplications than this is left to a loop.
const LONGEST_PRODUCT: usize = 2000;

pub fn product<'t>(left: &Rows<'t>, right: &Rows<'t>) -> Rows<'t> {
    let count = |wires: &Vec<Wire>| wires.iter().filter(|wire| !wire.is_zero()).count();
    let (left_columns, right_columns) = (transposed(left), transposed(right));
    let multiplications: usize =
        left_columns.iter().zip(right).map(|(column, row)| count(column) * count(row)).sum();
    if multiplications > LONGEST_PRODUCT {
        let arguments = [left_columns.concat(), right_columns.concat()].concat();
        if let Some(tracer) = tracer_of(&arguments) {
            let routine = Routine::Multiply { rows: left.len(), inner: right.len() };
            let entries = tracer.call(routine, &arguments, left.len() * right_columns.len());
            return transposed(&entries.chunks(left.len()).map(<[Wire]>::to_vec).collect());
        }
    }
    left.iter().map(|row| right_columns.iter().map(|column| dot(row, column)).collect()).collect()
}

/// So many results of a kernel of the runtime's `ud`, which is either written out or called.
pub fn call<'t>(
    routine: Routine,
    mut given: Vec<Wire<'t>>,
    results: usize,
    is_written_out: bool,
) -> Vec<Wire<'t>> {
    if let Some(tracer) = tracer_of(&given).filter(|_| !is_written_out) {
        return tracer.call(routine, &given, results);
    }
    let mut result = vec![Wire::ZERO; results];
    match routine {
        Routine::Triangularise { order } => ud::triangularise(&mut result, &mut given, order),
        Routine::Correct { order } => ud::correct(&mut result, &mut given, order),
        _ => unreachable!("the others have functions of their own"),
    }
    result
}

/// The next values of what a loop carries, from the present ones and from those that it holds.
pub type Body<'b> = &'b dyn for<'s> Fn(&[Wire<'s>], &[Wire<'s>]) -> Vec<Wire<'s>>;

/// An entry that is the same number after each pass is not carried, so a loop keeps its zeros.
pub fn repeat<'t>(times: usize, first: Vec<Wire<'t>>, held: &[Wire<'t>], body: Body) -> Vec<Wire<'t>> {
    let all = [&first[..], held].concat();
    let Some(outer) = tracer_of(&all).filter(|_| times > 1) else {
        return (0..times).fold(first, |carried, _| body(&carried, held));
    };
    let mut fixed: Vec<Option<f64>> = all.iter().map(|wire| wire.number()).collect();
    loop {
        let tracer = Tracer::default();
        let varying = Vec::from_iter((0..all.len()).filter(|&i| fixed[i].is_none()));
        let mut inner: Vec<Wire> = fixed.iter().map(|number| Wire::Number(number.unwrap_or(0.0))).collect();
        varying.iter().zip(tracer.inputs(varying.len())).for_each(|(&i, symbol)| inner[i] = symbol);
        let next = body(&inner[..first.len()], &inner[first.len()..]);

        let changing =
            Vec::from_iter((0..first.len()).filter(|&i| fixed[i].is_some() && next[i] != inner[i]));
        if !changing.is_empty() {
            changing.into_iter().for_each(|i| fixed[i] = None);
            continue;
        }
        let carried = &varying[..varying.partition_point(|&i| i < first.len())];
        if carried.is_empty() {
            return first;
        }
        let (body, is_read) = tracer.finish(&Vec::from_iter(carried.iter().map(|&i| next[i])));
        if !is_read[0] {
            let once = body.outputs.iter().map(|&place| Wire::Number(body.numbers[place]));
            return scattered(first, carried, once);
        }
        let arguments = Vec::from_iter(varying.iter().map(|&i| all[i]));
        return scattered(
            first,
            carried,
            outer.call(Routine::Repeat { body, times }, &arguments, carried.len()),
        );
    }
}

fn scattered<'t>(
    mut all: Vec<Wire<'t>>,
    places: &[usize],
    values: impl IntoIterator<Item = Wire<'t>>,
) -> Vec<Wire<'t>> {
    places.iter().zip(values).for_each(|(&i, value)| all[i] = value);
    all
}
