"""A generated step of `covariance_mpc` beside Clarabel on the same SDP, along one closed loop."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.stats

from harness import CTLC, WORK, Array, call, cones, print_table
from harness.problem import literal

STEPS = 25
NOISE = 0.01
RISK = 0.001
MARGIN = scipy.stats.norm.isf(RISK)


@dataclass
class Task:
    name: str
    horizon: int
    a: Array
    b: Array
    # The diagonal of the cost on (x, u); and rows on (x, u) that are at most 1, or within ±1.
    weights: Array
    rows: Array
    is_two_sided: bool
    start: Array

    @property
    def signs(self) -> Array:
        return np.array([1.0, -1.0] if self.is_two_sided else [1.0])

    def model(self) -> str:
        n, m = self.b.shape
        limits = (
            f"require prob({literal(sign * row)} * [x; u] <= 1) >= {1 - RISK};"
            for row in self.rows
            for sign in self.signs
        )
        return f"""
plant Plant {{
    time discrete;  state x[{n}];  input u[{m}];  noise w[{n}] ~ normal(0, {NOISE**2});
    next(x) = {literal(self.a)} * x + {literal(self.b)} * u + w;
}}
controller Mpc for Plant {{
    observe x;  horizon {self.horizon};  method covariance_mpc;
    minimize quad([x; u], {literal(np.diag(self.weights))});  {" ".join(limits)}
}}
"""


def examples() -> list[Task]:
    """Sections 5.1 and 5.2 of Okamoto and Tsiotras; the car is on a straight road."""
    a, b = np.array([[1.02, -0.1], [0.1, 0.98]]), np.array([[0.1, 0], [0.05, 0.01]])
    spiral = Task(
        "spiral",
        10,
        a,
        b,
        np.array([2, 1, 5, 20]),
        np.array([[-0.8, 0.4, 0, 0]]),
        False,
        np.array([-0.3, 1.2]),
    )
    mass, inertia, speed, stiffness, arms = (
        1653,
        2765,
        15,
        np.array([42000, 81000]),
        np.array([1.402, -1.646]),
    )
    forces = stiffness[:, None] * np.column_stack([[-1, -1], -arms / speed, np.zeros((2, 2)), [1, 0]])
    rates = [
        forces.sum(axis=0) / (mass * speed) - np.eye(5)[1],
        arms @ forces / inertia,
        np.eye(5)[1],
        [speed, 0, speed, 0, 0],
        np.zeros(5),
    ]
    held = scipy.linalg.expm(0.5 * np.array(rates))[:4]
    rows = np.diag(1 / np.array([0.1, 1.5, 0.5, 2, 0.25]))
    car = Task(
        "car",
        8,
        held[:, :4],
        held[:, 4:],
        np.array([0.01, 0, 0.01, 1e-8, 1]),
        rows,
        True,
        np.array([0, 0, 0.05, 0.5]),
    )
    return [spiral, car]


class Peer:
    """The SDP, written out from the design's results. Its unknowns are whitened, as ctlc's are."""

    def __init__(self, task: Task) -> None:
        WORK.mkdir(parents=True, exist_ok=True)
        (path := WORK / "covariance.ctl").write_text(task.model())
        results = json.loads(call(CTLC, "design", "--json", path))["controllers"]["Mpc"]["results"]
        self.task, self.k, self.p = task, np.array(results["K"]), np.array(results["P"])
        bound = results["inflation"] * np.array(results["terminal_cov"])
        self.whitener = np.linalg.inv(np.linalg.cholesky(bound))
        rows = np.kron(task.signs[:, None], task.rows) @ np.vstack([np.eye(len(bound)), -self.k])
        rows /= 1 - MARGIN * np.sqrt(np.diag(rows @ bound @ rows.T))[:, None]
        closed = task.a - task.b @ self.k
        faces = np.vstack([rows @ np.linalg.matrix_power(closed, step) for step in range(120)])
        for index in reversed(range(len(faces))):
            others = np.delete(faces, index, axis=0)
            if (
                -scipy.optimize.linprog(-faces[index], others, np.ones(len(others)), bounds=(-1e3, 1e3)).fun
                <= 1
            ):
                faces = others
        self.faces = faces

    def plan(self, x: Array, unknowns: Array) -> list[tuple[Array, Array]]:
        """At each step the mean of (x, u), and its factor over the noises so far. At the last, of x alone."""
        (n, m), a, b = self.task.b.shape, self.task.a, self.task.b
        free, spread = np.zeros((2, n, 0))
        steps: list[tuple[Array, Array]] = []
        for own in unknowns[: self.task.horizon * m * (n + 1)].reshape(self.task.horizon, m, n + 1):
            u = NOISE * own[:, 0] - self.k @ x
            pushed = (
                NOISE * own[:, 1:] @ np.linalg.solve(np.linalg.cholesky(free @ free.T), free)
                if steps
                else np.zeros((m, 0))
            )
            steps.append((np.concatenate([x, u]), np.vstack([spread, pushed])))
            x = a @ x + b @ u
            free, spread = (
                np.hstack([moved, NOISE * np.eye(n)]) for moved in (a @ free, a @ spread + b @ pushed)
            )
        return [*steps, (x, spread)]

    def program(self, x: Array, group: int) -> cones.Program:
        """The terminal inequality is split into one for each `group` of steps."""
        task, (n, m) = self.task, self.task.b.shape
        starts, upper = range(0, (task.horizon - 1) * n, group * n), np.triu_indices(n)
        planned = task.horizon * m * (n + 1)

        def squares(unknowns: Array) -> Array:
            *steps, (end, _) = self.plan(x, unknowns)
            parts = [(np.sqrt(task.weights) * np.column_stack(step).T).ravel() for step in steps]
            # The first gain acts on nothing.
            idle = unknowns[: m * (n + 1)].reshape(m, n + 1)[:, 1:].ravel()
            return np.concatenate([*parts, np.linalg.cholesky(self.p).T @ end, idle])

        def blocks(unknowns: Array) -> Iterator[cones.Block]:
            *steps, (end, spread) = self.plan(x, unknowns)
            for step, (mean, factor) in enumerate(steps):
                for row in (row for row in task.rows if step > 0 or row[n:].any()):
                    yield from (
                        cones.second_order(1 - sign * row @ mean, MARGIN * row @ factor)
                        for sign in task.signs
                    )
            yield cones.nonnegative(1 - self.faces @ end)
            earlier, last = np.hsplit(self.whitener @ spread, [-n])
            shares = np.zeros((len(starts) - 1, n, n))
            shares[:, *upper] = shares[:, *upper[::-1]] = unknowns[planned:].reshape(-1, len(upper[0]))
            for start, share in zip(
                starts, [*shares, np.eye(n) - last @ last.T - shares.sum(axis=0)], strict=True
            ):
                part = earlier[:, start : start + group * n].T
                yield cones.semidefinite(cones.dominates(share, [(part, np.eye(len(part)))]))

        count = planned + (len(starts) - 1) * len(upper[0])
        return cones.Program(count, squares, np.zeros(count), blocks)


def compare(task: Task) -> list[str]:
    peer, random, x, states, inputs = Peer(task), np.random.default_rng(1), task.start, [], []
    for _ in range(STEPS):
        states.append(x)
        inputs.append(peer.plan(x, peer.program(x, 2).solve()[1])[0][0][len(x) :])
        x = task.a @ x + task.b @ inputs[-1] + NOISE * random.normal(size=len(x))
    forms = [[peer.program(x, group) for x in states] for group in (1, 2, 3, task.horizon)]
    observations = [f"x: {x.astype(float).tolist()}" for x in states]
    cells, ours = cones.compare(task.name, task.model(), "mpc", observations, "command.u", forms)
    return [*cells, f"{np.abs(ours - inputs).max():.0e}"]


print_table([*cones.HEADER, "inputs differ by"], [compare(task) for task in examples()])
