//! examples/firmware under QEMU, against the host.

use std::process::Command;

use serde_json::Value;

use crate::support::{Model, call, numbers, root};

#[test]
#[ignore = "needs QEMU and a Cortex-M toolchain; see docs/firmware.md"]
fn the_cortex_m4_settles_each_plant_with_the_hosts_inputs() {
    let directory = root().join("examples/firmware");
    let mut command = Command::new(directory.join("cargo-m4"));
    let steps = call(command.current_dir(&directory).args(["run", "--release", "--locked"]), "").json_lines();
    for name in ["failing_drive", "cart"] {
        let own = |key: &str| -> Vec<Value> {
            steps.iter().filter(|step| step["model"] == name).map(|step| step[key].clone()).collect()
        };
        let observed = own("observed");
        assert_eq!(own("reply"), Model::example(name).run(&observed), "{name}");
        let size =
            |observed: Option<&Value>| numbers(&observed.unwrap()["x"]).iter().map(|x| x.abs()).sum::<f64>();
        assert!(
            size(observed.last()) < 1e-3 * size(observed.first()),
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
