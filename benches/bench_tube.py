"""A step of each tube method beside one of `mpc` on the same plant, cost, horizon and limits."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np

from harness import CTLC, WORK, host, print_table, problem
from harness.problem import Problem

NOISE = 1e-4
STEPS = 40


def closed_loop(task: Problem, method: str, share: float) -> Problem | None:
    """With the states of its own loop from `share` of the problem's start; `None` if a step has no plan."""
    task = replace(task, name=f"{task.name}_{method}", method=method, noise=NOISE)
    WORK.mkdir(parents=True, exist_ok=True)
    (path := WORK / "tube.ctl").write_text(task.model("f64"))
    random, x, visited = np.random.default_rng(1), share * task.states[0], []
    with subprocess.Popen(
        [CTLC, "run", path], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as run:
        assert run.stdin and run.stdout
        for _ in range(STEPS):
            visited.append(x)
            print(json.dumps({"x": x.tolist()}), file=run.stdin, flush=True)
            reply = json.loads(run.stdout.readline())
            if reply["status"] != "optimal":
                return None
            x = task.a @ x + task.b @ reply["u"] + NOISE * random.uniform(-1, 1, len(x))
    return replace(task, states=np.array(visited))


def compare(task: Problem, method: str) -> list[str]:
    """From the furthest starts that both can plan from: a tube must also reach its terminal set."""
    # The saturated tube keeps some of each input for its feedback, so the plain plan goes without that too.
    spare = 0.2 * np.minimum(-task.u_min, task.u_max) * (method == "saturated_tube_mpc")
    plain_task = replace(task, u_min=task.u_min + spare, u_max=task.u_max - spare)
    for share in 0.8 ** np.arange(20):
        if (tube := closed_loop(task, method, share)) and (nominal := closed_loop(plain_task, "mpc", share)):
            ours, plain = host.side_by_side((tube, "ctlc"), (nominal, "ctlc"))
            counts = [(figures.instructions.mean(), figures.instructions.max()) for figures in (ours, plain)]
            return [
                task.name,
                f"`{method}`",
                f"{share:.2f}",
                *(f"{mean:,.0f} / {worst:,.0f}" for mean, worst in counts),
                " / ".join(f"{ratio:.2f}" for ratio in np.divide(counts[0], counts[1])),
                f"{ours.mean_time / plain.mean_time:.2f}",
            ]
    sys.exit(f"{method} has no plan for {task.name}")


tasks = [
    problem.load(name) for name in sys.argv[1:] or ["afti16", "double_integrator", "rendezvous", "tanks"]
]
pairs = [(task, "stochastic_tube_mpc") for task in tasks]
pairs += [
    (replace(task, a=task.a * min(1, 0.98 / radius)), "saturated_tube_mpc")
    for task in tasks
    if (radius := np.abs(np.linalg.eigvals(task.a)).max()) < 1.01
]
print_table(
    ["problem", "method", "start", "instructions", "of `mpc`", "ratio", "ratio of time"],
    [compare(*pair) for pair in pairs],
)
