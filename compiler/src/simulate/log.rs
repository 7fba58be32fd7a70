//! A run as comma-separated text. Its header holds only names, which need no quoting.

use std::io::{Result, Write};

use ctl_numerics::Time;
use ctl_numerics::formula::scatter;

use super::Simulation;
use super::run::Run;
use crate::front::expr::TIME;
use crate::front::model::Role;

pub fn write(simulation: &Simulation, out: &mut dyn Write) -> Result<()> {
    let plant = simulation.plant;
    let before = [Role::is_state, Role::is_input].map(|role| plant.declared_entries(role)).concat();
    let mut after = plant.declared_entries(Role::is_disturbance);
    after.extend(
        plant.declared_chains().map(|(signal, _)| (signal.slots.start, signal.port.name.text.clone())),
    );
    // White noise in continuous time has no samples to record.
    if plant.time == Time::Discrete {
        after.extend(plant.declared_entries(Role::is_noise));
    }
    let (before, first_names): (Vec<_>, Vec<_>) = before.into_iter().unzip();
    let (after, last_names): (Vec<_>, Vec<_>) = after.into_iter().unzip();
    let outputs = plant.outputs.iter().flat_map(|output| output.port.entry_names()).collect();
    writeln!(out, "{}", [vec!["t".to_owned()], first_names, outputs, last_names].concat().join(","))?;

    let modal = plant.noises().filter(|(_, noise)| noise.values.is_some());
    let modal: Vec<_> = modal.flat_map(|(signal, _)| signal.slots.clone()).collect();
    let mut run = Run::new(simulation);
    run.start(0);
    for step in 0..simulation.steps {
        run.act(step);
        let mut point = run.point().to_vec();
        scatter(&simulation.noises.at(run.point()), &modal, &mut point);
        // A delay's slot holds its position.
        plant.chains().for_each(|(signal, chain)| point[signal.slots.start] += chain.first as f64 - 1.0);
        write!(out, "{:?}", point[TIME])?;
        let outputs = simulation.outputs.at(run.point());
        for value in
            before.iter().map(|&slot| point[slot]).chain(outputs).chain(after.iter().map(|&slot| point[slot]))
        {
            write!(out, ",{}", format!("{value:?}").trim_end_matches(".0"))?;
        }
        writeln!(out)?;
        run.advance(step);
    }
    Ok(())
}
