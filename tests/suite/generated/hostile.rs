//! What every controller owes, whatever it is shown.

use ctl_runtime::Status;

use super::observations::{Observation, Observations};
use super::subject::Subject;
use crate::support::captures;

type Rows = [Vec<f64>];

/// A driver's rows for each of the sequences, from a reset.
pub fn assert_sound(subject: &Subject, shown: &Observations, [sound, interrupted, strange]: [&Rows; 3]) {
    let (who, status) = (format!("{} {}", subject.package, subject.name), |row: &Vec<f64>| {
        Status::ALL[row[subject.status_column()] as usize]
    });
    assert!(sound.iter().any(|row| status(row) == Status::Optimal), "{who}");

    let marked =
        || interrupted.iter().zip(&shown.interrupted).map(|(row, (_, is_unusable))| (row, *is_unusable));
    assert!(
        marked().all(|(row, is_unusable)| is_unusable == (status(row) == Status::InvalidObservation)),
        "{who}: {interrupted:?}"
    );
    assert!(
        marked().filter(|(_, is_unusable)| !is_unusable).map(|(row, _)| row).eq(sound),
        "{who} remembers what it rejected"
    );

    // A failed step may belong to the log, which a plant under other inputs wrote.
    let statuses: Vec<Status> = strange.iter().map(status).collect();
    assert!(
        statuses.iter().rev().take(20).any(|status| !status.is_failure()),
        "{who} does not recover: {statuses:?}"
    );
    assert!(!statuses[..7].contains(&Status::InvalidObservation), "{who}: {statuses:?}");
    if let Some(end) = sound
        .iter()
        .position(|row| status(row) == Status::Finished)
        .filter(|_| subject.method != "learning_lq")
    {
        assert!(statuses[end + 10..].iter().all(|status| *status == Status::Finished), "{who}: {statuses:?}");
    }

    let spoilt: Vec<Observation> =
        shown.interrupted.iter().map(|(observation, _)| observation.clone()).collect();
    for (observations, rows) in [(&spoilt, interrupted), (&shown.strange, strange)] {
        assert!(
            rows.iter().flat_map(|row| &row[..subject.status_column()]).all(|input| input.is_finite()),
            "{who}"
        );
        assert_within_limits(subject, observations, rows);
    }
}

/// `require`s on whole inputs, read from the model's text: (input, of its change, lower bounds, upper bounds), by mode.
pub fn limits(subject: &Subject) -> Vec<(String, bool, Vec<f64>, Vec<f64>)> {
    let (text, numbers) = (subject.statements(), |list: &str| {
        list.split(',').map(|word| word.trim().parse().unwrap()).collect::<Vec<f64>>()
    });
    let sizes =
        captures(r"require abs\((delta\()?(\w+)\)+ <= \{?([\d., ]+)(?:\}\[\w+\])?;", &text).into_iter();
    let sizes = sizes.map(|[delta, name, most]| {
        (name, !delta.is_empty(), numbers(&most).iter().map(|most| -most).collect(), numbers(&most))
    });
    let ranges = captures(r"require (-?[\d.]+) <= (\w+) <= (-?[\d.]+);", &text).into_iter();
    let ranges = ranges.map(|[low, name, high]| (name, false, numbers(&low), numbers(&high)));
    sizes
        .chain(ranges)
        .filter(|(name, ..)| subject.replied.iter().any(|member| member.name() == name))
        .collect()
}

fn assert_within_limits(subject: &Subject, observations: &[Observation], rows: &Rows) {
    let mode = subject.observed.iter().position(|member| member.is_index());
    for (name, is_change, lower, upper) in limits(subject) {
        let place = subject.replied.iter().position(|member| member.name() == name).unwrap();
        let first: usize = subject.replied[..place].iter().map(|member| member.width()).sum();
        let applied = subject.observed.iter().position(|member| member.name() == name);
        let range = limits(subject).into_iter().find(|own| own.0 == name && !own.1);
        // The difference of two inputs is rounded once more.
        let slack = if !is_change {
            0.0
        } else if subject.is_single() {
            1e-6
        } else {
            1e-14
        };
        for (step, column) in (usize::from(is_change)..rows.len()).flat_map(|step| {
            (first..first + subject.replied[place].width()).map(move |column| (step, column))
        }) {
            // A change counts from the applied input, unless that is unusable; the hard limits come first.
            let told = applied.map(|field| &observations[step][field]);
            let before = match told.filter(|told| told.iter().all(|value| value.abs() < 1e18)) {
                _ if !is_change => 0.0,
                Some(told) => {
                    range.iter().fold(told[column - first], |told, own| told.clamp(own.2[0], own.3[0]))
                }
                None => rows[step - 1][column],
            };
            let value = rows[step][column] - before;
            let own = mode
                .map(|field| observations[step][field][0] as usize)
                .filter(|number| (1..=upper.len()).contains(number));
            let is_within = |index: usize| (lower[index] - slack..=upper[index] + slack).contains(&value);
            let holds = own.map_or_else(|| (0..upper.len()).all(is_within), |number| is_within(number - 1));
            assert!(
                holds,
                "{} {}, step {step}: `{name}` is or changes by {value}",
                subject.package, subject.name
            );
        }
    }
}
