//! A controller of a generated crate, as its source shows it.

use std::path::Path;

use ctl_runtime::Status;
use serde_json::{Value, json};

use super::observations::Observation;
use crate::support::{Model, captures, files, flat, lines, read, write};

pub struct Member {
    /// As Rust spells it.
    pub spelling: String,
    pub kind: String,
}

impl Member {
    pub fn name(&self) -> &str {
        self.spelling.trim_start_matches("r#")
    }

    /// From the innermost out.
    fn sizes(&self) -> Vec<usize> {
        captures(r"; (\d+)", &self.kind).iter().map(|[size]| size.parse().unwrap()).collect()
    }

    pub fn width(&self) -> usize {
        self.sizes().iter().product()
    }

    pub fn is_index(&self) -> bool {
        self.is_enum() || self.kind == "usize"
    }

    pub fn is_optional(&self) -> bool {
        self.kind.starts_with("Option<")
    }

    pub fn is_enum(&self) -> bool {
        self.kind.ends_with("Mode")
    }
}

pub struct Subject {
    pub package: String,
    module: String,
    pub name: String,
    pub method: String,
    pub model: Model,
    pub observed: Vec<Member>,
    /// The inputs, the status, and any extras.
    pub replied: Vec<Member>,
    /// The name of each enum, and its variants.
    enums: Vec<(String, Vec<String>)>,
    /// What it starts from, if it takes a prior estimate.
    estimate: Option<Vec<f64>>,
}

/// Saves the model under `workspace` and builds it into `built/PACKAGE` there.
pub fn build(workspace: &Path, package: &str, text: &str) -> Vec<Subject> {
    let path = workspace.join(format!("models/{package}.ctl"));
    write(&path, text);
    for log in files("examples/models", ".csv") {
        write(path.with_file_name(log.file_name().unwrap()), &read(&log));
    }
    Model::at(&path).call(&["build", "-o", &format!("../built/{package}")], "").ok();
    let subject = |code: &str| {
        let body = |header: &str| {
            captures(&format!(r"{header} \{{([^}}]*)"), code).pop().map_or(String::new(), |[body]| body)
        };
        let members = |header| {
            captures(r"pub ([\w#]+): (.*),", &body(header))
                .into_iter()
                .map(|[spelling, kind]| Member { spelling, kind })
                .collect()
        };
        let [name, method] = captures(r"^(\w+)` for `\w+`, designed by `(\w+)", code).remove(0);
        let [module] = captures(r"pub mod ([\w#]+) \{", code).remove(0);
        Subject {
            package: package.to_owned(),
            module,
            name,
            method,
            model: Model::at(&path),
            observed: members("pub struct Observation"),
            replied: members("pub struct Command"),
            enums: captures(r"pub enum (\w*Mode) \{([^}]*)", code)
                .into_iter()
                .map(|[name, body]| (name, captures::<1>(r"(?m)^\s*([\w#]+),", &body).concat()))
                .collect(),
            estimate: captures(r"with_estimate\(estimate: \[\w+; (\d+)", code)
                .pop()
                .map(|[size]| (1..=size.parse().unwrap()).map(|i: u32| 0.01 * f64::from(i)).collect()),
        }
    };
    read(workspace.join(format!("built/{package}/src/lib.rs")))
        .replace("/// The estimator `", "/// The controller `")
        .split("/// The controller `")
        .skip(1)
        .map(subject)
        .collect()
}

impl Subject {
    /// The statements that run it in a driver.
    pub fn driven(&self) -> String {
        let read = |Member { spelling, kind }: &Member| match self.enums.iter().find(|(name, _)| name == kind)
        {
            Some((_, labels)) => {
                let arms: String = (1..)
                    .zip(labels)
                    .map(|(number, label)| format!("{number} => {kind}::{label},"))
                    .collect();
                format!("{spelling}: match usize::read(next) {{ {arms} _ => loop {{}} }},")
            }
            None => format!("{spelling}: Field::read(next),"),
        };
        let write = |Member { spelling, kind }: &Member| match &**kind {
            "Status" => "(command.status as usize).write(put);".to_owned(),
            _ => format!("command.{spelling}.write(put);"),
        };
        let (observed, replied): (String, String) =
            (self.observed.iter().map(read).collect(), self.replied.iter().map(write).collect());
        let start = self
            .estimate
            .as_ref()
            .map_or("new()".to_owned(), |estimate| format!("with_estimate({estimate:?})"));
        format!(
            "use {}::{}::*;\ndrive!(Controller::{start}, |next| Observation {{ {observed} }}, |command, put| {{ {replied} }});\n",
            self.package, self.module
        )
    }

    pub fn is_single(&self) -> bool {
        self.replied[0].kind.contains("f32")
    }

    /// Where the status is in a row of a driver. The inputs come before it.
    pub fn status_column(&self) -> usize {
        self.replied.iter().take_while(|member| member.kind != "Status").map(Member::width).sum()
    }

    /// Its statements in the model.
    pub fn statements(&self) -> String {
        let text = read(&self.model.path).replace("estimator ", "controller ");
        let (_, rest) = text.split_once(&format!("controller {} for ", self.name)).unwrap();
        ["\ncontroller ", "\nscenario ", "\nplant "]
            .iter()
            .fold(rest, |rest, end| rest.split(end).next().unwrap())
            .to_owned()
    }

    /// That a driver's rows have the bits of `ctlc run`. Only a reset forgets the prior estimate.
    pub fn assert_interpreted(&self, observations: &[Observation], rows: &[Vec<f64>], is_reset: bool) {
        let value = |(member, values): (&Member, &Vec<f64>)| {
            let value = match member.sizes()[..] {
                [] => json!(values[0]),
                [size, _] => json!(values.chunks(size).collect::<Vec<_>>()),
                _ => json!(values),
            };
            (member.name().to_owned(), value)
        };
        let mut input: Vec<Value> = observations
            .iter()
            .map(|observation| self.observed.iter().zip(observation).map(value).collect())
            .collect();
        if let Some(estimate) = self.estimate.as_ref().filter(|_| !is_reset) {
            input[0]["estimate"] = json!(estimate);
        }
        let replies = self.model.call(&["run", "--controller", &self.name], &lines(&input)).json_lines();
        assert_eq!(rows.len(), replies.len());
        let number = |value: &Value| match value.as_str() {
            Some(name) => Status::ALL.iter().position(|status| status.name() == name).unwrap() as f64,
            None => value.as_f64().unwrap_or(f64::INFINITY),
        };
        for (step, (row, reply)) in rows.iter().zip(&replies).enumerate() {
            let wanted: Vec<f64> = reply.as_object().unwrap().values().flat_map(flat).map(number).collect();
            assert!(*row == wanted, "{} {}, step {step}: {row:?} and {reply}", self.package, self.name);
        }
    }
}
