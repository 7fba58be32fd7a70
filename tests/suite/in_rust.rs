//! `controller!` and build scripts.

use serde_json::json;

use crate::support::{Model, cargo, files, lasting, number, read, root, write};

ctl_macros::controller!("../examples/models/failing_drive.ctl");

ctl_macros::controller! {
    /// Spaces and line breaks count, and a comment like this one does not.
    const A = [1 -0.5
               0 2 - 1];
    plant P { time discrete;  state x[2];  input u;  next(x) = A * x + [.5; 1.e-1] * u; }
    controller Inline for P { observe x;  minimize quad(x, 1) + u^2; }
}

ctl_macros::controller!(
    r#"plant P { time discrete;  state x;  input u;  next(x) = −x + u; }
       controller Quoted for P { observe x;  minimize x^2 + u^2; }"#
);

ctl_macros::controller! {
    plant P { time discrete;  state x;  noise v ~ normal(0, 4);  next(x) = x;  output y = x^2 + v; }
    estimator Root for P { observe optional(y);  initial x ~ normal(100, 1e-4); }
}

/// The reading's slope is 200, so it is as sure of `x` as the prior is.
#[test]
fn an_estimator_is_a_module_too() {
    let estimate = root::Controller::new().step(&root::Observation { y: Some(10_004.0) });
    assert!((estimate.x - 100.01).abs() < 1e-12);
}

#[test]
fn a_file_gives_the_controller_that_ctlc_runs() {
    let command =
        hold::Controller::new().step(&hold::Observation { x: [1.0, -0.5], r: hold::Mode::Degraded });
    let replies = Model::example("failing_drive").run(&[json!({"x": [1.0, -0.5], "r": "degraded"})]);
    assert_eq!(f64::from(command.u), number(&replies[0]["u"]));
}

#[test]
fn inline_tokens_keep_their_layout() {
    let plain = Model::new(
        "plant P { time discrete;  state x[2];  input u;  next(x) = [1, -0.5; 0, 1] * x + [0.5; 0.1] * u; }
         controller C for P { observe x;  minimize quad(x, 1) + u^2; }",
    );
    let command = inline::Controller::new().step(&inline::Observation { x: [1.0, 2.0] });
    assert_eq!(command.u, number(&plain.run(&[json!({"x": [1, 2]})])[0]["u"]));
}

#[test]
fn a_raw_string_takes_all_that_a_file_does() {
    let golden = (5f64.sqrt() - 1.0) / 2.0;
    assert!((quoted::Controller::new().step(&quoted::Observation { x: 1.0 }).u - golden).abs() < 1e-12);
}

#[test]
fn an_edit_rebuilds_and_an_unchanged_model_is_not_solved_again() {
    let user = lasting("user");
    let manifest = format!(
        "[workspace]\n[package]\nname = \"user\"\nedition = \"2024\"\n[profile.dev]\ndebug = false\n\
         [dependencies]\nctl-macros.path = {:?}\nctl-runtime.path = {:?}\n\
         [build-dependencies]\nctl-compiler = {{ path = {:?}, default-features = false }}\n",
        root().join("macros"),
        root().join("runtime"),
        root().join("compiler"),
    );
    write(user.join("Cargo.toml"), &manifest);
    write(user.join("Cargo.lock"), &read(root().join("Cargo.lock")));
    write(
        user.join("build.rs"),
        "fn main() -> Result<(), ctl_compiler::Error> { ctl_compiler::generate(\"m.ctl\") }",
    );
    // Without a weight on the input, the gain is a / b.
    write(
        user.join("m.ctl"),
        "import \"parts/plant.ctl\";  controller C for P { observe x;  minimize x^2; }",
    );
    let plant = |b: f64| {
        let text = format!(
            "plant P {{ time discrete;  state x;  input u;  next(x) = load(\"a.csv\") * x + {b} * u; }}"
        );
        write(user.join("parts/plant.ctl"), &text);
    };
    let inputs = |edit: usize| {
        let main = "mod by_macro { ctl_macros::controller!(\"m.ctl\"); }
            mod by_script { include!(concat!(env!(\"OUT_DIR\"), \"/m.rs\")); }
            macro_rules! u { ($m:ident) => { $m::c::Controller::new().step(&$m::c::Observation { x: 1.0 }).u } }
            fn main() { print!(\"{:.3} {:.3}\", u!(by_macro), u!(by_script)); }";
        write(user.join("src/main.rs"), &format!("{main}{}", "\n".repeat(edit)));
        cargo(&user, &["run"])
    };
    let entries = || {
        let builds = files(user.join("target/debug/build").to_str().unwrap(), "");
        let caches = builds.iter().filter_map(|build| build.join("out/designs").read_dir().ok());
        let dated = |entry: std::fs::DirEntry| (entry.path(), entry.metadata().unwrap().modified().unwrap());
        caches.flatten().flatten().map(dated).collect::<std::collections::BTreeMap<_, _>>()
    };

    plant(1.0);
    write(user.join("parts/a.csv"), "2");
    assert_eq!(inputs(0).ok(), "-2.000 -2.000");
    write(user.join("parts/a.csv"), "3");
    assert_eq!(inputs(0).ok(), "-3.000 -3.000");
    plant(2.0);
    assert_eq!(inputs(0).ok(), "-1.500 -1.500");

    let before = entries();
    assert!(before.len() >= 3);
    assert_eq!(inputs(1).ok(), "-1.500 -1.500");
    assert_eq!(entries(), before);

    before.keys().for_each(|entry| write(entry, &read(entry).replace("1.5", "7.5")));
    assert_eq!(inputs(2).ok(), "-1.500 -1.500");

    // A library keeps its constants, used or not.
    write(user.join("src/lib.rs"), "ctl_macros::controller!(\"m.ctl\");");
    write(user.join("parts/a.csv"), &format!("{}3", "# a long remark on the data\n".repeat(40_000)));
    cargo(&user, &["build", "--lib"]).ok();
    std::fs::remove_file(user.join("src/lib.rs")).unwrap();
    assert!(user.join("target/debug/libuser.rlib").metadata().unwrap().len() < 500_000);

    plant(0.0);
    inputs(2).fails(101, "parts/plant.ctl:1:");
}
