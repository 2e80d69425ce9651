// The emulated EEPROM of the ESP32, arduino-pico and stm32duino cores: one page of flash, and a copy in RAM.
#pragma once
#include <string.h>

#include "Arduino.h"

enum { PAGE_BYTES = 4096 };

extern "C" {
extern uint8_t page[PAGE_BYTES], page_copy[PAGE_BYTES];
extern int erases, flash_fails, watchdog_ms_at_erase;
}

inline void eeprom_buffer_fill() { memcpy(page_copy, page, PAGE_BYTES); }
inline uint8_t eeprom_buffered_read_byte(uint32_t at) { return page_copy[at]; }
inline void eeprom_buffered_write_byte(uint32_t at, uint8_t byte) { page_copy[at] = byte; }
inline void eeprom_buffer_flush()
{
    erases++;
    watchdog_ms_at_erase = watchdog_ms;
    if (!flash_fails) {
        memcpy(page, page_copy, PAGE_BYTES);
    }
}

struct EEPROMClass {
#ifdef ARDUINO_ARCH_STM32
    uint8_t read(int at) { return eeprom_buffer_fill(), page_copy[at]; }
    void write(int at, uint8_t byte) { page_copy[at] = byte, eeprom_buffer_flush(); }
#else
    void begin(size_t) { eeprom_buffer_fill(); }
    uint8_t read(int at) { return page_copy[at]; }
    void write(int at, uint8_t byte) { page_copy[at] = byte; }
#ifdef ARDUINO_ARCH_ESP32
    bool commit() { return eeprom_buffer_flush(), !flash_fails; }
#else
    bool commit() { return eeprom_buffer_flush(), true; }  // arduino-pico does not check
#endif
#endif
};
extern EEPROMClass EEPROM;
