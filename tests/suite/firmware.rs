//! examples/firmware under QEMU, against the host.

use std::process::Command;

use serde_json::Value;

use crate::support::{Model, call, numbers, root};

#[test]
#[ignore = "needs QEMU and a Cortex-M toolchain; see docs/firmware.md"]
fn the_cortex_m4_steers_each_plant_with_the_hosts_inputs() {
    let directory = root().join("examples/firmware");
    let mut command = Command::new(directory.join("cargo-m4"));
    let steps = call(command.current_dir(&directory).args(["run", "--release", "--locked"]), "").json_lines();
    for (name, shrinkage) in [("failing_drive", 1e-3), ("cart", 1e-3), ("economy", 1.0)] {
        let own = |key: &str| -> Vec<Value> {
            steps.iter().filter(|step| step["model"] == name).map(|step| step[key].clone()).collect()
        };
        let observed = own("observed");
        let on_host = Model::example(name).run(&observed);
        let on_host = on_host.iter().map(|reply| serde_json::json!({"u": reply["u"], "status": "optimal"}));
        assert_eq!(own("reply"), on_host.collect::<Vec<_>>(), "{name}");
        let size =
            |observed: Option<&Value>| numbers(&observed.unwrap()["x"]).iter().map(|x| x.abs()).sum::<f64>();
        assert!(
            size(observed.last()) < shrinkage * size(observed.first()),
            "{name} ends at {:?}",
            observed.last()
        );
        let counts = numbers(&own("instructions").into());
        let largest = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
        println!(
            "{name}: {:.0} instructions a step, {} at worst, {} bytes of stack",
            counts.iter().sum::<f64>() / counts.len() as f64,
            largest(&counts),
            largest(&numbers(&own("stack").into()))
        );
    }
}
