//! `ctlc replay`, and the logs of `ctlc simulate --csv` that it reads.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{
    CTLC, Done, Model, assert_near, call, files, in_parallel, model, number, read, simulated, write,
};

fn replay(model: &Model, arguments: &[&str]) -> Done {
    let mut command = Command::new(CTLC);
    call(command.current_dir(model.beside("")).arg("replay").arg(&model.path).args(arguments), "")
}

fn findings(model: &Model, log: &str) -> Value {
    write(model.beside("log.csv"), log);
    replay(model, &["log.csv", "--json"]).json()
}

fn first_run(model: &Model) -> String {
    model.call(&["simulate", "--csv", "run.csv"], "").ok();
    read(model.beside("run.csv"))
}

/// But for those whose scenario overrides the command, or tells the controller what no log holds.
#[test]
fn every_example_gives_the_inputs_of_its_own_log() {
    let replayed = in_parallel(&files("examples/models", ".ctl"), |path| {
        let text = read(path);
        let is_untold =
            ["data ", "probe ", "estimate(", "param ", "preview(", "observe applied", ", applied("];
        if is_untold.iter().any(|word| text.contains(word)) || text.matches("\ncontroller ").count() != 1 {
            return false;
        }
        let one_run = regex_lite::Regex::new(r"\bruns \d+").unwrap().replace_all(&text, "runs 1");
        let model = Model::new(&one_run);
        let found = findings(&model, &first_run(&model));
        let inputs = found["inputs"].as_object().unwrap();
        assert!(
            !inputs.is_empty() && inputs.values().all(|input| input["largest_difference"] == 0.0),
            "{path:?}: {found}"
        );
        true
    });
    assert!(replayed.iter().filter(|&&is_replayed| is_replayed).count() >= 15);
}

const WALK: &str =
    "time discrete(0.1);  state x;  input u;  noise w ~ normal(0, 0.01);  noise v ~ normal(0, 0.04);
    next(x) = 0.95 * x + 0.1 * u + w;  output y = x + 0.5 * u + v;";
const WATCH: &str = "reference goal;  observe optional(y, 5), applied(u);  minimize (x - goal)^2 + u^2;";

#[test]
fn it_finds_where_the_command_was_overridden_and_that_the_innovations_are_white() {
    let scenario = "set goal = sin(t), u = if(abs(t - 2) <= 0.45, 1, u);  lose y = 0.25;  steps 4000;";
    let model = simulated(WALK, WATCH, scenario);
    let log = first_run(&model);
    assert!(log.starts_with("t,x,u,y,w,v,goal,status\n") && log.lines().nth(1).unwrap().ends_with(",0"));
    let found = findings(&model, &log);
    // The header is line 1, and t = 1.6 is the 17th step.
    assert_eq!(found["inputs"]["u"]["differing"], json!({"steps": 9, "lines": [[18, 26]]}));
    let y = &found["innovations"]["y"];
    assert_eq!(number(&y["missing"]), log.matches("NaN").count() as f64);
    assert_near(&json!([&y["normalised_rms"], &y["autocorrelation"], &y["mean"]]), &[1.0, 0.0, 0.0], 0.05);

    // A filter that expects a quieter plant lags behind its readings.
    write(&model.path, &read(&model.path).replace("normal(0, 0.01)", "normal(0, 0.0005)"));
    let y = &findings(&model, &log)["innovations"]["y"];
    assert!(number(&y["normalised_rms"]) > 1.3 && number(&y["autocorrelation"]) > 0.3, "{y}");
}

#[test]
fn gaps_outliers_and_unusable_rows_are_counted_on_their_lines() {
    let model = model(WALK, WATCH);
    let log = "time;Y;goal;u;note\n0;0,1;0;0;a\n0,1;;0;0;b\n0,2;nan;0;0;c\n0,3;50;0;0;d\n0,4;0,1;inf;0;e\n0,5;0;0;0;f\n";
    let found = findings(&model, log);
    assert_eq!(found["statuses"]["invalid_observation"]["lines"], json!([[6, 6]]));
    let y = &found["innovations"]["y"];
    assert_eq!(
        [&y["count"], &y["missing"], &y["rejected"]["lines"]],
        [&json!(2), &json!(3), &json!([[5, 5]])]
    );

    replay(&model, &["log.csv", "--csv", "steps.csv"]).ok();
    let steps = read(model.beside("steps.csv"));
    assert!(steps.starts_with("log line,u,estimate(x),innovation(y),status\n2,"), "{steps}");
    assert!(steps.contains("\n6,0,NaN,NaN,6\n"), "{steps}");
}

#[test]
fn an_estimator_is_replayed_with_its_params_apart_from_its_readings() {
    let model = Model::new(
        "plant P { time discrete;  state x;  param a in [0.5, 0.9];  noise w[2] ~ normal(0, 0.01);
            next(x) = a * sin(x) + w[1];  output y = x + w[2]; }
        estimator E for P { observe a, y;  initial x ~ normal(0, 1); }",
    );
    let found = findings(&model, "y,a,x\n2.02,0.5,2\n");
    assert_near(&found["inputs"]["x"]["largest_difference"], &[0.0], 1e-9);
    assert_near(&found["innovations"]["y"]["normalised_rms"], &[2.02 / 1.01_f64.sqrt()], 1e-9);
}

#[test]
fn previews_and_late_modes_come_from_the_neighbouring_rows() {
    let plant = "time discrete;  state x;  input u;  mode r in {on, off} ~ markov([0.7, 0.3; 0.6, 0.4]);";
    let looking = "reference goal;  observe x, r, preview(goal);  horizon 4;  minimize (x - goal)^2 + u^2;";
    for controller in [looking, "observe x, past(r, 1);  minimize x^2 + u^2;"] {
        let goal = if controller == looking { "set goal = step(t - 9);" } else { "" };
        let plant = format!("{plant}  next(x) = 0.9 * x + {{1, 0.2}}[r] * u;");
        let model = simulated(&plant, controller, &format!("{goal}  start x = 1;  steps 30;"));
        assert_eq!(findings(&model, &first_run(&model))["inputs"]["u"]["largest_difference"], 0.0);
    }
}

#[test]
fn a_log_that_does_not_fit_is_refused_or_warned_of() {
    let model = model(WALK, WATCH);
    let with = |log: &str, more: &[&str]| {
        write(model.beside("log.csv"), log);
        replay(&model, &[&["log.csv"], more].concat())
    };
    with("y,u\n1,2\n", &[]).fails(1, "lacks `goal`");
    with("y,u,goal\n1,2,high\n", &[]).fails(1, "on line 2, `goal` is `high`");
    with("y,u,goal\n1,2,3\n", &["--csv", "log.csv"]).fails(2, "would be lost");
    with("y,u,goal\n1,2,3\n", &["--tolerance", "nan"]).fails(2, "from 0 to 1");
    with("t,y,u,goal\n0,1,2,3\n0.5,1,2,3\n1,1,2,3\n", &[]).fails(0, "0.5 apart, but the period is 0.1");
    replay(&model, &["absent.csv"]).fails(1, "cannot read absent.csv");
}
