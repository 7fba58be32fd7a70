//! `require` statements.

use ctl_dsl::ast::{ControllerStatement, Expr, ExprKind, Relation, Statement};
use ctl_dsl::{Code, Diagnostic, Span};

use super::Checker;
use super::expression::{Operand, mismatch};
use super::functions::wrong_arguments;
use crate::front::expr::{TIME, Tape, Term};
use crate::front::model::{Channel, Demand, LimitRow, Plant, Preference, Requirement};
use crate::{Result, capacity};

/// A limit's row takes as long to form as so many numbers.
const ROW_WORK: usize = 500;

impl Checker<'_> {
    pub fn requirement(&mut self, expr: &Expr, plant: &Plant) -> Result<Requirement> {
        let ExprKind::Comparison(first, rest) = &expr.kind else {
            self.value(expr)?;
            return Err(Diagnostic::new(Code::Value, expr.span, "`require` takes a comparison")
                .help("write, say, `abs(u) <= 2`"));
        };
        let is_gain = |side: &Expr| side.as_call().is_some_and(|(name, _)| name == "gain");
        let mut written = None;
        let demand = match (&**first, &rest[..]) {
            (gain, [(Relation::AtMost, bound)]) | (bound, [(Relation::AtLeast, gain)]) if is_gain(gain) => {
                Demand::Gain { channel: self.channel(gain, plant)?, bound: self.positive(bound)? }
            }
            (poles, [(Relation::Equal, places)]) if self.names_the_poles(poles) => {
                Demand::ExactPoles(self.exact_poles(places, plant)?)
            }
            (event, [(Relation::AtLeast, least)]) | (least, [(Relation::AtMost, event)])
                if event.as_call().is_some_and(|(name, _)| name == "prob") =>
            {
                self.chance(event, least)?
            }
            _ => Demand::Limits(match self.round_limit(first, rest, expr.span)? {
                Some((faces, round)) => {
                    written = Some(round);
                    faces
                }
                None => self.limit_rows(first, rest, expr.span, None)?,
            }),
        };
        Ok(Requirement { text: self.files.sources.quote(expr.span), span: expr.span, demand, written })
    }

    pub fn poles(
        &mut self,
        region: &Expr,
        statement: &Statement<ControllerStatement>,
    ) -> Result<Requirement> {
        let Some(("disk", [centre, radius])) = region.as_call() else {
            return Err(Diagnostic::new(Code::Value, region.span, "this is not a region for poles")
                .help("write `disk(centre, radius)`"));
        };
        let demand = Demand::Poles { centre: self.number(centre)?, radius: self.positive(radius)? };
        Ok(Requirement {
            text: format!("poles in {}", self.files.sources.quote(region.span)),
            span: statement.span,
            written: None,
            demand,
        })
    }

    fn chance(&mut self, event: &Expr, least: &Expr) -> Result<Demand> {
        let Some((_, [inner])) = event.as_call() else {
            return Err(wrong_arguments("prob(x <= 1)", event.span));
        };
        let (inner, is_always) = match inner.as_call() {
            Some(("always", [inner])) => (inner, true),
            Some(("always", _)) => return Err(wrong_arguments("always(x <= 1)", inner.span)),
            _ => (inner, false),
        };
        let ExprKind::Comparison(first, rest) = &inner.kind else {
            self.value(inner)?;
            return Err(Diagnostic::new(Code::Value, inner.span, "`prob` takes a comparison")
                .help("write, say, `prob(x <= 1)`"));
        };
        let probability = self.probability(least)?;
        Ok(Demand::Chance { rows: self.limit_rows(first, rest, inner.span, None)?, probability, is_always })
    }

    pub fn probability(&mut self, least: &Expr) -> Result<f64> {
        let probability = self.number(least)?;
        if probability <= 0.0 || probability >= 1.0 {
            return Err(Diagnostic::new(
                Code::Value,
                least.span,
                "this probability must lie between 0 and 1",
            )
            .help("write 90% as 0.9; for certainty, leave `prob` out"));
        }
        Ok(probability)
    }

    pub fn preference(&mut self, limit: &Expr, weight: &Expr, plant: &Plant) -> Result<Preference> {
        let ExprKind::Comparison(first, rest) = &limit.kind else {
            return Err(Diagnostic::new(Code::Value, limit.span, "`prefer` takes a comparison")
                .help("write, say, `prefer x <= 1 weight 1000;`"));
        };
        let rows = self.limit_rows(first, rest, limit.span, Some(plant))?;
        let text = self.files.sources.quote(limit.span);
        let (weight, tuned_weight) = self.soft_weight(weight)?;
        Ok(Preference { text, rows, weight, tuned_weight, span: limit.span })
    }

    /// Each row of a soft limit is charged by itself, which is right only if no two pieces are broken together.
    fn are_opposed(&mut self, pieces: &[Term], plant: &Plant, span: Span) -> bool {
        let [a, b] = pieces[..] else { return pieces.len() < 2 };
        let (sum, mut point) = (self.graph.sum([(1.0, a), (1.0, b)], span), plant.rest_point());
        point.resize(self.scope().used + 1, 0.0);
        let mut slots = plant.slots(|role| role.is_state() || role.is_input());
        slots.extend(self.scope().history.delayed.iter().map(|delayed| delayed.slot));
        let slopes = Tape::new(&self.graph, &[sum]).jacobian(&point, &slots);
        slopes.is_ok_and(|slopes| slopes.is_zero())
    }

    /// `gain(d, z)`
    pub fn channel(&mut self, call: &Expr, plant: &Plant) -> Result<Channel> {
        let Some((_, [from, to])) = call.as_call() else {
            return Err(wrong_arguments("gain(d, z)", call.span));
        };
        let sources = plant.slots(|role| role.is_disturbance() || role.is_noise());
        let slot =
            |checker: &Self, term: Term| checker.graph.slot_read(term).filter(|slot| sources.contains(slot));
        let grid = self.grid(from)?;
        let from =
            grid.terms.iter().map(|&term| slot(self, term)).collect::<Option<Vec<_>>>().ok_or_else(|| {
                Diagnostic::new(Code::Value, from.span, "a gain starts at a disturbance or a noise")
                    .help("write `gain(d, z)`, with the output second")
            })?;
        let terms = self.grid(to)?.terms.to_vec();
        Ok(Channel { from, to: self.bounded(terms, to.span)? })
    }

    /// `soft_on` is the plant, if the limit is soft.
    pub fn limit_rows(
        &mut self,
        first: &Expr,
        rest: &[(Relation, Expr)],
        span: Span,
        soft_on: Option<&Plant>,
    ) -> Result<Vec<LimitRow>> {
        let (mut uppers, mut lowers) = (Vec::new(), Vec::new());
        let mut left = self.operand(first)?;
        for (relation, right) in rest {
            let right = self.operand(right)?;
            for (low, LimitRow { excess, bound }) in self.whole_rows(&left, *relation, &right, span)? {
                capacity::LIMIT_ROWS.admit(uppers.len() + lowers.len(), span)?;
                let pieces = self.graph.pieces(excess, span)?;
                if soft_on.is_some_and(|plant| !self.are_opposed(&pieces, plant, span)) {
                    return Err(Diagnostic::new(
                        Code::Structure,
                        span,
                        "a soft limit bounds a linear term, or the `abs` of one",
                    )
                    .help("write a `prefer` for each of its parts"));
                }
                // The first piece of `abs(e) <= b` bounds e from above, the second from below.
                for (piece, excess) in pieces.into_iter().enumerate() {
                    let is_upper = piece == 0 && self.is_signal(low);
                    if excess != Term::Number(f64::NEG_INFINITY) {
                        if is_upper { &mut uppers } else { &mut lowers }.push(LimitRow { excess, bound });
                    }
                }
            }
            left = right;
        }
        uppers.append(&mut lowers);
        self.afford((uppers.len(), 1), ROW_WORK, span)?;
        Ok(uppers)
    }

    /// A row for each entry and direction of a comparison, with its smaller side.
    fn whole_rows(
        &mut self,
        left: &Operand,
        relation: Relation,
        right: &Operand,
        span: Span,
    ) -> Result<Vec<(Term, LimitRow)>> {
        capacity::LIMIT_ROWS.admit(left.value.terms.len().max(right.value.terms.len()), span)?;
        let mut rows = Vec::new();
        for (a, b) in paired(left, right)? {
            let sides = [(a, b, relation != Relation::AtLeast), (b, a, relation != Relation::AtMost)];
            for (low, high, _) in sides.into_iter().filter(|(.., applies)| *applies) {
                if low == Term::Number(f64::NEG_INFINITY) || high == Term::Number(f64::INFINITY) {
                    continue;
                }
                let excess = self.graph.sum([(1.0, low), (-1.0, high)], span);
                if !self.graph.is_finite(excess) {
                    return Err(Diagnostic::new(Code::Infeasible, span, "this limit cannot hold")
                        .help("an absent lower bound is `-inf`, and an absent upper bound `inf`"));
                }
                rows.push((low, LimitRow { excess, bound: high.number().or(low.number()).unwrap_or(0.0) }));
            }
        }
        Ok(rows)
    }

    /// A scenario's `check`. It is only evaluated, so it need not be linear.
    pub fn checked_limit(&mut self, expr: &Expr) -> Result<Requirement> {
        let ExprKind::Comparison(first, rest) = &expr.kind else {
            self.value(expr)?;
            return Err(Diagnostic::new(Code::Value, expr.span, "`check` takes a comparison")
                .help("write, say, `check step(t - 5) * abs(x) <= 0.1;`"));
        };
        let mut rows = Vec::new();
        for (left, relation, right) in self.links(first, rest)? {
            rows.extend(self.whole_rows(&left, relation, &right, expr.span)?.into_iter().map(|(_, row)| row));
            capacity::LIMIT_ROWS.admit(rows.len(), expr.span)?;
        }
        self.afford((rows.len(), 1), ROW_WORK, expr.span)?;
        Ok(Requirement {
            text: self.files.sources.quote(expr.span),
            span: expr.span,
            demand: Demand::Limits(rows),
            written: None,
        })
    }

    /// Whether the term depends on more than the time, the mode and the tunables, as a bound may.
    fn is_signal(&mut self, term: Term) -> bool {
        let modes = self.scope().selectors.iter().filter_map(|(_, selector)| selector.mode_slot());
        let mut allowed: Vec<_> = modes.chain([TIME]).collect();
        allowed.extend(self.scope().additions.tunables.iter().flat_map(|tunable| tunable.slots.clone()));
        Tape::new(&self.graph, &[term]).reads_other_than(&allowed).is_some()
    }
}

/// The entries that a comparison sets against each other.
pub fn paired(left: &Operand, right: &Operand) -> Result<Vec<(Term, Term)>> {
    let (a, b) = (&left.value, &right.value);
    let vectors = a.is_vector() && b.is_vector() && a.terms.len() == b.terms.len();
    if !(vectors || a.shape() == b.shape() || a.as_scalar().or(b.as_scalar()).is_some()) {
        return Err(mismatch(format!("cannot compare {} with {}", a.describe(), b.describe()), right, left)
            .help("both sides need the same size, unless one is a scalar"));
    }
    let count = a.terms.len().max(b.terms.len());
    Ok(a.terms.iter().copied().cycle().zip(b.terms.iter().copied().cycle()).take(count).collect())
}
