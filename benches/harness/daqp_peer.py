"""DAQP, warm-started, on data that are prepared ahead of time as its code generator LinearMPC.jl would."""

import sys
import tarfile
from pathlib import Path

import numpy as np
import scipy.linalg

from . import WORK, Array, call
from .problem import Problem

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


def condense(problem: Problem) -> tuple[Array, Array, Array, Array]:
    """M, D and the bounds of: minimise |w| subject to lower <= M w + D x <= upper. Input rows come first."""
    a, b, steps = problem.a, problem.b, problem.horizon
    n, m = b.shape
    free, forced = np.eye(n), np.zeros((n, steps * m))
    hessian, linear = np.kron(np.eye(steps), problem.r), np.zeros((steps * m, n))
    rows, shifts = [np.eye(steps * m)], [np.zeros((steps * m, n))]
    bounded = np.isfinite(problem.x_min) | np.isfinite(problem.x_max)
    for step in range(steps):
        free, forced = a @ free, a @ forced
        forced[:, step * m : (step + 1) * m] = b
        is_last = step == steps - 1
        weight = scipy.linalg.solve_discrete_are(a, b, problem.q, problem.r) if is_last else problem.q
        hessian, linear = hessian + forced.T @ weight @ forced, linear + forced.T @ weight @ free
        rows.append(forced[bounded])
        shifts.append(free[bounded])
    g = np.vstack(rows)
    normals = g @ scipy.linalg.solve_triangular(scipy.linalg.cholesky(hessian), np.eye(steps * m))
    lower = np.concatenate([np.tile(problem.u_min, steps), np.tile(problem.x_min[bounded], steps)])
    upper = np.concatenate([np.tile(problem.u_max, steps), np.tile(problem.x_max[bounded], steps)])
    kept = normals.any(axis=1)
    return (
        normals[kept],
        (np.vstack(shifts) - g @ np.linalg.solve(hessian, linear))[kept],
        lower[kept],
        upper[kept],
    )


def data_header(problem: Problem) -> str:
    normals, shifts, lower, upper = condense(problem)
    rows, variables = normals.shape
    norms = np.linalg.norm(normals, axis=1)
    normals, shifts = normals / norms[:, None], shifts / norms[:, None]
    tables = {
        "triangle": normals[:variables][np.triu_indices(variables)],
        "normals": normals[variables:],
        "shifts": shifts,
        "lower": np.maximum(lower / norms, -1e30),
        "upper": np.minimum(upper / norms, 1e30),
        "norms": norms[: problem.b.shape[1]],
    }
    text = f"#define VARIABLES {variables}\n#define ROWS {rows}\n"
    for name, table in tables.items():
        text += (
            f"static const c_float {name}[] = {{{', '.join(map(repr, table.ravel().tolist() or [0.0]))}}};\n"
        )
    return text


def build(problem: Problem, folder: Path, compiler: list[str]) -> list[Path]:
    """Object files that define `bench_reset` and `bench_step`."""
    (folder / "daqp_data.h").write_text(data_header(problem))
    files = [sources() / "src" / f"{name}.c" for name in ("daqp", "auxiliary", "factorization")]
    files.append(Path(__file__).with_name("daqp_step.c"))
    call(*compiler, *FLAGS, *SECTIONS, "-I", sources() / "include", "-I.", "-c", *files, cwd=folder)
    return [folder / f"{file.stem}.o" for file in files]
