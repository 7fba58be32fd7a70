//! `lose`: optional readings that do not come.

use std::ops::Range;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::random::Random;

use crate::front::expr::{Graph, Tape};
use crate::front::model::{Plant, Scenario};
use crate::{Result, wording};

pub struct Loss {
    /// Among the stacked measurements. A reading is lost whole.
    entries: Range<usize>,
    /// A function of `t`.
    probability: Tape,
}

impl Loss {
    /// Refuses one that is no probability at one of `times`.
    pub fn each(
        graph: &Graph,
        plant: &Plant,
        scenario: &Scenario,
        times: impl Iterator<Item = f64> + Clone,
    ) -> Result<Vec<Self>> {
        let (mut losses, mut end, mut values) = (Vec::new(), 0, Vec::new());
        for observed in scenario.aims.measurements(plant) {
            end += observed.width();
            let given = scenario.losses.iter().find(|(name, _)| name.text == observed.port.name.text);
            let Some((name, term)) = given else { continue };
            let loss = Self { entries: end - observed.width()..end, probability: Tape::new(graph, &[*term]) };
            let mut chances = times.clone().map(|time| (time, loss.at(time, &mut values)));
            if let Some((time, chance)) = chances.find(|(_, chance)| !(0.0..=1.0).contains(chance)) {
                let [time, chance] = [time, chance].map(wording::number);
                let message =
                    format!("at t = {time}, the probability that `{}` is lost is {chance}", name.text);
                return Err(Diagnostic::new(Code::Value, name.span, message)
                    .help("keep it from 0 to 1, as with `clamp(e, 0, 1)`"));
            }
            losses.push(loss);
        }
        Ok(losses)
    }

    fn at(&self, time: f64, values: &mut Vec<f64>) -> f64 {
        self.probability.evaluate(&[time], values).sum()
    }

    pub fn draw(&self, time: f64, random: &mut Random, values: &mut Vec<f64>, observed: &mut [f64]) {
        let lost = self.at(time, values);
        if random.choice(&[lost, 1.0 - lost]) == 0 {
            observed[self.entries.clone()].fill(f64::NAN);
        }
    }
}
