"""A Markov-jump plant under box limits, with its tree of mode paths built independently of ctlc's."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from . import Array
from .problem import STEPS, Problem, Qp, literal


@dataclass(frozen=True)
class JumpProblem(Problem):
    """`a` and `b` have a matrix for each mode. A row of `states` ends with the mode, from 0."""

    transitions: Array = field(default_factory=lambda: np.eye(1))
    # The tree has every path up to this step, and each then goes on along its likeliest.
    branching: int = 1

    def plant(self) -> str:
        modes, n, m = self.b.shape
        a, b = ("{" + ", ".join(map(literal, matrices)) + "}[r]" for matrices in (self.a, self.b))
        return f"""
plant Plant {{
    time discrete;  state x[{n}];  input u[{m}];
    mode r in 1..{modes} ~ markov({literal(self.transitions)});
    next(x) = {a} * x + {b} * u;
}}
"""

    def aims(self) -> str:
        return f"""
    minimize quad(x, {literal(self.q)}) + quad(u, {literal(self.r)});
    require {literal(self.u_min)} <= u <= {literal(self.u_max)};
    require {literal(self.x_min)} <= x <= {literal(self.x_max)};
"""

    def model(self, precision: str) -> str:
        modes = len(self.transitions)
        nodes = sum(modes ** min(step, self.branching) for step in range(self.horizon))
        return f"""{self.plant()}
controller Mpc for Plant {{
    observe x, r;  horizon {self.horizon};  precision {precision};  method jump_mpc {{ nodes = {nodes}; }}
{self.aims()}}}
"""

    @property
    def observation(self) -> str:
        return f"Observation {{ x: core::array::from_fn(|i| x[i]), r: x[{self.a.shape[1]}] as usize + 1 }}"

    @cached_property
    def regulator(self) -> tuple[Array, Array]:
        """Each mode's gain, and its weight on a departure from that, by value iteration."""
        p = np.zeros_like(self.a)
        at, bt = self.a.transpose(0, 2, 1), self.b.transpose(0, 2, 1)
        for _ in range(5000):
            ahead = np.tensordot(self.transitions, p, 1)
            curvatures = self.r + bt @ ahead @ self.b
            gains = np.linalg.solve(curvatures, bt @ ahead @ self.a)
            p = self.q + at @ ahead @ (self.a - self.b @ gains)
            p = (p + p.transpose(0, 2, 1)) / 2
        return np.asarray(gains), np.asarray(curvatures)

    def tree(self, root: int) -> list[tuple[int, int, int, float]]:
        """Each node's parent, step, mode and probability, step by step."""
        nodes = [(-1, 0, root, 1.0)]
        for index, (_, step, mode, chance) in enumerate(nodes):
            row = self.transitions[mode]
            outcomes = list(enumerate(row)) if step < self.branching else [(int(row.argmax()), 1.0)]
            nodes += [(index, step + 1, j, chance * own) for j, own in outcomes if step + 1 < self.horizon]
        return nodes

    def tree_qp(self, root: int) -> Qp:
        _, n, m = self.b.shape
        gains, curvatures = self.regulator
        nodes = self.tree(root)
        size = len(nodes) * m
        signals = np.eye(size + n)
        bounded = np.isfinite(self.x_min) | np.isfinite(self.x_max)
        cost = np.zeros((size + n, size + n))
        following: list[Array] = []
        for index, (parent, _, mode, chance) in enumerate(nodes):
            x = following[parent] if index else signals[size:]
            u = signals[index * m : (index + 1) * m]
            departure = u + gains[mode] @ x
            cost += chance * departure.T @ curvatures[mode] @ departure
            following.append(self.a[mode] @ x + self.b[mode] @ u)
        limited = [signals[:size], *(x[bounded] for x in following)]
        rows, shifts = [row[:, :size] for row in limited], [row[:, size:] for row in limited]
        return self.whitened(cost[:size, :size], cost[:size, size:], rows, shifts)

    @cached_property
    def qps(self) -> list[Qp]:
        return [self.tree_qp(root) for root in range(len(self.transitions))]

    def locate(self, x: Array) -> tuple[Qp, Array]:
        return self.qps[int(x[-1])], x[:-1]

    def in_closed_loop(self, jump: Array) -> "JumpProblem":
        """With the states of its optimal loop under random modes, knocked by up to `jump` every 40 steps."""
        random, x, mode, visited = np.random.default_rng(1), np.zeros(len(jump)), 0, []
        for step in range(STEPS):
            if step % 40 == 0:
                x = x + jump * random.uniform(0.5, 1, len(x)) * random.choice([-1, 1], len(x))
            visited.append(np.append(x, mode))
            x = self.a[mode] @ x + self.b[mode] @ self.optimal_input(visited[-1])
            mode = int(random.choice(len(self.transitions), p=self.transitions[mode]))
        return replace(self, states=np.array(visited))


def sticky(modes: int, leaving: float, returning: float) -> Array:
    """The first mode is the sound one. A fault mostly lasts or ends, and seldom becomes another."""
    transitions = np.full((modes, modes), 0.01)
    transitions[0], transitions[:, 0] = leaving / (modes - 1), returning
    np.fill_diagonal(transitions, 0)
    return np.asarray(transitions + np.diag(1 - transitions.sum(axis=1)))


def masses(name: str, count: int, drives: list[list[float]], horizon: int) -> JumpProblem:
    """Masses on springs between two walls. `drives` has each mode's share of the force at each end."""
    stiffness = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    inputs = len(drives[0])
    forces = np.eye(count)[:, [0, -1][:inputs]]
    motion = np.zeros((2 * count + inputs, 2 * count + inputs))
    motion[:count, count : 2 * count] = np.eye(count)
    motion[count : 2 * count] = np.hstack([-stiffness, -0.1 * np.eye(count), forces])
    step = scipy.linalg.expm(0.4 * motion)[: 2 * count]
    a = np.array([step[:, : 2 * count]] * len(drives))
    b = np.array([step[:, 2 * count :] * shares for shares in drives])
    limit, free = np.full(inputs, 0.5), np.full(2 * count, np.inf)
    weights = (np.eye(2 * count), 0.2 * np.eye(inputs))
    transitions = sticky(len(drives), 0.08, 0.15)
    return JumpProblem(
        name, horizon, a, b, *weights, -limit, limit, -free, free, np.zeros(0), transitions=transitions
    )


def drive() -> JumpProblem:
    """A drive that may weaken, under a limit on its speed. The tree is whole."""
    a = np.array([[[1, 0.2], [0, 0.98]], [[1, 0.2], [0, 0.9]]])
    b = np.array([[[0], [0.2]], [[0], [0.08]]])
    force, speed = np.array([1.5]), np.array([np.inf, 0.8])
    weights = (np.diag([10.0, 1.0]), np.array([[0.1]]))
    limits = (-force, force, -speed, speed)
    return JumpProblem(
        "drive", 6, a, b, *weights, *limits, np.zeros(0), transitions=sticky(2, 0.08, 0.15), branching=6
    )


def problems() -> list[tuple[JumpProblem, Array]]:
    """Each with the size of its knocks."""
    return [
        (drive(), np.array([2.5, 0.0])),
        (masses("two_masses", 2, [[1], [0.5], [0.2]], 15), np.array([1.5, 1.5, 0, 0])),
        (masses("four_masses", 4, [[1, 1], [0.3, 1], [1, 0.3], [0, 1]], 10), np.repeat([1.0, 0.0], 4)),
    ]
