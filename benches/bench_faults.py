"""The cost of `jump_mpc` under random faults, beside `mpc` for the sound mode and clipped `jump_lqr`."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from harness import CTLC, WORK, Array, jump_problem, print_table
from harness.jump_problem import JumpProblem
from harness.problem import Problem

RUNS = 300
STEPS = 60


@contextmanager
def running(text: str) -> Iterator[subprocess.Popen[str]]:
    WORK.mkdir(parents=True, exist_ok=True)
    (path := WORK / "faults.ctl").write_text(text)
    pipe = subprocess.PIPE
    with subprocess.Popen([CTLC, "run", path], stdin=pipe, stdout=pipe, text=True) as process:
        yield process


def costs(task: JumpProblem, text: str, starts: Array, modes: Array) -> tuple[Array, float]:
    """Of each run, and the share of runs that break a limit on the state."""
    totals, broken = np.zeros(RUNS), np.zeros(RUNS)
    with running(text) as process:
        assert process.stdin and process.stdout
        for run, x in enumerate(starts):
            for mode in modes[run].astype(int).tolist():
                shown = {"x": x.tolist()} | ({"r": mode + 1} if "observe x, r" in text else {})
                print(json.dumps(shown), file=process.stdin, flush=True)
                u = np.clip(json.loads(process.stdout.readline())["u"], task.u_min, task.u_max)
                totals[run] += x @ task.q @ x + u @ task.r @ u
                x = task.a[mode] @ x + task.b[mode] @ u
                broken[run] += np.any((x < task.x_min - 1e-6) | (x > task.x_max + 1e-6))
    return totals, float(np.mean(broken > 0))


def compare(task: JumpProblem, jump: Array) -> list[str]:
    """All get the same starts and the same faults."""
    random = np.random.default_rng(1)
    starts = jump * random.uniform(0.5, 1, (RUNS, len(jump))) * random.choice([-1, 1], (RUNS, len(jump)))
    modes = np.zeros((RUNS, STEPS))
    for run, step in np.ndindex(RUNS, STEPS - 1):
        modes[run, step + 1] = random.choice(len(task.a), p=task.transitions[int(modes[run, step])])
    cost = task.aims().strip().splitlines()[0]
    texts = [
        task.model("f64"),
        Problem.model(replace(task, a=task.a[0], b=task.b[0]), "f64"),
        f"{task.plant()} controller Lqr for Plant {{ observe x, r; {cost} }}",
    ]
    (ours, broken), *others = (costs(task, text, starts, modes) for text in texts)

    def beside(theirs: Array, broken: float) -> str:
        excess = 100 * (theirs - ours) / ours.mean()
        return f"{excess.mean():+.1f} ± {excess.std() / np.sqrt(RUNS):.1f}%; {broken:.0%}"

    return [task.name, f"{ours.mean():.1f}; {broken:.0%}", *(beside(*other) for other in others)]


print_table(
    ["problem", "`jump_mpc`", "`mpc` for the sound mode", "`jump_lqr`, clipped"],
    [compare(*problem) for problem in jump_problem.problems()],
)
