// Prints the input in two combinations of the modes, and then with a mode that has no label.
#include <stdio.h>

#include "several_modes.h"

int main(void) {
    const several_modes_drive_observation observations[] = {
        {.x = 1, .road = SEVERAL_MODES_DRIVE_MODE_ROAD_WET, .gear = 2, .link = SEVERAL_MODES_DRIVE_MODE_LINK_GOT},
        {.x = 1, .road = SEVERAL_MODES_DRIVE_MODE_ROAD_DRY, .gear = 3, .link = SEVERAL_MODES_DRIVE_MODE_LINK_LOST},
        {.x = 1, .road = SEVERAL_MODES_DRIVE_MODE_ROAD_DRY, .gear = 1, .link = 3},
    };
    several_modes_drive_controller controller;
    several_modes_drive_init(&controller);
    for (int i = 0; i < 3; i++) {
        printf("%.17g\n", several_modes_drive_step(&controller, &observations[i]).u);
    }
}
