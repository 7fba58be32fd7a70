"""Reading and fitting ever longer logs, beside NumPy's `loadtxt` and `lstsq` on the same file."""

import re
import time
from pathlib import Path

import numpy as np

from harness import CTLC, ROOT, WORK, call, print_table
from harness.usage import usage

LENGTHS = [10_000, 100_000, 1_000_000]
PLACE = WORK / "logs"
EXAMPLES = {
    "data_output_lqr": "shaker",
    "bootstrap_lqg": "duct",
    "data_tube_mpc": "trolley",
    "chaos_mpc": "dryer",
    "stochastic_adp": "mixer",
}


def recorded(name: str, rows: int) -> Path:
    """The example with a log of this many rows."""
    text = (ROOT / f"examples/models/{name}.ctl").read_text()
    if name == "mixer":
        text = re.sub(r"method .*", "", re.sub(r"baseline .*", 'data "mixer.csv";', text))
        text += "scenario Record for Tanks { steps 1;  probe u ~ normal(0, 1); }"
    model, log = PLACE / f"{name}.ctl", PLACE / f"{name}.csv"
    model.write_text(re.sub(r"(?s)(scenario Record.*?steps) \d+", rf"\1 {rows}", text))
    log.write_text("d\n0\n")
    call(CTLC, "simulate", model, "--scenario", "Record", "--csv", log)
    return model


def peer(log: Path) -> str:
    start = time.perf_counter()
    values = np.loadtxt(log, delimiter=",", skiprows=1)
    np.linalg.lstsq(values[:-1, 1:], values[1:, 1:])
    return f"{time.perf_counter() - start:.2f} s"


def compare(method: str, name: str) -> list[str]:
    times = [usage("design", recorded(name, rows)) for rows in LENGTHS]
    log = PLACE / f"{name}.csv"
    return [f"`{method}`", *times, f"{log.stat().st_size / 2**20:.0f} MB", peer(log)]


PLACE.mkdir(parents=True, exist_ok=True)
header = ["method", *(f"{rows:,} rows" for rows in LENGTHS), "that file", "NumPy"]
print_table(header, [compare(method, name) for method, name in EXAMPLES.items()])
