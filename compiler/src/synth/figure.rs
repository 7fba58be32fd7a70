//! One of a design's results.

use ctl_numerics::peak_gain::System;
use ctl_numerics::{Complex, Matrix};

use crate::front::model::{Counted, Plant, Task};
use crate::lower::estimator::Filter;

#[derive(Clone, Debug)]

pub enum Figure {
    Number(f64),
    Count(usize),
    Flag(bool),
    Text(String),
    Vector(Vec<f64>),
    Matrix(Matrix),
    /// One for each mode or step, under its label.
    Each(Vec<(String, Figure)>),
    /// Named parts.
    Fields(Vec<(&'static str, Figure)>),
}

impl Figure {
    /// Rows of the real and the imaginary part.
    pub fn poles(poles: &[Complex]) -> Self {
        Figure::Matrix(Matrix::from_fn(poles.len(), 2, |i, j| [poles[i].re, poles[i].im][j]))
    }

    /// From the stacked measurements to the inputs.
    pub fn controller(task: &Task, System { a, b, c, d }: &System) -> Self {
        let names = task.controller.aims.measured_names(task.plant).into_iter().map(Self::Text);
        let observed = Self::labelled(|index| (index + 1).to_string(), names);
        Self::Fields(vec![
            ("A", a.into()),
            ("B", b.into()),
            ("C", c.into()),
            ("D", d.into()),
            ("observed", observed),
        ])
    }

    pub fn column(column: &Matrix) -> Self {
        Figure::Vector(column.as_slice().to_vec())
    }

    /// Its kind if there is a choice, and its steady gains and errors.
    pub fn of_filter(task: &Task, filter: &Filter) -> Vec<(&'static str, Self)> {
        let covariances = filter.error_covariances();
        let kind = if filter.is_time_varying() { "varying" } else { "table" };
        let mut results =
            Vec::from_iter((covariances.len() > 1).then(|| ("filter", Self::Text(kind.to_owned()))));
        results.push(("L", Self::per_joint_mode(task, filter.gains().map(Self::from))));
        results.push(("error_covariance", Self::per_joint_mode(task, covariances.iter().map(Self::from))));
        results
    }

    pub fn per_step(figures: impl IntoIterator<Item = Figure>) -> Self {
        Self::labelled(|step| format!("step {step}"), figures)
    }

    pub fn per_mode(plant: &Plant, figures: impl IntoIterator<Item = Figure>) -> Self {
        Self::labelled(
            |index| {
                format!("mode {}", plant.mode().map_or_else(|| "1".to_owned(), |(_, mode)| mode.label(index)))
            },
            figures,
        )
    }

    /// One for each mode and, within that, each value of the delay; or just one, if there is neither.
    pub fn per_joint_mode(task: &Task, figures: impl IntoIterator<Item = Figure>) -> Self {
        let plant = task.plant;
        let mut figures: Vec<Figure> = figures.into_iter().collect();
        if let Some((_, delay)) = plant.delay() {
            figures = figures.chunks(delay.count()).map(|own| Self::per_delay(plant, own.to_vec())).collect();
        }
        if plant.mode().is_some() { Self::per_mode(plant, figures) } else { figures.swap_remove(0) }
    }

    /// The estimate of each chain's, or of the only one.
    pub fn transitions(Counted { chains, .. }: &Counted) -> Self {
        match &chains[..] {
            [only] => Figure::Matrix(only.estimate()),
            _ => Self::labelled(
                |i| chains[i].name.text.clone(),
                chains.iter().map(|own| Figure::Matrix(own.estimate())),
            ),
        }
    }

    pub fn per_delay(plant: &Plant, figures: impl IntoIterator<Item = Figure>) -> Self {
        Self::labelled(
            |index| {
                plant.delay().map_or_else(
                    || "fixed delay".to_owned(),
                    |(_, delay)| format!("delay {}", delay.label(index)),
                )
            },
            figures,
        )
    }

    pub fn labelled(label: impl Fn(usize) -> String, figures: impl IntoIterator<Item = Figure>) -> Self {
        Figure::Each(figures.into_iter().enumerate().map(|(index, figure)| (label(index), figure)).collect())
    }
}

impl From<&Matrix> for Figure {
    fn from(matrix: &Matrix) -> Self {
        Figure::Matrix(matrix.clone())
    }
}
