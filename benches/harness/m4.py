"""Measures ctlc and DAQP in f32 on the Cortex-M4F, under QEMU."""

from pathlib import Path

import numpy as np

from . import ROOT, WORK, call, daqp_peer, generated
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


def measure(problem: Problem) -> tuple[Measured, Measured]:
    """ctlc's figures, then DAQP's."""
    folder = WORK / "m4" / problem.name
    folder.mkdir(parents=True, exist_ok=True)
    rows = ", ".join("{" + ", ".join(map(repr, x)) + "}" for x in problem.states.tolist())
    (folder / "states.h").write_text(f"static const float states[][STATES] = {{{rows}}};\n")
    compiler = ["arm-none-eabi-gcc", *PROCESSOR, *problem.size_flags]
    generated.write_crate(problem, folder, "f32")
    builds = WORK / "m4" / "target"
    call(
        ROOT / "examples" / "firmware" / "cargo-m4", "build", "--release", "--target-dir", builds, cwd=folder
    )

    def run(objects: list[Path]) -> Measured:
        driver = Path(__file__).with_name("m4_driver.c")
        call(*compiler, "-O2", "-I.", driver, *objects, *LINKING, "-o", "image", cwd=folder)
        lines = call(*BOARD, *CONSOLE, "-kernel", "image", cwd=folder).splitlines()
        words = np.array([[int(word, 16) for word in line.split()] for line in lines], dtype=np.uint32)
        inputs = words[:, 1:].view(np.float32).astype(np.float64)
        counts = (INSTRUCTIONS_PER_TICK * words[:, 0]).astype(np.float64)
        return Measured(counts, inputs, *footprint(objects, folder, "arm-none-eabi-"))

    # Without the second flag, DAQP's literals would make some of its arithmetic software doubles.
    single = ["-DDAQP_SINGLE_PRECISION", "-fsingle-precision-constant"]
    return run([builds / TARGET / "release" / "libstep.a"]), run(
        daqp_peer.build(problem, folder, compiler + single)
    )
