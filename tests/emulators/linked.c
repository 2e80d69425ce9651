/* A port for tests that load the core as a shared library. Its bus is a callback, and its flash behaves as an
 * STM32G4's: whole, aligned 8-byte words, each written once after an erase. */
#include <string.h>

#include "hwb_board.h"
#include "hwb_port.h"

enum { FLASH_WORD = 8, SEND = 0, BYTE, LINE, CONTROL, WAIT, DELAY };
enum { ERASE_US = 2000000, READ_US_PER_BYTE = 30 }; /* an STM32F4's sector, and an Uno's pace with the CRC */

int (*on_event)(int kind, int number, int value);
unsigned refused_writes;
uint8_t power_good_level = 1, lacked_capabilities, takes_time;
uint8_t flash[4][HWB_SLOT_BYTES], is_written[4][HWB_SLOT_BYTES];

static void delay(unsigned long microseconds)
{
    if (takes_time) {
        on_event(DELAY, 0, (int)microseconds);
    }
}

void hwb_port_send(uint8_t byte)
{
    delay(10000000UL / HWB_BAUD);
    on_event(SEND, 0, byte);
}

void hwb_port_bus_write(uint8_t byte) { on_event(BYTE, 0, byte); }
uint8_t hwb_port_bus_read(void) { return (uint8_t)on_event(BYTE, 0, 0); }
void hwb_port_bus_line(uint8_t line, uint8_t level) { on_event(LINE, line, level); }
void hwb_port_control_line(enum hwb_control_line line, uint8_t level) { on_event(CONTROL, (int)line, level); }
void hwb_port_wait_ms(uint16_t milliseconds) { on_event(WAIT, 0, milliseconds); }
uint32_t hwb_port_capabilities(void) { return (HWB_CAN_READ_CHIPS | HWB_HAS_TIMER | HWB_HAS_TRIGGER) & ~lacked_capabilities; }
#ifdef HWB_POWER_GOOD_LEVEL
uint8_t hwb_port_power_good(void) { return power_good_level; }
#endif
int32_t hwb_port_detect(void) { return 0; }

uint8_t hwb_port_erase(enum hwb_area area, uint32_t length)
{
#if !HWB_ERASE_IS_QUICK
    delay(ERASE_US);
#endif
    memset(flash[area], 0xFF, length);
    memset(is_written[area], 0, length);
    return 1;
}

uint8_t hwb_port_write(enum hwb_area area, uint32_t offset, const uint8_t *data, unsigned count)
{
    if (offset % FLASH_WORD || count % FLASH_WORD || memchr(is_written[area] + offset, 1, count)) {
        refused_writes++;
        return 0;
    }
    delay(count * HWB_WRITE_US_PER_BYTE);
    memcpy(flash[area] + offset, data, count);
    memset(is_written[area] + offset, 1, count);
    return 1;
}

const uint8_t *hwb_port_map(enum hwb_area area) { return flash[area]; }

void hwb_port_read(enum hwb_area area, uint32_t offset, uint8_t *data, unsigned count)
{
    delay(count * READ_US_PER_BYTE);
    memcpy(data, flash[area] + offset, count);
}
