//! Every example as an image of its own for the Cortex-M4F, under QEMU.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use super::observations::{self, Observation};
use super::subject::{self, Member, Subject};
use crate::support::{CTLC, Done, call, captures, files, in_parallel, lasting, read, root, write};

/// What the driver itself takes.
const IDLE: &str = "struct Controller;\nimpl Controller { fn reset(&mut self) {} fn step(&mut self, value: &f64) -> f64 { *value } }\n\
    drive!(Controller, |next| next(), |command, put| put(command));";

#[test]
#[ignore = "needs QEMU and a Cortex-M toolchain; see docs/firmware.md"]
fn every_example_links_without_a_panic_and_gives_the_hosts_bits() {
    let workspace = lasting("cortex_m4");
    write(workspace.join("Cargo.toml"), "[workspace]\nmembers = [\"built/*\"]\n");
    let build = |path: &std::path::PathBuf| {
        subject::build(&workspace, path.file_stem().unwrap().to_str().unwrap(), &read(path))
    };
    let subjects: Vec<Subject> = files("examples/models", ".ctl").iter().flat_map(build).collect();
    let methods = call(Command::new(CTLC).args(["methods", "--json"]), "").json();
    assert_eq!(
        BTreeSet::from_iter(subjects.iter().map(|subject| &subject.method)).len(),
        methods["methods"].as_array().unwrap().len()
    );

    write_images(&workspace, &subjects);
    cargo(&workspace, &["build", "--bins"]).ok();
    cargo(&workspace, &["build", "--example=panicking"]).fails(101, "the_image_can_panic");

    let idle_flash = emulate(&workspace, "idle", &[])[0];
    let mut lines = in_parallel(&subjects, |subject| measure(&workspace, subject, idle_flash));
    lines.sort();
    println!("{}", lines.join("\n"));
}

fn image_name(subject: &Subject) -> String {
    format!("{}_{}", subject.package, subject.name.to_lowercase())
}

/// With the firmware example's settings and its `target`, so that `core` is built once.
fn write_images(workspace: &Path, subjects: &[Subject]) {
    let example = root().join("examples/firmware");
    for file in [".cargo/config.toml", "memory.x", "Cargo.lock", "src/meter.rs"] {
        write(workspace.join(file), &read(example.join(file)));
    }
    // An earlier run may have had other examples.
    std::fs::remove_dir_all(workspace.join("src/bin")).ok();
    write(workspace.join("src/lib.rs"), include_str!("drivers/cortex_m4.rs"));
    write(workspace.join("src/field.rs"), include_str!("drivers/field.rs"));
    let image = |path: &str, code: &str| {
        write(
            workspace.join(path),
            &format!(
                "#![no_std]\n#![no_main]\n#![allow(unused_imports)]\nuse images::{{drive, field::Field}};\n{code}"
            ),
        )
    };
    subjects
        .iter()
        .for_each(|subject| image(&format!("src/bin/{}.rs", image_name(subject)), &subject.driven()));
    image("src/bin/idle.rs", IDLE);
    image("examples/panicking.rs", &IDLE.replace("*value", "[1.0, 2.0][*value as usize]"));

    let packages = BTreeSet::from_iter(
        subjects
            .iter()
            .map(|Subject { package, .. }| format!("{package} = {{ path = \"built/{package}\" }}\n")),
    );
    let own = read(example.join("Cargo.toml"));
    let [board] = captures(r"(?s)\[dependencies\]\n(.*?)ctl-", &own).remove(0);
    let [profile] = captures(r"(?s)(\[profile.release\].*?)\n\n", &own).remove(0);
    let packages: String = packages.into_iter().collect();
    write(
        workspace.join("Cargo.toml"),
        &format!(
            "[workspace]\n[package]\nname = \"images\"\nedition = \"2024\"\n[dependencies]\n{board}{packages}{profile}\n"
        ),
    );
}

fn cargo(workspace: &Path, arguments: &[&str]) -> Done {
    let example = root().join("examples/firmware");
    let mut command = Command::new(example.join("cargo-m4"));
    call(
        command
            .current_dir(workspace)
            .env("CARGO_TARGET_DIR", example.join("target"))
            .args(arguments)
            .arg("--release"),
        "",
    )
}

fn emulate(workspace: &Path, image: &str, input: &[f64]) -> Vec<f64> {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(
        directory.path().join("in"),
        input.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>(),
    )
    .unwrap();
    let [runner] =
        captures(r#"runner = "qemu-system-arm (.*)""#, &read(workspace.join(".cargo/config.toml"))).remove(0);
    let image = root().join("examples/firmware/target/thumbv7em-none-eabihf/release").join(image);
    call(Command::new("qemu-system-arm").current_dir(&directory).args(runner.split(' ')).arg(image), "").ok();
    std::fs::read(directory.path().join("out"))
        .unwrap()
        .as_chunks()
        .0
        .iter()
        .copied()
        .map(f64::from_le_bytes)
        .collect()
}

/// A line of the table in docs/performance.md.
fn measure(workspace: &Path, subject: &Subject, idle_flash: f64) -> String {
    let shown = observations::of(subject);
    let observations: Vec<Observation> =
        shown.interrupted.iter().map(|(observation, _)| observation).chain(&shown.strange).cloned().collect();
    let output = emulate(workspace, &image_name(subject), &observations.concat().concat());
    let ([flash, ram, renewal], steps) = output.split_first_chunk().unwrap();
    assert!(*renewal <= 64.0, "{}: `reset` takes {renewal} bytes of stack", subject.name);
    let steps: Vec<&[f64]> =
        steps.chunks(2 + subject.replied.iter().map(Member::width).sum::<usize>()).collect();
    let rows: Vec<Vec<f64>> = steps.iter().map(|step| step[2..].to_vec()).collect();
    // The image measures a `reset` first, which forgets any prior estimate.
    subject.assert_interpreted(&observations[..rows.len()], &rows, true);

    let finished = ctl_runtime::Status::Finished as usize as f64;
    let usual = steps
        .iter()
        .zip(&shown.interrupted)
        .filter(|(step, (_, is_unusable))| !is_unusable && step[2 + subject.status_column()] != finished);
    let counts: Vec<f64> = usual.map(|(step, _)| step[0]).collect();
    assert!(!counts.is_empty(), "{} made no step", subject.name);
    let (mean, worst) =
        (counts.iter().sum::<f64>() / counts.len() as f64, counts.iter().copied().fold(0.0, f64::max));
    let (stack, precision) = (
        steps.iter().map(|step| step[1]).fold(*renewal, f64::max),
        if subject.is_single() { "f32" } else { "f64" },
    );
    let Subject { method, package, .. } = subject;
    let cells = [flash - idle_flash, *ram, stack, mean, worst, counts.len() as f64].map(grouped).join(" | ");
    format!("| `{method}` | `{package}` | {precision} | {cells} |")
}

fn grouped(count: f64) -> String {
    match count.round() as u64 {
        count @ ..1000 => count.to_string(),
        count => format!("{},{:03}", grouped((count / 1000) as f64), count % 1000),
    }
}
