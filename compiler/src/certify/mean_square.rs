//! The second moments of the loop that the step program closes, whatever it is told of the modes, and under multiplicative noise.

use ctl_numerics::moments::{Closed, Evolution, Phase};
use ctl_numerics::stochastic::storage;
use ctl_numerics::{Matrix, Time};

use super::closed_loop::emitted_gain;
use super::whole_loop::{Distinct, Loop};
use super::{Claim, SampledPlant, least};
use crate::Result;
use crate::front::expr::Slot;
use crate::front::model::{Point, Role, Situations, Task, overflow};
use crate::program::Program;

/// Its signals are the loop's state and some causes, while no limit is active.
pub struct MeanSquare<'a> {
    task: Task<'a>,
    pub evolution: Evolution,
    /// For each situation: its point, and the map from the signals to the planned state, the input and the causes.
    values: Vec<(Point, Matrix)>,
    causes: Vec<Slot>,
    /// The usual sizes of a form in the state.
    pub guide: Matrix,
}

/// A diagonal form in units that balance these changes of the state.
fn guide(changes: impl Iterator<Item = Matrix>) -> Matrix {
    let sizes = changes.map(|change| change.map(f64::abs)).reduce(|sum, size| sum + size);
    Matrix::diagonal(&sizes.expect("there is a mode").balancing())
        .map(|unit| if unit > 0.0 { unit.powi(-2) } else { 0.0 })
}

impl<'a> MeanSquare<'a> {
    /// From one call to the next, with the causes held; or in continuous time, if there is no period. `base` has the params.
    pub fn new(task: &Task<'a>, program: &Program, base: &Point, causes: &[Slot]) -> Result<Self> {
        match task.period() {
            Some(_) => Ok(Self::first_and_later(task, program, base, causes)?.1),
            None => Self::unsampled(task, program, base, causes),
        }
    }

    /// The first step, whose signals are the plant's own state, and every later one.
    fn first_and_later(
        task: &Task<'a>,
        program: &Program,
        base: &Point,
        causes: &[Slot],
    ) -> Result<(Self, Self)> {
        let Situations { points, routes, pairs } = task.situations()?;
        let points: Vec<Point> = points.iter().map(|point| task.with_params_of(base, point)).collect();
        let shifts = task.noise_shifts();
        // For each situation, the loop with the noise at its mean, and then with each shift.
        let loops = |call: usize| -> Result<Vec<Vec<Loop>>> {
            let each = |&[mode, before]: &[usize; 2]| {
                let own = |point: Point| Loop::after(task, program, [&point, &points[before]], causes, call);
                shifts.around(&points[mode]).map(own).collect()
            };
            pairs.iter().map(each).collect()
        };
        let [first, later] = [loops(0)?, loops(usize::MAX)?];
        let steps: Vec<&Matrix> = first.iter().chain(&later).flatten().map(|one| &one.step).collect();
        let distinct = Distinct::new(&steps, task.plant.dynamics.len());
        let own = 0..distinct.size();
        let change = |loops: &Vec<Loop>| {
            distinct.columns(&distinct.rows(&loops[0].step)).column_range(own.clone()).shifted(-1.0)
        };
        let guide = guide(later.iter().map(change));

        let joined = |loops: &[Vec<Loop>], from: &dyn Fn(&Loop, &Matrix) -> Matrix| {
            let step = |one: &Loop| from(one, &distinct.rows(&one.step));
            let signals: Vec<Matrix> = loops.iter().map(|loops| from(&loops[0], &loops[0].signals)).collect();
            let evolution = match task.controller.sample {
                None => {
                    let maps =
                        loops.iter().map(|loops| shifts.slopes(loops.iter().map(step).collect())).collect();
                    Evolution::new(Time::Discrete, maps, routes.transitions(&task.joint_transitions()))
                }
                Some(sample) => {
                    let (phases, noises) = phases(task, &points, causes)?;
                    let maps: Vec<Matrix> = loops.iter().map(|loops| step(&loops[0])).collect();
                    Evolution::sampled(
                        (&maps, &signals),
                        (&phases, &noises),
                        &task.plant.transitions(),
                        routes.clone(),
                    )
                    .ok_or_else(|| overflow(sample.span))?
                }
            };
            let value = |((loops, signals), &[mode, _]): ((&Vec<Loop>, &Matrix), &[usize; 2])| {
                (points[mode].clone(), loops[0].plant.values.times_sparse(signals))
            };
            let values = loops.iter().zip(&signals).zip(&pairs).map(value).collect();
            Ok(Self { task: *task, evolution, values, causes: causes.to_vec(), guide: guide.clone() })
        };
        Ok((
            joined(&first, &|one, map| map.column_range(0..one.plant.size()) * &one.plant.start)?,
            joined(&later, &|_, map| distinct.columns(map))?,
        ))
    }

    /// In continuous time, for a law without memory that does not measure the causes.
    pub fn unsampled(task: &Task<'a>, program: &Program, base: &Point, causes: &[Slot]) -> Result<Self> {
        let shifts = task.noise_shifts();
        let mut maps = Vec::new();
        let mut values = Vec::new();
        for point in task.modes().iter().map(|point| task.with_params_of(base, point)) {
            let k = emitted_gain(task, program, &point)?;
            let closed = |point: Point| {
                let plant = task.dynamics(&point)?;
                let is_kept =
                    Vec::from_iter((0..k.cols()).map(|i| f64::from(!task.ignored_states().contains(&i))));
                let entering =
                    task.equations()?.slope(&point, causes)?.scaled(&is_kept, &vec![1.0; causes.len()]);
                Ok((plant.state - plant.input * &k).beside(&entering))
            };
            maps.push(shifts.slopes(shifts.around(&point).map(closed).collect::<Result<_>>()?));
            values.push((
                point,
                Matrix::identity(k.cols()).above(&-&k).block_diagonal(&Matrix::identity(causes.len())),
            ));
        }
        let guide = guide(maps.iter().map(|maps| maps[0].column_range(0..maps[0].rows())));
        let evolution = Evolution::new(Time::Continuous, maps, task.plant.transitions());
        Ok(Self { task: *task, evolution, values, causes: causes.to_vec(), guide })
    }

    /// The claim of stability, by a Lyapunov function; and the growth of the second moments.
    pub fn stability(&self) -> (Claim, f64) {
        let (task, free) = (&self.task, self.evolution.free());
        let time = self.evolution.time();
        let p = free.lyapunov_function(&self.guide).unwrap_or_default();
        // The least share of itself by which the function falls, which no units affect.
        let decay = |(p, fall): (&Matrix, Matrix)| {
            p.whitener().map_or(f64::NAN, |unit| unit.quad(&fall).least_eigenvalue())
        };
        let proved = if p.is_empty() { f64::NAN } else { least(p.iter().zip(free.fall(&p)).map(decay)) };
        let kept = f64::from(time == Time::Discrete);
        let rate =
            (proved > 0.0).then(|| free.rate(&Closed::sizes(&p, &self.guide)).unwrap_or(kept - proved));
        let sample = task.controller.sample.filter(|_| time == Time::Discrete);
        let text = match sample {
            Some(sample) => {
                format!("the whole loop is mean-square stable when sampled every {}", sample.value)
            }
            None => "the whole loop is mean-square stable".to_owned(),
        };
        let claim = Claim::proved(text, rate.map_or(f64::NAN, |rate| kept - rate));
        (sample.into_iter().fold(claim, Claim::at_period), rate.unwrap_or(f64::NAN))
    }

    /// For each situation, the square of the gain's output, as a form in the signals.
    fn supplies(&self) -> Result<Vec<Matrix>> {
        let task = &self.task;
        let outputs =
            task.linear(task.gain_channel().map_or(&[], |channel| &channel.to), "the output of the gain")?;
        let inputs = task.plant.slots(Role::is_input);
        let slots = [task.planned_state(), inputs, self.causes.clone()].concat();
        let square = |(point, values): &(Point, Matrix)| {
            let output = outputs.slope(point, &slots)? * values;
            Ok(output.t() * output)
        };
        self.values.iter().map(square).collect()
    }

    /// The root of the worst ratio of the output's expected energy to the causes'. NaN unless the loop is stable.
    pub fn gain(&self) -> Result<f64> {
        let p = storage::tightest(&self.evolution, &self.supplies()?, &self.guide);
        p.map_or(Ok(f64::NAN), |p| self.stored_gain(&p))
    }

    /// The bound on that which this storage function proves; NaN if it proves none.
    pub fn stored_gain(&self, p: &[Matrix]) -> Result<f64> {
        Ok(storage::level(&self.evolution, &self.supplies()?, p).map_or(f64::NAN, f64::sqrt))
    }

    /// For each situation, as a form in the signals.
    fn stage_costs(&self) -> Result<Vec<Matrix>> {
        let task = &self.task;
        let length = task.controller.sample.filter(|_| self.evolution.time() == Time::Discrete);
        let cost = |(point, values): &(Point, Matrix)| {
            Ok(values.quad(&task.stage_cost(point)?.weight) * length.map_or(1.0, |sample| sample.value))
        };
        self.values.iter().map(cost).collect()
    }

    /// The expected cost, without what additive noise adds, if `initial` fixes the start. For a stable loop with no causes.
    pub fn cost_from_the_start(&self, program: &Program) -> Result<Option<f64>> {
        let task = &self.task;
        let Some(starts) = task.first_moments(&task.situations()?) else { return Ok(None) };
        let Some(mut p) = self.evolution.free().to_go(&self.stage_costs()?, &self.guide) else {
            return Ok(None);
        };
        if self.evolution.time() == Time::Discrete {
            let (first, _) = Self::first_and_later(task, program, &task.operating_point(), &[])?;
            p = first
                .evolution
                .expected(&p)
                .into_iter()
                .zip(first.stage_costs()?)
                .map(|(later, now)| later + now)
                .collect();
        }
        Ok(Some(p.iter().zip(&starts).map(|(p, start)| (p * start).trace()).sum()))
    }
}

/// How the plant moves through a period in each mode, and what each standard noise multiplies.
fn phases(task: &Task, points: &[Point], causes: &[Slot]) -> Result<(Vec<Phase>, Vec<Vec<Phase>>)> {
    let shifts = task.noise_shifts();
    let plants = |point| shifts.around(point).map(|point| SampledPlant::new(task, &point, causes)).collect();
    let plants: Vec<Vec<SampledPlant>> = points.iter().map(plants).collect::<Result<_>>()?;
    let durations: Vec<f64> = plants[0][0].phases.iter().map(|phase| phase.duration).collect();
    Ok(shifts.phases(&durations, points.len(), &|mode, shift, phase| {
        plants[mode][shift].phases[phase].drifts[0].clone()
    }))
}
