"""`jump_mpc` beside warm-started DAQP on the same tree. With the argument `m4`, in f32 on the Cortex-M4F."""

import sys

from harness import host, jump_problem, m4
from harness.comparison import print_comparison

measure = m4.measure if sys.argv[1:] == ["m4"] else host.measure
tasks = (task.in_closed_loop(jump) for task, jump in jump_problem.problems())
print_comparison((task.name, task.optimal_inputs, *measure(task)) for task in tasks)
