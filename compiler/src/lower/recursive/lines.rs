//! The delay lines of a plant that is not lowered to matrices.

use ctl_dsl::{Code, Diagnostic};

use crate::Result;
use crate::front::expr::{Slot, Term};
use crate::front::model::{Delayed, Task, periods};

/// What a source was a step ago, two steps ago, and so on.
pub struct Line {
    pub source: Term,
    /// The source's slot, if it is an input or a measured disturbance.
    pub held: Option<Slot>,
    /// Its entries among the state and then the lines that are known.
    pub entries: std::ops::Range<usize>,
    pub operating: f64,
}

/// Where a past value is read.
pub struct Tap {
    pub slot: Slot,
    pub line: usize,
    /// In steps, at a sample.
    pub age: usize,
    /// The share of the period after which it is a step newer.
    pub switch: Option<f64>,
}

/// Those of states come first.
pub fn lay_out(task: &Task) -> Result<(Vec<Line>, Vec<Tap>)> {
    let period = task.controller.sample.map_or(1.0, |sample| sample.value);
    let held_slots = task.plant.slots(|role| role.is_input() || role.is_disturbance());
    let held =
        |delayed: &Delayed| task.graph.slot_read(delayed.source).filter(|slot| held_slots.contains(slot));
    let mut all = task.delayed();
    all.sort_by_key(|delayed| held(delayed).is_some());

    let (mut lines, mut taps) = (Vec::<Line>::new(), Vec::new());
    let (point, mut end) = (task.operating_point(), task.plant.dynamics.len());
    for delayed in &all {
        if lines.iter().all(|line| line.source != delayed.source) {
            let ages =
                all.iter().filter(|other| other.source == delayed.source).map(|other| other.lag(period));
            let entries = end..end + ages.collect::<Result<Vec<_>>>()?.into_iter().max().unwrap_or(0);
            end = entries.end;
            lines.push(Line {
                source: delayed.source,
                held: held(delayed),
                entries,
                operating: point[delayed.slot],
            });
        }
        let switch = Some(periods(delayed.time, period).1).filter(|&share| share > 0.0);
        if switch.is_some() && held(delayed).is_none() {
            let message = "for an extended filter, a state's dead time must be a whole number of periods";
            return Err(Diagnostic::new(Code::Structure, delayed.span, message)
                .help("round the dead time, or choose a period that divides it"));
        }
        let line = lines.iter().position(|line| line.source == delayed.source).expect("it has been laid");
        taps.push(Tap { slot: delayed.slot, line, age: delayed.lag(period)?, switch });
    }
    Ok((lines, taps))
}
