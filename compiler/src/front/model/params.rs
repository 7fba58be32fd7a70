//! The corners of the params' sets.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::{ParamSet, Plant, Point, Signal};
use crate::front::expr::{Slot, Tape};
use crate::{Result, capacity};

/// Entries of a param that vary together: a simplex, or one interval.
pub struct Group<'a> {
    pub signal: &'a Signal,
    pub slots: Vec<Slot>,
    pub corners: Vec<Vec<f64>>,
    /// Whether the model is affine in the reciprocal, rather than in the param.
    pub is_reciprocal: bool,
}

impl Plant {
    /// The groups that `terms` use; a ball has none. It is an error if their corners do not enclose the terms.
    pub fn param_groups(&self, terms: &Tape) -> Result<Vec<Group<'_>>> {
        let (mut groups, mut vertices) = (Vec::new(), self.mode_count());
        for (signal, param) in self.params().filter(|(_, param)| !matches!(param.set, ParamSet::Ball { .. }))
        {
            let slots: Vec<Slot> = signal.slots.clone().collect();
            let size = if matches!(param.set, ParamSet::Simplex) { slots.len() } else { 1 };
            for slots in slots.chunks(size).filter(|slots| terms.reads(slots).is_some()) {
                let group = Group::new(signal, &param.set, slots, terms)?;
                vertices *= group.corners.len();
                capacity::VERTICES.admit(vertices, signal.port.name.span)?;
                groups.push(group);
            }
        }
        Ok(groups)
    }
}

/// `point` at every choice of the groups' corners. The last group varies fastest.
pub fn vertices(point: &Point, groups: &[Group]) -> Vec<Point> {
    groups.iter().fold(vec![point.clone()], |vertices, group| {
        let placed = |vertex: &Point, corner: &Vec<f64>| {
            let mut vertex = vertex.clone();
            group.slots.iter().zip(corner).for_each(|(&slot, &value)| vertex[slot] = value);
            vertex
        };
        vertices.iter().flat_map(|vertex| group.corners.iter().map(|corner| placed(vertex, corner))).collect()
    })
}

impl<'a> Group<'a> {
    fn new(signal: &'a Signal, set: &ParamSet, slots: &[Slot], terms: &Tape) -> Result<Self> {
        let group =
            |corners, is_reciprocal| Ok(Self { signal, slots: slots.to_vec(), corners, is_reciprocal });
        let (corners, may_divide) = match *set {
            ParamSet::Intervals { lower, upper } if lower == upper => return group(vec![vec![lower]], false),
            ParamSet::Intervals { lower, upper } => (vec![vec![lower], vec![upper]], lower * upper > 0.0),
            ParamSet::Simplex | ParamSet::Ball { .. } => {
                ((0..slots.len()).map(|i| Matrix::identity(slots.len()).row(i)).collect(), false)
            }
        };
        let name = &signal.port.name;
        match terms.beyond(slots, 0..=1) {
            None => group(corners, false),
            // What is affine in 1/a is enclosed by a's corners too.
            Some(_) if may_divide && terms.beyond(slots, -1..=0).is_none() => group(corners, true),
            Some(span) => Err(Diagnostic::new(Code::Structure, span, format!("the extreme values of `{}` do not enclose this term", name.text))
                .label(name.span, "declared here")
                .help("the model must be affine in each param, or in its reciprocal throughout; declare the term as a param of its own")),
        }
    }

    /// The corners' weights as offset + slope · v, where v is the group's value, or its reciprocal.
    pub fn weights(&self) -> (Matrix, Matrix) {
        match (&self.corners[..], self.slots.len()) {
            ([_], _) => (Matrix::scalar(1.0), Matrix::scalar(0.0)),
            ([lower, upper], 1) => {
                let [lower, upper] =
                    [lower[0], upper[0]].map(|end| if self.is_reciprocal { end.recip() } else { end });
                let per_width = (upper - lower).recip();
                (Matrix::column(&[upper, -lower]) * per_width, Matrix::column(&[-per_width, per_width]))
            }
            (_, size) => (Matrix::zeros(size, 1), Matrix::identity(size)),
        }
    }
}
