/* The vector table and C's start-up, with no C library. */
#include <stddef.h>

#include "nrf51.h"

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

/* The compiler calls this to copy a structure. */
void *memcpy(void *to, const void *from, size_t count);

void *memcpy(void *to, const void *from, size_t count)
{
    while (count-- > 0) {
        ((volatile uint8_t *)to)[count] = ((const uint8_t *)from)[count];
    }
    return to;
}

void reset(void)
{
    volatile uint32_t *word;

    for (word = data_start; word < data_end; word++) {
        *word = data_image[word - data_start];
    }
    for (word = bss_start; word < bss_end; word++) {
        *word = 0;
    }
    (void)main();
}

static void restart(void)
{
    REGISTER(0xE000ED0CUL) = 0x05FA0004UL;
    for (;;) {
    }
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*core[15])(void);
    void (*peripherals[TIMER_IRQ + 1])(void);
} vectors = {stack_top, {reset, restart, restart}, {[UART_IRQ] = uart_interrupt, [TIMER_IRQ] = timer_interrupt}};
