//! Where a step keeps its filter's estimate, covariance and innovation.

use ctl_numerics::Matrix;
use ctl_runtime::ud::packed;

use super::{Builder, Instruction, Machine, Vector};

pub struct Belief {
    /// The real value of each state that the plant declares, and then the probabilities of each hidden chain's values.
    pub estimate: Vector,
    /// Each reading less its prediction; zero for one that is missing or that a gate rejects.
    pub innovation: Vector,
    pub covariance: Covariance,
}

/// Of the corrected estimate's error. The plant's states come first, and then their delay lines.
pub enum Covariance {
    Steady(Matrix),
    /// Memories, with a mean and a factor of the runtime's `ud` for each hypothesis. The first entries of each are those of
    /// noises, and are `skipped`. The means are deviations from the operating point.
    Factored {
        means: Vector,
        factors: Vector,
        probabilities: Option<Vector>,
        skipped: usize,
    },
}

impl Builder {
    /// The step also guards these vectors, which keeps them even if nothing else reads them.
    pub fn believe(&mut self, belief: Belief) {
        self.push(Instruction::Guard(vec![belief.estimate, belief.innovation]));
        self.program.belief = Some(belief);
    }
}

impl Covariance {
    /// After a step of this machine.
    pub fn of(&self, machine: &dyn Machine) -> Matrix {
        let (means, factors, probabilities, skipped) = match *self {
            Covariance::Steady(ref covariance) => return covariance.clone(),
            Covariance::Factored { means, factors, probabilities, skipped } => {
                (means, factors, probabilities, skipped)
            }
        };
        let chances = probabilities.map_or(vec![1.0], |probabilities| machine.read(probabilities));
        let means = machine.read(means);
        let order = means.len() / chances.len();
        let means = Matrix::from_columns(order, chances.len(), means);
        let centre = &means * Matrix::column(&chances);
        let mut covariance = Matrix::zeros(order, order);
        for (k, factor) in machine.read(factors).chunks(packed(order)).enumerate() {
            let root = |i: usize, j: usize| match i.cmp(&j) {
                std::cmp::Ordering::Less => factor[packed(j) + i] * factor[packed(j) + j].sqrt(),
                std::cmp::Ordering::Equal => factor[packed(j) + j].sqrt(),
                std::cmp::Ordering::Greater => 0.0,
            };
            let root = Matrix::from_fn(order, order, root).beside(&(means.column_range(k..k + 1) - &centre));
            covariance.add_multiple(chances[k], &(&root * root.t()));
        }
        covariance.block(skipped..order, skipped..order)
    }
}
