//! The linear-quadratic regulator at the centre, for any values of the params, the tunables and the mode: its gain, or its
//! cost-to-go as a terminal cost. That is a constant, a schedule, or a Riccati equation that is solved on the target.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, reciprocals};

use super::givens::Source;
use super::model::Model;
use super::schedule::Schedule;
use super::survey::{Survey, backwards, equation};
use crate::Result;
use crate::program::trace::algebra::{
    beside, congruent, doubled, identity, matrix_of, moved_rows, packed, rows_of, scaled, selected, solved,
    transposed, unpacked,
};
use crate::program::trace::{Compiled, Rows, Tracer, Wire, product, wires};
use crate::tamper::tamper;

/// Of a schedule, as a share of each entry's size: in f64 and in f32.
const TOLERANCE: [f64; 2] = [1e-8, 1e-4];
/// The doubling takes about so many multiplications, times the cube of the states.
const DOUBLING_WORK: f64 = 70.0;
/// No schedule has more coefficients.
const LONGEST: f64 = 3000.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    CostToGo,
    Gain(Time),
}

pub struct Regulator {
    wanted: Wanted,
    /// The entries of z that it is designed on, without the drifting states, and their usual sizes.
    kept: Vec<usize>,
    units: Vec<f64>,
    centre: Vec<f64>,
    nominal: Vec<f64>,
    /// From what is told to the stage's matrices, in those sizes.
    matrices: Option<Compiled>,
    /// Where the linearisation cannot be stabilised, the cost of one more horizon stands in.
    is_finite: bool,
    /// One for each mode. Without any, the target solves the equation.
    schedules: Vec<Schedule>,
    /// The solution at the nominal values.
    usual: Option<Solution>,
}

impl Regulator {
    pub fn new(model: &Model, survey: &Survey, wanted: Wanted) -> Result<Self> {
        let kept = Vec::from_iter((0..model.width()).filter(|i| !survey.rest.drifting.contains(i)));
        let mut own = Self {
            wanted,
            units: kept.iter().map(|&i| survey.units[i]).collect(),
            kept,
            centre: survey.rest.centre.clone(),
            nominal: survey.rest.told.clone(),
            matrices: None,
            is_finite: false,
            schedules: Vec::new(),
            usual: None,
        };
        own.matrices =
            Some(Compiled::new(own.nominal.len(), |told| own.stage(model, &told).concat().concat()));
        own.is_finite = !model.is_linear() && own.solve(model, &own.nominal).is_err();
        own.usual = Some(own.solve(model, &own.nominal)?);

        let tracer = Tracer::default();
        let told = tracer.inputs(own.nominal.len());
        let is_read = tracer.are_read(&told, &own.stage(model, &told).concat().concat());
        let axes =
            Vec::from_iter((0..told.len()).filter(|&i| is_read[i] && model.givens.entries[i].is_scheduled()));
        let tolerance = model.task.controller.precision.pick(TOLERANCE[0], TOLERANCE[1]);
        let budget = if axes.is_empty() {
            f64::INFINITY
        } else {
            (DOUBLING_WORK * own.states(model).pow(3) as f64).min(LONGEST)
        };
        let function = |told: &[f64]| own.entries(model, told);
        let fit = |mode| {
            Schedule::fit(
                &model.givens,
                &axes,
                &model.givens.in_mode(&own.nominal, mode),
                &function,
                [tolerance, budget],
            )
        };
        let mut schedules = (0..model.givens.modes()).map(fit).collect::<Result<Option<Vec<_>>>>()?;
        if schedules.is_none() && own.is_finite {
            let fixed = |mode| {
                Schedule::fit(
                    &model.givens,
                    &[],
                    &model.givens.in_mode(&own.nominal, mode),
                    &function,
                    [tolerance, f64::INFINITY],
                )
            };
            schedules = (0..model.givens.modes()).map(fixed).collect::<Result<_>>()?;
        }
        for told in model.givens.samples(&own.nominal, 16) {
            own.solve(model, &told)?;
        }
        Ok(Self { schedules: schedules.unwrap_or_default(), ..own })
    }

    fn states(&self, model: &Model) -> usize {
        self.kept.len() - model.inputs
    }

    fn time(&self) -> Time {
        if let Wanted::Gain(time) = self.wanted { time } else { Time::Discrete }
    }

    pub fn describe(&self) -> String {
        match self.schedules.iter().map(Schedule::grid).max() {
            None => "the Riccati equation, solved on the target when a value changes".to_owned(),
            Some(1) => "constant".to_owned(),
            Some(nodes) => format!("a Chebyshev schedule on {nodes} nodes"),
        }
    }

    /// The slopes of the motion and the cost's Hessian. What has no range is taken at its nominal value.
    fn stage<'t>(&self, model: &Model, told: &[Wire<'t>]) -> [Rows<'t>; 2] {
        let counts = |i: usize| {
            model.givens.entries[i].is_scheduled()
                || matches!(model.givens.entries[i].source, Source::Mode(_))
        };
        let told = Vec::from_iter(
            (0..told.len()).map(|i| if counts(i) { told[i] } else { Wire::Number(self.nominal[i]) }),
        );
        let z = wires(&self.centre);
        let slopes = match self.time() {
            Time::Discrete => model.motion(&z, &told).slopes,
            Time::Continuous => model.linearised(&model.dynamics, &model.instant(&z, &told, 0.0)).slopes,
        };
        let states = self.states(model);
        [
            scaled(
                &selected(&slopes, &self.kept[..states], &self.kept),
                &reciprocals(&self.units),
                &self.units,
            ),
            scaled(
                &selected(&model.cost(&z, &told).hessian, &self.kept, &self.kept),
                &self.units,
                &self.units,
            ),
        ]
    }

    fn equation(&self, model: &Model, told: &[f64]) -> Equation {
        let mut slopes = self.matrices.as_ref().map_or_else(Vec::new, |own| own.at(&[told]));
        let (states, width) = (self.states(model), self.kept.len());
        let hessian = Matrix::from_columns(width, width, slopes.split_off(states * width));
        equation(self.time(), &Matrix::from_columns(width, states, slopes).t(), &hessian)
    }

    /// In the usual sizes.
    fn solve(&self, model: &Model, told: &[f64]) -> Result<Solution> {
        let (equation, task) = (self.equation(model, told), &model.task);
        let solution = match task.controller.horizon.filter(|_| self.is_finite) {
            Some(horizon) => backwards(&equation, equation.q.clone(), horizon.value),
            None if equation.a.is_finite() && equation.q.is_finite() => equation.solve(),
            None => None,
        };
        solution.ok_or_else(|| {
            let message = format!("no optimal law stabilises the plant{}", model.givens.describe(told));
            let terminal = if self.wanted == Wanted::CostToGo { ", or give a `terminal` cost, which needs no such law" } else { "" };
            let narrow = if model.givens.describe(told).is_empty() { "" } else { "narrow the range or " };
            Diagnostic::new(Code::Structure, task.span(), message).help(format!(
                "there, the inputs do not reach a motion that lasts, or the cost does not weigh it or an input; {narrow}add a weight{terminal}"
            ))
        })
    }

    /// What a schedule holds, with the size of each.
    fn entries(&self, model: &Model, told: &[f64]) -> Result<Vec<[f64; 2]>> {
        let Solution { mut p, mut k } = self.solve(model, told)?;
        tamper("schedule", [&mut p, &mut k]);
        let (roots, floor) = (p.diagonal_scales(), 1e-6 * p.largest());
        Ok(match self.wanted {
            Wanted::CostToGo => (0..p.rows())
                .flat_map(|i| (0..=i).map(move |j| (i, j)))
                .map(|(i, j)| [p[(i, j)], (roots[i] * roots[j]).max(floor)])
                .collect(),
            Wanted::Gain(_) => (0..k.rows())
                .flat_map(|i| k.row(i).into_iter().map(move |own| (i, own)))
                .map(|(i, own)| [own, k.row_range(i..i + 1).largest().max(1e-6 * k.largest())])
                .collect(),
        })
    }

    /// The Hessian of the cost-to-go, or the gain, on the whole state. It is found at design time, whatever the target does.
    pub fn exact(&self, model: &Model, told: &[f64]) -> Result<Matrix> {
        let Solution { p, k } = self.solve(model, told)?;
        Ok(matrix_of(&self.whole(model, &rows_of(if self.wanted == Wanted::CostToGo { &p } else { &k }))))
    }

    /// The same, as the target finds it.
    pub fn at<'t>(&self, model: &Model, told: &[Wire<'t>]) -> Rows<'t> {
        if self.schedules.is_empty() {
            return self.whole(model, &self.on_target(model, told));
        }
        let each = Vec::from_iter(self.schedules.iter().map(|own| own.at(&model.givens, told)));
        let mode = model.givens.entries.iter().position(|entry| matches!(entry.source, Source::Mode(_)));
        let mode = mode.map_or(Wire::ZERO, |entry| told[entry] - Wire::ONE);
        let entries = Vec::from_iter(
            (0..each[0].len()).map(|i| mode.pick(&Vec::from_iter(each.iter().map(|own| own[i])))),
        );
        self.whole(
            model,
            &match self.wanted {
                Wanted::CostToGo => unpacked(&entries),
                Wanted::Gain(_) => entries.chunks(self.states(model).max(1)).map(<[Wire]>::to_vec).collect(),
            },
        )
    }

    /// In the model's units, with zeros for the drifting states.
    fn whole<'t>(&self, model: &Model, own: &Rows<'t>) -> Rows<'t> {
        let states = self.states(model);
        let (rows, left) = match self.wanted {
            Wanted::CostToGo => (0..model.states, reciprocals(&self.units)),
            Wanted::Gain(_) => (model.states..model.width(), self.units[states..].to_vec()),
        };
        let own = scaled(own, &left, &reciprocals(&self.units));
        let first = if rows.start == 0 { 0 } else { states };
        let place = |entry: usize| self.kept.binary_search(&entry).ok();
        let entry = |i: usize, j: usize| {
            place(i).zip(place(j)).and_then(|(i, j)| Some(own.get(i - first)?[j])).unwrap_or(Wire::ZERO)
        };
        rows.map(|i| (0..model.states).map(|j| entry(i, j)).collect()).collect()
    }

    fn on_target<'t>(&self, model: &Model, told: &[Wire<'t>]) -> Rows<'t> {
        let [slopes, hessian] = self.stage(model, told);
        let (x, u) = (Vec::from_iter(0..slopes.len()), Vec::from_iter(slopes.len()..self.kept.len()));
        let (usual, nominal) =
            (self.usual.as_ref().expect("it is solved first"), self.equation(model, &self.nominal));
        let (mut stepped, mut weight) = (slopes.clone(), hessian.clone());
        if self.time() == Time::Continuous {
            // The midpoint rule keeps quadratic forms, so its discrete equation has the same solution for any step. This one
            // suits the loop's poles, and is odd so that it meets none of the plant's.
            let poles = nominal.closed_loop(&usual.k).eigenvalues().unwrap_or_default();
            let pace =
                1.137 * (poles.iter().map(|pole| pole.norm().ln()).sum::<f64>() / poles.len() as f64).exp();
            let kept = beside(&identity(x.len()), &vec![vec![Wire::ZERO; u.len()]; x.len()]);
            let right = beside(
                &scaled(&identity(x.len()), &vec![pace; x.len()], &vec![1.0; x.len()]),
                &selected(&slopes, &x, &u),
            );
            let middle =
                solved(&moved_rows(&selected(&right, &x, &x), -1.0, &selected(&slopes, &x, &x)), &right);
            stepped = moved_rows(&moved_rows(&middle, 1.0, &middle), -1.0, &kept);
            let signals = [middle, identity(self.kept.len()).split_off(x.len())].concat();
            weight = scaled(
                &congruent(&signals, &hessian),
                &vec![2.0 / pace; signals.len()],
                &vec![1.0; signals.len()],
            );
        }
        // The doubling starts from zero, which needs a weight on each input and on each unstable motion; or else from the usual solution.
        let is_plain = nominal.r.is_definite() && is_detectable(&nominal);
        let start = rows_of(&(&usual.p * f64::from(!is_plain)));
        let kept = identity(self.kept.len())[..x.len()].to_vec();
        weight = moved_rows(
            &moved_rows(&weight, 1.0, &congruent(&stepped, &start)),
            -1.0,
            &congruent(&kept, &start),
        );

        // Without the cross term.
        let b = selected(&stepped, &x, &u);
        let divided =
            solved(&selected(&weight, &u, &u), &beside(&selected(&weight, &u, &x), &transposed(&b)));
        let (inputs, later) = (Vec::from_iter(0..u.len()), Vec::from_iter(x.len()..2 * x.len()));
        let cancelled = selected(&divided, &inputs, &x);
        let a = moved_rows(&selected(&stepped, &x, &x), -1.0, &product(&b, &cancelled));
        let h =
            moved_rows(&selected(&weight, &x, &x), -1.0, &product(&selected(&weight, &x, &u), &cancelled));
        let g = product(&b, &selected(&divided, &inputs, &later));
        let p = match doubled([&a, &g, &unpacked(&packed(&h))]) {
            Some(rise) => moved_rows(&start, 1.0, &rise),
            None => rows_of(
                &self
                    .solve(model, &crate::program::trace::numbers(told))
                    .map_or(&usual.p * f64::NAN, |own| own.p),
            ),
        };
        let pull = match self.wanted {
            Wanted::CostToGo => return p,
            Wanted::Gain(Time::Discrete) => moved_rows(&hessian, 1.0, &congruent(&slopes, &p)),
            Wanted::Gain(Time::Continuous) => {
                moved_rows(&hessian, 1.0, &product(&transposed(&slopes), &product(&p, &kept)))
            }
        };
        solved(&selected(&pull, &u, &u), &selected(&pull, &u, &x))
    }
}

/// Whether the cost sees every motion that does not die out by itself.
fn is_detectable(Equation { time, a, b, q, s, r }: &Equation) -> bool {
    let Some(cancel) = r.solve(&s.t()) else { return false };
    let one = Matrix::identity(a.rows());
    Equation::new(*time, (a - b * &cancel).t(), (q - s * cancel).symmetric(), one.clone(), one)
        .solve()
        .is_some()
}
