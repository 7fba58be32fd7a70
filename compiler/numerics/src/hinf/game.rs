//! The game in which the input makes |z|² − |w|² least, and the disturbance greatest.

use super::Plant;
use crate::riccati::{Equation, Solution};
use crate::{Matrix, Time};

/// The stabilising solution. The game's value is xᵀPx plus the sum of a form in u + Kᵤx and w + K_w x.
pub struct Saddle {
    p: Matrix,
    input_gain: Matrix,
    disturbance_gain: Matrix,
    /// That form's blocks.
    on_inputs: Matrix,
    cross: Matrix,
    on_disturbances: Matrix,
}

impl Plant {
    /// A and B, under the cost |Cx + Du|².
    pub(super) fn regulator(&self) -> Equation {
        let Self { time, a, b, c, d, .. } = self;
        Equation { time: *time, a: a.clone(), b: b.clone(), q: c.t() * c, s: c.t() * d, r: d.t() * d }
    }

    /// The disturbance is a second input, whose weight is negative. `weights` are the regulator's, or heavier ones.
    pub fn game(&self, weights: &Equation) -> Equation {
        let cross = self.d.t() * &self.f;
        Equation {
            b: weights.b.beside(&self.e),
            s: weights.s.beside(&(self.c.t() * &self.f)),
            r: Matrix::blocks(&[&[&weights.r, &cross], &[&cross.t(), &(self.f.t() * &self.f).shifted(-1.0)]]),
            ..weights.clone()
        }
    }

    pub(super) fn saddle(&self) -> Option<Saddle> {
        let game = self.game(&self.regulator());
        let Solution { p, k } = game.solve()?;
        let form = game.curvature(&p).symmetric();
        let (inputs, rest) = (0..self.b.cols(), self.b.cols()..k.rows());
        Some(Saddle {
            p,
            input_gain: k.row_range(inputs.clone()),
            disturbance_gain: k.row_range(rest.clone()),
            on_inputs: form.block(inputs.clone(), inputs.clone()),
            cross: form.block(inputs, rest.clone()),
            on_disturbances: form.block(rest.clone(), rest),
        })
    }

    /// Whether the disturbance wins at some frequency, whatever the input. The Hamiltonian then has an eigenvalue on the
    /// boundary; or it wins at all of them, or at once.
    pub(super) fn has_no_saddle(&self) -> bool {
        /// Against its size. Rounding moves a simple eigenvalue by far less, and a double one by its square root.
        const ON_THE_AXIS: f64 = 1e-7;
        let Equation { time, a, b, q, s, r } = self.game(&self.regulator());
        let (one, none) = (Matrix::identity(a.rows()), &a * 0.0);
        let hamiltonian = match time {
            Time::Continuous => r
                .solve(&s.t().beside(&b.t()))
                .map(|gain| Matrix::blocks(&[&[&a, &none], &[&-&q, &-a.t()]]) - b.above(&-&s) * gain),
            // The Cayley transform of the symplectic pencil, which needs no inverse of A or R.
            Time::Discrete => {
                let now =
                    Matrix::blocks(&[&[&a, &none, &b], &[&-&q, &one, &-&s], &[&s.t(), &(b.t() * 0.0), &r]]);
                let next = one.block_diagonal(
                    &a.t().above(&-b.t()).beside(&Matrix::zeros(a.rows() + r.rows(), r.rows())),
                );
                (&now + &next).solve(&(now - next))
            }
        };
        let poles = hamiltonian.and_then(|hamiltonian| hamiltonian.eigenvalues()).unwrap_or_default();
        poles.iter().any(|pole| pole.re.abs() < ON_THE_AXIS * pole.norm())
    }
}

fn is_stable(time: Time, closed: &Matrix) -> bool {
    closed.eigenvalues().is_some_and(|poles| time.stability_margin(&poles) > 0.0)
}

impl Saddle {
    /// For an input that moves first, and does not see the disturbance. If its loop is stable, P is semidefinite.
    pub fn state_feedback(self, plant: &Plant) -> Option<Solution> {
        (-self.on_disturbances).cholesky()?;
        is_stable(plant.time, &(&plant.a - &plant.b * &self.input_gain))
            .then_some(Solution { p: self.p, k: self.input_gain })
    }

    /// What the disturbance loses by leaving its best course, once the input has answered.
    fn loss(&self) -> Option<Matrix> {
        Some((self.cross.t() * self.on_inputs.solve(&self.cross)? - &self.on_disturbances).symmetric())
    }

    /// F and G of the law u = −Fx − Gw, for an input that sees both.
    pub fn full_information(&self, plant: &Plant) -> Option<[Matrix; 2]> {
        self.on_inputs.cholesky()?;
        self.loss()?.cholesky()?;
        let direct = self.on_inputs.solve(&self.cross)?;
        let gain = &self.input_gain + &direct * &self.disturbance_gain;
        is_stable(plant.time, &(&plant.a - &plant.b * &gain)).then_some([gain, direct])
    }

    /// The game is |v|² − |r|², where r is the disturbance's departure from its best course, and v = root · u + s that of the
    /// input. What is left is to estimate s with a gain from r below 1. Returns that problem's transpose, and the root.
    pub fn estimation(&self, plant: &Plant, [on_states, on_causes]: &[Matrix; 2]) -> Option<(Plant, Matrix)> {
        let [_, direct] = self.full_information(plant)?;
        let (root, per_loss) = (self.on_inputs.cholesky()?.t(), self.loss()?.whitener()?);
        let dual = Plant {
            time: plant.time,
            a: (&plant.a - &plant.e * &self.disturbance_gain).t(),
            b: (on_states - on_causes * &self.disturbance_gain).t(),
            e: (&root * &self.input_gain).t(),
            c: (&plant.e * &per_loss).t(),
            d: (on_causes * &per_loss).t(),
            f: (&root * direct * per_loss).t(),
            sensors: None,
        };
        Some((dual, root))
    }
}
