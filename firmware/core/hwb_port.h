/* The functions that a port supplies to the core. Its hwb_config.h also defines:
 *
 *   HWB_MAX_PAYLOAD        the largest payload of a frame, from 48 to 1024 bytes
 *   HWB_WINDOW             how many such frames the port can buffer while the core is busy; at least 1
 *   HWB_SLOT_BYTES         the size of each of the two table slots
 *   HWB_WRITE_US_PER_BYTE  how long storage takes to write, so that the host waits long enough
 *   HWB_ROM, HWB_ROM_BYTE(address)   how constants are kept in program flash and read from it
 *
 * and it may define:
 *
 *   HWB_WRITE_UNIT         1 (the default), 2, 4, 8, 16 or 32: writes then cover whole, aligned flash words
 *   HWB_PORT_FLUSHES       1 if the port buffers writes, and supplies hwb_port_flush
 *   HWB_ERASE_IS_QUICK     1 if an erase and a flush take under a millisecond. Otherwise the drain is off during them
 *   HWB_PORT_MAPS_SLOTS    1 if the slots and HWB_ROM can be read as plain memory, and the port supplies hwb_port_map
 *   HWB_KEEP_ALIVE()       feeds a watchdog. The core runs it in its long loops, for each chip and each read of a table
 */
#ifndef HWB_PORT_H
#define HWB_PORT_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define HWB_CAN_DETECT 0x01UL
#define HWB_IS_SIMULATED 0x04UL
#define HWB_CAN_READ_CHIPS 0x08UL
#define HWB_HAS_TIMER 0x10UL
#define HWB_HAS_TRIGGER 0x20UL

#define HWB_SETTINGS_BYTES 32U

/* Erasing one area must leave the others alone. */
enum hwb_area { HWB_SETTINGS_0, HWB_SETTINGS_1, HWB_SLOT_0, HWB_SLOT_1 };

void hwb_port_send(uint8_t byte);

/* In SPI mode HWB_SPI_MODE (0 for most boards), most significant bit first. It may return while the byte is going out. */
void hwb_port_bus_write(uint8_t byte);

/* Clocks one byte in, sending zeros. Called only with HWB_CAN_READ_CHIPS, or on a board with amplifiers. */
uint8_t hwb_port_bus_read(void);

/* Waits until the bus is idle, then sets latch or select line 0 to HWB_LINES - 1. */
void hwb_port_bus_line(uint8_t line, uint8_t level);

/* Needed only if HWB_HAS_CONTROL_LINES. Waits until the bus is idle, then sets the line's electrical level. */
enum hwb_control_line { HWB_DRAIN, HWB_TR, HWB_RX_LOAD, HWB_TX_LOAD, HWB_LDAC };
void hwb_port_control_line(enum hwb_control_line line, uint8_t level);

/* Needed only with a drain-enable line. It must not return early. */
void hwb_port_wait_ms(uint16_t milliseconds);

/* Needed only if the board file states bus.amplifiers.power_good. Returns that input's electrical level, which is
 * HWB_POWER_GOOD_LEVEL while the gates' supply is good. */
uint8_t hwb_port_power_good(void);

/* Erases at least the first `length` bytes. The core then writes each byte at most once and in rising order,
 * so an EEPROM's erase may do nothing. Erase and write return 0 on failure. */
uint8_t hwb_port_erase(enum hwb_area area, uint32_t length);
uint8_t hwb_port_write(enum hwb_area area, uint32_t offset, const uint8_t *data, unsigned count);
void hwb_port_read(enum hwb_area area, uint32_t offset, uint8_t *data, unsigned count);

/* Needed only if HWB_PORT_FLUSHES. Called after an area's last write; returns 0 if the data was not stored. */
uint8_t hwb_port_flush(enum hwb_area area);

/* Needed only if HWB_PORT_MAPS_SLOTS, in a steerable project. Returns the address at which a slot's bytes can be read,
 * as they are after the last write. */
const uint8_t *hwb_port_map(enum hwb_area area);

/* The HWB_CAN_*, HWB_HAS_* and HWB_IS_* bits that apply to this port. */
uint32_t hwb_port_capabilities(void);

/* Power in thousandths of a dB, on any fixed reference. Called only with HWB_CAN_DETECT. */
int32_t hwb_port_detect(void);

#ifdef __cplusplus
}
#endif

#endif
