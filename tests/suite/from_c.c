// Calls controllers from three libraries, and prints each reply's input and status as a line.
#include <math.h>
#include <stdio.h>

#include "failing_drive.h"
#include "pair.h"
#include "picker.h"

static void show(double u, uint32_t status) { printf("%.17g %u\n", u, (unsigned)status); }

int main(void) {
    static failing_drive_hold_controller hold;
    static pair_limited_controller limited;
    static pair_filtered_controller filtered;
    static picker_move_controller move;
    failing_drive_hold_init(&hold);
    pair_limited_init(&limited);
    pair_filtered_init(&filtered);
    picker_move_init(&move);
    for (uint32_t k = 0; k < 4; k++) {
        double x = k == 2 ? NAN : 3.0 - k;
        failing_drive_hold_observation drive = {{1, 0.5}, k};
        failing_drive_hold_command held = failing_drive_hold_step(&hold, &drive);
        show(held.u, held.status);
        pair_limited_observation state = {x};
        pair_limited_command bounded = pair_limited_step(&limited, &state);
        show(bounded.u[0], bounded.status);
        pair_filtered_observation output = {(float)x};
        pair_filtered_command smoothed = pair_filtered_step(&filtered, &output);
        show(smoothed.u[0], smoothed.status);
        picker_move_observation arm = {{x, 0}};
        picker_move_command moved = picker_move_step(&move, &arm);
        show(moved.u, moved.status);
    }
    double inputs[15][1];
    picker_move_feedforward(&move, inputs);
    show(inputs[1][0], picker_move_finish_trial(&move, 1.0));
    int is_sound = ctl_is_failure(pair_limited_step(&limited, NULL).status) && !ctl_is_failure(CTL_FINISHED);
    return !(is_sound && FAILING_DRIVE_HOLD_MODE_DEGRADED == 2 && CTL_LEARNING == 2 && PAIR_LIMITED_PERIOD == 0.5);
}
