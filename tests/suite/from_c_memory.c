// Prints the controller's size, the stack that `init` takes, and the first input before and after a second `init`.
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "long_plan.h"

enum { PAINT = 0x5a };
static long_plan_c_controller controller;
static _Alignas(4096) unsigned char stack[1 << 20];

static void *work(void *target) {
    long_plan_c_init(target);
    return NULL;
}

static size_t stack_of_init(long_plan_c_controller *target) {
    pthread_attr_t attributes;
    pthread_t thread;
    memset(stack, PAINT, sizeof stack);
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, sizeof stack);
    pthread_create(&thread, &attributes, work, target);
    pthread_join(thread, NULL);
    size_t untouched = 0;
    while (stack[untouched] == PAINT) untouched++;
    return sizeof stack - untouched;
}

static double input(double y) { return long_plan_c_step(&controller, &(long_plan_c_observation){y}).u; }

int main(void) {
    memset(&controller, 0xff, sizeof controller);
    size_t taken = stack_of_init(&controller);
    double first = input(0.5);
    for (int k = 0; k < 5; k++) input(9.0);
    long_plan_c_init(&controller);
    printf("%zu %zu %.17g %.17g\n", sizeof controller, taken, first, input(0.5));
    // Rust has functions of these names too.
    volatile double eight = 8.0;
    return !(fmod(eight, 3.0) == 2.0 && cbrt(eight) == 2.0 && fma(eight, eight, eight) == 72.0);
}
