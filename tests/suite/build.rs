//! What `ctlc build` does to a directory.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::command_line::TWO;
use crate::support::{CTLC, Model, cargo, files, in_parallel, read, write};

const BUILD: [&str; 3] = ["build", "-o", "out"];

/// Each file's text, by its path from `directory`.
fn contents(directory: &Path) -> BTreeMap<PathBuf, String> {
    let (mut found, mut waiting) = (BTreeMap::new(), vec![directory.to_owned()]);
    while let Some(path) = waiting.pop() {
        match std::fs::read_dir(&path) {
            Ok(entries) => waiting.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => drop(found.insert(path.strip_prefix(directory).unwrap().to_owned(), read(&path))),
        }
    }
    found
}

fn built(text: &str) -> BTreeMap<PathBuf, String> {
    let model = Model::new(text);
    model.call(&BUILD, "").ok();
    contents(&model.beside("out"))
}

#[test]
fn it_replaces_only_its_own_files_and_only_on_success() {
    let model = Model::new(TWO);
    let out = model.beside("out");
    model.call(&["build", "--c", "-o", "out"], "").ok();
    write(out.join("src/mine.rs"), "// by hand");
    let first = contents(&out);

    write(&model.path, &TWO.replace("minimize x^2;", "minimize -x^2;"));
    model.call(&BUILD, "").fails(1, "not convex");
    assert_eq!(contents(&out), first);

    write(&model.path, TWO);
    for (path, text) in &first {
        if !path.starts_with("include")
            && !path.ends_with("mine.rs")
            && !path.to_str().unwrap().contains("/qp/")
        {
            write(out.join(path), "# by hand");
            let before = contents(&out);
            model.call(&BUILD, "").fails(1, "ctlc did not write it");
            assert_eq!(contents(&out), before);
            write(out.join(path), text);
        }
    }
    model.call(&BUILD, "").ok();
    let mut expected = built(TWO);
    expected.insert("src/mine.rs".into(), "// by hand".to_owned());
    assert_eq!(contents(&out), expected);
}

/// A limit on the size of files stops the build with a signal, in the middle of a write.
#[test]
#[cfg(unix)]
fn a_killed_build_leaves_the_last_one_whole() {
    let (model, changed) = (Model::new(TWO), TWO.replace("Hard", "Harder"));
    model.call(&BUILD, "").ok();
    write(&model.path, &changed);
    let mut shell = Command::new("sh");
    let status = shell
        .current_dir(model.beside(""))
        .args(["-c", "ulimit -c 0; ulimit -f 2; exec \"$0\" build -o out model.ctl", CTLC])
        .status()
        .unwrap();
    assert_eq!(status.code(), None);

    let mut left = contents(&model.beside("out"));
    assert!(left.remove(Path::new(".ctlc-staging/0")).is_some());
    assert_eq!(left, built(TWO));
    model.call(&BUILD, "").ok();
    assert_eq!(contents(&model.beside("out")), built(&changed));
}

#[test]
fn builds_at_once_leave_one_of_them_whole() {
    let (texts, place) = ([TWO.to_owned(), TWO.replace("Hard", "Harder")], tempfile::tempdir().unwrap());
    let models = texts.each_ref().map(|text| Model::new(text));
    let start = |model: &Model| {
        Command::new(CTLC)
            .args(["build", "-o"])
            .arg(place.path())
            .arg(&model.path)
            .stdout(Stdio::null())
            .spawn()
            .unwrap()
    };
    let children: Vec<_> = models.iter().cycle().take(8).map(start).collect();
    assert!(children.into_iter().all(|mut child| child.wait().unwrap().success()));
    assert!(texts.iter().any(|text| built(text) == contents(place.path())));
}

#[test]
fn a_model_gives_the_same_bytes_from_anywhere() {
    in_parallel(&files("examples/models", ".ctl"), |path| {
        let place = tempfile::tempdir().unwrap();
        let (first, second) = (place.path().join("first"), place.path().join("a \"second\" */ one"));
        Model::at(path).call(&["build", "--c", "-o", first.to_str().unwrap()], "").ok();
        let mut command = Command::new(CTLC);
        command
            .current_dir(&place)
            .env("RAYON_NUM_THREADS", "3")
            .args(["build", "--c", "-o"])
            .arg(&second)
            .arg(path);
        assert!(command.output().unwrap().status.success());
        assert!(contents(&first) == contents(&second), "{path:?}");
    });
}

#[test]
fn a_crate_builds_inside_a_foreign_workspace() {
    let model = Model::new(TWO);
    write(model.beside("Cargo.toml"), "[workspace]\n");
    model.call(&BUILD, "").ok();
    let first = contents(&model.beside("out"));
    model.call(&BUILD, "").ok();
    assert_eq!(contents(&model.beside("out")), first);
    cargo(&model.beside("out"), &["build"]).ok();
}

#[test]
#[cfg(unix)]
fn awkward_names_comments_and_paths_stay_text() {
    let text = "plant Self_ { time discrete;  state x, X;  input u;  disturbance d;  next(x) = x + u + d;  next(X) = 0.5 * X + x; }
        controller Core for Self_ { observe x, X;  horizon 3;  minimize x^2 + X^2 + u^2;
            require abs(u) /* \" /* ``` */ \u{202e} */ <= // */ \"\\
                load(\"a */ \u{202e}'b.csv\"); }";
    let place = Model::new("");
    let model = Model::at(place.beside("9 \"odd\" *").join("fn \"*.ctl"));
    write(&model.path, text);
    write(model.beside("a */ \u{202e}'b.csv"), "2");
    model.call(&["build", "--c", "-o", "../out"], "").ok();
    cargo(&place.beside("out"), &["clippy", "--", "--deny=warnings"]).ok();
    let header = files(place.beside("out/include").to_str().unwrap(), ".h").remove(0);
    assert!(
        Command::new("cc")
            .args(["-fsyntax-only", "-Wall", "-Werror"])
            .arg(header)
            .status()
            .unwrap()
            .success()
    );
}
