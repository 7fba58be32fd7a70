//! The point of rest at which `track` holds.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, reciprocals};

use crate::Result;
use crate::front::model::{Feature, Quadratic, Role, Task};
use crate::problem::unsolvable::ill_conditioned;

/// The part of an error that the sensors may miss by rounding, once every row and column is about 1.
const UNSEEN: f64 = 1e-9;

/// The planned state and the input there are `cheapest` · drives + `freedom` · θ, for any θ. The cost grows with ‖θ‖².
pub struct Target {
    pub cheapest: Matrix,
    pub freedom: Matrix,
}

impl Target {
    /// `drift` and the cost's slope have a column for 1, for each given entry, and for a push on each state.
    pub fn new(
        task: &Task,
        equation: &Equation,
        drift: &Matrix,
        cost: &Quadratic,
        span: Span,
    ) -> Result<Self> {
        let (point, errors) =
            (task.operating_point(), task.linear(&task.tracked_terms(), "a tracked error")?);
        is_sensed(task, span)?;
        let slots = [task.planned_state(), task.plant.slots(Role::is_input)].concat();
        let rows = equation.a.shifted(-1.0).beside(&equation.b).above(&errors.slope(&point, &slots)?);
        let known = errors.at(&point)?;
        let mut pushes = Matrix::zeros(known.value.rows(), drift.cols());
        pushes.set_block(0, 0, &known.value.beside(&known.given));

        let (per_row, units) = scaling(&rows);
        let [per_row, units] = [per_row, units].map(|factors| Matrix::diagonal(&factors));
        let (rows, pushes) = (&per_row * rows * &units, per_row * drift.above(&pushes));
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
            let first = -(&inverse * &pushes);
            let any = &units * (&first - inverse * (&rows * &first + &pushes));
            let spare = rows.cols() - rows.rows();
            if spare == 0 {
                return Some(Self { cheapest: any, freedom: Matrix::zeros(rows.cols(), 0) });
            }
            let free = &units * (rows.t() * &rows).symmetric_eigen()?.vectors.column_range(0..spare);
            // The cost need not tell all points of rest apart.
            let size = units.quad(&cost.weight).largest();
            let freedom = &free * (free.quad(&cost.weight) * size.recip()).shifted(1e-9).whitener()?;
            let slope = (&cost.weight * &any + &cost.slope) * size.recip();
            Some(Self { cheapest: any - &freedom * (freedom.t() * slope), freedom })
        };
        solved().ok_or_else(|| ill_conditioned(task, "the equations of the point of rest"))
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

/// An error can be removed only if it follows from what is measured, whatever the state and the hidden disturbances.
fn is_sensed(task: &Task, span: Span) -> Result<()> {
    let (point, given) = (task.operating_point(), task.given_slots());
    let mut slots = task.plant.slots(|role| role.is_state() || role.is_disturbance());
    slots.retain(|slot| !given.contains(slot));
    let sensed = match task.has(Feature::OutputFeedback) {
        true => task.linear(&task.sensed_terms(), "an observed output")?.slope(&point, &slots)?,
        false => Matrix::from_fn(task.register().len(), slots.len(), |i, j| {
            f64::from(task.register()[i] == slots[j])
        }),
    };
    let errors = task.linear(&task.tracked_terms(), "a tracked error")?.slope(&point, &slots)?;
    let (rows, columns) = sensed.above(&errors).equilibration();
    let errors = errors.scaled(&rows[sensed.rows()..], &columns);
    let sensed = sensed.scaled(&rows[..sensed.rows()], &columns);
    let unseen = sensed.right_inverse().map(|inverse| &errors - &errors * inverse * &sensed);
    if unseen.is_some_and(|unseen| unseen.largest() <= UNSEEN) {
        return Ok(());
    }
    Err(Diagnostic::new(
        Code::Structure,
        span,
        "this error does not follow from what the controller observes",
    )
    .help("track observed states, or, if some state is hidden, observed outputs"))
}
