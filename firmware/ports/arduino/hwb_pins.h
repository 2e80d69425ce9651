// Only the core knows a board's SPI and serial pins, and which of its names mean the same pin.
#ifndef HWB_PINS_H
#define HWB_PINS_H

#include <Arduino.h>

#include "hwb_board.h"

#if defined(PIN_SPI0_MOSI)
#define SPI_PINS(each) each(PIN_SPI0_MOSI) each(PIN_SPI0_MISO) each(PIN_SPI0_SCK)
#elif defined(PIN_SPI_MOSI)
#define SPI_PINS(each) each(PIN_SPI_MOSI) each(PIN_SPI_MISO) each(PIN_SPI_SCK)
#elif defined(ESP_ARDUINO_VERSION)
#define SPI_PINS(each) each(MOSI) each(MISO) each(SCK)
#else
#define SPI_PINS(each)
#endif

#if defined(USBCON) || defined(ARDUINO_ARCH_RP2040) || (defined(ARDUINO_USB_CDC_ON_BOOT) && ARDUINO_USB_CDC_ON_BOOT)
#define SERIAL_PINS(each)  // Serial is on USB
#elif defined(__AVR_ATmega168__) || defined(__AVR_ATmega328P__) || defined(__AVR_ATmega1280__) || \
    defined(__AVR_ATmega2560__)
#define SERIAL_PINS(each) each(0) each(1)
#elif defined(PIN_SERIAL_TX)
#define SERIAL_PINS(each) each(PIN_SERIAL_TX) each(PIN_SERIAL_RX)
#elif defined(ARDUINO_ARCH_ESP8266) || defined(CONFIG_IDF_TARGET_ESP32)
#define SERIAL_PINS(each) each(1) each(3)
#elif defined(ESP_ARDUINO_VERSION)
#define SERIAL_PINS(each) each(TX) each(RX)
#else
#define SERIAL_PINS(each)
#endif

#define PLUS_IF_SAME(other) +(long(other) == pin)
constexpr int uses_of(long pin) { return 0 HWB_ALL_PINS(PLUS_IF_SAME); }
constexpr int fixed_uses_of(long pin) { return 0 * pin SPI_PINS(PLUS_IF_SAME) SERIAL_PINS(PLUS_IF_SAME); }

#define REFUSE_SHARED_PIN(pin)                                                                  \
    static_assert(uses_of(pin) == 1, "the board file has pin " #pin " twice, under two names"); \
    static_assert(fixed_uses_of(pin) == 0, "pin " #pin " belongs to this board's SPI or serial port");
HWB_ALL_PINS(REFUSE_SHARED_PIN)

// The original ESP32 and the ESP8266 run their program from flash on GPIO 6 to 11.
#if defined(ARDUINO_ARCH_ESP8266) || \
    (defined(ARDUINO_ARCH_ESP32) && (defined(CONFIG_IDF_TARGET_ESP32) || !defined(CONFIG_IDF_TARGET)))
#define REFUSE_FLASH_PIN(pin) static_assert((pin) < 6 || (pin) > 11, "GPIO 6 to 11 belong to this chip's flash");
HWB_ALL_PINS(REFUSE_FLASH_PIN)
#endif

#if defined(ARDUINO_ARCH_AVR) && defined(NUM_DIGITAL_PINS)
#define LAST_OUTPUT (NUM_DIGITAL_PINS - 1)
#elif defined(ESP8266)
#define LAST_OUTPUT 16
#elif defined(CONFIG_IDF_TARGET_ESP32)
#define LAST_OUTPUT 33
#endif
#ifdef LAST_OUTPUT
#define REFUSE_INPUT(pin) static_assert((pin) <= LAST_OUTPUT, "pin " #pin " cannot be an output on this board");
#define REFUSE_CONTROL_INPUT(name, pin, rest_level) REFUSE_INPUT(pin)
HWB_LINE_PINS(REFUSE_INPUT)
HWB_CONTROL_PINS(REFUSE_CONTROL_INPUT)
#endif

#if defined(ARDUINO_ARCH_AVR) && defined(HWB_POWER_GOOD_PIN)
static_assert(HWB_POWER_GOOD_PIN != SS && HWB_POWER_GOOD_PIN < NUM_DIGITAL_PINS,
              "power_good_pin must be a digital input, and the SPI keeps its SS pin an output");
#endif

// stm32duino and a USB AVR give some pins two numbers, which only a table in the core relates.
#if defined(STM32_CORE_VERSION)
#define PHYSICAL_PIN(pin) long(digitalPinToPinName(pin)),
#elif defined(ARDUINO_ARCH_AVR) && defined(USBCON)
#define PHYSICAL_PIN(pin) 256L * digitalPinToPort(pin) + digitalPinToBitMask(pin),
#endif

static inline bool pins_are_distinct()
{
#ifdef PHYSICAL_PIN
    const long ours[] = {HWB_ALL_PINS(PHYSICAL_PIN)};
    const long pins[] = {HWB_ALL_PINS(PHYSICAL_PIN) SPI_PINS(PHYSICAL_PIN) SERIAL_PINS(PHYSICAL_PIN)};

    // The core's own pins can equal each other: those that a board lacks all have one number.
    for (unsigned one = 0; one < sizeof ours / sizeof *ours; one++) {
        for (unsigned other = one + 1; other < sizeof pins / sizeof *pins; other++) {
            if (ours[one] == pins[other]) {
                return false;
            }
        }
    }
#endif
    return true;
}

#endif
