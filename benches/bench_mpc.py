"""The generated MPC beside warm-started DAQP. Arguments name the problems to run; by default, all."""

import sys

import numpy as np

from harness import ROOT, host, print_table, problem


def main() -> None:
    names = sys.argv[1:] or sorted(path.stem for path in (ROOT / "benches" / "problems").glob("*.json"))
    figures, ratios = [], []
    for name in names:
        task = problem.load(name)
        speeds = []
        for solver, measured in zip(("ctlc", "DAQP"), host.measure(task), strict=True):
            counts = measured.instructions
            speeds.append(np.array([counts.mean(), counts.max(), measured.mean_time, measured.worst_time]))
            figures.append(
                [
                    name,
                    solver,
                    f"{counts.mean():,.0f} / {counts.max():,.0f}",
                    f"{measured.mean_time / 1e3:.3g} / {measured.worst_time / 1e3:.3g}",
                    f"{np.abs(measured.inputs - task.optimal_inputs).max():.0e}",
                    f"{measured.flash / 1e3:.1f} / {measured.ram / 1e3:.1f}",
                ]
            )
        ratios.append(speeds[1] / speeds[0])
    print_table(
        [
            "problem",
            "solver",
            "instructions, mean / worst",
            "µs, mean / worst",
            "input error",
            "kB flash / RAM",
        ],
        figures,
    )
    ratios.append(np.exp(np.log(ratios).mean(axis=0)))
    rows = [
        [name, *(f"{value:.2f}" for value in row)]
        for name, row in zip([*names, "geometric mean"], ratios, strict=True)
    ]
    print_table(
        ["DAQP ÷ ctlc", "instructions, mean", "instructions, worst", "time, mean", "time, worst"], rows
    )


main()
