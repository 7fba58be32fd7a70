"""As bench_mpc.py, with each problem's states at three horizons."""

import sys
from dataclasses import replace

from harness import host, problem
from harness.comparison import print_comparison

tasks = (
    replace(task, name=f"{task.name}_{horizon}", horizon=horizon)
    for task in map(problem.load, sys.argv[1:] or ["double_integrator", "tanks"])
    for horizon in (10, 100, 300)
)
print_comparison((task.name, task.optimal_inputs, *host.measure(task)) for task in tasks)
