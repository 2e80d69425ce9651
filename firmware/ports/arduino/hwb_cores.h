// What differs between the supported Arduino cores: their storage, their watchdog and their limits.
#ifndef HWB_CORES_H
#define HWB_CORES_H

#include <Arduino.h>

#include "hwb_board.h"

#if defined(ARDUINO_ARCH_AVR)
#define CORE_IS_AVR 1
#elif defined(ARDUINO_ARCH_MBED) || !(defined(ARDUINO_ARCH_ESP32) || defined(ARDUINO_ARCH_ESP8266) || \
                                      defined(ARDUINO_ARCH_RP2040) || defined(ARDUINO_ARCH_STM32))
#error "hwbeam's sketch supports the AVR, ESP32, ESP8266, arduino-pico and stm32duino cores; use the library target"
#else
#define CORE_IS_AVR 0
#endif

#include <EEPROM.h>

#if !CORE_IS_AVR && !HWB_PINS_ARE_STATED
#error "these are the Uno's pins: add [firmware.arduino] with line_pins to the board file, and build again"
#endif
#if !CORE_IS_AVR && defined(HWB_DETECTOR_PIN) && HWB_ADC_REFERENCE_MV > 3600
#error "this ADC does not reach 5 V: set firmware.arduino.adc_reference_mv in the board file"
#endif
#if (CORE_IS_AVR || defined(ARDUINO_ARCH_ESP8266)) && defined(HWB_DETECTOR_PIN) && HWB_ADC_BITS != 10
#error "this ADC has 10 bits: correct firmware.arduino.adc_bits in the board file"
#endif
#if !CORE_IS_AVR && defined(HWB_DRAIN_REST_LEVEL) && HWB_DRAIN_REST_LEVEL
#error "on this core pinMode can drive a pin low for a moment, so the drain enable must be active high"
#endif
#if defined(ARDUINO_ARCH_RP2040) || defined(ARDUINO_ARCH_ESP8266)
static_assert(HWB_EEPROM_BYTES <= 4096, "firmware.arduino.eeprom_bytes is over the 4096 that this core emulates");
#elif defined(E2END)
static_assert(HWB_EEPROM_BYTES <= E2END + 1UL, "firmware.arduino.eeprom_bytes is over the size of this EEPROM");
#endif

// storage_commit() returns whether everything written since the last one is stored. Afterwards, reads show what
// the flash holds and not the core's copy in RAM.
#if defined(ARDUINO_ARCH_STM32) && !defined(DATA_EEPROM_BASE)
// EEPROM.write would erase the flash page for every byte.
static inline void storage_begin() { eeprom_buffer_fill(); }
static inline uint8_t storage_read(int address) { return eeprom_buffered_read_byte(address); }
static inline void storage_write(int address, uint8_t byte) { eeprom_buffered_write_byte(address, byte); }
static inline bool storage_commit()
{
    eeprom_buffer_flush();  // it reports no errors, so the core's read-back decides
    eeprom_buffer_fill();
    return true;
}
#else
static inline uint8_t storage_read(int address) { return EEPROM.read(address); }
static inline void storage_write(int address, uint8_t byte) { EEPROM.write(address, byte); }
#if CORE_IS_AVR || defined(ARDUINO_ARCH_STM32)
static inline void storage_begin() {}
static inline bool storage_commit() { return true; }
#else
static inline void storage_begin() { EEPROM.begin(HWB_EEPROM_BYTES); }
static inline bool storage_commit()
{
    bool is_stored = EEPROM.commit();

#ifdef ARDUINO_ARCH_ESP32
    if (is_stored) {  // this result can be trusted, and each begin() takes another NVS handle
        return true;
    }
#endif
    storage_begin();
    return is_stored;
}
#endif
#endif

// A reset lets go of the drain and TR lines, so a board that transmits must not hang for long. A commit of flash
// needs the long time, and has the drain off. A USB AVR enters its bootloader through the watchdog, so it has none.
static const uint32_t LONG_WATCHDOG_MS = 8000;
static const uint32_t WATCHDOG_MS = HWB_TRANSMITS ? 250 : LONG_WATCHDOG_MS;

#if CORE_IS_AVR && !defined(USBCON)
#include <avr/wdt.h>
#endif
#if CORE_IS_AVR && defined(WDTO_8S)
static inline void watchdog_begin() { MCUSR = 0; wdt_enable(HWB_TRANSMITS ? WDTO_250MS : WDTO_8S); }
static inline void watchdog_set(uint32_t) {}  // an EEPROM has no commit
static inline void watchdog_feed() { wdt_reset(); }
#elif defined(ESP_ARDUINO_VERSION)
static inline void watchdog_begin() { enableLoopWDT(); }
static inline void watchdog_set(uint32_t) {}  // the core's 5 s hold for all of its tasks
static inline void watchdog_feed() { feedLoopWDT(); }
#elif defined(ARDUINO_PICO_MAJOR)
static inline void watchdog_begin() { rp2040.wdt_begin(WATCHDOG_MS); }
static inline void watchdog_set(uint32_t milliseconds) { rp2040.wdt_begin(milliseconds); }
static inline void watchdog_feed() { rp2040.wdt_reset(); }
#elif defined(STM32_CORE_VERSION)
#include <IWatchdog.h>
static inline void watchdog_begin() { IWatchdog.begin(1000 * WATCHDOG_MS); }
static inline void watchdog_set(uint32_t milliseconds) { IWatchdog.set(1000 * milliseconds); }
static inline void watchdog_feed() { IWatchdog.reload(); }
#else
static inline void watchdog_begin() {}
static inline void watchdog_set(uint32_t) {}
static inline void watchdog_feed() {}
#endif

#ifndef IRAM_ATTR
#define IRAM_ATTR
#endif

#endif
