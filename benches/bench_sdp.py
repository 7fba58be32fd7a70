"""A generated step of `robust_jump_mpc` beside Clarabel on the same SDP, along one closed loop."""

import itertools
from collections.abc import Iterator

import numpy as np

from harness import ROOT, Array, cones, print_table
from harness.cones import dominates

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


def peer(x: Array, mode: int, p: Array) -> cones.Program:
    def blocks(unknowns: Array) -> Iterator[cones.Block]:
        return map(cones.semidefinite, matrices(unknowns, x, mode, p))

    return cones.Program(UNKNOWNS, lambda unknowns: np.zeros(0), np.eye(UNKNOWNS)[1:3].sum(axis=0), blocks)


def main() -> None:
    x, peers, observations, bounds = np.ones(2), [], [], []
    for step, mode in enumerate(MODES):
        p = 0.5 + 0.5 * np.cos(2 * step) * np.array([1, -1])
        peers.append(peer(x, mode, p))
        observations.append(f"x: {x.tolist()}, r: Mode::{['Steady', 'Boom', 'Slump'][mode]}, p: {p.tolist()}")
        solution = peers[-1].solve()[1]
        bounds.append(solution[1:3].sum() * (x @ x))
        x = np.tensordot(p, A[mode], 1) @ x + B[:, 0] * solution[0] * np.linalg.norm(x)
    model = (ROOT / "examples" / "models" / "economy.ctl").read_text()
    cells, ours = cones.compare("economy", model, "spend", observations, "[command.cost_bound]", [peers])
    print_table(
        [*cones.HEADER, "bounds differ by"], [[*cells, f"{np.abs(ours[:, 0] / bounds - 1).max():.0e}"]]
    )


main()
