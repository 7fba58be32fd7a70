//! What the search asks of the plant, answered from its model or from logs. A gain here is that of all inputs.

use ctl_dsl::Diagnostic;
use ctl_numerics::{Matrix, Time};

use super::METHOD;
use super::players::Player;
use crate::certify::Claim;
use crate::front::model::{Feature, Role, Task};
use crate::lower::identify::record::{no_such, nothing_to_learn, optional_data};
use crate::problem::refusals::refusal;
use crate::synth::Options;
use crate::synth::data::unknowns::nothing_to_estimate;
use crate::synth::data::windows::{Products, Windowed, window_length};
use crate::{Result, wording};

/// One log of all inputs, or one for each player with only its own.
pub struct Logs<'a> {
    all: Vec<Windowed<'a>>,
    pub is_distributed: bool,
}

pub struct Plant<'l> {
    /// From logs, these two are a linear regression's, and serve the certificate alone.
    pub a: Matrix,
    pub b: Matrix,
    /// For each log: its products, and what picks its inputs out of all.
    logs: Vec<(Products<'l>, Matrix)>,
    pub state_sizes: Option<Vec<f64>>,
    pub claims: Vec<Claim>,
}

impl<'a> Logs<'a> {
    pub fn read(task: &Task<'a>, players: &[Player], options: &Options) -> Result<Self> {
        let (own, names, length) =
            (&task.controller.named_data, task.plant.entry_names(Role::is_input), window_length(options)?);
        let Some((_, first)) = own.first() else {
            let data = optional_data(task, METHOD.name)?;
            nothing_to_estimate(options, if data.is_none() { &["window"] } else { &[] })?;
            let all = data.into_iter().map(|data| Windowed::read(task, data, names.clone(), length));
            return Ok(Self { all: all.collect::<Result<_>>()?, is_distributed: false });
        };
        if !task.has(Feature::Unknown) {
            return Err(nothing_to_learn(first));
        } else if let Some(shared) = &task.controller.data {
            return Err(refusal(
                METHOD.name,
                shared.span,
                "there is one log for all players, or one for each",
                "remove either this or the players' own",
            ));
        }
        let read = |player: &Player| {
            let (name, cost) = (&player.written.name, player.written.cost.span);
            let (_, data) = own.iter().find(|(owner, _)| owner.text == name.text).ok_or_else(|| {
                refusal(
                    METHOD.name,
                    name.span,
                    "if one player has its own log, all need one",
                    "add `data \"log.csv\";`, recorded while only this player probed",
                )
            })?;
            if !player.cross.is_zero() {
                return Err(refusal(
                    METHOD.name,
                    cost,
                    "a player with its own log cannot weigh another's input",
                    "remove that term, or give one log of all inputs",
                ));
            }
            let inputs = (0..player.picker.rows())
                .filter_map(|i| player.picker.row(i).iter().position(|&entry| entry == 1.0));
            Windowed::read(task, data, inputs.map(|j| names[j].clone()).collect(), length)
        };
        Ok(Self { all: players.iter().map(read).collect::<Result<_>>()?, is_distributed: true })
    }

    pub fn warnings(&self) -> Vec<Diagnostic> {
        self.all.iter().flat_map(|log| log.record.warnings()).collect()
    }

    pub fn plant(&self, task: &Task, players: &[Player], gain: &Matrix) -> Result<Plant<'_>> {
        let known = task.dynamics(&task.operating_point())?;
        let mut plant = Plant {
            a: known.state,
            b: known.input,
            logs: Vec::new(),
            state_sizes: self.all.first().map(Windowed::state_sizes),
            claims: Vec::new(),
        };
        let (mut closed, mut b) = (&plant.a * 0.0, &plant.b * 0.0);
        for (log, player) in self.all.iter().zip(players) {
            let (products, picker) = (
                log.products(log, 0.0),
                if self.is_distributed { player.picker.clone() } else { Matrix::identity(gain.rows()) },
            );
            plant.claims.push(products.excitation()?);
            let [drift, push] = log.linear_model()?;
            closed = closed + (drift - &push * &picker * gain) * (self.all.len() as f64).recip();
            b = b + push * &picker;
            plant.logs.push((products, picker));
        }
        if let Some(first) = self.all.first() {
            (plant.a, plant.b) = (closed + &b * gain, b);
            plant.claims.extend(self.all.iter().find_map(|log| log.record.assumption()));
            plant.claims.extend(
                self.is_distributed
                    .then(|| Claim::assumed("while a player's log was taken, the others played their laws")),
            );
            plant.claims.push(Claim::assumed(format!(
                "the plant is linear, and as {} shows it",
                wording::count(first.record.rows(), "row", "rows")
            )));
        }
        Ok(plant)
    }
}

impl Plant<'_> {
    pub fn is_known(&self) -> bool {
        self.logs.is_empty()
    }

    fn log_of(&self, player: usize) -> Option<&(Products<'_>, Matrix)> {
        self.logs.get(player).or(self.logs.first())
    }

    /// X with LᵀX + XL = −W, whether or not the loop L is stable; and BᵀX.
    pub fn evaluate(&self, player: usize, gain: &Matrix, w: &Matrix) -> Result<Option<[Matrix; 2]>> {
        if let Some((products, picker)) = self.log_of(player) {
            return products
                .evaluate(&(picker * gain), w)
                .map(|[x, coupling]| Some([x, picker.t() * coupling]));
        }
        let (closed, identity) = ((&self.a - &self.b * gain).t(), Matrix::identity(w.rows()));
        let entries = (identity.kron(&closed) + closed.kron(&identity)).solve(&-Matrix::column(w.as_slice()));
        let x = entries
            .map(|entries| Matrix::from_columns(w.rows(), w.rows(), entries.as_slice().to_vec()).symmetric());
        Ok(x.map(|x| [x.clone(), self.b.t() * x]))
    }

    pub fn needs_stable_loop(&self, task: &Task, gain: &Matrix) -> Result<()> {
        let poles = (&self.a - &self.b * gain).eigenvalues().unwrap_or_default();
        if !poles.is_empty() && Time::Continuous.stability_margin(&poles) > 0.0 {
            return Ok(());
        }
        let pole = poles
            .first()
            .map_or(String::new(), |&pole| format!(": it has a pole at {}", wording::pole(pole)));
        let message = format!("no cost explains these laws, since their loop is not stable{pole}");
        Err(Diagnostic::new(no_such(task), task.span(), message)
            .help("check the gains and their signs; a law is written `play u = -K * y;`"))
    }

    /// B, or as much of it as the player's log shows through a cost that weighs the states alike in these units.
    pub fn input_matrix(&self, player: usize, gain: &Matrix, units: &[f64]) -> Result<Matrix> {
        let Some((products, picker)) = self.log_of(player) else { return Ok(self.b.clone()) };
        let weight = Matrix::diagonal(&Vec::from_iter(units.iter().map(|unit| unit.powi(-2))));
        let [x, coupling] = products.evaluate(&(picker * gain), &weight)?;
        x.solve(&(coupling.t() * picker))
            .filter(|_| x.is_definite())
            .ok_or_else(|| products.too_rough("by its products the loop is not stable"))
    }

    /// LᵀX + XL
    pub fn drift(&self, player: usize, gain: &Matrix, b: &Matrix, x: &Matrix) -> Result<Matrix> {
        match self.log_of(player) {
            Some((products, picker)) => products.drift(&(picker * gain), &(b * picker.t()), x),
            None => Ok(Time::Continuous.change(&(&self.a - &self.b * gain), x)),
        }
    }
}
