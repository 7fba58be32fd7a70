//! `ctlc build --c`, against `ctlc run`.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Model, call, cargo, lasting, lines, number, root, write};

const PAIR: &str = "
    plant P { time discrete(0.5);  state x;  input u[1];  noise w[2] ~ normal(0, 1);  next(x) = x + u + w[1];  output y = x + w[2]; }
    controller Limited for P { observe x;  minimize x^2 + u^2;  horizon 3;  require abs(u) <= 1; }
    controller Filtered for P { observe y;  minimize x^2 + u^2;  precision f32; }";
const STATUSES: [&str; 7] =
    ["optimal", "fallback", "learning", "finished", "infeasible", "iteration_limit", "invalid_observation"];

#[test]
fn a_c_program_links_several_libraries_and_gets_the_interpreters_bits() {
    let directory = lasting("from_c");
    write(directory.join("pair.ctl"), PAIR);
    let models = [
        ("failing_drive", Model::example("failing_drive")),
        ("pair", Model::at(directory.join("pair.ctl"))),
        ("picker", Model::example("picker")),
    ];
    let mut compiler = Command::new("cc");
    compiler
        .current_dir(&directory)
        .args(["-std=c11", "-Wall", "-Wextra", "-Werror", "-pedantic", "-o", "caller"])
        .arg(root().join("tests/suite/from_c.c"));
    for (name, model) in &models {
        model.call(&["build", "--c", "-o", directory.join(name).to_str().unwrap()], "").ok();
        cargo(&directory.join(name), &["clippy", "--", "--deny=warnings"]).ok();
        cargo(&directory.join(name), &["build", "--release"]).ok();
        compiler.args([format!("-I{name}/include"), format!("{name}/target/release/lib{name}.a")]);
    }
    call(&mut compiler, "").ok();
    let printed = call(&mut Command::new(directory.join("caller")), "").ok();
    let replies: Vec<(f64, &str)> = printed
        .lines()
        .map(|line| line.split_once(' ').unwrap())
        .map(|(u, status)| (u.parse().unwrap(), STATUSES[status.parse::<usize>().unwrap()]))
        .collect();

    type Observation = fn(usize, Option<usize>) -> Value;
    let calls: [(usize, &str, Observation); 4] = [
        (0, "Hold", |k, _| json!({"x": [1, 0.5], "r": k})),
        (1, "Limited", |_, x| json!({"x": x})),
        (1, "Filtered", |_, x| json!({"y": x})),
        (2, "Move", |_, x| json!({"x": [x, 0]})),
    ];
    for (place, (model, controller, observation)) in calls.into_iter().enumerate() {
        let observations = [0, 1, 2, 3].map(|k| observation(k, (k != 2).then_some(3 - k)));
        let wanted =
            models[model].1.call(&["run", "--controller", controller], &lines(&observations)).json_lines();
        for (k, reply) in wanted.iter().enumerate() {
            assert_eq!(
                replies[4 * k + place],
                (number(&reply["u"]), reply["status"].as_str().unwrap()),
                "{controller}, step {k}"
            );
        }
    }
    assert_eq!(replies[16], replies[7]);
}

#[test]
fn a_name_that_c_cannot_have_is_refused_for_c_alone() {
    for name in ["double", "θ"] {
        let model = Model::new(&format!(
            "plant P {{ time discrete;  state {name};  input u;  next({name}) = u; }} controller C for P {{ observe {name};  minimize {name}^2 + u^2; }}"
        ));
        model.call(&["build", "--c", "-o", "out"], "").fails(1, "cannot be a name in C");
        assert!(!model.beside("out").exists());
        model.call(&["build", "-o", "out"], "").ok();
    }
}
