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
    let command = unsafe { (*&raw mut CONTROLLER).step(&OBSERVATION) };
    *u = REPLY;
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
"""


def write(
    folder: Path, model: str, precision: str, sizes: tuple[int, int], expressions: tuple[str, str]
) -> None:
    """The crate around a controller `Mpc`. The expressions give the observation, and then the input."""
    wrapper = WRAPPER.replace("REAL", precision)
    for word, text in zip(("STATES", "INPUTS", "OBSERVATION", "REPLY"), (*sizes, *expressions), strict=True):
        wrapper = wrapper.replace(word, str(text))
    (folder / "Cargo.toml").write_text(MANIFEST)
    (folder / "step.rs").write_text(wrapper)
    (folder / "model.ctl").write_text(model)
    call(CTLC, "build", "model.ctl", "-o", "model", cwd=folder)


def write_crate(problem: Problem, folder: Path, precision: str) -> None:
    sizes = (problem.states.shape[1], len(problem.u_min))
    write(folder, problem.model(precision), precision, sizes, (problem.observation, "command.u"))


def compiled(folder: Path) -> list[Path]:
    """A library that defines `bench_reset` and `bench_step`."""
    call("cargo", "build", "--release", "--offline", "--target-dir", "target", cwd=folder)
    return [folder / "target" / "release" / "libstep.a"]


def build(problem: Problem, folder: Path) -> list[Path]:
    write_crate(problem, folder, "f64")
    return compiled(folder)
