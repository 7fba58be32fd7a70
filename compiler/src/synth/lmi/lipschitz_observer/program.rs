//! The observer: one Runge–Kutta step for each call, with the input and the innovation held.

use ctl_numerics::Matrix;

use super::lmi::Law;
use super::plant::Plant;
use super::terms::Terms;
use crate::Result;
use crate::front::model::Role;
use crate::program::{Builder, Program, Quantity, Table, Vector};

/// With `slopes`, the terms of φ and ψ are these multiples of the state, which makes the program linear.
pub fn emit(
    plant: &Plant,
    Law { k, l, .. }: &Law,
    period: f64,
    slopes: Option<[&Matrix; 2]>,
) -> Result<Program> {
    let (task, (n, m)) = (&plant.task, plant.b.shape());
    let (states, own, identity) = (task.plant.slots(Role::is_state), plant.own_state(), Matrix::identity(n));
    // The terms' changes from the operating point.
    let nonlinear = |builder: &mut Builder, which: usize, estimate: Vector| -> Option<(Table, Vector)> {
        let Terms { functions, at_rest, effects, .. } =
            Some([&plant.phi, &plant.psi][which]).filter(|terms| terms.effects.cols() > 0)?;
        let change = match slopes {
            Some(slopes) => builder.linear("change", slopes[which] * &own, estimate),
            None => {
                let state = builder.affine(
                    "state",
                    task.operating(Role::is_state),
                    &[(own.clone().into(), estimate)],
                );
                let values = builder.formula("nonlinear", functions, &states, state);
                builder.affine("change", -at_rest, &[(Matrix::identity(at_rest.rows()).into(), values)])
            }
        };
        Some(((effects * [1.0, -1.0][which]).into(), change))
    };
    let mut builder = Builder::new(task);
    let estimate = builder.memory("estimate", &Matrix::zeros(n, 1));
    let command = builder.linear("command", -k, estimate);
    let applied = plant.lag.map_or(command, |lag| {
        let (filtered, decay) = (builder.memory("filtered", &Matrix::zeros(m, 1)), (-period / lag).exp());
        let next = builder.sum(
            "next_filtered",
            &[
                (Matrix::identity(m) * decay, filtered),
                (Matrix::identity(m) * (lag * (1.0 - decay)), command),
            ],
        );
        builder.store(filtered, next);
        builder.predicts_with_input(filtered, Matrix::identity(m) * decay);
        filtered
    });
    let input =
        builder.affine("input", task.operating(Role::is_input), &[(Matrix::identity(m).into(), applied)]);

    let mut terms =
        vec![(Matrix::identity(l.cols()).into(), Vector::OBSERVED), ((-&plant.c).into(), estimate)];
    terms.extend(nonlinear(&mut builder, 1, estimate));
    let innovation = builder.affine("innovation", -&plant.output_at_rest, &terms);
    builder.report_innovation(task, innovation);
    let innovation = builder.where_read(task, innovation);
    let origin = task.operating(Role::is_state);
    builder.report(Quantity::Estimate, |builder| {
        builder.affine("shown", origin, &[(own.clone().into(), estimate)])
    });
    let held = builder.sum("held", &[(plant.b.clone(), command), (l.clone(), innovation)]);
    let (mut trial, mut sum) = (estimate, vec![(identity.clone(), estimate)]);
    for (weight, ahead) in [(1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)] {
        let mut terms = vec![(identity.clone().into(), held), (plant.a.clone().into(), trial)];
        terms.extend(nonlinear(&mut builder, 0, trial));
        let rate = builder.affine("rate", Matrix::zeros(n, 1), &terms);
        sum.push((&identity * (weight * period / 6.0), rate));
        trial = builder.sum("trial", &[(identity.clone(), estimate), (&identity * (ahead * period), rate)]);
    }
    let next = builder.sum("next_estimate", &sum);
    builder.store(estimate, next);
    // The step's slope without the nonlinear terms, which is off by the order of the period squared.
    let series = |sum: Matrix, order: &f64| (&plant.a * sum * (period / order)).shifted(1.0);
    let integral = [4.0, 3.0, 2.0].iter().fold(identity, series) * period;
    let slope = match plant.lag {
        Some(_) => (&plant.a * integral).shifted(1.0).column_range(0..m),
        None => integral * &plant.b,
    };
    builder.predicts_with_input(estimate, slope);
    builder.finish(input)
}
