"""The controller that ctlc generates, as a static library."""

from pathlib import Path

from . import CTLC, call
from .problem import Problem

MANIFEST = """
[package]
name = "step"
edition = "2024"
[lib]
path = "step.rs"
crate-type = ["staticlib"]
[dependencies]
model = { path = "model" }
[profile.release]
lto = true
panic = "abort"
codegen-units = 1
[workspace]
"""

WRAPPER = """
#![no_std]
use model::mpc::*;

static mut CONTROLLER: Controller = Controller::new();

#[unsafe(no_mangle)]
unsafe extern "C" fn bench_reset() {
    unsafe { (*&raw mut CONTROLLER).reset() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bench_step(x: &[REAL; STATES], u: &mut [REAL; INPUTS]) {
    *u = unsafe { (*&raw mut CONTROLLER).step(&OBSERVATION).u };
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
"""


def write_crate(problem: Problem, folder: Path, precision: str) -> None:
    n, m = problem.states.shape[1], len(problem.u_min)
    (folder / "Cargo.toml").write_text(MANIFEST)
    (folder / "step.rs").write_text(
        WRAPPER.replace("OBSERVATION", problem.observation)
        .replace("REAL", precision)
        .replace("STATES", str(n))
        .replace("INPUTS", str(m))
    )
    (folder / "model.ctl").write_text(problem.model(precision))
    call(CTLC, "build", "model.ctl", "-o", "model", cwd=folder)


def build(problem: Problem, folder: Path) -> list[Path]:
    """A library that defines `bench_reset` and `bench_step`."""
    write_crate(problem, folder, "f64")
    call("cargo", "build", "--release", "--offline", "--target-dir", "target", cwd=folder)
    return [folder / "target" / "release" / "libstep.a"]
