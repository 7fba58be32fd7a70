//! The equilibrium that the design is centred on: the cheapest one, or that at which `track` holds.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::roots::{Equations, descend};

use super::givens::Given;
use super::model::Model;
use super::target::{Conditions, Unknowns};
use crate::Result;
use crate::front::model::{AS_TYPED, Role};
use crate::program::trace::algebra::matrix_of;
use crate::program::trace::{Compiled, Wire, numbers, wires, with_symbols};

/// The sizes that a search starts from for a state of which nothing is known. They are far apart, since nothing tells its units.
const STARTS: [f64; 6] = [1.0, 10.0, 0.1, 300.0, 1e-3, 1e4];

/// An equilibrium from a later start must cost so much less.
const CHEAPER: f64 = 1e-6;

pub struct Rest {
    /// z there; or if there is no equilibrium, where the cost is least.
    pub centre: Vec<f64>,
    /// A reference has no nominal value, so one is chosen at which the plant rests within its limits.
    pub told: Vec<f64>,
    pub is_equilibrium: bool,
    /// The integrators that only limits depend on, such as the way along a road. They are left out of the equilibrium.
    pub drifting: Vec<usize>,
    /// For each entry of z, what the limits on it alone allow.
    pub bounds: Vec<[f64; 2]>,
}

/// Residuals, and their Jacobian or an approximation.
struct System<F>(F);

impl<F: Fn(&[f64]) -> (Matrix, Matrix)> Equations for System<F> {
    fn residuals(&self, unknowns: &[f64]) -> Vec<f64> {
        self.0(unknowns).0.as_slice().to_vec()
    }

    fn jacobian(&self, unknowns: &[f64]) -> Option<Matrix> {
        Some(self.0(unknowns).1)
    }
}

struct Search<'s> {
    model: &'s Model<'s>,
    unknowns: Unknowns,
    conditions: Compiled,
    /// Where each unknown starts, if the model tells.
    hints: Vec<Option<f64>>,
    bounds: Vec<[f64; 2]>,
}

impl Rest {
    /// For a model whose rule is Euler's or exact.
    pub fn find(model: &Model) -> Result<Self> {
        let (drifting, told) = (drifting(model), usual_told(model));
        let bounds = bounds(model, &told);
        let hints = hints(model, &bounds);
        let unknowns =
            Unknowns::new(model, &drifting, &Vec::from_iter(hints.iter().map(|hint| hint.unwrap_or(0.0))));
        let conditions = Compiled::new(unknowns.count() + told.len(), |all| {
            let (values, told) = all.split_at(unknowns.count());
            unknowns.conditions(model, values, told, &[]).in_one_row()
        });
        let search = Search { model, hints: unknowns.picked(&hints), unknowns, conditions, bounds };

        // First for the references at their operating values, and then for others that suit an equilibrium.
        let starts = || [0.0].into_iter().chain(STARTS).map(|size| search.start(size));
        let has_choice = !model.is_linear() && search.hints.contains(&None);
        let given = starts().take(if has_choice { usize::MAX } else { 1 }).map(|start| {
            let values = search.cheapest(start, &told);
            (search.grade(&values, &told), search.cost(&values, &told), values)
        });
        // A search may stall where the plant has no slope, as a reactor that is too cold.
        let given = given.reduce(|best, own| {
            let is_cheaper = own.0 == best.0 && own.1 < best.1 - CHEAPER * (1.0 + best.1.abs());
            if own.0 > best.0 || is_cheaper { own } else { best }
        });
        let given = given.into_iter().map(|(.., values)| (values, told.clone()));
        let has_freedom = model.givens.entries.iter().any(|entry| entry.is_reference()) && !model.is_linear();
        let fitted =
            starts().filter(|_| has_freedom).map(|start| search.with_fitted_references(start, &told));
        let mut best: Option<(usize, Vec<f64>, Vec<f64>)> = None;
        for (values, told) in given.chain(fitted) {
            let grade = search.grade(&values, &told);
            if best.as_ref().is_none_or(|(other, ..)| grade > *other) {
                best = Some((grade, values, told));
            }
            if grade == ISOLATED || (grade >= AT_REST && !has_freedom) {
                break;
            }
        }
        let (grade, values, told) =
            best.filter(|(grade, ..)| *grade > UNDEFINED).ok_or_else(|| undefined(model))?;
        let centre = search.z(&values, &told);
        Ok(Self { centre, told, is_equilibrium: grade >= AT_REST, drifting, bounds: search.bounds })
    }
}

const UNDEFINED: usize = 0;
const MOVING: usize = 1;
const AT_REST: usize = 2;
const INSIDE: usize = 3;
/// No other equilibrium nearby is as cheap. A reference of zero may well be a singular pose, such as that of a folded arm.
const ISOLATED: usize = 4;

impl Search<'_> {
    fn at(&self, values: &[f64], told: &[f64]) -> [Matrix; 4] {
        Conditions::matrices(&self.conditions.at(&[values, told]), values.len())
    }

    fn z(&self, values: &[f64], told: &[f64]) -> Vec<f64> {
        numbers(&self.unknowns.z(self.model, &wires(values), &wires(told), &[]))
    }

    fn cost(&self, values: &[f64], told: &[f64]) -> f64 {
        numbers(&[self.model.cost(&wires(&self.z(values, told)), &wires(told)).value])[0]
    }

    /// The entries differ, so that a term such as `sqrt(a - b)` has a slope.
    fn start(&self, size: f64) -> Vec<f64> {
        let count = self.hints.len() as f64;
        let bounds = self.unknowns.picked(&self.model.own_part(&self.bounds));
        let own = |(j, (hint, [_, upper])): (usize, (&Option<f64>, [f64; 2]))| {
            let most = if upper > 0.0 { 0.9 * upper } else { f64::INFINITY };
            hint.unwrap_or((size * (2.0 - j as f64 / count)).min(most))
        };
        self.hints.iter().zip(bounds).enumerate().map(own).collect()
    }

    /// From the cost's own least value, where the user's aim is, to the conditions of Karush, Kuhn and Tucker.
    fn cheapest(&self, start: Vec<f64>, told: &[f64]) -> Vec<f64> {
        let (count, first) = (start.len(), self.cost(&start, told));
        let stationary = |values: &[f64]| {
            let [_, _, gradient, hessian] = self.at(values, told);
            // The slope of a cost with a logarithm in it also vanishes far away, where that cost is higher.
            (if self.cost(values, told) > first { gradient * f64::NAN } else { gradient }, hessian)
        };
        let aim = descend(&System(stationary), start.clone());
        // A weight on an input pulls it towards zero, where the plant may have no slope in it.
        let aim = if self.grade(&aim, told) == UNDEFINED { start } else { aim };
        let rows = self.at(&aim, told)[0].rows();
        let optimal = |all: &[f64]| {
            let [residuals, slopes, gradient, hessian] = self.at(&all[..count], told);
            let pulled = gradient + slopes.t() * Matrix::column(&all[count..]);
            (
                pulled.above(&residuals),
                Matrix::blocks(&[&[&hessian, &slopes.t()], &[&slopes, &Matrix::zeros(rows, rows)]]),
            )
        };
        let near = self.resting(aim.clone(), told, rows);
        let values = descend(&System(optimal), [near, vec![0.0; rows]].concat());
        let values = self.resting(values[..count].to_vec(), told, rows);
        if self.grade(&values, told) >= AT_REST { values } else { aim }
    }

    /// A point near the start that meets the first so many equations.
    fn resting(&self, start: Vec<f64>, told: &[f64], rows: usize) -> Vec<f64> {
        let system = |values: &[f64]| {
            let [residuals, slopes, ..] = self.at(values, told);
            (residuals.row_range(0..rows), slopes.row_range(0..rows))
        };
        descend(&System(system), start)
    }

    /// Any equilibrium near the start, the references that it is nearest to meeting, and then the best one for those.
    fn with_fitted_references(&self, start: Vec<f64>, told: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let values = self.resting(start, told, self.unknowns.states());
        let free = Vec::from_iter((0..told.len()).filter(|&i| self.model.givens.entries[i].is_reference()));
        let with = |references: &[f64]| {
            let mut told = told.to_vec();
            free.iter().zip(references).for_each(|(&i, &value)| told[i] = value);
            told
        };
        let errors = |references: &[f64]| {
            let [residuals, _, gradient, _] = self.at(&values, &with(references));
            let tracked = residuals.row_range(self.unknowns.states()..residuals.rows());
            if tracked.rows() > 0 { tracked } else { gradient }
        };
        let system = |references: &[f64]| {
            let now = errors(references);
            let slope = |j: usize| {
                let (mut moved, step) = (references.to_vec(), 1e-4 * references[j].abs().max(1.0));
                moved[j] += step;
                (errors(&moved) - &now) * step.recip()
            };
            let slopes = (0..free.len()).fold(Matrix::zeros(now.rows(), 0), |all, j| all.beside(&slope(j)));
            (now, slopes)
        };
        let told = with(&descend(&System(system), free.iter().map(|&i| told[i]).collect()));
        let best = self.cheapest(values.clone(), &told);
        (
            if self.grade(&best, &told) >= self.grade(&values, &told).min(AT_REST) { best } else { values },
            told,
        )
    }

    fn grade(&self, values: &[f64], told: &[f64]) -> usize {
        let (model, all) = (self.model, self.at(values, told));
        let z = self.z(values, told);
        let point = numbers(&model.instant(&wires(&z), &wires(told), 0.0).point);
        let is_smooth =
            model.is_affine(&model.dynamics) || model.dynamics.jacobian(&point, &model.slots()).is_ok() || {
                // A kink such as that of x·|x| does no harm, but an infinite slope does.
                let near = Vec::from_iter(
                    point
                        .iter()
                        .zip(0..)
                        .map(|(value, slot)| value + f64::from(model.slots().contains(&slot)) * 1e-200),
                );
                model.dynamics.jacobian(&near, &model.slots()).is_ok_and(|slopes| slopes.largest() < 1e50)
            };
        if !(is_smooth && all.iter().all(Matrix::is_finite)) {
            return UNDEFINED;
        }
        let real = Vec::from_iter(
            z.iter().zip(&model.operating).map(|(value, operating)| (value + operating).abs()),
        );
        let terms = all[1].map(f64::abs) * Matrix::column(&self.unknowns.picked(&model.own_part(&real)));
        if (0..terms.rows()).any(|i| {
            all[0][(i, 0)].abs()
                > AS_TYPED * 1e-3 * terms[(i, 0)]
                    + 1e-14 * all[1].row_range(i..i + 1).largest() * terms.largest()
        }) {
            return MOVING;
        }
        let excesses = model.resting_excesses(&wires(&z), &wires(told)).values;
        let is_kept = |(limit, excess): (&super::limits::Limit, f64)| {
            excess < 0.0 || limit.is_final || !limit.is_hard()
        };
        if !model.limits.rows.iter().zip(numbers(&excesses)).all(is_kept) {
            return AT_REST;
        }
        let normalised = |matrix: Matrix| &matrix * matrix.largest().max(f64::MIN_POSITIVE).recip();
        let rows = (0..all[1].rows()).map(|i| normalised(all[1].row_range(i..i + 1)));
        let curvature = rows.fold(normalised(all[3].clone()), |sum, row| sum + row.t() * row);
        if curvature.definiteness() > 1e-10 { ISOLATED } else { INSIDE }
    }
}

/// Without `linearize`, a measured disturbance that is never zero, such as a supply voltage, is in the middle of its box.
fn usual_told(model: &Model) -> Vec<f64> {
    let usual = |(entry, operating): (&Given, f64)| {
        let signal = model.task.plant.signals.iter().find(|signal| signal.slots.contains(&entry.slot))?;
        let Role::Disturbance(Some(ends)) = &signal.role else { return None };
        let [lower, upper] = ends.each_ref().map(|end| end[entry.slot - signal.slots.start]);
        let is_outside = model.task.controller.linearize.is_none() && !(lower..=upper).contains(&operating);
        Some(0.5 * (lower + upper)).filter(|middle| is_outside && middle.is_finite())
    };
    model.givens.entries.iter().zip(model.operating_told()).map(|own| usual(own).unwrap_or(own.1)).collect()
}

fn undefined(model: &Model) -> Diagnostic {
    let task = &model.task;
    Diagnostic::new(Code::Structure, task.span(), "the plant or its cost has no finite value or derivative at any point that was tried")
        .help("say where it works: limit each state from both sides, or give a start as in `initial x = 1;`; `linearize` beside `method nonlinear_mpc;` also names the usual disturbances")
}

/// For the plant's own state and the input: what `linearize` or `initial` says, or else the middle of its bounds.
fn hints(model: &Model, bounds: &[[f64; 2]]) -> Vec<Option<f64>> {
    let task = &model.task;
    let first = task.initial_state().map(|(mean, _)| mean);
    let is_initial =
        task.plant.with_role(Role::is_state).flat_map(|own| vec![task.initial(own).is_some(); own.port.size]);
    let is_initial = Vec::from_iter(is_initial);
    let hint = |(i, [lower, upper]): (usize, [f64; 2])| match first
        .as_ref()
        .filter(|_| is_initial.get(i) == Some(&true))
    {
        _ if task.controller.linearize.is_some() => Some(0.0),
        Some(mean) => Some(mean[(i, 0)]),
        None if (upper - lower).is_finite() => Some(0.5 * (lower + upper)),
        // A tenth inside a bound that rules out zero.
        None if lower > 0.0 => Some(1.1 * lower),
        None => (upper < 0.0).then_some(1.1 * upper),
    };
    model.own_part(bounds).into_iter().enumerate().map(hint).collect()
}

fn bounds(model: &Model, told: &[f64]) -> Vec<[f64; 2]> {
    let mut bounds = vec![[f64::NEG_INFINITY, f64::INFINITY]; model.width()];
    let rows = model.resting_excesses(&vec![Wire::ZERO; model.width()], &wires(told));
    let slopes = matrix_of(&rows.slopes);
    for (i, limit) in model.limits.rows.iter().enumerate() {
        let entries = Vec::from_iter((0..model.width()).filter(|&j| slopes[(i, j)] != 0.0));
        if let ([j], Some(excess)) = (&entries[..], rows.values[i].number())
            && !limit.is_final
            && model.is_affine(&model.task.tape(&[limit.row.excess]))
        {
            let ([lower, upper], end) = (bounds[*j], -excess / slopes[(i, *j)]);
            bounds[*j] =
                if slopes[(i, *j)] > 0.0 { [lower, upper.min(end)] } else { [lower.max(end), upper] };
        }
    }
    bounds
}

/// The largest set of integrators that neither a cost nor any other state depends on.
fn drifting(model: &Model) -> Vec<usize> {
    with_symbols(model.width() + model.givens.entries.len(), |all| {
        let (z, told) = all.split_at(model.width());
        let at = model.instant(z, told, 0.0);
        let mut slopes = model.linearised(&model.dynamics, &at).slopes;
        slopes.extend(model.next_lines(z, told).slopes);
        slopes.extend(model.linearised(&model.tracked, &at).slopes);
        slopes.extend([model.cost(z, told).gradient, model.terminal(&z[..model.states], told).gradient]);
        let kept = if model.rule.is_some() { Wire::ZERO } else { Wire::ONE };
        let mut drifting = Vec::from_iter((0..model.own).filter(|&i| slopes[i][i] == kept));
        let is_needed = |j: usize, drifting: &[usize]| {
            (0..slopes.len()).any(|i| !drifting.contains(&i) && !slopes[i][j].is_zero())
        };
        while let Some(position) = drifting.iter().position(|&j| is_needed(j, &drifting)) {
            drifting.remove(position);
        }
        drifting
    })
}
