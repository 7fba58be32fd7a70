//! What one step's noise does to the state, which no controller can take back.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::random::normal_margin;

use super::chance::{ChancePlant, Row};
use crate::front::model::Spread;
use crate::wording;

/// A proof that no controller exists: two opposite limits on the state lie closer together than that noise spreads.
pub fn too_narrow(plant: &ChancePlant) -> Option<Diagnostic> {
    let rows = || plant.rows.iter().filter(|row| !row.has_input());
    let mut pairs = rows().flat_map(|row| rows().map(move |other| (row, other)));
    pairs.find_map(|(row, other)| {
        let width = row.margin + other.margin * opposite_factor(row, other)?;
        let spread = 2.0 * half_spread(plant, row, joint_risk(row, other))?;
        (width < spread).then(|| {
            let [width, spread, short] = [width, spread, spread - width].map(wording::number);
            let message =
                format!("the noise of a single step leaves this limit no room: it falls short by {short}");
            Diagnostic::new(Code::Infeasible, row.span, message)
                .label(
                    other.span,
                    format!("its two sides lie {width} apart, and the noise spreads over {spread}"),
                )
                .help("no controller can keep it; widen it well beyond that, or lessen the noise")
        })
    })
}

/// The c above zero with row = −c · other, if there is one.
fn opposite_factor(row: &Row, other: &Row) -> Option<f64> {
    let factor = row.on_states.norm() / other.on_states.norm();
    let sum =
        Matrix::from_rows(&[[1.0, factor]]).product_without_dust(&row.on_states.above(&other.on_states));
    sum.is_zero().then_some(factor)
}

/// The probability with which one of the two may fail.
fn joint_risk(row: &Row, other: &Row) -> f64 {
    let [first, second] = [row, other].map(|row| row.risk.unwrap_or(0.0));
    if row.span == other.span { first } else { first + second }
}

/// Half the narrowest range outside which the noise takes the row with no more than this probability, where that is known.
fn half_spread(plant: &ChancePlant, row: &Row, risk: f64) -> Option<f64> {
    let noises = || plant.task.plant.noises().map(|(_, noise)| &noise.spread);
    if risk > 0.0 {
        let deviation = row.on_states.t().quad(&plant.w)[(0, 0)].sqrt();
        let is_normal = noises().all(|spread| matches!(spread, Spread::Normal));
        return (is_normal && risk < 1.0).then(|| normal_margin(0.5 * risk) * deviation);
    }
    // Only a definite covariance lets the noise reach every corner of its box.
    let half_widths = noises().map(|spread| match spread {
        Spread::Bounded { half_widths, covariance } if covariance.is_definite() => Some(half_widths.clone()),
        _ => None,
    });
    let half_widths = Matrix::column(&half_widths.collect::<Option<Vec<_>>>()?.concat());
    Some(((&row.on_states * &plant.noise).map(f64::abs) * half_widths)[(0, 0)])
}
