//! Several modes as one chain, over every combination of their values.

use ctl_dsl::Span;
use ctl_dsl::ast::{self, Name};
use ctl_numerics::{Matrix, Time};

use super::Checker;
use super::scope::Selector;
use crate::front::expr::{Slot, Term};
use crate::front::model::{Chain, Grid, Plant, Port, Role, Signal};
use crate::{Result, capacity};

/// What a plant's scope knows of its modes.
#[derive(Default)]
pub struct Modes<'a> {
    pub declared: Vec<&'a ast::Chain>,
    /// The slot that expressions read, and the number of its values.
    pub joint: Option<(Slot, usize)>,
}

impl Checker<'_> {
    /// The value of the declared mode that has this slot, and what it does as an index. One of several is a function of
    /// their product, so that a design sees a single chain.
    pub fn mode_value(&mut self, name: &Name, own: Slot, span: Span) -> Result<(Grid, Selector)> {
        let declared = self.scope().modes.declared.clone();
        let mut total = 1;
        let mut count = 1;
        let mut stride = 1;
        for mode in declared.iter().rev() {
            let (values, _) = self.mode_labels(&mode.values)?;
            if mode.name.text == name.text {
                (count, stride) = (values, total);
            }
            total *= values;
            capacity::MODES.admit(total, mode.name.span)?;
        }
        let slot = match self.scope().modes.joint {
            Some((slot, _)) => slot,
            None if declared.len() == 1 => own,
            None => self.fresh_slots(1, span)?.start,
        };
        self.scope().modes.joint = Some((slot, total));
        let position = |joint: usize| Term::Number((joint / stride % count + 1) as f64);
        let value = match declared.len() {
            1 => self.graph.read(slot, span),
            _ => self.graph.select(slot, (0..total).map(position).collect(), span),
        };
        Ok((Grid::scalar(value), Selector::Mode { slot, count, stride, total }))
    }

    /// Puts the product of several modes in their place among the plant's signals.
    pub fn join_modes(&mut self, plant: &mut Plant) -> Result<()> {
        let modes = &self.scope().modes;
        let Some((slot, _)) = modes.joint.filter(|_| modes.declared.len() > 1) else { return Ok(()) };
        let is_mode = |signal: &Signal| matches!(signal.role, Role::Mode(_));
        let place = plant.signals.iter().position(is_mode).expect("there are several");
        plant.factors = plant.signals.extract_if(.., |signal| is_mode(signal)).collect();

        let mut product = Chain::single(plant.factors[0].port.name.span);
        product.terms = vec![Term::Number(f64::from(plant.time == Time::Discrete))];
        product.transitions = Matrix::scalar(f64::from(plant.time == Time::Discrete));
        let mut labels = vec![Vec::new()];
        for chain in plant.factors.iter().filter_map(|factor| factor.role.chain()) {
            product = self.both(&product, chain, plant.time)?;
            let longer = |earlier: &Vec<String>| {
                chain.values().into_iter().map(|value| [&earlier[..], &[value]].concat()).collect::<Vec<_>>()
            };
            labels = labels.iter().flat_map(longer).collect();
        }
        self.draw_detectors(plant, &mut product);
        let span = plant.factors[0].port.name.span;
        let joined = |parts: Vec<String>| Name { text: format!("({})", parts.join(", ")), span };
        product.labels = labels.into_iter().map(joined).collect();
        let name = joined(plant.factors.iter().map(|factor| factor.port.name.text.clone()).collect());
        let port = Port { name, size: 1, is_scalar: true };
        plant.signals.insert(place, Signal { port, slots: slot..slot + 1, role: Role::Mode(product) });

        let (_, product) = plant.mode().expect("it was just put there");
        let vertices = self.chain_vertices(plant, product)?.into_iter().map(|(_, matrix)| matrix).collect();
        if let Role::Mode(product) = &mut plant.signals[place].role {
            product.vertices = vertices;
        }
        Ok(())
    }

    /// Two independent chains as one, as [`Chain::joined`] has it. It lacks its labels and vertices.
    fn both(&mut self, slow: &Chain, fast: &Chain, time: Time) -> Result<Chain> {
        let (m, n) = (slow.count(), fast.count());
        let is_open = |chain: &Chain| chain.has_unknowns() || chain.varies();
        let span = if is_open(slow) { slow.span } else { fast.span };
        self.afford((m * n, m * n), 2, span)?;
        let entries = |i: usize, j: usize| (slow.terms[j / n * m + i / n], fast.terms[j % n * n + i % n]);
        let terms = Grid::from_fn(m * n, m * n, |i, j| {
            let (a, b) = entries(i, j);
            match time {
                Time::Discrete => self.graph.dot([(a, b)], span),
                Time::Continuous => {
                    self.graph.sum([(f64::from(i % n == j % n), a), (f64::from(i / n == j / n), b)], span)
                }
            }
        });
        // What is missing from a row may go to any of its `?`s. That is more than independent chains can do, and so safe.
        let is_unknown = |i: usize, j: usize| {
            let (a, b) = entries(i, j);
            let first = slow.unknown[i / n].contains(&(j / n));
            let second = fast.unknown[i % n].contains(&(j % n));
            let is_impossible = [(first, a), (second, b)].contains(&(false, Term::ZERO));
            (first || second) && !is_impossible
        };
        Ok(Chain {
            transitions: Chain::joined(&slow.transitions, &fast.transitions, time),
            terms: terms.terms.to_vec(),
            unknown: (0..m * n).map(|i| (0..m * n).filter(|&j| is_unknown(i, j)).collect()).collect(),
            ..Chain::single(span)
        })
    }
}
