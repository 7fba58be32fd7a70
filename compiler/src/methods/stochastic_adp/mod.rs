//! The long-run LQR gain from a noisy trajectory, without a model (Yang and Liu). See docs/methods/stochastic_adp.md.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::regression::compress;
use ctl_numerics::{Matrix, Time};
use ctl_runtime::learning::adp;

use super::parts::estimate::about_the_estimate;
use super::parts::feedback::{linear_law, observed_deviation};
use super::parts::record::{Inputs, LEAST_EXCITATION, Record, needs_unknowns, required_data};
use super::parts::refusals::refusal;
use super::parts::unknowns::{constant_gain, generic_point, known_cost, linear_about_zero};
use super::{Design, Figure, Method, Options, Synthesis};
use crate::certify::{self, Claim};
use crate::model::{Feature, Role, Task};
use crate::program::{Builder, Learner, Lesson};
use crate::wording::number;
use crate::{Result, capacity};

pub const METHOD: Method = Method {
    name: "stochastic_adp",
    needs: "discrete time, the state observed, and a log or a `baseline`",
    solves: "a regression and value iteration, now or on the target",
    guarantees: "from a log, stability of the fitted plant; on the target, nothing",
    honours: &[
        Feature::Disturbed,
        Feature::StageCost,
        Feature::Unknown,
        Feature::UnknownCovariance,
        Feature::Data,
        Feature::Baseline,
    ],
    options: &["prior", "explore", "probe"],
    extras: &[],
    fit,
};

const MOST_SWEEPS: usize = 100_000;
const TOLERANCE: f64 = 1e-10;

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    if !task.has(Feature::Unknown) {
        return Err(needs_unknowns(&task, METHOD.name));
    }
    linear_about_zero(&task, METHOD.name, &generic_point(&task))?;
    let cost = known_cost(&task, METHOD.name)?;
    if !cost.weight.is_definite() {
        return Err(refusal(
            METHOD.name,
            cost.span,
            "the cost must be positive definite",
            "weigh every state and every input, however lightly",
        ));
    }
    let prior = options.positive("prior")?;
    let problem = adp::Problem {
        states: cost.states,
        inputs: cost.r().rows(),
        // A ridge depends on the units, and a log that is excited needs none.
        prior: prior.unwrap_or(if task.controller.data.is_some() { f64::INFINITY } else { 1e6 }),
        dither: 3f64.sqrt()
            * options
                .number("probe", "a number above 0 and below 1e15", |value| 0.0 < value && value < 1e15)?
                .unwrap_or(1.0),
        explore: options.count("explore", 1_000_000_000)?.unwrap_or(10_000),
    };
    capacity::ESTIMATED.admit(regressors(&problem), task.span())?;
    let on_target = task.controller.baseline.first().map(|law| law.input.span);
    let misplaced = |span, help: &str| {
        Err(Diagnostic::new(
            Code::Method,
            span,
            "this is for learning on the target, but there is a log to learn from",
        )
        .help(help))
    };
    match (&task.controller.data, on_target) {
        (None, None) => Err(Diagnostic::new(Code::Method, task.span(), "`stochastic_adp` needs a log or a baseline")
            .help("add `data \"log.csv\";` to learn now, or a law that stabilises the plant, as in `baseline u = -K0 * x;`, to learn on the target")),
        (Some(_), Some(span)) => misplaced(span, "remove either this or `data`"),
        (None, Some(_)) => {
            let baseline = baseline(&task)?;
            Ok(Box::new(move |_| on_the_target(&task, problem, &cost.weight, baseline)))
        }
        (Some(_), None) => {
            if let Some(span) = options.place("explore").or(options.place("probe")) {
                return misplaced(span, "remove this option");
            }
            let names = [Role::is_state, Role::is_input].map(|role| task.plant.entry_names(role)).concat();
            let record = Record::read(&task, required_data(&task, METHOD.name)?, names, Inputs::Held)?;
            record.needs_rows(regressors(&problem) + 1)?;
            Ok(Box::new(move |_| from_log(&task, problem, &cost.weight, &record)))
        }
    }
}

fn regressors(problem: &adp::Problem) -> usize {
    adp::pairs(problem.states + problem.inputs).count() + 1
}

/// K of u = −Kx.
fn baseline(task: &Task) -> Result<Matrix> {
    let (states, origin) = (task.plant.slots(Role::is_state), task.operating_point());
    let mut gain = Matrix::zeros(0, task.plant.dynamics.len());
    for input in task.plant.with_role(Role::is_input) {
        let name = &input.port.name;
        let law =
            task.controller.baseline.iter().find(|law| law.input.text == name.text).ok_or_else(|| {
                Diagnostic::new(Code::Statement, task.span(), format!("`{}` has no baseline", name.text))
                    .help(format!("add one, if only `baseline {} = 0;`", name.text))
            })?;
        let rows = constant_gain(&task.tape(&law.terms), &origin, &states)?.ok_or_else(|| {
            refusal(
                METHOD.name,
                law.span,
                "a baseline must be a constant matrix times the state",
                "write it as `-K0 * x`",
            )
        })?;
        gain = gain.above(&rows);
    }
    Ok(gain)
}

fn learner(problem: adp::Problem, weight: &Matrix, baseline: Matrix) -> Learner {
    Learner {
        lesson: Lesson::Adp(problem, [weight, &baseline].map(|table| table.as_slice().to_vec())),
        first_policy: baseline,
    }
}

fn on_the_target(task: &Task, problem: adp::Problem, weight: &Matrix, baseline: Matrix) -> Result<Design> {
    let mut builder = Builder::new(task);
    let state = observed_deviation(task, &mut builder);
    Ok(Design {
        results: vec![
            ("regressors", Figure::Count(regressors(&problem))),
            ("explore", Figure::Count(problem.explore)),
        ],
        claims: vec![
            Claim::assumed("the baseline stabilises the plant, and the plant bears the dither"),
            Claim::assumed(format!(
                "while it explores, each state and input moves by more than about {}; a higher `prior` lowers that",
                number(problem.prior.powf(-0.25))
            )),
            Claim::assumed(
                "the exploration is long enough for the learned gain to stabilise it; nothing on the target checks that",
            ),
        ],
        warnings: Vec::new(),
        program: Some(builder.finish_learning(learner(problem, weight, baseline), state)?),
    })
}

/// From the products of the state and the input, and a 1, to those of the next state; and the claim that it is determined.
fn product_map(problem: &adp::Problem, record: &Record) -> Result<(Matrix, Claim)> {
    let (size, values) = (regressors(problem), &record.values);
    let products = |width: usize, ahead: usize| adp::pairs(width).map(move |(_, pair)| Some((pair, ahead)));
    let factors: Vec<_> =
        products(values.cols(), 0).chain([None]).chain(products(problem.states, 1)).collect();
    let columns = compress(record.rows() - 1, factors.len(), &mut |k, row| {
        for (entry, factors) in row.iter_mut().zip(&factors) {
            *entry = factors.map_or(1.0, |((i, j), ahead)| values[(k + ahead, i)] * values[(k + ahead, j)]);
        }
    });
    let name = |factors: &Option<((usize, usize), usize)>| {
        factors.map_or("1".to_owned(), |((i, j), _)| format!("{} * {}", record.names[i], record.names[j]))
    };
    let (now, next) = (columns.column_range(0..size), columns.column_range(size..factors.len()));
    let excitation =
        record.excited_fit(&now, &next, &factors.iter().map(name).collect::<Vec<_>>())?.excitation;
    let ridge = Matrix::identity(size) * problem.prior.sqrt().recip();
    let fit = record.fit(&now.above(&ridge), &next.above(&Matrix::zeros(size, next.cols())))?;
    Ok((fit.coefficients, record.excitation(excitation.least(), LEAST_EXCITATION)))
}

fn from_log(task: &Task, problem: adp::Problem, weight: &Matrix, record: &Record) -> Result<Design> {
    let ((map, excitation), n) = (product_map(&problem, record)?, problem.states);
    let mut memory = vec![0.0; learner(problem, weight, Matrix::zeros(problem.inputs, n)).memory_size()];
    let learner = adp::Learner::new(problem, [weight.as_slice(), &[]], &mut memory);
    learner.map.load(map.as_slice());

    let longer = "record for longer, or with a stronger probe";
    let sweep = || {
        let before = Matrix::from(learner.p);
        let is_sound = learner.sweep();
        let change = (Matrix::from(learner.p) - &before).norm() / before.norm();
        is_sound.then_some(change).ok_or_else(|| {
            record.refusal("the cost-to-go that it gives does not stay bounded and positive definite", longer)
        })
    };
    let mut iterations = 1;
    while sweep()? > TOLERANCE {
        iterations += 1;
        if iterations > MOST_SWEEPS {
            return Err(record.refusal("the value iteration does not converge on it", longer));
        }
    }
    let (k, mut p, cost) =
        (Matrix::from(learner.policy), Matrix::from(learner.p), learner.theta.get(map.rows() - 1, 0));
    certify::tamper("P", [&mut p]);
    let program = linear_law(task, &k.clone().into())?;

    // A second opinion: ordinary least squares for A and B.
    let width = record.names.len();
    let columns = record.transitions(n);
    let plant = record
        .fit(&columns.column_range(0..width), &columns.column_range(width..width + n))?
        .coefficients
        .t();
    let emitted = certify::emitted_gain(task, &program, &task.operating_point())?;
    let closed = plant * Matrix::identity(n).above(&-emitted);
    let mut claims = vec![
        certify::stability("the closed loop is stable", Time::Discrete, &[closed])
            .remedy(record.data.span, longer),
    ];
    about_the_estimate(&mut claims);
    claims.extend([
        excitation,
        Claim::proved(
            "P is a fixed point of the learned iteration to 1e-8",
            1e-8 - residual(&map, weight, &p, &k),
        ),
        Claim::proved("P is positive definite", p.definiteness()),
        Claim::assumed(
            "that estimate is near enough to the true plant; no finite log proves that its loop is stable",
        ),
    ]);
    let results = vec![
        ("K", Figure::Matrix(k)),
        ("P", Figure::Matrix(p)),
        ("cost", Figure::Number(cost)),
        ("samples", Figure::Count(record.rows() - 1)),
        ("iterations", Figure::Count(iterations)),
    ];
    Ok(Design { results, claims, warnings: record.warnings(), program: Some(program) })
}

/// How far P is from the cost of one step under K plus the predicted xᵀPx after it, as a share of P.
fn residual(map: &Matrix, weight: &Matrix, p: &Matrix, k: &Matrix) -> f64 {
    let form = adp::pairs(p.rows()).map(|(_, (i, j))| if i == j { p[(i, j)] } else { 2.0 * p[(i, j)] });
    let (predicted, mut upper) = (map * Matrix::column(&form.collect::<Vec<_>>()), weight * 0.0);
    adp::pairs(weight.rows()).for_each(|(row, place)| upper[place] = predicted[(row, 0)]);
    (Matrix::identity(p.rows()).above(&-k).quad(&(weight + upper.symmetric())) - p).norm() / p.norm()
}
