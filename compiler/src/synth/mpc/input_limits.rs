//! The limits on inputs alone, which hold whatever a solver returns.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::cone::Problem;
use ctl_numerics::nearest_point::{Layout, Limit, Solve, Tables};
use ctl_runtime::affine::dot;
use ctl_runtime::{Status, qp};

use crate::Result;
use crate::certify::{Claim, greatest, least};
use crate::front::model::{LinearLimit, Precision, Role, Task};
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{Builder, Vector};

pub struct InputLimits {
    precision: Precision,
    lower: Vec<f64>,
    upper: Vec<f64>,
    /// row · u ≤ bound, for limits on several inputs at once, with the limit's size.
    coupled: Vec<(Vec<f64>, f64, f64)>,
    /// As deep inside the coupled limits as can be.
    anchor: Vec<f64>,
    /// The operating input, or the nearest one within the limits.
    safe: Vec<f64>,
}

/// The point nearest to `centre` at which every limit holds; `part` picks the entries of a row that apply.
pub fn nearest_within(
    limits: &[&LinearLimit],
    part: fn(&LinearLimit) -> &[f64],
    centre: &[f64],
) -> Result<Vec<f64>> {
    let row = |limit: &&LinearLimit| {
        let (normal, lower, upper) = (part(limit).to_vec(), limit.lower, limit.upper);
        Limit {
            shift: vec![dot(&normal, centre)],
            normal,
            lower,
            upper,
            relaxation_weight: limit.size(),
            ..Limit::default()
        }
    };
    let tables = Tables::new(
        centre.len(),
        &limits.iter().map(row).collect::<Vec<_>>(),
        Layout::steps(1),
        f64::EPSILON,
    );
    let mut step = vec![0.0; centre.len()];
    let status = f64::solve(&tables, &[1.0], &mut tables.workspace(), &mut step);
    let point: Vec<f64> = centre.iter().zip(step).map(|(centre, step)| centre + step).collect();
    if status != Status::Infeasible {
        return Ok(point);
    }
    let refusal = Diagnostic::unplaced(Code::Infeasible, "these limits contradict each other")
        .help("no value meets them all; widen or remove one");
    Err(limits.iter().fold(refusal, |refusal, limit| match dot(part(limit), &point) {
        value if value < limit.lower => refusal.label(limit.spans[0], "in conflict"),
        value if value > limit.upper => refusal.label(limit.spans[1], "in conflict"),
        _ => refusal,
    }))
}

impl InputLimits {
    pub fn new(task: &Task, limits: &[LinearLimit]) -> Result<Self> {
        let fixed = limits.iter().filter(|limit| limit.is_fixed());
        let sized: Vec<LinearLimit> = fixed.map(|limit| limit.sized_among(limits)).collect();
        let limits: Vec<&LinearLimit> = sized.iter().collect();
        let safe =
            nearest_within(&limits, LinearLimit::on_inputs, task.operating(Role::is_input).as_slice())?;
        let (lower, upper) = (vec![f64::NEG_INFINITY; safe.len()], vec![f64::INFINITY; safe.len()]);
        let mut set = Self {
            precision: task.controller.precision,
            lower,
            upper,
            coupled: Vec::new(),
            anchor: safe.clone(),
            safe,
        };
        for limit in &limits {
            let row = limit.on_inputs();
            if let Some(input) = limit.single_input() {
                (set.lower[input], set.upper[input]) = (limit.lower, limit.upper);
            } else {
                let sides =
                    [(row.to_vec(), limit.upper), (row.iter().map(|entry| -entry).collect(), -limit.lower)];
                set.coupled.extend(
                    sides
                        .into_iter()
                        .filter(|(_, bound)| bound.is_finite())
                        .map(|(row, bound)| (row, bound, limit.size())),
                );
            }
        }
        if !set.coupled.is_empty() {
            set.anchor = deepest(&limits, &set.safe)
                .ok_or_else(|| ill_conditioned(task, "the problem of the input limits' centre"))?;
            let (rows, margins) = set.margins();
            ctl_runtime::limits::pull_inside(&mut set.safe, &set.anchor, rows.t().as_slice(), &margins);
        }
        for ((safe, &lower), &upper) in set.safe.iter_mut().zip(&set.lower).zip(&set.upper) {
            *safe = safe.max(-set.precision.round_down(-lower)).min(set.precision.round_down(upper));
        }
        Ok(set)
    }

    /// The operating input, or the nearest one within the limits.
    pub fn safe(&self) -> &[f64] {
        &self.safe
    }

    /// Whether some limit is on several inputs at once.
    pub fn is_coupled(&self) -> bool {
        !self.coupled.is_empty()
    }

    /// The share of its size by which an equality among inputs may be missed.
    fn tolerance(&self) -> f64 {
        self.precision.pick(1e-7, 1e-3)
    }

    /// The coupled rows, and how far each lets the input move from the anchor.
    fn margins(&self) -> (Matrix, Vec<f64>) {
        let margin = |(row, bound, size): &(Vec<f64>, f64, f64)| {
            // What the pull can lose in the row's value.
            let rounding =
                8.0 * self.precision.epsilon() * (row.len() as f64 * bound.abs() + terms(row, &self.anchor));
            (bound - dot(row, &self.anchor) - rounding).max(self.tolerance() * size)
        };
        (
            Matrix::from_rows(&self.coupled.iter().map(|(row, ..)| row).collect::<Vec<_>>()),
            self.coupled.iter().map(margin).collect(),
        )
    }

    /// Brings each input within its own bounds.
    pub fn clamp(&self, builder: &mut Builder, input: Vector) -> Vector {
        let is_bounded = self.lower.iter().chain(&self.upper).any(|bound| bound.is_finite());
        if is_bounded { builder.clamp("limited", input, &self.lower, &self.upper) } else { input }
    }

    /// Brings `input` within the limits, and makes the safe input one that is.
    pub fn enforce(&self, builder: &mut Builder, mut input: Vector) -> Vector {
        builder.set_safe_input(&self.safe);
        input = self.clamp(builder, input);
        if self.coupled.is_empty() {
            return input;
        }
        let (rows, margins) = self.margins();
        let anchor = builder.constant("anchor", &self.anchor);
        let margins = builder.constant("margins", &margins);
        input = builder.pull_inside("inside", input, anchor, &rows, margins);
        // The pull may round past a bound.
        self.clamp(builder, input)
    }

    /// Likewise, but straight towards the last input, which keeps every limit on the input's rate.
    pub fn enforce_towards_last(&self, builder: &mut Builder, input: Vector) -> Vector {
        builder.set_safe_input(&self.safe);
        let size = |ends: [f64; 2]| {
            greatest(ends.into_iter().filter(|end| end.is_finite()).map(f64::abs).chain([0.0]))
        };
        let ends: Vec<[f64; 2]> =
            self.lower.iter().zip(&self.upper).map(|(&lower, &upper)| [-lower, upper]).collect();
        let sizes: Vec<f64> = ends.iter().copied().map(size).collect();
        let face = |(row, bound, size): &(Vec<f64>, f64, f64)| {
            // A clamp that mends what a solver has overlooked moves the row by this much.
            let clamped = overlooked(self.precision) * terms(row, &sizes);
            (row.clone(), (bound + clamped).max(dot(row, &self.anchor) + self.tolerance() * size))
        };
        let (mut rows, mut margins): (Vec<Vec<f64>>, Vec<f64>) = self.coupled.iter().map(face).unzip();
        // A clamp would turn the step, and so could break a limit on the rate of several inputs. It is left the rounding.
        for (input, (ends, size)) in ends.into_iter().zip(&sizes).enumerate() {
            for (sign, end) in [-1.0, 1.0].into_iter().zip(ends).filter(|(_, end)| end.is_finite()) {
                rows.push((0..sizes.len()).map(|i| if i == input { sign } else { 0.0 }).collect());
                margins.push(end + 2.0 * self.precision.epsilon() * size);
            }
        }
        if rows.is_empty() {
            return input;
        }
        let rows = Matrix::from_rows(&rows);
        let last = builder.held_input();
        let margins = builder.affine("margins", Matrix::column(&margins), &[((-&rows).into(), last)]);
        let input = builder.pull_inside("inside", input, last, &rows, margins);
        self.clamp(builder, input)
    }

    /// That `inputs`, returned by the step program, are within the limits.
    pub fn claim(&self, inputs: &[Vec<f64>]) -> Claim {
        let margin = |input: &Vec<f64>| {
            let boxed = (0..input.len()).map(|i| {
                (input[i] - self.lower[i]).min(self.upper[i] - input[i])
                    + self.precision.epsilon() * input[i].abs().max(f64::MIN_POSITIVE / f64::EPSILON)
            });
            let coupled = self.coupled.iter().map(|(row, bound, size)| {
                let last_bits = 8.0 * self.precision.epsilon() * terms(row, input);
                (bound - dot(row, input) + last_bits) / size + 2.0 * self.tolerance()
            });
            least(boxed.chain(coupled).chain([1.0]))
        };
        Claim::proved("the input is within its limits, whatever the status", least(inputs.iter().map(margin)))
            .sampled()
    }
}

/// The share of a row's value by which the QP solver may leave it broken.
pub fn overlooked(precision: Precision) -> f64 {
    precision.pick(qp::tolerance::<f64>(), qp::tolerance::<f32>().into())
}

fn terms(row: &[f64], input: &[f64]) -> f64 {
    row.iter().zip(input).map(|(entry, input)| (entry * input).abs()).sum()
}

/// For each input, the least change that moves some limit by its size; 1 if it moves none.
fn input_units(limits: &[&LinearLimit], inputs: usize) -> Vec<f64> {
    let unit = |i: usize| least(limits.iter().map(|limit| limit.size() / limit.on_inputs()[i].abs()));
    (0..inputs).map(unit).map(|unit| if unit.is_finite() { unit } else { 1.0 }).collect()
}

/// The point near `centre` with the most margin, as a share of each limit's size, on every limit but an equality.
fn deepest(limits: &[&LinearLimit], centre: &[f64]) -> Option<Vec<f64>> {
    let mut problem = Problem::default();
    let (step, margin) = (problem.matrix(centre.len(), 1), problem.scalar());
    let point = Matrix::diagonal(&input_units(limits, centre.len())) * &step + Matrix::column(centre);
    for limit in limits {
        let value = Matrix::from_rows(&[limit.on_inputs()]) * &point;
        let slack = |sign: f64, bound: f64| (&value - Matrix::scalar(bound)) * (sign / limit.size());
        if limit.is_equality() {
            problem.require_zero(slack(1.0, limit.lower));
            continue;
        }
        for (sign, bound) in
            [(1.0, limit.lower), (-1.0, limit.upper)].into_iter().filter(|(_, bound)| bound.is_finite())
        {
            problem.require_nonnegative(slack(sign, bound) - &margin);
        }
    }
    problem.minimize_squares(margin - Matrix::scalar(1.0));
    problem.minimize_squares(step * 0.01);
    Some(problem.solve().ok()?.value(&point).as_slice().to_vec())
}
