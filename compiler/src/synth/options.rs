//! The options in `method NAME { ... }`.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::Method;
use crate::front::expr::Term;
use crate::front::model::{MethodOption, Placed, Value};
use crate::lower::estimator::FilterKind;
use crate::{Result, wording};

pub struct Options<'a>(&'a [MethodOption]);

fn wrong_value(option: &MethodOption, wanted: &str) -> Diagnostic {
    Diagnostic::new(Code::Value, option.span, format!("this is not a value for `{}`", option.name.text))
        .help(format!("give {wanted}"))
}

impl<'a> Options<'a> {
    pub const NONE: Self = Self(&[]);

    pub fn new(method: &Method, given: &'a [MethodOption]) -> Result<Self> {
        let Some(MethodOption { name, .. }) =
            given.iter().find(|option| !method.options.contains(&&*option.name.text))
        else {
            return Ok(Self(given));
        };
        Err(Diagnostic::new(
            Code::Method,
            name.span,
            format!("`{}` has no option `{}`", method.name, name.text),
        )
        .help(format!("its options are: {}", wording::names(method.options)))
        .suggest(&name.text, method.options.iter().copied()))
    }

    fn given(&self, name: &str) -> Option<&'a MethodOption> {
        self.0.iter().find(|option| option.name.text == name)
    }

    /// The meaning of the word given; that of the first by default.
    pub fn word<T: Clone>(&self, name: &str, words: &[(&str, T)]) -> Result<T> {
        let Some(option) = self.given(name) else { return Ok(words[0].1.clone()) };
        let given = option.word.as_deref().unwrap_or("");
        let spellings = || words.iter().map(|(word, _)| *word);
        words.iter().find(|(word, _)| *word == given).map(|(_, meaning)| meaning.clone()).ok_or_else(|| {
            Diagnostic::new(Code::Value, option.span, format!("this is not a choice for `{name}`"))
                .help(format!("the choices are {}", wording::names(spellings())))
                .suggest(given, spellings())
        })
    }

    /// A number that is `valid`, which `wanted` describes.
    pub fn number(&self, name: &str, wanted: &str, valid: impl Fn(f64) -> bool) -> Result<Option<f64>> {
        let Some(option) = self.given(name) else { return Ok(None) };
        let number = match option.value.clone()? {
            Value::Grid(grid) => grid.as_scalar().and_then(|term| term.number()),
            Value::List(_) | Value::Transfer(_) => None,
        };
        let wrong = || wrong_value(option, wanted);
        number.filter(|&number| number.is_finite() && valid(number)).ok_or_else(wrong).map(Some)
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        self.word(name, &[("false", false), ("true", true)])
    }

    pub fn fraction(&self, name: &str) -> Result<Option<f64>> {
        self.number(name, "a number between 0 and 1", |value| 0.0 < value && value < 1.0)
    }

    pub fn positive(&self, name: &str) -> Result<Option<f64>> {
        self.number(name, "a number above 0", |value| value > 0.0)
    }

    /// A list of columns of this size, or a single one, with its place.
    pub fn vectors(&self, name: &str, size: usize) -> Result<Option<Placed<Vec<Matrix>>>> {
        let Some(option) = self.given(name) else { return Ok(None) };
        let column = |value: &Value| {
            let Value::Grid(grid) = value else { return None };
            let numbers = grid.numbers().filter(|numbers| numbers.is_finite() && grid.is_vector())?;
            let entries = numbers.as_slice();
            (entries.len() == size || entries.len() == 1)
                .then(|| Matrix::from_fn(size, 1, |i, _| entries[i % entries.len()]))
        };
        let columns = match option.value.clone()? {
            Value::List(items) => items.iter().map(column).collect(),
            single => column(&single).map(|column| vec![column]),
        };
        let wrong = || {
            wrong_value(option, &format!("a list of vectors of {}", wording::count(size, "entry", "entries")))
        };
        Ok(Some(Placed { value: columns.ok_or_else(wrong)?, span: option.span }))
    }

    /// A matrix of this shape. A scalar fills a vector, or zero any matrix; a square matrix is its multiple of the identity.
    pub fn matrix(&self, name: &str, rows: usize, cols: usize) -> Result<Option<Placed<Matrix>>> {
        let Some(option) = self.given(name) else { return Ok(None) };
        let numbers = if let Value::Grid(grid) = option.value.clone()? { grid.numbers() } else { None };
        let fitted = numbers.filter(Matrix::is_finite).and_then(|numbers| match *numbers.as_slice() {
            _ if numbers.shape() == (rows, cols) => Some(numbers),
            [scalar] if rows == cols => Some(Matrix::identity(rows) * scalar),
            [scalar] if rows.min(cols) == 1 || scalar == 0.0 => {
                Some(Matrix::from_fn(rows, cols, |_, _| scalar))
            }
            _ => (numbers.shape() == (cols, rows) && rows.min(cols) == 1).then(|| numbers.t()),
        });
        let value = fitted
            .ok_or_else(|| wrong_value(option, &format!("a {} matrix", wording::shape((rows, cols)))))?;
        Ok(Some(Placed { value, span: option.span }))
    }

    /// Whether it is given as a name that stands for no list.
    pub fn is_word(&self, name: &str) -> bool {
        self.given(name)
            .is_some_and(|option| option.word.is_some() && !matches!(option.value, Ok(Value::List(_))))
    }

    /// A list of so many, each of this size. A scalar is its multiple of the identity.
    pub fn symmetric_matrices(&self, name: &str, count: usize, size: usize) -> Result<Vec<Matrix>> {
        let Some(option) = self.given(name) else { return Ok(Vec::new()) };
        let matrix = |value: &Value| {
            let Value::Grid(grid) = value else { return None };
            let given = grid.numbers().filter(Matrix::is_finite)?;
            let matrix =
                if let [scalar] = *given.as_slice() { Matrix::identity(size) * scalar } else { given };
            (matrix.shape() == (size, size) && matrix.is_symmetric()).then_some(matrix)
        };
        let matrices = match option.value.clone()? {
            Value::List(items) if items.len() == count => items.iter().map(matrix).collect(),
            _ => None,
        };
        matrices.ok_or_else(|| {
            wrong_value(
                option,
                &format!("a list of {count} symmetric {} matrices", wording::shape((size, size))),
            )
        })
    }

    /// `{{terms, radius}, ...}`, or one such pair.
    pub fn radii(&self, name: &str) -> Result<Vec<(Vec<Term>, f64)>> {
        let Some(option) = self.given(name) else { return Ok(Vec::new()) };
        let pair = |value: &Value| {
            let Value::List(items) = value else { return None };
            let [Value::Grid(subject), Value::Grid(radius)] = &items[..] else { return None };
            let radius = radius.as_scalar()?.number().filter(|radius| radius.is_finite() && *radius > 0.0)?;
            subject.terms.iter().all(|term| term.number().is_none()).then(|| (subject.terms.to_vec(), radius))
        };
        let value = option.value.clone()?;
        let pairs = match &value {
            Value::List(items) if matches!(items[0], Value::List(_)) => items.iter().map(pair).collect(),
            single => pair(single).map(|pair| vec![pair]),
        };
        pairs.ok_or_else(|| {
            wrong_value(
                option,
                "pairs of a signal or an expression and a radius above 0, as in `{{u, 0.1}, {x[1], 2}}`",
            )
        })
    }

    /// The time constant of the disturbance estimate under `track`.
    pub fn offset_time(&self) -> Result<Option<Placed<f64>>> {
        Ok(self.placed("offset_time", self.positive("offset_time")?))
    }

    /// The filter of a plant with modes, for `Lowered::with_filter`.
    pub fn filter(&self) -> Result<Option<Placed<FilterKind>>> {
        let kind = self.word("filter", &[("varying", FilterKind::Varying), ("table", FilterKind::Table)])?;
        Ok(self.placed("filter", Some(kind)))
    }

    pub fn place(&self, name: &str) -> Option<Span> {
        self.given(name).map(|option| option.span)
    }

    /// `value`, which is this option's, with its place.
    pub fn placed<T>(&self, name: &str, value: Option<T>) -> Option<Placed<T>> {
        value.zip(self.place(name)).map(|(value, span)| Placed { value, span })
    }

    pub fn count(&self, name: &str, most: usize) -> Result<Option<usize>> {
        self.whole(name, 1, most)
    }

    pub fn whole(&self, name: &str, least: usize, most: usize) -> Result<Option<usize>> {
        let valid = |number: f64| number.fract() == 0.0 && (least as f64..=most as f64).contains(&number);
        Ok(self
            .number(name, &format!("a whole number from {least} to {most}"), valid)?
            .map(|number| number as usize))
    }
}
