//! A cone program that is solved at each step, with numbers that are affine in some features of that step.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem, Tables};

use crate::front::model::Task;
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{Builder, Indices, Reply, Selector, Table, Vector, interpreter};
use crate::{Result, capacity};

pub struct Parametric {
    tables: Tables,
    /// The solver's varying numbers, and the part of the outputs that is not from its solution: by step, and by feature.
    numbers: (Table, Matrix),
    known: (Table, Matrix),
    reader: Matrix,
}

impl Parametric {
    /// `instance` gives the problem and its outputs at one of `steps` steps; the last serves for all later ones. It is
    /// asked only for features that are zero or a unit vector, which should be their usual size.
    pub fn new(
        task: &Task,
        steps: usize,
        features: usize,
        instance: &dyn Fn(usize, &Matrix) -> (Problem, Expr),
    ) -> Result<Self> {
        let member = |index: usize| {
            instance(
                if index < steps { index } else { 0 },
                &Matrix::from_fn(features, 1, |i, _| f64::from(steps + i == index)),
            )
        };
        let first = member(0);
        capacity::SDP_UNKNOWNS.admit(first.0.unknowns(), task.span())?;
        capacity::TABLE.admit(first.0.coefficients() * (steps + features) / 4, task.span())?;
        let members: Vec<_> = [first].into_iter().chain((1..steps + features).map(member)).collect();
        let (tables, numbers) = Tables::new(&members.iter().map(|(problem, _)| problem).collect::<Vec<_>>())
            .map_err(|_| ill_conditioned(task, "the SDP of a step"))?;
        let split = |all: &Matrix| {
            let slope = Matrix::from_fn(all.rows(), features, |i, j| all[(i, steps + j)] - all[(i, 0)]);
            (Table::by(Selector::Step, (0..steps).map(|step| all.column_range(step..step + 1))), slope)
        };
        let known = Matrix::from_rows(
            &members.iter().map(|(_, outputs)| outputs.constant().t().row(0)).collect::<Vec<_>>(),
        )
        .t();
        Ok(Self {
            reader: tables.reader(&members[0].1),
            numbers: split(&numbers),
            known: split(&known),
            tables,
        })
    }

    /// The outputs, which mean nothing if the solver failed. `is_repeated` if this was also the last problem solved.
    pub fn solve(&self, builder: &mut Builder, features: Vector, is_repeated: bool) -> Vector {
        let numbers =
            builder.affine("numbers", self.numbers.0.clone(), &[(self.numbers.1.clone().into(), features)]);
        let solution = match is_repeated {
            true => builder.cone_program_again("solution", numbers),
            false => builder.cone_program("solution", self.tables.clone(), numbers),
        };
        builder.affine(
            "plan",
            self.known.0.clone(),
            &[(self.known.1.clone().into(), features), (self.reader.clone().into(), solution)],
        )
    }
}

/// What a part of a step program gives at power-on; `None` if its last solver fails.
pub fn evaluate(task: &Task, part: impl FnOnce(&mut Builder) -> Vector) -> Result<Option<Matrix>> {
    let (mut builder, mut values) = (Builder::observing(task, 0), Vec::new());
    let value = part(&mut builder);
    let program = builder.finish_with(Reply { input: value, status: None, extras: Vec::new() })?;
    let status = interpreter(&program).step(&[], Some(Indices::default()), &mut values);
    Ok((!status.is_failure()).then(|| Matrix::column(&values)))
}
