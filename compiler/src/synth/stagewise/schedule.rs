//! A smooth function of one or two givens, as a Chebyshev series. The grid is refined until the error between its nodes is small.

use std::f64::consts::PI;

use super::givens::Givens;
use crate::Result;
use crate::program::trace::{Wire, dot, numbers, wires};

/// Along each axis.
const NODES: [usize; 9] = [3, 4, 6, 8, 12, 16, 24, 32, 48];

/// A function's entries at some told values, each with the size that its error is judged by.
pub type Function<'f> = &'f dyn Fn(&[f64]) -> Result<Vec<[f64; 2]>>;

pub struct Schedule {
    axes: Vec<usize>,
    nodes: usize,
    /// For each entry, those of the products of polynomials, with the last axis's degree varying fastest.
    coefficients: Vec<Vec<f64>>,
}

/// Each choice of one of these places for every axis, the last varying fastest.
fn grid(places: &[f64], axes: usize) -> Vec<Vec<f64>> {
    let longer = |all: Vec<Vec<f64>>, _| {
        all.iter().flat_map(|head| places.iter().map(move |&own| [&head[..], &[own]].concat())).collect()
    };
    (0..axes).fold(vec![Vec::new()], longer)
}

/// The products of Chebyshev polynomials at these places.
fn basis<'t>(places: &[Wire<'t>], count: usize) -> Vec<Wire<'t>> {
    places.iter().fold(vec![Wire::ONE], |products, &place| {
        let (mut own, twice) = (vec![Wire::ONE, place], place + place);
        (2..count).for_each(|k| own.push(twice * own[k - 1] - own[k - 2]));
        products.iter().flat_map(|&product| own.iter().map(move |&factor| product * factor)).collect()
    })
}

impl Schedule {
    /// `None` if it would take more than `budget` multiplications. The givens that are no `axes` are as in `told`.
    pub fn fit(
        givens: &Givens,
        axes: &[usize],
        told: &[f64],
        function: Function,
        [tolerance, budget]: [f64; 2],
    ) -> Result<Option<Self>> {
        let at = |places: &Vec<f64>| {
            let mut told = told.to_vec();
            axes.iter().zip(places).for_each(|(&axis, &place)| told[axis] = givens.entries[axis].at(place));
            function(&told)
        };
        let entries = function(told)?.len();
        // Symmetry may leave half of the coefficients zero, and the high degrees of two axes half of the rest.
        let affordable = |nodes: &usize| {
            axes.len() <= 2 && (entries * nodes.pow(axes.len() as u32)) as f64 <= 4.0 * budget
        };
        for nodes in NODES.into_iter().take_while(affordable) {
            // 1. The discrete cosine transform of the values at the nodes.
            let inner = grid(
                &Vec::from_iter((0..nodes).map(|k| (PI * (k as f64 + 0.5) / nodes as f64).cos())),
                axes.len(),
            );
            let values = inner.iter().map(at).collect::<Result<Vec<_>>>()?;
            let bases = Vec::from_iter(inner.iter().map(|places| numbers(&basis(&wires(places), nodes))));
            let terms = 0..bases[0].len();
            let squares =
                Vec::from_iter(terms.clone().map(|k| bases.iter().map(|own| own[k] * own[k]).sum::<f64>()));
            let series = |entry: usize| {
                let negligible = values.iter().map(|own| own[entry][1]).fold(f64::INFINITY, f64::min)
                    * tolerance
                    / nodes as f64;
                let coefficient = |k: usize| {
                    bases.iter().zip(&values).map(|(basis, own)| basis[k] * own[entry][0]).sum::<f64>()
                        / squares[k]
                };
                terms
                    .clone()
                    .map(coefficient)
                    .map(|own| if own.abs() < negligible { 0.0 } else { own })
                    .collect()
            };
            let schedule =
                Self { axes: axes.to_vec(), nodes, coefficients: (0..entries).map(series).collect() };

            // 2. Its error, which peaks half-way between them and at the ends.
            let mut is_near = true;
            for places in
                grid(&Vec::from_iter((0..=nodes).map(|k| (PI * k as f64 / nodes as f64).cos())), axes.len())
            {
                let fitted = numbers(&schedule.at_places(&wires(&places)));
                is_near = at(&places)?
                    .iter()
                    .zip(fitted)
                    .all(|([exact, size], own)| (own - exact).abs() <= tolerance * size);
                if !is_near {
                    break;
                }
            }
            if is_near {
                let work = schedule.coefficients.iter().flatten().filter(|own| **own != 0.0).count();
                return Ok((work as f64 <= budget).then_some(schedule));
            }
        }
        Ok(None)
    }

    /// The nodes of all axes together.
    pub fn grid(&self) -> usize {
        self.nodes.pow(self.axes.len() as u32)
    }

    fn at_places<'t>(&self, places: &[Wire<'t>]) -> Vec<Wire<'t>> {
        let basis = basis(places, self.nodes);
        self.coefficients.iter().map(|own| dot(&wires(own), &basis)).collect()
    }

    pub fn at<'t>(&self, givens: &Givens, told: &[Wire<'t>]) -> Vec<Wire<'t>> {
        self.at_places(&Vec::from_iter(self.axes.iter().map(|&axis| givens.entries[axis].place(told[axis]))))
    }
}
