/* Runs hwb_steer.c on an emulated AVR or Cortex-M, on the data and requests of job.h. It prints each status and code in hex. */
#include "hwb_steer.h"

#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#define ROM PROGMEM

static void put(char letter)
{
    UCSR0B = 1 << TXEN0;
    while (!(UCSR0A & 1 << UDRE0)) {
    }
    UDR0 = (uint8_t)letter;
}

static void finish(void)
{
    cli();
    sleep_mode();
}
#else
#define ROM
enum { WRITE_CHARACTER = 0x03, EXIT = 0x18, APPLICATION_EXIT = 0x20026 };

static void semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;

    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void put(char letter)
{
    semihost(WRITE_CHARACTER, (uintptr_t)&letter);
}

static void finish(void)
{
    semihost(EXIT, APPLICATION_EXIT);
}

int main(void);
static const struct {
    uint32_t stack;
    int (*reset)(void);
} vectors __attribute__((used, section(".vectors"))) = {0x20004000UL, main};
#endif

#include "job.h"

static void put_line(uint8_t byte)
{
    put('=');
    put("0123456789abcdef"[byte >> 4]);
    put("0123456789abcdef"[byte & 15]);
    put('\n');
}

int main(void)
{
    uint8_t codes[HWB_STEER_CODE_BYTES];
    size_t request, at;

    put_line(hwb_steer_check(data, sizeof data));
    for (request = 0; request < sizeof requests / sizeof *requests; request++) {
        for (at = 0; at < sizeof codes; at++) {
            codes[at] = 0xA5;
        }
        put_line((uint8_t)hwb_steer_codes(data, sizeof data, &requests[request], codes));
        for (at = 0; at < sizeof codes; at++) {
            put_line(codes[at]);
        }
    }
    finish();
    return 0;
}
