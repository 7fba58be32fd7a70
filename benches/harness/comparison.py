"""The table of ctlc beside DAQP."""

from collections.abc import Iterable

import numpy as np

from . import Array, print_table
from .host import Measured


def print_comparison(results: Iterable[tuple[str, Array, Measured, Measured]]) -> None:
    """Each result is a name, the inputs to count errors from, ctlc's figures and DAQP's."""
    rows, ratios = [], []

    def both(values: Array) -> list[str]:
        pairs = values.reshape(2, 2)
        return [f"{mean:.1f} / {worst:.1f}" for mean, worst in pairs if np.isfinite(mean)]

    for name, inputs, *pair in results:
        ours, theirs = (
            [m.instructions.mean(), m.instructions.max(), m.mean_time, m.worst_time] for m in pair
        )
        ratios.append(
            np.array([b / a if np.isfinite(a) else np.nan for a, b in zip(ours, theirs, strict=True)])
        )
        rows.append(
            [
                name,
                f"{ours[0]:,.0f} / {ours[1]:,.0f}",
                *([f"{ours[2] / 1e3:.3g} / {ours[3] / 1e3:.3g}"] if np.isfinite(ours[2]) else []),
                *both(ratios[-1]),
                "{} ({})".format(*(f"{m.flash / 1e3:.1f}" for m in pair)),
                "{} ({})".format(*(f"{m.ram / 1e3:.1f}" for m in pair)),
                "{} ({})".format(*(f"{np.abs(m.inputs - inputs).max():.0e}" for m in pair)),
            ]
        )
    means = both(np.exp(np.log(ratios).mean(axis=0)))
    costs = ["instructions", "µs"][: len(means)]
    rows.append(["geometric mean", *[""] * len(means), *means, "", "", ""])
    header = [*costs, *(f"DAQP ÷ ctlc, {cost}" for cost in costs), "kB flash", "kB RAM", "input error"]
    print("Pairs are the mean and the worst step; DAQP's figures are in brackets.\n")
    print_table(["problem", *header], rows)
