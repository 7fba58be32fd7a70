"""The generated MPC beside warm-started DAQP. Arguments name the problems to run; by default, all."""

import sys

from harness import host, problem
from harness.comparison import print_comparison

tasks = map(problem.load, sys.argv[1:] or problem.names())
print_comparison((task.name, task.optimal_inputs, *host.measure(task)) for task in tasks)
