//! The telemetry of generated code, from C and from Rust.

use std::process::Command;

use serde_json::json;

use super::watched;
use crate::support::{Model, call, captures, cargo, lasting, numbers, root, write};

const IN_RUST: &str = "use probe::hold::{Controller, Observation, Telemetry};
fn main() {
    let (mut controller, mut inside) = (Controller::new(), Telemetry::new());
    assert!(controller.set_estimate([2.0, 0.5]) && controller.estimate() == [2.0, 0.5]);
    for (y, r) in [(Some(2.25), 1), (None, 2), (Some(1.75), 2)] {
        let command = controller.step_with_telemetry(&Observation { y, r }, &mut inside);
        println!(\"{:?} {inside:?}\", command.u);
    }
    let _ = controller.step_with_telemetry(&Observation { y: None, r: 3 }, &mut inside);
    assert!(inside.planned_states[0][0].is_nan() && inside.iterations == 0);
}";

#[test]
fn it_has_the_interpreters_bits_and_is_linked_only_if_it_is_called() {
    let (model, directory) = (Model::at("tests/suite/telemetry/probe.ctl"), lasting("telemetry"));
    let seen = [
        json!({"y": 2.25, "r": 1, "set_estimate": [2, 0.5]}),
        json!({"y": null, "r": 2}),
        json!({"y": 1.75, "r": 2}),
    ];
    let all = |reply: &serde_json::Value| {
        let fields = reply["telemetry"].as_object().unwrap().values();
        Vec::from_iter([&reply["u"]].into_iter().chain(fields).flat_map(numbers).map(|value| value as f32))
    };
    let wanted: Vec<f32> = watched(&model, &seen).iter().flat_map(all).collect();
    let printed = |text: String| -> Vec<f32> {
        captures(r"(-?\d[\d.e+-]*)", &text).iter().map(|[word]| word.parse().unwrap()).collect()
    };

    let library = directory.join("c");
    model.call(&["build", "--c", "-o", library.to_str().unwrap()], "").ok();
    cargo(&library, &["clippy", "--", "--deny=warnings"]).ok();
    cargo(&library, &["rustc", "--release", "--", "--emit", "obj=probe.o"]).ok();
    let linked = |source: &std::path::Path| {
        let mut compiler = Command::new("cc");
        compiler.current_dir(&library).args([
            "-std=c11",
            "-Wall",
            "-Wextra",
            "-Werror",
            "-pedantic",
            "-Iinclude",
        ]);
        // The object links by itself, so it has no path to a panic.
        call(compiler.arg(source).args(["probe.o", "-lm", "-Wl,--gc-sections", "-o", "caller"]), "").ok();
        library.join("caller")
    };
    let caller = linked(&root().join("tests/suite/telemetry/probe.c"));
    assert_eq!(printed(call(&mut Command::new(caller), "").ok()), wanted);

    write(
        library.join("plain.c"),
        "#include \"probe.h\"\nint main(void) { return probe_hold_step(0, 0).u > 0; }\n",
    );
    let symbols = call(Command::new("nm").arg(linked(&library.join("plain.c"))), "").ok();
    assert!(
        symbols.contains("probe_hold_step") && !symbols.contains("telemetry") && !symbols.contains("STEPS"),
        "{symbols}"
    );

    let package = directory.join("rust");
    model.call(&["build", "-o", package.to_str().unwrap()], "").ok();
    write(package.join("examples/watch.rs"), IN_RUST);
    assert_eq!(printed(cargo(&package, &["run", "--example=watch"]).ok()), wanted);
}
