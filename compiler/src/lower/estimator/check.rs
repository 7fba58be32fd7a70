//! The claims about a filter.

use ctl_numerics::random::Random;
use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, Time, moments};

use super::textbook::Textbook;
use super::varying::Recursion;
use super::{Filter, Gains, Model};
use crate::Result;
use crate::certify::{self, Claim, greatest};
use crate::front::model::{Observed, Precision};
use crate::lower::Signals;
use crate::problem::coupled::typical_units;
use crate::program::{Builder, Indices, Program, interpreter};

/// The time-varying filter is tried on a path from each mode, and on at least so many.
const LEAST_PATHS: usize = 4;
/// The steps of all paths together, and the fewest in one.
const STEPS: usize = 400;
const SHORTEST_PATH: usize = 8;

impl Filter<'_> {
    pub fn claims(&self) -> Vec<Claim> {
        let mut claims = vec![self.optimality()];
        if self.estimation.jumps() && self.estimation.inexactness().is_none() {
            claims.push(self.stability());
        }
        // An extended filter takes the recursion's place in the step.
        let shipped = self.recursion.as_ref().filter(|_| !self.estimation.task.is_extended);
        claims.extend(shipped.map(|recursion| self.agreement(recursion)));
        claims.extend(self.estimation.is_tuned.then(|| {
            Claim::assumed("no noise drives the transfer functions, so the filter is tuned as if one acted at each input")
        }));
        claims.extend(self.estimation.task.learns_constants.then(|| {
            Claim::assumed("the plant starts as `initial` says, and what no noise drives is as the model has it for ever: the filter's gain on that tends to zero. L and the claims about the loop are for a filter tuned as if a little noise did, whose error is never the smaller")
        }));
        claims
    }

    fn optimality(&self) -> Claim {
        if !self.estimation.jumps() {
            let solution = &self.gains[0].solution;
            let residual = certify::riccati_residual(self.dual(), solution, &solution.p, Precision::F64);
            return certify::riccati("L solves the Kalman filter's Riccati equation", [residual]);
        }
        let left =
            |(model, gains): (&Model, &Gains)| model.dual.cost_before(&gains.solution.k, &gains.solution.p);
        let left: Vec<Matrix> = self.models.iter().zip(&self.gains).map(left).collect();
        let predicted = self.arrivals.mean(&left);
        let duals: Vec<_> = self.models.iter().map(|model| model.dual.clone()).collect();
        let units = typical_units(&duals);
        let residual = |i: usize| {
            let solution = Solution { p: left[i].clone(), k: self.gains[i].solution.k.clone() };
            certify::riccati_residual_in(&units, &duals[i], &solution, &predicted[i], Precision::F64)
        };
        certify::riccati("the gains L solve the coupled filter equations", (0..left.len()).map(residual))
    }

    /// The table's filter is linear, and the time-varying one is the best of all such along every path of the modes.
    fn stability(&self) -> Claim {
        let precision = self.estimation.task.controller.precision;
        let error_loop = |(model, gains): (&Model, &Gains)| {
            let [a, c, gain, foreseen] = [&model.dual.a.t(), &model.dual.b.t(), &gains.gain, &gains.foreseen]
                .map(|matrix| matrix.map(|entry| precision.round(entry)));
            &a - (&a * gain + foreseen) * c
        };
        let loops: Vec<Matrix> = self.models.iter().zip(&self.gains).map(error_loop).collect();
        let rate = moments::growth_rate(Time::Discrete, &loops, &self.estimation.problem.chain.transitions);
        let consequence = match self.recursion {
            Some(_) => {
                "; along any path of the modes, the time-varying filter's error has no larger a covariance"
            }
            None => "",
        };
        let text = format!("under the gains L, the estimate's error is mean-square stable{consequence}");
        Claim::proved(text, 1.0 - rate.unwrap_or(f64::NAN))
    }

    /// The step's own instructions for the filter, in the controller's precision, against Joseph's form in `f64`.
    fn agreement(&self, recursion: &Recursion) -> Claim {
        let task = &self.estimation.task;
        let tolerance = task.controller.precision.pick(1e-6, 1e-3);
        let worst = self.alone().map_or(f64::NAN, |program| {
            let paths = self.models.len().max(LEAST_PATHS);
            let steps = (STEPS / paths).max(SHORTEST_PATH);
            greatest(
                (0..paths).map(|path| self.departure(&program, recursion, path, steps).unwrap_or(f64::NAN)),
            )
        });
        let paths = match (self.estimation.jumps(), task.optional_readings().next()) {
            (true, None) => "on random paths of the modes",
            (true, Some(_)) => "on random paths of the modes and of lost readings",
            (false, Some(_)) => "with readings lost at random",
            (false, None) => "on random readings",
        };
        let text = format!(
            "{paths}, the step's estimate is the time-varying Kalman filter's, to a relative {tolerance:e}"
        );
        let remedy = match task.needs_varying_filter() {
            true => task.controller.precision.pick(
                "give `initial` a smaller covariance, or the readings more noise",
                "use `precision f64`, give `initial` a smaller covariance, or the readings more noise",
            ),
            false => task.controller.precision.pick(
                "give `initial` a smaller covariance, or take the option `filter = table`",
                "use `precision f64`, give `initial` a smaller covariance, or take the option `filter = table`",
            ),
        };
        Claim::proved(text, tolerance - worst).sampled().remedy(task.span(), remedy)
    }

    /// A program that replies with the estimate, while all inputs stay at the operating point.
    fn alone(&self) -> Result<Program> {
        let problem = &self.estimation.problem;
        let mut builder = Builder::new(&self.estimation.task);
        builder.set_safe_input(&[]);
        let input = builder.constant("input", &vec![0.0; problem.inputs()]);
        let exogenous = builder.constant("exogenous", &vec![0.0; problem.exogenous.measured()]);
        let estimate = self.correct(&mut builder, None, exogenous);
        self.predict(&mut builder, &estimate, &Signals { state: Vec::new(), input, exogenous })?;
        builder.finish(estimate.whole)
    }

    /// The largest difference on one path, as a share of that state's usual error and largest estimate.
    fn departure(&self, program: &Program, recursion: &Recursion, path: usize, steps: usize) -> Option<f64> {
        let (task, chain) = (&self.estimation.task, &self.estimation.problem.chain);
        let delays = task.plant.delay().map_or(1, |(_, delay)| delay.count());
        let entries = task.measured_entries();
        let (mut machine, mut reply) = (interpreter(program), Vec::new());
        let mut random = Random::new(1, path as u64);
        let mut mode = path % self.models.len();
        let mut reference = Textbook::new(task, &self.prior, &recursion.first_factor);
        let (mut errors, mut sizes) = (&self.prior * 0.0, &self.prior * 0.0);
        for _ in 0..steps {
            let (model, usual) = (&self.exact[mode], &self.gains[mode].solution.p);
            // Readings as large as their offsets, so that the rounding of those does not count.
            let (offsets, spreads) = (&model.sensors.constant, model.dual.curvature(usual).diagonal_scales());
            let reading =
                |i: usize, _| offsets[(i, 0)] + (spreads[i] + offsets[(i, 0)].abs()) * random.normal();
            let mut readings = Matrix::from_fn(offsets.rows(), 1, reading);
            reference.lose_some(model, &mut readings, &mut random);
            let mut sensed = readings.as_slice().iter().copied();
            let entry = |own: &&Observed| if own.given.is_some() { Some(0.0) } else { sensed.next() };
            let mut observed = entries.iter().map(entry).collect::<Option<Vec<f64>>>()?;
            observed.extend(vec![0.0; task.applied_picker().rows()]);
            let indices = Indices { mode: mode / delays, delay: mode % delays, step: 0 };
            let status = machine.step(&observed, Some(indices), &mut reply);
            (!status.is_failure()).then_some(())?;
            let estimate = reference.step(model, &readings)?;
            for (i, (own, right)) in reply.iter().zip(estimate.as_slice()).enumerate() {
                errors[(i, 0)] = greatest([errors[(i, 0)], (own - right).abs()]);
                sizes[(i, 0)] = greatest([sizes[(i, 0)], right.abs(), usual[(i, i)].abs().sqrt()]);
            }
            mode = random.choice(&chain.transitions.row(mode));
        }
        Some(certify::largest_share(&errors, &sizes))
    }
}
