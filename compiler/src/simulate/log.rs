//! A run as comma-separated text. Its header holds only names, which need no quoting.

use std::io::{Result, Write};

use ctl_numerics::Time;
use ctl_numerics::formula::scatter;

use super::Simulation;
use super::run::Run;
use crate::front::expr::{Slot, TIME};
use crate::front::model::Role;
use crate::wording;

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
    after.extend(simulation.references());
    // What a replay needs.
    let is_observed =
        |name: &str| simulation.scenario.aims.observed.iter().any(|own| own.port.name.text == name);
    for (param, _) in plant.params().filter(|(param, _)| is_observed(&param.port.name.text)) {
        after.extend(param.slots.clone().zip(param.port.entry_names()));
    }
    let (before, first_names): (Vec<_>, Vec<_>) = before.into_iter().unzip();
    let (after, last_names): (Vec<_>, Vec<_>) = after.into_iter().unzip();
    let outputs: Vec<String> = plant.outputs.iter().flat_map(|output| output.port.entry_names()).collect();
    let readings = Vec::from_iter(outputs.iter().map(|name| simulation.place_of_reading(name)));
    let mut header = [vec!["t".to_owned()], first_names, outputs, last_names].concat();
    if simulation.controller.is_some() {
        let is_taken = header.iter().any(|name| name == "status");
        header.push(if is_taken { "status of the step" } else { "status" }.to_owned());
    }
    writeln!(out, "{}", header.join(","))?;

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
        // An observed output is logged as it was read: perhaps not at all, or before its input changed.
        let outputs = simulation.outputs.at(run.point()).into_iter().zip(&readings);
        let outputs = outputs.map(|(value, place)| place.map_or(value, |place| run.first_observed[place]));
        for value in
            before.iter().map(|&slot| point[slot]).chain(outputs).chain(after.iter().map(|&slot| point[slot]))
        {
            write!(out, ",{}", wording::exact(value))?;
        }
        if simulation.controller.is_some() {
            write!(out, ",{}", run.status as u8)?;
        }
        writeln!(out)?;
        run.advance(step);
    }
    Ok(())
}

impl Simulation<'_> {
    /// The slot and the name of each entry.
    pub(super) fn references(&self) -> Vec<(Slot, String)> {
        let references = self.scenario.aims.observed.iter().filter(|observed| observed.is_reference());
        let entries = references
            .map(|own| (own.given.iter().flat_map(|given| given.slots.clone()), own.port.entry_names()));
        entries.flat_map(|(slots, names)| slots.zip(names)).collect()
    }

    /// Among the stacked measurements, if the controller observes the entry with this name.
    fn place_of_reading(&self, name: &str) -> Option<usize> {
        self.controller.as_ref()?;
        self.scenario.aims.measured_names(self.plant).iter().position(|own| own == name)
    }
}
