//! Readings that may be missing or have an input in them, and inputs that are told back.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::approximation::differs;
use super::{Observed, Point, Role, Task};
use crate::Result;
use crate::front::expr::{Slot, TIME};

impl<'a> Task<'a> {
    pub fn optional_readings(&self) -> impl Iterator<Item = &'a Observed> + use<'a> {
        self.measurements().filter(|observed| observed.is_optional())
    }

    /// For each of the stacked measurements, what it is an entry of.
    pub fn measured_entries(&self) -> Vec<&'a Observed> {
        self.measurements().flat_map(|observed| vec![observed; observed.width()]).collect()
    }

    /// The same for those of the plant's own response.
    pub fn sensed_entries(&self) -> Vec<&'a Observed> {
        self.measured_entries().into_iter().filter(|observed| observed.given.is_none()).collect()
    }

    /// The matrix that picks the inputs in `applied`, in the order of `observe`, out of the stacked inputs.
    pub fn applied_picker(&self) -> Matrix {
        let applied = self.controller.aims.applied().flat_map(|observed| &observed.terms);
        let applied: Vec<Option<Slot>> = applied.map(|&term| self.graph.slot_read(term)).collect();
        let inputs = self.plant.slots(Role::is_input);
        Matrix::from_fn(applied.len(), inputs.len(), |i, j| f64::from(applied[i] == Some(inputs[j])))
    }

    /// The first observed output with an input in it.
    pub fn feedthrough_output(&self) -> Option<&'a Observed> {
        let inputs = self.plant.slots(Role::is_input);
        self.measurements().find(|observed| self.tape(&observed.terms).reads(&inputs).is_some())
    }

    /// D: for each mode that the controller can tell, the slope of the stacked measurements in the inputs. None if no
    /// observed output has an input in it.
    pub fn feedthrough(&self) -> Result<Vec<Matrix>> {
        let Some(output) = self.feedthrough_output() else { return Ok(Vec::new()) };
        let name = &output.port.name;
        let refusal = |cause: &str| {
            let message = format!("`{}` contains an input, {cause}", name.text);
            Diagnostic::new(Code::Structure, name.span, message)
                .help("take the input's part off the reading yourself, and observe an output without it")
        };
        if self.controller.data.is_some() || !self.controller.named_data.is_empty() {
            return Err(refusal("and a log does not say whether that is the row's own or the last one"));
        }
        if !self.controller.aims.players.is_empty() || self.plant.population.is_some() {
            return Err(refusal("and a player's law acts on the readings of the moment"));
        }
        self.period().ok_or_else(|| self.needs_sample())?;

        let measured = self.linear(&self.measured_terms(), "an observed output")?;
        let slope = |point: &Point| measured.slope(point, &self.plant.slots(Role::is_input));
        let is_told = self.plant.mode().is_none_or(|(mode, _)| self.observed_at(mode).is_some());
        let modes = self.modes();
        let mut slopes = modes.iter().map(slope).collect::<Result<Vec<_>>>()?;
        let mut uncertain = self.plant.slots(|role| role.is_param() || role.is_noise() || role.is_unknown());
        let noises = self.plant.slots(Role::is_noise);
        uncertain.retain(|&slot| {
            !(noises.contains(&slot) && self.is_linearised_in(&self.measured_terms(), &[slot]))
        });
        for (mode, own) in modes.iter().zip(&slopes) {
            for mut moved in self.delays(mode) {
                // Uneven steps, so that the entries' effects do not cancel.
                for slot in uncertain.iter().copied().chain([TIME]) {
                    moved[slot] += (slot as f64 + 2.0).sqrt().recip() * moved[slot].abs().max(1.0);
                }
                let known = if is_told { own } else { &slopes[0] };
                if !slope(&moved).is_ok_and(|other| !differs(&other, known)) {
                    return Err(refusal("with a factor that is not constant, or set by an observed mode"));
                }
            }
        }
        if slopes.iter().all(|other| *other == slopes[0]) || !is_told {
            slopes.truncate(1);
        }
        Ok(slopes)
    }
}
