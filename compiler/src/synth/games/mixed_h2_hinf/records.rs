//! What a log tells of the plant. Each interval is regressed at its midpoint, which its noise has already moved, so
//! the instruments are taken at its start.

use ctl_dsl::Diagnostic;
use ctl_numerics::Matrix;
use ctl_numerics::regression::compress;

use super::METHOD;
use super::game::Maps;
use crate::certify::Claim;
use crate::front::expr::Slot;
use crate::front::model::{Role, Task};
use crate::lower::identify::estimate::Structure;
use crate::lower::identify::record::{Inputs, Record, optional_data};
use crate::problem::refusals::refusal;
use crate::synth::data::unknowns::{generic_point, linear_about_zero};
use crate::synth::lmi::gain_goal::Goal;
use crate::{Result, capacity, wording};

pub struct Records<'a> {
    /// Of the state and the input.
    record: Record<'a>,
    structure: Structure,
}

/// P ↦ AᵀP + PA and P ↦ BᵀP, as their values for each matrix of a basis.
pub struct QuadraticMaps {
    pairs: Vec<(usize, usize)>,
    images: Vec<[Matrix; 2]>,
}

impl<'a> Records<'a> {
    /// `None` if the plant is known.
    pub fn of(task: &Task<'a>, goal: &Goal, is_quadratic: bool) -> Result<Option<Self>> {
        let Some(data) = optional_data(task, METHOD.name)? else { return Ok(None) };
        refuse_misfits(task, goal)?;
        let roles = [Role::is_state, Role::is_input];
        let (slots, names) =
            (roles.map(|role| task.plant.slots(role)), roles.map(|role| task.plant.entry_names(role)));
        let structure = Structure::of(task, METHOD.name, &task.plant.dynamics, &slots.concat(), "`der`")?;
        let products = if is_quadratic { structure.known.as_slice().len() } else { 0 };
        capacity::ESTIMATED.admit(products, data.span)?;
        let record = Record::read(task, data, names.concat(), Inputs::Held)?;
        record.needs_rows(structure.least_rows().max(products) + 1)?;
        Ok(Some(Self { record, structure }))
    }

    /// f at each interval's start, and the rate of change of its first `changing` entries. Then f at the midpoint and
    /// that rate, as far as f at the start explains them.
    fn instrumented(&self, size: usize, changing: usize, f: impl Fn(&[f64], usize) -> f64) -> [Matrix; 2] {
        let (values, states) = (&self.record.values, self.structure.known.rows());
        let all = compress(self.record.rows() - 1, 2 * size + changing, &mut |k, row| {
            let (start, mut end) = (values.row(k), values.row(k + 1));
            end[states..].copy_from_slice(&start[states..]);
            let middle: Vec<f64> = start.iter().zip(&end).map(|(start, end)| 0.5 * (start + end)).collect();
            (0..size).for_each(|i| (row[i], row[size + i]) = (f(&start, i), f(&middle, i)));
            (0..changing).for_each(|i| row[2 * size + i] = (f(&end, i) - row[i]) / self.record.period);
        });
        [
            all.column_range(0..size).beside(&all.column_range(2 * size..all.cols())),
            all.block(0..size, size..all.cols()),
        ]
    }

    /// The unknowns' values.
    pub fn estimate(&self) -> Result<Vec<(Slot, f64)>> {
        let (states, width) = self.structure.known.shape();
        // The first fit only tests that the instruments are exciting.
        let [tried, estimate] = self
            .instrumented(width, states, |z, i| z[i])
            .map(|columns| self.structure.estimate(&self.record, &columns, &self.record.names));
        Ok(tried.and(estimate)?.values)
    }

    /// By Itô's formula, xᵀPx changes at the rate xᵀ(AᵀP + PA)x + 2uᵀBᵀPx plus a constant.
    pub fn quadratic_maps(&self) -> Result<QuadraticMaps> {
        let ((n, width), signals) = (self.structure.known.shape(), &self.record.names);
        let pairs: Vec<(usize, usize)> = (0..n).flat_map(|i| (i..n).map(move |j| (i, j))).collect();
        let all: Vec<(usize, usize)> =
            pairs.iter().copied().chain((n..width).flat_map(|i| (0..n).map(move |j| (i, j)))).collect();
        let size = all.len() + 1;
        let names = all.iter().map(|&(i, j)| format!("{} * {}", signals[i], signals[j]));
        let names: Vec<String> = names.chain(["1".to_owned()]).collect();
        let [tried, fit] = self
            .instrumented(size, pairs.len(), |z, k| all.get(k).map_or(1.0, |&(i, j)| z[i] * z[j]))
            .map(|columns| {
                self.record.excited_fit(
                    &columns.column_range(0..size),
                    &columns.column_range(size..columns.cols()),
                    &names,
                )
            });
        let theta = tried.and(fit)?.coefficients;
        let image = |column: usize| {
            let mut form = Matrix::zeros(width, width);
            all.iter().enumerate().for_each(|(row, &place)| form[place] = theta[(row, column)]);
            [0..n, n..width].map(|rows| form.symmetric().block(rows, 0..n))
        };
        Ok(QuadraticMaps { images: (0..pairs.len()).map(image).collect(), pairs })
    }

    pub fn warnings(&self) -> Vec<Diagnostic> {
        self.record.warnings()
    }

    pub fn assumptions(&self) -> Vec<Claim> {
        let intervals = wording::count(self.record.rows() - 1, "interval", "intervals");
        let text = format!(
            "the estimate from the log's {intervals} is right; the true plant's gain and cost may be higher"
        );
        [Claim::assumed(text)].into_iter().chain(self.record.assumption()).collect()
    }
}

fn refuse_misfits(task: &Task, goal: &Goal) -> Result<()> {
    let (plant, unknowns) = (task.plant, task.plant.slots(Role::is_unknown));
    let with_outside =
        [unknowns.clone(), plant.slots(|role| role.is_noise() || role.is_disturbance())].concat();
    let unlogged =
        [task.exogenous_slots(), task.delayed().iter().map(|delayed| delayed.slot).collect()].concat();
    if let Some(span) = task.tape(&plant.dynamics).reads(&unlogged) {
        let message = "a plant with unknowns takes no dead time or measured disturbance";
        Err(refusal(
            METHOD.name,
            span,
            message,
            "leave this out, or give the coefficients in place of the log",
        ))
    } else if let Some(span) = task.tape(&plant.dynamics).beyond(&with_outside, 0..=1) {
        let help = "make this product an unknown of its own; how the noise enters must be known";
        Err(refusal(METHOD.name, span, "an unknown multiplies only a state or an input", help))
    } else if let Some(span) =
        task.tape(&[&goal.channel.to[..], &task.cost_terms()].concat()).reads(&unknowns)
    {
        Err(refusal(
            METHOD.name,
            span,
            "the cost and the gain's output must be known",
            "keep this unknown in `der` alone",
        ))
    } else {
        linear_about_zero(task, METHOD.name, &generic_point(task))
    }
}

impl QuadraticMaps {
    /// The coefficients of xᵢxⱼ in xᵀPx.
    fn coefficients(&self, p: &Matrix) -> Vec<f64> {
        self.pairs.iter().map(|&(i, j)| if i == j { p[(i, i)] } else { p[(i, j)] + p[(j, i)] }).collect()
    }

    fn matrix(&self, coefficients: &[f64]) -> Matrix {
        let mut upper = &self.images[0][0] * 0.0;
        self.pairs.iter().zip(coefficients).for_each(|(&place, &value)| upper[place] = value);
        upper.symmetric()
    }
}

impl Maps for QuadraticMaps {
    fn evaluate(&self, k: &Matrix, push: &Matrix, weight: &Matrix) -> Option<Matrix> {
        let basis = Matrix::identity(self.pairs.len());
        let column = |(index, [change, coupling]): (usize, &[Matrix; 2])| {
            self.coefficients(&(change + (self.matrix(&basis.row(index)) * push - k.t() * coupling) * 2.0))
        };
        let equations =
            Matrix::from_rows(&self.images.iter().enumerate().map(column).collect::<Vec<_>>()).t();
        Some(self.matrix(equations.solve(&-Matrix::column(&self.coefficients(weight)))?.as_slice()))
    }

    fn coupling(&self, p: &Matrix) -> Matrix {
        Matrix::blend(self.coefficients(p).into_iter().zip(self.images.iter().map(|[_, coupling]| coupling)))
    }
}
