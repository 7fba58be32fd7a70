//! Under references, `track`, `delta`, dead time and measured disturbances: the regulator of the sampled realisation, behind
//! the observer that its filters amount to.

use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time, hold_inputs};

use super::{Problem, Realisation, not_stabilised};
use crate::front::model::Precision;
use crate::lower::identify::outputs::OutputModel;
use crate::lower::identify::servo::Servo;
use crate::synth::{Design, Figure};
use crate::tamper::tamper;
use crate::{Result, certify};

pub fn design(
    problem: &Problem,
    model: &OutputModel,
    plant: &Realisation,
    offset_time: Option<f64>,
) -> Result<Design> {
    let Problem { task, record, sample, .. } = problem;
    let lowered = model.lowered(&plant.a, &plant.b, &plant.c)?;
    let equation = lowered.plant().equation(Time::Discrete);
    let mut law = equation.solve().ok_or_else(|| not_stabilised(record))?;
    tamper("P", [&mut law.p]);
    let l = observer_gain(problem, plant).ok_or_else(|| not_stabilised(record))?;
    let l = Matrix::identity(law.k.cols()).column_range(0..l.rows()) * l;
    let servo = Servo { task, problem: &lowered, k: &law.k, l: &l };
    let program = servo.program(servo.rate(offset_time))?;

    let residual = certify::riccati_residual(&equation, &law, &law.p, Precision::F64);
    let mut claims = vec![
        certify::riccati("K solves the sampled plant's Riccati equation", [residual]),
        certify::stable_when_sampled(*sample, "", &[servo.closed_loop(&program)]),
    ];
    claims.extend(servo.offset_free(&program));
    let abscissa = equation.closed_loop(&law.k).spectral_radius().ln() / sample.value;
    let results = vec![("K", (&law.k).into()), ("L", (&l).into()), ("abscissa", Figure::Number(abscissa))];
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}

/// That of the filters. Where the error would not die out under it, as may be with several outputs, the Kalman filter of that
/// innovations form mirrors the unstable poles.
fn observer_gain(problem: &Problem, Realisation { a, c, injection, .. }: &Realisation) -> Option<Matrix> {
    let (step, _) = hold_inputs(a, injection, problem.sample.value)?;
    let (_, gain) = hold_inputs(&(a - injection * c), injection, problem.sample.value)?;
    if (&step - &gain * c).spectral_radius() < 1.0 {
        return Some(gain);
    }
    let signals = problem.record.names.len();
    let sizes = Matrix::diagonal(&problem.record.sizes(signals - c.rows()..signals));
    let r = &sizes * &sizes;
    let dual =
        Equation { time: Time::Discrete, a: step.t(), b: c.t(), q: gain.t().quad(&r), s: gain * &r, r };
    Some(dual.solve()?.k.t())
}
