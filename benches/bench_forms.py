"""Blocks, a round limit and economic costs, beside warm-started DAQP."""

from dataclasses import replace

import numpy as np

from harness import host
from harness.comparison import print_comparison
from harness.forms import Economic, Shaped, building
from harness.problem import Problem, load


def blocked(problem: Problem) -> Problem:
    return Shaped(**vars(replace(problem, name="rendezvous, blocks")), blocks=(1, 1, 2, 4, 4, 8))


def rounded(problem: Problem) -> Problem:
    box = np.full(2, 2.5)
    return Shaped(**vars(replace(problem, name="tanks, round", u_min=-box, u_max=box)), radius=2.5)


def thrifty(problem: Problem) -> Problem:
    return Economic(**vars(replace(problem, name="tanks, fuel")), fuel=1.0)


tasks = [load("rendezvous", blocked), load("tanks", rounded), building(), load("tanks", thrifty)]
print_comparison((task.name, task.optimal_inputs, *host.measure(task)) for task in tasks)
