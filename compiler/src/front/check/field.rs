//! Random fields, and the places that read them.

use ctl_dsl::ast::{Expr, ExprKind, Name};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::field::MOST_COORDINATES;

use super::functions::{is_reserved, wrong_arguments};
use super::scope::Definition;
use super::{Checker, distinct};
use crate::front::expr::{TIME, Tape, Term};
use crate::front::model::{Field, Grid, Placed, Plant, Reading, Role};
use crate::{Result, wording};

/// A field as it is written, and once it has been read, as it is checked.
pub struct Declaration<'a> {
    name: &'a Name,
    mean: &'a Expr,
    kernel: &'a Expr,
    checked: Option<Field>,
}

impl<'a> Checker<'a> {
    pub fn declare_field(&mut self, name: &'a Name, law: &'a Expr) -> Result<()> {
        if is_reserved(&name.text) {
            return Err(Diagnostic::new(
                Code::Name,
                name.span,
                format!("`{}` is a built-in function", name.text),
            )
            .help("a field is called like a function, so it needs another name"));
        }
        let Some(("gaussian", [mean, kernel])) = law.as_call() else {
            return Err(Diagnostic::new(Code::Value, law.span, "this is not the law of a field")
                .help("give its mean and kernel, as in `gaussian(0, |a, b| exp(-abs(a - b)))`"));
        };
        self.scope().fields.push(Declaration { name, mean, kernel, checked: None });
        self.declare(name, Definition::Field)
    }

    /// `psi(position)`, if the function is a field.
    pub fn read_field(&mut self, function: &Name, arguments: &[Expr], span: Span) -> Result<Option<Grid>> {
        let Some(index) = self.scope().fields.iter().position(|field| field.name.text == function.text)
        else {
            return Ok(None);
        };
        let [argument] = arguments else {
            return Err(wrong_arguments(&format!("{}([x; y])", function.text), span));
        };
        let position = self.grid(argument)?;
        let terms = self.bounded(position.terms.to_vec(), argument.span)?;
        let wrong_shape = |help: String| {
            Diagnostic::new(Code::Shape, argument.span, format!("this position is {}", position.describe()))
                .help(help)
        };
        if !position.is_vector() || terms.len() > MOST_COORDINATES {
            return Err(wrong_shape(format!("give a vector of at most {MOST_COORDINATES} coordinates")));
        }
        let mut field = match self.scope().fields[index].checked.clone() {
            Some(field) => field,
            None => self.field(index, terms.len())?,
        };
        if field.coordinates() != terms.len() {
            let count = wording::count(field.coordinates(), "coordinate", "coordinates");
            return Err(wrong_shape(format!("elsewhere, `{}` is read with {count}", function.text)));
        }
        let mean = self.scope().fields[index].mean;
        let mean = self.applied(mean, &[&terms])?;
        let earlier =
            field.readings.iter().find(|reading| reading.position == terms).map(|reading| reading.slot);
        let slot = earlier.map_or_else(|| self.fresh_slots(1, span).map(|slots| slots.start), Ok)?;
        field.readings.extend(earlier.is_none().then_some(Reading { slot, position: terms }));
        self.scope().fields[index].checked = Some(field);
        let deviation = self.graph.read(slot, span);
        Ok(Some(Grid::scalar(self.graph.sum([(1.0, mean), (1.0, deviation)], span))))
    }

    fn field(&mut self, index: usize, coordinates: usize) -> Result<Field> {
        let Declaration { name, mean, kernel, .. } = self.scope().fields[index];
        let arguments = self.fresh_slots(2 * coordinates, name.span)?;
        let terms: Vec<Term> = arguments.clone().map(|slot| self.graph.read(slot, kernel.span)).collect();
        let (a, b) = terms.split_at(coordinates);
        let mut of_position = |function: &Expr, positions: &[&[Term]]| {
            let term = self.applied(function, positions)?;
            if Tape::new(&self.graph, &[term]).reads_other_than(&Vec::from_iter(arguments.clone())).is_some()
            {
                return Err(Diagnostic::new(Code::Value, function.span, "a field's law depends on the position alone")
                    .help("use only constants and the names between the bars; `t` may be a coordinate of the position"));
            }
            Ok(Placed { value: term, span: function.span })
        };
        of_position(mean, &[a])?;
        let kernel = of_position(kernel, &[a, b])?;
        Ok(Field { name: name.clone(), kernel, arguments, readings: Vec::new() })
    }

    /// The value of `|a, b| ...` at these positions. A plain scalar is the same everywhere.
    fn applied(&mut self, function: &Expr, positions: &[&[Term]]) -> Result<Term> {
        let (names, body) = match &function.kind {
            ExprKind::Lambda(names, body) if names.len() == positions.len() => (&names[..], &**body),
            ExprKind::Lambda(..) => {
                return Err(Diagnostic::new(Code::Shape, function.span, "this has the wrong number of names between its bars")
                    .help("a mean takes one position, as in `|z| 2 * z`, and a kernel two, as in `|a, b| exp(-abs(a - b))`"));
            }
            _ => (&[][..], function),
        };
        distinct(names)?;
        let bind = |(name, terms): (&Name, &&[Term])| {
            (name.text.clone(), Grid::from_fn(terms.len(), 1, |i, _| terms[i]))
        };
        let outer = std::mem::replace(&mut self.arguments, names.iter().zip(positions).map(bind).collect());
        let value = self.scalar(body);
        self.arguments = outer;
        value
    }

    /// Gives the current plant its fields, with every reading so far.
    pub fn settle_fields(&mut self, plant: &mut Plant) -> Result<()> {
        let checked = |Declaration { name, checked, .. }: &Declaration| {
            checked.clone().ok_or_else(|| {
                Diagnostic::new(
                    Code::Statement,
                    name.span,
                    format!("nothing reads the field `{}`", name.text),
                )
                .help(format!("use it in an equation, as in `{}(x[1])`, or remove it", name.text))
            })
        };
        plant.fields = self.scope().fields.iter().map(checked).collect::<Result<_>>()?;
        let allowed = [vec![TIME], plant.slots(Role::is_state)].concat();
        for field in &plant.fields {
            if let Some(span) = field.positions(&self.graph).reads_other_than(&allowed) {
                let message = format!("a position in the field `{}` depends on this", field.name.text);
                return Err(Diagnostic::new(Code::Structure, span, message)
                    .help("a position is made of states and `t`"));
            }
        }
        Ok(())
    }
}
