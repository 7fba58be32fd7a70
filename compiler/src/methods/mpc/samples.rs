//! Parameters at which to try the controller, from where no limit binds to far beyond.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::{Layout, Limit, Solve, Tables};
use ctl_numerics::random::Random;
use ctl_runtime::Status;
use ctl_runtime::affine::dot;

use super::Planner;
use crate::Result;
use crate::certify::{greatest, least};

/// How far out they lie, where 1 is the first contact with a limit.
const DISTANCES: [f64; 12] = [0.5, 1.1, 1.2, 1.3, 1.5, 1.7, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0];

pub fn parameters(planner: &Planner) -> Result<Vec<Matrix>> {
    let (rows, variables) = (&planner.condensed.rows, planner.condensed.variables);
    let unit =
        |j: usize| greatest(rows.iter().map(|row| row.shift[j].abs() / size(row)).chain([0.0])).recip();
    let units = (0..planner.regulator.parameter_size())
        .map(unit)
        .map(|unit| if unit.is_finite() { unit } else { 1.0 });
    let units: Vec<f64> = units.collect();
    let (w, centre) = with_a_plan(rows, variables, &units).ok_or_else(|| {
        Diagnostic::new(
            Code::Infeasible,
            planner.regulator.task.span(),
            "no state has a plan that keeps the limits over the horizon",
        )
        .help("the plant cannot stay within them; widen them, or make one soft with `prefer`")
    })?;
    let sample = |(sample, distance): (u64, f64)| {
        let direction = Random::new(0, sample).normal_matrix(units.len(), 1).scaled(&units, &[1.0]);
        let contacts = rows.iter().flat_map(|row| {
            let value = dot(&row.normal, &w) + dot(&row.shift, &centre);
            [row.lower, row.upper].map(|bound| (bound - value) / dot(&row.shift, direction.as_slice()))
        });
        let first = least(contacts.filter(|&contact| contact > 1e-6));
        Matrix::column(&centre) + direction * (distance * if first.is_finite() { first } else { 1.0 })
    };
    Ok((0..).zip(DISTANCES).map(sample).collect())
}

fn size(row: &Limit) -> f64 {
    let bounds = [row.lower, row.upper].into_iter().filter(|bound| bound.is_finite()).map(f64::abs);
    Some(greatest(bounds)).filter(|&size| size > 0.0).unwrap_or(1.0)
}

/// A w and a parameter that meet the hard rows, with room to spare if there is any.
fn with_a_plan(rows: &[Limit], variables: usize, units: &[f64]) -> Option<(Vec<f64>, Vec<f64>)> {
    let hard = || rows.iter().filter(|row| row.softness == 0.0);
    if hard().all(|row| row.lower < 0.0 && 0.0 < row.upper) {
        return Some((vec![0.0; variables], vec![0.0; units.len()]));
    }
    // The unit of w in which it moves the rows about as much as the parameter does.
    let unit = Some(greatest(hard().map(|row| Matrix::column(&row.normal).largest() / size(row))))
        .filter(|&reach| reach > 0.0)
        .map_or(1.0, f64::recip);
    [0.02, 0.0].into_iter().find_map(|share| {
        let joint = |row: &Limit| {
            let room = share * size(row).min(row.upper - row.lower);
            let parameter = row.shift.iter().zip(units).map(|(entry, unit)| entry * unit);
            Limit {
                normal: parameter.chain(row.normal.iter().map(|entry| entry * unit)).collect(),
                shift: vec![0.0],
                lower: row.lower + room,
                upper: row.upper - room,
                give: size(row),
                ..Limit::default()
            }
        };
        let mut point = vec![0.0; units.len() + variables];
        let tables =
            Tables::new(point.len(), &hard().map(joint).collect::<Vec<_>>(), Layout::steps(1), f64::EPSILON);
        (f64::solve(&tables, &[0.0], &mut tables.workspace(), &mut point) != Status::Infeasible).then(|| {
            let w = point.split_off(units.len()).iter().map(|entry| entry * unit).collect();
            (w, point.iter().zip(units).map(|(entry, unit)| entry * unit).collect())
        })
    })
}
