"""The design time of `iterative_lmi` on the crane of its paper, for each of the four disks."""

import json
import time

from harness import CTLC, ROOT, call, print_table


def design(case: int) -> list[str]:
    start = time.perf_counter()
    reply = call(CTLC, "design", "--json", ROOT / f"tests/cases/iterative_lmi/crane_case{case}.ctl")
    seconds, results = time.perf_counter() - start, json.loads(reply)["controllers"]["Steady"]["results"]
    return [f"{results['radius']:.3f}", f"{results['cost_bound']:.3f}", f"{seconds:.1f}"]


print_table(["radius", "cost bound", "seconds"], [design(case) for case in range(1, 5)])
