/* A port of the `library` target for an emulated Cortex-M4, whose flash holds the storage of job.h.
 * It steers to each request there, and ends with an error if one is refused. */
#include "hwb.h"
#include "hwb_port.h"
#include "job.h"

enum { EXIT = 0x18, APPLICATION_EXIT = 0x20026, RUN_TIME_ERROR = 0x20023 };

static volatile uint8_t spi_data, pins;

const uint8_t *hwb_port_map(enum hwb_area area) { return storage[area]; }
void hwb_port_send(uint8_t byte) { (void)byte; }
void hwb_port_bus_write(uint8_t byte) { spi_data = byte; }
uint8_t hwb_port_bus_read(void) { return spi_data; }
void hwb_port_bus_line(uint8_t line, uint8_t level) { pins = (uint8_t)(level << line); }
uint32_t hwb_port_capabilities(void) { return 0; }

void hwb_port_read(enum hwb_area area, uint32_t offset, uint8_t *data, unsigned count)
{
    while (count-- > 0) {
        *data++ = storage[area][offset++];
    }
}

static void finish(uint32_t reason)
{
    register uint32_t r0 __asm__("r0") = EXIT;
    register uint32_t r1 __asm__("r1") = reason;

    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

int main(void)
{
    size_t request;

    hwb_init();
    for (request = 0; request < sizeof requests / sizeof *requests; request++) {
        if (hwb_steer(&requests[request]) != HWB_OK) {
            finish(RUN_TIME_ERROR);
        }
    }
    finish(APPLICATION_EXIT);
    return 0;
}

const struct {
    uint32_t stack;
    int (*reset)(void);
} vectors __attribute__((used, section(".vectors"))) = {0x20004000UL, main};
