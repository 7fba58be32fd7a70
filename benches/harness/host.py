"""Measures two solvers on the host, through one driver."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import WORK, Array, call, daqp_peer, generated
from .problem import Problem

ROUNDS = 5


@dataclass
class Measured:
    instructions: Array
    inputs: Array
    flash: int
    ram: int
    mean_time: float = np.inf
    worst_time: float = np.inf


def footprint(objects: list[Path], folder: Path, prefix: str = "") -> tuple[int, int]:
    """Bytes of flash and RAM that the two entry points reach, the C library and the stack apart."""
    image = folder / "footprint"
    reach = [
        "--gc-sections",
        "--entry=bench_step",
        "--undefined=bench_reset",
        "--unresolved-symbols=ignore-all",
    ]
    call(f"{prefix}ld", *reach, "-o", image, *objects)
    sizes = re.findall(
        r"^\.(text|rodata|data|bss)\S*\s+(\d+)", call(f"{prefix}size", "-A", image), re.MULTILINE
    )
    flash = sum(int(size) for section, size in sizes if section != "bss")
    return flash, sum(int(size) for section, size in sizes if section in ("data", "bss"))


def instructions(driver: Path, states: Path) -> Array:
    """Of each step, as callgrind counts them."""
    profile = driver.with_suffix(".callgrind")
    each_step = ["--toggle-collect=bench_step", "--dump-after=bench_step", "--combine-dumps=yes"]
    call("valgrind", "--tool=callgrind", *each_step, f"--callgrind-out-file={profile}", driver, states, "1")
    return np.array(re.findall(r"^totals: (\d+)", profile.read_text(), re.MULTILINE)[:-1], dtype=np.float64)


def run(driver: Path, states: Path, passes: int) -> tuple[float, Array]:
    """A whole pass's time, and a row for each step: its time, then its input."""
    whole, *steps = call(driver, states, str(passes)).splitlines()
    return float(whole), np.array([line.split() for line in steps], dtype=np.float64)


def driver(objects: list[Path], compiler: list[str], program: Path) -> Path:
    # Symbols are bound at once, or the first step would be charged for it.
    linking = ["-Wl,--gc-sections,-z,now", "-lm"]
    call(*compiler, "-O2", Path(__file__).with_name("driver.c"), *objects, *linking, "-o", program)
    return program


def link(problem: Problem, name: str, folder: Path) -> tuple[Path, list[Path]]:
    """The driver around "ctlc" or "daqp", and that solver's objects."""
    compiler = ["cc", *problem.size_flags]
    objects = (
        generated.build(problem, folder) if name == "ctlc" else daqp_peer.build(problem, folder, compiler)
    )
    return driver(objects, compiler, folder / name), objects


def measure(problem: Problem) -> tuple[Measured, Measured]:
    """ctlc's figures, then DAQP's."""
    return side_by_side((problem, "ctlc"), (problem, "daqp"))


def side_by_side(*entries: tuple[Problem, str]) -> tuple[Measured, Measured]:
    """Each of the two is a problem, and "ctlc" or "daqp"."""
    solvers = {}
    for problem, name in entries:
        folder = WORK / "host" / problem.name
        folder.mkdir(parents=True, exist_ok=True)
        states = folder / "states.bin"
        problem.states.tofile(states)
        driver, objects = link(problem, name, folder)
        solvers[driver, states] = Measured(
            instructions(driver, states), run(driver, states, 1)[1][:, 1:], *footprint(objects, folder)
        )
    # The two take turns, so that a busy spell of the machine hits both.
    for _ in range(ROUNDS):
        for (driver, states), figures in solvers.items():
            whole, steps = run(driver, states, int(np.clip(3e8 / figures.instructions.sum(), 3, 300)))
            figures.mean_time = min(figures.mean_time, whole / len(steps))
            figures.worst_time = min(figures.worst_time, float(steps[:, 0].max()))
    first, second = solvers.values()
    return first, second
