"""A step's instructions and flash, and the design's time, as the dead time grows."""

import csv
from dataclasses import dataclass

import numpy as np

from harness import CTLC, WORK, call, host, print_table
from harness.problem import STEPS, Problem
from harness.usage import usage

LIMITS = "require abs(u) <= 1;  require abs(x[2]) <= 1;"
GOALS = {
    "lqr": "",
    "lqg": "",
    "mpc, horizon 20": f"{LIMITS}  horizon 20;",
    "mpc, horizon 20 + dead time": f"{LIMITS}  horizon 20 + late;",
}


@dataclass(frozen=True)
class Servo(Problem):
    """Only the shapes of the matrices count. `horizon` is the dead time, and `method` a key of GOALS."""

    def model(self, precision: str) -> str:
        # The driver hands over a field `x`, which is the state or else its reading.
        z = "z" if self.method == "lqg" else "x"
        sensor = "noise v[2] ~ normal(0, 1e-4);  output x = z + v;" if z == "z" else ""
        return f"""
const late = {self.horizon};
plant Servo {{
    time discrete(0.01);  state {z}[2];  input u[1];  noise w ~ normal(0, 1e-4);
    next({z}) = [1, 0.01; 0, 0.98] * {z} + [0; 0.05] * (past(u, late) + w);  {sensor}
}}
controller Mpc for Servo {{
    observe x;  precision {precision};
    minimize quad({z}, diag(10, 1)) + quad(u, 0.1);  {GOALS[self.method]}
}}
scenario Move for Mpc {{ start {z} = [1; 0];  steps {STEPS}; }}
"""


def measure(method: str, late: int) -> str:
    name, none = f"dead_time_{list(GOALS).index(method)}_{late}", np.zeros((1, 2))
    folder = WORK / "host" / name
    folder.mkdir(parents=True, exist_ok=True)
    model, log = folder / "model.ctl", folder / "log.csv"
    servo = Servo(name, late, none, none, none, none, none, none, none, none, none, method)
    model.write_text(servo.model("f64"))
    seconds = usage("design", model).split(",")[0]
    call(CTLC, "simulate", model, "--csv", log)
    with log.open() as rows:
        np.array([[float(row["x[1]"]), float(row["x[2]"])] for row in csv.DictReader(rows)]).tofile(
            folder / "states.bin"
        )
    driver, objects = host.link(servo, "ctlc", folder)
    counts = host.instructions(driver, folder / "states.bin")
    flash, _ = host.footprint(objects, folder)
    return f"{counts.mean():,.0f} / {counts.max():,.0f}; {flash / 1000:.1f} kB; {seconds}"


LATE = (5, 50, 200)
print_table(
    ["method", *(f"{late} steps" for late in LATE)],
    [[method, *(measure(method, late) for late in LATE)] for method in GOALS],
)
