#ifndef HWB_CONFIG_H
#define HWB_CONFIG_H

#include <avr/pgmspace.h>
#include <avr/wdt.h>

#define HWB_MAX_PAYLOAD 128
#define HWB_WINDOW 1
#define HWB_SLOT_BYTES 480UL /* 1 KB of EEPROM, less the two settings records */
#define HWB_WRITE_US_PER_BYTE 3400
#define HWB_ERASE_IS_QUICK 1
#define HWB_ROM PROGMEM
#define HWB_ROM_BYTE(address) pgm_read_byte(address)
#define HWB_KEEP_ALIVE() do { if (HWB_TRANSMITS) wdt_reset(); } while (0)

#endif
