//! A motion that grows faster than the chain leaves the modes in which nothing can be done about it.

use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use crate::front::model::Task;
use crate::problem::unsolvable::Culprit;
use crate::wording;

/// Of the search for the critical probability, which is shown to a few digits.
const BISECTIONS: usize = 30;

pub struct LongStay {
    pub culprit: Culprit,
    /// "in mode lost"
    pub place: String,
    /// The probability of staying, and the critical one, as a clause.
    pub rates: String,
}

impl LongStay {
    /// In discrete time. `staying` gives the transitions among some modes, for a step that is spent wholly in them.
    pub fn find(
        task: &Task,
        modes: &[&Equation],
        staying: &dyn Fn(&[usize]) -> Option<Matrix>,
    ) -> Option<Self> {
        modes.iter().enumerate().find_map(|(mode, Equation { a, b, .. })| {
            let alike = Vec::from_iter((0..modes.len()).filter(|&i| (&modes[i].a, &modes[i].b) == (a, b)));
            (alike[0] == mode).then_some(())?;
            let growing = |stay: f64| Culprit::unstable(task, Time::Discrete, &(a * stay.sqrt()), b);
            let stay = staying(&alike)?.spectral_radius().min(1.0);
            growing(stay)?;
            let (critical, _) = (0..BISECTIONS).fold((0.0, stay), |(low, high), _| {
                let middle = 0.5 * (low + high);
                if growing(middle).is_some() { (low, middle) } else { (middle, high) }
            });
            let rates = format!(
                "a step there is followed by another with probability {}, and the critical loss rate is {}",
                wording::number(stay),
                wording::number(critical)
            );
            Some(Self { culprit: growing(1.0)?, place: place(task, &alike), rates })
        })
    }
}

/// "in mode lost", for these of the pairs of a mode and a delay.
pub fn place(task: &Task, pairs: &[usize]) -> String {
    let delays = task.plant.delay().map_or(1, |(_, delay)| delay.count());
    let mut labels: Vec<String> = match (task.plant.mode(), task.plant.delay()) {
        (Some((_, mode)), _) => pairs.iter().map(|pair| mode.label(pair / delays)).collect(),
        (None, delay) => pairs.iter().filter_map(|&pair| Some(delay?.1.label(pair))).collect(),
    };
    labels.dedup();
    let kind = if task.plant.mode().is_some() { "in mode" } else { "at delay" };
    format!("{kind} {}", wording::list(&Vec::from_iter(labels.iter().map(String::as_str)), "or"))
}
