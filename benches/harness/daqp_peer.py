"""DAQP, warm-started, on data that are prepared ahead of time as its code generator LinearMPC.jl would."""

import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from . import WORK, Array, call
from .forms import Economic
from .problem import Problem, Qp

VERSION = "0.11.0"
# The package's own flags.
FLAGS = ["-O3", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math", "-DDAQP_NO_SOFT_WEIGHTS"]
SECTIONS = ["-ffunction-sections", "-fdata-sections"]


def sources() -> Path:
    folder = WORK / f"daqp-{VERSION}"
    if not folder.is_dir():
        download = [sys.executable, "-m", "pip", "download", "--no-deps", "--no-binary", "daqp"]
        call(*download, "--dest", WORK, f"daqp=={VERSION}")
        with tarfile.open(WORK / f"daqp-{VERSION}.tar.gz") as archive:
            archive.extractall(WORK, filter="data")
    return folder / "csrc"


def tables(qp: Qp, inputs: int) -> dict[str, Array]:
    normals, shifts, lower, upper = qp
    variables = normals.shape[1]
    norms = np.linalg.norm(normals, axis=1)
    normals, shifts = normals / norms[:, None], shifts / norms[:, None]
    return {
        "triangle": normals[:variables][np.triu_indices(variables)],
        "normals": normals[variables:],
        "shifts": shifts,
        "lower": np.maximum(lower / norms, -1e30),
        "upper": np.minimum(upper / norms, 1e30),
        "norms": norms[:inputs],
    }


def data_header(problem: Problem) -> str:
    each = [tables(qp, len(problem.u_min)) for qp in problem.qps]
    rows, variables = problem.qps[0][0].shape
    text = f"#define MODES {len(each)}\n#define VARIABLES {variables}\n#define ROWS {rows}\n"
    for name, first in each[0].items():
        entries = ", ".join(
            "{" + ", ".join(map(repr, own[name].ravel().tolist() or [0.0])) + "}" for own in each
        )
        text += f"static const c_float {name}[MODES][{max(first.size, 1)}] = {{{entries}}};\n"
    return text


def proximal_header(problem: Economic) -> str:
    program = problem.program
    sizes = {"VARIABLES": len(program.constant), "BOUNDS": program.bounds, "ROWS": len(program.lower)}
    text = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
    text += f"#define IS_LINEAR {int(not program.hessian.any())}\n"
    for name, table in vars(replace(program, rows=program.rows[program.bounds :])).items():
        if name != "bounds":
            entries = np.clip(table, -1e30, 1e30).ravel().tolist()
            text += f"static const c_float {name}[] = {{{', '.join(map(repr, entries))}}};\n"
    return text


def build(problem: Problem, folder: Path, compiler: list[str]) -> list[Path]:
    """Object files that define `bench_reset` and `bench_step`."""
    if isinstance(problem, Economic):
        (folder / "daqp_data.h").write_text(proximal_header(problem))
        files = [*sorted((sources() / "src").glob("*.c")), Path(__file__).with_name("daqp_proximal_step.c")]
    else:
        (folder / "daqp_data.h").write_text(data_header(problem))
        files = [sources() / "src" / f"{name}.c" for name in ("daqp", "auxiliary", "factorization")]
        files.append(Path(__file__).with_name("daqp_step.c"))
    call(*compiler, *FLAGS, *SECTIONS, "-I", sources() / "include", "-I.", "-c", *files, cwd=folder)
    return [folder / f"{file.stem}.o" for file in files]
