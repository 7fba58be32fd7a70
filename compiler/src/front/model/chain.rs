//! The Markov chain of a mode or a delay.

use ctl_dsl::Span;
use ctl_dsl::ast::Name;
use ctl_numerics::{Matrix, Time};

use crate::front::expr::Term;
use crate::wording;

/// How far a sum of probabilities may be from 1, so that thirds typed to nine digits pass.
const SUM_TOLERANCE: f64 = 1e-8;

/// Its slot holds its position, from 1.
pub struct Chain {
    /// Empty if the values are only numbered.
    pub labels: Vec<Name>,
    /// The first value's number: 1 for a mode.
    pub first: usize,
    /// Probabilities, or rates in continuous time; at the nominal params, and with each `?` given an equal share.
    pub transitions: Matrix,
    /// The same by columns, as functions of the params, with zero for `?`.
    pub terms: Vec<Term>,
    /// The same at each vertex of the params.
    pub vertices: Vec<Matrix>,
    /// For each row, the columns that hold a `?`.
    pub unknown: Vec<Vec<usize>>,
    /// Whether it is drawn afresh at each step, the first too.
    pub is_independent: bool,
    /// If there is one, it decides the value, and the transitions mean nothing.
    pub detector: Option<Detector>,
    pub span: Span,
}

/// `given(source, chances)`: drawn at each step, by the row for the present mode of its source.
pub struct Detector {
    pub source: String,
    pub chances: Matrix,
}

impl Chain {
    /// The chain of a plant that has none.
    pub fn single(span: Span) -> Self {
        let stay = Matrix::scalar(1.0);
        Self {
            labels: vec![],
            first: 1,
            transitions: stay.clone(),
            terms: vec![Term::Number(1.0)],
            vertices: vec![stay],
            unknown: vec![vec![]],
            is_independent: false,
            detector: None,
            span,
        }
    }

    /// Two independent chains as one, the first varying slower: the Kronecker product of their probabilities, or the
    /// Kronecker sum of their rates.
    pub fn joined(slow: &Matrix, fast: &Matrix, time: Time) -> Matrix {
        match time {
            Time::Discrete => slow.kron(fast),
            Time::Continuous => {
                slow.kron(&Matrix::identity(fast.rows())) + Matrix::identity(slow.rows()).kron(fast)
            }
        }
    }

    pub fn count(&self) -> usize {
        self.unknown.len()
    }

    /// The label or the number of the value at `index`, from 0.
    pub fn label(&self, index: usize) -> String {
        self.labels.get(index).map_or_else(|| (self.first + index).to_string(), |label| label.text.clone())
    }

    pub fn values(&self) -> Vec<String> {
        (0..self.count()).map(|index| self.label(index)).collect()
    }

    /// The probability of each first value, where that needs no `initial`.
    pub fn first_chances(&self) -> Option<Vec<f64>> {
        self.is_independent.then(|| self.transitions.row(0))
    }

    /// Those, or else equal ones.
    pub fn prior_chances(&self) -> Vec<f64> {
        self.first_chances().unwrap_or_else(|| vec![(self.count() as f64).recip(); self.count()])
    }

    pub fn has_unknowns(&self) -> bool {
        self.unknown.iter().any(|columns| !columns.is_empty())
    }

    pub fn varies(&self) -> bool {
        self.terms.iter().any(|term| term.number().is_none())
    }

    /// A row of known probabilities, with what it lacks shared equally among `columns`.
    pub fn completed(mut row: Vec<f64>, columns: &[usize]) -> Vec<f64> {
        // What is missing only by rounding makes no jump possible.
        let missing = Some(1.0 - row.iter().sum::<f64>()).filter(|&missing| missing > 1e-12).unwrap_or(0.0);
        columns.iter().for_each(|&j| row[j] += missing / columns.len() as f64);
        row
    }

    /// The known entries, with each `?` given an equal share.
    pub fn shared_out(&self, known: &Matrix) -> Matrix {
        Matrix::from_rows(
            &(0..self.count()).map(|i| Self::completed(known.row(i), &self.unknown[i])).collect::<Vec<_>>(),
        )
    }

    /// The corners of the set in which row `i` lies: at each vertex, all that is missing goes to each `?` in turn.
    pub fn corners(&self, i: usize) -> Vec<Vec<f64>> {
        let choices: Vec<&[usize]> =
            if self.unknown[i].is_empty() { vec![&[]] } else { self.unknown[i].chunks(1).collect() };
        let corners = |vertex: &Matrix| {
            choices.iter().map(|column| Self::completed(vertex.row(i), column)).collect::<Vec<_>>()
        };
        self.vertices.iter().flat_map(corners).collect()
    }

    /// The values that can follow the one at `i`.
    pub fn successors(&self, i: usize) -> Vec<usize> {
        let corners = self.corners(i);
        (0..self.count()).filter(|&j| corners.iter().any(|row| row[j] > 0.0)).collect()
    }
}

/// What is wrong with a row, as a predicate, and the rule that it breaks. A row that `may_lack` has a `?`.
pub fn fault_in_row(
    transitions: &Matrix,
    i: usize,
    time: Time,
    may_lack: bool,
) -> Option<(String, &'static str)> {
    let row = transitions.row(i);
    let (total, scale, kind, help) = match time {
        Time::Discrete => (
            1.0,
            1.0,
            "a probability distribution",
            "probabilities are at least 0 and sum to 1 along each row",
        ),
        Time::Continuous => (
            0.0,
            row[i].abs(),
            "a row of rates",
            "in continuous time the entries are rates: at least 0 off the diagonal, and summing to 0 along each row",
        ),
    };
    let sum: f64 = row.iter().sum();
    let negative = row
        .iter()
        .enumerate()
        .find(|&(j, &entry)| entry < -1e-14 * scale && (time == Time::Discrete || j != i));
    let is_off =
        !sum.is_finite() || if may_lack { sum - total } else { (sum - total).abs() } > SUM_TOLERANCE * scale;
    let cause = match negative {
        Some((j, &entry)) => format!("its entry {} is {}", j + 1, wording::number(entry)),
        None if is_off => format!(
            "{} to {}",
            if may_lack { "its known entries sum" } else { "it sums" },
            (sum * 1e12).round() / 1e12
        ),
        None => return None,
    };
    Some((format!("is not {kind}: {cause}"), help))
}
