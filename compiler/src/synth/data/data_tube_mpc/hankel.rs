//! A prediction straight from the log's Hankel matrices, which may depart from the best fit at a price.

use ctl_numerics::Matrix;
use ctl_numerics::regression::compress;
use ctl_numerics::riccati::Solution;

use crate::lower::identify::record::Record;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::mpc::chance::ChancePlant;
use crate::synth::mpc::nominal::Nominal;
use crate::{Result, capacity};

/// The log has x, u and d. The plan's variables are v = u + Kx at each step, and then the free part s.
pub fn nominal(
    plant: &ChancePlant,
    record: &Record,
    Solution { p, k }: &Solution,
    price: f64,
) -> Result<Nominal> {
    let ((m, n), steps, values) = (k.shape(), plant.horizon, &record.values);
    let acting = values.cols() - n;
    let (known, future) = (n + steps * acting, steps * n);
    capacity::WINDOW.admit(known + future, record.data.span)?;
    record.needs_rows(known + steps)?;
    let corrections = values.column_range(n..n + m) + values.column_range(0..n) * k.t();
    let signals =
        values.column_range(0..n).beside(&corrections).beside(&values.column_range(n + m..n + acting));
    let ahead = |channels: std::ops::Range<usize>, first: usize| {
        (first..first + steps).flat_map(move |step| channels.clone().map(move |j| (j, step)))
    };
    let places: Vec<_> = (0..n)
        .map(|j| (j, 0))
        .chain(ahead(n..n + m, 0))
        .chain(ahead(n + m..n + acting, 0))
        .chain(ahead(0..n, 1))
        .collect();
    let columns = compress(record.rows() - steps, places.len(), &mut |first, row| {
        row.iter_mut().zip(&places).for_each(|(entry, &(j, step))| *entry = signals[(first + step, j)]);
    });
    let names: Vec<String> =
        places.iter().map(|&(j, step)| format!("{}, {step} steps on", record.names[j])).collect();
    let fit = record.excited_fit(
        &columns.column_range(0..known),
        &columns.column_range(known..known + future),
        &names,
    )?;
    // Of s, only as much matters as the fit's residual spans.
    let (map, freedom) =
        (fit.coefficients.t(), columns.block(known..known + future, known..known + future).t());

    let (variables, all) = (steps * m + future, Matrix::identity(steps * m + future + n));
    let path = all
        .row_range(variables..variables + n)
        .above(&map.column_range(n..n + steps * m).beside(&freedom).beside(&map.column_range(0..n)));
    let states: Vec<Matrix> = (0..=steps).map(|step| path.row_range(step * n..(step + 1) * n)).collect();
    let inputs: Vec<Matrix> =
        (0..steps).map(|step| all.row_range(step * m..(step + 1) * m) - k * &states[step]).collect();
    let free = all.row_range(steps * m..variables);
    let stages =
        states.iter().zip(&inputs).map(|(state, input)| state.above(input).quad(plant.stage_weight()));
    let cost = stages.fold(states[steps].quad(p) + free.t() * free * price, |sum, stage| sum + stage);
    Nominal::from_cost(plant, &cost, &states, &inputs)
        .ok_or_else(|| ill_conditioned(&plant.task, "the regularised prediction"))
}
