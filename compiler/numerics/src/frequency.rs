//! A system's values at many frequencies. In Hessenberg form each takes n² operations, and not n³.

use crate::peak_gain::System;
use crate::{Complex, Matrix, Time, reciprocals};

pub struct Response {
    pub time: Time,
    /// With the drift for A, which is upper Hessenberg.
    system: System,
}

impl System {
    /// In the units of the states in which [A B; C 0] is balanced.
    pub fn balanced(&self, time: Time) -> System {
        let System { a, b, c, d } = self;
        let (states, ports) = (a.rows(), b.cols().max(c.rows()));
        let mut whole = Matrix::zeros(states + ports, states + ports);
        whole.set_block(0, 0, &time.drift(a));
        whole.set_block(0, states, b);
        whole.set_block(states, 0, c);
        let units = &whole.balancing()[..states];
        let back = reciprocals(units);
        System {
            a: a.scaled(&back, units),
            b: b.scaled(&back, &vec![1.0; b.cols()]),
            c: c.scaled(&vec![1.0; c.rows()], units),
            d: d.clone(),
        }
    }
}

impl Response {
    pub fn new(system: &System, time: Time) -> Self {
        let System { a, b, c, d } = system.balanced(time);
        let (basis, a) = time.drift(&a).hessenberg();
        Self { time, system: System { a, b: basis.t() * b, c: c * basis, d } }
    }

    /// From one input to one output. In discrete time a frequency is in radians a step.
    pub fn entry(&self, output: usize, input: usize, frequency: f64) -> Complex {
        self.solve(self.time.drift_at(frequency), &[output], &[input])[0][0]
    }

    /// From each input to the output with its number.
    pub fn diagonal(&self, frequency: f64) -> Vec<Complex> {
        let all = Vec::from_iter(0..self.system.b.cols());
        let columns = self.solve(self.time.drift_at(frequency), &all, &all);
        all.into_iter().map(|i| columns[i][i]).collect()
    }

    /// The real and the imaginary part of the whole matrix, at s or at z − 1.
    pub fn at(&self, point: Complex) -> [Matrix; 2] {
        let (rows, cols) = self.system.d.shape();
        let columns = self.solve(point, &Vec::from_iter(0..rows), &Vec::from_iter(0..cols));
        [
            Matrix::from_fn(rows, cols, |i, j| columns[j][i].re),
            Matrix::from_fn(rows, cols, |i, j| columns[j][i].im),
        ]
    }

    /// A column for each input. Column operations make [−C; sI − H] triangular from the last column to the first, so the
    /// back substitution keeps pace with them and no factor is stored (Henry, 1994).
    fn solve(&self, point: Complex, outputs: &[usize], inputs: &[usize]) -> Vec<Vec<Complex>> {
        let System { a, b, c, d } = &self.system;
        let (states, top) = (a.rows(), outputs.len());
        let load = |column: &mut Column, j: usize| {
            let entries = &a.as_slice()[j * states..][..states.min(j + 2)];
            column.fill(outputs.iter().map(|&i| -c[(i, j)]), entries, -1.0);
            column.re[top + j] += point.re;
            column.im[top + j] = point.im;
        };
        let side = |&j: &usize| {
            let mut side = Column::default();
            side.fill(outputs.iter().map(|&i| d[(i, j)]), &b.as_slice()[j * states..][..states], 1.0);
            side
        };
        let mut sides: Vec<Column> = inputs.iter().map(side).collect();
        let (mut pivot, mut next) = (Column::default(), Column::default());
        states.checked_sub(1).into_iter().for_each(|last| load(&mut pivot, last));
        for k in (0..states).rev() {
            let row = top + k;
            if k > 0 {
                load(&mut next, k - 1);
                if next.at(row).l1_norm() > pivot.at(row).l1_norm() {
                    std::mem::swap(&mut pivot, &mut next);
                }
                next.eliminate(row, &pivot);
            }
            sides.iter_mut().for_each(|side| side.eliminate(row, &pivot));
            std::mem::swap(&mut pivot, &mut next);
        }
        sides.iter().map(|side| (0..top).map(|i| side.at(i)).collect()).collect()
    }
}

/// With its two parts apart, so that the loops vectorise.
#[derive(Default)]
struct Column {
    re: Vec<f64>,
    im: Vec<f64>,
}

impl Column {
    fn fill(&mut self, head: impl Iterator<Item = f64>, rest: &[f64], sign: f64) {
        self.re.clear();
        self.re.extend(head);
        self.re.extend(rest.iter().map(|entry| sign * entry));
        self.im.clear();
        self.im.resize(self.re.len(), 0.0);
    }

    fn at(&self, row: usize) -> Complex {
        Complex::new(self.re[row], self.im[row])
    }

    /// Takes from the entries above `row` the multiple of `pivot` that would clear that row.
    fn eliminate(&mut self, row: usize, pivot: &Column) {
        let factor = self.at(row).fdiv(pivot.at(row));
        let own = self.re[..row].iter_mut().zip(&mut self.im[..row]);
        for ((re, im), (pivot_re, pivot_im)) in own.zip(pivot.re[..row].iter().zip(&pivot.im[..row])) {
            *re -= factor.re * pivot_re - factor.im * pivot_im;
            *im -= factor.re * pivot_im + factor.im * pivot_re;
        }
    }
}
