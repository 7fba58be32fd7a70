//! Parameters at which to try the controller, from where no limit binds to far beyond.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::{Layout, Limit, Solve, Tables};
use ctl_numerics::random::Random;
use ctl_runtime::Status;
use ctl_runtime::affine::dot;

use crate::Result;
use crate::certify::{greatest, least};
use crate::lower::Lowered;
use crate::problem::Plant;

/// How far out they lie, where 1 is the first contact with a limit.
const DISTANCES: [f64; 12] = [0.5, 1.1, 1.2, 1.3, 1.5, 1.7, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0];
/// The samples are also tried this many times further out, to reach the solver's failures.
pub const ABSURD: [f64; 3] = [1e3, 1e30, f64::NAN];
/// A contact nearer than this is with a limit that the centre lies on, and one farther than that says nothing of the
/// controller's range. Both are in the parameter's units.
const TOUCHING: f64 = 1e-6;
const FARTHEST: f64 = 30.0;
/// In f64 and in f32, a limit's terms count for at least this share, however they cancel. Farther out than that allows,
/// their rounding would decide whether the limit binds.
const CANCELLED: [f64; 2] = [1e-4, 3e-2];
/// The root of one entry's cost is at most this many times that of the cheapest.
const SPREAD: f64 = 100.0;

/// The QP to be tried.
pub struct Subject<'s> {
    pub lowered: &'s Lowered<'s>,
    /// In the mode that it is for.
    pub plant: &'s Plant,
    pub variables: usize,
    pub rows: &'s [Limit],
    /// For each row, the size of its limit.
    pub sizes: &'s [f64],
    /// For each entry of the parameter, the largest sum of its terms in a limit, over that limit's size.
    pub terms: &'s [f64],
    /// The first step's cost-to-go, its gain, and the weight on a departure from that.
    pub p: &'s Matrix,
    pub k: &'s Matrix,
    pub curvature: &'s Matrix,
    pub is_infeasible: &'s dyn Fn(&Matrix) -> bool,
}

pub fn parameters(subject: &Subject) -> Result<Vec<Matrix>> {
    let rows = subject.rows;
    let units = units(subject);
    let (w, centre) = with_a_plan(subject, &units).ok_or_else(|| {
        Diagnostic::new(
            Code::Infeasible,
            subject.lowered.task.span(),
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
        let contacts: Vec<f64> = contacts.collect();
        let first = |sign: f64| {
            least(contacts.iter().map(|contact| sign * contact).filter(|&contact| contact > TOUCHING))
        };
        // Away from a one-sided limit, the first contact is by rounding alone, or by a response that has all but died out.
        let contact = [1.0, -1.0]
            .into_iter()
            .find(|&sign| first(sign) < FARTHEST)
            .map_or(1.0, |sign| sign * first(sign));
        Matrix::column(&centre) + direction * (distance * contact)
    };
    let mut samples: Vec<Matrix> = (0..).zip(DISTANCES).map(sample).collect();
    // Where limits leave few states a plan, the nearer samples are drawn in until they have one.
    let centre = Matrix::column(&centre);
    for sample in &mut samples[..DISTANCES.len() / 3] {
        let mut nearer =
            [1.0, 0.3, 0.1, 0.01, 0.0].into_iter().map(|share| &centre + (&*sample - &centre) * share);
        *sample = nearer.find(|sample| !(subject.is_infeasible)(sample)).unwrap_or(centre.clone());
    }
    let precision = subject.lowered.task.controller.precision;
    Ok(samples.iter().map(|sample| sample.map(|entry| precision.round(entry))).collect())
}

/// For each entry of the parameter, about the value that takes some limit to its bound.
fn units(subject: &Subject) -> Vec<f64> {
    let Subject { rows, sizes, terms, .. } = *subject;
    let cancelled = subject.lowered.task.controller.precision.pick(CANCELLED[0], CANCELLED[1]);
    let contact = |(j, terms): (usize, &f64)| {
        let slopes = rows.iter().zip(sizes).map(|(row, &size)| row.shift[j].abs() / distance(row, size));
        greatest(slopes.chain([cancelled * terms])).recip()
    };
    let contacts: Vec<f64> = terms.iter().enumerate().map(contact).collect();

    // An entry that the limits hardly feel must not drown the others in the cost.
    let costs = costs(subject);
    let efforts = contacts.iter().zip(&costs).map(|(contact, cost)| contact * cost);
    let cheapest = Some(least(efforts.filter(|&effort| effort > 0.0))).filter(|effort| effort.is_finite());
    // A cost that is only rounding must not set the scale.
    let cheapest = [cheapest, usual_effort(subject)].into_iter().flatten().reduce(f64::max);
    let unit = |(&contact, cost): (&f64, &f64)| {
        let alike = cheapest.unwrap_or(1.0) / cost;
        if contact.is_finite() { contact.min(SPREAD * alike) } else { alike }
    };
    contacts.iter().zip(&costs).map(unit).map(|unit| if unit.is_finite() { unit } else { 1.0 }).collect()
}

/// The root of what it costs to take a row to its bound by the plan alone, in the median.
fn usual_effort(subject: &Subject) -> Option<f64> {
    let rows = subject.rows.iter().zip(subject.sizes);
    let lengths = rows.map(|(row, &size)| distance(row, size) / Matrix::column(&row.normal).norm());
    let mut lengths: Vec<f64> = lengths.filter(|length| length.is_finite()).collect();
    lengths.sort_by(f64::total_cmp);
    Some(lengths.get(lengths.len().saturating_sub(1) / 2)? * subject.curvature.largest().sqrt())
}

/// For each entry of the parameter, about the root of what one unit of it costs, where nothing cancels.
fn costs(subject: &Subject) -> Vec<f64> {
    let Subject { lowered, plant, p, k, curvature, .. } = *subject;
    let exogenous = &lowered.problem.exogenous;
    let roots = |weight: &Matrix| Matrix::column(&weight.diagonal_entries()).map(|entry| entry.abs().sqrt());
    let on_states = roots(&(p + k.quad(curvature)));
    let per_signal = roots(&plant.cost.weight).map(|root| if root > 0.0 { root.recip() } else { 0.0 });
    let on_forcing = on_states.t() * plant.dynamics.forcing().map(f64::abs)
        + per_signal.t() * plant.cost.slope.map(f64::abs);
    let mut on_all = vec![0.0_f64; exogenous.forcing_at(0).cols()];
    for step in 0..=lowered.task.controller.horizon.map_or(0, |horizon| horizon.value) {
        let now = &on_forcing * exogenous.forcing_at(step);
        on_all.iter_mut().zip(now.as_slice()).for_each(|(most, now)| *most = most.max(*now));
    }
    [on_states.as_slice(), &on_all[1..]].concat()
}

/// From the operating point to the row's further bound, or `size` if it lies on its only one.
fn distance(row: &Limit, size: f64) -> f64 {
    let bounds = [row.lower, row.upper].into_iter().filter(|bound| bound.is_finite()).map(f64::abs);
    Some(greatest(bounds)).filter(|&distance| distance > 0.0).unwrap_or(size)
}

/// A w and a parameter that meet the hard rows, with margin to spare if there is any.
fn with_a_plan(subject: &Subject, units: &[f64]) -> Option<(Vec<f64>, Vec<f64>)> {
    let variables = subject.variables;
    let sized = || subject.rows.iter().zip(subject.sizes).map(|(row, &size)| (row, distance(row, size)));
    let hard = || sized().filter(|(row, _)| row.softness == 0.0);
    if hard().all(|(row, _)| row.lower < 0.0 && 0.0 < row.upper) {
        return Some((vec![0.0; variables], vec![0.0; units.len()]));
    }
    // The unit of w in which it moves the rows about as much as the parameter does.
    let unit = Some(greatest(hard().map(|(row, size)| Matrix::column(&row.normal).largest() / size)))
        .filter(|&reach| reach > 0.0)
        .map_or(1.0, f64::recip);
    [0.02, 0.0].into_iter().find_map(|share| {
        let joint = |(row, size): (&Limit, f64)| {
            let margin = share * size.min(row.upper - row.lower);
            let parameter = row.shift.iter().zip(units).map(|(entry, unit)| entry * unit);
            Limit {
                normal: parameter.chain(row.normal.iter().map(|entry| entry * unit)).collect(),
                shift: vec![0.0],
                lower: row.lower + margin,
                upper: row.upper - margin,
                relaxation_weight: size,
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
