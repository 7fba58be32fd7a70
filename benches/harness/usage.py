"""The time and the peak memory of one call of ctlc."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from . import CTLC


def usage(*arguments: str | Path, most_seconds: float = 600) -> str:
    """As a cell of a table. Any refusal but that of a size limit ends the benchmark."""
    with tempfile.TemporaryFile("w+") as errors:
        start, peak = time.perf_counter(), 0
        process = subprocess.Popen([CTLC, *arguments], stdout=subprocess.DEVNULL, stderr=errors)
        # A child's own maximum would count this process's memory, which it starts as a copy of.
        while process.poll() is None:
            found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            peak = int(found[1]) if found else peak
            if time.perf_counter() - start > most_seconds:
                process.kill()
                return f"over {most_seconds:.0f} s"
            time.sleep(0.001)
        cost = f"{time.perf_counter() - start:.2f} s, {peak / 1024:.0f} MB"
        errors.seek(0)
        message = errors.read()
    if process.returncode != 0 and "ctl::limit" not in message:
        sys.exit(f"{arguments} failed:\n{message}")
    return cost if process.returncode == 0 else f"*refused*, {cost}"
