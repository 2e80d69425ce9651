/* The nRF51822 of a BBC micro:bit (version 1). Pins are the chip's GPIO numbers, not edge connector numbers. */
#include "hwb.h"
#include "hwb_board.h"
#include "hwb_port.h"
#include "nrf51.h"

#define AS_MASK(pin) 1UL << (pin),
#define MAKE_OUTPUT(pin) GPIO_PIN(pin) = PIN_OUTPUT;
#define SET_IF_CHOSEN(name, pin, rest_level) if (line == name) { set_pins(1UL << (pin), level); }
#define MAKE_CONTROL_OUTPUT(name, pin, rest_level) set_pins(1UL << (pin), rest_level); MAKE_OUTPUT(pin)
/* A reset lets go of the drain and TR lines, so a board that transmits must not hang for long. */
#define WATCHDOG_MS (HWB_TRANSMITS ? 250UL : 8000UL)
#define RECEIVE_BYTES 1024U /* a power of two */

/* Fixed places, so that stored tables outlast a change of the slot size. link.ld keeps the program below them. */
static const uint32_t area_starts[] = {254UL * 1024, 255UL * 1024, 126UL * 1024, 190UL * 1024};
static const uint32_t line_masks[HWB_LINES] = {HWB_LINE_PINS(AS_MASK)};

static volatile uint8_t received[RECEIVE_BYTES];
static volatile uint32_t received_count, taken_count;
static volatile uint16_t now_ms;
static uint8_t bus_is_busy;

void uart_interrupt(void)
{
    while (UART_RX_READY) {
        uint8_t byte;

        UART_RX_READY = 0;
        byte = (uint8_t)UART_RX;
        if (received_count - taken_count < RECEIVE_BYTES) {
            received[received_count % RECEIVE_BYTES] = byte;
            received_count++;
        }
    }
}

void timer_interrupt(void)
{
    TIMER_COMPARED = 0;
    (void)TIMER_COMPARED; /* lets the write land before the interrupt ends */
    now_ms++;
}

void feed_watchdog(void)
{
    static uint16_t fed_at_ms;

    if ((uint16_t)(now_ms - fed_at_ms) >= WATCHDOG_MS / 8) {
        fed_at_ms = now_ms;
        WATCHDOG_RELOAD = WATCHDOG_RELOAD_KEY;
    }
}

void hwb_port_send(uint8_t byte)
{
    HWB_KEEP_ALIVE();
    UART_TX_READY = 0;
    UART_TX = byte;
    while (!UART_TX_READY) {
    }
}

static uint8_t finish_byte(void)
{
    if (!bus_is_busy) {
        return 0;
    }
    while (!SPI_READY) {
    }
    SPI_READY = 0;
    bus_is_busy = 0;
    return (uint8_t)SPI_RX;
}

void hwb_port_bus_write(uint8_t byte)
{
    (void)finish_byte();
    SPI_TX = byte;
    bus_is_busy = 1;
}

uint8_t hwb_port_bus_read(void)
{
    hwb_port_bus_write(0);
    return finish_byte();
}

static void set_pins(uint32_t mask, uint8_t level)
{
    (void)finish_byte();
    *(level ? &GPIO_SET : &GPIO_CLEAR) = mask;
}

void hwb_port_bus_line(uint8_t line, uint8_t level)
{
    set_pins(line_masks[line], level);
}

#if HWB_HAS_CONTROL_LINES
void hwb_port_control_line(enum hwb_control_line line, uint8_t level)
{
    HWB_CONTROL_PINS(SET_IF_CHOSEN)
}

void hwb_port_wait_ms(uint16_t milliseconds)
{
    uint16_t start = now_ms;

    while ((uint16_t)(now_ms - start) <= milliseconds) {
        HWB_KEEP_ALIVE();
    }
}
#endif

#ifdef HWB_POWER_GOOD_PIN
uint8_t hwb_port_power_good(void)
{
    return GPIO_IN >> HWB_POWER_GOOD_PIN & 1U;
}
#endif

static void set_flash_mode(uint32_t mode)
{
    while (!FLASH_READY) {
    }
    FLASH_MODE = mode;
}

uint8_t hwb_port_erase(enum hwb_area area, uint32_t length)
{
    uint32_t offset;

    for (offset = 0; offset < length; offset += FLASH_PAGE_BYTES) {
        set_flash_mode(FLASH_ERASES);
        WATCHDOG_RELOAD = WATCHDOG_RELOAD_KEY; /* an erase stops the processor, and so now_ms */
        FLASH_ERASE_PAGE = area_starts[area] + offset;
    }
    set_flash_mode(FLASH_READS);
    return 1;
}

/* Flash takes whole words and only clears bits, so the bytes of a word that are not ours are written as ones. */
uint8_t hwb_port_write(enum hwb_area area, uint32_t offset, const uint8_t *data, unsigned count)
{
    uint32_t address = area_starts[area] + offset;

    while (count > 0) {
        uint32_t start = address & ~3UL, cleared = 0;

        for (; count > 0 && address < start + 4; count--, address++) {
            cleared |= (uint32_t)(uint8_t) ~*data++ << 8 * (address % 4);
        }
        set_flash_mode(FLASH_WRITES);
        REGISTER(start) = ~cleared;
    }
    set_flash_mode(FLASH_READS);
    return 1;
}

void hwb_port_read(enum hwb_area area, uint32_t offset, uint8_t *data, unsigned count)
{
    const volatile uint8_t *source = (const volatile uint8_t *)(area_starts[area] + offset);

    while (count-- > 0) {
        *data++ = *source++;
    }
}

const uint8_t *hwb_port_map(enum hwb_area area)
{
    return (const uint8_t *)area_starts[area];
}

uint32_t hwb_port_capabilities(void)
{
    return HWB_CAPABILITIES;
}

int32_t hwb_port_detect(void)
{
    return 0;
}

static void start_peripherals(void)
{
    uint8_t line;

    HWB_CONTROL_PINS(MAKE_CONTROL_OUTPUT)
    WATCHDOG_TIMEOUT = WATCHDOG_MS * WATCHDOG_HZ / 1000;
    WATCHDOG_START = 1;

    CLOCK_START_CRYSTAL = 1; /* the UART needs its accuracy */
    while (!CLOCK_CRYSTAL_STARTED) {
    }

    for (line = 0; line < HWB_LINES; line++) {
        hwb_port_bus_line(line, HWB_LINES_ARE_SELECTS);
    }
    HWB_LINE_PINS(MAKE_OUTPUT)
    set_pins(1UL << HWB_CLOCK_PIN, HWB_SPI_MODE >> 1); /* its idle level */
    GPIO_PIN(HWB_CLOCK_PIN) = PIN_OUTPUT;
    GPIO_PIN(HWB_MOSI_PIN) = PIN_OUTPUT;
    GPIO_PIN(HWB_MISO_PIN) = PIN_INPUT;
    SPI_CLOCK_PIN = HWB_CLOCK_PIN;
    SPI_MOSI_PIN = HWB_MOSI_PIN;
    SPI_MISO_PIN = HWB_MISO_PIN;
    SPI_FREQUENCY = HWB_SPI_FREQUENCY_BITS;
    SPI_CONFIG = HWB_SPI_MODE << 1;
    SPI_ENABLE = 1;

    GPIO_SET = 1UL << HWB_TX_PIN;
    GPIO_PIN(HWB_TX_PIN) = PIN_OUTPUT;
    GPIO_PIN(HWB_RX_PIN) = PIN_PULLED_UP;
    UART_TX_PIN = HWB_TX_PIN;
    UART_RX_PIN = HWB_RX_PIN;
    UART_BAUD = HWB_BAUD_BITS;
    UART_ENABLE = 4;
    UART_INTERRUPTS = 1UL << 2;
    UART_START_RX = 1;
    UART_START_TX = 1;

    TIMER_PRESCALER = 4; /* 1 MHz */
    TIMER_COMPARE = 1000;
    TIMER_SHORTCUTS = 1; /* starts again at the compare */
    TIMER_INTERRUPTS = 1UL << 16;
    TIMER_START = 1;

#ifdef HWB_TRIGGER_PIN
    GPIO_PIN(HWB_TRIGGER_PIN) = PIN_PULLED_UP; /* so that an open input does not trigger */
#endif
#ifdef HWB_POWER_GOOD_PIN
    GPIO_PIN(HWB_POWER_GOOD_PIN) = PIN_INPUT;
#endif
    NVIC_ENABLE = 1UL << UART_IRQ | 1UL << TIMER_IRQ;
}

static void watch_trigger(void)
{
#ifdef HWB_TRIGGER_PIN
    static uint8_t was_low;
    uint8_t is_low = !(GPIO_IN >> HWB_TRIGGER_PIN & 1U);

    if (was_low && !is_low) {
        hwb_trigger();
    }
    was_low = is_low;
#else
    if (taken_count == received_count) {
        __asm__ volatile("wfi"); /* the timer wakes it within a millisecond */
    }
#endif
}

int main(void)
{
    start_peripherals();
    hwb_init();
    for (;;) {
        uint32_t arrived = received_count;

        while (taken_count != arrived) {
            uint8_t byte = received[taken_count % RECEIVE_BYTES];

            taken_count++;
            hwb_receive(byte);
            if (byte == 0) {
                break; /* a tick after each frame, so that a stream of requests cannot put off the checks */
            }
        }
        feed_watchdog();
        hwb_tick(now_ms);
        watch_trigger();
    }
}
