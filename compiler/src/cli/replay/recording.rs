//! A log as the observations of each step. A row holds the signals of one instant.

use ctl_dsl::Diagnostic;
use ctl_numerics::Matrix;

use crate::Result;
use crate::front::input::{DataFile, Log, Timing};
use crate::front::model::{Feature, Role, Task};
use crate::program::{Indices, Interface, Observation};
use crate::wording::number;

/// Two periods are the same within this share, which allows for a clock's error and for rounded times.
const SAME_PERIOD: f64 = 0.01;

pub struct Recording<'r> {
    interface: &'r Interface,
    /// Of the log's columns.
    names: Vec<String>,
    log: Log,
    /// For each observation, the columns of its entries.
    columns: Vec<Vec<usize>>,
    /// The applied inputs before the first row.
    first_applied: Matrix,
}

impl<'r> Recording<'r> {
    /// With a column for each observed entry, and for those entries of the reply that the log has.
    pub fn read(file: &DataFile, task: &Task, interface: &'r Interface) -> Result<Self> {
        let (mut names, mut labels) = (Vec::new(), Vec::new());
        for observation in &interface.observations {
            if let Observation::Index { port, labels: own, .. } = observation {
                names.push(port.name.text.clone());
                labels.push(Vec::from_iter(own.iter().map(|label| &*label.text)));
            }
        }
        let mut place = |name: String| {
            names.iter().position(|own| *own == name).unwrap_or_else(|| {
                names.push(name);
                names.len() - 1
            })
        };
        let entries = |observation: &Observation| observation.port().entry_names().map(&mut place).collect();
        let columns = interface.observations.iter().map(entries).collect();
        for name in interface.inputs.iter().flat_map(|port| port.entry_names()) {
            if !names.contains(&name)
                && file.has_labelled(&[&names[..], std::slice::from_ref(&name)].concat(), &labels)
            {
                names.push(name);
            }
        }
        // Each trial has its own times.
        let is_even = interface.times.is_none() && !task.has(Feature::Trial);
        let log = file.labelled_columns(&names, &labels, Timing::Replayed { is_even })?;
        let first_applied = task.applied_picker() * task.operating(Role::is_input);
        Ok(Self { interface, names, log, columns, first_applied })
    }

    /// Where each step stands in the file.
    pub fn lines(&self) -> &[usize] {
        &self.log.lines
    }

    pub fn column(&self, name: &str) -> Option<&[f64]> {
        let (place, rows) = (self.names.iter().position(|own| own == name)?, self.log.lines.len());
        Some(&self.log.values.as_slice()[place * rows..][..rows])
    }

    pub fn warnings(&self, file: &DataFile) -> Vec<Diagnostic> {
        let doubt = self.log.pace.doubt.iter().map(|doubt| file.fault(&doubt.message, doubt.help));
        let periods = self.log.pace.step.zip(self.interface.period);
        // A period of 1 says nothing about seconds, and `t` may count steps.
        let differ = |&(step, period): &(f64, f64)| {
            let is_same = |step: f64| (step / period - 1.0).abs() <= SAME_PERIOD;
            step != 1.0
                && period != 1.0
                && !is_same(step)
                && !is_same(step * self.log.pace.seconds.unwrap_or(1.0))
        };
        let misfit = periods.filter(differ).map(|(step, period)| {
            let message =
                format!("its rows are {} apart, but the period is {}", number(step), number(period));
            file.fault(&message, "each row is taken for one step; record every step")
        });
        doubt.chain(misfit).collect()
    }

    /// The stacked measurements and applied inputs of a step, and its indices.
    pub fn step(&self, row: usize) -> (Vec<f64>, Option<Indices>) {
        let (values, last) = (&self.log.values, self.log.lines.len() - 1);
        let (mut observed, mut applied, mut indices) = (Vec::new(), Vec::new(), Some(Indices::default()));
        for (observation, columns) in self.interface.observations.iter().zip(&self.columns) {
            let at = |row: usize| columns.iter().map(move |&column| values[(row, column)]);
            match observation {
                Observation::Signal(_, preview) => {
                    observed.extend((row..row + preview.unwrap_or(1)).flat_map(|later| at(later.min(last))))
                }
                Observation::Optional(_) => observed.extend(at(row)),
                Observation::Applied(_) if row > 0 => applied.extend(at(row - 1)),
                Observation::Applied(_) => applied
                    .extend_from_slice(&self.first_applied.as_slice()[applied.len()..][..columns.len()]),
                Observation::Index { selector, first, count, stride, is_late, .. } => {
                    let value = values[(row.saturating_sub(usize::from(*is_late)), columns[0])];
                    let position = (0..*count).find(|&position| value == (first + position) as f64);
                    indices = indices.zip(position).map(|(mut indices, position)| {
                        *indices.of(*selector) += position * stride.unwrap_or(1);
                        indices
                    });
                }
            }
        }
        ([observed, applied].concat(), indices)
    }
}
