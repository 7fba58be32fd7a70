//! Every example, and each model in `models`, is built in both precisions, linted, and run on the host.

use std::path::Path;
use std::process::Command;

use regex_lite::Regex;

use super::hostile;
use super::observations::{self, Observation};
use super::subject::{self, Subject};
use crate::support::{call, cargo, files, in_parallel, lasting, read, root, write};

/// A model that says this has a method that refuses f32.
const ONLY_F64: &str = "precision f64;";

#[test]
fn generated_code_is_clean_gives_the_interpreters_bits_and_survives_any_observation() {
    let workspace = lasting("generated");
    let models = [files("examples/models", ".ctl"), files("tests/models", ".ctl")].concat();
    write(workspace.join("Cargo.toml"), "[workspace]\nmembers = [\"built/*\"]\nresolver = \"3\"\n");
    let subjects: Vec<Subject> = models
        .iter()
        .flat_map(|path| ["f64", "f32"].map(|precision| build(&workspace, path, precision)))
        .flatten()
        .collect();
    let limited: Vec<&str> = subjects
        .iter()
        .filter(|subject| !hostile::limits(subject).is_empty())
        .map(|subject| &*subject.package)
        .collect();
    assert!(
        ["cart_f32", "gantry_f64", "oven_f32", "trolley_f64"].iter().all(|package| limited.contains(package))
    );

    write_driver(&workspace, &subjects);
    cargo(&workspace, &["clippy", "--workspace", "--exclude=driver", "--", "--deny=warnings"]).ok();
    cargo(&workspace, &["build"]).ok();
    let by_package: Vec<_> = subjects.chunk_by(|a, b| a.package == b.package).collect();
    in_parallel(&by_package, |subjects| {
        let designs = subjects[0].model.call(&["design", "--json"], "").json();
        for subject in *subjects {
            let ram_bytes = &designs["controllers"][&subject.name]["footprint"]["ram_bytes"];
            compare(subject, &workspace.join("target/debug/driver"), &ram_bytes.to_string());
        }
    });
}

fn build(workspace: &Path, source: &Path, precision: &str) -> Vec<Subject> {
    let text = read(source);
    if precision == "f32" && text.contains(ONLY_F64) {
        return Vec::new();
    }
    let plain = Regex::new(r"precision \w+;").unwrap().replace_all(&text, "");
    let text = Regex::new(r"(controller|estimator) \w+ for \w+ \{")
        .unwrap()
        .replace_all(&plain, format!("$0 precision {precision};"));
    let package = format!("{}_{precision}", source.file_stem().unwrap().to_str().unwrap());
    let subjects = subject::build(workspace, &package, &text);
    copy_crate(
        &workspace.join("built").join(&package),
        &workspace.join(&package),
        package.starts_with("cart"),
    );
    subjects
}

/// Every crate has the same runtime, so most borrow the original rather than compile their own.
fn copy_crate(from: &Path, to: &Path, keeps_runtime: bool) {
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (path, target) = (entry.path(), to.join(entry.file_name()));
        match entry.file_name().to_str().unwrap() {
            name if name.starts_with("runtime_") && !keeps_runtime => {
                write(target.join("mod.rs"), "pub use ctl_runtime::*;\n")
            }
            "Cargo.toml" => {
                let runtime =
                    format!("[dependencies]\nctl-runtime = {{ path = {:?} }}\n", root().join("runtime"));
                write(
                    target,
                    &(read(path).replace("[workspace]", "") + if keeps_runtime { "" } else { &runtime }),
                );
            }
            _ if path.is_dir() => copy_crate(&path, &target, keeps_runtime),
            _ => write(target, &read(path)),
        }
    }
}

fn write_driver(workspace: &Path, subjects: &[Subject]) {
    let arm = |subject: &Subject| {
        format!("\"{} {}\" => {{ {} }}\n", subject.package, subject.name, subject.driven())
    };
    let arms: String = subjects.iter().map(arm).collect();
    let main = format!("fn main() {{ match &*std::env::args().nth(1).unwrap() {{ {arms} _ => panic!() }} }}");
    write(workspace.join("src/main.rs"), &(include_str!("drivers/host.rs").to_owned() + &main));
    write(workspace.join("src/field.rs"), include_str!("drivers/field.rs"));

    let mut packages: Vec<String> = subjects
        .iter()
        .map(|Subject { package, .. }| format!("{package} = {{ path = \"{package}\" }}\n"))
        .collect();
    packages.dedup();
    let manifest = "[workspace]\n[profile.dev]\nopt-level = 1\ndebug = false\n[profile.dev.package.driver]\nopt-level = 0\n\
        [package]\nname = \"driver\"\nedition = \"2024\"\n";
    write(workspace.join("Cargo.toml"), &format!("{manifest}[dependencies]\n{}", packages.concat()));
}

fn compare(subject: &Subject, driver: &Path, ram_bytes: &str) {
    let shown = observations::of(subject);
    let interrupted: Vec<Observation> =
        shown.interrupted.iter().map(|(observation, _)| observation.clone()).collect();
    let passes = [&shown.strange, &shown.sound, &interrupted, &shown.strange];
    let words = |observation: &Observation| {
        observation.concat().iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(" ") + "\n"
    };
    let input = passes.map(|pass| pass.iter().map(words).collect::<String>()).join("\n");
    let output = call(Command::new(driver).arg(format!("{} {}", subject.package, subject.name)), &input).ok();

    let mut lines = output.lines();
    assert_eq!(lines.next(), Some(ram_bytes), "{}", subject.name);
    let row = |line: &str| line.split_whitespace().map(|word| word.parse().unwrap()).collect();
    let [at_power_on, sound, spoilt, strange] =
        passes.map(|pass| lines.by_ref().take(pass.len()).map(row).collect::<Vec<Vec<f64>>>());
    subject.assert_interpreted(&shown.strange, &at_power_on, false);
    subject.assert_interpreted(&interrupted, &spoilt, true);
    hostile::assert_sound(subject, &shown, [&sound, &spoilt, &strange]);
}
