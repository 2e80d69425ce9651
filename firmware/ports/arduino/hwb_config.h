#ifndef HWB_CONFIG_H
#define HWB_CONFIG_H

#define HWB_MAX_PAYLOAD 48 /* a whole frame fits the 64 bytes that Serial buffers */
#define HWB_WINDOW 1
#define HWB_SLOT_BYTES (HWB_EEPROM_BYTES / 2 - HWB_SETTINGS_BYTES)
#define HWB_PORT_FLUSHES 1

#ifdef ARDUINO_ARCH_STM32
#define HWB_WRITE_US_PER_BYTE 60000 /* a commit may erase a 128 KB sector, which takes about two seconds */
#else
#define HWB_WRITE_US_PER_BYTE 3400
#endif

#ifdef __AVR__
#include <avr/pgmspace.h>
#define HWB_ERASE_IS_QUICK 1
#define HWB_ROM PROGMEM
#define HWB_ROM_BYTE(address) pgm_read_byte(address)
#else
#define HWB_ROM
#define HWB_ROM_BYTE(address) (*(address))
#endif

#define HWB_KEEP_ALIVE() do { if (HWB_TRANSMITS) hwb_sketch_keep_alive(); } while (0)
#ifdef __cplusplus
extern "C"
#endif
void hwb_sketch_keep_alive(void);

#endif
