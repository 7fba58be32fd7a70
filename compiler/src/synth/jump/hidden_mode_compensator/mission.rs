//! The second moments and the cost-to-go of plant and compensator together, on the stack (x, x̂).
//!
//! One step's law is the matrix Θ that takes (y, x̂) to (u, next x̂). Its corner from y to u is zero.

use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;

use super::search::Algorithm;

pub struct Regime {
    pub equation: Equation,
    pub terminal: Matrix,
    pub c: Matrix,
    /// The covariances of the noise on the state and on the output.
    pub w: Matrix,
    pub v: Matrix,
}

/// One mode's loop under one law.
pub struct Closed {
    motion: Matrix,
    noise: Matrix,
    cost: Matrix,
}

impl Regime {
    fn padded(&self, matrix: &Matrix, corner: f64) -> Matrix {
        matrix.block_diagonal(&(Matrix::identity(self.c.cols()) * corner))
    }

    fn closed(&self, law: &Matrix) -> Closed {
        let Equation { a, b, q, s, r, .. } = &self.equation;
        let (acting, outputs) = (law * self.padded(&self.c, 1.0), self.c.rows());
        let signals =
            Matrix::identity(2 * a.rows()).row_range(0..a.rows()).above(&acting.row_range(0..b.cols()));
        Closed {
            motion: self.padded(a, 0.0) + self.padded(b, 1.0) * acting,
            noise: self.w.block_diagonal(&law.block(b.cols()..law.rows(), 0..outputs).t().quad(&self.v)),
            cost: signals.quad(&Matrix::blocks(&[&[q, s], &[&s.t(), r]])),
        }
    }

    /// U, V and G such that this mode's cost is tr(ΘᵀUΘV) + 2 tr(ΘᵀG) plus a constant.
    pub fn cost_of_law(&self, moment: &Matrix, ahead: &Matrix, chance: f64) -> [Matrix; 3] {
        let Equation { a, b, s, r, .. } = &self.equation;
        let (acting, seeing) = (self.padded(b, 1.0), self.padded(&self.c, 1.0).t());
        [
            acting.quad(ahead) + self.padded(r, 0.0),
            seeing.quad(moment) + self.padded(&(&self.v * chance), 0.0),
            (acting.t() * ahead * self.padded(a, 0.0) + self.padded(&s.t(), 0.0)) * moment * seeing,
        ]
    }
}

pub struct Mission {
    pub regimes: Vec<Regime>,
    transitions: Matrix,
    /// The mode's law at each step, and after the last.
    pub chances: Vec<Vec<f64>>,
    /// Of the first state.
    pub mean: Matrix,
    pub covariance: Matrix,
}

impl Mission {
    pub fn new(
        regimes: Vec<Regime>,
        transitions: Matrix,
        first: Vec<f64>,
        steps: usize,
        mean: Matrix,
        covariance: Matrix,
    ) -> Self {
        let next = |law: &Vec<f64>| Some((Matrix::from_rows(&[law]) * &transitions).row(0));
        let chances = std::iter::successors(Some(first), next).take(steps + 1).collect();
        Self { regimes, transitions, chances, mean, covariance }
    }

    fn first_moments(&self) -> Vec<Matrix> {
        let both = self.mean.above(&self.mean);
        let moment = &both * both.t() + self.regimes[0].padded(&self.covariance, 0.0);
        self.chances[0].iter().map(|&chance| &moment * chance).collect()
    }

    pub fn terminal(&self) -> Vec<Matrix> {
        self.regimes.iter().map(|regime| regime.padded(&regime.terminal, 0.0)).collect()
    }

    /// E[ξξᵀ, in that mode] at each step, and the cost that they give.
    pub fn forwards(&self, laws: &[Matrix], algorithm: Algorithm) -> (Vec<Vec<Matrix>>, f64) {
        let (mut moments, mut cost) = (vec![self.first_moments()], 0.0);
        for (step, law) in laws.iter().enumerate() {
            let mut moved = Vec::new();
            for ((regime, moment), &chance) in
                self.regimes.iter().zip(&moments[step]).zip(&self.chances[step])
            {
                let closed = regime.closed(law);
                cost += (closed.cost * moment).trace();
                moved.push(closed.motion.t().quad(moment) + closed.noise * chance);
            }
            let next = |j: usize| {
                algorithm.moment(Matrix::blend(self.transitions.t().row(j).into_iter().zip(&moved)))
            };
            moments.push((0..moved.len()).map(next).collect());
        }
        cost += self
            .terminal()
            .iter()
            .zip(&moments[laws.len()])
            .map(|(p, moment)| (p * moment).trace())
            .sum::<f64>();
        (moments, cost)
    }

    /// For each mode, the expectation of the next step's cost-to-go.
    pub fn ahead(&self, p: &[Matrix]) -> Vec<Matrix> {
        (0..p.len()).map(|i| Matrix::blend(self.transitions.row(i).into_iter().zip(p))).collect()
    }

    pub fn step_back(&self, law: &Matrix, ahead: &[Matrix]) -> Vec<Matrix> {
        let back = |(closed, ahead): (Closed, &Matrix)| closed.cost + closed.motion.quad(ahead);
        self.regimes.iter().map(|regime| regime.closed(law)).zip(ahead).map(back).collect()
    }

    /// What lies ahead of each step, and the cost that it gives.
    pub fn backwards(&self, laws: &[Matrix]) -> (Vec<Vec<Matrix>>, f64) {
        let (mut all, mut p, mut cost) = (Vec::new(), self.terminal(), 0.0);
        for (law, chances) in laws.iter().zip(&self.chances).rev() {
            let ahead = self.ahead(&p);
            cost += (0..p.len())
                .map(|i| chances[i] * (&ahead[i] * self.regimes[i].closed(law).noise).trace())
                .sum::<f64>();
            p = self.step_back(law, &ahead);
            all.push(ahead);
        }
        all.reverse();
        (all, cost + p.iter().zip(self.first_moments()).map(|(p, moment)| (p * moment).trace()).sum::<f64>())
    }
}
