// The sketch with the state of the mock core, as a shared library.
#include "hwbeam.ino"

SerialPort Serial;
SPIClass SPI;
EEPROMClass EEPROM;

extern "C" {
void (*on_send)(int byte);
uint8_t page[PAGE_BYTES], page_copy[PAGE_BYTES];
int erases, flash_fails, adc_resolution = 10, adc_millivolts, watchdog_ms, watchdog_ms_at_erase;

void power_up() { setup(); }
int has_distinct_pins() { return pins_are_distinct(); }

void receive(const uint8_t *bytes, int count)
{
    Serial.received.assign(bytes, bytes + count);
    loop();
}
}
