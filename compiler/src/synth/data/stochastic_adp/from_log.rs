//! The gain from a log: by value iteration on the products or, where those are too noisy, from the plant's linear fit.

use ctl_numerics::peak_gain::System;
use ctl_numerics::regression::{Fit, compress};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, reciprocals};
use ctl_runtime::learning::adp;

use super::{learner, regressors};
use crate::Result;
use crate::certify::{self, Claim};
use crate::front::model::{Precision, Task};
use crate::lower::feedback::linear_law;
use crate::lower::identify::estimate::about_the_estimate;
use crate::lower::identify::record::{LEAST_EXCITATION, Record, enforce_or_blame};
use crate::synth::{Design, Figure};
use crate::tamper::tamper;

const MOST_SWEEPS: usize = 100_000;
/// By [`difference`]: the change at which the sweeps stop, and the residual that is then claimed.
const SETTLED: f64 = 1e-10;
const FIXED: f64 = 1e-8;
/// The norm of a matrix of standard normal entries exceeds √rows + √cols by this in under one draw of a hundred.
const UNLIKELY: f64 = 3.0;

const LONGER: &str = "record for longer, or with a stronger probe";

struct Learned {
    solution: Solution,
    cost: f64,
    iterations: usize,
    excitation: Claim,
    optimality: Claim,
}

/// x⁺ = [A B] z, by ordinary least squares.
struct LinearFit {
    /// The triangular factor of z's samples.
    signals: Matrix,
    fit: Fit,
    samples: usize,
}

pub fn design(task: &Task, problem: adp::Problem, weight: &Matrix, record: &Record) -> Result<Design> {
    let linear = LinearFit::new(record, problem.states)?;
    let iterated = product_map(&problem, record, &linear)?
        .and_then(|(map, excitation)| iterate(problem, weight, &map, excitation))
        .filter(|learned| linear.closed_loop(&learned.solution.k).spectral_radius() < 1.0);
    let is_fitted = iterated.is_none();
    let Learned { solution: Solution { p, k }, cost, iterations, excitation, optimality } =
        iterated.map_or_else(|| linear.regulate(weight, record), Ok)?;

    let program = linear_law(task, &k.clone().into())?;
    let emitted = certify::emitted_gain(task, &program, &task.operating_point())?;
    let stable =
        certify::stability("the closed loop is stable", Time::Discrete, &[linear.closed_loop(&emitted)]);
    let mut claims = vec![stable.remedy(record.data.span, LONGER)];
    claims.extend(is_fitted.then(|| linear.robustness(&emitted).remedy(record.data.span, LONGER)));
    about_the_estimate(&mut claims);
    claims.extend([
        excitation,
        optimality,
        Claim::proved("P is positive definite", p.definiteness()),
        Claim::assumed(
            "that estimate is near enough to the true plant; no finite log proves that its loop is stable",
        ),
    ]);
    let warnings = record.warnings();
    enforce_or_blame(task, &claims, &warnings)?;
    let results = vec![
        ("K", Figure::Matrix(k)),
        ("P", Figure::Matrix(p)),
        ("cost", Figure::Number(cost)),
        ("samples", Figure::Count(record.rows() - 1)),
        ("iterations", Figure::Count(iterations)),
    ];
    Ok(Design { results, claims, warnings, program: Some(program) })
}

/// From the products of the state and the input, and a 1, to those of the next state; and the claim that it is determined.
/// `None` if it is not, only because states that move nearly alike have products that are far more alike.
fn product_map(
    problem: &adp::Problem,
    record: &Record,
    linear: &LinearFit,
) -> Result<Option<(Matrix, Claim)>> {
    let (size, values) = (regressors(problem), &record.values);
    let products = |width: usize, ahead: usize| adp::pairs(width).map(move |(_, pair)| Some((pair, ahead)));
    let factors: Vec<_> =
        products(values.cols(), 0).chain([None]).chain(products(problem.states, 1)).collect();
    let columns = compress(record.rows() - 1, factors.len(), &mut |k, row| {
        for (entry, factors) in row.iter_mut().zip(&factors) {
            *entry = factors.map_or(1.0, |((i, j), ahead)| values[(k + ahead, i)] * values[(k + ahead, j)]);
        }
    });
    let now = columns.column_range(0..size);
    let next = columns.column_range(size..factors.len());
    let fit = record.fit(&now, &next)?;
    if fit.excitation.least() <= LEAST_EXCITATION {
        let of_signals = &linear.fit.excitation;
        let is_of_states = of_signals.least() > LEAST_EXCITATION
            && of_signals.weakest().iter().all(|&signal| signal < problem.states)
            && !fit.excitation.weakest().contains(&(size - 1));
        let name = |factors: &Option<((usize, usize), usize)>| {
            factors.map_or("1".to_owned(), |((i, j), _)| format!("{} * {}", record.names[i], record.names[j]))
        };
        let names: Vec<String> = factors.iter().map(name).collect();
        return if is_of_states { Ok(None) } else { Err(record.dependent(&fit, &names)) };
    }
    let ridge = Matrix::identity(size) * problem.prior.sqrt().recip();
    let fit = record.fit(&now.above(&ridge), &next.above(&Matrix::zeros(size, next.cols())))?;
    Ok(Some((fit.coefficients, record.excitation(&now, LEAST_EXCITATION))))
}

/// `None` unless P stays bounded and positive definite, and settles.
fn iterate(problem: adp::Problem, weight: &Matrix, map: &Matrix, excitation: Claim) -> Option<Learned> {
    let no_gain = Matrix::zeros(problem.inputs, problem.states);
    let mut memory = vec![0.0; learner(problem, weight, no_gain).memory_size()];
    let learner = adp::Learner::new(problem, [weight.as_slice(), &[]], &mut memory);
    learner.map.load(map.as_slice());
    let sweep = || {
        let before = Matrix::from(learner.p);
        learner.sweep().then(|| difference(&Matrix::from(learner.p), &before))
    };
    let iterations = 1 + std::iter::from_fn(sweep).take(MOST_SWEEPS).position(|change| change <= SETTLED)?;
    let mut solution = Solution { p: learner.p.into(), k: learner.policy.into() };
    tamper("P", [&mut solution.p]);
    let text = format!("P is a fixed point of the learned iteration to {FIXED:e}");
    let optimality = Claim::proved(text, FIXED - residual(map, weight, &solution));
    Some(Learned { solution, cost: learner.theta.get(map.rows() - 1, 0), iterations, excitation, optimality })
}

/// With each state in the unit that gives P a unit diagonal, so that a slow or small one counts as much as any.
fn difference(other: &Matrix, p: &Matrix) -> f64 {
    let units = reciprocals(&p.diagonal_scales());
    (other - p).scaled(&units, &units).largest()
}

/// How far P is from the cost of one step under K plus the predicted xᵀPx after it.
fn residual(map: &Matrix, weight: &Matrix, Solution { p, k }: &Solution) -> f64 {
    let form = adp::pairs(p.rows()).map(|(_, (i, j))| if i == j { p[(i, j)] } else { 2.0 * p[(i, j)] });
    let predicted = map * Matrix::column(&form.collect::<Vec<_>>());
    let mut upper = weight * 0.0;
    adp::pairs(weight.rows()).for_each(|(row, place)| upper[place] = predicted[(row, 0)]);
    difference(&with_input(k).quad(&(weight + upper.symmetric())), p)
}

/// From x to z, under u = −Kx.
fn with_input(k: &Matrix) -> Matrix {
    Matrix::identity(k.cols()).above(&-k)
}

impl LinearFit {
    fn new(record: &Record, states: usize) -> Result<Self> {
        let width = record.names.len();
        let columns = record.transitions(states);
        let fit =
            record.fit(&columns.column_range(0..width), &columns.column_range(width..width + states))?;
        Ok(Self { signals: columns.block(0..width, 0..width), fit, samples: record.rows() - 1 })
    }

    fn closed_loop(&self, k: &Matrix) -> Matrix {
        self.fit.coefficients.t() * with_input(k)
    }

    /// F with F Fᵀ = the noise's covariance.
    fn noise(&self) -> Matrix {
        self.fit.residual.t() * ((self.samples - self.signals.cols()) as f64).sqrt().recip()
    }

    fn regulate(&self, weight: &Matrix, record: &Record) -> Result<Learned> {
        let plant = self.fit.coefficients.t();
        let (states, inputs) = (0..plant.rows(), plant.rows()..plant.cols());
        let equation = Equation {
            time: Time::Discrete,
            a: plant.column_range(states.clone()),
            b: plant.column_range(inputs.clone()),
            q: weight.block(states.clone(), states.clone()),
            s: weight.block(states, inputs.clone()),
            r: weight.block(inputs.clone(), inputs),
        };
        let mut solution = equation.solve().ok_or_else(|| {
            let help = "check that the inputs reach every motion that does not die out; or record for longer, or with a stronger probe";
            record.unsolved("no gain was found that stabilises the plant that it shows", help)
        })?;
        tamper("P", [&mut solution.p]);
        let optimality = certify::riccati(
            "the log's products do not settle the gain, so K and P solve that plant's Riccati equation",
            [certify::riccati_residual(&equation, &solution, &solution.p, Precision::F64)],
        );
        Ok(Learned {
            cost: self.noise().quad(&solution.p).trace(),
            solution,
            iterations: 0,
            excitation: record.excitation(&self.signals, LEAST_EXCITATION),
            optimality,
        })
    }

    /// The error of [A B] is F Ξ R⁻ᵀ, where R is `signals` and Ξ has standard normal entries. This is the small-gain test for it.
    fn robustness(&self, k: &Matrix) -> Claim {
        let gain = self.signals.t().solve(&with_input(k)).and_then(|c| {
            let b = self.noise();
            System { a: self.closed_loop(k), d: Matrix::zeros(c.rows(), b.cols()), b, c }
                .peak_gain(Time::Discrete)
        });
        let error = (k.cols() as f64).sqrt() + (self.signals.cols() as f64).sqrt() + UNLIKELY;
        Claim::proved(
            "it stays stable under every error of that estimate that its residuals make likely",
            1.0 - error * gain.unwrap_or(f64::NAN),
        )
    }
}
