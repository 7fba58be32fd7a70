//! Certainty equivalence, for a model that needs passes: the plant is estimated from the log, and `lqr` designs for that.

use ctl_dsl::{Code, Diagnostic};

use super::METHOD;
use crate::Result;
use crate::certify::Claim;
use crate::front::model::Task;
use crate::lower::identify::estimate::about_the_estimate;
use crate::lower::identify::lagged::Regression;
use crate::lower::identify::record::enforce_or_blame;
use crate::synth::data::unknowns::generic_values;
use crate::synth::riccati::lqr;
use crate::synth::riccati::regulator::Regulator;
use crate::synth::{Figure, Options, Synthesis};

pub fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let on_target = task.controller.baseline.first().map(|law| law.input.span);
    if let Some(span) =
        on_target.or(["prior", "explore", "probe"].into_iter().find_map(|name| options.place(name)))
    {
        let message = "this is for learning without a model, which only regulates to zero";
        return Err(Diagnostic::new(Code::Method, span, message)
            .help("remove it, and give `data \"log.csv\";`; the plant is then estimated from that"));
    }
    let offset_time = options.offset_time()?;
    Regulator::staying_near(Task { settled: &generic_values(&task), ..task }, offset_time)?;
    let regression = Regression::new(&task, METHOD.name, None)?;

    Ok(Box::new(move |_| {
        let estimate = regression.estimate()?;
        let mut design =
            lqr::design(&Regulator::staying_near(Task { settled: &estimate.values, ..task }, offset_time)?)?;
        about_the_estimate(&mut design.claims);
        design.claims.extend([
            estimate.excitation.clone(),
            Claim::assumed("that estimate is near enough to the true plant; no finite log proves that its loop is stable"),
        ]);
        design
            .results
            .push(("estimates", Figure::Vector(estimate.values.iter().map(|&(_, value)| value).collect())));
        design.results.push(("samples", Figure::Count(regression.samples())));
        design.warnings.extend(regression.record.warnings());
        enforce_or_blame(&task, &design.claims, &design.warnings).map(|()| design)
    }))
}
