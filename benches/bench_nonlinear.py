"""Nonlinear MPC beside CasADi, its growth with the horizon, and a motor's current loop on the Cortex-M4F."""

import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np

from harness import CTLC, ROOT, WORK, Array, call, generated, host, m4, print_table
from harness.casadi_peer import Problem

CASES = ROOT / "tests" / "cases"
STEPS = 100


def cart_pole(x: ca.SX, u: ca.SX) -> ca.SX:
    sine, cosine = ca.sin(x[2]), ca.cos(x[2])
    a = (u + 0.2 * sine * (0.6 * x[3] ** 2 - 9.81 * cosine)) / (1 + 0.2 * sine**2)
    return ca.vertcat(x[1], a, x[3], (9.81 * sine - a * cosine) / 0.6)


def quadrotor(x: ca.SX, u: ca.SX) -> ca.SX:
    scalar, vector, rates, inertia = x[6], x[7:10], x[10:], ca.DM([0.008, 0.008, 0.014])
    up = ca.DM([0, 0, 1])
    thrust = ca.sum1(u) * (up + 2 * ca.cross(vector, ca.cross(vector, up) + scalar * up))
    torque = ca.vertcat(0.17 * (u[1] - u[3]), 0.17 * (u[2] - u[0]), 0.016 * (u[0] - u[1] + u[2] - u[3]))
    turning = 0.5 * ca.vertcat(-ca.dot(vector, rates), scalar * rates + ca.cross(vector, rates))
    return ca.vertcat(
        x[3:6], thrust - 9.81 * up, turning, (torque - ca.cross(rates, inertia * rates)) / inertia
    )


CART_POLE = Problem(
    rate=cart_pole,
    rest=(np.zeros(4), np.zeros(1)),
    q=np.array([20, 1, 10, 0.1]),
    r=np.array([0.05]),
    p=np.array(
        [
            [373.3778, 154.9293, 421.3798, 105.42],
            [154.9293, 98.2905, 277.0196, 69.9077],
            [421.3798, 277.0196, 917.8785, 220.0915],
            [105.42, 69.9077, 220.0915, 54.8841],
        ]
    ),
    input_limits=(-15, 15),
    state_limits=np.array([1.5, np.inf, np.inf, np.inf]),
    start=np.array([0.3, 0, 0.55, 0]),
)
WEIGHTS = np.repeat([10, 1, 5, 0.1], [3, 3, 4, 3])
PROBLEMS = {
    "cart_pole": CART_POLE,
    "cart_pole_swing_up": replace(CART_POLE, start=np.array([0, 0, 3.0, 0])),
    "quadrotor": Problem(
        rate=quadrotor,
        rest=(np.eye(13)[6], np.full(4, 2.4525)),
        q=WEIGHTS,
        r=np.full(4, 0.1),
        p=np.diag(10 * WEIGHTS),
        input_limits=(0, 5),
        state_limits=np.repeat([np.inf, 4], [10, 3]),
        start=np.array([2, -1.5, -1, 0, 0, 0, 0.9, 0.3, 0.1, 0.3, 0, 0, 0]),
    ),
}


def folder_for(name: str) -> Path:
    folder = WORK / "nonlinear" / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def own_loop(problem: Problem, model: Path) -> tuple[Array, float]:
    with subprocess.Popen(
        [CTLC, "run", model],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as run:

        def law(x: Array) -> Array:
            assert run.stdin and run.stdout
            print(json.dumps({"x": x.tolist()}), file=run.stdin, flush=True)
            return np.atleast_1d(json.loads(run.stdout.readline())["u"])

        return problem.closed_loop(law, STEPS)


def measured(problem: Problem, folder: Path, objects: list[Path], states: Array) -> host.Measured:
    driver = host.driver(
        objects, ["cc", f"-DSTATES={len(problem.q)}", f"-DINPUTS={len(problem.r)}"], folder / "driver"
    )
    states.tofile(folder / "states.bin")
    counts = host.instructions(driver, folder / "states.bin")
    whole, steps = host.run(driver, folder / "states.bin", int(np.clip(3e9 / counts.sum(), 3, 300)))
    return host.Measured(counts, steps[:, 1:], *host.footprint(objects, folder), whole / len(steps))


def own(problem: Problem, name: str, text: str) -> tuple[host.Measured, float]:
    """The figures, and the closed loop's cost."""
    folder, sizes = folder_for(name), (len(problem.q), len(problem.r))
    reply = "[command.u]" if sizes[1] == 1 else "command.u"
    generated.write(
        folder,
        text.replace("controller C ", "controller Mpc ").replace("for C ", "for Mpc "),
        "f64",
        sizes,
        ("Observation { x: *x }", reply),
    )
    states, cost = own_loop(problem, folder / "model.ctl")
    return measured(problem, folder, generated.compiled(folder), states), cost


def cells(figures: host.Measured) -> list[str]:
    counts = figures.instructions / 1000
    return [
        f"{counts.mean():,.0f}k / {counts.max():,.0f}k",
        f"{figures.mean_time / 1000:.1f}",
        f"{figures.flash / 1000:.0f} + {figures.ram / 1000:.0f}",
    ]


def beside_casadi() -> None:
    rows = []
    for name, problem in PROBLEMS.items():
        figures, cost = own(problem, name, (CASES / "nonlinear_mpc" / f"{name}.ctl").read_text())
        best = problem.closed_loop(problem.converged(), STEPS)[1]
        rows.append([name, "ctlc", *cells(figures), f"{100 * (cost / best - 1):+.2f}%"])
        folder = folder_for(f"{name}_casadi")
        compiler = ["cc", f"-DSTATES={len(problem.q)}", f"-DINPUTS={len(problem.r)}"]
        # A plan belongs to its own loop, so each solver is given the states that it leads to.
        states, cost = problem.closed_loop(problem.real_time(), STEPS)
        peer = measured(problem, folder, problem.generated(folder, compiler), states)
        rows.append(["", "CasADi", *cells(peer), f"{100 * (cost / best - 1):+.2f}%"])
    print_table(
        ["problem", "solver", "instructions, mean / worst", "µs", "kB of flash + RAM", "cost over IPOPT's"],
        rows,
    )


def over_horizons() -> None:
    text = (CASES / "nonlinear_mpc" / "cart_pole.ctl").read_text()
    rows = []
    for steps in (20, 40, 80, 160):
        figures, _ = own(CART_POLE, f"horizon_{steps}", text.replace("horizon 20", f"horizon {steps}"))
        rows.append([str(steps), f"{np.median(figures.instructions) / 1000:,.0f}k", *cells(figures)])
    print_table(["horizon", "instructions, median", "mean / worst", "µs", "kB of flash + RAM"], rows)


def motor() -> None:
    folder, model = folder_for("motor"), CASES / "jobs" / "motor_current.ctl"
    call(CTLC, "simulate", model, "--csv", folder / "log.csv")
    with (folder / "log.csv").open() as log:
        states = np.array(
            [
                [float(row[name]) for name in ("id", "iq", "speed", "goal[1]", "goal[2]")]
                for row in csv.DictReader(log)
            ]
        )
    observation = "Observation { id: x[0], iq: x[1], speed: x[2], goal: [x[3], x[4]] }"
    text = model.read_text().replace("controller C ", "controller Mpc ").replace("for C ", "for Mpc ")
    generated.write(folder, text, "f32", (5, 2), (observation, "[command.vd, command.vq]"))
    figures = m4.run(folder, m4.compiled(folder), states, 2)
    counts = figures.instructions
    print_table(
        ["Cortex-M4F", "instructions, mean / worst", "kB of flash + RAM"],
        [
            [
                "motor_current",
                f"{counts.mean():,.0f} / {counts.max():,.0f}",
                f"{figures.flash / 1000:.1f} + {figures.ram / 1000:.1f}",
            ]
        ],
    )


PARTS = {"casadi": beside_casadi, "horizon": over_horizons, "motor": motor}
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
