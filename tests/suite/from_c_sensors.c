// Prints the input with a reading, without one, and with a null observation; all under a limit on its rate.
#include <math.h>
#include <stdio.h>

#include "rover.h"

int main(void) {
    const rover_drive_observation observations[] = {
        {.gps = 0.5f, .odometer = NAN, .throttle = 1, .goal = 1},
        {.gps = NAN, .odometer = 0.25f, .throttle = -0.5f, .goal = 0.5f},
    };
    rover_drive_controller controller;
    rover_drive_init(&controller);
    for (int i = 0; i < 3; i++) {
        printf("%.17g\n", rover_drive_step(&controller, i < 2 ? &observations[i] : NULL).throttle);
    }
}
