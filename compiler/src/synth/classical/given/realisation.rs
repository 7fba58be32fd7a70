//! A given law as matrices, from one call to the next.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time, reach};

use crate::front::expr::Term;
use crate::front::model::{AS_TYPED, GivenLaw, LawFilter, Point, Role, Task, no_derivative, periods};
use crate::program::{Selector, Table};
use crate::tamper::tamper;
use crate::{Result, capacity, wording};

/// A pole of the law that decays by less than this in a step is an integrator's.
pub const UNDAMPED: f64 = 1e-12;

/// In real values. The *signals* are the readings and then the number 1.
#[derive(Clone, PartialEq)]
pub struct Law {
    /// The next memory, on the memory, the signals and the inputs as they are replied.
    pub a: Matrix,
    pub b: Matrix,
    pub on_inputs: Matrix,
    /// The command, on the memory and the signals.
    pub c: Matrix,
    pub d: Matrix,
}

pub struct Realisation {
    /// For each value of the modes and the delay that the controller is told.
    pub laws: Table<Law>,
    pub first_memory: Matrix,
    /// Whether the operating point is an equilibrium of the law.
    pub rests: bool,
}

impl Realisation {
    pub fn new(task: &Task, given: &GivenLaw) -> Result<Self> {
        let filters =
            given.filters.iter().map(|filter| Stepped::new(task, filter)).collect::<Result<Vec<_>>>()?;
        capacity::AUGMENTED.admit(filters.iter().map(|filter| filter.next.rows()).sum(), given.span)?;
        let mut laws = by_what_is_told(task, given, &filters)?;
        let integrators = laws.entries[0].a.eigenvalues().unwrap_or_default();
        if integrators.iter().filter(|&&pole| Time::Discrete.decay(pole) < UNDAMPED).count() > 1 {
            minimise(&mut laws.entries);
        }
        tamper("law", laws.entries.iter_mut().flat_map(|law| [&mut law.c, &mut law.d]));
        let zero = Matrix::zeros(laws.entries[0].a.rows(), 1);
        let each = Vec::from_iter(laws.entries.iter().map(|law| resting_memory(task, law)));
        let linearize = task.controller.linearize.as_ref();
        if let Some(linearize) = linearize.filter(|_| each.contains(&None) && task.is_linearised()) {
            let message = "this law does not hold the plant at the operating point";
            return Err(Diagnostic::new(Code::Structure, given.span, message)
                .label(linearize.span, "its stability would be judged here")
                .help("add the operating input to the law, and count each reading from its value there"));
        }
        let first_memory = linearize.and(each[0].clone()).unwrap_or(zero);
        let rests = each.iter().all(|rest| rest.as_ref() == Some(&first_memory));
        Ok(Self { laws, first_memory, rests })
    }
}

/// One filter from call to call: its next state and its output, each on its state and then its input.
struct Stepped {
    next: Matrix,
    output: Matrix,
}

impl Stepped {
    fn new(task: &Task, filter: &LawFilter) -> Result<Self> {
        let period = task.period().ok_or_else(|| task.needs_sample())?;
        let order = filter.ratio.order();
        let mut next =
            filter.ratio.realisation(if filter.is_in_s { Time::Continuous } else { Time::Discrete });
        let first = Matrix::from_fn(1, order, |_, j| f64::from(j == 0));
        let mut output = first.beside(&Matrix::scalar(filter.ratio.feedthrough()));
        if filter.is_in_s {
            // Tustin's rule is the midpoint rule, with the output read at the middle of the step.
            let change = (next.column_range(0..order) * (-0.5 * period)).shifted(1.0).solve(&(next * period));
            let change = change.ok_or_else(|| {
                Diagnostic::new(
                    Code::Value,
                    filter.span,
                    "at this period, Tustin's rule gives this no finite gain",
                )
                .help(format!("it has a pole at {}; choose a shorter period", wording::number(2.0 / period)))
            })?;
            output = output + first * &change * 0.5;
            next = change + Matrix::identity(order + 1).row_range(0..order);
        }
        if filter.dead_time == 0.0 {
            return Ok(Self { next, output });
        }

        // The input goes through a delay line, which is read between two entries for a fraction of a period.
        let (whole, fraction) =
            periods(filter.dead_time, if task.plant.period.is_some() { 1.0 } else { period });
        let length = whole.saturating_add(usize::from(fraction > 0.0));
        capacity::LAG.admit(length, filter.span)?;
        let all = Matrix::identity(order + length + 1);
        let aged = |age: usize| if age == 0 { order + length } else { order + age - 1 };
        let aged = |age: usize| all.row_range(aged(age)..aged(age) + 1);
        let own = all.row_range(0..order).above(&(aged(whole) * (1.0 - fraction) + aged(length) * fraction));
        let line = aged(0).above(&all.row_range(order..order + length - 1));
        Ok(Self { next: (next * &own).above(&line), output: output * own })
    }
}

fn by_what_is_told(task: &Task, given: &GivenLaw, filters: &[Stepped]) -> Result<Table<Law>> {
    let clues = task.clues();
    let count = |is_mode: bool| {
        clues.iter().filter(|clue| clue.is_mode() == is_mode).map(|clue| clue.chain.count()).product()
    };
    let (modes, delays): (usize, usize) = (count(true), count(false));
    let mut laws: Vec<Option<Law>> = vec![None; modes * delays];
    for point in task.modes_and_delays() {
        let [mode, delay] = task.told(&point, &point);
        let law = law_at(task, given, filters, point)?;
        if *laws[mode * delays + delay].get_or_insert_with(|| law.clone()) != law {
            let message = "this law depends on a mode or a delay that the controller does not observe";
            return Err(Diagnostic::new(Code::Statement, given.span, message).help("add it to `observe`"));
        }
    }
    let laws: Vec<Law> = laws.into_iter().flatten().collect();
    Ok(match laws.iter().all(|law| *law == laws[0]) {
        true => laws[0].clone().into(),
        false => Table::over(&[(Selector::Mode, modes), (Selector::Delay, delays)], laws),
    })
}

fn law_at(task: &Task, given: &GivenLaw, filters: &[Stepped], mut point: Point) -> Result<Law> {
    let inputs = task.plant.slots(Role::is_input);
    let outputs = given.filters.iter().map(|filter| filter.output).collect();
    let slots = [given.readings.clone(), inputs.clone(), outputs].concat();
    slots.iter().for_each(|&slot| point[slot] = 0.0);

    // Every row is on the memory, the readings, the number 1 and the inputs.
    let size: usize = filters.iter().map(|filter| filter.next.rows()).sum();
    let one = size + given.readings.len();
    let all = Matrix::identity(one + 1 + inputs.len());
    let mut values = all.row_range(size..one).above(&all.row_range(one + 1..all.rows()));
    let rows = |terms: &[Term], values: &Matrix| {
        let tape = task.tape(terms);
        let slopes = tape.jacobian(&point, &slots[..values.rows()]).map_err(no_derivative)?;
        Ok(slopes * values + Matrix::column(&tape.at(&point)) * all.row_range(one..one + 1))
    };
    let mut next = Matrix::zeros(0, all.rows());
    for (filter, stepped) in given.filters.iter().zip(filters) {
        let own = all.row_range(next.rows()..next.rows() + stepped.next.rows());
        let own = own.above(&rows(&[filter.input], &values)?);
        next = next.above(&stepped.next.times_sparse(&own));
        values = values.above(&(&stepped.output * own));
    }

    // Tustin's rule passes some of an input on at once, so the command is solved for.
    let commands = rows(&given.commands, &values)?;
    let commands = (-commands.column_range(one + 1..all.rows())).shifted(1.0).solve(&commands);
    let commands = commands.filter(|_| next.is_finite()).ok_or_else(|| {
        Diagnostic::new(Code::Value, given.span, "this law has no finite gain")
            .help("look for a division by zero in some mode, or choose another period")
    })?;
    Ok(Law {
        a: next.column_range(0..size),
        b: next.column_range(size..one + 1),
        on_inputs: next.column_range(one + 1..all.rows()),
        c: commands.column_range(0..size),
        d: commands.column_range(size..one + 1),
    })
}

/// Drops the memory that no signal moves, or that moves no command, in any mode. Of two integrators on one error, or into
/// one input, the difference would else be a pole at 1 that no loop can move.
fn minimise(laws: &mut [Law]) {
    let drifts = |laws: &[Law]| Vec::from_iter(laws.iter().map(|law| law.a.shifted(-1.0)));
    let joined =
        |parts: Vec<Matrix>| parts.into_iter().reduce(|all, part| all.beside(&part)).expect("there is a law");
    let project = |laws: &mut [Law], from: &Matrix, to: &Matrix| {
        for law in laws.iter_mut().filter(|law| from.rows() < law.a.rows()) {
            let a = (from * law.a.shifted(-1.0) * to).shifted(1.0);
            *law = Law {
                a,
                b: from * &law.b,
                on_inputs: from * &law.on_inputs,
                c: &law.c * to,
                d: law.d.clone(),
            };
        }
    };
    let entering = joined(laws.iter().map(|law| law.b.beside(&law.on_inputs)).collect());
    let [to, from] = reach::reached(&drifts(laws), &entering);
    project(laws, &from, &to);
    let transposed = Vec::from_iter(drifts(laws).iter().map(Matrix::t));
    let [to, from] = reach::reached(&transposed, &joined(laws.iter().map(|law| law.c.t()).collect()));
    project(laws, &to.t(), &from.t());
}

/// The memory at which the law gives the operating input for the operating readings, under some value of the references.
fn resting_memory(task: &Task, Law { a, b, on_inputs, c, d }: &Law) -> Option<Matrix> {
    let signals = Matrix::column(&task.tape(&task.measured_terms()).at(&task.operating_point()))
        .above(&Matrix::scalar(1.0));
    let input = task.operating(Role::is_input);
    let on_known = b.beside(on_inputs).above(&d.beside(&-Matrix::identity(input.rows())));
    let known = signals.above(&input);
    let (residual, sizes) = (&on_known * &known, on_known.map(f64::abs) * known.map(f64::abs));
    let is_small = |errors: &Matrix, sizes: &Matrix| {
        errors.as_slice().iter().zip(sizes.as_slice()).all(|(error, size)| error.abs() <= AS_TYPED * size)
    };
    if is_small(&residual, &sizes) {
        return Some(Matrix::zeros(a.rows(), 1));
    }
    let entries = task.measured_entries();
    let references = Vec::from_iter((0..entries.len()).filter(|&j| entries[j].is_reference()));
    let slope = a.shifted(-1.0).above(c).beside(&on_known.select_columns(&references));
    (slope.cols() > 0).then_some(())?;
    let (rows, units) = slope.equilibration();
    let even = slope.scaled(&rows, &units);
    let free = even.least_squares(&-(Matrix::diagonal(&rows) * &residual))?;
    // A row that should be zero by itself gets the rounding of the others.
    let spill = Matrix::column(&rows).map(|row| f64::EPSILON.sqrt() * free.largest() / row);
    let free = Matrix::diagonal(&units) * free;
    let sizes = sizes + slope.map(f64::abs) * free.map(f64::abs) + spill;
    is_small(&(residual + slope * &free), &sizes).then(|| free.row_range(0..a.rows()))
}
