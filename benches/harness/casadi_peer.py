"""CasADi on a nonlinear problem: IPOPT to convergence, and the C code that it generates for one SQP step."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from . import Array, call

HORIZON = 20
PERIOD = 0.05

WRAPPER = """
#include <string.h>
#include "peer.c"

static double plan[PLAN], multipliers[PLAN + GAPS];
static int is_warm;

void bench_reset(void) { is_warm = 0; memset(multipliers, 0, sizeof multipliers); }

void bench_step(const double *x, double *u) {
    static const double usual[INPUTS] = {USUAL};
    static const double *arguments[peer_SZ_ARG];
    static double *results[peer_SZ_RES], work[peer_SZ_W], next[PLAN], next_multipliers[PLAN + GAPS];
    static casadi_int indices[peer_SZ_IW];
    const int stride = STATES + INPUTS;
    if (is_warm) memmove(plan, plan + stride, (PLAN - stride) * sizeof(double));
    else for (int i = 0; i < PLAN; i++)
        plan[i] = i % stride < STATES ? x[i % stride] : usual[i % stride - STATES];
    is_warm = 1;
    arguments[0] = x, arguments[1] = plan, arguments[2] = multipliers;
    results[0] = next, results[1] = next_multipliers;
    peer(arguments, results, indices, work, 0);
    memcpy(plan, next, sizeof plan);
    memcpy(multipliers, next_multipliers, sizeof multipliers);
    memcpy(u, plan + STATES, sizeof usual);
}
"""


@dataclass(frozen=True)
class Problem:
    """The cost sums e'Qe + v'Rv and a last e'Pe, in the errors from `rest`. State limits are symmetric."""

    rate: Callable[[ca.SX, ca.SX], ca.SX]
    rest: tuple[Array, Array]
    q: Array
    r: Array
    p: Array
    input_limits: tuple[float, float]
    state_limits: Array
    start: Array

    def step(self) -> ca.Function:
        """One step of the classical Runge-Kutta rule, which is both the plant and the model."""
        x, u = ca.SX.sym("x", len(self.q)), ca.SX.sym("u", len(self.r))
        k1 = self.rate(x, u)
        k2 = self.rate(x + PERIOD / 2 * k1, u)
        k3 = self.rate(x + PERIOD / 2 * k2, u)
        k4 = self.rate(x + PERIOD * k3, u)
        return ca.Function("step", [x, u], [x + PERIOD / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])

    def stage_cost(self, x: ca.SX, u: ca.SX) -> ca.SX:
        return ca.dot(self.q, (x - self.rest[0]) ** 2) + ca.dot(self.r, (u - self.rest[1]) ** 2)

    def closed_loop(self, law: Callable[[Array], Array], steps: int) -> tuple[Array, float]:
        """The states, and the cost."""
        step, states, cost = self.step(), [self.start], 0.0
        for _ in range(steps):
            u = law(states[-1])
            cost += float(self.stage_cost(ca.SX(states[-1]), ca.SX(u)))
            states.append(step(states[-1], u).full().ravel())
        return np.array(states[:-1]), cost

    def shooting(self) -> tuple[dict[str, Any], Array, Array]:
        """The program over x0, u0, x1, ..., and its variables' bounds. Its parameter is the first state."""
        n, m, step = len(self.q), len(self.r), self.step()
        plan, first = ca.SX.sym("plan", HORIZON * (n + m) + n), ca.SX.sym("first", n)
        states = [plan[k * (n + m) : k * (n + m) + n] for k in range(HORIZON + 1)]
        inputs = [plan[k * (n + m) + n : (k + 1) * (n + m)] for k in range(HORIZON)]
        cost = sum(map(self.stage_cost, states, inputs)) + ca.bilin(self.p, states[-1] - self.rest[0])
        gaps = [
            states[0] - first,
            *(step(x, u) - y for x, u, y in zip(states, inputs, states[1:], strict=False)),
        ]
        lower, upper = (
            np.concatenate(
                [np.full(n, sign * np.inf), *[np.full(m, end), sign * self.state_limits] * HORIZON]
            )
            for sign, end in zip((-1, 1), self.input_limits, strict=True)
        )
        return {"x": plan, "p": first, "f": cost, "g": ca.vertcat(*gaps)}, lower, upper

    def converged(self) -> Callable[[Array], Array]:
        """IPOPT's law, each solve from the last one's plan a step on."""
        program, lower, upper = self.shooting()
        quiet: dict[str, Any] = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
        solver, n, m = ca.nlpsol("converged", "ipopt", program, quiet), len(self.q), len(self.r)
        plan = np.tile(np.concatenate([self.start, self.rest[1]]), HORIZON + 1)[:-m]

        def law(x: Array) -> Array:
            found: Array = solver(x0=plan, p=x, lbx=lower, ubx=upper, lbg=0, ubg=0)["x"].full().ravel()
            plan[: -(n + m)], plan[-(n + m) :] = found[n + m :], found[-(n + m) :]
            return found[n : n + m]

        return law

    def iteration(self) -> ca.Function:
        """One Gauss-Newton step with qrqp: from the state, a plan and its multipliers to the next two."""
        program, lower, upper = self.shooting()
        factor, multipliers = ca.SX.sym("factor"), ca.SX.sym("multipliers", program["g"].numel())
        hessian = factor * ca.hessian(program["f"], program["x"])[0]
        silent = {"print_header": False, "print_iter": False, "print_info": False, "error_on_fail": False}
        options: dict[str, Any] = {
            "hess_lag": ca.Function("hessian", [program["x"], program["p"], factor, multipliers], [hessian]),
            "qpsol": "qrqp",
            "qpsol_options": silent,
            "max_iter": 1,
            "max_iter_ls": 0,
            **dict.fromkeys(["print_header", "print_iteration", "print_status", "print_time"], False),
        }
        solver = ca.nlpsol("iteration", "sqpmethod", program, options)
        size, gaps = len(lower), multipliers.numel()
        x, plan, both = ca.MX.sym("x", len(self.q)), ca.MX.sym("plan", size), ca.MX.sym("both", size + gaps)
        found = solver(
            x0=plan, p=x, lbx=lower, ubx=upper, lbg=0, ubg=0, lam_x0=both[:size], lam_g0=both[size:]
        )
        # The signs of the multipliers are qrqp's first working set, so they move on with the plan.
        n, stride, on_bounds = len(self.q), len(self.q) + len(self.r), found["lam_x"]
        shifted = ca.vertcat(
            ca.DM.zeros(n),
            on_bounds[stride + n :],
            on_bounds[-stride:],
            found["lam_g"][n:],
            found["lam_g"][-n:],
        )
        return ca.Function("peer", [x, plan, both], [found["x"], shifted])

    def real_time(self) -> Callable[[Array], Array]:
        """The law of `generated`."""
        iteration, n, m = self.iteration(), len(self.q), len(self.r)
        plan = np.tile(np.concatenate([self.start, self.rest[1]]), HORIZON + 1)[:-m]
        multipliers = np.zeros(iteration.numel_in(2))

        def law(x: Array) -> Array:
            parts: list[Array] = [part.full().ravel() for part in iteration(x, plan, multipliers)]
            found, multipliers[:] = parts
            plan[: -(n + m)], plan[-(n + m) :] = found[n + m :], found[-(n + m) :]
            return found[n : n + m]

        return law

    def generated(self, folder: Path, compiler: list[str]) -> list[Path]:
        """An object that defines `bench_reset` and `bench_step`: that iteration, from the shifted plan."""
        iteration = self.iteration()
        size, gaps = iteration.numel_in(1), iteration.numel_in(2) - iteration.numel_in(1)
        code = ca.CodeGenerator("peer.c", {"with_header": True})
        code.add(iteration)
        code.generate(f"{folder}/")
        (folder / "peer_step.c").write_text('#include "peer.h"' + WRAPPER)
        sizes = [f"-DPLAN={size}", f"-DGAPS={gaps}", f"-DUSUAL={','.join(map(str, self.rest[1]))}"]
        call(
            *compiler,
            *sizes,
            "-O2",
            "-ffunction-sections",
            "-fdata-sections",
            "-c",
            "peer_step.c",
            cwd=folder,
        )
        return [folder / "peer_step.o"]
