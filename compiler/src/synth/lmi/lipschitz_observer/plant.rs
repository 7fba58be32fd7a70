//! The plant, in deviations from the operating point:
//! ẋ = (A + M₁F₁N₁)x + Bu + φ(x) + Dd, y = (C + M₂F₂N₂)x + ψ(x) + Ed, z = Hx.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, reciprocals};

use super::blocks::{Block, enclose, stacked};
use super::terms::{Split, Terms, declared_slopes};
use crate::certify::{Claim, greatest, least};
use crate::front::expr::{Slot, Term};
use crate::front::model::{AS_TYPED, Point, Role, Task};
use crate::synth::lmi::gain_goal::Goal;
use crate::{Result, capacity, wording};

pub struct Plant<'a> {
    pub task: Task<'a>,
    pub a: Matrix,
    pub b: Matrix,
    pub c: Matrix,
    pub d: Matrix,
    pub e: Matrix,
    pub h: Matrix,
    pub state_blocks: Vec<Block>,
    pub output_blocks: Vec<Block>,
    pub phi: Terms,
    pub psi: Terms,
    pub output_at_rest: Matrix,
    /// τ. With one, the state is the input above the plant's own, and the input is ν of u̇ = −u/τ + ν.
    pub lag: Option<f64>,
    pub assumptions: Vec<Claim>,
    /// The unit in which each of the plant's own states is counted here.
    units: Vec<f64>,
}

/// Some equations, by their slopes in (u, x) and in d.
struct Parts {
    slopes: Matrix,
    blocks: Vec<Block>,
    disturbance: Matrix,
    terms: Terms,
    /// At the operating point, and how far from zero that may be at an equilibrium.
    value: Matrix,
    allowed: Matrix,
}

impl Parts {
    fn new(task: &Task, equations: &[Term], disturbances: &[Slot]) -> Result<Self> {
        let split = Split::new(task, equations)?;
        let signals = [task.plant.slots(Role::is_input), task.plant.slots(Role::is_state)].concat();
        let slopes = |point: &Point, slots: &[Slot]| {
            split.rest.jacobian(point, slots).map_err(|span| {
                Diagnostic::new(Code::Structure, span, "this has no finite value at the operating point")
                    .help("check the params' ranges and `linearize`")
            })
        };
        let (linear, blocks) = enclose(task, &split.rest, &split.point, &|point| slopes(point, &signals))?;
        let certain =
            |point: &Point| Ok(slopes(point, disturbances)?.beside(&Matrix::column(&split.rest.at(point))));
        let (centre, uncertain) = enclose(task, &split.rest, &split.point, &certain)?;

        let (point, effects) = (
            Matrix::column(&signals.iter().map(|&slot| split.point[slot].abs()).collect::<Vec<_>>()),
            slopes(&split.point, &split.slots)?,
        );
        let sizes = (linear.map(f64::abs) * &point * AS_TYPED).map(|size| size + 1e-12)
            + effects.map(f64::abs) * Matrix::column(&vec![AS_TYPED * point.largest(); effects.cols()]);
        let (moves, last) = (|block: &Block| &block.m * &block.n, disturbances.len());
        if uncertain.iter().map(moves).any(|moved| {
            !moved.column_range(0..last).is_zero()
                || (0..moved.rows()).any(|i| moved[(i, last)].abs() > sizes[(i, 0)])
        }) {
            let span = split.rest.reads(&task.plant.slots(Role::is_param)).unwrap_or(task.span());
            return Err(Diagnostic::new(Code::Structure, span, "for `lipschitz_observer`, a param may multiply only states and inputs, and may not move the equilibrium")
                .help("give the disturbance its largest factor, and write the states as deviations"));
        }
        let (disturbance, value) = (centre.column_range(0..last), centre.column_range(last..last + 1));
        Ok(Self { slopes: linear, blocks, disturbance, terms: split.terms(effects), value, allowed: sizes })
    }
}

impl<'a> Plant<'a> {
    /// Until [`Self::filter_uncertain_inputs`], each N also has columns for the inputs, in front.
    pub fn new(task: Task<'a>, goal: Option<&Goal>) -> Result<Self> {
        let (disturbances, assumptions) =
            (goal.map_or(&[][..], |goal| &goal.channel.from), declared_slopes(&task)?);
        let (state, output) = (
            Parts::new(&task, &task.plant.dynamics, disturbances)?,
            Parts::new(&task, &task.measured_terms(), disturbances)?,
        );
        if let Some(i) = (0..state.value.rows()).find(|&i| state.value[(i, 0)].abs() > state.allowed[(i, 0)])
        {
            let message = format!(
                "the plant does not rest at the operating point: there, this is {}",
                wording::number(state.value[(i, 0)])
            );
            return Err(Diagnostic::new(Code::Structure, task.plant.equations[i], message)
                .help("name an equilibrium with `linearize`"));
        }
        let (n, width) = state.slopes.shape();
        let (b, own) = (state.slopes.column_range(0..width - n), width - n..width);
        let h = goal.map_or(Ok(Matrix::zeros(0, n)), |goal| measure(&task, goal))?;
        let plant = Self {
            task,
            a: state.slopes.column_range(own.clone()),
            b,
            c: output.slopes.column_range(own),
            d: state.disturbance,
            e: output.disturbance,
            h,
            state_blocks: state.blocks,
            output_blocks: output.blocks,
            phi: state.terms,
            psi: output.terms,
            output_at_rest: output.value,
            lag: None,
            units: vec![1.0; n],
            assumptions,
        };
        let blocks = plant
            .state_blocks
            .iter()
            .chain(&plant.output_blocks)
            .map(|block| 2 * block.m.cols() + 2 * block.n.rows());
        let order = 4 * width + plant.h.rows() + plant.d.cols() + blocks.sum::<usize>();
        capacity::admit_inequalities(plant.triples().len(), order, task.span()).map(|()| plant)
    }

    /// If the states' sizes are far apart, no margin means the same for all of them, so they get other units.
    pub fn balance(&mut self) {
        let (n, m) = self.b.shape();
        let sizes = |rows: Matrix| Matrix::from_fn(n, 1, |i, _| rows.row_range(i..i + 1).norm());
        let (moved, seen) = (sizes(self.b.beside(&self.d)), sizes(self.c.above(&self.h).t()));
        let scales = self.a.beside(&moved).above(&seen.t().beside(&Matrix::scalar(0.0))).balancing();
        let (low, high) = (least(scales[..n].iter().copied()), greatest(scales[..n].iter().copied()));
        if high <= 16.0 * low {
            return;
        }
        self.units = scales[..n].iter().map(|scale| scale / (low * high).sqrt()).collect();
        let (from, to) = (Matrix::diagonal(&self.units), Matrix::diagonal(&self.per_unit()));
        (self.a, self.b, self.d, self.phi.effects) =
            (&to * &self.a * &from, &to * &self.b, &to * &self.d, &to * &self.phi.effects);
        (self.c, self.h) = (&self.c * &from, &self.h * &from);
        for block in &mut self.state_blocks {
            let size = (&to * &block.m).spectral_norm();
            (block.m, block.n) = (&to * &block.m * size.recip(), &block.n * size);
        }
        let from = Matrix::identity(m).block_diagonal(&from);
        self.state_blocks
            .iter_mut()
            .chain(&mut self.output_blocks)
            .for_each(|block| block.n = &block.n * &from);
    }

    /// The factors that take the state in the user's units to that here.
    pub fn per_unit(&self) -> Vec<f64> {
        std::iter::repeat_n(1.0, self.a.rows() - self.units.len()).chain(reciprocals(&self.units)).collect()
    }

    /// The LMIs take no uncertainty in B, so such a plant gets a filter on its inputs, which moves that into A.
    pub fn filter_uncertain_inputs(&mut self, lag: f64) {
        let (n, m) = self.b.shape();
        if self.state_blocks.iter().all(|block| block.n.column_range(0..m).is_zero()) {
            return self
                .state_blocks
                .iter_mut()
                .chain(&mut self.output_blocks)
                .for_each(|block| block.n = block.n.column_range(m..m + n));
        }
        let below = |rows: &Matrix| Matrix::zeros(m, rows.cols()).above(rows);
        self.a =
            (Matrix::identity(m) * -lag.recip()).beside(&Matrix::zeros(m, n)).above(&self.b.beside(&self.a));
        self.b = Matrix::identity(m + n).column_range(0..m);
        (self.c, self.h, self.d) = (below(&self.c.t()).t(), below(&self.h.t()).t(), below(&self.d));
        self.phi.effects = below(&self.phi.effects);
        self.state_blocks.iter_mut().for_each(|block| block.m = below(&block.m));
        self.lag = Some(lag);
    }

    /// The rows that give the plant's own state, in the user's units.
    pub fn own_state(&self) -> Matrix {
        Matrix::diagonal(&self.units) * self.unfiltered()
    }

    /// The rows that leave out the filter's state.
    pub fn unfiltered(&self) -> Matrix {
        let (whole, own) = (self.a.rows(), self.task.plant.dynamics.len());
        Matrix::identity(whole).row_range(whole - own..whole)
    }

    /// Each Aᵢ.
    pub fn drifts(&self) -> Vec<Matrix> {
        self.at_vertices(&self.a, &self.phi)
    }

    /// Each Cₖ.
    pub fn sensors(&self) -> Vec<Matrix> {
        self.at_vertices(&self.c, &self.psi)
    }

    fn at_vertices(&self, linear: &Matrix, terms: &Terms) -> Vec<Matrix> {
        let own = self.own_state();
        terms.vertices(own.rows()).iter().map(|slopes| linear + &terms.effects * slopes * &own).collect()
    }

    /// Aᵢ for the state, and Aⱼ and Cₖ for the error.
    pub fn triples(&self) -> Vec<[Matrix; 3]> {
        let (drifts, sensors) = (self.drifts(), self.sensors());
        let pairs = drifts.iter().flat_map(|own| drifts.iter().map(move |error| (own, error)));
        pairs
            .flat_map(|(own, error)| sensors.iter().map(move |c| [own.clone(), error.clone(), c.clone()]))
            .collect()
    }

    pub fn is_uncertain(&self) -> bool {
        !self.state_blocks.is_empty() || !self.output_blocks.is_empty()
    }

    /// (M₁, N₁) and (M₂, N₂)
    pub fn uncertainty(&self) -> [(Matrix, Matrix); 2] {
        [
            stacked(&self.state_blocks, self.a.rows(), self.a.rows()),
            stacked(&self.output_blocks, self.c.rows(), self.a.rows()),
        ]
    }
}

/// H
fn measure(task: &Task, goal: &Goal) -> Result<Matrix> {
    let (output, states) = (task.tape(&goal.channel.to), task.plant.slots(Role::is_state));
    let others = task.plant.slots(|role| !role.is_state());
    let refusal = |span| {
        Diagnostic::new(Code::Structure, span, "for `lipschitz_observer`, the gain's output is linear in the states alone")
            .label(goal.span, "this gain")
            .help("leave inputs, disturbances and params out of it; the option `bandwidth` keeps the input moderate")
    };
    match output.beyond(&states, 0..=1).or(output.reads(&others)) {
        Some(span) => Err(refusal(span)),
        None => output.jacobian(&task.operating_point(), &states).map_err(refusal),
    }
}
