// Prints the command, the telemetry and the estimate of some steps.
#include <math.h>
#include <stdio.h>
#include "probe.h"

static void print(const void *array, size_t bytes) {
    for (size_t i = 0; i < bytes / sizeof(float); i++) printf("%.17g ", ((const float *)array)[i]);
}
#define PRINT(array) print(&(array), sizeof(array))

int main(void) {
    static probe_hold_controller controller, twin;
    probe_hold_init(&controller);
    probe_hold_init(&twin);
    const float start[2] = {2, 0.5f}, wrong[2] = {0, NAN};
    float estimate[2], covariance[2][2];
    if (!probe_hold_set_estimate(&controller, start) || !probe_hold_set_estimate(&twin, start)) return 1;
    if (probe_hold_set_estimate(&controller, wrong) || probe_hold_set_estimate(&controller, NULL)) return 2;

    const probe_hold_observation seen[3] = {{.y = 2.25f, .r = 1}, {.y = NAN, .r = 2}, {.y = 1.75f, .r = 2}};
    for (int k = 0; k < 3; k++) {
        probe_hold_estimate(&controller, estimate);
        probe_hold_covariance(&controller, covariance);
        probe_hold_telemetry inside;
        probe_hold_command command = probe_hold_step_with_telemetry(&controller, &seen[k], &inside);
        if (probe_hold_step(&twin, &seen[k]).u != command.u) return 3;
        // Without a reading, the step acts on what it started from.
        if (k == 1 && (estimate[1] != inside.estimate[1] || fabs(covariance[0][1] / inside.covariance[0][1] - 1) > 1e-5)) return 4;
        PRINT(command.u);
        PRINT(inside.estimate);
        PRINT(inside.covariance);
        PRINT(inside.innovation);
        PRINT(inside.innovation_covariance);
        PRINT(inside.accepted);
        PRINT(inside.disturbance);
        PRINT(inside.planned_inputs);
        PRINT(inside.planned_states);
        printf("%u\n", (unsigned)inside.iterations);
    }
    return probe_hold_step_with_telemetry(&controller, seen, NULL).status != CTL_INVALID_OBSERVATION;
}
