//! The algebra of one stage, as the parts of the runtime's stagewise solver.
//!
//! It is written once, on symbols for everything. Each operation then goes to the earliest place that knows its operands:
//! to the *constants*, which are computed when a param or a tunable changes; to what is computed *once* in a step; to a
//! stage's *record*, which the Riccati sweep fills; or else to the part that needs it.

use ctl_numerics::stagewise::{Address, WRITTEN};
use ctl_runtime::stagewise::Part;

use super::Planner;
use super::limits::Limit;
use super::target::Target;
use crate::front::expr::{Binary, Unary};
use crate::program::trace::algebra::{
    congruent, moved, moved_rows, packed, selected, times, transposed, unpacked,
};
use crate::program::trace::{Expansion, Linearised, Rows, Wire, dot};

/// The point that a stage is linearised at.
pub struct Stage<'t> {
    /// The plan's window; zeros for a linear model.
    pub plan: Vec<Wire<'t>>,
    /// At this stage and at the next.
    pub told: [Vec<Wire<'t>>; 2],
}

pub struct Symbols<'t> {
    /// As the sweep has it, and the same as the other parts do. What they compute of it is not recorded.
    pub swept: Stage<'t>,
    pub present: Stage<'t>,
    /// What is told at the horizon's end.
    pub held: Vec<Wire<'t>>,
    pub disturbance: Vec<Wire<'t>>,
    /// The next stage's cost-to-go, packed.
    pub weight: Vec<Wire<'t>>,
    /// The two slices that a part may write.
    pub first: Vec<Wire<'t>>,
    pub second: Vec<Wire<'t>>,
}

/// What a part writes, and its value if it has one.
pub struct Written<'t> {
    pub part: Part,
    pub entries: Vec<(Wire<'t>, Address)>,
    pub value: Option<Wire<'t>>,
}

pub struct Algebra<'t> {
    /// The first is `Factor`, without its record.
    pub parts: Vec<Written<'t>>,
    /// What the sweep must know of the model.
    pub matrices: Vec<Wire<'t>>,
    pub motion: Rows<'t>,
    /// Of each row in the window, before it is divided by its size.
    pub slopes: Rows<'t>,
}

/// The input's curvature as L D Lᵀ.
struct Curvature<'t> {
    lower: Rows<'t>,
    inverse_pivots: Vec<Wire<'t>>,
}

impl<'t> Curvature<'t> {
    fn new(matrix: &Rows<'t>, floors: &[f64]) -> Self {
        let mut own = Self { lower: Vec::new(), inverse_pivots: Vec::new() };
        for (i, row) in matrix.iter().enumerate() {
            let reduced = own.forward(&row[..i]);
            let lower = own.divided(&reduced);
            let pivot = (row[i] - dot(&reduced, &lower)).binary(Binary::Max, Wire::Number(floors[i]));
            own.lower.push(lower);
            own.inverse_pivots.push(Wire::ONE / pivot);
        }
        own
    }

    /// L⁻¹x
    fn forward(&self, x: &[Wire<'t>]) -> Vec<Wire<'t>> {
        let mut solved = Vec::new();
        x.iter().zip(&self.lower).for_each(|(&entry, row)| solved.push(entry - dot(row, &solved)));
        solved
    }

    fn divided(&self, x: &[Wire<'t>]) -> Vec<Wire<'t>> {
        x.iter().zip(&self.inverse_pivots).map(|(&entry, &inverse)| entry * inverse).collect()
    }

    /// −L⁻ᵀx
    fn backward(&self, x: &[Wire<'t>]) -> Vec<Wire<'t>> {
        let mut solved = vec![Wire::ZERO; x.len()];
        for i in (0..x.len()).rev() {
            solved[i] = -x[i] - (i + 1..x.len()).map(|k| self.lower[k][i] * solved[k]).sum();
        }
        solved
    }
}

fn placed<'t>(values: &[Wire<'t>], slice: usize, first: usize) -> Vec<(Wire<'t>, Address)> {
    values.iter().zip(first..).map(|(&value, entry)| (value, [WRITTEN + slice, entry])).collect()
}

/// The gradient a step away from where a cost is expanded.
fn gradient_after<'t>(gradient: &[Wire<'t>], hessian: &Rows<'t>, step: &[Wire<'t>]) -> Vec<Wire<'t>> {
    moved(gradient, 1.0, &times(hessian, step))
}

/// Less the linear term that makes it least at a point where it has this gradient.
fn recentred<'t>(
    cost: Expansion<'t>,
    point: &[Wire<'t>],
    target: &[Wire<'t>],
    pull: &[Wire<'t>],
) -> Expansion<'t> {
    Expansion {
        value: cost.value - dot(pull, &moved(point, -1.0, target)),
        gradient: moved(&cost.gradient, -1.0, pull),
        ..cost
    }
}

impl Planner<'_> {
    /// `target` is that at the horizon's end, if the plan needs one.
    pub fn algebra<'t>(&self, symbols: &Symbols<'t>, target: Option<&Target<'t>>) -> Algebra<'t> {
        let Symbols { swept, present, first, weight, .. } = symbols;
        let (model, states, width) = (&self.model, self.model.states, self.model.width());
        let (x, u) = (Vec::from_iter(0..states), Vec::from_iter(states..width));

        // 1. The stage's matrices.
        let motion = model.motion(&swept.plan[..width], &swept.told[0]);
        let hessian = model.cost(&swept.plan[..width], &swept.told[0]).hessian;
        let slopes = model.excesses(&swept.plan, [&swept.told[0], &swept.told[1]]).slopes;
        let cost = self.stage_cost(
            &present.plan[..width],
            [&present.told[0], &symbols.held],
            &symbols.disturbance,
            target,
        );
        let cost_to_go = self.regulator.as_ref().map(|regulator| regulator.at(model, &symbols.held));
        let end = self.end_cost(&present.plan[width..], &symbols.held, cost_to_go, target);

        // 2. A step of the Riccati recursion. Each of `gains` is a column of K, in u = Kx.
        let whole = moved_rows(&hessian, 1.0, &congruent(&motion.slopes, &unpacked(weight)));
        let curvature = Curvature::new(&selected(&whole, &u, &u), &self.survey.floors);
        let reduced = Vec::from_iter(selected(&whole, &x, &u).iter().map(|column| curvature.forward(column)));
        let divided = Vec::from_iter(reduced.iter().map(|column| curvature.divided(column)));
        let gains = Vec::from_iter(divided.iter().map(|column| curvature.backward(column)));
        let before = x
            .iter()
            .map(|&i| (0..=i).map(|j| whole[i][j] - dot(&reduced[i], &divided[j])).collect())
            .collect();

        // 3. The passes.
        let (state, feedback) = (&first[..states], times(&transposed(&gains), &first[..states]));
        let rolled = [state, &feedback].concat();
        let next = moved(&self.gaps(&motion, symbols), 1.0, &times(&motion.slopes, &rolled));
        let gradient = gradient_after(&cost.gradient, &hessian, &rolled);

        let pull = moved(&first[..width], 1.0, &times(&transposed(&motion.slopes), &first[width..]));
        let costate = moved(&pull[..states], 1.0, &times(&gains, &pull[states..]));
        let forward = curvature.forward(&pull[states..]);
        let (saving, change) =
            (dot(&forward, &curvature.divided(&forward)), curvature.backward(&curvature.divided(&forward)));

        let input = moved(&first[states..width], 1.0, &feedback);
        let reached = times(&motion.slopes, &[state, &input].concat());

        // 4. The rows.
        let (excesses, worst) = self.excesses(symbols, &slopes);

        let written = |part, entries| Written { part, entries, value: None };
        let mut parts = vec![
            written(Part::Factor, placed(&packed(&before), 0, 0)),
            written(Part::EndWeight, placed(&packed(&end.hessian), 0, 0)),
            written(
                Part::Roll,
                [placed(&[feedback, next].concat(), 0, states), placed(&gradient, 1, 0)].concat(),
            ),
            written(
                Part::EndSlope,
                placed(&gradient_after(&end.gradient, &end.hessian, &first[width..]), 1, width),
            ),
            Written {
                value: Some(saving),
                ..written(
                    Part::Adjoint,
                    [placed(&[costate, change].concat(), 0, 0), placed(&pull[states..], 1, 0)].concat(),
                )
            },
            written(Part::Forward, placed(&[input, reached].concat(), 0, states)),
            Written { value: Some(worst), ..written(Part::Screen, Vec::new()) },
            written(Part::Excess, placed(&excesses, 1, 0)),
        ];
        if self.iterations > 1 {
            let gaps = self.gaps(&model.motion(&present.plan[..width], &present.told[0]), symbols);
            let gaps = gaps
                .iter()
                .zip(&self.survey.units)
                .map(|(gap, &unit)| gap.unary(Unary::Abs) / Wire::Number(unit))
                .sum();
            let sums = |cost: &Expansion<'t>, gaps, step: &[Wire<'t>]| {
                let own =
                    [cost.value, gaps, dot(&cost.gradient, step), dot(step, &times(&cost.hessian, step))];
                placed(&moved(&symbols.second, 1.0, &own), 1, 0)
            };
            parts.push(written(Part::Merit, sums(&cost, gaps, &first[..width])));
            parts.push(written(Part::EndMerit, sums(&end, Wire::ZERO, &first[width..])));
        }
        let matrices = [&motion.slopes, &hessian, &slopes, &end.hessian].map(|own| own.concat()).concat();
        Algebra { parts, matrices, motion: motion.slopes, slopes }
    }

    /// Of each row, in its size, once the plan has changed by the first window; and the largest. Opposite rows share their sum.
    fn excesses<'t>(
        &self,
        Symbols { present, first, .. }: &Symbols<'t>,
        slopes: &Rows<'t>,
    ) -> (Vec<Wire<'t>>, Wire<'t>) {
        let model = &self.model;
        let told = [&present.told[0][..], &present.told[1]];
        let [at_plan, at_zero] =
            [&present.plan, &vec![Wire::ZERO; first.len()]].map(|window| model.excesses(window, told).values);
        let whole = moved(&present.plan, 1.0, first);
        let parts = |(row, limit): (usize, &Limit)| {
            let size = Wire::Number(self.survey.sizes[row]);
            let slopes = Vec::from_iter(slopes[row].iter().map(|&slope| slope / size));
            match model.is_affine(&model.task.tape(&[limit.row.excess])) {
                true => [at_zero[row] / size, dot(&slopes, &whole)],
                false => [at_plan[row] / size, dot(&slopes, first)],
            }
        };
        let parts = Vec::from_iter(model.limits.rows.iter().enumerate().map(parts));

        // Rows with one base are compared before it is added, and an opposite pair by its magnitude.
        let larger = |a: Wire<'t>, b: Wire<'t>| a.binary(Binary::Max, b);
        let mut groups: Vec<(Wire, Vec<Wire>)> = Vec::new();
        for &[base, sum] in &parts {
            let place = groups.iter().position(|(other, _)| *other == base).unwrap_or_else(|| {
                groups.push((base, Vec::new()));
                groups.len() - 1
            });
            match groups[place].1.iter_mut().find(|other| **other == -sum) {
                Some(opposite) => *opposite = sum.magnitude(),
                None => groups[place].1.push(sum),
            }
        }
        let worst = groups
            .into_iter()
            .filter_map(|(base, sums)| Some(base + sums.into_iter().reduce(larger)?))
            .reduce(larger);
        (parts.into_iter().map(|[base, sum]| base + sum).collect(), worst.unwrap_or(-Wire::ONE))
    }

    /// By how much the plant, with the disturbance estimate, misses the plan's next state.
    fn gaps<'t>(&self, motion: &Linearised<'t>, symbols: &Symbols<'t>) -> Vec<Wire<'t>> {
        let mut gaps = moved(&motion.values, -1.0, &symbols.present.plan[self.model.width()..]);
        gaps.iter_mut().zip(&symbols.disturbance).for_each(|(gap, &own)| *gap = *gap + own);
        gaps
    }

    /// Under `track` it counts from the stage's own target. `held` is told at the horizon's end, where `target` is.
    pub fn stage_cost<'t>(
        &self,
        z: &[Wire<'t>],
        [told, held]: [&[Wire<'t>]; 2],
        disturbance: &[Wire<'t>],
        target: Option<&Target<'t>>,
    ) -> Expansion<'t> {
        let model = &self.model;
        let Some((steady, last)) = self.steady.as_ref().zip(target).filter(|_| self.is_tracking()) else {
            return model.cost(z, told);
        };
        let own = match (told == held, model.is_linear()) {
            (true, _) => last.clone(),
            (false, true) => steady.solve(model, &last.unknowns, told, disturbance),
            (false, false) => steady.step(model, &last.unknowns, told, disturbance),
        };
        recentred(model.cost(z, told), z, &own.z, &model.cost(&own.z, told).gradient)
    }

    /// `cost_to_go` is the regulator's Hessian, if that is the terminal cost.
    pub fn end_cost<'t>(
        &self,
        state: &[Wire<'t>],
        told: &[Wire<'t>],
        cost_to_go: Option<Rows<'t>>,
        target: Option<&Target<'t>>,
    ) -> Expansion<'t> {
        let model = &self.model;
        match (cost_to_go, target) {
            (Some(hessian), Some(Target { z, costate, .. })) => {
                let error = moved(state, -1.0, z);
                let gradient = gradient_after(costate, &hessian, &error);
                Expansion {
                    value: Wire::Number(0.5) * dot(&error, &moved(&gradient, 1.0, costate)),
                    gradient,
                    hessian,
                }
            }
            (_, Some(Target { z, .. })) if self.is_tracking() => recentred(
                model.terminal(state, told),
                state,
                z,
                &model.terminal(&z[..model.states], told).gradient,
            ),
            _ => model.terminal(state, told),
        }
    }
}
