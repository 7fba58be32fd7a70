"""A box-constrained regulation problem, with the states that every solver is given in turn."""

import json
from dataclasses import dataclass

import numpy as np

from . import ROOT, Array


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
    optimal_inputs: Array

    def model(self, precision: str) -> str:
        """The problem as a .ctl file. The terminal cost is the default, the LQR cost-to-go."""
        n, m = self.b.shape
        return f"""
plant Plant {{
    time discrete;  state x[{n}];  input u[{m}];
    next(x) = {literal(self.a)} * x + {literal(self.b)} * u;
}}
controller Mpc for Plant {{
    observe x;  horizon {self.horizon};  precision {precision};
    minimize quad(x, {literal(self.q)}) + quad(u, {literal(self.r)});
    require {literal(self.u_min)} <= u <= {literal(self.u_max)};
    require {literal(self.x_min)} <= x <= {literal(self.x_max)};
}}
"""


def literal(matrix: Array) -> str:
    return "[" + "; ".join(", ".join(map(repr, row)) for row in np.atleast_2d(matrix).tolist()) + "]"


def load(name: str) -> Problem:
    data = json.loads((ROOT / "benches" / "problems" / f"{name}.json").read_text())

    def array(key: str) -> Array:
        return np.array(data[key], dtype=np.float64)

    def bounds(key: str, absent: float) -> Array:
        return np.array([absent if bound is None else bound for bound in data[key]], dtype=np.float64)

    return Problem(
        name,
        data["horizon"],
        array("A"),
        array("B"),
        array("Q"),
        array("R"),
        bounds("u_min", -np.inf),
        bounds("u_max", np.inf),
        bounds("x_min", -np.inf),
        bounds("x_max", np.inf),
        array("x0"),
        array("u0"),
    )
