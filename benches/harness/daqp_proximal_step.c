/* One step of an economic MPC through DAQP's proximal iterations. Its last solution and working set are the warm start. */
#include "api.h"
#include "utils.h"

#include "daqp_data.h"

static c_float f[VARIABLES], bupper[ROWS], blower[ROWS], solution[VARIABLES], multipliers[ROWS];
static DAQPWorkspace work;
static DAQPResult result = {.x = solution, .lam = multipliers};
static DAQPProblem qp = {
    .n = VARIABLES, .m = ROWS, .ms = BOUNDS, .H = IS_LINEAR ? NULL : (c_float *)hessian, .f = f, .A = (c_float *)rows,
    .bupper = bupper, .blower = blower,
};

/* The set-up allocates and factors, and is not counted. */
void bench_reset(void) {
    for (int i = 0; i < ROWS; i++) bupper[i] = upper[i], blower[i] = lower[i];
    for (int i = 0; i < VARIABLES; i++) f[i] = constant[i];
    if (work.qp) free_daqp_workspace(&work), free_daqp_ldp(&work);
    work = (DAQPWorkspace){0};
    setup_daqp(&qp, &work, NULL);
}

static inline c_float product(const c_float *row, const c_float *x) {
    c_float sum = 0;
    for (int j = 0; j < STATES; j++) sum += row[j] * x[j];
    return sum;
}

void bench_step(const c_float *x, c_float *u) {
    for (int i = 0; i < VARIABLES; i++) f[i] = constant[i] + product(&slopes[i * STATES], x);
    for (int i = BOUNDS; i < ROWS; i++) {
        c_float value = product(&shifts[i * STATES], x);
        bupper[i] = upper[i] - value;
        blower[i] = lower[i] - value;
    }
    daqp_update_ldp(DAQP_UPDATE_v + DAQP_UPDATE_d, &work, &qp);
    daqp_solve(&result, &work);
    for (int i = 0; i < INPUTS; i++) u[i] = solution[i];
}
