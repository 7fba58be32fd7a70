//! How a continuous plant is followed through a period, and the cheapest rule that does so well enough.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, hold_inputs};

use super::model::{Instant, Model};
use crate::certify::{greatest, largest_share};
use crate::front::expr::TIME;
use crate::program::trace::algebra::{identity, matrix_of, moved, moved_rows, rows_of, selected, times};
use crate::program::trace::{
    Compiled, Linearised, Rate, Rows, Series, Wire, exponential, product, radau, runge_kutta, wires,
};
use crate::{Result, wording};

pub const MOST_STEPS: usize = 256;
const STEPS: [usize; 14] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, MOST_STEPS];
/// A step of the implicit rule takes about as long as so many explicit ones.
const IMPLICIT_COST: usize = 5;
/// One state in so many may be worse, since no rule converges quickly across a jump such as dry friction's.
const FORGIVEN: usize = 10;
/// The error in a period, as a share of a state's usual size and its motion. Feedback makes up for far more.
const NONLINEAR_ERROR: f64 = 1e-3;
/// That of a linear plant, in f64 and in f32: such a law is meant to be the one for constant matrices.
const LINEAR_ERROR: [f64; 2] = [1e-9, 2e-6];

#[derive(Clone, Copy)]
pub enum Rule {
    /// One explicit step, which has the plant's equilibria and nothing more.
    Euler,
    Exponential(Series),
    RungeKutta(usize),
    Radau(usize),
}

impl Rule {
    /// The plant's own state a period later, and its slopes in z. A dead time's switch cuts the period into phases.
    pub fn flow<'t>(self, model: &Model, z: &[Wire<'t>], told: &[Wire<'t>]) -> Linearised<'t> {
        let mut cuts = Vec::from_iter(model.taps.iter().filter_map(|tap| tap.switch).chain([0.0, 1.0]));
        cuts.sort_by(f64::total_cmp);
        cuts.dedup();
        let mut now =
            Linearised { values: z[..model.own].to_vec(), slopes: identity(z.len())[..model.own].to_vec() };
        for ends in cuts.windows(2) {
            let Instant { mut point, moving } = model.instant(z, told, ends[0]);
            // A loop depends on all that it is given.
            let read = model.dynamics.slots_read();
            let unread = (0..point.len()).filter(|slot| read.binary_search(slot).is_err());
            unread
                .chain(moving[..model.own].iter().map(|&(slot, _)| slot))
                .for_each(|slot| point[slot] = Wire::ZERO);
            let times = ends[0] * model.period..ends[1] * model.period;
            let share = |steps: usize| ((ends[1] - ends[0]) * steps as f64).ceil() as usize;
            let rate: Rate = &|time, state, point| {
                let mut at = Instant { point: point.to_vec(), moving: moving.clone() };
                at.point[TIME] = at.point[TIME] + time;
                for (&(slot, entry), &value) in moving.iter().zip(state) {
                    at.point[slot] = value + Wire::Number(model.operating[entry]);
                }
                model.linearised(&model.dynamics, &at)
            };
            now = match self {
                Rule::RungeKutta(steps) => runge_kutta(now, &point, times, share(steps), rate),
                Rule::Radau(steps) => radau(now, &point, times, share(steps), rate),
                Rule::Euler | Rule::Exponential(_) => {
                    let rate = rate(Wire::Number(times.start), &now.values, &point);
                    let own = Vec::from_iter(0..model.own);
                    let integral =
                        self.integral(&selected(&rate.slopes, &own, &own), times.end - times.start);
                    Linearised {
                        values: moved(&now.values, 1.0, &self::times(&integral, &rate.values)),
                        slopes: moved_rows(&now.slopes, 1.0, &product(&integral, &rate.along(&now.slopes))),
                    }
                }
            };
        }
        now
    }

    /// Of exp(At), up to this time.
    fn integral<'t>(self, a: &Rows<'t>, duration: f64) -> Rows<'t> {
        let one = Matrix::identity(a.len());
        match (self, Some(matrix_of(a)).filter(Matrix::is_finite)) {
            (Rule::Exponential(_), Some(a)) => {
                rows_of(&hold_inputs(&a, &one, duration).map_or(one * f64::NAN, |own| own.1))
            }
            (Rule::Exponential(series), None) => exponential(a, duration, series),
            _ => rows_of(&(one * duration)),
        }
    }

    /// The same rule with a far smaller error.
    pub fn finer(self) -> Self {
        match self {
            Rule::Euler => self,
            Rule::Exponential(Series { terms, doublings }) => {
                Rule::Exponential(Series { terms: terms + 4, doublings: doublings + 1 })
            }
            Rule::RungeKutta(steps) => Rule::RungeKutta(3 * steps),
            Rule::Radau(steps) => Rule::Radau(3 * steps),
        }
    }

    pub fn describe(self) -> String {
        match self {
            Rule::Euler | Rule::Exponential(_) => "the matrix exponential".to_owned(),
            Rule::RungeKutta(steps) => wording::count(steps, "Runge–Kutta step", "Runge–Kutta steps"),
            Rule::Radau(steps) => wording::count(steps, "implicit Radau step", "implicit Radau steps"),
        }
    }
}

impl Model<'_> {
    /// From z and what is told to the next state, and then to its slopes by rows if `has_slopes`.
    pub fn compiled_motion(&self, rule: Option<Rule>, has_slopes: bool) -> Compiled {
        Compiled::new(self.width() + self.givens.entries.len(), |all| {
            let (z, told) = all.split_at(self.width());
            let next = self.motion_by(rule, z, told);
            [next.values, if has_slopes { next.slopes.concat() } else { Vec::new() }].concat()
        })
    }

    pub fn has_exponential(&self) -> bool {
        self.is_affine(&self.dynamics) && self.dynamics.reads(&[TIME]).is_none()
    }
}

/// The shortest series that is right for each of these told values.
pub fn series(model: &Model, samples: &[Vec<f64>]) -> Result<Rule> {
    let own = Vec::from_iter(0..model.own);
    let slope = |told: &Vec<f64>| {
        let at = model.instant(&vec![Wire::ZERO; model.width()], &wires(told), 0.0);
        matrix_of(&selected(&model.linearised(&model.dynamics, &at).slopes, &own, &own))
    };
    let slopes = Vec::from_iter(samples.iter().map(slope));
    let exact = |(a, told): (&Matrix, &Vec<f64>)| {
        let held = a.is_finite().then(|| hold_inputs(a, &Matrix::identity(a.rows()), model.period));
        held.flatten().map(|(_, integral)| integral).ok_or_else(|| {
            let message = format!(
                "the plant's motion over a period has no finite value{}",
                model.givens.describe(told)
            );
            Diagnostic::new(Code::Numerical, model.task.plant.equations[0], message)
                .help("narrow the range so that no divisor is zero in it, or choose a shorter period")
        })
    };
    let exact = slopes.iter().zip(samples).map(exact).collect::<Result<Vec<_>>>()?;
    // An entry is judged by the largest that it gets, or by the paths through the others, as where its terms cancel.
    let sizes =
        exact.iter().fold(&exact[0] * 0.0, |sum, own| sum + own.map(f64::abs)) * (exact.len() as f64).recip();
    let sizes = &sizes * &sizes * model.period.recip() + &sizes;
    let allowed = sizes * model.task.controller.precision.pick(LINEAR_ERROR[0], LINEAR_ERROR[1]);
    let is_enough = |series: &Series| {
        let is_near = |(a, exact): (&Matrix, &Matrix)| {
            largest_share(&(series.integral(a, model.period) - exact), &allowed) <= 1.0
        };
        slopes.iter().zip(&exact).all(is_near)
    };
    // A doubling takes two products, and a term one.
    let mut all =
        Vec::from_iter((0..48).flat_map(|doublings| (1..=12).map(move |terms| Series { terms, doublings })));
    all.sort_by_key(|series| series.terms + 2 * series.doublings);
    all.into_iter().find(is_enough).map(Rule::Exponential).ok_or_else(|| too_stiff(model))
}

/// The cheapest rule whose error, estimated from one with more steps, is small at these samples of z and of what is told.
pub fn steps(model: &Model, samples: &[[Vec<f64>; 2]], units: &[f64]) -> Result<Rule> {
    let is_linear = model.is_affine(&model.dynamics);
    let share = match is_linear {
        true => 100.0 * model.task.controller.precision.pick(LINEAR_ERROR[0], LINEAR_ERROR[1]),
        false => NONLINEAR_ERROR,
    };
    let is_enough = |&rule: &Rule| {
        let [coarse, fine] = [rule, rule.finer()].map(|rule| model.compiled_motion(Some(rule), false));
        let is_far = |[z, told]: &&[Vec<f64>; 2]| {
            let [coarse, fine] = [&coarse, &fine].map(|motion| motion.at(&[z, told]));
            let error = |i: usize| (coarse[i] - fine[i]).abs() / (units[i] + (fine[i] - z[i]).abs());
            !(0.0..=share).contains(&greatest((0..model.own).map(error)))
        };
        samples.iter().filter(is_far).nth(samples.len() / FORGIVEN).is_none()
    };
    let mut rules =
        Vec::from_iter(STEPS.into_iter().flat_map(|steps| [Rule::RungeKutta(steps), Rule::Radau(steps)]));
    rules.sort_by_key(|rule| match *rule {
        Rule::Radau(steps) => IMPLICIT_COST * steps,
        Rule::RungeKutta(steps) => steps,
        _ => 0,
    });
    rules.into_iter().find(is_enough).ok_or_else(|| too_stiff(model))
}

fn too_stiff(model: &Model) -> Diagnostic {
    let message = format!(
        "no rule of up to {MOST_STEPS} steps follows the plant through a period of {}",
        wording::number(model.period)
    );
    let task = &model.task;
    Diagnostic::new(Code::Numerical, task.controller.sample.map_or(task.span(), |sample| sample.span), message)
        .help("choose a shorter period, limit the states to where the equations hold, or set the rule with the options `integrator` and `steps`")
}
