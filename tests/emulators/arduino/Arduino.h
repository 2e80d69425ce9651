// The part of the Arduino API that the sketch uses, for compiling it on this computer as a 32-bit core would.
#pragma once
#include <stddef.h>
#include <stdint.h>

#include <deque>

enum { LOW, HIGH, INPUT, OUTPUT, INPUT_PULLUP, RISING, MSBFIRST, A0 = 26 };

extern "C" {
extern void (*on_send)(int byte);
extern int adc_resolution, adc_millivolts, watchdog_ms;
}

struct SerialPort {
    std::deque<uint8_t> received;
    void begin(unsigned long) {}
    void write(uint8_t byte) { on_send(byte); }
    int available() { return int(received.size()); }
    int read()
    {
        int byte = received.front();

        received.pop_front();
        return byte;
    }
};
extern SerialPort Serial;

inline void pinMode(uint8_t, uint8_t) {}
inline void digitalWrite(uint8_t, uint8_t) {}
inline int digitalRead(uint8_t) { return HIGH; }
inline void delay(unsigned long) {}
inline void delayMicroseconds(unsigned) {}
inline unsigned long millis() { return 0; }
inline void noInterrupts() {}
inline void interrupts() {}
inline int digitalPinToInterrupt(int pin) { return pin; }
inline void attachInterrupt(int, void (*)(), int) {}
inline void analogReadResolution(int bits) { adc_resolution = bits; }
inline int analogRead(uint8_t) { return (adc_millivolts << adc_resolution) / 3300; }

#ifdef ARDUINO_PICO_MAJOR
static struct {
    void wdt_begin(uint32_t milliseconds) { watchdog_ms = int(milliseconds); }
    void wdt_reset() {}
} rp2040;
#endif

#ifdef STM32_CORE_VERSION
// As on a Nucleo, a pin with an ADC has a second number: here A0 is pin 5. Pins that a board lacks have one number.
inline int digitalPinToPinName(int pin) { return pin == A0 ? 5 : pin; }
#define PIN_SERIAL_TX 52
#define PIN_SERIAL_RX 52
#endif
