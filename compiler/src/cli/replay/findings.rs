//! What a replay finds: statuses, replies that differ from the log's, and how well the filter foresees its readings.

use serde_json::{Value, json};

use crate::wording::{self, number};

/// Stretches beyond so many are counted, and not listed.
const LISTED: usize = 100;
const SHOWN: usize = 4;

/// The steps at which something happens, by their lines in the log.
#[derive(Default)]
pub struct Occasions {
    steps: usize,
    /// The first and the last line of each run of such steps.
    stretches: Vec<[usize; 2]>,
    unlisted: usize,
    is_running: bool,
}

impl Occasions {
    pub fn see(&mut self, line: usize, happens: bool) {
        let was_running = std::mem::replace(&mut self.is_running, happens);
        if !happens {
            return;
        }
        self.steps += 1;
        let is_full = self.stretches.len() == LISTED;
        match self.stretches.last_mut() {
            Some(last) if was_running && self.unlisted == 0 => last[1] = line,
            _ if was_running => {}
            _ if is_full => self.unlisted += 1,
            _ => self.stretches.push([line; 2]),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.steps == 0
    }

    pub fn to_json(&self) -> Value {
        json!({ "steps": self.steps, "lines": self.stretches })
    }

    /// "3 steps, on lines 4 to 5, 9"
    pub fn text(&self) -> String {
        let stretch = |&[first, last]: &[usize; 2]| {
            if first == last { first.to_string() } else { format!("{first} to {last}") }
        };
        let mut shown: Vec<String> = self.stretches.iter().take(SHOWN).map(stretch).collect();
        shown.extend((self.stretches.len() > SHOWN).then(|| "...".to_owned()));
        let lines = if self.steps == 1 { "line" } else { "lines" };
        format!("{}, on {lines} {}", wording::count(self.steps, "step", "steps"), shown.join(", "))
    }
}

/// One entry of the reply, against its column. A cell without a number is passed over.
pub struct Comparison<'c> {
    pub name: String,
    logged: &'c [f64],
    allowed: f64,
    differing: Occasions,
    /// With its line.
    largest: Option<(f64, usize)>,
}

impl<'c> Comparison<'c> {
    /// `tolerance` is a share of the column's range; or of its size, if it is constant.
    pub fn new(name: String, logged: &'c [f64], tolerance: f64) -> Self {
        let finite = || logged.iter().copied().filter(|value| value.is_finite());
        let [low, high] = [f64::min, f64::max].map(|pick| finite().reduce(pick).unwrap_or(0.0));
        let allowed = tolerance * if high > low { high - low } else { high.abs() };
        Self { name, logged, allowed, differing: Occasions::default(), largest: None }
    }

    pub fn see(&mut self, row: usize, line: usize, replayed: f64) {
        let difference =
            Some((replayed - self.logged[row]).abs()).filter(|difference| difference.is_finite());
        self.differing.see(line, difference.is_some_and(|difference| difference > self.allowed));
        if let Some(difference) = difference.filter(|&own| self.largest.is_none_or(|(most, _)| own > most)) {
            self.largest = Some((difference, line));
        }
    }

    pub fn to_json(&self) -> Value {
        json!({
            "allowed": self.allowed,
            "differing": self.differing.to_json(),
            "largest_difference": self.largest.map(|(difference, _)| difference),
            "largest_on_line": self.largest.map(|(_, line)| line),
        })
    }

    pub fn text(&self) -> String {
        let Some((largest, line)) = self.largest else { return "has no number in the log".to_owned() };
        match self.differing.is_empty() {
            true => format!("as logged, to {}", number(largest)),
            false => format!(
                "differs by over {} in {}; by {} on line {line}",
                number(self.allowed),
                self.differing.text(),
                number(largest)
            ),
        }
    }
}

/// Of one reading. The sums are over the steps in which it counted.
#[derive(Default)]
pub struct Innovations {
    pub name: String,
    count: usize,
    missing: usize,
    rejected: Occasions,
    sum: f64,
    squares: f64,
    /// Of each over its expected variance; NaN if the filter tells none.
    normalised_squares: f64,
    /// Of the products of each with the one before.
    products: f64,
    last: f64,
}

impl Innovations {
    pub fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    pub fn miss(&mut self) {
        self.missing += 1;
    }

    pub fn see(&mut self, line: usize, innovation: f64, variance: Option<f64>, is_accepted: bool) {
        self.rejected.see(line, !is_accepted);
        if is_accepted {
            self.count += 1;
            self.sum += innovation;
            self.squares += innovation * innovation;
            self.normalised_squares += innovation * innovation / variance.unwrap_or(f64::NAN);
            self.products += innovation * std::mem::replace(&mut self.last, innovation);
        }
    }

    /// The mean, the root mean square, that in standard deviations, and the autocorrelation from one to the next.
    fn figures(&self) -> [f64; 4] {
        let count = self.count as f64;
        [
            self.sum / count,
            (self.squares / count).sqrt(),
            (self.normalised_squares / count).sqrt(),
            self.products / self.squares,
        ]
    }

    pub fn to_json(&self) -> Value {
        let [mean, rms, normalised_rms, autocorrelation] = self.figures();
        json!({
            "count": self.count,
            "missing": self.missing,
            "rejected": self.rejected.to_json(),
            "mean": mean,
            "rms": rms,
            "normalised_rms": normalised_rms,
            "autocorrelation": autocorrelation,
        })
    }

    pub fn lines(&self) -> Vec<String> {
        let [mean, rms, normalised, autocorrelation] = self.figures();
        let figures = [
            (mean, format!("mean {mean:.2e}")),
            (rms, format!("rms {rms:.2e}")),
            (normalised, format!("{normalised:.2} times the expected")),
            (autocorrelation, format!("autocorrelation {autocorrelation:.2}")),
        ];
        let known: Vec<String> =
            figures.into_iter().filter(|(value, _)| value.is_finite()).map(|(_, text)| text).collect();
        let lines = [
            (!known.is_empty()).then(|| known.join(", ")),
            (self.missing > 0)
                .then(|| format!("missing in {}", wording::count(self.missing, "step", "steps"))),
            (!self.rejected.is_empty()).then(|| format!("rejected by its gate in {}", self.rejected.text())),
        ];
        lines.into_iter().flatten().collect()
    }
}
