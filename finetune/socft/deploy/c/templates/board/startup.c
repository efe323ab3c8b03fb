/* Starts a program on QEMU's mps2-an386, a Cortex-M4F. newlib's semihosting gives it files and an exit code. */
#include <stdint.h>
#include <stdlib.h>

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88u)
#define TIMER ((volatile uint32_t *)0x40000000u) /* control, value and reload. It counts down at 25 MHz. */

extern void _start(void);
extern uint32_t __stack;

static void reset(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20; /* the floating-point unit */
    __asm volatile("dsb\n isb");
    TIMER[2] = 0xFFFFFFFFu;
    TIMER[0] = 1u;
    _start();
}

static void fault(void) { _Exit(70); }

uint32_t board_clock(void) { return ~TIMER[1]; }

__attribute__((section(".vectors"), used)) static const void *const vectors[] = {
    &__stack, reset, fault, fault, fault, fault, fault};
