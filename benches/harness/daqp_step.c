/* One MPC step through DAQP's least-distance solver. The working set and its factors last from call to call.
 * Under several modes, the last entry of x is the mode, from 0. */
#include "daqp.h"

#include "daqp_data.h"

static c_float lam[VARIABLES + 1], lam_star[VARIABLES + 1], pivots[VARIABLES + 1];
static c_float xldl[VARIABLES + 1], zldl[VARIABLES + 1], factor[(VARIABLES + 1) * (VARIABLES + 2) / 2];
static c_float w[VARIABLES], dupper[ROWS], dlower[ROWS], products[ROWS - VARIABLES + 1];
static int working_set[VARIABLES + 1], sense[ROWS];

static DAQPSettings settings = {
#ifdef DAQP_SINGLE_PRECISION
    .primal_tol = 1e-4, .dual_tol = 1e-6, .progress_tol = 1e-7,
#else
    .primal_tol = DAQP_DEFAULT_PRIM_TOL, .dual_tol = DAQP_DEFAULT_DUAL_TOL, .progress_tol = DAQP_DEFAULT_PROG_TOL,
#endif
    .zero_tol = DAQP_DEFAULT_ZERO_TOL, .pivot_tol = DAQP_DEFAULT_PIVOT_TOL, .cycle_tol = DAQP_DEFAULT_CYCLE_TOL,
    .iter_limit = DAQP_DEFAULT_ITER_LIMIT, .fval_bound = DAQP_INF, .rho_soft = DAQP_DEFAULT_RHO_SOFT,
    .sing_tol = DAQP_DEFAULT_SING_TOL, .refactor_tol = DAQP_DEFAULT_REFACTOR_TOL,
};

static DAQPWorkspace work = {
    .n = VARIABLES, .m = ROWS, .ms = VARIABLES, .M = (c_float *)normals[0], .Rinv = (c_float *)triangle[0],
    .dupper = dupper, .dlower = dlower, .sense = sense, .x = w, .u = w, .lam = lam, .lam_star = lam_star,
    .L = factor, .D = pivots, .xldl = xldl, .zldl = zldl, .WS = working_set, .Mu = products, .settings = &settings,
};

void bench_reset(void) {
    for (int i = 0; i < ROWS; i++) sense[i] = 0;
    reset_daqp_workspace(&work);
}

enum { PARAMETERS = STATES - (MODES > 1) };

static inline c_float shift(int mode, int row, const c_float *x) {
    c_float sum = 0;
    for (int j = 0; j < PARAMETERS; j++) sum += shifts[mode][row * PARAMETERS + j] * x[j];
    return sum;
}

/* A new mode has other rows, so the factor is built again, from the working set that the last mode has left. */
static void enter(int mode) {
    if (work.M == normals[mode]) return;
    work.M = (c_float *)normals[mode];
    work.Rinv = (c_float *)triangle[mode];
    reset_daqp_workspace(&work);
    daqp_activate_constraints(&work);
}

void bench_step(const c_float *x, c_float *u) {
    int mode = MODES > 1 ? (int)x[STATES - 1] : 0;
    for (int i = 0; i < ROWS; i++) {
        c_float value = shift(mode, i, x);
        dupper[i] = upper[mode][i] - value;
        dlower[i] = lower[mode][i] - value;
    }
    if (MODES > 1) enter(mode);
    work.reuse_ind = 0;
    daqp_ldp(&work);
    const c_float *entry = triangle[mode];
    for (int i = 0; i < INPUTS; i++) {
        c_float sum = shift(mode, i, x);
        for (int j = i; j < VARIABLES; j++) sum += *entry++ * w[j];
        u[i] = norms[mode][i] * sum;
    }
}
