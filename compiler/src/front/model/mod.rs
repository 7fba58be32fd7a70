//! The checked model: names resolved, shapes known, equations as graphs. Methods put their questions to a [`Task`].

mod approximation;
mod chain;
mod clues;
mod controller;
mod cost;
mod counts;
mod delayed;
mod economic;
mod equilibrium;
mod estimated;
mod features;
mod field;
mod given;
mod idle;
mod limits;
mod linear;
mod noise_shifts;
mod nonlinear;
mod params;
mod plant;
mod precision;
mod readings;
mod scenario;
mod start;
mod task;
mod tracked;
mod tracking;
mod transfer;
mod value;

use ctl_dsl::Span;

use super::expr::Graph;
pub use chain::{Chain, Detector, fault_in_row};
pub use clues::{Clusters, Situations};
pub use controller::*;
pub use cost::Quadratic;
pub use counts::{Counted, Counts};
pub use delayed::{Delayed, Past, periods};
pub use economic::Kink;
pub use equilibrium::{Balance, Condition, Roots};
pub use features::Feature;
pub use field::{Field, Reading};
pub use given::{GivenLaw, LawFilter};
pub use limits::{Chance, LinearLimit};
pub use linear::{Affine, no_derivative, overflow};
pub use params::{Group, vertices};
pub use plant::*;
pub use precision::Precision;
pub use scenario::*;
pub use start::{Draw, Start};
pub use task::{Point, Task};
pub use transfer::{Branch, Ratio, Transfer};
pub use value::{Grid, Value};

/// The relative error that is forgiven in an equilibrium, so that one typed to six digits counts.
pub const AS_TYPED: f64 = 1e-5;

pub struct Model {
    pub graph: Graph,
    /// Those that are declared; then for each controller that counts its transitions, its own.
    pub plants: Vec<Plant>,
    pub controllers: Vec<Controller>,
    pub scenarios: Vec<Scenario>,
}

/// A value, and the text that gave it.
#[derive(Clone, Copy, Debug)]
pub struct Placed<T> {
    pub value: T,
    pub span: Span,
}

impl Model {
    #[cfg(feature = "cli")]
    pub fn declared_plants(&self) -> &[Plant] {
        let counted = self.controllers.iter().filter(|controller| controller.counted.is_some());
        &self.plants[..self.plants.len() - counted.count()]
    }

    pub fn tasks(&self) -> impl Iterator<Item = Task<'_>> {
        let graph = &self.graph;
        self.controllers.iter().map(move |controller| Task {
            graph,
            plant: &self.plants[controller.plant],
            controller,
            settled: &[],
            is_designed_as_sampled: false,
            is_filtered: false,
            is_extended: false,
            ignores_idle_states: false,
            is_bilinear: false,
            learns_constants: false,
            has_linear_cost: false,
        })
    }
}
