//! The language's constructs, against closed forms and twins that are written out by hand.

mod functions;
mod modes;
mod past;
mod scenarios;
mod transfer;
mod trim;

use crate::support::{Model, read};

/// The first run of a model's first scenario.
struct Log {
    names: Vec<String>,
    rows: Vec<Vec<f64>>,
}

impl Log {
    #[track_caller]
    fn of(text: &str) -> Self {
        let model = Model::new(text);
        model.call(&["simulate", "--csv", "log.csv"], "").ok();
        let text = read(model.beside("log.csv"));
        let mut lines = text.lines().map(|line| line.split(','));
        let names = lines.next().unwrap().map(str::to_owned).collect();
        Self { names, rows: lines.map(|cells| cells.map(|cell| cell.parse().unwrap()).collect()).collect() }
    }

    #[track_caller]
    fn open_loop(plant: &str, scenario: &str) -> Self {
        Self::of(&format!("plant P {{ {plant} }} scenario S for P {{ {scenario} }}"))
    }

    #[track_caller]
    fn column(&self, name: &str) -> Vec<f64> {
        let place = self.names.iter().position(|own| own == name).expect(name);
        self.rows.iter().map(|row| row[place]).collect()
    }

    /// That a column is this function of the time.
    #[track_caller]
    fn assert_follows(&self, name: &str, expected: impl Fn(f64) -> f64, tolerance: f64) {
        for (time, value) in self.column("t").into_iter().zip(self.column(name)) {
            let expected = expected(time);
            assert!((value - expected).abs() <= tolerance, "{name}({time}) is {value}, not {expected}");
        }
    }
}
