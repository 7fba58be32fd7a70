//! The models in the README and the manual, and the examples.

use regex_lite::Regex;

use crate::support::{Model, files, flat, read, root};

/// Its model needs the log that its commands record.
const GUIDE: &str = "docs/learning.md";

fn pages() -> Vec<std::path::PathBuf> {
    [vec![root().join("README.md")], files("docs", ".md"), files("docs/methods", ".md")].concat()
}

#[test]
fn every_model_in_the_manual_designs() {
    let block = Regex::new(r"(?s)```ctl\n(.*?)```").unwrap();
    let text: String = pages().iter().filter(|page| !page.ends_with(GUIDE)).map(read).collect();
    assert!(block.is_match(&text));
    for found in block.captures_iter(&text) {
        Model::new(&found[1]).call(&["design"], "").ok();
    }
}

#[test]
fn the_guide_to_logs_records_designs_and_closes_the_loop() {
    let page = read(root().join(GUIDE));
    let block = |kind: &str| {
        Regex::new(&format!(r"(?s)```{kind}\n(.*?)```")).unwrap().captures(&page).unwrap()[1].to_owned()
    };
    let (model, commands) = (Model::new(&block("ctl")), block("sh"));
    let mut printed = String::new();
    for command in commands.lines() {
        let words = command.split('#').next().unwrap().split_whitespace().skip(1);
        printed = model.call(&words.filter(|word| !word.ends_with(".ctl")).collect::<Vec<_>>(), "").ok();
    }
    let costs: Vec<f64> = Regex::new(r"cost +([\d.]+)")
        .unwrap()
        .captures_iter(&printed)
        .map(|found| found[1].parse().unwrap())
        .collect();
    let [learned, informed] = costs[..] else { panic!("{printed}") };
    assert!((learned / informed - 1.0).abs() < 0.01, "{printed}");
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
