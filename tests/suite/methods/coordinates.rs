//! Seeded random plants design and certify, and behave alike whatever the order and the units of their states.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::json;

use crate::support::{Model, in_parallel, lines, literal, numbers, seeds, write};

/// A plant's statements, in the true state `z`. `MOVES` makes what follows it the motion of `z`.
const PLAIN: &str = "time discrete;  MOVES A * z + B * u";
const NOISY: &str = "time discrete;  noise w[n] ~ normal(0, 1e-4);  MOVES A * z + B * u + w";
const CALM: &str = "time discrete;  noise w[n] ~ normal(0, 1e-4);  MOVES 0.8 * A * z + B * u + w";
const BOUNDED: &str = "time discrete;  noise w[n] ~ uniform(-0.01, 0.01);  MOVES A * z + B * u + w";
const SEEN: &str = "time discrete;  noise w[n] ~ normal(0, 1e-4);  noise v[2] ~ normal(0, 1e-4);
    output y = H * z + v;  MOVES A * z + B * u + w";
const JUMPS: &str =
    "time discrete;  mode r in 1..2 ~ markov([0.9, 0.1; 0.4, 0.6]);  MOVES A * z + {1, 0.5}[r] * B * u";
const HIDDEN: &str =
    "time discrete;  mode r in 1..2 ~ markov([0.9, 0.1; 0.4, 0.6]);  noise v[2] ~ normal(0, 0.01);
    output y = H * z + v;  MOVES A * z + {1, 0.5}[r] * B * u";
const LATE: &str =
    "time discrete;  delay d in 1..2 ~ random_walk(1);  MOVES A * z + 0.1 * inv(T) * past(x, d) + B * u";
const UNSURE: &str = "time discrete;  param g in [0.9, 1.1];  MOVES A * z + g * B * u";
const SMOOTH: &str = "time continuous;  noise w[n] ~ normal(0, 1);  MOVES A * z + B * u + w";
const PUSHED: &str =
    "time continuous;  disturbance d;  MOVES (A - eye(n)) * z + B * u + transpose(H) * [d; 0]";
const DOUBTED: &str = "time discrete;  param g in [0.98, 1.02];  noise w[n] ~ normal(0, 1e-4);
    noise v[2] ~ normal(0, 1e-4);  output y = H * z + v;  MOVES 0.8 * A * z + g * B * u + w";
const BENT: &str =
    "time continuous;  output y = H * z;  MOVES (A - eye(n)) * z + B * (u + [0.05; 0] * sin(z[1]))";
const WINDY: &str = "time continuous;  field f ~ gaussian(0, |a, b| 1e-4 * exp(-(a - b)^2));
    MOVES A * z + B * u + ones(n, 1) * f(z[1])";
const CROWD: &str = "time continuous;  population 50;  MOVES A * z + B * u + 0.05 * inv(T) * average(x)";
const KICKED: &str =
    "time discrete;  noise d ~ uniform(-0.01, 0.01);  MOVES 0.5 * A * z + B * u + ones(n, 1) * d";

/// What a method that learns is told of the plant in its log.
const UNKNOWN: [(&str, &str); 2] = [
    ("stochastic_adp", "next(x) = F * x + G * u;"),
    (
        "data_tube_mpc",
        "unknown E[n, 1];  noise d ~ samples(\"log.csv\") in box(-0.01, 0.01);  next(x) = F * x + G * u + E * d;",
    ),
];

const COST: &str = "minimize quad(z, 1) + quad(u, 1);";
const CHANCES: &str = "horizon 6;  require prob(z[1] <= 1) >= 0.9;";

/// What must not change, and by how little against its size.
enum Same {
    Inputs(f64),
    Figure(&'static str, f64),
    /// The aim is stated in the plant's coordinates.
    Nothing,
}

fn subjects() -> Vec<(&'static str, &'static str, String, Same)> {
    use Same::*;
    let start = "initial x ~ normal(T * ones(n, 1) / 4, 1e-4 * T * transpose(T));";
    vec![
        ("lqr", PLAIN, format!("observe x; {COST}"), Inputs(1e-9)),
        ("lqr", SMOOTH, format!("observe x; {COST} sample 1e-4;"), Inputs(1e-9)),
        ("lqr", UNSURE, format!("observe x; {COST}"), Nothing),
        ("lqg", SEEN, format!("observe y; {COST}"), Inputs(1e-9)),
        ("hinf", PUSHED, "observe x; minimize gain(d, [z; u]);".to_owned(), Figure("gain", 0.01)),
        (
            "mpc",
            PLAIN,
            format!("observe x; {COST} horizon 8; require abs(u) <= 0.1; require z[1] <= 1;"),
            Inputs(1e-8),
        ),
        ("mpc", SEEN, format!("observe y; {COST} horizon 8; require abs(u) <= 0.1;"), Inputs(1e-8)),
        ("jump_lqr", JUMPS, format!("observe x, r; {COST}"), Inputs(1e-9)),
        (
            "robust_jump_mpc",
            JUMPS,
            format!("observe x, r; {COST} require abs(u) <= 9; initial x = T * ones(n, 1) / 4, r = 1;"),
            Figure("cost_bound", 1e-3),
        ),
        (
            "multistep_jump_mpc",
            JUMPS,
            format!("observe x, r; {COST} require abs(u) <= 9; initial x = T * ones(n, 1) / 4;"),
            Nothing,
        ),
        ("delay_jump_regulator", LATE, format!("observe x, d; {COST}"), Inputs(1e-6)),
        (
            "hidden_mode_compensator",
            HIDDEN,
            format!("observe y; {COST} horizon 4; {start} initial r = 1;"),
            Figure("cost", 1e-4),
        ),
        (
            "stochastic_tube_mpc",
            BOUNDED,
            format!("observe x; {COST} {CHANCES} require abs(u) <= 9;"),
            Inputs(1e-6),
        ),
        ("saturated_tube_mpc", CALM, format!("observe x; {COST} {CHANCES} require abs(u) <= 9;"), Nothing),
        ("output_stochastic_mpc", SEEN, format!("observe y; {COST} {CHANCES} {start}"), Inputs(1e-6)),
        ("covariance_mpc", NOISY, format!("observe x; {COST} {CHANCES}"), Inputs(1e-4)),
        (
            "covariance_steering",
            NOISY,
            format!(
                "observe x; {COST} horizon 8; {start} final mean(z) == zeros(n, 1); final cov(z) <= 4e-4 * eye(n);"
            ),
            Figure("cost", 1e-4),
        ),
        (
            "mixed_h2_hinf",
            SMOOTH,
            "observe x; minimize quad([z; u], 1); require gain(w, [z; u]) <= 300;".to_owned(),
            Inputs(1e-8),
        ),
        ("iterative_lmi", DOUBTED, format!("observe y; {COST}"), Figure("cost_bound", 1e-3)),
        ("lipschitz_observer", BENT, "observe y; sample 0.001;".to_owned(), Nothing),
        (
            "field_steering",
            WINDY,
            format!("observe x; {COST} sample 0.3; horizon 4; {start} final mean(z[1]) == 0;"),
            Figure("cost", 1e-4),
        ),
        (
            "mean_field_game",
            CROWD,
            format!("observe x; {COST} discount 0.2; {start} sample 1e-4;"),
            Inputs(1e-8),
        ),
        ("stochastic_adp", CALM, format!("observe x; {COST} data \"log.csv\";"), Inputs(1e-6)),
        (
            "data_tube_mpc",
            KICKED,
            format!(
                "observe x; {COST} data \"log.csv\"; horizon 2; require abs(u) <= 1; require prob(abs(z) <= 1) >= 0.8;"
            ),
            Inputs(1e-6),
        ),
    ]
}

/// The figures that `same` names, for the plant of this seed in the state x = T z.
fn behaviour(
    seed: u64,
    (method, plant, controller, same): &(&str, &str, String, Same),
    t: &Matrix,
) -> Result<Vec<f64>, String> {
    let (n, random) = (t.rows(), &mut Random::new(seed, 0));
    let [a, b, h] = [(n, n), (n, 2), (2, n)].map(|(rows, cols)| random.normal_matrix(rows, cols));
    let constants = [("A", &(&a * (1.1 / a.spectral_radius()))), ("B", &b), ("H", &h), ("T", t)]
        .map(|(name, value)| format!("const {name} = {};\n", literal(value)));
    let moves = if plant.contains("continuous") { "der(x) = T * (" } else { "next(x) = T * (" };
    let head = format!(
        "const n = {n};\n{}plant P {{ state x[n];  input u[2];  let z = inv(T) * x;",
        constants.concat()
    );
    let mut plant = format!("{head}  {}); }}", plant.replace("MOVES", moves));
    let model = Model::new(&format!("{plant} scenario S for P {{ steps 600;  probe u ~ normal(0, 1); }}"));
    if let Some((_, told)) = UNKNOWN.iter().find(|(learner, _)| learner == method) {
        model.call(&["simulate", "--csv", "log.csv"], "").ok();
        plant = format!("{head}  time discrete;  unknown F[n, n], G[n, 2];  {told} }}");
    }
    let text = format!("{plant}\ncontroller C for P {{ {controller} method {method}; }}");
    write(&model.path, &text);

    let observation = |step: usize| {
        let z = random.normal_matrix(n, 1) * 0.2;
        let mut all = json!({"x": (t * &z).as_slice(), "y": (&h * &z).as_slice(), "r": 1 + step % 2, "d": 1 + step % 2});
        let observed = controller.split(';').next().unwrap();
        all.as_object_mut().unwrap().retain(|name, _| observed.contains(&format!(" {name}")));
        all
    };
    let done = match same {
        Same::Inputs(_) => model.call(&["run"], &lines(&Vec::from_iter((0..6).map(observation)))),
        _ => model.call(&["design", "--json"], ""),
    };
    match same {
        _ if done.status != Some(0) => Err(format!("{text}\n{}", done.err)),
        Same::Inputs(_) => Ok(done.json_lines().iter().flat_map(|reply| numbers(&reply["u"])).collect()),
        Same::Figure(name, _) => Ok(numbers(&done.json()["controllers"]["C"]["results"][name])),
        Same::Nothing => Ok(Vec::new()),
    }
}

#[test]
fn random_plants_design_alike_in_any_order_and_units() {
    let subjects = subjects();
    let trials: Vec<_> =
        seeds(3).into_iter().flat_map(|seed| subjects.iter().map(move |subject| (seed, subject))).collect();
    let faults = in_parallel(&trials, |&(seed, subject)| {
        let (n, random) = (2 + seed as usize % 3, &mut Random::new(seed, 1));
        // Each state moves up one place, and gets units up to a thousand times larger or smaller.
        let t = Matrix::from_fn(n, n, |i, j| {
            f64::from(j == (i + 1) % n) * 10f64.powf(6.0 * random.uniform() - 3.0)
        });
        let [plain, changed] = [&Matrix::identity(n), &t]
            .map(|t| behaviour(seed, subject, t).map(|values| Matrix::column(&values)));
        let (plain, changed) = (plain?, changed?);
        match subject.3 {
            Same::Inputs(share) | Same::Figure(_, share)
                if (&plain - &changed).largest() >= share * plain.largest() =>
            {
                Err(format!("{:?} and {:?}", plain.as_slice(), changed.as_slice()))
            }
            _ => Ok(()),
        }
    });
    let describe = |((seed, (method, ..)), fault): (&(u64, &(&str, _, _, _)), Result<(), String>)| {
        Some(format!("{method}, seed {seed}: {}\n", fault.err()?))
    };
    let faults: String = trials.iter().zip(faults).filter_map(describe).collect();
    assert!(faults.is_empty(), "{faults}");
}
