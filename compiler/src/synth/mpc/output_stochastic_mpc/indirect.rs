//! `feedback = indirect`: the limits are kept by a nominal plan, and the cost sees the estimate.
//!
//! The state less the nominal one is then a linear system that the noise alone drives, so its law is known for ever.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::random::normal_margin;
use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, Time, lyapunov};

use super::errors::{NEGLIGIBLE, gain, is_normal};
use crate::Result;
use crate::certify::lyapunov::residual;
use crate::certify::{self, Claim, Guarantee, greatest, least};
use crate::front::model::Placed;
use crate::lower::Wrapper;
use crate::lower::estimator::Filter;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::mpc::chance::{ChancePlant, Row};
use crate::synth::mpc::tube_plan::{self, Start, Tightening, Transient};
use crate::synth::riccati::regulator::Stage;
use crate::synth::{Design, Figure};
use crate::tamper::tamper;

/// Where the feedback must reach an input with a hard limit, the plan leaves it a margin but for this probability, or half of
/// the limit's margin if that is less.
const SATURATION: f64 = 0.01;
/// The start's effect is followed until it is this share of a row's margin, against its envelope.
const DIED_OUT: f64 = 1e-9;
const MOST_STEPS: usize = 200_000;

/// σ⁺ = Φσ + Gw, for σ the filter's error, the bias under `track`, and the prediction less the nominal state.
#[derive(Clone)]
pub struct Errors {
    phi: Matrix,
    /// GWGᵀ
    process_noise: Matrix,
    first: Matrix,
    pub steady: Matrix,
    /// Each row's error, on σ.
    directions: Matrix,
    /// The variance that a step's own noise adds to each.
    at_once: Vec<f64>,
    /// On σ and the noise: the rows' errors and σ⁺, at a step whose plan starts from the estimate; and that noise's covariance.
    replanned: [Matrix; 3],
}

pub fn design(mut plant: ChancePlant, given: Option<&Placed<Matrix>>) -> Result<Design> {
    let law = plant.settled_law()?;
    let lqr = Solution { p: (*law.before.p).clone(), k: law.k.clone() };
    let exact = gain(&plant, &lqr, given).and_then(|k| with_gain(&mut plant, &law, k, false));
    let Some(hard) =
        plant.rows.iter().find(|row| row.risk.is_none()).filter(|_| given.is_none()).map(|row| row.span)
    else {
        return exact;
    };
    exact.or_else(|refusal| {
        let mut design = with_gain(&mut plant, &law, lqr.k, true).or(Err(refusal))?;
        let message = "the feedback may saturate at this hard limit, and the chance constraints are proved only for a loop in which it does not";
        let help = "the plant needs that feedback to keep them; widen the limit until it is seldom met, and check the rates in a scenario";
        design.warnings.push(Diagnostic::new(Code::Method, hard, message).help(help));
        Ok(design)
    })
}

fn with_gain(plant: &mut ChancePlant, law: &Stage, mut k: Matrix, saturates: bool) -> Result<Design> {
    let errors = Errors::new(plant, &plant.regulator.lowered.wrapper(&law.k)?, &k);
    let errors = errors.ok_or_else(|| ill_conditioned(&plant.task, "the errors' Lyapunov equations"))?;
    plant.recentre(&law.k, &vec![0.0; plant.rows.len()])?;
    let is_normal = is_normal(plant);
    let variances = errors.variances(&errors.steady);
    let deviations = |(row, variance): (&Row, &f64)| match row.risk {
        Some(_) => row.deviations(is_normal),
        None if saturates => normal_margin(SATURATION).min(0.5 * row.margin.max(0.0) / variance.sqrt()),
        None => 0.0,
    };
    let deviations: Vec<f64> = plant.rows.iter().zip(&variances).map(deviations).collect();
    let mut backoffs: Vec<f64> =
        deviations.iter().zip(&variances).map(|(many, variance)| many * variance.sqrt()).collect();
    let transient = errors.transient(plant, &deviations)?;
    let at_the_end = |row: usize| {
        backoffs[row]
            + transient
                .as_ref()
                .map_or(0.0, |transient| transient.excess[row] * transient.decay.powi(plant.horizon as i32))
    };
    let at_the_end = Vec::from_iter((0..backoffs.len()).map(at_the_end));
    plant.recentre(&law.k, &at_the_end)?;
    tamper("tightenings", &mut backoffs);
    tamper("K", [&mut k]);

    let plant = &*plant;
    let wrapper = plant.regulator.lowered.wrapper(&law.k)?;
    let start = Start::Carried { feedback_bound: None };
    let tightening = Tightening { gain: &k, start, backoff: &|row, _| backoffs[row], transient };
    let mut design = certified(plant, law, &wrapper, &tightening, saturates)?;
    let is_soft = plant.regulator.problem().plant().constraints.iter().any(|limit| limit.weight.is_some());
    let blind =
        plant.economy.as_ref().filter(|economy| k.is_zero() && !is_soft && economy.is_linear_in_the_state());
    design.warnings.extend(blind.map(|economy| {
        let message = "under this cost and indirect feedback, no input depends on what is measured";
        let help = "without `final invariant` and `feedback = indirect`, each plan starts from the estimate";
        Diagnostic::new(Code::Method, economy.span, message).help(help)
    }));
    Ok(design)
}

pub fn certified(
    plant: &ChancePlant,
    law: &Stage,
    wrapper: &Wrapper,
    tightening: &Tightening,
    saturates: bool,
) -> Result<Design> {
    let (program, mut claims) = tube_plan::design(plant, law, wrapper, tightening)?;
    claims.push(probability(plant, wrapper, tightening, saturates));
    claims.extend(plant.task.has_filter().then(|| Claim::assumed("the plant starts as `initial` says")));

    let mut results = vec![("K", Figure::from(tightening.gain))];
    results.extend(wrapper.filter.as_ref().map(|filter| ("L", Figure::from(&filter.predictor_gain()))));
    results.extend(plant.economy.is_none().then(|| ("S", Figure::from(&*law.before.p))));
    results.push((
        "backoff",
        Figure::Vector((0..plant.rows.len()).map(|row| (tightening.backoff)(row, 0)).collect()),
    ));
    Ok(Design { results, claims, warnings: tube_plan::warnings(plant), program: Some(program) })
}

/// Follows the covariance from the start under the gain as it is emitted, and compares each step's back-off with its own.
fn probability(plant: &ChancePlant, wrapper: &Wrapper, tightening: &Tightening, saturates: bool) -> Claim {
    /// Before the steady covariance.
    const STEPS: usize = 300;
    let precision = plant.task.controller.precision;
    let is_normal = is_normal(plant);
    let surplus = Errors::new(plant, wrapper, &tightening.gain.map(|entry| precision.round(entry))).map_or(
        f64::NAN,
        |errors| {
            let errors =
                if let Start::Estimated { leads } = &tightening.start { errors.ahead(leads) } else { errors };
            let course = std::iter::successors(Some(errors.first.clone()), |covariance| {
                Some(errors.phi.t().quad(covariance) + &errors.process_noise)
            });
            let times = (0..).zip(course.take(STEPS)).chain([(i32::MAX, errors.steady.clone())]);
            let margins = times.flat_map(|(time, covariance)| {
                let rows = plant.rows.iter().zip(errors.variances(&covariance)).enumerate();
                let surplus = move |(index, (row, variance)): (usize, (&Row, f64))| {
                    let early = tightening
                        .transient
                        .as_ref()
                        .map_or(0.0, |early| early.excess[index] * early.decay.powi(time));
                    // No noise may reach a hard limit.
                    let deviations =
                        if row.risk.is_some() { row.deviations(is_normal) } else { f64::from(!saturates) };
                    ((tightening.backoff)(index, 0) + early - deviations * variance.sqrt()) / row.margin
                };
                rows.map(surplus)
            });
            let solved = residual(&errors.steady, &errors.phi.t(), &errors.process_noise).largest();
            let stable = certify::stability("", Time::Discrete, std::slice::from_ref(&errors.phi)).margin;
            least(
                margins
                    .chain([-solved])
                    .map(|surplus| surplus + precision.pick(NEGLIGIBLE, 1e-5))
                    .chain(stable),
            )
        },
    );
    let laws = if is_normal { "" } else { ", for any noise with these two moments" };
    let scope = match tightening.start {
        Start::Estimated { .. } => "that the inputs can reach in the closed loop, as long as there is a plan",
        _ if saturates => "in the loop without saturation",
        _ => "in the closed loop",
    };
    let text = format!(
        "each back-off covers its row's spread, so each chance constraint holds with its probability{laws}, at each step {scope}; nothing is claimed of a whole run"
    );
    Claim::proved(text, surplus).of(Guarantee::Limits)
}

impl Errors {
    pub fn new(plant: &ChancePlant, wrapper: &Wrapper, k: &Matrix) -> Option<Self> {
        let problem = wrapper.problem;
        let (a, b) = (&plant.equation.a, &plant.equation.b);
        let estimated = wrapper.filter.as_ref().map_or(0, |filter| filter.prior().rows());
        let own = wrapper.filter.as_ref().map_or(0, Filter::own_states);
        let entry = wrapper.filter.as_ref().and_then(Filter::disturbance_entry);
        let bias_rate = wrapper.rate.filter(|_| entry.is_none());
        let biases = if bias_rate.is_some() { estimated } else { 0 };
        let size = estimated + biases + a.rows();
        let noise = wrapper.filter.as_ref().map_or(&problem.plant().noise, |filter| filter.noise());

        // Each signal is a matrix on σ and the noise.
        let all = Matrix::identity(size + noise.rows());
        let error = all.row_range(0..estimated);
        let lead = all.row_range(size - a.rows()..size);
        let w = all.row_range(size..all.rows());
        let embedded =
            Matrix::identity(a.rows()).column_range(0..own).beside(&Matrix::zeros(a.rows(), estimated - own));
        let mut first = Matrix::zeros(size, size);
        let (gap, next) = match &wrapper.filter {
            None => (lead.clone(), a * &lead + &plant.noise * &w),
            Some(filter) => {
                let innovation = filter.dual().b.t() * &error + &filter.sensors().noise * &w;
                let next_error = filter.dual().a.t() * &error + filter.noise_entry() * &w
                    - filter.predictor_gain() * &innovation;
                let corrected = &lead + &embedded * filter.gain() * &innovation;
                let mut next_lead = a * &corrected + &embedded * filter.foreseen() * &innovation;
                // The disturbances' estimate moves the prediction, and the nominal state only if that follows it.
                if let Some(entry) = entry.filter(|_| !plant.follows_the_estimate()) {
                    let estimate = (filter.gain() * &innovation - &error).row_range(own..estimated);
                    next_lead = next_lead + embedded.column_range(0..own) * entry * estimate;
                }
                let (_, covariance) = plant.task.initial_state()?;
                first.set_block(0, 0, &problem.first_state().row_range(0..own).t().quad(&covariance));
                match bias_rate {
                    Some(rate) => {
                        let bias = all.row_range(estimated..2 * estimated) * (1.0 - rate)
                            + filter.unexplained() * innovation * rate;
                        (corrected + &embedded * &bias, next_error.above(&bias).above(&next_lead))
                    }
                    None => (corrected, next_error.above(&next_lead)),
                }
            }
        };
        let mut without_gap = all.clone();
        without_gap.set_block(size - a.rows(), 0, &(&lead - &gap));
        let feedback = -k * gap;
        let next = next + Matrix::zeros(size - a.rows(), b.cols()).above(b) * &feedback;
        let state = embedded * error + lead;
        let rows: Vec<_> = plant
            .rows
            .iter()
            .map(|row| (&row.on_states * &state + &row.on_inputs * &feedback).row(0))
            .collect();
        let rows = Matrix::from_rows(&rows);

        let phi = next.column_range(0..size);
        let process_noise = next.column_range(size..all.rows()).t().quad(noise);
        Some(Self {
            steady: lyapunov::solve(Time::Discrete, &phi.t(), &process_noise)?,
            at_once: rows.column_range(size..all.rows()).t().quad(noise).diagonal_entries(),
            directions: rows.column_range(0..size),
            replanned: [rows * &without_gap, next * without_gap, noise.clone()],
            phi,
            process_noise,
            first,
        })
    }

    /// With each row's error so many steps into a plan that starts from the estimate.
    pub fn ahead(&self, steps: &[usize]) -> Self {
        let ([rows, next, noise], size) = (&self.replanned, self.phi.rows());
        let error = |(row, &steps): (usize, &usize)| {
            let (mut direction, mut variance) = (self.directions.row_range(row..row + 1), self.at_once[row]);
            for _ in 1..steps {
                variance += direction.t().quad(&self.process_noise)[(0, 0)];
                direction = direction * &self.phi;
            }
            let (whole, later) =
                if steps == 0 { (rows.row_range(row..row + 1), 0.0) } else { (direction * next, variance) };
            (
                whole.row(0)[..size].to_vec(),
                later + whole.column_range(size..whole.cols()).t().quad(noise)[(0, 0)],
            )
        };
        let (directions, at_once): (Vec<_>, _) = steps.iter().enumerate().map(error).unzip();
        Self { directions: Matrix::from_rows(&directions), at_once, ..self.clone() }
    }

    pub fn variances(&self, covariance: &Matrix) -> Vec<f64> {
        let own = self.directions.t().quad(covariance).diagonal_entries();
        own.into_iter().zip(&self.at_once).map(|(own, at_once)| (own + at_once).max(0.0)).collect()
    }

    /// An envelope of what the first covariance adds to the steady back-offs, if it adds anything.
    pub fn transient(&self, plant: &ChancePlant, deviations: &[f64]) -> Result<Option<Transient>> {
        if self.first.is_zero() {
            return Ok(None);
        }
        // A little slower than the errors themselves, so that it covers repeated poles too.
        let decay = self.phi.spectral_radius().powf(0.75).max(0.3);
        let steady = self.variances(&self.steady);
        let surplus = &self.first - &self.steady;
        let mut excess = vec![0.0_f64; steady.len()];
        // The directions are divided by decayᵗ.
        let mut directions = self.directions.clone();
        let mut power = 1.0_f64;
        for _ in 0..MOST_STEPS {
            let added = directions.t().quad(&surplus).diagonal_entries();
            for (row, excess) in excess.iter_mut().enumerate().filter(|&(row, _)| added[row] > 0.0) {
                let roots = (steady[row] + added[row] * power * power).sqrt() + steady[row].sqrt();
                let scaled = if steady[row] > 0.0 { added[row] * power / roots } else { added[row].sqrt() };
                *excess = excess.max(deviations[row] * scaled);
            }
            let bounds = directions.t().quad(&self.first).diagonal_entries();
            let left =
                bounds.iter().zip(&plant.rows).map(|(bound, row)| bound.abs().sqrt() / row.margin.abs());
            if greatest(left) < DIED_OUT && power < DIED_OUT {
                return Ok(excess.iter().any(|&excess| excess > 0.0).then_some(Transient { excess, decay }));
            }
            directions = directions * &self.phi * decay.recip();
            power *= decay;
        }
        Err(ill_conditioned(&plant.task, "the course of the first covariance"))
    }
}
