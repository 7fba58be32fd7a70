//! A plan's rows, made ready for the runtime's QP solver.

use ctl_numerics::nearest_point::{Layout, Limit, Solve, Tables};
use ctl_numerics::{Matrix, reciprocals};
use ctl_runtime::Status;

use crate::program::{Builder, Vector};
use crate::synth::riccati::regulator::Regulator;

/// The entries of two opposite rows cancel to this share.
const OPPOSITE: f64 = 1e-13;
/// A row's part outside the span of the others is the Riccati solution's error below this share of it.
const DEPENDENT: f64 = 1e-8;

#[derive(Clone)]
pub struct Qp {
    pub tables: Tables<f64>,
    /// From the law's parameter to the solver's, if that is shorter.
    predictor: Option<Matrix>,
}

impl Qp {
    pub fn new(regulator: &Regulator, variables: usize, rows: &[Limit], layout: Layout) -> Self {
        let epsilon = regulator.task.controller.precision.epsilon();
        Self { tables: Tables::new(variables, rows, layout, epsilon), predictor: None }
    }

    pub fn economic(tables: Tables<f64>) -> Self {
        Self { tables, predictor: None }
    }

    /// With a short parameter under a dead time. That changes a row's last digits, which a proof of feasibility may rest on.
    pub fn predicting(regulator: &Regulator, variables: usize, rows: &[Limit], layout: Layout) -> Self {
        let (predictor, shortened) =
            regulator.problem().has_delay().then(|| shortened(rows)).flatten().unzip();
        Self { predictor, ..Self::new(regulator, variables, shortened.as_deref().unwrap_or(rows), layout) }
    }

    /// The first `size` entries of w.
    pub fn solve(&self, builder: &mut Builder, size: usize, parameter: Vector) -> Vector {
        let parameter = match &self.predictor {
            Some(predictor) => builder.linear("predicted", predictor.clone(), parameter),
            None => parameter,
        };
        builder.nearest_point("correction", size, parameter, self.tables.clone())
    }

    pub fn is_infeasible(&self, parameter: &Matrix) -> bool {
        let parameter =
            self.predictor.as_ref().map_or_else(|| parameter.clone(), |predictor| predictor * parameter);
        !self.tables.rows.is_empty()
            && f64::solve(&self.tables, parameter.as_slice(), &mut self.tables.workspace(), &mut [])
                == Status::Infeasible
    }
}

/// Rows feel a delay line only through the state that it leads to. So the parameter is first taken to a basis of what they
/// feel, as a Smith predictor would, and the work grows with the line's length and the rows, not with their product.
pub fn shortened(rows: &[Limit]) -> Option<(Matrix, Vec<Limit>)> {
    let shifts = Matrix::from_rows(&rows.iter().map(|row| &row.shift).collect::<Vec<_>>());
    let (by_row, by_column) = shifts.equilibration();
    let even = shifts.scaled(&by_row, &by_column);

    // Gram-Schmidt, on the row that has the most left each time.
    let mut basis = Matrix::zeros(0, even.cols());
    let mut left = even.clone();
    let lengths = |rows: &Matrix| {
        (rows.map(|entry| entry * entry) * Matrix::column(&vec![1.0; rows.cols()])).map(f64::sqrt)
    };
    let whole = lengths(&even);
    loop {
        let remains = lengths(&left);
        let share = |i: &usize| remains[(*i, 0)] / whole[(*i, 0)].max(f64::MIN_POSITIVE);
        let Some(most) =
            (0..rows.len()).max_by(|a, b| share(a).total_cmp(&share(b))).filter(|i| share(i) > DEPENDENT)
        else {
            break;
        };
        let row = left.row_range(most..most + 1);
        let row = &row - &row * basis.t() * &basis;
        let row = &row * row.norm().recip();
        left = &left - &left * row.t() * &row;
        basis = basis.above(&row);
        if basis.rows() * (rows.len() + even.cols()) >= rows.len() * even.cols() {
            return None;
        }
    }
    let short = (even * basis.t()).scaled(&reciprocals(&by_row), &vec![1.0; basis.rows()]);
    let rows = rows.iter().enumerate().map(|(i, row)| Limit { shift: short.row(i), ..row.clone() });
    (basis.rows() > 0)
        .then(|| (basis.scaled(&vec![1.0; basis.rows()], &reciprocals(&by_column)), rows.collect()))
}

/// The rows of each step and then the others, with opposite limits joined into ranges; and their layout.
pub fn laid_out(
    steps: Vec<Vec<Limit>>,
    faces: Vec<Limit>,
    others: Vec<Limit>,
    has_interpolation: bool,
) -> (Vec<Limit>, Layout) {
    let tail = [paired(vec![faces]).concat(), others].concat();
    let layout = Layout { steps: steps.len(), tail: tail.len(), has_interpolation };
    ([paired(steps).concat(), tail].concat(), layout)
}

/// Joins two limits into one range if they are opposite at every step.
fn paired(mut steps: Vec<Vec<Limit>>) -> Vec<Vec<Limit>> {
    let are_opposite = |a: &Limit, b: &Limit| {
        let mut entries = a.normal.iter().zip(&b.normal).chain(a.shift.iter().zip(&b.shift));
        a.online_tightening == b.online_tightening
            && (a.softness == b.softness && (a.softness == 0.0 || -b.upper <= a.upper))
            && a.online_tightening.is_none_or(|online_tightening| {
                2.0 * online_tightening.factor * online_tightening.most < a.upper + b.upper
            })
            && a.lower.is_infinite()
            && entries.all(|(a, b)| (a + b).abs() <= OPPOSITE * a.abs())
    };
    for later in (0..steps[0].len()).rev() {
        let is_range = steps[0][later].lower.is_finite();
        let partner = (0..later).find(|&earlier| {
            !is_range && steps.iter().all(|step| are_opposite(&step[earlier], &step[later]))
        });
        for (step, earlier) in steps.iter_mut().zip(partner.into_iter().cycle()) {
            step[earlier].lower = -step.remove(later).upper;
        }
    }
    steps
}
