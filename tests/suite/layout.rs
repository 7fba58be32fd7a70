//! `ctlc fmt`, and the grammar for editors.

use regex_lite::Regex;
use serde_json::Value;

use crate::support::{Model, files, read, root};

const ROUGH: &str = "

const A=[1,-2.5   // first
 -30,4];const v=[1-2 (3)];


plant P{time discrete( 0.1 );state x [2];
input u ;/* a /* nested */ note */
        next(x)=A*x
+[0;1]*u^2 ;
field f~gaussian(0,|a,b|exp(-(a-b)^2));
let y=x[1. .. 2]+{-x,x}[1];
   }";

const NEAT: &str = "const A = [  1, -2.5 // first
           -30,    4];  const v = [1 - 2 (3)];

plant P { time discrete(0.1);  state x[2];
    input u; /* a /* nested */ note */
    next(x) = A * x
        + [0; 1] * u^2;
    field f ~ gaussian(0, |a, b| exp(-(a - b)^2));
    let y = x[1. ..2] + {-x, x}[1];
}
";

#[test]
fn formatting_keeps_comments_and_aligns_matrices() {
    let model = Model::new(ROUGH);
    model.call(&["fmt", "--check"], "").fails(1, "not formatted: `model.ctl`");
    assert_eq!(read(&model.path), ROUGH);
    model.call(&["fmt"], "").ok();
    assert_eq!(read(&model.path), NEAT);
    let broken = Model::new("const a=;");
    broken.call(&["fmt"], "").fails(1, "ctl::syntax");
    assert_eq!(read(&broken.path), "const a=;");
}

#[test]
fn holes_conditions_and_checks_are_laid_out_like_the_rest() {
    let model = Model::new(
        "controller C for P{linearize x=[?;-1],u=?;}\nscenario S for C{check -x<=tf(1,[2 1])*u;set r=if(t<=1,a,b);}",
    );
    model.call(&["fmt"], "").ok();
    assert_eq!(
        read(&model.path),
        "controller C for P { linearize x = [?; -1], u = ?; }\n\
         scenario S for C { check -x <= tf(1, [2 1]) * u;  set r = if(t <= 1, a, b); }\n"
    );
}

#[test]
fn the_examples_are_formatted_and_every_case_formats_once_and_for_all() {
    files("examples/models", ".ctl")
        .into_iter()
        .for_each(|path| drop(Model::at(path).call(&["fmt", "--check"], "").ok()));
    let folders = files("tests/cases", "").into_iter().filter(|path| path.is_dir());
    for path in folders.flat_map(|folder| files(folder.to_str().unwrap(), ".ctl")) {
        let copy = Model::new("");
        std::fs::copy(&path, &copy.path).unwrap();
        let done = copy.call(&["fmt"], "");
        assert!(!done.err.contains("would change"), "{}", path.display());
        assert!(
            done.status == Some(1) || copy.call(&["fmt", "--check"], "").status == Some(0),
            "{}",
            path.display()
        );
    }
}

#[test]
fn the_editors_grammar_knows_every_keyword() {
    let grammar: Value = serde_json::from_str(&read(root().join("editors/ctl.tmLanguage.json"))).unwrap();
    let patterns = grammar["patterns"].as_array().unwrap();
    let rules: Vec<_> = patterns
        .iter()
        .filter_map(|rule| Some((rule["name"].as_str()?, Regex::new(rule["match"].as_str()?).unwrap())))
        .collect();
    let scope = |text: &str| {
        rules
            .iter()
            .find(|(_, rule)| rule.find(text).is_some_and(|found| found.as_str() == text))
            .map(|(name, _)| *name)
    };
    let parser = read(root().join("dsl/src/ctl.pest"));
    for word in Regex::new(r#""([a-z]{2,})""#).unwrap().captures_iter(&parser) {
        assert_eq!(scope(&word[1]), Some("keyword.other.ctl"), "{}", &word[1]);
    }
    assert_eq!([scope("1.5e-3"), scope("speed")], [Some("constant.numeric.ctl"), None]);
}
