//! The compensator under references, `track`, `delta`, dead time and measured disturbances.
//!
//! Delay lines and last inputs join the state before the coupled equations are solved, so the compensator bears the
//! uncertainty with them. The disturbance estimate is added afterwards, and the whole loop is checked.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::compensator::{Compensator, NoisyPlant, mean_square_stable, same_cost};
use super::identified::Identified;
use crate::front::model::Task;
use crate::lower::identify::outputs::OutputModel;
use crate::lower::identify::servo::Servo;
use crate::problem::{Plant, Problem};
use crate::program::Program;
use crate::synth::lmi::robust_loop::SLOWINGS;
use crate::synth::{Design, Figure};
use crate::{Result, certify};

pub struct Augmented {
    problem: Problem,
    pub plant: NoisyPlant,
    /// The plant of each resample, with its error's variance times `gamma`.
    resamples: Vec<Plant>,
}

/// The loop under one rate of the disturbance estimate.
struct Trial {
    program: Program,
    radius: f64,
    cost: f64,
    /// The resamples that it does not stabilise.
    lost: usize,
}

impl Trial {
    fn is_stable(&self) -> bool {
        self.radius < 1.0
    }
}

impl Augmented {
    pub fn new(model: &OutputModel, identified: &Identified, gamma: f64) -> Result<Self> {
        let Identified { a, b, c, covariance, jitters: [on_a, on_b, on_c], errors } = identified;
        let problem = model.lowered(a, b, c)?;
        let Plant { dynamics, sensors, cost, .. } = problem.plant();
        let own = Matrix::identity(problem.states.len()).row_range(0..a.rows());
        // The passes are linear in B, and add only the shift of the delay lines.
        let lowered = |jitter: &Matrix| {
            Ok(model.lowered(&(a * 0.0), jitter, c)?.plant().dynamics.row_range(0..a.rows()))
        };
        let by_inputs = on_b.iter().map(lowered).collect::<Result<Vec<_>>>()?;
        let plant = NoisyPlant {
            a: dynamics.state.clone(),
            b: dynamics.input.clone(),
            c: sensors.state.clone(),
            jitters: [
                on_a.iter().map(|jitter| own.t() * jitter * &own).collect(),
                by_inputs.iter().map(|map| own.t() * &map.input).collect(),
                on_c.iter().map(|jitter| jitter * &own).collect(),
            ],
            delayed: by_inputs.iter().map(|map| own.t() * &map.state).collect(),
            covariance: own.block_diagonal(&Matrix::identity(c.rows())).quad(covariance),
            q: cost.q(),
            s: cost.s(),
            r: cost.r(),
        };
        let resample = |errors: &[Matrix; 3]| {
            let [of_a, of_b, of_c] = errors.each_ref().map(|error| error * gamma.sqrt());
            Ok(model.lowered(&(a + of_a), &(b + of_b), &(c + of_c))?.plant().clone())
        };
        let resamples = errors.iter().map(resample).collect::<Result<_>>()?;
        Ok(Self { problem, plant, resamples })
    }

    /// `scaled` has the noise that the compensator was found for.
    pub fn design(
        &self,
        task: &Task,
        scaled: &NoisyPlant,
        Compensator { k, l, f, cost }: Compensator,
        offset_time: Option<f64>,
    ) -> Result<Design> {
        let servo = Servo { task, problem: &self.problem, k: &k, l: &l };
        let trial = |rate: f64| {
            let program = servo.program(rate)?;
            let feedback = servo.feedback(&program);
            let (radius, cost) = scaled.moments(&feedback);
            Ok(Trial { program, radius, cost, lost: self.lost(&feedback) })
        };
        let rate = servo.rate(offset_time);
        let mut chosen = trial(rate)?;
        let mut claims = Vec::new();
        let mut warnings = Vec::new();
        match task.controller.aims.tracked.first() {
            None => claims.extend([mean_square_stable(chosen.radius), same_cost(task, chosen.cost, cost)]),
            Some(goal) => {
                // A noise that changes at every step hides a wrong sign of the steady gain, which integral action cannot
                // bear. The resamples show it.
                let anyway = self.lost(&Matrix::blocks(&[&[&(&k * &l * 0.0), &-&k], &[&l, &f]]));
                for slowing in SLOWINGS.iter().skip(1).filter(|_| offset_time.is_none()) {
                    if chosen.is_stable() && chosen.lost <= anyway {
                        break;
                    }
                    let slower = trial(rate / slowing)?;
                    if !chosen.is_stable() || slower.lost < chosen.lost {
                        chosen = slower;
                    }
                }
                let remedy = "give a longer `offset_time`, or record for longer with a stronger probe";
                claims.push(mean_square_stable(chosen.radius).remedy(goal.span, remedy));
                warnings.extend((chosen.lost > anyway).then(|| {
                    let message = format!(
                        "with this, the loop is unstable for {} of the bootstrap's {} models, and without it for {anyway}",
                        chosen.lost,
                        self.resamples.len()
                    );
                    Diagnostic::new(Code::Method, goal.span, message).help(
                        "the log says little of the steady gain: record for longer, with a slower probe, or give a longer `offset_time`",
                    )
                }));
            }
        }
        claims.extend(servo.offset_free(&chosen.program));
        let results = vec![
            ("K", (&k).into()),
            ("L", (&l).into()),
            ("F", Figure::Matrix(f)),
            ("cost", Figure::Number(chosen.cost)),
        ];
        Ok(Design { results, claims, warnings, program: Some(chosen.program) })
    }

    fn lost(&self, feedback: &Matrix) -> usize {
        let is_stable = |Plant { dynamics, sensors, .. }: &&Plant| {
            certify::loop_around(&dynamics.state, &dynamics.input, &sensors.state, feedback).spectral_radius()
                < 1.0
        };
        self.resamples.len() - self.resamples.iter().filter(is_stable).count()
    }
}
