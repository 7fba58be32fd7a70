//! Every example, and each model in `models`, is built in both precisions, linted, and held against `ctlc run`.

use std::path::{Path, PathBuf};
use std::process::Command;

use regex_lite::Regex;
use serde_json::{Value, json};

use crate::support::{Model, call, cargo, files, flat, lasting, lines, read, root, write};

/// A model that says this has a method that refuses f32.
const ONLY_F64: &str = "precision f64;";

/// One controller of a generated crate.
struct Subject {
    package: String,
    module: String,
    name: String,
    model: Model,
    is_single: bool,
    /// Of `Observation`: name and type.
    fields: Vec<(String, String)>,
    labels: Vec<String>,
    /// What its first pass starts from, if it takes a prior estimate.
    estimate: Option<Vec<f64>>,
}

#[test]
fn generated_code_is_clean_and_gives_the_interpreters_bits() {
    let workspace = lasting("generated");
    let models = [files("examples/models", ".ctl"), files("tests/models", ".ctl")].concat();
    write(workspace.join("Cargo.toml"), "[workspace]\nmembers = [\"*_f??\"]\nresolver = \"3\"\n");
    for log in files("examples/models", ".csv") {
        write(workspace.join("models").join(log.file_name().unwrap()), &read(&log));
    }
    let subjects: Vec<Subject> = models
        .iter()
        .flat_map(|path| ["f64", "f32"].map(|precision| build(&workspace, path, precision)))
        .flatten()
        .collect();
    write_driver(&workspace, &subjects);
    cargo(&workspace, &["clippy", "--workspace", "--exclude=driver", "--", "--deny=warnings"]).ok();
    cargo(&workspace, &["build"]).ok();
    for (index, subject) in subjects.iter().enumerate() {
        compare(subject, Command::new(workspace.join("target/debug/driver")).arg(index.to_string()));
    }
}

fn captures(pattern: &str, text: &str) -> Vec<(String, String)> {
    let group =
        |found: &regex_lite::Captures, index| found.get(index).map_or("", |text| text.as_str()).to_owned();
    Regex::new(pattern)
        .unwrap()
        .captures_iter(text)
        .map(|found| (group(&found, 1), group(&found, 2)))
        .collect()
}

/// Every crate has the same runtime, so most borrow the original rather than compile their own.
fn copy_crate(from: &Path, to: &Path, keeps_runtime: bool) {
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (path, target) = (entry.path(), to.join(entry.file_name()));
        match entry.file_name().to_str().unwrap() {
            "runtime" if !keeps_runtime => write(target.join("mod.rs"), "pub use ctl_runtime::*;\n"),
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

fn build(workspace: &Path, source: &Path, precision: &str) -> Vec<Subject> {
    let text = read(source);
    if precision == "f32" && text.contains(ONLY_F64) {
        return Vec::new();
    }
    let plain = Regex::new(r"precision \w+;").unwrap().replace_all(&text, "");
    let text = Regex::new(r"controller \w+ for \w+ \{")
        .unwrap()
        .replace_all(&plain, format!("$0 precision {precision};"));
    let package = format!("{}_{precision}", source.file_stem().unwrap().to_str().unwrap());
    let path: PathBuf = workspace.join(format!("models/{package}.ctl"));
    write(&path, &text);
    Model::at(&path).call(&["build", "-o", &format!("../built/{package}")], "").ok();
    copy_crate(
        &workspace.join("built").join(&package),
        &workspace.join(&package),
        package.starts_with("cart"),
    );
    let subject = |(file, module): (String, String)| {
        let code = read(workspace.join(&package).join("src").join(file));
        let body =
            |header: &str| captures(&format!(r"{header} \{{([^}}]*)"), &code).pop().unwrap_or_default().0;
        Subject {
            package: package.clone(),
            module,
            name: captures(r"The controller `(\w+)`", &code).remove(0).0,
            model: Model::at(&path),
            is_single: precision == "f32",
            estimate: captures(r"with_estimate\(estimate: \[\w+; (\d+)", &code)
                .pop()
                .map(|(size, _)| (1..=size.parse().unwrap()).map(f64::from).collect()),
            fields: captures(r"pub ([\w#]+): (.*),", &body("pub struct Observation")),
            labels: captures(r"(?m)^\s*([\w#]+),", &body("pub enum Mode"))
                .into_iter()
                .map(|(label, _)| label)
                .collect(),
        }
    };
    let library = read(workspace.join(&package).join("src/lib.rs"));
    captures(r#""(controllers/\w+\.rs)"[^;]*pub mod ([\w#]+);"#, &library).into_iter().map(subject).collect()
}

fn write_driver(workspace: &Path, subjects: &[Subject]) {
    let (mut arms, mut packages) = (String::new(), Vec::new());
    for (index, Subject { package, module, fields, labels, estimate, .. }) in subjects.iter().enumerate() {
        let modes: String = labels.iter().map(|label| format!("Mode::{label},")).collect();
        let field = |(name, kind): &(String, String)| match &**kind {
            "Mode" => format!("{name}: [{modes}][usize::read(numbers) - 1],"),
            _ => format!("{name}: Field::read(numbers),"),
        };
        let fields: String = fields.iter().map(field).collect();
        let start =
            estimate.as_ref().map_or("new()".to_owned(), |estimate| format!("with_estimate({estimate:?})"));
        arms += &format!(
            "{index} => {{ use {package}::{module}::*; let mut controller = const {{ Controller::{start} }};
             drive(&mut controller, Controller::reset, |controller, numbers| controller.step(&Observation {{ {fields} }})) }}\n"
        );
        packages.push(format!("{package} = {{ path = \"{package}\" }}\n"));
    }
    packages.dedup();
    let main = format!(
        "fn main() {{ match std::env::args().nth(1).unwrap().parse().unwrap() {{ {arms} _ => panic!() }} }}"
    );
    write(workspace.join("src/main.rs"), &(include_str!("driver.rs").to_owned() + &main));
    let manifest = "[workspace]\n[profile.dev]\nopt-level = 1\ndebug = false\n[package]\nname = \"driver\"\nedition = \"2024\"\n";
    write(workspace.join("Cargo.toml"), &format!("{manifest}[dependencies]\n{}", packages.concat()));
}

/// What the controller is shown in its first scenario, then the same in ways that no sound plant would give.
fn observations(subject: &Subject) -> Vec<Vec<Vec<f64>>> {
    let scenario =
        captures(&format!(r"scenario (\w+) for {}\b", subject.name), &read(&subject.model.path)).remove(0).0;
    subject.model.call(&["simulate", "--scenario", &scenario, "--csv", "log.csv"], "").ok();
    let mut log = read(subject.model.beside("log.csv"));
    // A log has no params, references or previews. A param keeps its initial value; the others are made up.
    let text = read(&subject.model.path);
    for (name, kind) in &subject.fields {
        let logged = log
            .lines()
            .next()
            .unwrap()
            .split([',', '['])
            .filter(|column| *column == name.trim_start_matches("r#"))
            .count();
        let width: usize =
            captures(r"; (\d+)", kind).iter().map(|(size, _)| size.parse::<usize>().unwrap()).product();
        let values: Vec<String> = match text.contains(&format!("param {name} ")) {
            true => {
                let initial = captures(&format!(r"initial .*\b{name} = (\[.*?\]|[^,;]*)"), &text).remove(0).0;
                captures(r"([\d.]+)", &initial).into_iter().map(|(value, _)| value).collect()
            }
            false => (logged..width).map(|i| (1.0 + 0.5 * i as f64).to_string()).collect(),
        };
        for value in values {
            let cells = [name].into_iter().chain(std::iter::repeat(&value));
            log = log.lines().zip(cells).map(|(row, cell)| format!("{row},{cell}\n")).collect();
        }
    }
    let header: Vec<&str> =
        log.lines().next().unwrap().split(',').map(|name| name.split('[').next().unwrap()).collect();
    let observation = |(row, factor): (&str, f64)| {
        let field = |(name, kind): &(String, String)| {
            let cells =
                row.split(',').zip(&header).filter(|(_, column)| **column == name.trim_start_matches("r#"));
            let factor = if kind == "Mode" || (kind == "usize" && !factor.is_nan()) { 1.0 } else { factor };
            cells.map(|(cell, _)| factor * cell.parse::<f64>().unwrap()).collect()
        };
        subject.fields.iter().map(field).collect()
    };
    let learns = text.contains("baseline ") || text.contains("trial ");
    let rows = || log.lines().skip(1).take(if learns { 1500 } else { 60 });
    let factors = [-3.0, f64::NAN, 1.0, 40.0, 1e30, 0.0, 1e300, 1e-310, 1.0];
    rows()
        .zip([1.0].into_iter().cycle())
        .chain(rows().take(18).zip(factors.into_iter().cycle()))
        .map(observation)
        .collect()
}

fn compare(subject: &Subject, driver: &mut Command) {
    let observations = observations(subject);
    let as_json = |observation: &Vec<Vec<f64>>| -> Value {
        let names = subject.fields.iter().map(|(name, _)| name.trim_start_matches("r#"));
        let value = |(values, (_, kind)): (&Vec<f64>, &(String, String))| match (
            &values[..],
            captures(r"\[\[\w+; (\d+)", kind).pop(),
        ) {
            (_, Some((size, _))) => json!(values.chunks(size.parse().unwrap()).collect::<Vec<_>>()),
            ([only], None) => json!(only),
            _ => json!(values),
        };
        names.zip(observation.iter().zip(&subject.fields).map(value)).collect()
    };
    let mut input: Vec<Value> = observations.iter().map(as_json).collect();
    let run = |input: &[Value]| {
        subject.model.call(&["run", "--controller", &subject.name], &lines(input)).json_lines()
    };
    let after_reset = run(&input);
    let first_pass = subject.estimate.as_ref().map_or(after_reset.clone(), |estimate| {
        input[0]["estimate"] = json!(estimate);
        run(&input)
    });
    let replies = [first_pass, after_reset].concat();
    let as_words = |observation: &Vec<Vec<f64>>| {
        observation.concat().iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(" ") + "\n"
    };
    let commands = call(driver, &observations.iter().map(as_words).collect::<String>()).ok();
    let (size, commands) = commands.split_once('\n').unwrap();
    let designs = subject.model.call(&["design", "--json"], "").json();
    assert_eq!(
        designs["controllers"][&subject.name]["footprint"]["ram_bytes"].to_string(),
        size,
        "{}",
        subject.name
    );
    assert_eq!(commands.lines().count(), replies.len());
    assert!(replies.iter().any(|reply| reply["status"] == "optimal"));
    let value = Regex::new(r"(?:: \[?|, )(-?\d[\d.e-]*|[A-Z]\w+|inf|true|false)").unwrap();
    for (step, (command, reply)) in commands.lines().zip(&replies).enumerate() {
        let got: Vec<_> = value.captures_iter(command).map(|found| found[1].to_lowercase()).collect();
        let wanted: Vec<_> = reply.as_object().unwrap().values().flat_map(flat).collect();
        let same = |(got, wanted): (&String, &&Value)| match wanted {
            Value::Number(wanted) if subject.is_single => {
                got.parse::<f32>().ok().map(f64::from) == wanted.as_f64()
            }
            Value::Number(wanted) => got.parse().ok() == wanted.as_f64(),
            Value::Null => got == "inf",
            _ => *got == wanted.to_string().replace(['_', '"'], ""),
        };
        let (package, name) = (&subject.package, &subject.name);
        assert!(
            got.len() == wanted.len() && got.iter().zip(&wanted).all(same),
            "{package} {name}, step {step}: {command} and {reply}"
        );
    }
}
