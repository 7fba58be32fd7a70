//! `ctlc build --c`, against `ctlc run`.

use std::process::Command;

use ctl_runtime::Status;
use serde_json::{Value, json};

use crate::support::{Model, call, cargo, lasting, lines, number, read, root, write};

const PAIR: &str = "
    plant P { time discrete(0.5);  state x;  input u[1];  noise w[2] ~ normal(0, 1);  next(x) = x + u + w[1];  output y = x + w[2]; }
    controller Limited for P { observe x;  minimize x^2 + u^2;  horizon 3;  require abs(u) <= 1; }
    controller Filtered for P { observe y;  minimize x^2 + u^2;  precision f32; }";
const LONG_PLAN: &str = "
    plant P { time discrete;  state x;  input u;  noise w[2] ~ normal(0, 1);  next(x) = 0.9 * x + u + w[1];  output y = x + w[2]; }
    controller C for P { observe y;  minimize x^2 + u^2;  horizon 100;  require abs(u) <= 1; }";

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
        .map(|(u, status)| (u.parse().unwrap(), Status::ALL[status.parse::<usize>().unwrap()].name()))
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

/// The numbers that a C program of this suite prints, once it is linked with the model's library.
fn printed_by(source: &str, model: &Model) -> Vec<f64> {
    let name = model.path.file_stem().unwrap().to_str().unwrap();
    let directory = lasting("from_c").join(name);
    model.call(&["build", "--c", "-o", directory.to_str().unwrap()], "").ok();
    cargo(&directory, &["build", "--release"]).ok();
    let source = root().join("tests/suite").join(source);
    let arguments = ["-Iinclude", &format!("target/release/lib{name}.a"), "-Wall", "-Werror", "-o", "caller"];
    call(Command::new("cc").current_dir(&directory).arg(source).args(arguments), "").ok();
    let printed = call(&mut Command::new(directory.join("caller")), "").ok();
    printed.lines().map(|line| line.parse().unwrap()).collect()
}

#[test]
fn a_missing_reading_is_nan_and_a_null_observation_holds_the_input() {
    let model = Model::example("rover");
    let observations = [
        json!({"gps": 0.5, "odometer": null, "throttle": 1, "goal": 1}),
        json!({"gps": null, "odometer": 0.25, "throttle": -0.5, "goal": 0.5}),
    ];
    let wanted: Vec<f64> = model.run(&observations).iter().map(|reply| number(&reply["throttle"])).collect();
    assert_eq!(printed_by("from_c_sensors.c", &model), [wanted[0], wanted[1], wanted[1]]);
}

#[test]
fn settings_are_taken_within_their_range_and_preparing_changes_no_bit() {
    let path = lasting("from_c_tuning").join("tuned.ctl");
    let text = "plant P { time discrete;  state x;  input u;  param b in [1, 2];  next(x) = x + 0.3 * sin(b * x) + b * u; }
        controller C for P { tunable effort in [0.1, 2];  observe x, b;  minimize x^2 + effort * u^2;  horizon 5;  require abs(u) <= 1; }";
    write(&path, text);
    let model = Model::at(path);
    let line = |(i, effort): (u8, f64)| json!({"x": 0.5 + 0.1 * f64::from(i), "b": 1.0 + 0.2 * f64::from(i), "effort": effort});
    let replies = model.run(&Vec::from_iter((0..).zip([0.5, 0.5, 0.5, 0.1]).map(line)));
    let wanted = replies
        .iter()
        .zip([1.0, 0.0, 0.0, 1.0])
        .flat_map(|(reply, is_taken)| [is_taken, number(&reply["u"])]);
    assert_eq!(printed_by("from_c_tuning.c", &model), Vec::from_iter(wanted));
}

#[test]
fn an_estimator_replies_its_states_and_its_modes_probabilities() {
    let model = Model::example("pump");
    let replies = model.run(&[1.0, 0.96875].map(|gauge| json!({"gauge": gauge, "drive": 1})));
    let wanted = replies.iter().flat_map(|reply| [number(&reply["level"]), number(&reply["pump"][1])]);
    assert_eq!(printed_by("from_c_estimator.c", &model), Vec::from_iter(wanted.chain([1.0])));
}

#[test]
fn each_of_several_modes_has_its_own_field_and_constants() {
    let model = Model::at("tests/models/several_modes.ctl");
    let observations = [("wet", 2, "got"), ("dry", 3, "lost"), ("dry", 1, "neither")]
        .map(|(road, gear, link)| json!({"x": 1, "road": road, "gear": gear, "link": link}));
    let wanted: Vec<f64> = model.run(&observations).iter().map(|reply| number(&reply["u"])).collect();
    assert_eq!(printed_by("from_c_modes.c", &model), wanted);
}

#[test]
fn init_takes_little_stack_and_the_users_maths_library_stays_theirs() {
    let directory = lasting("from_c");
    write(directory.join("long_plan.ctl"), LONG_PLAN);
    let (model, built) = (Model::at(directory.join("long_plan.ctl")), directory.join("long_plan"));
    model.call(&["build", "--c", "-o", "long_plan"], "").ok();
    cargo(&built, &["build"]).ok();
    cargo(&built, &["rustc", "--release", "--", "--emit", "obj=long_plan.o"]).ok();
    let run = |program: &str, arguments: &[&str]| {
        call(Command::new(program).current_dir(&built).args(arguments), "").ok()
    };
    let exported = run("nm", &["--defined-only", "--extern-only", "--just-symbols", "long_plan.o"]);
    let mut exported = exported.lines().filter(|name| !name.contains("rust_eh_personality"));
    assert!(exported.all(|name| name.starts_with("long_plan_c_")));

    let source = root().join("tests/suite/from_c_memory.c");
    let wanted = number(&model.run(&[json!({"y": 0.5})])[0]["u"]);
    for (linked, has_own_maths) in [
        (["long_plan.o", "-lm"], true),
        (["-lm", "target/release/liblong_plan.a"], true),
        (["target/release/liblong_plan.a", "-lm"], false),
        (["target/debug/liblong_plan.a", "-lm"], false),
    ] {
        run(
            "cc",
            &[&[source.to_str().unwrap(), "-Iinclude", "-pthread", "-o", "caller"], &linked[..]].concat(),
        );
        assert!(!has_own_maths || run("nm", &["--undefined-only", "caller"]).contains("cbrt"), "{linked:?}");
        let printed = run(built.join("caller").to_str().unwrap(), &[]);
        let figures: Vec<f64> = printed.split_whitespace().map(|word| word.parse().unwrap()).collect();
        // The thread itself takes a few kilobytes.
        assert!(figures[0] > 40e3 && figures[1] < 10e3, "{linked:?}: {printed}");
        assert_eq!(figures[2..], [wanted; 2]);
    }
}

#[test]
fn a_workspace_that_lists_the_library_still_builds() {
    let model = Model::new(PAIR);
    let (workspace, built) = (model.beside(""), model.beside("out"));
    for (members, is_apart) in [("[\"out\"]", false), ("[\"out\"]", false), ("[]", true), ("[\"o*\"]", false)]
    {
        write(model.beside("Cargo.toml"), &format!("[workspace]\nresolver = \"3\"\nmembers = {members}\n"));
        model.call(&["build", "--c", "-o", "out"], "").ok();
        let done = cargo(if is_apart { &built } else { &workspace }, &["check"]);
        assert!(done.status == Some(0) && !done.err.contains("warning"), "{}", done.err);
        assert_eq!(read(built.join("Cargo.toml")).contains("lto = true"), is_apart);
    }
    cargo(&workspace, &["build"]).ok();
    assert!(workspace.join("target/debug/libmodel.a").exists());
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
