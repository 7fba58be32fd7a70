//! Problems that the Riccati equations do not take as they stand, and their nearest regular ones.

use super::Plant;
use crate::frequency::Response;
use crate::peak_gain::System;
use crate::{Complex, Matrix, Time};

impl Plant {
    /// Whether z weighs every input and every motion on the boundary; and likewise whether w disturbs every reading and
    /// every such motion.
    pub fn is_regular(&self) -> [bool; 2] {
        let is_solved = |plant: &Plant| {
            let equation = plant.regulator();
            equation.solve().is_some_and(|solution| equation.curvature(&solution.p).is_definite())
        };
        [is_solved(self), self.sensors.is_none() || is_solved(&self.transposed())]
    }

    /// With the inputs and the readings in z, and with a disturbance at each of them. Each is this share of what the
    /// plant's own paths give, so no units affect it. No law has a lower gain here than on the plant itself.
    pub fn regularised(&self, share: f64) -> Self {
        let ([on_states, on_causes], gains) = (self.readings(), self.gains());
        let (outputs, causes, inputs, readings) =
            (self.c.rows(), self.e.cols(), self.b.cols(), on_states.rows());
        let whole = self.typical_gain();
        let weighed = |j: usize| gains.block(0..outputs, causes + j..causes + j + 1).norm();
        let disturbed = |i: usize| gains.block(outputs + i..outputs + i + 1, 0..causes).norm();
        // The size of each input and reading at which it matters. One that z or w misses gets its own through the plant.
        let link = |i: usize, j: usize| gains[(outputs + i, causes + j)];
        let input_size = |j: usize| {
            first_size(
                [whole / weighed(j)].into_iter().chain((0..readings).map(|i| disturbed(i) / link(i, j))),
            )
        };
        let input_sizes = Vec::from_iter((0..inputs).map(input_size));
        let reading_size = |i: usize| {
            first_size([disturbed(i)].into_iter().chain((0..inputs).map(|j| link(i, j) * input_sizes[j])))
        };
        let reading_sizes = Vec::from_iter((0..readings).map(reading_size));
        let [loads, noises] = [&input_sizes, &reading_sizes].map(|sizes| Matrix::diagonal(sizes) * share);
        let [on_inputs, on_readings] = [&input_sizes, &reading_sizes]
            .map(|sizes| Matrix::diagonal(&crate::reciprocals(sizes)) * (share * whole));

        let states = self.a.rows();
        let mut plant = self.clone();
        plant.c = self.c.above(&Matrix::zeros(inputs, states)).above(&(on_readings * &on_states));
        plant.d = self.d.above(&on_inputs).above(&Matrix::zeros(readings, inputs));
        if self.sensors.is_some() {
            plant.e = self.e.beside(&(&self.b * loads)).beside(&Matrix::zeros(states, readings));
            plant.sensors =
                Some([on_states, on_causes.beside(&Matrix::zeros(readings, inputs)).beside(&noises)]);
        }
        plant.f = Matrix::zeros(plant.c.rows(), plant.e.cols());
        plant.f.set_block(0, 0, &self.f);
        plant
    }

    /// From w to z without control, near the plant's own frequencies; or 1, if that is zero.
    pub fn typical_gain(&self) -> f64 {
        Some(self.gains().block(0..self.c.rows(), 0..self.e.cols()).norm())
            .filter(|gain| gain.is_normal())
            .unwrap_or(1.0)
    }

    /// The size of each path from w and u to z and y, at the geometric mean of the poles' frequencies and just off the boundary.
    fn gains(&self) -> Matrix {
        /// An integrator has no frequency, and rounding splits a double one by this share of the fastest pole.
        const AT_REST: f64 = 1e-7;
        let poles = self.time.drift(&self.a).eigenvalues().unwrap_or_default();
        let fastest = poles.iter().map(|pole| pole.norm()).fold(0.0, f64::max);
        let is_delay = |pole: &Complex| self.time == Time::Discrete && (pole + 1.0).norm() < 0.5;
        let moving = poles.iter().filter(|pole| pole.norm() > AT_REST * fastest && !is_delay(pole));
        let logarithms = Vec::from_iter(moving.map(|pole| pole.norm().ln()));
        let pace = match (logarithms.len(), self.time) {
            (0, Time::Discrete) => 0.1,
            (0, Time::Continuous) => 1.0,
            (count, _) => (logarithms.iter().sum::<f64>() / count as f64).exp(),
        };
        // Odd factors, so as to meet no pole or zero.
        let point = Complex::new(0.113, 0.871) * pace;
        let point = if self.time == Time::Discrete { point.exp() - 1.0 } else { point };
        let [on_states, on_causes] = self.readings();
        let unfed = Matrix::zeros(on_states.rows(), self.b.cols());
        let d = Matrix::blocks(&[&[&self.f, &self.d], &[&on_causes, &unfed]]);
        let system = System { a: self.a.clone(), b: self.e.beside(&self.b), c: self.c.above(&on_states), d };
        let [real, imaginary] = Response::new(&system, self.time).at(point);
        let paths = paths(&system);
        Matrix::from_fn(real.rows(), real.cols(), |i, j| {
            paths[(i, j)] * real[(i, j)].hypot(imaginary[(i, j)])
        })
    }
}

fn first_size(mut sizes: impl Iterator<Item = f64>) -> f64 {
    sizes.find(|size| size.is_normal()).unwrap_or(1.0)
}

/// 1 where some chain of coefficients leads from an input to an output, and else 0. Rounding would fill those zeros in.
fn paths(System { a, b, c, d }: &System) -> Matrix {
    let pattern = |matrix: &Matrix| matrix.map(|entry| f64::from(entry != 0.0));
    let mut links = pattern(&pattern(a).shifted(1.0));
    for _ in 0..a.rows().next_power_of_two().ilog2() {
        links = pattern(&(&links * &links));
    }
    pattern(&(pattern(c) * links * pattern(b) + pattern(d)))
}
