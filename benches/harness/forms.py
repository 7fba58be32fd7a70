"""Problems with blocks, a round limit or an economic cost."""

from dataclasses import dataclass, replace
from functools import cached_property

import clarabel
import numpy as np
import scipy.linalg
import scipy.sparse

from . import Array
from .problem import STEPS, Problem, Qp, least_distance, literal

# Of the polygon that ctlc puts inside a circle.
SIDES, APOTHEM = 24, 0.9901


@dataclass(frozen=True)
class Shaped(Problem):
    """With the input held through `blocks`, if there are any; and within a circle, if that has a `radius`."""

    blocks: tuple[int, ...] = ()
    radius: float = 0.0

    def model(self, precision: str) -> str:
        moves = f"moves {list(self.blocks)};" if self.blocks else ""
        circle = f"require norm(u) <= {self.radius};" if self.radius else ""
        return super().model(precision).replace("observe x;", f"observe x;  {moves}{circle}")

    def whitened(self, hessian: Array, linear: Array, rows: list[Array], shifts: list[Array]) -> Qp:
        blocks, bounded = (
            self.blocks or (1,) * self.horizon,
            np.isfinite(self.x_min) | np.isfinite(self.x_max),
        )
        held = np.kron(np.repeat(np.eye(len(blocks)), blocks, axis=0), np.eye(len(self.u_min)))
        angles = (np.arange(SIDES // 2) + 0.5) * 2 * np.pi / SIDES
        faces = (
            np.column_stack([np.cos(angles), np.sin(angles)])
            if self.radius
            else np.zeros((0, len(self.u_min)))
        )
        on_moves = np.vstack([np.eye(held.shape[1]), np.kron(np.eye(len(blocks)), faces)])
        apothems = np.full(len(blocks) * len(faces), self.radius * APOTHEM)
        limits = (
            np.vstack([on_moves, np.vstack(rows[1:]) @ held]),
            np.vstack([np.zeros((len(on_moves), len(self.a))), *shifts[1:]]),
            np.concatenate(
                [np.tile(self.u_min, len(blocks)), -apothems, np.tile(self.x_min[bounded], self.horizon)]
            ),
            np.concatenate(
                [np.tile(self.u_max, len(blocks)), apothems, np.tile(self.x_max[bounded], self.horizon)]
            ),
        )
        return least_distance(held.T @ hessian @ held, held.T @ linear, limits)


@dataclass(frozen=True)
class Program:
    """Minimise z'Hz/2 + (constant + slopes p)'z with lower <= rows z + shifts p <= upper.

    The first `bounds` rows are those of the identity.
    """

    hessian: Array
    constant: Array
    slopes: Array
    bounds: int
    rows: Array
    shifts: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Economic(Problem):
    """With `fuel` times each |u| beside the squares, which are also the terminal cost.

    Or else with a price on the only input. A row of the states then ends in the previewed prices.
    """

    fuel: float = 0.0

    def model(self, precision: str) -> str:
        squares = f"quad(x, {literal(self.q)})"
        cost = f"terminal {squares};  minimize {self.fuel} * sum(abs(u)) + {squares}"
        priced = "reference price;  observe preview(price);  minimize price * u; //"
        return super().model(precision).replace(f"minimize {squares}", cost if self.fuel else priced)

    @property
    def observation(self) -> str:
        priced = "Observation { x: *x.first_chunk().unwrap(), price: *x.last_chunk().unwrap() }"
        return super().observation if self.fuel else priced

    @cached_property
    def program(self) -> Program:
        (n, m), steps = self.b.shape, self.horizon
        powers = [np.linalg.matrix_power(self.a, k) for k in range(steps + 1)]
        forced = np.block(
            [[powers[i - j] @ self.b if j <= i else 0 * self.b for j in range(steps)] for i in range(steps)]
        )
        free, weight, inputs = np.vstack(powers[1:]), np.kron(np.eye(steps), self.q), np.eye(steps * m)
        bounded = np.tile(np.isfinite(self.x_min) | np.isfinite(self.x_max), steps) & forced.any(axis=1)
        lower, upper = (
            np.concatenate([np.tile(u, steps), np.tile(x, steps)[bounded]])
            for u, x in [(self.u_min, self.x_min), (self.u_max, self.x_max)]
        )
        rows, shifts = (
            np.vstack([inputs, forced[bounded]]),
            np.vstack([np.zeros((steps * m, n)), free[bounded]]),
        )
        if not self.fuel:
            slopes, shifts = np.hstack([shifts[:steps], inputs]), np.pad(shifts, ((0, 0), (0, steps)))
            return Program(0 * inputs, np.zeros(steps), slopes, steps, rows, shifts, lower, upper)
        # A variable of its own lies above each |u|.
        hessian = 2 * (forced.T @ weight @ forced + np.kron(np.eye(steps), self.r))
        return Program(
            scipy.linalg.block_diag(hessian, 0 * inputs),
            np.repeat([0, self.fuel], steps * m),
            np.pad(2 * forced.T @ weight @ free, ((0, steps * m), (0, 0))),
            steps * m,
            np.block([[rows, 0 * rows], [inputs, inputs], [-inputs, inputs]]),
            np.pad(shifts, ((0, 2 * steps * m), (0, 0))),
            np.pad(lower, (0, 2 * steps * m)),
            np.pad(upper, (0, 2 * steps * m), constant_values=np.inf),
        )

    def optimal_input(self, x: Array) -> Array:
        """By Clarabel."""
        own, settings = self.program, clarabel.DefaultSettings()
        settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = (
            False,
            1e-13,
            1e-13,
            1e-13,
        )
        rooms = np.concatenate([own.upper - own.shifts @ x, own.shifts @ x - own.lower])
        rows, rooms = np.vstack([own.rows, -own.rows])[np.isfinite(rooms)], rooms[np.isfinite(rooms)]
        hessian, rows = scipy.sparse.csc_matrix(np.triu(own.hessian)), scipy.sparse.csc_matrix(rows)
        cones = [clarabel.NonnegativeConeT(len(rooms))]
        solution = clarabel.DefaultSolver(
            hessian, own.constant + own.slopes @ x, rows, rooms, cones, settings
        ).solve()
        if not str(solution.status).endswith("Solved"):
            raise ValueError(f"{self.name} has no plan from {x}")
        return np.array(solution.x[: len(self.u_min)])


def building() -> Problem:
    """Air, inner and outer walls, in steps of ten minutes. The price of heat swings twice a day."""
    a = np.array([[0.8511, 0.0541, 0.0707], [0.1293, 0.8635, 0.0055], [0.0989, 0.0032, 0.7541]])
    b, horizon, none = np.array([[0.35], [0.03], [0.02]]), 24, np.zeros((3, 3))
    limits = (
        np.array([0.0]),
        np.array([6.0]),
        np.array([15, -np.inf, -np.inf]),
        np.array([19, np.inf, np.inf]),
    )
    problem = Economic("building, price", horizon, a, b, none, none[:1, :1], *limits, none)
    random, x, visited = np.random.default_rng(1), np.array([17.0, 17.0, 8.0]), []
    prices = (
        1
        + 0.5 * np.sin(2 * np.pi * np.arange(STEPS + horizon) / 72)
        + random.uniform(0, 0.2, STEPS + horizon)
    )
    for step in range(STEPS):
        visited.append(np.concatenate([x, prices[step : step + horizon]]))
        x = a @ x + b @ problem.optimal_input(visited[-1]) + random.uniform(-0.05, 0.05, 3)
    return replace(problem, states=np.array(visited))
