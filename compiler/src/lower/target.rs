//! The steady-state target: the equilibrium at which `track` holds.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::moments::stationary_law;
use ctl_numerics::{Matrix, Time, reciprocals};

use crate::Result;
use crate::front::model::{Feature, Task};
use crate::problem::unsolvable::ill_conditioned;
use crate::problem::{Plant, Problem};

/// The cost need not tell all equilibria apart, so each direction has at least this share of the largest weight.
const LEAST_WEIGHT: f64 = 1e-9;

/// The state and the input there are `cheapest` · forcing + `freedom` · θ, for any θ. The cost grows with ‖θ‖².
#[derive(Clone)]
pub struct Target {
    pub cheapest: Matrix,
    pub freedom: Matrix,
}

/// Gives the problem a constant disturbance on each state that the plant decides, and makes the cost count from the
/// target, wherever its own least value lies. Returns each mode's target, and whether they are all that of the mean plant.
pub fn recentre(task: &Task, problem: &mut Problem, span: Span) -> Result<(Vec<Target>, bool)> {
    task.admit_tracked_errors(span)?;
    let disturbed = if task.has_filter() { problem.responding_states() } else { problem.plant_states() };
    problem.exogenous.disturbance_estimates = disturbed;
    widen(problem);
    let measured = problem.exogenous.measured();
    problem
        .plants()
        .for_each(|plant| plant.dynamics.exogenous.set_block(0, measured, &Matrix::identity(disturbed)));

    let targets = problem.modes.iter().map(|mode| Target::new(task, problem.time, &mode.nominal, span));
    let (mut targets, is_mean) = match (targets.collect::<Result<Vec<_>>>(), mean_plant(problem)) {
        (Err(_), Some(mean)) => {
            (vec![Target::new(task, problem.time, &mean, span)?; problem.modes.len()], true)
        }
        (own, _) => (own?, false),
    };
    // Only a plan within limits makes use of the freedom.
    if targets.len() > 1 && !task.has(Feature::Limit) {
        targets.iter_mut().for_each(|target| target.freedom = target.freedom.column_range(0..0));
    }
    problem.exogenous.target_freedoms = targets[0].freedom.cols();
    widen(problem);
    for (mode, target) in problem.modes.iter_mut().zip(&targets) {
        let cost = &mut mode.nominal.cost;
        cost.slope = -(&cost.weight * target.cheapest.beside(&target.freedom));
    }
    Ok((targets, is_mean))
}

/// With the dynamics averaged under the chain's stationary law, if there is a chain and it has one.
fn mean_plant(problem: &Problem) -> Option<Plant> {
    let law = stationary_law(problem.time, &problem.chain.transitions).filter(|law| law.len() > 1)?;
    let parts =
        problem.modes.iter().zip(law).map(|(mode, chance)| mode.nominal.dynamics.each(|part| part * chance));
    let dynamics = parts.reduce(|sum, part| sum.zip(&part, |sum, part| sum + part))?;
    Some(Plant { dynamics, ..problem.plant().clone() })
}

/// With a column of zeros for each new exogenous input.
pub(super) fn widen(problem: &mut Problem) {
    let count = problem.exogenous.count();
    let widened =
        |matrix: &Matrix, cols: usize| matrix.beside(&Matrix::zeros(matrix.rows(), cols - matrix.cols()));
    for plant in problem.plants() {
        plant.maps().for_each(|map| map.exogenous = widened(&map.exogenous, count));
        plant.kinks.iter_mut().for_each(|kink| kink.weight = widened(&kink.weight, 1 + count));
        [&mut plant.cost, &mut plant.terminal]
            .into_iter()
            .for_each(|cost| cost.slope = widened(&cost.slope, 1 + count));
    }
}

/// Without `track`: the state and the input, on the forcing.
pub fn cheapest_equilibrium(task: &Task, time: Time, plant: &Plant) -> Result<Matrix> {
    if plant.dynamics.forcing().is_zero() && plant.cost.slope.is_zero() {
        return Ok(plant.cost.slope.clone());
    }
    Target::new(task, time, plant, plant.cost.span).map(|target| target.cheapest)
}

impl Target {
    pub(super) fn new(
        task: &Task,
        time: Time,
        Plant { dynamics, tracked, cost, .. }: &Plant,
        span: Span,
    ) -> Result<Self> {
        let rows =
            time.drift(&dynamics.state).beside(&dynamics.input).above(&tracked.state.beside(&tracked.input));
        let (per_row, units) = scaling(&rows);
        let [per_row, units] = [per_row, units].map(|factors| Matrix::diagonal(&factors));
        let rows = &per_row * rows * &units;
        let forcing = per_row * dynamics.forcing().above(&tracked.forcing());
        let gram = &rows * rows.t();
        if !gram.is_definite() {
            let message =
                "the inputs cannot hold this at rest, for every reference and every constant disturbance";
            return Err(Diagnostic::new(Code::Infeasible, span, message).help(
                "track no more signals than there are inputs, and none that is zero at rest or follows from the others",
            ));
        }
        let solved = || {
            let inverse = rows.t() * gram.inverse()?;
            let first = -(&inverse * &forcing);
            let any = &units * (&first - inverse * (&rows * &first + &forcing));
            let spare = rows.cols() - rows.rows();
            if spare == 0 {
                return Some(Self { cheapest: any, freedom: Matrix::zeros(rows.cols(), 0) });
            }
            let free = &units * (rows.t() * &rows).symmetric_eigen()?.vectors.column_range(0..spare);
            let size = units.quad(&cost.weight).largest().max(f64::MIN_POSITIVE);
            let freedom =
                &free * (free.quad(&cost.weight) * size.recip()).shifted(LEAST_WEIGHT).whitener()?;
            let slope = (&cost.weight * &any + &cost.slope) * size.recip();
            Some(Self { cheapest: any - &freedom * (freedom.t() * slope), freedom })
        };
        solved().ok_or_else(|| ill_conditioned(task, "the equations of the steady-state target"))
    }
}

/// For the equations of the equilibrium. Rows and then columns of unit length suit the usual units, and decide between
/// equilibria that cost the same.
fn scaling(equations: &Matrix) -> (Vec<f64>, Vec<f64>) {
    const WELL_SCALED: f64 = 1e-6;
    let rows = reciprocals(&(equations * equations.t()).diagonal_scales());
    let by_rows = equations.scaled(&rows, &vec![1.0; equations.cols()]);
    let plain = (rows, reciprocals(&(by_rows.t() * by_rows).diagonal_scales()));
    let independence = |(rows, columns): &(Vec<f64>, Vec<f64>)| {
        let scaled = equations.scaled(rows, columns);
        (&scaled * scaled.t()).definiteness()
    };
    let even = equations.equilibration();
    if independence(&plain) > WELL_SCALED.min(independence(&even)) { plain } else { even }
}
