//! Each stage of the compiler uses only those before it, and each family of methods likewise.

use std::path::Path;

use crate::support::{captures, read, root};

/// `certify` comes before `problem` and `lower`, so no pass can certify itself.
const STAGES: [&str; 15] = [
    "capacity", "wording", "tamper", "front", "program", "certify", "simulate", "problem", "lower", "synth",
    "select", "emit", "api", "embed", "cli",
];
const FRONT: [&str; 4] = ["input", "expr", "model", "check"];
const FAMILIES: [&str; 10] =
    ["estimators", "lmi", "riccati", "mpc", "stagewise", "classical", "steering", "jump", "data", "games"];

/// The text of a module's file, or of every file in its folder.
fn texts(module: &Path) -> Vec<String> {
    match std::fs::read_dir(module) {
        Ok(entries) => entries.flat_map(|entry| texts(&entry.unwrap().path())).collect(),
        Err(_) => vec![read(if module.is_file() { module.to_owned() } else { module.with_extension("rs") })],
    }
}

/// Each use of a later one among `layers`, the modules that lie in `parent`.
fn upward_uses(parent: &str, layers: &[&str]) -> Vec<String> {
    let folder = root().join("compiler/src").join(parent);
    let path = if parent.is_empty() { "crate".to_owned() } else { format!("crate::{parent}") };
    let mut found = Vec::new();
    for (index, layer) in layers.iter().enumerate() {
        for [names] in
            captures::<1>(&format!(r"{path}::(\w+|\{{[^;]*\}})"), &texts(&folder.join(layer)).concat())
        {
            let used = names.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
            found.extend(
                used.filter(|name| layers[index + 1..].contains(name))
                    .map(|name| format!("{layer} uses {name}")),
            );
        }
    }
    found
}

#[test]
fn no_layer_uses_a_later_one() {
    for (parent, layers) in [("", &STAGES[..]), ("front", &FRONT), ("synth", &FAMILIES)] {
        assert_eq!(upward_uses(parent, layers), [""; 0]);
        let reversed = Vec::from_iter(layers.iter().rev().copied());
        assert!(!upward_uses(parent, &reversed).is_empty(), "the search finds no use in `{parent}`");
    }
}

#[test]
fn every_folder_is_a_layer() {
    for (parent, layers) in [("", &STAGES[..]), ("front", &FRONT), ("synth", &FAMILIES)] {
        for entry in std::fs::read_dir(root().join("compiler/src").join(parent)).unwrap().map(Result::unwrap)
        {
            assert!(
                !entry.path().is_dir() || layers.contains(&entry.file_name().to_str().unwrap()),
                "{entry:?}"
            );
        }
    }
}
