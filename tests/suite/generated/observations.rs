//! What to show a controller: the log of its first scenario, and then things that no sound plant would give.

use super::subject::{Member, Subject};
use crate::support::{Model, captures, read, write};

/// The entries of each field.
pub type Observation = Vec<Vec<f64>>;

/// Each in one entry makes an observation invalid.
const UNUSABLE: [f64; 5] = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1e300, -f64::MAX];
/// Each is valid, however unlikely. The tiny ones are subnormal in `f64` and in `f32`.
const STRANGE: [f64; 7] = [1e-310, 5e-324, 1e-42, 0.0, 1e6, -1e17, 1e17];

pub struct Observations {
    pub sound: Vec<Observation>,
    /// The same, with unusable ones in between, which are marked.
    pub interrupted: Vec<(Observation, bool)>,
    /// Valid readings of any size, in another mode at each step; and then the sound ones again.
    pub strange: Vec<Observation>,
}

pub fn of(subject: &Subject) -> Observations {
    let (mut sound, text) = (logged(subject), read(&subject.model.path));
    // An optional reading is missing now and then, wholly or in part. One that is unusable counts as missing.
    for (field, _) in subject.observed.iter().enumerate().filter(|(_, member)| member.is_optional()) {
        for (step, observation) in sound.iter_mut().enumerate() {
            match (step + field) % 5 {
                1 => observation[field].fill(f64::NAN),
                2 => observation[field][0] = UNUSABLE[step / 5 % UNUSABLE.len()],
                _ => {}
            }
        }
    }
    let is_param = |member: &Member| text.contains(&format!("param {} ", member.name()));
    // An output of the mode alone has only a few readings that are valid.
    let is_flag = |member: &Member| {
        !captures::<0>(&format!(r"output {} = \{{[^}}]*\}}\[\w+\];", member.name()), &text).is_empty()
    };
    let places = || {
        subject.observed.iter().enumerate().filter(|(_, member)| !member.is_enum() && !member.is_optional())
    };
    let mut entries = places()
        .flat_map(|(field, member)| (0..member.width()).map(move |entry| (field, entry)))
        .collect::<Vec<_>>()
        .into_iter()
        .cycle();
    let mut interrupted = Vec::new();
    for (step, observation) in sound.iter().enumerate() {
        for value in UNUSABLE.into_iter().filter(|_| step < 4) {
            let Some((field, entry)) = entries.next() else { break };
            let mut spoilt = observation.clone();
            // As an index, the others would be cast to 0, which may be a delay.
            spoilt[field][entry] = if subject.observed[field].is_index() { 1e9 } else { value };
            interrupted.push((spoilt, true));
        }
        interrupted.push((observation.clone(), false));
    }

    let changed = |step: usize, change: &dyn Fn(f64) -> f64| -> Observation {
        let field = |(field, member): (usize, &Member)| {
            let own = &sound[step % sound.len()][field];
            let mut seen: Vec<f64> = sound.iter().map(|observation| observation[field][0]).collect();
            seen.sort_by(f64::total_cmp);
            seen.dedup();
            match member {
                _ if member.is_index() => vec![seen[step % seen.len()]],
                _ if is_param(member) || is_flag(member) => own.clone(),
                _ => own.iter().map(|&value| change(value)).collect(),
            }
        };
        subject.observed.iter().enumerate().map(field).collect()
    };
    let scaled = [1.0, -3.0, 40.0]
        .into_iter()
        .enumerate()
        .map(|(step, factor)| changed(step, &|value| factor * value));
    let filled = (3..).zip(STRANGE).map(|(step, value)| changed(step, &|_| value));
    // A QP reports failures until the estimates in front of it have forgotten the largest; later, if readings are lost.
    let solves_qp = ["mpc", "nonlinear_mpc", "jump_mpc"].contains(&&*subject.method)
        || subject.statements().contains("reference ");
    let forgetting = if subject.observed.iter().any(Member::is_optional) { 3000 } else { 1500 };
    let afterwards = sound.len().max(if solves_qp { forgetting } else { 60 });
    let strange = scaled.chain(filled).chain(sound.iter().cycle().take(afterwards).cloned()).collect();
    Observations { sound, interrupted, strange }
}

/// What a log lacks, such as the rest of a preview, is made up. A param there keeps its initial value.
fn logged(subject: &Subject) -> Vec<Observation> {
    let text = read(&subject.model.path);
    let [scenario] = captures(&format!(r"scenario (\w+) for {}\b", subject.name), &text).remove(0);
    let file = format!("{}.{}.log", subject.package, subject.name);
    let one_run = regex_lite::Regex::new(r"\bruns \d+").unwrap().replace_all(&text, "runs 1");
    let short = Model::at(subject.model.beside(&format!("{file}.ctl")));
    write(&short.path, &one_run);
    short.call(&["simulate", "--scenario", &scenario, "--csv", &file], "").ok();

    let log = read(subject.model.beside(&file));
    let header: Vec<&str> =
        log.lines().next().unwrap().split(',').map(|name| name.split('[').next().unwrap()).collect();
    let made_up = |member: &Member| -> Vec<f64> {
        match captures(
            &format!(r"(?s)param {0} .*initial [^\n]*\b{0} = (\[.*?\]|[^,;]*)", member.name()),
            &text,
        )
        .pop()
        {
            Some([initial]) => {
                captures(r"([\d.]+)", &initial).iter().map(|[value]| value.parse().unwrap()).collect()
            }
            None => (0..member.width()).map(|i| 0.1 + 0.01 * i as f64).collect(),
        }
    };
    let fillers: Vec<Vec<f64>> = subject.observed.iter().map(made_up).collect();
    let observation = |row: &str| {
        let field = |(member, filler): (&Member, &Vec<f64>)| {
            let cells = row.split(',').zip(&header).filter(|(_, column)| **column == member.name());
            let cells = Vec::from_iter(cells.map(|(cell, _)| cell.parse::<f64>().unwrap()));
            // A param's preview must keep within its range.
            let is_param = text.contains(&format!("param {} ", member.name()));
            let held = cells.iter().cycle().take(if is_param { member.width() } else { cells.len() });
            held.chain(filler).copied().take(member.width()).collect()
        };
        subject.observed.iter().zip(&fillers).map(field).collect()
    };
    let learns = ["stochastic_adp", "learning_lq"].contains(&&*subject.method);
    log.lines().skip(1).take(if learns { 1500 } else { 60 }).map(observation).collect()
}
