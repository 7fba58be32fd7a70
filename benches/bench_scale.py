"""Designing and building with each method at the examples' size, and at ten times that in one direction."""

import sys

import numpy as np

from harness import CTLC, WORK, Array, call, print_table
from harness.usage import usage

PLACE = WORK / "scale"
# States, steps of the horizon, and modes.
USUAL = {"n": 2, "N": 10, "M": 2}
TITLES = {"n": "20 states", "N": "horizon 100", "M": "20 modes"}

STEP = "time discrete; next(x) = A * x + B * u"
FLOW = "time continuous; der(x) = (A - eye(n)) * x + B * u"
NOISE = "noise w[n] ~ normal(0, 1e-4);"
SENSOR = "noise v[m] ~ normal(0, 1e-4); output y = C * x + v;"
MODE = "mode r in 1..M ~ markov(T); time discrete; next(x) = A * x + G[r] * B * u;"
OPEN = "unknown F[n, n], H[n, m]; time discrete; next(x) = F * x + H * u"
COST = "minimize quad(x, 1) + quad(u, 1);"
LIMIT = "require abs(u) <= 2;"
CHANCE = "horizon N; require prob(x[1] <= 1) >= 0.9;"
START = "initial x ~ normal(0.1, 1e-4);"
LOG = 'data "log.csv";'

# The plant, the controller, and for a method that learns from a log, the plant that is recorded.
MODELS = {
    "lqr": (f"{STEP};", f"observe x; {COST}"),
    "lqg": (f"{NOISE} {SENSOR} {STEP} + w;", f"observe y; {COST}"),
    "hinf": (f"disturbance d[n]; {FLOW} + d;", "observe x; minimize gain(d, [x; u]);"),
    "mpc": (f"{STEP};", f"observe x; {COST} horizon N; {LIMIT} require abs(x) <= 5;"),
    "jump_lqr": (MODE, f"observe x, r; {COST}"),
    "robust_jump_mpc": (MODE, f"observe x, r; {COST} {LIMIT} initial x = 0.1, r = 1;"),
    "multistep_jump_mpc": (MODE, f"observe x, r; {COST} {LIMIT} initial x = 0.1;"),
    "delay_jump_regulator": (
        "delay d in 1..2 ~ random_walk(1); " + MODE.replace("A * x", "A * x + 0.05 * past(x, d)"),
        f"observe x, r, d; {COST}",
    ),
    "hidden_mode_compensator": (f"{SENSOR} {MODE}", f"observe y; {COST} horizon N; {START} initial r = 1;"),
    "stochastic_tube_mpc": (
        f"noise w[n] ~ uniform(-0.002, 0.002); {STEP} + w;",
        f"observe x; {COST} {CHANCE} {LIMIT}",
    ),
    "saturated_tube_mpc": (
        f"noise w[n] ~ normal(0, 1e-6); {STEP} + w;",
        f"observe x; {COST} {CHANCE} {LIMIT}",
    ),
    "output_stochastic_mpc": (f"{NOISE} {SENSOR} {STEP} + w;", f"observe y; {COST} {CHANCE} {START}"),
    "covariance_mpc": (f"{NOISE} {STEP} + w;", f"observe x; {COST} {CHANCE}"),
    "covariance_steering": (
        f"{NOISE} {STEP} + w;",
        f"observe x; {COST} horizon N; {START} final mean(x[1]) == 0; final cov(x[1]) <= 2e-4;",
    ),
    "field_steering": (
        f"field f ~ gaussian(0, |a, b| 1e-4 * exp(-(a - b)^2)); {FLOW} + ones(n, 1) * f(x[1]);",
        f"observe x; {COST} sample 0.1; horizon N; {START} final mean(x[1]) == 0;",
    ),
    "iterative_lmi": (f"param g in [0.9, 1.1]; {NOISE} {SENSOR} {STEP} * g + w;", f"observe y; {COST}"),
    "lipschitz_observer": (
        f"output y = C * x; {FLOW} + 0.01 * ones(n, 1) * sin(x[1]);",
        "observe y; sample 0.01;",
    ),
    "mixed_h2_hinf": (
        f"{NOISE} {FLOW} + w;",
        "observe x; minimize quad([x; u], 1); require gain(w, [x; u]) <= 50;",
    ),
    "bootstrap_lqg": (
        f"unknown J[m, n], W[n, n], V[m, m]; noise w[n] ~ moments(0, W); noise v[m] ~ moments(0, V);"
        f"output y = J * x + v; {OPEN} + w;",
        f"observe y; {LOG} minimize quad(y, 1) + quad(u, 1);",
        f"{NOISE} {SENSOR} {STEP} + w;",
    ),
    "data_tube_mpc": (
        f'unknown E[n, 1]; noise d ~ samples("log.csv") in box(-0.01, 0.01); {OPEN} + E * d;',
        f"observe x; {LOG} {COST} {CHANCE} {LIMIT} require abs(x) <= 5;",
        f"noise d ~ uniform(-0.01, 0.01); {STEP} + ones(n, 1) * d;",
    ),
    "stochastic_adp": (
        f"{NOISE} {OPEN} + w;",
        f"observe x; {LOG} {COST}",
        f"noise w[n] ~ normal(0, 1); {STEP} + w;",
    ),
    "learning_lq": (
        "unknown F[n, n] near A, H[n, m] near B; time discrete; next(x) = F * x + H * u;",
        f"observe x; {COST} initial x = 1; trial N; horizon N;",
    ),
    "mean_field_game": (
        f"population 50; {NOISE} {FLOW} + 0.01 * average(x) + w;",
        f"observe x; {COST} discount 0.2; {START} sample 0.01;",
    ),
}


def literal(matrix: Array) -> str:
    return str(matrix.tolist())


def constants(sizes: dict[str, int]) -> str:
    """A seeded, stable plant with an input and an output for every five states."""
    states, modes, random = sizes["n"], sizes["M"], np.random.default_rng(0)
    inputs = max(1, states // 5)
    drift = random.normal(size=(states, states))
    values = {
        **sizes,
        "m": inputs,
        "A": literal(0.8 * drift / max(abs(np.linalg.eigvals(drift)))),
        "B": literal(random.normal(size=(states, inputs))),
        "C": literal(random.normal(size=(inputs, states))),
        # A mode stays, or moves to the next; the later ones weaken the input.
        "T": literal(0.75 * np.eye(modes) + 0.25 * np.roll(np.eye(modes), 1, axis=1)),
        "G": "{" + ", ".join(map(str, np.linspace(1, 0.5, modes))) + "}",
    }
    return "".join(f"const {name} = {value};\n" for name, value in values.items())


def measure(method: str, sizes: dict[str, int]) -> str:
    plant, controller, *recorded = MODELS[method]
    model, head = PLACE / f"{method}.ctl", constants(sizes) + "plant P { state x[n]; input u[m]; "
    for truth in recorded:
        model.write_text(f"{head}{truth} }} scenario S for P {{ steps 50000; probe u ~ normal(0, 1); }}")
        call(CTLC, "simulate", model, "--csv", PLACE / "log.csv")
    model.write_text(f"{head}{plant} }}\ncontroller K for P {{ {controller} method {method}; }}")
    return usage("build", model, "-o", PLACE / "crate", most_seconds=300)


def row(method: str) -> list[str]:
    text = " ".join(MODELS[method])
    matters = {"n": True, "N": "horizon N" in text, "M": "1..M" in text}
    larger = [measure(method, USUAL | {key: 10 * USUAL[key]}) if matters[key] else "" for key in TITLES]
    return [f"`{method}`", measure(method, USUAL), *larger]


PLACE.mkdir(parents=True, exist_ok=True)
print_table(["method", "usual", *TITLES.values()], [row(method) for method in sys.argv[1:] or MODELS])
