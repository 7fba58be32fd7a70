"""A generated step of `robust_jump_mpc` beside Clarabel on the same SDP, along one closed loop."""

import itertools
import json
import time
from collections.abc import Callable, Iterator

import clarabel
import numpy as np
import scipy.linalg
import scipy.sparse

from harness import CTLC, ROOT, WORK, Array, call, print_table

# As in examples/models/economy.ctl: A by mode and vertex, and the vertices of the transitions.
A = np.array(
    [
        [[[0, 1], row] for row in mode]
        for mode in [[[-2.6, 3.3], [-2.4, 3.1]], [[-4.4, 4.6], [-4.2, 4.4]], [[5.4, -5.3], [5.2, -5.1]]]
    ]
)
B = np.array([[0.0], [1.0]])
T = np.array(
    [
        [[0.55, 0.23, 0.22], [0.36, 0.35, 0.29], [0.32, 0.16, 0.52]],
        [[0.79, 0.11, 0.1], [0.27, 0.53, 0.2], [0.23, 0.07, 0.7]],
    ]
)
WEIGHT_ROOT = 0.1
UNKNOWNS = 75
MODES = [0, 0, 1, 1, 2, 0, 2, 2, 0, 1]
PASSES = 5

DRIVER = """
use economy::spend::{Controller, Mode, Observation};

fn main() {
    let mut controller = Box::new(Controller::new());
    println!("{}", size_of::<Controller>());
    for observation in std::hint::black_box([OBSERVATIONS]) {
        let start = std::time::Instant::now();
        let command = controller.step(&observation);
        println!("[{}, {}]", start.elapsed().as_secs_f64(), command.cost_bound);
    }
}
"""
MANIFEST = """
[package]
name = "driver"
edition = "2024"
[dependencies]
economy = { path = "economy" }
[profile.release]
lto = true
codegen-units = 1
[workspace]
"""


def dominates(top: Array, terms: list[tuple[Array, Array]]) -> Array:
    """The Schur complement form of: top >= sum of M' inv(D) M."""
    border = np.vstack([m for m, _ in terms])
    return np.block([[top, border.T], [border, scipy.linalg.block_diag(*(d for _, d in terms))]])


def matrices(unknowns: Array, x: Array, mode: int, p: Array) -> Iterator[Array]:
    """Those that must be semidefinite. The first unknowns are u / |x| and two parts of the cost / |x|^2."""
    own, one = unknowns[3:].reshape(3, 2, 12), np.eye(1)
    g, y = own[..., :4].reshape(3, 2, 2, 2), own[..., None, 4:6]
    cost, reach = (own[..., start + np.array([[0, 1], [1, 2]])] for start in (6, 9))
    for i, vertex in itertools.product(range(3), range(2)):
        theta, room = A[i, vertex] @ g[i, vertex] + B @ y[i, vertex], g[i, vertex] + g[i, vertex].T
        stage = (WEIGHT_ROOT * np.vstack([g[i, vertex], y[i, vertex]]), np.eye(3))
        yield dominates(room - reach[i, vertex], [(y[i, vertex], one)])
        for later in range(2):
            for chances in T[:, i]:
                yield dominates(
                    room - cost[i, vertex],
                    [*((np.sqrt(chances[j]) * theta, cost[j, later]) for j in range(3)), stage],
                )
            yield from (dominates(room - reach[i, vertex], [(theta, reach[j, later])]) for j in range(3))
    size, u = np.linalg.norm(x), unknowns[0] * one
    z = np.tensordot(p, A[mode], 1) @ x[:, None] / size + B @ u
    yield dominates(unknowns[1] * one, [(WEIGHT_ROOT * np.vstack([x[:, None] / size, u]), np.eye(3))])
    yield from (one + sign * size * u for sign in (1, -1))
    for later in range(2):
        yield from (
            dominates(unknowns[2] * one, [(np.sqrt(chances[j]) * z, cost[j, later]) for j in range(3)])
            for chances in T[:, mode]
        )
        yield from (dominates(one, [(size * z, reach[j, later])]) for j in range(3))


def packed(matrix: Array) -> Array:
    rows, columns = np.tril_indices(len(matrix))
    return np.asarray(matrix[rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


def peer(x: Array, mode: int, p: Array) -> Callable[[bool, bool, str], tuple[float, float, float]]:
    """For a choice of settings: the time of the solve without its set-up, the cost bound, and the input."""
    stacked = np.array(
        [
            np.concatenate([packed(m) for m in matrices(unit, x, mode, p)])
            for unit in np.eye(UNKNOWNS + 1)[:, 1:]
        ]
    )
    a, q = scipy.sparse.csc_matrix((stacked[0] - stacked[1:]).T), np.eye(UNKNOWNS)[1:3].sum(axis=0)
    cones = [clarabel.PSDTriangleConeT(len(m)) for m in matrices(q, x, mode, p)]

    def solve(is_chordal: bool, is_compact: bool, method: str) -> tuple[float, float, float]:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, method
        settings.chordal_decomposition_enable, settings.chordal_decomposition_compact = is_chordal, is_compact
        settings.chordal_decomposition_complete_dual = False
        solver = clarabel.DefaultSolver(
            scipy.sparse.csc_matrix((UNKNOWNS, UNKNOWNS)), q, a, stacked[0], cones, settings
        )
        start = time.perf_counter()
        solution = solver.solve()
        return time.perf_counter() - start, solution.obj_val * (x @ x), solution.x[0] * np.linalg.norm(x)

    return solve


def main() -> None:
    x, peers, observations = np.ones(2), [], ""
    for step, mode in enumerate(MODES):
        p = 0.5 + 0.5 * np.cos(2 * step) * np.array([1, -1])
        peers.append(peer(x, mode, p))
        label = ["Steady", "Boom", "Slump"][mode]
        observations += f"Observation {{ x: {x.tolist()}, r: Mode::{label}, p: {p.tolist()} }},"
        x = np.tensordot(p, A[mode], 1) @ x + B[:, 0] * peers[-1](True, True, "qdldl")[2]
    folder = WORK / "sdp"
    (folder / "src").mkdir(parents=True, exist_ok=True)
    (folder / "Cargo.toml").write_text(MANIFEST)
    (folder / "src" / "main.rs").write_text(DRIVER.replace("OBSERVATIONS", observations))
    call(CTLC, "build", ROOT / "examples" / "models" / "economy.ctl", "-o", folder / "economy")

    choices = [
        (*form, method)
        for form in [(False, False), (True, False), (True, True)]
        for method in ("qdldl", "faer")
    ]
    best = min(choices, key=lambda choice: sum(solve(*choice)[0] for solve in peers))
    ours, theirs = [], []
    for _ in range(PASSES):
        memory, *lines = call(
            "cargo", "run", "--quiet", "--release", "--target-dir=target", cwd=folder
        ).splitlines()
        ours.append([json.loads(line) for line in lines])
        theirs.append([solve(*best)[:2] for solve in peers])
    (our_times, our_bounds), (their_times, their_bounds) = (
        np.min(passes, axis=0).T for passes in (ours, theirs)
    )
    print(f"Clarabel's best settings: chordal {best[0]}, compact {best[1]}, {best[2]}\n")
    row = [
        *(f"{1e3 * times.mean():.3g} / {1e3 * times.max():.3g}" for times in (our_times, their_times)),
        f"{their_times.mean() / our_times.mean():.1f} / {their_times.max() / our_times.max():.1f}",
        f"{np.abs(our_bounds / their_bounds - 1).max():.0e}",
        f"{int(memory) / 1e3:.0f}",
    ]
    print_table(
        ["ctlc ms, mean / worst", "Clarabel ms", "Clarabel ÷ ctlc", "bounds differ by", "ctlc kB RAM"], [row]
    )


main()
