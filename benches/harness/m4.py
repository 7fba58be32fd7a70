"""Measures ctlc and DAQP in f32 on the Cortex-M4F, under QEMU."""

from pathlib import Path

import numpy as np

from . import ROOT, WORK, Array, call, daqp_peer, generated
from .host import Measured, footprint
from .problem import Problem

TARGET = "thumbv7em-none-eabihf"
PROCESSOR = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
# QEMU loads the whole image into the board's RAM at 0, so there is no start-up code.
LINKING = [
    "-nostartfiles",
    "-Wl,--gc-sections,--entry=vectors,--section-start=.vectors=0,-Ttext=0x100",
    "-lm",
]
BOARD = ["timeout", "30", "qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-icount", "shift=5"]
CONSOLE = ["-chardev", "stdio,id=out", "-semihosting-config", "enable=on,target=native,chardev=out"]
# An instruction takes 32 ns, and a tick of the timer 40.
INSTRUCTIONS_PER_TICK = 1.25


def compiled(folder: Path) -> list[Path]:
    """The library of the crate that has been written there."""
    builds = WORK / "m4" / "target"
    call(
        ROOT / "examples" / "firmware" / "cargo-m4", "build", "--release", "--target-dir", builds, cwd=folder
    )
    return [builds / TARGET / "release" / "libstep.a"]


def run(folder: Path, objects: list[Path], states: Array, inputs: int) -> Measured:
    rows = ", ".join("{" + ", ".join(map(repr, x)) + "}" for x in states.tolist())
    (folder / "states.h").write_text(f"static const float states[][STATES] = {{{rows}}};\n")
    compiler = ["arm-none-eabi-gcc", *PROCESSOR, f"-DSTATES={states.shape[1]}", f"-DINPUTS={inputs}"]
    driver = Path(__file__).with_name("m4_driver.c")
    call(*compiler, "-O2", "-I.", driver, *objects, *LINKING, "-o", "image", cwd=folder)
    lines = call(*BOARD, *CONSOLE, "-kernel", "image", cwd=folder).splitlines()
    words = np.array([[int(word, 16) for word in line.split()] for line in lines], dtype=np.uint32)
    replies = words[:, 1:].view(np.float32).astype(np.float64)
    counts = (INSTRUCTIONS_PER_TICK * words[:, 0]).astype(np.float64)
    return Measured(counts, replies, *footprint(objects, folder, "arm-none-eabi-"))


def measure(problem: Problem) -> tuple[Measured, Measured]:
    """ctlc's figures, then DAQP's."""
    folder, inputs = WORK / "m4" / problem.name, len(problem.u_min)
    folder.mkdir(parents=True, exist_ok=True)
    generated.write_crate(problem, folder, "f32")
    # Without the second flag, DAQP's literals would make some of its arithmetic software doubles.
    single = ["-DDAQP_SINGLE_PRECISION", "-fsingle-precision-constant"]
    peer = daqp_peer.build(problem, folder, ["arm-none-eabi-gcc", *PROCESSOR, *problem.size_flags, *single])
    return run(folder, compiled(folder), problem.states, inputs), run(folder, peer, problem.states, inputs)
