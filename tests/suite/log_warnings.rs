//! Logs that are read rightly, but that would give a useless controller with a clean certificate.

use ctl_numerics::random::Random;

use crate::support::{Done, Model, in_parallel, read, root, seeds, write};

const STATE_FEEDBACK: &str =
    "plant P { time discrete;  unknown a, b;  state y;  input u;  next(y) = a * y + b * u; }
    controller C for P { observe y;  data \"log.csv\";  minimize y^2 + u^2; }";
const OUTPUT_FEEDBACK: &str = "plant P { time discrete;  unknown a, b, c;  state x;  input u;  next(x) = a * x + b * u;  output y = c * x; }
    controller C for P { observe y;  data \"log.csv\";  minimize y^2 + u^2;  method bootstrap_lqg { resamples = 5; } }";

/// Of y⁺ = pole · y + u + noise, under u = probe − feedback · y.
#[derive(Clone, Copy)]
struct Experiment {
    pole: f64,
    start: f64,
    probe_mean: f64,
    feedback: f64,
    /// Added to y and to u as they are logged.
    offsets: [f64; 2],
}

const SOUND: Experiment =
    Experiment { pole: 0.8, start: 0.0, probe_mean: 0.0, feedback: 0.0, offsets: [0.0; 2] };

fn design(model: &str, experiment: Experiment, seed: u64) -> Done {
    let Experiment { pole, start, probe_mean, feedback, offsets } = experiment;
    let mut random = Random::new(seed, 0);
    let unit = 10f64.powf(8.0 * random.uniform() - 4.0);
    let mut log = "y,u\n".to_owned();
    (0..800).fold(start, |y, _| {
        let u = probe_mean + random.normal() - feedback * y;
        log += &format!("{},{}\n", unit * (y + offsets[0]), u + offsets[1]);
        pole * y + u + 0.5 * random.normal()
    });
    let model = Model::new(&model.replace("y^2", &format!("(y / {unit})^2")));
    write(model.beside("log.csv"), &log);
    model.call(&["design"], "")
}

#[test]
fn an_offset_and_a_feedback_are_named_and_sound_logs_pass_in_silence() {
    let (offset, closed) = (Some("subtract the operating point"), Some("record in open loop"));
    let experiments = [
        (SOUND, [None; 2]),
        (Experiment { pole: 1.0, ..SOUND }, [None; 2]),
        (Experiment { start: 50.0, ..SOUND }, [None; 2]),
        (Experiment { probe_mean: 3.0, ..SOUND }, [None; 2]),
        (Experiment { offsets: [20.0, 0.0], ..SOUND }, [offset; 2]),
        (Experiment { offsets: [0.0, 2.0], ..SOUND }, [offset; 2]),
        // A regression on the state is not biased by a feedback.
        (Experiment { feedback: 0.9, ..SOUND }, [None, closed]),
    ];
    in_parallel(&seeds(3), |&seed| {
        for (index, (experiment, cures)) in experiments.iter().enumerate() {
            for (model, cure) in [STATE_FEEDBACK, OUTPUT_FEEDBACK].into_iter().zip(cures) {
                let done = design(model, *experiment, seed);
                let is_right = cure.map_or(!done.err.contains("log.csv: "), |cure| done.err.contains(cure));
                assert!(is_right, "seed {seed}, experiment {index}: {}", done.err);
            }
        }
    });
}

#[test]
fn times_in_another_unit_are_warned_of() {
    let log = read(root().join("examples/models/shaker.csv"));
    for factor in [1e3, 1e-3, 1.0] {
        let retimed = |line: &str| {
            let (time, rest) = line.split_once(',').unwrap();
            time.parse().map_or(format!("{line}\n"), |time: f64| format!("{},{rest}\n", factor * time))
        };
        let model = Model::new(&read(Model::example("shaker").path));
        write(model.beside("shaker.csv"), &log.lines().map(retimed).collect::<String>());
        let done = model.call(&["design"], "");
        assert_eq!(done.err.contains("the model's unit of time"), factor != 1.0, "{}", done.err);
    }
}
