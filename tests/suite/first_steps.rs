//! What a new user meets: the tutorial, the guides, `new`, `methods`, `explain`, `--set`, completions and colour.

use std::path::Path;
use std::process::Command;

use regex_lite::Regex;
use tempfile::TempDir;

use crate::support::{CTLC, Model, assert_near, call, files, read, root, write};

/// With `ctlc` on the path.
fn shell(directory: &Path, script: &str) -> String {
    let script = format!("ctlc() {{ \"$CTLC\" \"$@\"; }}\n{script}");
    let mut command = Command::new("sh");
    command
        .current_dir(directory)
        .env("CTLC", CTLC)
        .env("CARGO_NET_OFFLINE", "true")
        .env_remove("CARGO_TARGET_DIR");
    call(command.args(["-e", "-c", &script]), "").ok()
}

/// Saves a page's files and runs its commands. Each `text` block must be in what the last commands printed, which is returned.
fn follow(page: &str) -> String {
    let (page, directory) = (read(root().join("docs").join(page)), TempDir::new().unwrap());
    let (mut printed, mut shown) = (String::new(), 0);
    for block in Regex::new(r"(?s)(?:`([\w./]+)`:\n\n)?```(\w+)\n(.*?)```").unwrap().captures_iter(&page) {
        match (block.get(1), &block[2]) {
            (_, "sh") => printed = shell(directory.path(), &block[3]),
            (_, "text") => {
                assert!(printed.contains(&block[3]), "{printed}");
                shown += 1;
            }
            (name, _) => write(directory.path().join(name.unwrap().as_str()), &block[3]),
        }
    }
    assert!(shown >= 2, "{page}");
    printed
}

#[test]
fn the_tutorial_ends_with_a_controller_running() {
    assert!(follow("tutorial.md").ends_with("\nbalanced\n"));
}

#[test]
fn the_guide_to_lossy_links_ends_with_a_controller_running() {
    assert_eq!(follow("lossy-links.md"), "hovering\n");
}

#[test]
fn the_guide_to_commissioning_ends_with_a_replay() {
    assert!(follow("commissioning.md").contains("times the expected"));
}

#[test]
fn the_guide_from_a_pid_ends_with_mpc_keeping_a_limit_that_the_pid_breaks() {
    assert!(follow("from-pid.md").ends_with("15.5: never broken\n  failed steps  0\n"));
}

#[test]
fn a_new_project_runs_at_once_and_replaces_nothing() {
    let directory = TempDir::new().unwrap();
    let printed =
        shell(directory.path(), "ctlc new 'my cart'; cd 'my cart'; ctlc fmt --check model.ctl; cargo run");
    let position: f64 =
        Regex::new(r"t = 6: position +([-\d.]+)").unwrap().captures(&printed).unwrap()[1].parse().unwrap();
    assert!(position.abs() < 0.01 && printed.contains("force -4.000"), "{printed}");
    call(Command::new(CTLC).current_dir(directory.path()).args(["new", "my cart"]), "")
        .fails(2, "already exists");
}

#[test]
fn methods_lists_every_method_that_has_a_page_with_the_options_there() {
    let listed = call(Command::new(CTLC).args(["methods", "--json"]), "").json();
    let estimators = ["kalman", "extended_kalman", "imm"];
    assert_eq!(
        listed["methods"].as_array().unwrap().len(),
        files("docs/methods", ".md").len() + estimators.len()
    );
    let text = call(Command::new(CTLC).arg("methods"), "").ok();
    for method in listed["methods"].as_array().unwrap() {
        let name = method["name"].as_str().unwrap();
        let page =
            if estimators.contains(&name) { "estimators".to_owned() } else { format!("methods/{name}") };
        let page = read(root().join(format!("docs/{page}.md"))) + &read(root().join("docs/tracking.md"));
        assert!(text.contains(method["guarantees"].as_str().unwrap()));
        for option in method["options"].as_array().unwrap() {
            assert!(
                page.contains(&format!("`{}", option.as_str().unwrap())),
                "{option} of {}",
                method["name"]
            );
        }
    }
}

const SCALED: &str =
    "const a = 1;  const b = 2 * a;  plant P { time discrete;  state x;  input u;  next(x) = b * x + 3 * u; }
    controller C for P { observe x;  minimize x^2; }";

#[test]
fn explain_gives_the_matrices_and_each_objection_even_when_nothing_fits() {
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let text = words(&Model::new(SCALED).call(&["explain"], "").ok());
    for wanted in ["method lqr, chosen", "A 2 B 3 C 1 Q 1", " mpc it needs a horizon"] {
        assert!(text.contains(wanted), "{text}");
    }
    let done = Model::new(&SCALED.replace("x^2;", "x^2;  horizon 3;  require u <= 4;  method lqr;"))
        .call(&["explain"], "");
    assert!(
        words(&done.out).contains("lqr it cannot honour a limit")
            && words(&done.out).contains("bound: 0 1 4"),
        "{done:?}"
    );
    done.fails(1, "cannot honour a limit");
    files("examples/models", ".ctl")
        .into_iter()
        .for_each(|path| assert!(Model::at(path).call(&["explain"], "").ok().contains("it solves")));
}

#[test]
fn set_overrides_a_constant_and_what_depends_on_it() {
    let model = Model::new(SCALED);
    let design = model.call(&["design", "--json", "--set", "a=1", "--set", "a = 9 / 2"], "").json();
    assert_near(&design["controllers"]["C"]["results"]["K"], &[3.0], 1e-9);
    for (setting, words) in [
        ("c=1", "no constant named `c`"),
        ("a", "not a name and a value"),
        ("a=1; const c=2", "not a name and a value"),
        ("a=)", "ctl::syntax"),
    ] {
        model.call(&["check", "--set", setting], "").fails(2, words);
    }
}

#[test]
fn bash_completes_commands() {
    let script = "source <(\"$0\" completions bash); COMP_WORDS=(ctlc sim); COMP_CWORD=1; _ctlc ctlc sim ctlc; echo \"${COMPREPLY[@]}\"";
    assert_eq!(call(Command::new("bash").args(["-c", script, CTLC]), "").ok(), "simulate\n");
}

#[test]
fn no_color_wins_over_forced_colour() {
    let is_coloured = |no_color: &str| {
        let mut command = Command::new(CTLC);
        call(command.args(["check", "absent.ctl"]).env("FORCE_COLOR", "1").env("NO_COLOR", no_color), "")
            .err
            .contains('\u{1b}')
    };
    assert!(is_coloured("") && !is_coloured("1"));
}
