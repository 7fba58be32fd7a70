//! What the commands print and write, and how they end.

use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::{CTLC, Model, call, number, read, write};

pub const TWO: &str = "
    plant P { time discrete;  state x;  input u;  noise w ~ normal(0, 1);  next(x) = x + u + w; }
    controller Gentle for P { observe x;  minimize x^2 + u^2; }
    controller Hard for P { observe x;  minimize x^2; }
    scenario S for Gentle { steps 20;  runs 700;  seed 3; }";

#[test]
fn check_names_each_method_and_solves_nothing() {
    let model = Model::new(&TWO.replace("x + u", "2 * x + 0 * u"));
    assert!(model.call(&["check"], "").ok().contains("Hard: lqr, chosen because"));
    model.call(&["design"], "").fails(1, "ctl::infeasible");
}

#[test]
fn the_text_for_reading_has_the_results() {
    let model = Model::new(TWO);
    let design = model.call(&["design"], "").ok();
    assert!(design.contains("0.618034") && design.contains("the closed loop is stable"), "{design}");
    let cost = number(&model.simulate()["cost"]["mean"]);
    let text = model.call(&["simulate"], "").ok();
    let shown: f64 =
        text.split_whitespace().skip_while(|word| *word != "cost").nth(1).unwrap().parse().unwrap();
    assert!((shown - cost).abs() < 1e-5 * cost, "{text}");
}

#[test]
fn wrong_usage_ends_with_2() {
    let model = Model::new(TWO);
    call(&mut Command::new(CTLC), "").fails(2, "Usage");
    model.call(&["build"], "").fails(2, "--output");
    model.call(&["run"], "").fails(2, "--controller");
    model.call(&["run", "--controller", "Gentel"], "").fails(2, "did you mean `Gentle`");
    model.call(&["simulate", "--scenario", "T"], "").fails(2, "no scenario named `T`");
    for (line, cause) in
        [("{\"y\": 1}", "`x` is missing"), ("{\"x\": [1, 2]}", "must be 1 number"), ("x", "JSON")]
    {
        model.call(&["run", "--controller", "Hard"], line).fails(2, cause);
    }
    Model::at("absent.ctl").call(&["check"], "").fails(1, "ctl::file");
}

#[test]
fn a_rejected_observation_leaves_the_memory_alone() {
    let (model, seen) = (Model::example("servo"), |value: Option<f64>| json!({ "encoder": value }));
    let clean = model.run(&[seen(Some(0.1)), seen(Some(0.2))]);
    let replies = model.run(&[seen(Some(0.1)), seen(None), seen(Some(1e308)), seen(Some(0.2))]);
    let rejected = json!({"voltage": 0.0, "status": "invalid_observation"});
    assert_eq!(replies, [clean[0].clone(), rejected.clone(), rejected, clean[1].clone()]);
}

#[test]
fn a_mode_is_its_label_or_its_number() {
    let replies = Model::example("failing_drive").run(
        &[json!("degraded"), json!(2), json!(1), json!(3), json!("broken")]
            .map(|r| json!({"x": [1, 0], "r": r})),
    );
    assert!(replies[0] == replies[1] && replies[1] != replies[2]);
    assert!(replies[3..].iter().all(|reply| reply["status"] == "invalid_observation"));
}

#[test]
fn a_seed_gives_one_result_on_any_number_of_threads() {
    let output =
        |text: &str, threads| Model::new(text).call(&["simulate", "--json", "--threads", threads], "").ok();
    assert_eq!(output(TWO, "1"), output(TWO, "7"));
    assert_ne!(output(TWO, "1"), output(&TWO.replace("seed 3", "seed 4"), "1"));
}

#[test]
fn a_log_obeys_the_plant() {
    let model = Model::new(TWO);
    model.call(&["simulate", "--csv", "log.csv"], "").ok();
    let log = read(model.beside("log.csv"));
    assert_eq!(log.lines().next(), Some("t,x,u,w,status"));
    let cells = |row: &str| row.split(',').map(|cell| cell.parse().unwrap()).collect();
    let rows: Vec<Vec<f64>> = log.lines().skip(1).map(cells).collect();
    assert_eq!(rows.len(), 20);
    assert!(rows.windows(2).all(|pair| pair[0][3] != 0.0 && pair[1][1] == pair[0][1..4].iter().sum::<f64>()));
}

#[test]
fn simulate_writes_over_neither_the_model_nor_the_log_that_its_controller_came_from() {
    let model = Model::new(&read(Model::example("duct").path));
    let record = ["simulate", "--scenario", "Record", "--csv", "duct.csv"];
    (0..2).for_each(|_| drop(model.call(&record, "").ok()));
    for output in [["--report", "./model.ctl"], ["--csv", "model.ctl"], ["--csv", "duct.csv"]] {
        model.call(&[&["simulate"], &output[..]].concat(), "").fails(2, "would be lost");
    }
}

#[test]
fn a_failed_spreadsheet_cell_is_no_comment() {
    let model = Model::new("const A = load(\"a.csv\");");
    write(model.beside("a.csv"), "# gains\n#DIV/0!,2\n3,4\n");
    model.call(&["check"], "").fails(1, "line 2, entry 1 is `#DIV/0!`");
}

#[test]
fn a_closed_pipe_is_no_failure_and_costs_no_file() {
    let model = Model::new(TWO);
    for words in [
        "check",
        "explain",
        "design",
        "design --json",
        "simulate",
        "simulate --report page.html",
        "build -o out",
        "fmt",
        "methods",
        "completions bash",
        "--help",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let path = (!["methods", "completions bash", "--help"].contains(&words)).then_some(&model.path);
        let mut command = Command::new(CTLC);
        let output = command
            .current_dir(model.beside(""))
            .args(words.split(' '))
            .args(path)
            .stdout(writer)
            .stderr(Stdio::piped())
            .output()
            .unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{words}: {output:?}");
    }
    assert!(model.beside("page.html").exists() && model.beside("out/Cargo.toml").exists());
}

#[test]
fn numbers_that_json_lacks_are_invalid_observations() {
    let lines = ["NaN", "Infinity", "-Infinity", "1e999", "[nan]"]
        .map(|word| format!("{{\"x\": {word}}}\n"))
        .concat();
    let replies = Model::new(TWO).call(&["run", "--controller", "Hard"], &lines).json_lines();
    assert_eq!(replies, vec![json!({"u": 0.0, "status": "invalid_observation"}); 5]);
    Model::new(TWO)
        .call(&["run", "--controller", "Hard"], &" ".repeat(2 << 20))
        .fails(2, "longer than 1 MiB");
}
