//! The acceptance cases. cases/README.md gives their format.

use std::collections::HashMap;

use regex_lite::Regex;
use serde_json::Value;

use crate::support::{Done, Model, files, flat, lines, read};

macro_rules! folders {
    ($($folder:ident)*) => {
        $(#[test] fn $folder() { run_folder(stringify!($folder)); })*

        #[test]
        fn every_folder_is_run() {
            let folders = files("tests/cases", "").into_iter().filter(|path| path.is_dir());
            let names: Vec<_> = folders.map(|path| path.file_name().unwrap().to_owned()).collect();
            assert_eq!(names, [$(stringify!($folder)),*]);
        }
    };
}

folders!(
    analysis bootstrap_lqg chaos_mpc covariance_mpc covariance_steering data_output_lqr data_tube_mpc delay_jump_regulator
    estimators faults field_steering hidden_mode_compensator hinf inverse_game iterative_lmi jobs jump_lqr jump_mpc jump_output learning_lq lipschitz_observer
    logs lowering lqg lqr mean_field_game
    mixed_h2_hinf mpc mpc_bench mpc_forms multistep_jump_mpc nonlinear_mpc output_stochastic_mpc robust_jump_mpc saturated_tube_mpc
    stochastic_adp stochastic_tube_mpc typing
);

fn run_folder(folder: &str) {
    let mut faults = Vec::new();
    for path in files(&format!("tests/cases/{folder}"), ".ctl") {
        let expected: Value = serde_json::from_str(&read(path.with_extension("expect.json"))).unwrap();
        let mut case = Case { model: Model::at(&path), calls: HashMap::new() };
        for check in expected["checks"].as_array().unwrap() {
            faults.extend(case.verify(check).err().map(|fault| format!("{}: {fault}", path.display())));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

struct Case {
    model: Model,
    calls: HashMap<(String, String), Done>,
}

impl Case {
    fn call(&mut self, arguments: &[&str], input: &str) -> Done {
        let key = (arguments.join(" "), input.to_owned());
        self.calls.entry(key).or_insert_with(|| self.model.call(arguments, input)).clone()
    }

    fn verify(&mut self, check: &Value) -> Result<(), String> {
        if let Some(pattern) = check["fails"].as_str() {
            return self.refused(pattern, check["syntax"] == true);
        }
        if let Some(observations) = check["run"].as_array() {
            let chosen = check["controller"].as_str().into_iter().flat_map(|name| ["--controller", name]);
            let replies =
                self.call(&["run"].into_iter().chain(chosen).collect::<Vec<_>>(), &lines(observations));
            let (replies, field) = (replies.json_lines(), check["field"].as_str().unwrap());
            assert_eq!(replies.len(), observations.len());
            let kept = replies.iter().skip(check["skip"].as_u64().unwrap_or(0) as usize);
            let values = kept.map(|reply| follow(reply, field)).collect();
            return compare(&values, check).map_err(|fault| format!("{field}: {fault}"));
        }
        let verb = if check["design"].is_string() { "design" } else { "simulate" };
        let path = check[verb].as_str().unwrap();
        compare(&follow(&self.call(&[verb, "--json"], "").json(), path), check)
            .map_err(|fault| format!("{path}: {fault}"))
    }

    fn refused(&mut self, pattern: &str, may_be_syntax: bool) -> Result<(), String> {
        let done = self.call(&["design", "--json"], "");
        // The quoted source and the file's name are not the diagnostic's own words.
        let own = Regex::new(r"(?m)^\s*\d+\s*[│|].*|\w+\.ctl").unwrap().replace_all(&done.err, "");
        let words = own.split_whitespace().collect::<Vec<_>>().join(" ");
        let matches = Regex::new(&format!("(?i){pattern}")).unwrap().is_match(&words);
        let holds = done.status == Some(1) && matches && (may_be_syntax || !words.contains("ctl::syntax"));
        holds.then_some(()).ok_or(format!("wanted a refusal like /{pattern}/: {words}"))
    }
}

fn follow(value: &Value, path: &str) -> Value {
    value
        .pointer(&format!("/{}", path.replace('.', "/")))
        .unwrap_or_else(|| panic!("no {path} in {value}"))
        .clone()
}

fn compare(value: &Value, check: &Value) -> Result<(), String> {
    let got = flat(value);
    let relations: Vec<&str> =
        ["equals", "at_most", "at_least"].into_iter().filter(|key| check.get(key).is_some()).collect();
    assert!(!got.is_empty() && !relations.is_empty(), "nothing to compare in {check}");
    for relation in relations {
        let wanted = flat(&check[relation]);
        if wanted.len() != got.len() && (relation == "equals" || wanted.len() != 1) {
            return Err(format!("{} entries, not {}", got.len(), wanted.len()));
        }
        let size =
            wanted.iter().filter_map(|entry| entry.as_f64()).fold(1.0, |size, entry| entry.abs().max(size));
        for (got, wanted) in got.iter().zip(wanted.iter().cycle()) {
            let holds = match (relation, got.as_f64().zip(wanted.as_f64())) {
                ("equals", Some((got, wanted))) => {
                    (got - wanted).abs() <= check["tol"].as_f64().unwrap_or(0.0) * size
                }
                ("equals", None) => got == wanted,
                ("at_most", pair) => pair.is_some_and(|(got, bound)| got <= bound),
                (_, pair) => pair.is_some_and(|(got, bound)| got >= bound),
            };
            if !holds {
                return Err(format!("{got} fails {relation} {wanted}"));
            }
        }
    }
    Ok(())
}
