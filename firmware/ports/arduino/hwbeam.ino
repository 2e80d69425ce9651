// A port that uses only the Arduino API. The bus is on the board's own SPI pins.
#include <Arduino.h>
#include <SPI.h>

#include "hwb.h"
#include "hwb_board.h"
#include "hwb_cores.h"
#include "hwb_pins.h"
#include "hwb_port.h"

#define AS_ITEM(pin) pin,
#define SET_IF_CHOSEN(name, pin, rest_level) if (line == name) { set_pin(pin, level); }
#define MAKE_CONTROL_OUTPUT(name, pin, rest_level) make_output(pin, rest_level);

static const uint8_t line_pins[HWB_LINES] = {HWB_LINE_PINS(AS_ITEM)};
static const int ADC_SAMPLES = 16;
static const uint16_t LONGEST_DELAY_MS = 100;  // well within the watchdog's time
static volatile uint16_t trigger_count;
static uint16_t triggers_served;

static void set_pin(uint8_t pin, uint8_t level)
{
    digitalWrite(pin, level ? HIGH : LOW);
#if !CORE_IS_AVR
    delayMicroseconds(1);  // a fast processor would make pulses too short for the parts
#endif
}

static void make_output(uint8_t pin, uint8_t level)
{
#if CORE_IS_AVR
    set_pin(pin, level);  // so that it never drives the other level
#endif
    pinMode(pin, OUTPUT);
    set_pin(pin, level);
}

void hwb_sketch_keep_alive(void)
{
    watchdog_feed();
}

void hwb_port_send(uint8_t byte)
{
    HWB_KEEP_ALIVE();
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
    set_pin(line_pins[line], level);
}

#if HWB_HAS_CONTROL_LINES
void hwb_port_control_line(enum hwb_control_line line, uint8_t level)
{
    HWB_CONTROL_PINS(SET_IF_CHOSEN)
}

void hwb_port_wait_ms(uint16_t milliseconds)
{
    for (; milliseconds > LONGEST_DELAY_MS; milliseconds -= LONGEST_DELAY_MS) {
        HWB_KEEP_ALIVE();
        delay(LONGEST_DELAY_MS + 1UL);
    }
    HWB_KEEP_ALIVE();
    delay(milliseconds + 1UL);  // some cores count whole ticks
}
#endif

#ifdef HWB_POWER_GOOD_PIN
uint8_t hwb_port_power_good(void)
{
    return digitalRead(HWB_POWER_GOOD_PIN) == HIGH;
}
#endif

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
        HWB_KEEP_ALIVE();
        if (storage_read(address) != *data) {
            storage_write(address, *data);
        }
    }
    return 1;
}

// A table counts only once a settings record names it, so both are stored by one commit, with one erase.
uint8_t hwb_port_flush(enum hwb_area area)
{
    if (area >= HWB_SLOT_0) {
        return 1;
    }
    watchdog_set(LONG_WATCHDOG_MS);
    bool is_stored = storage_commit();
    watchdog_set(WATCHDOG_MS);
    return is_stored;
}

void hwb_port_read(enum hwb_area area, uint32_t offset, uint8_t *data, unsigned count)
{
    for (int address = eeprom_address(area, offset); count > 0; count--) {
        *data++ = storage_read(address++);
    }
}

uint32_t hwb_port_capabilities(void)
{
    return HWB_CAPABILITIES;
}

int32_t hwb_port_detect(void)
{
#ifdef HWB_DETECTOR_PIN
    float sum = 0;

    for (int sample = 0; sample < ADC_SAMPLES; sample++) {
        sum += analogRead(HWB_DETECTOR_PIN);
    }
    return HWB_DETECTOR_ZERO_MILLIDB + int32_t(sum / ADC_SAMPLES / (1UL << HWB_ADC_BITS) * HWB_DETECTOR_SPAN_MILLIDB);
#else
    return 0;
#endif
}

void IRAM_ATTR count_trigger()
{
    trigger_count = trigger_count + 1;
}

static uint16_t take_triggers()
{
    noInterrupts();
    uint16_t count = uint16_t(trigger_count - triggers_served);
    interrupts();
    triggers_served = uint16_t(triggers_served + count);
    return count;
}

void setup()
{
    while (!pins_are_distinct()) {  // driving such a pin could switch the drain on
        Serial.begin(HWB_BAUD);
        for (const char *text = "hwbeam: the board file gives one pin two jobs\r\n"; *text; text++) {
            Serial.write(uint8_t(*text));
        }
        delay(1000);
    }
    HWB_CONTROL_PINS(MAKE_CONTROL_OUTPUT)
    watchdog_begin();
    for (uint8_t line = 0; line < HWB_LINES; line++) {
        make_output(line_pins[line], HWB_LINES_ARE_SELECTS);
    }
    SPI.begin();
    SPI.beginTransaction(SPISettings(HWB_SPI_HZ, MSBFIRST, HWB_ARDUINO_SPI_MODE));
    Serial.begin(HWB_BAUD);
    storage_begin();
#if defined(HWB_DETECTOR_PIN) && !CORE_IS_AVR && !defined(ARDUINO_ARCH_ESP8266)
    analogReadResolution(HWB_ADC_BITS);
#endif
#ifdef HWB_TRIGGER_PIN
    pinMode(HWB_TRIGGER_PIN, INPUT_PULLUP);  // so that an open input does not trigger
    attachInterrupt(digitalPinToInterrupt(HWB_TRIGGER_PIN), count_trigger, RISING);
#endif
#ifdef HWB_POWER_GOOD_PIN
    pinMode(HWB_POWER_GOOD_PIN, INPUT);
#endif
    hwb_init();
    take_triggers();  // the edge from enabling the pull-up is not a trigger
}

void loop()
{
    watchdog_feed();
    hwb_triggers(take_triggers());
    for (int waiting = Serial.available(); waiting > 0; waiting--) {
        uint8_t byte = uint8_t(Serial.read());

        hwb_receive(byte);
        if (byte == 0) {
            hwb_tick(uint16_t(millis()));  // so that a stream of requests cannot put off the checks
        }
    }
    hwb_tick(uint16_t(millis()));
}
