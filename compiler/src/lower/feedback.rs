//! State feedback as a step program.

use ctl_numerics::Matrix;

use crate::Result;
use crate::front::model::{Feature, Role, Task};
use crate::problem::Problem;
use crate::program::{Builder, Program, Table, Vector};

/// The observed state, less the operating point.
pub fn observed_deviation(task: &Task, builder: &mut Builder) -> Vector {
    builder.affine(
        "deviation",
        -task.operating(Role::is_state),
        &[(task.picker(Role::is_state).into(), Vector::OBSERVED)],
    )
}

/// The references and measured disturbances, less their operating values: with their previews, and the present ones.
pub fn observed_exogenous(task: &Task, builder: &mut Builder) -> (Vector, Vector) {
    let slots = task
        .exogenous_inputs()
        .flat_map(|(_, given)| Vec::from_iter(given.slots.clone()).repeat(given.preview.unwrap_or(1)));
    let centres = task.operating_values(&slots.collect::<Vec<_>>());
    let previewed =
        builder.affine("previewed", -&centres, &[(task.exogenous_picker(true).into(), Vector::OBSERVED)]);
    let present = Matrix::identity(centres.rows()).select_columns(&task.exogenous_places(0)).t();
    (previewed, builder.linear("exogenous", present, previewed))
}

/// u = −K x̂ and x̂⁺ = F x̂ + L (y − `centre`), about the operating point. F has the term −BK. A missing reading is
/// taken to be C x̂.
pub fn predictor_law(task: &Task, [k, f, l, b, c]: [&Matrix; 5], centre: &Matrix) -> Result<Program> {
    let mut builder = Builder::new(task);
    let estimate = builder.memory("estimate", &Matrix::zeros(k.cols(), 1));
    let input = builder.affine("input", task.operating(Role::is_input), &[((-k).into(), estimate)]);
    let seen = builder.affine("seen", -centre, &[(Matrix::identity(l.cols()).into(), Vector::OBSERVED)]);
    let mut terms = [(f.clone(), estimate), (l.clone(), seen)];
    let innovation = builder.sum("innovation", &[(Matrix::identity(l.cols()), seen), (-c, estimate)]);
    builder.report_innovation(task, innovation);
    // A model from a log has coordinates of its own.
    if !task.has(Feature::Unknown) {
        builder.show_estimate(estimate, &task.operating(Role::is_state));
    }
    if task.optional_readings().next().is_some() {
        terms = [(f + l * c, estimate), (l.clone(), builder.where_read(task, innovation))];
    }
    let next = builder.sum("next_estimate", &terms);
    builder.store(estimate, next);
    builder.predicts_with_input(estimate, b.clone());
    builder.finish(input)
}

/// u = −K x about the operating point.
pub fn linear_law(task: &Task, gains: &Table) -> Result<Program> {
    let mut builder = Builder::new(task);
    let deviation = observed_deviation(task, &mut builder);
    let negated = gains.map(|gain| -gain);
    let input = builder.affine("input", task.operating(Role::is_input), &[(negated, deviation)]);
    builder.finish(input)
}

/// The law u = feedforward · whole forcing − Kx, as the real input's offset and its gain on the parameter.
pub fn affine_law(problem: &Problem, k: &Matrix, feedforward: &Matrix) -> (Matrix, Matrix) {
    let offset = &problem.operating_input + feedforward.column_range(0..1);
    (offset, (-k).beside(&feedforward.column_range(1..feedforward.cols())))
}
