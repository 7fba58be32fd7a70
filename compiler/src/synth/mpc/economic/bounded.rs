//! Whether an economic cost has a least value, whatever the controller is told.
//!
//! It has none just if it falls along a ray of plans that no limit blocks and no square grows on. The rays are the same for
//! every parameter, and so one linear program for each sign of each price decides.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::nearest_point::Limit;
use ctl_numerics::random::Random;

use super::Economy;
use super::tables::{Charge, Epigraph};
use crate::Result;
use crate::front::model::{LinearLimit, Role};
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::mpc::horizon::Columns;
use crate::synth::riccati::regulator::Regulator;

/// A ray counts if the cost falls along it by this share of its steepest slope, which is far above the solver's error.
const FALLS: f64 = 1e-6;

impl Economy {
    pub(super) fn admit_bounded(
        &self,
        regulator: &Regulator,
        columns: &Columns,
        charges: &[Charge],
        epigraphs: &[Epigraph],
        limits: &[Limit],
    ) -> Result<()> {
        let (task, problem, own) = (&regulator.task, regulator.problem(), columns.variables);
        let is_held = |input: usize, sign: f64| {
            let holds = |limit: &LinearLimit| {
                limit.single_input() == Some(input) && sign * limit.on_inputs()[input] > 0.0
            };
            problem.plant().constraints.iter().any(|limit| !limit.has_state() && holds(limit))
        };
        if (0..problem.inputs()).all(|input| is_held(input, 1.0) && is_held(input, -1.0)) {
            return Ok(());
        }

        // 1. The rays, within a box.
        let mut rays = Problem::default();
        let plan = rays.matrix(own, 1);
        let ones = Matrix::column(&vec![1.0; own]);
        rays.require_nonnegative((&plan + &ones).above(&(-&plan + ones)));
        let along = |normal: &[f64]| {
            let row = Matrix::from_rows(&[&normal[..own]]);
            (!row.is_zero()).then(|| &row * row.norm().recip() * &plan)
        };
        for (limit, rate) in limits.iter().filter_map(|limit| Some((limit, along(&limit.normal)?))) {
            match [limit.lower, limit.upper].map(f64::is_finite) {
                [true, true] => rays.require_zero(rate),
                [true, false] => rays.require_nonnegative(rate),
                [false, true] => rays.require_nonnegative(-rate),
                [false, false] => {}
            }
        }
        let mut slopes = Matrix::zeros(own, charges[0].cost.slope.cols());
        for Charge { cost, signals, .. } in charges {
            let squared = cost.weight.root().map_or(cost.weight.clone(), |root| root.t()) * signals;
            (0..squared.rows())
                .filter_map(|i| along(&squared.row(i)))
                .for_each(|rate| rays.require_zero(rate));
            slopes = slopes + signals.column_range(0..own).t() * cost.linear_part() * 2.0;
        }
        // A weight that is given may be zero, and then holds nothing back.
        let mut kinks = Expr::from(Matrix::scalar(0.0));
        for Epigraph { pieces, weight, unit, .. } in epigraphs {
            if weight.column_range(columns.one() + 1..columns.width).is_zero() {
                let above = rays.scalar();
                let each = Matrix::column(&vec![1.0; pieces.rows()]) * &above;
                rays.require_nonnegative(each - pieces.column_range(0..own) * unit.recip() * &plan);
                kinks = kinks + above * (unit * weight[(0, columns.one())]);
            }
        }

        // 2. The constant terms, and then each price. Some mixture of its previewed values stands for them all.
        let mut trials = vec![(slopes.column_range(0..1), None)];
        let names = task.exogenous_inputs().flat_map(|(observed, _)| observed.port.entry_names());
        for (entry, name) in (1..).zip(names) {
            let mut random = Random::new(0, entry as u64);
            let previews =
                (0..charges.len()).map(|step| regulator.forcing_at(step).row_range(entry..entry + 1).t());
            let mixture = previews
                .fold(Matrix::zeros(slopes.cols(), 1), |sum, own| sum + own * random.normal_matrix(1, 1));
            trials.extend([1.0, -1.0].map(|sign| (&slopes * &mixture * sign, Some(name.clone()))));
        }
        for (slope, price) in trials.into_iter().filter(|(slope, _)| !slope.is_zero()) {
            let mut trial = rays.clone();
            trial.minimize(slope.t() * slope.largest().recip() * &plan);
            if price.is_none() {
                trial.minimize(&kinks * slope.largest().recip());
            }
            let ray = trial
                .solve()
                .map_err(|_| ill_conditioned(task, "the test of whether the cost has a least value"))?;
            if trial.objective_at(&ray) < -FALLS {
                return Err(self.unbounded(regulator, charges, &ray.value(&plan), price));
            }
        }
        Ok(())
    }

    fn unbounded(
        &self,
        regulator: &Regulator,
        charges: &[Charge],
        ray: &Matrix,
        price: Option<String>,
    ) -> Diagnostic {
        let moves = charges.iter().flat_map(|charge| {
            let inputs = charge.signals.block(self.stage.states..charge.signals.rows(), 0..ray.rows()) * ray;
            self.ranges
                .inputs
                .iter()
                .enumerate()
                .map(move |(input, range)| (input, inputs[(input, 0)] / range))
        });
        let (input, change) = moves.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).unwrap_or_default();
        let name = &regulator.task.plant.entry_names(Role::is_input)[input];
        let (course, side) = if change > 0.0 { ("rises", "above") } else { ("falls", "below") };
        let when = price.map_or(String::new(), |price| format!("at some values of `{price}`, "));
        let message = format!("the cost is unbounded below: {when}it falls for ever as `{name}` {course}");
        Diagnostic::new(Code::Structure, self.stage.span, message)
            .help(format!("limit `{name}` from {side}, or weigh its square"))
    }
}
