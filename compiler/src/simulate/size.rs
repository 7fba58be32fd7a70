//! How long a simulation is, and whether that is too long.

use ctl_dsl::{Code, Diagnostic};

use crate::front::model::{Clock, Length, Plant, Scenario};
use crate::{Result, capacity};

/// Refuses what is known to be too large before the controller is designed.
#[cfg(feature = "cli")]
pub fn admit(plant: &Plant, scenario: &Scenario) -> Result<()> {
    timing(plant, scenario, || Ok(0.0)).map(drop)
}

/// The number of steps, and their times.
pub fn timing(
    plant: &Plant,
    scenario: &Scenario,
    fastest_rate: impl FnOnce() -> Result<f64>,
) -> Result<(usize, Clock)> {
    let span = scenario.length.span;
    let clock = match (&scenario.clock, scenario.length.value) {
        (Some(clock), _) => clock.clone(),
        (None, Length::Duration(duration)) => Clock::even((duration / 1000.0).min(0.01 / fastest_rate()?)),
        (None, _) => unreachable!("the checker demands a period for steps"),
    };
    let steps = match scenario.length.value {
        Length::Steps(steps) => steps,
        Length::Trials { count, steps } => count * (steps + 1),
        Length::Duration(duration) => clock.steps_in(duration),
    };
    if steps == 0 {
        return Err(Diagnostic::new(Code::Value, span, "this is shorter than one step")
            .help(format!("a step lasts {}", clock.length(0))));
    }
    capacity::STEPS.admit(steps, span)?;
    capacity::COUNTED.admit(steps.saturating_mul(scenario.watched().len()), span)?;
    let members = plant.population.map_or(1, |population| population.value);
    if let Some(population) = plant.population {
        capacity::MEMBERS.admit(members, population.span)?;
        capacity::MEMBER_SIGNALS.admit(members * plant.slot_count, population.span)?;
    }
    let millions = steps as f64 * scenario.runs as f64 * members as f64 / 1e6;
    capacity::MILLIONS_OF_STEPS.admit(millions.ceil() as usize, span).map(|()| (steps, clock))
}
