// Prints the inputs of a controller that is tuned and prepared, with whether each setting was taken.
#include <math.h>
#include <stdio.h>

#include "tuned.h"

int main(void) {
    const double efforts[] = {0.5, 2.5, NAN, 0.1};
    tuned_c_controller controller;
    tuned_c_init(&controller);
    for (int i = 0; i < 4; i++) {
        const tuned_c_observation observation = {.x = 0.5 + 0.1 * i, .b = 1 + 0.2 * i};
        // The odd steps are prepared for another value of the param than they get.
        const tuned_c_observation expected = {.x = 0, .b = observation.b + i % 2 * 0.1};
        printf("%d\n", tuned_c_set_effort(&controller, efforts[i]));
        tuned_c_prepare(&controller, &expected);
        tuned_c_prepare(&controller, &expected);
        printf("%.17g\n", tuned_c_step(&controller, &observation).u);
    }
}
