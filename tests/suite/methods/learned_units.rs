//! The methods that learn, play or steer design alike when states, inputs and outputs have units up to 10¹² apart.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;

use crate::support::{Model, in_parallel, literal, matrix, number, seeds, write};

/// The model's signals are x = T z, u = S v and y = Y z, for the state z and the input v in good units.
const SIGNALS: &str = "state x[2];  input u[2];  let z = inv(T) * x;  let v = inv(S) * u;";
const COST: &str = "minimize quad(z, 1) + quad(v, 1);";
const UNKNOWN: &str = "unknown F[2, 2], G[2, 2], E[2, 2];";

/// A rig moves z under v, and logs x and u.
const RIG: &str = "state z[2];  input v[2];  output x = T * z;  output u = S * v;";
const KICKED: (&str, &str) = (
    "time discrete;  noise d[2] ~ uniform(-0.02, 0.02);  next(z) = 0.5 * A * z + B * v + d;",
    "steps 400;  probe v ~ normal(0, 1);",
);
/// Each output shows only its own state.
const APART: (&str, &str) = (
    "time discrete;  noise e[2] ~ normal(0, 0.01);  next(z) = diag(0.5, 0.8) * z + B * v;  output y = Y * (z + e);",
    KICKED.1,
);
const SHAKEN: (&str, &str) = (
    "time continuous;  der(z) = (A - 2 * eye(2)) * z + B * v;",
    "sample 0.01;  steps 1000;  probe v = [sin(t) + sin(2.3 * t) + sin(5.1 * t); sin(0.4 * t) + sin(1.7 * t) + sin(3.7 * t)];",
);

struct Subject {
    /// The plant and the scenario that record `log.csv`.
    rig: Option<(&'static str, &'static str)>,
    plant: String,
    controller: String,
    /// The result that must not change, and by how little.
    result: (&'static str, f64),
}

fn subjects() -> Vec<Subject> {
    let subject = |rig, plant: &str, controller: &str, result| Subject {
        rig,
        plant: plant.replace("UNKNOWN", UNKNOWN),
        controller: controller.replace("COST", COST),
        result,
    };
    vec![
        subject(
            Some(KICKED),
            "time discrete;  UNKNOWN next(x) = F * x + G * u;",
            "observe x;  data \"log.csv\";  COST",
            ("K", 1e-6),
        ),
        subject(
            Some(KICKED),
            "time discrete;  UNKNOWN noise d[2] ~ samples(\"log.csv\") in box(-0.02, 0.02);  next(x) = F * x + G * u + E * d;",
            "observe x;  data \"log.csv\";  COST horizon 2;  require abs(v) <= 1;  require prob(abs(z) <= 1) >= 0.8;",
            ("K", 1e-6),
        ),
        subject(
            Some(APART),
            "time discrete;  UNKNOWN next(x) = F * x + G * u;  output y = E * x;",
            "observe y;  data \"log.csv\";  minimize quad(inv(Y) * y, 1) + quad(v, 1);  method bootstrap_lqg { gamma = 0;  resamples = 3; }",
            ("markov", 0.01),
        ),
        subject(
            None,
            "time discrete;  unknown F[2, 2] near T * A * inv(T), G[2, 2] near T * B * inv(S);  next(x) = F * x + G * u;",
            "observe x;  COST initial x = T * [1; 1];  trial 12;",
            ("K", 1e-6),
        ),
        subject(
            Some(SHAKEN),
            "time continuous;  population 50;  UNKNOWN der(x) = F * x + G * u + E * average(x);",
            "observe x;  data difference \"log.csv\";  data average \"log.csv\";  COST discount 0.2;  initial x = T * [1; 1];  sample 0.001;",
            ("K1", 1e-5),
        ),
        subject(
            Some(SHAKEN),
            "time continuous;  UNKNOWN der(x) = F * x + G * u;",
            "data \"log.csv\";  player one { observe x;  play u = -0.3 * S * transpose(B) * z;  minimize quad(x, ?) + quad(v, 1); }",
            ("K", 1e-9),
        ),
        subject(
            None,
            "time discrete;  noise w[2] ~ normal(0, 1e-4);  next(x) = T * (0.9 * z + B * v + w);",
            // The inputs are so dear that the cheapest plan leaves them idle, and misses the bound by a little.
            "observe x;  minimize quad(v, 1) + 1e-12 * quad(z, 1);  horizon 6;  initial x ~ normal(0, 5e-4 * T * T);  final cov(z) <= 4.5e-4;",
            ("cost", 1e-4),
        ),
    ]
}

fn result(seed: u64, subject: &Subject, [t, s, y]: &[Matrix; 3]) -> Matrix {
    let mut random = Random::new(seed, 0);
    let [a, b] = [0; 2].map(|_| random.normal_matrix(2, 2) * 0.3 + Matrix::identity(2));
    let constants = [("A", &(&a * a.spectral_radius().recip())), ("B", &b), ("T", t), ("S", s), ("Y", y)]
        .map(|(name, value)| format!("const {name} = {};\n", literal(value)))
        .concat();
    let model = Model::new("");
    if let Some((plant, scenario)) = subject.rig {
        write(
            &model.path,
            &format!("{constants} plant R {{ {RIG} {plant} }} scenario Record for R {{ {scenario} }}"),
        );
        model.call(&["simulate", "--csv", "log.csv"], "").ok();
    }
    let Subject { plant, controller, result: (name, _), .. } = subject;
    write(
        &model.path,
        &format!("{constants} plant P {{ {SIGNALS} {plant} }} controller C for P {{ {controller} }}"),
    );
    let value = &model.results()[name];
    match *name {
        "cost" => Matrix::scalar(number(value)),
        "markov" => y.inverse().unwrap() * matrix(&value[1]) * s,
        _ => s.inverse().unwrap() * matrix(if controller.contains("player") { &value[0] } else { value }) * t,
    }
}

#[test]
fn random_plants_give_one_design_in_any_units() {
    let subjects = subjects();
    let trials: Vec<_> =
        seeds(3).into_iter().flat_map(|seed| subjects.iter().map(move |subject| (seed, subject))).collect();
    in_parallel(&trials, |&(seed, subject)| {
        let mut random = Random::new(seed, 1);
        let odd = [0; 3].map(|_| {
            let decades = (3.0 + 3.0 * random.uniform()).copysign(random.normal());
            Matrix::diagonal(&[10f64.powf(decades), 10f64.powf(-decades)])
        });
        let plain = result(seed, subject, &[0; 3].map(|_| Matrix::identity(2)));
        let changed = result(seed, subject, &odd);
        let gap = (&plain - changed).largest() / plain.largest();
        assert!(gap < subject.result.1, "seed {seed}: off by {gap} in {}", subject.controller);
    });
}
