//! H∞ control by Riccati equations, in either kind of time.
//!
//! One game between the input and the disturbance gives the state feedback. From outputs, that game turns the problem into
//! one of estimating its input, which is the same game on the transposed plant (Doyle, Glover, Khargonekar and Francis, 1989).

mod game;
mod reduction;
mod singular;

use crate::peak_gain::System;
use crate::riccati::Solution;
use crate::{Matrix, Time};

/// The least level is found to this factor.
pub const BISECTED: f64 = 1.001;

/// x⁺ or ẋ = Ax + Bu + Ew, z = Cx + Du + Fw.
#[derive(Clone)]
pub struct Plant {
    pub time: Time,
    pub a: Matrix,
    pub b: Matrix,
    pub e: Matrix,
    pub c: Matrix,
    pub d: Matrix,
    pub f: Matrix,
    /// y, on x and on w. Without them the state is known.
    pub sensors: Option<[Matrix; 2]>,
}

pub enum Law {
    /// With its storage function.
    OnState(Solution),
    OnOutputs(Compensator),
}

#[derive(Clone)]
pub struct Compensator {
    /// From y to u.
    pub system: System,
    /// How its state moves with the input, as an observer's does. The system has that part for its own output.
    pub on_input: Matrix,
}

impl Plant {
    /// The central law, if some law has a gain below `level`.
    pub fn law(&self, level: f64) -> Option<Law> {
        let plant = self.against(level);
        let control = plant.saddle()?;
        let Some(sensors) = &plant.sensors else { return control.state_feedback(&plant).map(Law::OnState) };
        let (dual, root) = control.estimation(&plant, sensors)?;
        let [gain, direct] = dual.saddle()?.full_information(&dual)?.map(|part| part.t());

        // With the innovation ν = y − Ĉx̂, the estimate moves by Âx̂ + Bu + gain · ν, and −root · u = Ĉₛx̂ + direct · ν.
        let [a, sensed, wanted] = [&dual.a, &dual.b, &dual.e].map(Matrix::t);
        let c = root.solve(&(&direct * &sensed - wanted))?;
        let d = root.solve(&-direct)?;
        let system = System { a: a - &gain * sensed + &self.b * &c, b: gain + &self.b * &d, c, d };
        Some(Law::OnOutputs(Compensator { system, on_input: self.b.clone() }))
    }

    /// The least at which there is a law, by bisection; or `floor`, if it lies below that.
    pub fn least_level(&self, floor: f64) -> Option<f64> {
        let has_law = |level: f64| self.law(level).is_some();
        // The steps grow, since the guess is nearly always within a decade.
        let guess = self.typical_gain().max(floor);
        let levels = [1.0, 4.0, 1e2, 1e4, 1e8].map(|factor| factor * guess);
        let first = levels.iter().position(|&level| has_law(level))?;
        let (mut low, mut high) = (levels[first.saturating_sub(1)], levels[first]);
        while low == high && high > floor {
            low = (0.125 * high).max(floor);
            high = if has_law(low) { low } else { high };
        }
        while high > BISECTED * low {
            let middle = (low * high).sqrt();
            *(if has_law(middle) { &mut high } else { &mut low }) = middle;
        }
        Some(high)
    }

    /// Whether there is a reason why no law has a gain below `level`. That a solver fails is none, and only a side of the
    /// problem that is regular can give one.
    pub fn is_out_of_reach(&self, level: f64) -> bool {
        let plant = self.against(level);
        // Not even an input that sees the state and the disturbance would do.
        let is_lost = |plant: &Plant| {
            plant.saddle().map_or_else(|| plant.has_no_saddle(), |own| own.full_information(plant).is_none())
        };
        match (self.is_regular(), &plant.sensors) {
            ([true, _], None) => plant
                .saddle()
                .map_or_else(|| plant.has_no_saddle(), |own| own.state_feedback(&plant).is_none()),
            ([true, true], Some(sensors)) => {
                is_lost(&plant)
                    || plant
                        .saddle()
                        .and_then(|own| own.estimation(&plant, sensors))
                        .is_some_and(|(dual, _)| is_lost(&dual))
            }
            ([true, false], _) => is_lost(&plant),
            ([false, true], Some(_)) => is_lost(&self.transposed().against(level)),
            ([false, _], _) => false,
        }
    }

    /// The readings become the inputs, and z the disturbance.
    fn transposed(&self) -> Self {
        let [b, d] = self.readings().map(|part| part.t());
        Self {
            time: self.time,
            a: self.a.t(),
            b,
            e: self.c.t(),
            c: self.e.t(),
            d,
            f: self.f.t(),
            sensors: None,
        }
    }

    /// NaN unless the loop is stable.
    pub fn gain_under(&self, law: &Law) -> f64 {
        let closed = match law {
            Law::OnOutputs(law) => self.closed(&law.system),
            Law::OnState(Solution { k, .. }) => System {
                a: &self.a - &self.b * k,
                b: self.e.clone(),
                c: &self.c - &self.d * k,
                d: self.f.clone(),
            },
        };
        closed.peak_gain(self.time).unwrap_or(f64::NAN)
    }

    /// From w to z, with the compensator's state after the plant's.
    pub fn closed(&self, law: &System) -> System {
        let [on_states, on_causes] = self.readings();
        let [gain, direct] = [&on_states, &on_causes].map(|part| &law.d * part);
        System {
            a: Matrix::blocks(&[
                &[&(&self.a + &self.b * &gain), &(&self.b * &law.c)],
                &[&(&law.b * on_states), &law.a],
            ]),
            b: (&self.e + &self.b * &direct).above(&(&law.b * on_causes)),
            c: (&self.c + &self.d * gain).beside(&(&self.d * &law.c)),
            d: &self.f + &self.d * direct,
        }
    }

    fn readings(&self) -> [Matrix; 2] {
        self.sensors.clone().unwrap_or_else(|| [Matrix::identity(self.a.rows()), &self.e * 0.0])
    }

    /// With the disturbance in the unit in which the level is 1.
    pub fn against(&self, level: f64) -> Self {
        let sensors = self.sensors.as_ref().map(|[states, causes]| [states.clone(), causes * level.recip()]);
        Self { e: &self.e * level.recip(), f: &self.f * level.recip(), sensors, ..self.clone() }
    }
}
