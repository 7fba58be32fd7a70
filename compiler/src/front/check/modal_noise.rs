//! Noise whose law depends on the mode: w = offset[r] + scale[r] · ξ, where ξ has a fixed law.

use ctl_dsl::Span;
use ctl_dsl::ast::Expr;
use ctl_numerics::Matrix;
use ctl_numerics::random::Law;

use super::Checker;
use super::coerce::{filled, ordered};
use super::law::{as_covariance, no_covariance};
use crate::front::expr::{Tape, Term};
use crate::front::model::{Grid, Noise, Spread};
use crate::{Result, capacity};

impl Checker<'_> {
    /// If the law depends on the mode and on nothing else: the noise, with `standard` as ξ and its own entries as values.
    pub fn modal_noise(&mut self, law: &Expr, standard: &Grid) -> Result<Option<Noise>> {
        let Some((name @ ("normal" | "moments" | "uniform"), [first, second])) = law.as_call() else {
            return Ok(None);
        };
        if self.scope().modes.declared.is_empty() {
            return Ok(None);
        }
        let arguments = [self.grid(first)?, self.grid(second)?];
        let read =
            Tape::new(&self.graph, &[&arguments[0].terms[..], &arguments[1].terms].concat()).slots_read();
        let Some((slot, count)) = self.scope().modes.joint.filter(|&(slot, _)| read == [slot]) else {
            return Ok(None);
        };
        let size = standard.terms.len();
        capacity::OF_A_KIND.admit(size, law.span)?;
        self.afford((size, size + 1), count * (1 + size / 25), law.span)?;

        let mut point = vec![0.0; slot + 1];
        let mut maps = Vec::new();
        for position in 1..=count {
            point[slot] = position as f64;
            let a = self.in_mode(&arguments[0], &point, first.span)?;
            let b = self.in_mode(&arguments[1], &point, second.span)?;
            maps.push(match name {
                "uniform" => {
                    uniform_map(&entries(&a, size, first.span)?, &entries(&b, size, second.span)?, law.span)?
                }
                _ => {
                    let covariance = as_covariance(b, size, second)?;
                    let root = covariance.is_semidefinite().then(|| covariance.semidefinite_cholesky());
                    Matrix::column(&entries(&a, size, first.span)?)
                        .beside(&root.ok_or_else(|| no_covariance(second))?)
                }
            });
        }
        let value = |i: usize| {
            let by_mode = |j: usize| maps.iter().map(|map| Term::Number(map[(i, j)])).collect();
            let row: Vec<Term> = (0..=size).map(|j| self.graph.select(slot, by_mode(j), law.span)).collect();
            let signals = [Term::Number(1.0)].into_iter().chain(standard.terms.iter().copied());
            self.graph.dot(row.into_iter().zip(signals), law.span)
        };
        Ok(Some(Noise { values: Some((0..size).map(value).collect()), ..standard_noise(name, size) }))
    }

    fn in_mode(&self, grid: &Grid, point: &[f64], span: Span) -> Result<Matrix> {
        let values =
            Matrix::from_columns(grid.rows, grid.cols, Tape::new(&self.graph, &grid.terms).at(point));
        self.finite(Grid::from(&values), &[], span).map(|_| values)
    }
}

fn entries(given: &Matrix, size: usize, span: Span) -> Result<Vec<f64>> {
    Ok(filled(&Grid::from(given), size, span)?.into_iter().filter_map(Term::number).collect())
}

/// [offset, scale], for ξ between −1 and 1.
fn uniform_map(lower: &[f64], upper: &[f64], span: Span) -> Result<Matrix> {
    ordered(lower, upper, span)?;
    let middle = (Matrix::column(upper) + Matrix::column(lower)) * 0.5;
    let half_widths = Matrix::column(upper) - &middle;
    Ok(middle.beside(&Matrix::diagonal(half_widths.as_slice())))
}

fn standard_noise(law: &str, size: usize) -> Noise {
    if law == "uniform" {
        let [lower, upper] = [-1.0, 1.0].map(|end| vec![end; size]);
        let law = Law::uniform(lower.clone(), upper.clone());
        let spread = Spread::Bounded { half_widths: upper.clone(), covariance: law.covariance.clone() };
        return Noise { within: Some([lower, upper]), ..Noise::new(law, spread) };
    }
    let normal = Law::normal(vec![0.0; size], Matrix::identity(size)).expect("the identity is a covariance");
    Noise::new(normal, if law == "normal" { Spread::Normal } else { Spread::Other })
}
