//! Seeded random plants with poles decades apart get the same verdict, claims and law in any units.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use crate::support::{Model, captures, in_parallel, lines, literal, number, numbers, seeds};

/// In the true state `z` and input `v`. `MOVES` starts the motion of `z` under the drift A, and `PACE` is a rate.
struct Subject {
    method: &'static str,
    is_continuous: bool,
    plant: &'static str,
    controller: &'static str,
    /// Of the inputs, against their size. Zero where the method's aim is stated in the plant's own units.
    tolerance: f64,
}

const NOISES: &str = "noise w[n] ~ normal(0, 1e-4 * PACE);  noise e[2] ~ normal(0, 1e-2 / PACE);
    output y = Y * (H * z + e);  MOVES + B * v + w";
const JUMPS: &str =
    "mode r in 1..2 ~ markov(STAY + PACE * [-0.1, 0.1; 0.4, -0.4]);  MOVES + {1, 0}[r] * B * v";

const fn subject(
    method: &'static str,
    is_continuous: bool,
    plant: &'static str,
    controller: &'static str,
    tolerance: f64,
) -> Subject {
    Subject { method, is_continuous, plant, controller, tolerance }
}

const SUBJECTS: [Subject; 13] = [
    subject("lqr", false, "MOVES + B * v", "observe x; COST", 1e-6),
    subject("lqr", true, "MOVES + B * v", "observe x; COST sample 0.01 / PACE;", 1e-6),
    subject("lqr", true, "MOVES + B * v", "observe x; COST sample 30 / PACE;", 1e-6),
    subject("lqr", false, "MOVES + B * v", "reference g; observe x; COST track z[1] == g;", 1e-5),
    subject("lqr", false, "param k in [0.9, 1.1]; MOVES + k * B * v", "observe x; COST", 0.0),
    subject("lqg", false, NOISES, "observe y; COST", 1e-6),
    subject("lqg", true, NOISES, "observe y; COST sample 30 / PACE;", 1e-6),
    subject("mpc", false, "MOVES + B * v", "observe x; COST horizon 4; require abs(v) <= 0.1;", 1e-6),
    subject(
        "hinf",
        true,
        "disturbance d; MOVES + B * (v + [d; 0])",
        "observe x; minimize gain(d, [z; v]);",
        0.0,
    ),
    subject("jump_lqr", false, JUMPS, "observe x, r; COST", 1e-5),
    subject("jump_lqr", true, JUMPS, "observe x, r; COST sample 0.01 / PACE;", 1e-5),
    subject("jump_lqr", true, JUMPS, "observe x, r; COST sample 10 / PACE;", 1e-5),
    subject(
        "delay_jump_regulator",
        false,
        "MOVES + 0.1 * A * inv(T) * past(x, 2) + B * v",
        "observe x; COST",
        1e-5,
    ),
];

/// What each signal is multiplied by in the model.
struct Units {
    states: Matrix,
    inputs: Matrix,
    outputs: Matrix,
    cost: f64,
    pace: f64,
}

impl Units {
    fn new(states: usize, decades: f64, random: &mut Random) -> Self {
        let mut unit = || 10f64.powf(decades * (2.0 * random.uniform() - 1.0));
        let [states, inputs, outputs] =
            [states, 2, 2].map(|size| Matrix::diagonal(&Vec::from_iter((0..size).map(|_| unit()))));
        Self { states, inputs, outputs, cost: unit(), pace: unit() }
    }
}

/// Its rates run from about 1 down to 1e-4. The slowest motion is unstable, and the inputs reach it only if it is `sound`.
fn plant(seed: u64, states: usize, is_sound: bool) -> [Matrix; 3] {
    let random = &mut Random::new(seed, 0);
    let rates: Vec<f64> = (0..states).map(|i| 0.5 * 1e-4f64.powf(i as f64 / (states - 1) as f64)).collect();
    let signed = (0..states).map(|i| if i + 1 == states { rates[i] } else { -rates[i] });
    let mut reach = rates.clone();
    reach[states - 1] *= f64::from(is_sound);
    let mixing = (random.normal_matrix(states, states) * 0.2).shifted(1.0);
    let a = &mixing * Matrix::diagonal(&Vec::from_iter(signed)) * mixing.inverse().unwrap();
    [a, mixing * Matrix::diagonal(&reach) * random.normal_matrix(states, 2), random.normal_matrix(2, states)]
}

#[derive(Debug, PartialEq)]
enum Verdict {
    Refused(String),
    /// Each claim and warning, without its numbers.
    Designed(Vec<String>),
}

/// The verdict; and in good units, the inputs for some observations, and any bound.
fn judge(
    seed: u64,
    subject: &Subject,
    [a, b, h]: &[Matrix; 3],
    units: &Units,
) -> (Verdict, Vec<f64>, String) {
    let pace = if subject.is_continuous { units.pace } else { 1.0 };
    let (time, moves, stay) = match subject.is_continuous {
        true => ("continuous", "der(x) = T * (A * z", "zeros(2, 2)"),
        false => ("discrete", "next(x) = T * (z + A * z", "eye(2)"),
    };
    let matrices = [
        ("A", &(a * pace)),
        ("B", &(b * pace)),
        ("H", h),
        ("T", &units.states),
        ("U", &units.inputs),
        ("Y", &units.outputs),
    ];
    let constants = matrices.map(|(name, value)| format!("const {name} = {};\n", literal(value))).concat();
    let cost =
        format!("minimize {:e} * (quad(z, 1) + quad(v, 1));  initial x = T * ones(n, 1);", units.cost * pace);
    let text = format!(
        "const n = {};  const PACE = {pace:e};  const STAY = {stay};\n{constants}
        plant P {{ time {time};  state x[n];  input u[2];  let z = inv(T) * x;  let v = inv(U) * u;  {}); }}
        controller C for P {{ {} method {}; }}",
        a.rows(),
        subject.plant.replace("MOVES", moves),
        subject.controller.replace("COST", &cost),
        subject.method,
    );
    let model = Model::new(&text);
    let done = model.call(&["design", "--json"], "");
    let report = format!("{text}\n{}", done.err);
    if done.status != Some(0) {
        return (Verdict::Refused(captures::<1>(r"ctl::(\w+)", &done.err)[0][0].clone()), Vec::new(), report);
    }
    let warnings = captures::<1>("⚠ (.*)", &done.err).into_iter().map(|[warning]| warning);
    let design = done.clone().json()["controllers"]["C"].take();
    let claims = design["certificate"]
        .as_array()
        .unwrap()
        .iter()
        .map(|claim| format!("{} {}", claim["basis"], claim["claim"]));
    let words = claims.chain(warnings).map(|text| {
        regex_lite::Regex::new(r"[-\d.]*\d[-\d.e]*").unwrap().replace_all(&text, "").into_owned()
    });

    let random = &mut Random::new(seed, 2);
    let observation = |step: usize| {
        let z = random.normal_matrix(a.rows(), 1);
        let mut all = json!({"x": (&units.states * &z).as_slice(), "y": (&units.outputs * h * &z).as_slice(), "r": 1 + step % 2, "g": 1});
        let given =
            |name: &str| [",", ";"].iter().any(|end| subject.controller.contains(&format!(" {name}{end}")));
        all.as_object_mut().unwrap().retain(|name, _| given(name));
        all
    };
    let mut figures = Vec::new();
    if subject.tolerance > 0.0 {
        let replies: Vec<Value> =
            model.call(&["run"], &lines(&Vec::from_iter((0..4).map(observation)))).json_lines();
        let inputs =
            replies.iter().map(|reply| units.inputs.solve(&Matrix::column(&numbers(&reply["u"]))).unwrap());
        figures.extend(inputs.flat_map(|input| input.as_slice().to_vec()));
        let size = Matrix::column(&figures).largest();
        let bound = ["cost", "cost_bound"].iter().find_map(|name| design["results"].get(name));
        figures.extend(bound.map(|bound| (number(bound) / units.cost).ln() * size));
    }
    (Verdict::Designed(words.collect()), figures, report)
}

#[test]
fn claims_and_refusals_do_not_depend_on_units() {
    let each = |seed| {
        SUBJECTS.iter().flat_map(move |subject| [true, false].map(|is_sound| (seed, subject, is_sound)))
    };
    let trials: Vec<_> = seeds(3).into_iter().flat_map(each).collect();
    let faults = in_parallel(&trials, |&(seed, subject, is_sound)| {
        let states = 2 + seed as usize % 3;
        let plant = plant(seed, states, is_sound);
        let [(good, wanted, _), (odd, got, report)] = [0.0, 5.0].map(|decades| {
            judge(seed, subject, &plant, &Units::new(states, decades, &mut Random::new(seed, 1)))
        });
        let is_right = if is_sound {
            matches!(good, Verdict::Designed(_))
        } else {
            good == Verdict::Refused("infeasible".to_owned())
        };
        let is_alike = || {
            (Matrix::column(&got) - Matrix::column(&wanted)).largest()
                <= subject.tolerance * Matrix::column(&wanted).largest()
        };
        (!(is_right && good == odd && is_alike())).then(|| {
            format!("seed {seed}, sound: {is_sound}\n{good:?} {wanted:?}\n{odd:?} {got:?}\n{report}\n")
        })
    });
    let faults: String = faults.into_iter().flatten().collect();
    assert!(faults.is_empty(), "{faults}");
}
