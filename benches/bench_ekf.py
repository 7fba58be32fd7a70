"""A step of a 6-state extended Kalman filter, beside the same filter written by hand on nalgebra."""

import csv
import shutil
from pathlib import Path

import numpy as np

from harness import CTLC, ROOT, WORK, Array, call, generated, host, print_table

MODEL = ROOT / "benches" / "problems" / "planar_quadrotor.ctl"
HARNESS = ROOT / "benches" / "harness"
FOLDER = WORK / "ekf"
PEER = 'nalgebra = { version = "0.35", default-features = false, features = ["std", "macros"] }'


def record() -> Path:
    """Each step's readings, and the inputs of the step before."""
    call(CTLC, "simulate", MODEL, "--csv", FOLDER / "log.csv")
    with (FOLDER / "log.csv").open() as rows:
        names = ["y[1]", "y[2]", "y[3]", "u[1]", "u[2]"]
        log = np.array([[float(row[name]) for name in names] for row in csv.DictReader(rows)])
    log[1:, 3:] = log[:-1, 3:].copy()
    log.tofile(FOLDER / "steps.bin")
    return FOLDER / "steps.bin"


def write_crates() -> None:
    observation = "Observation { y: [x[0], x[1], x[2]], u: [x[3], x[4]] }"
    model = MODEL.read_text().replace("Pose", "Mpc")
    generated.write(FOLDER / "ctlc", model, "f64", (5, 6), (observation, "command.x"))

    manifest = generated.MANIFEST.replace('model = { path = "model" }', f"{PEER}\n[features]\njoseph = []")
    (FOLDER / "peer" / "Cargo.toml").write_text(manifest)
    shutil.copy(HARNESS / "ekf_peer.rs", FOLDER / "peer" / "step.rs")


def measure(crate: str, features: str, steps: Path) -> tuple[Array, float, Array]:
    """Each step's instructions, the mean time in ns, and the estimates."""
    folder = FOLDER / crate
    call("cargo", "build", "--release", "--target-dir", "target", "--features", features, cwd=folder)
    library = folder / "target" / "release" / "libstep.a"
    driver = host.driver([library], ["cc", "-DSTATES=5", "-DINPUTS=6"], folder / "driver")
    whole, rows = host.run(driver, steps, 3000)
    return host.instructions(driver, steps), whole / len(rows), rows[:, 1:]


for name in ("ctlc", "peer"):
    (FOLDER / name).mkdir(parents=True, exist_ok=True)
write_crates()
STEPS = record()
FILTERS = {
    "ctlc": measure("ctlc", "", STEPS),
    "nalgebra, P − KHP": measure("peer", "", STEPS),
    "nalgebra, Joseph's form": measure("peer", "joseph", STEPS),
}
OWN, _, ESTIMATES = FILTERS["ctlc"]
print_table(
    ["filter", "instructions", "÷ ctlc", "µs", "estimates differ by"],
    [
        [
            name,
            f"{counts.mean():,.0f} / {counts.max():,.0f}",
            f"{counts.mean() / OWN.mean():.2f}",
            f"{time / 1000:.3f}",
            f"{np.abs(estimates - ESTIMATES).max():.0e}" if name != "ctlc" else "",
        ]
        for name, (counts, time, estimates) in FILTERS.items()
    ],
)
