// A port that uses only the Arduino API. The bus is on the board's own SPI pins.
#include <Arduino.h>
#include <EEPROM.h>
#include <SPI.h>

#include "hwb.h"
#include "hwb_board.h"
#include "hwb_port.h"

// These keep their "EEPROM" in one page of flash, and rewrite it whole: a power cut can then lose both slots.
#if defined(ARDUINO_ARCH_ESP32) || defined(ARDUINO_ARCH_ESP8266) || defined(ARDUINO_ARCH_RP2040)
#define EEPROM_NEEDS_COMMIT
#endif
#ifndef IRAM_ATTR
#define IRAM_ATTR
#endif

#define AS_ITEM(pin) pin,

static const uint8_t line_pins[HWB_LINES] = {HWB_LINE_PINS(AS_ITEM)};
static volatile uint8_t trigger_count;
static uint8_t triggers_served;

void hwb_port_send(uint8_t byte)
{
    Serial.write(byte);
}

void hwb_port_bus_write(uint8_t byte)
{
    SPI.transfer(byte);
}

uint8_t hwb_port_bus_read(void)
{
    return SPI.transfer(0);
}

void hwb_port_bus_line(uint8_t line, uint8_t level)
{
    digitalWrite(line_pins[line], level ? HIGH : LOW);
}

static int eeprom_address(int area, uint32_t offset)
{
    uint32_t start = area < HWB_SLOT_0 ? area * HWB_SETTINGS_BYTES : 2 * HWB_SETTINGS_BYTES;

    return int(start + (area == HWB_SLOT_1 ? HWB_SLOT_BYTES : 0) + offset);
}

uint8_t hwb_port_erase(enum hwb_area, uint32_t)
{
    return 1;
}

uint8_t hwb_port_write(enum hwb_area area, uint32_t offset, const uint8_t *data, unsigned count)
{
    for (int address = eeprom_address(area, offset); count > 0; count--, address++, data++) {
        if (EEPROM.read(address) != *data) {
            EEPROM.write(address, *data);
        }
    }
#ifdef EEPROM_NEEDS_COMMIT
    return area >= HWB_SLOT_0 || EEPROM.commit();  // a table counts only once a settings record names it
#else
    return 1;
#endif
}

void hwb_port_read(enum hwb_area area, uint32_t offset, uint8_t *data, unsigned count)
{
    for (int address = eeprom_address(area, offset); count > 0; count--) {
        *data++ = EEPROM.read(address++);
    }
}

uint32_t hwb_port_capabilities(void)
{
    return HWB_CAPABILITIES;
}

int32_t hwb_port_detect(void)
{
#ifdef HWB_DETECTOR_PIN
    const int samples = 16;
    float sum = 0;

    for (int sample = 0; sample < samples; sample++) {
        sum += analogRead(HWB_DETECTOR_PIN);
    }
    return HWB_DETECTOR_ZERO_MILLIDB + int32_t(sum / samples / (1UL << HWB_ADC_BITS) * HWB_DETECTOR_SPAN_MILLIDB);
#else
    return 0;
#endif
}

void IRAM_ATTR count_trigger()
{
    trigger_count = trigger_count + 1;
}

void setup()
{
    for (uint8_t line = 0; line < HWB_LINES; line++) {
        pinMode(line_pins[line], OUTPUT);
        hwb_port_bus_line(line, HWB_LINES_ARE_SELECTS);
    }
    SPI.begin();
    SPI.beginTransaction(SPISettings(HWB_SPI_HZ, MSBFIRST, SPI_MODE0));
    Serial.begin(HWB_BAUD);
#ifdef EEPROM_NEEDS_COMMIT
    EEPROM.begin(HWB_EEPROM_BYTES);
#endif
#ifdef HWB_TRIGGER_PIN
    pinMode(HWB_TRIGGER_PIN, INPUT_PULLUP);  // so that an open input is quiet
    attachInterrupt(digitalPinToInterrupt(HWB_TRIGGER_PIN), count_trigger, RISING);
#endif
    hwb_init();
    triggers_served = trigger_count;  // the pull-up's own edge is no trigger
}

void loop()
{
    if (triggers_served != trigger_count) {
        triggers_served++;
        hwb_trigger();
    }
    while (Serial.available() > 0) {
        hwb_receive(uint8_t(Serial.read()));
    }
    hwb_tick(uint16_t(millis()));
}
