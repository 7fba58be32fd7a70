//! The SDP at a state, in the unknowns X = γP⁻¹ and Y = −KX, per unit of the state's squared length.

use ctl_dsl::Diagnostic;
use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Failure, Problem};

use crate::Result;
use crate::front::model::Chain;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::jump::jump_plant::{JumpPlant, Regime, distinct};
use crate::synth::jump::online_sdp::{Instance, Situation};
use crate::synth::lmi::polytope::{Coordinates, STRICT};

/// A margin below this is the solver's error. It is in coordinates that whiten the nominal cost-to-go, so it has no unit.
const LEAST_MARGIN: f64 = 1e-7;

pub struct Conditions<'a> {
    pub plant: &'a JumpPlant<'a>,
    pub coordinates: Coordinates,
    /// In those coordinates, as is everything here.
    pub regimes: Vec<Regime>,
    /// For each mode, the rows of probabilities under which the cost must fall. What they lack is left to `contraction`.
    known: Vec<Vec<Vec<f64>>>,
    contraction: f64,
}

/// One solution: u = −Kx in each mode, with the expected cost at most xᵀPx and the limits kept where that is at most γ.
pub struct Law {
    pub k: Vec<Matrix>,
    pub p: Vec<Matrix>,
    pub gamma: f64,
}

/// Roughly: the unknowns, the entries of all matrices, and the largest order.
pub fn size(regimes: &[Regime]) -> (usize, usize, usize) {
    let ((n, m), vertices) = (regimes[0].sizes(), regimes[0].vertices[0].len());
    let order = |regime: &Regime| n * (2 + regime.successors.len()) + m;
    let entries = |regime: &Regime| {
        regime.chances.len() * order(regime).pow(2) / 2
            + regime.successors.len() * n * n * (2 + regime.state_rows.rows())
    };
    (
        regimes.len() * n * (n + 2 * m + 1) / 2,
        vertices * regimes.iter().map(entries).sum::<usize>(),
        regimes.iter().map(order).max().unwrap_or(0),
    )
}

/// Where nothing of a row is known, each successor in turn is certain.
fn known_rows(chain: &Chain, i: usize) -> Vec<Vec<f64>> {
    let sole = if chain.unknown[i].len() == 1 { &chain.unknown[i][..] } else { &[] };
    let rows = chain.vertices.iter().map(|vertex| Chain::completed(vertex.row(i), sole));
    let certain =
        || chain.successors(i).into_iter().map(|j| Matrix::identity(chain.count()).row(j)).collect();
    distinct(rows.flat_map(|row| if row.iter().sum::<f64>() > 0.0 { vec![row] } else { certain() }).collect())
}

impl<'a> Conditions<'a> {
    pub fn new(plant: &'a JumpPlant<'a>, contraction: f64) -> Result<Self> {
        let conditions = Self::in_terms_of(plant, plant.guide()?.coordinates(&plant.task, 1.0)?, contraction);
        let margin = conditions.margin(!plant.mode_is_observed);
        if margin.map_err(|failure| conditions.unsolved(failure))? < LEAST_MARGIN {
            return Err(plant.unstabilised(&format!(
                " while every possible jump shrinks an ellipsoid by the option `contraction`, {contraction}"
            )));
        }
        Ok(conditions)
    }

    /// Without the test that they can be met.
    pub fn in_terms_of(plant: &'a JumpPlant<'a>, coordinates: Coordinates, contraction: f64) -> Self {
        let single = Chain::single(plant.task.span());
        let chain = plant.task.plant.mode().map_or(&single, |(_, chain)| chain);
        let regimes = plant.regimes.iter().map(|regime| regime.in_terms_of(&coordinates, 1.0)).collect();
        let known = (0..chain.count()).map(|i| known_rows(chain, i)).collect();
        Self { plant, coordinates, regimes, known, contraction }
    }

    pub fn unsolved(&self, failure: Failure) -> Diagnostic {
        let mut refusal = ill_conditioned(&self.plant.task, "the matrix inequalities");
        refusal.message += &format!(": {failure}");
        refusal
    }

    /// The largest t with tI ⪯ X ⪯ I under the contraction. Above zero, every state near enough has a solution.
    fn margin(&self, is_shared: bool) -> std::result::Result<f64, Failure> {
        let mut problem = Problem::default();
        let (gains, margin) = (self.contracting(&mut problem, is_shared), problem.scalar());
        for (x, _) in &gains {
            problem.require_semidefinite(x - margin.times_identity(x.rows()));
            problem.require_semidefinite(Expr::identity(x.rows()) - x);
        }
        problem.minimize(-&margin);
        Ok(problem.solve()?.scalar(&margin))
    }

    /// X and Y of each mode, or one pair for all, such that every jump lands well inside the next ellipsoid.
    fn contracting(&self, problem: &mut Problem, is_shared: bool) -> Vec<(Expr, Expr)> {
        let (states, inputs) = self.regimes[0].sizes();
        let count = if is_shared { 1 } else { self.regimes.len() };
        let gains: Vec<_> =
            (0..count).map(|_| (problem.symmetric(states), problem.matrix(inputs, states))).collect();
        for (regime, (x, y)) in self.regimes.iter().zip(gains.iter().cycle()) {
            for vertex in &regime.vertices[0] {
                for next in distinct(regime.successors.iter().map(|j| j % count).collect()) {
                    problem.require_dominates(
                        x * self.contraction,
                        &[(&vertex.a * x + &vertex.b * y, gains[next].0.clone())],
                    );
                }
            }
        }
        gains
    }

    /// With the state inside the ellipsoid of `mode`, or of every mode. The layout does not depend on which.
    pub fn at(&self, situation: &Situation, mode: Option<usize>, is_shared: bool) -> Instance {
        let mut problem = Problem::default();
        let (gains, gamma) = (self.contracting(&mut problem, is_shared), problem.scalar());
        for (i, (x, _)) in gains.iter().enumerate() {
            let applies = f64::from(is_shared || mode.is_none_or(|mode| mode == i));
            problem.require_dominates(
                Expr::identity(1),
                &[((situation.direction() * applies).into(), x.clone())],
            );
        }
        for ((regime, known), (x, y)) in self.regimes.iter().zip(&self.known).zip(gains.iter().cycle()) {
            let (c, d) = regime.cost_root();
            let mut limited = vec![&regime.input_rows * y];
            for vertex in &regime.vertices[0] {
                let theta = &vertex.a * x + &vertex.b * y;
                for row in known {
                    let total: f64 = row.iter().sum();
                    let targets = if is_shared { vec![total] } else { row.clone() };
                    let targets = targets.into_iter().zip(&gains).filter(|(chance, _)| *chance > 0.0);
                    let terms =
                        targets.map(|(chance, (next, _))| (&theta * (chance / total).sqrt(), next.clone()));
                    let cost = ((&c * x + &d * y) * total.sqrt().recip(), gamma.times_identity(c.rows()));
                    problem.require_dominates(x * STRICT.recip(), &terms.chain([cost]).collect::<Vec<_>>());
                }
                let next_rows = regime.successors.iter().map(|&j| &self.regimes[j].state_rows);
                limited.extend(distinct(next_rows.collect()).into_iter().map(|rows| rows * &theta));
            }
            for rows in limited {
                for i in 0..rows.rows() {
                    let row = Matrix::identity(rows.rows()).row_range(i..i + 1)
                        * (STRICT * situation.size())
                        * &rows;
                    problem.require_dominates(x.clone(), &[(row, Expr::identity(1))]);
                }
            }
        }
        problem.minimize(gamma.clone());
        Instance {
            problem,
            bound: gamma,
            input: None,
            gains: gains.into_iter().map(|pair| vec![pair]).collect(),
        }
    }

    /// `state` is a deviation in the plant's coordinates.
    pub fn solve(
        &self,
        state: &Matrix,
        mode: Option<usize>,
        is_shared: bool,
    ) -> std::result::Result<Law, Failure> {
        let situation = Situation::new(&(&self.coordinates.inverse * state), &Matrix::scalar(1.0));
        let instance = self.at(&situation, mode, is_shared);
        let solution = instance.problem.solve()?;
        let unit = solution.scalar(&instance.bound);
        let law = |(x, y): &(Expr, Expr)| {
            solution
                .value(x)
                .inverse()
                .map(|inverse| (-solution.value(y) * &inverse, inverse.symmetric() * unit))
        };
        let laws = instance.gains.iter().flatten().cycle().take(self.regimes.len()).map(law);
        let (k, p) = laws.collect::<Option<(Vec<_>, Vec<_>)>>().ok_or(Failure::Numerical)?;
        Ok(Law { k, p, gamma: unit * situation.size().powi(2) })
    }
}
