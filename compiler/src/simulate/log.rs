//! A run as comma-separated text. Its header holds only names, which need no quoting.

use std::io::{Result, Write};

use ctl_numerics::Time;

use super::Simulation;
use super::run::Run;
use crate::front::expr::TIME;
use crate::front::model::Role;

pub fn write(simulation: &Simulation, out: &mut dyn Write) -> Result<()> {
    let plant = simulation.plant;
    let before: [fn(&Role) -> bool; 2] = [Role::is_state, Role::is_input];
    let after: [fn(&Role) -> bool; 3] = [Role::is_disturbance, |role| role.chain().is_some(), Role::is_noise];
    // White noise in continuous time has no samples to record.
    let after = &after[..if plant.time == Time::Discrete { 3 } else { 2 }];

    let names = |roles: &[fn(&Role) -> bool]| {
        roles.iter().flat_map(|&role| plant.declared_entries(role)).map(|(_, name)| name).collect::<Vec<_>>()
    };
    let outputs = plant.outputs.iter().flat_map(|output| output.port.entry_names()).collect();
    writeln!(out, "{}", [vec!["t".to_owned()], names(&before), outputs, names(after)].concat().join(","))?;

    let slots = |roles: &[fn(&Role) -> bool]| {
        roles.iter().flat_map(|&role| plant.declared_entries(role)).map(|(slot, _)| slot).collect::<Vec<_>>()
    };
    let (before, after) = (slots(&before), slots(after));
    let mut run = Run::new(simulation);
    run.start(0);
    for step in 0..simulation.steps {
        run.act(step);
        let mut point = run.point().to_vec();
        // A delay's slot holds its position.
        plant.chains().for_each(|(signal, chain)| point[signal.slots.start] += chain.first as f64 - 1.0);
        write!(out, "{:?}", point[TIME])?;
        let outputs = simulation.log.at(run.point());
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
