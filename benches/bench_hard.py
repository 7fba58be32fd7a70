"""As bench_mpc.py, on unrelated states near the edge of feasibility."""

import sys

from harness import host, problem
from harness.comparison import print_comparison

tasks = (problem.load(name).hardened() for name in sys.argv[1:] or problem.names())
print_comparison((task.name, task.optimal_inputs, *host.measure(task)) for task in tasks)
