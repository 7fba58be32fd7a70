//! How a mode or a delay moves over one step.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::random::Random;
use ctl_numerics::{Matrix, Time};

use super::Assignments;
use crate::Result;
use crate::check::fault_in_row;
use crate::expr::{Graph, Slot, Tape};
use crate::model::{Chain, Clock, Plant, Signal};

pub struct Jumps<'a> {
    slot: Slot,
    chain: &'a Chain,
    time: Time,
    period: f64,
    known: Tape,
    /// The probabilities of a step, unless they depend on the params.
    constant: Option<Matrix>,
}

impl<'a> Jumps<'a> {
    pub fn new(
        graph: &Graph,
        plant: &Plant,
        (signal, chain): (&Signal, &'a Chain),
        clock: &Clock,
    ) -> Result<Self> {
        let period = clock.period().ok_or_else(|| {
            Diagnostic::new(
                Code::Statement,
                signal.port.name.span,
                "a mode cannot be simulated under `sample at`",
            )
            .help("give the controller `horizon` and `sample` instead")
        })?;
        let known = Tape::new(graph, &chain.terms);
        let mut jumps =
            Self { slot: signal.slots.start, chain, time: plant.time, period, known, constant: None };
        let chances = jumps.chances(&plant.rest_point()).ok_or_else(|| {
            Diagnostic::new(Code::Numerical, signal.port.name.span, "these rates are too large to simulate")
                .help("check their units")
        })?;
        jumps.constant = (!chain.varies()).then_some(chances);
        Ok(jumps)
    }

    fn known(&self, point: &[f64]) -> Matrix {
        Matrix::from_columns(self.chain.count(), self.chain.count(), self.known.at(point))
    }

    fn chances(&self, point: &[f64]) -> Option<Matrix> {
        match self.time {
            Time::Discrete => Some(self.chain.shared_out(&self.known(point))),
            Time::Continuous => (self.known(point) * self.period).exp(),
        }
    }

    /// A scenario may set a param outside its set, but not so that the chain stops being one.
    pub fn check(
        &self,
        plant: &Plant,
        settings: &Assignments,
        steps: usize,
        scenario: ctl_dsl::Span,
    ) -> Result<()> {
        let mut point = plant.rest_point();
        for step in 0..if self.known.reads(&settings.slots).is_some() { steps } else { 0 } {
            let time = step as f64 * self.period;
            settings.at(time, &mut Vec::new(), |slot, value| point[slot] = value);
            let known = self.known(&point);
            let fault =
                |i: usize| Some((i, fault_in_row(&known, i, self.time, !self.chain.unknown[i].is_empty())?));
            if let Some((i, (fault, _))) = (0..known.rows()).find_map(fault) {
                let message = format!("at t = {time}, the row of {} {fault}", self.chain.label(i));
                return Err(Diagnostic::new(Code::Value, scenario, message)
                    .label(self.chain.span, "these transitions")
                    .help("`set` their params within the declared sets"));
            }
        }
        Ok(())
    }

    pub fn advance(&self, random: &mut Random, point: &mut [f64]) {
        let varying = self.constant.is_none().then(|| self.chances(point)).flatten();
        if let Some(chances) = self.constant.as_ref().or(varying.as_ref()) {
            point[self.slot] = random.choice(&chances.row(point[self.slot] as usize - 1)) as f64 + 1.0;
        }
    }
}
