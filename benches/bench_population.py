"""The time to simulate ever larger populations, beside a vectorised Euler scheme in NumPy."""

import json
import re
import time

import numpy as np

from harness import CTLC, ROOT, WORK, call, print_table

STEPS, PERIOD = 120, 0.05


def peer(members: int, own: float, mean: float) -> float:
    """The cost of examples/models/heaters.ctl, with as many substeps as ctlc has pushes of the noise."""
    random = np.random.default_rng(0)
    x, predicted, cost, part = random.normal(-2, 0.5, members), -2.0, 0.0, PERIOD / 4
    for step in range(STEPS):
        u = -own * x - (mean - own) * predicted
        cost += PERIOD * np.exp(-0.2 * step * PERIOD) * np.mean(4 * (x - 0.5 * x.mean()) ** 2 + u**2)
        for _ in range(4):
            x = x + part * (-0.5 * x + 0.3 * x.mean() + u) + random.normal(0, np.sqrt(0.02 * part), members)
        predicted *= np.exp((-0.2 - mean) * PERIOD)
    return float(cost)


def compare(members: int) -> list[str]:
    text, model = (ROOT / "examples/models/heaters.ctl").read_text(), WORK / "population.ctl"
    model.write_text(re.sub(r"population \d+", f"population {members}", text).replace("runs 10;", ""))
    gains = json.loads(call(CTLC, "design", "--json", model))["controllers"]["Heat"]["results"]
    start = time.perf_counter()
    outcome = json.loads(call(CTLC, "simulate", "--json", model))["scenarios"]["Morning"]
    middle = time.perf_counter()
    cost = peer(members, gains["K1"][0][0], gains["K2"][0][0])
    ours, theirs = middle - start, time.perf_counter() - middle
    costs = f"{outcome['cost']['mean']:.3f} ({cost:.3f})"
    return [f"{members:,}", f"{ours:.3f}", f"{1e6 * ours / members / STEPS:.2f}", f"{theirs:.3f}", costs]


header = ["members", "ctlc, s", "µs a member and step", "NumPy, s", "cost (NumPy's)"]
print_table(header, [compare(members) for members in (100, 1000, 10_000, 100_000)])
