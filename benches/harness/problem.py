"""A box-constrained regulation problem, with the states that every solver is given in turn."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.optimize

from . import ROOT, Array

FOLDER = ROOT / "benches" / "problems"
STEPS = 200

# M, D and the bounds of: minimise |w| with lower <= M w + D x <= upper. Input rows come first.
Qp = tuple[Array, Array, Array, Array]


@dataclass(frozen=True)
class Problem:
    name: str
    horizon: int
    a: Array
    b: Array
    q: Array
    r: Array
    u_min: Array
    u_max: Array
    x_min: Array
    x_max: Array
    states: Array
    # With a method for chance constraints: it, and the half-width of the uniform noise on each state.
    method: str = "mpc"
    noise: float = 0.0

    def model(self, precision: str) -> str:
        """The problem as a .ctl file. The terminal cost is the default, the LQR cost-to-go."""
        n, m = self.b.shape
        limit = f"{literal(self.x_min)} <= x <= {literal(self.x_max)}"
        return f"""
plant Plant {{
    time discrete;  state x[{n}];  input u[{m}];
    noise w[{n}] ~ {f"uniform({-self.noise}, {self.noise})" if self.noise else "normal(0, 0)"};
    next(x) = {literal(self.a)} * x + {literal(self.b)} * u + w;
}}
controller Mpc for Plant {{
    observe x;  horizon {self.horizon};  precision {precision};  method {self.method};
    minimize quad(x, {literal(self.q)}) + quad(u, {literal(self.r)});
    require {literal(self.u_min)} <= u <= {literal(self.u_max)};
    require {limit if self.method == "mpc" else f"prob({limit}) >= 0.9"};
}}
"""

    @property
    def size_flags(self) -> list[str]:
        return [f"-DSTATES={self.states.shape[1]}", f"-DINPUTS={len(self.u_min)}"]

    @property
    def observation(self) -> str:
        """The generated `Observation`, from a row `x` of the states."""
        return "Observation { x: *x }"

    @property
    def qps(self) -> list[Qp]:
        """One for each mode."""
        return [self.condensed]

    def locate(self, x: Array) -> tuple[Qp, Array]:
        """The QP and its parameter for a row of the states."""
        return self.condensed, x

    @cached_property
    def condensed(self) -> Qp:
        a, b, steps = self.a, self.b, self.horizon
        n, m = b.shape
        free, forced = np.eye(n), np.zeros((n, steps * m))
        hessian, linear = np.kron(np.eye(steps), self.r), np.zeros((steps * m, n))
        rows, shifts = [np.eye(steps * m)], [np.zeros((steps * m, n))]
        bounded = np.isfinite(self.x_min) | np.isfinite(self.x_max)
        for step in range(steps):
            free, forced = a @ free, a @ forced
            forced[:, step * m : (step + 1) * m] = b
            weight = scipy.linalg.solve_discrete_are(a, b, self.q, self.r) if step == steps - 1 else self.q
            hessian, linear = hessian + forced.T @ weight @ forced, linear + forced.T @ weight @ free
            rows.append(forced[bounded])
            shifts.append(free[bounded])
        return self.whitened(hessian.astype(float), linear, rows, shifts)

    def whitened(self, hessian: Array, linear: Array, rows: list[Array], shifts: list[Array]) -> Qp:
        """For the cost u'Hu + 2u'Lx. The first block of rows is the inputs, and each other the states."""
        g, steps = np.vstack(rows), len(hessian) // len(self.u_min)
        bounded = np.isfinite(self.x_min) | np.isfinite(self.x_max)
        lower = np.concatenate([np.tile(self.u_min, steps), np.tile(self.x_min[bounded], steps)])
        upper = np.concatenate([np.tile(self.u_max, steps), np.tile(self.x_max[bounded], steps)])
        return least_distance(hessian, linear, (g, np.vstack(shifts), lower, upper))

    def optimal_input(self, x: Array) -> Array:
        """Non-negative least squares finds the active rows, and a direct solve the optimum on them."""
        (normals, shifts, lower, upper), x = self.locate(x)
        rows, rooms = np.vstack([normals, -normals]), np.concatenate([upper - shifts @ x, shifts @ x - lower])
        sides = np.column_stack([rows, rooms])[np.isfinite(rooms)]
        sides /= np.linalg.norm(sides, axis=1)[:, None]
        weights, residual = scipy.optimize.nnls(-sides.T, np.eye(sides.shape[1])[-1], maxiter=100_000)
        if residual < 1e-9:
            raise ValueError(f"{self.name} has no plan from {x}")
        active, m = sides[weights > 0], len(self.u_min)
        w = np.linalg.lstsq(active[:, :-1], active[:, -1])[0]
        return np.asarray(normals[:m] @ w + shifts[:m] @ x)

    def edge(self, direction: Array) -> float:
        """The largest multiple of this state, up to 1, that has a plan."""
        normals, shifts, lower, upper = self.condensed
        rows = scipy.optimize.LinearConstraint(np.column_stack([shifts @ direction, normals]), lower, upper)
        first = np.eye(1 + normals.shape[1])[0]
        bounds = scipy.optimize.Bounds(-np.inf, np.where(first > 0, 1, np.inf))
        return float(scipy.optimize.milp(-first, constraints=rows, bounds=bounds).x[0])

    def hardened(self) -> "Problem":
        """With unrelated states near the edge of feasibility, or of 1.5 times the loop's range."""
        random, box = np.random.default_rng(2), 1.5 * np.abs(self.states).max(axis=0)
        drawn = random.uniform(-1, 1, self.states.shape)
        drawn = box * drawn / np.abs(drawn).max(axis=1, keepdims=True)
        states = [x * self.edge(x) * random.uniform(0.9, 0.995) for x in drawn]
        return replace(self, name=f"{self.name}_hard", states=np.array(states))

    @cached_property
    def optimal_inputs(self) -> Array:
        return np.array([self.optimal_input(x) for x in self.states])


def least_distance(hessian: Array, linear: Array, limits: Qp) -> Qp:
    """For the cost u'Hu + 2u'Lx, and limits on u."""
    g, shifts, lower, upper = limits
    normals = g @ scipy.linalg.solve_triangular(scipy.linalg.cholesky(hessian), np.eye(len(hessian)))
    kept = normals.any(axis=1)
    return normals[kept], (shifts - g @ np.linalg.solve(hessian, linear))[kept], lower[kept], upper[kept]


def literal(matrix: Array) -> str:
    return "[" + "; ".join(", ".join(map(repr, row)) for row in np.atleast_2d(matrix).tolist()) + "]"


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.json"))


def load(name: str, changed: Callable[[Problem], Problem] = lambda problem: problem) -> Problem:
    """A file has either its states, `x0`, or the sizes of the `noise` and of a `jump` every 40 steps."""
    data = json.loads((FOLDER / f"{name}.json").read_text())
    a, b, q, r, states = (np.array(data.get(key, []), dtype=np.float64) for key in ("A", "B", "Q", "R", "x0"))

    def bounds(key: str, absent: float) -> Array:
        return np.array([absent if bound is None else bound for bound in data[key]], dtype=np.float64)

    u_min, u_max, x_min, x_max = (
        bounds(f"{signal}_{end}", absent)
        for signal in "ux"
        for end, absent in [("min", -np.inf), ("max", np.inf)]
    )
    problem = changed(Problem(name, data["horizon"], a, b, q, r, u_min, u_max, x_min, x_max, states))
    if "x0" in data:
        return problem
    random, x, visited = np.random.default_rng(1), np.zeros(len(a)), []
    for step in range(STEPS):
        if step % 40 == 0:
            x = x + np.array(data["jump"]) * random.uniform(0.5, 1, len(a)) * random.choice([-1, 1], len(a))
        visited.append(x)
        x = a @ x + b @ problem.optimal_input(x) + np.array(data["noise"]) * random.uniform(-1, 1, len(a))
    return replace(problem, states=np.array(visited))
