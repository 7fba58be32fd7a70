// Prints the level and the probability of a clog after each of two steps, and then that a null observation fails.
#include <stdio.h>

#include "pump.h"

int main(void) {
    const pump_diagnose_observation observations[] = {{.gauge = 1, .drive = 1}, {.gauge = 0.96875f, .drive = 1}};
    pump_diagnose_controller filter;
    pump_diagnose_init(&filter);
    for (int i = 0; i < 2; i++) {
        pump_diagnose_command estimate = pump_diagnose_step(&filter, &observations[i]);
        printf("%.17g\n%.17g\n", estimate.level, estimate.pump[1]);
    }
    printf("%d\n", ctl_is_failure(pump_diagnose_step(&filter, NULL).status));
}
