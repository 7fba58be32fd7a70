//! The limits, tightened for each step of a plan.

use ctl_numerics::nearest_point::Limit;
use ctl_numerics::polytope::{Face, Polytope};
use ctl_numerics::{Matrix, Time, lyapunov, reciprocals};

use super::noise::Margins;
use super::sets::{self, Sets};
use super::{METHOD, needs};
use crate::Result;
use crate::certify::{Claim, greatest, least};
use crate::front::model::Role;
use crate::problem::refusals::under_this_gain;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::mpc::chance::{ChancePlant, Row};
use crate::synth::mpc::nominal::Nominal;
use crate::synth::{Figure, Progress};
use crate::tamper::tamper;

/// The frame is this many times as wide as the widest limit.
const FRAME: f64 = 100.0;

pub struct Tube<'t> {
    pub plant: &'t ChancePlant<'t>,
    pub k: &'t Matrix,
    margins: Margins,
    /// For each row: N_D, and its margin at each step from which it applies.
    tightened: Vec<(Option<usize>, Vec<f64>)>,
    /// For rows on the inputs and on the terminal state.
    most_discarded: Option<usize>,
}

/// The most that each input may be in size.
fn input_sizes(plant: &ChancePlant) -> Vec<f64> {
    let rows = Vec::from_iter(plant.rows.iter().filter(|row| row.has_input()));
    let all = Matrix::identity(plant.rest_input.rows());
    // The linear programs need inputs of like size.
    let unit = |j: usize| {
        let nearest = least(rows.iter().map(|row| row.margin / row.on_inputs[(0, j)].abs()));
        if nearest.is_normal() { nearest } else { 1.0 }
    };
    let units: Vec<f64> = (0..all.rows()).map(unit).collect();
    let set = Polytope::new(
        rows.iter().map(|row| Face { row: row.on_inputs.scaled(&[1.0], &units).row(0), bound: row.margin }),
    );
    (0..all.rows()).map(|j| units[j] * set.support(&all.row(j)).max(set.support(&(-&all).row(j)))).collect()
}

pub fn refuse_misfits(plant: &ChancePlant) -> Result<()> {
    let task = &plant.task;
    if let Some(row) =
        plant.rows.iter().find(|row| row.has_input() && (row.risk.is_some() || !row.on_states.is_zero()))
    {
        Err(row.refusal(
            METHOD.name,
            "an input in a chance constraint, or in a limit with a state",
            "limit the inputs by themselves, without `prob`",
        ))
    } else if let Some(row) = plant.rows.iter().find(|row| row.margin <= 0.0) {
        Err(row.refusal(
            METHOD.name,
            "a limit that zero is not inside",
            "write the plant and the log in deviations from a point within the limits",
        ))
    } else if let Some(span) = task.tape(&task.limit_terms()).reads(&task.plant.slots(Role::is_unknown)) {
        Err(Row { span, ..plant.rows[0].clone() }.refusal(
            METHOD.name,
            "an unknown in a limit",
            "keep it in `next` alone",
        ))
    } else if !Matrix::column(&input_sizes(plant)).is_finite() {
        Err(needs(task, METHOD.name, "a limit on each input, from both sides", "require abs(u) <= 1;"))
    } else if plant.rows.iter().all(Row::has_input) {
        Err(needs(task, METHOD.name, "a limit on a state", "require prob(x[1] <= 1) >= 0.9;"))
    } else {
        Ok(())
    }
}

impl<'t> Tube<'t> {
    pub fn new(
        plant: &'t ChancePlant<'t>,
        k: &'t Matrix,
        margins: Margins,
        discarded: impl Fn(Option<f64>) -> Option<usize>,
    ) -> Result<Self> {
        let most_discarded = discarded(plant.rows.iter().filter_map(Row::own_risk).reduce(f64::max));
        let tighten = |row: &Row| {
            let (count, first) =
                if row.has_input() { (most_discarded, 0) } else { (discarded(row.own_risk()), 1) };
            (count, margins.along(&row.under(k), count, plant.horizon)[first..first + plant.horizon].to_vec())
        };
        let tightened: Vec<_> = plant.rows.iter().map(tighten).collect();
        let widest: Vec<f64> =
            tightened.iter().map(|(_, margins)| greatest(margins.iter().copied())).collect();
        plant.tightened(&widest).map_err(under_this_gain)?;
        Ok(Self { plant, k, margins, tightened, most_discarded })
    }

    fn rows(&self, has_input: bool) -> impl Iterator<Item = (&Row, &(Option<usize>, Vec<f64>))> {
        self.plant.rows.iter().zip(&self.tightened).filter(move |(row, _)| row.has_input() == has_input)
    }

    /// In the plant's own coordinates.
    pub fn sets(&self, progress: Progress) -> Result<Sets> {
        let (plant, input_units) = (self.plant, input_sizes(self.plant));
        let b = &plant.equation.b * Matrix::diagonal(&input_units);
        let generators = b.beside(&self.margins.increment);
        let reach =
            lyapunov::solve(Time::Discrete, &self.margins.closed.t(), &(&generators * generators.t()));
        let units =
            reach.ok_or_else(|| ill_conditioned(&plant.task, "the tube's equations"))?.diagonal_scales();
        let (change, back) = (Matrix::diagonal(&reciprocals(&units)), Matrix::diagonal(&units));

        let widest = greatest(self.rows(false).map(|(row, _)| row.margin / row.on_states.norm()));
        // Those are in the plant's units, which may be unlike.
        let in_reach =
            greatest(self.rows(false).map(|(row, _)| row.margin / (&row.on_states * &back).norm()));
        let side = |i: usize| Face {
            row: Matrix::identity(units.len()).row(i),
            bound: FRAME * (widest / units[i]).min(FRAME * in_reach).max(1.0),
        };
        let frame = Polytope::new((0..units.len()).map(side).flat_map(|side| [side.mirrored(), side]));
        let at = |has_input: bool, step: usize| {
            Polytope::new(self.rows(has_input).map(|(row, (_, margins))| {
                Face {
                    row: if has_input {
                        &row.on_inputs * Matrix::diagonal(&input_units)
                    } else {
                        &row.on_states * &back
                    }
                    .row(0),
                    bound: row.margin - margins[step],
                }
            }))
        };
        let [states, inputs] =
            [false, true].map(|has_input| (0..plant.horizon).map(|step| at(has_input, step)).collect());
        let problem = sets::Problem {
            margins: self.margins.transformed(&change, &back),
            b: &change * b,
            k: self.k.scaled(&reciprocals(&input_units), &units),
            states,
            inputs,
            frame,
            discarded: self.most_discarded,
        };
        let sets = problem.solve(progress).map_err(|failure| sets::refusal(&plant.task, failure))?;
        let [terminal, first_step, needed] =
            [&sets.terminal, &sets.first_step, &sets.needed].map(|set| set.before(&change));
        let real = |vertex: &Vec<f64>| vertex.iter().zip(&units).map(|(entry, unit)| entry * unit).collect();
        Ok(Sets {
            terminal,
            first_step,
            needed,
            vertices: sets.vertices.iter().map(real).collect(),
            claims: sets.claims,
        })
    }

    /// For each step.
    pub fn limits(&self, nominal: &Nominal) -> Vec<Vec<Limit>> {
        let step = |step: usize| {
            let limit = |(row, (_, margins)): (&Row, &(_, Vec<f64>))| {
                nominal.limit(row, step + usize::from(!row.has_input()), row.margin - margins[step])
            };
            self.plant.rows.iter().zip(&self.tightened).map(limit).collect()
        };
        (0..self.plant.horizon).map(step).collect()
    }

    pub fn claim(&self, confidence: f64) -> Option<Claim> {
        let first =
            |(row, (count, margins)): (_, &(Option<usize>, Vec<f64>))| Some((row, (*count)?, margins[0]));
        let mut rows: Vec<_> = self.rows(false).filter_map(first).collect();
        tamper("margins", rows.iter_mut().map(|(.., margin)| margin));
        self.margins.claim(rows.into_iter(), confidence)
    }

    pub fn results(&self) -> [(&'static str, Figure); 3] {
        let table = |has_input: bool| {
            Figure::Matrix(
                Matrix::from_rows(&self.rows(has_input).map(|(_, (_, margins))| margins).collect::<Vec<_>>())
                    .t(),
            )
        };
        [
            (
                "discarded",
                Figure::Vector(self.rows(false).map(|(_, (count, _))| count.unwrap_or(0) as f64).collect()),
            ),
            ("state_tightening", table(false)),
            ("input_tightening", table(true)),
        ]
    }
}
