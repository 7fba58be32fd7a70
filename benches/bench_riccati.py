"""ctlc's Riccati solver beside SciPy's, on Gaussian plants with n/5 inputs and unit weights."""

import json
import timeit

import numpy as np
import scipy.linalg

from harness import WORK, call, print_table


def compare(is_discrete: bool, n: int, repeats: int) -> list[str]:
    random = np.random.default_rng(n)
    a, b = random.normal(size=(n, n)) / np.sqrt(n), random.normal(size=(n, n // 5))
    q, r = np.eye(n), np.eye(n // 5)
    solve = scipy.linalg.solve_discrete_are if is_discrete else scipy.linalg.solve_continuous_are
    theirs = min(timeit.repeat(lambda: solve(a, b, q, r), number=1, repeat=repeats))
    file = WORK / "riccati.json"
    file.write_text(json.dumps([is_discrete, repeats, a.tolist(), b.tolist()]))
    ours = json.loads(
        call("cargo", "run", "--quiet", "--release", "--package=ctl-benches", "--bin=time_riccati", file)
    )
    p = solve(a, b, q, r)
    return [
        "discrete" if is_discrete else "continuous",
        str(n),
        f"{1e3 * ours['seconds']:.3g}",
        f"{1e3 * theirs:.3g}",
        f"{theirs / ours['seconds']:.1f}",
        f"{np.linalg.norm(np.reshape(ours['p'], (n, n)) - p) / np.linalg.norm(p):.0e}",
    ]


rows = [
    compare(is_discrete, n, repeats)
    for is_discrete in (True, False)
    for n, repeats in [(10, 300), (50, 40), (200, 6)]
]
print_table(["time", "n", "ctlc, ms", "SciPy, ms", "SciPy ÷ ctlc", "difference"], rows)
