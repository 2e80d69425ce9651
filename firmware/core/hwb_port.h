/* What a port gives the core. Its hwb_config.h also defines:
 *
 *   HWB_MAX_PAYLOAD   the largest payload of a frame, from 48 to 1024 bytes
 *   HWB_SLOT_BYTES    the size of each of the two table slots
 *   HWB_ROM, HWB_ROM_BYTE(address)   how constants are kept in program flash and read from it
 */
#ifndef HWB_PORT_H
#define HWB_PORT_H

#include <stdint.h>

#define HWB_CAN_DETECT 0x1UL
#define HWB_IS_SIMULATED 0x4UL

#define HWB_SETTINGS_BYTES 32U

/* Erasing one area must leave the others alone. */
enum hwb_area { HWB_SETTINGS_0, HWB_SETTINGS_1, HWB_SLOT_0, HWB_SLOT_1 };

void hwb_port_send(uint8_t byte);

/* Bytes go to the chain most significant bit first. */
void hwb_port_bus_write(uint8_t byte);
void hwb_port_bus_latch(void);

/* After an erase, the core writes each byte at most once and in rising order, so an EEPROM's erase may do
 * nothing. Erase and write return 0 on failure. */
uint8_t hwb_port_erase(enum hwb_area area);
uint8_t hwb_port_write(enum hwb_area area, uint32_t offset, const uint8_t *data, uint16_t length);
uint8_t hwb_port_read(enum hwb_area area, uint32_t offset);

/* The HWB_CAN_* and HWB_IS_* bits that hold. */
uint32_t hwb_port_capabilities(void);

/* Power in thousandths of a dB, on any fixed reference. Called only with HWB_CAN_DETECT. */
int32_t hwb_port_detect(void);

#endif
