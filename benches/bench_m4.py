"""As bench_mpc.py, in f32 on the Cortex-M4F."""

import sys

from harness import m4, problem
from harness.comparison import print_comparison

tasks = map(problem.load, sys.argv[1:] or problem.names())
print_comparison((task.name, task.optimal_inputs, *m4.measure(task)) for task in tasks)
