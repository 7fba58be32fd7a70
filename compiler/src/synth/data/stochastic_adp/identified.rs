//! Certainty equivalence, for a model that needs passes: the plant is estimated from the log, and `lqr` designs for that.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::regression::compress;

use super::METHOD;
use crate::Result;
use crate::certify::Claim;
use crate::front::expr::Slot;
use crate::front::model::{Role, Signal, Task};
use crate::lower::identify::estimate::{Structure, about_the_estimate};
use crate::lower::identify::record::{Inputs, Record, enforce_or_blame, required_data};
use crate::problem::refusals::refusal;
use crate::synth::data::unknowns::generic_point;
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
    if task.tape(&task.goal_terms()).reads(&task.plant.slots(Role::is_unknown)).is_some() {
        return Err(refusal(
            METHOD.name,
            task.span(),
            "the goals must be known",
            "write them on states and inputs",
        ));
    }
    let offset_time = options.offset_time()?;
    let generic = generic_point(&task);
    let generic: Vec<_> =
        task.plant.slots(Role::is_unknown).into_iter().map(|slot| (slot, generic[slot])).collect();
    Regulator::staying_near(Task { settled: &generic, ..task }, offset_time)?;

    // Each regressor is a column of the log, so many rows earlier.
    let is_logged = |signal: &&Signal| {
        let role = &signal.role;
        role.is_state() || role.is_input() || (role.is_disturbance() && task.observed_at(signal).is_some())
    };
    let mut logged: Vec<_> = task.plant.signals.iter().filter(is_logged).collect();
    logged.sort_by_key(|signal| (!signal.role.is_state(), !signal.role.is_input()));
    let names: Vec<String> = logged.iter().flat_map(|signal| signal.port.entry_names()).collect();
    let slots: Vec<Slot> = logged.iter().flat_map(|signal| signal.slots.clone()).collect();
    let mut regressors: Vec<(Slot, usize, usize)> =
        slots.iter().enumerate().map(|(column, &slot)| (slot, column, 0)).collect();
    let dynamics = task.tape(&task.plant.dynamics);
    for delayed in task.delayed().into_iter().filter(|delayed| dynamics.reads(&[delayed.slot]).is_some()) {
        let column = task
            .graph
            .slot_read(delayed.source)
            .and_then(|source| slots.iter().position(|&slot| slot == source));
        let help = "take `past` of each signal by itself";
        let column = column.ok_or_else(|| {
            refusal(METHOD.name, delayed.span, "a past value must be that of a logged signal", help)
        })?;
        regressors.push((delayed.slot, column, delayed.time as usize));
    }
    regressors.retain(|&(slot, ..)| dynamics.reads(&[slot]).is_some());
    let signals: Vec<Slot> = regressors.iter().map(|&(slot, ..)| slot).collect();
    let structure = Structure::of(&task, METHOD.name, &task.plant.dynamics, &signals, "the equations")?;
    let record = Record::read(&task, required_data(&task, METHOD.name)?, names, Inputs::Held)?;
    let longest = regressors.iter().map(|&(.., lag)| lag).max().unwrap_or(0);
    record.needs_rows(longest + 1 + structure.least_rows().max(signals.len()))?;

    Ok(Box::new(move |_| {
        let states = task.plant.dynamics.len();
        let columns = compress(record.rows() - 1 - longest, signals.len() + states, &mut |k, row| {
            let earlier =
                regressors.iter().map(|&(_, column, lag)| record.values[(longest + k - lag, column)]);
            let next = (0..states).map(|column| record.values[(longest + k + 1, column)]);
            row.iter_mut().zip(earlier.chain(next)).for_each(|(entry, value)| *entry = value);
        });
        let names: Vec<String> =
            regressors.iter().map(|&(_, column, _)| record.names[column].clone()).collect();
        let estimate = structure.estimate(&record, &columns, &names)?;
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
        design.results.push(("samples", Figure::Count(record.rows() - 1 - longest)));
        design.warnings.extend(record.warnings());
        enforce_or_blame(&task, &design.claims, &design.warnings).map(|()| design)
    }))
}
