/* Feeds a solver the states in a file, in order, from power-on: driver FILE PASSES.
 * Prints the least time of a whole pass, then for each step its least time and its input. Times are in ns. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

void bench_reset(void);
void bench_step(const double *x, double *u);

enum { MOST_STEPS = 1000 };
static double states[MOST_STEPS][STATES], inputs[MOST_STEPS][INPUTS], fastest[MOST_STEPS];

static long long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

int main(int count, char **arguments) {
    FILE *file = count == 3 ? fopen(arguments[1], "rb") : NULL;
    if (!file) return 2;
    int steps = fread(states, sizeof states[0], MOST_STEPS, file), passes = atoi(arguments[2]);
    double whole = INFINITY, clock_cost = INFINITY;
    for (int pass = 0; pass < passes; pass++) {
        bench_reset();
        long long start = now();
        for (int k = 0; k < steps; k++) bench_step(states[k], inputs[k]);
        whole = fmin(whole, now() - start);
    }
    for (int pass = 1; pass < passes; pass++) {
        bench_reset();
        for (int k = 0; k < steps; k++) {
            long long before = now(), start = now();
            bench_step(states[k], inputs[k]);
            double time = now() - start;
            fastest[k] = pass == 1 ? time : fmin(fastest[k], time);
            clock_cost = fmin(clock_cost, start - before);
        }
    }
    printf("%.0f\n", whole);
    for (int k = 0; k < steps; k++) {
        printf("%.0f", fastest[k] - clock_cost);
        for (int i = 0; i < INPUTS; i++) printf(" %.17g", inputs[k][i]);
        printf("\n");
    }
    return 0;
}
