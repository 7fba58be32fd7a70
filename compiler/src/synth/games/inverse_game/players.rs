//! Each player's law and the known part of its cost, as matrices.

use ctl_numerics::Matrix;
use ctl_numerics::regression::Fit;

use super::METHOD;
use crate::Result;
use crate::front::expr::{Slot, Tape, Term};
use crate::front::model::{self, Role, Task, no_derivative};
use crate::problem::refusals::refusal;
use crate::synth::data::unknowns::constant_gain;

pub struct Player<'a> {
    pub written: &'a model::Player,
    /// Picks its inputs out of all, in the order of its laws.
    pub picker: Matrix,
    /// Its view y = Cx, its law u = −Ky, and F = KC.
    pub c: Matrix,
    pub k: Matrix,
    pub f: Matrix,
    /// Its weight on its own inputs, and that on all the others'.
    pub r: Matrix,
    pub cross: Matrix,
    /// Its weight on the state is the first, plus the second times the open weights.
    known: Matrix,
    parts: Matrix,
}

impl<'a> Player<'a> {
    pub fn all(task: &Task<'a>) -> Result<Vec<Self>> {
        let (written, inputs) = (&task.controller.aims.players, task.plant.slots(Role::is_input));
        let picker = |player: &model::Player| {
            let own = player
                .laws
                .iter()
                .filter_map(|law| task.plant.signal(&law.input.text))
                .flat_map(|input| input.slots.clone());
            let own: Vec<Slot> = own.collect();
            Matrix::from_fn(own.len(), inputs.len(), |i, j| f64::from(own[i] == inputs[j]))
        };
        let pickers: Vec<Matrix> = written.iter().map(picker).collect();
        written
            .iter()
            .zip(&pickers)
            .map(|(player, picker)| Self::new(task, player, picker.clone(), &pickers))
            .collect()
    }

    fn new(task: &Task, written: &'a model::Player, picker: Matrix, pickers: &[Matrix]) -> Result<Self> {
        let ([c, k], span) = (law(task, written)?, written.cost.span);
        let wrong = |message: &str, help: &str| Err(refusal(METHOD.name, span, message, help));
        let (tape, origin, n) = (task.tape(&[written.cost.value]), task.operating_point(), c.cols());
        let signals = [task.plant.slots(Role::is_state), task.plant.slots(Role::is_input)].concat();

        let weight = |open: Option<Slot>| {
            let mut point = origin.clone();
            open.inspect(|&slot| point[slot] = 1.0);
            Ok(tape.hessian(&point, &signals).map_err(no_derivative)? * 0.5)
        };
        if tape
            .reads_other_than(&[&signals[..], &written.open_weights].concat())
            .or(tape.beyond(&signals, 2..=2))
            .or(tape.beyond(&written.open_weights, 0..=1))
            .is_some()
        {
            return wrong(
                "a cost is a sum of squares of the state and the inputs",
                "write it as `quad(x, ?) + quad(u1, R1) + quad(u2, R2)`",
            );
        }
        let whole = weight(None)?;
        let (known, on_inputs) = (whole.block(0..n, 0..n), whole.block(n..signals.len(), n..signals.len()));
        let own_part = |picker: &Matrix| (picker.t() * picker).quad(&on_inputs);
        let separate = pickers.iter().fold(&on_inputs * 0.0, |sum, picker| sum + own_part(picker));
        let r = picker.t().quad(&on_inputs);
        if whole != known.block_diagonal(&separate) {
            return wrong(
                "a cost cannot multiply a player's input by the state or by another's",
                "weigh each by itself, as in `quad(x, ?) + quad(u1, R1) + quad(u2, R2)`",
            );
        } else if !r.is_definite() {
            return wrong(
                "a player's weight on its own inputs must be positive definite",
                "add one, as in `+ quad(u1, 1)`; it sets the scale of the weight that is found",
            );
        }
        let changes = written
            .open_weights
            .iter()
            .map(|&slot| Ok(weight(Some(slot))? - &whole))
            .collect::<Result<Vec<Matrix>>>()?;
        let parts = Matrix::from_rows(
            &changes.iter().map(|change| change.block(0..n, 0..n).as_slice().to_vec()).collect::<Vec<_>>(),
        )
        .t();
        let is_free = changes.len() == n * (n + 1) / 2
            && Fit::new(&parts, &Matrix::zeros(n * n, 1)).is_some_and(|fit| fit.excitation.least() > 1e-9);
        if !is_free || changes.iter().any(|change| !change.row_range(n..signals.len()).is_zero()) {
            return wrong(
                "the weight to find is on the whole state",
                "write one `quad(x, ?)`, or for several states `quad([a; b], ?)`",
            );
        }
        Ok(Self { written, f: &k * &c, c, k, r, cross: &on_inputs - own_part(&picker), picker, known, parts })
    }

    /// What the `?` must be for the whole weight on the state to be `q`.
    pub fn open_weights(&self, q: &Matrix) -> Vec<f64> {
        let fit = Fit::new(&self.parts, &Matrix::column((q - &self.known).as_slice()));
        fit.map_or_else(|| vec![f64::NAN; self.parts.cols()], |fit| fit.coefficients.as_slice().to_vec())
    }
}

/// C and K.
fn law(task: &Task, player: &model::Player) -> Result<[Matrix; 2]> {
    let (first, point) = (task.plant.slot_count, task.operating_point());
    let seen: Vec<Term> =
        player.observed.iter().flat_map(|observed| observed.terms.iter().copied()).collect();
    let c = task.linear(&seen, "an observed output")?.at(&point)?.state;
    if task.tape(&seen).reads(&task.plant.slots(Role::is_unknown)).is_some() || !c.has_independent_rows() {
        let message = "what a player observes must be known, and no entry may follow from the others";
        return Err(refusal(
            METHOD.name,
            player.observed[0].port.name.span,
            message,
            "observe states, or independent combinations of them",
        ));
    }
    let (slots, origin) = (Vec::from_iter(first..first + seen.len()), vec![0.0; first + seen.len()]);
    let (cuts, mut k) = (Vec::from_iter(seen.iter().copied().zip(first..)), Matrix::zeros(0, seen.len()));
    for law in &player.laws {
        let rows =
            constant_gain(&Tape::cut(task.graph, &law.terms, &cuts), &origin, &slots)?.ok_or_else(|| {
                refusal(
                    METHOD.name,
                    law.span,
                    "a law is a constant matrix times what its player observes",
                    "write it as `-K * y`, with the names that `observe` has",
                )
            })?;
        k = k.above(&rows);
    }
    Ok([c, k])
}
