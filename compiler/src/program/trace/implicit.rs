//! Flows that no fast pole can make unstable: the matrix exponential of a linear plant, and an implicit rule for any other.

use std::ops::Range;

use ctl_numerics::Matrix;

use super::algebra::{identity, moved, moved_rows, solved};
use super::integrator::Rate;
use super::routines::repeat;
use super::{Linearised, Rows, Wire, product};

/// The two-stage Radau IIA rule, of order 3 and L-stable (Hairer and Wanner, Solving Ordinary Differential Equations II).
const NODES: [f64; 2] = [1.0 / 3.0, 1.0];
const WEIGHTS: [[f64; 2]; 2] = [[5.0 / 12.0, -1.0 / 12.0], [0.75, 0.25]];
/// Of Newton's method on a step's equations. Too few show as an error of the step.
const NEWTON_STEPS: usize = 4;

/// So many terms of the Taylor series over a part of the time, which is then doubled so many times.
#[derive(Clone, Copy)]
pub struct Series {
    pub terms: usize,
    pub doublings: usize,
}

impl Series {
    /// What [`exponential`] makes of numbers.
    pub fn integral(self, a: &Matrix, duration: f64) -> Matrix {
        let short = duration / 2.0_f64.powi(self.doublings as i32);
        let terms = (2..=self.terms).rev();
        let integral = terms
            .fold(Matrix::identity(a.rows()), |sum, k| (a * sum * (short / k as f64)).shifted(1.0))
            * short;
        (0..self.doublings).fold(integral, |integral, _| (a * &integral).shifted(2.0) * integral)
    }
}

/// The integral of exp(At) up to this time. Each doubling also carries exp(At) − I.
pub fn exponential<'t>(a: &Rows<'t>, duration: f64, Series { terms, doublings }: Series) -> Rows<'t> {
    let (order, short) = (a.len(), duration / 2.0_f64.powi(doublings as i32));
    let one = identity(order);
    let sum =
        (2..=terms).rev().fold(one.clone(), |sum, k| moved_rows(&one, short / k as f64, &product(a, &sum)));
    let integral = moved_rows(&vec![vec![Wire::ZERO; order]; order], short, &sum);
    let first = [product(a, &integral).concat(), integral.concat()].concat();
    let last = repeat(doublings, first, &[], &|both, _| {
        let [rise, integral] = halves(both, order);
        [&rise, &integral].map(|own| moved_rows(&product(&rise, own), 2.0, own).concat()).concat()
    });
    let [_, integral] = halves(&last, order);
    integral
}

fn halves<'t>(both: &[Wire<'t>], order: usize) -> [Rows<'t>; 2] {
    let (first, second) = both.split_at(order * order);
    [first, second].map(|entries| entries.chunks(order).map(<[Wire]>::to_vec).collect())
}

/// As [`runge_kutta`](super::runge_kutta), by the implicit rule. The slopes are those of the equations' solution.
pub fn radau<'t>(
    start: Linearised<'t>,
    held: &[Wire<'t>],
    times: Range<f64>,
    steps: usize,
    rate: Rate,
) -> Linearised<'t> {
    let (states, length) = (start.values.len(), (times.end - times.start) / steps as f64);
    let last = repeat(steps, start.in_one_row(times.start), held, &|all, held| {
        // 1. The rise of the state up to each node.
        let known = [&all[..=states], held].concat();
        let rises = repeat(NEWTON_STEPS, vec![Wire::ZERO; 2 * states], &known, &|rises, known| {
            let (rates, matrix) = equations(rises, known, length, rate);
            let reached =
                weighted(length, rates.map(|own| own.values.iter().map(|&value| vec![value]).collect()));
            let residuals =
                rises.iter().zip(reached).map(|(&rise, reached)| vec![reached[0] - rise]).collect();
            moved(rises, 1.0, &solved(&matrix, &residuals).concat())
        });

        // 2. Its slopes, by the implicit function theorem. The last node is the step's end.
        let now = Linearised::from_one_row(all, states);
        let (rates, matrix) = equations(&rises, &known, length, rate);
        let slopes = solved(&matrix, &weighted(length, rates.map(|own| own.along(&now.slopes))));
        moved(all, 1.0, &[&[Wire::Number(length)], &rises[states..], &slopes[states..].concat()].concat())
    });
    Linearised::from_one_row(&last, states)
}

/// The rate at each node, and the equations' Jacobian in the rises. `known` is the time, the state and what is held.
fn equations<'s>(
    rises: &[Wire<'s>],
    known: &[Wire<'s>],
    length: f64,
    rate: Rate,
) -> ([Linearised<'s>; 2], Rows<'s>) {
    let states = rises.len() / 2;
    let (state, held) = known[1..].split_at(states);
    let at = |node: usize| {
        rate(known[0] + Wire::Number(NODES[node] * length), &moved(state, 1.0, &rises[node * states..]), held)
    };
    let rates = [at(0), at(1)];
    let entry = |i: usize, j: usize| {
        let weight = Wire::Number(length * WEIGHTS[i / states][j / states]);
        Wire::from(u8::from(i == j)) - weight * rates[j / states].slopes[i % states][j % states]
    };
    let matrix = (0..2 * states).map(|i| (0..2 * states).map(|j| entry(i, j)).collect()).collect();
    (rates, matrix)
}

/// For each node, the rule's sum of what is given at both.
fn weighted(length: f64, [first, second]: [Rows<'_>; 2]) -> Rows<'_> {
    let zero = moved_rows(&first, -1.0, &first);
    WEIGHTS.map(|[a, b]| moved_rows(&moved_rows(&zero, length * a, &first), length * b, &second)).concat()
}
