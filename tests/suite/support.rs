//! Runs `ctlc` as a user would.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use ctl_numerics::Matrix;
use rayon::prelude::*;
use serde_json::Value;
use tempfile::TempDir;

pub const CTLC: &str = env!("CARGO_BIN_EXE_ctlc-under-test");

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A directory that lasts from one test run to the next, for Cargo's sake.
pub fn lasting(name: &str) -> PathBuf {
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::create_dir_all(&directory).unwrap();
    directory
}

/// The files in a folder of the project whose names end so, in order.
pub fn files(folder: &str, ending: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<PathBuf> = entries.filter(|path| path.to_str().unwrap().ends_with(ending)).collect();
    assert!(!paths.is_empty(), "no {ending} in {folder}");
    paths.sort();
    paths
}

pub fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.as_ref().display()))
}

/// Leaves a file that is already right alone, so that Cargo does not rebuild.
pub fn write(path: impl AsRef<Path>, text: &str) {
    let path = path.as_ref();
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    if std::fs::read_to_string(path).ok().as_deref() != Some(text) {
        std::fs::write(path, text).unwrap();
    }
}

#[derive(Clone, Debug)]
pub struct Done {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Done {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, Some(0), "{}{}", self.out, self.err);
        self.out
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    pub fn json_lines(self) -> Vec<Value> {
        self.ok().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The warnings, but for any about thin margins, which a hard plant or a long period earns under every method.
    pub fn other_warnings(&self) -> String {
        let each =
            self.err.split("ctl::").skip(1).filter(|warning| !warning.contains("the margins are thin"));
        each.map(|warning| format!("ctl::{warning}")).collect()
    }

    #[track_caller]
    pub fn fails(self, status: i32, words: &str) {
        assert!(self.status == Some(status) && self.err.contains(words), "wanted `{words}`: {self:#?}");
    }
}

pub fn call(command: &mut Command, input: &str) -> Done {
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // The child may stop before it has read everything.
        scope.spawn(move || stdin.write_all(input.as_bytes()).ok());
        child.wait_with_output().unwrap()
    });
    let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
    Done { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
}

pub fn cargo(directory: &Path, arguments: &[&str]) -> Done {
    let mut command = Command::new(env!("CARGO"));
    command.current_dir(directory).env("CARGO_TARGET_DIR", directory.join("target"));
    call(command.args(["--offline", "--color=never"]).args(arguments), "")
}

pub struct Model {
    pub path: PathBuf,
    _directory: Option<TempDir>,
}

impl Model {
    pub fn at(path: impl AsRef<Path>) -> Self {
        Self { path: root().join(path), _directory: None }
    }

    pub fn example(name: &str) -> Self {
        Self::at(format!("examples/models/{name}.ctl"))
    }

    /// In a directory of its own.
    pub fn new(text: &str) -> Self {
        let directory = TempDir::new().unwrap();
        let path = directory.path().join("model.ctl");
        write(&path, text);
        Self { path, _directory: Some(directory) }
    }

    pub fn beside(&self, name: &str) -> PathBuf {
        self.path.with_file_name(name)
    }

    /// From the model's directory.
    pub fn call(&self, arguments: &[&str], input: &str) -> Done {
        let mut command = Command::new(CTLC);
        command.current_dir(self.path.parent().unwrap()).env("NO_COLOR", "1");
        call(command.args(arguments).arg(self.path.file_name().unwrap()), input)
    }

    /// Of the first controller.
    #[track_caller]
    pub fn design(&self) -> Value {
        first(&self.call(&["design", "--json"], "").json()["controllers"])
    }

    #[track_caller]
    pub fn results(&self) -> Value {
        self.design()["results"].take()
    }

    /// Of the first scenario.
    #[track_caller]
    pub fn simulate(&self) -> Value {
        first(&self.call(&["simulate", "--json"], "").json()["scenarios"])
    }

    #[track_caller]
    pub fn run(&self, observations: &[Value]) -> Vec<Value> {
        self.call(&["run"], &lines(observations)).json_lines()
    }
}

/// A `ctlc run` whose next observation may depend on its last reply.
pub struct Conversation {
    child: Child,
    replies: Lines<BufReader<ChildStdout>>,
}

impl Conversation {
    pub fn with(model: &Model) -> Self {
        let mut command = Command::new(CTLC);
        command
            .arg("run")
            .arg(&model.path)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        Self { replies: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    pub fn step(&mut self, observation: &Value) -> Value {
        self.child.stdin.as_mut().unwrap().write_all(format!("{observation}\n").as_bytes()).unwrap();
        serde_json::from_str(&self.replies.next().unwrap().unwrap()).unwrap()
    }
}

impl Drop for Conversation {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        self.child.wait().ok();
    }
}

fn first(object: &Value) -> Value {
    object.as_object().unwrap().values().next().unwrap().clone()
}

/// The groups of each match. One that took no part is empty.
pub fn captures<const N: usize>(pattern: &str, text: &str) -> Vec<[String; N]> {
    let groups = |found: regex_lite::Captures| {
        std::array::from_fn(|index| found.get(index + 1).map_or("", |group| group.as_str()).to_owned())
    };
    regex_lite::Regex::new(pattern).unwrap().captures_iter(text).map(groups).collect()
}

/// For a test on random problems. The variable asks for a longer run.
pub fn seeds(usual: u64) -> Vec<u64> {
    (0..std::env::var("CTL_TEST_PROGRAMS").map_or(usual, |count| count.parse().unwrap())).collect()
}

/// On every core, and in order.
pub fn in_parallel<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> U + Sync + Send) -> Vec<U> {
    items.par_iter().with_max_len(1).map(work).collect()
}

pub fn lines(values: &[Value]) -> String {
    values.iter().map(|value| format!("{value}\n")).collect()
}

pub fn flat(value: &Value) -> Vec<&Value> {
    value.as_array().map_or_else(|| vec![value], |items| items.iter().flat_map(flat).collect())
}

#[track_caller]
pub fn numbers(value: &Value) -> Vec<f64> {
    flat(value).iter().map(|entry| entry.as_f64().unwrap_or_else(|| panic!("not numbers: {value}"))).collect()
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    let [only] = numbers(value)[..] else { panic!("not one number: {value}") };
    only
}

pub fn matrix(rows: &Value) -> Matrix {
    Matrix::from_rows(&rows.as_array().unwrap().iter().map(numbers).collect::<Vec<_>>())
}

/// As a model spells it.
pub fn literal(matrix: &Matrix) -> String {
    format!("{:?}", (0..matrix.rows()).map(|i| matrix.row(i)).collect::<Vec<_>>())
}

#[track_caller]
pub fn assert_near(got: &Value, expected: &[f64], tolerance: f64) {
    let got = numbers(got);
    let near =
        got.len() == expected.len() && got.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(near, "{got:?} is not within {tolerance:e} of {expected:?}");
}

/// That a scenario's mean cost is within four standard errors of `expected`, and that those are small.
#[track_caller]
pub fn assert_cost(scenario: &Value, expected: f64) {
    let error = number(&scenario["cost"]["stderr"]);
    assert!(error < 0.03 * expected, "a standard error of {error} says little about {expected}");
    assert_near(&scenario["cost"]["mean"], &[expected], 4.0 * error);
}

pub fn model(plant: &str, controller: &str) -> Model {
    Model::new(&format!("plant P {{ {plant} }}\ncontroller C for P {{ {controller} }}"))
}

/// Records `log.csv` from a plant in open loop, and then holds the model `learner`, which sees that plant as `Truth`.
pub fn recorded(truth: &str, experiment: &str, learner: &str) -> Model {
    let model =
        Model::new(&format!("plant Truth {{ {truth} }} scenario Record for Truth {{ {experiment} }}"));
    model.call(&["simulate", "--csv", "log.csv"], "").ok();
    write(&model.path, &format!("plant Truth {{ {truth} }} {learner}"));
    model
}

pub fn simulated(plant: &str, controller: &str, scenario: &str) -> Model {
    Model::new(&format!(
        "plant P {{ {plant} }}\ncontroller C for P {{ {controller} }}\nscenario S for C {{ {scenario} }}"
    ))
}
