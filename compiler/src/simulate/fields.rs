//! The random fields of a run. Each is drawn once, on a grid over the box that pilot runs explore.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::field::Table;
use ctl_numerics::formula::scatter;
use ctl_numerics::random::Random;

use super::Simulation;
use super::run::Run;
use crate::Result;
use crate::front::expr::{Graph, Slot, Tape};
use crate::front::model::Field;

/// The field changes where the runs go, so they are flown again until they stay in its box, at most this often.
const MOST_PILOT_PASSES: usize = 4;
/// A grid that misses more of the variance than this gives no fair picture of the field.
const MOST_MISSED: f64 = 0.25;

/// The two ends of each coordinate.
type Bounds = Vec<[f64; 2]>;

pub struct Terrain {
    positions: Tape,
    slots: Vec<Slot>,
    coordinates: usize,
    /// Without one, the field is at its mean.
    table: Option<(Bounds, Table)>,
}

/// One run's draw of a field.
pub struct Drawn {
    nodes: Vec<f64>,
    positions: Vec<f64>,
    deviations: Vec<f64>,
    /// In a pilot run, positions that it has passed.
    pub trail: Option<Vec<Vec<f64>>>,
}

impl Terrain {
    pub fn new(graph: &Graph, field: &Field) -> Self {
        Self {
            positions: field.positions(graph),
            slots: field.slots(),
            coordinates: field.coordinates(),
            table: None,
        }
    }

    pub fn draw(&self, random: &mut Random) -> Drawn {
        Drawn {
            nodes: self.table.as_ref().map_or_else(Vec::new, |(_, table)| table.draw(random)),
            positions: vec![0.0; self.slots.len() * self.coordinates],
            deviations: vec![0.0; self.slots.len()],
            trail: None,
        }
    }

    /// Sets each reading of the field in `point`.
    pub fn read(&self, drawn: &mut Drawn, point: &mut [f64], values: &mut Vec<f64>) {
        self.positions.evaluate_into(point, values, &mut drawn.positions);
        if let Some((_, table)) = &self.table {
            table.interpolate(&drawn.nodes, &drawn.positions, &mut drawn.deviations);
            scatter(&drawn.deviations, &self.slots, point);
        }
    }

    /// Adds the positions last read to a pilot run's trail.
    pub fn mark(&self, drawn: &mut Drawn) {
        if let Some(trail) = &mut drawn.trail {
            let finite = drawn
                .positions
                .chunks(self.coordinates)
                .filter(|position| position.iter().all(|value| value.is_finite()));
            trail.extend(finite.map(<[f64]>::to_vec));
        }
    }
}

/// Where pilot runs have read one field.
#[derive(Default)]
struct Survey {
    /// The box of each run.
    boxes: Vec<Bounds>,
    sample: Vec<Vec<f64>>,
}

impl Survey {
    fn add(&mut self, trail: &[Vec<f64>]) {
        let Some(first) = trail.first() else { return };
        let ends = |axis: usize| {
            trail.iter().fold([first[axis]; 2], |[low, high], position| {
                [low.min(position[axis]), high.max(position[axis])]
            })
        };
        self.boxes.push((0..first.len()).map(ends).collect());
        if self.sample.len() < 200 {
            self.sample.extend(trail.iter().step_by(trail.len().div_ceil(50)).cloned());
        }
    }

    /// The box of all runs, with each end moved out by this share of its distance from the median run's.
    fn bounds(&self, padding: f64) -> Bounds {
        let ends = |axis: usize| {
            let [lows, highs] = [0, 1].map(|end| {
                let mut all: Vec<f64> = self.boxes.iter().map(|own| own[axis][end]).collect();
                all.sort_by(f64::total_cmp);
                all
            });
            let (low, high, middle) = (lows[0], highs[highs.len() - 1], lows.len() / 2);
            let least = 0.05 * (high - low);
            [low - padding * (lows[middle] - low + least), high + padding * (high - highs[middle] + least)]
        };
        (0..self.boxes.first().map_or(0, Vec::len)).map(ends).collect()
    }

    fn lies_well_within(&self, bounds: &Bounds) -> bool {
        self.bounds(0.75).iter().zip(bounds).all(|(own, other)| other[0] <= own[0] && own[1] <= other[1])
    }
}

impl Simulation<'_> {
    pub(super) fn tabulate_fields(&mut self, graph: &Graph) -> Result<()> {
        for _ in 0..if self.plant.fields.is_empty() { 0 } else { MOST_PILOT_PASSES } {
            let (surveys, mut has_settled) = (self.survey(), true);
            for ((field, terrain), survey) in
                self.plant.fields.iter().zip(&mut self.motion.terrains).zip(surveys)
            {
                field.covariance(graph, &survey.sample)?;
                if survey.boxes.is_empty()
                    || terrain.table.as_ref().is_some_and(|(bounds, _)| survey.lies_well_within(bounds))
                {
                    continue;
                }
                let bounds = survey.bounds(1.5);
                let table = Table::new(&bounds, &mut field.kernel(graph));
                if table.missed > MOST_MISSED {
                    let message = format!(
                        "the runs cross too much of the field `{}` for it to be drawn on a grid",
                        field.name.text
                    );
                    return Err(Diagnostic::new(Code::Limit, field.name.span, message).help(
                        "check that the loop stays bounded; a field that changes many times within a step is better written as a `noise`",
                    ));
                }
                (terrain.table, has_settled) = (Some((bounds, table)), false);
            }
            if has_settled {
                break;
            }
        }
        Ok(())
    }

    fn survey(&self) -> Vec<Survey> {
        let mut surveys: Vec<Survey> = self.plant.fields.iter().map(|_| Survey::default()).collect();
        let mut run = Run::new(self);
        for index in 0..self.scenario.runs.clamp(16, 64) {
            run.start(index);
            run.fields().iter_mut().for_each(|drawn| drawn.trail = Some(Vec::new()));
            for step in 0..self.steps {
                run.act(step);
                run.advance(step);
            }
            surveys
                .iter_mut()
                .zip(run.fields())
                .for_each(|(survey, drawn)| survey.add(drawn.trail.as_deref().unwrap_or_default()));
        }
        surveys
    }
}
