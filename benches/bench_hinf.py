"""`hinf` by Riccati equations beside a bisection on SciPy's solver, on Gaussian plants."""

import json
import time
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from harness import CTLC, WORK, Array, call, print_table

BISECTED = 1.001


@dataclass(frozen=True)
class Plant:
    """der(x) = Ax + Bu + Ew, with z = [Cx; u] and y = Gx + v. Each has n/5 entries."""

    a: Array
    b: Array
    e: Array
    c: Array
    g: Array

    def model(self, observed: str) -> str:
        n, m = self.b.shape
        return f"""
plant P {{
    time continuous;  state x[{n}];  input u[{m}];  disturbance w[{m}], v[{m}];
    der(x) = {self.a.tolist()} * x + {self.b.tolist()} * u + {self.e.tolist()} * w;
    output z = [{self.c.tolist()} * x; u];  output y = {self.g.tolist()} * x + v;
}}
controller C for P {{ observe {observed};  minimize gain([w; v], z); }}
"""

    def has_law(self, level: float, observed: str) -> bool:
        """By the conditions of Doyle, Glover, Khargonekar and Francis."""
        x = game(self.a, self.b, self.e / level, self.c)
        if x is None or observed == "x":
            return x is not None
        y = game(self.a.T, self.g.T, self.c.T / level, self.e.T)
        return y is not None and bool(np.abs(np.linalg.eigvals(x @ y)).max() < level**2)


def game(a: Array, b: Array, e: Array, c: Array) -> Array | None:
    signs = np.diag([1.0] * b.shape[1] + [-1.0] * e.shape[1])
    try:
        p: Array = scipy.linalg.solve_continuous_are(a, np.hstack([b, e]), c.T @ c, signs)
    except np.linalg.LinAlgError:
        return None
    residual = a.T @ p + p @ a - p @ (b @ b.T - e @ e.T) @ p + c.T @ c
    is_solved = np.linalg.norm(residual) < 1e-6 * np.linalg.norm(p)
    return p if is_solved and np.linalg.eigvals(a - b @ b.T @ p).real.max() < 0 else None


def infimum(plant: Plant, observed: str) -> float:
    low, high = 0.1, 1e5
    while high > BISECTED * low:
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if plant.has_law(middle, observed) else (middle, high)
    return high


def compare(n: int, observed: str) -> list[str]:
    random, m = np.random.default_rng(n), n // 5
    a = random.normal(size=(n, n)) / np.sqrt(n)
    b, e, c, g = (random.normal(size=shape) for shape in [(n, m), (n, m), (m, n), (m, n)])
    plant, file = Plant(a, b, e, c, g), WORK / "hinf.ctl"
    file.write_text(plant.model(observed))
    start = time.perf_counter()
    results = json.loads(call(CTLC, "design", "--json", file))["controllers"]["C"]["results"]
    middle = time.perf_counter()
    least = infimum(plant, observed)
    end = time.perf_counter()
    return [
        "the state" if observed == "x" else "outputs",
        str(n),
        f"{middle - start:.2f}",
        f"{end - middle:.2f}",
        f"{results['gain'] / least:.4f}",
        str(results.get("order", "")),
    ]


WORK.mkdir(parents=True, exist_ok=True)
print_table(
    ["from", "n", "ctlc, s", "SciPy, s", "gain ÷ infimum", "order"],
    [compare(n, observed) for observed in "xy" for n in (15, 30, 50, 100)],
)
