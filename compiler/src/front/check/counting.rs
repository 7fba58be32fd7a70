//! `markov(T)` with an unknown T. The transitions are counted in a controller's log, and its plant is then read again with
//! those numbers, so that every method and scenario has an ordinary chain.

use std::collections::BTreeMap;

use ctl_dsl::ast::{self, ControllerStatement as S};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::{Matrix, Time};

use super::Checker;
use crate::front::expr::{Slot, Tape, Term};
use crate::front::input::{DataFile, Log, Timing};
use crate::front::model::{Chain, Counted, Counts, Plant, Role, Signal, fault_in_row};
use crate::{Result, wording};

/// In continuous time, a mode that is left after a larger share of its rows jumps too quickly for the log to show its rates.
const COARSEST: f64 = 0.3;
/// By how much a row that is written to have its sum may miss it.
const ROUNDING: f64 = 1e-9;

fn term(chain: &Chain, i: usize, j: usize) -> Term {
    chain.terms[j * chain.count() + i]
}

/// The rows that differ.
fn rows(chain: &Chain) -> usize {
    if chain.is_independent { 1 } else { chain.count() }
}

fn free_columns(chain: &Chain, i: usize) -> Vec<usize> {
    (0..chain.count()).filter(|&j| term(chain, i, j).number().is_none()).collect()
}

fn known_entries(chain: &Chain) -> Matrix {
    Matrix::from_fn(chain.count(), chain.count(), |i, j| term(chain, i, j).number().unwrap_or(0.0))
}

impl<'a> Checker<'a> {
    pub fn is_counted(&self, plant: &Plant, chain: &Chain) -> bool {
        Tape::new(&self.graph, &chain.terms).reads(&plant.slots(Role::is_unknown)).is_some()
    }

    /// Refuses transitions that counting cannot give. Returns some to stand in for them.
    pub fn countable(&self, plant: &Plant, chain: &Chain) -> Result<Matrix> {
        let refusal = |message: &str| {
            Diagnostic::new(Code::Value, chain.span, message)
                .help("write `markov(T)` with `unknown T[2, 2];`, or give some entries, as in `markov([1 - a, a; 0, 1])`")
        };
        let tape = Tape::new(&self.graph, &chain.terms);
        if chain.has_unknowns() || tape.reads_other_than(&plant.slots(Role::is_unknown)).is_some() {
            return Err(refusal("beside an `unknown`, transitions can have only constants in them"));
        }
        let generic: Vec<f64> =
            (0..plant.slot_count).map(|slot| (2.0 + slot as f64).sqrt().recip()).collect();
        let values = Matrix::from_columns(chain.count(), chain.count(), tape.at(&generic));
        let total = f64::from(plant.time == Time::Discrete);
        let mut guess = known_entries(chain);
        let mut used: Vec<Slot> = Vec::new();
        for i in 0..chain.count() {
            let free = free_columns(chain, i);
            let own: Vec<Slot> =
                free.iter().filter_map(|&j| self.graph.slot_read(term(chain, i, j))).collect();
            let completes =
                own.len() + 1 == free.len() && (values.row(i).iter().sum::<f64>() - total).abs() < ROUNDING;
            let is_shared =
                |(place, slot): (usize, &Slot)| used.contains(slot) || own[..place].contains(slot);
            let is_stuck = plant.time == Time::Continuous && !free.is_empty() && !free.contains(&i);
            if !(own.len() == free.len() || completes)
                || is_stuck
                || (i < rows(chain) && own.iter().enumerate().any(is_shared))
            {
                return Err(refusal(
                    "to be counted, each entry must be a constant, an unknown of its own, or what the rest of its row leaves",
                ));
            }
            used.extend(own);
            let lacking = total - guess.row(i).iter().sum::<f64>();
            match plant.time {
                Time::Discrete => {
                    free.iter().for_each(|&j| guess[(i, j)] = lacking.max(0.0) / free.len() as f64)
                }
                Time::Continuous if free.is_empty() => {}
                Time::Continuous => guess[(i, i)] = lacking,
            }
            if let Some((fault, help)) = fault_in_row(&guess, i, plant.time, false) {
                return Err(
                    Diagnostic::new(Code::Value, chain.span, format!("row {} {fault}", i + 1)).help(help)
                );
            }
        }
        let is_partly_used = |signal: &&Signal| {
            signal.slots.clone().any(|slot| used.contains(&slot))
                && !signal.slots.clone().all(|slot| used.contains(&slot))
        };
        if let Some(Signal { port, .. }) = plant.with_role(Role::is_unknown).find(is_partly_used) {
            return Err(refusal(&format!(
                "these transitions have only some entries of `{}`",
                port.name.text
            )));
        }
        let is_rival = |(_, other): &(&Signal, &Chain)| {
            other.span != chain.span && Tape::new(&self.graph, &other.terms).reads(&used).is_some()
        };
        match plant.chains().find(is_rival) {
            Some((_, other)) => {
                Err(refusal("two chains cannot share an unknown").label(other.span, "the other"))
            }
            None => Ok(guess),
        }
    }

    /// If the plant has such transitions: their counts, and the plant with their values. That the log cannot be read matters
    /// only to a design, since a scenario may be about to record it.
    pub fn count_transitions(
        &mut self,
        controller: &ast::Controller,
        (syntax, plant): (&'a ast::Plant, &Plant),
    ) -> Result<Option<(Result<Counted>, Plant)>> {
        let chains: Vec<_> =
            plant.declared_chains().filter(|(_, chain)| self.is_counted(plant, chain)).collect();
        let Some((first, chain)) = chains.first() else { return Ok(None) };
        let path = controller.statements.iter().find_map(|statement| match &statement.kind {
            S::Data { role: None, path, .. } => Some(path),
            _ => None,
        });
        let file = path.map_or_else(
            || Err(needs_log(controller.name.span, first, chain)),
            |path| self.files.open_log(path),
        );
        let counted = file.and_then(|file| count(plant, &chains, file));

        let mut values = vec![f64::NAN; plant.slot_count];
        for (index, (_, chain)) in chains.iter().enumerate() {
            let estimate = counted
                .as_ref()
                .map_or_else(|_| chain.transitions.clone(), |own| own.chains[index].estimate());
            for (&term, &value) in chain.terms.iter().zip(estimate.as_slice()) {
                self.graph.slot_read(term).into_iter().for_each(|slot| values[slot] = value);
            }
        }
        let learnt =
            plant.with_role(Role::is_unknown).filter(|unknown| !values[unknown.slots.start].is_nan());
        let learnt: BTreeMap<_, _> =
            learnt.map(|own| (own.port.name.text.clone(), values[own.slots.clone()].to_vec())).collect();
        Ok(Some((counted, self.plant(syntax, learnt)?)))
    }
}

fn needs_log(controller: Span, signal: &Signal, chain: &Chain) -> Diagnostic {
    let name = &signal.port.name.text;
    Diagnostic::new(
        Code::Statement,
        controller,
        format!("this controller has no log to count the transitions of `{name}` in"),
    )
    .label(chain.span, "these are unknown")
    .help(format!("add one with a column `{name}`, as in `data \"log.csv\";`"))
}

fn count(plant: &Plant, chains: &[(&Signal, &Chain)], file: DataFile) -> Result<Counted> {
    let names: Vec<String> = chains.iter().map(|(signal, _)| signal.port.name.text.clone()).collect();
    let labels: Vec<Vec<&str>> =
        chains.iter().map(|(_, chain)| chain.labels.iter().map(|label| &*label.text).collect()).collect();
    let timing = if plant.time == Time::Discrete { Timing::Checked } else { Timing::Needed };
    let log = file.labelled_columns(&names, &labels, timing)?;
    let each =
        chains.iter().enumerate().map(|(column, &chain)| counts(chain, (&file, &log, column), plant.time));
    Ok(Counted { chains: each.collect::<Result<_>>()?, file, log })
}

fn counts(
    (signal, chain): (&Signal, &Chain),
    (file, log, column): (&DataFile, &Log, usize),
    time: Time,
) -> Result<Counts> {
    let name = &signal.port.name;
    let fault = |message: String, help: &str| {
        Err(file
            .fault(&message, help)
            .label(name.span, format!("its values are {}", wording::names(chain.values()))))
    };
    let known = known_entries(chain);
    let free: Vec<Vec<usize>> = (0..chain.count()).map(|i| free_columns(chain, i)).collect();
    let mut jumps = Matrix::zeros(rows(chain), chain.count());
    let mut seen = vec![false; chain.count()];
    let mut last = chain.is_independent.then_some(0);
    for (row, line) in log.lines.iter().enumerate() {
        let value = log.values[(row, column)];
        let place = value - chain.first as f64;
        if place.fract() != 0.0 || !(0.0..chain.count() as f64).contains(&place) {
            let help = format!("write each by its label, or by its number from {} on", chain.first);
            return fault(
                format!(
                    "on line {line}, `{}` is {}, which is none of its values",
                    name.text,
                    wording::number(value)
                ),
                &help,
            );
        }
        let now = place as usize;
        if let Some(from) = last {
            if time == Time::Discrete && known[(from, now)] == 0.0 && !free[from].contains(&now) {
                let message = format!(
                    "on line {line}, `{}` becomes {}, which the model gives no probability there",
                    name.text,
                    chain.label(now)
                );
                return fault(message, "make that entry an `unknown` too, or mend the log");
            }
            jumps[(from, now)] += 1.0;
        }
        seen[now] = true;
        last = Some(if chain.is_independent { 0 } else { now });
    }

    let is_open = |&i: &usize| if chain.is_independent { free[i].contains(&i) } else { free[i].len() > 1 };
    if let Some(i) = (0..chain.count()).filter(is_open).find(|&i| !seen[i]) {
        let help = "record for longer, or write that mode's transitions as constants";
        return fault(format!("`{}` is never {} in it", name.text, chain.label(i)), help);
    }
    for i in (0..chain.count()).filter(is_open).filter(|_| !chain.is_independent) {
        let label = chain.label(i);
        let left: f64 = free[i].iter().filter(|&&j| j != i).map(|&j| jumps[(i, j)]).sum();
        if left == 0.0 {
            let message = format!(
                "`{}` is never seen to leave {label}, so the log does not show how long that lasts",
                name.text
            );
            return fault(
                message,
                "record for longer; or write that row as constants, as `0, 1` for a fault that stays",
            );
        } else if time == Time::Continuous && left > COARSEST * jumps.row(i).iter().sum::<f64>() {
            let message =
                format!("`{}` leaves {label} too quickly for its rows to show the rates", name.text);
            return fault(message, "record with a shorter time between the rows");
        }
    }
    let step = match (time, log.pace.step) {
        (Time::Continuous, None) => {
            return fault("its times are not evenly spaced".to_owned(), "record the mode at one period");
        }
        (Time::Continuous, step) => step,
        (Time::Discrete, _) => None,
    };
    // A row with one free entry has nothing to count.
    free.iter()
        .enumerate()
        .filter(|(i, free)| free.len() == 1 && *i < rows(chain))
        .for_each(|(i, free)| jumps[(i, free[0])] = jumps[(i, free[0])].max(1.0));
    Ok(Counts { name: name.clone(), jumps, known, free, step })
}
