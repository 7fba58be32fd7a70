"""The design time of `covariance_steering` as a mission is cut into more steps, beside Clarabel."""

import json
import timeit
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import scipy.sparse

from harness import CTLC, WORK, Array, call, print_table
from harness.cones import semidefinite

DURATION = 4
START, GOAL = np.array([1.5, 3.5, 1.5, 8.5]), np.array([10.5, 8.5, 0, 0])
PRIOR, ERROR, TARGET = (
    0.01 * np.diag(each) for each in ([8, 9, 0.6, 0.6], [2, 1, 1.4, 1.4], [3, 3, 0.3, 0.3])
)
SENSOR = np.eye(4)[1:]
# One wall closes in, as the start lies across it and a short first step could not clear it.
WALLS = "require prob([-0.25, 1; 0.5, -1] * x[1..2] <= [6.5; -2.1 + exp(-5 * t)]) >= 0.999;"


@dataclass
class Mission:
    """The example of the method's paper. Its noises keep their intensities as the period shrinks."""

    steps: int

    def __post_init__(self) -> None:
        period = DURATION / self.steps
        self.a = np.eye(4) + period * np.eye(4, k=2)
        self.b = np.kron([[period**2 / 2], [period]], np.eye(2))
        self.w = 1e-4 * np.eye(4) * period / 0.2
        self.v = np.diag([0.1, 0.003, 0.003]) ** 2 * 0.2 / period

    def design(self, limits: str) -> tuple[float, dict[str, Any]]:
        """The time of the whole command, and its results."""
        WORK.mkdir(parents=True, exist_ok=True)
        (path := WORK / "steering.ctl").write_text(f"""
            plant Glider {{
                time discrete({DURATION / self.steps});  state x[4];  input u[2];
                noise w[4] ~ normal(0, {self.w.tolist()});  noise v[3] ~ normal(0, {self.v.tolist()});
                next(x) = {self.a.tolist()} * x + {self.b.tolist()} * u + w;  output y = x[2..4] + v;
            }}
            controller Steer for Glider {{
                observe y;  horizon {self.steps};  minimize quad(u, 1);  {limits}
                initial estimate(x) ~ normal({START.tolist()}, {PRIOR.tolist()});
                initial x ~ normal(estimate(x), {ERROR.tolist()});
                final mean(x) == {GOAL.tolist()};  final cov(x) <= {TARGET.tolist()};
            }}""")
        command = (CTLC, "design", "--json", path)
        seconds = min(timeit.repeat(lambda: call(*command), number=1, repeat=3))
        return seconds, json.loads(call(*command))["controllers"]["Steer"]["results"]

    def mean_cost(self) -> float:
        power = np.linalg.matrix_power
        reach = np.hstack([power(self.a, k) @ self.b for k in range(self.steps)])
        return float(np.sum(np.linalg.lstsq(reach, GOAL - power(self.a, self.steps) @ START)[0] ** 2))

    def spread_cost(self) -> tuple[float, float]:
        """Clarabel's time without its set-up, and the cost. Each step's unknown is Z = [S, U'; U, Y]."""
        news, predicted = [], ERROR
        for _ in range(self.steps):
            seen = SENSOR @ predicted
            news.append(seen.T @ np.linalg.solve(seen @ SENSOR.T + self.v, seen))
            predicted = self.a @ (predicted - news[-1]) @ self.a.T + self.w
        news[0] = news[0] + PRIOR

        def packed(matrix: Array) -> Array:
            return semidefinite(matrix)[1]

        basis = [np.outer(np.eye(6)[i], np.eye(6)[j]) for i, j in zip(*np.tril_indices(6), strict=True)]
        basis = [(unit + unit.T) / np.linalg.norm(unit + unit.T) for unit in basis]
        state, onwards = (
            np.array([packed(rows @ unit @ rows.T) for unit in basis]).T
            for rows in (np.eye(6)[:4], np.hstack([self.a, self.b]))
        )
        eye, kron, count = scipy.sparse.eye, scipy.sparse.kron, self.steps * len(basis)
        moves = kron(eye(self.steps + 1, self.steps), state) - kron(
            eye(self.steps + 1, self.steps, -1), onwards
        )
        signs = scipy.sparse.diags([1.0] * 10 * self.steps + [-1.0] * 10)
        constants = np.concatenate([*map(packed, news), packed(TARGET - predicted), np.zeros(count)])
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        data = (
            scipy.sparse.csc_matrix((count, count)),
            np.tile([np.trace(unit[4:, 4:]) for unit in basis], self.steps),
            scipy.sparse.vstack([signs @ moves, -eye(count)], format="csc"),
            constants / np.trace(TARGET),
            [clarabel.ZeroConeT(10 * self.steps), *map(clarabel.PSDTriangleConeT, [4] + [6] * self.steps)],
        )
        solvers = [clarabel.DefaultSolver(*data, settings) for _ in range(3)]
        seconds = min(timeit.timeit(solver.solve, number=1) for solver in solvers)
        return seconds, solvers[0].solve().obj_val * np.trace(TARGET)


def compare(mission: Mission) -> list[str]:
    (free_time, free), (walled_time, walled) = mission.design(""), mission.design(WALLS)
    their_time, spread_cost = mission.spread_cost()
    return [
        str(mission.steps),
        *(f"{1e3 * seconds:.0f}" for seconds in (free_time, their_time)),
        f"{abs((mission.mean_cost() + spread_cost) / free['cost'] - 1):.0e}",
        f"{1e3 * walled_time:.0f}",
        str(walled["iterations"]),
        f"{1e3 * walled_time / walled['iterations'] / mission.steps:.2f}",
    ]


print_table(
    [
        "steps",
        "ctlc, ms",
        "Clarabel, ms",
        "costs differ by",
        "with walls, ms",
        "rounds",
        "ms a round and step",
    ],
    [compare(Mission(steps)) for steps in (20, 50, 100, 200)],
)
