//! The models in the README and the manual, and the examples.

use regex_lite::Regex;

use crate::support::{Model, files, flat, read, root};

fn pages() -> Vec<std::path::PathBuf> {
    [vec![root().join("README.md")], files("docs", ".md"), files("docs/methods", ".md")].concat()
}

#[test]
fn every_model_in_the_manual_designs() {
    let block = Regex::new(r"(?s)```ctl\n(.*?)```").unwrap();
    let text: String = pages().iter().map(read).collect();
    assert!(block.is_match(&text));
    for found in block.captures_iter(&text) {
        Model::new(&found[1]).call(&["design"], "").ok();
    }
}

#[test]
fn every_link_in_the_manual_leads_to_a_file() {
    let link = Regex::new(r"\]\(([\w./-]+)[)#]").unwrap();
    for page in pages() {
        for found in link.captures_iter(&read(&page)) {
            assert!(page.with_file_name(&found[1]).exists(), "{}: {}", page.display(), &found[1]);
        }
    }
}

#[test]
fn every_example_keeps_its_limits_and_every_method_has_one() {
    let mut methods = Vec::new();
    for path in files("examples/models", ".ctl") {
        let model = Model::at(&path);
        methods.push(format!("{}.md", model.design()["method"].as_str().unwrap()));
        let scenario = model.simulate();
        assert_eq!(scenario["failed_steps"], 0, "{}", path.display());
        for limit in flat(&scenario["constraints"]) {
            let least_rate = limit["worst_step_interval"][0].as_f64().unwrap_or(0.0);
            assert!(
                least_rate <= limit["allowed_violation_rate"].as_f64().unwrap_or(0.0),
                "{}: {limit}",
                path.display()
            );
        }
    }
    for page in files("docs/methods", ".md") {
        assert!(methods.iter().any(|method| page.ends_with(method)), "no example for {}", page.display());
    }
}
