/* Feeds a solver the states in states.h from power-on, on QEMU's MPS2 board. Prints, in hexadecimal, a line for each
 * step: the timer's ticks, then the bits of its input. */
#include <stdint.h>

#include "states.h"

void bench_reset(void);
void bench_step(const float *x, float *u);

#define REGISTER(address) (*(volatile uint32_t *)(address))
enum { WRITE_TEXT = 0x04, EXIT = 0x18, SUCCESS = 0x20026, FAULT = 0x20023 };
enum { TIMER_CONTROL = 0x40000000, TIMER_VALUE = 0x40000004, TIMER_RELOAD = 0x40000008 };

static void semihost(uint32_t operation, uint32_t argument) {
    register uint32_t r0 __asm__("r0") = operation, r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(uint32_t word, char end) {
    char text[10] = {[8] = end};
    for (int i = 0; i < 8; i++) text[i] = "0123456789abcdef"[word >> (28 - 4 * i) & 15];
    semihost(WRITE_TEXT, (uint32_t)text);
}

__attribute__((noinline)) static void run(void) {
    REGISTER(TIMER_RELOAD) = UINT32_MAX;
    REGISTER(TIMER_CONTROL) = 1;
    bench_reset();
    for (unsigned k = 0; k < sizeof states / sizeof states[0]; k++) {
        union { float values[INPUTS]; uint32_t bits[INPUTS]; } u;
        uint32_t before = REGISTER(TIMER_VALUE);
        bench_step(states[k], u.values);
        print(before - REGISTER(TIMER_VALUE), ' ');
        for (int i = 0; i < INPUTS; i++) print(u.bits[i], i + 1 < INPUTS ? ' ' : '\n');
    }
}

void reset(void) {
    REGISTER(0xe000ed88) = 0xf << 20; /* Turns the floating-point unit on. */
    run();
    semihost(EXIT, SUCCESS);
}

static void fault(void) { semihost(EXIT, FAULT); }

typedef void (*Handler)(void);
__attribute__((section(".vectors"))) const Handler vectors[] = {(Handler)0x20400000, reset, fault, fault};
