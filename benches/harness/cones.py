"""Times a generated step that solves a cone program, beside Clarabel at its best settings."""

import itertools
import json
import time
from collections.abc import Callable, Iterator, Sequence

import clarabel
import numpy as np
import scipy.linalg
import scipy.sparse

from . import CTLC, WORK, Array, call

PASSES = 5
HEADER = ["model", "ctlc, ms", "Clarabel, ms", "Clarabel ÷ ctlc", "ctlc kB RAM"]

# A cone, and the vector that must lie in it.
Block = tuple[object, Array]
# Whether to decompose chordally, whether compactly, and the linear solver.
Settings = tuple[bool, bool, str]
SETTINGS = [
    (*form, solver) for form in [(False, False), (True, False), (True, True)] for solver in ("qdldl", "faer")
]

DRIVER = """
use model::MODULE::*;

fn main() {
    let mut controller = Box::new(Controller::new());
    println!("{}", size_of::<Controller>());
    for observation in std::hint::black_box([OBSERVATIONS]) {
        let start = std::time::Instant::now();
        let command = controller.step(&observation);
        println!("[{}, {:?}]", start.elapsed().as_secs_f64(), OUTPUT);
        assert_eq!(command.status, Status::Optimal);
    }
}
"""
MANIFEST = """
[package]
name = "driver"
edition = "2024"
[dependencies]
model = { path = "model" }
[profile.release]
lto = true
codegen-units = 1
[workspace]
"""


def dominates(top: Array, terms: list[tuple[Array, Array]]) -> Array:
    """The Schur complement form of: top >= sum of M' inv(D) M."""
    border = np.vstack([m for m, _ in terms])
    return np.block([[top, border.T], [border, scipy.linalg.block_diag(*(d for _, d in terms))]])


def semidefinite(matrix: Array) -> Block:
    rows, columns = np.tril_indices(len(matrix))
    return clarabel.PSDTriangleConeT(len(matrix)), matrix[rows, columns] * np.where(
        rows == columns, 1, np.sqrt(2)
    )


def second_order(bound: float, vector: Array) -> Block:
    return clarabel.SecondOrderConeT(1 + len(vector)), np.concatenate([[bound], vector])


def nonnegative(vector: Array) -> Block:
    return clarabel.NonnegativeConeT(len(vector)), vector


class Program:
    """Minimise |squares|^2 + linear' x within the blocks. Both functions are affine in the unknowns x."""

    def __init__(
        self,
        unknowns: int,
        squares: Callable[[Array], Array],
        linear: Array,
        blocks: Callable[[Array], Iterator[Block]],
    ) -> None:
        units = np.eye(unknowns + 1)[:, 1:]
        roots = np.array([squares(unit) for unit in units])
        slacks = np.array([np.concatenate([vector for _, vector in blocks(unit)]) for unit in units])
        slope = roots[1:] - roots[0]
        self.data = (
            scipy.sparse.csc_matrix(np.triu(2 * slope @ slope.T)),
            linear + 2 * slope @ roots[0],
            scipy.sparse.csc_matrix((slacks[0] - slacks[1:]).T),
            slacks[0],
            [cone for cone, _ in blocks(units[0])],
        )

    def solve(self, choice: Settings = SETTINGS[-2]) -> tuple[float, Array]:
        """The time without the set-up, which is infinite if it fails, and the solution."""
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, choice[2]
        settings.chordal_decomposition_enable, settings.chordal_decomposition_compact = choice[:2]
        settings.chordal_decomposition_complete_dual = False
        solver = clarabel.DefaultSolver(*self.data, settings)
        start = time.perf_counter()
        solution = solver.solve()
        elapsed = time.perf_counter() - start
        return elapsed if str(solution.status).endswith("Solved") else np.inf, np.array(solution.x)


def compare(
    name: str,
    model: str,
    module: str,
    observations: list[str],
    output: str,
    forms: Sequence[Sequence[Program]],
) -> tuple[list[str], Array]:
    """A row under HEADER, and the Rust array `output` at each step. A form has a program for each step."""
    folder = WORK / "cones" / name
    (folder / "src").mkdir(parents=True, exist_ok=True)
    (folder / "Cargo.toml").write_text(MANIFEST)
    (folder / "model.ctl").write_text(model)
    listed = "".join(f"Observation {{ {fields} }}," for fields in observations)
    driver = DRIVER.replace("MODULE", module).replace("OBSERVATIONS", listed).replace("OUTPUT", output)
    (folder / "src" / "main.rs").write_text(driver)
    call(CTLC, "build", "model.ctl", "-o", "model", cwd=folder)

    def times(choice: tuple[Sequence[Program], Settings]) -> list[float]:
        return [program.solve(choice[1])[0] for program in choice[0]]

    best = min(itertools.product(forms, SETTINGS), key=lambda choice: sum(times(choice)))
    our_passes, their_passes = [], []
    for _ in range(PASSES):
        memory, *lines = call(
            "cargo", "run", "-q", "--release", "--target-dir=target", cwd=folder
        ).splitlines()
        our_passes.append([json.loads(line)[0] for line in lines])
        their_passes.append(times(best))
    ours, theirs = np.min(our_passes, axis=0), np.min(their_passes, axis=0)
    cells = [
        name,
        *(f"{1e3 * each.mean():.3g} / {1e3 * each.max():.3g}" for each in (ours, theirs)),
        f"{theirs.mean() / ours.mean():.1f} / {theirs.max() / ours.max():.1f}",
        f"{int(memory) / 1e3:.0f}",
    ]
    return cells, np.array([json.loads(line)[1] for line in lines])
