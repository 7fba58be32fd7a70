//! A loop's margins, as a table and as JSON.

use ctl_numerics::margins::Margins;
use serde_json::{Value, json};

use crate::front::model::Role;
use crate::select::Certified;
use crate::wording;

pub const HEADER: [&str; 7] =
    ["input", "phase", "crossover", "gain up", "gain down", "delay", "peak sensitivity"];

fn named<'c>(controller: &'c Certified) -> impl Iterator<Item = (String, &'c Margins)> {
    controller.task.plant.entry_names(Role::is_input).into_iter().zip(&controller.margins)
}

/// To four digits, or a dash for what has no end.
pub fn rough(value: f64) -> String {
    let rounded = format!("{value:.3e}").parse().unwrap_or(value);
    if value.is_finite() { wording::number(rounded) } else { "-".to_owned() }
}

fn lower_gain(margins: &Margins) -> f64 {
    if margins.gain_down > 0.0 { margins.gain_down } else { f64::NAN }
}

/// One for each input.
pub fn rows(controller: &Certified) -> Vec<Vec<String>> {
    let row = |(name, own): (String, &Margins)| {
        let phase = rough(own.phase) + if own.phase.is_finite() { "°" } else { "" };
        let others =
            [own.crossover, own.gain_up, lower_gain(own), own.delay, own.peak_sensitivity].map(rough);
        [name, phase].into_iter().chain(others).collect()
    };
    named(controller).map(row).collect()
}

/// The rows under their header, in aligned columns.
pub fn lines(controller: &Certified) -> Vec<String> {
    let rows = [vec![HEADER.map(str::to_owned).to_vec()], rows(controller)].concat();
    let width = |j: usize| rows.iter().map(|row| row[j].chars().count()).max().unwrap_or(0);
    let cell = |(j, cell): (usize, &String)| format!("{cell:0$}", width(j));
    rows.iter().map(|row| Vec::from_iter(row.iter().enumerate().map(cell)).join("  ")).collect()
}

pub fn to_json(controller: &Certified) -> Value {
    let entry = |(name, own): (String, &Margins)| {
        json!({
            "input": name,
            "phase": own.phase,
            "crossover": own.crossover,
            "gain_up": own.gain_up,
            "gain_down": lower_gain(own),
            "delay": own.delay,
            "peak_sensitivity": own.peak_sensitivity,
        })
    };
    named(controller).map(entry).collect()
}
