//! examples/firmware under QEMU, against the host.

use std::process::Command;

use serde_json::Value;

use crate::support::{Model, call, numbers, root};

/// The image prints its gain before and after a wild reading, and at the end.
fn learned_gains_are_the_hosts(lines: &[Value]) {
    let gains: Vec<Vec<f64>> = lines.iter().filter_map(|line| line.get("gain")).map(numbers).collect();
    let [before, after, last] = &gains[..] else { panic!("{gains:?}") };
    assert!(before == after && before != last);
    let steps = lines.iter().filter(|line| line["model"] == "mixer").map(|line| line["observed"].clone());
    let probes = [[-1.0, 0.0], [0.0, -1.0]].map(|x| serde_json::json!({ "x": x }));
    let replies = Model::example("mixer").run(&steps.chain(probes).collect::<Vec<_>>());
    assert_eq!(
        *last,
        numbers(&replies[replies.len() - 2..].iter().map(|reply| reply["u"].clone()).collect())
    );
    // The LQR gain of the true plant, from SciPy.
    assert!(
        last.iter().zip([0.5595, 0.8943]).all(|(learned, best)| (learned - best).abs() < 0.05),
        "{last:?}"
    );
}

#[test]
#[ignore = "needs QEMU and a Cortex-M toolchain; see docs/firmware.md"]
fn the_cortex_m4_steers_each_plant_with_the_hosts_inputs() {
    let directory = root().join("examples/firmware");
    let mut command = Command::new(directory.join("cargo-m4"));
    let steps = call(command.current_dir(&directory).args(["run", "--release", "--locked"]), "").json_lines();
    learned_gains_are_the_hosts(&steps);
    for (name, [state, input], goal, shrinkage) in [
        ("mixer", ["x", "u"], [0.0; 2], 1.0),
        ("failing_drive", ["x", "u"], [0.0; 2], 1e-3),
        ("fault_tolerant", ["x", "u"], [0.0; 2], 1e-3),
        ("cart", ["x", "u"], [0.0; 2], 1e-3),
        ("motor", ["current", "voltage"], [0.0, 20.0], 1e-3),
    ] {
        let own = |key: &str| -> Vec<Value> {
            steps.iter().filter(|step| step["model"] == name).map(|step| step[key].clone()).collect()
        };
        let observed = own("observed");
        let on_host = Model::example(name).run(&observed);
        let on_host =
            on_host.iter().map(|reply| serde_json::json!({"u": reply[input], "status": reply["status"]}));
        assert_eq!(own("reply").last().unwrap()["status"], "optimal");
        assert_eq!(own("reply"), on_host.collect::<Vec<_>>(), "{name}");
        let size = |observed: Option<&Value>| {
            numbers(&observed.unwrap()[state]).iter().zip(goal).map(|(x, goal)| (x - goal).abs()).sum::<f64>()
        };
        assert!(
            size(observed.last()) < shrinkage * size(observed.first()),
            "{name} ends at {:?}",
            observed.last()
        );
    }
}
